"""What the terminal shows of a run. Snakemake's own log keeps everything."""

import logging
import math
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager

_SECONDS_BETWEEN = 5  # lines of progress
_ROUTINE = ("workflow_started", "job_info", "group_info", "job_finished", "job_started", "resources_info")
_CHATTER = re.compile(
    r"Select jobs|Execute \d+ jobs|Building DAG|Using shell|Assuming unrestricted|host: |Some jobs were triggered"
    r"|Exiting because a job execution failed|RuleException:\s+(CalledProcessError|SpawnedJobError)"
    r"|--keep-incomplete mode"
)


@contextmanager
def quietly(local: bool) -> Iterator[None]:
    """Leave progress and errors. A `local` job gives its own error, which Snakemake's account would only bury."""
    hidden = (*_ROUTINE, "job_error") if local else _ROUTINE
    shown = -math.inf

    def wanted(record: logging.LogRecord) -> bool:
        nonlocal shown
        event = str(getattr(record, "event", ""))
        if event != "progress":
            return event not in hidden and not _CHATTER.match(str(record.msg))
        if time.monotonic() < shown + _SECONDS_BETWEEN and record.__dict__["done"] < record.__dict__["total"]:
            return False
        shown = time.monotonic()
        return True

    handlers = [h for h in logging.getLogger("snakemake.logging").handlers if h.name == "DefaultStreamHandler"]
    for handler in handlers:
        handler.addFilter(wanted)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(wanted)
