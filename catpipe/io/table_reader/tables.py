"""A CSV file or a workbook as a sheet: its table, without the title, the header and the footer."""

import contextlib
import gc
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from catpipe.errors import AmbiguousError, CatpipeError, CatpipeWarning, LineError
from catpipe.io import text
from catpipe.io.table_reader.blocks import Block, find_blocks, is_comment, shape_of, weight
from catpipe.io.table_reader.cells import is_missing, is_number, is_stamp
from catpipe.io.table_reader.heading import find_heading, width_of
from catpipe.io.table_reader.layout import Layout
from catpipe.io.table_reader.margins import without_settings
from catpipe.io.table_reader.sheet import Sheet
from catpipe.io.table_reader.workbooks import read_workbook
from catpipe.io.text import Rows
from catpipe.schema.arrays import Array

_SAMPLE = 400  # rows, spread over the file, from which its layout is judged
_BLANKS_DISCOUNT = 0.4  # blanks also part a date from its time, and the words of a title
_RIVAL_ROWS, _RIVAL_SHARE = 5, 0.1  # another block with so many rows, and such a share of the longest, is a table too
_NEARLY_AS_GOOD = 0.6  # of the best separator's score; an earlier one in the order then wins


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """The garbage collector would walk a million rows again and again while they are read."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


@_without_collection()
def read_sheet(path: Path, layout: Layout) -> Sheet:
    data, skip = text.read_bytes(path), layout.skip or 0
    if data.startswith(text.OLD_WORKBOOK):
        raise CatpipeError(f"{path}: is in Excel's old format; save it as xlsx or CSV")
    if data.startswith(text.WORKBOOK):
        rows, unread = read_workbook(path, layout.sheet)
        kept = [(line, row) for line, row in rows if line > skip]
        return replace(_sheet(path, kept, layout, "", [line for line, _ in rows if line <= skip]), unread=unread)
    return sheet_of_text(text.decode(data, path, layout.encoding), path, layout)


def sheet_of_text(content: str, path: Path, layout: Layout) -> Sheet:
    (content, declared), skip = text.without_declaration(content), layout.skip or 0
    parts = content.split("\n", skip)
    skipped = [line for line, own in enumerate(parts[:skip], start=1) if own.strip()]
    content = "\n" * min(skip, len(content)) + "".join(parts[skip:])
    separator = text.SEPARATORS.get(layout.separator or "", layout.separator) or declared or _separator(content, path)
    rows = text.split(content, path, separator)
    if separator == "," and not layout.separator and _one_column(rows, layout, path):
        rows, separator = text.split(content, path, ";"), ";"
    return _sheet(path, rows, layout, separator, skipped)


def _separator(content: str, path: Path) -> str:
    """The first that parts most lines into values. Commas come late, as they may be decimal, and blanks last."""
    lines = content.split("\n")
    lines = lines[:: len(lines) // (5 * _SAMPLE) * 2 + 1]  # an odd stride, as every other line may be empty
    lines = [line for line in lines if line.strip() and line[0] != "#" and line.count('"') % 2 == 0]
    lines = lines[:: len(lines) // _SAMPLE + 1]
    spaced = [re.fullmatch(r"\s*([-+]?\d+(,\d+)?([eE][-+]?\d+)?(\s+|$)){2,}", line) for line in lines]
    scores: dict[str, float] = {}
    order = "\t;| ," if 2 * sum(map(bool, spaced)) > len(lines) else "\t;|, "
    for separator in order:
        rows = [row for _, row in text.split("\n".join(lines), path, separator) if len(row) > 1]
        padded = separator == "\t" and 2 * sum(row[0].rstrip().endswith((",", ";")) for row in rows) > len(rows)
        scores[separator] = 0 if padded else sum(weight(shape_of(row)) for row in rows)
    scores[" "] *= _BLANKS_DISCOUNT if order.endswith(" ") else 1
    enough = _NEARLY_AS_GOOD * max(*scores.values(), sum(map(is_number, lines)), 0.1)
    return next((separator for separator, score in scores.items() if score >= enough), ";")


def _one_column(rows: Rows, layout: Layout, path: Path) -> bool:
    """Whether lines such as 12,5 are single numbers."""
    start = next((i for i, (_, row) in enumerate(rows) if is_number(row[0])), 0)
    if 2 * start > len(rows):
        return False
    body = [",".join(row) for _, row in rows[max(start, 1) : start + _SAMPLE]]
    if not all(re.fullmatch(r"[-+]?\d+(,\d+)?", line) or is_missing(line) for line in body) or layout.decimal == ".":
        return False
    header = rows[max(start - 1, 0)][1]
    if layout.decimal or (len(header) == 1 and not is_number(header[0])):
        return True
    if layout.step and is_number(header[0]) and body:
        raise CatpipeError(f"{path}: {body[0]!r} may be one number or two; give --decimal")
    return False


def _sheet(path: Path, rows: Rows, layout: Layout, separator: str, skipped: list[int]) -> Sheet:
    """`skipped` are the lines that the user has passed over."""
    block, first_free = _table(path, rows, layout)
    body, settings = without_settings([rows[i] for i in block.rows.tolist()])
    example = max((row for _, row in body[:: len(body) // _SAMPLE + 1]), key=_typical(body))
    above = rows[first_free : block.rows[0]]
    header, units, heading = find_heading(above, example, block.valued, layout, spaced=separator == " ")

    for line, row in above[-1:]:
        like_a_reading = re.search(r"\d", row[0]) and shape_of(row)[1:] == shape_of(example)[1:] != ""
        if header and row[0] != header[0] and like_a_reading:
            message = f"{path}, line {line}: was passed over; if it is the first reading, correct its first cell"
            warnings.warn(message, CatpipeWarning, stacklevel=2)

    names, width = header[: width_of(header)], width_of(example)
    if len(names) == width - 1 and _has_row_names(body, width):
        names, units = ["", *names], units and ["", *units]
    if names and len(names) < width and not any(map(is_number, example[len(names) :])):
        names += [str(i + 1) for i in range(len(names), width)]  # remarks under no name
    width = len(names) or max(width_of(row) if len(row) > width else width for _, row in body)
    for line, row in body:
        if len(row) != width and (width_of(row) > width or (separator == " " and line != body[-1][0])):
            mend = "correct the line, quote cells that hold the separator, or give --separator"
            raise LineError(f"{path}, line {line}: has {width_of(row)} cells where {width} are expected; {mend}", line)
    lines, width = np.array([line for line, _ in body]), max([width, *(i + 1 for i in settings)])
    names += [str(i + 1) for i in range(len(names), width)]
    others = [rows[i] for i in np.setdiff1d(np.arange(len(rows)), block.rows, True) if rows[i][0] not in heading]
    return Sheet(
        source=str(path),
        names=names,
        columns=[pd.Series([row[i] if i < len(row) else "" for _, row in body], dtype=object) for i in range(width)],
        lines=lines,
        units=[*units, *[""] * width][:width],
        decimal=layout.decimal,
        missing=layout.missing,
        row_noun="line",
        separator=separator,
        places=_places(lines, block.rows),
        other_lines=dict.fromkeys(skipped, False) | {line: is_comment(row) for line, row in others},
        auxiliary=dict.fromkeys(settings, "settings beside the first rows"),
        stamp_above=next((row[0] for _, row in above[-1:] if len(set(row)) == 1 and is_stamp(row[0])), ""),
    )


def _typical(body: Rows) -> Callable[[list[str]], tuple[int, int]]:
    """A key by which a row is greatest if it has the commonest number of cells, and fills the most of them."""
    lengths = Counter(len(row) for _, row in body[:: len(body) // _SAMPLE + 1])
    return lambda row: (lengths[len(row)], width_of(row))


def _table(path: Path, rows: Rows, layout: Layout) -> tuple[Block, int]:
    """The table to read, and the first row after any table before it. With `skip`, the first of several is read."""
    blocks, values = find_blocks(rows, layout.missing)
    if not blocks:
        after = f" after line {layout.skip}" if layout.skip else ""
        raise CatpipeError(f"{path}: holds no numbers{after}; check the file, or give --separator")
    chosen = max(blocks[::-1], key=lambda block: values[block.rows].sum())
    least = max(_RIVAL_ROWS, _RIVAL_SHARE * len(chosen.rows))
    fullest = min(len(chosen.valued), 2)
    tables = [block for block in blocks if block is chosen or (values[block.rows] >= fullest).sum() >= least]
    if len(tables) > 1 and layout.skip is None:
        spans = [(rows[block.rows[0]][0], rows[block.rows[-1]][0]) for block in tables[:6]]
        listed = ", ".join(f"{first} to {last}" for first, last in spans)
        skips = [0, *(last for _, last in spans[:-1])]
        raise AmbiguousError(
            f"{path}: has {len(tables)} tables under unlike headers, at lines {listed}; choose one with",
            [["--skip", str(skip)] for skip in skips],
        )
    chosen = tables[0]
    unread = values >= max(len(chosen.valued), 2)
    for block in tables:
        unread[block.rows] = False
    unread[: chosen.rows[0]] &= _in_long_runs(unread[: chosen.rows[0]], least)
    if unread.sum() >= least:
        message = (
            f"{path}: {unread.sum():,} lines of values from line {rows[np.argmax(unread)][0]} on are unlike the "
            "longest table, and were passed over; if they belong to it, write them alike"
        )
        warnings.warn(message, CatpipeWarning, stacklevel=2)
    earlier = [b.rows[-1] + 1 for b in blocks if b.rows[0] < chosen.rows[0] and len(b.rows) >= _RIVAL_ROWS]
    return chosen, max(earlier, default=0)


def _in_long_runs(flags: Array, least: float) -> Array:
    """A title may have many values, but not row after row."""
    runs = np.cumsum(~flags)
    return np.bincount(runs, flags, minlength=1)[runs] >= least


def _places(lines: Array, indices: Array) -> Array:
    """Each row's number of steps from the first. An empty line is a missing reading, unless all are spaced so."""
    strides = np.diff(lines) - np.diff(indices) + 1
    return np.cumsum([0, *np.ceil(strides / (strides.min() if len(strides) else 1))])


def _has_row_names(body: Rows, width: int) -> bool:
    """R leaves the name of its first column out. Its entries are all different, and are not decimals."""
    first = [row[0] for _, row in body]
    decimals = any(is_number(cell) and not cell.isdecimal() for cell in first[:400])
    return len(set(first)) == len(first) and not decimals and all(len(row) >= width for _, row in body)
