"""The search in one window: where it starts, and the terms' proposals until none of them lowers the objective."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from catpipe.recovery import progress
from catpipe.recovery.engine.problem import Window
from catpipe.recovery.engine.search import baseline, events, medium, profiles, scan
from catpipe.recovery.engine.search.background import adjusted, as_white, with_its_noise
from catpipe.recovery.engine.search.significance import disagreement, pruned
from catpipe.recovery.engine.solver.descent import HOPELESS, NEAR, ROUGHLY, SKETCHED, converged, refine, relocate
from catpipe.recovery.engine.solver.objective import AIC, objective
from catpipe.recovery.engine.solver.solution import Fit, solve
from catpipe.recovery.engine.terms.kinetics import Kinetics
from catpipe.recovery.engine.terms.model import Model
from catpipe.recovery.responses.interface import Response

_HEATS = ((12, 2), (6, 3), (3, 12))  # how many of the best trial values are refined in turn, and by how many steps
_EXPLAINED = 0.004  # of the readings' squares; a fit that leaves less has found the parameters
_TEMPERED = 100.0  # standard deviations: the strength of the whole signal in a search with rough responses
_MOST_DISAGREEMENT = 5.0  # however wrong the model is, an event that gains this many times its penalty is there
_FAR_OFF = 4.0  # a strain that no further search takes away, once events have been added
_MOST_GAINS = 5  # by one proposal, and rounds of tidying; a window that needs more does not follow the model

Proposal = Callable[[Fit], Iterator[Fit]]  # It yields trials, and its first that lowers the objective is taken.
_WHILE_HELD = (profiles.other_profiles, baseline.plain_cycles, profiles.other_absorption, profiles.other_lags)
PROPOSALS: tuple[Proposal, ...] = (
    *(*_WHILE_HELD, profiles.other_spread, profiles.paired_switches, baseline.other_steps, events.more_events),
    *(baseline.other_cycles, events.out_of_the_noise, profiles.one_for_several, profiles.one_profile),
    *(events.no_events, medium.other_sites, medium.other_gains, medium.other_places, medium.other_parameters),
)
_ONCE = baseline.plain_cycles  # `other_cycles` goes on from there
_ON_THE_SHARED = (profiles.other_profiles, profiles.other_lags, medium.other_gains, medium.other_parameters)
_WITH_RIVALS = (profiles.other_lags, medium.other_sites, medium.other_places, medium.other_parameters)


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
    return adjusted(medium.in_physics(solve(window, fit.model), window.physics))


def _best_start(quiet: Fit) -> Fit:
    """The rises have no places, and where a medium is unknown, they are late by an unknown time."""
    window, starts = quiet.window, []
    if window.options.log:
        return events.seeded(events.by_the_log(quiet), window.rises)
    if window.options.near and window.options.one_by_one:  # the events find their places at the times as given
        pinned = replace(window, options=replace(window.options, at=window.rises["time"], near=False))
        model = _best_start(solve(pinned, quiet.model)).model
        return solve(window, model.keeping(np.argsort(model.times)))
    scanned = window.options.one_by_one or (window.physics.trials and not window.options.near)
    for first in _first_events(as_white(quiet)) if scanned else ():
        starts.append(events.by_plain_least_squares(first))
        progress.step()
        if _explains_all(starts[-1]) and len(starts[-1].layout.places) <= 3:  # more may fit at wrong values too
            return min(starts, key=objective)
    if not window.options.one_by_one:
        starts.append(events.seeded(quiet, window.rises))
    return min(starts, key=objective)


def _power(window: Window) -> float:
    """The readings' squares about their means or, from rest, about 0."""
    values, used = window.values, window.used
    means = (values * used).sum(axis=1, keepdims=True) / np.maximum(used.sum(axis=1, keepdims=True), 1)
    return float((((values - means * window.has_a_level) * used) ** 2).sum())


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
        return [events.with_sources(empty.having(empty.model.under(response=own)), source) for own, source, _ in best]

    starts = glanced(physics.trials)
    for count, steps in _HEATS:
        starts = _distinct(refine(fit, steps=steps) for fit in starts[:count])
    if starts:
        starts += map(refine, glanced(medium.reversals(physics, starts[0].model.kinetics.response.codes)))
    return _distinct(starts) or [empty]


def _distinct(fits: Iterable[Fit]) -> list[Fit]:
    """The best fit at each value of the parameters, and the best of all first."""
    kept: list[Fit] = []
    for fit in sorted(fits, key=lambda fit: fit.squares):
        if not any(medium.same_system(fit, other) for other in kept):
            kept.append(fit)
    return kept


class Searched(NamedTuple):
    fit: Fit
    rivals: list[Model]  # other models of the same events, which came near


def search(fit: Fit, strain: Callable[[Fit], float] = lambda _: 0) -> Searched:
    """After a gain that the noise's estimate cannot explain, all the proposals come again, from the next one on.

    It ends early if more and more events do not bring the `strain` down to 1. Where they are held, there is one round.
    """
    fit, window = _tidied(relocate(refine(fit, steps=SKETCHED))), fit.window
    proposals = list(PROPOSALS if window.held is None else _WHILE_HELD)
    if window.anchor:  # the first window has settled what is shared
        settled = (*_ON_THE_SHARED, profiles.other_spread) if fit.model.kinetics.spread else _ON_THE_SHARED
        proposals = [own for own in proposals if own not in settled]
    pending, gains, rivals, rounds = list(proposals), Counter[Proposal](), list[Model](), 0
    while pending:
        proposal, before = pending.pop(0), fit
        if proposal in _ON_THE_SHARED and not (fit.count or window.options.log):
            continue
        fit, failed = _first_gain(fit, proposal)
        progress.step()
        if proposal in _WITH_RIVALS:
            trials = failed if fit is before else [*failed, before]
            rivals += [own.model for own in trials if own.count == fit.count and objective(own) < objective(fit) + NEAR]
        if proposal is events.more_events and (rounds or fit is not before):
            rounds += 1
            if strain(fit) > max(_FAR_OFF / rounds, 1):
                break
        if fit is before:
            continue
        gain, gains[proposal] = objective(before) - objective(fit), gains[proposal] + 1
        if gain > NEAR or fit.count != before.count or proposal is medium.other_gains:
            rivals = []
        if window.held is None and (gain > AIC + ROUGHLY * fit.count or fit.layout.size != before.layout.size):
            after, most = proposals.index(proposal) + 1, _MOST_GAINS + fit.count * window.options.one_by_one
            pending = [own for own in proposals[after:] + proposals[:after] if gains[own] < most and own != _ONCE]
    excess = min(disagreement(fit), _MOST_DISAGREEMENT)  # a fault of the model, which events could make up for
    fewer = pruned(fit, excess) if excess > 1 else fit
    return Searched(fit, rivals) if fewer is fit else Searched(_tidied(fewer), [])


def _first_gain(fit: Fit, proposal: Proposal) -> tuple[Fit, list[Fit]]:
    """Its first trial that is better, and stays so once it is tidied, or else the fit; and those that failed."""
    failed: list[Fit] = []
    for trial in proposal(fit):
        leaner = pruned(trial) if objective(trial) < objective(fit) + NEAR else trial
        if objective(leaner) < objective(fit) - ROUGHLY and objective(tidy := _tidied(leaner)) < objective(fit):
            return tidy, failed
        failed.append(trial)
    return fit, failed


def _tidied(fit: Fit) -> Fit:
    """Converged, with the noise and the background that suit it. Its events must pay, and so must any correlation."""
    for _ in range(_MOST_GAINS):
        fit = profiles.ordered(converged(fit))
        renewed = adjusted(fit)
        fewer, settled = pruned(renewed), objective(fit) - objective(renewed) < HOPELESS / 2
        fit = fewer if fewer is renewed else adjusted(fewer)
        if settled:
            break
    white = fit.model.noise._replace(correlated=0 * fit.model.noise.white)
    return min(fit, fit.with_terms(noise=white), key=objective) if fit.model.noise.correlated.any() else fit
