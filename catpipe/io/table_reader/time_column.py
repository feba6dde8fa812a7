"""The time of each row: from one column, from several that hold its parts, or from a step."""

import re
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from catpipe.errors import AmbiguousError, CatpipeError, CatpipeWarning, some
from catpipe.io.table_reader import names
from catpipe.io.table_reader.clock import SECONDS, UNIX_SECONDS, Clock
from catpipe.io.table_reader.layout import Layout
from catpipe.io.table_reader.sheet import Sheet, places_in
from catpipe.io.table_reader.timestamps import is_time_of_day, read_times
from catpipe.io.table_reader.zones import SEASONAL
from catpipe.schema.arrays import Array

_UNBROKEN = 0.5  # of the steps of a column that numbers the rows are 1; the rest are lost rows
_ASCENDING = 0.98  # of a clock's steps go forwards; the rest are its restarts
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_CALENDAR = {"year": "y(ea)?r|yy(yy)?|jahr", "month": "mo(n|nth)?|mm|monat", "day": "day|dy|dd|tag"}
_FINER = {  # the names of columns that refine a coarser time, each with its unit and its greatest value in seconds
    "hour|hr|hh|stunde": (3600, 86400),
    "min(ute)?|mm|mn": (60, 3600),
    "sec(ond)?s?|ss": (1, 60),
    "ms|msec|milliseconds?": (1e-3, 1),
    "ns|nanoseconds?": (1e-9, 1),
}
_FEWEST_ROWS = 5  # fewer can match a pattern by chance
_APART = 10  # typical steps, between a rate at the top of a column and the first reading below it
_IN_STEP = 0.01  # of its range, the most by which a second clock differs from the first


@dataclass(frozen=True)
class Timing:
    """`times` has NaN for a row without one. `columns` are those that gave them, the chief one first."""

    times: Array
    clock: Clock
    columns: list[int]
    preamble: int = 0
    """The number of first rows that give a start and a rate, and are no readings."""

    def in_unit(self, unit: str | None) -> "Timing":
        """Times that are plain numbers keep their own."""
        if not (unit and self.clock.dated):
            return self
        own, wanted = SECONDS[self.clock.unit], SECONDS[unit]
        offsets = {start * own / wanted: offset for start, offset in self.clock.offsets.items()}
        return replace(self, times=self.times * own / wanted, clock=replace(self.clock, unit=unit, offsets=offsets))


def find_times(sheet: Sheet, layout: Layout, groups: list[int], labels: pd.Series) -> Timing:
    zones = [i for i in range(len(sheet.names)) if i not in groups and _names_zones(sheet, i)]
    free = [i for i in range(len(sheet.names)) if i not in groups + zones]
    dated = [i for i in free if sheet.is_dated(i)]
    numeric = [i for i in free if i not in dated and sheet.is_numeric(i)]
    if not (layout.time or dated or groups) and (timing := _start_and_rate(sheet, numeric, layout)):
        return timing
    if layout.step:
        if layout.time or dated or any(names.TIME.match(sheet.names[i]) and len(sheet.names[i]) > 1 for i in numeric):
            raise CatpipeError(f"{sheet.source}: has a column of times; drop --step")
        return _by_step(sheet, numeric, labels, layout.step)
    if layout.time or sheet.clock:
        index = sheet.find(layout.time or sheet.clock)
    elif dated:  # a date of calibration, say, is not the clock
        index = next((i for i in dated if len(set(sheet.examples(i))) > 1), dated[0])
    elif parts := _calendar_columns(sheet, numeric):
        index = parts[0]
    else:
        index = _numeric_clock(sheet, numeric, labels)
    sheet, columns = _joined(sheet, index, dated, numeric, zones)
    finer, parts = _finer(sheet, index, [i for i in numeric if i > max(columns)])
    return Timing(*read_times(sheet, index, layout, labels, finer), columns + parts)


def _by_step(sheet: Sheet, numeric: list[int], labels: pd.Series, step: float) -> Timing:
    """Rows are a step apart, unless an index, an empty line or a column that counts them shows that some are lost."""
    records = list(labels.groupby(labels).indices.values())
    places = _places(sheet) if len(records) == 1 else labels.groupby(labels).cumcount().to_numpy(float)
    counters = [i for i in numeric if names.counts_rows(sheet.names[i]) or i in sheet.auxiliary]
    for index in counters if len(numeric) > 1 else ():
        counts = [own for rows in records if (own := places_in(sheet.numbers(index)[rows])) is not None]
        if len(counts) == len(records) and all((np.diff(own) == 1).mean() > _UNBROKEN for own in counts):
            counted = np.concatenate(counts)[np.argsort(np.concatenate(records))]
            if (counted > places).any():
                return Timing(counted * step, Clock(), [index])
    return Timing(places * step, Clock(), [])


def _places(sheet: Sheet) -> Array:
    return np.arange(len(sheet.lines), dtype=float) if sheet.places is None else sheet.places


def _start_and_rate(sheet: Sheet, numeric: list[int], layout: Layout) -> Timing | None:
    """Some loggers write a start time and then a rate in hertz at the top of each column of values."""
    if len(sheet.lines) < _FEWEST_ROWS or not numeric or not (sheet.stamp_above or sheet.names[numeric[0]].isdecimal()):
        return None
    head = np.array([sheet.numbers(i)[:100] for i in numeric]).T
    if sheet.stamp_above:
        start, preamble = pd.to_datetime(sheet.stamp_above, format="ISO8601", errors="coerce"), 1
        rest = head[1:, 0][np.isfinite(head[1:, 0])]
        apart = len(rest) and head[0, 0] % 1 == 0 and not rest.min() <= head[0, 0] <= rest.max()
        apart = apart and abs(head[0, 0] - rest[0]) > _APART * np.median(np.abs(np.diff(rest)))
    else:
        earliest, latest = UNIX_SECONDS
        apart = earliest < head[0, 0] < latest and not (np.abs(head[1:]) > earliest / 100).any()
        start, preamble = pd.Timestamp(head[0, 0], unit="s") if apart else pd.NaT, 2
    rate = head[preamble - 1, 0]
    if not apart or pd.isna(start) or not rate > 0 or (head[:preamble] != head[:preamble, :1]).any():
        return None
    steps = _places(sheet) - _places(sheet)[preamble]
    if layout.step:
        return Timing(steps * layout.step, Clock(), [], preamble)
    unit = layout.time_unit or "s"
    offsets = {} if sheet.stamp_above else {0.0: pd.Timedelta(0)}
    return Timing(steps / rate / SECONDS[unit], Clock(start.tz_localize(None), unit, offsets), [], preamble)


def _calendar_columns(sheet: Sheet, numeric: list[int]) -> list[int]:
    """Those of the year, the month and the day, if there are all three."""
    found = [
        next((i for i in numeric if re.fullmatch(pattern, names.words(sheet.names[i]))), None)
        for pattern in _CALENDAR.values()
    ]
    return [i for i in found if i is not None] if None not in found else []


def _joined(
    sheet: Sheet, index: int, dated: list[int], numeric: list[int], zones: list[int]
) -> tuple[Sheet, list[int]]:
    """The sheet with whole timestamps in the column `index`, and the columns that went into them."""
    columns = [index]
    if index in (parts := _calendar_columns(sheet, numeric)):
        year, month, day = (pd.Series(sheet.numbers(i)) for i in parts)
        year = year.where(year >= 100, year + np.where(year > 68, 1900, 2000))
        dates = pd.to_datetime({"year": year, "month": month, "day": day}, errors="coerce")
        sheet.refuse(parts[2], dates.isna() & day.notna(), "is no day of its month and year; correct it")
        return sheet.with_column(index, dates), [index, *(i for i in parts if i != index)]
    hours = [i for i in dated if all(map(is_time_of_day, sheet.examples(i)))]
    days = [i for i in dated if not any(":" in cell.removesuffix("00:00:00") for cell in sheet.examples(i))]
    days = [i for i in days if i not in hours]
    for i in [index] if index in numeric else numeric if hours and not days else []:
        if (dates := _compact_dates(sheet, i)) is not None:
            sheet, days = sheet.with_column(i, dates), [i, *days]
    if hours and days and index in (hours[0], days[0]):
        columns = [index, hours[0] + days[0] - index]
        stamps = sheet.text(days[0]).str.removesuffix(" 00:00:00") + " " + sheet.text(hours[0])
        headings = " ".join(
            f"{sheet.names[i]} {sheet.units[i]}" for i in columns
        )  # either may state a zone or an order
        units = [headings if i == index else unit for i, unit in enumerate(sheet.units)]
        sheet = replace(sheet.with_column(index, stamps), units=units)
    for i in zones:
        if sheet.is_dated(index) and sheet.text(i).nunique() > 1:
            return sheet.with_column(index, sheet.text(index) + " " + sheet.text(i)), [*columns, i]
    return sheet, columns


def _names_zones(sheet: Sheet, index: int) -> bool:
    """Whether a column gives each time's offset from UTC, or says whether it is winter's or summer's."""
    examples = {cell.strip() for cell in sheet.examples(index)}
    return 0 < len(examples) <= 2 and all(own in SEASONAL or re.fullmatch(r"[-+]\d\d:\d\d", own) for own in examples)


def _compact_dates(sheet: Sheet, index: int) -> pd.Series | None:
    """Numbers such as 20241231 or 202412312330, as dates."""
    example = next(iter(sheet.examples(index)), "").strip().removesuffix(".0")
    if not re.fullmatch(r"(1[89]|20)\d\d(0\d|1[012])[0-3]\d(\d\d){0,3}", example):
        return None
    cells = sheet.text(index).str.removesuffix(".0")
    dates = pd.to_datetime(cells, format=_COMPACT[len(example)], errors="coerce")
    return dates if dates.count() == cells.count() else None


def _finer(sheet: Sheet, index: int, later: list[int]) -> tuple[pd.Series | None, list[int]]:
    """What columns of hours, minutes and so on add to timestamps that repeat without them."""
    seconds, used = np.zeros(len(sheet.lines)), []
    for pattern, (length, most) in _FINER.items():
        for i in [i for i in later if i not in used and re.fullmatch(pattern, names.words(sheet.names[i]))][:1]:
            if not sheet.is_dated(index):
                return None, []
            coarse = pd.DataFrame({"stamp": sheet.columns[index], "seconds": seconds})
            own = sheet.numbers(i)
            if length == 3600 and np.nanmax(own) >= 100:  # 1330 is half past one
                own = own // 100 + own % 100 / 60
            # A second clock, such as the seconds since 1970, is no part of the first.
            if coarse.duplicated().any() and np.nanmax(own) * length <= most:
                seconds = seconds + length * own
                used.append(i)
    return (pd.Series(pd.to_timedelta(seconds, "s")) if used else None), used


def _numeric_clock(sheet: Sheet, numeric: list[int], labels: pd.Series) -> int:
    """The column of numbers that is named like a time, or else the first one if it ascends."""

    def ascends(i: int) -> bool:
        steps = pd.Series(sheet.numbers(i)).groupby(labels).diff().dropna()
        full = 2 * len(steps) >= len(labels) - labels.nunique()
        return full and max((steps >= 0).mean(), (steps <= 0).mean()) > _ASCENDING and bool(steps.any())

    # T may be a temperature, so a single letter counts only in lower case or if its column ascends.
    named = [i for i in numeric if names.TIME.match(sheet.names[i])]
    named = [i for i in named if not re.match(r"T($|[\W_])", sheet.names[i]) or ascends(i)]
    named = named or [i for i in numeric if names.tells_time(sheet.names[i]) and ascends(i)]
    if len(named) > 1 and not all(in_step(sheet.numbers(named[0]), sheet.numbers(i)) for i in named[1:]):
        choice = some([sheet.names[i] for i in named])
        raise AmbiguousError(
            f"{sheet.source}: any of {choice} may be the time; choose one with",
            [["--time", sheet.key(i)] for i in named[:4]],
        )
    filled = [i for i in numeric if 2 * np.isfinite(sheet.numbers(i)).sum() >= len(labels)] if not named else []
    first = [i for i in filled if sheet.names[i].lower() not in names.ROW_NAMES][:1]
    if not named and not (first and len(numeric) > 1 and ascends(first[0])):
        raise CatpipeError(f"{sheet.source}: no column looks like time; name one with --time, or give --step")
    if not named and names.is_bookkeeping(sheet.names[first[0]]):
        message = f"{sheet.source}: has no times, so '{sheet.names[first[0]]}' stands for them; or give --step"
        warnings.warn(message, CatpipeWarning, stacklevel=2)
    return (named or first)[0]


def in_step(times: Array, values: Array) -> bool:
    """Whether values are a second clock: they follow the times in a straight line, to within a step."""
    known = np.isfinite(times) & np.isfinite(values)
    times, values = times[known], values[known]
    if len(times) < _FEWEST_ROWS or not np.ptp(times) or not np.ptp(values):
        return False
    times, values = ((own - own.min()) / np.ptp(own) for own in (times, values))
    return bool(min(np.abs(values - times).max(), np.abs(1 - values - times).max()) < min(2 / len(times), _IN_STEP))
