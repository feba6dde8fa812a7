"""The fit of one window: try the moves until none helps.

a move is kept if objective(after) < objective(before)
"""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from catpipe.recovery.engine.calibration import other_gains, other_parameters
from catpipe.recovery.engine.descent import HOPELESS, NEAR, SKETCHED, converged, refine, relocate
from catpipe.recovery.engine.exchanges import more_events, one_event_fewer, one_for_a_run, one_for_two
from catpipe.recovery.engine.lasting import other_profiles, other_stops
from catpipe.recovery.engine.model import Model, Window
from catpipe.recovery.engine.nuisance import adjusted
from catpipe.recovery.engine.objective import objective
from catpipe.recovery.engine.plain import out_of_the_noise
from catpipe.recovery.engine.pruning import pruned
from catpipe.recovery.engine.selection import (
    one_of_another_kind,
    ordered,
    other_lags,
    other_sources,
    with_best_spread,
)
from catpipe.recovery.engine.siting import other_places, other_sites
from catpipe.recovery.engine.solution import Fit, solve
from catpipe.recovery.engine.steps import other_steps

Move = Callable[[Fit], Iterator[Fit]]
"""It yields trials. Its first that lowers the objective is taken."""
_USUAL = (other_sources, other_lags, more_events)
_RARE = (
    out_of_the_noise,
    other_steps,
    other_stops,
    other_profiles,
    one_for_a_run,
    one_for_two,
    one_event_fewer,
    one_of_another_kind,
    other_sites,
    other_gains,
    other_places,
    other_parameters,
)
_ON_THE_SHARED = (other_sources, other_lags, other_gains, other_parameters)
_ON_THE_COUNT = (more_events, one_for_a_run, one_for_two)
_ON_PLACES = (out_of_the_noise, other_sites, other_places)
_WITH_RIVALS = (other_lags, other_sites, other_gains, other_places, other_parameters)  # which keep the events
_WITHOUT_EVENTS = (more_events, other_steps)
_MOST_GAINS = 10  # by one move; a window that needs more does not follow the model
_PROGRESS, _PROGRESS_SHARE = 2.0, 0.5  # in the objective, and for each event; the noise's estimate varies by as much
_WORTHWHILE = 0.2  # in the objective; a trial that gains less has only converged a little further
_UNTIDY, _MOST_TIDYING = 30.0, 5  # in the objective: a gain after which the noise may be far from its best; and rounds
_TRIAL_DECAYS = 4  # from three readings to a third of the window


class Settled(NamedTuple):
    fit: Fit
    rivals: list[Model]
    """Other models of the same events, which came near."""
    doubted: Model | None = None
    """A better one whose gains are not believed."""


def sketch(fit: Fit) -> Fit:
    """A few steps from a start, which show whether it is worth more."""
    return adjusted(refine(fit, steps=2))


def without_events(fit: Fit) -> Fit:
    """The best fit with no event, from several guesses at how quickly the initial state fades."""
    window, physics = fit.window, fit.window.knowledge.physics
    plain = adjusted(fit.having(fit.model.keeping(np.zeros(0, int)).under(gains=())))
    trials = [plain]
    if physics.decays[0] < physics.decays[1]:
        decays = 1 / np.geomspace(3 * window.spacing, np.ptp(window.times) / 3, _TRIAL_DECAYS)
        responses = map(physics.with_decay, np.unique(np.clip(decays, *physics.decays)).tolist())
        trials = [plain.having(plain.model.under(response=response)) for response in responses]
    return sketch(sketch(min(trials, key=lambda trial: trial.squares)))


def settle(fit: Fit, on_step: Callable[[Fit], object] = lambda _: None, searches: bool = True) -> Settled:
    """After a gain, the other moves of its kind come first, the usual or the rare. Then all the rest come again.

    `searches` says that it may add events, or put one in place of several.
    """
    fit = _tidied(relocate(refine(fit, steps=SKETCHED)))
    moves = [move for move in _moves(fit.window) if searches or move not in _ON_THE_COUNT]
    pending, gains, rivals = list(moves), Counter[Move](), list[Model]()
    out_of_reach = dict[Move, float]()  # the objective down to which a move that failed by far is not tried again
    while pending:
        move, before = pending.pop(0), fit
        if objective(fit) > out_of_reach.get(move, np.inf) or not (fit.count or move in _WITHOUT_EVENTS):
            continue
        fit, failed = _first_gain(fit, move)
        on_step(fit)
        if move in _WITH_RIVALS:
            trials = [*failed, *([] if fit is before else [before])]
            rivals += [own.model for own in trials if own.count == fit.count and objective(own) < objective(fit) + NEAR]
        if fit is before:
            if failed and move in _ON_THE_SHARED:
                out_of_reach[move] = objective(fit) - (min(map(objective, failed)) - objective(fit) - HOPELESS) / 2
            continue
        gain, gains[move] = objective(before) - objective(fit), gains[move] + 1
        recounted = fit.count != before.count
        if gain > NEAR or recounted:
            rivals = []
        if gain > _PROGRESS + _PROGRESS_SHARE * fit.count or (recounted and fit.window.knowledge.one_by_one):
            kind = _USUAL if move in _USUAL else _RARE
            order = dict.fromkeys([*kind[kind.index(move) + 1 :], *kind, *moves])
            pending = [own for own in order if own in moves and gains[own] < _MOST_GAINS]
    return Settled(fit, rivals)


def _first_gain(fit: Fit, move: Move) -> tuple[Fit, list[Fit]]:
    """The move's first trial that is better, and stays so once it is tidied, or else the fit; and those that failed."""
    failed: list[Fit] = []
    for trial in move(fit):
        leaner = pruned(trial) if objective(trial) < objective(fit) + NEAR else trial
        if objective(leaner) < objective(fit) - _WORTHWHILE and objective(tidy := _tidied(leaner)) < objective(fit):
            return tidy, failed
        failed.append(trial)
    return fit, failed


def as_lasting(fit: Fit) -> Fit:
    """With lasting events, if they do better."""
    return _first_gain(fit, other_profiles)[0]


def _moves(window: Window) -> list[Move]:
    """Where other windows have shown the shared unknowns, their kind is settled."""
    barred = [*(_ON_THE_SHARED if window.anchor else ()), *(() if window.knowledge.located else _ON_PLACES)]
    return [move for move in (*_USUAL, *_RARE) if move not in barred]


def _tidied(fit: Fit) -> Fit:
    """Converged, with the spread, the noise and the background that suit it, and with only the events that pay."""
    for _ in range(_MOST_TIDYING):
        fit = with_best_spread(ordered(converged(fit)))
        renewed = adjusted(fit)
        fewer = pruned(renewed)
        settles = objective(fit) - objective(renewed) < _UNTIDY
        fit = fewer if fewer is renewed else adjusted(fewer)
        if settles:
            break
    return fit


def with_count(fit: Fit, count: int | None) -> Fit:
    """The same model in a window that must have so many events."""
    return solve(replace(fit.window, wanted=count), fit.model, fit.metric)
