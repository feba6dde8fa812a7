"""The best values of the unknowns of one model."""
