"""Stations in a NetCDF file, in each of the CF conventions' forms for time series."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from catpipe.errors import CatpipeError
from catpipe.io.table_reader import names
from catpipe.io.table_reader.cf_roles import base, kinship, source_of
from catpipe.io.table_reader.cf_values import values_of
from catpipe.schema.arrays import Array


class Stations(NamedTuple):
    """`labels` has each reading's station, and `variables` are those that gave them."""

    name: str
    labels: Array
    variables: list[str]


def labels_along(dataset: xr.Dataset, dim: str, near: str, count: int = 0) -> tuple[list[str], list[str]]:
    """From a dimension's own coordinate, or else from a variable of names along it, or else so many numbers.

    The second list has the variable that gave them, which is sought `near` another.
    """
    along = [str(key) for key, own in dataset.variables.items() if own.dims == (dim,)]
    along.sort(key=lambda key: (-kinship(near, key), "cf_role" not in dataset[key].attrs))
    texts = [key for key in along if dataset[key].dtype.kind in "SUO" or "cf_role" in dataset[key].attrs]
    for key in [key for key in along if base(key) == base(dim)] or texts:
        if len(set(labels := [str(label) for label in values_of(dataset[key])])) == len(labels):
            return labels, [key]
    return [str(i) for i in range(dataset.sizes.get(dim, count))], []


def row_dims(dataset: xr.Dataset, clock: str) -> tuple[str, ...]:
    """The dimensions of a variable of times. Of two, that of the stations comes first."""

    def rank(dim: str) -> tuple[bool, bool, int]:
        stated = any(own.dims == (dim,) and "cf_role" in own.attrs for own in dataset.variables.values())
        return not stated, not names.is_identifier(base(dim)), dataset.sizes[dim]

    return tuple(sorted(map(str, dataset[clock].dims), key=rank))


def find_stations(dataset: xr.Dataset, clock: str, times: pd.Series) -> Stations | None:
    """Where the `times`, which are by `row_dims`, are those of several."""
    *outer, dim = row_dims(dataset, clock)
    source = source_of(dataset)
    if outer:
        labels, used = labels_along(dataset, outer[0], clock)
        declared = "featureType" in dataset.attrs or names.is_identifier(base(outer[0]))
        if not declared and _is_folded(times, len(labels)):
            return None
        return Stations(base(outer[0]), np.repeat(labels, dataset.sizes[dim]), used)
    for key, variable in sorted(dataset.variables.items(), key=lambda pair: -kinship(clock, pair[0])):
        if variable.dims == (dim,) and "instance_dimension" in variable.attrs:
            instance, indices = str(variable.attrs["instance_dimension"]), values_of(dataset[key]).astype(float)
        elif variable.ndim == 1 and base(variable.attrs.get("sample_dimension")) == base(dim):
            instance, ends = str(variable.dims[0]), np.nancumsum(values_of(dataset[key]))
            indices = ends.searchsorted(np.arange(len(times)), "right").astype(float)
            indices[indices == len(ends)] = np.nan
            if ends.max(initial=0) > len(times) or (np.diff(ends, prepend=0) < 0).any():
                raise CatpipeError(f"{source}: the counts in '{key}' do not fit the {len(times):,} readings; mend them")
        else:
            continue
        labels, used = labels_along(dataset, instance, clock, int(min(np.nanmax([0, *indices]), len(times))) + 1)
        if ((indices < 0) | (indices >= len(labels))).any():
            raise CatpipeError(f"{source}: '{key}' names a {instance} that the file lacks; count them from 0")
        own = np.array([*labels, ""])[np.nan_to_num(indices, nan=-1).astype(int)]
        return Stations(base(instance), own, [str(key), *used])
    return None


def _is_folded(times: pd.Series, slices: int) -> bool:
    """Whether a time with two dimensions is one series, as when it is by day and hour."""
    both = times, times.iloc[np.arange(len(times)).reshape(slices, -1).T.ravel()]
    return any(own.dropna().is_monotonic_increasing and own.dropna().is_unique for own in both)
