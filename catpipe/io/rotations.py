"""The files that a log's rotation leaves beside it, in the order in which they were written."""

import bz2
import contextlib
import gzip
import lzma
import os
import re
import shutil
import tempfile
import zlib
from pathlib import Path
from typing import Any, BinaryIO

_PACKED: dict[str, Any] = {".gz": gzip, ".bz2": bz2, ".xz": lzma}
_DATED = 6  # signs after a name, from which they are a date. With fewer, as in tank_2.csv, it may be another logger's


def _unpacked_name(path: Path) -> str:
    return path.stem if path.suffix in _PACKED else path.name


def _numbers(path: Path) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", _unpacked_name(path))]


def _form(path: Path) -> str:
    return re.sub(r"\d+", "0", _unpacked_name(path))


def beside(log: Path) -> list[Path]:
    """Those whose names hold the log's, the oldest first. Of one that is being compressed, the plain copy counts."""
    found = [path for path in log.parent.iterdir() if log.stem in path.name and path != log]
    found = [path for path in found if path.is_file() and os.access(path, os.R_OK) and path.stat().st_size]
    found = [path for path in found if path.suffix not in _PACKED or path.with_suffix("") not in found]
    # Of two that were written at one time, the higher count is the older, as logrotate has it.
    return sorted(found, key=lambda path: (path.stat().st_mtime_ns, [-number for number in _numbers(path)]))


def after(old: Path, log: Path) -> list[Path]:
    """Those that were rotated since the `old` one. They are named like it, which another logger's file is not."""
    alike = [path for path in beside(log) if _form(path) == _form(old)]
    if re.search(r"(?<!\d)(?<!\d[-._])20\d\d[-._]?\d\d", old.name.replace(log.stem, "")):  # a date, year first
        alike.sort(key=_numbers)
    return alike[alike.index(old) + 1 :] if old in alike else []


def since(modified: int, log: Path) -> list[Path]:
    """Where the old one is gone: those that were written since, and have the log's name with a count or a date."""
    counted = (
        rf"{re.escape(log.name)}[-._\d]+|{re.escape(log.stem)}([-._T\d]{{{_DATED},}}|\.\d+){re.escape(log.suffix)}"
    )
    later = [path for path in beside(log) if path.stat().st_mtime_ns > modified > 0]
    return [path for path in later if re.fullmatch(counted, _unpacked_name(path))]


def opened(path: Path) -> BinaryIO:
    """A compressed one is unpacked, as far as it is whole."""
    if path.suffix not in _PACKED:
        return path.open("rb")
    file = tempfile.TemporaryFile()  # noqa: SIM115
    broken = contextlib.suppress(EOFError, gzip.BadGzipFile, zlib.error, lzma.LZMAError)
    with broken, _PACKED[path.suffix].open(path) as packed:
        shutil.copyfileobj(packed, file)
    file.flush()
    os.utime(file.fileno(), ns=(0, path.stat().st_mtime_ns))
    return file
