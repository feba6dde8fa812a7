"""Two faults of Snakemake that no setting avoids. Each repair does nothing once Snakemake has mended the fault."""

import shlex
import sys
from collections.abc import Collection
from typing import Any

from snakemake.io import PeriodicityDetector
from snakemake_interface_executor_plugins.executors.real import RealExecutor


def quote_the_interpreter() -> None:
    """A cluster job starts as `python -m snakemake`, with the path unquoted and imports from the working folder."""
    unquoted = RealExecutor.format_job_exec

    def format_job_exec(self: Any, job: Any) -> str:
        safe = f"{shlex.quote(sys.executable)} -P -m snakemake"
        return unquoted(self, job).replace(f"{sys.executable} -m snakemake", safe, 1)

    RealExecutor.format_job_exec = format_job_exec


def allow_repeats_in(names: Collection[str]) -> None:
    """A wildcard that ends in twenty repeats is taken for the sign of rules that call each other without end."""
    suspicious = PeriodicityDetector.is_periodic

    def is_periodic(self: Any, value: str) -> str | None:
        return None if value in names else suspicious(self, value)

    PeriodicityDetector.is_periodic = is_periodic
