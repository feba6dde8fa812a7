"""The measured wind of a watch. Its file is followed as that of the readings is, and only its latest rows are kept."""

import warnings
import weakref
from dataclasses import replace

import numpy as np
import pandas as pd

from catpipe.errors import CatpipeError
from catpipe.io.following import Bookmark, Follower
from catpipe.io.table_reader.growing import GrowingTable, Place
from catpipe.io.text import read_bytes
from catpipe.model.track import EARLIER, Track
from catpipe.model.wind_file import Station, Weather, naming_the_winds_keys
from catpipe.recovery.preparation.setup import Setup
from catpipe.schema.arrays import Array
from catpipe.watching import head
from catpipe.watching.recent import KEPT

_REACH = 3  # times the longest stretch that is fitted: a fit needs the wind for twice that


def with_winds(setup: Setup) -> tuple[Setup, Weather | None]:
    """Also the first rows of the wind, if there are any yet."""
    if not (setup.apparatus and setup.apparatus.model.wind):
        return setup, None
    winds = Winds(setup.apparatus.model.station, setup)
    return replace(setup, winds=winds.between), winds.weather


class Winds:
    """For the readings of this `setup`, and on their clock."""

    def __init__(self, station: Station, setup: Setup) -> None:
        self._station, self._setup, self._longest = station, setup, KEPT * setup.columns.clock.step
        self._file = _opened(station, setup)
        self.weather = self._file.weather if self._file else None

    def between(self, first: float, last: float, as_it_came: bool = False) -> Track:
        """It is unknown where the file does not reach, or not yet. `as_it_came`, no row is judged by a later one."""
        self._longest = max(self._longest, last - first)
        if not self._file or first < self._file.forgotten:  # as for the next of several records in one table
            self._file = _opened(self._station, self._setup)
        if not self._file:
            return Track(
                np.array([first, last + 1]), np.zeros(2, complex), np.zeros(2, bool), np.ones(2), self._setup.seconds
            )
        while self._file.reached < last and self._file.advance():
            self._file.forget(last - _REACH * self._longest)
        return self._file.track(first, last, as_it_came)


def _opened(station: Station, setup: Setup) -> "_File | None":
    """None, until it has a header and two rows."""
    path = station.wind.file.path
    read_bytes(path, 0)  # a follower would wait for a file that is not there
    follower = Follower(path, Bookmark(encoding=station.wind.encoding or ""))
    if len(lines := _new_lines(follower)) > 2:
        return _File(station, setup, follower, lines)
    follower.close()
    return None


def _new_lines(follower: Follower) -> list[str]:
    while piece := follower.read(0):
        if piece.lines:
            return piece.lines
    return []


def _head_of(station: Station, lines: list[str]) -> tuple[Weather, GrowingTable]:
    """From the fewest of these lines that show a wind, and how to read its times."""
    name, layout = str(station.wind.file.path), station.layout
    for size in (*(size for size in head.SIZES if size < len(lines)), len(lines)):
        try:
            with naming_the_winds_keys(), warnings.catch_warnings(action="ignore"):
                if sheet := head.sheet_of(lines[:size], name, layout, size == len(lines), station.read):
                    weather = Weather.of(station, sheet, station.read(sheet))
                    return weather, GrowingTable(lines[:size], weather.columns.sheet, weather.readings, layout, Place())
        except CatpipeError as error:
            refusal = error
    raise refusal


class _File:
    """Its first `lines` must be sound, since they show the columns and the units. Later, a bad row is a gap."""

    def __init__(self, station: Station, setup: Setup, follower: Follower, lines: list[str]) -> None:
        weakref.finalize(self, follower.close)
        self.weather, self._table = _head_of(station, lines)
        self._setup, self._follower = setup, follower
        self._times: Array = np.zeros(0)
        self._values: Array = np.zeros((0, len(station.columns)))
        self._rows = self.weather.columns.converted(self._values)
        self.forgotten = self.reached = -np.inf
        self._take(lines, in_the_head=True)

    def advance(self) -> bool:
        """Whether there were new lines."""
        if lines := _new_lines(self._follower):
            self._take(lines)
        return bool(lines)

    def forget(self, before: float) -> None:
        """The last rows before an instrument stuck stay, since they show that it has."""
        if (start := self._times.searchsorted(before) - EARLIER) > 0:
            sound = np.flatnonzero(self._stuck[: start + EARLIER] == 0)[-EARLIER:]
            self.forgotten = self._times[start]
            self._keep(np.append(sound[sound < start], np.arange(start, len(self._times))))

    def track(self, first: float, last: float, as_it_came: bool) -> Track:
        """It does not depend on how far beyond `last` the file has come."""
        start, stop = self._times.searchsorted([2 * first - last, last])
        second = self._times.searchsorted(self._times[0], "right")  # a track needs two times
        own = slice(max(start - EARLIER, 0), max(stop, second) + 1)
        stuck = self._stuck if as_it_came else self.weather.stuck(self._values[: own.stop])
        return self.weather.track(self._setup.unit, self._times[own], self._rows[own], stuck[own]).bounded()

    def _take(self, lines: list[str], in_the_head: bool = False) -> None:
        """A pressure or a temperature holds until the next."""
        new = self._table.read(1, lines, in_the_head)[0]
        times = self.weather.on(self._setup.columns.clock, self._setup.unit, new.times)
        rows = np.vstack([self._rows, self.weather.columns.converted(new.values)])
        rows[:, 1:] = pd.DataFrame(rows[:, 1:].real).ffill().bfill()
        self.reached = times[-1] if len(times) else self.reached
        self._times, self._values = np.append(self._times, times), np.vstack([self._values, new.values])
        self._rows, known = rows, np.flatnonzero(np.isfinite(rows[:, 0]))
        self._keep(known[np.argsort(self._times[known], kind="stable")])

    def _keep(self, rows: Array) -> None:
        self._times, self._values, self._rows = self._times[rows], self._values[rows], self._rows[rows]
        self._stuck = self.weather.stuck(self._values, as_they_come=True)
