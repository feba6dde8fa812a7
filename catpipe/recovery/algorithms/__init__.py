"""One file an algorithm: see `catpipe.recovery.interface`."""
