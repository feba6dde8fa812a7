"""Steps on the kind of kinetics: bursts, switches, a lag, rates of their own, and which of rate and decay is which.

    cost of a spread s = Σ_i [log(1 + s² λ_i) - s² p_i² / (1 + s² λ_i)]

λ and p are the eigenvalues of the information on the rates' differences, and the residual's pulls along them.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from catpipe.recovery.engine.descent import refine, relocate
from catpipe.recovery.engine.model import BURST, Kinetics, Model, can_swap, rise_time, within
from catpipe.recovery.engine.noise import SHORT
from catpipe.recovery.engine.objective import kinetics_price
from catpipe.recovery.engine.projection import Fit, solve
from catpipe.recovery.engine.unknowns import RATE, limits, linearise_in, misfit, prior, scales, vector_of
from catpipe.schema.arrays import Array

SPREADS = np.array([0, 0.003, 0.01, 0.03, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2])
_SPREAD_PRICE = 4.0  # chance gains this much once in forty times
_QUICK = 2.5  # cells; a source that lasts longer is not tried as a burst, unless the system is slow to show it
_VISIBLE_LAG = 0.3  # cells; a shorter one rounds no onset, and would only help events to fit single readings
_TWO_STAGES = 1.3  # times the lag of one stage, to round an onset about as much
_RIVAL = 5.0  # in the misfit: a likelihood ratio of 12
_BEYOND_FIRST_ORDER = 12.0  # for each event: a narrower spread that costs more was misjudged from rates far apart
_WIDE = 0.8  # a spread of rates that holds none of them back
_TRIAL_STEPS = 5  # of descent, for another kind of kinetics to show its worth
_SINGLED = 3  # of the quickest events in a window
_MEDIAN = 0.7  # of a time constant, about ln 2: when half of what it delays has come
_QUICK_START, _BRIEF_START = 1.5, 10  # e-folds in a cell, or in the system's memory, for a burst that may fade
_BRIEF, _VERY_BRIEF = 8, 30  # the system's memory over a lifetime, from which all events or one may be bursts
_STANDS_OUT = 3  # times the slowest rate, for one event to be tried as a burst
_LASTING = 3  # e-folds in the window; a slower source is tried as a switch
_FIRST_LAG = 0.3  # of the rise, from which a lag is refined


def spread_costs(fit: Fit) -> Array:
    """-2 log of the marginal likelihood of each of `SPREADS`, to first order in the unknowns."""
    window, model, count = fit.window, fit.model, fit.count
    own = count + np.flatnonzero(model.rates < BURST)
    if len(own) < (1 if window.anchor else 2) or window.knowledge.rates[0] == window.knowledge.rates[1]:
        return np.where(SPREADS > 0, np.inf, 0)
    shared = replace(model, kinetics=model.kinetics._replace(spread=0.0))
    low, high = limits(window, shared)
    rest = np.setdiff1d(np.flatnonzero(low < high), len(low) + RATE)
    free = np.union1d(own, rest)
    tangent, vector, is_own = linearise_in(fit, free), vector_of(window.knowledge, model), np.isin(free, own)
    information = tangent.information + prior(window, shared)[1][np.ix_(free, free)]
    information += np.diag(~is_own / scales(window, model)[free] ** 2 + 1e-10 * tangent.sizes.sum(axis=0))
    # Seen from the point where all the rates are the typical one, which may move too unless it is anchored.
    offset = np.where(is_own, vector[free] - vector[RATE], 0)
    pull = tangent.pull + information @ offset
    directions = (
        np.eye(len(free))[:, ~is_own] if window.anchor else np.column_stack([np.eye(len(free))[:, ~is_own], is_own])
    )
    root = np.linalg.inv(
        np.linalg.cholesky(directions.T @ information @ directions + 1e-9 * np.eye(directions.shape[1]))
    )
    taken = root @ directions.T @ information[:, is_own]
    sizes, axes = np.linalg.eigh(information[np.ix_(is_own, is_own)] - taken.T @ taken)
    pulls = axes.T @ (pull[is_own] - taken.T @ (root @ directions.T @ pull))
    widths = 1 + SPREADS[:, None] ** 2 * np.maximum(sizes, 0)
    informed = sizes > 1e-9 * sizes.max()
    return (np.log(widths) - SPREADS[:, None] ** 2 * (pulls * informed) ** 2 / widths).sum(axis=1)


def with_spread(fit: Fit, spread: float) -> Fit:
    kinetics = fit.model.kinetics._replace(spread=spread)
    model = replace(fit.model, kinetics=kinetics) if spread else fit.model.with_rate(kinetics)
    return solve(fit.window, model, fit.metric)


def choose_spread(fit: Fit, least: float = 0.0) -> Fit:
    """A spread changes the rates, and with them the best spread."""
    for _ in range(2):
        costs = spread_costs(fit) + _SPREAD_PRICE * (SPREADS > 0)
        spread = max(float(SPREADS[costs.argmin()]), least)
        if spread == fit.model.kinetics.spread:
            break
        trial = refine(with_spread(fit, spread))
        if misfit(trial) > misfit(fit) + _BEYOND_FIRST_ORDER * fit.count:
            break
        fit = trial
    return fit


def ordered(fit: Fit) -> Fit:
    """Where time constants can change places, the slowest is the system's and the quickest the sensor's."""
    knowledge, kinetics = fit.window.knowledge, fit.model.kinetics
    if kinetics.spread or fit.window.anchor or (fit.model.rates == BURST).any():
        return fit
    for _ in range(2):
        lag_slower = kinetics.stages == 1 and kinetics.lag * kinetics.rate > 1
        if lag_slower and within(1 / kinetics.lag, knowledge.rates) and within(1 / kinetics.rate, knowledge.lags):
            kinetics = kinetics._replace(rate=1 / kinetics.lag, lag=1 / kinetics.rate)
        if 0 < kinetics.rate < kinetics.decay and can_swap(knowledge, kinetics):
            kinetics = kinetics._replace(rate=kinetics.decay, decay=kinetics.rate)
    return fit if kinetics == fit.model.kinetics else solve(fit.window, fit.model.sharing(kinetics), fit.metric)


def _delayed(fit: Fit, model: Model, delay: float | Array) -> Model:
    if fit.window.knowledge.pinned:
        return model
    return replace(model, times=np.clip(model.times + delay, *fit.window.onsets))


def _other_sources(fit: Fit) -> Iterator[Model]:
    """The same events as bursts, as switches, or as fading sources."""
    window, model = fit.window, fit.model
    knowledge, kinetics, spacing = window.knowledge, model.kinetics._replace(spread=0.0), window.spacing
    memory = knowledge.response.memory(kinetics.decay)
    if knowledge.rates[0] == BURST:
        return
    if kinetics.rate == BURST:
        rate = float(
            np.clip(_QUICK_START / spacing if knowledge.response.instant else _BRIEF_START / memory, *knowledge.rates)
        )
        yield _delayed(fit, model.sharing(kinetics._replace(rate=rate)), -0.5 / max(rate, 1 / spacing))
    elif kinetics.rate == 0 and knowledge.rates[1] > 0:
        yield model.sharing(kinetics._replace(rate=min(1 / np.ptp(window.times), knowledge.rates[1])))
    elif kinetics.rate > 0:
        if knowledge.bursts and 1 / kinetics.rate < max(_QUICK * spacing, memory / _BRIEF):
            burst = kinetics._replace(rate=BURST) if knowledge.lags[0] else Kinetics(BURST, kinetics.decay)
            yield _delayed(fit, model.sharing(burst), _MEDIAN / kinetics.rate)
        slower, faster = sorted((kinetics.rate, kinetics.decay))
        if knowledge.rates[0] == 0 and slower * np.ptp(window.times) < _LASTING:
            decay = faster if knowledge.response.separate and within(faster, knowledge.decays) else kinetics.decay
            yield model.sharing(kinetics._replace(rate=0.0, decay=decay))


def _other_lags(fit: Fit) -> Iterator[Model]:
    window, model = fit.window, fit.model
    knowledge, kinetics = window.knowledge, model.kinetics
    if not knowledge.lags[1] or len(window.edges) < SHORT:
        return
    if kinetics.stages:
        lag = kinetics.lag * _TWO_STAGES if kinetics.stages == 1 else kinetics.lag / _TWO_STAGES
        other = kinetics._replace(stages=3 - kinetics.stages, lag=float(np.clip(lag, *knowledge.lags)))
        yield _delayed(fit, replace(model, kinetics=other), (kinetics.lag - other.lag) / 2)
        if not knowledge.lags[0]:
            yield _delayed(fit, replace(model, kinetics=kinetics._replace(lag=0.0, stages=0)), _MEDIAN * kinetics.lag)
    elif kinetics.rate < BURST:  # a burst through a lag is a fading source
        lag = float(np.clip(_FIRST_LAG * rise_time(knowledge, kinetics), *knowledge.lags))
        yield _delayed(fit, replace(model, kinetics=kinetics._replace(lag=lag, stages=1)), -_MEDIAN * lag)


def _swapped(fit: Fit) -> Iterator[Model]:
    """With rates of their own, the events do show which time constant they share."""
    kinetics = fit.model.kinetics
    if kinetics.rate < BURST and fit.count > 1 and can_swap(fit.window.knowledge, kinetics):
        yield fit.model.sharing(
            kinetics._replace(rate=kinetics.decay, decay=kinetics.rate, spread=kinetics.spread or _WIDE / 2)
        )


def with_own_rates(fit: Fit) -> Iterator[Model]:
    """The same events with rates that may differ widely, and the same again with rate and decay swapped."""
    knowledge, model = fit.window.knowledge, fit.model
    if fit.count < 2 or knowledge.rates[0] >= knowledge.rates[1] or not model.kinetics.rate:
        return
    if model.kinetics.rate == BURST:
        model = next(_other_sources(fit))
    yield replace(model, kinetics=model.kinetics._replace(spread=max(model.kinetics.spread, _WIDE)))
    yield from _swapped(fit)


def _cost(fit: Fit) -> float:
    kinetics = fit.model.kinetics
    if kinetics.stages and kinetics.lag < _VISIBLE_LAG * fit.window.spacing and not fit.window.knowledge.lags[0]:
        return np.inf
    return misfit(fit) + kinetics_price(fit.window, fit.model)


def choose_kinetics(fit: Fit, lags: bool = True) -> Fit:
    """A lag can stand in for events that are still missing, so a rough fit goes without `lags`."""
    if not fit.count:
        return fit
    fit = choose_spread(ordered(fit))
    for alternatives in (_other_sources, _other_lags, _swapped) if lags else (_other_sources,):
        trials = [refine(solve(fit.window, model, fit.metric), steps=_TRIAL_STEPS) for model in alternatives(fit)]
        if alternatives is _other_sources:
            trials = list(map(relocate, trials))
        if (best := min([fit, *trials], key=_cost)) is not fit:
            fit = choose_spread(ordered(refine(best)))
    return fit


def rival_lags(fit: Fit) -> list[Fit]:
    """The fits with another kind of lag that the data do not rule out, or that they favour by less than its price."""
    if fit.window.anchor:
        return []
    rivals = [refine(solve(fit.window, model, fit.metric), steps=_TRIAL_STEPS) for model in _other_lags(fit)]
    allowed = _RIVAL if fit.model.kinetics.stages else -_RIVAL - 2 * (len(fit.window.values) - 1)
    return [rival for rival in rivals if misfit(rival) < misfit(fit) + allowed]


def single_out_bursts(fit: Fit) -> Fit:
    """Among events with rates of their own, make a burst of each whose rise is too quick to see."""
    window = fit.window
    if not (window.knowledge.bursts and fit.model.kinetics.spread):
        return fit
    quick = 1 / max(_QUICK * window.spacing, window.knowledge.response.memory(fit.model.kinetics.decay) / _VERY_BRIEF)
    for event in np.argsort(-fit.model.rates)[:_SINGLED]:
        if max(quick, _STANDS_OUT * fit.model.rates.min()) < (rate := fit.model.rates[event]) < BURST:
            this = np.arange(fit.count) == event
            model = _delayed(
                fit, replace(fit.model, rates=np.where(this, BURST, fit.model.rates)), this * _MEDIAN / rate
            )
            fit = min(fit, refine(solve(window, model, fit.metric), steps=_TRIAL_STEPS), key=_cost)
    return fit
