"""The wind's file, read as any file of readings is, and put on the readings' clock and into the model's units."""

import contextlib
import functools
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from catpipe.errors import CatpipeError
from catpipe.io import text
from catpipe.io.table_reader import names
from catpipe.io.table_reader.clock import SECONDS, UNIX_SECONDS, Clock
from catpipe.io.table_reader.layout import Format, Layout
from catpipe.io.table_reader.records import as_sheet, open_source, read_records
from catpipe.io.table_reader.sheet import Sheet
from catpipe.io.table_reader.tables import sheet_of_text
from catpipe.model import air
from catpipe.model.track import Track
from catpipe.model.wind import IN_A_PPM, Puffs, Wind
from catpipe.schema.arrays import Array

_STORM = 75.0  # m/s; a faster wind is in another unit, or is a mark for no value
_SPARE = 0.02  # of the readings' span, by which the wind may fall short of it
_FEWEST_ANGLES = 30  # directions; if so many different ones stay within 2π, they are hardly degrees


class Weather(NamedTuple):
    """`track` counts in the file's own `clock`. Its speeds are in m/s if they are `metric`, and else as they stand."""

    track: Track
    clock: Clock
    metric: bool


def track_of(operator: Any, clock: Clock | None, unit: str, first: float, last: float, growing: bool = False) -> Track:
    """For readings on this clock from `first` to `last`. `unit` is that of the model's time, if it is known.

    A file that is `growing` is read as far as it has come, and need not cover them.
    """
    path, clock, (track, own, metric) = operator.wind.file.path, clock or Clock(), _weather_of(operator, growing)
    seconds = SECONDS[unit or "s"]
    scale = SECONDS[own.unit] / seconds if own.unit in SECONDS and (unit or own.dated or metric) else 1.0
    times = _origin(operator.wind, own, clock, scale, seconds) + scale * track.times
    track = replace(track, times=times, velocities=track.velocities * (seconds if metric else 1), seconds=seconds)
    if growing:
        return track.bounded().around(first, last)
    spare = _SPARE * (last - first)
    if first < times[0] - track.step - spare or last > times[-1] + spare:
        raise CatpipeError(
            f"{path}: the wind runs from {clock.brief(times[0])} to {clock.brief(times[-1])}, and does not cover the "
            f"readings from {clock.brief(first)} to {clock.brief(last)}; check both clocks, give the rest of the wind, "
            "or take fewer readings with --start and --stop (in a simulation, with model.horizon)"
        )
    return track.around(first, last)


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


def _weather_of(operator: Any, growing: bool) -> Weather:
    puffs = operator if isinstance(operator, Puffs) else None
    states = None
    if puffs and puffs.substance:
        states = (puffs.substance.grams / IN_A_PPM[puffs.unit], puffs.pressure, puffs.temperature)
    return _read(operator.wind, bool(puffs), states, _stamp(operator.wind.file.path) if growing else None)


def _stamp(path: Path) -> tuple[int, int]:
    """It changes as a file grows."""
    with contextlib.suppress(OSError):  # the reader will say what is wrong
        return path.stat().st_size, path.stat().st_mtime_ns
    return 0, 0


def _so_far(path: Path, layout: Layout) -> Sheet:
    """Without a last line that is half written."""
    return sheet_of_text(text.decode(text.read_bytes(path), path, layout.encoding).rpartition("\n")[0], path, layout)


@functools.lru_cache(maxsize=4)
def _read(
    wind: Wind, outdoors: bool, gas: tuple[float, float | str, float | str] | None, stamp: tuple[int, int] | None
) -> Weather:
    """`gas` has the molar mass over the readings in a ppm, the pressure and the temperature.

    Only a file that is growing has a `stamp`.
    """
    layout = Layout.model_construct(**{key: getattr(wind, key) for key in Format.model_fields})
    given = [wind.speed, wind.east, wind.north, wind.coming, wind.towards, *(gas or ())]
    with _naming_the_winds_keys():
        source = _so_far(wind.file.path, layout) if stamp else open_source(wind.file.path, layout)
        sheet = as_sheet(source, layout, tuple(n for n in given if isinstance(n, str)))
        keys = {name: sheet.key(sheet.find(name)) for name in given if isinstance(name, str)}
        readings = read_records(sheet, layout.model_copy(update={"sensors": tuple(keys.values())}), states=True)
    if not stamp:
        wind.file.confirm()
    if len(readings.records) > 1:
        raise CatpipeError(f"{sheet.source}: holds several records; keep the wind of one station, in order of time")
    record = readings.records[0]
    columns = dict(zip(keys, record.values.T, strict=True))
    size = _unit_of_speed(wind, sheet)
    velocities = _velocities(wind, sheet, columns) * (size or 1)
    if (outdoors or size) and (fastest := np.nanmax(np.abs(velocities))) > _STORM:
        raise CatpipeError(
            f"{sheet.source}: the wind reaches {fastest:.4g} m/s; give wind.unit, or name that in wind.missing"
        )
    known = np.isfinite(velocities)
    times, rows, counts = np.unique(record.times[known], return_inverse=True, return_counts=True)
    if len(times) < 2:
        raise CatpipeError(f"{sheet.source}: has fewer than two rows with a wind; give it for all the readings' time")
    means = (np.bincount(rows, velocities[known].real) + 1j * np.bincount(rows, velocities[known].imag)) / counts
    factors = np.ones(len(times))
    if gas:
        states = zip(air.STATES, gas[1:], strict=True)
        factors *= air.ppm_of_a_kilogram(gas[0], *(_state(*own, sheet, columns, record.times, times) for own in states))
    return Weather(Track.of(times, means, factors).turned(wind.turn), readings.clock, outdoors or bool(size))


@contextlib.contextmanager
def _naming_the_winds_keys() -> Iterator[None]:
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
    """In the file's unit. A calm needs no direction."""
    if wind.east:
        return columns[wind.east] + 1j * (columns[wind.north] if wind.north else 0)
    name = wind.coming or wind.towards
    assert wind.speed and name
    speeds, angles = columns[wind.speed], columns[name]
    _refuse(sheet, wind.speed, speeds[speeds < 0], "is no speed")
    stated, narrow = f"{_stated_unit(sheet, name)} {names.words(name)}".lower(), np.nanmax(np.abs(angles)) <= 2 * np.pi
    if re.search(r"(^| )rad(ians?)?($| )", stated):
        angles = np.degrees(angles)
    elif narrow and len(np.unique(angles)) > _FEWEST_ANGLES and not re.search("deg|°", stated):
        raise CatpipeError(f"{sheet.source}, column '{name}': looks like radians; end its name with rad, or with deg")
    _refuse(sheet, name, angles[np.abs(angles) > 720], "is no direction in degrees")
    heading = 1j * np.exp(-1j * np.radians(angles)) * (-1 if wind.coming else 1)
    return np.where(speeds == 0, 0, speeds * heading)


def _refuse(sheet: Sheet, column: str, wrong: Array, words: str) -> None:
    index = sheet.find(column)
    sheet.refuse(index, np.isin(sheet.numbers(index), wrong), f"{words}; correct it, or name it in wind.missing")


def _state(key: str, given: float | str, sheet: Sheet, columns: dict[str, Array], times: Array, wanted: Array) -> Array:
    """The pressure in Pa or the temperature in K, at the `wanted` times."""
    if not isinstance(given, str):
        return np.array(given)
    values, known = columns[given], np.isfinite(columns[given])
    if key == "temperature" and re.search(
        r"(^| |°|deg)(f|fahrenheit)$", _stated_unit(sheet, given).lower() or names.words(given)
    ):
        values = (values - 32) / 1.8
    try:
        return np.interp(wanted, times[known], air.STATES[key].converted(values[known]))
    except CatpipeError as error:
        raise CatpipeError(f"{sheet.source}, column '{given}': a {key} of {error}") from None
