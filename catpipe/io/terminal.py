"""Tables for a terminal."""


def aligned(rows: list[dict[str, str]]) -> str:
    """Rows as columns of text under their keys. Control characters in a user's text are blanked."""
    lines = [
        ["".join(c if c.isprintable() else " " for c in cell) for cell in line]
        for line in (rows[0], *map(dict.values, rows))
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
