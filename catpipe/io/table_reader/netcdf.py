"""A NetCDF file or a Dataset as a sheet, by the CF conventions."""

import contextlib
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from catpipe.errors import CatpipeError, some
from catpipe.io import store
from catpipe.io.locks import check_hdf5_lock
from catpipe.io.table_reader import cf_tables, names
from catpipe.io.table_reader.cf_cells import apart_by_method, is_mean, without_the_flagged
from catpipe.io.table_reader.cf_roles import base, clocks_in, roles_in, source_of
from catpipe.io.table_reader.cf_tables import Table
from catpipe.io.table_reader.cf_values import valid_range
from catpipe.io.table_reader.frames import from_frame
from catpipe.io.table_reader.layout import Layout
from catpipe.io.table_reader.sheet import Sheet, parted


def open_dataset(path: str | Path) -> xr.Dataset:
    """With its times as numbers, since those of a variable that is not used need not be readable."""
    try:
        with contextlib.ExitStack() as stack, warnings.catch_warnings(action="ignore"):  # of several marks for no value
            groups = xr.open_groups(path, engine="netcdf4", decode_times=False, decode_timedelta=False)
            for group in groups.values():
                stack.enter_context(group)
            dataset = _flattened({name: group.load() for name, group in groups.items()})
    except (OSError, RuntimeError, ValueError, TypeError) as error:
        check_hdf5_lock(path)
        raise CatpipeError(f"{path}: cannot be opened as NetCDF ({error}); write it anew") from None
    if "catpipe_kind" in dataset.attrs:
        store.check_version(path, dataset.attrs["format_version"])
    dataset.encoding["source"] = str(path)
    return dataset


def as_dataset(given: xr.DataArray | xr.Dataset | xr.DataTree) -> xr.Dataset:
    """Arithmetic in place keeps even the encoding. Only the file then shows that a valid range no longer holds."""
    if isinstance(given, xr.DataTree):
        given = _flattened({node.path: node.to_dataset(inherit=False) for node in given.subtree})
    dataset = (given.to_dataset(name=given.name or "u") if isinstance(given, xr.DataArray) else given).copy()
    for key in map(str, dataset.data_vars):
        variable, (low, high) = dataset.variables[key], valid_range(dataset[key])
        source = Path(variable.encoding.get("source", ""))
        if np.isfinite([low, high]).any() and ((variable < low) | (variable > high)).any() and source.is_file():
            stored = [own.values for name, own in open_dataset(source).variables.items() if base(name) == base(key)]
            if stored and not any((np.isin(variable, own) | variable.isnull()).all() for own in stored):
                variable.encoding = {}
    return dataset


def _flattened(groups: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Groups as one Dataset, whose variables are named by their paths. Dimensions of one name and size are one."""
    root, *others = groups.values()
    whole, dims = root.copy(), {(dim, size): dim for dim, size in root.sizes.items()}
    for path, group in zip(list(groups)[1:], others, strict=True):
        prefix = f"{path.strip('/')}/"
        for dim, size in group.sizes.items():
            dims.setdefault((dim, size), f"{prefix}{dim}" if dim in dims.values() or dim in whole.variables else dim)
        for key, own in group.variables.items():
            variable = xr.Variable([dims[pair] for pair in own.sizes.items()], own.values, own.attrs, own.encoding)
            (whole.coords if key in group.coords else whole)[f"{prefix}{key}"] = variable
        whole.attrs = group.attrs | whole.attrs
    return whole


def from_dataset(dataset: xr.Dataset, layout: Layout, wanted: tuple[str, ...] = ()) -> Sheet:
    """Of several clocks, those are read that `layout` or the `wanted` sensors ask for, or else the likeliest."""
    dataset, flagged = without_the_flagged(dataset)
    roles, followers = roles_in(dataset), clocks_in(dataset, layout.time)
    clocks = [clock for clock, own in followers.items() if not all(roles[key] for key in own)] or list(followers)[:1]
    tables = [
        cf_tables.on_clock(dataset, clock, keys, roles, layout.group, wanted)
        for clock in clocks
        for keys in apart_by_method(dataset, clock, followers[clock], roles)
    ]
    known = {own for table in tables for name in table.sensors for own in (name, base(name))}
    asked = {name for text in layout.sensors or wanted for name in parted(text, known.__contains__)}
    table = _chosen(tables, asked, layout.each, source_of(dataset)) if tables else _untimed(dataset, layout, roles)
    columns, counts = table.keys + table.columns, Counter(map(base, roles))
    short = {key: base(key) for key in roles if counts[base(key)] == 1 and key not in (*asked, layout.time)}
    called = [short.get(column.name, column.name) for column in columns]
    frame = pd.DataFrame(dict(enumerate(column.values for column in columns))).set_axis(called, axis=1)
    elsewhere = {key: "on another clock: --sensors chooses it" for own in tables for key in own.variables}
    unread = {key: role or elsewhere.get(key, "no series of readings") for key, role in roles.items()}
    unread = {key: reason for key, reason in unread.items() if key not in table.variables}
    return replace(
        from_frame(frame, source_of(dataset), layout),
        units=[column.unit for column in columns],
        auxiliary={i: column.role for i, column in enumerate(columns) if column.role},
        valid={i: column.valid for i, column in enumerate(columns) if np.isfinite(column.valid).any()},
        clock=called[0] if table.keys else "",
        groups=tuple(range(1, len(table.keys))),
        centred=bool(table.keys) and any(is_mean(dataset, key, table.variables[0]) for key in table.variables),
        unread=unread | {words: reason for key, words, reason in flagged if key in table.variables},
    )


def _chosen(tables: list[Table], asked: set[str], each: bool, source: str) -> Table:
    """Groups that hold the same variables, each on its own clock, are stations."""
    named = [table for table in tables if asked & table.sensors]
    stations = [cf_tables.as_station(table) for table in tables]
    stations = [own for own in stations if asked & own.sensors] or stations
    alike = [own for own in stations if own.sensors & stations[0].sensors and own.kind == stations[0].kind]
    if len(alike) > 1 and not named:
        return cf_tables.joined(alike)
    named = named or [table for table in tables if asked & set(map(base, table.sensors))]
    if any(table.kind != named[0].kind for table in named):
        clocks = some([table.keys[0].name for table in named])
        raise CatpipeError(f"{source}: the clocks {clocks} are of unlike kinds; keep to the sensors on one of them")
    return cf_tables.joined(named or [table for table in tables[: None if each else 1] if table.kind == tables[0].kind])


def _untimed(dataset: xr.Dataset, layout: Layout, roles: Mapping[str, str]) -> Table:
    """The table of a file that has a dimension of time, and no variable for it."""
    dims = [str(dim) for dim in dataset.dims]
    timed = [dim for dim in dims if len(dims) == 1 or names.TIME.match(base(dim))]
    timed += dims[:1] if layout.step and dims[:1] == ["dim_0"] else []  # as xarray names the first axis of a bare array
    if not timed:
        raise CatpipeError(f"{source_of(dataset)}: has no dimension of time; name its coordinate with --time")
    keys = [str(key) for key in [*dataset.coords, *dataset.data_vars] if timed[0] in dataset[key].dims]
    return cf_tables.along(dataset, (timed[0],), keys, roles)
