"""A checked experiment: its sweep, and all the settings at each point of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal, get_args

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from catpipe.config.results import TAKEN
from catpipe.errors import CatpipeError
from catpipe.measurement.forming import design_of
from catpipe.measurement.logger import ReadingNoise
from catpipe.measurement.noise import Noise
from catpipe.measurement.readings import Schedule
from catpipe.measurement.samples import Design, Sampling
from catpipe.model import shapes
from catpipe.model.description import Model
from catpipe.own.options import Own
from catpipe.recovery.interface import Priors
from catpipe.recovery.preparation.apparatus import LOCATED, Apparatus
from catpipe.recovery.preparation.settings import Data, Settings
from catpipe.schema.validation import Label, Section, as_text, listed
from catpipe.schema.written import numeral

FigureKind = Literal["solution", "samples", "estimates", "errors", "contents", "map", "sweep", "phase"]
LONGEST_NAME = 60  # of an experiment; its logs and partial files have longer ones


def _fit_for_a_path(name: str) -> str:
    plain = name[0].isalnum() and name[-1] != "." and all(c.isalnum() or c in "-_." for c in name)
    if len(name) > LONGEST_NAME or not plain:
        mend = f"use up to {LONGEST_NAME} letters, digits, - _ and . from a letter or digit on"
        raise ValueError(f"{name!r} is unfit for a folder; {mend}")
    if name.lower() in TAKEN:
        raise ValueError(f"{name!r} is taken in results/; choose another name")
    return name


class Heading(Section):
    name: Annotated[Label, AfterValidator(_fit_for_a_path)]
    """The folder under `results/`: letters, digits, `-`, `_` and `.`."""
    description: Annotated[str, BeforeValidator(as_text)] = ""
    """A line for the report. It is not inherited."""
    figures: Annotated[tuple[FigureKind, ...], BeforeValidator(listed)] = get_args(FigureKind)[:-1]
    """Which figures to draw for a simulation. There is also `phase`: see [the figures](results.md#figures)."""


@dataclass(frozen=True)
class Scenario:
    """One point of a simulated experiment."""

    model: Model
    sensors: Mapping[str, shapes.Shape]
    sampling: Sampling | None
    noise: Noise
    priors: Priors | None
    algorithms: Mapping[str, Section]
    readings: Schedule | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)

    @property
    def design(self) -> Design:
        """Of the paper's samples, which a scenario with `sampling` has."""
        assert self.sampling
        names, norms = tuple(self.sensors), np.array([shapes.norm(g, self.model.space) for g in self.sensors.values()])
        if self.readings and isinstance(self.noise, ReadingNoise):
            return design_of(self.sampling, self.readings, self.noise, names, norms)
        return Design(self.sampling, names, norms, self.noise.level, self.noise.distribution)

    @property
    def own(self) -> dict[str, Own]:
        """The algorithms that are the user's own."""
        return {name: options for name, options in self.algorithms.items() if isinstance(options, Own)}

    @property
    def assumed(self) -> Settings | None:
        """What the fit of the readings is told, if there is one."""
        return next((options for options in self.algorithms.values() if isinstance(options, Settings)), None)

    @property
    def apparatus(self) -> Apparatus | None:
        """The model that the fit assumes, if it gives coefficients for sources and not for sensors."""
        model = self.assumed and self.assumed.model
        return model if isinstance(model, Apparatus) and model.by_shape else None

    @property
    def located_axes(self) -> tuple[str, ...]:
        """Those of the space, if the fit seeks the sources' places."""
        return self.model.space.axes if self.apparatus and self.apparatus.extent is not None else ()

    @property
    def source_shapes(self) -> Mapping[str, shapes.Shape]:
        """The shapes of source that the fit gives coefficients for. That of a located source is its total, ⟨h, 1⟩."""
        if not self.apparatus:
            return {}
        return {LOCATED: "1"} if self.located_axes else self.apparatus.sources

    @property
    def components(self) -> Mapping[str, shapes.Shape]:
        """What an event has a coefficient for."""
        return self.source_shapes or self.sensors


@dataclass(frozen=True)
class Measured:
    """One point of an experiment on a user's readings."""

    data: Data
    priors: Priors | None


@dataclass(frozen=True)
class Experiment:
    """`points` runs over the product of `sweep`, the last key fastest. The properties give the first point."""

    name: str
    description: str
    figures: tuple[str, ...]
    sweep: Mapping[str, tuple[float, ...] | tuple[str, ...]]
    points: tuple[Scenario | Measured, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.sweep.values())

    @property
    def scenarios(self) -> list[Scenario]:
        return [point for point in self.points if isinstance(point, Scenario)]

    @property
    def code(self) -> str:
        """In words, the files of Python that a run executes."""
        own = (options for scenario in self.scenarios for options in scenario.own.values())
        files = dict.fromkeys(str(module.path) for options in own for module in options.modules.values())
        return f"runs the code in {', '.join(files)}" if files else ""

    @property
    def swept_numbers(self) -> list[str]:
        """The keys that are swept over several numbers."""
        return [key for key, values in self.sweep.items() if len(values) > 1 and isinstance(values[0], float)]

    @property
    def varied(self) -> list[str]:
        """All the keys that have several values, those first."""
        return list(dict.fromkeys([*self.swept_numbers, *(key for key, own in self.sweep.items() if len(own) > 1)]))

    def settings(self, point: int, named: Callable[[str], str] = str) -> list[str]:
        """The swept values at a point, each as `key = value`."""
        indices = np.unravel_index(point, self.shape) if self.sweep else ()
        return [setting(named(key), values[i]) for (key, values), i in zip(self.sweep.items(), indices, strict=True)]

    def label(self, point: int) -> str:
        return ", ".join(self.settings(point))

    @property
    def _first(self) -> Scenario:
        if not isinstance(self.points[0], Scenario):
            raise CatpipeError(f"experiment {self.name} has data, and no model; give its file to catpipe.recover")
        return self.points[0]

    @property
    def model(self) -> Model:
        return self._first.model

    @property
    def sensors(self) -> Mapping[str, shapes.Shape]:
        return self._first.sensors

    @property
    def sampling(self) -> Sampling | None:
        return self._first.sampling

    @property
    def readings(self) -> Schedule | None:
        return self._first.readings

    @property
    def noise(self) -> Noise:
        return self._first.noise

    @property
    def priors(self) -> Priors | None:
        return self.points[0].priors


def setting(key: str, value: object) -> str:
    return f"{key} = {label(value)}"


def label(value: object) -> str:
    """A swept value in words that tell it from the others."""
    return numeral(value) if isinstance(value, float) else str(value)


def chosen_scenario(experiments: Mapping[str, Experiment], only: Sequence[str], point: int) -> tuple[str, Scenario]:
    """The name of the one experiment that has readings, or of `only`, and its point of that number."""
    suitable = [name for name, own in experiments.items() if any(scenario.readings for scenario in own.scenarios)]
    if not suitable:
        raise CatpipeError("no experiment simulates readings; give one a section such as readings: {step: 0.01}")
    name, *others = only or suitable
    if others or name not in suitable:
        raise CatpipeError(f"choose one experiment with readings by --only: {', '.join(suitable)}")
    scenarios = experiments[name].scenarios
    if not (1 <= point <= len(scenarios) and scenarios[point - 1].readings):
        raise CatpipeError(f"--point {point}: choose one with readings from 1 to {len(scenarios)}; see catpipe check")
    return name, scenarios[point - 1]
