"""A start by plain least squares, which adds the largest events one after another and cannot take them for noise.

Where parameters are hard to find, it sets out from the few trial values at which one event explains the most.
"""

import functools
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from catpipe.recovery.engine import lattice
from catpipe.recovery.engine.adding import grown, with_sources
from catpipe.recovery.engine.calibration import reversals, same_system
from catpipe.recovery.engine.descent import SKETCHED, refine
from catpipe.recovery.engine.nuisance import adjusted, as_white, leaves_a_pattern
from catpipe.recovery.engine.objective import objective
from catpipe.recovery.engine.pruning import pruned
from catpipe.recovery.engine.selection import with_best_spread
from catpipe.recovery.engine.solution import Fit
from catpipe.recovery.responses.interface import Response, Sources

# The rounds, and the events in each. Against white noise anything pays, so only the largest are taken. A round finds
# only one new place, but any number of strong events at known ones.
_TIMING, _LOCATING = (3, 3), (9, 12)
_MISSES = 2  # rounds; an event that does not pay may do so together with the next
_HEATS = ((12, 2), (6, 3), (3, 12))  # how many of the best trial values are refined in turn, and by how many steps
_EXPLAINED = 0.004  # of the readings' squares; a fit that leaves less has found the parameters
_FEW = 3  # sites; more than this may come as close at wrong values too


def by_plain_least_squares(fit: Fit, enough: Callable[[Fit], bool] = lambda _: False) -> Fit:
    """The best of the fits on the way, each judged under a noise and a background of its own."""
    fit, misses = _plainly_refined(fit), 0
    best = adjusted(adjusted(fit))
    rounds, at_once = _LOCATING if fit.window.knowledge.one_by_one else _TIMING
    for _ in range(rounds):
        if misses == _MISSES or enough(fit) or _is_complete(fit) or (more := grown(fit, at_once)) is fit:
            break
        fit = _plainly_refined(refine(more, steps=SKETCHED))
        judged = adjusted(refine(adjusted(fit), steps=2))
        best, misses = (judged, 0) if objective(judged) < objective(best) else (best, misses + 1)
    return best if (fewer := pruned(best)) is best else pruned(adjusted(refine(adjusted(fewer), steps=SKETCHED)))


def out_of_the_noise(fit: Fit) -> Iterator[Fit]:
    """As a move. A located event is smooth, so correlated noise or a drift may have taken it in."""
    if fit.window.count is None and (fit.model.noise.price or fit.model.degree > 0 or len(fit.model.modes)):
        yield by_plain_least_squares(fit, lambda own: own.count >= fit.count + _MISSES)


def _plainly_refined(fit: Fit) -> Fit:
    return as_white(with_best_spread(refine(as_white(fit))))


def _is_complete(fit: Fit) -> bool:
    """A weak located event leaves no pattern, and yet correlated noise can take it in."""
    if fit.window.count is not None:
        return fit.count >= fit.window.count
    return not leaves_a_pattern(fit) and not (fit.window.knowledge.one_by_one and not fit.count)


def from_one_event(quiet: Fit, on_step: Callable[[Fit], object]) -> Fit:
    """`quiet` has no events."""
    first, *others = _first_events(as_white(quiet), on_step)
    best = by_plain_least_squares(first)
    for start in others:
        on_step(best)
        if not explains_all(best) or len(best.layout.places) > _FEW:
            best = min(best, by_plain_least_squares(start, functools.partial(_leads_no_further, best)), key=objective)
    return best


def _leads_no_further(best: Fit, fit: Fit) -> bool:
    return fit.count > best.count or same_system(fit, best)


def explains_all(fit: Fit) -> bool:
    """Whether little is left but white noise, which neighbouring readings do not share."""
    residuals = [own[used] for own, used in zip(fit.window.values - fit.curve, fit.window.used, strict=True)]
    return bool(sum(own[1:] @ own[:-1] for own in residuals) < _EXPLAINED * signal_power(fit))


def signal_power(fit: Fit) -> float:
    """The readings' squares about their means or, from rest, about 0."""
    values, used = fit.window.values, fit.window.used
    means = (values * used).sum(axis=1, keepdims=True) / np.maximum(used.sum(axis=1, keepdims=True), 1)
    return float((((values - means * (not fit.window.at_rest)) * used) ** 2).sum())


def _first_events(empty: Fit, on_step: Callable[[Fit], object]) -> list[Fit]:
    """One event that stands in for several may do so best in a wind from the wrong side, so that is reversed too."""
    physics = empty.window.knowledge.physics
    if not physics.trials or empty.window.count == 0:
        return [empty]
    glances = sorted((own for response in physics.trials for own in _glanced(empty, response)), key=lambda own: -own[0])
    on_step(empty)
    starts = [_with(empty, *glance[1:]) for glance in glances[: _HEATS[0][0]]]
    for count, steps in _HEATS:
        starts = _distinct(refine(fit, steps=steps) for fit in starts[:count])
        on_step(empty)
    for response in reversals(physics, starts[0].model.kinetics.response.codes) if starts else ():
        starts += [refine(_with(empty, *glance[1:])) for glance in _glanced(empty, response)]
    return _distinct(starts) or [empty]


def _glanced(empty: Fit, response: Response) -> list[tuple[float, Sources, Response]]:
    """The best source for this response, if there is one, after its gain."""
    sources, gains = lattice.peaks(empty, response, lattice.GLANCE, 1)
    return [(gain, sources, response) for gain in gains]


def _with(empty: Fit, source: Sources, response: Response) -> Fit:
    return with_sources(empty.having(empty.model.under(response=response)), source)


def _distinct(fits: Iterable[Fit]) -> list[Fit]:
    """The best fit at each value of the parameters, and the best of all first."""
    kept: list[Fit] = []
    for fit in sorted(fits, key=lambda fit: fit.squares):
        if not any(same_system(fit, other) for other in kept):
            kept.append(fit)
    return kept
