"""A column of times, as numbers and their clock."""

import contextlib
import re
import warnings

import cftime
import numpy as np
import pandas as pd

from catpipe.errors import CatpipeError, CatpipeWarning
from catpipe.io.table_reader import names
from catpipe.io.table_reader.cells import BEFORE_ELAPSED, outline
from catpipe.io.table_reader.clock import SECONDS, SERIAL_DAYS, SERIAL_ZERO, Clock
from catpipe.io.table_reader.languages import in_english
from catpipe.io.table_reader.layout import Layout
from catpipe.io.table_reader.sheet import Sheet
from catpipe.io.table_reader.summer_time import direction, in_utc
from catpipe.io.table_reader.zones import without_zones, zone_in
from catpipe.schema.arrays import Array

_DAY = pd.Timedelta(days=1)
_ORDERS = {"dmy": (0, 2, 3), "mdy": (2, 0, 3), "ymd": (3, 2, 0)}  # the places of the day, the month and the year
_LATE_HOUR = r"(?<=[ T_])(2[4-9]|3\d|4[0-7])(?=:\d\d)"  # timetables count on into the next day
_DISORDER = 0.1  # of the steps; where more go the other way, a row's neighbours say nothing of its time
_NO_GAP = 1.5  # times the median step
_A_SECOND, _WHOLE = 0.9, 0.002  # a step of whole seconds is at least the first, and within the second of a whole number
_DIVISIONS = (1, 30, 60, 1000, 10_000)  # a round step in a file's own unit is a multiple of one over these
_ROUND = 1e-3  # how far off such a multiple it may be
_LONGEST_LOG = 1000  # days; numbers that span more are unlikely to be dates
_EVIDENCE = 20  # the factor by which the longest gap must be shorter, for the year to be taken as first


def read_times(
    sheet: Sheet, index: int, layout: Layout, labels: pd.Series, finer: pd.Series | None = None
) -> tuple[Array, Clock]:
    """A column of times, with NaN where one is missing.

    `labels` tell the rows' records apart, and `finer` is what other columns add to timestamps.
    """
    column, unit = sheet.columns[index], layout.time_unit or "s"
    if any(isinstance(cell, cftime.datetime) for cell in column.dropna()[:1]):
        origin = column.dropna().min()
        seconds = column.map(lambda moment: (moment - origin).total_seconds(), na_action="ignore")
        zone = zone_in(sheet.units[index])
        shift = {0.0: pd.Timedelta(zone.utcoffset(None) or 0)} if zone else {}
        return seconds.to_numpy(float) / SECONDS[unit], Clock(origin, unit, shift)
    serial = not sheet.is_dated(index) and _is_serial(sheet, index, layout)
    if serial:
        sheet = sheet.with_column(
            index, SERIAL_ZERO + pd.Series(pd.to_timedelta(sheet.numbers(index), "D").round("ms"))
        )
        unit = layout.time_unit or "d"
    elif not sheet.is_dated(index):
        if layout.time_unit:
            raise CatpipeError(f"{sheet.source}: its times are plain numbers, in their own unit; drop --time-unit")
        times = sheet.numbers(index)
        origin = float(np.nanmin(times)) if np.isfinite(times).any() else 0.0
        return times - origin, Clock(origin, sheet.units[index])
    moments, offsets = _moments(sheet, index, layout, labels, finer)
    times = (moments - moments.min()).dt.total_seconds().to_numpy(float, na_value=np.nan) / SECONDS[unit]
    changes = pd.Series([] if offsets is None else offsets.to_numpy(), [] if offsets is None else times).dropna()
    changes = changes.sort_index(kind="stable")
    return times, Clock(moments.min(), unit, changes[changes != changes.shift()].to_dict(), serial)


def _is_serial(sheet: Sheet, index: int, layout: Layout) -> bool:
    """Whether numbers are a spreadsheet's count of days: by their name, or by steps of whole minutes or seconds."""
    days, name = np.unique(sheet.numbers(index)), sheet.names[index]
    days = days[np.isfinite(days)]
    if len(days) < 2 or days[0] < SERIAL_DAYS[0] or days[-1] > SERIAL_DAYS[1]:
        return False
    unit = sheet.units[index] or names.unit_in(name)
    if re.search(r"(?i)julian|m?jd|sec|min|hour", name) or not re.fullmatch(r"(?i)|d|days?|utc|.*yy.*", unit):
        return False
    step = np.mean(np.diff(days)[np.diff(days) < _NO_GAP * np.median(np.diff(days))])
    seconds = step * SECONDS["d"]
    whole_seconds = seconds > _A_SECOND and abs(seconds - round(seconds)) < _WHOLE * min(seconds, 10)
    round_number = any(abs(n * step - round(n * step)) < _ROUND * min(n * step, 1) for n in _DIVISIONS)
    if layout.time_unit or re.search(r"(?i)dat[eu]|fecha|excel|serial", name) or (whole_seconds and not round_number):
        return True
    if days[-1] < days[0] + _LONGEST_LOG and (days % 1).any():
        message = f"{sheet.source}: if times such as {days[0]:g} are a spreadsheet's dates, give --time-unit d"
        warnings.warn(message, CatpipeWarning, stacklevel=2)
    return False


def is_time_of_day(cell: str) -> bool:
    """With AM or PM in any language, before it or after it, and perhaps a zone. An elapsed time counts too."""
    return bool(re.fullmatch(rf"(\D{{2,3}}|{BEFORE_ELAPSED})\d+:\d\d(:\d\d)?([.,:]\d+)?\D{{0,10}}", cell.strip()))


def _moments(
    sheet: Sheet, index: int, layout: Layout, labels: pd.Series, finer: pd.Series | None
) -> tuple[pd.Series, pd.Series | None]:
    """Instants in UTC with their offsets; or, with no offsets, times on the wall."""
    wall, offsets, is_24 = sheet.columns[index], None, pd.Series(False, labels.index)
    heading = f"{sheet.names[index]} {sheet.units[index]}"
    zone = zone_in(heading) or layout.timezone
    if wall.dtype.kind not in "mM" and (plain := _plain_dates(wall)) is not None:
        wall = plain
    if wall.dtype.kind not in "mM":
        cells = in_english(sheet, index, sheet.text(index).str.replace(r"\s+", " ", regex=True), layout.language)
        cells = cells.str.replace(r"(:\d\d),(?=\d)|(?<=\d:\d\d)(:\d\d):(?=\d{3}$)", r"\1\2.", regex=True)
        if is_time_of_day(cells.dropna().iloc[0]):
            wall = _running_times(sheet, index, cells, heading, labels)
        else:
            cells, offsets = without_zones(sheet, index, cells, bool(zone))
            hours = cells.str.extract(_LATE_HOUR)[0].astype(float).fillna(0)
            cells = cells.str.replace(_LATE_HOUR, lambda found: f"{int(found[0]) - 24:02}", regex=True)
            wall = _dates(sheet, index, cells, layout.dates or _order_in(heading)) + _DAY * (hours > 0).astype(int)
            is_24 = hours == 24
    if wall.dtype.kind == "M" and wall.dt.tz:
        offsets, wall = wall.dt.tz_localize(None) - wall.dt.tz_convert(None), wall.dt.tz_localize(None)
    if finer is not None:
        wall = wall + finer
    if wall.dtype.kind == "M":
        wall = _on_their_days(wall, is_24, labels)
    if offsets is None and zone and wall.dtype.kind == "M":
        offsets = wall - in_utc(sheet, index, wall, zone, labels)
    return (wall, None) if offsets is None else (wall - offsets, offsets)


def _on_their_days(wall: pd.Series, is_24: pd.Series, labels: pd.Series) -> pd.Series:
    """Loggers differ on the date of midnight, and of an hour called 24. Such a row goes where its neighbours are."""
    in_doubt = is_24 | (wall == wall.dt.normalize())
    if in_doubt.all() or not in_doubt.any():
        return wall
    sure = wall.mask(in_doubt).groupby(labels)
    steps = wall[~in_doubt].groupby(labels).diff().dropna() / _DAY
    if (direction(steps.to_numpy()) * steps < 0).mean() > _DISORDER:
        return wall
    other = wall + _DAY * np.where(is_24, -1, 1)
    away = pd.concat([(other - beside).abs() for beside in (sure.ffill(), sure.bfill())], axis=1).max(axis=1) / _DAY
    return wall.mask(in_doubt & (away <= min(1 / 24 + 2 * np.nan_to_num(steps.abs().median()), 1 / 4)), other)


def _plain_dates(column: pd.Series) -> pd.Series | None:
    """A column that is written as programs write dates. It needs none of the patterns, which are slow."""
    outlines = set(outline("\n".join(map(str, column.tolist()))).split("\n"))
    if all(re.fullmatch(r"1111-11-11([ T]11:11(:11(\.1+)?)?)?", own) for own in outlines):
        with contextlib.suppress(ValueError):
            return pd.to_datetime(column, format="ISO8601")
    return None


def _running_times(sheet: Sheet, index: int, cells: pd.Series, heading: str, labels: pd.Series) -> pd.Series:
    """Times without a date, which run on past midnight. Those of minutes and seconds run on past the hour."""
    short = cells.str.fullmatch(r"[-+−]?\d+:\d\d(\.\d+)?", na=True).all()
    minutes = short and (cells.str.contains(".", regex=False, na=False).any() or re.search(r"(?i)m(in)?:s", heading))
    if minutes:
        cells = cells.str.replace(r"^(\D?)", r"\g<1>0:", regex=True)
    elif short and not re.search(r"(?i)h:m", heading):
        message = f"{sheet.source}: times such as 12:30 were read as hours:minutes; otherwise write 0:12:30"
        warnings.warn(message, CatpipeWarning, stacklevel=2)
    wall, period = _times_of_day(sheet, index, cells), pd.Timedelta(hours=1) if minutes else _DAY
    if wall.min() < 0 * period or wall.max() >= period:  # an elapsed time never starts anew
        return wall
    # Records that follow each other each start on the first day. Those whose rows alternate share their days.
    blocks = (labels != labels.shift()).cumsum()
    blocks = blocks if blocks.max() == labels.nunique() else 0 * blocks
    steps = wall.ffill().groupby(blocks).diff() / period
    way = direction(steps.to_numpy())
    days = way * (way * steps < -1 / 2).groupby(blocks).cumsum()
    return wall + period * (days - days.groupby(blocks).transform("min"))


def _times_of_day(sheet: Sheet, index: int, cells: pd.Series) -> pd.Series:
    clock = r"(\d{1,6})[:.](\d{1,6})(?:[:.](\d\d?(?:\.\d+)?))? ?([AP]M)?"
    sign, *parts, half = (own for _, own in cells.str.upper().str.extract(f"^{BEFORE_ELAPSED}{clock}$").items())
    plus = parts.pop(1)
    sheet.refuse(index, parts[1].isna() & cells.notna(), "is not a time; write hours:minutes:seconds")
    days, hours, minutes, seconds = (part.astype(float) for part in parts)
    hours = hours.where(half.isna(), hours % 12 + 12 * (half == "PM"))
    side = np.where(sign.isin(["-", "−"]), -1, 1)
    # Python and pandas write the sign for the days alone, and count the rest forwards from there.
    forwards = plus.notna() | cells.str.contains(",", regex=False, na=False)
    within = np.where(forwards, 1, side) * (3600 * hours + 60 * minutes + seconds.fillna(0))
    return pd.to_timedelta(side * SECONDS["d"] * days.fillna(0) + within, unit="s")


def _order_in(heading: str) -> str | None:
    """The order that a name such as `Date (MM/DD/YYYY)` states."""
    found = re.search(r"(?i)\b(d+|m+|y+)[-/.](d+|m+)[-/.](d+|y+)\b", heading)
    order = "".join(part[0] for part in found.groups()).lower() if found else None
    return order if order in _ORDERS else None


def _dates(sheet: Sheet, index: int, cells: pd.Series, order: str | None) -> pd.Series:
    parts = cells.str.extract(r"^(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d\d)\.?,?(?:[ T_](?:- )?(.*))?$")
    dates = _unambiguous_dates(cells) if parts[0].isna().all() else _ordered_dates(sheet, index, parts, order)
    sheet.refuse(index, dates.isna() & cells.notna(), "is not a date like the others; write 2024-12-31 23:59:00")
    return dates


def _unambiguous_dates(cells: pd.Series) -> pd.Series:
    """Those that begin with the year or name the month."""
    with contextlib.suppress(ValueError):  # of an offset that was not recognised
        dates = pd.to_datetime(cells, format="ISO8601", errors="coerce")
        if (odd := dates.isna() & cells.str.match(r"\d{4}|.*[A-Za-z]{3}", na=False)).any():
            spelled = cells[odd].str.replace(r"(?<=\d)_(?=\d)|(?<=[a-zA-Z]\d{4}):|(?<=\d)\. |\.$", " ", regex=True)
            spelled = spelled.str.replace(r"(?<= )(\d\d?)[.-](\d\d)[.-](\d\d)$", r"\1:\2:\3", regex=True)
            with warnings.catch_warnings(action="ignore"):
                more = pd.to_datetime(spelled, format="mixed", errors="coerce")
                dates = dates.astype("M8[us]").fillna(more.astype("M8[us]"))
        return dates
    return pd.Series(pd.NaT, cells.index, "M8[us]")


def _ordered_dates(sheet: Sheet, index: int, parts: pd.DataFrame, order: str | None) -> pd.Series:
    """Read dates such as 01/02/24 in each order. If more than one fits and gives a steady record, ask."""
    hour = _times_of_day(sheet, index, parts[4].fillna("0:00:00"))
    readings = {}
    for name, (day, month, place) in _ORDERS.items():
        year = parts[place]
        year = year.where(year.str.len() == 4, (year > "68").map({True: "19", False: "20"}) + year)
        spelled = year + "-" + parts[month] + "-" + parts[day]
        readings[name] = pd.to_datetime(spelled, format="%Y-%m-%d", errors="coerce") + hour
    if order:
        return readings[order]
    if parts[1].dropna().iloc[0] == ".":  # no country writes the month first with dots
        del readings["mdy"]
    most = max(dates.count() for dates in readings.values())
    readings = {name: dates for name, dates in readings.items() if dates.count() == most}
    # Readings that run on through each midnight have their days in the right place. In another, they leap by a month.
    longest = {name: dates.sort_values().diff().max() for name, dates in readings.items()}
    steady = [name for name in readings if longest[name] < _DAY]
    if (
        "ymd" in readings
        and len(readings) > 1
        and longest["ymd"] >= min(longest[k] for k in longest if k != "ymd") / _EVIDENCE
    ):
        del readings["ymd"]  # it is the rarest, and needs evidence
    elif "ymd" in readings:
        return readings["ymd"]
    orders = [name for name in steady if name in readings] or list(readings)
    dates, choices = readings[orders[0]], [["--dates", name] for name in orders]
    for name in orders[1:]:
        sheet.refuse(
            index, (dates != readings[name]) & dates.notna(), "may have the day or the month first; give", choices
        )
    return dates
