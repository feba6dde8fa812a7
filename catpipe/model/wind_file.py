"""The wind's file, read as any file of readings is, and put on the readings' clock and into the model's units."""

import contextlib
import functools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from catpipe.errors import CatpipeError
from catpipe.io.table_reader import names
from catpipe.io.table_reader.clock import SECONDS, UNIX_SECONDS, Clock
from catpipe.io.table_reader.layout import Format, Layout
from catpipe.io.table_reader.records import Readings, as_sheet, open_source, read_records
from catpipe.io.table_reader.sheet import Sheet
from catpipe.model import air
from catpipe.model.description import System
from catpipe.model.track import Track
from catpipe.model.wind import IN_A_PPM, Puffs, Wind
from catpipe.schema.arrays import Array

_STORM = 75.0  # m/s; a faster wind is in another unit, or is a mark for no value
_SPARE = 0.02  # of the readings' span, by which the wind may fall short of it
_MOST_DEGREES, _RADIANS = 720, r"(^| )rad(ians?)?($| )"  # a vane may count on past one turn
_FEWEST_ANGLES = 30  # directions; if so many different ones stay within 2π, they are hardly degrees


class Station(NamedTuple):
    """What an operator asks of the wind's file."""

    wind: Wind
    outdoors: bool
    gas: tuple[float, float | str, float | str] | None
    """The molar mass over the readings in a ppm, the pressure and the temperature."""

    @classmethod
    def of(cls, system: System) -> "Station":
        assert system.wind
        puffs = system.operator if isinstance(system.operator, Puffs) else None
        if not (puffs and puffs.substance):
            return cls(system.wind, bool(puffs), None)
        return cls(system.wind, True, (puffs.substance.grams / IN_A_PPM[puffs.unit], puffs.pressure, puffs.temperature))

    @property
    def layout(self) -> Layout:
        return Layout.model_construct(**{key: getattr(self.wind, key) for key in Format.model_fields})

    @property
    def columns(self) -> tuple[str, ...]:
        wind = self.wind
        given = [wind.speed, wind.east, wind.north, wind.coming, wind.towards, *(self.gas or ())]
        return tuple(dict.fromkeys(name for name in given if isinstance(name, str)))

    def read(self, sheet: Sheet) -> Readings:
        keys = tuple(sheet.key(sheet.find(name)) for name in self.columns)
        return read_records(sheet, self.layout.model_copy(update={"sensors": keys}), states=True)


class Weather(NamedTuple):
    """The rows of a wind's file, or its first ones."""

    station: Station
    sheet: Sheet
    readings: Readings

    @property
    def metric(self) -> bool:
        """Whether the speeds are known in m/s. Otherwise they are in the model's units."""
        return self.station.outdoors or bool(_unit_of_speed(self.station.wind, self.sheet))

    def converted(self, values: Array) -> Array:
        """By row of the file's `values`: the velocity, then for a gas Pa and K. What cannot be true is NaN."""
        (wind, _, gas), sheet = self.station, self.sheet
        columns = dict(zip(self.station.columns, values.T, strict=True))
        velocities = _velocities(wind, sheet, columns)
        parts = [np.where(self.metric & (np.abs(velocities) > _STORM), np.nan, velocities)]
        for key, given in zip(air.STATES, gas[1:], strict=True) if gas else ():
            parts.append(air.STATES[key].each(_state(key, given, sheet, columns) + np.zeros(len(values))))
        return np.column_stack(parts)

    def on(self, clock: Clock, unit: str, times: Array) -> Array:
        """The file's `times`, on the readings' clock. `unit` is that of the model's time, if it is known."""
        own, seconds = self.readings.clock, SECONDS[unit or "s"]
        scale = SECONDS[own.unit] / seconds if own.unit in SECONDS and (unit or own.dated or self.metric) else 1.0
        return _origin(self.station.wind, own, clock, scale, seconds) + scale * times

    def track(self, unit: str, times: Array, rows: Array) -> Track:
        """Of `rows` that are converted. Those with one time count as their mean."""
        (wind, _, gas), seconds, known = self.station, SECONDS[unit or "s"], np.isfinite(rows[:, 0])
        distinct, which, counts = np.unique(times[known], return_inverse=True, return_counts=True)
        sums = np.bincount(which, rows[known, 0].real) + 1j * np.bincount(which, rows[known, 0].imag)
        states = [np.interp(distinct, times[np.isfinite(own)], own[np.isfinite(own)].real) for own in rows.T[1:]]
        factors = air.ppm_of_a_kilogram(gas[0], *states) if gas else np.ones(len(distinct))
        track = Track.of(distinct, sums / counts * (seconds if self.metric else 1), factors)
        return replace(track.turned(wind.turn), seconds=seconds)

    def check(self) -> None:
        """Refuse the rows that `converted` would pass over, and a file that gives no wind."""
        (wind, _, gas), sheet, (record, *others) = self.station, self.sheet, self.readings.records
        if others:
            raise CatpipeError(f"{sheet.source}: holds several records; keep the wind of one station, in order of time")
        columns = dict(zip(self.station.columns, record.values.T, strict=True))
        if wind.speed:
            _check_the_vane(wind, sheet, columns)
        velocities = _velocities(wind, sheet, columns)
        if self.metric and (fastest := np.nanmax(np.abs(velocities))) > _STORM:
            raise CatpipeError(
                f"{sheet.source}: the wind reaches {fastest:.4g} m/s; give wind.unit, or name that in wind.missing"
            )
        if len(np.unique(record.times[np.isfinite(velocities)])) < 2:
            raise CatpipeError(
                f"{sheet.source}: has fewer than two rows with a wind; give it for all the readings' time"
            )
        for key, given in zip(air.STATES, gas[1:], strict=True) if gas else ():
            try:
                air.STATES[key].converted(_state(key, given, sheet, columns))
            except CatpipeError as error:
                raise CatpipeError(f"{sheet.source}, column '{given}': a {key} of {error}") from None


def track_of(system: System, clock: Clock, unit: str, first: float, last: float) -> Track:
    """For readings on this clock from `first` to `last`. `unit` is that of the model's time, if it is known."""
    weather, times, rows = _read(station := Station.of(system))
    track = weather.track(unit, weather.on(clock, unit, times), rows)
    start, end, spare = track.times[0], track.times[-1], _SPARE * (last - first)
    if first < start - track.step - spare or last > end + spare:
        raise CatpipeError(
            f"{station.wind.file.path}: the wind runs from {clock.brief(start)} to {clock.brief(end)}, and "
            f"does not cover the readings from {clock.brief(first)} to {clock.brief(last)}; check both clocks, give "
            "the rest of the wind, or take fewer readings with --start and --stop (in a simulation, with model.horizon)"
        )
    return track.around(first, last)


@functools.lru_cache(maxsize=4)
def _read(station: Station) -> tuple[Weather, Array, Array]:
    with naming_the_winds_keys():
        sheet = as_sheet(open_source(station.wind.file.path, station.layout), station.layout, station.columns)
        weather = Weather(station, sheet, station.read(sheet))
    station.wind.file.confirm()
    weather.check()
    record = weather.readings.records[0]
    return weather, record.times, weather.converted(record.values)


def _origin(wind: Wind, own: Clock, clock: Clock, scale: float, seconds: float) -> float:
    """The time from which the wind counts, on the readings' clock."""
    if isinstance(clock.origin, float):
        if isinstance(own.origin, float):
            return own.origin * scale - clock.origin
        if isinstance(own.origin, pd.Timestamp) and UNIX_SECONDS[0] < clock.origin < UNIX_SECONDS[1]:
            return own.origin.timestamp() - clock.origin
        return -clock.origin  # plain numbers count from the wind's first row
    if isinstance(own.origin, float):
        if isinstance(clock.origin, pd.Timestamp) and UNIX_SECONDS[0] < own.origin < UNIX_SECONDS[1]:
            return (own.origin - clock.origin.timestamp()) / seconds
        raise CatpipeError(
            f"{wind.file.path}: its times are plain numbers, and the readings are dated; date the wind too"
        )
    if bool(own.offsets) != bool(clock.offsets):
        lacking, key = ("the readings' do", "--timezone") if own.offsets else ("the wind's do", "wind.timezone")
        raise CatpipeError(f"{wind.file.path}: one file's times name a zone, and {lacking} not; give it with {key}")
    return clock.read(own.show(np.zeros(1))[0].item(), f"{wind.file.path}, first time")


@contextlib.contextmanager
def naming_the_winds_keys() -> Iterator[None]:
    """The reader's errors name flags, which would apply to the readings."""
    try:
        yield
    except CatpipeError as error:
        words = str(error).replace("choose other --sensors", "name another column")
        raise CatpipeError(re.sub(rf"--({'|'.join(Format.model_fields)})\b", r"wind.\1", words)) from None


def _stated_unit(sheet: Sheet, column: str) -> str:
    index = sheet.find(column)
    bracketed = re.search(r"[(\[]([^)\]]+)[)\]]\s*$", sheet.names[index])
    return sheet.units[index] or (bracketed[1] if bracketed else names.unit_in(sheet.names[index]))


def _unit_of_speed(wind: Wind, sheet: Sheet) -> float | None:
    """In m/s, if one is stated. It may end the column's name, as in speed_km_h."""
    column = wind.speed or wind.east
    assert column
    if unit := wind.unit or _stated_unit(sheet, column):
        if (size := air.metres_a_second(unit)) is None:
            mend = f"give one of {', '.join(air.SPEEDS)} as wind.unit"
            raise CatpipeError(
                f"{sheet.source}, column '{column}': {unit!r} is no unit of speed that catpipe knows; {mend}"
            )
        return size
    words = names.words(sheet.names[sheet.find(column)]).split()
    return next(filter(None, (air.metres_a_second("".join(words[first:])) for first in range(len(words)))), None)


def _velocities(wind: Wind, sheet: Sheet, columns: dict[str, Array]) -> Array:
    """In m/s if the file has a unit. A calm needs no direction."""
    size = _unit_of_speed(wind, sheet) or 1
    if wind.east:
        return size * (columns[wind.east] + 1j * (columns[wind.north] if wind.north else 0))
    assert wind.speed
    speeds, angles = columns[wind.speed], _degrees(wind, sheet, columns)
    heading = 1j * np.exp(-1j * np.radians(angles)) * (-1 if wind.coming else 1)
    sound = (speeds > 0) & (np.abs(angles) <= _MOST_DEGREES)
    return np.where(speeds == 0, 0, np.where(sound, size * speeds * heading, np.nan))


def _of_the_vane(wind: Wind, sheet: Sheet) -> tuple[str, str]:
    """The column of directions, and all that its heading says."""
    name = wind.coming or wind.towards
    assert name
    return name, f"{_stated_unit(sheet, name)} {names.words(name)}".lower()


def _degrees(wind: Wind, sheet: Sheet, columns: dict[str, Array]) -> Array:
    name, stated = _of_the_vane(wind, sheet)
    return np.degrees(columns[name]) if re.search(_RADIANS, stated) else columns[name]


def _check_the_vane(wind: Wind, sheet: Sheet, columns: dict[str, Array]) -> None:
    assert wind.speed
    (name, stated), speeds, angles = _of_the_vane(wind, sheet), columns[wind.speed], _degrees(wind, sheet, columns)
    _refuse(sheet, wind.speed, speeds[speeds < 0], "is no speed")
    narrow = np.nanmax(np.abs(angles)) <= 2 * np.pi and len(np.unique(angles)) > _FEWEST_ANGLES
    if narrow and not re.search(f"deg|°|{_RADIANS}", stated):
        raise CatpipeError(f"{sheet.source}, column '{name}': looks like radians; end its name with rad, or with deg")
    _refuse(sheet, name, columns[name][np.abs(angles) > _MOST_DEGREES], "is no direction in degrees")


def _refuse(sheet: Sheet, column: str, wrong: Array, words: str) -> None:
    index = sheet.find(column)
    sheet.refuse(index, np.isin(sheet.numbers(index), wrong), f"{words}; correct it, or name it in wind.missing")


def _state(key: str, given: float | str, sheet: Sheet, columns: dict[str, Array]) -> Array:
    """The pressure or the temperature, in a unit that its values show. Fahrenheit needs to be stated."""
    if not isinstance(given, str):
        return np.array(given)
    stated = _stated_unit(sheet, given).lower() or names.words(given)
    if key == "temperature" and re.search(r"(^| |°|deg)(f|fahrenheit)$", stated):
        return (columns[given] - 32) / 1.8
    return columns[given]
