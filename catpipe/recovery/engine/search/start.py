"""Where the search in the first window starts: at the rises that were found, or at a medium's largest events."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from catpipe.recovery import progress
from catpipe.recovery.engine.problem import Window
from catpipe.recovery.engine.search import scan
from catpipe.recovery.engine.search.background import adjusted, as_white, with_its_noise
from catpipe.recovery.engine.search.events import by_plain_least_squares, with_sources
from catpipe.recovery.engine.search.loop import search
from catpipe.recovery.engine.search.medium import in_physics, reversals, same_system
from catpipe.recovery.engine.search.seeds import seeded
from catpipe.recovery.engine.solver.descent import refine
from catpipe.recovery.engine.solver.objective import objective
from catpipe.recovery.engine.solver.solution import Fit, solve
from catpipe.recovery.engine.terms.kinetics import Kinetics
from catpipe.recovery.engine.terms.model import Model
from catpipe.recovery.responses.interface import Response

_HEATS = ((12, 2), (6, 3), (3, 12))  # how many of the best trial values are refined in turn, and by how many steps
_EXPLAINED = 0.004  # of the readings' squares; a fit that leaves less has found the parameters
_TEMPERED = 100.0  # standard deviations: the strength of the whole signal in a search with rough responses


def started(window: Window) -> Fit:
    """Rough responses find a medium's parameters, under a noise so high that it hides their errors."""
    quiet = solve(window, Model.empty(window, Kinetics.middling(window)))
    quiet = with_its_noise(with_its_noise(quiet))  # all that the readings do is now noise, which leaves onsets sharp
    if not (rough := window.physics.rough):
        return _best_start(quiet)
    record = replace(window.record, least=np.maximum(window.record.least, np.sqrt(_power(window)) / _TEMPERED))
    tempered = replace(window, options=replace(window.options, physics=rough), record=record)
    fit = _best_start(adjusted(solve(tempered, quiet.model)))
    fit = fit if _explains_all(fit) else search(fit).fit
    return adjusted(in_physics(solve(window, fit.model), window.physics))


def _best_start(quiet: Fit) -> Fit:
    """The rises have no places, and where a medium is unknown, they are late by an unknown time."""
    window, starts = quiet.window, []
    for first in _first_events(as_white(quiet)) if window.options.one_by_one or window.physics.trials else ():
        if not any(same_system(first, own) for own in starts):
            starts.append(by_plain_least_squares(first))
            progress.step()
        if _explains_all(starts[-1]) and len(starts[-1].layout.places) <= 3:  # more may fit at wrong values too
            return min(starts, key=objective)
    if not window.options.one_by_one:
        starts.append(seeded(quiet, window.rises))
    return min(starts, key=objective)


def _power(window: Window) -> float:
    """The readings' squares about their means or, from rest, about 0."""
    values, used = window.values, window.used
    means = (values * used).sum(axis=1, keepdims=True) / np.maximum(used.sum(axis=1, keepdims=True), 1)
    return float((((values - means * (not window.at_rest)) * used) ** 2).sum())


def _explains_all(fit: Fit) -> bool:
    """Whether little is left but white noise, which neighbouring readings do not share."""
    residuals = [own[used] for own, used in zip(fit.window.values - fit.curve, fit.window.used, strict=True)]
    return bool(sum(own[1:] @ own[:-1] for own in residuals) < _EXPLAINED * _power(fit.window))


def _first_events(empty: Fit) -> list[Fit]:
    """At the trial values where one event explains most. It may do so in a wind from the wrong side, so both count."""
    physics = empty.window.physics
    if not physics.trials or empty.window.count == 0:
        return [empty]

    def glanced(responses: Iterable[Response]) -> list[Fit]:
        kinetics = empty.model.kinetics
        scans = [(own, *scan.peaks(empty, kinetics._replace(response=own), scan.GLANCE, 1)) for own in responses]
        best = sorted((own for own in scans if len(own[2])), key=lambda own: -own[2][0])[: _HEATS[0][0]]
        return [with_sources(empty.having(empty.model.under(response=own)), source) for own, source, _ in best]

    starts = glanced(physics.trials)
    for count, steps in _HEATS:
        starts = _distinct(refine(fit, steps=steps) for fit in starts[:count])
    if starts:
        starts += map(refine, glanced(reversals(physics, starts[0].model.kinetics.response.codes)))
    return _distinct(starts) or [empty]


def _distinct(fits: Iterable[Fit]) -> list[Fit]:
    """The best fit at each value of the parameters, and the best of all first."""
    kept: list[Fit] = []
    for fit in sorted(fits, key=lambda fit: fit.squares):
        if not any(same_system(fit, other) for other in kept):
            kept.append(fit)
    return kept
