"""Where the search starts: from no event or, with parameters to fit, from one event in each of a few media.

the first medium = argmin over θ, and over one event, of the plain squares of the residual
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from catpipe.errors import CatpipeError
from catpipe.recovery.inversion import moves, scan
from catpipe.recovery.inversion.descent import LOOSE, Fit, refine, solve
from catpipe.recovery.inversion.model import Problem, Sources
from catpipe.recovery.inversion.nuisance import plain
from catpipe.recovery.responses.media import Media
from catpipe.schema.arrays import Array

GLANCED, _FOLLOWED = 12, 3  # trial media in which the first event is refined, and in which more events are added
SAME_MEDIUM = 0.1  # in the codes; media nearer than a tenth descend to the same fit
_SKETCHED = 8  # steps of descent, which are enough to rank the media


def without_events(problem: Problem, media: Media, codes: Array) -> Fit:
    none, lag = np.zeros(0), float(np.sqrt(problem.lags[0] * problem.lags[1]))
    sources = Sources(none, none, np.zeros(0, int), np.zeros((0, len(problem.area))), codes, 0.5, lag, none)
    return solve(problem, media, sources, plain(problem, problem.values))


def with_event(fit: Fit, candidate: scan.Candidate) -> Fit:
    return fit.having(fit.sources.adding(candidate.time, moves.fading(fit.problem, candidate.rate), candidate.place))


def first_events(problem: Problem, advance: Callable[[float], object]) -> list[Fit]:
    """The few media, of many that fill the ranges, in which one event explains the most by plain least squares.

    One event that stands in for several may do so best in a wind from the wrong side, so the reverse is followed too.
    """
    trials = moves.trial_codes(problem)
    empty = without_events(problem, problem.family.rough, problem.family.scale.limits.mean(axis=0))
    found = []
    for number, codes in enumerate(trials if problem.count != 0 else ()):
        found += _glanced(empty, codes)
        advance(0.3 * number / len(trials))
    found.sort(key=lambda pair: -pair[0].gain)
    sketches = _distinct(_sketched(empty, *pair) for pair in found[:GLANCED])
    starts = [refine(fit, LOOSE) for fit in sketches[:_FOLLOWED]]
    for sources in moves.reversed_media(starts[0]) if starts else ():
        starts += [refine(_sketched(empty, *pair), LOOSE) for pair in _glanced(empty, sources.codes)]
    return _distinct(starts) or [empty]


def _glanced(empty: Fit, codes: Array) -> list[tuple[scan.Candidate, Array]]:
    """The best candidate in this medium, if there is one."""
    try:
        return [(best, codes) for best in scan.peaks(empty, empty.media(codes, 0), scan.GLANCE, 1)[:1]]
    except CatpipeError:  # each value is within its range, but together they give no valid model
        return []


def _sketched(empty: Fit, candidate: scan.Candidate, codes: Array) -> Fit:
    return refine(with_event(empty.having(replace(empty.sources, codes=codes)), candidate), LOOSE, _SKETCHED)


def _distinct(fits: Iterable[Fit]) -> list[Fit]:
    """The best fit in each medium, and the best of all first."""
    kept: list[Fit] = []
    for fit in sorted(fits, key=lambda fit: fit.squares):
        if all(np.abs(fit.sources.codes - other.sources.codes).max() > SAME_MEDIUM for other in kept):
            kept.append(fit)
    return kept
