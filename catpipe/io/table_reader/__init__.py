"""A user's table of readings, from text, a workbook, NetCDF or a DataFrame. Start at `records.py`."""
