"""The log of a record: columns that say what was done to the system, and when. Their rows need no reading."""

import warnings
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from catpipe.errors import CatpipeError, CatpipeWarning
from catpipe.io.table_reader.layout import Layout
from catpipe.io.table_reader.marks import plain_marks
from catpipe.io.table_reader.sheet import Sheet
from catpipe.schema.arrays import Array, Packed

Kind = Literal["input", "doses", "decay_by"]
KINDS: tuple[Kind, ...] = ("input", "doses", "decay_by")
_MOST_DECAYS = 50  # a column with more values measures something, and names no states


class Logged(NamedTuple):
    """A column's doses, or the `values` that it takes from each of the `times` on. Those of `decay_by` are text."""

    name: str
    kind: Kind
    shape: str  # the source of a model file that it drives, if the user has named one
    times: Packed
    values: Packed

    def having(self, times: Array, values: Array) -> "Logged":
        """With those of these rows that say something new. The times ascend."""
        known = pd.notna(values)
        times, values = times[known], values[known]
        if self.kind == "doses":
            return self._replace(times=times[values != 0], values=values[values != 0])
        changes = np.append(True, values[1:] != values[:-1])[: len(values)]
        values = values.astype(str) if self.kind == "decay_by" else values
        return self._replace(times=times[changes], values=values[changes])


Log = tuple[Logged, ...]


def logged_columns(sheet: Sheet, layout: Layout) -> dict[tuple[int, Kind, str], Array]:
    """The cells of each, by its index, its kind and its shape."""
    columns: dict[tuple[int, Kind, str], Array] = {}
    for kind, texts in layout.logged.items():
        for text in texts:
            name, shape = (text, "") if sheet.has(text) or "=" not in text else text.rsplit("=", 1)
            index = sheet.find(name)
            if kind != "decay_by" and any(index == other for other, _, _ in columns):
                raise CatpipeError(f"{kind}: the column '{name}' is a source twice; name it once")
            columns[index, kind, shape.strip()] = _cells(sheet, index, kind)  # type: ignore[index]
    return columns


def states_of(values: Array) -> Array:
    """The values of `decay_by` as text, in which 1 and 1.0 are the same."""
    cells = pd.Series(values)
    if cells.dtype.kind in "biuf":
        cells = cells.astype(float).map("{:.12g}".format, na_action="ignore")
    return cells.to_numpy(object)


def _cells(sheet: Sheet, index: int, kind: str) -> Array:
    name = sheet.key(index)
    if not sheet.examples(index):
        raise CatpipeError(f"{sheet.source}: the logged column '{name}' is empty; fill it in, or leave it out")
    numeric = sheet.is_numeric(index) or sheet.columns[index].dtype.kind == "b"
    if kind == "decay_by":
        words = sheet.text(index)  # those that differ only in case are one state, as it is first spelled
        words = words.groupby(words.str.normalize("NFKC").str.casefold()).transform("first")
        states = states_of(sheet.numbers(index) if numeric else words.to_numpy())
        if (count := pd.Series(states).nunique()) > _MOST_DECAYS:
            raise CatpipeError(
                f"decay_by: the column '{name}' has {count:,} different values, and each would get a decay; "
                f"give one with at most {_MOST_DECAYS}, such as open and shut"
            )
        return states
    if not numeric:
        words = sheet.text(index).notna() & pd.to_numeric(sheet.text(index), errors="coerce").isna()
        sheet.refuse(index, words, "is not a number; a logged source needs numbers, such as 0 for off and 1 for on")
    values = sheet.numbers(index)
    for mark in plain_marks(values):
        message = f"{sheet.source}: {mark:g} in '{name}' counts as logged; if it stands for no value, give --missing"
        warnings.warn(message, CatpipeWarning, stacklevel=2)
    return values


def log_of(sheet: Sheet, columns: dict[tuple[int, Kind, str], Array], times: Array, rows: Array) -> Log:
    """From these rows. One that is given twice counts once."""
    log = []
    for (index, kind, shape), cells in columns.items():
        entries = pd.DataFrame({"time": times[rows], "value": cells[rows]}).drop_duplicates()
        entries = entries.sort_values("time", kind="stable")
        empty = Logged(sheet.key(index), kind, shape, times[:0], cells[:0])
        log.append(empty.having(entries["time"].to_numpy(), entries["value"].to_numpy()))
    return tuple(log)
