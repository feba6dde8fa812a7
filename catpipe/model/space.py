"""Where a state lives: the cells of a grid, or named compartments."""

import math
from dataclasses import dataclass

import numpy as np

from catpipe.schema.arrays import Array, Variable


@dataclass(frozen=True)
class Line:
    """Equal cells along one axis."""

    name: str
    low: float
    high: float
    cells: int

    @property
    def width(self) -> float:
        return (self.high - self.low) / self.cells

    @property
    def centres(self) -> Array:
        return self.low + (np.arange(self.cells) + 0.5) * self.width

    @property
    def faces(self) -> Array:
        return np.linspace(self.low, self.high, self.cells + 1)


@dataclass(frozen=True)
class Space:
    """States are flat vectors in C order, with the product ⟨u, g⟩ = volume · Σ u g."""

    lines: tuple[Line, ...] = ()
    states: tuple[str, ...] = ()

    @property
    def axes(self) -> tuple[str, ...]:
        return tuple(line.name for line in self.lines)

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
        """The cell centres as arrays that broadcast, with other positions along the axes in `moved`."""
        along = [moved.get(line.name, line.centres) for line in self.lines]
        return dict(zip(self.axes, np.ix_(*along), strict=True))

    def coords(self) -> dict[str, Variable]:
        if not self.lines:
            return {"state": Variable(("state",), list(self.states), "state")}
        return {a.name: Variable((a.name,), a.centres, f"cell centre in {a.name}") for a in self.lines}

    def norm(self, values: Array) -> Array:
        return np.sqrt(self.volume) * np.linalg.norm(values, axis=-1)
