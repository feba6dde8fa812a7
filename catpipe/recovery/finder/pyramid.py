"""What the network is shown: the trace and each of its halvings, in measures that have no unit and no offset.

A halving holds the means of pairs of cells of the one before. Every measure is continuous in the readings.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from catpipe.recovery.finder.trace import running_median
from catpipe.schema.arrays import Array

SHORTEST = 16  # cells, below which a trace is not halved again
FINEST = 1e-5  # of the range. Smaller steps count as none, so that rounding errors are never magnified.
LINE = 8  # Noise passes this multiple of the spectrum's running median at one frequency in 250.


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
