"""What the Snakefile calls: the plan, in the forms that its rules take."""

from collections.abc import Callable
from typing import Any

from catpipe.errors import CatpipeError
from catpipe.io.terminal import allow_any_locale
from catpipe.pipeline import groups
from catpipe.pipeline.folder import Folder
from catpipe.pipeline.frozen import Frozen
from catpipe.pipeline.internals.host import host_of, invocation
from catpipe.pipeline.request import read_request
from catpipe.pipeline.task import Task


class Launch:
    """The main process reads the config. A job's process reads its own part of the plan that the main one has frozen.

    There the rules are local and in no group. They then run in that process's allocation, where Slurm's plugin would
    start one more Snakemake for each of them.
    """

    def __init__(self, workflow: Any, config: dict[str, Any]) -> None:
        allow_any_locale()
        asked = invocation(workflow)
        host = host_of(workflow, asked)
        self.in_job = asked.in_job
        self.targets: list[str] = []
        try:
            if self.in_job:
                self._frozen = Frozen(asked.results)
            else:
                self._folder = Folder(asked.results, read_request(asked, config))
                host.folders.append(self._folder)
            self.targets = [f"results/{path}" for path in (self._frozen if self.in_job else self._folder.plan).targets]
        except CatpipeError as error:
            host.errors.append(error)

    def _task(self, stage: str, wildcards: Any) -> Task:
        return (self._frozen if self.in_job else self._folder.plan).task(stage, wildcards[0] if wildcards else "")

    def _group(self, task: Task) -> groups.Group | None:
        return None if self.in_job else self._folder.groups.get(task.key)

    def inputs(self, stage: str) -> Callable[[Any], list[str]]:
        return lambda wildcards: [f"results/{path}" for path in self._task(stage, wildcards).inputs]

    def params(self, stage: str) -> dict[str, Callable[[Any], Any]]:
        return {"job": lambda w: self._task(stage, w).job, "title": lambda w: self._task(stage, w).title}

    def threads(self, stage: str) -> Callable[[Any], int]:
        return lambda wildcards: self._task(stage, wildcards).threads

    def priority(self, stage: str) -> Callable[[Any], float]:
        """Long jobs and their inputs go early, lest one run alone at the end. A user's priority of 1 or more is above.

        Whole seconds leave the many tiny jobs level, and Snakemake then takes each model to its end before the next.
        """

        def share(wildcards: Any) -> float:
            seconds = 0 if self.in_job else self._folder.plan.longest_ahead[self._task(stage, wildcards).path]
            return 1 - 1 / (1 + int(seconds))

        return share

    def resources(self, stage: str) -> dict[str, Callable[[Any, int], int] | int]:
        """Memory and time double with each retry."""

        def memory(wildcards: Any, attempt: int) -> int:
            return groups.megabytes(self._task(stage, wildcards)) * 2 ** (attempt - 1)

        def minutes(wildcards: Any, attempt: int) -> int:
            task = self._task(stage, wildcards)
            return groups.minutes(task, self._group(task)) * 2 ** (attempt - 1)

        return {"mem_mb": memory, "runtime": minutes, groups.TURN: 1}

    def group(self, stage: str) -> Callable[[Any], str | None] | None:
        def name(wildcards: Any) -> str | None:
            group = self._group(self._task(stage, wildcards))
            return group.name if group else None

        return None if self.in_job else name
