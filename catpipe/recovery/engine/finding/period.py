"""The period that is worth a trial: the line of the periodogram that stands furthest above its neighbours.

    power(f) = |Σ_i y_i exp(-2πi f t_i)|², over its running median

In noise of any smooth spectrum, twice that is about χ² with two degrees of freedom.
"""

import numpy as np
import scipy.fft
import scipy.ndimage

from catpipe.recovery.engine.problem import SHORT
from catpipe.schema.arrays import Array

FEWEST_TURNS = 3.7  # of a period that is not known beforehand, since the trend can follow fewer. Of a day, two will do
_PADDING = 4  # frequencies for each that is independent
_NEIGHBOURS = 33  # independent frequencies, which show the noise around a line
_MOST_OVERTONE = 4  # the line that stands out most may be any harmonic up to this one
_RISK = 0.05  # that noise makes a line. The objective decides, so a false one only costs a trial


def period_in(times: Array, values: Array, day: float) -> float:
    """Of `values[sensor, time]`, or 0. A `day` is preferred if it shows about as well."""
    if len(times) < SHORT:
        return 0.0
    turns, powers = _periodogram(times, values)
    span, lowest = float(times[-1] - times[0]), -np.log(_RISK / len(values))
    merits = np.where(turns >= FEWEST_TURNS, powers - np.log(np.maximum(turns, 1) * np.log(len(times))), 0)
    best = int(merits.argmax())
    if day and 2 <= span / day < turns[-1]:
        own = powers[turns.searchsorted(span / day)]
        if own > lowest and (own > merits[best] / 2 or np.abs(turns[best] * day / span % 1 - 0.5) > 0.5 - day / span):
            return day
    if merits[best] < lowest:
        return 0.0
    fundamentals = best // np.arange(1, _MOST_OVERTONE + 1)
    plain = (turns[fundamentals] >= FEWEST_TURNS) & (powers[fundamentals] > max(2 * lowest, np.sqrt(powers[best])))
    return float(span / turns[best] * (1 + np.flatnonzero(plain).max(initial=0)))


def _periodogram(times: Array, values: Array) -> tuple[Array, Array]:
    """By number of turns in the record, in the sensor that has most. The readings are first whitened as AR(1)."""
    span = times[-1] - times[0]
    cells = int(min(np.rint(span / np.median(np.diff(np.unique(times)))), _PADDING * len(times)))
    size = scipy.fft.next_fast_len(_PADDING * (cells + 1), real=True)
    even, powers = np.linspace(times[0], times[-1], cells + 1), np.zeros(size // 2 + 1)
    for own in values:
        own = np.interp(even, times, own)
        own -= np.polynomial.Polynomial.fit(even, own, 1)(even)
        own = own[1:] - own[:-1] * (own[1:] @ own[:-1] / (own @ own + 1e-300))
        power = np.abs(scipy.fft.rfft(own.astype(np.float32) / (np.abs(own).max() or 1), size)) ** 2
        level = scipy.ndimage.median_filter(power[::_PADDING], _NEIGHBOURS, mode="mirror").repeat(_PADDING)
        powers = np.maximum(powers, power * np.log(2) / (level[: len(power)] + 1e-20))
    return np.arange(len(powers)) * cells / size, powers
