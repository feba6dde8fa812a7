"""Penalties that are set by a risk: what noise alone gains in -2 log likelihood with that chance."""

import functools

import numpy as np
import scipy.special

from catpipe.recovery.engine.problem import Window
from catpipe.schema.arrays import Array

_TRIALS = 8  # independent chances of a false alarm at each reading, over the times in a cell and the kinetics
_GREATEST_RISK = 0.03  # for each reading, however frequent the events are
_UNKNOWNS = 4  # about so many are fitted for each sensor, and so many more for all
_LEAN = 0.01  # both parameters of the beta prior on the share of rising events; a second sign then costs about 9
RARELY = 0.002  # the risk of a needless part of the model, such as a lag, a cycle, gains or a second site


@functools.lru_cache(maxsize=4096)
def _chance_gain(unknowns: float, freedom: float, risk: float) -> float:
    left = scipy.special.betaincinv(freedom / 2, unknowns / 2, risk)
    return float(-(freedom + unknowns) * np.log(max(left, 1e-300)))


def chance_gain(window: Window, unknowns: int, risk: float) -> float:
    """Of so many more unknowns, when the noise's variance is unknown too. Twin sensors count as one."""
    if not unknowns:
        return 0.0
    freedom, twins = window.values.size - _UNKNOWNS * (len(window.values) + 1), window.record.twins
    return twins * _chance_gain(max(unknowns / twins, 1), max(freedom / twins, 3), risk)


def change_penalty(window: Window, unknowns: int, rank: int = 1) -> float:
    """Of a change at an unknown time. Noise pays for the first in a record with the chance `false_alarm`.

    The one of a higher `rank` may be so many times as likely to be false, as in the rule of Benjamini and Hochberg.
    """
    risk = min(window.options.false_alarm * rank / window.record.cells, _GREATEST_RISK) / _TRIALS
    return chance_gain(window, unknowns, float(f"{risk:.2g}"))


def event_penalty(window: Window, rank: int) -> float:
    """Of the window's event of this number, from 1, at a place that is paid for."""
    return change_penalty(window, window.series * window.physics.components, rank + window.others)


def place_penalty(window: Window) -> float:
    return chance_gain(window, window.physics.area.dimensions, RARELY)


def signs_penalty(window: Window, rising: int, falling: int) -> float:
    """-2 log of the chance of these signs, if the share of rising events is unknown and likely to be near 0 or 1."""
    options = window.options
    if not rising + falling or options.pinned or (options.rates[1] == 0 and not options.durations):
        return 0.0  # a switch is mostly undone again
    chance = scipy.special.betaln(rising + _LEAN, falling + _LEAN) - scipy.special.betaln(_LEAN, _LEAN)
    return float(-2 * chance - 2 * np.log(2)) * window.record.twins


def further_penalty(window: Window, signs: Array, sign: int) -> float:
    """Of one more event of this sign, beside events with these."""
    rising, falling = int((signs > 0).sum()), int((signs < 0).sum())
    after = signs_penalty(window, rising + (sign > 0), falling + (sign < 0))
    return event_penalty(window, len(signs) + 1) + after - signs_penalty(window, rising, falling)


@functools.lru_cache(maxsize=256)
def bic(sensors: int, readings: int) -> float:
    """Of one more column in each sensor. For one that is log n, and for several, chance pays it just as seldom."""
    return float(scipy.special.chdtri(sensors, scipy.special.chdtrc(1, np.log(readings))))
