"""Named columns from any source, and their cells as numbers."""

import functools
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from catpipe.errors import AmbiguousError, CatpipeError, LineError, suggest, typed
from catpipe.io.table_reader.cells import (
    BLANKS,
    EMPTY,
    NUMBER,
    WORD,
    is_number,
    is_out_of_range,
    is_stamp,
    kind,
    outline,
)
from catpipe.io.table_reader.units import Quantity, Unit, stated
from catpipe.schema.arrays import Array

_MOST_COMMAS = 8  # within one name
_MARK = r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?"


def parted(text: str, known: Callable[[str], bool]) -> list[str]:
    """The names in a list with commas. A comma belongs to a name where that makes it a `known` one."""
    pieces, names = text.split(","), []
    while pieces:
        most = min(len(pieces), _MOST_COMMAS + 1)
        count = next((n for n in range(most, 1, -1) if known(",".join(pieces[:n]).strip())), 1)
        names.append(",".join(pieces[:count]).strip())
        pieces = pieces[count:]
    return names


def places_in(numbers: Array) -> Array | None:
    """Each row's number of steps from the first, if rows have whole `numbers` that ascend, perhaps in strides."""
    strides = np.diff(numbers.astype(float))
    if not len(strides) or not ((strides > 0) & (strides % 1 == 0)).all():
        return None
    return np.cumsum(np.append(0, strides)) / np.gcd.reduce(strides.astype(int))


def _may_be_thousands(values: Array) -> bool:
    """Whether they run on as 998, 999, 1.001 do: whole numbers of three digits, and the others under ten."""
    small = values[(values >= 1) & (values < 10)]
    hundreds = values[(values >= 100) & (values < 1000) & (values % 1 == 0)]
    if len(small) + len(hundreds) < np.isfinite(values).sum():
        return False
    return bool((small % 1).any()) and len(np.unique(hundreds)) > 1


@dataclass(frozen=True)
class Sheet:
    """Columns hold text, or the types that their source gave them. `lines` numbers the rows for messages."""

    source: str
    names: list[str]
    columns: list[pd.Series]
    lines: Array
    units: list[str]
    decimal: str | None = None
    missing: tuple[str, ...] = ()
    """The user's own marks for no value."""
    places: Array | None = None
    """Each row's number of steps from the first, where that is not its index."""
    other_lines: Mapping[int, bool] = field(default_factory=dict)
    """The lines that are neither rows nor the header, each with whether it is a comment."""
    unread: Mapping[str, str] = field(default_factory=dict)
    """The source's sheets and variables that gave no column, each with the reason."""
    barred: Mapping[str, Array] = field(default_factory=dict)
    """For each reason, the rows that are not to be read."""
    groups: tuple[int, ...] = ()
    """The columns that the source itself says tell its records apart."""
    valid: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    """The least and the greatest valid number of each column for which the source states them."""
    auxiliary: Mapping[int, str] = field(default_factory=dict)
    """The columns that the source itself says are no readings, each with what it is."""
    clock: str = ""
    """The column that the source itself says is the time."""
    stamp_above: str = ""
    """A timestamp that stands alone above the table."""
    row_noun: str = "row"
    """What `lines` counts."""
    separator: str = ""
    """Between the cells of a text file."""
    growing: bool = False
    """Whether more rows will come, so that a sensor may yet give its first value."""
    in_figures: Callable[[str], str] | None = None
    """It writes words that stand for numbers, such as the points of the compass, as these."""
    centred: bool = False
    """Whether the times are the middles of the stretches that the readings are means of."""

    def with_column(self, index: int, column: pd.Series) -> "Sheet":
        return replace(self, columns=[*self.columns[:index], column, *self.columns[index + 1 :]])

    def find(self, column: str) -> int:
        """A column's index, from its name or else its number from 1."""
        for spelled in (str, str.lower):
            matches = [i for i, name in enumerate(self.names) if spelled(name) == spelled(column.strip())]
            if len(matches) > 1:
                raise CatpipeError(f"{self.source}: {len(matches)} columns are named '{column}'; give a number")
            if matches:
                return matches[0]
        if column.isdecimal() and 1 <= int(column) <= len(self.names):
            return int(column) - 1
        raise CatpipeError(f"{self.source}: has no column '{column}'; {suggest(column, filter(None, self.names))}")

    def find_all(self, *lists: str) -> list[int]:
        """The indices of the columns in these lists with commas."""
        return [self.find(name) for text in lists for name in parted(text, self.has)]

    def key(self, index: int) -> str:
        """What `find` takes to a column: its name or, if that will not do, its number."""
        name = self.names[index]
        return name if name and self.names.count(name) == 1 else str(index + 1)

    def called(self, index: int) -> str:
        """A column, for a sentence."""
        return f"column {key}" if (key := self.key(index)).isdecimal() else key

    def has(self, column: str) -> bool:
        return column.isdecimal() or column.strip().lower() in map(str.lower, self.names)

    def unit(self, index: int, quantity: Quantity, mend: str = "correct the heading") -> Unit | None:
        """The one that is stated for a column. In a column of units, those of other quantities are of other rows."""
        listed = [self.columns[i] for i, name in enumerate(self.names) if name.lower() in ("unit", "units")]
        cells = [str(cell) for column in listed for cell in column.unique() if quantity.unit(str(cell))]
        try:
            return stated(quantity, self.names[index], [self.units[index], *cells])
        except CatpipeError as error:
            raise CatpipeError(f"{self.source}, column '{self.names[index]}': {error}; {mend}") from None

    def text(self, index: int) -> pd.Series:
        """A column as trimmed text, with NaN where a value is missing or out of range."""
        if index not in self._texts:
            column = self.columns[index]
            cells = column.astype(str).str.strip().astype(object)
            if self.in_figures:
                cells = cells.map(self.in_figures, na_action="ignore")
            gaps = [cell for cell in cells.dropna().unique() if self._is_gap(cell)]
            self._texts[index] = cells.mask(cells.isin(gaps) | column.isna())
        return self._texts[index]

    @functools.cached_property
    def _texts(self) -> dict[int, pd.Series]:
        return {}

    def _is_gap(self, cell: str) -> bool:
        return kind(outline(cell)) == EMPTY or cell.strip().lower() in map(str.lower, self.missing)

    def can_read(self, cell: str) -> bool:
        """Whether it is a number, or a mark for none. A reading that is out of range is neither."""
        return is_number(cell, self.decimal or "") or (self._is_gap(cell) and not is_out_of_range(cell))

    def out_of_range(self, index: int) -> Array:
        """Which cells say that the reading was too low or too high for the instrument."""
        column = self.columns[index]
        if column.dtype.kind != "O":
            return np.zeros(len(column), bool)
        gaps = column[np.isnan(self.numbers(index))].dropna().unique()
        return column.isin([cell for cell in gaps if is_out_of_range(str(cell))]).to_numpy()

    def examples(self, index: int) -> list[str]:
        """Up to 200 cells that hold something, from all over a column."""
        column = self.columns[index]
        cells = [str(cell) for cell in column.iloc[:: len(column) // 200 + 1].dropna()]
        return [cell for cell in cells if not self._is_gap(cell)] or list(self.text(index).dropna()[:200])

    def is_numeric(self, index: int) -> bool:
        cells = self.examples(index)
        return 2 * sum(map(is_number, cells)) > len(cells)

    def is_dated(self, index: int) -> bool:
        cells = self.examples(index)
        return self.columns[index].dtype.kind in "mM" or 2 * sum(map(is_stamp, cells)) > len(cells)

    def refuse(self, index: int, wrong: Array | pd.Series, mend: str, choices: list[list[str]] | None = None) -> None:
        """Raise an error about the first cell that is `wrong`, if there is one. The flags in `choices` end it."""
        if wrong.any():
            row = int(np.argmax(wrong))
            place = f"{self.source}, {self.row_noun} {self.lines[row]}, column '{self.names[index]}'"
            problem = f"{str(self.columns[index].iloc[row]).strip()[:60]!r} {mend}"
            error = LineError(f"{place}: {problem}", self.lines[row], problem)
            raise AmbiguousError(str(error), choices) if choices else error

    def numbers(self, index: int) -> Array:
        """A column as floats, with NaN where a value is missing."""
        if index not in self._numbers:
            self._numbers[index] = self._parsed(index)
        return self._numbers[index]

    @functools.cached_property
    def _numbers(self) -> dict[int, Array]:
        return {}

    def _parsed(self, index: int) -> Array:
        if self.columns[index].dtype.kind in "biuf":
            values = self.columns[index].to_numpy(float, na_value=np.nan)
        elif (plain_values := self._plain_numbers(index)) is not None:
            values = plain_values
        else:
            cells = self.text(index).str.replace("−", "-")
            fits = {mark: cells.str.fullmatch(NUMBER[mark], na=True) for mark in self.decimal or ".,"}
            mark = max(fits, key=lambda mark: (fits[mark].sum(), mark == (self.mark or ".")))
            if len(fits) == 2 and not self.mark and fits["."].all() and fits[","].all():
                doubtful = cells.str.contains(",", regex=False, na=False)
                self._refuse_the_mark(index, doubtful, "comma")
            for cell in cells[~fits[mark]][:1]:
                mend = f"give {typed(['--missing', cell])}" if kind(cell) == WORD else "leave the cell empty"
                self.refuse(index, ~fits[mark], f"is not a number like the others; correct it or {mend}")
            plain = cells.str.replace(f"{BLANKS}|[{'.,'.replace(mark, '')}]", "", regex=True).str.replace(",", ".")
            values = plain.to_numpy(object, na_value=np.nan).astype(float)
        if not self.decimal and self.columns[index].dtype.kind == "O" and _may_be_thousands(values):
            doubtful = self.text(index).str.contains(".", regex=False, na=False)
            if self.text(index)[doubtful].str.fullmatch(r"[1-9]\.\d{3}").all():
                self._refuse_the_mark(index, doubtful, "point")
        marks = [float(mark.replace(",", ".")) for mark in self.missing if re.fullmatch(_MARK, mark)]
        low, high = self.valid.get(index, (-np.inf, np.inf))
        marked = np.isclose(values[:, None], marks, 1e-7, 0).any(axis=1)
        gaps = marked | np.isinf(values) | (values < low) | (values > high)
        values = np.where(gaps, np.nan, values)
        self.refuse(index, np.abs(values) > 1e100, "is too large; correct it, or name it with --missing")
        return values

    def _refuse_the_mark(self, index: int, doubtful: pd.Series, name: str) -> None:
        words = f"may have a decimal or a thousands {name}; name the decimal mark with"
        self.refuse(index, doubtful, words, [["--decimal", mark] for mark in ",."])

    def _plain_numbers(self, index: int) -> Array | None:
        """A column that is written as programs write numbers. It needs none of the patterns, which are slow."""
        cells = self.columns[index].to_numpy(object).tolist()
        try:
            if (self.decimal or self.mark) != "," and re.fullmatch(r"[-+.0-9eE]*", "".join(cells)):
                return np.fromiter(map(float, [cell or "nan" for cell in cells]), float, len(cells))
        except (TypeError, ValueError):
            pass
        return None

    @functools.cached_property
    def mark(self) -> str | None:
        """The decimal mark that the sheet's unambiguous numbers show, if they agree."""
        cells = [cell.strip() for i, c in enumerate(self.columns) if c.dtype.kind == "O" for cell in self.examples(i)]
        fits = {"".join(mark for mark in ".," if is_number(cell, mark)) for cell in cells}
        shown = fits & {".", ","}
        return shown.pop() if len(shown) == 1 else None
