"""Bytes to text, and text to rows of cells."""

import csv
import io
import re
import warnings
from pathlib import Path

from catpipe.errors import CatpipeError, CatpipeWarning

Rows = list[tuple[int, list[str]]]  # each with its line number

WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")  # The mark of the first begins like that of the third.
# The first bytes of files that are no text.
WORKBOOK, OLD_WORKBOOK, GZIP = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b"
NETCDF = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
NUL_RUN = b"\0" * 4  # a power cut or a truncation leaves such runs in a log, and no text has one
NUL_WORDS = "holds NUL bytes, which were passed over; readings may have been lost in their place"
SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}


def read_bytes(path: Path, most: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise CatpipeError(f"{path}: cannot be read ({error.strerror}); check the name") from None


def wide_encoding(data: bytes) -> str:
    """The one that these first bytes are marked with, or that their zeros show, or nothing."""
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    unmarked = ("utf-16-le" if odd > even else "utf-16-be") if abs(even - odd) > len(data[:2000]) / 4 else ""
    return next((name for name in WIDE if data.startswith("\ufeff".encode(name))), unmarked)


def narrow_encoding(data: bytes) -> str:
    try:
        data.decode()
    except UnicodeError:
        return "cp1252"
    return "utf-8"


def with_plain_ends(text: str) -> str:
    """With \\n for the end of every line, and no mark of the encoding."""
    text = text.replace("\r\n", "\n") if "\r\r" not in text else re.sub("\r+\n", "\n", text)
    return text.replace("\r", "\n").replace("\ufeff", "")


def decode(data: bytes, path: Path, encoding: str | None = None) -> str:
    """From the encoding given, the one marked, UTF-8, or else Windows-1252."""
    known = encoding or wide_encoding(data)
    encoding = known or narrow_encoding(data)
    try:
        text = data.decode(encoding, "strict" if known else "replace")
    except (UnicodeError, LookupError) as error:
        raise CatpipeError(f"{path}: is not {encoding} text ({error}); save it as UTF-8") from None
    text, runs = re.subn(f"{NUL_RUN.decode()}+", "", text.rstrip("\0\x1a"))
    if "\0" in text:
        raise CatpipeError(f"{path}: is not a text file; save it as UTF-8 text")
    if not known and encoding != "utf-8":
        message = f"{path}: is not UTF-8 and was read as Windows-1252; if names look wrong, save it as UTF-8"
        warnings.warn(message, CatpipeWarning, stacklevel=2)
    if runs:
        warnings.warn(f"{path}: {NUL_WORDS}", CatpipeWarning, stacklevel=2)
    return with_plain_ends(text)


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
