"""Alarms while readings come. docs/watching.md states the method; start at `watcher.py` and `detector.py`."""

# A record that has no end has no count of events, and its algorithm and its false alarms are the watch's own.
UNUSED = {"events", "at", "near", "from_rest", "baseline", "input", "doses", "decay_by", "sheet", "false_alarm"}
UNUSED |= {"algorithm", "substeps", "noise", "separation", "lipschitz", "mass"}
