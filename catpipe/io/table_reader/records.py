"""Readings from a file, a table or an array, as sorted records."""

import os
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from catpipe.errors import CatpipeError, CatpipeWarning
from catpipe.io.table_reader import frames, netcdf
from catpipe.io.table_reader.clock import Clock
from catpipe.io.table_reader.layout import Layout
from catpipe.io.table_reader.marks import marks_in
from catpipe.io.table_reader.mixtures import find_runs, refuse_mixed
from catpipe.io.table_reader.sensor_columns import find_sensors, refuse_own_clocks, refuse_unlike
from catpipe.io.table_reader.sheet import Sheet, counted, some
from catpipe.io.table_reader.tables import read_sheet
from catpipe.io.table_reader.time_column import Timing, find_times
from catpipe.io.text import read_bytes
from catpipe.schema.arrays import Array

Source: TypeAlias = str | Path | pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray | Array | list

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

    def name_of(self, record: Record) -> str:
        return f"{self.source}, {self.group_name} {record.group}" if self.group_name else self.source


def open_source(source: Source, layout: Layout) -> Sheet | xr.Dataset:
    """A source as a sheet or, if it has more structure than that, as a Dataset."""
    opened: Sheet | xr.Dataset
    if isinstance(source, str | os.PathLike):
        if read_bytes(Path(source), 4).startswith(netcdf.SIGNATURES):
            opened = netcdf.open_dataset(os.fspath(source))
        else:
            return read_sheet(Path(source), layout)
    elif isinstance(source, xr.DataArray | xr.Dataset):
        opened = source.to_dataset(name=source.name or "u") if isinstance(source, xr.DataArray) else source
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
    return source if isinstance(source, Sheet) else netcdf.from_dataset(source, layout)


def read_records(sheet: Sheet, layout: Layout, states: bool = False, unit: str | None = None) -> Readings:
    """`states` says that the columns are a model's states, which may be of any kind. `unit` is that model's of time."""
    if not sheet.columns or not len(sheet.lines):
        raise CatpipeError(f"{sheet.source}: holds no readings")
    groups, labels = _groups(sheet, layout)
    timing = find_times(sheet, layout, groups, labels).in_unit(unit)
    times = np.where(np.arange(len(labels)) < timing.preamble, np.nan, timing.times)
    sensors = sheet.find_all(*layout.sensors)
    roles: dict[int, str] = {}
    if len({*sensors, *timing.columns[:1], *groups}) != len(sensors) + len(timing.columns[:1]) + len(groups):
        raise CatpipeError(f"{sheet.source}: one column is used twice; check --time, --sensors and --group")
    if not sensors:
        sensors, roles = find_sensors(sheet, timing.columns + groups, times, labels, states)
    values, marked = _values(sheet, sensors, timing.preamble)
    filled = np.asarray(np.isfinite(values).any(axis=1))
    for index in groups:
        sheet.refuse(index, (labels == "") & filled, "names no group; fill the cell in")
    untimed = _untimed(sheet, timing, times, filled)
    filled &= ~untimed
    inside = _within(times, timing.clock, layout, filled, sheet.source)
    cropped, filled = filled & ~inside, filled & inside

    # The column with the most different values is the one in which mixed records show best.
    chief = max(range(min(len(sensors), 50)), key=lambda k: len(np.unique(values[:, k][:100_000])))
    rows = pd.DataFrame({"time": times, "label": labels, "value": values[:, chief]})[filled]
    given = sensors if layout.sensors or states else [sensors[chief]]
    for index in refuse_mixed(sheet, rows, groups, timing.columns + groups + given):
        if index in sensors and index not in given:
            values, roles[index] = np.delete(values, sensors.index(index), axis=1), "a label"
            sensors.remove(index)
    if len(sensors) > 1 and not (layout.sensors or states):
        if timing.columns:
            refuse_own_clocks(sheet, sensors, timing.columns[0], times, roles)
        if not layout.each:
            refuse_unlike(sheet, sensors, values)
    labels, restarted = _with_runs(sheet, rows, timing.clock)
    records = _records(np.column_stack([times, values])[filled], labels, sheet.source)

    steps = np.concatenate([np.diff(np.unique(record.times)) for record in records])
    timing = replace(timing, clock=replace(timing.clock, step=float(np.median(steps)) if len(steps) else np.inf))
    keys = [sheet.key(i) for i in sensors]
    time = timing.columns[0] if timing.columns else None
    time_name = "time" if time is None or sheet.names[time] in ("", str(time + 1)) else sheet.names[time]
    group_name = ", ".join([*(sheet.names[i] for i in groups), *(["run"] if restarted else [])])
    counts = {"without a time": untimed.sum(), "outside the start and the stop": cropped.sum()}
    passed = [*sheet.passed, *(["the start time and the rate above the values"] if timing.preamble else [])]
    passed += [f"{counted(count, 'row')} {why}" for why, count in counts.items() if count] + marked
    for role in dict.fromkeys(roles.values()):
        passed.append(f"{some([sheet.key(i) for i in roles if roles[i] == role], 4)} ({role})")
    understood = _understood(
        sheet, timing, records, filled, [f"column {k}" if k.isdecimal() else k for k in keys], passed
    )
    if len(sensors) > 1 and not (layout.each or layout.sensors or states):
        understood = understood.replace(". The time", ", as sensors of one system (--each parts them). The time", 1)
    if layout.each:
        records, keys = _each(records, keys), ["reading"]
        group_name = ", ".join(filter(None, [group_name, "sensor"]))
    return Readings(sheet.source, records, tuple(keys), time_name, group_name, timing.clock, understood)


def _groups(sheet: Sheet, layout: Layout) -> tuple[list[int], pd.Series]:
    """The columns that tell the records apart, and each row's label, which is empty if a cell of these is."""
    if not layout.group:
        return [], pd.Series("", range(len(sheet.lines)))
    groups = sheet.find_all(layout.group)
    first, *others = [sheet.columns[i].astype(str).str.strip().fillna("") for i in groups]
    for other in others:
        first = (first + ", " + other).where((first != "") & (other != ""), "")
    return groups, first


def _values(sheet: Sheet, sensors: list[int], preamble: int) -> tuple[Array, list[str]]:
    """The readings by row and sensor, and words on those that are marks and no readings."""
    values = np.stack([sheet.numbers(index) for index in sensors], axis=1)
    values[:preamble] = np.nan
    marks: Counter[float] = Counter()
    beyond = np.stack([sheet.out_of_range(index) for index in sensors], axis=1)
    for index, column in zip(sensors, values.T, strict=True):
        for mark in marks_in(column):
            marks[mark] += int((column == mark).sum())
            column[column == mark] = np.nan
        if np.isnan(column).all():
            raise CatpipeError(f"{sheet.source}: all of column '{sheet.key(index)}' is missing; choose other --sensors")
    words = [f"{counted(count, 'value')} of {mark:g} (a mark for none)" for mark, count in marks.items()]
    if beyond.any():
        row, place = np.argwhere(beyond)[0]
        words.append(f"{counted(beyond.sum(), 'reading')} out of range")
        message = (
            f"{sheet.source}: {words[-1]}, such as {sheet.columns[sensors[place]].iloc[row].strip()!r} in line "
            f"{sheet.lines[row]}, count as gaps; an event within such a stretch may be missed or misjudged"
        )
        warnings.warn(message, CatpipeWarning, stacklevel=2)
    return values, words


def _untimed(sheet: Sheet, timing: Timing, times: Array, filled: Array) -> Array:
    """The rows without a time, such as those of settings. Many of them among the readings are refused."""
    untimed = np.isnan(times) & (np.arange(len(times)) >= timing.preamble)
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


def _with_runs(sheet: Sheet, rows: pd.DataFrame, clock: Clock) -> tuple[pd.Series, bool]:
    """The rows' labels, with the number of the run if a clock restarts, and whether one does."""
    runs = pd.Series(0, rows.index)
    for _, own in rows.groupby("label", sort=False):
        runs[own.index] = find_runs(own)
    if not runs.any():
        return rows["label"], False
    row = runs.index[np.argmax(runs > 0)]
    before = rows["time"][(rows["label"] == rows["label"][row]) & (rows.index < row)].iloc[-1]
    message = (
        f"{sheet.source}, line {sheet.lines[row]}: the time jumps back from {clock.brief(before)} to "
        f"{clock.brief(rows['time'][row])}, so the rows were fitted as {runs.max() + 1} runs, each by itself"
    )
    if isinstance(clock.origin, pd.Timestamp) and not clock.offsets:
        message += "; if summer time ended there, give --timezone"
    warnings.warn(message, CatpipeWarning, stacklevel=2)
    return (rows["label"] + ", " + (runs + 1).astype(str)).str.removeprefix(", "), True


def _records(table: Array, labels: pd.Series, source: str) -> list[Record]:
    """From rows of a time and its readings."""
    records = []
    for label, rows in pd.DataFrame(table).groupby(labels.to_numpy(), sort=False):
        ordered = rows.to_numpy()
        if not (np.diff(ordered[:, 0]) > 0).all():
            ordered = rows.drop_duplicates().sort_values(list(rows.columns)).to_numpy()
        records.append(Record(str(label), ordered[:, 0], ordered[:, 1:]))
    read = [record.times[np.isfinite(record.values[:, 0])] for record in records]
    if 2 * sum(len(np.unique(times)) for times in read) <= sum(map(len, read)):
        message = f"{source}: most times repeat, and were taken as replicates; for several records give --group"
        warnings.warn(message, CatpipeWarning, stacklevel=2)
    return records


def _each(records: list[Record], columns: list[str]) -> list[Record]:
    """A record for each column of each."""
    single = []
    for record in records:
        for column, values in zip(columns, record.values.T, strict=True):
            if (known := np.isfinite(values)).any():
                label = ", ".join(filter(None, [record.group, column]))
                single.append(Record(label, record.times[known], values[known, None], column))
    return single


def _understood(
    sheet: Sheet, timing: Timing, records: list[Record], used: Array, sensors: list[str], passed: list[str]
) -> str:
    clock, lines = timing.clock, sheet.lines[used]
    first, last = min(r.times[0] for r in records), max(r.times[-1] for r in records)
    steps = np.concatenate([np.diff(np.unique(record.times)) for record in records])
    origin = " and ".join(f"'{sheet.key(i)}'" for i in sorted(timing.columns)) or "the step"
    words = f"{sheet.row_noun.title()}s {lines[0]} to {lines[-1]} give {some(sensors)}. "
    words += f"The time, from {origin}, runs from {clock.brief(first)} to {clock.brief(last)}"
    if len(steps):
        step = float(np.median(steps))
        words += f" in steps of {'' if np.ptp(steps) < 0.01 * step else 'about '}{clock.duration(step)}"
    return words + "." + (f"\nPassed over: {'; '.join(passed)}." if passed else "")
