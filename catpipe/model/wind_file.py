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
from catpipe.io.table_reader.clock import SECONDS, UNIX_SECONDS, Clock
from catpipe.io.table_reader.layout import Format, Layout
from catpipe.io.table_reader.records import Readings, as_sheet, open_source, read_records
from catpipe.io.table_reader.sheet import Sheet
from catpipe.io.table_reader.stuck import FEWEST_EQUAL
from catpipe.model import air
from catpipe.model.track import Track
from catpipe.model.wind import IN_A_PPM, Puffs, Wind
from catpipe.model.wind_columns import Columns, in_figures
from catpipe.schema.arrays import Array

_SECONDS_FROM_0 = Clock()
_SPARE = 0.02  # of the readings' span, by which the wind may fall short of it
_LENGTHS = SECONDS | {"ms": 1e-3}
_BRIEFEST_FAULT = 600  # seconds; cups and a vane that are read every second may well rest for some minutes


class Station(NamedTuple):
    """What an operator asks of the wind's file."""

    wind: Wind
    outdoors: bool
    gas: tuple[float, float | str, float | str] | None
    """The molar mass over the readings in a ppm, the pressure and the temperature."""

    @classmethod
    def of(cls, wind: Wind, puffs: Puffs | None) -> "Station":
        if not (puffs and puffs.substance):
            return cls(wind, bool(puffs), None)
        return cls(wind, True, (puffs.substance.grams / IN_A_PPM[puffs.unit], puffs.pressure, puffs.temperature))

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
        layout = self.layout.model_copy(update={"sensors": keys})
        return read_records(replace(sheet, in_figures=in_figures), layout, states=True)

    def track(self, first: float, last: float, clock: Clock = _SECONDS_FROM_0, unit: str = "") -> Track:
        """For readings on this clock from `first` to `last`. `unit` is that of the model's time, if it is known."""
        weather = weather_of(self)
        times, values = weather.readings.records[0].times, weather.readings.records[0].values
        times = weather.on(clock, unit, times)
        track = weather.track(unit, times, weather.columns.converted(values), weather.stuck(values))
        start, end, spare = track.times[0], track.times[-1], _SPARE * (last - first)
        if first < start - track.step - spare or last > end + spare:
            wind, readings = (" to ".join(map(clock.brief, own)) for own in ((start, end), (first, last)))
            raise CatpipeError(
                f"{self.wind.file.path}: the wind runs from {wind}, and does not cover the readings from {readings}; "
                "check both clocks, give the rest of the wind, or take fewer readings with --start and --stop (in a "
                "simulation, with model.horizon)"
            )
        return track.around(first, last)


class Weather(NamedTuple):
    """The rows of a wind's file, or its first ones."""

    station: Station
    readings: Readings
    columns: Columns

    @classmethod
    def of(cls, station: Station, sheet: Sheet, readings: Readings) -> "Weather":
        """It refuses the rows that would be passed over later, and a file that gives no wind."""
        sheet, (record, *others) = replace(sheet, in_figures=in_figures), readings.records
        if others:
            raise CatpipeError(f"{sheet.source}: holds several records; keep the wind of one station, in order of time")
        given = dict(zip(station.columns, record.values.T, strict=True))
        states = dict(zip(air.STATES, station.gas[1:], strict=True)) if station.gas else {}
        columns = Columns.of(station.wind, sheet, given, states, station.outdoors)
        if len(np.unique(record.times[np.isfinite(columns.converted(record.values)[:, 0])])) < 2:
            raise CatpipeError(
                f"{sheet.source}: has fewer than two rows with a wind; give it for all the readings' time"
            )
        return cls(station, readings, columns)

    @property
    def understood(self) -> str:
        wind, columns = self.station.wind, self.columns
        rows = columns.converted(self.readings.records[0].values)

        def column(name: str | None) -> str:
            return f"'{name}' in {columns.units[name].name}" if name in columns.units else f"'{name}'"

        if wind.east:
            words = f"The wind is {column(wind.east)} to the east"
            words += f" and {column(wind.north)} to the north" if wind.north else ""
        else:
            way = "comes from" if wind.coming else "blows towards"
            words = f"The wind has the speed {column(wind.speed)}, and {way} {column(wind.coming or wind.towards)}"
        words += f". Its mean speed is {np.nanmean(np.abs(rows[:, 0])):.2g}{' m/s' * columns.metric}."
        if columns.states:
            pressure, temperature = np.nanmean(rows[:, 1:].real, axis=0)
            origins = " and ".join(column(name) for name in columns.states.values() if isinstance(name, str))
            words += f" The air has {pressure / 100:.0f} hPa and {temperature - 273.15:.0f} °C"
            words += f", from {origins}." if origins else "."
        return words

    def stuck(self, values: Array, as_they_come: bool = False) -> Array:
        step = self.readings.clock.step * _LENGTHS.get(self.readings.time_unit, 1)
        fewest = max(FEWEST_EQUAL, int(_BRIEFEST_FAULT / step) * self.columns.metric)
        return self.columns.stuck(values, fewest, as_they_come)

    def on(self, clock: Clock, unit: str, times: Array) -> Array:
        """The file's `times`, on the readings' clock. `unit` is that of the model's time, if it is known."""
        own, stated, seconds = self.readings.clock, self.readings.time_unit, SECONDS[unit or "s"]
        scale = _LENGTHS[stated] / seconds if stated in _LENGTHS and (unit or own.dated or self.columns.metric) else 1.0
        origin = _origin(self.station.wind, own, clock, scale, seconds)
        return origin + scale * (times + own.step / 2 * self.columns.sheet.centred)

    def track(self, unit: str, times: Array, rows: Array, stuck: Array) -> Track:
        """Of `rows` that are converted. Those with one time count as their mean."""
        (wind, _, gas), seconds, known = self.station, SECONDS[unit or "s"], np.isfinite(rows[:, 0])
        distinct, which, counts = np.unique(times[known], return_inverse=True, return_counts=True)
        sums = np.bincount(which, rows[known, 0].real) + 1j * np.bincount(which, rows[known, 0].imag)
        states = [np.interp(distinct, times[np.isfinite(own)], own[np.isfinite(own)].real) for own in rows.T[1:]]
        factors = air.ppm_of_a_kilogram(gas[0], *states) if gas else np.ones(len(distinct))
        track = Track.of(distinct, sums / counts * (seconds if self.columns.metric else 1), factors)
        stuck = stuck[times.searchsorted(track.times)]
        return replace(track.turned(wind.turn), known=track.known & (stuck == 0), seconds=seconds, stuck=stuck)


@functools.lru_cache(maxsize=4)
def weather_of(station: Station) -> Weather:
    with naming_the_winds_keys():
        sheet = as_sheet(open_source(station.wind.file.path, station.layout), station.layout, station.columns)
        readings = station.read(sheet)
    station.wind.file.confirm()
    return Weather.of(station, sheet, readings)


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
