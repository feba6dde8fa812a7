"""The fit of one window: take each kind of step in turn, until none lowers the objective.

a round is kept if objective(after) < objective(before)
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from catpipe.recovery.engine.descent import SKETCHED, refine, relocate
from catpipe.recovery.engine.exchanges import exchanged
from catpipe.recovery.engine.noise import NoiseModel
from catpipe.recovery.engine.nuisance import adjusted
from catpipe.recovery.engine.objective import objective
from catpipe.recovery.engine.projection import Fit, degrees_of, solve
from catpipe.recovery.engine.search import (
    ADDED_AT_ONCE,
    LENIENCY,
    candidates,
    pruned,
    strengths,
    with_events_at,
    without,
)
from catpipe.recovery.engine.selection import choose_kinetics
from catpipe.recovery.engine.unknowns import linearise

Step = Callable[[Fit], Fit]
_ROUNDS = 10  # of adding events; a window that needs more does not follow the model
_BOLD_ROUNDS, _BOLD_EVENTS = 3, 3  # against white noise anything pays, so only the largest events are taken
_MISSING = 1e12  # the price of an event too few, where their number is given
_LARGE = 60.0  # in the objective: a gain after which the noise and the kinetics may be far from their best
_PROGRESS_SHARE = 0.5  # more, for each event
_PROGRESS = 2.0  # in the objective; less is within what the estimate of the noise varies by
_TRIAL_DECAYS = 4  # from three readings to a third of the window


def sketch(fit: Fit) -> Fit:
    """A few steps from a start, which show whether it is worth more."""
    return adjusted(refine(adjusted(refine(fit, steps=2)), steps=2))


def without_events(fit: Fit) -> Fit:
    """The best fit with no event, from several guesses at how quickly the initial state fades."""
    window, model = fit.window, fit.model.keeping(np.zeros(0, int))
    decays = np.clip(
        1 / np.geomspace(3 * window.spacing, np.ptp(window.times) / 3, _TRIAL_DECAYS), *window.knowledge.decays
    )
    plain = adjusted(solve(window, model, fit.metric))
    trials = [plain.model.sharing(model.kinetics._replace(decay=float(decay))) for decay in np.unique(decays)]
    return sketch(min((solve(window, trial, plain.metric) for trial in trials), key=lambda own: own.squares))


def settle(fit: Fit, on_kinetics: Step, count: int | None = None) -> Fit:
    """`on_kinetics` is the step that chooses the kind of kinetics. `count` is the number of events, if given."""
    if fit.window.knowledge.pinned:
        count = fit.count

    def thinned(fit: Fit) -> Fit:
        fewer = pruned(fit) if count is None else _reduced(fit, count)
        return adjusted(fewer) if fewer.count < fit.count else fit

    def value(fit: Fit) -> float:
        return objective(fit) + (_MISSING * (count - fit.count) if count else 0)

    fit = thinned(on_kinetics(refine(adjusted(relocate(refine(fit))))))
    gained = untuned = np.inf  # by the last round, and since the kinetics were last chosen
    for _ in range(_ROUNDS):
        trial = _grown(fit, count)
        if trial.count > fit.count:
            trial = thinned(refine(adjusted(relocate(refine(trial, steps=SKETCHED))), steps=SKETCHED))
        elif gained > _LARGE:
            trial = thinned(refine(adjusted(fit)))
        gained = value(fit) - value(trial)
        untuned = max(gained, 0) + (untuned if untuned < np.inf else 0)
        fit = trial if gained > 0 else fit
        ending = gained < _PROGRESS + _PROGRESS_SHARE * fit.count
        if untuned > (_PROGRESS if ending else _LARGE):
            trial = on_kinetics(fit)
            if trial.model.kinetics[3:] != fit.model.kinetics[3:] or trial.squares < fit.squares - _PROGRESS:
                trial, ending, gained = adjusted(trial), False, np.inf
            fit, untuned = thinned(trial), 0.0
        if ending:
            break
    return exchanged(fit) if count is None else fit


def against_white_noise(fit: Fit) -> Fit:
    """A start from the other side, by plain least squares, which cannot take a misfit for noise."""
    for number in range(_BOLD_ROUNDS):
        fit = refine(as_white(refine(fit, steps=SKETCHED)), steps=SKETCHED)
        fit = choose_kinetics(fit, lags=False) if number == 1 else fit
        fit = with_events_at(fit, candidates(as_white(fit), 1, _BOLD_EVENTS)[0])
    return adjusted(pruned(sketch(refine(fit, steps=SKETCHED))))


def as_white(fit: Fit) -> Fit:
    """With white noise of the residual's size, over a straight background."""
    window, used = fit.window, fit.metric.used
    squares = ((window.values - fit.curve) ** 2 * used).sum(axis=1) / np.maximum(used.sum(axis=1), 1)
    noise = NoiseModel.plain(np.maximum(squares, window.knowledge.least**2), fit.model.noise.levels)
    return solve(window, replace(fit.model, noise=noise, degree=min(1, degrees_of(window)[-1])))


def _grown(fit: Fit, count: int | None) -> Fit:
    if fit.window.knowledge.pinned or count == 0:
        return fit
    if count is None:
        return with_events_at(fit, candidates(fit, LENIENCY, ADDED_AT_ONCE)[0])
    # Two more than are asked for, which may replace poorer ones.
    return with_events_at(fit, candidates(fit, 1, count + 2 - fit.count, price=0)[0])


def _reduced(fit: Fit, count: int) -> Fit:
    while fit.count > count:
        fit = refine(without(fit, np.argsort(strengths(linearise(fit)))[:1]), steps=3)
    return fit
