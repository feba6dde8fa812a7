"""Functions on the space, as the config gives them: contents, sensors, initial states and backgrounds."""

import functools
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    SerializerFunctionWrapHandler,
    Tag,
    ValidationInfo,
    model_serializer,
    model_validator,
)

from catpipe.errors import CatpipeError, suggest
from catpipe.io.matrix import ArrayFile, read_dense, sized
from catpipe.model.space import Line, Space
from catpipe.schema import expressions
from catpipe.schema.arrays import Array
from catpipe.schema.validation import Label, Number, Section, context_of, formula, listed

_EVEN = 1e-9  # of a shape's weight; one that leans less to any side of a ring does so by rounding


class Point(Section):
    """A Dirac mass: ⟨u, g⟩ is u interpolated linearly at the point."""

    at: Annotated[tuple[Number, ...], BeforeValidator(listed)]
    strength: Number = 1.0

    @model_serializer(mode="wrap")
    def _briefly(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if key == "at" or value != 1}


class Beam(Point):
    """A sensor that reads the mean of u along a straight line. It counts as being `at` the middle."""

    at: tuple[float, ...] = ()
    start: Annotated[tuple[Number, ...], BeforeValidator(listed)] = Field(alias="from")
    to: Annotated[tuple[Number, ...], BeforeValidator(listed)]

    @model_validator(mode="after")
    def _centred(self, info: ValidationInfo) -> Self:
        if "at" in self.model_fields_set:
            raise ValueError("give at for a point, or from and to for a beam, and not both")
        if space := context_of(info).space:
            if not space.windy:
                raise ValueError("a beam needs a measured wind; give model.operator.wind, or a point with at")
            _check_coordinates(self.start, space)
            _check_coordinates(self.to, space)
        vars(self)["at"] = tuple((one + other) / 2 for one, other in zip(self.start, self.to, strict=False))
        return self

    @model_serializer(mode="wrap")
    def _briefly(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {"from": list(self.start), "to": list(self.to)} | (
            {"strength": self.strength} if self.strength != 1 else {}
        )


def ends_of(sensor: Point) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Those of a point are the same."""
    return (sensor.start, sensor.to) if isinstance(sensor, Beam) else (sensor.at, sensor.at)


class State(Section):
    """One compartment of a matrix model."""

    state: Label


class Listed(Section):
    """A value for each state, in a file."""

    file: ArrayFile


def _axes(info: ValidationInfo) -> tuple[str, ...]:
    space = context_of(info).space
    return (space.axes or tuple(space.mesh.nodes)) if space else ("x", "y", "z")


def _form(raw: Any) -> str:
    if isinstance(raw, Mapping):
        return "<state>" if "state" in raw else "<file>" if "file" in raw else "<point>"
    forms: dict[type, str] = {Point: "<point>", State: "<state>", Listed: "<file>", list: "<list>", tuple: "<list>"}
    return forms.get(type(raw), "<formula>")


def _sensor_form(raw: Any) -> str:
    beam = isinstance(raw, Beam) or (isinstance(raw, Mapping) and ("from" in raw or "to" in raw))
    return "<beam>" if beam else "<shape>"


def _fits_space(shape: Any, info: ValidationInfo) -> Any:
    space = context_of(info).space
    if space and space.unbounded:
        _check_unbounded(shape, space)
    elif space:
        norm(shape, space)
    return shape


def _check_unbounded(shape: Any, space: Space) -> None:
    if isinstance(shape, Point):
        _check_coordinates(shape.at, space)
    elif not isinstance(shape, str) or expressions.names(shape):
        raise ValueError("cannot vary in space in an unbounded medium; give a number or a point, or use a grid")


def _point_if_unbounded(shape: Any, info: ValidationInfo) -> Any:
    """For sensors and sources, of which the closed form knows only points."""
    if (space := context_of(info).space) and space.unbounded and not isinstance(shape, Point):
        zeros = ", ".join("0" for _ in space.axes)
        raise ValueError(f"must be a point in an unbounded medium, such as {{at: [{zeros}]}}; or use a grid")
    return shape


def _not_blind(sensor: Any, info: ValidationInfo) -> Any:
    if (space := context_of(info).space) and not space.unbounded and norm(sensor, space) < 1e-100:
        raise ValueError("is 0 everywhere, so it can see nothing; change it or remove it")
    return sensor


def _fits_space_and_time(background: Any, info: ValidationInfo) -> Any:
    context = context_of(info)
    if context.space and context.space.unbounded:
        if not isinstance(background, str) or expressions.names(background) - {"t"}:
            raise ValueError("cannot vary in space in an unbounded medium; give an expression in t, or use a grid")
    elif context.space and context.horizon:
        lipschitz(background, context.space, context.horizon)
    return background


_InSpace = Annotated[str, BeforeValidator(lambda raw, info: formula(raw, info, _axes(info)))]
_InTime = Annotated[str, BeforeValidator(lambda raw, info: formula(raw, info, (*_axes(info), "t")))]
Formula = Annotated[_InSpace, AfterValidator(_fits_space)]
Shape = Annotated[
    Annotated[_InSpace, Tag("<formula>")]
    | Annotated[tuple[Number, ...], Tag("<list>")]
    | Annotated[Point, Tag("<point>")]
    | Annotated[State, Tag("<state>")]
    | Annotated[Listed, Tag("<file>")],
    Discriminator(_form),
    AfterValidator(_fits_space),
]
Compact = Annotated[Shape, AfterValidator(_point_if_unbounded)]
Shapes = Annotated[dict[Label, Compact], Field(min_length=1, max_length=1000)]
Sensor = Annotated[Annotated[Compact, Tag("<shape>")] | Annotated[Beam, Tag("<beam>")], Discriminator(_sensor_form)]
Sensors = Annotated[dict[Label, Annotated[Sensor, AfterValidator(_not_blind)]], Field(min_length=1, max_length=1000)]
Background = Annotated[
    Annotated[_InTime, Tag("<formula>")] | Annotated[tuple[_InTime, ...], Tag("<list>")],
    Discriminator(lambda raw: "<list>" if isinstance(raw, list | tuple) else "<formula>"),
    AfterValidator(_fits_space_and_time),
]


def values(shape: Shape, space: Space) -> Array:
    """A shape as a flat vector."""
    match shape:
        case Point(at=position, strength=strength):
            return strength * point_mass(position, space)
        case State(state=name):
            if name not in space.states:
                raise CatpipeError(f"there is no state '{name}'; {suggest(name, space.states)}")
            return (np.array(space.states) == name).astype(float)
        case Listed(file=file):
            numbers = read_dense(file, space.size)
            if numbers.shape != space.shape and max(numbers.shape, default=1) != space.size:
                raise CatpipeError(f"{file.path}: holds {sized(numbers.shape)} numbers; give {sized(space.shape)}")
            return numbers.flatten()
        case tuple():
            _check_length(shape, space)
            return np.array(shape, dtype=float)
    return np.broadcast_to(finite(shape, **space.points()), space.shape).flatten()


def stack(shapes: Any, space: Space) -> Array:
    """Shapes as the rows of a matrix."""
    return np.array([values(shape, space) for shape in shapes]).reshape(-1, space.size)


@functools.lru_cache(maxsize=4096)
def norm(shape: Shape, space: Space) -> float:
    with np.errstate(over="ignore"):
        size = float(space.norm(values(shape, space)))
    if not size < 1e100:
        raise CatpipeError("has a norm above 1e100; choose larger units")
    return size


def finite(text: str, **variables: Array) -> Array:
    """Evaluate a formula, and say where it is not finite."""
    result = expressions.evaluate(text, **variables)
    if not np.isfinite(result).all():
        first = np.argmin(np.isfinite(result))
        place = {k: np.broadcast_to(variables[k], result.shape).flat[first] for k in expressions.names(text)}
        where = ", ".join(f"{name} = {value:g}" for name, value in sorted(place.items()))
        raise CatpipeError(f"{text!r} is not finite at {where}; change the expression or the range")
    return result


def _check_length(items: tuple[Any, ...], space: Space) -> None:
    if len(items) != space.size:
        raise CatpipeError(f"has {len(items)} values; give one for each of the {space.size} states")


def _check_coordinates(position: tuple[float, ...], space: Space) -> None:
    if len(position) != len(space.axes):
        raise CatpipeError(f"give one coordinate for each of {', '.join(space.axes)}")
    if space.grounded and position[-1] < 0:
        raise CatpipeError(f"z = {position[-1]:g} is under the ground; give the height above it, in metres")


def point_mass(position: tuple[float, ...], space: Space, points: int = 2) -> Array:
    """A unit mass, shared among so many `points` along each axis."""
    if not space.lines:
        raise CatpipeError("a point needs a grid; give a list, a file or {state: NAME}, or with nodes a narrow formula")
    _check_coordinates(position, space)
    mass = np.ones(1) / space.volume
    for line, where in zip(space.lines, position, strict=True):
        if not (line.periodic or line.low <= where <= line.high):
            raise CatpipeError(f"{line.name} = {where:g} is off the grid; keep to [{line.low:g}, {line.high:g}]")
        mass = np.outer(mass, line.interpolation(np.array([where]), points)).ravel()
    return mass


def mass_and_centre(shape: Shape, space: Space) -> tuple[float, Array]:
    """∫ h, and the centre of |h|."""
    if isinstance(shape, Point):
        wrapped = [line.wrapped(np.array(where)) for line, where in zip(space.lines, shape.at, strict=False)]
        return shape.strength, np.array(wrapped or shape.at)
    density = values(shape, space).reshape(space.shape)
    weights = np.abs(density) / (np.abs(density).sum() or np.nan)
    centre = [_centre(weights, x, line) for x, line in zip(space.points().values(), space.lines, strict=True)]
    return float(density.sum() * space.volume), np.array(centre)


def _centre(weights: Array, places: Array, line: Line) -> Array:
    """A ring is cut open opposite the side on which the weights lie, if they have one."""
    if line.periodic:
        pull = (weights * np.exp(2j * np.pi * places / line.length)).sum()
        if abs(pull) > _EVEN:
            places = line.nearest(places, np.angle(pull) / (2 * np.pi) * line.length)
    return line.wrapped((weights * places).sum())


def check_apart(sensors: Mapping[str, Shape], sources: Iterable[Shape]) -> None:
    """In an unbounded plane or space, u is infinite at a point source."""
    places = {source.at for source in sources if isinstance(source, Point) and len(source.at) > 1}
    for name, sensor in sensors.items():
        if type(sensor) is Point and sensor.at in places:
            raise CatpipeError(f"sensors.{name}: lies on a source, where u is infinite; move it by the source's radius")


def background_at(background: Background, space: Space, times: Array, cells: Array | None = None) -> Array:
    """η at each time (rows) and state (columns), or at the flat indices `cells` alone."""
    if isinstance(background, tuple):
        _check_length(background, space)
        chosen = background if cells is None else [background[cell] for cell in cells]
        return np.stack([np.broadcast_to(finite(text, t=times), times.shape) for text in chosen], axis=1)
    points, shape = space.points(), space.shape
    if cells is not None:
        points = {axis: np.broadcast_to(own, shape).flat[cells] for axis, own in points.items()}
        shape = cells.shape
    result = finite(background, t=times.reshape(-1, *[1] * len(shape)), **points)
    return np.broadcast_to(result, (len(times), *shape)).reshape(len(times), -1)


@functools.lru_cache(maxsize=4096)
def lipschitz(background: Background, space: Space, horizon: float) -> float:
    """The steepest secant of η over even times: a lower bound on its Lipschitz constant."""
    times = np.linspace(0, horizon, min(max(4_000_000 // space.size, 5), 513))
    with np.errstate(over="ignore"):
        return float(space.norm(np.diff(background_at(background, space, times), axis=0)).max() / times[1])
