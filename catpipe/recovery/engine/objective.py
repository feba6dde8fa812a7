"""The one number that the fit lowers: -2 log likelihood, plus a price for each thing that the model holds.

objective = ‖whitened residual‖² + prior + log det(covariance) + Σ prices
"""

import functools

import numpy as np
import scipy.special

from catpipe.recovery.engine.model import Cycle, Model, Window
from catpipe.recovery.engine.noise import SHORT
from catpipe.recovery.engine.solution import Fit
from catpipe.recovery.engine.traits import can_swap, least_heights, like_steps
from catpipe.recovery.engine.unknowns import lag_range
from catpipe.recovery.events import CONFIDENCE
from catpipe.recovery.responses.interface import BURST
from catpipe.schema.arrays import Array

_SPREAD_PRICE = 4.0  # of rates that differ; chance gains this much once in forty times
_OWN_RATE_PRICE = 2.0  # Akaike's, without which a weak event would get its own rate for nothing
RATE_PRICE = 5.0  # of a rate, where a burst or a switch needs none
_JUMP_REBATE = 1.5  # a burst cannot use its time to fit the reading after it, as a quick source can
STOP_PRICE = 4.0  # of each stop, which is one more unknown; chance gains this much once in twenty times
LASTING_PRICE = 12.0  # of the first stop besides: with RATE_PRICE saved, a fading source passes for one once in 2,000
_FURTHER_STEP_PRICE = 8.0  # for each earlier step of the baseline, so that a staircase is rather made of events
_STAYS = 24  # readings from a step to another or to a switch, at least; together they would be an event
_BESIDE_A_STEP, _STANDS_OUT = 3, 3.0  # readings on each side; and times the slow noise, for a step to be one
_FAINT_STOP_PRICE = 8.0  # of a stop that hardly shows, so that chance pays for it once in a few hundred times
_SLOW_NOISE_PRICE = 4.0  # of any events in correlated noise, whose one time constant cannot follow all that 1/f does
_STEP_LIKE_PRICE = 10.0  # of a decay that is fitted so as to make every event a step; a lone one is then the baseline's
_LAG_RISK = 0.004  # that chance pays for a lag, which would make every event early
_NO_LAG_PRICE = 1e3  # of a lag at its shortest, which rounds no onset and only helps events to fit single readings
_PLACE_RISK = 0.002  # that chance moves a source which fires again to a place of its own
_DRIFT_PRICE = 2.5  # of each term; chance gains 1
_CYCLE_RISK = 0.001  # that chance pays for a cycle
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


def stop_prices(window: Window, model: Model) -> Array:
    """By event. Where durations are given, a stop is no choice."""
    stops = STOP_PRICE * (model.sources.stops < window.edges[-1]) * (not window.knowledge.durations)
    blurred = (model.durations < 2 * model.kinetics.response.rise) & (not window.knowledge.durations)
    return stops + _FAINT_STOP_PRICE * (stops_late(window, model) | blurred)


def exception_price(window: Window, model: Model) -> float:
    """Of each event that lasts where most do not. Any of the record's might have been the one."""
    if np.isfinite(model.kinetics.duration):
        return 0.0
    return LASTING_PRICE + 2 * float(np.log(len(model.times) + window.others))


def stops_late(window: Window, model: Model) -> Array:
    """Which events stop so near the end that only the first of their fall shows. Any noise there may pass for that."""
    left = window.edges[-1] - model.sources.stops
    return (left > 0) & (left < np.minimum(model.kinetics.response.memory, model.durations) + 2 * window.spacing)


def steps_price(window: Window, count: int) -> float:
    """The first step of the baseline costs what the first event does, with a size for each sensor."""
    if not count:
        return 0.0
    knowledge = window.knowledge
    first = _gain(window, len(window.values), knowledge.false_alarm / knowledge.readings / _TRIALS)
    return count * (first * knowledge.surcharge * knowledge.alike + _FURTHER_STEP_PRICE * (count - 1) / 2)


def plain_steps(fit: Fit) -> Array:
    """Which steps stand out from the slow noise, the rounding and the rises of events. Others only mend a shape."""
    window, noise, sizes = fit.window, fit.model.noise, np.abs(fit.by_step(fit.weights))
    rows = window.times.searchsorted(fit.model.steps)
    before, after = (np.clip(rows + side, 0, len(window.times) - 1) for side in (-_BESIDE_A_STEP - 1, _BESIDE_A_STEP))
    rises = np.maximum(np.abs(fit.contributions[..., after]) - np.abs(fit.contributions[..., before]), 0).sum(axis=0)
    wander = np.sqrt(noise.correlated)[:, None] * noise.factor[:, rows]
    switches = window.times.searchsorted(fit.model.times[fit.model.switches])
    apart = (np.abs(rows[:, None] - np.append(rows, switches)) <= _STAYS).sum(axis=1) == 1
    apart &= np.minimum(rows, len(window.times) - rows) > 2 * _BESIDE_A_STEP  # or one of its levels hardly shows
    return apart & (sizes > np.maximum(np.maximum(_STANDS_OUT * wander, rises).T, least_heights(window, noise))).any(
        axis=1
    )


def period_price(window: Window, period: float) -> float:
    """What the search over the sensors, and over periods that are even in the logarithm, gains by chance."""
    turns = max(np.ptp(window.times) / period, 1)
    trials = 1 if period == window.knowledge.expected_period else turns * np.log(len(window.times) / 2)
    return float(2 * np.log(trials * len(window.values) / _CYCLE_RISK))


def cycle_price(window: Window, cycle: Cycle) -> float:
    """A cycle is likely to drift, and a drift that is left out can pass for events. So its terms are cheaper."""
    terms = 2 * cycle.harmonics
    return float(background_price(window, terms, 0) + _DRIFT_PRICE * terms * cycle.drift * len(window.values))


def _background_price(window: Window, model: Model) -> float:
    price = float(background_price(window, model.degree + 1, len(model.modes))) + cycle_price(window, model.cycle)
    if model.cycle.harmonics and not window.knowledge.cycle.harmonics:  # the first harmonic is paid for as a period
        price += max(period_price(window, model.cycle.period) - float(background_price(window, 2, 0)), 0)
    return price + steps_price(window, len(model.steps))


def background_price(window: Window, terms: Array | int, modes: Array | int) -> Array:
    """Schwarz's, for a mode and for a term in one sensor. In several, chance pays for a term just as seldom."""
    return _degree_price(*window.values.shape) * np.asarray(terms) + np.log(window.values.size) * modes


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
    if knowledge.pinned or (knowledge.rates[1] == 0 and not knowledge.durations):  # a switch is mostly undone again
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
    if model.lasts.any() and (stops := stop_prices(window, model).sum()):
        usual = np.isfinite(kinetics.duration) and not window.anchor
        price += stops + LASTING_PRICE * usual + model.lasts.sum() * exception_price(window, model)
    price += _SLOW_NOISE_PRICE * model.noise.correlated.any() * (not window.anchor)
    fitted = knowledge.physics.decays[0] < knowledge.physics.decays[1]
    if fitted and len(window.edges) >= SHORT and like_steps(window, model).all():
        price += _STEP_LIKE_PRICE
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
            + _background_price(fit.window, model)
            + (_MISCOUNT * np.count_nonzero(~plain_steps(fit)) if model.steps else 0)
            + model.noise.price
        )
    return fit.memo["objective"]
