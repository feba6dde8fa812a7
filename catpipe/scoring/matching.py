"""Which event is which catalyst."""

import numpy as np

from catpipe.schema.arrays import Array

REACH = 5  # steps; an event further than this from every catalyst is a false alarm


def match(times: Array, trials: Array, true_times: Array, step: float) -> Array:
    """For each event, the index of its catalyst, or -1. Within a trial the closest pairs go first."""
    order = np.argsort(true_times, kind="stable")
    reach = REACH * step * (1 + 1e-9)
    firsts, lasts = np.searchsorted(true_times[order], [times - reach, times + reach]).tolist()
    pairs = sorted(
        (abs(times[e] - true_times[j]), e, j) for e in range(len(times)) for j in order[firsts[e] : lasts[e]]
    )
    matches, taken = np.full(len(times), -1), set()
    for _, event, catalyst in pairs:
        if matches[event] < 0 and (trials[event], catalyst) not in taken:
            matches[event] = catalyst
            taken.add((trials[event], catalyst))
    return matches
