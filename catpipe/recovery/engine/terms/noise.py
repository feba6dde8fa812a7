"""Noise in readings: white plus Ornstein-Uhlenbeck, whose shocks may grow with the level of the readings.

cov(e_i, e_j) = (1 + growth · level_i)(1 + growth · level_j)(white [i = j] + correlated · exp(-|t_i - t_j| / time))
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg.lapack
import scipy.special

from catpipe.recovery.engine.problem import SHORT, Window
from catpipe.schema.arrays import Array

_CORRELATION_PENALTY = 6.0  # for two more unknowns: chance gains this much once in twenty times
_GROWTH_PENALTY = 12.0  # once in two thousand times; a false growth would hide events that ride on others
_DISTRUST = 1e7  # the factor on the variance of a reading that is left out
_GREATEST_SHARE = 0.15  # of the level, for a shock; with more, the noise could pass for the rise of a large event
_FLOOR = 0.02  # the quantile of the readings from which their level counts
_AHEAD = 0.25  # of a cell: about how far off a clear onset may be
_BANDS = 36  # of the spectrum; a quarter as many more keep those at high frequencies narrow
_RATIOS = np.geomspace(1e-5, 1e3, 54)  # of the correlated part's new variance in a step to the white variance
_GROWTHS = np.geomspace(0.3, 3e4, 24)  # of the noise over the whole range of the readings
_LEAST_LEFT = 0.01  # of a band's degrees of freedom, however much the fit has taken
_TIMES = 28  # correlation times to choose among, from half a step to the whole window
_VISIBLE = 2.0  # steps of the rounding: a staircase on a slope can pass for a smaller event


class NoiseModel(NamedTuple):
    """By sensor. The variances hold at the lowest level; the standard deviation is 1 + growth · level times theirs."""

    white: Array
    correlated: Array
    time: Array
    growth: Array
    levels: Array  # by sensor and time, as `levels_of` gives them

    @classmethod
    def plain(cls, variances: Array, levels: Array) -> "NoiseModel":
        return cls(variances, 0 * variances, np.ones(len(variances)), 0 * variances, levels)

    @classmethod
    def of_changes(cls, window: Window) -> "NoiseModel":
        """White noise that would make the usual change from one reading to the next."""
        sizes = [scatter(np.diff(own[used])) for own, used in zip(window.values, window.used, strict=True)]
        levels = levels_of(np.reshape(window.record.upward, (-1, 1)) * window.values)
        return cls.plain(np.maximum(np.square(sizes) / 2, window.record.least**2), levels)

    @property
    def factor(self) -> Array:
        return 1 + self.growth[:, None] * self.levels

    def spectrum(self, spacing: float, frequencies: Array) -> Array:
        keep = np.exp(-spacing / self.time)[:, None]
        return self.white[:, None] + self.correlated[:, None] * (1 - keep**2) * _resonance(keep, frequencies)

    @property
    def penalty(self) -> float:
        correlated, growing = np.count_nonzero(self.correlated), np.count_nonzero(self.growth)
        return _CORRELATION_PENALTY * correlated + _GROWTH_PENALTY * growing

    def rounding(self, resolution: Array) -> Array:
        """By sensor, the highest event that rounding to these steps could make. It is 0 where the noise blurs them."""
        return _VISIBLE * resolution * (self.white < (resolution / 2) ** 2)

    def least_heights(self, window: Window) -> Array:
        """By sensor, what matters and is no work of the rounding."""
        return np.maximum(self.rounding(window.record.resolution), window.options.smallest)


def scatter(values: Array) -> float:
    """A standard deviation about 0 that leaves alone the largest half of the values."""
    return float(np.median(np.abs(values)) / scipy.special.ndtri(0.75)) if len(values) else 0.0


def _resonance(keep: Array, frequencies: Array) -> Array:
    """The spectrum of x_i = keep · x_{i-1} + unit noise."""
    return 1 / ((1 - keep) ** 2 + 4 * keep * np.sin(frequencies / 2) ** 2)


class Whitening:
    """The exact whitening of such noise at uneven times. Readings that are not `used` come out as 0.

    Taking exp(-Δt / time) of each value from the next leaves a tridiagonal covariance, which LAPACK factors.
    """

    def __init__(self, noise: NoiseModel, times: Array, used: Array) -> None:
        white, correlated = (variance[:, None] * noise.factor**2 for variance in (noise.white, noise.correlated))
        white = np.where(used, white, _DISTRUST * (white + correlated))
        variances, self._coloured = white.copy(), np.flatnonzero(noise.correlated)
        if len(own := self._coloured):  # these sensors' readings, one after another
            keep = np.exp(-np.minimum(np.diff(times, prepend=-np.inf) / noise.time[own, None], 100))
            keep[:, 0] = 0
            self._keep, before = keep.ravel()[1:], white[own].ravel()[:-1]
            diagonal = (white[own] + correlated[own] * (1 - keep**2)).ravel()
            diagonal[1:] += self._keep**2 * before
            diagonal, lower, _ = scipy.linalg.lapack.dpttrf(diagonal, -self._keep * before)
            self._bands = np.asfortranarray([np.append(0, lower), np.ones(len(diagonal))])  # transposed, it is quicker
            variances[own] = diagonal.reshape(keep.shape)
        self._weights = used / np.sqrt(variances)
        self.log_determinant = float(np.log(variances[used]).sum())

    def __call__(self, values: Array) -> Array:
        """`values` is `[..., sensor, time]`, where one row may stand for all the sensors."""
        if not len(own := self._coloured) or not values.size:
            return values * self._weights
        whole = len(own) == len(self._weights)
        part = values if values.shape[-2] == len(self._weights) else values.repeat(len(self._weights), axis=-2)
        part = part if whole else part.take(own, axis=-2)
        given = part.reshape(-1, len(self._keep) + 1)
        rows = np.zeros(given.shape)
        np.multiply(given[:, :-1], self._keep, out=rows[:, 1:])
        np.subtract(given, rows, out=rows)
        rows = scipy.linalg.lapack.dtbtrs(self._bands, rows.T, uplo="U", trans="T", diag="U", overwrite_b=True)[0].T
        part = rows.reshape(part.shape)
        part *= self._weights[own]
        if whole:
            return part
        whitened = values * self._weights
        whitened[..., own, :] = part
        return whitened


def estimate(window: Window, noise: NoiseModel, residual: Array, absorbed: Array, levels: Array) -> NoiseModel:
    """One step of restricted maximum likelihood, in Whittle's form, from the residual as `noise` has whitened it.

    `absorbed[column, sensor, time]` is an orthonormal basis of what the fit has taken out of the residual. At each
    frequency that takes its share of the degrees of freedom.
    """
    used, least = window.used, window.record.least
    spacing = min(window.span / len(window.times), 2 * window.spacing)  # a long gap says nothing of the other cells
    counts = used.sum(axis=1)
    freedom = np.maximum(counts - np.einsum("cst,cst->s", absorbed, absorbed), 1)
    rich = (counts >= SHORT) & (freedom >= SHORT / 2)
    shocks = np.sqrt(noise.white + noise.correlated * -np.expm1(-2 * spacing / noise.time))[:, None]
    growth = np.where(rich, _growth(residual * noise.factor * shocks, levels, used, least), 0)
    residual = residual * noise.factor / (1 + growth[:, None] * levels)

    size = scipy.fft.next_fast_len(residual.shape[1], real=True)
    starts, widths, frequencies, keeps, inverses, logarithms = _bands(size)

    def banded(rows: Array) -> Array:
        spectra = scipy.fft.rfft(rows, size)[..., 1:]
        return 2 / size * np.add.reduceat(spectra.real**2 + spectra.imag**2, starts, axis=-1)

    whole = 2 / size * widths * np.maximum(counts, 1)[:, None]
    degrees = np.maximum(whole - banded(absorbed).sum(axis=0), _LEAST_LEFT * whole)
    powers = np.maximum(banded(residual) * noise.spectrum(spacing, frequencies), least[:, None] ** 2 * degrees)
    total = degrees.sum(axis=1)
    scales = powers @ inverses / total[:, None]
    costs = total[:, None] * np.log(scales) + degrees @ logarithms
    best = costs.argmin(axis=1)
    scale, cost = (array[np.arange(len(best)), best] for array in (scales, costs))
    squares = (residual**2).sum(axis=1) * noise.white
    squares = np.where(noise.correlated > 0, powers.sum(axis=1) * freedom / total, squares)
    pays = cost + _CORRELATION_PENALTY < total * np.log(powers.sum(axis=1) / total)
    coloured = pays & rich & (not window.record.wanders)
    keep, ratio = keeps[best // len(_RATIOS)], _RATIOS[best % len(_RATIOS)]
    return NoiseModel(
        white=np.maximum(np.where(coloured, scale, variances(window, squares, freedom)), least**2),
        correlated=np.where(coloured, scale * ratio / (1 - keep**2), 0),
        time=-spacing / np.log(keep),
        growth=growth,
        levels=levels,
    )


def variances(window: Window, squares: Array, freedom: Array) -> Array:
    """By sensor. Those of one series that have too few readings to show their own share one."""
    few, summed = (window.used.sum(axis=1) < SHORT) | (freedom < SHORT / 2), window.physics.summed
    return np.where(few, summed(squares * few) / np.maximum(summed(freedom * few), 1), squares / np.maximum(freedom, 1))


@functools.lru_cache(maxsize=32)
def _bands(size: int) -> tuple[Array, ...]:
    """The bands' first frequencies, widths and middles; the correlations; and of each spectrum, 1 / it and its log."""
    count = size // 2
    starts = np.append(np.geomspace(1, count, _BANDS, endpoint=False), np.arange(1, count, 4 * count / _BANDS))
    starts = np.unique(starts.astype(int)) - 1
    widths = np.diff(starts, append=count)
    frequencies = 2 * np.pi * (starts + (widths + 1) / 2) / size
    keeps = np.exp(-1 / np.geomspace(0.5, size, _TIMES))
    shapes = (1 + _RATIOS[:, None] * _resonance(keeps[:, None], frequencies)[:, None]).reshape(-1, len(starts)).T
    return starts, widths, frequencies, keeps, 1 / shapes, np.log(shapes)


def _growth(residual: Array, levels: Array, used: Array, least: Array) -> Array:
    """For each sensor, the growth that makes these shocks most likely, or 0 if that does not pay."""
    growths = np.zeros(len(residual))
    for sensor, (own, level, kept) in enumerate(zip(residual, levels, used, strict=True)):
        if kept.any() and (top := level[kept].max()) > 0:
            # Readings at nearly the same level are pooled, so the cost does not grow with the number of trials.
            places = np.geomspace(1 / _GROWTHS[-1], 1, 3 * len(_GROWTHS)).searchsorted(level[kept] / top)
            counts = np.bincount(places)
            squares = np.maximum(np.bincount(places, own[kept] ** 2), least[sensor] ** 2 * counts)
            middles = np.bincount(places, level[kept]) / np.maximum(counts, 1)
            trials = np.append(0, _GROWTHS / top)
            factors = 1 + trials[:, None] * middles
            means = (squares / factors**2).sum(axis=1) / counts.sum()
            costs = counts.sum() * np.log(means) + 2 * np.log(factors) @ counts
            costs[trials * np.sqrt(means) > _GREATEST_SHARE] = np.inf
            growths[sensor] = trials[np.argmin(costs + _GROWTH_PENALTY * (trials > 0))]
    return growths


def levels_under(window: Window, curve: Array) -> Array:
    """How far a fitted curve lies above its lowest.

    On a rise it is taken a little ahead. An onset that is a little late would otherwise pin itself to a quiet reading.
    """
    turned = np.reshape(window.record.upward, (-1, 1)) * curve
    turned[:, :-1] += _AHEAD * np.maximum(np.diff(turned), 0)
    return turned - turned.min(axis=1, keepdims=True)


def levels_of(values: Array) -> Array:
    """How far the reading before each one lies above the lowest.

    A reading's own value would not do. The likelihood would then reward a model for leaving a peak unexplained.
    """
    before = np.concatenate([values[:, :1], values[:, :-1]], axis=1)
    return np.maximum(before - np.quantile(before, _FLOOR, axis=1, keepdims=True), 0)
