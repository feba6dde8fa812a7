"""The kernels of any operator that is a matrix, from one adjoint solve for each sensor.

Where transport along each axis depends on that axis alone, A is a Kronecker sum. The kernel between two points is
then the product of one kernel for each axis, and only these small problems are solved.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from catpipe.model import shapes
from catpipe.model.description import Heat, Operator
from catpipe.model.operators import Generator
from catpipe.model.shapes import Point, Shape
from catpipe.model.space import Line, Space
from catpipe.schema import expressions
from catpipe.schema.arrays import Array
from catpipe.simulation.media.adjoint import Reduced, reduce
from catpipe.simulation.media.kernel import Ages, Kernel, patches, stacked
from catpipe.simulation.resolvents import resolvents

LINEAR, CUBIC = 2, 4  # cells along each axis among which a point is shared
_MOST_STATES = 200  # of a matrix, that the initial state may have one by one
_point_mass = functools.lru_cache(maxsize=64)(shapes.point_mass)


class Accuracy(NamedTuple):
    tolerance: float
    """Of z, relative to its size."""
    vectors: int
    """The most for each sensor's basis."""
    steps: tuple[int, ...]
    """The numbers of steps in an octave of ages to choose from."""


class _Factor(NamedTuple):
    space: Space
    reduced: Reduced
    states: Array
    """`[sensor, vector, node]`."""


def is_separable(operator: Operator, space: Space, points: Sequence[Shape]) -> bool:
    if not (isinstance(operator, Heat) and all(isinstance(shape, Point) for shape in points)):
        return False
    uniform = not expressions.names(operator.diffusivity) | expressions.names(operator.decay)
    return uniform and all(
        expressions.names(v) <= {axis} for v, axis in zip(operator.velocity, space.axes, strict=False)
    )


class Gridded:
    """`ages` is the horizon, for which nodes are then chosen, or the nodes of a medium to be compared with.

    The nodes follow the medium's quickest change, and a source's from the age `earliest` on.
    """

    def __init__(
        self,
        operator: Operator,
        space: Space,
        sensors: Sequence[Shape],
        sources: Sequence[Shape],
        ages: Ages | float,
        accuracy: Accuracy,
        stencil: int = LINEAR,
        earliest: float = np.inf,
    ) -> None:
        self._space, self._sources, self._stencil = space, sources, stencil
        self._separate = len(space.lines) > 1 and is_separable(operator, space, [*sensors, *sources])
        problems = _by_axis(operator, space, sensors) if self._separate else [(operator, space, sensors)]
        matrices = [Generator.of(own, part) for own, part, _ in problems]
        if isinstance(ages, Ages):
            choices = [ages]
        else:
            fastest = max(sum(matrix.norm for matrix in matrices), 1 / ages)
            choices = [Ages.reaching(min(2 / fastest, earliest), ages, steps) for steps in accuracy.steps]
        solved = []
        for (own, part, read), matrix in zip(problems, matrices, strict=True):
            cycle = functools.partial(resolvents, own, part, matrix.adjoint, 1 / choices[0].horizon)
            vectors = self._vectors(read, part) * part.volume
            solved.append((part, reduce(matrix, vectors, cycle, choices[0], accuracy.tolerance, accuracy.vectors)))
        for self.ages in choices:
            paths = [reduced.states(self.ages) for _, reduced in solved]
            resolved = len(choices) == 1 or all(_roughness(path, self.ages) < accuracy.tolerance for path in paths)
            if resolved:
                break
        self._factors = [_Factor(*own, path.transpose(0, 2, 1).copy()) for own, path in zip(solved, paths, strict=True)]
        self.accurate = resolved and all(reduced.converged for _, reduced in solved)
        self.at = functools.lru_cache(maxsize=64)(self._at)

    def _vectors(self, given: Sequence[Shape], space: Space) -> Array:
        vectors = [
            shape.strength * _point_mass(tuple(shape.at), space, self._stencil)
            if isinstance(shape, Point)
            else shapes.values(shape, space)
            for shape in given
        ]
        return space.mesh.to_plain(np.array(vectors))

    def _at(self, place: tuple[float, ...]) -> Kernel:
        return self.lattice(np.array(place)[:, None], self.ages.steps)

    def lattice(self, axes: Sequence[Array] | Array, steps: int) -> Kernel:
        lines = zip(self._space.lines, axes, strict=True)
        return self._product([_profiles(line, tuple(own.tolist()), self._stencil) for line, own in lines], steps)

    def _product(self, profiles: list[Array], steps: int) -> Kernel:
        """Of the sources that are products of one row of `profiles[axis]` for each axis."""
        along, total = iter(profiles), None
        for factor in self._factors:
            basis = factor.reduced.basis
            own = [next(along) for _ in factor.space.lines]
            reaches = [_reach(profile.any(axis=0)) for profile in own]
            shares = basis.reshape(*basis.shape[:2], *factor.space.shape)[:, :, *reaches]
            for profile, reach in zip(own, reaches, strict=True):
                shares = shares.transpose(0, 1, *range(3, shares.ndim), 2) @ profile[:, reach].T
            kernel = self._kernel(factor, shares.reshape(*basis.shape[:2], -1), steps)
            total = _times(total, kernel) if total else kernel
        assert total
        return total

    def _kernel(self, factor: _Factor, shares: Array, steps: int) -> Kernel:
        """Of the sources whose products with the basis are `shares[sensor, vector, source]`."""
        both = np.concatenate([shares, factor.reduced.matrix @ shares], axis=2).transpose(0, 2, 1)
        reach = _reach(both.any(axis=(0, 1)))  # without a projection, a point has a share in a few vectors only
        states = factor.states[:, reach]
        if steps < self.ages.steps:
            states = states[..., :: self.ages.steps // steps].copy()
        curves, count = (both[..., reach] @ states).transpose(1, 0, 2), shares.shape[2]
        return Kernel(self.ages._replace(steps=steps), curves[:count], curves[count:])

    @functools.cached_property
    def of_shapes(self) -> Kernel:
        if self._separate:
            points = [shape for shape in self._sources if isinstance(shape, Point)]
            return stacked([self.at(point.at).mixed(np.array([[point.strength]])) for point in points])
        (factor,) = self._factors
        return self._kernel(factor, factor.reduced.basis @ self._vectors(self._sources, self._space).T, self.ages.steps)

    @functools.cached_property
    def of_states(self) -> Kernel:
        lines = self._space.lines
        if not lines:
            (factor,), size = self._factors, self._space.size
            groups = np.eye(min(size, _MOST_STATES))[np.arange(size) * min(size, _MOST_STATES) // size]
            groups = self._space.mesh.to_plain(groups.T).T
            return self._kernel(factor, factor.reduced.basis @ groups, self.ages.steps)
        return self._product([_patches(line, len(lines)) for line in lines], self.ages.steps)


@functools.lru_cache(maxsize=256)  # media at other values of the parameters are asked about the same places
def _profiles(line: Line, places: tuple[float, ...], stencil: int) -> Array:
    """Of a unit point at each place: `[place, cell]`."""
    return line.interpolation(np.array(places), stencil) / line.width


def _patches(line: Line, dimensions: int) -> Array:
    """`[patch, cell]`. On a ring, each reaches across the seam."""
    centres, width = patches(line.low, line.high, dimensions, line.periodic)
    turns = np.array([-1, 0, 1] if line.periodic else [0])[:, None, None] * line.length
    return np.exp(-(((line.centres + turns - centres[:, None]) / width) ** 2) / 2).sum(axis=0)


def _by_axis(heat: Operator, space: Space, sensors: Sequence[Shape]) -> list[tuple[Operator, Space, Sequence[Shape]]]:
    """The problem along each axis. The first takes the decay and the sensors' gains."""
    assert isinstance(heat, Heat)
    problems: list[tuple[Operator, Space, Sequence[Shape]]] = []
    for axis, line in enumerate(space.lines):
        own = heat.model_copy(update={"velocity": heat.velocity[axis : axis + 1], "decay": "0" if axis else heat.decay})
        points = [
            Point.model_construct(at=(sensor.at[axis],), strength=1.0 if axis else sensor.strength)
            for sensor in sensors
            if isinstance(sensor, Point)
        ]
        problems.append((own, Space((line,)), points))
    return problems


def _reach(used: Any) -> slice:
    """From the first that is used to the last."""
    return slice(used.argmax(), len(used) - used[::-1].argmax())


def _times(first: Kernel, second: Kernel) -> Kernel:
    """Every source of one with every source of the other."""
    shape = (-1, *first.values.shape[1:])
    with np.errstate(all="ignore"):  # a growth that overflows gives a fit that is turned down
        slopes = first.slopes[:, None] * second.values + first.values[:, None] * second.slopes
        return Kernel(first.ages, (first.values[:, None] * second.values).reshape(shape), slopes.reshape(shape))


def _roughness(states: Array, ages: Ages) -> float:
    """The relative error of cubic pieces, which is a 384th of the fourth difference between even nodes."""
    starts = states[:, :-1].reshape(len(states), -1, ages.steps, states.shape[2])[:, :, :5]
    weights = np.sqrt(ages.nodes[4 :: ages.steps] / ages.horizon)  # as z spreads, its norm falls
    errors = np.linalg.norm(np.diff(starts, 4, axis=2)[:, :, 0], axis=2) * weights / 384
    sizes = np.linalg.norm(starts[:, :, 0], axis=2) * weights
    return float((errors.max(axis=1) / (sizes.max(axis=1) + 1e-300)).max())
