"""What became of all that a source holds.

The steps of reading only say what they used, and offer reasons for the rest. What is passed over is worked out here, as
all that was not used. So a step that drops something without a reason cannot hide it.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from catpipe.errors import counted, some
from catpipe.io.table_reader import names
from catpipe.io.table_reader.sheet import Sheet
from catpipe.schema.arrays import Array

_MOST_NAMED = 24  # for one reason; the rest are counted


@dataclass(frozen=True)
class Use:
    """Of a sheet: the indices of the `rows` and the `columns` that went into records."""

    rows: Array
    columns: list[int]
    row_reasons: Mapping[str, Array]
    """Each with the rows of which it is true. The first that is true of a row counts."""
    column_reasons: Mapping[int, str]
    lost_records: list[str]
    """The groups, or with `each` the columns of groups, that gave no record."""
    values: list[str]
    """Words on single cells that count as no readings."""


def passed_over(sheet: Sheet, use: Use) -> list[str]:
    """Phrases that name all the rest, each with its reason."""
    unused = sorted(set(range(len(sheet.names))) - set(use.columns))
    named = [(sheet.called(i), use.column_reasons.get(i) or _nature(sheet, i)) for i in unused]
    named += [*sheet.unread.items(), *((record, "no readings") for record in use.lost_records)]
    by_reason: dict[str, list[str]] = {}
    for name, reason in named:
        by_reason.setdefault(reason, []).append(name)
    phrases = [f"{some(those, _MOST_NAMED)} ({reason})" for reason, those in by_reason.items()]
    return [*_lines(sheet), *_rows(sheet, use), *use.values, *phrases]


def _lines(sheet: Sheet) -> list[str]:
    """Those of a file that are neither rows of its table nor its header."""
    lines = np.array(list(sheet.other_lines), int)
    above, below = lines < sheet.lines[0], lines > sheet.lines[-1]
    places = {"above the table": above, "below it" if above.any() else "below the table": below}
    phrases = [f"{counted(own.sum(), 'line')} {where}" for where, own in places.items() if own.any()]
    if within := lines[~above & ~below].tolist():
        kind = "comment" if all(map(sheet.other_lines.get, within)) else "other line"
        phrases.append(f"{counted(len(within), kind)} within the table, from line {within[0]} on")
    return phrases


def _rows(sheet: Sheet, use: Use) -> list[str]:
    rest, phrases = np.ones(len(sheet.lines), bool), []
    rest[use.rows] = False
    for reason, true in [*use.row_reasons.items(), ("without a reading", rest)]:
        if count := int((rest & true).sum()):
            phrases.append(f"{counted(count, 'row')} {reason}")
            rest = rest & ~true
    return phrases


def _nature(sheet: Sheet, index: int) -> str:
    """Why a column is not used, where no step has said so."""
    if index in sheet.auxiliary:
        return sheet.auxiliary[index]
    if not sheet.examples(index):
        return "empty"
    if sheet.is_dated(index):
        return "other times"
    if sheet.names[index].lower() in names.ROW_NAMES:
        return "the rows' names"
    return "not chosen" if sheet.is_numeric(index) else "text"
