"""What to know before trusting a fit."""
