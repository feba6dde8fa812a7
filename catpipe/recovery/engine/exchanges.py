"""Steps that trade one part of the model for another. No single addition or removal leads from the one to the other.

Each step is kept only if it lowers the objective.
"""

from dataclasses import replace

import numpy as np

from catpipe.recovery.engine.descent import SKETCHED, refine, relocate
from catpipe.recovery.engine.model import BURST, rise_time
from catpipe.recovery.engine.nuisance import adjusted
from catpipe.recovery.engine.objective import objective, signs
from catpipe.recovery.engine.projection import Fit, solve
from catpipe.recovery.engine.search import candidates, margins, pruned, with_events_at, without
from catpipe.recovery.engine.selection import SPREADS, choose_spread, with_own_rates, with_spread
from catpipe.schema.arrays import Array

_NARROW = 0.4  # a spread of rates so narrow that a few events may be all its cause
_MERGERS = 2  # pairs that are tried, and runs that may fail
_RUN = 0.5  # of the system's memory: the longest wait within a run
_DOUBTFUL = 2.5  # times its price: below this, an event's worth may hang on the noise that was estimated with it
_CORRECTING = 4.0  # times its price: an event that makes up for another's shape is seldom stronger
_FEW = 8  # events; among more, one has little effect on that estimate
_HOPELESS = 60.0  # in the objective: a trial that is this far behind after a few steps is given up
_UNSETTLED = 0.01  # of a run's squares: what a few steps may leave, if one event can take its place
_EARLIER = np.array([0.1, 0.5, 0.9, 1.4])  # cells before a run, since a slow rise shows later than a quick one
_LONGEST_RUNS = 10  # in the record, for a system that hardly forgets
_EVENTS_A_TWIN = 4  # at most one in so many events is tried as two


def exchanged(fit: Fit) -> Fit:
    for step in (_in_place_of_runs, _in_place_of_spread, _merged, _in_place_of_an_event, _retried):
        fit = step(fit)
    return fit


def _in_place_of_runs(fit: Fit) -> Fit:
    """Where most events are quick, a run of them can stand for one that is slow. Try that, the longest runs first."""
    knowledge, failed = fit.window.knowledge, list[float]()
    if knowledge.rates[0] >= knowledge.rates[1]:
        return fit
    while len(failed) < _MERGERS and (runs := [run for run in _runs(fit) if fit.model.times[run[0]] not in failed]):
        run = max(runs, key=len)
        trial = refine(_as_one(fit, run), steps=SKETCHED)
        energy = (fit.metric.whiten(fit.contributions[run].sum(axis=0)) ** 2).sum()
        if objective(trial) < objective(fit) + max(_HOPELESS, _UNSETTLED * energy):
            trial = adjusted(choose_spread(refine(relocate(refine(trial)))))
        if objective(trial) < objective(fit):
            fit = pruned(trial)
        else:
            failed.append(fit.model.times[run[0]])
    return fit


def _as_one(fit: Fit, run: Array) -> Fit:
    """With one event in place of the run, which delivers at the same mean time."""
    window, model, trials = fit.window, fit.model, []
    areas = np.abs(fit.contributions[run].sum(axis=(1, 2))) + 1e-200
    middle = np.average(model.times[run] + 1 / model.rates[run], weights=areas)
    rest = model.keeping(np.setdiff1d(np.arange(fit.count), run))
    for onset in np.maximum(model.times[run[0]] - _EARLIER * window.spacing, window.onsets[0]):
        rate = float(np.clip(1 / max(middle - onset, 1e-100), *window.knowledge.rates))
        typical = rate if model.kinetics.rate == BURST else model.kinetics.rate
        kinetics = model.kinetics._replace(rate=typical, spread=float(SPREADS[-1]))
        trials.append(solve(window, replace(rest.adding(onset, rate), kinetics=kinetics), fit.metric))
    return min(trials, key=lambda trial: trial.squares)


def _runs(fit: Fit) -> list[Array]:
    """Events of one sign that follow each other long before the system forgets, in order of time."""
    model, knowledge = fit.model, fit.window.knowledge
    if not fit.count or not model.rates.all():
        return []
    order, memory = (
        np.argsort(model.times),
        min(knowledge.response.memory(model.kinetics.decay), knowledge.span / _LONGEST_RUNS),
    )
    apart = (np.diff(model.times[order]) > _RUN * memory) | (np.diff(signs(fit)[order]) != 0)
    return [run for run in np.split(order, np.flatnonzero(apart) + 1) if len(run) > 1]


def _in_place_of_spread(fit: Fit) -> Fit:
    """With a slow rate of its own, one event can stand for two that follow closely. Try two at the typical rate."""
    kinetics = fit.model.kinetics
    if not 0 < kinetics.spread <= _NARROW or fit.count < _FEW:
        return fit
    shared = refine(with_spread(fit, 0), steps=2)
    trial = with_events_at(shared, candidates(shared, 1, fit.count // _EVENTS_A_TWIN)[0])
    if trial.count == fit.count:
        return fit
    trial = pruned(refine(trial, steps=SKETCHED))
    return min(fit, choose_spread(trial), key=objective) if trial.count > fit.count else fit


def _merged(fit: Fit) -> Fit:
    """Two events can share one onset if they nearly coincide, or have unlike rates or signs. Try one in their place."""
    tried: list[float] = []
    while len(tried) < _MERGERS and fit.count > 1:
        model, order = fit.model, np.argsort(fit.model.times)
        times, rates, own = model.times[order], model.rates[order], signs(fit)[order]
        unlike = (own[1:] != own[:-1]) | (rates[1:] > 2 * rates[:-1]) | (2 * rates[1:] < rates[:-1])
        reach = unlike * rise_time(fit.window.knowledge, model.kinetics) + 2 * fit.window.spacing
        close = (np.diff(times) < reach) & ~np.isin(times[:-1], tried)
        if not close.any():
            break
        first = np.flatnonzero(close)[np.diff(times)[close].argmin()]
        tried.append(times[first])
        model = model.keeping(np.delete(order, [first, first + 1])).adding(times[first], min(rates[first : first + 2]))
        trial = refine(solve(fit.window, model, fit.metric), steps=SKETCHED)
        if objective(trial) < objective(fit) + _HOPELESS:
            trial = refine(relocate(trial), steps=SKETCHED)
        if objective(trial) < objective(fit):
            fit = pruned(adjusted(trial))
    return fit


def _in_place_of_an_event(fit: Fit) -> Fit:
    """A weak event may only make up for its neighbour's rate. Try without it, with rates of their own for the rest."""
    while 1 < fit.count <= 2 * _FEW and not fit.window.anchor and (margin := margins(fit)).min() < _CORRECTING:
        fewer = without(fit, np.argsort(margin)[:1])
        trials = [refine(solve(fit.window, model, fit.metric)) for model in with_own_rates(fewer)]
        trial = min([fit, *trials], key=objective)
        if trial is fit:
            break
        fit = pruned(adjusted(choose_spread(trial)))
    return fit


def _retried(fit: Fit) -> Fit:
    """Drop a doubtful event if the noise and the background, chosen anew without it, do as well."""
    while 0 < fit.count <= _FEW and (margin := margins(fit)).min() < _DOUBTFUL:
        trial = adjusted(refine(adjusted(refine(without(fit, np.argsort(margin)[:1])))))
        if objective(trial) > objective(fit):
            break
        fit = pruned(trial)
    return fit
