"""The further lines of a table whose first lines have been read. What a line gives does not depend on later ones."""

import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from catpipe.errors import AmbiguousError, CatpipeError, LineError, some
from catpipe.io import text
from catpipe.io.table_reader import cells
from catpipe.io.table_reader.blocks import is_comment
from catpipe.io.table_reader.clock import SECONDS
from catpipe.io.table_reader.heading import width_of
from catpipe.io.table_reader.layout import Layout
from catpipe.io.table_reader.marks import marks_beside
from catpipe.io.table_reader.records import Readings, Taken
from catpipe.io.table_reader.sheet import Sheet
from catpipe.io.table_reader.time_column import Timing, find_times
from catpipe.io.text import Rows
from catpipe.schema.arrays import Array

_CONTEXT = 8  # rows that are read again before new ones, so that a date or an hour that repeats is placed rightly
_TICKS = 1_000_000  # in a second; dated rows are counted in whole ticks, so that no rounding adds up

Faults = list[tuple[int, str]]  # each with its line


class Lines(NamedTuple):
    """Rows that have a time. `labels` has each one's cells in the columns of the groups."""

    numbers: Array
    times: Array
    labels: list[tuple[str, ...]]
    values: Array


@dataclass
class Place:
    """How far a table has been read."""

    columns: list[int] = field(default_factory=list)
    """Where each column of the first header stands under the latest, or -1."""
    width: int = 0
    """The number of that header's columns."""
    steps: int = 0
    context: list[list[str]] = field(default_factory=list)
    tick: int = 0
    """The time of the last row in the `context`."""
    latest: dict[int, float] = field(default_factory=dict)
    """By sensor, the last reading."""
    newcomers: dict[str, int] = field(default_factory=dict)
    """The columns that are not read, and have changed or appeared since the head. Each has the line of that."""


def _idle_columns(sheet: Sheet, taken: Taken) -> dict[int, Array]:
    """Those that may yet turn out to be sensors, being constant, empty or text. Each has the numbers that it held."""
    if taken.constant is None:
        return {}
    idle = {}
    for index in sorted(set(range(len(sheet.names))) - {*taken.times, *taken.groups, *taken.sensors}):
        if index in taken.constant:
            idle[index] = np.unique(sheet.numbers(index))
        elif not sheet.is_numeric(index):
            idle[index] = np.zeros(0)
    return idle


class GrowingTable:
    """`sheet` and `readings` are those of its first lines, which are `head`."""

    def __init__(self, head: list[str], sheet: Sheet, readings: Readings, layout: Layout, place: Place) -> None:
        self.place, self._taken, self._clock = place, readings.taken, readings.clock
        decimal = layout.decimal or sheet.mark or ("," if sheet.separator == ";" else ".")
        self._sheet = replace(sheet, decimal=decimal)
        self._titles = {line.strip() for line in head[: sheet.lines[0] - 1]}
        self._step = layout.step or (0.0 if self._taken.times else readings.clock.step)
        self._spaced = bool((np.diff(sheet.lines) > 1).all())
        self._times = () if self._step else self._taken.times
        self._kind = cells.STAMP if self._times and sheet.is_dated(self._times[0]) else cells.NUMERAL
        values = [sheet.numbers(index) for index in self._taken.sensors]
        self._ranges = [np.nanquantile(own, [0.25, 0.75]) if np.isfinite(own).any() else (0, 0) for own in values]
        self._idle = _idle_columns(sheet, self._taken)
        place.columns, place.width = place.columns or list(range(len(sheet.names))), place.width or len(sheet.names)
        self._layout = Layout()
        if self._times and self._clock.dated:
            self._layout = self._for_dates(layout)

    def read(self, first: int, lines: list[str], in_the_head: bool = False) -> tuple[Lines, Faults]:
        """The first of these lines has the number `first`."""
        faults: Faults = []
        rows, steps = self._rows(first, lines, self._taken.first_line if in_the_head else 0, faults)
        if self._step:
            times = np.array(steps, float) * self._step
        elif self._clock.dated:
            times = np.array(self._ticks(rows, faults), float) / _TICKS / SECONDS[self._clock.unit]
        else:
            times = self._numbers(rows, self._times[0]) - self._clock.origin
        values = np.column_stack([self._numbers(rows, index) for index in self._taken.sensors])
        for sensor, own in enumerate(values.T):
            marked = self._marked(sensor, own)
            faults += [(rows[row][0], f"{own[row]:g} looks like a mark for none, and is a gap") for row in marked]
            own[marked] = np.nan
        timed = np.flatnonzero(np.isfinite(times))
        self._note_changes([rows[row] for row in timed])
        labels = [tuple(rows[row][1][index].strip() for index in self._taken.groups) for row in timed]
        return Lines(np.array([rows[row][0] for row in timed], int), times[timed], labels, values[timed]), faults

    def _note_changes(self, rows: Rows) -> None:
        for index, usual in self._idle.items():
            if (name := self._sheet.key(index)) not in self.place.newcomers:
                own = [(number, row) for number, row in rows if cells.is_number(row[index], self._sheet.decimal or "")]
                values = self._numbers(own, index)
                if (changed := np.isfinite(values) & ~np.isin(values, usual)).any():
                    self.place.newcomers[name] = own[changed.argmax()][0]

    def _marked(self, sensor: int, values: Array) -> list[int]:
        """The rows with a mark for none. It lies far from the head's readings, and from the reading before it."""
        (low, high), latest, marked = self._ranges[sensor], self.place.latest, []
        suspects = marks_beside(values, low, high)
        for row in np.flatnonzero(np.isfinite(values)).tolist():
            before = latest.get(sensor, float(low))
            if values[row] in suspects and marks_beside(values[row : row + 1], min(low, before), max(high, before)):
                marked.append(row)
            else:
                latest[sensor] = float(values[row])
        return marked

    def _rows(self, first: int, lines: list[str], earliest: int, faults: Faults) -> tuple[Rows, list[int]]:
        """Those that hold readings, with their cells in the first header's order. Also each one's count of steps."""
        place, rows, steps = self.place, [], []
        for number, (line, row) in enumerate(zip(lines, self._split(lines), strict=True), start=first):
            if number < earliest or (not row and self._spaced):
                continue
            if row and (fault := self._fault(row)):
                if self._takes_header(row, number, faults) or is_comment(row) or line.strip() in self._titles:
                    continue
                faults.append((number, f"{line.strip()[:60]!r} {fault}, and was passed over"))
            elif row:
                row = [row[index] if 0 <= index < len(row) else "" for index in place.columns]
                for index in self._taken.sensors:
                    if self._sheet.in_figures:
                        row[index] = self._sheet.in_figures(row[index].strip())
                    if not self._sheet.can_read(row[index]):
                        faults.append((number, f"{row[index][:60]!r} is no number like the others, and is a gap"))
                        row[index] = ""
                rows.append((number, row))
                steps.append(place.steps)
            place.steps += 1
        return rows, steps

    def _split(self, lines: list[str]) -> list[list[str]]:
        """A quote that is never closed spoils only its own line."""
        path, separator, whole = Path(self._sheet.source), self._sheet.separator, "\n".join(lines)
        if '"' in whole and len(lines) > 1:
            return [self._split([line])[0] for line in lines]
        rows = dict(text.split(whole, path, separator))
        return [rows.get(number, []) for number in range(1, len(lines) + 1)]

    def _fault(self, row: list[str]) -> str:
        if len(row) > self.place.width and width_of(row) > self.place.width:
            return "has too many cells"
        if self._step:
            return "" if any(map(self._sheet.can_read, row)) else "has no numbers"
        cell = row[index] if 0 <= (index := self.place.columns[self._times[0]]) < len(row) else ""
        return "" if cells.kind(cells.outline(cell)) == self._kind else "has no time like the others"

    def _takes_header(self, row: list[str], number: int, faults: Faults) -> bool:
        """If the row is one. It may have the columns in another order."""
        names, given = self._sheet.names, [cell.strip() for cell in row]
        wanted = [*self._times, *self._taken.groups, *self._taken.sensors]
        if not any(names[index] in given and not cells.is_number(names[index]) for index in wanted if names[index]):
            return False
        if given[: len(names)] == names:
            self.place.columns = list(range(len(names)))
        else:
            self.place.columns = [given.index(name) if name in given else -1 for name in names]
        self.place.width = len(given)
        if self._taken.constant is not None and len(given) > len(names):
            for name in (name for name in given if name and name not in names):
                self.place.newcomers.setdefault(name, number)
        if lost := [names[index] for index in wanted if self.place.columns[index] < 0]:
            faults.append((number, f"this header lacks {some(lost)}, which the watch began with"))
        return True

    def _part(self, rows: list[list[str]], columns: tuple[int, ...]) -> Sheet:
        sheet, given = self._sheet, [pd.Series([row[index] for row in rows], dtype=object) for index in columns]
        names, units = ([own[index] for index in columns] for own in (sheet.names, sheet.units))
        return Sheet(sheet.source, names, given, np.arange(len(rows)), units, sheet.decimal, sheet.missing)

    def _numbers(self, rows: Rows, index: int) -> Array:
        try:
            return self._part([row for _, row in rows], (index,)).numbers(0).copy() if rows else np.zeros(0)
        except CatpipeError:
            if len(rows) == 1:
                return np.full(1, np.nan)
            return np.append(self._numbers(rows[: len(rows) // 2], index), self._numbers(rows[len(rows) // 2 :], index))

    def _timing(self, rows: list[list[str]], layout: Layout) -> Timing:
        with warnings.catch_warnings(action="ignore"):  # the head has shown them
            return find_times(self._part(rows, tuple(sorted(self._times))), layout, [], pd.Series("", range(len(rows))))

    def _for_dates(self, layout: Layout) -> Layout:
        """With all that the head has shown of how to read them. The context begins as its first row."""
        sheet = self._sheet
        rows = [list(map(str, row)) for row in zip(*sheet.columns, strict=True)]
        rows = [row for line, row in zip(sheet.lines, rows, strict=True) if line >= self._taken.first_line]
        chief = str(sorted(self._times).index(self._times[0]) + 1)
        keys = {"time": chief, "time_unit": self._clock.unit} | layout.model_dump(include={"language", "timezone"})
        orders: list[tuple[str | None, Timing]] = []
        for order in [layout.dates] if layout.dates else ["dmy", "mdy", "ymd"]:
            try:
                timing = self._timing(rows, Layout(**keys, dates=order))
            except CatpipeError:
                continue
            if abs(self._tick_of(timing)) < _TICKS * SECONDS["d"] / 2:
                orders.append((order, timing))
        if len(orders) == 2:  # such as 01/01/2025
            problem = f"{sheet.source}: its first dates do not show whether the day or the month is first; give"
            raise AmbiguousError(problem, [["--dates", str(order)] for order, _ in orders])
        chosen, timing = orders[0] if orders else (None, self._timing(rows, Layout(**keys)))
        if not self.place.context:
            self.place.context, self.place.tick = rows[:1], self._tick_of(timing) + int(self._in_ticks(timing)[0])
        return Layout(**keys, dates=chosen)

    def _tick_of(self, timing: Timing) -> int:
        """That of its origin."""
        return round((timing.clock.origin - self._clock.origin) / pd.Timedelta(seconds=1) * _TICKS)  # type: ignore[operator]

    def _in_ticks(self, timing: Timing) -> Array:
        return np.round(timing.times * SECONDS[timing.clock.unit] * _TICKS)

    def _ticks(self, rows: Rows, faults: Faults) -> list[float]:
        """Each row's time counts from that of the last sound one. A row that spoils the rest is found by halving."""
        if not rows:
            return []
        place, given = self.place, [row for _, row in rows]
        try:
            timing = self._timing(place.context + given, self._layout)
            ticks = self._in_ticks(timing)[len(place.context) - 1 :]
            if not (timing.clock.dated and np.isfinite(ticks).all()):
                raise CatpipeError("its time is not a date like the others")
        except (CatpipeError, OverflowError, ValueError) as error:
            if len(rows) > 1:
                return self._ticks(rows[: len(rows) // 2], faults) + self._ticks(rows[len(rows) // 2 :], faults)
            problem = error.problem if isinstance(error, LineError) else error
            faults.append((rows[0][0], f"{problem}; the line was passed over"))
            return [np.nan]
        ticks = ticks[1:] - ticks[0] + place.tick
        place.context, place.tick = (place.context + given)[-_CONTEXT:], int(ticks[-1])
        return ticks.tolist()
