"""The kernel k(τ): what a sensor reads at the age τ of a unit burst. A source of the rate ρ gives

    w(τ) = ∫₀^τ k(σ) exp(-ρ (τ - σ)) dσ

Both are held as cubic pieces between nodes that lie closer together at early ages.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
import scipy  # its parts load on first use, and so not in the jobs that only need this module's types

from catpipe.schema.arrays import Array

# Hermite's cubics in s, the distance from a piece's end: for the value and slope at its start, then at its end.
_HERMITE = np.array([[0, 0, 3, -2], [0, 0, 1, -1], [1, 0, -3, 2], [0, -1, 2, -1]], float)
_FEWEST_OCTAVES, _MOST_OCTAVES = 4, 48
_PATCHES = {1: 48, 2: 8, 3: 4}  # along each axis, by the number of axes
_PATCH_WIDTH = 0.7  # of their distance; the sum of such Gaussians is flat


class Ages(NamedTuple):
    """Nodes up to `horizon`: so many equal `steps` in each of its last `octaves`, and in what is left before them."""

    horizon: float
    octaves: int
    steps: int

    @classmethod
    def reaching(cls, earliest: float, horizon: float, steps: int) -> "Ages":
        """With nodes that go on shrinking down to the age `earliest`."""
        octaves = math.ceil(math.log2(horizon) - math.log2(max(earliest, 1e-300)))
        return cls(horizon, min(max(octaves, _FEWEST_OCTAVES), _MOST_OCTAVES), steps)

    @property
    def first(self) -> float:
        return self.horizon / 2**self.octaves

    @property
    def nodes(self) -> Array:
        return _nodes(self)


@functools.lru_cache(maxsize=64)
def _nodes(ages: Ages) -> Array:
    even = np.arange(ages.steps) / ages.steps
    later = np.outer(2.0 ** np.arange(ages.octaves), 1 + even).ravel()
    return np.append(ages.first * np.append(even, later), ages.horizon)


class Kernel(NamedTuple):
    """`values` and `slopes` are by source, sensor and node."""

    ages: Ages
    values: Array
    slopes: Array

    def faded(self, rate: float) -> "Kernel":
        """w, by the exact integral of each cubic piece. For a burst, whose rate is infinite, it is k itself."""
        if rate == np.inf:
            return self
        (a, b, c, d), bands = _fading(self.ages, rate)
        k, slope, inflow = self.values, self.slopes, np.zeros(self.values.shape)
        inflow[..., 1:] = a * k[..., :-1] + b * slope[..., :-1] + c * k[..., 1:] + d * slope[..., 1:]
        rows = inflow.reshape(-1, k.shape[-1])
        w = scipy.linalg.lapack.dtbtrs(bands, rows.T, uplo="L", diag="U", overwrite_b=True)[0].T.reshape(k.shape)
        return Kernel(self.ages, w, k - rate * w)

    def lagged(self, lag: float) -> "Kernel":
        """As a sensor with this time constant shows it."""
        if not lag:
            return self
        slow = self.faded(1 / lag)
        return Kernel(self.ages, slow.values / lag, slow.slopes / lag)

    def cubics(self) -> "Cubics":
        values, widths = self.values, np.diff(self.ages.nodes).astype(self.values.dtype)
        coefficients = np.empty((4, *values.shape[:2], len(widths)), values.dtype)
        rise, start, end = np.diff(values), self.slopes[..., :-1] * widths, self.slopes[..., 1:] * widths
        coefficients[0], coefficients[1], coefficients[3] = values[..., :-1], start, start + end - 2 * rise
        coefficients[2] = rise - start - coefficients[3]
        return Cubics(self.ages, coefficients)

    def at(self, ages: Array) -> Array:
        return self.cubics().at(ages)

    def mixed(self, weights: Array) -> "Kernel":
        """For sources that are the sums of these, with a row of `weights` each."""
        return Kernel(self.ages, np.tensordot(weights, self.values, 1), np.tensordot(weights, self.slopes, 1))


class Cubics(NamedTuple):
    """`coefficients[power, source, sensor, piece]` are those of x, which runs from 0 to 1 in each piece."""

    ages: Ages
    coefficients: Array

    def at(self, ages: Array) -> Array:
        """`[source, sensor, age]` at ages that ascend. It is 0 before the age 0."""
        nodes, result = self.ages.nodes, np.zeros((*self.coefficients.shape[1:3], len(ages)), self.coefficients.dtype)
        bounds = ages.searchsorted(nodes)
        bounds[-1] = len(ages)
        counts, own = bounds[1:] - bounds[:-1], result[..., bounds[0] :]
        x = (ages[bounds[0] :] - nodes[:-1].repeat(counts)) / (nodes[1:] - nodes[:-1]).repeat(counts)
        x = np.minimum(x, 1).astype(result.dtype, copy=False)
        for coefficients in self.coefficients[:0:-1]:
            own += coefficients.repeat(counts, axis=-1)
            own *= x
        own += self.coefficients[0].repeat(counts, axis=-1)
        return result

    def derivative(self) -> "Cubics":
        factors = np.array([1, 2, 3, 0])[:, None, None, None] / np.diff(self.ages.nodes)
        return Cubics(self.ages, self.coefficients[[1, 2, 3, 0]] * factors)


@functools.lru_cache(maxsize=256)
def _fading(ages: Ages, rate: float) -> tuple[Array, Array]:
    """The weights of each piece's values and slopes in the integral, and the recursion that sums the pieces."""
    octave = np.arange(ages.steps * (ages.octaves + 1)) // ages.steps
    widths = np.diff(ages.nodes)[:: ages.steps]
    z, powers = np.maximum(rate * widths, 1e-30), np.arange(1, 5)[:, None]
    moments = scipy.special.gammainc(powers, z) * scipy.special.gamma(powers) / z**powers
    weights = _HERMITE @ moments * widths ** np.array([1, 2, 1, 2])[:, None]
    bands = np.asfortranarray([np.ones(len(octave) + 1), np.append(-np.exp(-z)[octave], 0)])
    return weights[:, octave], bands


def stacked(kernels: Sequence[Kernel]) -> Kernel:
    """The sources of all of them."""
    values, slopes = (np.concatenate([kernel[part] for kernel in kernels]) for part in (1, 2))
    return Kernel(kernels[0].ages, values, slopes)


class Medium(Protocol):
    """An operator as a set of sensors sees it."""

    ages: Ages
    accurate: bool
    """Whether the kernels have reached the accuracy that was asked for."""

    def __hash__(self) -> int:
        """By identity, so that what is worked out from a medium can be cached."""

    def at(self, place: tuple[float, ...]) -> Kernel:
        """Of a unit point source."""

    def lattice(self, axes: Sequence[Array], steps: int) -> Kernel:
        """Of a point source at every combination of the coordinates in `axes`, with fewer `steps` between nodes."""

    @property
    def of_shapes(self) -> Kernel:
        """Of each of the model's named shapes."""

    @property
    def of_states(self) -> Kernel:
        """Of broad states that together come close to any smooth initial state."""


def patches(low: float, high: float, dimensions: int, ring: bool = False) -> tuple[Array, float]:
    """The centres and the width, along one of its axes, of about sixty Gaussians that fill a box."""
    centres, step = np.linspace(low, high, _PATCHES[dimensions], endpoint=not ring, retstep=True)
    return centres, float(step) * _PATCH_WIDTH


def combinations(axes: Sequence[Array]) -> Array:
    """The places of a lattice as rows, in the order in which a medium gives their kernels."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
