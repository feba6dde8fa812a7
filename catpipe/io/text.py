"""Bytes to text, and text to rows of cells."""

import codecs
import csv
import io
import re
import warnings
from collections import Counter
from pathlib import Path

from catpipe.errors import CatpipeError, CatpipeWarning

Rows = list[tuple[int, list[str]]]  # each with its line number

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}


def read_bytes(path: Path, most: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise CatpipeError(f"{path}: cannot be read ({error.strerror}); check the name") from None


def decode(data: bytes, path: Path, encoding: str | None = None) -> str:
    """Text with \\n for line ends, from the encoding given, the one marked, UTF-8, or else Windows-1252."""
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if not encoding and max(even, odd) > len(data[:2000]) / 4:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise CatpipeError(f"{path}: is not {encoding} text ({error}); save it as UTF-8") from None
        text = data.decode("cp1252", errors="replace")
        if "\0" not in text:
            message = f"{path}: is not UTF-8 and was read as Windows-1252; if names look wrong, save it as UTF-8"
            warnings.warn(message, CatpipeWarning, stacklevel=2)
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        raise CatpipeError(f"{path}: is not a text file; save it as UTF-8 text")
    text = text.replace("\r\n", "\n") if "\r\r" not in text else re.sub("\r+\n", "\n", text)
    return text.replace("\r", "\n")


def split(text: str, path: Path, separator: str | None) -> tuple[Rows, str]:
    """The rows that hold anything, and their separator. A space stands for any run of blanks."""
    if declared := re.match(r'"?sep=(.)"?.*', text):
        separator, text = separator or declared[1], text[declared.end() :]
    separator = _SEPARATORS.get(separator or "", separator) or _guess(text)
    try:
        return _rows(text, separator), separator
    except csv.Error as error:
        raise CatpipeError(f"{path}: cannot be split into cells ({error}); look for an unclosed quote") from None


def _rows(text: str, separator: str) -> Rows:
    if separator == " ":
        text = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", text))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    return [(reader.line_num, row) for row in reader if "".join(row).strip()]


def _guess(text: str) -> str:
    """The first separator that most lines with digits have equally often. Commas come late: they may be decimal."""
    lines = [line for line in text[:200_000].split("\n")[:400] if re.search(r"\d", line) and line[0] != "#"]
    sample = "\n".join(lines[len(lines) // 2 :])
    spaced = re.fullmatch(r"(\s*[-+]?\d+(,\d+)?([eE][-+]?\d+)?(?=\s|$))+\s*", sample)
    for separator in "\t;| ," if spaced else "\t;|, ":
        rows = [row for _, row in _rows(sample, separator)]
        widths = Counter(len(row) > 1 for row in rows)
        padded = separator == "\t" and any(re.search(r"[,;]\s*$", cell) for row in rows for cell in row[:1])
        if widths[True] > widths[False] and not padded:
            return separator
    return ";"
