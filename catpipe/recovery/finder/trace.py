"""Readings of several sensors on any clock, as the one evenly spaced trace that the network looks at."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from catpipe.schema.arrays import Array

LONGEST_GAP = 16  # in cells. More of them would only cost time, and squeeze the readings into a corner of the trace.
TWINS = 0.9999  # Sensors whose steps correlate so well share their noise: one is a copy, perhaps rounded.
STUCK = 1e-11  # A sensor that varies by less than this share of its level has only rounding errors to show.
CLEANEST = 0.1  # No sensor's noise counts as less than this share of its spread, so that none drowns the others.


@dataclass(frozen=True)
class Trace:
    times: Array  # of the cells
    values: Array
    coverage: Array  # 1 where the most sensors were read, and 0 where the value is interpolated
    directions: Array  # for each sensor 1 or -1, by which it follows the values

    def spans(self, first: Array, length: Array) -> tuple[Array, Array]:
        """The times at which stretches of cells begin, and how long they last."""
        every = np.arange(len(self.times))
        first = np.clip(first, 0, every[-1] - 1)
        last = np.minimum(first + length, every[-1])
        begin, end = np.interp([first, last], every, self.times)
        return begin, (end - begin) * length / (last - first)


def trace_of(times: Array, readings: Array) -> Trace:
    """The times ascend. Readings are by time and sensor, with NaN for a missing one."""
    read = np.isfinite(readings).any(axis=1)
    times, readings = times[read], readings[read]
    cells = _cells(times)
    every = np.arange(cells[-1] + 1)
    present = np.zeros((len(every), readings.shape[1]), bool)
    present[cells] = np.isfinite(readings)
    filled = np.zeros(present.shape)
    for sensor, own in enumerate(readings.T):
        known = np.isfinite(own)
        if known.sum() > 5 and np.ptp(own[known]) > STUCK * abs(own[known]).max():
            filled[:, sensor] = np.interp(every, cells[known], _tamed(own[known]))
    weights = _weights(filled)
    counts = present[:, weights != 0].sum(axis=1)
    values = filled @ weights
    directions = np.where(np.where(weights, weights, (values - values.mean()) @ filled) < 0, -1, 1)
    return Trace(np.interp(every, cells, times), values, counts / max(counts.max(), 1), directions)


def running_median(values: Array) -> Array:
    """Of five readings, so that two wild ones in a row leave no mark."""
    return ndimage.median_filter(values, 5, mode="mirror")


def _tamed(values: Array) -> Array:
    """What lies beyond the running median's range is compressed, so that a wild reading hides nothing."""
    values = values - np.median(values)
    steady = running_median(values)
    unit = np.ptp(steady) + abs(values).mean() / 100  # In sparse counts the first is 0.
    inside = np.clip(values, steady.min(), steady.max())
    return inside / unit + np.arcsinh((values - inside) / unit)


def _cells(times: Array) -> Array:
    """Each reading has a cell of its own, and a gap has empty ones. Where readings crowd, time is thus stretched."""
    steps = np.diff(times)
    usual = np.median(steps[steps > 0])
    counts = np.floor(steps / usual + 0.49)  # Steps of 1.5 are common, and must not hang on their last digit.
    return np.append(0, np.cumsum(np.clip(counts, 1, LONGEST_GAP))).astype(int)


def _weights(values: Array) -> Array:
    """Each sensor in units of its noise, and turned to agree with the others. Twins and stuck sensors have none."""
    weights = np.zeros(values.shape[1])
    varying = np.flatnonzero(np.ptp(values, axis=0))
    if not len(varying):
        return weights
    centred = values[:, varying] - values[:, varying].mean(axis=0)
    steps = np.diff(centred, axis=0)
    twin = np.triu(abs(_cosines(steps)) > TWINS, 1).any(axis=0)
    spread = centred.std(axis=0)
    # Sensors that see different events hardly correlate, but their skews still tell which way each goes.
    skew = np.tanh((centred**2 * centred).mean(axis=0) / spread**3)
    agreement = (_cosines(centred) + np.outer(skew, skew) / 2)[np.ix_(~twin, ~twin)]
    leading = np.linalg.eigh(agreement)[1][:, -1]
    signs = np.where(leading * leading[0] < 0, -1, 1)
    noise = np.hypot(abs(steps).mean(axis=0), CLEANEST * spread)
    weights[varying[~twin]] = signs / noise[~twin]
    return weights


def _cosines(columns: Array) -> Array:
    unit = columns / np.linalg.norm(columns, axis=0)
    return unit.T @ unit
