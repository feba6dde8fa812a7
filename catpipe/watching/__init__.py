"""Alarms while readings come. docs/watching.md states the method; start at `watcher.py` and `detector.py`."""
