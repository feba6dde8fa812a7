"""Bytes to text, and text to rows of cells."""

import codecs
import csv
import io
import re
import warnings
from pathlib import Path

from catpipe.errors import CatpipeError, CatpipeWarning

Rows = list[tuple[int, list[str]]]  # each with its line number

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
NUL_RUN = b"\0" * 4  # a power cut or a truncation leaves such runs in a log, and no text has one
NUL_WORDS = "holds NUL bytes, which were passed over; readings may have been lost in their place"
SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}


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
    if not encoding and abs(even - odd) > len(data[:2000]) / 4:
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
    text, runs = re.subn(f"{NUL_RUN.decode()}+", "", text)
    if "\0" in text:
        raise CatpipeError(f"{path}: is not a text file; save it as UTF-8 text")
    if runs:
        warnings.warn(f"{path}: {NUL_WORDS}", CatpipeWarning, stacklevel=2)
    text = text.replace("\r\n", "\n") if "\r\r" not in text else re.sub("\r+\n", "\n", text)
    return text.replace("\r", "\n")


def without_declaration(text: str) -> tuple[str, str | None]:
    """Text without a first line such as `sep=;`, and the separator that it declares."""
    declared = re.match(r'"?sep=(.)"?.*', text)
    return (text[declared.end() :], declared[1]) if declared else (text, None)


def split(text: str, path: Path, separator: str) -> Rows:
    """The rows that hold anything. A space as the separator stands for any run of blanks."""
    if separator == " ":
        text = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", text))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        return [(reader.line_num, row) for row in reader if "".join(row).strip()]
    except csv.Error as error:
        raise CatpipeError(f"{path}: cannot be split into cells ({error}); look for an unclosed quote") from None
