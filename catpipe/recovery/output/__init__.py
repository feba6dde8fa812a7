"""The fits of a file as one table, and in words."""
