"""Least squares on readings, window by window. See docs/engine.md."""
