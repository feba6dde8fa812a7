"""The problem: where states live, the operator and the sources."""
