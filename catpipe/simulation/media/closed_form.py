"""A uniform medium without walls. In d dimensions, a unit burst at x₀ gives

k(τ) = exp(-|x - x₀ - vτ|² / 4Dτ - decay · τ) / (4πDτ)^(d/2)
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from catpipe.model.description import System
from catpipe.model.shapes import Point
from catpipe.schema.arrays import Array
from catpipe.simulation.media.kernel import Ages, Kernel, combinations, patches, stacked

_CORE = 1e-4  # of the distances in play: the radius of a point, so that k is finite even at a sensor
_NODES_A_WIDTH = 3  # in the standard deviation of a puff's passage, for an error below 1e-4 of its peak
_MOST_STEPS = 512
_LARGEST_EXPONENT = 300.0
_UNFELT, _EARLY = 40, 4  # the nodes begin while exp(-r²/4Dτ) is e⁻¹⁰, and the wind has come a quarter of the way
_CLOSEST = 0.03  # of the least distance between sensors: how near to one a located source is still resolved


class Uniform(NamedTuple):
    diffusivity: float
    velocity: Array
    decay: float

    @classmethod
    def of(cls, system: System) -> "Uniform":
        heat = dict(system.operator)
        velocity = [float(speed) for speed in heat["velocity"]] or [0.0] * len(system.unbounded)
        return cls(float(heat["diffusivity"]), np.array(velocity), float(heat["decay"]))

    def puff(self, offsets: Array, ages: Array, variance: float = 0.0) -> tuple[Array, Array]:
        """k and its slope as `[..., age]`, for `offsets[..., axis]` = x - x₀ and a source of this variance."""
        spread = variance + 2 * self.diffusivity * ages
        squares, along = (offsets**2).sum(axis=-1)[..., None], (offsets @ self.velocity)[..., None]
        speed, half = self.velocity @ self.velocity, len(self.velocity) / 2
        scaled = (squares + ages * (speed * ages - 2 * along)) / spread
        exponent = -scaled / 2 - (self.decay * ages + half * np.log(2 * np.pi * spread))
        values = np.exp(np.clip(exponent, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
        return values, values * ((self.diffusivity * (scaled - 2 * half) + along - speed * ages) / spread - self.decay)

    def ages(self, nearest: float, farthest: float, horizon: float, steps: int) -> Ages:
        """Nodes that follow k at all distances between these two, with at least so many `steps`."""
        speed = float(np.linalg.norm(self.velocity))
        peclet = speed * min(farthest, speed * horizon) / self.diffusivity
        needed = max(_NODES_A_WIDTH * math.sqrt(peclet / 2) / steps, 1)
        earliest = min(nearest**2 / (_UNFELT * self.diffusivity), nearest / (speed or 1e-100) / _EARLY)
        earliest = min(earliest, 1 / abs(self.decay or 1e-100))
        return Ages.reaching(earliest, horizon, min(steps * 2 ** math.ceil(math.log2(needed)), _MOST_STEPS))


class Unbounded:
    """`area[axis, end]` is where sources may be, besides those in `shapes`. `ages` is as for a grid."""

    def __init__(
        self,
        uniform: Uniform,
        sensors: Sequence[Point],
        shapes: Sequence[Point],
        area: Array | None,
        ages: Ages | float,
        steps: int,
    ) -> None:
        self._uniform, self._shapes = uniform, shapes
        horizon = ages.horizon if isinstance(ages, Ages) else ages
        self._sensors = np.array([sensor.at for sensor in sensors])
        self._gains = np.array([sensor.strength for sensor in sensors])[:, None]
        sources = np.array([shape.at for shape in shapes]) if area is None else area.T
        known = np.vstack([self._sensors, sources])
        self._box = np.stack([known.min(axis=0), known.max(axis=0)], axis=1)
        self._size = float(np.linalg.norm(np.ptp(known, axis=0))) or math.sqrt(self._uniform.diffusivity * horizon)
        distances = np.linalg.norm(self._sensors[:, None] - known, axis=2)
        nearest = distances[distances > 0].min(initial=self._size)
        self._variance = (_CORE * nearest) ** 2
        closest = nearest * (1 if area is None else _CLOSEST)
        self.ages = ages if isinstance(ages, Ages) else self._uniform.ages(closest, self._size, horizon, steps)
        self.accurate = self.ages.steps < _MOST_STEPS
        self.at = functools.lru_cache(maxsize=64)(self._at)

    def _kernel(self, places: Array, ages: Ages, variance: float) -> Kernel:
        values, slopes = self._uniform.puff(self._sensors - places[:, None], ages.nodes, variance)
        if variance == self._variance:  # on top of a sensor the first piece is too steep for a cubic
            values[..., 0] = slopes[..., 0] = 0
        return Kernel(ages, values * self._gains, slopes * self._gains)

    def _at(self, place: tuple[float, ...]) -> Kernel:
        return self._kernel(np.array([place]), self.ages, self._variance)

    def lattice(self, axes: Sequence[Array], steps: int) -> Kernel:
        return self._kernel(combinations(axes), self.ages._replace(steps=steps), self._variance)

    @functools.cached_property
    def of_shapes(self) -> Kernel:
        return stacked([self.at(shape.at).mixed(np.array([[shape.strength]])) for shape in self._shapes])

    @functools.cached_property
    def of_states(self) -> Kernel:
        box = self._box + np.array([-1, 1]) * self._size / 2
        axes, widths = zip(*(patches(low, high, len(box)) for low, high in box), strict=True)
        return self._kernel(combinations(axes), self.ages, max(widths) ** 2)
