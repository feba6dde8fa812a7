"""Tables and paragraphs for a terminal. Control characters in a user's text are blanked."""

import codecs
import errno
import io
import os
import sys
import textwrap
import unicodedata
from collections.abc import Callable
from typing import Any, TextIO

_WIDTH = 110
_IN_ASCII = {
    "±": "+/-",
    "…": "...",
    "×": "x",
    "⟨": "<",
    "⟩": ">",
    "≤": "<=",
    "≥": ">=",
    "−": "-",
    "·": "*",
    "°": "deg ",
}


def _spelled_out(error: UnicodeError) -> tuple[str | bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    sign = error.object[error.start]
    if "\udc80" <= sign <= "\udcff":  # a byte of a file's name that the locale could not decode
        return bytes([ord(sign) - 0xDC00]), error.start + 1
    if (name := unicodedata.name(sign, "")).startswith("GREEK"):
        return name.split()[-1].lower(), error.start + 1
    bare = unicodedata.normalize("NFKD", sign).encode("ascii", "ignore").decode()
    return _IN_ASCII.get(sign) or bare or sign.encode("ascii", "backslashreplace").decode(), error.start + 1


def allow_any_locale() -> None:
    """Signs that the terminal's encoding lacks are spelled out from now on."""
    codecs.register_error("catpipe", _spelled_out)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="catpipe")


class Guarded:
    """A standard stream whose `failure` does not end the work. What it could not take is dropped."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream, self.failure = stream or io.StringIO(), None if stream else OSError(errno.EBADF, "it is closed")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt(self._stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, action: Callable[..., object], *arguments: str) -> None:
        try:
            action(*arguments)
        except OSError as error:
            self.failure = error
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def wrapped(text: str) -> str:
    return textwrap.fill(printable(text), _WIDTH, break_on_hyphens=False)


def aligned(rows: list[dict[str, str]]) -> str:
    """Rows as columns of text under their keys."""
    lines = [list(map(printable, line)) for line in (rows[0], *map(dict.values, rows))]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
