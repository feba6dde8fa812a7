"""Times as numbers for the fit, and back in the clock that the file uses."""

import datetime
import math
import re
from dataclasses import dataclass, field, replace

import cftime
import numpy as np
import pandas as pd

from catpipe.errors import CatpipeError
from catpipe.io.table_reader.cells import is_number
from catpipe.schema.arrays import Array

SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400}
SERIAL_ZERO = pd.Timestamp("1899-12-30")  # from which spreadsheets count days
SERIAL_DAYS = (25_569, 73_050)  # from 1970 to 2100
UNIX_SECONDS = (5e8, 5e9)  # since 1970, from 1985 to 2128
_LENGTHS = {"years": 365.25 * 86400, "d": 86400, "h": 3600, "min": 60, "s": 1, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}
_FRACTIONS = {"milliseconds": 3, "microseconds": 6, "nanoseconds": 9}  # each with its digits
_TICKS = 9.5  # a step spans about ten ticks of the last digit or more, as an onset is known to a part of a step
_SECOND = pd.Timedelta(seconds=1)
_DATE = r"(\d{1,4})-(\d\d?)-(\d\d?)(?:[ T](\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?)?(Z|[-+]\d\d:\d\d)?"


def in_fitting_unit(seconds: float, digits: int) -> str:
    """A length of time in the largest unit of which it holds two, or exactly one."""
    fitting = (unit for unit, length in _LENGTHS.items() if seconds >= 2 * length or math.isclose(seconds, length))
    unit = next(fitting, "ns")
    return f"{float(f'{seconds / _LENGTHS[unit]:.{digits}g}'):g} {unit}"


def trimmed(moment: str, keep_fraction: bool) -> str:
    """A timestamp without its fraction of a second, unless that is to be kept and is not 0."""
    return re.sub(r"\.0+\b" if keep_fraction else r"\.\d+", "", moment)


def in_calendar(text: str, calendar: str, offset: datetime.timedelta = datetime.timedelta(0)) -> cftime.datetime:
    """A date in a model's calendar, which may have a 30 February or lack a leap day, as an instant in UTC.

    `offset` holds where the text states none.
    """
    parts = re.fullmatch(_DATE, text.strip())
    if not parts:
        raise ValueError(text)
    year, month, day, hour, minute = (int(part or 0) for part in parts.groups()[:5])
    if parts[7]:
        offset = as_elapsed(parts[7].replace("Z", "0:00")).to_pytimedelta()
    seconds = datetime.timedelta(seconds=float(parts[6] or 0))
    return cftime.datetime(year, month, day, hour, minute, calendar=calendar) + seconds - offset


def as_elapsed(text: str) -> pd.Timedelta:
    """From a spelling such as 8:30, -26:00:00.5 or 1 days 02:00:00."""
    return pd.Timedelta(text + (":00" if text.count(":") == 1 else ""))


def spell_elapsed(length: pd.Timedelta, digits: int) -> str:
    """As `as_elapsed` reads it. Days are counted only forwards, since "-1 days +23:00:00" misleads."""
    seconds, fraction = divmod(abs(length), _SECOND)
    days, seconds = divmod(seconds, SECONDS["d"]) if length.days >= 0 else (0, seconds)
    start = "-" if length.days < 0 else f"{days} days " if days else ""
    end = f".{fraction.value:09}"[: digits + 1] if fraction else ""
    return f"{start}{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{end}"


def elapsed_since(origin: float | str, unit: str, calendar: str, times: Array) -> Array:
    """From an origin as `Clock.show` writes it. With timestamps, a number counts from there."""
    try:
        if times.dtype.kind in "iuf" or not isinstance(origin, str):
            elapsed = times.astype(float, casting="same_kind") - (0 if isinstance(origin, str) else origin)
        elif calendar:
            lengths = [in_calendar(str(own), calendar) - in_calendar(origin, calendar) for own in times]
            elapsed = np.array([own.total_seconds() for own in lengths]) / SECONDS[unit]
        elif origin[4:5] == "-":
            first = pd.Timestamp(origin)
            if bool(pd.Timestamp(str(times[0])).tz) != bool(first.tz):
                raise ValueError
            moments = pd.to_datetime(times, format="ISO8601", utc=bool(first.tz))
            elapsed = np.asarray((moments - first) / _SECOND) / SECONDS[unit]
        else:
            lengths = [as_elapsed(own) if isinstance(own, str) else pd.Timedelta(own) for own in times]
            elapsed = np.array([(own - as_elapsed(origin)) / _SECOND for own in lengths]) / SECONDS[unit]
    except (ValueError, TypeError, OverflowError, IndexError):
        elapsed = np.zeros(0)
    if elapsed.ndim != 1 or not len(elapsed) or not np.isfinite(elapsed).all():
        raise CatpipeError(f"times: give one or a list, each written like the first of the readings, {origin}")
    return elapsed


@dataclass(frozen=True)
class Clock:
    """Time is counted in `unit` from `origin`: a number, an instant in UTC, a time of day, or a model's date."""

    origin: float | pd.Timestamp | pd.Timedelta | cftime.datetime = 0.0
    unit: str = ""
    offsets: dict[float, pd.Timedelta] = field(default_factory=dict)
    """The offset from UTC that holds from each time on. It is empty if the file names no zone."""
    serial: bool = False
    """Whether the file has its dates as a spreadsheet's count of days."""
    step: float = math.inf
    """The usual time between readings, which decides how finely times are shown."""

    @property
    def dated(self) -> bool:
        """Whether the file has timestamps, which leave the unit open, and not numbers."""
        return not isinstance(self.origin, float)

    def from_(self, time: float) -> "Clock":
        """The same clock, counting from this time."""
        if isinstance(self.origin, float):
            return replace(self, origin=self.origin + time)
        origin = self.origin + datetime.timedelta(seconds=time * SECONDS[self.unit])
        return replace(self, origin=origin, offsets={start - time: own for start, own in self.offsets.items()})

    def show(self, times: Array) -> Array:
        """Times as the file would give them: numbers, or text."""
        if isinstance(self.origin, float):
            return self.origin + times
        return np.array([self._text(time) if np.isfinite(time) else "" for time in times], dtype=str)

    def brief(self, time: float) -> str:
        """One time, for a sentence."""
        shown = self.show(np.array([time]))[0]
        if not isinstance(shown, str):
            digits = math.ceil(math.log10(abs(shown) / abs(time) + 1)) + 4 if time else 14
            return f"{shown:.{digits}g}"
        return trimmed(shown, self.step * SECONDS[self.unit] < 1).removesuffix(" 00:00:00")

    def duration(self, length: float, digits: int = 4) -> str:
        """A length of time, for a sentence."""
        if isinstance(self.origin, float):
            return f"{float(f'{length:.{digits}g}'):g} {self.unit}".strip()
        return in_fitting_unit(length * SECONDS[self.unit], digits)

    def _text(self, time: float) -> str:
        step = self.step * SECONDS[self.unit]
        name = next((name for name, digits in _FRACTIONS.items() if step * 10**digits >= _TICKS), "nanoseconds")
        ticks = {name: round(10 ** _FRACTIONS[name] * time * SECONDS[self.unit])}
        origin, elapsed = self.origin, (pd.Timedelta if name == "nanoseconds" else datetime.timedelta)(**ticks)
        if isinstance(origin, pd.Timedelta):
            return spell_elapsed(origin + elapsed, _FRACTIONS[name])
        start = max((start for start in self.offsets if start <= time), default=min(self.offsets, default=0))
        offset = self.offsets.get(start, pd.Timedelta(0)).to_pytimedelta()
        zone = datetime.time(tzinfo=datetime.timezone(offset)).isoformat()[len("00:00:00") :] if self.offsets else ""
        if isinstance(origin, pd.Timestamp) and name != "nanoseconds":  # which would span only six centuries
            origin = origin.as_unit("us")
        assert not isinstance(origin, float)
        return str((origin + elapsed + offset).isoformat(" ", name)) + zone

    def read(self, given: float | str, key: str = "at") -> float:
        """A time that the user gives for `key`. With timestamps, a number counts from the first reading."""
        try:
            time = self._elapsed(given)
        except (ValueError, TypeError, OverflowError):
            time = math.nan
        if not math.isfinite(time):
            example = self.show(np.zeros(1))[0]
            raise CatpipeError(f"{key}: cannot read {given!r}; write it like the first time, {example}")
        return time

    def _elapsed(self, given: float | str) -> float:
        if not isinstance(given, str) or is_number(given):
            if not (self.serial and SERIAL_DAYS[0] < float(given) < SERIAL_DAYS[1]):
                return float(given) - (self.origin if isinstance(self.origin, float) else 0)
            given = str(SERIAL_ZERO + pd.Timedelta(days=float(given)).round("ms"))
        if isinstance(self.origin, cftime.datetime):
            offset = next(iter(self.offsets.values()), pd.Timedelta(0)).to_pytimedelta()
            elapsed = in_calendar(given, self.origin.calendar, offset) - self.origin
            return float(elapsed.total_seconds() / SECONDS[self.unit])
        if isinstance(self.origin, pd.Timedelta):
            return (as_elapsed(given) - self.origin) / _SECOND / SECONDS[self.unit]
        moment = pd.to_datetime(given, format="ISO8601")
        wall = moment.tz_convert(None) if moment.tz and self.offsets else moment.tz_localize(None)
        time = (wall - self.origin) / _SECOND / SECONDS[self.unit]
        shifts = {start: offset.total_seconds() / SECONDS[self.unit] for start, offset in self.offsets.items()}
        held = [shift for start, shift in shifts.items() if start <= time - shift] or [*shifts.values(), 0][:1]
        return time if moment.tz else time - held[-1]
