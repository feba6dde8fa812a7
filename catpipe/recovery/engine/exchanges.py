"""Moves that trade events for others, or for the noise: add some, drop one, or put one in place of a group."""

from collections.abc import Iterator

import numpy as np

from catpipe.recovery.engine.adding import grown
from catpipe.recovery.engine.descent import HOPELESS, SKETCHED, refine, relocate, tried
from catpipe.recovery.engine.model import Model
from catpipe.recovery.engine.nuisance import adjusted
from catpipe.recovery.engine.objective import objective
from catpipe.recovery.engine.pruning import margins, pruned, scores
from catpipe.recovery.engine.selection import SPREADS, with_best_spread
from catpipe.recovery.engine.solution import Fit
from catpipe.recovery.engine.traits import rise_time
from catpipe.schema.arrays import Array

_GROUPS = 2  # of each kind that are tried
_RUN = 0.5  # of the system's memory: the longest wait within a run
_DOUBTFUL = 2.5  # times its price: below this, an event's worth may hang on the noise that was estimated with it
_FEW = 8  # events; among more, one has little effect on that estimate
_ABSORBABLE = 300.0  # in the objective: a loss that another noise or background may make good
_STANDS_IN = 0.3  # of an event's score; if a fit loses less without it, the others can stand in for it
_UNSETTLED = 0.01  # of a run's squares: what a few steps may leave, if one event can take its place
_EARLIER = np.array([0.1, 0.5, 0.9, 1.4])  # cells before a run, since a slow rise shows later than a quick one
_LONGEST_RUNS = 10  # in the record, for a system that hardly forgets


def more_events(fit: Fit) -> Iterator[Fit]:
    if (trial := grown(fit)) is not fit:
        yield pruned(refine(adjusted(relocate(refine(trial, steps=SKETCHED))), steps=SKETCHED))


def one_event_fewer(fit: Fit) -> Iterator[Fit]:
    """Without a doubtful event, under the noise and the background that then suit.

    Places can change too much for a strength to tell which is doubtful. And sources that overlap can share out the
    readings in a way that no step undoes, so where the others stand in for one, it is sought anew.
    """
    one_by_one = fit.window.knowledge.one_by_one
    if fit.window.knowledge.pinned or not (0 < fit.count <= _FEW):
        return
    margin, alone = margins(fit), scores(fit)
    for event in np.argsort(margin)[: fit.count if one_by_one else int(margin.min() < _DOUBTFUL)]:
        trial = refine(fit.having(fit.model.without([event])), goal=fit.misfit + _ABSORBABLE)
        if fit.window.count is None and trial.misfit < fit.misfit + _ABSORBABLE:
            yield adjusted(refine(adjusted(trial)))
        if one_by_one and trial.count and trial.misfit - fit.misfit < _STANDS_IN * alone[event]:
            yield refine(grown(trial), goal=fit.misfit + HOPELESS)


def one_for_a_run(fit: Fit) -> Iterator[Fit]:
    """Where most events are quick, a run of them can stand for one that is slow. The longest runs come first."""
    fading = fit.window.knowledge.fading
    if fit.window.count is not None or not fading or fading[0] == fading[1]:
        return
    for run in sorted(_runs(fit), key=len, reverse=True)[:_GROUPS]:
        energy = (fit.metric.whiten(fit.contributions[run].sum(axis=0)) ** 2).sum()
        trial = tried(fit, _as_one(fit, run, fading), max(HOPELESS, _UNSETTLED * energy))
        yield with_best_spread(trial) if objective(trial) < objective(fit) + HOPELESS else trial


def _as_one(fit: Fit, run: Array, fading: tuple[float, float]) -> Model:
    """With one event in place of the run, which delivers at the same mean time."""
    window, model, trials = fit.window, fit.model, []
    areas = np.abs(fit.contributions[run].sum(axis=(1, 2))) + 1e-200
    middle, largest = np.average(model.times[run] + 1 / model.rates[run], weights=areas), run[areas.argmax()]
    for onset in np.maximum(model.times[run[0]] - _EARLIER * window.spacing, window.onsets[0]):
        rate = float(np.clip(1 / max(middle - onset, 1e-100), *fading))
        one = model.changing("times", largest, onset).changing("rates", largest, rate).without(run[run != largest])
        trials.append(fit.having(one.under(spread=float(SPREADS[-1]))))
    return min(trials, key=lambda trial: trial.squares).model


def _runs(fit: Fit) -> list[Array]:
    """Events of one sign that follow each other long before the system forgets, in order of time."""
    model = fit.model
    if not fit.count or not model.rates.all():
        return []
    order = np.argsort(model.times)
    memory = min(model.kinetics.response.memory, fit.window.knowledge.span / _LONGEST_RUNS)
    apart = (np.diff(model.times[order]) > _RUN * memory) | (np.diff(fit.signs[order]) != 0)
    return [run for run in np.split(order, np.flatnonzero(apart) + 1) if len(run) > 1]


def one_for_two(fit: Fit) -> Iterator[Fit]:
    """Two events can share one onset if they nearly coincide, or have unlike rates or signs. The closest come first."""
    window, model, order = fit.window, fit.model, np.argsort(fit.model.times)
    if window.count is not None:
        return
    waits, rates, signs = np.diff(model.times[order]), model.rates[order], fit.signs[order]
    unlike = (signs[1:] != signs[:-1]) | (rates[1:] > 2 * rates[:-1]) | (2 * rates[1:] < rates[:-1])
    close = np.flatnonzero(waits < unlike * rise_time(window.knowledge, model.kinetics) + 2 * window.spacing)
    for first in close[np.argsort(waits[close])][:_GROUPS]:
        rate = min(rates[first : first + 2])
        yield tried(fit, model.changing("rates", order[first], rate).without([order[first + 1]]))
