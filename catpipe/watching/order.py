"""Rows into the order of time. One that comes late is passed over, unless the clock turns out to have been set back."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from catpipe.schema.arrays import Array
from catpipe.watching.recent import Recent

_SET_BACK = 20  # late rows in a row, each after the one before, which are new
_OPENING = 64  # of a record's first rows are kept, to know it when it is given again


class Row(NamedTuple):
    line: int
    time: float
    values: list[float]


class Run(NamedTuple):
    """Rows that are `new`, or that come `anew` after the clock was set back, or one that is `late` or `repeated`."""

    kind: Literal["new", "anew", "late", "repeated"]
    lines: Array
    times: Array
    values: Array


@dataclass
class Order:
    opening: list[Row] = field(default_factory=list)
    late: list[Row] = field(default_factory=list)
    unfinished: Row | None = None
    """Of a long table: the values that have come for the latest time."""

    def side_by_side(self, lines: Array, times: Array, sensors: list[int], values: Array, count: int) -> list[Row]:
        """The rows of a long table, with one value each, as rows of `count` sensors. One ends when it is full."""
        rows = []
        for line, time, sensor, value in zip(lines.tolist(), times.tolist(), sensors, values.tolist(), strict=True):
            row = self.unfinished
            if row and (row.time != time or not np.isnan(row.values[sensor])):
                rows.append(row._replace(line=line))
                row = None
            self.unfinished = row = row or Row(line, time, [np.nan] * count)
            row.values[sensor] = value
            if not np.isnan(row.values).any():
                rows.append(row._replace(line=line))
                self.unfinished = None
        return rows

    def run_from(self, start: int, lines: Array, times: Array, values: Array, recent: Recent) -> Run:
        """The run that begins at this index. The `recent` readings have all that came before it."""
        last = recent.times[-1] if len(recent.times) else -np.inf
        row = Row(int(lines[start]), float(times[start]), values[start].tolist())
        repeated = row.time <= last and self._is_repeated(row, recent)
        if row.time >= last and not repeated:
            own = slice(start, start + 1 + int(np.append(np.diff(times[start:]) <= 0, True).argmax()))
            opening = zip(lines[own].tolist(), times[own].tolist(), values[own][:_OPENING].tolist(), strict=False)
            self.opening, self.late = [*self.opening, *map(Row._make, opening)][:_OPENING], []
            return Run("new", lines[own], times[own], values[own])
        ascending = bool(self.late) and row.time >= self.late[-1].time
        self.late = [] if repeated else [*self.late, row] if ascending else [row]
        if len(self.late) < _SET_BACK:
            return Run("repeated" if repeated else "late", *columns([row]))
        self.opening, self.late = self.late, []
        return Run("anew", np.full(_SET_BACK, row.line), *columns(self.opening)[1:])

    def _is_repeated(self, row: Row, recent: Recent) -> bool:
        """One from a time whose readings are no longer kept is taken to be."""
        if self.opening[-1].time < row.time < recent.times[0]:
            return True
        kept = recent.values[recent.times.searchsorted(row.time) : recent.times.searchsorted(row.time, "right")]
        known = [*kept, *(own.values for own in self.opening if own.time == row.time)]
        return any(np.array_equal(own, row.values, equal_nan=True) for own in known)


def columns(rows: list[Row]) -> tuple[Array, Array, Array]:
    """Their lines, times and values."""
    return (
        np.array([row.line for row in rows]),
        np.array([row.time for row in rows]),
        np.array([row.values for row in rows]),
    )
