"""Times as numbers for the fit, and back in the clock that the file uses."""

import datetime
import math
import re
from dataclasses import dataclass, field

import cftime
import numpy as np
import pandas as pd

from catpipe.errors import CatpipeError
from catpipe.io.table_reader.cells import is_number
from catpipe.schema.arrays import Array

SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400}
SERIAL_ZERO = pd.Timestamp("1899-12-30")  # from which spreadsheets count days
SERIAL_DAYS = (25_569, 73_050)  # from 1970 to 2100
_LENGTHS = {"years": 365.25 * 86400, "d": 86400, "h": 3600, "min": 60, "s": 1, "ms": 1e-3}
_DATE = r"(\d{1,4})-(\d\d?)-(\d\d?)(?:[ T](\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?)?"


def in_fitting_unit(seconds: float, digits: int) -> str:
    """A length of time in the largest unit of which it holds two, or exactly one."""
    fitting = (unit for unit, length in _LENGTHS.items() if seconds >= 2 * length or math.isclose(seconds, length))
    unit = next(fitting, "ms")
    return f"{float(f'{seconds / _LENGTHS[unit]:.{digits}g}'):g} {unit}"


def in_calendar(text: str, calendar: str) -> cftime.datetime:
    """A date in a model's calendar, which may have a 30 February or lack a leap day."""
    parts = re.fullmatch(_DATE, text.strip())
    if not parts:
        raise ValueError(text)
    year, month, day, hour, minute = (int(part or 0) for part in parts.groups()[:5])
    seconds = datetime.timedelta(seconds=float(parts[6] or 0))
    return cftime.datetime(year, month, day, hour, minute, calendar=calendar) + seconds


@dataclass(frozen=True)
class Clock:
    """Time is counted in `unit` from `origin`: a number, an instant in UTC, a time of day, or a model's date."""

    origin: float | pd.Timestamp | pd.Timedelta | cftime.datetime = 0.0
    unit: str = ""
    offsets: dict[float, pd.Timedelta] = field(default_factory=dict)
    """The offset from UTC that holds from each time on. It is empty if the file names no zone."""
    serial: bool = False
    """Whether the file has its dates as a spreadsheet's count of days."""

    def show(self, times: Array) -> Array:
        """Times as the file would give them: numbers, or text."""
        if isinstance(self.origin, float):
            return self.origin + times
        return np.array([self._text(time) if np.isfinite(time) else "" for time in times], dtype=str)

    def brief(self, time: float) -> str:
        """One time, for a sentence."""
        shown = self.show(np.array([time]))[0]
        if not isinstance(shown, str):
            return (
                f"{shown:.{max(4, math.ceil(math.log10(abs(shown) / (abs(time) or 1) + 1)) + 4)}g}"
                if time
                else f"{shown:.14g}"
            )
        return re.sub(r"\.\d+", "", shown).removesuffix(" 00:00:00")

    def duration(self, length: float) -> str:
        """A length of time, for a sentence."""
        if isinstance(self.origin, float):
            return f"{length:.4g} {self.unit}".strip()
        return in_fitting_unit(length * SECONDS[self.unit], 4)

    def _text(self, time: float) -> str:
        elapsed = datetime.timedelta(milliseconds=round(1000 * time * SECONDS[self.unit]))
        if isinstance(self.origin, cftime.datetime):
            return str((self.origin + elapsed).isoformat(" ", "milliseconds"))
        if isinstance(self.origin, pd.Timedelta):
            return str(self.origin + elapsed).removeprefix("0 days ").removesuffix("000")
        assert isinstance(self.origin, pd.Timestamp)
        moment = self.origin.as_unit("us") + elapsed  # nanoseconds would span only six centuries
        if not self.offsets:
            return moment.isoformat(" ", "milliseconds")
        offset = self.offsets[max((start for start in self.offsets if start <= time), default=min(self.offsets))]
        return moment.tz_localize("UTC").tz_convert(datetime.timezone(offset)).isoformat(" ", "milliseconds")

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
            return float((in_calendar(given, self.origin.calendar) - self.origin).total_seconds() / SECONDS[self.unit])
        if isinstance(self.origin, pd.Timedelta):
            seconds = ":00" if given.count(":") == 1 else ""
            return (pd.Timedelta(given + seconds) - self.origin).total_seconds() / SECONDS[self.unit]
        moment = pd.to_datetime(given, format="ISO8601")
        wall = moment.tz_convert(None) if moment.tz and self.offsets else moment.tz_localize(None)
        time = (wall - self.origin).total_seconds() / SECONDS[self.unit]
        shifts = {start: offset.total_seconds() / SECONDS[self.unit] for start, offset in self.offsets.items()}
        held = [shift for start, shift in shifts.items() if start <= time - shift] or [*shifts.values(), 0][:1]
        return time if moment.tz else time - held[-1]
