"""What sensors give, and its noise."""
