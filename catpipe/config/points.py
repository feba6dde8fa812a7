"""Check one point of an experiment. Each section is read once for each different text that it has."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from catpipe.config.assumptions import Simulated, read_assumptions
from catpipe.config.experiment import Measured, Scenario
from catpipe.config.keys import replaced
from catpipe.config.sweep import Axis
from catpipe.errors import CatpipeError, suggest
from catpipe.measurement.logger import ReadingNoise
from catpipe.measurement.noise import Noise
from catpipe.measurement.readings import Schedule
from catpipe.measurement.samples import Sampling, count_cells
from catpipe.model import shapes
from catpipe.model.description import Model
from catpipe.model.places import in_metres
from catpipe.own.options import OF_READINGS, OF_SAMPLES, read_own
from catpipe.recovery import registry
from catpipe.recovery.interface import Priors
from catpipe.recovery.preparation.apparatus import read_apparatus
from catpipe.recovery.preparation.settings import Data, Settings
from catpipe.schema import parameters
from catpipe.schema.validation import Context, InvalidError, Label, Section, listed, validate

SIMULATED = ("parameters", "model", "sensors", "sampling", "readings", "noise", "priors", "algorithms")
MEASURED = ("parameters", "data", "priors")
MAX_SAMPLES = 20_000_000
_OPTIONAL = ("sampling", "readings", "priors")


def defaults(raw: dict[str, Any]) -> dict[str, Any]:
    """The sections that an experiment has if it does not give them."""
    swept = [str(key).split(".")[0] for key in raw["sweep"]] if isinstance(raw.get("sweep"), dict) else []
    names = ["difference", "prony", "fit"] if "sampling" in (*raw, *swept) else ["fit"]
    return {"parameters": {}, "noise": {}, "algorithms": {name: {} for name in names}}


class PointReader:
    """Reads the points of one experiment, and gathers the problems of them all."""

    def __init__(self, raw: dict[str, Any], axes: list[Axis], context: Context) -> None:
        self._raw, self._axes, self._context = defaults(raw) | raw, axes, context
        if context.planning:
            self._raw.setdefault("sensors", {})
        self._known: dict[Any, Any] = {}
        self.problems: dict[str, None] = {}

    def measured(self, point: tuple[int, ...]) -> Measured | None:
        data = self._section("data", point, _data)
        priors = self._section("priors", point, _plain(Priors, "priors"))
        return Measured(data, priors) if data else None

    def scenario(self, point: tuple[int, ...]) -> Scenario | None:
        model, context = self._section("model", point, _model(self.problems)) or (None, Context())
        sensors = self._section("sensors", point, functools.partial(_sensors, context.space), context.space)
        sampling = self._section("sampling", point, _plain(Sampling, "sampling"))
        readings = self._section("readings", point, _plain(Schedule, "readings"))
        sampled, read, told = (self._given(name, point) for name in _OPTIONAL)
        noise = self._section("noise", point, functools.partial(_noise, read), read)
        mass = _mass(model) if model and not model.unbounded else 1.0
        priors = self._section("priors", point, functools.partial(_priors, mass), mass)
        written = {name: self._section(name, point, _as_written, _as_written) for name in ("model", "sensors")}
        declared, values = self._section("parameters", point, lambda raw, own: (raw, own.parameters)) or ({}, {})
        simulated = None
        if read and model and sensors is not None:
            written["parameters"] = declared if isinstance(declared, dict) else {}
            simulated = Simulated(model, sensors, sampled, written)
        # Sections are read once each, so their identities tell them apart.
        of_readings = (id(model), id(sensors), sampled) if read else None
        reader = functools.partial(_algorithms, read, sampled, simulated)
        algorithms = self._section("algorithms", point, reader, of_readings)
        if not (sampled or read):
            self._note(["sampling: is missing; add it, or readings, or both"])
        if model and model.unbounded:
            self._check_unbounded(model, sensors or {}, sampled)
        if sampled and not told:
            self._note(["priors: is missing; add it"])
        if sampled and priors and algorithms:
            self._note([problem for name in algorithms for problem in registry.unmet(name, priors)])
        if context.horizon:
            self._check_size(sampling, readings, context.horizon, len(sensors or ()))
        needed = (model, sensors is not None, noise, algorithms, sampling or readings)
        if not all(needed) or bool(sampling) != sampled or bool(readings) != read or bool(priors) != told:
            return None
        assert model
        scenario = Scenario(model, sensors, sampling, noise, priors, algorithms, readings, values)
        if scenario.own and scenario.located_axes:
            self._note(["algorithms: your own gives no places, so it cannot be scored beside a fit that locates"])
        return scenario

    def _check_unbounded(self, model: Model, sensors: dict[str, shapes.Shape], sampled: bool) -> None:
        if sampled:
            self._note(["sampling: the paper's samples need a grid; give model.grid, or readings in its place"])
        try:
            model.track  # noqa: B018  (a faulty file of winds is refused before any job)
            if not model.space.grounded:
                shapes.check_apart(sensors, [model.initial, *(catalyst.content for catalyst in model.catalysts)])
        except CatpipeError as error:
            self._note([str(error)])

    def _check_size(self, sampling: Sampling | None, readings: Schedule | None, horizon: float, sensors: int) -> None:
        for key, section in (("sampling", sampling), ("readings", readings)):
            try:
                if isinstance(section, Sampling):
                    count = count_cells(horizon, section.step)
                else:
                    count = section.count(horizon) if section else 0
                if count * sensors > MAX_SAMPLES:
                    raise CatpipeError(f"gives over {MAX_SAMPLES:,} values in all; use a longer step or fewer sensors")
            except CatpipeError as error:
                self._note([f"{key}.step: {error}"])

    def _given(self, name: str, point: tuple[int, ...]) -> bool:
        """Whether a point has a section, which a sweep may add or remove."""
        given = name in self._raw
        for axis, i in zip(self._axes, point, strict=True):
            if axis.path[0] == name:
                given = len(axis.path) > 1 or axis.values[i] is not None
        return given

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
                if name in raw:
                    self._known[key] = read(raw[name], replace(self._context, parameters=values, hints={}))
                elif name not in _OPTIONAL:
                    raise InvalidError([f"{name}: is missing; add it"])
            except InvalidError as error:
                self._note(error.problems)
        return self._known[key]


def _as_written(raw: Any, context: Context) -> Any:
    return raw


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
    if context.planning and raw == {}:
        return {}
    plain, _ = in_metres({"sensors": raw}, context, bool(space and space.grounded))
    return validate(shapes.Sensors, plain["sensors"], "sensors", replace(context, space=space))


@functools.lru_cache(maxsize=64)
def _mass(model: Model) -> float:
    """The largest true norm, rounded up to 10 digits so that every processor finds the same number."""
    space = model.space
    mass = max((shapes.norm(catalyst.content, space) for catalyst in model.catalysts), default=0.0)
    return float(f"{mass * (1 + 1e-9):.9e}")


def _priors(mass: float, raw: Any, context: Context) -> Priors:
    return validate(Priors, {"mass": mass, **raw} if isinstance(raw, dict) else raw, "priors", context)


def _noise(of_readings: bool, raw: Any, context: Context) -> Noise:
    if isinstance(raw, dict) and not of_readings:
        keys = [key for key in raw if key in ReadingNoise.model_fields and key not in Noise.model_fields]
        if keys:
            raise InvalidError([f"noise.{key}: applies to readings; add that section, or remove it" for key in keys])
    return validate(ReadingNoise if of_readings else Noise, raw, "noise", context)


def _options(name: str, raw: Any, read: bool, sampled: bool, simulated: Simulated | None, context: Context) -> Section:
    """An experiment with readings is `simulated` unless its model or its sensors are faulty."""
    key = f"algorithms.{name}"
    if isinstance(raw, dict) and "file" in raw:
        if validate(Label, name, "algorithms") in registry.names():
            raise CatpipeError("is one of catpipe's; give the algorithm in your file another name")
        functions = [function for function, served in ((OF_READINGS, read), (OF_SAMPLES, sampled)) if served]
        return read_own(raw, key, functions or [OF_SAMPLES], context)
    if name not in registry.names():
        raise CatpipeError(f"there is no algorithm '{name}'; {suggest(name, registry.names())} (your own needs file:)")
    if read and registry.takes_readings(name):
        return read_assumptions(raw, key, simulated, context) if simulated else Settings()
    if read and not sampled:
        raise InvalidError(
            [f"{key}: works on the paper's samples; add sampling, and they are formed from the readings"]
        )
    return validate(registry.find(name).Options, raw, key, context)


def _algorithms(
    read: bool, sampled: bool, simulated: Simulated | None, raw: Any, context: Context
) -> dict[str, Section]:
    raw = {str(name): {} for name in listed(raw)} if isinstance(raw, list | str) else raw
    if not isinstance(raw, dict) or not raw:
        raise InvalidError([f"algorithms: give a mapping of options for one or more of {', '.join(registry.names())}"])
    options = {}
    problems: list[str] = []
    for name in raw:
        try:
            options[str(name)] = _options(str(name), raw[name], read, sampled, simulated, context)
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
