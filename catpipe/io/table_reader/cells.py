"""What one cell of text holds: a number, a timestamp, a word, or no value."""

import functools
import re

NUMERAL, STAMP, WORD, EMPTY = "ntw-"
BLANKS = "[ '’\u00a0\u202f\u2009]"
NUMBER = {
    mark: rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:\{other}|{BLANKS})\d{{3}})+)(?:\{mark}\d*)?|\{mark}\d+)"
    r"(?:[eE][-+]?\d+)?"
    for mark, other in (".,", ",.")
}
MISSING = re.compile(
    r"(?i:|n[/.]?a\.?|[-+]?nan(?:\(ind\))?|[-+]?(?:inf(?:inity)?|∞)|null|none|nat|<na>|missing|no data|#n/a|#nv)"
    r"|[-–—]+|[.?]|\*+"
    r"|#{2,}|#[¡¿]?(?:[^\W_a-z]|[/.])+[!?]|#(?:N/[ADB]|I/T|Н/Д|SAKNAS|YOK)|Err:\d{3}|[-+]?1\.#[A-Z]+\d*"  # errors
)
OUT_OF_RANGE = re.compile(
    r"(?i:low?|hi(?:gh)?|-?ov(?:er|rflw|f|ld)|(?:over|under)[ -]?(?:range|flow|load)|under|out of range|-?ol"
    r"|b[dq]l|blo?q|n\.?d\.?|[<>≤≥]=? ?(?:[-+]?[\d.,]+(?:e[-+]?\d+)?|l?lo[dq]|uloq|m?dl|min|max))"
)
# Before a length of time: its sign and its days, as in -9:00, "1 day, 2:00:00", "-1 days +23:00:00" and 1.02:00:00.
BEFORE_ELAPSED = r"([-+−])? ?(?:(\d{1,4})(?: ?(?i:d|days?),? ?(\+)?|\.(?=\d\d:\d\d:\d\d)))?"
_NAME = r"[^\W\d_]{3,}\.?"  # of a month or a weekday, in any language
_STAMP = re.compile(
    r"\d{1,4}[-/.] ?\d{1,2}[-/.] ?\d{1,4}.*|\d{4}-\d\d|\d{8}[T _]\d\d:?\d\d.*"
    rf"|(?:[^\W\d_]{{2}} ?|{BEFORE_ELAPSED})\d+:\d\d.*"
    r"|\d{2,4} ?[年년] ?\d.*"
    rf"|(?:{_NAME},? )?(?:\d{{1,4}}[-./ ]+(?:de )?{_NAME}[-.,/ ]+(?:de )?\d\d.*"
    r"|\d\d[A-Za-z]{3}\d\d(?:\d\d)?(?:[ :].*)?"
    rf"|{_NAME}[-./ ]+\d\d?(?:,? |[-/])(?:\d{{4}}|\d?\d:\d\d).*|\d{{1,4}}[-/]\d\d?[-/]\d{{2,4}}.*)"
    r"|(?=.*\d\d)(?:\w+,? )?(?:\d+[-. ]+)?(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-., ]+\d.*"
)
_NUMBERS = {mark: re.compile(pattern) for mark, pattern in (*NUMBER.items(), ("", "|".join(NUMBER.values())))}
_DIGITS = bytes.maketrans(b"023456789", b"111111111")


def is_number(cell: str, decimal: str = "") -> bool:
    """With this decimal mark, or else with either."""
    return bool(_NUMBERS[decimal].fullmatch(cell.strip().replace("−", "-")))


def is_stamp(cell: str) -> bool:
    return bool(_STAMP.fullmatch(cell.strip())) and not is_number(cell)


def is_missing(cell: str) -> bool:
    return bool(MISSING.fullmatch(cell.strip()))


def is_out_of_range(cell: str) -> bool:
    return bool(OUT_OF_RANGE.fullmatch(cell.strip()))


def outline(text: str) -> str:
    """Text with every digit made a 1. The cells of a long table have few outlines, and each is examined once."""
    return text.encode(errors="replace").translate(_DIGITS).decode()


@functools.lru_cache(maxsize=4096)
def kind(cell: str) -> str:
    if is_number(cell):
        return NUMERAL
    if is_missing(cell) or is_out_of_range(cell):
        return EMPTY
    return STAMP if is_stamp(cell) else WORD


def is_value(cell: str) -> bool:
    return kind(cell) in (NUMERAL, STAMP)
