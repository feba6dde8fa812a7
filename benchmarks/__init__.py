"""Speed, memory and statistical figures. Run them with `make bench`."""
