"""Where a state lives: the cells of a grid, named compartments, or a medium without walls."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from catpipe.model.mesh import Mesh
from catpipe.schema.arrays import Array, Variable

# Column j has the powers' coefficients in the polynomial that is 1 at j, and 0 at the other whole numbers below n.
_LAGRANGE = {n: np.linalg.inv(np.vander(np.arange(float(n)), increasing=True)) for n in range(1, 5)}
_ROUNDING = 1e-9  # of a ring's length, by which two ends that were written a turn apart may fall short of it


@dataclass(frozen=True)
class Line:
    """Equal cells along one axis. A `periodic` one is a ring, on which places a whole `length` apart are the same."""

    name: str
    low: float
    high: float
    cells: int
    periodic: bool = False

    @property
    def length(self) -> float:
        return self.high - self.low

    @property
    def width(self) -> float:
        return self.length / self.cells

    @property
    def centres(self) -> Array:
        return self.low + (np.arange(self.cells) + 0.5) * self.width

    @property
    def faces(self) -> Array:
        return np.linspace(self.low, self.high, self.cells + 1)

    def nearest(self, places: Array, to: Array | float) -> Array:
        """The places, each moved by whole turns of a ring to where it is nearest `to`."""
        return places - np.round((places - to) / self.length) * (self.length if self.periodic else 0)

    def wrapped(self, places: Array) -> Array:
        """The same places, between the ends of a ring."""
        return self.low + (places - self.low) % self.length if self.periodic else places

    def interpolation(self, places: Array, points: int = 2) -> Array:
        """Lagrange's weights `[place, cell]` on the nearest cells: 2 `points` give a line, and 4 a cubic."""
        points = min(points, self.cells)
        index = (self.wrapped(places) - self.low) / self.width - 0.5
        first = np.floor(index).astype(int) - (points - 1) // 2
        if not self.periodic:
            first = np.minimum(np.maximum(first, 0), self.cells - points)
        weights, powers = np.zeros((len(places), self.cells)), np.arange(points)
        own = (index - first)[:, None] ** powers @ _LAGRANGE[points]
        weights[np.arange(len(places))[:, None], (first[:, None] + powers) % self.cells] = own
        return weights


@dataclass(frozen=True)
class Space:
    """States are flat vectors in C order, with the product ⟨u, g⟩ = volume · Σ u g, or that of the mesh."""

    lines: tuple[Line, ...] = ()
    states: tuple[str, ...] = ()
    unbounded: tuple[str, ...] = ()
    """The axes of a medium without walls. It has no cells, so nothing on it is a vector."""
    windy: bool = False
    """Whether that medium has a measured wind."""
    grounded: bool = False
    """Whether it ends at the ground, z = 0."""
    mesh: Mesh = field(default_factory=Mesh)

    @property
    def axes(self) -> tuple[str, ...]:
        return self.unbounded or tuple(line.name for line in self.lines)

    @property
    def dims(self) -> tuple[str, ...]:
        return self.axes or ("state",)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(line.cells for line in self.lines) or (len(self.states),)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def volume(self) -> float:
        return math.prod(line.width for line in self.lines)

    def points(self, **moved: Array) -> dict[str, Array]:
        """The cell centres as arrays that broadcast, with other positions along the axes in `moved`; or the nodes."""
        if self.mesh.nodes:
            return dict(self.mesh.nodes)
        along = [moved.get(line.name, line.centres) for line in self.lines]
        return dict(zip(self.axes, np.ix_(*along), strict=True))

    def joined(self, rings: Collection[str]) -> "Space":
        """With the two ends of each of these axes joined."""
        return replace(self, lines=tuple(replace(line, periodic=line.name in rings) for line in self.lines))

    def nearest(self, places: Array, to: Array) -> Array:
        """`Line.nearest` for places `[..., axis]`, broadcast against `to`."""
        places, to = np.broadcast_arrays(places, to)
        if not (places.size and any(line.periodic for line in self.lines)):
            return places
        return np.stack([line.nearest(places[..., i], to[..., i]) for i, line in enumerate(self.lines)], axis=-1)

    def distance(self, places: Array, to: Array) -> Array:
        """The shorter way round any ring."""
        return np.linalg.norm(self.nearest(places, to) - to, axis=-1)

    def rings(self, box: Array) -> Array:
        """Whether `box[axis, end]` goes all the way round a ring, and so has no ends along that axis."""
        turns = [line.length * (1 - _ROUNDING) if line.periodic else np.inf for line in self.lines]
        return np.ptp(box, axis=1) >= (turns if turns and len(box) else np.inf)

    def coords(self) -> dict[str, Variable]:
        if self.unbounded:
            return {}
        if not self.lines:
            nodes = {axis: Variable(("state",), own, f"{axis} of the node") for axis, own in self.mesh.nodes.items()}
            return {"state": Variable(("state",), list(self.states), "state")} | nodes
        return {a.name: Variable((a.name,), a.centres, f"cell centre in {a.name}") for a in self.lines}

    def norm(self, values: Array) -> Array:
        return np.sqrt(self.volume) * np.sqrt(np.abs((values * self.mesh.weighted(values)).sum(axis=-1)))
