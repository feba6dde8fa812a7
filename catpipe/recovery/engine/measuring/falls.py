"""Exponential falls in the readings, which show the decay where no event has quite their shape."""

from dataclasses import replace

import numpy as np
import scipy.special

from catpipe.recovery.engine.problem import within
from catpipe.recovery.episodes import Episode
from catpipe.recovery.events import UPPER, Estimate, Values
from catpipe.schema.arrays import Array

ENDED = 0.05  # of its height, at which a fall is over
FEWEST = 5  # readings, from which a fall's decay is fitted; and steps of Gauss and Newton for that
_E_FOLDS = np.geomspace(0.05, 300, 25)  # within a fall: the decays that are tried first
_PLAIN_FALL = 12.0  # times the scatter about it; wandering noise seldom falls so smoothly
_QUANTILE = float(scipy.special.ndtri(UPPER))


def estimate(value: Values, error: Values) -> Estimate:
    return Estimate(value, low=value - _QUANTILE * error, high=value + _QUANTILE * error, error=error)


def positive(estimate: Estimate) -> Estimate:
    """With an interval that is even in the logarithm."""
    factor = np.exp(np.minimum(_QUANTILE * estimate.error / estimate.value, 10))  # by then, nothing is known
    return replace(estimate, low=estimate.value / factor, high=estimate.value * factor)


def pooled_decay(episodes: list[Episode], fitted: Estimate, allowed: tuple[float, float]) -> Estimate:
    """Their weighted geometric mean, if that is better known than the `fitted` decay. Its interval then holds both."""
    values, errors = (np.ravel([getattr(own.decay, part) for own in episodes]) for part in ("value", "error"))
    if not (known := np.isfinite(values) & (errors > 0)).any():
        return fitted
    weights = (values[known] / errors[known]) ** 2
    value = np.exp(np.average(np.log(values[known]), weights=weights))
    pooled = positive(Estimate(value, error=value / np.sqrt(weights.sum())))
    if not within(value, allowed) or fitted.error * value < pooled.error * abs(fitted.value):
        return fitted
    low, high = np.clip([np.fmin(pooled.low, fitted.low), np.fmax(pooled.high, fitted.high)], *allowed)
    return Estimate(value, low=low, high=high, error=(high - low) / (2 * _QUANTILE))


def lasting_scatter(residual: Array) -> float:
    """That of a white noise whose sums would vary as much, if each value keeps a share of the one before."""
    squares = residual @ residual + 1e-300
    keep = np.clip(residual[1:] @ residual[:-1] / squares, 0, 1 - 1 / len(residual))
    return float(np.sqrt(squares / len(residual) * (1 + keep) / (1 - keep)))


def exponential_fall(times: Array, values: Array, offset: bool) -> tuple[float, float, Array]:
    """The decay of the exponential that fits best, its standard error, and that exponential without the `offset`."""
    if len(times) < FEWEST or not np.ptp(times) or not np.ptp(values):
        return np.nan, np.nan, np.zeros(len(times))
    ages = (times - times[0]) / np.ptp(times)

    def centred(rows: Array) -> Array:
        return rows - rows.mean(axis=-1, keepdims=True) if offset else rows

    trials, target = centred(np.exp(-_E_FOLDS[:, None] * ages)), centred(values)
    folds = _E_FOLDS[np.argmax((trials @ target) ** 2 / (trials**2).sum(axis=1))]
    for _ in range(FEWEST):
        curve = np.exp(-folds * ages)
        shape, slope = centred(curve), centred(-folds * ages * curve)
        size = shape @ target / (shape @ shape)
        slope, residual = size * (slope - shape * (shape @ slope) / (shape @ shape)), target - size * shape
        information = slope @ slope + 1e-300
        folds = np.clip(folds * np.exp(np.clip(slope @ residual / information, -0.5, 0.5)), *_E_FOLDS[[0, -1]])
    widening = scipy.special.stdtrit(len(times) - 2 - offset, UPPER) / _QUANTILE
    decay = folds / np.ptp(times)
    return decay, decay * widening * lasting_scatter(residual) / np.sqrt(information), size * curve


def first_fall(times: Array, values: Array, smallest: float) -> list[Episode]:
    """The fall with which these readings begin, if it is plain in any sensor. They end before the first event."""
    fitted = [exponential_fall(times, own, True) for own in values]
    decays, errors, curves = (np.array(own) for own in zip(*fitted, strict=True))
    if not np.isfinite(decays).any():
        return []
    span, scatters = np.ptp(times), (values - curves).std(axis=1)
    plain = np.ptp(curves, axis=1) > np.maximum(_PLAIN_FALL * scatters, smallest)
    plain &= (decays - _QUANTILE * errors) * span > 1  # with less than one e-fold, it may be a drift
    if not plain.any():
        return []
    decays, errors = np.where(plain, [decays, errors], np.nan)
    heights, none = curves[:, 0] * np.where(plain, 1, np.nan), np.full(len(values), np.nan)
    height = estimate(heights, np.hypot(scatters, heights * errors * span * np.exp(-decays * span)))
    area = estimate(heights / decays, np.hypot(height.error, heights * errors / decays) / decays)
    stops = times[0] - np.log(ENDED) / decays
    stops, note = np.where(stops <= times[-1], stops, np.nan), "it was under way at the first reading"
    amount, decay = estimate(none, none), positive(estimate(decays, errors))
    return [Episode((), np.nan, 0 * heights + times[0], stops, height, area, amount, decay, note)]
