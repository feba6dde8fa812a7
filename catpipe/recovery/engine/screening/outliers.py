"""Outliers: stretches that leave a sensor's trace at one cliff and come back to it at another. An event fades."""

import numpy as np

from catpipe.recovery.engine.problem import SHORT
from catpipe.recovery.engine.terms.noise import scatter
from catpipe.schema.arrays import Array

_CLIFF = 4.5  # standard deviations of a change; noise makes one such in 150,000, and hardly ever two in a row
_NO_TRACE = 0.02  # of a spike's size; an event leaves more than this in the next reading
_ABRUPT = 0.25  # of a stretch's size: the most for the changes beside it, and for the change across it
_AROUND = 6  # changes on each side, which show how much the trace moves there
_LONGEST = 0.1  # of the record
_LOOK_AHEAD = 24  # cliffs, for the one that ends a stretch


def outliers(values: Array, least: float) -> Array:
    found = np.zeros(len(values), bool)
    if len(values) < SHORT:
        return found
    # Two more readings at each end let a glitch there be judged like any other. At the last, only a single one is:
    # more may be an event that has had no time to fade.
    onward = min(values[-2], 2 * values[-2] - values[-3], key=lambda value: abs(value - values[-1]))
    padded = np.concatenate([[np.median(values[: _AROUND + 1])] * 2, values, [onward] * 2])
    steps = np.diff(padded)
    bends = np.diff(values, 2)  # behind a coarse converter most are 0, and the rest show its step
    usual = max(scatter(bends[np.abs(bends) > least]) / np.sqrt(3), np.sqrt(3) * least)
    cliffs = np.flatnonzero(np.abs(steps) > _CLIFF * usual)
    # Pairs of cliffs, with about the same reading before the first as after the second.
    enter = cliffs[:, None]
    leave = np.pad(cliffs, (0, _LOOK_AHEAD))[np.arange(len(cliffs))[:, None] + np.arange(_LOOK_AHEAD) + 1]
    lesser = np.minimum(np.abs(steps[enter]), np.abs(steps[leave]))
    paired = (enter < leave) & (leave - enter <= _LONGEST * len(values))
    paired &= np.abs(padded[leave + 1] - padded[enter]) < np.maximum(lesser / 2, _CLIFF * usual)
    resume = 0
    for first, last in zip(cliffs[np.nonzero(paired)[0]].tolist(), leave[paired].tolist(), strict=True):
        if first >= resume and _stands_apart(padded, steps, first, last, usual):
            found[max(first - 1, 0) : last - 1], resume = True, last
    return found


def _stands_apart(values: Array, steps: Array, enter: int, leave: int, usual: float) -> bool:
    """`enter` and `leave` are the steps into the stretch and out of it."""
    before, after, inside = values[enter], values[leave + 1], values[enter + 1 : leave + 1]
    distances = np.maximum(inside - max(before, after), min(before, after) - inside)
    size = distances.min()
    around = np.abs(np.append(steps[max(enter - _AROUND, 0) : enter], steps[leave + 1 : leave + 1 + _AROUND]))
    if size < _CLIFF * max(usual, np.median(around)):
        return False
    if len(inside) > 2:
        beside = max(abs(after - before), abs(steps[enter - 1]), abs(steps[leave + 1]))
        return bool(size > max(2 * _CLIFF * usual, beside / _ABRUPT, distances.max() / 2))
    slope = (steps[enter - 1] + steps[leave + 1]) / 2 * (leave - enter + 1)
    left = np.sign(steps[enter]) * np.array([after - before, after - before - slope])
    return bool(left.min() < max(_CLIFF * usual, _NO_TRACE * size))
