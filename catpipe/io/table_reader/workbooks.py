"""One sheet of a workbook as rows of text."""

import datetime
import warnings
from pathlib import Path

import pandas as pd

from catpipe.errors import CatpipeError, suggest
from catpipe.io.text import Rows


def read_workbook(path: Path, name: str | None) -> Rows:
    try:
        with warnings.catch_warnings(action="ignore"):
            frames = pd.read_excel(path, sheet_name=None, header=None, dtype=object, engine="openpyxl", na_filter=False)
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise CatpipeError(f"{path}: cannot be opened as a workbook ({error}); save it as xlsx or CSV") from None
    if name is None:
        filled = [k for k, frame in frames.items() if frame.map(lambda c: not isinstance(c, str)).any(axis=None)]
        if len(filled) > 1:
            raise CatpipeError(f"{path}: has numbers on the sheets {', '.join(filled)}; choose one with --sheet")
        name = filled[0] if filled else next(iter(frames))
    if name not in frames:
        raise CatpipeError(f"{path}: has no sheet '{name}'; {suggest(name, frames)}")

    def spelled(cell: object) -> str:
        if isinstance(cell, datetime.timedelta):
            seconds = cell.total_seconds()
            return f"{seconds // 3600:.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:09.6f}"
        return str(cell).replace("\0", "")

    rows = enumerate(frames[name].map(spelled).to_numpy().tolist(), start=1)
    return [(line, row) for line, row in rows if "".join(row).strip()]
