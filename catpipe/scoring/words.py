"""An experiment in plain words, for the report."""

import math
from collections.abc import Collection

from catpipe.config.experiment import Experiment, Measured, Scenario, label
from catpipe.errors import some
from catpipe.measurement.noise import Noise
from catpipe.model import shapes
from catpipe.model.description import Catalyst, Heat, Robin, Scalar, System
from catpipe.model.wind import Puffs
from catpipe.recovery.preparation.apparatus import Apparatus
from catpipe.recovery.preparation.settings import Settings
from catpipe.schema.validation import File, Section

_SYMBOLS = {
    "sampling.step": "step β",
    "sampling.substeps": "substeps N",
    "sampling.harmonic": "harmonic k",
    "noise.level": "noise σ",
    "priors.lipschitz": "prior L",
    "priors.separation": "separation D",
    "priors.mass": "mass H",
    "algorithms.difference.threshold_factor": "factor K",
}


def symbol(key: str) -> str:
    """A swept key as the paper writes it. A parameter has its own name."""
    return _SYMBOLS.get(key, key.removeprefix("parameters."))


def describe(experiment: Experiment) -> list[str]:
    first = experiment.points[0]
    lines = _simulated(first) if isinstance(first, Scenario) else _measured(first)
    axes = [f"{key} over {some(list(map(label, values)))}" for key, values in experiment.sweep.items()]
    if axes:
        lines.append(f"That is the first of {len(experiment.points):,} points, which sweep {'; '.join(axes)}.")
    return lines


def _shape(shape: shapes.Shape | shapes.Background) -> str:
    if isinstance(shape, shapes.Beam):
        return f"the beam from {_shape(shape.start)} to {_shape(shape.to)}"
    if isinstance(shape, shapes.Point):
        return f"the point {_shape(shape.at)}" + (f" of strength {shape.strength:g}" if shape.strength != 1 else "")
    if isinstance(shape, shapes.Listed):
        return f"the values in {shape.file.path.name}"
    if isinstance(shape, shapes.State):
        return f"the state {shape.state}"
    return shape if isinstance(shape, str) else f"({some(list(map(label, shape)))})"


def _operator(model: System) -> str:
    operator, space = model.operator, model.space
    grid = " × ".join(f"[{line.low:g}, {line.high:g}]" for line in space.lines)
    place = (
        f"on {grid} in {' × '.join(map(str, space.shape))} cells"
        if grid
        else f"on the states {some(list(space.states))}"
    )
    if space.mesh.nodes:
        place = f"on nodes in {len(space.mesh.nodes)}-D"
    if space.unbounded:
        place = f"in an unbounded {len(space.axes)}-D medium"
    if isinstance(operator, Scalar):
        return f"A = {operator.value:g} · I {place}"
    if isinstance(operator, Puffs):
        widths = f"{operator.across:g} across and {operator.upward:g} upwards"
        return f"Puffs follow the wind in {operator.wind.file.path.name}, with the widths {widths}"
    if not isinstance(operator, Heat):
        mass = f", with the mass matrix in {operator.mass.path.name}" if operator.mass else ""
        return f"A is a {space.size} × {space.size} matrix {place}{mass}"
    terms = [f"diffusivity {operator.diffusivity}"]
    if operator.velocity:
        terms.append(f"velocity {_shape(operator.velocity)}")
    if operator.wind:
        terms.append(f"the wind in {operator.wind.file.path.name}")
    if operator.decay != "0":
        terms.append(f"decay {operator.decay}")
    if space.unbounded:
        return f"A is the heat operator {place}, with {', '.join(terms)}"
    sides = [
        f"Robin {s.robin:g}" if isinstance(s, Robin) else s.title() for axis in space.axes for s in operator.sides(axis)
    ]
    walls = f"{sides[0]} boundaries" if len(set(sides)) == 1 else f"the boundaries {', '.join(sides)}, low side first"
    return f"A is the heat operator {place}, with {', '.join(terms)} and {walls}"


def _catalyst(catalyst: Catalyst) -> str:
    kind = "as a burst" if math.isinf(catalyst.rate) else f"with rate {catalyst.rate:g}"
    lasting = f" for {catalyst.duration:g}" if catalyst.duration else ""
    return f"{_shape(catalyst.content)} at t = {catalyst.time:g}{lasting} {kind}"


def _keys(section: Section, besides: Collection[str]) -> list[str]:
    """Those that differ from their defaults, with their values."""
    changed = {key: value for key, value in section if value != type(section).model_fields[key].default}
    return [f"{key} {_value(value)}" for key, value in changed.items() if key not in besides]


def _apparatus(apparatus: Apparatus) -> str:
    if apparatus.parameters:
        ranges = [f"{name} within [{low:g}, {high:g}]" for name, (low, high) in apparatus.ranges.items()]
        words = f"A depends on the unknown {some(ranges)}"
    else:
        words = _operator(apparatus.model)
    if (area := apparatus.area) is not None:
        return f"{words}, with point sources anywhere in {' × '.join(f'[{low:g}, {high:g}]' for low, high in area)}"
    return f"{words}, with sources in {some(list(apparatus.sources))}" if apparatus.by_shape else words


def _value(value: object) -> str:
    if isinstance(value, File):
        return value.path.name
    if isinstance(value, Apparatus):
        return f"({_apparatus(value)})"
    if isinstance(value, Section):
        return f"({', '.join(_keys(value, []))})"
    return f"({some(list(map(_value, value)))})" if isinstance(value, tuple) else label(value)


def _measuring(scenario: Scenario) -> list[str]:
    sampling, readings, noise = scenario.sampling, scenario.readings, scenario.noise
    sensors = some([f"{name} = {_shape(shape)}" for name, shape in scenario.sensors.items()])
    under = f"under {noise.distribution} noise of σ = {noise.level:g}, in {noise.trials} trial(s)"
    steps = sampling and f"step β = {sampling.step:g}, N = {sampling.substeps} and k = {sampling.harmonic}"
    if not readings:
        return [f"The sensors {sensors} are sampled with {steps}, {under}."]
    faults = _keys(readings, ("step", "seed")) + _keys(noise, Noise.model_fields)
    lines = [f"The sensors {sensors} are read every {readings.step:g}, {under}."]
    if faults:
        lines.append(f"The logger has {', '.join(faults)}.")
    if sampling:
        lines.append(f"Each sensor also reads ⟨u, A*g⟩. The paper's samples are formed from both, with {steps}.")
    for name, options in scenario.algorithms.items():
        if isinstance(options, Settings) and (told := _keys(options, ["decay"] if sampling else [])):
            lines.append(f"{name} is told: {', '.join(told)}.")
    return lines


def _simulated(scenario: Scenario) -> list[str]:
    model, priors = scenario.model, scenario.priors
    lines = [
        f"{_operator(model)}. u starts at {_shape(model.initial)} and runs to t = {model.horizon:g}, "
        f"over the background {_shape(model.background)}.",
        f"Catalysts: {some(list(map(_catalyst, model.catalysts))) or 'none'}.",
        *_measuring(scenario),
    ]
    for name, own in scenario.own.items():
        told = "".join(f", {key} = {_value(value)}" for key, value in own.keywords.items())
        lines.append(f"{name} is the function {own.function} in {own.path.name}{told}.")
    if priors:
        others = [f", {key} {value:.4g}" for key, value in priors if isinstance(value, float) and scenario.sampling]
        lines.append(f"Priors: rates from {priors.rate[0]:g} to {priors.rate[1]:g}{''.join(others)}.")
    return lines


def _measured(point: Measured) -> list[str]:
    words = _keys(point.data, ["file"]) + (_keys(point.priors, []) if point.priors else [])
    return [f"The readings in {point.data.file.path.name}, fitted with {', '.join(words) or 'no settings'}."]
