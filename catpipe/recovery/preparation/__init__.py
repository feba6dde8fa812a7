"""From a user's file and settings to the records that an algorithm is given. Start at `analysis.py`."""
