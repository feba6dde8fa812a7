"""What the network is shown: the sensors as one even trace, and its halvings, in measures without unit or offset.

A halving holds the means of pairs of cells of the one before. Every measure is continuous in the readings.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from catpipe.schema.arrays import Array

LONGEST_GAP = 16  # in cells. More of them would only cost time, and squeeze the readings into a corner of the trace.
TWINS = 0.9999  # Sensors whose steps correlate so well share their noise: one is a copy, perhaps rounded.
STUCK = 1e-11  # A sensor that varies by less than this share of its level has only rounding errors to show.
CLEANEST = 0.1  # No sensor's noise counts as less than this share of its spread, so that none drowns the others.
SHORTEST = 16  # cells, below which a trace is not halved again
FINEST = 1e-5  # of the range. Smaller steps count as none, so that rounding errors are never magnified.
LINE = 8  # Noise passes this multiple of the spectrum's running median at one frequency in 250.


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


@dataclass(frozen=True)
class Halving:
    values: Array  # about the median, in units of the range
    acyclic: Array  # the same without the spectrum's lines
    coverage: Array
    first: float  # the level at which the record begins, which is often that of rest
    drift: float  # the median step
    noise: float  # the usual step about that
    acyclic_noise: float
    bend: float  # the usual second difference
    steepest: float


def pyramid(values: Array, coverage: Array) -> list[Halving]:
    values = _standardised(values)
    rows = np.stack([values, _without_lines(values), coverage])
    first = float(np.median(values[:3]))
    halvings = [_halving(first, *rows)]
    while rows.shape[1] >= SHORTEST:
        if rows.shape[1] % 2:
            rows = np.column_stack([rows, rows[:, -1] * [1, 1, 0]])
        rows = (rows[:, ::2] + rows[:, 1::2]) / 2
        halvings.append(_halving(first, *rows))
    return halvings


def features(halving: Halving, sign: int, cells: slice = slice(None)) -> Array:
    """By cell and feature, for the trace times the sign."""
    values, acyclic = halving.values[cells], halving.acyclic[cells]
    steps = _steps(values)
    signed = [
        np.arcsinh(4 * values),
        np.arcsinh(4 * (values - halving.first)),
        np.arcsinh(10 * (values - acyclic)),
        np.arcsinh(10 * steps),
        2 * steps / halving.steepest,
        np.arcsinh((steps - halving.drift) / halving.noise / 2),
        np.arcsinh(_steps(acyclic) / halving.acyclic_noise / 2),
        np.arcsinh(_steps(steps) / halving.bend / 2) / 2,
    ]
    quietness = np.full(len(values), np.log(halving.noise) / 3 + 1)
    return np.column_stack([*(sign * feature for feature in signed), quietness, halving.coverage[cells]])


def _standardised(values: Array) -> Array:
    values = values - np.median(values)
    if not values.any():
        return values
    return values / (np.ptp(running_median(values)) + abs(values).mean())  # In sparse counts the first is 0.


def _without_lines(values: Array) -> Array:
    """A cycle of any shape is a row of lines in the spectrum. Damping all lines needs no choice of a period."""
    trend = np.linspace(values[0], values[-1], len(values))
    spectrum = fft.rfft(values - trend)
    power = abs(spectrum) ** 2
    continuum = ndimage.median_filter(power, min(21, len(power)), mode="nearest") + FINEST**2
    return trend + fft.irfft(spectrum / (1 + (power / (LINE * continuum)) ** 2), len(values))


def _halving(first: float, values: Array, acyclic: Array, coverage: Array) -> Halving:
    steps = np.diff(values)
    drift = float(np.median(steps))
    sizes = _usual(steps - drift), _usual(np.diff(acyclic)), _usual(np.diff(steps)), abs(steps).max() + FINEST
    return Halving(values, acyclic, coverage, first, drift, *sizes)


def _usual(differences: Array) -> float:
    """Mostly their median size. The mean is for coarse instruments, most of whose steps are 0."""
    sizes = abs(differences)
    middle = len(sizes) // 2
    return float(np.partition(sizes, middle)[middle] + sizes.mean() / 4 + FINEST)


def _steps(values: Array) -> Array:
    return np.concatenate([[0], values[1:] - values[:-1]])
