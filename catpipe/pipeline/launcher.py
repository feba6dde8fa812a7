"""What the Snakefile calls: the plan, in the forms that its rules take."""

import math
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from catpipe.config.loading import read_config
from catpipe.io import store
from catpipe.io.terminal import allow_any_locale
from catpipe.pipeline import record, supervision
from catpipe.pipeline.internals import repairs
from catpipe.pipeline.plan import Plan, Setbacks
from catpipe.pipeline.request import read_request
from catpipe.pipeline.task import PUBLISHED, Task
from catpipe.scoring.hypotheses import warnings_of

_FROZEN = ".plan.pickle"
_SMALL_SECONDS = 20  # about three times what a cluster takes to start a job
_BASE_MEGABYTES, _BASE_MINUTES = 500, 2  # for Python, Snakemake and the libraries


class Launch:
    """The main process reads the config. A cluster's jobs read the copy of its plan that it has frozen."""

    def __init__(self, workflow: Any, config: dict[str, Any]) -> None:
        # A workflow that uses this one as a module may have moved its files.
        self.results = Path(workflow.modifier.path_modifier.replace_prefix("results/", "output"))
        self.ungrouped: set[str] = set()
        allow_any_locale()
        with supervision.plain_errors():
            if workflow.is_main_process or not (self.results / _FROZEN).exists():
                self.plan = self._read(workflow, config)
            else:
                self.plan, self.ungrouped = pickle.loads((self.results / _FROZEN).read_bytes())
        repairs.quote_the_interpreter()
        repairs.allow_repeats_in(self.plan.experiments)
        if workflow.is_main_process:
            supervision.supervise(workflow, self)

    def _read(self, workflow: Any, config: dict[str, Any]) -> Plan:
        request = read_request(workflow, config)
        experiments = read_config(
            *request.sources, overrides=request.overrides, only=request.only, folder=request.folder
        )
        plan = Plan(experiments, request.only, Setbacks(record.read_record(self.results).split))
        for name in plan.chosen:
            for warning in warnings_of(experiments[name]):
                print(f"warning: {name}: {warning}", file=sys.stderr)
        return plan

    def prepare(self) -> None:
        """Ready the folder for the plan as it now is. The caller holds the lock."""
        record.renew(self.plan, self.results)
        store.write_file(self.results / _FROZEN, pickle.dumps((self.plan, self.ungrouped)))

    def _task(self, stage: str, wildcards: Any) -> Task:
        wildcard = wildcards[0] if wildcards else ""
        with supervision.plain_errors():
            return self.plan.task(stage, wildcard)

    def inputs(self, stage: str) -> Callable[[Any], list[str]]:
        return lambda wildcards: [f"results/{path}" for path in self._task(stage, wildcards).inputs]

    def params(self, stage: str) -> dict[str, Callable[[Any], Any]]:
        return {"job": lambda w: self._task(stage, w).job, "title": lambda w: self._task(stage, w).title}

    def threads(self, stage: str) -> Callable[[Any], int]:
        return lambda wildcards: self._task(stage, wildcards).threads

    def resources(self, stage: str) -> dict[str, Callable[[Any, int], int]]:
        """Twice the estimate for memory and four times for time; both double with each retry."""

        def memory(wildcards: Any, attempt: int) -> int:
            return math.ceil((_BASE_MEGABYTES + 2 * self._task(stage, wildcards).megabytes) * 2 ** (attempt - 1))

        def minutes(wildcards: Any, attempt: int) -> int:
            return math.ceil((_BASE_MINUTES + 4 * self._task(stage, wildcards).seconds / 60) * 2 ** (attempt - 1))

        return {"mem_mb": memory, "runtime": minutes}

    def group(self, stage: str) -> Callable[[Any], str | None]:
        """On a cluster, small jobs share submissions. A group fails as one, and its jobs are then tried alone."""

        def name(wildcards: Any) -> str | None:
            task = self._task(stage, wildcards)
            return f"small_{stage}" if task.seconds < _SMALL_SECONDS and task.key not in self.ungrouped else None

        return name

    @property
    def targets(self) -> list[str]:
        chosen = ("", *self.plan.chosen)
        own = [task for task in self.plan if task.stage in PUBLISHED and task.experiment in chosen]
        return [f"results/{path}" for task in own for path in task.outputs]
