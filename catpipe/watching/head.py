"""The first lines of a watched table. They are read as a whole file would be, and fix what its columns are."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from catpipe.errors import CatpipeError, LineError
from catpipe.io.table_reader.layout import Layout
from catpipe.io.table_reader.records import Readings
from catpipe.io.table_reader.sheet import Sheet
from catpipe.io.table_reader.tables import sheet_of_text
from catpipe.recovery.preparation.settings import Settings
from catpipe.recovery.preparation.setup import Setup, set_up
from catpipe.recovery.preparation.time_unit import assumed_unit

SIZES = (64, 256, 1024, 4096)  # lines; the first of these that is enough is taken, however many have come
_FEWEST_TIMES = 16
_BAD_LINES = 5  # more are no slips of a logger, but a layout that needs an option


class Head(NamedTuple):
    lines: list[str]
    sheet: Sheet
    setup: Setup
    understood: str
    warnings: list[str]


def head_of(lines: list[str], name: str, settings: Settings, whole: bool, growing: bool = True) -> Head | None:
    """None, if more lines must come first. These lines may be the `whole` table."""
    settings = settings.model_copy(update={"start": None, "stop": None})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        last = whole or len(lines) >= SIZES[-1]
        if not (sheet := sheet_of(lines, name, settings, last, lambda own: set_up(own, settings).columns)):
            return None
        setup = set_up(replace(sheet, growing=growing), settings)
        setup.check_size()
        assumed = assumed_unit(setup.apparatus, setup.readings, None) if setup.apparatus else ""
    understood = " ".join([*setup.columns.understood.splitlines(), assumed]).strip()
    return Head(lines, sheet, setup, understood, list(dict.fromkeys(str(own.message) for own in caught)))


def sheet_of(
    lines: list[str], name: str, layout: Layout, last: bool, read: Callable[[Sheet], Readings]
) -> Sheet | None:
    """One that can be `read`, or None if it takes more lines and these are not the `last`.

    A few lines that the reader refuses are left out here. They are named when their turn comes.
    """
    lines, errors = list(lines), []
    while True:
        sheet = None
        try:
            sheet = replace(sheet_of_text("\n".join(lines), Path(name), layout), growing=True)
            if 2 * len(sheet.lines) < sum(map(bool, lines)) and not last:  # these may be numbers in a long title
                return None
            enough = max(len(np.unique(record.times)) for record in read(sheet).records) >= _FEWEST_TIMES
            return sheet if enough or last else None
        except CatpipeError as error:
            errors.append(error)
            if isinstance(error, LineError) and len(errors) <= _BAD_LINES:
                lines[error.line - 1] = ""
            elif sheet or last or isinstance(error, LineError):
                raise errors[0] from None
            else:
                return None
