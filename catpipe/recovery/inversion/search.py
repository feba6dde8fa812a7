"""The search for the lowest objective: add events while they pay, then try each move until none helps.

a move is kept if objective(after) < objective(before), less the surcharge for each event that it adds
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from catpipe.recovery.inversion import moves, scan
from catpipe.recovery.inversion.descent import CLOSE, LOOSE, Fit, refine, scores, solve
from catpipe.recovery.inversion.model import Layout, Problem, Sources
from catpipe.recovery.inversion.nuisance import as_plain, is_plain, leaves_a_pattern, plain, renewed
from catpipe.recovery.inversion.objective import event_price, objective, place_price, sources_price, surcharge
from catpipe.recovery.inversion.starts import GLANCED, SAME_MEDIUM, first_events, with_event, without_events
from catpipe.recovery.responses.media import Tangent

MOST_EVENTS = 60
_WORTHWHILE = 0.2  # in the objective, for a move to count as a gain
_PLAUSIBLE = 15.0  # in the objective; a trial that cannot come this near to the best is given up
_TRIED, _ELSEWHERE = 3, 2  # candidates for one more event; other places for each site
_PROMISING = 0.4  # of its price, that a candidate must gain before it is refined
_BEHIND = 0.3  # of the best candidate's gain; one that is further behind seldom overtakes it
_TEMPERED = 100.0  # standard deviations: the strength of the whole signal in the rough search
_CLOSE_ENOUGH = 0.004  # of the signal's squares; a rough fit that leaves less has found the medium
_FEW = 3  # events; more than this may come close in a wrong medium too
_STANDS_IN = 0.3  # of an event's score; if a fit loses less without it, the others can stand in for it
_SAME_FIT = 2.0  # in the objective, for two rough fits with as many events
_NEAR_CENTRE = 0.003  # in the codes
_MOST_ROUNDS, _MOST_CENTRES = 20, 8
_FAIR = 0.125  # in the objective: what a descent may leave in a rival, which is then set against the best
# Steps of descent: to place a candidate, follow new noise, judge a trial, and come from afar.
_PLACED, _POLISHED, _TRIAL_STEPS, _FROM_AFAR = 5, 10, 15, 20
_WITHOUT_ONE, _ABSORBABLE = 60.0, 300.0  # in the objective: a loss that a descent, or a new nuisance, may make good


class Outcome(NamedTuple):
    """The best fit, and what was last tried beside it."""

    fit: Fit
    rivals: list[Fit]
    """With the same events."""
    losses: list[float]
    """By event, how much higher the objective is without it."""
    fuller: Fit | None
    """The best with one event more."""


def search(problem: Problem, advance: Callable[[float], object]) -> Outcome:
    family = problem.family
    if family.scale.names:
        rough = _rough(problem, advance)
        start = _centred(renewed(solve(problem, family.near(rough.sources.codes), rough.sources, rough.nuisance)))
    else:
        start = renewed(without_events(problem, family.near(np.zeros(0)), np.zeros(0)))
    return _unless_gains_explain_all(_settled_twice(_grown(start), advance))


def _settled_twice(fit: Fit, advance: Callable[[float], object]) -> Outcome:
    """Where a drift or slow noise may have misled the search, it is repeated from a start without them."""
    outcome = _settled(fit, advance)
    fit = outcome.fit
    if not is_plain(fit.nuisance):
        other = _afresh(fit)
        if objective(other) + max(other.count - fit.count, 0) * surcharge(other) < objective(fit) - _WORTHWHILE:
            return _settled(other, advance)
    return outcome


def _unless_gains_explain_all(outcome: Outcome) -> Outcome:
    """Gains that leave a pattern may stand in for a fault of the medium. Their fit is then only a rival."""
    fit = outcome.fit
    if not (len(fit.sources.gains) and leaves_a_pattern(fit)):
        return outcome
    without = _centred(as_plain(fit).having(replace(fit.sources, gains=np.zeros(0))))
    return Outcome(_centred(renewed(without)), [fit], outcome.losses, None)


def _rough(problem: Problem, advance: Callable[[float], object]) -> Fit:
    """The medium and the large events. The noise is taken to be high, which hides the rough media's errors."""
    lean = plain(problem, problem.values).noise.white
    power = float(problem.used.sum(axis=1) @ lean)
    problem = replace(problem, least=np.maximum(problem.least, np.sqrt(power) / _TEMPERED))
    first, *others = first_events(problem, advance)

    def close(fit: Fit) -> bool:
        return _unexplained(fit) < _CLOSE_ENOUGH * power

    passed: list[Fit] = []

    def ends(fit: Fit) -> bool:
        """Whether the medium is found, or an earlier start has come this way."""
        same = any(own.count == fit.count and abs(objective(own) - objective(fit)) < _SAME_FIT for own in passed)
        passed.append(fit)
        return close(fit) or same

    fit = _grown(renewed(first), ends)
    for start in others:
        if not close(fit) or fit.count > _FEW:
            most = fit.count + 1
            fit = min(fit, _grown(renewed(start), lambda own, most=most: ends(own) or own.count >= most), key=objective)
    advance(0.5)
    return fit if close(fit) else _settled_twice(fit, lambda _: None).fit


def _unexplained(fit: Fit) -> float:
    """The residual's squares less those of white noise, which neighbours do not share."""
    residuals = [own[used] for own, used in zip(fit.problem.values - fit.curve, fit.problem.used, strict=True)]
    return float(sum(own[1:] @ own[:-1] for own in residuals))


def _in_the_same_medium(fit: Fit, steps: int) -> Fit:
    """A few steps that need no new solve."""
    ends = fit.limits
    ends[:, Layout.of(fit.sources).codes] = fit.sources.codes
    return refine(fit, LOOSE, steps, ends)


def _polished(fit: Fit) -> Fit:
    return renewed(refine(renewed(fit), LOOSE, _POLISHED))


def _added(fit: Fit) -> Fit | None:
    """The best fit with one event more, under the same nuisance."""
    problem = fit.problem
    if fit.count >= (MOST_EVENTS if problem.count is None else problem.count):
        return None
    price = event_price(problem, fit.count + 1)
    least, forced = -(1 - _PROMISING) * (max(price, 0) + place_price(problem)), max(-price, 0)
    found = [c for c in scan.candidates(fit)[:_TRIED] if c.gain > least]
    found = [c for c in found if found[0].gain - c.gain < max(_BEHIND * (found[0].gain - forced), _PLAUSIBLE)]
    refined = [_in_the_same_medium(with_event(fit, candidate), _PLACED) for candidate in found]
    if not refined:
        return None
    best = min(refined, key=objective)
    return refine(best.having(moves.inset(best)), LOOSE, _TRIAL_STEPS)


def _simplest(fit: Fit) -> Fit:
    return min([fit, *_refined(fit, [*moves.other_kinds(fit), *moves.other_lag(fit)], 0.0)], key=objective)


def _fuller(fit: Fit) -> Fit | None:
    """The best fit with one event more. Where the nuisance may have swallowed one, plain least squares looks too."""
    views = [fit] if is_plain(fit.nuisance) else [fit, as_plain(fit)]
    trials = [_polished(trial) for trial in map(_added, views) if trial]
    return _simplest(min(trials, key=objective)) if trials else None


def _afresh(fit: Fit) -> Fit:
    """In the same medium, from no events by plain least squares alone, which a drift or slow noise cannot mislead."""
    trial, trials = without_events(fit.problem, fit.media, fit.sources.codes), []
    while trial.count <= fit.count + 1 and (added := _added(trial)):
        trial = as_plain(added)
        trials.append(trial)
    return min((_simplest(_polished(own)) for own in trials[max(fit.count - 2, 0) :]), key=objective, default=fit)


def _grown(fit: Fit, enough: Callable[..., bool] = lambda _: False, fuller: Fit | None = None) -> Fit:
    """An event that does not pay may do so together with the next. `fuller` is the first step, if that is known."""
    best = fit
    while not enough(fit) and (fuller := fuller or _fuller(fit)):
        fit, fuller = fuller, None
        gain = objective(best) - objective(fit)
        if gain > _WORTHWHILE + (fit.count - best.count) * surcharge(fit):
            best = fit
        elif fit.count > best.count + 1 or (gain <= _WORTHWHILE and is_plain(fit.nuisance)):
            break
    return best


def _refined(fit: Fit, others: Iterable[Sources], margin: float = _PLAUSIBLE) -> Iterator[Fit]:
    """Each under the fit's own nuisance, as far as it may come within `margin` of the fit's objective."""
    problem = fit.problem
    for sources in others:
        goal = fit.squares + sources_price(problem, fit.sources) - sources_price(problem, sources) + margin
        yield refine(fit.having(sources), _FAIR, _TRIAL_STEPS, goal=goal)


def _leaner(fit: Fit) -> Iterator[Fit]:
    """Without each event in turn. The nuisance may take over what a weak one explained."""
    if fit.problem.count is not None:
        return
    margin = _WITHOUT_ONE + surcharge(fit)
    for j in range(fit.count):
        (trial,) = _refined(fit, [fit.sources.keeping(np.arange(fit.count) != j)], margin)
        yield _polished(trial) if objective(trial) < objective(fit) + _ABSORBABLE else trial


def _exchanged(fit: Fit, leaner: list[Fit], fuller: Fit | None) -> Iterator[Fit]:
    """With one event for another. Sources that overlap can share out the readings in a way that no step undoes."""
    if fuller and fit.count:
        yield from _refined(fit, (fuller.sources.keeping(np.arange(fuller.count) != j) for j in range(fit.count)))
    for trial, score in zip(leaner, scores(fit), strict=False):
        if trial.count and objective(trial) - objective(fit) < _STANDS_IN * score:
            start = refine(trial.having(moves.with_middling_rates(trial)), LOOSE)
            yield from filter(None, [_fuller(start)])


def _alternatives(fit: Fit) -> Iterator[Fit]:
    """With the events of other kinds, at other places, in another medium or under other gains."""
    simple = (moves.merged, moves.other_kinds, moves.split, moves.other_lag, moves.other_gains)
    yield from _refined(fit, itertools.chain.from_iterable(move(fit) for move in simple))
    for sources in itertools.chain(moves.mirrored(fit), moves.relocated(fit, _ELSEWHERE)):
        yield from _refined(fit, [_in_the_same_medium(fit.having(sources), 3).sources])
    if len(fit.raw) and len(fit.sources.codes):
        yield from _in_other_media(fit)


def _in_other_media(fit: Fit) -> Iterator[Fit]:
    """They are sought in the rough media, and only those that are distinct and plausible are solved accurately."""
    problem, exact = fit.problem, not isinstance(fit.media, Tangent)
    rough = fit if exact else refine(solve(problem, problem.family.rough, fit.sources, fit.nuisance, fit.metric), LOOSE)
    seen = [rough.sources.codes]
    for sources in moves.other_media(rough, GLANCED // 2):
        trial = refine(rough.having(sources), _FAIR, _FROM_AFAR)
        codes = trial.sources.codes
        if trial.squares < rough.squares + _PLAUSIBLE and (np.abs(codes - seen).max(axis=1) > SAME_MEDIUM).all():
            seen.append(codes)
            if exact:
                yield trial
            elif len(seen) <= 1 + _ELSEWHERE:
                media = problem.family.near(codes)
                yield _centred(solve(problem, media, trial.sources, fit.nuisance, fit.metric), renew=False)


def _centred(fit: Fit, renew: bool = True) -> Fit:
    """Converged, in a medium that has been solved at the fitted values themselves."""
    fit = refine(fit, CLOSE)
    for _ in range(_MOST_CENTRES):
        media, codes = fit.media, fit.sources.codes
        if not isinstance(media, Tangent) or np.abs(codes - media.centre).max(initial=0) < _NEAR_CENTRE:
            break
        checked = solve(fit.problem, fit.problem.family.near(codes), fit.sources, fit.nuisance, fit.metric)
        error = np.sum((checked.residual - fit.residual) ** 2)
        fit = refine(renewed(checked) if renew else checked, CLOSE)
        if error < CLOSE:
            break
    return fit


def _settled(fit: Fit, advance: Callable[[float], object]) -> Outcome:
    fit = _centred(renewed(_centred(fit)))
    for number in range(_MOST_ROUNDS):
        advance(1 - 0.3 / (number + 1))
        goal, leaner, rivals, fuller = objective(fit) - _WORTHWHILE, list(_leaner(fit)), [], None
        better = _accepted(sorted(leaner, key=objective), goal + surcharge(fit))
        if not better:
            trials, tried = itertools.tee(_alternatives(fit))
            better = _accepted(trials, goal)
        if not better:
            rivals, fuller = [trial for trial in tried if trial.count == fit.count], _fuller(fit)
            if fuller and objective(fuller) < goal:
                grown = _grown(fit, fuller=fuller)
                better = _accepted([grown] if grown.count > fit.count else [], goal)
        if not better:
            better = _accepted(_exchanged(fit, leaner, fuller), goal)
        if not better:
            return Outcome(fit, rivals, [objective(trial) - objective(fit) for trial in leaner], fuller)
        fit = better
    return Outcome(fit, [], [], None)


def _accepted(trials: Iterable[Fit], goal: float) -> Fit | None:
    """The first that is below the goal, and stays there once its nuisance and its medium are its own."""
    checked = (_centred(renewed(trial)) for trial in trials if objective(trial) < goal)
    return next((trial for trial in checked if objective(trial) < goal), None)
