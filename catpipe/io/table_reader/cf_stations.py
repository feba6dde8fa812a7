"""Stations in a NetCDF file, in each of the CF conventions' forms for time series."""

from collections.abc import Sequence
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
    """The dimensions of a variable of times. Of two, that of the stations or the coarser one comes first."""
    dims = sorted(
        map(str, dataset[clock].dims), key=lambda dim: (not _counts_stations(dataset, dim), dataset.sizes[dim])
    )
    return tuple(dims[::-1] if len(dims) > 1 and _is_folded(dataset, clock, dims[::-1]) else dims)


def _counts_stations(dataset: xr.Dataset, dim: str) -> bool:
    stated = any(own.dims == (dim,) and "cf_role" in own.attrs for own in dataset.variables.values())
    return stated or (names.is_identifier(base(dim)) and base(dim) != "sample")  # CF's word for a reading


def _is_folded(dataset: xr.Dataset, clock: str, dims: Sequence[str]) -> bool:
    """Whether a time with two dimensions is one series in this order of them, as when it is by day and hour."""
    if "featureType" in dataset.attrs or any(_counts_stations(dataset, dim) for dim in dims):
        return False
    times = pd.Series(values_of(dataset[clock].transpose(*dims)).ravel()).dropna()
    return times.is_monotonic_increasing and times.is_unique


def find_stations(dataset: xr.Dataset, clock: str) -> Stations | None:
    """Where the times, in the order of `row_dims`, are those of several."""
    *outer, dim = dims = row_dims(dataset, clock)
    source, count = source_of(dataset), dataset.sizes[dim]
    if outer:
        labels, used = labels_along(dataset, outer[0], clock)
        return None if _is_folded(dataset, clock, dims) else Stations(base(outer[0]), np.repeat(labels, count), used)
    for key, variable in sorted(dataset.variables.items(), key=lambda pair: -kinship(clock, pair[0])):
        if variable.dims == (dim,) and "instance_dimension" in variable.attrs:
            instance, indices = str(variable.attrs["instance_dimension"]), values_of(dataset[key]).astype(float)
        elif variable.ndim == 1 and base(variable.attrs.get("sample_dimension")) == base(dim):
            instance, ends = str(variable.dims[0]), np.nancumsum(values_of(dataset[key]))
            indices = ends.searchsorted(np.arange(count), "right").astype(float)
            indices[indices == len(ends)] = np.nan
            if ends.max(initial=0) > count or (np.diff(ends, prepend=0) < 0).any():
                raise CatpipeError(f"{source}: the counts in '{key}' do not fit the {count:,} readings; mend them")
        else:
            continue
        labels, used = labels_along(dataset, instance, clock, int(min(np.nanmax([0, *indices]), count)) + 1)
        if ((indices < 0) | (indices >= len(labels))).any():
            raise CatpipeError(f"{source}: '{key}' names a {instance} that the file lacks; count them from 0")
        own = np.array([*labels, ""])[np.nan_to_num(indices, nan=-1).astype(int)]
        return Stations(base(instance), own, [str(key), *used])
    return None
