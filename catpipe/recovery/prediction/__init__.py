"""The readings and the source that a stored fit implies at any times."""
