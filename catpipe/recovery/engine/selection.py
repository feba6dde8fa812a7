"""Moves on the kind of kinetics: bursts, switches, a lag, rates of their own, and which of rate and decay is which.

    cost of a spread s = Σ_i [log(1 + s² λ_i) - s² p_i² / (1 + s² λ_i)]

λ and p are the eigenvalues of the information on the rates' differences, and the residual's pulls along them.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from catpipe.recovery.engine.descent import HOPELESS, NEAR, SKETCHED, refine, tried
from catpipe.recovery.engine.lasting import other_stops
from catpipe.recovery.engine.model import Model
from catpipe.recovery.engine.noise import SHORT
from catpipe.recovery.engine.objective import objective, own_rates_price
from catpipe.recovery.engine.projection import gram_root
from catpipe.recovery.engine.solution import Fit, linearise
from catpipe.recovery.engine.traits import can_swap, rise_time, swapped, within
from catpipe.recovery.engine.unknowns import lag_range, prior, scales
from catpipe.recovery.responses.interface import BURST
from catpipe.schema.arrays import Array

SPREADS = np.array([0, 0.003, 0.01, 0.03, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2])
_QUICK = 2.5  # cells; a source that lasts longer is not tried as a burst, unless the system is slow to show it
_TWO_STAGES = 1.3  # times the lag of one stage, to round an onset about as much
_SINGLED = 3  # of the quickest events in a window, and of the slowest
_MEDIAN = 0.7  # of a time constant, about ln 2: when half of what it delays has come
_QUICK_START = 1.5  # e-folds in a cell and the system's rise, for a burst that may fade
_BRIEF, _VERY_BRIEF = 8, 30  # the system's memory over a lifetime, from which all events or one may be bursts
_LASTING = 1.5  # e-folds from one event to the next; a slower source is tried as a switch
_FIRST_LAG = 0.3  # of the rise, from which a lag is refined


def spread_costs(fit: Fit) -> Array:
    """-2 log of the marginal likelihood of each of `SPREADS`, to first order in the unknowns."""
    window, model, at = fit.window, fit.model, fit.layout
    own = at.rates[model.fades]
    if len(own) < (1 if window.anchor else 2) or not np.ptp(fit.limits[:, at.rate]):
        return np.where(SPREADS > 0, np.inf, 0)
    tangent = fit.tangent if model.kinetics.spread else linearise(fit, np.union1d(fit.tangent.free, own))
    free = tangent.free
    is_own, typical = np.isin(free, own), free == at.rate
    # Seen from the point where all the rates are the typical one, which takes them along when it moves.
    change = np.diag(~typical * 1.0) + np.outer(is_own, typical)
    offset, precision = prior(window, model.under(spread=0.0))
    information = tangent.products.sum(axis=0)
    pull = tangent.pull + information @ np.where(is_own, fit.vector[free] - fit.vector[at.rate], 0)
    pull = change.T @ pull - (precision @ offset)[free]
    information = change.T @ information @ change + precision[np.ix_(free, free)]
    ridges = 1 / scales(window, model)[free] ** 2 * ~typical + 1e-10 * (
        tangent.sizes.sum(axis=0) + information.diagonal()
    )
    root = gram_root(information[np.ix_(~is_own, ~is_own)], ridges[~is_own] + 1e-9)
    taken = root @ information[np.ix_(~is_own, is_own)]
    sizes, axes = np.linalg.eigh(information[np.ix_(is_own, is_own)] - taken.T @ taken)
    pulls = axes.T @ (pull[is_own] - taken.T @ (root @ pull[~is_own]))
    widths = 1 + SPREADS[:, None] ** 2 * np.maximum(sizes, 0)
    informed = sizes > 1e-9 * sizes.max()
    return (np.log(widths) - SPREADS[:, None] ** 2 * (pulls * informed) ** 2 / widths).sum(axis=1)


def with_spread(fit: Fit, spread: float) -> Fit:
    kinetics = fit.model.kinetics._replace(spread=spread)
    return fit.having(replace(fit.model, kinetics=kinetics) if spread else fit.model.with_rate(kinetics))


def with_best_spread(fit: Fit) -> Fit:
    """A spread changes the rates, and with them the best spread. A window may only widen that of the others."""
    least = fit.window.anchor.spread if fit.window.anchor else 0.0
    for _ in range(2):
        spread = max(
            float(SPREADS[(spread_costs(fit) + own_rates_price(int(fit.model.fades.sum())) * (SPREADS > 0)).argmin()]),
            least,
        )
        if spread == fit.model.kinetics.spread:
            break
        if objective(trial := refine(with_spread(fit, spread))) >= objective(fit):
            break
        fit = trial
    return fit


def ordered(fit: Fit) -> Fit:
    """Where time constants can change places, the slowest is the system's and the quickest the sensor's."""
    knowledge, kinetics = fit.window.knowledge, fit.model.kinetics
    if fit.window.anchor:
        return fit
    if kinetics.spread or not fit.model.fades.all():
        return _lag_for_decay(fit)
    for _ in range(2):
        lag_slower = kinetics.stages == 1 and kinetics.lag * kinetics.rate > 1
        if lag_slower and within(1 / kinetics.lag, knowledge.rates) and within(1 / kinetics.rate, knowledge.lags):
            kinetics = kinetics._replace(rate=1 / kinetics.lag, lag=1 / kinetics.rate)
        if 0 < kinetics.rate < kinetics.response.decay and can_swap(knowledge, kinetics):
            kinetics = swapped(knowledge, kinetics)
    return fit if kinetics is fit.model.kinetics else fit.having(fit.model.sharing(kinetics))


def _lag_for_decay(fit: Fit) -> Fit:
    """With the two exchanged, if a lag of one stage is the slower. One that is then too short to show goes."""
    knowledge, model, kinetics = fit.window.knowledge, fit.model, fit.model.kinetics
    lag = kinetics.response.memory
    if kinetics.stages != 1 or lag >= kinetics.lag or not within(1 / kinetics.lag, knowledge.physics.decays):
        return fit
    model = model.under(response=knowledge.physics.with_decay(1 / kinetics.lag), lag=lag)
    if lag < _QUICK * lag_range(fit.window)[0] and not knowledge.lags[0]:
        return refine(fit.having(_delayed(fit, model.under(lag=0.0, stages=0), lag)), steps=SKETCHED)
    return fit.having(model) if within(lag, knowledge.lags) else fit


def _delayed(fit: Fit, model: Model, delay: float | Array) -> Model:
    if fit.window.knowledge.pinned:
        return model
    return replace(model, times=np.clip(model.times + delay, *fit.window.onsets))


def _brief(fit: Fit, share: float) -> float:
    """The lifetime below which a source may pass for a burst."""
    response = fit.model.kinetics.response
    return max(_QUICK * fit.window.spacing, response.memory / share, response.rise)


def other_sources(fit: Fit) -> Iterator[Fit]:
    """The sources that fade as bursts or as switches; or, if none does, all as sources that fade."""
    window, model = fit.window, fit.model
    knowledge, kinetics, spacing = window.knowledge, model.kinetics._replace(spread=0.0), window.spacing
    if not knowledge.fading:
        return
    if kinetics.rate == BURST:
        rate = float(np.clip(_QUICK_START / (spacing + kinetics.response.rise), *knowledge.fading))
        yield tried(fit, _delayed(fit, model.sharing(kinetics._replace(rate=rate)), -0.5 / max(rate, 1 / spacing)))
    elif kinetics.rate == 0:
        lifetime = np.ptp(window.times) if knowledge.durations else min(kinetics.duration / 2, np.ptp(window.times))
        yield tried(fit, model.sharing(kinetics._replace(rate=min(1 / lifetime, knowledge.rates[1]))))
    else:
        if knowledge.bursts and 1 / kinetics.rate < _brief(fit, _BRIEF):
            lag = {} if knowledge.lags[0] else {"lag": 0.0, "stages": 0}
            bursts = model.with_rate(kinetics._replace(rate=BURST)).under(**lag)
            yield tried(fit, _delayed(fit, bursts, model.fades * _MEDIAN / kinetics.rate))
        if kinetics.response.decay < kinetics.rate and within(kinetics.rate, knowledge.physics.decays):
            kinetics = swapped(knowledge, kinetics)
        if knowledge.rates[0] == 0 and kinetics.rate * np.ptp(window.times) / (fit.count + 1) < _LASTING:
            yield (switches := tried(fit, model.with_rate(kinetics._replace(rate=0.0))))
            if objective(switches) < objective(fit) + HOPELESS:
                yield from other_stops(switches)


def one_of_another_kind(fit: Fit) -> Iterator[Fit]:
    """Among events with rates of their own: a burst for a quick one, a switch for a slow one, and the reverse."""
    knowledge, model, events = fit.window.knowledge, fit.model, np.arange(fit.count)
    if not model.fades.any() or (model.fades.all() and not model.kinetics.spread):
        return
    fading = events[model.fades][np.argsort(model.rates[model.fades])]
    for event in fading[::-1][:_SINGLED] if knowledge.bursts else ():
        if 1 / (rate := model.rates[event]) < _brief(fit, _VERY_BRIEF):
            yield tried(
                fit, _delayed(fit, model.changing("rates", event, BURST), (events == event) * _MEDIAN / rate), NEAR
            )
    for event in fading[:_SINGLED] if knowledge.rates[0] == 0 else ():
        if model.rates[event] * (fit.window.times[-1] - model.times[event]) < 1:
            yield tried(fit, model.changing("rates", event, 0.0))
    if len(bursts := events[model.rates == BURST]) <= _SINGLED:
        for event in bursts:
            fades = model.changing("rates", event, rate := model.rates[fading[-1]])
            yield tried(fit, _delayed(fit, fades, (events == event) * -_MEDIAN / rate), NEAR)


def other_lags(fit: Fit) -> Iterator[Fit]:
    window, model = fit.window, fit.model
    knowledge, kinetics, others = window.knowledge, model.kinetics, []
    if not knowledge.lags[1] or len(window.edges) < SHORT:
        return
    if kinetics.stages:
        lag = float(np.clip(kinetics.lag * _TWO_STAGES ** (3 - 2 * kinetics.stages), *lag_range(window)))
        others.append(_delayed(fit, model.under(stages=3 - kinetics.stages, lag=lag), (kinetics.lag - lag) / 2))
        if kinetics.stages == 2 and 2 < kinetics.rate * kinetics.lag < BURST:  # the slowest stage may be the source's
            rate, lag = 2 / _TWO_STAGES / kinetics.lag, (1 - _TWO_STAGES / 2) * kinetics.lag + 1 / kinetics.rate
            if within(rate, knowledge.rates) and within(lag, lag_range(window)):
                others.append(model.with_rate(kinetics._replace(rate=rate, lag=lag, spread=0.0)))
        if not knowledge.lags[0]:
            others.insert(0, _delayed(fit, model.under(lag=0.0, stages=0), _MEDIAN * kinetics.lag))
    elif kinetics.rate < BURST:  # a burst through a lag is a fading source
        lag = float(np.clip(_FIRST_LAG * rise_time(knowledge, kinetics), *lag_range(window)))
        others.append(_delayed(fit, model.under(lag=lag, stages=1), -_MEDIAN * lag))
    yield from (tried(fit, other, sharp=False) for other in others)
