"""The readings of a sheet's sensors, less those that are marks or lie beyond an instrument's range."""

import warnings
from collections import Counter

import numpy as np
import pandas as pd

from catpipe.errors import CatpipeError, CatpipeWarning, counted
from catpipe.io.table_reader.marks import marks_in
from catpipe.io.table_reader.sheet import Sheet
from catpipe.schema.arrays import Array, true_runs

_NEAR = 0.25  # of the way from the usual reading to a limit: readings that come so far beside invalid ones are a peak
_HELD = 3  # readings in a row at the highest value, by which a fit knows a ceiling


def readings_of(
    sheet: Sheet, sensors: list[int], times: Array, labels: pd.Series, allowed: Array
) -> tuple[Array, list[str]]:
    """By row and sensor in the `allowed` rows, with words on the cells that count as no readings."""
    values = np.stack([sheet.numbers(index) for index in sensors], axis=1)
    values[~allowed] = np.nan
    marks: Counter[float] = Counter()
    invalid: Counter[str] = Counter()
    for index, column in zip(sensors, values.T, strict=True):
        for mark in marks_in(column):
            marks[mark] += int((column == mark).sum())
            column[column == mark] = np.nan
        if np.isnan(column).all() and (not sheet.growing or np.isnan(values).all()):
            raise CatpipeError(f"{sheet.source}: all of column '{sheet.key(index)}' is missing; choose other --sensors")
        if index in sheet.valid:
            invalid += _fill_peaks(sheet, index, column, times, labels)
    words = [f"{counted(count, 'value')} of {mark:g} (a mark for none)" for mark, count in marks.items()]
    words += [f"{counted(count, 'reading')} {where}" for where, count in invalid.items()]
    beyond = np.stack([sheet.out_of_range(index) & allowed for index in sensors], axis=1)
    if beyond.any():
        row, place = np.argwhere(beyond)[0]
        words.append(f"{counted(beyond.sum(), 'reading')} out of range")
        cell = sheet.columns[sensors[place]].iloc[row].strip()
        _warn(sheet, f"{words[-1]}, such as {cell!r} in line {sheet.lines[row]},")
    return values, words


def _warn(sheet: Sheet, readings: str) -> None:
    message = f"{sheet.source}: {readings} count as gaps; an event within such a stretch may be missed or misjudged"
    warnings.warn(message, CatpipeWarning, stacklevel=3)


def _fill_peaks(sheet: Sheet, index: int, column: Array, times: Array, labels: pd.Series) -> Counter[str]:
    """Where a peak leaves the valid range, put the limit into `column`, so that a fit takes it as a ceiling.

    Returns the number of invalid readings, by what became of them.
    """
    given, usual = sheet.columns[index].to_numpy(float, na_value=np.nan), np.nanmedian(column)
    order, codes = np.argsort(times, kind="stable"), labels.factorize()[0]
    order = order[np.isfinite(given + times)[order]]
    fates: Counter[str] = Counter()
    for side, limit, where in zip((-1, 1), sheet.valid[index], ("below", "above"), strict=True):
        outside = side * given > side * limit
        name = f"of {sheet.called(index)} {where} its valid range"
        capped = lost = 0
        for code in np.unique(codes[outside]):
            rows = order[codes[order] == code]
            near = np.pad(side * (column[rows] - usual) > _NEAR * side * (limit - usual), 1)
            runs = true_runs(outside[rows])
            peaks = [rows[start:stop] for start, stop in runs if near[start] or near[stop + 1]]
            if side > 0 and max(map(len, peaks), default=0) >= _HELD:
                column[np.concatenate(peaks)] = limit
                capped += sum(map(len, peaks))
            else:
                lost += sum(map(len, peaks))
        if lost:
            _warn(sheet, f"{counted(lost, 'reading')} {name}")
        fates += Counter({f"{name} (a ceiling at {limit:g})": capped, name: int(outside.sum()) - capped})
    return fates
