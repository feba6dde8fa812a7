"""What to tell a user whose model is valid, but will not give what was meant."""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from catpipe.model import detail, resolution
from catpipe.model.description import Heat, Model, Robin, System
from catpipe.model.shapes import Point, Shape
from catpipe.model.space import Space
from catpipe.schema import expressions

_CALM = 1e-9  # of the quickest wind; what is left of sin(pi*x) at 1 is rounding
_ON_THE_WALL = 1e-6  # of a cell
_MOMENTS = (0.13, 0.5, 0.91)  # of the horizon, at which a background that moves is looked at


@dataclass(frozen=True)
class Caution:
    """The `mend` may try finer grids, so it is worked out only for a caution that is shown."""

    fault: str
    mend: Callable[[], str] = field(compare=False)

    def __str__(self) -> str:
        return f"{self.fault}; {self.mend()}"

    @property
    def line(self) -> str:
        """For a verdict, whose lines are parted by semicolons."""
        return f"{self.fault}: {self.mend()}"


def of_model(model: Model, sensors: Mapping[str, Shape]) -> list[Caution]:
    """For a simulation, and the sensors that read it."""
    contents = {f"model.catalysts.{i}.content": catalyst.content for i, catalyst in enumerate(model.catalysts)}
    found = of_system(model, {"model.initial": model.initial} | contents, sensors)
    space = model.space
    if space.lines and isinstance(model.background, str):
        faults = functools.partial(_narrow_background, model.background, model.horizon)
        found += _too_narrow(f"model.background {model.background!r}", faults, space, "make it wider")
    return found


def of_system(system: System, sources: Mapping[str, Shape], sensors: Mapping[str, Shape]) -> list[Caution]:
    """`sources` are by their keys in the user's file, and `sensors` by name. Equal sources are spoken of once."""
    space, heat = system.space, system.operator if isinstance(system.operator, Heat) else None
    if not space.lines:
        return []
    found = [*inflows(system), *_of_coefficients(heat, space)] if heat else []
    diffusivity = heat.diffusivity if heat else "0"
    firsts: dict[Shape, str] = {}
    for key, shape in sources.items():
        firsts.setdefault(shape, key)
    for shape, key in firsts.items():
        found += _of_shape(key, shape, diffusivity, space)
        if heat and isinstance(shape, Point):
            found += _on_a_cold_wall(key, shape, heat, space)
    return found + of_sensors(sensors, diffusivity, space)


def of_sensors(sensors: Mapping[str, Shape], diffusivity: str, space: Space) -> list[Caution]:
    return [own for name, shape in sensors.items() for own in _of_shape(f"sensors.{name}", shape, diffusivity, space)]


def inflows(system: System) -> tuple[Caution, ...]:
    """The walls through which the wind brings in more than diffusion takes out."""
    return tuple(_inflows(system.operator, system.space)) if isinstance(system.operator, Heat) else ()


def _inflows(heat: Heat, space: Space) -> Iterator[Caution]:
    for line, velocity in zip(space.lines, heat.velocity, strict=False):
        for side, end, inward in zip(heat.sides(line.name), (0, -1), (1, -1), strict=True):
            if velocity == "0" or not (side == "neumann" or isinstance(side, Robin)):
                continue
            wall = space.points(**{line.name: line.faces[[end]]})
            gain = inward * expressions.evaluate(velocity, **wall)
            if isinstance(side, Robin):
                gain = gain - side.robin * expressions.evaluate(heat.diffusivity, **wall)
            if gain.max() > _CALM * np.abs(expressions.evaluate(velocity, **space.points())).max():
                yield Caution(
                    f"the wind blows in through the {'neumann' if side == 'neumann' else 'robin'} wall at {line.name} "
                    f"= {line.faces[end]:g}, and brings in more of whatever is beside it",
                    lambda: "make that wall closed in model.operator.boundary, or dirichlet for a clean inflow",
                )


def _on_a_cold_wall(key: str, point: Point, heat: Heat, space: Space) -> list[Caution]:
    return [
        Caution(
            f"{key} sits on the dirichlet wall at {line.name} = {wall:g}, which takes up all that it gives",
            lambda: "for a flux through that wall, make it closed in model.operator.boundary",
        )
        for line, where in zip(space.lines, point.at, strict=True)
        for side, wall in zip(heat.sides(line.name), (line.low, line.high), strict=True)
        if side == "dirichlet" and abs(where - wall) <= _ON_THE_WALL * line.width
    ]


def _of_coefficients(heat: Heat, space: Space) -> list[Caution]:
    found = []
    for axis, velocity in enumerate(heat.velocity):
        if (number := resolution.peclet(heat.diffusivity, velocity, axis, space)) > resolution.WIGGLY:
            fault = (
                f"model.grid.{space.axes[axis]} is too coarse for the advection, so the solution may wiggle "
                f"(cell Péclet number {min(number, 1e6):.3g}, above 2)"
            )
            found.append(Caution(fault, functools.partial(_for_the_wind, heat.diffusivity, velocity, axis, space)))
        faults = functools.partial(detail.blurred, velocity)
        found += _too_narrow(f"model.operator.velocity {velocity!r}", faults, space, "make it wider")
    for name, text in (("diffusivity", heat.diffusivity), ("decay", heat.decay)):
        faults = functools.partial(detail.of_coefficient, text)
        found += _too_narrow(f"model.operator.{name} {text!r}", faults, space, "make it wider, or lay it along an axis")
    faults = functools.partial(detail.of_absorbing_barrier, heat.diffusivity, heat.decay)
    return found + _too_narrow(
        f"the layer that resists and has the decay {heat.decay!r}", faults, space, "make it wider"
    )


def _of_shape(key: str, shape: Shape, diffusivity: str, space: Space) -> list[Caution]:
    if isinstance(shape, str):
        faults = functools.partial(detail.of_shape, shape)
        return _too_narrow(f"{key} {shape!r}", faults, space, "make it wider, or give a point")
    if not (isinstance(shape, Point) and expressions.names(diffusivity)):
        return []
    faults = functools.partial(detail.at_point, diffusivity, shape.at)
    if not faults(space):
        return []
    fault = (
        f"{key}, at {', '.join(f'{own:g}' for own in shape.at)}, is interpolated across a layer of the diffusivity "
        f"{diffusivity!r} on {_cells(space)}"
    )
    return [Caution(fault, functools.partial(_more_cells, faults, space, "move it off the layer's edge"))]


def _narrow_background(text: str, horizon: float, space: Space) -> frozenset[str]:
    """Its factors and terms are judged one by one, so that a short pulse of a narrow shape is not missed."""
    return frozenset().union(*(detail.of_shape(own, space) for own in _profiles(text, horizon)))


@functools.lru_cache(maxsize=1024)
def _profiles(text: str, horizon: float) -> list[str]:
    return [
        expressions.canonical(term, {"t": share * horizon}, "xyz") if "t" in expressions.names(term) else term
        for term in expressions.apart_from(text, "t")
        if expressions.names(term) - {"t"}
        for share in _MOMENTS
    ]


def _too_narrow(what: str, faults: resolution.Faults, space: Space, otherwise: str) -> list[Caution]:
    if not faults(space):
        return []
    fault = f"{what} has detail that is too fine for {_cells(space)}, so part of it is lost or inflated"
    return [Caution(fault, functools.partial(_more_cells, faults, space, otherwise))]


def _cells(space: Space) -> str:
    return f"{' × '.join(map(str, space.shape))} cells"


def _more_cells(faults: resolution.Faults, space: Space, otherwise: str) -> str:
    counts = [f"{cells} cells in {axis}" for axis, cells in resolution.enough(faults, space).items()]
    return f"use {' and '.join(counts)}" if counts else f"no grid is fine enough, so {otherwise}"


def _for_the_wind(diffusivity: str, velocity: str, axis: int, space: Space) -> str:
    cells = resolution.cells_for_the_wind(diffusivity, velocity, axis, space)
    return f"use {cells} cells or more" if cells else "add diffusivity"
