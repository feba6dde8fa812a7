"""The variables that follow one clock of a NetCDF file as a table, and the tables of several clocks as one."""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from catpipe.io.table_reader.cf_cells import is_mean, middles
from catpipe.io.table_reader.cf_roles import base, group_of
from catpipe.io.table_reader.cf_stations import Stations, find_stations, labels_along, row_dims
from catpipe.io.table_reader.cf_values import times_of, valid_range, values_of


class Column(NamedTuple):
    """`role` says what it is, if it holds no readings."""

    name: str
    values: pd.Series
    unit: str = ""
    role: str = ""
    valid: tuple[float, float] = (-np.inf, np.inf)


class Table(NamedTuple):
    """`keys` are the time, if there is one, and then what tells records apart. `variables` all went into it."""

    keys: list[Column]
    columns: list[Column]
    variables: list[str]

    @property
    def sensors(self) -> set[str]:
        return {column.name for column in self.columns if not column.role}

    @property
    def kind(self) -> tuple[object, ...]:
        """Tables of one kind can share their keys."""
        time, *labels = self.keys or [Column("", pd.Series([]))]
        numbers = time.values.dtype.kind in "iuf"
        calendars = {getattr(moment, "calendar", "") for moment in time.values.dropna()[:1]}
        return numbers and time.unit, numbers or time.values.dtype.kind, calendars, [own.name for own in labels]


def on_clock(
    dataset: xr.Dataset,
    clock: str,
    followers: Sequence[str],
    roles: Mapping[str, str],
    group: str | None,
    wanted: Sequence[str],
) -> Table:
    """`group` may name the stations by a variable that tells them apart. A model has `wanted` some by name."""
    dims = row_dims(dataset, clock)
    means = any(is_mean(dataset, key, clock) for key in followers)
    time = Column(clock, *times_of((middles(dataset, clock) if means else dataset[clock]).transpose(*dims)))
    stations = find_stations(dataset, clock)
    for dim in sorted({str(dim) for key in followers for dim in dataset[key].dims} - set(dims)):
        labels, used = labels_along(dataset, dim, clock)
        if not stations and used and len(dataset.data_vars) > 1 and set(labels) & set(wanted) - set(followers):
            stations, dims = Stations(base(dim), np.repeat(labels, len(time.values)), used), (dim, *dims)
            time = time._replace(values=pd.concat([time.values] * len(labels), ignore_index=True))
            followers = [key for key in followers if dim in dataset[key].dims]
    used = stations.variables if stations else []
    name = next((key for key in used if group in (key, base(key))), None)
    keys = [time, Column(name or stations.name, pd.Series(stations.labels))] if stations else [time]
    table = along(dataset, dims, [key for key in followers if key not in used], roles)
    return Table(keys, table.columns, [clock, *used, *table.variables])


def along(dataset: xr.Dataset, dims: tuple[str, ...], keys: Sequence[str], roles: Mapping[str, str]) -> Table:
    """Each variable gives a column, or one for each position along its other dimensions."""
    columns, variables = [], []
    for key in keys:
        variable = dataset[key]
        others = sorted(str(dim) for dim in variable.dims if dim not in dims)
        if variable.dtype.kind == "V" or (others and key in dataset.coords):
            continue
        labelled = [labels_along(dataset, other, key) for other in others]
        prefix = [key] if len(dataset.data_vars) > 1 or not others else []
        rows = values_of(variable.transpose(*others, *dims))
        unit, valid = str(variable.attrs.get("units", "")).partition(" since ")[0], valid_range(variable)
        positions = np.ndindex(rows.shape[: len(others)])
        for label, position in zip(itertools.product(*(own for own, _ in labelled)), positions, strict=True):
            values = pd.Series(rows[position].ravel())
            columns.append(Column(" ".join([*prefix, *label]), values, unit, roles[key], valid))
        variables += [key, *(name for _, used in labelled for name in used)]
    return Table([], columns, variables)


def as_station(table: Table) -> Table:
    """A group's table, with the group as a label and no longer in the columns' names."""
    time, *labels = table.keys
    group = group_of(time.name)
    label = Column("group", pd.Series(group or "/", time.values.index))
    columns = [own._replace(name=own.name.removeprefix(f"{group}/")) for own in table.columns]
    return Table([time._replace(name=base(time.name)), label, *labels], columns, table.variables)


def joined(tables: Sequence[Table]) -> Table:
    """Tables of one kind. Columns of one name and unit become one, and rows with the same keys too."""
    first = tables[0]
    if len(tables) == 1:
        return first
    alike: dict[tuple[str, str], list[Column]] = {}
    for column in (column for table in tables for column in table.columns):
        alike.setdefault((column.name, column.unit), []).append(column)
    keys = [f"key {place}" for place in range(len(first.keys))]
    places = {name: place for place, name in enumerate(alike)}
    ranges = {name: (min(c.valid[0] for c in own), max(c.valid[1] for c in own)) for name, own in alike.items()}
    frames = []
    for table in tables:
        frame = pd.DataFrame({key: own.values for key, own in zip(keys, table.keys, strict=True)})
        frame[keys[0]] = _in_zone_of(frame[keys[0]], first.keys[0].values)
        repeats = frame.groupby(keys, dropna=False).cumcount().rename("repeat")
        columns = {places[own.name, own.unit]: _within(own, ranges[own.name, own.unit]) for own in table.columns}
        frames.append(pd.concat([frame, repeats, pd.DataFrame(columns)], axis=1))
    whole = pd.concat(frames).groupby([*keys[1:], keys[0], "repeat"], dropna=False, as_index=False).first()
    return Table(
        [own._replace(values=whole[key]) for key, own in zip(keys, first.keys, strict=True)],
        [own[0]._replace(values=whole[places[name]], valid=ranges[name]) for name, own in alike.items()],
        [key for table in tables for key in table.variables],
    )


def _in_zone_of(times: pd.Series, others: pd.Series) -> pd.Series:
    """A time without a zone is in UTC."""
    if times.dtype.kind != "M":
        return times
    return (times if times.dt.tz else times.dt.tz_localize("UTC")).dt.tz_convert(others.dt.tz)


def _within(column: Column, shared: tuple[float, float]) -> pd.Series:
    """Its values, less any that its own range rules out and the `shared` one would not."""
    return column.values if column.valid == shared else column.values.where(column.values.between(*column.valid))
