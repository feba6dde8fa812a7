"""Least squares on the paper's samples, for an unknown number of events. See docs/fit.md."""
