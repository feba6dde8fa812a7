"""Which readings to leave out, and the least noise that the rest have."""
