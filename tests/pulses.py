"""Pulses whose shape or noise the model does not have, as real instruments give them, and their true measures."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.ndimage
import scipy.signal


class Pulses(NamedTuple):
    """The arrays are by pulse. Times count the readings."""

    frame: pd.DataFrame
    starts: np.ndarray
    peaks: np.ndarray
    heights: np.ndarray
    areas: np.ndarray


def fading(ages):
    """The model's own. Like the other shapes, it peaks at an age of about 1."""
    return np.exp(-ages / 3) - np.exp(-ages * 2.2)


def rounded(ages):
    return ages**3 * np.exp(-3 * ages)


def lognormal(ages):
    return np.exp(-(np.log(ages + 1e-9) ** 2) / 0.5)


def two_tails(ages):
    return (np.exp(-ages / 1.2) + 0.3 * np.exp(-ages / 5)) * (1 - np.exp(-((2 * ages) ** 2)))


def triangular(ages):
    return np.interp(ages, [0, 1, 4], [0, 1, 0])


FOREIGN = (rounded, lognormal, two_tails, triangular)


def white(random, count, rise):
    return random.standard_normal(count)


def filtered(random, count, rise):
    """As behind an amplifier that is far slower than the converter."""
    sections = scipy.signal.butter(4, random.uniform(2, 6) / rise, output="sos")
    noise = scipy.signal.sosfilt(sections, random.standard_normal(2 * count))[count:]
    return noise / noise.std()


def averaged(random, count, rise):
    """As from a logger that gives a running mean."""
    noise = scipy.ndimage.uniform_filter1d(random.standard_normal(count), int(random.integers(3, 12)))
    return noise / noise.std()


def pulses(random, shape, noise, count, rise, size, step=0.0):
    """The highest is about `size` times the noise, and the converter's `step` is in that unit too."""
    times = np.arange(int(rise * (30 * count + 30)), dtype=float)
    starts = rise * (15 + 30 * np.arange(count) + random.uniform(-5, 5, count))
    curves = shape(np.maximum(times - starts[:, None], 0) / rise)
    heights = size * random.uniform(0.35, 1, count)
    curves *= (heights / curves.max(axis=1, initial=0))[:, None]
    values = curves.sum(axis=0) + noise(random, len(times), rise) + random.uniform(-3, 3) * times / len(times)
    values = np.round(values / step + random.random()) * step if step else values
    frame = pd.DataFrame({"time": times, "level": values + 50})
    return Pulses(frame, starts, curves.argmax(axis=1), heights, curves.sum(axis=1))


def matches(record, starts):
    """For each of these starts, the pulse whose rise it lies in or just before, or -1. A pulse takes only one."""
    found = np.full(len(starts), -1)
    for index, (start, peak) in enumerate(zip(record.starts, record.peaks, strict=True)):
        if len(near := np.flatnonzero((starts >= start - (peak - start)) & (starts <= peak))):
            found[near[0]] = index
    return found
