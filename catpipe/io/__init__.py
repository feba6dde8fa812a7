"""Every file: a user's table of readings in `table_reader/`, and beside it YAML, matrices and the store."""
