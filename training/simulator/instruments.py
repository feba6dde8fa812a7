"""What an instrument does to readings, and which readings its clock takes. `rise` is the events' usual scale."""

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from catpipe.schema.arrays import Array
from training.simulator.draws import between, happens, wavering


def smoothing(rng: Generator, values: Array, rise: float) -> Array:
    width = between(rng, 0.5, 0.7 + rise / 4)
    if happens(rng, 0.5) and width < 20:
        return gaussian_filter1d(values, width, mode="nearest")
    return uniform_filter1d(values, int(3 * width) + 1, mode="nearest")


def ceiling(rng: Generator, values: Array, rise: float) -> Array:
    return np.minimum(values, np.quantile(values, 1 - between(rng, 0.003, 0.08)))


def floor(rng: Generator, values: Array, rise: float) -> Array:
    """All that is under the limit of detection reads the same."""
    return np.maximum(values, np.quantile(values, rng.uniform(0.05, 0.5)))


def rounding(rng: Generator, values: Array, rise: float) -> Array:
    step = min(abs(np.diff(values)).mean() * between(rng, 0.5, 10), 0.3) + 1e-9
    return np.round(values / step + rng.random()) * step


def holding(rng: Generator, values: Array, rise: float) -> Array:
    """The logger reads more often than the sensor measures."""
    rows = np.arange(len(values))
    return values[rows - rows % int(between(rng, 1, 2 + rise / 2))]


def outliers(rng: Generator, values: Array, rise: float) -> Array:
    """Single wild readings, up to markers for a missing one. The very first reading is often among them."""
    rows = rng.integers(len(values), size=int(between(rng, 1, 2 + len(values) / 150)))
    if happens(rng, 0.2):
        rows[0] = 0
    signs = rng.choice([-1, 1], len(rows) if happens(rng, 0.5) else 1)
    size = between(rng, 0.1, 10_000 if happens(rng, 0.15) else 4)
    values = values.copy()
    values[rows] += signs * size * np.exp(rng.uniform(0, 0.7) * rng.standard_normal(len(rows)))
    return values


def dropouts(rng: Generator, values: Array, rise: float) -> Array:
    """For a few readings the sensor gives one and the same value, beyond all others."""
    values, wrong = values.copy(), values.min() - np.ptp(values) * between(rng, 0.05, 5)
    for first in rng.integers(len(values), size=rng.integers(1, 5)):
        values[first : first + int(between(rng, 1, 8))] = wrong
    return values


FLAWS = {smoothing: 0.2, ceiling: 0.05, floor: 0.04, rounding: 0.22, holding: 0.07, outliers: 0.13, dropouts: 0.04}


def steady(rng: Generator, length: int, rise: float) -> Array:
    """Like every clock, it says which moments are read."""
    return np.ones(length, bool)


def with_gaps(rng: Generator, length: int, rise: float) -> Array:
    read = np.ones(length, bool)
    for first in rng.integers(length, size=int(between(rng, 1, 12))):
        read[first : first + int(between(rng, 1, length / 15))] = False
    return read


def lossy(rng: Generator, length: int, rise: float) -> Array:
    return rng.random(length) > between(rng, 0.02, 0.6)


def two_speeds(rng: Generator, length: int, rise: float) -> Array:
    """For some stretches the logger takes only every few readings."""
    slow = wavering(rng, length, between(rng, length / 60, length / 6), 2) > rng.uniform(-0.5, 1)
    return ~slow | (np.arange(length) % int(between(rng, 2, 12)) == 0)


CLOCKS = {steady: 80, with_gaps: 10, lossy: 5, two_speeds: 5}
