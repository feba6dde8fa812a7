"""Check one point of an experiment. Each section is read once for each different text that it has."""

import functools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from catpipe.config.experiment import Measured, Scenario
from catpipe.config.keys import replaced
from catpipe.config.sweep import Axis
from catpipe.errors import CatpipeError
from catpipe.measurement.noise import Noise
from catpipe.measurement.samples import Sampling, count_cells
from catpipe.model import shapes
from catpipe.model.description import Model
from catpipe.recovery import registry
from catpipe.recovery.interface import Priors
from catpipe.recovery.readings.settings import Data, read_apparatus
from catpipe.schema import parameters
from catpipe.schema.validation import Context, InvalidError, Section, listed, validate

SIMULATED = ("parameters", "model", "sensors", "sampling", "noise", "priors", "algorithms")
MEASURED = ("parameters", "data", "priors")
MAX_SAMPLES = 20_000_000
DEFAULTS: dict[str, Any] = {"parameters": {}, "noise": {}, "algorithms": {"difference": {}, "prony": {}, "fit": {}}}


class PointReader:
    """Reads the points of one experiment, and gathers the problems of them all."""

    def __init__(self, raw: dict[str, Any], axes: list[Axis], folder: Path) -> None:
        self._raw, self._axes, self._folder = DEFAULTS | raw, axes, folder
        self._known: dict[Any, Any] = {}
        self.problems: dict[str, None] = {}

    def measured(self, point: tuple[int, ...]) -> Measured | None:
        data = self._section("data", point, _data)
        given = "priors" in self._raw or any(axis.path[0] == "priors" for axis in self._axes)
        priors = self._section("priors", point, _plain(Priors, "priors")) if given else None
        return Measured(data, priors) if data else None

    def scenario(self, point: tuple[int, ...]) -> Scenario | None:
        model, context = self._section("model", point, _model(self.problems)) or (None, Context())
        sensors = self._section("sensors", point, functools.partial(_sensors, context.space), context.space)
        sampling = self._section("sampling", point, _plain(Sampling, "sampling"))
        noise = self._section("noise", point, _plain(Noise, "noise"))
        mass = _mass(model) if model else 1.0
        priors = self._section("priors", point, functools.partial(_priors, mass), mass)
        algorithms = self._section("algorithms", point, _algorithms)
        if priors and algorithms:
            self._note([problem for name in algorithms for problem in registry.unmet(name, priors)])
        if sampling and context.horizon:
            try:
                if count_cells(context.horizon, sampling.step) * len(sensors or ()) > MAX_SAMPLES:
                    raise CatpipeError(f"gives over {MAX_SAMPLES:,} samples in all; use a longer step or fewer sensors")
            except CatpipeError as error:
                self._note([f"sampling.step: {error}"])
        parts: tuple[Any, ...] = (model, sensors, sampling, noise, priors, algorithms)
        return Scenario(*parts) if all(parts) else None

    def _note(self, problems: list[str]) -> None:
        self.problems |= dict.fromkeys(problems)

    def _section(self, name: str, point: tuple[int, ...], read: Callable[[Any, Context], Any], also: Any = None) -> Any:
        chosen = [(axis, i) for axis, i in zip(self._axes, point, strict=True) if axis.path[0] in (name, "parameters")]
        key = (name, also, *(i for _, i in chosen))
        if key not in self._known:
            self._known[key] = None
            try:
                raw = self._raw
                for axis, i in chosen:
                    raw = replaced(raw, axis.path, axis.values[i], f"sweep.{axis.key}")
                values, problems = parameters.resolve(raw.get("parameters", {}))
                self._note(problems)
                if name not in raw:
                    raise InvalidError([f"{name}: is missing; add it"])
                self._known[key] = read(raw[name], Context(values, self._folder))
            except InvalidError as error:
                self._note(error.problems)
        return self._known[key]


def _plain(schema: type[Section], key: str) -> Callable[[Any, Context], Any]:
    return lambda raw, context: validate(schema, raw, key, context)


def _model(problems: dict[str, None]) -> Callable[[Any, Context], tuple[Model | None, Context]]:
    """Even a faulty model may have a space and a horizon, against which to check the other sections."""

    def read(raw: Any, context: Context) -> tuple[Model | None, Context]:
        try:
            return validate(Model, raw, "model", context), context
        except InvalidError as error:
            problems.update(dict.fromkeys(error.problems))
            return None, context

    return read


def _sensors(space: Any, raw: Any, context: Context) -> dict[str, shapes.Shape]:
    return validate(shapes.Sensors, raw, "sensors", replace(context, space=space))


@functools.lru_cache(maxsize=64)
def _mass(model: Model) -> float:
    """The largest true norm, rounded up to 10 digits so that every processor finds the same number."""
    space = model.space
    mass = max((shapes.norm(catalyst.content, space) for catalyst in model.catalysts), default=0.0)
    return float(f"{mass * (1 + 1e-9):.9e}")


def _priors(mass: float, raw: Any, context: Context) -> Priors:
    return validate(Priors, {"mass": mass, **raw} if isinstance(raw, dict) else raw, "priors", context)


def _algorithms(raw: Any, context: Context) -> dict[str, Section]:
    raw = {str(name): {} for name in listed(raw)} if isinstance(raw, list | str) else raw
    if not isinstance(raw, dict) or not raw:
        raise InvalidError([f"algorithms: give a mapping of options for one or more of {', '.join(registry.names())}"])
    options = {}
    problems: list[str] = []
    for name in raw:
        try:
            options[name] = validate(registry.find(name).Options, raw[name], f"algorithms.{name}", context)
        except CatpipeError as error:
            problems += getattr(error, "problems", [f"algorithms.{name}: {error}"])
    if problems:
        raise InvalidError(problems)
    return options


def _data(raw: Any, context: Context) -> Data:
    data = validate(Data, {"file": raw} if isinstance(raw, str) else raw, "data", context)
    try:
        registry.find(data.algorithm)
        if data.model:
            read_apparatus(data.model)
    except CatpipeError as error:
        raise InvalidError([f"data: {line}" for line in str(error).splitlines()]) from None
    return data
