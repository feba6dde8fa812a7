"""Which event is which catalyst."""

import numpy as np

from catpipe.config.experiment import Scenario
from catpipe.schema.arrays import Array

REACH = 5  # steps; an event within so many of a catalyst may always be matched to it
_ERRORS = 4  # standard errors; a right event lies further off once in 16,000 times
_SHARE = 0.1  # of the horizon; an event that is further off says nothing of a catalyst, however wide its interval
_NEAR = 0.05  # of the area's diagonal; a distance of this size counts as much as a whole reach in time


def longest_reach(scenario: Scenario) -> float:
    """The furthest that a matched event can be from its catalyst, which is also the time error of a miss."""
    return float(reaches(scenario, np.array([np.inf]))[0])


def reaches(scenario: Scenario, errors: Array) -> Array:
    """How far from a catalyst each event may be, given the standard errors of their times."""
    if scenario.sampling:
        return np.full(len(errors), REACH * scenario.sampling.step)
    assert scenario.readings
    return reaches_in_readings(errors, scenario.readings.step, scenario.readings.lag, scenario.model.horizon)


def reaches_in_readings(errors: Array, step: float, lag: float, horizon: float) -> Array:
    return np.fmax(np.minimum(_ERRORS * errors, _SHARE * horizon), REACH * step + lag)


def match(times: Array, trials: Array, true_times: Array, reach: Array, apart: Array | None = None) -> Array:
    """For each event, the index of its catalyst, or -1. Within a trial the closest pairs go first.

    For located events, `apart[event, catalyst]` is the distance as a share of the area's diagonal.
    """
    order = np.argsort(true_times, kind="stable")
    reach = reach * (1 + 1e-9)
    firsts, lasts = np.searchsorted(true_times[order], [times - reach, times + reach])
    counts = lasts - firsts
    events = np.repeat(np.arange(len(times)), counts)
    catalysts = order[np.arange(len(events)) - np.repeat(np.cumsum(counts) - lasts, counts)]
    distances = np.abs(times[events] - true_times[catalysts])
    if apart is not None:
        distances = np.hypot(distances / reach[events], apart[events, catalysts] / _NEAR)
    pairs = np.stack([events, trials[events], catalysts])[:, np.lexsort((catalysts, events, distances))]
    matches, taken = [-1] * len(times), set()
    for event, trial, catalyst in zip(*pairs.tolist(), strict=True):
        if matches[event] < 0 and (trial, catalyst) not in taken:
            matches[event] = catalyst
            taken.add((trial, catalyst))
    return np.array(matches, int)
