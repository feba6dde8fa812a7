"""Settings that stand beside the first rows of a table, as oscilloscopes write them."""

from catpipe.io.table_reader.cells import WORD, kind
from catpipe.io.text import Rows

_DEEPEST = 200  # rows; no list of settings is longer


def without_settings(body: Rows) -> tuple[Rows, list[int]]:
    """The rows with the settings' cells emptied, and the columns in which these stood.

    Those are a column of words that ends early, and the columns after it that hold nothing but beside those words.
    """
    depth = min(len(body) // 2, _DEEPEST)
    head, rest = [row for _, row in body[:depth]], body[depth:]
    columns: list[int] = []
    keyed: set[int] = set()  # the rows in which the present list has the name of a setting
    for i in range(max(map(len, head), default=0)):
        cells = {n: row[i] for n, row in enumerate(head) if i < len(row) and row[i].strip()}
        follows = cells.keys() <= keyed
        begins = not follows and all(kind(cell) == WORD for cell in cells.values())
        if (follows or begins) and not any(i < len(row) and row[i].strip() for _, row in rest):
            keyed |= cells.keys()
            if cells:
                columns.append(i)
        else:
            keyed = set()
    emptied = [(line, ["" if i in columns else cell for i, cell in enumerate(row)]) for line, row in body[:depth]]
    return emptied + rest, columns
