"""Tables and paragraphs for a terminal. Control characters in a user's text are blanked."""

import textwrap

_WIDTH = 110


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def wrapped(text: str) -> str:
    return textwrap.fill(_printable(text), _WIDTH, break_on_hyphens=False)


def aligned(rows: list[dict[str, str]]) -> str:
    """Rows as columns of text under their keys."""
    lines = [list(map(_printable, line)) for line in (rows[0], *map(dict.values, rows))]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
