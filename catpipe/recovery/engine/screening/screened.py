"""The readings of one record, with those that are left out and the reasons."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import scipy.ndimage

from catpipe.io.table_reader import marks
from catpipe.io.table_reader.sheet import some
from catpipe.recovery.engine.problem import Record
from catpipe.recovery.engine.screening import logger
from catpipe.recovery.engine.screening.outliers import outliers
from catpipe.schema.arrays import Array

_PRECISION = 1e-6  # of a sensor's range: the least noise that is assumed
_CROSSTALK = 0.1  # of a response's accuracy, relative to the largest range, for a sensor that sees next to nothing
_LEAST_RANGE = 1e-4  # of the readings' size, so that a large offset leaves digits enough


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
        repeats = logger.repeats(np.nan_to_num(values)) & np.isfinite(values).any(axis=0)
        fresh = values[:, ~repeats]
        sentinels, steps = np.zeros(fresh.shape, bool), np.zeros(len(fresh))
        for sensor, own in enumerate(fresh):
            if (known := np.isfinite(own)).any():
                sentinels[sensor, known] = marks.sentinels(own[known])
                steps[sensor] = logger.resolution(own[known & ~sentinels[sensor]])
        none, rows = np.zeros(values.shape, bool), np.maximum(np.cumsum(~repeats) - 1, 0)
        return cls(times, values, sentinels[:, rows], none, none, steps, repeats)

    def without_ceilings(self, upward: Array | int = 1) -> "Screened":
        """Each sensor's lies in its `upward` direction, which is 1 or -1."""
        clipped, turned = np.zeros(self.values.shape, bool), np.reshape(upward, (-1, 1)) * self.values
        for sensor, own in enumerate(self.present & ~self.repeats):
            if own.any() and logger.has_a_ceiling(turned[sensor, own]):
                clipped[sensor] = turned[sensor] == turned[sensor, own].max()
        return replace(self, clipped=clipped)

    def without_outliers(self, starts: Array) -> "Screened":
        """Where most of the rises with these found `starts` come and go as outliers do, that is their shape."""
        found = np.zeros(self.values.shape, bool)
        for sensor, (own, least) in enumerate(zip(self.present, self.least, strict=True)):
            found[sensor, own] = outliers(self.values[sensor, own], least)
        stretches, taken = scipy.ndimage.label(found.max(axis=0))[0], replace(self, outliers=found).are_outliers(starts)
        if 2 * np.count_nonzero(taken) > len(starts):
            found[:, np.isin(stretches, stretches[self._rows_after(starts)])] = False
        return replace(self, outliers=found)

    def are_outliers(self, starts: Array) -> Array:
        return self.outliers[:, self._rows_after(starts)].any(axis=(0, 2))

    def _rows_after(self, starts: Array) -> Array:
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
