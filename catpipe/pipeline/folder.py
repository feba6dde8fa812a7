"""A folder of results, and the plan that the main process has for it."""

import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from catpipe.config.loading import read_config
from catpipe.errors import CatpipeError
from catpipe.pipeline import frozen, groups, record
from catpipe.pipeline.plan import Plan, Setbacks
from catpipe.pipeline.request import Request
from catpipe.pipeline.stages.job import EVERYWHERE, recorded_failure
from catpipe.pipeline.task import PUBLISHED
from catpipe.scoring.hypotheses import warnings_of

_NEVER_BEGAN = "the job ended before it began its work; Snakemake's or the cluster's log may say why"


class Failed(NamedTuple):
    """A job or a group: the first output of each of its jobs, and the scheduler's words if it would not take it."""

    outputs: list[str]
    refusal: str


class Folder:
    """Paths here count from the working folder, as Snakemake's do."""

    def __init__(self, results: Path, request: Request) -> None:
        experiments = read_config(
            *request.sources, overrides=request.overrides, only=request.only, folder=request.folder
        )
        self.results, self.plan = results, Plan(experiments, request.only, record.lasting_setbacks(results))
        self.groups: dict[str, groups.Group] = {}
        """By the key of each job that is in one."""
        for name in self.plan.chosen:
            if code := experiments[name].code:
                print(f"note: {name} {code}", file=sys.stderr)
            for warning in warnings_of(experiments[name]):
                print(f"warning: {name}: {warning}", file=sys.stderr)

    def _replan(self, setbacks: Setbacks) -> None:
        if setbacks != self.plan.setbacks:
            self.plan = Plan(self.plan.experiments, self.plan.only, setbacks)

    def _paths(self, paths: Iterable[str]) -> list[str]:
        return [str(self.results / path) for path in paths]

    def forget_splits(self) -> None:
        self._replan(Setbacks())

    def outdated(self) -> list[str]:
        return self._paths(record.outdated(self.plan, self.results))

    def missing(self) -> list[str]:
        """The results with fixed names that can be made, and have not been."""
        published = (path for task in self.plan if task.stage in PUBLISHED for path in task.outputs)
        return [path for path in self._paths(published) if not Path(path).exists()]

    def recall_last_run(self) -> list[str]:
        """Plan as that run did in the end, without the jobs that failed, and give the targets that were left."""
        self._replan(record.read_record(self.results).setbacks)
        if outdated := self.outdated():
            raise CatpipeError(f"{outdated[0]}: is not from this config; run the workflow before --report")
        return self._paths(self.plan.targets)

    def prepare(self, spawns: bool) -> None:
        """Ready the folder for the plan as it now is. The caller holds the lock."""
        record.renew(self.plan, self.results)
        if spawns:
            frozen.freeze(self.plan, self.results)

    def mark_strangers(self) -> None:
        for name in record.mark_strangers(self.plan, self.results):
            print(f"note: {self.results / name} is from another config, and is marked so", file=sys.stderr)

    def group(self, due: Collection[str], most: Mapping[str, int], numbers: Iterator[int]) -> list[groups.Group]:
        """Form the groups for the jobs whose outputs are `due`."""
        formed = groups.pack([task for task in self.plan if str(self.results / task.path) in due], most, numbers)
        self.groups = {task.key: group for group in formed for task in group.tasks}
        return formed

    def take_note(self, failures: Iterable[Failed]) -> None:
        """Split each batch that ran and failed, and plan without the other jobs that failed."""
        by_output = {str(self.results / task.path): task for task in self.plan}
        split, causes = set(self.plan.setbacks.split), dict(self.plan.setbacks.causes)
        start = record.written_at(self.results)
        for outputs, refusal in failures:
            tasks = [by_output[path] for path in outputs if path in by_output]
            culprits = [(task, why) for task in tasks if (why := recorded_failure(self.results / task.log, start))]
            for task, why in culprits:
                if task.batch and not why.endswith(EVERYWHERE):
                    split.add(task.key)
                else:
                    causes[task.key] = why
            # The rest of a group that got anywhere have their turn in the next attempt.
            if not culprits and not any(_is_newer(self.results / task.path, start) for task in tasks):
                cause = f"the scheduler refused the job: {refusal}" if refusal else _NEVER_BEGAN
                causes |= {task.key: cause for task in tasks}
        self._replan(Setbacks(frozenset(split), causes))

    def announce(self) -> None:
        if (headline := self.results / "headline.txt").exists():
            text = headline.read_text(encoding="utf-8")
            print(f"\n{text}\nResults: {self.results.absolute()}; start with report.html", flush=True)


def _is_newer(path: Path, nanoseconds: int) -> bool:
    return path.exists() and path.stat().st_mtime_ns > nanoseconds
