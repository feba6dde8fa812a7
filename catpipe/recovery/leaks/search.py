"""Rounds of segmentation. After each, the leaks are made exact and fewer, and the air and the noise are fitted anew.

The first rounds only add leaks, over stiff baselines that cannot have taken them in. The later ones segment all anew.
Whether a leak pays is always judged over supple baselines.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from catpipe.recovery.leaks import nuisance
from catpipe.recovery.leaks.refining import refined
from catpipe.recovery.leaks.segmentation import further_leaks
from catpipe.recovery.leaks.state import Leak, State, spanned
from catpipe.recovery.leaks.timing import retimed
from catpipe.recovery.responses.plumes import Plumes

_STIFF, _SUPPLE = 2, len(nuisance.STIFFER)  # the freedoms of a baseline
_QUICKLY = 3  # steps of refinement, which are enough for a trial, or until the next round
_STANDS_OUT = 0.75  # floors, times the root of their persistence: a lower signal may be a wave of the baseline
_HOPELESS = 4  # penalties; a trial that costs more is not saved by moving its leaks
_MOST_CHANGE = 1.3  # e-folds, times the readings' scatter: what a night's calm air can do to a leak's apparent strength
_TOUCHING = 0.1  # of the briefer leak's time; two that share no more follow each other
_NEXT_TO = 0.25  # of a leak's time: how near to its ends its neighbours end and begin
_HIGH = 0.9  # the quantile of a leak's signal that counts as its height


def searched(state: State, exact: Plumes, smallest: float, advance: Callable[[float], object]) -> State:
    """The rough plumes of `state` give way to the `exact` ones at the end. No leak is lower than `smallest`."""
    for _ in range(2):  # two may be on at once
        state = _with_further_leaks(state, smallest)
    state = _settled(state, smallest)
    advance(0.25)
    state = replace(nuisance.adjusted(state, _STIFF), survey=state.plumes)
    state = _settled(_with_further_leaks(state, smallest), smallest)
    advance(0.45)
    state = _segmented_anew(state, smallest)
    advance(0.65)
    state = _segmented_anew(replace(state, survey=state.plumes), smallest)
    advance(0.85)
    exact = exact.changed(state.plumes.vane, state.plumes.breeze.across / exact.breeze.across)
    state = replace(state, plumes=exact, leaks=tuple(leak.under(exact) for leak in state.leaks))
    state = _simplified(nuisance.adjusted(refined(state, state.leaks, air=True)[0], _SUPPLE), smallest)
    for leak in state.leaks:
        state = _polished(state, leak)
    return state


def _settled(state: State, smallest: float) -> State:
    state = refined(state, state.leaks, air=True, steps=_QUICKLY)[0]
    for _ in range(2):  # the floors follow the baselines, which follow the floors
        state = nuisance.adjusted(state, _SUPPLE)
    return _simplified(state, smallest)


def _segmented_anew(state: State, smallest: float) -> State:
    for layer in _layers(state.leaks) or [[]]:
        state = _with_further_leaks(state.replacing(layer, []), smallest)
    return _settled(state, smallest)


def _layers(leaks: Sequence[Leak]) -> list[list[Leak]]:
    """The leaks in groups that do not overlap in time, the largest first. Each group can be segmented anew."""
    layers: list[list[Leak]] = []
    for leak in sorted(leaks, key=lambda own: -own.size):
        free = (own for own in layers if not any(leak.overlaps(other, _TOUCHING) for other in own))
        if layer := next(free, None):
            layer.append(leak)
        else:
            layers.append([leak])
    return layers


def _with_further_leaks(state: State, smallest: float) -> State:
    new = [leak for leak in further_leaks(state) if _stands_out(state, leak, smallest)]
    state = state.replacing([], new)
    for leak in new:
        state = _polished(state, leak)
    return state


def _polished(state: State, leak: Leak) -> State:
    state, (leak,) = refined(state, [leak], steps=2 * _QUICKLY)
    return retimed(state, leak)


def _stands_out(state: State, leak: Leak, smallest: float) -> bool:
    least = np.maximum(_STANDS_OUT * np.sqrt(state.scatter.persistence) * state.scatter.floors, smallest)
    heights = (leak.strength * leak.unit * state.site.used[:, leak.rows] / least).max(axis=0)
    felt = heights[heights > 0.1 * heights.max(initial=0)]
    return bool(len(felt)) and np.quantile(felt, _HIGH) >= 1


def _around(state: State, leaks: Sequence[Leak]) -> slice:
    """With enough readings on both sides to hold the baselines."""
    rows, more = spanned(leaks), 2 * nuisance.supplest(state.site)
    return slice(max(rows.start - more, 0), min(rows.stop + more, len(state.site.times)))


def _cost(state: State, trial: State, leaks: Sequence[Leak]) -> float:
    """Of a trial that differs in these leaks, and perhaps in the strengths of those beside them."""
    rows = _around(state, leaks)
    return nuisance.at_its_best(trial, rows) - nuisance.at_its_best(state, rows)


def margin(state: State, leak: Leak) -> float:
    """What it gains, if the baselines may stand in for it."""
    return _cost(state, state.replacing([leak], []), [leak])


def _with_one_fewer(state: State, leak: Leak) -> Iterator[tuple[float, State]]:
    """Each after its cost: without the leak, with its neighbours overlapping in its place, or merged."""
    beside = [own for own in state.leaks if own is not leak and leak.overlaps(own, 0)]
    yield _judged(state, [leak, *beside], beside)
    near = _NEXT_TO * (leak.stop - leak.start)
    before = [own for own in state.leaks if own.start < leak.start and abs(own.stop - leak.start) < near][-1:]
    after = [own for own in state.leaks if own.stop > leak.stop and abs(own.start - leak.stop) < near][:1]
    if before and after:
        longer = [replace(before[0], stop=leak.stop), replace(after[0], start=leak.start)]
        yield _judged(state, [*before, leak, *after], [own.under(state.plumes) for own in longer])
    later = state.leaks[state.leaks.index(leak) + 1 :]
    for other in dict.fromkeys([*later[:1], *[own for own in later if own.place == leak.place][:1]]):
        pair = [leak, other]
        for like in {own.place: own for own in sorted(pair, key=lambda own: own.size)}.values():
            one = Leak.of(state.plumes, like.place, leak.start, max(leak.stop, other.stop), like.strength)
            cost, trial = _judged(state, pair, [one])
            yield min(cost, _cost_in_changing_air(state, pair, like)), trial


def _cost_in_changing_air(state: State, pair: list[Leak], like: Leak) -> float:
    """Of one leak for two that follow each other, if the air makes it seem stronger in one half than in the other."""
    (first, second), middle = pair, (pair[0].stop + pair[1].start) / 2
    if first.overlaps(second, _TOUCHING):
        return np.inf
    halves = [replace(own, place=like.place).under(state.plumes) for own in pair]
    trial, halves = refined(state.fixed.replacing(pair, halves), halves, steps=_QUICKLY)
    joined = [replace(halves[0], stop=middle), replace(halves[1], start=middle)]
    trial = trial.replacing(halves, [own.under(state.plumes) for own in joined])
    allowed = _MOST_CHANGE * state.scatter.relative(like.strength * like.unit) + 1e-9
    change = np.log(halves[0].strength / halves[1].strength)
    return _cost(state, trial, pair) + state.site.penalty * (change / allowed) ** 2


def _judged(state: State, old: list[Leak], new: list[Leak]) -> tuple[float, State]:
    """With new leaks in place of old ones. Places are slow to refine, so that is done only where it may help."""
    trial, new = refined(state.fixed.replacing(old, new), new, steps=_QUICKLY)
    trial = replace(trial, site=state.site)
    cost = _cost(state, trial, old)
    if state.site.area.dimensions and new and state.site.penalty <= cost < _HOPELESS * state.site.penalty:
        trial = refined(trial, new, steps=_QUICKLY)[0]
        cost = _cost(state, trial, old)
    return cost, trial


def _simplified(state: State, smallest: float) -> State:
    """Until every leak pays its penalty. The smallest are tried first."""
    state = state.replacing([leak for leak in state.leaks if not _stands_out(state, leak, smallest)], [])
    kept: set[tuple[float, float]] = set()
    while pending := [leak for leak in state.leaks if (leak.start, leak.stop) not in kept]:
        leak = min(pending, key=lambda own: own.size)
        cost, trial = min(_with_one_fewer(state, leak), key=lambda pair: pair[0])
        if cost < state.site.penalty:
            state = trial
        else:
            kept.add((leak.start, leak.stop))
    return state
