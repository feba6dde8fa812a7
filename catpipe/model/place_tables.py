"""A table of sensors or of candidates: a name in each row, with a place or with the two ends of a beam."""

import re
from typing import Any

import numpy as np

from catpipe.errors import CatpipeError
from catpipe.io.table_reader.layout import Layout
from catpipe.io.table_reader.sheet import Sheet
from catpipe.io.table_reader.tables import read_sheet
from catpipe.schema.validation import Context, File, InvalidError, validate

_HEADINGS = {
    "x": "x|east(ing)?",
    "y": "y|north(ing)?",
    "z": "z|height",
    "lat": "lat(itude)?",
    "lon": "lon|lng|long(itude)?",
}
_NAMES = "name|id|label|sensor|candidate|source"


def read_places(file: Any, key: str, context: Context) -> dict[str, Any]:
    """As a model file would give them. `key` is where the table is named."""
    path = validate(File, file, f"{key}.file", context).path
    try:
        return _places(read_sheet(path, Layout()))
    except CatpipeError as error:
        raise InvalidError([f"{key}.file: {error}"]) from None


def _column(sheet: Sheet, pattern: str) -> int | None:
    """A unit may follow the name, if it is metres or degrees."""
    bare = (re.sub(r"[^a-z0-9]", "", name.lower()) for name in sheet.names)
    return next((i for i, name in enumerate(bare) if re.fullmatch(f"(?:{pattern})(m|deg|degrees)?", name)), None)


def _places(sheet: Sheet) -> dict[str, Any]:
    starts, ends = (
        {axis: i for axis, words in _HEADINGS.items() if (i := _column(sheet, f"(?:{words}){number}")) is not None}
        for number in ("1?", "2")
    )
    index = _column(sheet, _NAMES) or 0
    if not (len(sheet.lines) and ("x" in starts or {"lat", "lon"} <= starts.keys())) or index in starts.values():
        raise CatpipeError(
            f"{sheet.source}: needs a row for each place, under name, x, y, z or under name, lat, lon, z"
        )
    labels = sheet.columns[index].astype(str).str.strip().fillna("")
    sheet.refuse(index, (labels == "") | labels.duplicated(), "is empty or stands twice; give each row its own name")
    for axis, column in starts.items():
        other = {"x": "lat", "y": "lat", "lat": "x", "lon": "x"}.get(axis)
        spare = np.isfinite(sheet.numbers(starts[other])) if other in starts else False
        sheet.refuse(column, np.isnan(sheet.numbers(column)) & ~np.asarray(spare), "is no number; fill the cell in")
    places = {}
    for row, label in enumerate(labels):
        start, end = (
            {axis: value for axis, i in own.items() if np.isfinite(value := float(sheet.numbers(i)[row]))}
            for own in (starts, ends)
        )
        height = {"z": start["z"]} if "z" in start else {}
        places[label] = {"from": _written(start), "to": _written(height | end)} if end else {"at": _written(start)}
    return places


def _written(place: dict[str, float]) -> Any:
    return place if "lat" in place or "lon" in place else [place[axis] for axis in "xyz" if axis in place]
