"""An experiment in plain words, for the report."""

from catpipe.config.experiment import Experiment, Measured, Scenario, label
from catpipe.model import shapes
from catpipe.model.description import Heat, Model, Robin, Scalar
from catpipe.schema.validation import File


def describe(experiment: Experiment) -> list[str]:
    first = experiment.points[0]
    lines = _simulated(first) if isinstance(first, Scenario) else _measured(first)
    axes = [f"{key} over {_listing(list(map(label, values)))}" for key, values in experiment.sweep.items()]
    return lines + [f"That is the first of {len(experiment.points):,} points, which sweep {'; '.join(axes)}."] * bool(
        axes
    )


def _listing(items: list[str], most: int = 8) -> str:
    return ", ".join(items[:most]) + f" and {len(items) - most} more" * (len(items) > most)


def _shape(shape: shapes.Shape | shapes.Background) -> str:
    if isinstance(shape, shapes.Point):
        return f"the point {_shape(shape.at)}"
    if isinstance(shape, shapes.State):
        return f"the state {shape.state}"
    return shape if isinstance(shape, str) else f"({_listing(list(map(label, shape)))})"


def _operator(model: Model) -> str:
    operator, space = model.operator, model.space
    grid = " × ".join(f"[{line.low:g}, {line.high:g}]" for line in space.lines)
    place = (
        f"on {grid} in {' × '.join(map(str, space.shape))} cells"
        if grid
        else f"on the states {_listing(list(space.states))}"
    )
    if isinstance(operator, Scalar):
        return f"A = {operator.value:g} · I {place}"
    if not isinstance(operator, Heat):
        return f"A is a {space.size} × {space.size} matrix {place}"
    terms = [f"diffusivity {operator.diffusivity}"]
    terms += [f"velocity {_shape(operator.velocity)}"] * bool(operator.velocity) + [f"decay {operator.decay}"] * (
        operator.decay != "0"
    )
    sides = [
        f"Robin {s.robin:g}" if isinstance(s, Robin) else s.title() for axis in space.axes for s in operator.sides(axis)
    ]
    walls = f"{sides[0]} boundaries" if len(set(sides)) == 1 else f"the boundaries {', '.join(sides)}, low side first"
    return f"A is the heat operator {place}, with {', '.join(terms)} and {walls}"


def _simulated(scenario: Scenario) -> list[str]:
    model, sampling, noise = scenario.model, scenario.sampling, scenario.noise
    catalysts = [f"{_shape(c.content)} at t = {c.time:g} with rate {c.rate:g}" for c in model.catalysts]
    sensors = [f"{name} = {_shape(shape)}" for name, shape in scenario.sensors.items()]
    priors = [f"{key} {value:.4g}" for key, value in scenario.priors if isinstance(value, float)]
    return [
        f"{_operator(model)}. u starts at {_shape(model.initial)} and runs to t = {model.horizon:g}, "
        f"over the background {_shape(model.background)}.",
        f"Catalysts: {_listing(catalysts) or 'none'}.",
        f"The sensors {_listing(sensors)} are sampled with step β = {sampling.step:g}, N = {sampling.substeps} and "
        f"k = {sampling.harmonic}, under {noise.distribution} noise of σ = {noise.level:g}"
        f", in {noise.trials} trial(s).",
        f"Priors: rates from {scenario.priors.rate[0]:g} to {scenario.priors.rate[1]:g}, {', '.join(priors)}.",
    ]


def _measured(point: Measured) -> list[str]:
    given = {key: value for key, value in point.data if key in point.data.model_fields_set - {"file"}}
    given |= {key: value for key, value in point.priors or () if value is not None}
    words = [
        f"{key} {value.path.name if isinstance(value, File) else _shape(value) if isinstance(value, tuple) else value}"
        for key, value in given.items()
    ]
    return [f"The readings in {point.data.file.path.name}, fitted with {', '.join(words) or 'no settings'}."]
