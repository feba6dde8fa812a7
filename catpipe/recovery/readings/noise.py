"""Noise in readings: white, plus a part that is correlated over some time, plus outliers."""

from typing import NamedTuple

import numpy as np
import scipy.linalg.lapack
import scipy.ndimage
import scipy.optimize

from catpipe.recovery.fitting.problem import squared_norms, whitener
from catpipe.schema.arrays import Array

SHORT = 50  # readings of a sensor; fewer cannot show outliers or correlation
OUTLIER = 5.0  # standard deviations
_DISTRUST = 1e8  # the factor on an outlier's variance
_EVIDENCE = 6.0  # twice the gain in log-likelihood that the correlated part must bring


class Colour(NamedTuple):
    """The variances of the white and the Ornstein-Uhlenbeck part, and the correlation time of the latter."""

    white: float
    correlated: float = 0.0
    time: float = 1.0

    def power(self, spacing: float, periods: Array) -> Array:
        """The spectrum at periods of so many readings."""
        keep = np.exp(-spacing / self.time)
        return self.white + self.correlated * (1 - keep**2) / (1 + keep**2 - 2 * keep * np.cos(2 * np.pi / periods))

    def doubt(self, spacing: float, count: int, period: float) -> float:
        """The variance of the log spectrum at one period, as estimated from `count` readings (after Whittle)."""
        if not self.correlated:
            return 0.0
        periods = np.append(count / np.arange(2, count // 2), period)
        nudged = [Colour(*(self * np.exp(1e-4 * unit))).power(spacing, periods) for unit in np.eye(3)]
        slopes = np.log(nudged / self.power(spacing, periods)) / 1e-4
        information = slopes[:, :-1] @ slopes[:, :-1].T + 0.1 * np.eye(3)
        return float(slopes[:, -1] @ np.linalg.solve(information, slopes[:, -1]))


class Filter:
    """The exact whitening of such noise at uneven times.

    Taking exp(-Δt / time) of each value from the next leaves a tridiagonal covariance, which LAPACK factors.
    """

    def __init__(self, colours: list[Colour], times: Array, sensor: Array, outliers: Array) -> None:
        white, correlated, time = np.array(colours).T[:, sensor]
        white = white * np.where(outliers, _DISTRUST, 1)
        gaps = np.where(np.diff(sensor, prepend=-1), np.inf, np.diff(times, prepend=0))
        self._keep = (np.exp(-gaps / time) * (correlated > 0))[1:]
        variances = white + correlated
        self._bands = None
        if self._keep.any():
            variances[1:] += self._keep**2 * (white[:-1] - correlated[1:])
            variances, lower, _ = scipy.linalg.lapack.dpttrf(variances, -self._keep * white[:-1])
            self._bands = np.asfortranarray([np.ones(len(times)), np.append(lower, 0)])
        self.scale = np.sqrt(variances)

    def __call__(self, values: Array) -> Array:
        if self._bands is None or not values.size:
            return values / self.scale
        rows = values.reshape(-1, len(self.scale)).copy()
        rows[:, 1:] -= self._keep * rows[:, :-1]
        rows = scipy.linalg.lapack.dtbtrs(self._bands, rows.T, uplo="L", diag="U", overwrite_b=True)[0].T
        rows /= self.scale
        return rows.reshape(values.shape)


def estimate(
    times: Array, residual: Array, design: Array, outliers: Array, least: float, start: Colour | None
) -> Colour:
    """One sensor's noise by restricted maximum likelihood, which allows for what the `design` has absorbed."""
    sizes = np.sqrt(squared_norms(design))
    design = design[sizes > 0] / sizes[sizes > 0, None]
    weights, mixes = np.linalg.eigh(design @ design.T)
    design = (mixes[:, weights > 1e-10] / np.sqrt(weights[weights > 1e-10])).T @ design
    stacked, freedom = np.vstack([design, residual]), len(times) - outliers.sum() - len(design)
    if len(times) < SHORT or freedom < SHORT / 2:
        return Colour(max(np.mean(residual[~outliers] ** 2), least**2))
    sensor, spacing = np.zeros(len(times), dtype=int), np.ptp(times) / len(times) or 1.0

    def cost(colour: Colour) -> tuple[float, Colour]:
        whiten = Filter([colour], times, sensor, outliers)
        white = whiten(stacked)
        gram = white @ white.T
        pivots = whitener(gram, 10 * gram.diagonal()).diagonal() ** -2
        variance = max(pivots[-1] / freedom, 1e-200)
        value = freedom * np.log(variance) + np.log(pivots[:-1]).sum() + 2 * np.log(whiten.scale).sum()
        return value, Colour(max(colour.white * variance, least**2), colour.correlated * variance, colour.time)

    def coloured(logs: Array) -> Colour:
        return Colour(1.0, np.exp(logs[0]), spacing * np.exp(logs[1]))

    limits = np.array([(-9, 14), (-1, np.log(len(times)))])
    starts = [np.array(logs) for logs in ((2.0, 0.5), (0.0, 2.0), (-2.5, 3.5))]
    if start and start.correlated:
        # The likelihood has a flat ridge, along which noises have the same steps and ever longer memories.
        logs = np.log([start.correlated / start.white, start.time / spacing])
        starts += [np.clip(logs - back, *limits.T) for back in np.arange(0, max(logs[1] - 1, 0.1), 1.5)]
    plain, costs = cost(Colour(1.0)), [cost(coloured(logs))[0] for logs in starts]
    if min(costs) > plain[0] + 2 * _EVIDENCE + 0.002 * freedom:
        return plain[1]
    first = starts[np.argmin(costs)]
    options = {"initial_simplex": first - [[0, 0], [0.7, 0], [0, 0.4]], "xatol": 1.0, "fatol": 0.2, "maxfev": 80}
    best = scipy.optimize.minimize(
        lambda logs: cost(coloured(logs))[0], first, method="Nelder-Mead", bounds=limits, options=options
    )
    return cost(coloured(best.x))[1] if best.fun < plain[0] - _EVIDENCE else plain[1]


def spread(values: Array, least: float) -> float:
    """A standard deviation that up to a fifth of wild values leave alone."""
    return max(float(np.quantile(np.abs(values), 0.75)) / 1.15, least)


def resolution(values: Array) -> float:
    """The step of a logger that rounds its readings."""
    steps = np.diff(np.unique(values))
    return float(np.median(steps)) if len(steps) else 0.0


def faults(values: Array, least: float, sluggish: bool) -> Array:
    """Outliers that show before there is a model.

    These are readings far from their neighbours' median and, in a system too `sluggish` to do so itself,
    short stretches that leave the trace in one step and come back to it in one.
    """
    if len(values) < SHORT:
        return np.zeros(len(values), dtype=bool)
    steps = np.abs(np.diff(values, prepend=values[1]))
    scale = np.maximum(
        scipy.ndimage.median_filter(steps, 15, mode="mirror"), spread(steps, max(least, resolution(values)))
    )
    faulty = np.abs(values - scipy.ndimage.median_filter(values, 7, mode="mirror")) > OUTLIER * scale
    cliffs = (
        np.flatnonzero(steps > OUTLIER * spread(steps, max(least, resolution(values))))
        if sluggish
        else np.zeros(0, int)
    )
    for start in cliffs:
        ahead = np.abs(values[start : start + len(values) // 10] - values[start - 1])
        back = start + int(np.argmax(ahead < 0.5 * ahead[0]))
        if start and back in cliffs and steps[back] > 0.5 * ahead[0] and not faulty[start - 1]:
            faulty[start:back] = True
    return faulty


def wild(values: Array, residual: Array, least: float) -> Array:
    """Readings far from the fitted curve."""
    far = np.abs(residual - np.median(residual)) > OUTLIER * spread(
        residual - np.median(residual), max(least, resolution(values) / 2)
    )
    return far & (len(values) >= SHORT)
