"""Expressions, parameters, and the types that sections and results are built from."""
