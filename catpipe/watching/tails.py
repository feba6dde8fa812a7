"""Noise with heavy tails, such as sparse counts have. Two or three wild readings in a row would pass for an onset.

So each reading is *winsorised*: it counts as lying at most so far from the median of those before it. A true rise
carries that median along within three readings.
"""

from dataclasses import replace

import numpy as np
import scipy.ndimage
import scipy.stats

from catpipe.recovery.interface import Recovery
from catpipe.schema.arrays import Array
from catpipe.watching.detector import Tuning
from catpipe.watching.recent import Recent
from catpipe.watching.rises import COMMON

_BEFORE = 5  # readings. Of three, the two wild ones would be the median
_REACH = 2.0  # standard deviations; two readings so far out pass no threshold
_PLAIN = 4.0  # reaches; even with 3 degrees of freedom, two readings in a row lie so far out once in ten million
_WILD = 0.001  # of the readings at each end are cut back, since a single one could decide all the moments
_DOUBTED = 1.5  # times the threshold, since a fit has chosen its episodes' shapes too
_HEAVY, _SURE = 0.5, 3.0  # an excess kurtosis; and its standard errors, by which normal noise hardly ever exceeds 0


def _medians(values: Array) -> Array:
    """By sensor and time, of the readings before each."""
    before = np.concatenate([values[:, :1], values[:, :-1]], axis=1)
    return scipy.ndimage.median_filter(before, (1, _BEFORE), mode="nearest", origin=(0, _BEFORE // 2))


def measured(quiet: Array) -> tuple[Array, float]:
    """The reach of each sensor with these readings, which hold no event, and the greatest skewness.

    Both are 0 where the noise may be normal.
    """
    reach, skewness = np.zeros(len(quiet)), 0.0
    for sensor, own in enumerate(quiet):
        own = own[None, np.isfinite(own)]
        if own.size <= _BEFORE:
            continue
        errors = (own - _medians(own))[0]
        errors = errors.clip(*np.quantile(errors, [_WILD, 1 - _WILD]))
        sizes = (errors - errors.mean()) / (errors.std() or 1)
        skew, excess = abs(np.mean(sizes**3)), np.mean(sizes**4) - 3
        if max(2 * skew, excess) > max(_HEAVY, _SURE * np.sqrt(24 / own.size)):  # the skewness has half the error
            reach[sensor], skewness = _REACH * errors.std(), max(skewness, skew)
    return reach, skewness


def widening(skewness: float, ages: Array, level: float) -> Array:
    """The factor by which a score of so many readings must pass this level, by the Cornish-Fisher expansion."""
    return 1 + skewness / np.sqrt(ages) * (level**2 - 1) / (6 * level)


def winsorised(values: Array, reach: Array) -> Array:
    if not reach.any():
        return values
    medians, reach = _medians(values), np.where(reach > 0, reach, np.inf)[:, None]
    far = np.sign(values - medians) * (np.abs(values - medians) > _PLAIN * reach)
    again = np.pad(far[:, 1:] * far[:, :-1] > 0, ((0, 0), (1, 0)))
    return np.where(again, values, np.clip(values, medians - reach, medians + reach))


def without_tails(fit: Recovery, stretch: Recent, tuning: Tuning) -> Recovery:
    """Least squares draws wild readings as episodes. One stays if it passes the threshold with these cut short."""
    if not (tuning.reach.any() and fit.curve):
        return fit
    reach, kept = np.where(tuning.reach > 0, tuning.reach, np.inf), []
    rises, signal = (np.nan_to_num(own - fit.curve.background) for own in (stretch.values, fit.curve.values))
    variances = np.var((rises - signal).clip(-reach, reach), axis=0)
    firsts = (stretch.times - stretch.times[0]).searchsorted([own.start for own in fit.episodes] + [np.inf])
    for episode, rows in zip(fit.episodes, map(slice, firsts, firsts[1:]), strict=True):
        products = (signal[rows] * rises[rows].clip(-reach, reach)).sum(axis=0)
        score = (products**2 / (variances * (signal[rows] ** 2).sum(axis=0) + 1e-100)).sum()
        is_plain = ((np.abs(rises[rows][:_BEFORE]) > _PLAIN * reach).sum(axis=0) > 1).any()
        if is_plain or score > _DOUBTED * tuning.threshold or rows.start == rows.stop:
            kept.append(episode)
    if len(kept) >= COMMON:  # the rest are then likelier small ones of their kind
        return fit
    return replace(fit, episodes=kept)
