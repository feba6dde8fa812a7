"""What the columns of a wind's file hold: in which units, what cannot be meant, and where an instrument has stuck."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from catpipe.errors import CatpipeError
from catpipe.io.table_reader.sheet import Sheet
from catpipe.io.table_reader.stuck import long_runs, roughness
from catpipe.io.table_reader.units import ANGLE, SPEED, Quantity, Unit, bare
from catpipe.model import air
from catpipe.model.track import ANEMOMETER, CALM, VANE
from catpipe.model.wind import Wind
from catpipe.schema.arrays import Array

_STORM = 75.0  # m/s; a faster wind is in another unit, or is a mark for no value
_MOST_DEGREES = 720  # a vane may count on past one turn
_FEWEST_ANGLES = 30  # directions; if so many stay within 2π, or are whole and stay within 36, they are hardly degrees
_GUSTY = 0.05  # of a measured wind's rows are peaks or troughs, even in points of the compass. A made-up one has none
_JUST_BEFORE = 5  # rows
_POINTS = "n nne ne ene e ese se sse s ssw sw wsw w wnw nw nnw"
_FIGURES = {point: str(22.5 * place) for place, point in enumerate(_POINTS.split())}
_FIGURES |= {"calm": "0", "vrb": "", "var": "", "variable": ""}


def in_figures(cell: str) -> str:
    """A point of the compass as its degrees, and any other cell as it is."""
    if not cell[:1].isalpha():
        return cell
    return _FIGURES.get(re.sub("(n)orth|(s)outh|(e)ast|(w)est", r"\1\2\3\4", bare(cell)), cell)


@dataclass(frozen=True)
class Columns:
    """Of a `sheet`, whose `values` have these `names`. `states` has a number or a column for each of `air.STATES`."""

    wind: Wind
    sheet: Sheet
    names: tuple[str, ...]
    states: dict[str, float | str]
    units: dict[str, Unit]
    """By column. The speeds have none if they are in the model's own."""
    doubts: list[str]

    @classmethod
    def of(cls, wind: Wind, sheet: Sheet, given: dict[str, Array], states: dict, outdoors: bool) -> "Columns":
        """The `given` columns are checked, and show the units that are not stated."""
        units, doubts = _of_the_speeds(wind, sheet, outdoors)
        if wind.speed and (vane := wind.coming or wind.towards):
            _refuse(sheet, wind.speed, given[wind.speed][given[wind.speed] < 0], "is no speed")
            units[vane] = _of_the_vane(sheet, vane, given[vane])
            doubts += _doubts_of_the_vane(vane, units[vane].converted(given[vane]), given[wind.speed])
        for key, name in states.items():
            if isinstance(name, str):
                stated = _stated(sheet, name, air.STATES[key].quantity)
                try:
                    units[name] = air.STATES[key].unit_of(given[name], stated)
                except CatpipeError as error:
                    raise CatpipeError(f"{sheet.source}, column '{name}': a {key} of {error}") from None
        columns = cls(wind, sheet, tuple(given), states, units, doubts)
        if columns.metric and (fastest := np.nanmax(np.abs(columns._velocities(given)), initial=0)) > _STORM:
            raise CatpipeError(
                f"{sheet.source}: the wind reaches {fastest:.4g} m/s; give wind.unit, or name that in wind.missing"
            )
        return columns

    @property
    def metric(self) -> bool:
        """Whether the speeds are known in m/s."""
        return (self.wind.speed or self.wind.east) in self.units

    def converted(self, values: Array) -> Array:
        """By row of the file's `values`: the velocity, then for a gas Pa and K. What cannot be true is NaN."""
        given = dict(zip(self.names, values.T, strict=True))
        velocities = self._velocities(given)
        parts = [np.where(self.metric & (np.abs(velocities) > _STORM), np.nan, velocities)]
        for key, name in self.states.items():
            own = self._column(given, name) if isinstance(name, str) else np.full(len(values), name)
            parts.append(np.where(air.STATES[key].holds(own), own, np.nan))
        return np.column_stack(parts)

    def stuck(self, values: Array, fewest: int, as_they_come: bool = False) -> Array:
        """By row, the instrument that has stuck, or 0. Rows that are judged `as_they_come` show that only later.

        Cups that stand still may be in a calm. They have stuck if they stopped in a wind, and for twice as long.
        """
        given, found = dict(zip(self.names, values.T, strict=True)), np.zeros(len(values), int)
        for instrument, column, counts in self._instruments(given):
            rows = np.flatnonzero(counts & np.isfinite(column))
            for run in long_runs(column[rows], fewest):
                evident = run.evident
                if instrument == ANEMOMETER and self._is_calm(column[rows[evident]]):
                    stopped_in_a_calm = self._is_calm(np.median(run.around[-_JUST_BEFORE:]))
                    evident = len(rows) if stopped_in_a_calm else evident + fewest
                if evident < run.rows.stop and roughness(run.around) > _GUSTY:
                    end = rows[run.rows.stop] if run.rows.stop < len(rows) else None
                    found[rows[evident if as_they_come else run.rows.start] : end] = instrument
        return found

    def _is_calm(self, speed: float) -> bool:
        unit = self.units.get(self.wind.speed or "")
        return bool(unit and speed * unit.factor < CALM)

    def _instruments(self, given: dict[str, Array]) -> Iterator[tuple[int, Array, Array]]:
        """Each with its column, and the rows that count. In a calm the cups stand still, and so does the vane."""
        wind, speeds = self.wind, np.abs(self._velocities(given))
        if wind.speed and (vane := wind.coming or wind.towards):
            yield VANE, given[vane], speeds > CALM * self.metric
            yield ANEMOMETER, given[wind.speed], (speeds > 0) | (np.abs(np.diff(given[vane], prepend=np.nan)) > 0)
        for name in filter(None, (wind.east, wind.north)):
            yield ANEMOMETER, given[name], speeds > 0

    def _column(self, given: dict[str, Array], name: str) -> Array:
        return self.units[name].converted(given[name]) if name in self.units else given[name]

    def _velocities(self, given: dict[str, Array]) -> Array:
        """A calm needs no direction."""
        wind = self.wind
        if wind.east:
            return self._column(given, wind.east) + 1j * (self._column(given, wind.north) if wind.north else 0)
        speeds, angles = (self._column(given, str(name)) for name in (wind.speed, wind.coming or wind.towards))
        heading = 1j * np.exp(-1j * np.radians(angles)) * (-1 if wind.coming else 1)
        sound = (speeds > 0) & (np.abs(angles) <= _MOST_DEGREES)
        return np.where(speeds == 0, 0, np.where(sound, speeds * heading, np.nan))


def _stated(sheet: Sheet, name: str, quantity: Quantity, mend: str = "correct the heading") -> Unit | None:
    return sheet.unit(sheet.find(name), quantity, mend)


def _of_the_speeds(wind: Wind, sheet: Sheet, outdoors: bool) -> tuple[dict[str, Unit], list[str]]:
    """Their units, and a word where `wind.unit` overrules the file. What one of two columns states holds for both."""
    told, stated, doubts = SPEED.unit(wind.unit or ""), {}, []
    for name in filter(None, (wind.speed, wind.east, wind.north)):
        try:
            stated[name] = own = _stated(sheet, name, SPEED, "correct the heading, or give wind.unit")
        except CatpipeError:
            if not told:
                raise
            stated[name] = own = None
        if told and own and not np.isclose(told.factor, own.factor):
            doubts.append(f"the column '{name}' states {own.name}, and was read in the {told.name} of wind.unit")
    if not (told or any(stated.values())) and sheet.other_lines.get(line := sheet.lines[0] - 1) is False:
        doubts.append(f"line {line} of the wind's file was passed over: if it states units, give wind.unit")
    usual = next(filter(None, stated.values()), SPEED.units[0] if outdoors else None)
    return {name: unit for name, own in stated.items() if (unit := told or own or usual)}, doubts


def _of_the_vane(sheet: Sheet, name: str, angles: Array) -> Unit:
    unit = _stated(sheet, name, ANGLE)
    if not unit and np.nanmax(np.abs(angles)) <= 2 * np.pi and len(np.unique(angles)) > _FEWEST_ANGLES:
        raise CatpipeError(f"{sheet.source}, column '{name}': looks like radians; end its name with rad, or with deg")
    unit = unit or ANGLE.units[0]
    _refuse(sheet, name, angles[np.abs(unit.converted(angles)) > _MOST_DEGREES], f"is no direction in {unit.name}")
    return unit


def _doubts_of_the_vane(name: str, degrees: Array, speeds: Array) -> list[str]:
    known = degrees[np.isfinite(degrees)]
    if len(known) < _FEWEST_ANGLES:
        return []
    if not np.ptp(known):
        return (
            [f"the vane's column '{name}' never changes: check that instrument"] if roughness(speeds) > _GUSTY else []
        )
    if np.abs(known).max() <= 360 / 10 and not (known % 1).any():
        return [
            f"the wind's directions are whole numbers up to {known.max():g}: if they are tens of degrees, "
            f"call the column '{name} (10s deg)', and if they number sectors, write them in degrees"
        ]
    return []


def _refuse(sheet: Sheet, column: str, wrong: Array, words: str) -> None:
    index = sheet.find(column)
    sheet.refuse(index, np.isin(sheet.numbers(index), wrong), f"{words}; correct it, or name it in wind.missing")
