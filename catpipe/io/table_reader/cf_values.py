"""The values of one NetCDF variable, by the CF conventions: its dates, its text and its gaps."""

import re
import warnings

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from catpipe.io.table_reader.zones import fixed_zone
from catpipe.schema.arrays import Array

# CF 4.4: an offset after a time of day needs no sign.
_ZONED = re.compile(
    r"(.* since +\S+-\d+-\d+(?:[ T]+\d+:[\d:.]*\d|(?= *[-+A-Z])))"
    r"(?: *(?:UTC|GMT|Z)|(?: *(?:UTC|GMT)?(?=[-+])| +)([-+]?(?:\d\d?(?::\d\d?)?|\d{3,4})))"
)
# The months that have begun after a leap second. None is foreseen, and they are to end by 2035.
_LEAPS = pd.to_datetime(
    [f"{year}-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)]
    + [f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)]
)


def times_of(variable: xr.DataArray) -> tuple[pd.Series, str]:
    """Dates in the zone that their unit names, or in the file's calendar. Months and years stay numbers.

    The text is their unit. Dates of a model's calendar know no zones, so they are in UTC and that text names the zone.
    """
    units = str((variable.encoding | variable.attrs).get("units", "")).strip()
    zoned = _ZONED.fullmatch(units)
    zone = fixed_zone(zoned[2] or "+0") if zoned else None
    values, (low, high) = values_of(variable).ravel(), valid_range(variable)
    if values.dtype.kind in "iuf" and (invalid := (values < low) | (values > high)).any():
        values = np.where(invalid, np.nan, values)
    times, unit = pd.Series(values), units.partition(" since ")[0]
    calendar = str((variable.encoding | variable.attrs).get("calendar", "standard")).lower()
    if " since " in units and values.dtype.kind in "iuf":
        known = np.flatnonzero(np.isfinite(values))
        try:
            dates = _decoded(values[known], zoned[1] if zoned else units, calendar)
        except (ValueError, OverflowError, TypeError):
            return times, unit
        times = pd.Series(dates - zone.utcoffset(None) if zone and dates.dtype.kind == "O" else dates, known)
        times = times.reindex(range(len(values)))
        if times.dtype.kind == "M":
            return times.dt.round("us").dt.tz_localize(zone), unit
    elif times.dtype.kind == "M":
        if zoned and zone:  # xarray has decoded them, and may have misread the zone
            stated, wall = (_decoded(np.zeros(1), own, calendar)[0] for own in (units, zoned[1]))
            times = times + (wall - stated) - zone.utcoffset(None) if isinstance(stated, np.datetime64) else times
        return times.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else times, unit
    return times, str(zone or unit)


def _decoded(numbers: Array, units: str, calendar: str) -> Array:
    """The calendar `utc` counts the leap seconds up to the first reading, and `tai` has none."""
    attrs = {"units": units, "calendar": "proleptic_gregorian" if calendar in ("utc", "tai") else calendar}
    with warnings.catch_warnings(action="ignore"):  # of dates that only cftime can hold
        dates = xr.decode_cf(xr.Dataset({"t": ("n", numbers, attrs)}))["t"].values
    if calendar == "utc" and len(dates):
        leaps = (dates.min() >= _LEAPS).sum() - (_decoded(np.zeros(1), units, "tai")[0] >= _LEAPS).sum()
        return dates - np.timedelta64(int(leaps), "s")
    return dates


def values_of(variable: xr.DataArray) -> Array:
    """Characters as text, and numbers with NaN where they were never written."""
    values, encoding = variable.to_numpy(), variable.encoding
    if values.dtype.kind == "S" or (values.dtype.kind == "O" and values.size and isinstance(values.flat[0], bytes)):
        return np.char.strip(np.char.decode(values.astype(bytes), "utf-8", "replace"))
    stored = np.dtype(encoding.get("dtype", "S1"))
    if values.dtype.kind not in "iuf" or stored.itemsize == 1 or "_FillValue" in encoding:
        return values
    packed = (values.astype(float) - encoding.get("add_offset", 0)) / encoding.get("scale_factor", 1)
    packed = np.round(packed) if stored.kind in "iu" else packed
    unwritten = np.isclose(packed, netCDF4.default_fillvals.get(stored.str[1:], np.nan), 1e-7, 0)
    return np.where(unwritten, np.nan, values) if unwritten.any() else values


def valid_range(variable: xr.DataArray) -> tuple[float, float]:
    """The least and the greatest valid value, unpacked.

    Arithmetic keeps a variable's attributes and drops its encoding, so a range holds only beside an encoding.
    """
    attrs, encoding = variable.attrs, variable.encoding
    if "dtype" not in encoding or variable.dtype.kind not in "iuf":
        return -np.inf, np.inf
    stored, stated = np.dtype(encoding["dtype"]), np.atleast_1d(attrs.get("valid_range", ()))
    scale, shift = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
    sign = {"true": "u", "false": "i"}.get(str(encoding.get("_Unsigned")).lower())
    ends = [-np.inf, np.inf]
    for side, end in enumerate(stated if len(stated) == 2 else (attrs.get("valid_min"), attrs.get("valid_max"))):
        if not isinstance(end, int | float | np.number):
            continue
        # The range is in the stored numbers' own type, though some writers give it unpacked.
        if stored.kind in "iu" and isinstance(end, float | np.floating):
            ends[side] = float(end)
            continue
        if sign and stored.kind in "iu":
            end = np.array(end).astype(stored).view(f"{sign}{stored.itemsize}")
        limit = np.array([end], float if variable.dtype.kind in "iu" else variable.dtype)
        limit *= scale  # in the same type and order as the values were, so that one at the limit stays valid
        limit += shift
        ends[side if scale > 0 else 1 - side] = limit.item()
    return ends[0], ends[1]
