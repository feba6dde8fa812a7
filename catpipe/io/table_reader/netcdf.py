"""A NetCDF file or a Dataset as a sheet, by the CF conventions."""

import itertools
import re
import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd
import xarray as xr

from catpipe.errors import CatpipeError
from catpipe.io import store
from catpipe.io.locks import check_hdf5_lock
from catpipe.io.table_reader import names
from catpipe.io.table_reader.cf_values import times_of, values_of
from catpipe.io.table_reader.frames import from_frame
from catpipe.io.table_reader.layout import Layout
from catpipe.io.table_reader.sheet import Sheet

SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_POSITIONS = re.compile(r"latitude|longitude|degrees?_?(north|east|N|E)")


def open_dataset(path: str | Path) -> xr.Dataset:
    """With its times as numbers, since those of a variable that is not used need not be readable."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of a variable that has several marks for no value
            dataset = xr.load_dataset(path, engine="netcdf4", decode_times=False, decode_timedelta=False)
    except (OSError, RuntimeError, ValueError, TypeError) as error:
        check_hdf5_lock(path)
        raise CatpipeError(f"{path}: cannot be opened as NetCDF ({error}); write it anew") from None
    if "catpipe_kind" in dataset.attrs:
        store.check_version(path, dataset.attrs["format_version"])
    return dataset


def from_dataset(dataset: xr.Dataset, layout: Layout) -> Sheet:
    """Each variable along time becomes a column, or one for each position along its other dimensions."""
    source = dataset.encoding.get("source", "the Dataset")
    clock, dim = _time_axis(dataset, layout, source)
    columns: dict[str, object] = {}
    origins: dict[str, str] = {}  # each column's variable
    for key, variable in [*dataset.coords.items(), *dataset.data_vars.items()]:
        others = sorted((other for other in variable.dims if other != dim), key=str)
        if key == clock:
            own = {clock: times_of(variable)}
        elif variable.dims == (dim,):
            own = {str(key): values_of(variable)}
        elif dim in variable.dims and key in dataset.data_vars:
            prefix = [str(key)] if len(dataset.data_vars) > 1 else []
            labels = itertools.product(*(_labels(dataset, str(other)) for other in others))
            wide = values_of(variable.transpose(*others, dim)).reshape(-1, dataset.sizes[dim])
            own = {" ".join([*prefix, *label]): values for label, values in zip(labels, wide, strict=True)}
        else:
            continue
        columns |= own
        origins |= dict.fromkeys(own, str(key))
    sheet = from_frame(pd.DataFrame(columns), source, layout)
    variables = [dataset[origins[name]] for name in sheet.names]
    roles = {i: role for i, variable in enumerate(variables) if (role := _role(dataset, variable))}
    units = [str(variable.attrs.get("units", "")).partition(" since ")[0] for variable in variables]
    return replace(sheet, units=units, auxiliary=roles, clock=clock)


def _time_axis(dataset: xr.Dataset, layout: Layout, source: str) -> tuple[str, str]:
    """The variable of times, or nothing if there is none, and their dimension."""
    lines = [str(key) for key in dataset.variables if dataset[key].ndim == 1]
    lines.sort(key=lambda key: (dataset[key].size < 2, key not in dataset.coords))
    stated = [key for key in lines if _states_time(dataset[key])]
    named = [key for key in lines if names.TIME.match(key) and (len(key) > 1 or key in dataset.coords or key == "t")]
    for key in [layout.time] if layout.time in lines else [*(k for k in named if k in stated), *stated, *named]:
        return str(key), str(dataset[key].dims[0])
    dims = [str(dim) for dim in dataset.dims]
    if timed := [dim for dim in dims if len(dims) == 1 or names.TIME.match(dim)]:
        return "", timed[0]
    if layout.step and dims[:1] == ["dim_0"]:  # as xarray names the first axis of a bare array
        return "", dims[0]
    raise CatpipeError(f"{source}: has no dimension of time; name its coordinate with --time")


def _states_time(variable: xr.DataArray) -> bool:
    attrs = variable.encoding | variable.attrs
    marked = attrs.get("axis") == "T" or attrs.get("standard_name") == "time" or " since " in str(attrs.get("units"))
    return marked or variable.dtype.kind == "M"


def _labels(dataset: xr.Dataset, dim: str) -> list[str]:
    """A dimension's own coordinate, or else a variable of names along it, or else numbers."""
    texts = [v for v in dataset.variables if dataset[v].dims == (dim,) and dataset[v].dtype.kind in "SUO"]
    texts.sort(key=lambda key: "cf_role" not in dataset[key].attrs)
    for key in [dim] if dim in dataset.variables else texts:
        if len(set(labels := [str(label) for label in values_of(dataset[key])])) == len(labels):
            return labels
    return [str(i) for i in range(dataset.sizes[dim])]


def _role(dataset: xr.Dataset, variable: xr.DataArray) -> str:
    """What a variable is, if the file says that it holds no readings."""

    def listed_as(*keys: str) -> bool:
        lists = [(other.encoding | other.attrs).get(key, "") for other in dataset.variables.values() for key in keys]
        return str(variable.name) in " ".join(map(str, lists)).split()

    attrs = variable.attrs
    if variable.name in dataset.coords or listed_as("bounds", "climatology", "coordinates"):
        return "a coordinate"
    if any(_POSITIONS.fullmatch(str(attrs.get(key))) for key in ("standard_name", "units")):
        return "a coordinate"
    if listed_as("ancillary_variables") or "flag_meanings" in attrs:
        return "ancillary"
    return "a clock" if _states_time(variable) else ""
