"""What each command of `catpipe` does."""
