"""The whole lines that are added to a file or come down a pipe.

A file is known by the last bytes that were read from it, and not by its name. So it is found again after it was renamed
or copied aside, and one that was truncated is read from its start.
"""

import contextlib
import os
import select
import time
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

from catpipe.errors import CatpipeError
from catpipe.io import rotations, text
from catpipe.io.text import NUL_RUN

_PIECE = 1 << 17  # bytes at a time, which is also the longest line
_KNOWN_BY = 512  # bytes


class Piece(NamedTuple):
    """`news` says why these lines are the first of another file, if they are. `nul` says that NUL bytes begin."""

    lines: list[str]
    news: str = ""
    nul: bool = False


@dataclass
class Bookmark:
    """So many bytes have been read. The last of them are `tail`, in hexadecimal."""

    offset: int = 0
    tail: str = ""
    encoding: str = ""
    modified: int = 0
    """When the file had last been written, in nanoseconds."""


def _whole_lines(data: bytes, bookmark: Bookmark, name: object, ended: bool = False) -> Piece:
    """The bookmark moves past them. Once the data has `ended`, the last needs no end of its own."""
    if not bookmark.offset:
        if data.startswith((text.WORKBOOK, text.OLD_WORKBOOK, text.GZIP, *text.NETCDF)):
            raise CatpipeError(f"{name}: only a text file such as CSV can be watched; use catpipe recover for this one")
        bookmark.encoding = text.wide_encoding(data) or bookmark.encoding
    feed, back = (end.encode(bookmark.encoding if bookmark.encoding in text.WIDE else "ascii") for end in "\n\r")
    end = max(data.rfind(feed), data.rfind(back, 0, len(data) - len(feed)) if feed not in data else -1)
    size = len(data) if ended else end + len(feed) if end >= 0 else 0
    if not size and len(data) >= _PIECE:  # a line may begin after a long run of NUL bytes
        size = data.rfind(NUL_RUN) + len(NUL_RUN) if NUL_RUN in data else len(data)
    tail = bytes.fromhex(bookmark.tail)
    nul = NUL_RUN in data[:size] and not tail.endswith(NUL_RUN)
    bookmark.offset, bookmark.tail = bookmark.offset + size, (tail + data[:size])[-_KNOWN_BY:].hex()
    parts = [data[:size]] if bookmark.encoding or data.isascii() else data[:size].splitlines(True)  # each has its own
    content = "".join(own.decode(bookmark.encoding or text.narrow_encoding(own), "replace") for own in parts)
    lines = text.with_plain_ends(content.replace("\0", "")).split("\n")
    return Piece(lines if lines[-1] else lines[:-1], nul=nul)


class Pipe:
    def __init__(self, file: BinaryIO, name: str, encoding: str) -> None:
        self._file, self._name, self._bookmark = file, name, Bookmark(encoding=encoding)
        self.ended, self._rest = False, b""

    def read(self, patience: float) -> Piece | None:
        """What has come within so many seconds."""
        if self.ended or not select.select([self._file], [], [], patience)[0]:
            return None
        self._rest += (data := os.read(self._file.fileno(), _PIECE))
        self.ended = not data
        offset, piece = self._bookmark.offset, _whole_lines(self._rest, self._bookmark, self._name, self.ended)
        self._rest = self._rest[self._bookmark.offset - offset :]
        return piece

    def rest(self) -> list[str]:
        return []

    def close(self) -> None:
        self._file.close()


class Follower:
    """Of the file that has this `path`, or has had it."""

    ended = False

    def __init__(self, path: Path, bookmark: Bookmark) -> None:
        self._path, self._bookmark = path, bookmark
        self._file: BinaryIO | None = None

    def read(self, patience: float) -> Piece | None:
        """What is new. If nothing is, it waits so many seconds first."""
        try:
            piece = self._piece()
        except FileNotFoundError:  # between the steps of a rotation
            piece = None
        except OSError as error:
            raise CatpipeError(f"{self._path}: cannot be read ({error.strerror}); check the name") from None
        if not piece:
            time.sleep(patience)
        return piece

    def rest(self) -> list[str]:
        """A last line that has no end, for when no more will be written."""
        return _whole_lines(self._unread(), self._bookmark, self._path, True).lines if self._file else []

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _piece(self) -> Piece | None:
        if not (self._file and self._continues(self._file)) and not self._find(*self._likeliest()):
            news = "was truncated or replaced, and is read anew; whatever it had gained since it was last read is lost"
            return self._begin(rotations.since(self._bookmark.modified, self._path), news)
        assert self._file
        own, offset = os.fstat(self._file.fileno()), self._bookmark.offset
        piece, self._bookmark.modified = _whole_lines(self._unread(), self._bookmark, self._path), own.st_mtime_ns
        if self._bookmark.offset > offset:
            return piece
        if os.path.samestat(own, self._path.stat()):
            return None
        old = next((path for path in self._rotated() if os.path.samestat(own, path.stat())), None)
        old = old or self._find(*self._rotated())
        between = rotations.after(old, self._path) if old else rotations.since(own.st_mtime_ns, self._path)
        if not (between or self._path.stat().st_size):  # a logger may finish its old file first
            return None
        if not between and self._find(self._path):  # it was written anew, with all that it had
            return self._piece()
        lost = ", but for a last line that was half written" if self._unread().strip() else ""
        return self._begin(between, f"was rotated; the old file was read to its end{lost}")

    def _unread(self) -> bytes:
        assert self._file
        return os.pread(self._file.fileno(), _PIECE, self._bookmark.offset)

    def _begin(self, between: list[Path], news: str) -> Piece:
        """With the oldest of the files `between` the last one and the present one."""
        self._take(rotations.opened([*between, self._path][0]))
        assert self._file
        self._bookmark.offset, self._bookmark.tail = 0, ""
        self._bookmark.modified = os.fstat(self._file.fileno()).st_mtime_ns
        return _whole_lines(self._unread(), self._bookmark, self._path)._replace(news=f"{self._path} {news}.")

    def _take(self, file: BinaryIO) -> None:
        self.close()
        self._file = file

    def _continues(self, file: BinaryIO) -> bool:
        tail = bytes.fromhex(self._bookmark.tail)
        return os.pread(file.fileno(), len(tail), self._bookmark.offset - len(tail)) == tail

    def _find(self, *paths: Path) -> Path | None:
        """Open the first of these that goes on from the bookmark."""
        for path in paths:
            with contextlib.suppress(FileNotFoundError):
                if self._continues(file := path.open("rb") if path == self._path else rotations.opened(path)):
                    self._take(file)
                    return path
                file.close()
        return None

    def _likeliest(self) -> list[Path]:
        """The first bytes of a file are a header, which every later file has too."""
        later = rotations.since(self._bookmark.modified, self._path) if self._bookmark.offset < _KNOWN_BY else []
        return [*later, self._path, *self._rotated()]

    def _rotated(self) -> list[Path]:
        """The files that may hold what has been read, the newest first."""
        return rotations.beside(self._path)[::-1] if self._bookmark.tail else []
