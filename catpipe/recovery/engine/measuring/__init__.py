"""Intervals, regions and episodes, from the last fit."""
