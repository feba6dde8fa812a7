"""Random numbers and random curves that all parts of the simulator use."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from catpipe.schema.arrays import Array

Option = TypeVar("Option")


def between(rng: Generator, low: float, high: float) -> float:
    """Even in the logarithm. A `high` under `low` gives `low`."""
    return low * (max(high, low) / low) ** rng.random()


def happens(rng: Generator, chance: float) -> bool:
    return rng.random() < chance


def one_of(rng: Generator, shares: Mapping[Option, float]) -> Option:
    ends = np.cumsum(list(shares.values()))
    return list(shares)[np.searchsorted(ends, rng.random() * ends[-1])]


def lagged(values: Array, time: float) -> Array:
    """Through a first-order system that starts at rest."""
    keep = np.exp(-1 / max(time, 1e-3))
    return lfilter([1 - keep], [1, -keep], values)


def standardised(values: Array) -> Array:
    values = values - values.mean()
    return values / (np.sqrt(values @ values / len(values)) + 1e-12)


def wavering(rng: Generator, length: int, time: float, order: int = 1) -> Array:
    """Noise of spread 1 that forgets in about `time`. A higher order is smoother."""
    stride = max(time / 16, 1) if order > 1 else 1  # A smooth curve is drawn on fewer points.
    count = int(length / stride) + 2
    values = rng.standard_normal(count + int(min(4 * order * time / stride, 2 * count + 200)))
    for _ in range(order):
        values = lagged(values, time / stride)
    return standardised(np.interp(np.arange(length) / stride, np.arange(count), values[-count:]))
