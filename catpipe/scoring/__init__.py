"""Estimates beside the truth."""
