"""The proposals on the events' profiles in time: bursts, sources that fade, switches, sources that stop, and a lag."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from catpipe.recovery.engine.problem import SHORT, within
from catpipe.recovery.engine.search.significance import ScoreTest
from catpipe.recovery.engine.solver.descent import HOPELESS, NEAR, relocate, tried
from catpipe.recovery.engine.solver.objective import UNKNOWN, objective
from catpipe.recovery.engine.solver.solution import Fit
from catpipe.recovery.engine.solver.unknowns import lag_range
from catpipe.recovery.engine.terms.model import WIDE, Model
from catpipe.recovery.responses.interface import BURST, Sources
from catpipe.schema.arrays import Array

_QUICK = 2.5  # cells; a source that lives longer is not tried as a burst, unless the system is slow to show it
_ABSORBED = 8  # e-folds within the memory of the system: the rate at which doses are tried
_GROUPS = 2  # of events, that are tried as one in each way
_UNSETTLED = 0.02  # of the squares of what is replaced: what a few steps may leave, if the new profile is right


def other_profiles(fit: Fit) -> Iterator[Fit]:
    """Another one for all the events. The decay and the lag may have been making up for the profile."""
    window, kinetics, every = fit.window, fit.model.kinetics, np.arange(fit.count)
    lag = {} if window.options.lags[0] else {"lag": 0.0, "stages": 0}
    for name, (sources, allowed) in _profiles(fit).items():
        if not fit.count or allowed.mean() < 0.5:
            continue
        model = _with(fit, every[allowed], sources.only(allowed)).under(spread=0.0)
        models = [model.with_rate(model.kinetics._replace(rate=float(np.median(sources.rates))))]
        if name != "fading" and not window.options.log:
            decays = [2 * kinetics.response.decay, kinetics.rate] if np.isfinite(kinetics.response.decay) else []
            models += [model.under(response=window.physics.with_decay(own)) for own in decays if 0 < own < BURST]
            models = [_delayed(fit, own.under(**lag)) for own in models]
        yield (trial := _tried(fit, models, every))
        if name == "switch" and objective(trial) < objective(fit) + HOPELESS:
            yield from paired_switches(trial)


def one_profile(fit: Fit) -> Iterator[Fit]:
    """Another one for a single event: a simpler one where its rate is extreme, or one that the residual asks for."""
    model = fit.model
    for name, (sources, allowed) in _profiles(fit).items() if fit.count > (not fit.window.anchor) else ():
        if name in ("burst", "switch"):
            merits = _lifetimes(fit) ** (1 if name == "switch" else -1) * (model.lasts | bool(model.kinetics.spread))
        else:
            merits = np.abs(ScoreTest.of(fit, sources).gains(False)) - UNKNOWN if allowed.any() else allowed
        if (merits * allowed).max() > 0:
            event = [int(np.argmax(merits * allowed))]
            yield _tried(fit, [_with(fit, event, sources.only(event))], event, NEAR)


def _lifetimes(fit: Fit) -> Array:
    """The mean age at which each source delivers, as far as the window can show it."""
    window, model = fit.window, fit.model
    shortest = (window.spacing + model.kinetics.response.rise) / 1.5
    return np.clip(np.minimum(1 / (model.rates + 1e-100), model.durations / 2), shortest, window.span)


def _profiles(fit: Fit) -> dict[str, tuple[Sources, Array]]:
    """For each profile that is allowed: the sources that deliver most like the events, and which may become so."""
    window, model, options, response = fit.window, fit.model, fit.window.options, fit.model.kinetics.response
    lifetimes, bursts, profiles = _lifetimes(fit), model.rates == BURST, {}
    delays = np.log(2) * lifetimes * (not options.pinned)
    if options.bursts:
        brief = lifetimes < max(_QUICK * window.spacing, response.memory / 8, response.rise)
        onsets = model.times + np.minimum(delays, np.log(2) / (model.rates + 1e-100))
        profiles["burst"] = Sources.of(onsets, BURST, model.places), brief & ~bursts
    if options.fading:
        rates = np.clip(1 / (window.span if options.durations else lifetimes), *options.fading)
        durations = model.durations if options.durations else np.inf
        profiles["fading"] = Sources.of(model.times - delays * bursts, rates, model.places, durations), ~model.fades
    if options.rates[0] == 0 < options.rates[1]:
        slowest = np.maximum(lifetimes, response.memory * model.kinetics.can_swap(options))
        stays = 2 * slowest > np.minimum(window.times[-1] - model.times, window.span / (fit.count + 1))
        durations = model.durations if options.durations else np.inf
        profiles["switch"] = Sources.of(model.times, 0.0, model.places, durations), stays & ~model.switches
    if options.may_last and not options.durations:
        durations = np.clip(2 * np.minimum(lifetimes, response.memory + response.rise), *window.durations)
        profiles["lasting"] = Sources.of(model.times, 0.0, model.places, durations), model.fades
    return profiles


def _with(fit: Fit, events: Array | list[int], sources: Sources) -> Model:
    model = fit.model
    for name, values in zip(("times", "rates", "places", "durations"), sources, strict=True):
        model = model.changing(name, np.array(events), values)
    fading = (sources.rates > 0) & (sources.rates < BURST)
    return _delayed(fit, model.under(spread=WIDE) if fading.any() else model)


def _delayed(fit: Fit, model: Model) -> Model:
    """With onsets that make up for a change in the lag."""
    if fit.window.options.pinned:
        return model
    delay = np.log(2) * (fit.model.kinetics.lag - model.kinetics.lag) * ~model.begun_before(fit.window)
    return replace(model, times=np.clip(model.times + delay, *fit.window.allowed_onsets))


def _tried(fit: Fit, models: list[Model], replaced: Array | list[int], slack: float = HOPELESS) -> Fit:
    """The best of them, refined for as long as it may stand in for these events."""
    trial = min(map(fit.having, models), key=objective)
    trial = relocate(trial) if trial.model.lasts.sum() > fit.model.lasts.sum() else trial
    squares = (fit.metric.whiten(fit.contributions[replaced].sum(axis=0)) ** 2).sum()
    return tried(fit, trial.model, max(slack, _UNSETTLED * squares))


def other_lags(fit: Fit) -> Iterator[Fit]:
    """None, one stage or two. Two round an onset as much as one of about three quarters of their sum."""
    window, kinetics = fit.window, fit.model.kinetics
    onsets = np.concatenate([fit.model.times, fit.model.sources.stops, *(own.times for own in window.options.trains)])
    seen = ((onsets > window.times[0] - window.spacing) & (onsets < window.times[-1])).any()
    if not window.options.lags[1] or len(window.edges) < SHORT or not (seen or kinetics.stages):
        return
    lags = {1: max(kinetics.rise_time(window.options.span), np.median(window.rises["scale"].tolist() or 0)) / 3}
    if window.options.log:
        lags = {1: min(kinetics.response.memory, window.span) / 10}
    elif kinetics.rate == BURST and window.options.fading:  # a burst with a lag is a source that fades
        lags = {}
    if kinetics.stages:
        lags = {} if window.options.lags[0] else {0: 0.0}
        lags[3 - kinetics.stages] = kinetics.lag * (4 / 3 if kinetics.stages == 1 else 3 / 4)
    for stages, lag in lags.items():
        model = fit.model.under(stages=stages, lag=float(np.clip(lag, *lag_range(window))) if stages else 0.0)
        yield tried(fit, _delayed(fit, model), sharp=False)


def paired_switches(fit: Fit) -> Iterator[Fit]:
    """Each switch for off ends the one for on that is most like it. Failing that, it ends what was on at first.

    The two ends of an event that lasts are switches too, which may be paired otherwise.
    """
    window, model, stops = fit.window, fit.model, fit.model.sources.stops
    if window.options.durations or window.count is not None or not (window.options.may_last and 0 in model.rates):
        return
    offs = Sources.of(stops, 0.0, model.places).only(stops < window.times[-1])
    model = replace(model, durations=np.full(fit.count, np.inf)).adding(offs)
    split = fit.having(model := model.without(np.flatnonzero(fit.model.begun_before(window))))
    sizes = np.hstack(list(split.coefficients))
    for sign in (1, -1):
        paired, waiting, ended = model, list[int](), []
        for event in sorted(np.flatnonzero(model.switches).tolist(), key=lambda event: model.times[event]):
            ons = [on for on in waiting if model.sites[on] == model.sites[event]]
            if split.signs[event] == sign:
                waiting.append(event)
            elif ons:
                waiting.remove(on := ons[np.linalg.norm(sizes[ons] + sizes[event], axis=1).argmin()])
                duration = max(model.times[event] - model.times[on], window.durations[0])
                paired = paired.changing("durations", on, duration)
                ended.append(event)
            elif not window.at_rest:
                paired = paired.changing("times", event, window.onsets[0])
                paired = paired.changing("durations", event, model.times[event] - window.onsets[0])
        if not np.isin((paired := paired.without(ended)).durations.round(9), fit.model.durations.round(9)).all():
            yield tried(fit, paired)


def one_for_several(fit: Fit) -> Iterator[Fit]:
    """One event in place of the closest neighbours, and of the longest runs that come before the system forgets."""
    window, model, options = fit.window, fit.model, fit.window.options
    order = np.lexsort([model.times, model.sites])
    waits = np.where(np.diff(model.sites[order]), np.inf, np.diff(model.times[order]))
    waits -= np.where(model.lasts, model.durations, 0)[order[:-1]]
    unlike = (np.diff(fit.signs[order]) != 0) | (np.abs(np.diff(np.log(_lifetimes(fit)[order]))) > np.log(2))
    memory = min(model.kinetics.response.memory, options.span / 10)
    close = np.flatnonzero(waits < 2 * window.spacing + np.where(unlike, model.kinetics.felt_for(options.span), 0))
    runs = [run for run in np.split(order, np.flatnonzero(waits > memory / 2) + 1) if len(run) > 1]
    groups = [order[first : first + 2] for first in close[np.argsort(waits[close])][:_GROUPS]]
    groups += sorted(runs, key=len, reverse=True)[:_GROUPS]
    for group in map(list, dict.fromkeys(map(tuple, groups))) if window.count is None else ():
        first, last, areas = group[0], group[-1], np.abs(fit.contributions[group].sum(axis=(1, 2))) + 1e-200
        age = np.average((model.times + _lifetimes(fit))[group], weights=areas) - model.times[first]
        kinds = [(model.rates[group].min(), model.durations[first])]
        if options.fading and not options.durations:
            kinds.append((np.clip(1 / age, *options.fading), np.inf))
        if options.may_last:
            duration = 2 * age if fit.signs[first] == fit.signs[last] else model.times[last] - model.times[first]
            kinds.append((model.rates[first] if options.durations else 0.0, np.clip(duration, *window.durations)))
        sources = (Sources.of(model.times[[first]], rate, model.places[first], duration) for rate, duration in kinds)
        models = [_with(fit, [first], own).without(group[1:]) for own in sources]
        if not (model.kinetics.stages or window.anchor) and within(lag := _lifetimes(fit)[group].min(), options.lags):
            models.append(_delayed(fit, models[0].under(stages=1, lag=lag)))  # for which the quickest may stand
        yield _tried(fit, models, group)


def other_spread(fit: Fit) -> Iterator[Fit]:
    """Rates of their own for the events that share one, or the reverse."""
    model = fit.model
    if not np.ptp(fit.limits[:, fit.layout.rate]) or model.fades.sum() <= (not fit.window.anchor):
        return
    if model.kinetics.spread:
        yield tried(fit, model.with_rate(model.kinetics._replace(spread=0.0)), NEAR, sharp=False)
    else:
        yield tried(fit, model.under(spread=WIDE), sharp=False)


def other_absorption(fit: Fit) -> Iterator[Fit]:
    """For each column of doses: at once, or at a rate. That may be too quick for any reading but one in its row."""
    options, kinetics = fit.window.options, fit.model.kinetics
    if not (options.bursts and options.fading):
        return
    rates = np.clip([_ABSORBED / kinetics.response.memory, BURST], *options.fading).tolist()
    for index, rate in enumerate(kinetics.absorption):
        for other in rates if rate == BURST else [BURST]:
            absorption = (*kinetics.absorption[:index], other, *kinetics.absorption[index + 1 :])
            yield tried(fit, fit.model.under(absorption=absorption), sharp=False)


def ordered(fit: Fit) -> Fit:
    """Where time constants can change places, the slowest is the system's and the quickest the sensor's."""
    options, physics, kinetics = fit.window.options, fit.window.physics, fit.model.kinetics
    if fit.window.anchor:
        return fit
    shared, memory = fit.count and fit.model.fades.all() and not kinetics.spread, kinetics.response.memory
    lagging = kinetics.stages == 1 and memory < kinetics.lag
    if lagging and within(1 / kinetics.lag, physics.decays) and within(memory, options.lags):
        kinetics = kinetics._replace(response=physics.with_decay(1 / kinetics.lag), lag=memory)
    if shared and kinetics.stages == 1 and kinetics.lag * kinetics.rate > 1:
        kinetics = kinetics.rate_for_lag(options)
    if shared and 0 < kinetics.rate < kinetics.response.decay and kinetics.can_swap(options):
        kinetics = kinetics._replace(rate=kinetics.response.decay, response=physics.with_decay(kinetics.rate))
    if kinetics is fit.model.kinetics:
        return fit
    return fit.having(fit.model.with_rate(kinetics) if shared else replace(fit.model, kinetics=kinetics))
