"""A run as a whole: before it the lock and the record, and after it the care of failures."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import NamedTuple

from catpipe.io.locks import locked
from catpipe.pipeline.folder import Failed, Folder


class Setback(NamedTuple):
    """How an attempt ended in which jobs failed, and all others that could run have run."""

    error: Exception
    failed: list[Failed]
    asked: set[str]
    """All the files that it was to make or use."""


def run(folders: Sequence[Folder], attempt: Callable[[list[str]], Setback | None], alone: bool, spawns: bool) -> None:
    """Run the plans. If jobs fail, run what can do without them, until nothing more fails.

    `alone` says that the workflow has no rules but catpipe's, and `spawns` that other processes read the Snakefile.
    """
    with ExitStack() as locks:
        for results in {folder.results for folder in folders}:
            locks.enter_context(locked(results))
        for folder in folders:
            folder.prepare(spawns)
            folder.mark_strangers()
        setback = first = attempt([])
        while setback:
            for folder in folders:
                folder.take_note(setback.failed)
                folder.prepare(spawns)
            targets = [path for folder in folders for path in folder.missing() if path in setback.asked]
            if not targets:
                break
            setback = attempt(targets)
    for folder in folders:
        folder.announce()
    # Where the pieces of a failed batch have all succeeded, nothing is amiss.
    if first and (setback or not alone or folders[0].plan.setbacks.causes):
        raise first.error
