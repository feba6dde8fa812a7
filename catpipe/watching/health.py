"""Sensors that have gone silent, or are stuck at one value."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from catpipe.io.table_reader.stuck import FEWEST_EQUAL, UNUSUAL, USUAL
from catpipe.schema.arrays import Array
from catpipe.watching.recent import Stored

_FEWEST = np.array([[20], [FEWEST_EQUAL]])  # rows without a value, and values without a change, that may be a fault
_KINDS = ("silent", "stuck")
_BEGINS = ("has given no value for {:.0f} rows", "has given the same value {:.0f} times in a row")
_ENDS = ("gives values again", "changes again")


@dataclass
class Health:
    """Arrays are by kind of fault and by sensor. `runs` has the length of the run that is under way."""

    last: Stored
    runs: Stored
    faulty: Stored
    limits: Stored

    @classmethod
    def of(cls, values: Array) -> "Health":
        """For sensors whose usual readings are these, by time and sensor."""
        shape = (len(_KINDS), values.shape[1])
        return cls(np.full(shape[1], np.nan), np.zeros(shape, int), np.zeros(shape, bool), limits_of(values))

    def changes(self, values: Array) -> Iterator[tuple[int, str, int, str]]:
        """Take in more readings. For each change: the index of its row, its kind, the sensor, and words on it."""
        runs, self.last = _runs(values, self.last, self.runs)
        self.runs = runs[:, -1]
        for kind, sensor in np.argwhere((runs.max(axis=1) >= self.limits) | self.faulty).tolist():
            own, limit, row = runs[kind, :, sensor], self.limits[kind, sensor], 0
            while (turns := own[row:] == 0 if self.faulty[kind, sensor] else own[row:] >= limit).any():
                row += int(turns.argmax())
                self.faulty[kind, sensor] ^= True
                if self.faulty[kind, sensor]:
                    yield row, _KINDS[kind], sensor, _BEGINS[kind].format(own[row] + kind)
                else:
                    yield row, "recovered", sensor, _ENDS[kind]


def limits_of(values: Array) -> Array:
    """The lengths from which runs are faults, in sensors with these readings."""
    runs = _runs(values, np.full(values.shape[1], np.nan), np.zeros((len(_KINDS), values.shape[1]), int))[0]
    usual = np.zeros((len(_KINDS), values.shape[1]))
    for kind, sensor in np.ndindex(usual.shape):
        own = runs[kind, :, sensor]
        if len(ended := own[:-1][own[1:] == 0]):
            usual[kind, sensor] = np.quantile(ended, 1 if _mostly_on(own) else USUAL, method="lower")
    return np.maximum(UNUSUAL * usual, _FEWEST)


def _mostly_on(runs: Array) -> bool:
    """Then even long runs are no faults: the sensor is at rest within a step of its converter, or is seldom read."""
    return bool(2 * np.count_nonzero(runs) >= len(runs))


def _runs(values: Array, last: Array, runs: Array) -> tuple[Array, Array]:
    """By kind, time and sensor: the rows since a value, and the values since a change. Also the last values."""
    known, rows = np.isfinite(values), np.arange(1, len(values) + 1)[:, None]
    latest = np.maximum.accumulate(rows * known, axis=0)
    held = np.take_along_axis(np.vstack([last, values]), latest, axis=0)
    changed = known & (values != np.vstack([last, held[:-1]]))
    counts = np.cumsum(known, axis=0)
    at_the_change = np.maximum.accumulate(counts * changed, axis=0)
    silent = np.where(latest > 0, rows - latest, rows + runs[0])
    stuck = np.where(at_the_change > 0, counts - at_the_change, counts + runs[1])
    return np.array([silent, stuck]), held[-1]
