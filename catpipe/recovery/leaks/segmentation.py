"""The best sequence of leaks to add to those that there are, one at a time, by Viterbi's algorithm.

A state is "off", or a place with a strength. To enter one that is on costs the penalty of a leak, and to stay in it
costs nothing. So while no sensor is downwind, a leak simply goes on.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from catpipe.recovery.leaks.scatter import ALIKE, misfits
from catpipe.recovery.leaks.state import Leak, State
from catpipe.recovery.responses.plumes import Place, Plumes
from catpipe.schema.arrays import Array

_FACTOR, _MOST_STRENGTHS = 2.5, 16  # between the strengths that are tried, and their number at a place
_LEAST_GROWTH = 0.3  # with less scatter, a leak would keep changing between the two nearest of those strengths
_TINY = 1e-12  # floors for a unit of strength, at a place that no sensor can see
_GRAZED = 10  # times weaker is a signal at the plume's edge, from which a strong leak may still be found
_UNFELT = 0.5  # floors; what the strongest leak raises by less, the others do not raise at all
_AT_ONCE = 4096  # blocks
_GLANCED = 40  # places, which are enough to compare two winds


def _strengths(state: State, places: Sequence[Place]) -> Array:
    """`[place, strength]`: from what raises the nearest sensors by a floor, to what the highest reading may need.

    With no upper limit, a vast leak downwind could explain any gas by the faint tails of its puffs.
    """
    floors = state.scatter.floors
    highest = max(float((state.excess(state.whole) / floors * state.site.used).max()), 1.0) * _GRAZED
    head_on = np.array([state.survey.head_on(place) / floors for place in places])[:, state.site.used.any(axis=1), 0]
    usual = np.maximum(np.median(head_on, axis=1), _TINY)
    lowest = 1 / np.clip(head_on.max(axis=1), usual, _GRAZED * usual)
    count = min(int(np.log(np.median(highest / usual / lowest)) / np.log(_FACTOR)) + 2, _MOST_STRENGTHS)
    return np.geomspace(lowest, highest / usual, count, axis=1)


def _gains(state: State, footprints: Sequence[Array], strengths: Array, rows: slice) -> Array:
    """`[block, place, strength]`: by how much each would lower the objective, beside the leaks that there are."""
    floors, growth = state.scatter.floors, max(state.scatter.growth, _LEAST_GROWTH)
    excess, signal = ((own / floors).astype(np.float32) for own in (state.excess(rows), state.signal(rows)))
    before, result = misfits(excess, signal, growth), np.zeros((*strengths.shape, excess.shape[1]), np.float32)
    for total, footprint, tried in zip(result, footprints, strengths.astype(np.float32), strict=True):
        units = (footprint[:, rows] / floors * state.site.used[:, rows]).astype(np.float32)
        for sensor, unit in enumerate(units):
            felt = np.flatnonzero(unit * tried[-1] > _UNFELT)
            after = misfits(excess[sensor, felt], signal[sensor, felt] + tried[:, None] * unit[felt], growth)
            total[:, felt] += before[sensor, felt] - after
    return np.ascontiguousarray(result.transpose(2, 0, 1)) / ALIKE


def best_runs(blocks: Iterator[Array], penalty: float) -> tuple[list[tuple[int, int, int]], float]:
    """The runs that gain most for their penalty and do not overlap, and that gain.

    Each has its state, its first block and the one after its last.
    """
    totals, firsts, best, endings = np.zeros(0), np.zeros(0, int), 0.0, []
    for block, own in enumerate(blocks):
        if not block:
            totals, firsts = np.full(len(own), -np.inf), np.zeros(len(own), int)
        firsts[totals <= best - penalty] = block
        np.maximum(totals, best - penalty, out=totals)
        totals += own
        if totals[leader := totals.argmax()] > best:
            best = totals[leader]
            endings.append((int(leader), int(firsts[leader]), block + 1))
    runs: list[tuple[int, int, int]] = []
    for run in reversed(endings):
        if not runs or run[2] <= runs[-1][1]:
            runs.append(run)
    return runs[::-1], float(best)


def _segmented(state: State, places: Sequence[Place]) -> tuple[Array, list[tuple[int, int, int]], float]:
    footprints, count = list(map(state.survey.steady, places)), len(state.site.times)
    strengths = _strengths(state, places)
    chunks = (slice(first, min(first + _AT_ONCE, count)) for first in range(0, count, _AT_ONCE))
    blocks = (own.ravel() for rows in chunks for own in _gains(state, footprints, strengths, rows))
    return strengths, *best_runs(blocks, state.site.penalty)


def further_leaks(state: State) -> list[Leak]:
    places = state.site.places
    (strengths, runs, _), times = _segmented(state, places), state.site.times
    before = np.append(times[0] - state.plumes.ages.horizon, np.maximum(times[:-1], times[1:] - state.site.step))
    return [
        Leak.of(state.plumes, places[own // strengths.shape[1]], before[first], times[last - 1], strengths.flat[own])
        for own, first, last in runs
    ]


def gain_of_a_glance(state: State, plumes: Plumes) -> float:
    """What one segmentation would gain with these plumes as its survey."""
    area = state.site.area
    places = list(map(tuple, area.lattice(_GLANCED)[1].tolist())) if area.axes else state.site.places
    return _segmented(replace(state, survey=plumes), places)[2]
