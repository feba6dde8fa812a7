"""Separable least squares for an unknown number of events, whatever their response."""
