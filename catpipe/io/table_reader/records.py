"""Readings from a file, a table or an array, as sorted records."""

import os
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from catpipe.errors import CatpipeError, CatpipeWarning, counted, some
from catpipe.io.table_reader import frames, names, netcdf
from catpipe.io.table_reader.clock import Clock
from catpipe.io.table_reader.gaps import readings_of
from catpipe.io.table_reader.jumps import with_runs
from catpipe.io.table_reader.layout import Layout
from catpipe.io.table_reader.ledger import Use, passed_over
from catpipe.io.table_reader.logs import Log, log_of, logged_columns
from catpipe.io.table_reader.mixtures import refuse_mixed
from catpipe.io.table_reader.sensor_columns import find_sensors, refuse_own_clocks, refuse_unlike
from catpipe.io.table_reader.sheet import Sheet
from catpipe.io.table_reader.tables import read_sheet
from catpipe.io.table_reader.time_column import Timing, find_times
from catpipe.io.text import NETCDF, read_bytes
from catpipe.schema.arrays import Array

Source: TypeAlias = str | Path | pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray | xr.DataTree | Array | list

_ROUNDING = 1e-12  # of the record's length: a time that is typed as the file has it counts as that time
_UNTIMED = 0.1  # of the rows; if more within a table lack a time, they are readings whose times were not written


@dataclass(frozen=True)
class Record:
    """One group's readings: `values[time, sensor]`, with NaN for a gap. Times ascend, and may repeat."""

    group: str
    times: Array
    values: Array
    column: str = ""
    """Where each column is fitted by itself, the one that this record is from."""
    log: Log = ()


class Taken(NamedTuple):
    """The columns of a sheet that gave the times, the groups and the readings, and the first line that did."""

    times: tuple[int, ...] = ()
    groups: tuple[int, ...] = ()
    sensors: tuple[int, ...] = ()
    first_line: int = 0
    named: bool = False
    """Whether the first of the groups' columns names the sensors, as in a long table."""
    constant: tuple[int, ...] | None = None
    """The columns that were passed over as constant. It is None if no other column can become a sensor."""


_NOTHING = Taken()


@dataclass(frozen=True)
class Readings:
    source: str
    records: list[Record]
    sensors: tuple[str, ...]
    time_name: str
    group_name: str
    clock: Clock
    understood: str = ""
    """What was taken from the source and what was passed over, in a line or two."""
    taken: Taken = _NOTHING

    @property
    def time_unit(self) -> str:
        """For plain numbers, that which their column states, if any."""
        return self.clock.unit if self.clock.dated else names.unit_of_time(self.time_name, self.clock.unit)

    def name_of(self, record: Record) -> str:
        return f"{self.source}, {self.group_name} {record.group}" if self.group_name else self.source


def open_source(source: Source, layout: Layout) -> Sheet | xr.Dataset:
    """A source as a sheet or, if it has more structure than that, as a Dataset."""
    opened: Sheet | xr.Dataset
    if isinstance(source, str | os.PathLike):
        if read_bytes(Path(source), 4).startswith(NETCDF):
            opened = netcdf.open_dataset(os.fspath(source))
        else:
            return read_sheet(Path(source), layout)
    elif isinstance(source, xr.DataArray | xr.Dataset | xr.DataTree):
        opened = netcdf.as_dataset(source)
    elif isinstance(source, pd.DataFrame):
        opened = frames.from_frame(source, "the DataFrame", layout)
    elif isinstance(source, pd.Series):
        opened = frames.from_series(source, layout)
    else:
        opened = frames.from_array(source, layout)
    if layout.skip:
        raise CatpipeError("skip: applies to the lines of a text file or a workbook; give start in its place")
    return opened


def as_sheet(source: Sheet | xr.Dataset, layout: Layout, wanted: tuple[str, ...] = ()) -> Sheet:
    """`wanted` names what a model reads."""
    return source if isinstance(source, Sheet) else netcdf.from_dataset(source, layout, wanted)


def read_records(
    sheet: Sheet, layout: Layout, states: bool = False, unit: str | None = None, long: bool = False
) -> Readings:
    """`states` says that the columns are a model's states, which may be of any kind. `unit` is that model's of time.

    In a `long` table the first of the groups' columns names the sensors, which share their log.
    """
    if not sheet.columns or not len(sheet.lines):
        raise CatpipeError(f"{sheet.source}: holds no readings")
    groups = list(dict.fromkeys([*sheet.groups, *(sheet.find_all(layout.group) if layout.group else ())]))
    labels, cells = _labels(sheet, groups), logged_columns(sheet, layout)
    logged = list(dict.fromkeys(index for index, _, _ in cells))
    timing = find_times(sheet, layout, groups, labels).in_unit(unit)
    barred = {"with the start time and the rate": np.arange(len(labels)) < timing.preamble, **sheet.barred}
    allowed = ~np.any([*barred.values()], axis=0)
    times = np.where(allowed, timing.times, np.nan)
    sensors = sheet.find_all(*layout.sensors)
    roles: dict[int, str] = {}
    if len(set(named := [*sensors, *timing.columns[:1], *groups, *logged])) < len(named):
        flags = "--time, --sensors, --group and the logged columns" if logged else "--time, --sensors and --group"
        raise CatpipeError(f"{sheet.source}: one column is used twice; check {flags}")
    if not sensors:
        sensors, roles = find_sensors(sheet, timing.columns + groups + logged, times, labels, states)
    values, marked = readings_of(sheet, sensors, times, labels, allowed)
    filled = np.asarray(np.isfinite(values).any(axis=1))
    entries = pd.DataFrame(dict(enumerate(cells.values())), labels.index).notna().any(axis=1).to_numpy()
    owners = _labels(sheet, groups[1:]) if long else labels
    for place, index in enumerate(groups):
        nameless = ((labels == "") & filled) | ((owners == "") & entries & (place >= long))
        sheet.refuse(index, nameless, "names no group; fill the cell in")
    untimed = _untimed(sheet, timing, np.isnan(times) & allowed, filled | entries)
    filled &= ~untimed
    inside = _within(times, timing.clock, layout, filled, sheet.source)
    reasons = barred | {"without a time": untimed, "outside the start and the stop": filled & ~inside}
    filled &= inside

    # The column with the most different values is the one in which mixed records show best.
    chief = max(range(min(len(sensors), 50)), key=lambda k: len(np.unique(values[:, k][:100_000])))
    rows = pd.DataFrame({"time": times, "label": labels, "value": values[:, chief]})[filled]
    given = sensors if layout.sensors or states else [sensors[chief]]
    for index in refuse_mixed(sheet, rows, groups, timing.columns + groups + logged + given):
        if index in sensors and index not in given:
            values, roles[index] = np.delete(values, sensors.index(index), axis=1), "a label"
            sensors.remove(index)
    if len(sensors) > 1 and not (layout.sensors or states):
        if timing.columns:
            refuse_own_clocks(sheet, sensors, timing.columns[0], times, roles)
        if not layout.each:
            refuse_unlike(sheet, sensors, values)
    clock = replace(timing.clock, step=_usual_step(rows))
    runs, restarted = with_runs(sheet, rows, clock)
    records, used = _records(pd.DataFrame(np.column_stack([times, values]))[filled], runs, sheet.source)
    if logged:
        owners = _in_runs(runs, times) if restarted and not long else owners
        entries = entries & (timing.times <= (np.inf if layout.stop is None else clock.read(layout.stop)))
        members = owners[entries].groupby(owners).indices
        for place, row in enumerate(runs.drop_duplicates().index):
            own = np.flatnonzero(entries)[members.get(owners[row], [])]
            records[place] = replace(records[place], log=log_of(sheet, cells, timing.times, own))
        reasons["without a reading, except for the log"] = entries & ~filled

    keys, group_names = [sheet.key(i) for i in sensors], [sheet.names[i] for i in groups]
    if restarted:
        group_names.append("run")
    taken = {*rows["label"].unique(), ""}
    lost = [f"{', '.join(group_names[: len(groups)])} {own}" for own in labels[allowed].unique() if own not in taken]
    if layout.each:
        records, empty = _each(records, keys)
        keys, group_names, lost = ["reading"], [*group_names, "sensor"], lost + empty
    use = Use(used, timing.columns + groups + logged + sensors, reasons | {"given twice": filled}, roles, lost, marked)
    called = some([sheet.called(i) for i in sensors])
    if len(sensors) > 1 and not (layout.each or layout.sensors or states):
        called += ", as sensors of one system (--each parts them)"
    origins = [f"'{sheet.key(i)}'" for i in sorted(timing.columns)]
    if layout.step or not origins:
        origins.append("the step")
    understood = _understood(sheet, use, called, " and ".join(origins), records, clock)
    time = timing.columns[0] if timing.columns and not layout.step else None
    time_name = "time" if time is None or sheet.names[time] in ("", str(time + 1)) else sheet.names[time]
    columns = Taken(tuple(timing.columns), tuple(groups), tuple(sensors), int(sheet.lines[used].min()))
    if not layout.sensors:
        columns = columns._replace(constant=tuple(i for i, role in roles.items() if role == "constant"))
    return Readings(sheet.source, records, tuple(keys), time_name, ", ".join(group_names), clock, understood, columns)


def _labels(sheet: Sheet, groups: list[int]) -> pd.Series:
    """Each row's, from the columns that tell the records apart. It is empty if a cell of these is."""
    if not groups:
        return pd.Series("", range(len(sheet.lines)))
    first, *others = [sheet.columns[i].astype(str).str.strip().fillna("") for i in groups]
    for other in others:
        first = (first + ", " + other).where((first != "") & (other != ""), "")
    return first


def _in_runs(runs: pd.Series, times: Array) -> pd.Series:
    """The labels of all rows. One without a reading joins the run above it, unless the clock has restarted since."""
    every = runs.reindex(range(len(times)))
    restarted = times < pd.Series(times).where(every.notna()).ffill()
    return every.ffill().where(~restarted).bfill().ffill()


def _untimed(sheet: Sheet, timing: Timing, untimed: Array, filled: Array) -> Array:
    """The rows without a time, such as those of settings. Many of them among the readings are refused."""
    if (untimed & filled).any():
        timed = np.flatnonzero(~untimed & filled)
        lost = untimed & filled
        if len(timed):
            lost[: timed[0]] = lost[timed[-1] :] = False
        if lost.sum() > _UNTIMED * filled.sum() or len(timed) < (untimed & filled).sum():
            wrong = lost if lost.any() else untimed & filled
            sheet.refuse(timing.columns[0], wrong, "is not a time; fill the cell in or remove the line")
        line = sheet.lines[np.argmax(untimed)]
        message = f"{sheet.source}: passed over {counted(untimed.sum(), 'row')} without a time, from line {line} on"
        warnings.warn(message, CatpipeWarning, stacklevel=2)
    return untimed


def _within(times: Array, clock: Clock, layout: Layout, filled: Array, source: str) -> Array:
    """Which times lie from `start` to `stop`."""
    slack = _ROUNDING * np.nanmax(np.abs(times))
    inside = np.ones(len(times), bool)
    for key, given, side in (("start", layout.start, 1), ("stop", layout.stop, -1)):
        if given is not None:
            inside &= side * (times - clock.read(given, key)) >= -slack
            if not (inside & filled).any():
                first, last = clock.brief(np.nanmin(times)), clock.brief(np.nanmax(times))
                raise CatpipeError(
                    f"{key}: leaves no reading of {source}; give a start before the stop, from {first} to {last}"
                )
    return inside


def _usual_step(rows: pd.DataFrame) -> float:
    steps = np.concatenate([np.diff(np.unique(own)) for _, own in rows["time"].groupby(rows["label"])])
    return float(np.median(steps)) if len(steps) else np.inf


def _records(table: pd.DataFrame, labels: pd.Series, source: str) -> tuple[list[Record], Array]:
    """From rows of a time and its readings. Also the indices of the rows that are in them."""
    records, used = [], []
    for label, rows in table.groupby(labels.to_numpy(), sort=False):
        if not (np.diff(rows[0]) > 0).all():
            rows = rows.drop_duplicates().sort_values(list(rows.columns))
        records.append(Record(str(label), rows[0].to_numpy(), rows.to_numpy()[:, 1:]))
        used.append(rows.index)
    read = [record.times[np.isfinite(record.values[:, 0])] for record in records]
    if 0 < 2 * sum(len(np.unique(times)) for times in read) <= sum(map(len, read)):
        message = f"{source}: most times repeat, and were taken as replicates; for several records give --group"
        warnings.warn(message, CatpipeWarning, stacklevel=2)
    return records, np.concatenate(used)


def _each(records: list[Record], columns: list[str]) -> tuple[list[Record], list[str]]:
    """A record for each column of each, and the labels of those that would be empty."""
    single, empty = [], []
    for record in records:
        for column, values in zip(columns, record.values.T, strict=True):
            label = ", ".join(filter(None, [record.group, column]))
            if (known := np.isfinite(values)).any():
                single.append(Record(label, record.times[known], values[known, None], column, record.log))
            else:
                empty.append(label)
    return single, empty


def _understood(sheet: Sheet, use: Use, sensors: str, origin: str, records: list[Record], clock: Clock) -> str:
    lines, passed = sheet.lines[use.rows], passed_over(sheet, use)
    first, last = min(r.times[0] for r in records), max(r.times[-1] for r in records)
    steps = np.concatenate([np.diff(np.unique(record.times)) for record in records])
    words = f"{sheet.row_noun.title()}s {lines.min()} to {lines.max()} give {sensors}. "
    words += f"The time, from {origin}, runs from {clock.brief(first)} to {clock.brief(last)}"
    if len(steps):
        step = float(np.median(steps))
        words += f" in steps of {'' if np.ptp(steps) < 0.01 * step else 'about '}{clock.duration(step)}"
    if sheet.centred:
        words += ", at the middles of its bounds"
    return words + "." + (f"\nPassed over: {'; '.join(passed)}." if passed else "")
