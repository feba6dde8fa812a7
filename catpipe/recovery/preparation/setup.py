"""Match a file's columns to the model: what each one reads, and how it responds to a source."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from catpipe.errors import CatpipeError
from catpipe.io.table_reader import names
from catpipe.io.table_reader.cells import is_number
from catpipe.io.table_reader.clock import SECONDS
from catpipe.io.table_reader.long_tables import read_long
from catpipe.io.table_reader.records import Readings, Record, as_sheet, read_records
from catpipe.io.table_reader.sheet import Sheet
from catpipe.io.table_reader.units import SHARE
from catpipe.model import shapes
from catpipe.model.description import Scalar
from catpipe.model.operators import assemble
from catpipe.model.space import Space
from catpipe.model.track import Track
from catpipe.model.wind import Puffs
from catpipe.recovery.preparation.apparatus import Apparatus, check_enough_sensors, read_apparatus
from catpipe.recovery.preparation.settings import Settings
from catpipe.recovery.preparation.time_unit import stated_unit
from catpipe.schema.arrays import Array

_FEWEST_TIMES = 3
_LONGEST_LAG = 100  # records; a slower sensor shows nothing of any event
MOST_SENSORS, MOST_SHAPES, _MOST_CANDIDATES = 1000, 24, 200


@dataclass(frozen=True)
class Setup:
    """`columns` are the readings as the file has them, and `mix` takes these to the readings of `sensors`."""

    columns: Readings
    sensors: dict[str, shapes.Shape]
    mix: Array | None
    apparatus: Apparatus | None
    decay: tuple[float, float] | None
    end: float = 0.0
    """The last time of any record that `columns` has been cut off from."""
    winds: Callable[..., Track] | None = None
    """It gives the wind between two times, where its file is still being written."""

    @functools.cached_property
    def latest(self) -> float:
        return max(self.end, *(record.times[-1] for record in self.columns.records))

    @functools.cached_property
    def readings(self) -> Readings:
        records = [r if self.mix is None else replace(r, values=r.values @ self.mix) for r in self.columns.records]
        return replace(self.columns, records=records, sensors=tuple(self.sensors))

    @property
    def unit(self) -> str:
        """That of the times, if it is known."""
        stated = self.apparatus.time_unit if self.apparatus else None
        return stated or (self.columns.time_unit if self.columns.time_unit in SECONDS else "")

    @property
    def seconds(self) -> float:
        """The length of that unit. Without one, a wind is taken per second."""
        return SECONDS[self.unit or "s"]

    @functools.cached_property
    def track(self) -> Track | None:
        """The measured wind, on the readings' clock."""
        if not (self.apparatus and self.apparatus.model.wind):
            return None
        first = min(record.times[0] for record in self.columns.records)
        if self.winds:
            return self.winds(first, self.latest)
        return self.apparatus.model.station.track(first, self.latest, self.columns.clock, self.unit)

    @property
    def components(self) -> tuple[str, ...]:
        """What a fit gives each event a coefficient for."""
        return self.apparatus.components if self.apparatus else tuple(self.sensors)

    def series(self, settings: Settings) -> list["Series"]:
        if settings.lag and settings.lag[0] > _LONGEST_LAG * self.latest:
            span = f"{self.latest:g} {self.columns.clock.unit}".strip()
            raise CatpipeError(f"lag: is far longer than the readings, which span {span}; give it in their unit")
        for record in self.readings.records:
            needed = max(self._unknowns(settings, record) // len(self.sensors) + 1, _FEWEST_TIMES)
            if (count := len(np.unique(record.times))) < needed:
                name, mend = self.readings.name_of(record), " or leave it out with --sensors" if record.column else ""
                raise CatpipeError(f"{name}: {count} time(s) are too few for this fit; give at least {needed}{mend}")
        return [Series(self, settings, *pair) for pair in zip(self.readings.records, self.columns.records, strict=True)]

    def _unknowns(self, settings: Settings, record: Record) -> int:
        """Of the least model that these settings allow. From rest and without a log, that has an event."""
        sensors, sources = len(self.sensors), len(settings.input + settings.doses)
        events = settings.events or len(settings.at or settings.near) or (settings.from_rest and not sources)
        coefficients = len(self.components)
        of_the_sources = events * (coefficients + (not settings.at)) + bool(events) + len(settings.doses)
        of_the_sources += sources * (1 if self.apparatus else sensors)
        states = [len(set(own.values)) for own in record.log if own.kind == "decay_by"]
        decays = max(states, default=not (self.decay and self.decay[0] == self.decay[1]))
        background = int(settings.baseline == "constant")
        if not settings.from_rest:  # an initial state, and a straight line unless the baseline is given
            background += 3 if settings.baseline is None else 1
        return of_the_sources + (len(self.apparatus.ranges) if self.apparatus else decays) + sensors * background

    def check_size(self) -> None:
        _check_the_count(self.columns.source, len(self.sensors))
        most = _MOST_CANDIDATES if self.apparatus and self.apparatus.outdoors else MOST_SHAPES
        if self.apparatus and not self.apparatus.locate and (count := len(self.apparatus.sources)) > most:
            key = "candidates" if self.apparatus.candidates else "shapes"
            raise CatpipeError(f"the model allows {count} sources; name at most {most} under {key}")

    def check_sensors(self, read: Array) -> None:
        """Whether those that have readings are enough to place a source."""
        if self.apparatus and not self.track and (area := self.apparatus.area) is not None:
            check_enough_sensors([shape for shape, own in zip(self.sensors.values(), read, strict=True) if own], area)

    def flows(self) -> tuple[Array, Array]:
        """The matrix that takes the columns to ⟨u, A*g⟩ for each sensor g, and the sensors' norms."""
        count = len(self.sensors)
        if not self.apparatus:
            if not self.decay or self.decay[0] != self.decay[1]:
                raise CatpipeError("the paper's samples need A to be known; give one value in --decay, or --model")
            return -self.decay[0] * np.eye(count), np.ones(count)
        if self.apparatus.is_open:
            raise CatpipeError("only fit takes locate, fitted parameters or an unbounded medium; drop --algorithm")
        space = self.apparatus.model.space
        sensors = shapes.stack(self.sensors.values(), space)
        images = sensors @ assemble(self.apparatus.model.operator, space)
        if self.mix is not None:
            return images.T * space.volume, space.norm(sensors)
        weighted = space.mesh.weighted(sensors)
        weights = np.linalg.lstsq(weighted.T, images.T)[0]
        if np.abs(weights.T @ weighted - images).max() > 1e-9 * np.abs(images).max():
            raise CatpipeError(
                f"{self.columns.source}: the paper's samples need ⟨u, A*g⟩, which these {count} sensors do not "
                f"determine; give the whole state ({space.size} columns), or use --algorithm fit"
            )
        return weights, space.norm(sensors)


@dataclass(frozen=True)
class Series:
    """One record, with all that is known of what gave it. `columns` is the same record as the file has it."""

    setup: Setup
    settings: Settings
    record: Record
    columns: Record

    @property
    def given_times(self) -> Array:
        """Of the events, exact or rough, in the record's own count."""
        readings, key = self.setup.readings, "near" if self.settings.near else "at"
        times = np.sort([readings.clock.read(time, key) for time in getattr(self.settings, key)])
        if (times >= self.record.times[-1]).any():
            name = readings.name_of(self.record)
            raise CatpipeError(f"{key}: {name} has no reading after the last time given; drop that time")
        return times

    def alone(self) -> "Series":
        """Without the file's other records, to be sent to another process."""
        columns = replace(self.setup.columns, records=[self.columns])
        return replace(self, setup=replace(self.setup, columns=columns, end=self.setup.latest))


def _check_the_count(source: str, count: int) -> None:
    if count > MOST_SENSORS:
        raise CatpipeError(
            f"{source}: has too many columns of readings: fit takes at most {MOST_SENSORS} together; "
            "choose with --sensors or, if they are separate records, give --each"
        )


def _plain_sensors(sheet: Sheet) -> int:
    """The columns whose first rows show readings, less a tenth for times and counters. To read all is far slower."""
    plain = [i for i, name in enumerate(sheet.names) if i not in sheet.auxiliary and names.error_of(name, []) is None]
    firsts = (set(map(str, sheet.columns[index].to_numpy()[:_FEWEST_TIMES])) for index in plain)
    return sum(len(cells) > 1 and all(map(is_number, cells)) for cells in firsts) * 9 // 10


def _check_the_unit(sheet: Sheet, unit: str, columns: Iterable[int]) -> None:
    mend = "give ppm, ppb or ppt as model.operator.unit, or convert the column"
    for index in columns:
        if (stated := sheet.unit(index, SHARE, mend)) and stated.name != unit:
            problem = f"{sheet.called(index)} is in {stated.name}, and the model's readings are in {unit}"
            raise CatpipeError(f"{sheet.source}: {problem}; {mend}")


def set_up(source: Sheet | xr.Dataset, settings: Settings) -> Setup:
    apparatus = read_apparatus(settings.model) if settings.model else None
    given, unit = (apparatus and apparatus.sensors) or {}, stated_unit(apparatus, settings)
    wanted = tuple(given) or (apparatus.model.space.states if apparatus and apparatus.by_shape else ())
    sheet, named = as_sheet(source, settings, wanted), settings.sensors or tuple(given)
    if len(sheet.names) > MOST_SENSORS and settings.algorithm == "fit" and not (named or settings.each):
        _check_the_count(sheet.source, _plain_sensors(sheet))
    long = read_long(sheet, settings, wanted, unit)
    if not (apparatus and apparatus.by_shape):
        known = apparatus and isinstance(operator := apparatus.model.operator, Scalar) and (-operator.value,) * 2
        columns = long or read_records(sheet, settings.model_copy(update={"sensors": named}), unit=unit)
        return Setup(columns, dict.fromkeys(columns.sensors, "1"), None, None, known or settings.decay)

    if settings.each:
        raise CatpipeError(
            "each: a model's sensors see the same sources, and are fitted together; drop it or the model"
        )
    if isinstance(operator := apparatus.model.operator, Puffs) and operator.gas:
        _check_the_unit(
            sheet, operator.unit, long.taken.sensors if long else map(sheet.find, filter(sheet.has, wanted))
        )
    if given and long:
        return Setup(long, {name: given[name] for name in long.sensors}, None, apparatus, (0.0, 0.0))
    space = apparatus.model.space
    whole = len(sheet.names) > space.size - bool(settings.step) and not any(map(sheet.has, given))
    if given and (space.unbounded or not whole):
        by_column = {sheet.find(name): shape for name, shape in given.items()}
        columns = read_records(sheet, settings.model_copy(update={"sensors": named}), unit=unit)
        if unknown := [name for name in columns.sensors if sheet.find(name) not in by_column]:
            raise CatpipeError(f"sensors: the model file does not say what '{unknown[0]}' reads; add it there")
        chosen = [by_column[sheet.find(name)] for name in columns.sensors]
        return Setup(columns, dict(zip(columns.sensors, chosen, strict=True)), None, apparatus, (0.0, 0.0))

    columns = long or read_records(sheet, settings, states=True, unit=unit)
    if set(columns.sensors) <= set(space.states) and not given:
        readers = {name: _reader_of(space.states.index(name), space) for name in columns.sensors}
        return Setup(columns, readers, None, apparatus, (0.0, 0.0))
    if len(columns.sensors) != space.size:
        raise CatpipeError(
            f"{sheet.source}: has {len(columns.sensors)} columns of readings, and the model has {space.size} states; "
            f"say under sensors in the model file what each of {', '.join(columns.sensors[:8])} reads"
        )
    by_name = set(columns.sensors) == set(space.states)
    order = [space.states.index(name) for name in columns.sensors] if by_name else list(range(space.size))
    given = given or {name: _reader_of(i, space) for i, name in enumerate(columns.sensors)}
    mix = space.mesh.weighted(shapes.stack(given.values(), space)).T[order] * space.volume
    return Setup(columns, given, mix, apparatus, (0.0, 0.0))


def _reader_of(state: int, space: Space) -> shapes.Shape:
    """The sensor that reads this state's value."""
    return tuple(space.mesh.unweighted(np.eye(1, space.size, state))[0] / space.volume)
