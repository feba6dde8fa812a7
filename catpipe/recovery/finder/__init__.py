"""A small trained network that finds where rises start. Start at `starts.py`."""
