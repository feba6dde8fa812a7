"""The one number that the fit lowers: -2 log likelihood, plus a price for each thing that the model holds.

objective = ‖whitened residual‖² + log det(covariance) + Σ prices
"""

import functools

import numpy as np
import scipy.special

from catpipe.recovery.engine.model import BURST, Model, Window, can_swap
from catpipe.recovery.engine.projection import Fit
from catpipe.recovery.engine.unknowns import misfit
from catpipe.schema.arrays import Array

_RATE_PRICE = 5.0  # of a rate, where a burst or a switch needs none
_JUMP_REBATE = 1.5  # a burst cannot use its time to fit the reading after it, as a quick source can
_LAG_RISK = 0.004  # that chance pays for a lag, which would make every event early
_SWAP_PRICE = 25.0  # of a system that is faster than its sources, which only rates of their own can show
_TRIALS = 8  # independent chances of a false alarm at each reading, over the times in a cell and the kinetics
_FALSE_SHARE, _MANY = 0.2, 12  # of the weak events that may be false, and the fewest that count as many
_GREATEST_RISK = 0.03  # for each reading, however frequent the events are
_LEAN = 0.01  # both parameters of the beta prior on the share of rising events; a second sign then costs about 9
_UNKNOWNS = 4  # about so many are fitted for each sensor, and so many more for all


@functools.lru_cache(maxsize=4096)
def chance_gain(unknowns: int, freedom: float, risk: float) -> float:
    """The gain in -2 log likelihood that noise alone passes with this chance, when its variance is unknown too."""
    left = scipy.special.betaincinv(freedom / 2, unknowns / 2, risk)
    return float(-(freedom + unknowns) * np.log(max(left, 1e-300)))


def event_price(window: Window, rank: int) -> float:
    """Of the window's event number `rank`, from 1.

    The first event of a record is priced so that noise alone pays for it with probability `false_alarm`. The k-th may
    be k times as likely to be false, as in the rule of Benjamini and Hochberg.
    """
    knowledge = window.knowledge
    risk = knowledge.false_alarm * (rank + window.others) / knowledge.readings
    return min(_price_at(window, min(risk, _GREATEST_RISK)), knowledge.highest_price)


def least_price(window: Window) -> float:
    return _price_at(window, _GREATEST_RISK)


def _price_at(window: Window, risk: float) -> float:
    """What noise alone pays with this chance at each reading."""
    response, sensors = window.knowledge.response, len(window.values)
    freedom = max(window.values.size - _UNKNOWNS * sensors - _UNKNOWNS, 3)
    return chance_gain(sensors if response.separate else response.components, freedom, float(f"{risk / _TRIALS:.2g}"))


def mirrored_price(leftovers: Array, sign: int) -> float:
    """The lowest price at which the weak events that could be added are mostly of the sign that the others have.

    Noise makes as many of one sign as of the other. So those of the wrong sign show how many of the rest are false, as
    in the knockoff filter of Barber and Candès.
    """
    ordered = leftovers[np.argsort(-np.abs(leftovers))] * sign
    right, wrong = np.cumsum(ordered > 0), np.cumsum(ordered < 0)
    passing = (wrong + 1 <= _FALSE_SHARE * right) & (right >= _MANY)
    return float(np.abs(ordered[passing]).min(initial=np.inf))


def term_price(window: Window) -> float:
    """Of one more degree of the background, for all the sensors: Schwarz's."""
    return len(window.values) * float(np.log(len(window.times)))


def signs(fit: Fit) -> Array:
    """+1 or -1 for each event, by its largest part."""
    heights = fit.contributions.reshape(fit.count, fit.metric.used.size)
    return np.where(heights.max(axis=1) >= -heights.min(axis=1), 1, -1)


def sign_price(rising: int, falling: int) -> float:
    """-2 log of the chance of these signs, if the share of rising events is unknown and likely to be near 0 or 1."""
    chance = scipy.special.betaln(rising + _LEAN, falling + _LEAN) - scipy.special.betaln(_LEAN, _LEAN)
    return float(-2 * chance - 2 * np.log(2)) if rising + falling else 0.0


def events_price(window: Window, rising: int, falling: int) -> float:
    if window.knowledge.pinned:
        return 0.0
    total = sum(event_price(window, rank + 1) for rank in range(rising + falling))
    if window.knowledge.rates[1] == 0:  # what is switched on is mostly switched off again
        return total
    total += sign_price(rising, falling)
    contrary = {1: falling, -1: rising}.get(window.knowledge.sign, 0)
    return total + contrary * _price_at(window, window.knowledge.false_alarm / window.knowledge.readings)


def kinetics_price(window: Window, model: Model) -> float:
    knowledge, kinetics = window.knowledge, model.kinetics
    if not len(model.times):
        return 0.0
    price = -_JUMP_REBATE * np.count_nonzero(model.rates == BURST)
    if kinetics.spread:
        price += _RATE_PRICE * np.count_nonzero(model.rates < BURST)
        if kinetics.decay > kinetics.rate and can_swap(knowledge, kinetics):
            price += _SWAP_PRICE
    elif 0 < kinetics.rate < BURST:
        price += _RATE_PRICE
    if kinetics.stages:  # its unknowns are the lag, and the state in which each sensor begins
        price += scipy.special.chdtri(len(window.values) + 1, _LAG_RISK)
    return float(price)


def objective(fit: Fit) -> float:
    model, rising = fit.model, int((signs(fit) > 0).sum())
    return (
        misfit(fit)
        + fit.metric.log_determinant
        + events_price(fit.window, rising, fit.count - rising)
        + kinetics_price(fit.window, model)
        + term_price(fit.window) * (model.degree + 1)
        + model.noise.price
    )
