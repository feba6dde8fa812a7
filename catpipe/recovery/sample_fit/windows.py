"""A long record as a chain of windows, so that the cost grows with its length and no faster.

a window's data = its own events + the span of the earlier ones' tails + background
"""

import functools
from dataclasses import replace

import numpy as np

from catpipe.recovery.events import Event
from catpipe.recovery.sample_fit.cells import BEND, Cells
from catpipe.recovery.sample_fit.intervals import conclude
from catpipe.recovery.sample_fit.problem import Guess, Problem
from catpipe.recovery.sample_fit.search import MOST, Search
from catpipe.schema.arrays import Array

_DEGREES = np.array([1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 19, 24, 31, 40])
_CELLS_A_TERM = 8  # of the background; with fewer, it could follow an event
_SHORTEST, _LONGEST = 64, 1000  # edges of cells
_REMEMBERED = 24  # older events are smooth enough to count as background
_OVERLAP, _MARGIN = 32, 16  # a window's length over the part that it repeats, and over the part that it hands on
_STRETCH = 1.25  # the last window may be this much longer, lest a stub be left
_FEW = 8  # events; after a window with fewer, one that was halved may double again
_SEEN = 3  # lifetimes of a source that its window must hold, to show its rate
_ERRORS, _LINEAR = 3, 0.1  # how far an earlier event may be off: in standard errors, and at most in lifetimes
_FADED, _NEGLIGIBLE, _FELT = 0.03, 0.01, 0.1  # of the noise: the least for an event's tail, a column and a direction


_polynomials = functools.lru_cache(maxsize=16)(Cells.polynomials)


def fit_in_windows(
    record: Cells, data: Array, rates: tuple[float, float], noise: float, jumps: Array, risk: float
) -> tuple[list[Event], float]:
    """The events and bends, and the noise's variance. The search starts from `jumps`, each a time and a rate.

    A crowded window is halved. An event whose response is cut short by a window's end is left to the next.
    """
    found: list[Event] = []
    variances, edges = [], record.count + 1
    opening, size, level = 0, _LONGEST, 0
    while opening < edges:
        start = max(opening - size // _OVERLAP, 0)
        stop = edges if start + size * _STRETCH >= edges else start + size
        inside, can_halve = jumps[(jumps[:, 0] > opening) & (jumps[:, 0] < stop - 1)], stop - start >= 2 * _SHORTEST
        if len(inside) >= MOST and can_halve:
            size = (stop - start) // 2
            continue
        cells = replace(record, first=start, count=stop - 1 - start)
        degrees = _DEGREES[max(cells.count // _CELLS_A_TERM, 1) >= _DEGREES]
        own, carried = data[..., start : stop - 1].reshape(len(data), -1), _traces(cells, found[-_REMEMBERED:], noise)
        background = _polynomials(replace(cells, first=0), degrees[-1])
        problem = Problem(own, cells, carried, background, degrees + 1, (opening, stop - 1), rates, noise**2)
        search = Search(problem, Guess(inside[:, 0], inside[:, 1], np.clip(level, *problem.levels[[0, -1]])))
        search.grow(risk)
        crowded = search.crowded
        search.prune(risk)
        if can_halve and (crowded or search.fit.guess.level > _DEGREES[-1]):
            size = (stop - start) // 2
            continue
        fit, events = conclude(problem, search.fit.guess)
        opening, level = edges if stop == edges else _cut(start, stop, events), fit.guess.level
        found += [event for event in events if event.time.value < opening]
        variances.append(fit.squares / problem.freedom(fit.unknowns))
        if len(events) < _FEW:
            size = min(2 * size, _LONGEST)
    return found, float(np.mean(variances))


def _cut(start: int, stop: int, events: list[Event]) -> int:
    """Where the next window opens: late, but well before the first event that needs more data."""
    size, previous = stop - start, start
    cut = stop - size // _MARGIN
    for event in events:
        index = int(np.ceil(event.time.value))
        lasts = 1 / event.rate.value if event.rate.value > 0 else np.inf
        if index >= cut or (index > start + size // 2 and event.time.value + _SEEN * lasts > stop - 1):
            return min(cut, max(index - size // _OVERLAP, (previous + index) // 2))
        previous = index
    return cut


def _traces(cells: Cells, earlier: list[Event], noise: float) -> Array:
    """Orthonormal columns that span what earlier events, give or take their errors, add to a window."""
    times, rates, time_errors, rate_errors = (
        np.array([(e.time.value, e.rate.value, e.time.error, e.rate.error) for e in earlier]).reshape(-1, 4).T
    )
    sizes = np.array([np.abs(event.coefficient.value).max() for event in earlier])
    columns = cells.respond(times, rates) * sizes[:, None]
    alive = np.linalg.norm(columns, axis=1) > _FADED * noise
    if not alive.any():
        return np.zeros((0, cells.rows))
    times, rates, sizes, columns = times[alive], rates[alive], sizes[alive, None], columns[alive]
    slower = np.where(rates == BEND, BEND, np.maximum(rates - _ERRORS * rate_errors[alive], rates / 2))
    sooner = times - np.minimum(_ERRORS * time_errors[alive], _LINEAR / np.maximum(rates, 1e-100))
    changes = [cells.respond(*moved) * sizes - columns for moved in ((times, slower), (sooner, rates))]
    stacked = np.concatenate([columns, *changes])
    _, weights, directions = np.linalg.svd(stacked[np.linalg.norm(stacked, axis=1) > _NEGLIGIBLE * noise], False)
    return directions[weights > _FELT * noise]
