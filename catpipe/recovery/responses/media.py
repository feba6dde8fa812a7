"""The medium as a function of the fitted parameters θ, and of the grid's correction α.

A solve on a grid is too slow for each trial of θ. Near a centre θ₀ its kernels are therefore taken as linear:

    k(θ, α) = k(θ₀) + Σ_i (θ_i - θ₀_i) ∂k/∂θ_i + α (k∞(θ₀) - k(θ₀))

k∞ is Richardson's estimate of what cells of no width would give, from the grid and one with half as many cells.
Measured readings ask for α = 1, and those simulated on the same grid for α = 0. So α is fitted between the two.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, cast

import numpy as np

from catpipe.model.description import Heat, Operator
from catpipe.model.shapes import Point, Shape
from catpipe.model.space import Space
from catpipe.recovery.preparation.apparatus import Apparatus
from catpipe.schema.arrays import Array
from catpipe.simulation.media.closed_form import Unbounded, Uniform
from catpipe.simulation.media.gridded import CUBIC, LINEAR, Accuracy, Gridded, is_separable
from catpipe.simulation.media.kernel import Ages, Kernel, Medium

_FINE = Accuracy(tolerance=1e-4, vectors=400, steps=(16, 32, 64, 128, 256, 512))
_ROUGH = Accuracy(tolerance=1e-2, vectors=36, steps=(8,))  # enough to tell which values of θ are worth a closer look
_ROUGH_CELLS, _ROUGH_LINE = 900, 64  # in all, or along each axis if the axes can be solved apart
_FEWEST_HALVED = 8  # cells; half of fewer could not hold a cubic
_SECANT = 1e-3  # in a code
_ABOUT_ZERO, _FROM_ZERO, _LOGARITHMIC = 0.05, 1e-4, 1e-3  # of a range's end: where its scale turns linear


@dataclass(frozen=True)
class Scale:
    """Parameters are fitted as codes, arcsinh(value / unit). That is a logarithm, except near 0 in a range with 0."""

    names: tuple[str, ...]
    ranges: Array
    units: Array

    @classmethod
    def of(cls, ranges: dict[str, tuple[float, float]]) -> "Scale":
        return cls(tuple(ranges), np.reshape([*ranges.values()], (-1, 2)), np.array([*map(_unit, ranges.values())]))

    def encode(self, values: Array) -> Array:
        return np.arcsinh(values / self.units)

    def decode(self, codes: Array) -> Array:
        return np.clip(np.sinh(codes) * self.units, *self.ranges.T)

    @property
    def limits(self) -> Array:
        """The lowest codes, and the highest."""
        return self.encode(self.ranges.T)


def _unit(ends: tuple[float, float]) -> float:
    smaller, larger = sorted(map(abs, ends))
    if ends[0] < 0 < ends[1]:
        return _ABOUT_ZERO * larger
    return _LOGARITHMIC * smaller if smaller else _FROM_ZERO * larger


class Media(Protocol):
    corrects: bool
    """Whether α has an effect."""

    def __call__(self, codes: Array, correction: float) -> Medium: ...


class Family:
    """All the media that a model file allows, as some of its `sensors` see them up to the age `horizon`."""

    def __init__(self, apparatus: Apparatus, sensors: Sequence[Shape], horizon: float) -> None:
        self.apparatus, self.scale, self._horizon = apparatus, Scale.of(apparatus.ranges), horizon
        names = {id(shape): name for name, shape in (apparatus.sensors or {}).items()}
        self._sensors = [(names.get(id(shape)), shape) for shape in sensors]
        space, shapes = apparatus.model.space, [*sensors, *self._sources(apparatus)]
        on_cells = isinstance(apparatus.model.operator, Heat) and not any(isinstance(s, tuple) for s in shapes)
        self._coarsens = on_cells and any(line.cells >= _FEWEST_HALVED for line in space.lines)
        self._separable = is_separable(apparatus.model.operator, space, shapes)
        self.rough: Media = _Direct(self._rough)
        """Quick enough for a search over all θ."""

    def near(self, codes: Array) -> Media:
        """Accurate around these codes."""
        return Tangent(self, codes) if self.apparatus.model.grid else self.rough

    def _rough(self, codes: Array) -> Medium:
        if not self.apparatus.model.grid:
            return self.solve(codes)
        lines = self.apparatus.model.space.lines
        if self._separable:
            cells = [min(line.cells, _ROUGH_LINE) for line in lines]
        else:
            share = min(_ROUGH_CELLS / self.apparatus.model.space.size, 1) ** (1 / len(lines))
            cells = [max(round(line.cells * share), min(line.cells, _FEWEST_HALVED)) for line in lines]
        return Gridded(*self._parts(codes, cells if self._coarsens else None), self._horizon, _ROUGH, CUBIC)

    def solve(self, codes: Array, ages: Ages | None = None, stencil: int = LINEAR) -> Medium:
        """On the model's own grid. With the linear stencil, that is just as a simulation would see it."""
        if self.apparatus.model.unbounded:
            at = self._at(codes)
            sensors, sources = (cast(Sequence[Point], own) for own in (self._read_by(at), self._sources(at)))
            return Unbounded(Uniform.of(at.model), sensors, sources, self.apparatus.area, self._horizon, _FINE.steps[0])
        return _solved(*self._parts(codes), ages or self._horizon, stencil)

    def refined(self, codes: Array, ages: Ages) -> list[tuple[float, Medium]]:
        """The weights and media whose sum is k∞, or none if there is no coarser grid to compare with."""
        if not self._coarsens:
            return []
        fine = [line.cells for line in self.apparatus.model.space.lines]
        coarse = [cells // 2 if cells >= _FEWEST_HALVED else cells for cells in fine]
        ratio = np.mean([own / half for own, half in zip(fine, coarse, strict=True) if own > half])
        excess = 1 / (ratio**2 - 1)
        pairs = (1 + excess, fine), (-excess, coarse)
        return [(weight, _solved(*self._parts(codes, cells), ages, CUBIC)) for weight, cells in pairs]

    def _at(self, codes: Array) -> Apparatus:
        return self.apparatus.at(dict(zip(self.scale.names, self.scale.decode(codes).tolist(), strict=True)))

    def _read_by(self, apparatus: Apparatus) -> tuple[Shape, ...]:
        return tuple(apparatus.sensors[name] if name and apparatus.sensors else shape for name, shape in self._sensors)

    @staticmethod
    def _sources(apparatus: Apparatus) -> tuple[Shape, ...]:
        return () if apparatus.locate else tuple(apparatus.sources.values())

    def _parts(
        self, codes: Array, cells: list[int] | None = None
    ) -> tuple[Operator, Space, tuple[Shape, ...], tuple[Shape, ...]]:
        at = self._at(codes)
        space = at.model.space
        if cells:
            space = Space(tuple(replace(line, cells=count) for line, count in zip(space.lines, cells, strict=True)))
        return at.model.operator, space, self._read_by(at), self._sources(at)


@functools.lru_cache(maxsize=3)  # with a known operator, the records of a file and the trials of a point share these
def _solved(
    operator: Operator, space: Space, sensors: tuple[Shape, ...], sources: tuple[Shape, ...], ages: Any, stencil: int
) -> Medium:
    return Gridded(operator, space, sensors, sources, ages, _FINE, stencil)


class _Direct:
    corrects = False

    def __init__(self, solve: Callable[[Array], Medium]) -> None:
        self._solve = functools.lru_cache(maxsize=16)(lambda codes: solve(np.array(codes)))

    def __call__(self, codes: Array, correction: float) -> Medium:
        return self._solve(tuple(codes))


class Tangent:
    """The linear model of the module's formula, about `centre`."""

    def __init__(self, family: Family, centre: Array) -> None:
        self.centre, self._scale, self._base = centre, family.scale, family.solve(centre)
        self._refined = family.refined(centre, self._base.ages)
        self.corrects = bool(self._refined)
        steps = np.where(centre + _SECANT > family.scale.limits[1], -_SECANT, _SECANT)
        self._neighbours = [family.solve(centre + step, self._base.ages) for step in np.diag(steps)]
        self._values = family.scale.decode(centre)
        self._steps = family.scale.decode(centre + steps) - self._values
        self._sum = functools.lru_cache(maxsize=8)(self._summed)

    def __call__(self, codes: Array, correction: float) -> Medium:
        return self._sum(tuple(codes), correction)

    def _summed(self, codes: tuple[float, ...], correction: float) -> Medium:
        shares = (self._scale.decode(np.array(codes)) - self._values) / self._steps
        terms = [*zip(shares, self._neighbours, strict=True), *((correction * w, m) for w, m in self._refined)]
        return _Sum([(1 - math.fsum(weight for weight, _ in terms), self._base), *terms])


class _Sum:
    def __init__(self, terms: list[tuple[float, Medium]]) -> None:
        self._terms, base = terms, terms[0][1]
        self.ages, self.accurate = base.ages, base.accurate
        self.at = functools.lru_cache(maxsize=16)(self._at)

    def _sum(self, part: Callable[[Medium], Kernel]) -> Kernel:
        kernels = [(weight, part(medium)) for weight, medium in self._terms if weight]
        values, slopes = sum(w * k.values for w, k in kernels), sum(w * k.slopes for w, k in kernels)
        return Kernel(self.ages, np.asarray(values), np.asarray(slopes))

    def _at(self, place: tuple[float, ...]) -> Kernel:
        return self._sum(lambda medium: medium.at(place))

    def lattice(self, axes: Sequence[Array], steps: int) -> Kernel:
        """The centre's, since a scan needs no more."""
        return self._terms[0][1].lattice(axes, steps)

    @functools.cached_property
    def of_shapes(self) -> Kernel:
        return self._sum(lambda medium: medium.of_shapes)

    @functools.cached_property
    def of_states(self) -> Kernel:
        return self._sum(lambda medium: medium.of_states)
