"""A DataFrame, a Series or an array as a sheet."""

from typing import Any

import numpy as np
import pandas as pd

from catpipe.errors import CatpipeError
from catpipe.io.table_reader.layout import Layout
from catpipe.io.table_reader.sheet import Sheet, places_in
from catpipe.schema.arrays import Array

_WIDE, _MANY_COLUMNS = 10, 100  # columns for each row, and in all; an array with more lies on its side


def from_frame(frame: pd.DataFrame, source: str, layout: Layout) -> Sheet:
    """The index becomes a column if it has a name, or holds times. Whole numbers that ascend show lost rows."""
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    places = places_in(frame.index.to_numpy()) if frame.index.dtype.kind in "iu" else None
    if any(frame.index.names) or frame.index.dtype.kind in "fmM":
        frame = frame.reset_index(names=[name or "time" for name in frame.index.names], allow_duplicates=True)
    columns = [frame.iloc[:, i].reset_index(drop=True) for i in range(frame.shape[1])]
    names = [str(name) for name in frame.columns]
    if complexes := [name for name, column in zip(names, columns, strict=True) if column.dtype.kind == "c"]:
        raise CatpipeError(f"{source}: '{complexes[0]}' holds complex numbers; give their real part or their size")
    lines, units = np.arange(len(frame)) + 1, [""] * len(names)
    return Sheet(source, names, columns, lines, units, layout.decimal, layout.missing, places)


def from_series(series: pd.Series, layout: Layout) -> Sheet:
    """Its index is the time, unless that only counts the rows or a step is given in its place."""
    frame = series.to_frame("value" if series.name is None else series.name)
    counts = series.index.equals(pd.RangeIndex(len(series))) and not series.index.name
    if counts and not layout.step:
        raise CatpipeError("the Series: its index only counts the rows; index it by time, or give step")
    if not layout.step and series.index.nlevels == 1:
        frame = frame.rename_axis(series.index.name or "time")
    return from_frame(frame, "the Series", layout)


def from_array(data: Any, layout: Layout) -> Sheet:
    """Time runs down the rows. The columns are named by their numbers, from 1."""
    try:
        values: Array = np.ma.asarray(data)
        if values.dtype.kind != "c":
            values = np.ma.filled(values.astype(float), np.nan)
    except (TypeError, ValueError):
        values = np.zeros(())
    if values.ndim not in (1, 2):
        raise CatpipeError(
            f"cannot take this {type(data).__name__} as readings; give a file's name, a DataFrame, a Series, "
            "a Dataset, a DataArray, or an array of numbers by time and sensor"
        )
    if not (layout.step or layout.time):
        raise CatpipeError("the array: has no times; give step, or the number of their column as time")
    frame = pd.DataFrame(np.asarray(values))
    if frame.shape[1] > max(_WIDE * len(frame), _MANY_COLUMNS):
        raise CatpipeError(f"the array: has the shape {values.shape}, and time must run down its rows; transpose it")
    return from_frame(frame.rename(columns=lambda i: str(i + 1)), "the array", layout)
