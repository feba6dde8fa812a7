"""A solution that is small, and can be evaluated and integrated at any time."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import numpy.typing as npt

from catpipe.errors import CatpipeError
from catpipe.model.mesh import Mesh
from catpipe.model.space import Line, Space
from catpipe.schema.arrays import Array, Table, Variable
from catpipe.simulation.piecewise import Piecewise

if TYPE_CHECKING:
    import xarray as xr


class Entries(NamedTuple):
    """The non-zero entries of A or, with a mass matrix, of K."""

    row: Array
    column: Array
    value: Array

    def adjoint(self, g: Array) -> Array:
        """A* g, times the mass matrix if there is one."""
        return np.bincount(self.column, self.value * g[self.row], minlength=len(g))


@dataclass(frozen=True)
class Solution:
    """u(t) = path(t) · basis. The solver estimates the largest ‖u' - Au - F‖ as `error` times `scale`."""

    space: Space
    operator: Entries
    basis: Array
    path: Piecewise
    error: float
    scale: float
    diffusivity: str = "0"
    """The model's formula, beside which sensors are checked."""

    @property
    def horizon(self) -> float:
        return float(self.path.edges[-1])

    def at(self, time: npt.ArrayLike) -> "xr.DataArray":
        """u at one time, or at several along the dimension `time`."""
        times = self._within(time)
        state = self._labelled(self.path.at(times.ravel()), "state u").assign_coords(time=times.ravel())
        return state if times.ndim else state[0]

    def integral(self, start: float, stop: float) -> "xr.DataArray":
        """∫ u dt from `start` to `stop`."""
        ends = self.path.antiderivative().at(self._within([start, stop]))
        return self._labelled(np.diff(ends, axis=0), "integral of u over time")[0]

    def _within(self, time: npt.ArrayLike) -> Array:
        times = np.asarray(time, dtype=float)
        if not ((times >= 0) & (times <= self.horizon * (1 + 1e-12))).all():
            raise CatpipeError(f"the solution is known for times from 0 to {self.horizon:g}; raise model.horizon")
        return times

    def _labelled(self, weights: Array, long_name: str) -> "xr.DataArray":
        values = (weights @ self.basis).reshape(len(weights), *self.space.shape)
        variable = Variable(("time", *self.space.dims), values, long_name)
        return Table("state", {"u": variable}, self.space.coords()).to_xarray()["u"]

    def to_table(self, parameters: str) -> Table:
        basis = self.basis.reshape(-1, *self.space.shape)
        variables = {
            "basis": Variable(("vector", *self.space.dims), basis, "orthonormal vectors that span u"),
            "series": Variable(("panel", "order", "vector"), self.path.coefficients, "Chebyshev series in time"),
            "edge_time": Variable(("edge",), self.path.edges, "times between panels"),
            "error": Variable((), self.error, "estimate of the largest relative defect"),
            "scale": Variable((), self.scale, "size of the sources, to which the defect is relative"),
        } | {
            f"operator_{name}": Variable(("entry",), values, f"{name} of each non-zero entry of A")
            for name, values in self.operator._asdict().items()
        }
        variables |= self.space.mesh.variables()
        grid = [(line.name, line.low, line.high, line.cells) for line in self.space.lines]
        attrs = {"parameters": parameters, "grid": json.dumps(grid)}
        return Table("solution", variables, self.space.coords(), attrs)

    @classmethod
    def from_table(cls, table: Table) -> "Solution":
        lines = tuple(Line(*line) for line in json.loads(table.attrs["grid"]))
        operator = json.loads(table.attrs["parameters"]).get("model", {}).get("operator", {})
        if lines:
            space = Space(lines).joined(_rings(operator.get("boundary")))
        else:
            space = Space(states=tuple(table["state"]), mesh=Mesh.from_table(table))
        return cls(
            space,
            Entries(*(table[f"operator_{name}"] for name in Entries._fields)),
            table["basis"].reshape(-1, space.size),
            Piecewise(table["edge_time"], table["series"]),
            float(table["error"]),
            float(table["scale"]),
            operator.get("diffusivity", "0"),
        )


def _rings(boundary: Any) -> list[str]:
    """The periodic axes, which a stored solution has in its model alone."""
    by_side = boundary if isinstance(boundary, dict) else dict.fromkeys("xyz", [boundary] * 2)
    return [axis for axis, sides in by_side.items() if sides == ["periodic"] * 2]
