"""Every job that a config needs, and what is left of them once some have failed."""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from catpipe.config.experiment import Experiment, Measured, Scenario
from catpipe.errors import CatpipeError, suggest
from catpipe.pipeline import tasks
from catpipe.pipeline.stages.gathering import FITS_DRAWN, Chapter, Failure, Gathering, Stored, failure_lines
from catpipe.pipeline.stages.trials import Setting
from catpipe.pipeline.task import PUBLISHED, STORED, Task
from catpipe.schema.validation import spell

T = TypeVar("T")
_SAMPLING_OVERHEAD = 5000  # cells that take as long as starting on one more sampling


@dataclass(frozen=True)
class Setbacks:
    """By key: the batches that failed and are split for that reason, and why single jobs failed."""

    split: frozenset[str] = frozenset()
    causes: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class _Result:
    """Where an algorithm's events for a point are stored."""

    point: int
    algorithm: str
    task: Task
    setting: int
    sources: tuple[Stored, ...] = ()
    """The point's solution and its measurements, which a figure of it needs."""


class Plan:
    """`tasks[stage][wildcard]` has the jobs that have not failed, and that need none that has.

    The report covers the experiments in `only`, or all if that is empty.
    """

    def __init__(
        self, experiments: Mapping[str, Experiment], only: Collection[str] = (), setbacks: Setbacks | None = None
    ) -> None:
        self.experiments, self.only, self.setbacks = experiments, only, setbacks or Setbacks()
        self.chosen = [name for name in experiments if name in only or not only]
        self.tasks: dict[str, dict[str, Task]] = {stage: {} for stage in (*STORED, *PUBLISHED)}
        self.pieces: dict[str, list[str]] = {}
        """By the key of each batch that is split, the outputs of the jobs that stand for it."""
        self._causes: dict[str, str] = {}  # by path
        self._spelled: dict[int, tuple[Any, str]] = {}
        chapters = {name: self._publish(experiment) for name, experiment in experiments.items()}
        sources = [self.tasks[s][name] for name in self.chosen for s in ("aggregate", "draw") if name in self.tasks[s]]
        self._add(tasks.reporting([chapters[name] for name in self.chosen], sources))

    def __iter__(self) -> Iterator[Task]:
        """Each job comes after those that it needs."""
        return (task for by_wildcard in self.tasks.values() for task in by_wildcard.values())

    @property
    def targets(self) -> list[str]:
        """What a run makes unless it is told otherwise."""
        chosen = ("", *self.chosen)
        return [path for task in self if task.stage in PUBLISHED and task.experiment in chosen for path in task.outputs]

    @functools.cached_property
    def longest_ahead(self) -> dict[str, float]:
        """By the path of each stored file, the seconds of the longest job among its own and those that need it."""
        longest: dict[str, float] = defaultdict(float)
        for task in reversed([task for task in self if task.stage in STORED]):
            longest[task.path] = max(longest[task.path], task.seconds)
            for path in task.inputs:
                longest[path] = max(longest[path], longest[task.path])
        return dict(longest)

    def task(self, stage: str, wildcard: str) -> Task:
        if wildcard in self.tasks[stage]:
            return self.tasks[stage][wildcard]
        if stage in STORED:
            raise CatpipeError(f"this config has no use for store/{stage}/{wildcard}.nc; ask for a summary instead")
        raise CatpipeError(f"the config has no valid experiment '{wildcard}'; {suggest(wildcard, self.experiments)}")

    def _spell(self, section: Any) -> str:
        """Points share most of their sections, so each is spelled once."""
        if id(section) not in self._spelled:
            self._spelled[id(section)] = section, spell(section)
        return self._spelled[id(section)][1]

    def _add(self, task: Task) -> Task:
        causes = [self.setbacks.causes.get(task.key), *map(self._causes.get, task.inputs)]
        if cause := next(filter(None, causes), None):
            self._causes[task.path] = cause
            return task
        return self.tasks[task.stage].setdefault(task.wildcard, task)

    def _batches(
        self, items: Sequence[T], cost: Callable[[T], float], budget: float, build: Callable[[list[T]], dict[str, Task]]
    ) -> Iterator[tuple[list[T], dict[str, Task]]]:
        """Items share jobs within a budget. Those of a job that has failed go one by one, lest one cost them all."""
        for batch in within_budget(items, cost, budget):
            whole = build(batch)
            failed = {name: task.key for name, task in whole.items() if task.batch and task.key in self.setbacks.split}
            parts = [([item], build([item])) for item in batch] if failed else [(batch, whole)]
            self.pieces |= {key: [built[name].path for _, built in parts] for name, key in failed.items()}
            for own, built in parts:
                yield own, {name: self._add(task) for name, task in built.items()}

    def _publish(self, experiment: Experiment) -> Chapter:
        """Plan an experiment, and say what the report will have of it."""
        results = self._simulated(experiment) if experiment.scenarios else self._measured(experiment)
        places: dict[str, list[tuple[int, int]]] = defaultdict(list)
        failures, succeeded = [], []
        index: dict[Stored, None] = {}
        for result in results:
            own = Stored(result.point, result.task.stage, "", result.algorithm, result.setting, result.task.path)
            index |= {row: None for row in (*result.sources, own) if row.file not in self._causes}
            if cause := self._causes.get(result.task.path):
                failures.append(Failure(result.point, result.algorithm, cause))
            else:
                places[result.task.path].append((result.point, result.setting))
                succeeded.append(result)
        lines = failure_lines(experiment, failures)
        if succeeded:
            first = min(succeeded, key=lambda result: result.point)
            shown = [row.file for row in first.sources] or list(places)[:FITS_DRAWN]
            job = Gathering(
                experiment,
                tuple(map(tuple, places.values())),
                tuple(sorted(failures)),
                tuple(sorted(index, key=lambda row: row.point)),
            )
            size = max(map(_megabytes, experiment.points))
            summary = self._add(tasks.aggregating(job, list(places), size))
            further = [tasks.drawing(summary, shown, size)]
            if not experiment.scenarios:
                further.append(tasks.tabulating(summary))
            for task in (summary, *map(self._add, further)):
                if task.key in self.setbacks.causes:
                    lines.append(f"{task.title}: {self.setbacks.causes[task.key]}")
        return Chapter(
            experiment.name,
            experiment.description,
            has_summary=experiment.name in self.tasks["aggregate"],
            has_figures=experiment.name in self.tasks["draw"],
            failures=tuple(lines),
        )

    def _measured(self, experiment: Experiment) -> Iterator[_Result]:
        for index, point in enumerate(experiment.points):
            assert isinstance(point, Measured)
            yield _Result(index, point.data.algorithm, self._add(tasks.reading(point)), setting=0)

    def _simulated(self, experiment: Experiment) -> Iterator[_Result]:
        alike: dict[tuple, dict[int, Scenario]] = defaultdict(dict)
        for point, s in enumerate(experiment.scenarios):
            kind = self._spell(s.model), self._spell(s.sensors), bool(s.readings), s.located_axes, *s.source_shapes
            alike[kind][point] = s
        for scenarios in alike.values():
            yield from self._sampled(experiment, scenarios)

    def _sampled(self, experiment: Experiment, scenarios: dict[int, Scenario]) -> Iterator[_Result]:
        """Points with one model and one set of sensors, which all have readings or all have none."""
        first = scenarios[min(scenarios)]
        solved = self._add(tasks.simulating(first.model, _title(experiment, min(scenarios)), self._spell))
        points: dict[Any, list[int]] = defaultdict(list)  # by sampling, or by schedule of readings
        for point, scenario in scenarios.items():
            points[scenario.readings or scenario.sampling].append(point)

        def cells(way: Any) -> float:
            return tasks.cells(first.model.horizon, way) + _SAMPLING_OVERHEAD

        def build(batch: list[Any]) -> dict[str, Task]:
            title = _title(experiment, min(points[way][0] for way in batch))
            return {
                name: tasks.measuring(solved, sensor, batch, f"{name} of {title}", self._spell)
                for name, sensor in first.sensors.items()
            }

        ordered = sorted(points, key=lambda way: (way.step, self._spell(way)))
        for batch, sampled in self._batches(ordered, cells, tasks.JOB_CELLS, build):
            own = {point: scenarios[point] for point in sorted(p for way in batch for p in points[way])}
            sources = {
                point: (
                    Stored(point, solved.stage, "", "", 0, solved.path),
                    *(
                        Stored(point, sampled[name].stage, name, "", place, sampled[name].path)
                        for name in own[point].sensors
                    ),
                )
                for place, way in enumerate(batch)
                for point in points[way]
            }
            for algorithm in dict.fromkeys(name for scenario in own.values() for name in scenario.algorithms):
                for task, point, setting in self._recovered(experiment, own, algorithm, sampled):
                    yield _Result(point, algorithm, task, setting, sources[point])

    def _recovered(
        self, experiment: Experiment, scenarios: dict[int, Scenario], algorithm: str, sampled: dict[str, Task]
    ) -> Iterator[tuple[Task, int, int]]:
        """Each point's job for one algorithm, with the point's place among that job's settings."""
        first = scenarios[min(scenarios)]
        settings, points = {}, defaultdict(list)
        for point, scenario in scenarios.items():
            if algorithm in scenario.algorithms:
                setting = Setting.of(scenario, algorithm)
                text = tasks.spell_setting(setting, self._spell)
                settings[text] = setting
                points[text].append(point)

        def seconds(text: str) -> float:
            return tasks.recovery_seconds(algorithm, first, settings[text])

        def build(batch: list[str]) -> dict[str, Task]:
            title, own = _title(experiment, min(points[text][0] for text in batch)), [settings[text] for text in batch]
            return {algorithm: tasks.recovering(algorithm, first, own, sampled, title, self._spell)}

        for batch, built in self._batches(sorted(settings), seconds, tasks.JOB_SECONDS, build):
            for index, text in enumerate(batch):
                yield from ((built[algorithm], point, index) for point in points[text])


def _title(experiment: Experiment, point: int) -> str:
    return ", ".join(filter(None, [experiment.name, experiment.label(point)]))


def _megabytes(point: Scenario | Measured) -> float:
    """What the largest stored file of a point may hold."""
    return tasks.solution_megabytes(point.model) if isinstance(point, Scenario) else 20 * point.data.file.megabytes


def within_budget(
    items: Sequence[T], cost: Callable[[T], float], budget: float, most: float = math.inf
) -> Iterator[list[T]]:
    """Runs of at `most` so many items, in their order. One that is over the budget by itself is a run."""
    batch: list[T] = []
    total = 0.0
    for item in items:
        if batch and (total + cost(item) > budget or len(batch) >= most):
            yield batch
            batch, total = [], 0.0
        batch.append(item)
        total += cost(item)
    yield batch
