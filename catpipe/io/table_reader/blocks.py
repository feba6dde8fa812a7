"""Find the table among a file's rows: the longest block of rows that hold like kinds of cells in like places.

The *shape* of a row has a letter for the kind of each cell. The table's shape is the one that most rows agree with.
"""

from collections import Counter
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from catpipe.io.table_reader.cells import EMPTY, NUMERAL, STAMP, WORD, is_missing, kind, outline
from catpipe.io.text import Rows
from catpipe.schema.arrays import Array, true_runs

_COMMENT = "#"
_VALUES = (NUMERAL, STAMP)
_FOREIGN, _DOUBTFUL, _AGREES = range(3)
_CANDIDATES = 20  # of the commonest shapes are tried as the table's
_SHORTEST_RUN = 3  # rows; fewer that look like data beyond other text are a part of the title or the footer
_SETTING = 0.1  # the weight of a row such as "Gain, 2", of which a title may have more than the table has rows
_EMPTY_VOTE = 0.2  # of another cell's, on the kind of its column


@dataclass(frozen=True)
class Block:
    """`rows` indexes the rows of one table. `valued` lists its columns of numbers and timestamps."""

    rows: Array
    valued: list[int]


def is_comment(row: list[str]) -> bool:
    return row[0].startswith(_COMMENT) and not is_missing(row[0])


def shape_of(row: list[str]) -> str:
    return _COMMENT if is_comment(row) else "".join(map(kind, row)).rstrip(EMPTY)


def weight(shape: str) -> float:
    """How much a row looks like a row of readings."""
    values = sum(map(shape.count, _VALUES))
    if values > 1 or shape.lstrip(EMPTY).startswith(_VALUES):
        return 1.0
    return _SETTING * values


def find_blocks(rows: Rows, missing: tuple[str, ...]) -> tuple[list[Block], Array]:
    """The tables of the commonest shape, in order, and each row's number of values."""
    shapes = _shapes(rows, missing) if rows else []
    counts = Counter(shapes)
    template = _template(counts)
    valued = [i for i, letter in enumerate(template) if letter in _VALUES]
    sizes = {shape: sum(map(shape.count, _VALUES)) for shape in counts}
    values = np.fromiter(map(sizes.get, shapes), int, len(rows))
    if not valued:
        return [], values
    data = _data_rows(rows, shapes, template)
    edges = true_runs(data).tolist()
    tables: list[list[Array]] = []
    seen: set[tuple[str, ...]] = set()  # the rows above the present table, which a logger may write again
    previous = range(0)
    for run in (range(*ends) for ends in edges):
        if not values[run.start : run.stop].any():
            continue
        between = [i for i in range(previous.stop, run.start) if not data[i]]
        fresh = [i for i in between if shapes[i] != _COMMENT and tuple(rows[i][1]) not in seen]
        spoilt = [i for i in fresh if _is_spoilt(shapes[i], template, len(between))]
        other = [i for i in fresh if i not in spoilt]
        headed = any(_is_heading(rows[i][1], shapes[i], valued) for i in other)
        short = tables and min(len(run), sum(map(len, tables[-1]))) < _SHORTEST_RUN
        if not tables or headed or (short and other):
            tables.append([])
        else:
            tables[-1].append(np.array(spoilt, int))
        if not tables[-1]:
            seen |= {tuple(rows[i][1]) for i in between}
        tables[-1].append(np.arange(run.start, run.stop))
        previous = run
    return [Block(np.concatenate(parts), valued) for parts in tables], values


def _shapes(rows: Rows, missing: tuple[str, ...]) -> list[str]:
    marks = {mark.lower() for mark in missing if kind(mark) == WORD}
    cells = (row for _, row in rows)
    if marks:
        cells = (["" if cell.strip().lower() in marks else cell for cell in row] for row in cells)
    lines = outline("\0\n".join(map("\0 ".join, cells))).split("\0\n")  # no cell holds a \0
    known = {line: shape_of(line.split("\0 ")) for line in set(lines)}
    return list(map(known.__getitem__, lines))


def _template(counts: Counter[str]) -> str:
    """The commonest kind in each column, among the rows that agree with the best shape."""
    weights = Counter({shape: count * weight(shape) for shape, count in counts.items() if weight(shape)})
    common = weights.most_common(_CANDIDATES**2)

    def agreeing(shape: str) -> list[tuple[str, float]]:
        compared = [(other, count, *_compared(other, shape)) for other, count in common]
        return [(other, count) for other, count, agreed, conflicts in compared if agreed and not conflicts]

    groups = [agreeing(shape) for shape, _ in common[:_CANDIDATES]]
    best = max(groups, key=lambda group: sum(count for _, count in group), default=[])
    columns: list[Counter[str]] = [Counter() for _ in range(max((len(shape) for shape, _ in best), default=0))]
    for shape, count in best:
        for column, letter in zip(columns, shape.ljust(len(columns), EMPTY), strict=True):
            column[letter] += count  # type: ignore[assignment]
    # A column that is nearly always empty, as for remarks, says nothing about where the table is.
    letters = [max(column, key=lambda k: column[k] * (_EMPTY_VOTE if k == EMPTY else 1)) for column in columns]
    # Nor do words in fewer than half of the rows, with what stands as seldom after them: those are settings.
    beside = False
    for i, column in enumerate(columns):
        beside = 2 * column[EMPTY] > column.total() and (beside or column[WORD] > column[NUMERAL] + column[STAMP])
        letters[i] = EMPTY if beside else letters[i]
    return "".join(letters)


def _compared(shape: str, template: str) -> tuple[int, int]:
    """The number of values that a row has where the template has them, and of cells that go against it."""
    agreed = conflicts = 0
    leading = True
    for own, wanted in zip(shape, template, strict=False):
        leading = leading and wanted == EMPTY
        if wanted in _VALUES and own != EMPTY:
            agreed += own == wanted
            conflicts += own != wanted
        elif leading and own == WORD:  # several words before the table, such as a setting and its unit, count once
            conflicts = 1
    return agreed, conflicts


def _data_rows(rows: Rows, shapes: list[str], template: str) -> Array:
    """Which rows are of the table. A row of its usual length may have gaps, or cells that cannot be read."""
    first = min(template.index(letter) for letter in _VALUES if letter in template)
    grades = {shape: _grade(shape, template, first) for shape in set(shapes)}
    grade = np.fromiter(map(grades.get, shapes), int, len(rows))
    lengths = np.fromiter(map(len, map(itemgetter(1), rows)), int, len(rows))
    full = (grade == _AGREES) & (lengths > min(len(template.rstrip(EMPTY + WORD)) - 1, first + 1))
    if not full.any():
        return full
    usual = lengths == np.bincount(lengths[full]).argmax()
    data = full | ((grade >= _DOUBTFUL) & usual)
    if template[0] == WORD:  # if most rows begin with one tag, a row with another must be flawless
        tags = np.array([row[0] for _, row in rows], object)
        ((tag, count),) = Counter(tags[data]).most_common(1)
        if 2 * count > data.sum():
            data &= (tags == tag) | (usual & (grade == _AGREES))
    return data


def _grade(shape: str, template: str, first: int) -> int:
    """`first` is the place of the template's first value, which is the time as a rule."""
    agreed, conflicts = _compared(shape, template)
    if shape == _COMMENT or shape[first : first + 1] not in ("", EMPTY, template[first]):
        return _FOREIGN
    if not conflicts:
        return _AGREES if agreed or WORD not in shape else _FOREIGN
    if template[0] == EMPTY and shape[0] == WORD and agreed <= conflicts:
        return _FOREIGN
    return _DOUBTFUL if agreed >= conflicts or shape[first : first + 1] == STAMP else _FOREIGN


def _is_spoilt(shape: str, template: str, neighbours: int) -> bool:
    """A row within the table with a cell that cannot be read. It is kept, so that the error names the cell."""
    columns = sum(map(template.count, _VALUES))
    if columns == 1:
        return neighbours == 1 and len(shape) == len(template)
    agreed, conflicts = _compared(shape, template)
    return agreed > 0 and conflicts > 0 and neighbours == 1 and len(shape) >= len(template.rstrip(EMPTY + WORD))


def _is_heading(row: list[str], shape: str, valued: list[int]) -> bool:
    """Whether a row gives each column of values a name of its own."""
    names = {row[i] for i in valued if shape[i : i + 1] == WORD}
    return len(names) >= min(len(valued), 2) and 2 * len(names) > len(valued)
