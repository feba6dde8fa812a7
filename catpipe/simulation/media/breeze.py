"""A medium without walls in a measured wind. What was let go an age τ before the time t is now a Gaussian puff:

    centre = x₀ + ∫ v dt,    variance = core² + 2Dτ + (width · d)²

d is the distance that it has come. In outdoor air D is 0, and the ground reflects the puff. Under `heat` the widths are
0. The kernel k(t, τ) is what a sensor reads of a unit puff. It is taken at nodes in τ, with a spline between.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.interpolate
import scipy.linalg.lapack
import scipy.special

from catpipe.model.description import Heat, System
from catpipe.model.shapes import Point, ends_of
from catpipe.model.track import Track
from catpipe.model.wind import Puffs
from catpipe.schema.arrays import Array
from catpipe.simulation.media.closed_form import Uniform
from catpipe.simulation.media.kernel import Ages, Kernel

_CORE, _STIRRING = 0.5, 0.3  # m and m/s: a puff's width as it leaves the equipment, and what widens it in a calm
_POINT = 1e-4  # of the distances in play: the core under `heat`, so that k is finite even at a sensor
_NODES_A_WIDTH = 1.2  # in an octave, for puffs of the width 1; a steady plume is then good to 0.1%
_HEAT_STEPS, MOST_STEPS = 8, 64  # in an octave
_STRONG = 0.95  # the quantile of the speeds whose narrow passages the nodes must follow
_CLOSEST = 0.1  # of the least distance between known places: how near to a sensor a located source is still resolved
_NOTHING = -24.0  # an exponent that counts as no gas; products of smaller numbers are slow in single precision
_AT_ONCE = 30_000  # values, which stay in the processor's cache
_VAST = 60.0  # an exponent of growth that single precision still holds


class Paths(NamedTuple):
    """The puffs at each `[time, node]`: how far they have come, and 1 / variance along the ground and upwards."""

    east: Array
    north: Array
    level: Array
    upright: Array
    peak: Array
    """What a sensor at the centre would read, without the image under the ground."""


@dataclass(frozen=True, eq=False)
class Breeze:
    """A source of strength 1 gives the amount `flow` in a unit of time."""

    track: Track
    axes: tuple[str, ...]
    diffusivity: float = 0.0
    decay: float = 0.0
    across: float = 0.0
    upward: float = 0.0
    core: float = 0.0
    flow: float = 1.0

    @classmethod
    def of(cls, system: System, track: Track, nearest: float) -> "Breeze":
        """`nearest` is the least distance between the places that matter."""
        operator = system.operator
        if isinstance(operator, Heat):
            return cls(
                track, system.unbounded, float(operator.diffusivity), float(operator.decay), core=_POINT * nearest
            )
        assert isinstance(operator, Puffs)
        return cls(track, system.unbounded, 0, 0, operator.across, operator.upward, _CORE, system.flow(track.seconds))

    @property
    def outdoors(self) -> bool:
        return self.across > 0

    @functools.cached_property
    def strong(self) -> float:
        """The speed of a strong wind."""
        return float(np.quantile(np.abs(self.track.velocities), _STRONG))

    def ages(self, nearest: float, farthest: float, horizon: float, finer: int = 1) -> Ages:
        """Nodes that follow k at all distances between these two."""
        if self.outdoors:
            earliest = max(nearest, self.core) / (self.strong + _STIRRING * self.track.seconds)
            return Ages.reaching(earliest, horizon, finer * math.ceil(_NODES_A_WIDTH / self.across - 1e-9))
        ages = Uniform(self.diffusivity, np.array([self.strong]), self.decay).ages(
            nearest, farthest, horizon, _HEAT_STEPS
        )
        return ages._replace(steps=finer * min(ages.steps, MOST_STEPS))

    def paths(self, times: Array, ages: Array, kind: type = np.float64) -> Paths:
        track, earlier = self.track, times[:, None] - ages

        def since(values: Array) -> Array:
            integral = track.integral(values)
            return integral.at(times)[:, None] - integral.at(earlier)

        carried, diffused = since(track.velocities), self.core**2 + 2 * self.diffusivity * ages
        squares = since(np.hypot(np.abs(track.velocities), _STIRRING * self.track.seconds)) ** 2 if self.outdoors else 0
        level, upright = (1 / (diffused + width**2 * squares) for width in (self.across, self.upward))
        peak = np.exp(np.minimum(-self.decay * ages, _VAST)) * track.factors[track.rows(times), None]
        for axis in self.axes:
            peak = peak * np.sqrt((upright if axis == "z" else level) / (2 * np.pi))
        parts = (carried.real * ("x" in self.axes), carried.imag * ("y" in self.axes), level, upright, peak)
        return Paths(*(np.broadcast_to(own, carried.shape).astype(kind) for own in parts))

    def kernel(self, paths: Paths, sensors: Sequence[Point], place: Sequence[float]) -> Array:
        """`[sensor, time, node]`, for a unit amount at this place."""
        x, y, z = self._in_space(place)
        sources = (z, -z) if self.outdoors else (z,)

        @functools.cache
        def at_the_height(height: float) -> Array:
            return paths.peak * sum(_bell((height - own) ** 2 * paths.upright) for own in sources)

        result, kind = np.empty((len(sensors), *paths.east.shape), paths.east.dtype), paths.east.dtype
        starts, ends = (np.array([self._in_space(ends_of(own)[end]) for own in sensors]) for end in (0, 1))
        for chosen in _alike(starts, ends, max(_AT_ONCE // max(paths.east.size, 1), 1)):
            east, north = ((starts[chosen, axis] - own).astype(kind)[:, None, None] for axis, own in enumerate((x, y)))
            east, north, height = east - paths.east, north - paths.north, float(starts[chosen[0], 2])
            dx, dy, dz = (ends - starts)[chosen[0]].tolist()
            squares = east * east
            squares += north * north
            squares *= paths.level
            if not (dx or dy or dz):
                result[chosen] = np.multiply(_bell(squares), at_the_height(height), out=squares)
                continue
            length, along, up = (dx**2 + dy**2) * paths.level, (dx * east + dy * north) * paths.level, paths.upright
            if not dz:
                result[chosen] = _along_a_line(length, along, squares) * at_the_height(height)
                continue
            above = (height - source for source in sources)
            images = (_along_a_line(length + dz**2 * up, along + dz * own * up, squares + own**2 * up) for own in above)
            result[chosen] = paths.peak * sum(images)
        if any(sensor.strength != 1 for sensor in sensors):
            result *= np.array([sensor.strength for sensor in sensors], result.dtype)[:, None, None]
        return result

    def _in_space(self, place: Sequence[float]) -> tuple[float, ...]:
        given = dict(zip(self.axes, map(float, place), strict=True))
        return tuple(given.get(axis, 0.0) for axis in "xyz")


def _alike(starts: Array, ends: Array, most: int) -> Iterator[Array]:
    """The indices of sensors that can be worked out together: up to so many points at one height, or one beam."""
    beams = (starts != ends).any(axis=1)
    yield from np.flatnonzero(beams)[:, None]
    for height in np.unique(starts[~beams, 2]):
        own = np.flatnonzero(~beams & (starts[:, 2] == height))
        yield from (own[first : first + most] for first in range(0, len(own), most))


def _bell(squares: Array) -> Array:
    """exp(-squares / 2), which ends in an exact 0. It works in place, since most of a fit's time is spent here."""
    squares *= -0.5
    np.exp(squares.clip(_NOTHING, 1, out=squares), out=squares)
    squares -= np.exp(squares.dtype.type(_NOTHING))
    return squares


def _along_a_line(a: Array, b: Array, c: Array) -> Array:
    """The mean of exp(-(as² + 2bs + c) / 2) over s from 0 to 1."""
    root = np.sqrt(a)
    middle = np.abs(b / root + root / 2)  # by symmetry, so that both ends lie in the tail that keeps its digits
    share = scipy.special.ndtr(root / 2 - middle) - scipy.special.ndtr(-root / 2 - middle)
    return _bell(c - b * b / a) * share * (math.sqrt(2 * math.pi) / root)


def distances(sensors: Sequence[Point], sources: Array, located: bool = False) -> tuple[float, float]:
    """The least and the greatest that the nodes must serve. Sources that are `located` may be near a sensor."""
    ends = np.array([ends_of(sensor) for sensor in sensors])
    known = np.vstack([*ends.transpose(1, 0, 2), sources])
    size = float(np.linalg.norm(np.ptp(known, axis=0))) or 1.0
    start, span = ends[:, :1], ends[:, 1:] - ends[:, :1]
    shares = np.clip(((sources - start) * span).sum(axis=2) / np.maximum((span**2).sum(axis=2), 1e-300), 0, 1)
    apart = np.linalg.norm(start + shares[..., None] * span - sources, axis=2)
    nearest = float(apart[apart > 0].min(initial=size))
    return min(nearest, size / len(sensors)) * _CLOSEST if located else nearest, size


@functools.lru_cache(maxsize=16)
def spline(ages: Ages) -> Kernel:
    """For each node, as if it were a sensor, the spline that is 1 there and 0 at the others.

    Whatever is done to a kernel is linear, so it can be done to these, and gives weights for the nodes.
    """
    units = np.eye(len(ages.nodes))
    slopes = scipy.interpolate.CubicSpline(ages.nodes, units)(ages.nodes, 1)
    return Kernel(ages, units[None], slopes.T[None])


def lagged(times: Array, curves: Array, lag: float) -> Array:
    """As a sensor with this time constant shows curves `[..., time]` that are straight between the times."""
    if not lag:
        return curves
    steps = np.maximum(np.diff(times) / lag, 1e-12)
    kept, mean = np.exp(-steps), -np.expm1(-steps) / steps
    inflow = curves.copy()
    inflow[..., 1:] = (1 - mean) * curves[..., 1:] + (mean - kept) * curves[..., :-1]
    bands = np.asfortranarray([np.ones(len(times)), np.append(-kept, 0)])
    return scipy.linalg.lapack.dtbtrs(bands, inflow.reshape(-1, len(times)).T, uplo="L", diag="U")[0].T.reshape(
        curves.shape
    )
