"""A table of sensors or of candidates: a name in each row, with a place or with the two ends of a beam."""

import re
import warnings
from collections.abc import Container, Iterator
from typing import Any

import numpy as np

from catpipe.errors import CatpipeError, CatpipeWarning, some
from catpipe.io.table_reader import names
from catpipe.io.table_reader.layout import Layout
from catpipe.io.table_reader.sheet import Sheet
from catpipe.io.table_reader.tables import read_sheet
from catpipe.io.table_reader.units import ANGLE, LENGTH, Unit, bare
from catpipe.schema.arrays import Array
from catpipe.schema.validation import Context, File, InvalidError, validate

_HEADINGS = {
    "x": "x|east(ing)?",
    "y": "y|north(ing)?",
    "z": "z|height",
    "lat": "lat(itude)?",
    "lon": "lon|lng|long(itude)?",
}
_STARTS, _ENDS = "1|start|from|begin", "2|end|to|stop"  # of a beam, before the axis or after it
_SUMMARIES = r"(?i)(grand )?(total|sum|mean|average)s?:?"
_ROUNDED = 0.05  # of a unit, and of a number: a sheet may show one decimal, or two digits
_NAMES = "name|id|label|sensor|candidate|source"


def read_places(file: Any, key: str, context: Context, outdoors: bool) -> tuple[dict[str, Any], str]:
    """As a model file would give them, and words on their columns. `key` is where the table is named."""
    path = validate(File, file, f"{key}.file", context).path
    try:
        sheet = read_sheet(path, Layout())
        starts, ends = _axes(sheet, f"{_STARTS}|"), _axes(sheet, _ENDS)
        units = _units(sheet, [*starts.items(), *ends.items()], outdoors)
        places = _places(sheet, starts, ends, units)
    except CatpipeError as error:
        raise InvalidError([f"{key}.file: {error}"]) from None
    for words in _passed_over(sheet, units):
        warnings.warn(f"{path}: {words}", CatpipeWarning, stacklevel=2)
    by_unit = {unit.name: [sheet.names[i] for i in units if units[i] == unit] for unit in units.values()}
    return places, ", and ".join(f"{some(columns)} in {unit}" for unit, columns in by_unit.items())


def _passed_over(sheet: Sheet, used: Container[int]) -> Iterator[str]:
    """What may have been meant as a place, or as a part of one."""
    for line, is_comment in sheet.other_lines.items():
        if not is_comment and line >= sheet.lines[0] - 1:
            yield f"line {line} was passed over; if it gives a place or units, write it like the others"
    for index, name in enumerate(sheet.names):
        has_an_axis = any(re.fullmatch(r"(x|y|lat|lon)\d*", word) for word in names.words(name).split())
        if has_an_axis and index not in used and sheet.is_numeric(index):
            yield f"the column '{name}' was passed over; if it is of a beam's far end, call it like x2 or x_end"


def _axes(sheet: Sheet, end: str) -> dict[str, int]:
    """The columns of one end. A unit may follow a name."""
    unit = "|".join(own.spellings for own in (*LENGTH.units, *ANGLE.units))
    spelled, found = [bare(names.words(name)) for name in sheet.names], {}
    for axis, words in _HEADINGS.items():
        pattern = f"(({end})({words})|({words})({end}))(agl|in)?({unit})?(agl)?|({words})({unit})({end})"
        for index in [index for index, name in enumerate(spelled) if re.fullmatch(pattern, name)][:1]:
            found[axis] = index
    return found


def _units(sheet: Sheet, columns: list[tuple[str, int]], outdoors: bool) -> dict[int, Unit]:
    """By column. Lengths that state none are in metres, unless others state another."""
    mend = "give heights above the ground, and degrees under lat and lon"
    units = {i: sheet.unit(i, ANGLE) or ANGLE.units[0] for axis, i in columns if axis not in "xyz"}
    lengths = {i: sheet.unit(i, LENGTH, mend) for axis, i in columns if axis in "xyz"}
    for index, unit in lengths.items():
        if unit and unit.factor != 1:
            problem = f"{sheet.source}: the column '{sheet.names[index]}' is in {unit.name}"
            if not outdoors:
                raise CatpipeError(f"{problem}, and the model states no unit; give both in one, and state none or m")
            if others := [sheet.names[i] for i, own in lengths.items() if not own]:
                raise CatpipeError(f"{problem}, and '{others[0]}' states no unit; give each its own")
    return units | {index: unit or LENGTH.units[0] for index, unit in lengths.items()}


def _places(sheet: Sheet, starts: dict[str, int], ends: dict[str, int], units: dict[int, Unit]) -> dict[str, Any]:
    index = next((i for i, name in enumerate(sheet.names) if re.fullmatch(_NAMES, bare(name))), 0)
    if not (len(sheet.lines) and ("x" in starts or {"lat", "lon"} <= starts.keys())) or index in starts.values():
        raise CatpipeError(
            f"{sheet.source}: needs a row for each place, under name, x, y, z or under name, lat, lon, z"
        )
    labels = sheet.columns[index].astype(str).str.strip().fillna("")
    sheet.refuse(index, (labels == "") | labels.duplicated(), "is empty or stands twice; give each row its own name")
    sheet.refuse(index, labels.str.fullmatch(_SUMMARIES) & _sums_up(sheet, starts), "is no place; remove that row")
    for axis, column in starts.items():
        other = {"x": "lat", "y": "lat", "lat": "x", "lon": "x"}.get(axis)
        spare = np.isfinite(sheet.numbers(starts[other])) if other in starts else False
        sheet.refuse(column, np.isnan(sheet.numbers(column)) & ~np.asarray(spare), "is no number; fill the cell in")
    places, numbers = {}, {i: unit.converted(sheet.numbers(i)) for i, unit in units.items()}
    for row, label in enumerate(labels):
        start, end = (
            {axis: value for axis, i in own.items() if np.isfinite(value := float(numbers[i][row]))}
            for own in (starts, ends)
        )
        height = {"z": start["z"]} if "z" in start else {}
        places[label] = {"from": _written(start), "to": _written(height | end)} if end else {"at": _written(start)}
    return places


def _sums_up(sheet: Sheet, columns: dict[str, int]) -> Array:
    """Which rows have the sums or the means of the others, as a spreadsheet rounds them."""
    values = np.nan_to_num([sheet.numbers(index) for index in columns.values()])
    rest = values.sum(axis=1, keepdims=True) - values
    alike = np.isclose(values, [rest, rest / max(values.shape[1] - 1, 1)], _ROUNDED, _ROUNDED)
    return np.asarray(alike.all(axis=1).any(axis=0))


def _written(place: dict[str, float]) -> Any:
    return place if "lat" in place or "lon" in place else [place[axis] for axis in "xyz" if axis in place]
