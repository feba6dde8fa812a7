"""The names and the units of a table's columns, among the rows above it."""

import re

from catpipe.io.table_reader import names
from catpipe.io.table_reader.cells import is_stamp, is_value
from catpipe.io.table_reader.layout import Layout
from catpipe.io.table_reader.units import is_unit
from catpipe.io.text import Rows

_REACH = 12  # rows above the table in which its header may lie


def width_of(row: list[str]) -> int:
    return max((i + 1 for i, cell in enumerate(row) if cell.strip()), default=0)


def find_heading(
    above: Rows, example: list[str], valued: list[int], layout: Layout, spaced: bool
) -> tuple[list[str], list[str], set[int]]:
    """The rows of names and of units, each empty if there is none, and their lines.

    `example` is a full row of the table.
    """
    width = width_of(example)
    rows = [(line, _cleaned(row, example, spaced)) for line, row in above[-_REACH:]]
    full = [(line, row) for line, row in rows if width_of(row) >= max(min(width - 1, valued[-1] + 1), min(width, 2))]
    if spaced:  # a sentence falls into more cells than the table has
        full = [(line, row) for line, row in full if len(row) <= width]
    if not full:  # R names only the second of two columns
        lone = [(line, row) for line, row in rows[-1:] if width == 2 and len(row) == 1 and row[0].isidentifier()]
        return (lone[0][1], [], {lone[0][0]}) if lone and "." not in example[0] else ([], [], set())
    wanted = {name for name in (layout.time, layout.group, *layout.sensors) if name and not name.isdecimal()}
    place = len(full) - 1
    while place and not wanted & set(full[place][1]) and _is_subheading(full[place][1], full[place - 1][1], valued):
        place -= 1
    line, header = next((pair for pair in full[place::-1] if wanted & set(pair[1])), full[place])
    others = [(number, row) for number, row in rows if number > line]
    others += [(number, row) for number, row in full if number == line - 1 and not any(map(is_value, row))]
    other, units = next((pair for pair in others if _count_units(pair[1], valued) > 0), (line, []))
    return header, [cell.strip(" ()[]") if _is_true_unit(cell) else "" for cell in units], {line, other}


def _cleaned(row: list[str], example: list[str], spaced: bool) -> list[str]:
    """Without a comment's mark. Where blanks part the cells, `Time (s)` is one name, as may be a date with its time."""
    cells = [" ".join(cell.split()) for cell in [row[0].lstrip("# "), *row[1:]]]
    if not spaced:
        return cells
    text = " ".join(cells).lstrip("% ")
    if len(cells) != len(example) or not cells[0]:
        cells = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", text) if text[:1] not in "([" else text.split()
    dated = [i for i, cell in enumerate(example) if is_stamp(cell)]
    if len(cells) == len(example) - 1 and dated[1:2] == [i + 1 for i in dated[:1]] != []:
        cells.insert(dated[1], "time of day")
    return cells


def _is_true_unit(cell: str) -> bool:
    return not (is_value(cell) or re.fullmatch(r"\d+[sdn]|-+|avg|smp|tot", cell, re.IGNORECASE))


def _count_units(row: list[str], valued: list[int]) -> int:
    """A range, such as 10 V, counts too. A name with its unit, such as `Flow, L/s`, does not."""
    cells = [re.sub(r"^[\d.]+ ", "", row[i]) for i in valued if i < len(row)]
    return sum(is_unit(cell) and cell.strip("([").startswith(names.unit_in(cell)) for cell in cells)


def _is_subheading(row: list[str], above: list[str], valued: list[int]) -> bool:
    """Whether a row only adds to the names above it: it has units or settings, or does not tell the columns apart."""

    def telling(own: list[str]) -> int:
        return len({own[i] for i in valued if i < len(own) and own[i] and not is_value(own[i])})

    def timed(own: list[str]) -> bool:
        return any(names.tells_time(cell) and not is_unit(cell) for cell in own[: valued[-1] + 1])

    if any(map(is_stamp, above)) or (timed(row) and not timed(above) and len(set(row)) == len(row)):
        return False
    if timed(row) and any(map(is_value, row)):  # the columns are named by numbers
        return False
    if telling(row) != telling(above):
        return telling(row) < telling(above)
    if _count_units(row, valued) > _count_units(above, valued):
        return True
    return not timed(row) and bool(
        re.fullmatch(r"(?i)t|(date ?)?time(stamp)?( ?[(\[].*)?", "".join(above[valued[0] :][:1]))
    )
