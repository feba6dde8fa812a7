"""The values of one NetCDF variable, by the CF conventions: its dates, its text and its gaps."""

import re
import warnings

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from catpipe.io.table_reader.zones import fixed_zone
from catpipe.schema.arrays import Array

_ZONED = re.compile(
    r"(.* since +\S+?(?:[ T]+\d+:[\d:.]*)?) *(?:UTC|GMT|Z|(?:UTC|GMT)?((?<![ T]\d)[-+]\d\d?(?::?\d\d)?))"
)


def times_of(variable: xr.DataArray) -> pd.Series:
    """Dates in the zone that their unit names, or in the file's calendar. Months and years stay numbers."""
    units = str((variable.encoding | variable.attrs).get("units", "")).strip()
    zoned = _ZONED.fullmatch(units)
    if zoned and not re.search(r"\d-\d+-\d", zoned[1]):  # the day of a date is no offset
        zoned = None
    zone = fixed_zone(zoned[2] or "+0") if zoned else None
    values = values_of(variable)
    if values.dtype.kind == "M":
        return pd.Series(values).dt.tz_localize("UTC").dt.tz_convert(zone) if zone else pd.Series(values)
    if " since " not in units or values.dtype.kind not in "iuf":
        return pd.Series(values)
    known = np.flatnonzero(np.isfinite(values))
    attrs = {"units": zoned[1] if zoned else units, "calendar": variable.attrs.get("calendar", "standard")}
    try:
        with warnings.catch_warnings(action="ignore"):  # of dates that only cftime can hold
            dates = pd.Series(xr.decode_cf(xr.Dataset({"t": ("n", values[known], attrs)}))["t"].values, known)
    except (ValueError, OverflowError, TypeError):
        return pd.Series(values)
    dates = dates.reindex(range(len(values)))
    return dates.dt.round("us").dt.tz_localize(zone) if dates.dtype.kind == "M" else dates


def values_of(variable: xr.DataArray) -> Array:
    """Characters as text, and numbers with NaN where they are unwritten or outside their valid range."""
    values, attrs, encoding = variable.to_numpy(), variable.attrs, variable.encoding
    if values.dtype.kind == "S" or (values.dtype.kind == "O" and values.size and isinstance(values.flat[0], bytes)):
        return np.char.strip(np.char.decode(values.astype(bytes), "utf-8", "replace"))
    if values.dtype.kind not in "iuf":
        return values
    stored = np.dtype(encoding.get("dtype", values.dtype))
    scale, shift = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
    packed = (values.astype(float) - shift) / scale
    if stored.kind in "iu":
        packed = np.round(packed)
    invalid = np.zeros(values.shape, bool)
    if "dtype" in encoding and "_FillValue" not in encoding and stored.itemsize > 1:
        invalid |= np.isclose(packed, netCDF4.default_fillvals.get(stored.str[1:], np.nan), 1e-7, 0)
    ends = np.atleast_1d(attrs.get("valid_range", ()))
    low, high = ends if len(ends) == 2 else (attrs.get("valid_min"), attrs.get("valid_max"))
    for end, side in ((low, -1), (high, 1)):
        if isinstance(end, int | float | np.number):
            # The range is in the stored numbers' own type, though some writers give it unpacked.
            own = values if stored.kind in "iu" and isinstance(end, float | np.floating) else packed
            invalid |= side * own.astype(float) > side * float(end)
    return np.where(invalid, np.nan, values) if invalid.any() else values
