"""The solution in a uniform medium without walls: one closed form for each catalyst, over a level that is uniform."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import numpy.typing as npt

from catpipe.errors import CatpipeError
from catpipe.model.description import Catalyst, Model, Scalar
from catpipe.model.shapes import Point
from catpipe.model.space import Space
from catpipe.schema.arrays import Array, Table, Variable
from catpipe.simulation import windborne
from catpipe.simulation.media.breeze import Breeze
from catpipe.simulation.media.closed_form import Unbounded, Uniform
from catpipe.simulation.media.kernel import combinations
from catpipe.simulation.solution import Solution
from catpipe.simulation.solver import simulate

if TYPE_CHECKING:
    import xarray as xr

KIND = "unbounded solution"
_STEPS = 128  # in an octave of ages; the cubic pieces then err by about 1e-10 of a response
_PLACES_AT_ONCE = 200


@dataclass(frozen=True)
class UnboundedSolution:
    """`level` is what the initial state and the background give everywhere. No point of `catalysts` stops."""

    space: Space
    medium: Uniform | Breeze
    catalysts: tuple[Catalyst, ...]
    level: Solution

    @property
    def horizon(self) -> float:
        return self.level.horizon

    @property
    def sources(self) -> list[Point]:
        return [cast(Point, catalyst.content) for catalyst in self.catalysts]

    def responses(self, sensors: Sequence[Point], times: Array, lag: float = 0.0, steps: int = _STEPS) -> Array:
        """What sensors with this lag read of the catalysts, as `[time, sensor]`. The times ascend."""
        if isinstance(self.medium, Breeze):
            return windborne.readings(self.medium, self.catalysts, sensors, times, lag, self.horizon).T
        total = np.zeros((len(sensors), len(times)))
        for first in range(0, len(sensors), _PLACES_AT_ONCE):
            own = slice(first, first + _PLACES_AT_ONCE)
            for catalyst, source in zip(self.catalysts, self.sources, strict=True):
                kernel = Unbounded(self.medium, sensors[own], [source], None, self.horizon, steps).of_shapes
                total[own] += kernel.faded(catalyst.rate).lagged(lag).at(times - catalyst.time)[0]
        return total.T

    def at(self, time: npt.ArrayLike, **coordinates: npt.ArrayLike) -> "xr.DataArray":
        """u at one time or several, and at one value or several of each axis: `at(2, x=[0, 1, 2], y=0.5)`."""
        if set(coordinates) != set(self.space.axes):
            example = ", ".join(f"{axis}=[0, 1]" for axis in self.space.axes)
            raise CatpipeError(f"an unbounded medium has no cells; say where to take u, such as at(1, {example})")
        given = {"time": time} | {axis: coordinates[axis] for axis in self.space.axes}
        times, *axes = along = [np.asarray(values, float).ravel() for values in given.values()]
        level, (ascending, order) = self.level.at(times).values, np.unique(times, return_inverse=True)
        points = [Point.model_construct(at=tuple(place)) for place in combinations(axes)]
        values = (level + self.responses(points, ascending, steps=_STEPS // 4)[order]).reshape(*map(len, along))
        coords = {name: Variable((name,), own, name) for name, own in zip(given, along, strict=True)}
        state = Table("state", {"u": Variable(tuple(given), values, "state u")}, coords).to_xarray()["u"]
        return state.squeeze([name for name, values in given.items() if not np.ndim(values)])

    def to_table(self, parameters: str) -> Table:
        each, level = ("catalyst",), self.level.to_table(parameters)
        places = np.reshape([source.at for source in self.sources], (-1, len(self.space.axes)))
        variables = {
            "diffusivity": Variable((), self.medium.diffusivity, "diffusivity"),
            "decay": Variable((), self.medium.decay, "decay"),
            "time": Variable(each, np.array([own.time for own in self.catalysts], float), "intake time"),
            "rate": Variable(each, np.array([own.rate for own in self.catalysts], float), "decay rate"),
            "strength": Variable(each, np.array([own.strength for own in self.sources], float), "strength"),
            "place": Variable((*each, "axis"), places, "place of the source"),
        }
        if isinstance(self.medium, Breeze):
            variables |= windborne.stored(self.medium)
        else:
            variables["velocity"] = Variable(("axis",), self.medium.velocity, "velocity")
        coords = {"axis": Variable(("axis",), list(self.space.axes), "axis of the space")}
        return replace(level, kind=KIND, variables={**level.variables, **variables}, coords={**level.coords, **coords})

    @classmethod
    def from_table(cls, table: Table) -> "UnboundedSolution":
        rows = zip(*(table[name].tolist() for name in ("time", "rate", "strength", "place")), strict=True)
        axes = tuple(map(str, table["axis"]))
        medium: Uniform | Breeze
        if "velocity" in table.variables:
            medium = Uniform(float(table["diffusivity"]), table["velocity"], float(table["decay"]))
        else:
            medium = windborne.restored(table, axes)
        windy = isinstance(medium, Breeze)
        return cls(
            Space(unbounded=axes, windy=windy, grounded=isinstance(medium, Breeze) and medium.outdoors),
            medium,
            tuple(_catalyst(time, rate, Point(at=at, strength=strength)) for time, rate, strength, at in rows),
            Solution.from_table(table),
        )


def _catalyst(time: float, rate: float, point: Point) -> Catalyst:
    return Catalyst.model_construct(time=time, rate=rate, content=point)


def _without_a_stop(catalyst: Catalyst) -> list[Catalyst]:
    point = cast(Point, catalyst.content)
    return [
        _catalyst(time, catalyst.rate, point.model_copy(update={"strength": share * point.strength}))
        for time, share in catalyst.switches
    ]


def simulate_unbounded(model: Model) -> UnboundedSolution:
    """An initial state that is a point is a burst at the time 0."""
    medium = windborne.breeze_of(model) if model.wind else Uniform.of(model)
    catalysts = tuple(part for own in model.catalysts for part in _without_a_stop(own))
    uniform: dict[str, Any] = {"unbounded": (), "operator": Scalar(value=-medium.decay), "catalysts": ()}
    if isinstance(model.initial, Point):
        catalysts, uniform["initial"] = (_catalyst(0, np.inf, model.initial), *catalysts), "0"
    return UnboundedSolution(model.space, medium, catalysts, simulate(model.model_copy(update=uniform)))
