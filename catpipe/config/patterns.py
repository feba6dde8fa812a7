"""A pattern in `data.file`, such as logs/*.csv, as a sweep over the files that match."""

import glob
import os
from pathlib import Path
from typing import Any

from catpipe.config.results import is_a_result
from catpipe.schema.validation import InvalidError
from catpipe.schema.written import Text

_KEY = "data.file"


def with_files(raw: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Even a single match is swept, so that results keep their dimensions as files come and go."""
    sweep, data = raw.get("sweep", {}), raw.get("data")
    if not isinstance(sweep, dict) or "data" in sweep:
        return raw
    given = sweep.get(_KEY, data.get("file") if isinstance(data, dict) else None)
    names: list[Any] = given if isinstance(given, list) else [given]
    if not any(_is_pattern(name, folder) for name in names):
        return raw
    files = [file for name in names for file in (_matches(name, folder) if _is_pattern(name, folder) else [name])]
    return raw | {"sweep": {_KEY: None} | sweep | {_KEY: files}}


def _is_pattern(name: Any, folder: Path) -> bool:
    """A file whose very name has such signs is that file."""
    if not isinstance(name, str) or glob.escape(name) == name:
        return False
    return not os.path.exists(getattr(name, "folder", folder) / os.path.expanduser(name))


def _matches(pattern: str, folder: Path) -> list[Text]:
    """Without what a run has written, so that the next one finds the same files."""
    folder = getattr(pattern, "folder", folder)
    found = sorted(glob.glob(os.path.expanduser(pattern), root_dir=folder, recursive=True))
    if files := [Text(name, folder) for name in found if (folder / name).is_file() and not is_a_result(folder / name)]:
        return files
    raise InvalidError([f"{_KEY}: no file in {folder.absolute()} matches {pattern}; check the pattern"])
