"""Rows into the order of time. One that is late or far ahead is passed over, unless those after it bear it out."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from catpipe.schema.arrays import Array
from catpipe.watching.recent import Recent

_SET_BACK = 20  # late rows in a row, each after the one before, which are new
GAP = 20  # usual steps without a row
_BORNE_OUT = 5  # rows after a gap, by which it is no stray date. An alarm needs more than these anyway
_OPENING = 64  # of a record's first rows are kept, to know it when it is given again


class Row(NamedTuple):
    line: int
    time: float
    values: list[float]


class Run(NamedTuple):
    """Rows that are `new`, or come `anew` after the clock was set back, or are `held` for now, or are passed over.

    It has `taken` so many of the rows that were given.
    """

    kind: Literal["new", "anew", "held", "stray", "late", "repeated"]
    taken: int
    lines: Array
    times: Array
    values: Array


@dataclass
class Order:
    opening: list[Row] = field(default_factory=list)
    late: list[Row] = field(default_factory=list)
    unfinished: Row | None = None
    """Of a long table: the values that have come for the latest time."""
    ahead: list[Row] = field(default_factory=list)
    """Those after a gap, until they are borne out."""
    replaying: bool = False
    """Whether the record is being given again from its first rows."""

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

    def run_from(self, start: int, lines: Array, times: Array, values: Array, recent: Recent, step: float) -> Run:
        """The run that begins at this index. The `recent` readings have all that came before it, a `step` apart."""
        last = recent.times[-1] if len(recent.times) else -np.inf
        row = Row(int(lines[start]), float(times[start]), values[start].tolist())
        if self.ahead and row.time < (last + self.ahead[0].time) / 2:
            stray, self.ahead = self.ahead, []
            return Run("stray", 0, *columns(stray))
        if self.ahead or (row.time - GAP * step > last and _is_after_a_gap(row, recent)):
            self.ahead.append(row)
            return Run("held", 1, *columns([row])) if len(self.ahead) < _BORNE_OUT else self.released()
        repeated = row.time <= last and self._is_repeated(row, recent)
        self.replaying = bool(repeated and (self.replaying or row.time <= self.opening[-1].time))
        if row.time >= last and not repeated:
            steps = np.append(np.diff(times[start:]), 0)
            count = 1 + int(((steps <= 0) | (steps > GAP * step)).argmax())
            return self._new(count, *(own[start : start + count] for own in (lines, times, values)))
        ascending = bool(self.late) and row.time >= self.late[-1].time
        self.late = [] if repeated else [*self.late, row] if ascending else [row]
        if len(self.late) < _SET_BACK:
            return Run("repeated" if repeated else "late", 1, *columns([row]))
        self.opening, self.late = self.late, []
        return Run("anew", 1, np.full(_SET_BACK, row.line), *columns(self.opening)[1:])

    def released(self) -> Run:
        """The rows that were held, as if they all came with the last."""
        rows, self.ahead = sorted(self.ahead, key=lambda row: row.time), []
        return self._new(1, np.full(len(rows), max(row.line for row in rows)), *columns(rows)[1:])

    def _new(self, taken: int, lines: Array, times: Array, values: Array) -> Run:
        opening = zip(lines.tolist(), times.tolist(), values[:_OPENING].tolist(), strict=False)
        self.opening, self.late = [*self.opening, *map(Row._make, opening)][:_OPENING], []
        return Run("new", taken, lines, times, values)

    def _is_repeated(self, row: Row, recent: Recent) -> bool:
        """One from a time whose readings are no longer kept is, if the record is being given again."""
        if self.opening[-1].time < row.time < recent.times[0]:
            return self.replaying
        kept = recent.values[recent.times.searchsorted(row.time) : recent.times.searchsorted(row.time, "right")]
        known = [*kept, *(own.values for own in self.opening if own.time == row.time)]
        return any(np.array_equal(own, row.values, equal_nan=True) for own in known)


def _is_after_a_gap(row: Row, recent: Recent) -> bool:
    """By the record's own steps, which may be longer than those of the table's other records."""
    steps = np.diff(recent.times[-GAP:])
    return bool(len(steps) and row.time - recent.times[-1] > GAP * np.median(steps))


def columns(rows: list[Row]) -> tuple[Array, Array, Array]:
    """Their lines, times and values."""
    lines, times, values = map(np.array, zip(*rows, strict=True))
    return lines, times, values
