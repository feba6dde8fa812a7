"""The folder of `catpipe watch --out`: the messages so far, and the state from which a watch resumes.

The state is stored first, with the messages that it has just led to. They are then printed, and added to the log. So
after a kill at any point they are either in the log or are given again, with the same ids. If a power cut has kept
the log and lost the state, the watch comes to the same messages again, and leaves out those that the log has.
"""

import json
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pydantic

from catpipe.errors import CatpipeError
from catpipe.io import store
from catpipe.io.following import Bookmark
from catpipe.io.text import read_bytes
from catpipe.watching import watch
from catpipe.watching.silence import Silence

FORMAT = 1
STATE, LOG = "state.json", "watch.jsonl"


@dataclass
class Checkpoint:
    options: dict[str, Any]
    bookmark: Bookmark
    state: watch.State = field(default_factory=watch.State)
    silence: Silence = field(default_factory=Silence)
    unsent: str = ""
    """The lines that belong in the log after its first `logged` bytes."""
    logged: int = 0
    ahead: list[str] = field(default_factory=list)
    """The lines of the log that this state has yet to come to."""
    places: dict[str, Any] = field(default_factory=dict)
    """The model's sensors and candidates, which its tables may change while its own file stays the same."""


_adapter = pydantic.TypeAdapter(Checkpoint)


def resumed(folder: Path, fresh: Checkpoint, show: Callable[[str], object]) -> Checkpoint:
    """The stored checkpoint, or the `fresh` one. What a kill has kept from the log is shown and added."""
    path, anew = folder / STATE, "to begin anew, name another folder"
    if not path.exists():
        if (folder / LOG).exists():
            raise CatpipeError(f"{folder / LOG}: has no {STATE} beside it, so its ids would be used again; {anew}")
        return fresh
    try:
        stored = json.loads(read_bytes(path))
        if (version := stored["format"]) == FORMAT:
            checkpoint = _adapter.validate_python(stored)
    except (ValueError, KeyError, TypeError):
        raise CatpipeError(f"{path}: is damaged, or is not the state of a watch; {anew}") from None
    if version != FORMAT:
        raise CatpipeError(f"{path}: has format {version}, and this catpipe reads {FORMAT}. Upgrade catpipe.")
    for key in sorted(checkpoint.options.keys() | fresh.options.keys()):
        if checkpoint.options.get(key) != fresh.options.get(key):
            raise CatpipeError(f"{key}: is not as when the watch in {folder} began; give it as it was or, {anew}")
    for key, places in fresh.places.items():
        if checkpoint.places.setdefault(key, places) != places:
            problem = f"model: its table of {key} has changed since the watch in {folder} began"
            raise CatpipeError(f"{problem}; undo that or, {anew}")
    if _size(folder) >= checkpoint.logged:
        unsent, written = checkpoint.unsent.splitlines(True), _whole_lines_from(folder, checkpoint.logged)
        checkpoint.ahead += written[len(unsent) :]
        show(missing := "".join(unsent[len(written) :]))
        _append(folder, missing)
    return checkpoint


def commit(folder: Path, checkpoint: Checkpoint, lines: str, show: Callable[[str], object]) -> None:
    """The `lines` are ASCII."""
    checkpoint.unsent, checkpoint.logged = "", _size(folder)
    for line in lines.splitlines(True):
        if line in checkpoint.ahead:
            checkpoint.ahead.remove(line)
        else:
            checkpoint.unsent += line
    store.write_file(folder / STATE, json.dumps({"format": FORMAT} | _adapter.dump_python(checkpoint, by_alias=True)))
    store.sync_folder(folder)
    show(checkpoint.unsent)
    _append(folder, checkpoint.unsent)


def _whole_lines_from(folder: Path, start: int) -> list[str]:
    """Those of the log. What a power cut has left after them is cut off."""
    if _size(folder) == start:
        return []
    with (folder / LOG).open("rb+") as log:
        log.seek(start)
        written = log.read().partition(b"\0")[0]
        log.truncate(start + (end := written.rfind(b"\n") + 1))
    return written[:end].decode(errors="replace").splitlines(True)


def _size(folder: Path) -> int:
    return (folder / LOG).stat().st_size if (folder / LOG).exists() else 0


def _append(folder: Path, text: str) -> None:
    if not text:
        return
    try:
        with (folder / LOG).open("ab") as log:
            log.write(text.encode())
            log.flush()
            os.fsync(log.fileno())
    except OSError as error:
        raise CatpipeError(
            f"{folder / LOG}: could not be written ({error.strerror}); make room, and run again"
        ) from None
