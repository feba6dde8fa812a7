"""Moves to and from events that last: sources that are on from their onset to their stop."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from catpipe.recovery.engine.descent import HOPELESS, NEAR, refine, stretched, tried
from catpipe.recovery.engine.model import WIDE, Kinetics, Model
from catpipe.recovery.engine.nuisance import adjusted
from catpipe.recovery.engine.objective import (
    LASTING_PRICE,
    STOP_PRICE,
    event_price,
    exception_price,
    objective,
    stops_late,
)
from catpipe.recovery.engine.offers import Offer
from catpipe.recovery.engine.solution import Fit
from catpipe.recovery.engine.traits import begun_before
from catpipe.recovery.responses.interface import BURST, Sources
from catpipe.schema.arrays import Array

_FALLEN = 0.6  # of a swing's height: once it is below this, the next event begins another
_HALF_LIFE = 0.7  # of a time constant
_LEAST_SHARE = 0.25  # of the time until a swing is half over, for its first duration
_DECAYS = np.array([0.5, 1, 2, 4])  # times the one that was fitted to the wrong profile, which is mostly too slow
_SINGLED = 2  # swings that are tried by themselves
_UNSEEN = 2  # times the system's rise or the least duration: a source that is over sooner may be a burst
_HIDDEN = 1.5  # the mean gain of a swing that is worth a trial in correlated noise; chance gains 1
_MISMATCH = 0.3  # the sum of two switches over their difference, up to which one may undo the other
_UNSETTLED = 0.02  # of the squares of what is replaced: what a few steps may leave, if the new profile is right


class Swing(NamedTuple):
    """Events of one site that make one rise and fall, with the time at which that is half over."""

    events: list[int]
    onset: float
    half_over: float


def other_stops(fit: Fit) -> Iterator[Fit]:
    """Without a stop just before the end; and with each switch for on paired anew with one for off.

    The ends of lasting events count as such switches.
    """
    model = fit.model
    if not fit.window.knowledge.may_last or fit.window.count is not None or not (model.rates == 0).any():
        return
    sizes = np.abs(fit.contributions).max(axis=(1, 2))
    prevailing = int(np.sign((fit.signs * sizes)[model.lasts].sum())) or fit.window.knowledge.sign
    if (late := stops_late(fit.window, model)).any():
        endless = _allowed(fit, model.times[late], np.full(late.sum(), np.inf))
        yield tried(fit, model.changing("durations", late, endless))
    seen = [np.sort(model.durations).tolist()]
    for sign in (prevailing,) if prevailing else (1, -1):
        for mismatch in (_MISMATCH, _MISMATCH / 10):
            if (durations := np.sort((paired := _paired(fit, sign, mismatch)).durations).tolist()) not in seen:
                seen.append(durations)
                yield tried(fit, paired)


def _paired(fit: Fit, sign: int, mismatch: float) -> Model:
    """A switch for off that undoes none may end what was on at the first reading."""
    window, model = fit.window, fit.model
    constant = np.flatnonzero(model.rates == 0)
    stopping = constant[model.sources.stops[constant] < window.edges[-1]]
    starting = constant[~begun_before(window, model)[constant]]
    events, times = np.append(starting, stopping), np.append(model.times[starting], model.sources.stops[stopping])
    ways = np.append(np.ones(len(starting)), -np.ones(len(stopping)))
    sizes = fit.coefficients.transpose(1, 0, 2).reshape(fit.count, -1)[events] * ways[:, None]
    onsets, stops, waiting = times.copy(), np.full(len(times), np.inf), list[int]()
    kept = np.ones(len(times), bool)
    for switch in np.argsort(times).tolist():
        if fit.signs[events[switch]] * ways[switch] == sign:
            waiting.append(switch)
            continue
        ons = [on for on in waiting if model.sites[events[on]] == model.sites[events[switch]]]
        left = np.linalg.norm(sizes[ons] + sizes[switch], axis=1) / np.linalg.norm(sizes[ons] - sizes[switch], axis=1)
        if ons and left.min() < mismatch:
            waiting.remove(on := ons[int(left.argmin())])
            stops[on], kept[switch] = times[switch], False
        elif window.first and not (ons or window.at_rest):
            onsets[switch], stops[switch] = window.onsets[0], times[switch]
    durations = _allowed(fit, onsets, stops - onsets)
    return model.without(constant).adding(Sources.of(onsets, 0.0, model.places[events], durations).only(kept))


def _allowed(fit: Fit, onsets: Array, durations: Array) -> Array:
    window = fit.window
    if window.knowledge.durations:
        return np.clip(np.minimum(durations, window.edges[-1] - onsets), *window.durations)
    return np.maximum(durations, window.durations[0])


def other_profiles(fit: Fit) -> Iterator[Fit]:
    """One lasting event for each swing: for all of them, and for the few that gain most by it. And the reverse.

    A swing is tried only if the lasting event would take up much of the residual, or would stand for several events.
    """
    window, model = fit.window, fit.model
    if not window.knowledge.may_last:
        return
    yield from _fading(fit)
    swings = [own for own in _swings(fit) if len(own.events) > 1 or not model.lasts[own.events[0]]]
    if not swings or (window.count is not None and any(len(own.events) > 1 for own in swings)):
        return
    saved = event_price(window, fit.count) * np.array([len(own.events) - 1 for own in swings])
    merits = np.abs(Offer.of(fit, _lasting(fit, swings, model.kinetics)).gains(False)) + saved - STOP_PRICE
    if window.anchor and np.isinf(model.kinetics.duration):  # the other windows have settled the usual kind
        needed = np.inf
    elif model.noise.correlated.any():  # which has taken in most of the misfit, or all if no event may be added
        needed = (_HIDDEN * (window.count is None) - STOP_PRICE) * len(swings)
    else:
        needed = LASTING_PRICE * (not model.lasts.any())
    if merits.sum() > needed:
        trials = [fit.having(_replaced(fit, swings, own)) for own in _other_kinetics(fit)]
        yield _judged(fit, min(trials, key=lambda trial: trial.squares).model, swings)
    for index in np.argsort(-merits)[:_SINGLED] if len(swings) > 1 or window.anchor else ():
        if merits[index] > exception_price(window, model):
            yield _judged(fit, _replaced(fit, [swings[index]], model.kinetics), [swings[index]])


def _judged(fit: Fit, model: Model, swings: list[Swing]) -> Fit:
    """Under a noise and a background of its own, if it comes near."""
    replaced = fit.contributions[np.concatenate([own.events for own in swings])].sum(axis=0)
    slack = max(HOPELESS, _UNSETTLED * (fit.metric.whiten(replaced) ** 2).sum())
    trial = tried(fit, stretched(fit.having(model)).model, slack)
    if objective(fit) <= objective(trial) < objective(fit) + HOPELESS and fit.model.noise.price:
        return adjusted(refine(adjusted(trial)))
    return trial


def _other_kinetics(fit: Fit) -> list[Kinetics]:
    """The decay and the lag may have been making up for the profile, or the rate or the lag for the decay."""
    knowledge, kinetics = fit.window.knowledge, fit.model.kinetics
    if fit.window.anchor or fit.model.lasts.all():
        return [kinetics]
    if not knowledge.lags[0]:
        kinetics = kinetics._replace(lag=0.0, stages=0)
    if not knowledge.physics.decays[0] < knowledge.physics.decays[1]:
        return [kinetics]
    trials = np.append(kinetics.response.decay * _DECAYS, [kinetics.rate, 1 / (fit.model.kinetics.lag or np.inf)])
    decays = np.unique(np.clip(trials, *knowledge.physics.decays)).tolist()
    return [kinetics._replace(response=knowledge.physics.with_decay(decay)) for decay in decays]


def _swings(fit: Fit) -> list[Swing]:
    """As the sensor sees them that sees the site best."""
    times, model, swings = fit.window.times, fit.model, []
    switches_off = model.switches & (fit.signs * fit.signs.sum() < 0)
    for site in range(len(fit.layout.places)):
        events = np.flatnonzero(model.sites == site)
        sensor = np.abs(fit.contributions[events]).max(axis=(0, 2)).argmax()
        curves, residual = fit.contributions[:, sensor], (fit.window.values - fit.curve)[sensor]
        groups: list[tuple[list[int], Array]] = []
        for event in events[np.argsort(model.times[events])].tolist():
            row = min(int(times.searchsorted(model.times[event])), len(times) - 1)
            if groups and _is_up(groups[-1][1], fit.signs[groups[-1][0][0]] * residual, row):
                own, signal = groups.pop()
                groups.append(([*own, event], signal + fit.signs[own[0]] * curves[event]))
            elif not switches_off[event]:
                groups.append(([event], fit.signs[event] * curves[event]))
        for own, signal in groups:
            last = times[signal >= signal.max() / 2].max(initial=times[0])
            swings.append(Swing(own, float(model.times[own[0]]), float(last) if last < times[-1] else np.inf))
    return swings


def _is_up(signal: Array, residual: Array, row: int) -> bool:
    """Whether a swing has not fallen by this row. The noise may have taken in a plateau."""
    between = residual[int(signal.argmax()) : row]
    return bool(signal[row:].max() + max(between.sum() / max(len(between), 1), 0) > _FALLEN * signal.max())


def _lasting(fit: Fit, swings: list[Swing], kinetics: Kinetics) -> Sources:
    onsets, spans = np.array([(own.onset, own.half_over - own.onset) for own in swings]).T
    delay = _HALF_LIFE * kinetics.response.memory + kinetics.lag
    durations = _allowed(fit, onsets, np.maximum(spans - min(delay, fit.window.knowledge.span), _LEAST_SHARE * spans))
    rate = kinetics.rate if fit.window.knowledge.durations else 0.0
    return Sources.of(onsets, rate, fit.model.places[[own.events[0] for own in swings]], durations)


def _replaced(fit: Fit, swings: list[Swing], kinetics: Kinetics) -> Model:
    rest = fit.model.without(np.concatenate([own.events for own in swings]))
    model = replace(rest, kinetics=kinetics).adding(_lasting(fit, swings, kinetics))
    if fit.window.knowledge.pinned:
        return model
    (first, last), before = fit.window.onsets, fit.model.kinetics
    delay = min(before.lag - kinetics.lag, before.response.memory)  # that a lag which is gone had made up for
    return replace(model, times=np.minimum(model.times + delay * (model.times > first), last))


def _fading(fit: Fit) -> Iterator[Fit]:
    """The briefest lasting event as a burst, and those that gain most by it as fading ones, at the same mean time."""
    knowledge, model = fit.window.knowledge, fit.model
    if knowledge.durations or not (knowledge.fading and model.lasts.any()):
        return
    events = np.flatnonzero(model.lasts)
    briefest = events[model.durations[events].argmin()]
    unseen = _UNSEEN * max(model.kinetics.response.rise, fit.window.durations[0])
    if knowledge.bursts and (duration := model.durations[briefest]) < unseen:
        middle = model.times[briefest] + duration / 2 * (not knowledge.pinned)
        yield tried(fit, model.changing("rates", briefest, BURST).changing("times", briefest, middle), NEAR)
    rates = np.clip(2 / model.durations[events], *knowledge.fading)
    gains = np.abs(Offer.of(fit, Sources.of(model.times[events], rates, model.places[events])).gains(False))
    for index in np.argsort(-gains)[:_SINGLED]:
        if gains[index] > STOP_PRICE or model.fades.any() or len(events) < fit.count / 2:
            own = model.changing("rates", events[index], rates[index])
            yield tried(fit, own.under(spread=model.kinetics.spread or WIDE), NEAR)
