"""A long record as a chain of windows, so that the cost grows with its length and no faster.

a window's data = its own events + the span of the earlier ones' tails + background
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from catpipe.recovery.events import Event
from catpipe.recovery.sample_fit.problem import BEND
from catpipe.schema.arrays import Array

T = TypeVar("T")
_SHORTEST = 64  # edges
_REMEMBERED = 24  # older events are smooth enough to count as background
_OVERLAP, _MARGIN = 32, 16  # a window's length over the part that it repeats, and over the part that it hands on
_STRETCH = 1.25  # the last window may be this much longer, lest a stub be left
_FEW = 8  # events; after a window with fewer, one that was halved may double again
_SEEN = 3  # lifetimes of a source that its window must hold, to show its rate
_ERRORS, _LINEAR = 3, 0.1  # how far an earlier event may be off: in standard errors, and at most in lifetimes
_FADED, _NEGLIGIBLE, _FELT = 0.03, 0.01, 0.1  # of the noise: the least for an event's tail, a column and a direction


@dataclass(frozen=True)
class Window:
    """The edges from `start` up to `stop`. New events begin at `opening` or later."""

    start: int
    opening: int
    stop: int
    earlier: list[Event]
    """The last events before the opening."""


def can_halve(edges: int) -> bool:
    """Whether `chain` halves a crowded window of so many edges, and drops what was found in it."""
    return edges >= 2 * _SHORTEST


def chain(
    edges: Array, length: int, solve: Callable[[Window], tuple[list[Event], bool, T]]
) -> Iterator[tuple[slice, list[Event], T]]:
    """Solve window after window, and yield each one's own stretch of edges, its events and its result.

    `solve` also says if the window was too crowded; it is then halved. An event whose response, which
    lasts for about 1 / rate, is cut short by the window's end is left to the next window.
    """
    earlier: list[Event] = []
    opening, size = 0, length
    while opening < len(edges):
        start = max(opening - size // _OVERLAP, 0)
        stop = len(edges) if start + size * _STRETCH >= len(edges) else start + size
        events, crowded, result = solve(Window(start, opening, stop, earlier[-_REMEMBERED:]))
        if crowded and can_halve(stop - start):
            size = (stop - start) // 2
            continue
        cut = stop if stop == len(edges) else _cut(edges, start, stop, events)
        final = [event for event in events if cut == len(edges) or event.time.value < edges[cut]]
        yield slice(opening, cut), final, result
        earlier += final
        opening, size = cut, min(2 * size, length) if len(events) < _FEW else size


def _cut(edges: Array, start: int, stop: int, events: list[Event]) -> int:
    """Where the next window opens: late, but well before the first event that needs more data."""
    size, previous = stop - start, start
    cut = stop - size // _MARGIN
    for event in events:
        index = int(np.searchsorted(edges, event.time.value))
        lasts = 1 / event.rate.value if event.rate.value > 0 else np.inf
        if index >= cut or (index > start + size // 2 and event.time.value + _SEEN * lasts > edges[stop - 1]):
            return min(cut, max(index - size // _OVERLAP, (previous + index) // 2))
        previous = index
    return cut


def traces(respond: Callable[[Array, Array], Array], earlier: list[Event], rows: int, noise: float) -> Array:
    """Orthonormal columns that span what earlier events, give or take their errors, add to a window."""
    times, rates, time_errors, rate_errors = (
        np.array([(e.time.value, e.rate.value, e.time.error, e.rate.error) for e in earlier]).reshape(-1, 4).T
    )
    sizes = np.array([np.abs(event.coefficient.value).max() for event in earlier])
    columns = respond(times, rates) * sizes[:, None, None]
    alive = np.linalg.norm(columns, axis=(1, 2)) > _FADED * noise
    if not alive.any():
        return np.zeros((0, rows))
    times, rates, sizes, columns = times[alive], rates[alive], sizes[alive, None, None], columns[alive]
    slower = np.where(rates == BEND, BEND, np.maximum(rates - _ERRORS * rate_errors[alive], rates / 2))
    sooner = times - np.minimum(_ERRORS * time_errors[alive], _LINEAR / np.maximum(rates, 1e-100))
    changes = [respond(*moved) * sizes - columns for moved in ((times, slower), (sooner, rates))]
    stacked = np.concatenate([columns, *changes]).reshape(-1, rows)
    _, weights, directions = np.linalg.svd(stacked[np.linalg.norm(stacked, axis=1) > _NEGLIGIBLE * noise], False)
    return directions[weights > _FELT * noise]
