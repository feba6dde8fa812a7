"""A checked model file written out again: for another file, or with all that it names for a stored fit."""

import base64
import json
import os
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from catpipe.recovery.preparation.apparatus import Apparatus, described
from catpipe.schema.validation import Context, File, Section
from catpipe.schema.written import plain

_OF_FILES = ("file", "mass", "nodes")  # the keys that name one


def as_written(apparatus: Apparatus) -> dict[str, Any]:
    if apparatus.parameters:
        written = plain(apparatus.parameters.written)
    else:
        written = apparatus.model_dump(mode="json", exclude_none=True)
        if not apparatus.model.unbounded:
            del written["model"]["unbounded"]
    return _with_paths(written, apparatus)


def _with_paths(written: Any, checked: Any) -> Any:
    """With the whole path of each file, so that the model file may lie anywhere."""
    if isinstance(checked, File):
        return ":".join(filter(None, [str(checked.path), getattr(checked, "name", "")]))
    if not (isinstance(written, dict) and isinstance(checked, dict | Section)):
        return written
    return {key: _with_paths(value, dict(checked).get(key)) for key, value in written.items()}


def packed(apparatus: Apparatus) -> str:
    """As JSON, with the content of each file that it names."""
    folder, files = apparatus.parameters.folder if apparatus.parameters else Path(), dict[str, str]()

    def enclosing(key: str, raw: Any) -> Any:
        if isinstance(raw, dict):
            return {name: enclosing(name, value) for name, value in raw.items()}
        for name in (str(raw), str(raw).rpartition(":")[0]) if key in _OF_FILES else ():
            if os.path.isfile(path := folder / Path(name).expanduser()):
                files[copy := f"{len(files)}{''.join(path.suffixes)}"] = base64.b64encode(path.read_bytes()).decode()
                return copy + str(raw).removeprefix(name)
        return raw

    return to_json([enclosing("", as_written(apparatus)), files], fallback=lambda array: array.tolist()).decode()


def unpacked(text: str, folder: Path) -> Apparatus:
    """Its files are written into this empty folder."""
    written, files = json.loads(text)
    for name, content in files.items():
        (folder / Path(name).name).write_bytes(base64.b64decode(content))
    return described(written, "", Context(folder=folder))
