"""Every job that a config needs, named by a digest of exactly what its result depends on."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from catpipe.config.experiment import Experiment, Measured, Scenario
from catpipe.config.loading import count_rows
from catpipe.measurement.samples import Sampling, whole_steps
from catpipe.pipeline import code
from catpipe.pipeline.stages import recover, sample
from catpipe.pipeline.stages.gathering import FITS_DRAWN, Gathering
from catpipe.recovery import registry
from catpipe.recovery.readings.settings import read_apparatus
from catpipe.schema.arrays import FORMAT_VERSION
from catpipe.schema.validation import spell
from catpipe.scoring.words import describe

T = TypeVar("T")
STORED = ("simulate", "sample", "recover", "read")
_JOB_SECONDS = 60  # cheap settings share a job until it would take this long
_JOB_CELLS = 1_000_000  # samplings share a job until it would hold this many cells


@dataclass(frozen=True)
class Task:
    """One job. `seconds` and `megabytes` are rough estimates of its needs."""

    stage: str
    key: str
    title: str
    job: Any
    inputs: tuple[str, ...]
    seconds: float
    megabytes: float

    @property
    def path(self) -> str:
        return f"results/store/{self.stage}/{self.key}.nc"


class Plan:
    """`tasks[stage]` is keyed by digest for the stored stages, and by experiment for the others."""

    def __init__(self, experiments: Mapping[str, Experiment]) -> None:
        self.experiments = experiments
        self.tasks: dict[str, dict[str, Task]] = {stage: {} for stage in (*STORED, "aggregate", "draw", "report")}
        self._spelled: dict[int, tuple[Any, str]] = {}
        for experiment in experiments.values():
            (self._simulated if experiment.scenarios else self._measured)(experiment)
        drawn = self.tasks["draw"].values()
        template = (code.PACKAGE / "report" / "report.html").read_text(encoding="utf-8")
        size = max(task.megabytes for task in self.tasks["aggregate"].values())
        self._add("report", [template, *(task.key for task in drawn)], "the report", None, [], 10, size, "report")

    def _spell(self, section: Any) -> str:
        """Points share most of their sections, so each is spelled once."""
        if id(section) not in self._spelled:
            self._spelled[id(section)] = section, spell(section)
        return self._spelled[id(section)][1]

    def _add(
        self,
        stage: str,
        depends: Iterable[str],
        title: str,
        job: Any,
        inputs: Iterable[str],
        seconds: float,
        megabytes: float,
        name: str = "",
    ) -> Task:
        text = "\n".join([str(FORMAT_VERSION), code.digest(stage), *depends])
        task = Task(
            stage, hashlib.sha256(text.encode()).hexdigest()[:20], title, job, tuple(inputs), seconds, megabytes
        )
        return self.tasks[stage].setdefault(name or task.key, task)

    def _simulated(self, experiment: Experiment) -> None:
        by_model: dict[tuple[str, str], dict[int, Scenario]] = defaultdict(dict)
        for point, scenario in enumerate(experiment.scenarios):
            by_model[self._spell(scenario.model), self._spell(scenario.sensors)][point] = scenario
        places: dict[str, list[tuple[int, int]]] = defaultdict(list)
        shown: list[str] = []
        for (spelled, _), scenarios in by_model.items():
            first, scenario = next(iter(scenarios.items()))
            model, title = scenario.model, ", ".join(filter(None, [experiment.name, experiment.label(first)]))
            states, contents = model.space.size, len({catalyst.content for catalyst in model.catalysts})
            vectors = min(states, 50 * (contents + 2), 3000)
            size = 8e-6 * vectors * (states + 400 * (len(model.catalysts) + 1))
            seconds = 1e-6 * states * vectors + 1e-3 * vectors * len(model.catalysts)
            solved = self._add(
                "simulate", [spelled], f"simulating {title}", model, [], seconds, 2 * size + 4e-3 * states
            )
            for samplings in self._samplings(scenarios.values()):
                cells = len(samplings) * whole_steps(model.horizon, samplings[0].step)
                sampled = {}
                for name, shape in scenario.sensors.items():
                    parameters = _object(
                        model=spelled, sensor=self._spell(shape), samplings=_array(map(self._spell, samplings))
                    )
                    job = sample.Job(shape, tuple(samplings), parameters)
                    what = f"sampling {name} of {title}"
                    sampled[name] = self._add(
                        "sample",
                        [solved.key, parameters],
                        what,
                        job,
                        [solved.path],
                        1e-5 * cells,
                        2 * size + 3e-4 * cells,
                    )
                if 0 in scenarios and scenario.sampling in samplings:
                    shown = [solved.path, *(task.path for task in sampled.values())]
                own = {point: s for point, s in scenarios.items() if s.sampling in samplings}
                for task, point, setting in self._recoveries(own, sampled, title):
                    places[task.path].append((point, setting))
        self._publish(experiment, places, shown, size)

    def _samplings(self, scenarios: Iterable[Scenario]) -> Iterator[list[Sampling]]:
        unique = {self._spell(scenario.sampling): scenario for scenario in scenarios}
        ordered = sorted(unique.values(), key=lambda s: (s.sampling.step, s.sampling.substeps, s.sampling.harmonic))
        for batch in _batches(ordered, lambda s: s.model.horizon / s.sampling.step + 5000, _JOB_CELLS):
            yield [scenario.sampling for scenario in batch]

    def _recoveries(
        self, scenarios: dict[int, Scenario], sampled: dict[str, Task], title: str
    ) -> Iterator[tuple[Task, int, int]]:
        """Each point's job for each algorithm, with the point's place among that job's settings."""
        first = next(iter(scenarios.values()))
        inputs = sorted({task.path for task in sampled.values()})
        sensors = {name: inputs.index(sampled[name].path) for name in sorted(sampled)}
        settings: dict[str, dict[str, recover.Setting]] = defaultdict(dict)
        points = defaultdict(list)
        for point, s in scenarios.items():
            for algorithm, options in s.algorithms.items():
                setting = recover.Setting(s.sampling, s.noise, s.priors, options)
                text = _object(**dict(zip(setting._fields, map(self._spell, setting), strict=True)))
                settings[algorithm][text] = setting
                points[algorithm, text].append(point)
        for algorithm, known in settings.items():
            module = registry.find(algorithm)
            samples = {
                text: first.model.horizon / setting.sampling.step * len(sensors) for text, setting in known.items()
            }
            cost = {
                text: known[text].noise.trials * (1e-3 + samples[text] * getattr(module, "COST", 3e-7))
                for text in known
            }
            for batch in _batches(sorted(known), cost.__getitem__, _JOB_SECONDS):
                parameters = _object(
                    model=self._spell(first.model), sensors=self._spell(first.sensors), settings=_array(batch)
                )
                job = recover.Job(algorithm, sensors, tuple(known[text] for text in batch), parameters)
                depends = [algorithm, code.digest("recover", module.__name__), *inputs, parameters]
                events = sum(known[text].noise.trials for text in batch) * len(first.model.catalysts)
                size = 6e-4 * max(samples.values()) + 5e-5 * _JOB_CELLS * (len(known) > 1) + 3e-3 * events
                task = self._add(
                    "recover", depends, f"{algorithm} on {title}", job, inputs, sum(map(cost.__getitem__, batch)), size
                )
                for index, text in enumerate(batch):
                    yield from ((task, point, index) for point in points[algorithm, text])

    def _measured(self, experiment: Experiment) -> None:
        places: dict[str, list[tuple[int, int]]] = defaultdict(list)
        size = 0.0
        for index, point in enumerate(experiment.points):
            assert isinstance(point, Measured)
            data, megabytes = point.data, point.data.file.path.stat().st_size / 1e6
            depends = [spell(vars(point)), spell(data.model and read_apparatus(data.model))]
            depends += [code.digest("read", registry.find(data.algorithm).__name__)]
            task = self._add(
                "read", depends, f"fitting {data.file.path}", point, [], 10 + 10 * megabytes, 500 + 60 * megabytes
            )
            places[task.path].append((index, 0))
            size = max(size, 20 * megabytes)
        self._publish(experiment, places, list(places)[:FITS_DRAWN], size)

    def _publish(
        self, experiment: Experiment, places: dict[str, list[tuple[int, int]]], shown: list[str], size: float
    ) -> None:
        name, rows = experiment.name, count_rows(experiment)
        job = Gathering(experiment, tuple(map(tuple, places.values())))
        # The order of sensors and algorithms, and the names of files, show in the results though not in the store.
        wording = (
            describe(experiment),
            list(dict.fromkeys(key for s in experiment.scenarios for key in (*s.sensors, *s.algorithms))),
        )
        depends = [spell([name, experiment.description, list(experiment.sweep.items()), wording, list(places.items())])]
        summary = self._add(
            "aggregate", depends, f"aggregating {name}", job, places, 5e-5 * rows, 1e-3 * rows + size, name
        )
        self._add(
            "draw", [summary.key, *experiment.figures], f"drawing {name}", job, shown, 30, 5e-4 * rows + 2 * size, name
        )


def _object(**spelled: str) -> str:
    return "{" + ", ".join(f'"{key}": {text}' for key, text in spelled.items()) + "}"


def _array(spelled: Iterable[str]) -> str:
    return f"[{', '.join(spelled)}]"


def _batches(items: list[T], cost: Callable[[T], float], budget: float) -> Iterator[list[T]]:
    batch: list[T] = []
    total = 0.0
    for item in items:
        if batch and total + cost(item) > budget:
            yield batch
            batch, total = [], 0.0
        batch.append(item)
        total += cost(item)
    yield batch
