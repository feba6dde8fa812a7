"""An instrument that gives one value for far longer than its own noise would let it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from catpipe.schema.arrays import Array

FEWEST_EQUAL = 30  # readings in a row; a logger that waits for its instrument holds a value for fewer
UNUSUAL, USUAL = 5, 0.99  # a run is so many times as long as this quantile of the others, which leaves faults out
_AROUND, _FEWEST_AROUND = 200, 10  # runs that show what is usual
_NOISY = 0.3  # of a sensor's readings: more are peaks or troughs, and fewer repeat, if its noise exceeds its rounding
_APART = 3  # times the spread of the nearest quarter of the readings: from so far off, a value is none of them


class Fault(NamedTuple):
    """The readings of an instrument from `start` to `stop` are left out."""

    instrument: str
    symptom: str
    start: float
    stop: float
    stuck: bool = False


class Run(NamedTuple):
    """The `rows` of equal values. It is too long from the row `evident` on, beside the values `around` it."""

    rows: slice
    evident: int
    around: Array


def long_runs(values: Array, fewest: int = FEWEST_EQUAL) -> Iterator[Run]:
    """Each is judged by the runs before it, as a watch must. Only at the start do those after it serve."""
    bounds = np.flatnonzero(np.diff(values, prepend=np.nan, append=np.nan))
    for run in np.flatnonzero(np.diff(bounds) >= fewest):
        first, last = bounds[run : run + 2]
        others = bounds[max(run - _AROUND, 0) : run + 1] if run >= _FEWEST_AROUND else bounds[run + 1 :][:_AROUND]
        if len(others) > _FEWEST_AROUND:
            limit = max(UNUSUAL * np.quantile(np.diff(others), USUAL, method="lower"), fewest)
            if last - first >= limit:
                yield Run(slice(first, last), first + limit - 1, values[others[0] : others[-1]])


def roughness(values: Array) -> float:
    """The share of peaks and troughs."""
    signs = np.sign(np.diff(values))
    return float(np.mean(signs[1:] * signs[:-1] < 0))


def stuck_stretches(values: Array, may_switch: bool) -> Iterator[Array]:
    """The rows of each, in one sensor's readings.

    A value at the edge of all the others is a ceiling, or the level of rest behind a coarse converter. One that lies
    far from them is that of a dead sensor. But where the system `may_switch` off, as a flow does, it is off if the
    record begins there or comes back to it.
    """
    rows = np.flatnonzero(np.isfinite(values))
    runs, is_live = list(long_runs(values[rows])), np.ones(len(rows), bool)
    for run in runs:
        is_live[run.rows] = False
    live, held = values[rows[is_live]], [values[rows[run.rows.start]] for run in runs]
    if not runs or roughness(live) < _NOISY:
        return
    for run, value in zip(runs, held, strict=True):
        distances = np.abs(live - value)
        nearest, quarter = np.quantile(distances, [0.02, 0.25])
        if nearest > _APART * (quarter - nearest):
            is_stuck = not (may_switch and (run.rows.start == 0 or held.count(value) > 1))
        else:
            is_inside = min(len(set(live[live < value])), len(set(live[live > value]))) > 1
            is_stuck = is_inside and np.mean(np.diff(live)[distances[1:] <= quarter] == 0) < _NOISY
        if is_stuck:
            yield rows[run.rows]
