"""`catpipe watch`."""

import codecs
import contextlib
import json
import sys
import time
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from catpipe.cli.flags import as_flags, marks_of
from catpipe.errors import CatpipeError
from catpipe.io.following import Bookmark, Follower, Pipe
from catpipe.io.locks import locked
from catpipe.io.table_reader.clock import SECONDS
from catpipe.io.text import NUL_WORDS, read_bytes
from catpipe.model.places import PLACED
from catpipe.recovery.preparation.apparatus import read_apparatus
from catpipe.watching import journal
from catpipe.watching.journal import Checkpoint
from catpipe.watching.options import options_of
from catpipe.watching.stretch import Message
from catpipe.watching.watch import Watch

_POLL = 0.1  # seconds between looks at a file
_SAVING = 2.0  # seconds between checkpoints, while there is nothing to say


def main(file: Path, false_alarm_every: str, once: bool, out: Path | None, **flags: Any) -> None:
    if "missing" in flags:
        flags["missing"] = marks_of(flags["missing"])
    try:
        options = options_of(false_alarm_every, flags)
        name = "the standard input" if str(file) == "-" else str(file)
        checkpoint = Checkpoint(options.spelled, Bookmark(encoding=_encoding(options.settings.encoding)))
        if options.settings.model:
            checkpoint.places = read_apparatus(options.settings.model).model_dump(mode="json", include=set(PLACED))
        if str(file) != "-" and not file.is_fifo():
            read_bytes(file, 0)  # a name that is wrong would be waited for in vain
        with locked(out) if out else contextlib.nullcontext(), threadpool_limits(1, "blas"):
            checkpoint = journal.resumed(out, checkpoint, _show) if out else checkpoint
            with contextlib.closing(_source(file, name, checkpoint.bookmark)) as source:
                _follow(source, Watch(name, options, checkpoint.state), checkpoint, once, out)
    except CatpipeError as error:
        raise as_flags(error) from None


def _encoding(given: str | None) -> str:
    try:
        return codecs.lookup(given).name if given else ""
    except LookupError:
        raise CatpipeError(f"encoding: {given!r} is not known; give one such as latin-1") from None


def _source(file: Path, name: str, bookmark: Bookmark) -> Follower | Pipe:
    if str(file) == "-" or file.is_fifo():
        return Pipe(sys.stdin.buffer if str(file) == "-" else file.open("rb"), name, bookmark.encoding)
    return Follower(file, bookmark)


def _follow(source: Follower | Pipe, watch: Watch, checkpoint: Checkpoint, once: bool, out: Path | None) -> None:
    """With a folder to resume from, more readings may yet come. So nothing is settled early at the end."""
    once, saved, unsaved = once and isinstance(source, Follower), time.monotonic(), False
    while True:
        if piece := source.read(0 if once else _POLL):
            said = checkpoint.silence.broken(time.time()) if piece.lines else []
            if piece.news:
                said.append({"kind": "file", "message": piece.news})
                watch.state.earlier_lines = watch.state.lines if watch.state.begun else len(watch.state.first)
            if piece.nul:
                said.append({"kind": "file", "message": f"{watch.name} {NUL_WORDS}."})
            said += watch.feed(piece.lines)
        else:
            clock = watch.subject.clock if watch.subject else None
            said = checkpoint.silence.kept(time.time(), clock.step * SECONDS.get(clock.unit, 0) if clock else 0)
            if checkpoint.silence.told and isinstance(source, Follower):
                read_bytes(Path(watch.name), 0)  # no rotation takes so long
        ended, unsaved = source.ended or (once and not piece), unsaved or bool(piece)
        if not out:
            _show(_as_lines(said))
        elif said or (unsaved and (ended or time.monotonic() - saved > _SAVING)):
            journal.commit(out, checkpoint, _as_lines(said), _show)
            saved, unsaved = time.monotonic(), False
        if ended:
            break
        if getattr(sys.stdout, "failure", None) and not (out and once):
            kept = f", and {out / journal.LOG} has all that it has said" if out else ""
            raise CatpipeError(f"the standard output takes no more alarms, so the watch has ended{kept}")
    if not out:
        _show(_as_lines(watch.feed(source.rest()) + watch.finish()))


def _as_lines(messages: list[Message]) -> str:
    return "".join(json.dumps(message, allow_nan=False) + "\n" for message in messages)


def _show(lines: str) -> None:
    print(lines, end="", flush=True)
