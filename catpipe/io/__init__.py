"""Every file: users' tables, clocks, YAML and matrices, and the store."""
