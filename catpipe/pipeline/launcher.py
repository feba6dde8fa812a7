"""What the Snakefile calls: the one place where the library meets Snakemake."""

import logging
import math
import os
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from catpipe.config.loading import read_config
from catpipe.errors import CatpipeError
from catpipe.io import store
from catpipe.pipeline.plan import Plan, Task
from catpipe.scoring.hypotheses import warnings_of

HEADLINE = "results/headline.txt"
_SMALL_SECONDS = 20
_CHATTER = re.compile(
    r"Select jobs|Execute \d+ jobs|Building DAG|Using shell|Assuming unrestricted|host: |Some jobs were triggered"
    r"|RuleException:\s+(CalledProcessError|SpawnedJobError)"
)


class Launch:
    """The plan of a workflow, in the forms that its rules take."""

    def __init__(self, workflow: Any) -> None:
        try:
            self.plan = Plan(read_config(_config_path(workflow)))
            if workflow.is_main_process:
                if not workflow.dryrun:
                    store.lock("results")
                for name, experiment in self.plan.experiments.items():
                    for warning in warnings_of(experiment):
                        print(f"warning: {name}: {warning}", file=sys.stderr)
                if not (workflow.dryrun or workflow.output_settings.verbose):
                    _quieten()
        except CatpipeError as error:
            print(f"error: {error}", file=sys.stderr, flush=True)
            os._exit(1)  # Snakemake would wrap any exception in a traceback

    def _task(self, stage: str, wildcards: Any) -> Task:
        return self.plan.tasks[stage][wildcards[0] if wildcards else "report"]

    def inputs(self, stage: str) -> Callable[[Any], list[str]]:
        return lambda wildcards: list(self._task(stage, wildcards).inputs)

    def params(self, stage: str) -> dict[str, Callable[[Any], Any]]:
        return {"job": lambda w: self._task(stage, w).job, "title": lambda w: self._task(stage, w).title}

    def resources(self, stage: str) -> dict[str, Callable[[Any, int], int]]:
        """Twice the estimate for memory and four times for time; both double with each retry."""

        def memory(wildcards: Any, attempt: int) -> int:
            return math.ceil((500 + 2 * self._task(stage, wildcards).megabytes) * 2 ** (attempt - 1))

        def minutes(wildcards: Any, attempt: int) -> int:
            return math.ceil((2 + self._task(stage, wildcards).seconds / 15) * 2 ** (attempt - 1))

        return {"mem_mb": memory, "runtime": minutes}

    def group(self, stage: str) -> Callable[[Any], str | None]:
        """On a cluster, small jobs share submissions. A group fails as one, so only safe stages use this."""
        return lambda wildcards: f"small_{stage}" if self._task(stage, wildcards).seconds < _SMALL_SECONDS else None

    def stamp(self, stage: str) -> Callable[[Any], str]:
        """A file named by the digest of a result whose own name is fixed, so that it is remade when that changes."""
        return lambda wildcards: _stamp(stage, wildcards[0] if wildcards else "report", self._task(stage, wildcards))

    @property
    def targets(self) -> list[str]:
        stamps = [
            _stamp(stage, *item) for stage in ("aggregate", "draw", "report") for item in self.plan.tasks[stage].items()
        ]
        own = [
            f"results/{name}/{file}"
            for name in self.plan.experiments
            for file in ("summary.nc", "estimates.csv", "figures")
        ]
        return ["results/report.html", HEADLINE, *own, *stamps]


def _stamp(stage: str, name: str, task: Task) -> str:
    return f"results/.stamps/{stage}/{name}/{task.key}"


def _config_path(workflow: Any) -> Path:
    """The last --configfile, else the one given to `catpipe run`, else config.yaml here or beside the Snakefile."""
    if keys := list(workflow.config_settings.config):
        raise CatpipeError(f"--config {keys[0]}=… is not supported; change the config file, or sweep the key")
    given = [*filter(None, [os.environ.get("CATPIPE_CONFIG")]), *workflow.config_settings.configfiles]
    if given:
        return Path(given[-1])
    return (
        Path("config.yaml")
        if Path("config.yaml").exists()
        else Path(str(workflow.main_snakefile)).with_name("config.yaml")
    )


def announce() -> None:
    if Path(HEADLINE).exists():
        headline = Path(HEADLINE).read_text(encoding="utf-8")
        print(f"\n{headline}\nResults: {Path('results').absolute()}; start with report.html", flush=True)


def _quieten() -> None:
    """Leave the terminal with progress and errors. Snakemake's own log keeps everything."""
    shown = -math.inf

    def wanted(record: logging.LogRecord) -> bool:
        nonlocal shown
        event = str(getattr(record, "event", ""))
        if event == "progress":
            due = time.monotonic() > shown + 5 or record.__dict__["done"] == record.__dict__["total"]
            shown = time.monotonic() if due else shown
            return due
        if str(record.msg).startswith("Nothing to be done"):
            announce()
        return event not in (
            "job_info",
            "group_info",
            "job_finished",
            "job_started",
            "resources_info",
        ) and not _CHATTER.match(str(record.msg))

    for handler in logging.getLogger("snakemake.logging").handlers:
        if handler.name == "DefaultStreamHandler":
            handler.addFilter(wanted)
