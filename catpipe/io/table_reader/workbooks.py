"""One sheet of a workbook as rows of text."""

import contextlib
import datetime
import re
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from catpipe.errors import AmbiguousError, CatpipeError, suggest
from catpipe.io.table_reader.clock import SERIAL_DAYS, spell_elapsed
from catpipe.io.text import Rows

_Cells = list[list[Any]]


def read_workbook(path: Path, name: str | None) -> tuple[Rows, dict[str, str]]:
    """The rows, and the other sheets that hold anything, each with the reason why it is not read."""
    try:
        with warnings.catch_warnings(action="ignore"):
            sheets = _sheets(path)
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise CatpipeError(f"{path}: cannot be opened as a workbook ({error}); save it as xlsx or CSV") from None
    sizes = {key: sum(not isinstance(cell, str) for row in cells for cell in row) for key, cells in sheets.items()}
    filled = sorted(filter(sizes.get, sheets), key=lambda key: -sizes[key])
    if name is None and len(filled) > 1:
        problem = f"{path}: has numbers on the sheets {', '.join(filled)}; choose one with"
        raise AmbiguousError(problem, [["--sheet", key] for key in filled])
    name = name or next(iter([*filled, *sheets]), "")
    if name not in sheets:
        raise CatpipeError(f"{path}: has no sheet '{name}'; {suggest(name, sheets)}")
    width = max(map(len, sheets[name]), default=0)
    rows = [[str(cell).replace("\0", "") for cell in row] + [""] * (width - len(row)) for row in sheets[name]]
    others = [key for key, cells in sheets.items() if key != name and any(cells)]
    unread = {f"sheet {key}": "not chosen" if sizes[key] else "no numbers" for key in others}
    return [(line, row) for line, row in enumerate(rows, start=1) if "".join(row).strip()], unread


def _sheets(path: Path) -> dict[str, _Cells]:
    """Each row ends with its last cell that holds anything."""
    import openpyxl

    sheets: dict[str, _Cells] = {}
    with path.open("rb") as file, contextlib.closing(openpyxl.load_workbook(file, True, data_only=True)) as book:
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # those that a file states may be wrong
            sheets[sheet.title] = [[_value(cell, book.epoch) for cell in row] for row in sheet.rows]
            for row in sheets[sheet.title]:
                while row and row[-1] == "":
                    row.pop()
    return sheets


class _Elapsed(datetime.timedelta):
    def __str__(self) -> str:
        return spell_elapsed(pd.Timedelta(seconds=self.total_seconds()).round("us"), 6)


def _value(cell: Any, epoch: datetime.datetime) -> Any:
    """A workbook holds dates and lengths of time alike as days, and only the format tells them apart."""
    from openpyxl.utils.datetime import to_excel

    value = cell.value
    if isinstance(value, datetime.datetime) and (days := to_excel(value, epoch)) < SERIAL_DAYS[0]:
        shown = re.sub(r'"[^"]*"|\[[^]]*\]', "", cell.number_format).lower()
        if ":" in shown and "y" not in shown:
            value = datetime.timedelta(days=days)
    if isinstance(value, datetime.timedelta):
        return _Elapsed(seconds=value.total_seconds())
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return "" if value is None else value
