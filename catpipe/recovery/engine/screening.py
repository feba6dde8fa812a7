"""Which readings to leave out and why, and the least noise that the rest have.

A logger may mark, round, clip or repeat readings, and write one sensor twice. Outliers are stretches that leave a
sensor's trace at one cliff and come back to it at another, where an event would fade.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import scipy.ndimage

from catpipe.errors import some
from catpipe.io.table_reader import marks
from catpipe.recovery.engine.problem import SHORT, Record
from catpipe.recovery.engine.terms.noise import scatter
from catpipe.recovery.findings import DOUBTFUL
from catpipe.schema.arrays import Array

_PRECISION = 1e-6  # of a sensor's range: the least noise that is assumed
_CROSSTALK = 0.1  # of a response's accuracy, relative to the largest range, for a sensor that sees next to nothing
_LEAST_RANGE = 1e-4  # of the readings' size, so that a large offset leaves digits enough
_SINGLE = 1.5  # times the least gap between values, up to which a gap is one step of the rounding
_COUNTABLE = 20  # steps of the rounding; the step is not known well enough to count more
_MOSTLY = 0.9  # the share of the gaps, or of the runs, that must follow a pattern
_VARIED = 10  # different values; fewer may follow a pattern by chance
_CEILING = 3  # readings in a row at the very highest value
_STEEP = 2.5  # steps of rounding; a peak that is only rounded is met by one step or two
_TWINS, _COMPARED = 0.7, 5000  # a correlation of the noise that 50 readings hardly show by chance; and in how many
_CLIFF = 4.5  # standard deviations of a change; noise makes one such in 150,000, and hardly ever two in a row
_GLITCH = 2  # readings, at most, in a spike, which need not end as abruptly as a longer stretch
_NO_TRACE = 0.02  # of a spike's size; an event leaves more than this in the next reading
_ABRUPT = 0.25  # of a stretch's size: the most for the changes beside it, and for the change across it
_AROUND = 6  # changes on each side, which show how much the trace moves there
_LONGEST = 0.1  # of the record
_LOOK_AHEAD = 24  # cliffs, for the one that ends a stretch


@dataclass(frozen=True)
class Screened:
    """Arrays are by sensor and time. `steps` has each sensor's step of rounding, and `repeats` is by time."""

    times: Array
    values: Array
    sentinels: Array
    clipped: Array
    outliers: Array
    steps: Array
    repeats: Array

    @classmethod
    def of(cls, times: Array, values: Array) -> "Screened":
        """Ceilings and outliers are not yet looked for."""
        repeats = _repeats(np.nan_to_num(values)) & np.isfinite(values).any(axis=0)
        fresh = values[:, ~repeats]
        sentinels, steps = np.zeros(fresh.shape, bool), np.zeros(len(fresh))
        for sensor, own in enumerate(fresh):
            if (known := np.isfinite(own)).any():
                sentinels[sensor, known] = marks.sentinels(own[known])
                steps[sensor] = _resolution(own[known & ~sentinels[sensor]])
        none, rows = np.zeros(values.shape, bool), np.maximum(np.cumsum(~repeats) - 1, 0)
        return cls(times, values, sentinels[:, rows], none, none, steps, repeats)

    def without_ceilings(self, upward: Array | int = 1) -> "Screened":
        """Each sensor's lies in its `upward` direction, which is 1 or -1."""
        clipped, turned = np.zeros(self.values.shape, bool), np.reshape(upward, (-1, 1)) * self.values
        for sensor, own in enumerate(self.present & ~self.repeats):
            if own.any() and _has_a_ceiling(turned[sensor, own]):
                clipped[sensor] = turned[sensor] == turned[sensor, own].max()
        return replace(self, clipped=clipped)

    def without_outliers(self, rises: Array, logged: Array) -> "Screened":
        """A stretch at one of these `rises` stays, unless it is brief and in doubt, or the only one of its shape.

        One at a `logged` time always stays.
        """
        found = np.zeros(self.values.shape, bool)
        for sensor, (own, least) in enumerate(zip(self.present, self.least, strict=True)):
            found[sensor, own] = _outliers(self.values[sensor, own], least)
        stretches = scipy.ndimage.label(found.max(axis=0))[0]
        risen = stretches[self.rows_after(rises["time"])]
        staying = (risen > 0) & ((np.bincount(stretches)[risen] > _GLITCH) | (rises["chance"][:, None] >= DOUBTFUL))
        lone = len(set(risen[staying])) == 1 and not risen.any(axis=1).all()
        found &= ~np.isin(stretches, stretches[self.rows_after(logged)])
        return replace(self, outliers=found & (lone | ~np.isin(stretches, risen[staying])))

    def rows_after(self, starts: Array) -> Array:
        """For each, the next two."""
        return np.minimum(self.times.searchsorted(starts)[:, None] + np.arange(2), len(self.times) - 1)

    def without_stuck_sensors(self) -> "Screened":
        """A sensor that never changes while others do would seem free of noise, and would overrule them all."""
        readings = [own[kept] for own, kept in zip(self.values, self.used, strict=True)]
        stuck = np.array([own.size > 1 and not np.ptp(own) for own in readings])
        return self if stuck.all() else replace(self, values=np.where(stuck[:, None], np.nan, self.values))

    @property
    def present(self) -> Array:
        return np.isfinite(self.values) & ~self.sentinels & ~self.clipped

    @property
    def used(self) -> Array:
        return self.present & ~self.outliers

    @property
    def scales(self) -> Array:
        """Each sensor's range, or what stands for that if it is constant."""
        values = filled(self.times, self.values, self.present)
        ranges, sizes = np.ptp(values, axis=1), np.abs(values).max(axis=1)
        return np.where(ranges > 0, np.maximum(ranges, _LEAST_RANGE * sizes), np.where(sizes > 0, sizes, 1))

    @property
    def least(self) -> Array:
        return np.maximum(_PRECISION * self.scales, self.steps / np.sqrt(12))

    def record(self, accuracy: float) -> Record:
        """For a fit whose responses are good to this share of their size."""
        scales, fresh = self.scales, ~self.repeats
        values = filled(self.times, self.values, self.used | self.clipped)[:, fresh]
        least = np.maximum(self.least, accuracy * np.maximum(scales, _CROSSTALK * scales.max()))
        return Record(self.times[fresh], values, self.used[:, fresh], least, self.steps)

    def unread(self, names: Iterable[str]) -> str:
        """A warning of the sensors, with these names, that have no part in the fit."""
        left_out = [name for name, used in zip(names, self.used, strict=True) if not used.any()]
        return f"left out {some(left_out)}, whose readings never change or are missing" if left_out else ""

    def spread_out(self, times: Array, curves: Array) -> Array:
        """Curves at these times, which may be fewer than its own, by its own time and sensor. Gaps stay gaps."""
        if len(times) < len(self.times):
            curves = np.array([np.interp(self.times, times, own) for own in curves])
        return np.where(np.isfinite(self.values), curves, np.nan).T


def filled(times: Array, values: Array, present: Array) -> Array:
    """With straight lines through what is not present."""
    whole = np.zeros(values.shape)
    for sensor, own in enumerate(present):
        if own.any():
            whole[sensor] = np.where(own, values[sensor], np.interp(times, times[own], values[sensor, own]))
    return whole


def _resolution(values: Array) -> float:
    """The step to which one sensor's readings are rounded, or 0 if they take too many values to tell."""
    gaps = np.diff(np.unique(values))
    if not len(gaps) or len(gaps) > len(values) / 2:
        return 0.0
    step = np.median(gaps[gaps < _SINGLE * gaps.min()])
    counts = gaps[gaps < _COUNTABLE * step] / step
    return float(step) if np.mean(np.abs(counts - np.round(counts)) < 1 - _MOSTLY) > _MOSTLY else 0.0


def _has_a_ceiling(values: Array) -> bool:
    """Whether the highest value is held for a while, and is met too steeply for a rounded peak or plateau.

    The least gap between values stands for the step of rounding, which a short record may be too varied to show.
    """
    top, gaps = values == values.max(), np.diff(np.unique(values))
    held = scipy.ndimage.binary_opening(top, np.ones(_CEILING, bool))
    borders = np.abs(np.diff(values))[np.diff(held)]
    return bool(len(borders) and len(gaps) >= _VARIED and borders.max() > _STEEP * gaps.min())


def _repeats(values: Array) -> Array:
    """Rows that only repeat the one before, as where a logger asks more often than its sensors answer.

    Nearly every row then stands several times, and the changes are too large for the rows to be alike by rounding.
    """
    fresh = np.append(True, np.diff(values).any(axis=0))
    runs = np.diff(np.flatnonzero(fresh), append=len(fresh))
    if len(runs) < SHORT / 2 or (usual := np.median(runs)) < 2 or np.mean(runs <= 2 * usual) < _MOSTLY:
        return np.zeros(len(fresh), bool)
    changes = np.abs(np.diff(values[:, fresh])).sum(axis=0)
    return ~fresh & np.repeat(runs <= 2 * usual, runs) & (np.median(changes) > _SINGLE * changes.min())


def twins(values: Array) -> float:
    """The most sensors that share one noise. Signs are compared, so that events hardly count."""
    if len(values) == 1 or values.shape[1] < SHORT:
        return 1.0
    signs = np.sign(np.diff(values[:, :_COMPARED], 2))
    sizes = np.linalg.norm(signs, axis=1) + 1e-100
    correlations = np.abs(np.sin(np.pi / 2 * (signs @ signs.T) / np.outer(sizes, sizes)))
    return max(float((correlations * (correlations > _TWINS)).sum(axis=1).max()), 1.0)


def _outliers(values: Array, least: float) -> Array:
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
    if len(inside) > _GLITCH:
        beside = max(abs(after - before), abs(steps[enter - 1]), abs(steps[leave + 1]))
        return bool(size > max(2 * _CLIFF * usual, beside / _ABRUPT, distances.max() / 2))
    slope = (steps[enter - 1] + steps[leave + 1]) / 2 * (leave - enter + 1)
    left = np.sign(steps[enter]) * np.array([after - before, after - before - slope])
    flanked = min(abs(steps[enter - 1]), abs(steps[leave + 1])) > _ABRUPT * size  # as the peak of a sharp rise is
    return bool(left.min() < max(_CLIFF * usual, _NO_TRACE * size) and not flanked)
