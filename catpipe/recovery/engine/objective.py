"""The one number that the fit lowers: -2 log likelihood, plus a price for each thing that the model holds.

objective = ‖whitened residual‖² + prior + log det(covariance) + Σ prices
"""

import functools

import numpy as np
import scipy.special

from catpipe.recovery.engine.model import Model, Window, can_swap
from catpipe.recovery.engine.solution import Fit
from catpipe.recovery.engine.unknowns import lag_range
from catpipe.recovery.events import CONFIDENCE
from catpipe.recovery.responses.interface import BURST
from catpipe.schema.arrays import Array

_SPREAD_PRICE = 4.0  # of rates that differ; chance gains this much once in forty times
_OWN_RATE_PRICE = 2.0  # Akaike's, without which a weak event would get its own rate for nothing
RATE_PRICE = 5.0  # of a rate, where a burst or a switch needs none
_JUMP_REBATE = 1.5  # a burst cannot use its time to fit the reading after it, as a quick source can
_LAG_RISK = 0.004  # that chance pays for a lag, which would make every event early
_NO_LAG_PRICE = 1e3  # of a lag at its shortest, which rounds no onset and only helps events to fit single readings
_PLACE_RISK = 0.002  # that chance moves a source which fires again to a place of its own
_GAINS_RISK = 0.001  # that chance pays for the sensors' gains
_PARAMETER_PRICE = 3.0  # for each parameter beyond one, which the first event has to itself
_SWAP_PRICE = 25.0  # of a system that is faster than its sources, which only rates of their own can show
_TRIALS = 8  # independent chances of a false alarm at each reading, over the times in a cell and the kinetics
_WEAKEST_RISK = 0.15  # for each reading, of the weakest event that is counted at all
_GREATEST_RISK = 0.03  # for each reading, however frequent the events are
_LEAN = 0.01  # both parameters of the beta prior on the share of rising events; a second sign then costs about 9
_UNKNOWNS = 4  # about so many are fitted for each sensor, and so many more for all
_MISCOUNT = 1e7  # of an event too few or too many, where their number is given


@functools.lru_cache(maxsize=4096)
def chance_gain(unknowns: int, freedom: float, risk: float) -> float:
    """The gain in -2 log likelihood that noise alone passes with this chance, when its variance is unknown too."""
    if not unknowns:
        return 0.0
    left = scipy.special.betaincinv(freedom / 2, unknowns / 2, risk)
    return float(-(freedom + unknowns) * np.log(max(left, 1e-300)))


def _gain(window: Window, unknowns: int, risk: float) -> float:
    return chance_gain(unknowns, max(window.values.size - _UNKNOWNS * len(window.values) - _UNKNOWNS, 3), risk)


def level(fit: Fit, dimensions: int = 1) -> float:
    """The rise in the objective that bounds a 95% region of so many dimensions."""
    return float(dimensions * scipy.special.fdtri(dimensions, fit.freedom, CONFIDENCE)) if dimensions else 0.0


def event_price(window: Window, rank: int) -> float:
    """Of the window's event number `rank`, from 1, at a place that is paid for.

    The first event of a record is priced so that noise alone pays for it with probability `false_alarm`. The k-th may
    be k times as likely to be false, as in the rule of Benjamini and Hochberg.
    """
    knowledge = window.knowledge
    risk = knowledge.false_alarm * (rank + window.others) / knowledge.readings
    price = min(_price_at(window, min(risk, _GREATEST_RISK)), knowledge.highest_price)
    price *= knowledge.surcharge * knowledge.alike
    if rank == 1 and not window.anchor:
        price += _PARAMETER_PRICE * max(len(knowledge.physics.parameters.sought) - 1, 0)
    return price


def least_price(window: Window) -> float:
    return _price_at(window, _WEAKEST_RISK)


def _price_at(window: Window, risk: float) -> float:
    """What noise alone pays with this chance at each reading."""
    physics = window.knowledge.physics
    return _gain(window, len(window.values) if physics.separate else physics.components, float(f"{risk / _TRIALS:.2g}"))


def place_price(window: Window) -> float:
    """What the search over the area gains by chance."""
    return _gain(window, window.knowledge.physics.area.dimensions, _PLACE_RISK)


def background_price(window: Window, degree: Array | int, modes: Array | int) -> Array:
    """Schwarz's, for a mode and for a degree in one sensor. In several, chance pays for a degree just as seldom."""
    return _degree_price(*window.values.shape) * np.asarray(degree) + np.log(window.values.size) * modes


@functools.lru_cache(maxsize=256)
def _degree_price(sensors: int, readings: int) -> float:
    return float(scipy.special.chdtri(sensors, scipy.special.chdtrc(1, np.log(readings))))


@functools.lru_cache(maxsize=4096)
def _sign_price(rising: int, falling: int) -> float:
    """-2 log of the chance of these signs, if the share of rising events is unknown and likely to be near 0 or 1."""
    chance = scipy.special.betaln(rising + _LEAN, falling + _LEAN) - scipy.special.betaln(_LEAN, _LEAN)
    return float(-2 * chance - 2 * np.log(2)) if rising + falling else 0.0


def signs_price(window: Window, rising: int, falling: int) -> float:
    knowledge = window.knowledge
    if knowledge.pinned or knowledge.rates[1] == 0:  # what is switched on is mostly switched off again
        return 0.0
    contrary = {1: falling, -1: rising}.get(knowledge.sign, 0)
    each = _MISCOUNT if knowledge.scale else _price_at(window, knowledge.false_alarm / knowledge.readings)
    return _sign_price(rising, falling) + contrary * each


def further_price(window: Window, signs: Array, sign: int) -> float:
    """Of one more event of this sign, beside events with these."""
    rising, falling = int((signs > 0).sum()), int((signs < 0).sum())
    change = signs_price(window, rising + (sign > 0), falling + (sign < 0)) - signs_price(window, rising, falling)
    return event_price(window, len(signs) + 1) + change


def _events_price(fit: Fit) -> float:
    window, rising = fit.window, int((fit.signs > 0).sum())
    if window.count is None:
        price = sum(event_price(window, rank + 1) for rank in range(fit.count))
    else:
        price = _MISCOUNT * abs(fit.count - window.count)
    return price + signs_price(window, rising, fit.count - rising) + place_price(window) * len(fit.layout.places)


def _kinetics_price(window: Window, model: Model) -> float:
    knowledge, kinetics, sensors = window.knowledge, model.kinetics, len(window.values)
    if not len(model.times):
        return 0.0
    price = RATE_PRICE * model.fades.any() - _JUMP_REBATE * np.count_nonzero(model.rates == BURST)
    if kinetics.spread and kinetics.response.decay > kinetics.rate and can_swap(knowledge, kinetics):
        price += _SWAP_PRICE
    if kinetics.stages:  # its unknowns are the lag, and with an initial state the one in which each sensor begins
        price += scipy.special.chdtri((sensors if len(model.modes) else 1) + 1, _LAG_RISK)
        if kinetics.lag <= lag_range(window)[0] * (1 + 1e-9) and not (knowledge.lags[0] or window.anchor):
            price += _NO_LAG_PRICE
    if kinetics.gains:
        price += _gain(window, sensors - 1, _GAINS_RISK)
    return float(price)


def own_rates_price(count: int) -> float:
    return _SPREAD_PRICE + _OWN_RATE_PRICE * (count - 1)


def _spread_price(fit: Fit) -> float:
    """Occam's factor: by how much the readings have narrowed the events' own rates from the spread that they had."""
    own, spread = fit.layout.rates[fit.model.fades], fit.model.kinetics.spread
    if not (spread and len(own) and np.ptp(fit.limits[:, fit.layout.rate])):
        return 0.0
    free = fit.tangent.free
    root = fit.tangent.root(fit.reaches)
    deviations = (root[:, free.searchsorted(own)] - root[:, free == fit.layout.rate]) / spread
    return own_rates_price(len(own)) - float(np.linalg.slogdet(deviations.T @ deviations)[1])


def objective(fit: Fit) -> float:
    if "objective" not in fit.memo:
        model = fit.model
        fit.memo["objective"] = (
            fit.misfit
            + fit.metric.log_determinant
            + _events_price(fit)
            + _kinetics_price(fit.window, model)
            + _spread_price(fit)
            + float(background_price(fit.window, model.degree + 1, len(model.modes)))
            + model.noise.price
        )
    return fit.memo["objective"]
