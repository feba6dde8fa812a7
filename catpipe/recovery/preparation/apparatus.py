"""A model file: the operator, what each sensor reads, and where sources may sit."""

import functools
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    ModelWrapValidatorHandler,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from catpipe.errors import CatpipeError, CatpipeWarning
from catpipe.io.table_reader.layout import TimeUnit
from catpipe.io.yaml import read_yaml
from catpipe.model.cautions import Caution, of_system
from catpipe.model.description import Heat, Model, Scalar, System
from catpipe.model.places import Origin, in_metres
from catpipe.model.shapes import Point, Sensor, Shape, Shapes, State, check_apart, ends_of
from catpipe.model.wind import IN_A_PPM, Puffs
from catpipe.schema import parameters
from catpipe.schema.arrays import Array
from catpipe.schema.validation import Context, File, InvalidError, Label, Range, Section, context_of, validate

_SOURCES = [key for key in Model.model_fields if key not in System.model_fields]
# An area's width, in extents of the sensors' layout. The search looks at a few hundred places, evenly spread.
_WIDE, _ABSURD = 20, 100  # beyond the first few of them lie near the sensors, and beyond the second none
_NEAR_AMBIENT = 2  # the factor within which a baseline is that of clean air
_WAYS = ("shapes", "candidates", "locate")  # to say where sources may sit
LOCATED = "source"  # the one component of a located event


class Area(Section):
    """For each axis, a low and a high end, or one value if the coordinate is known."""

    x: Range | None = None
    y: Range | None = None
    z: Range | None = None

    @field_validator("x", "y", "z")
    @classmethod
    def _within_the_space(cls, ends: tuple[float, float] | None, info: ValidationInfo) -> tuple[float, float] | None:
        space = context_of(info).space
        if not (ends and space and space.axes):
            return ends
        if info.field_name not in space.axes:
            raise ValueError(f"the model has no such axis; keep to {', '.join(space.axes)}")
        if space.grounded and info.field_name == "z" and ends[0] < 0:
            raise ValueError("reaches under the ground; give heights of 0 or more")
        for line in (line for line in space.lines if line.name == info.field_name):
            if line.periodic and ends[1] - ends[0] > line.length and not np.isclose(np.ptp(ends), line.length, atol=0):
                raise ValueError(f"goes more than once round the periodic axis; keep to a width of {line.length:g}")
            if not (line.periodic or line.low <= ends[0] <= ends[1] <= line.high):
                raise ValueError(f"reaches outside the grid; keep to [{line.low:g}, {line.high:g}]")
        return ends


def _area(raw: Any) -> Any:
    if not isinstance(raw, bool | Mapping | Area | None):
        raise ValueError("give true for the whole grid, or a range for each axis, such as {x: [0, 4], y: [0, 2]}")
    return {} if raw is True else None if raw is False else raw


class Unknowns(Section):
    """The parameters to fit, and the model file as it was written, so that it can be read again with other values."""

    ranges: dict[str, tuple[float, float]]
    written: dict[str, Any]
    folder: Path = Field(exclude=True)


class Apparatus(Section):
    """The content of a model file. Where it has fitted parameters, these stand at the middles of their ranges."""

    parameters: Unknowns | None = None
    """Names for numbers. One that is given as `{fit: [LOW, HIGH]}` is estimated within that range."""
    time_unit: TimeUnit | None = None
    """The unit of time of the model's numbers, where the readings are dated: `s`, `min`, `h` or `d`."""
    model: System
    """The `operator`, with its `grid` or its `unbounded` axes."""
    sensors: Annotated[dict[Label, Sensor], Field(min_length=1, max_length=1000)] | None = None
    """What each column reads, keyed by its name or number, or `{file: …}`. If left out, the columns are the states."""
    shapes: Shapes | None = None
    """Where sources may sit, by name. If left out for a matrix, in any state."""
    locate: Annotated[Area | None, BeforeValidator(_area)] = None
    """In place of `shapes`: each event is a point within `{x: [LOW, HIGH], …}`. `true` is the whole grid."""
    candidates: Shapes | None = None
    """In place of `shapes`: each event is at one of these named points. They may come from `{file: …}`."""
    origin: Origin | None = None
    """`{lat: …, lon: …}` of the place x = y = 0, where some places are in degrees and some in metres."""
    _columns: dict[str, str] = PrivateAttr({})

    def columns_of(self, key: str) -> str:
        """Words on those that gave the sensors or the candidates, if a table did."""
        return self._columns.get(key, "")

    @property
    def by_shape(self) -> bool:
        """Whether an event has a coefficient for each of `sources`. Under a scalar it may have one for each sensor."""
        return bool(self.shapes or self.parameters) or not isinstance(self.model.operator, Scalar)

    @property
    def sources(self) -> dict[str, Shape]:
        return self.shapes or self.candidates or {name: State(state=name) for name in self.model.space.states}

    @property
    def components(self) -> tuple[str, ...]:
        return (LOCATED,) if self.locate or self.candidates else tuple(self.sources)

    @property
    def outdoors(self) -> bool:
        return isinstance(self.model.operator, Puffs)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """Of the fitted parameters."""
        return self.parameters.ranges if self.parameters else {}

    @property
    def in_kilograms(self) -> bool:
        """Whether strengths are in kg/h and amounts in kg, whatever the unit of time."""
        return isinstance(self.model.operator, Puffs) and bool(self.model.operator.gas)

    def doubt_of_the_unit(self, baseline: float) -> str:
        """A warning, if a gas has this baseline in another unit than the model's."""
        operator, key = self.model.operator, "model.operator.unit"
        if not (isinstance(operator, Puffs) and operator.substance and operator.substance.ambient):
            return ""
        for unit, size in IN_A_PPM.items():
            share = baseline / (size * operator.substance.ambient)
            if unit != operator.unit and 1 / _NEAR_AMBIENT < share < _NEAR_AMBIENT:
                return f"the baseline of {baseline:.4g} is that of clean air in {unit}: give that as {key}"
        return ""

    @property
    def area(self) -> Array | None:
        """Where located sources may be, as `[axis, end]`."""
        if not self.locate:
            return None
        whole = {line.name: (line.low, line.high) for line in self.model.space.lines}
        return np.array([getattr(self.locate, axis) or whole[axis] for axis in self.model.space.axes])

    @property
    def spots(self) -> Array:
        """The places of the sources that are points, or the area's two corners: `[place, axis]`."""
        if (area := self.area) is not None:
            return area.T
        places = [own.at for own in self.sources.values() if isinstance(own, Point)]
        return np.reshape(places, (-1, len(self.model.space.axes)))

    @property
    def extent(self) -> Array | None:
        """The box `[axis, end]` that holds the events' places, if they have any."""
        if not (self.locate or self.candidates):
            return None
        return np.column_stack([self.spots.min(axis=0), self.spots.max(axis=0)])

    @property
    def is_open(self) -> bool:
        """Whether it leaves places or parameters open, or has no walls, so that no one solve on a grid serves a fit."""
        return bool(self.locate or self.parameters or self.model.unbounded)

    def cautions(self, located: Mapping[str, Shape] | None = None) -> list[Caution]:
        """About its walls, its grid and its area, also for these `located` sources."""
        sources = {f"shapes.{name}": shape for name, shape in (self.shapes or {}).items()}
        found = of_system(self.model, sources | dict(located or {}), self.sensors or {})
        if (width := self._width) > _WIDE:
            fault = f"locate reaches {width:.0f} times as far as the sensors lie apart, so a source may be missed"
            found.append(Caution(fault, lambda: "narrow it"))
        return found

    @property
    def _width(self) -> float:
        """Of the area, beside the sensors."""
        points = [sensor for sensor in (self.sensors or {}).values() if isinstance(sensor, Point)]
        places = [end for sensor in points for end in ends_of(sensor)]
        if (area := self.area) is None or not places or len(points) < len(self.sensors or ()):
            return 0.0
        return relative_width(area, self.model.space.nearest(np.array(places), area.mean(axis=1)))

    def at(self, values: Mapping[str, float]) -> "Apparatus":
        """With these values for the fitted parameters."""
        if not self.parameters:
            return self
        written = dict(self.parameters.written)
        known, problems = parameters.resolve(written.pop("parameters") | dict(values))
        if problems:
            raise InvalidError(problems)
        return validate(Apparatus, written, "", Context(known, self.parameters.folder, planning=True))

    def moved(self, sensors: Iterable[Shape], values: Mapping[str, float]) -> tuple["Apparatus", tuple]:
        """As `at`, and with some of its sensors, whose places may be among the parameters."""
        there = self.at(values)
        by_shape = dict(zip(map(id, (self.sensors or {}).values()), (there.sensors or {}).values(), strict=True))
        return there, tuple(by_shape.get(id(shape), shape) for shape in sensors)

    @model_validator(mode="wrap")
    @classmethod
    def _in_metres(cls, raw: Any, check: ModelWrapValidatorHandler[Self], info: ValidationInfo) -> Self:
        if not isinstance(raw, Mapping):
            return check(raw)
        match raw.get("model"):
            case {"operator": {"kind": "puffs"} | Puffs()} | System(operator=Puffs()):
                outdoors = True
            case _:
                outdoors = False
        plain, columns = in_metres(raw, context_of(info), outdoors)
        apparatus = check(plain)
        apparatus._columns = columns
        return apparatus

    @model_validator(mode="after")
    def _has_sources(self) -> Self:
        heat, given = isinstance(self.model.operator, Heat), [key for key in _WAYS if getattr(self, key)]
        if len(given) > 1:
            raise ValueError(f"give {given[0]} or {given[1]}, and not both")
        if self.outdoors and not (self.candidates or self.locate):
            raise ValueError(
                "candidates: is missing; name what may leak, such as {tank: {at: [0, 0, 2]}}, or give locate"
            )
        if (self.locate or self.candidates) and not (heat or self.outdoors):
            raise ValueError(
                f"{given[0]}: only a heat operator has places; remove it, or name the sources under shapes"
            )
        firsts: dict[Shape, str] = {}
        for name, candidate in (self.candidates or {}).items():
            if firsts.setdefault(candidate, name) != name:
                raise ValueError(f"candidates.{name}: is at the place of {firsts[candidate]}; move it, or keep one")
            if not isinstance(candidate, Point) or candidate.strength != 1:
                raise ValueError(f"candidates.{name}: must be a place alone, such as {{at: [0, 1]}}; or use shapes")
        if not given and (heat or (self.model.grid and self.by_shape)):
            raise ValueError(
                "shapes: is missing; say where sources may sit, such as {heater: {at: [0]}}, or give locate"
            )
        if self.locate and any(not getattr(self.locate, axis) for axis in self.model.unbounded):
            ranges = ", ".join(f"{axis}: [0, 10]" for axis in self.model.unbounded)
            raise ValueError(f"locate: an unbounded medium needs a range for each axis, such as {{{ranges}}}")
        if self.model.unbounded and not self.outdoors:
            check_apart(self.sensors or {}, self.sources.values())
        return self

    @model_validator(mode="after")
    def _has_sensors(self, info: ValidationInfo) -> Self:
        if context_of(info).planning:
            return self
        if self.model.unbounded and not self.sensors:
            raise ValueError("sensors: is missing; say where each column was read, such as {north: {at: [0, 1]}}")
        if self.sensors and (area := self.area) is not None:
            if not self.model.wind:  # a wind that turns shows a source from many sides
                check_enough_sensors(list(self.sensors.values()), area)
            if self.model.unbounded:
                check_width("locate", self._width, "the sensors")
        return self


def relative_width(box: Array, places: Array) -> float:
    """The typical side of `box[axis, end]`, or its distance from the places if that is more, over their extent."""
    sides, extent = np.ptp(box, axis=1), np.linalg.norm(np.ptp(places, axis=0))
    side = np.exp(np.log(sides[sides > 0]).mean()) if sides.any() else 0.0
    distance = np.linalg.norm(places - np.clip(places, *box.T), axis=1).min()
    return float(max(side, distance) / extent) if extent else 0.0


def check_width(key: str, width: float, others: str) -> None:
    """Of a box in which a search is to be made, by `relative_width`."""
    if width > _ABSURD:
        raise CatpipeError(
            f"{key}: reaches {width:.3g} times as far as {others} lie apart, which is too far to search; "
            f"keep it near {others}, and check that both are in one unit"
        )


def check_enough_sensors(sensors: list[Shape], area: Array) -> None:
    """A sensor shows little more than its distance from a source, and d + 1 distances fix a point in d dimensions."""
    count, sought = len(set(sensors)), int((area[:, 0] < area[:, 1]).sum())
    if count <= sought:
        raise CatpipeError(
            f"locate: {count} sensor(s) are too few to fix {sought} coordinate(s); give at least {sought + 1} "
            "sensors at different places, or name the sources' places under shapes"
        )


def described(raw: Mapping[str, Any], key: str, context: Context) -> Apparatus:
    """Read the keys of a model file, which stand at `key`. Its parameters add to those of `context`."""
    prefix = f"{key}." if key else ""
    written = {name: value for name, value in raw.items() if name != "parameters"}
    declared = raw.get("parameters", {})
    ranges, problems = parameters.fitted(declared, context.parameters)
    if isinstance(declared, Mapping):
        declared = dict(context.parameters) | dict(declared)
        middles = {name: parameters.middle(*ends) for name, ends in ranges.items()}
        values, more = parameters.resolve(declared | middles)
    else:
        values, more = parameters.resolve(declared)
    problems = [prefix + problem for problem in problems + more]
    try:
        apparatus: Apparatus = validate(Apparatus, written, key, replace(context, parameters=values))
    except InvalidError as error:
        problems += error.problems
        if ranges and not more:
            tried = ", ".join(f"{name} = {value:g}" for name, value in middles.items())
            problems.append(f"{prefix}parameters: the model was read in the middle of their ranges, with {tried}")
    if problems:
        raise InvalidError(problems)
    if not ranges:
        return apparatus
    if apparatus.outdoors:
        mend = "puffs fit the vane and their own width unasked, and nothing else; give a number"
        raise InvalidError([f"{prefix}parameters.{name}: {mend}" for name in ranges])
    used = _used(written, declared)
    if unused := [name for name in ranges if name not in used]:
        raise InvalidError([f"{prefix}parameters.{name}: is fitted, but the model does not use it" for name in unused])
    written["parameters"] = {name: value for name, value in declared.items() if name in used}
    unknowns = Unknowns(ranges=ranges, written=written, folder=context.folder)
    apparatus = apparatus.model_copy(update={"parameters": unknowns})
    for name, ends in ranges.items():
        for end in ends:
            try:
                apparatus.at(middles | {name: end})
            except InvalidError as error:
                problem = f"{prefix}parameters.{name}.fit: cannot reach {end:g}, so narrow the range. There, "
                raise InvalidError([problem + error.problems[0]]) from None
    return apparatus


def _used(written: Any, declared: Mapping[str, Any]) -> set[str]:
    """The parameters that the values in `written` name, directly or through others."""
    if isinstance(written, Mapping | list | tuple):
        parts = written.values() if isinstance(written, Mapping) else written
        return set().union(*(_used(part, declared) for part in parts))
    names = set(re.findall(r"\w+", written)) & set(declared) if isinstance(written, str) else set()
    rest = {name: value for name, value in declared.items() if name not in names}
    return names.union(*(_used(declared[name], rest) for name in names))


def read_apparatus(model: File | Apparatus) -> Apparatus:
    if isinstance(model, Apparatus):
        return model
    if _from_file(model)[1].is_stale():
        _from_file.cache_clear()
    return _from_file(model)[0]


@functools.lru_cache(maxsize=64)
def _from_file(file: File) -> tuple[Apparatus, Context]:
    """The context knows the tables that the file names."""
    raw = read_yaml(file.path)
    file.confirm()
    raw = dict(raw) if isinstance(raw, dict) else {}
    if isinstance(model := raw.get("model"), dict) and (unused := [key for key in _SOURCES if key in model]):
        message = f"{file.path}: model.{', model.'.join(unused)} only serve a simulation, and are not used"
        warnings.warn(message, CatpipeWarning, stacklevel=2)
        raw["model"] = {key: value for key, value in model.items() if key not in unused}
    context = Context(folder=file.path.parent)
    try:
        return described(raw, "", context), context
    except InvalidError as error:
        raise InvalidError([f"{file.path}: {problem}" for problem in error.problems]) from None
