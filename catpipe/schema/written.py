"""Values that remember how, or where, a user wrote them."""

from pathlib import Path
from typing import Any, Self


class Decimal(float):
    """A number whose `str` is its spelling, because it may turn out to be a name: 1.10 is not 1.1 then."""

    spelling: str

    def __new__(cls, spelling: str) -> Self:
        number = super().__new__(cls, spelling)
        number.spelling = str(spelling)
        return number

    def __str__(self) -> str:
        return self.spelling


class Text(str):
    """Text that may turn out to name a file, which is then found from `folder`."""

    folder: Path

    def __new__(cls, text: str, folder: Path = Path()) -> Self:
        written = super().__new__(cls, text)
        written.folder = folder
        return written


def plain(raw: Any) -> Any:
    """The same structure in Python's own types."""
    if isinstance(raw, dict):
        return {plain(key): plain(value) for key, value in raw.items()}
    if isinstance(raw, list):
        return [plain(item) for item in raw]
    if isinstance(raw, Decimal):
        return float(raw)
    return str(raw) if isinstance(raw, Text) else raw


def numeral(value: float) -> str:
    """A short spelling that tells a number from every other."""
    short = f"{value:g}"
    return short if float(short) == value else repr(float(value)).removesuffix(".0")
