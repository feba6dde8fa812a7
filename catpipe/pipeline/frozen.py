"""The plan on disk, from which a job's process reads its own tasks and no others."""

import functools
import pickle
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

from catpipe.errors import CatpipeError
from catpipe.io import store
from catpipe.pipeline.plan import Plan
from catpipe.pipeline.task import Task

FILE = ".plan.sqlite"
_TARGETS = "targets"


def _connect(path: Path, option: str) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(f"{path.absolute().as_uri()}?{option}", uri=True))


def freeze(plan: Plan, results: Path) -> None:
    """The file is renamed into place and never changed, so it needs no journal and no locks."""
    entries: dict[str, Any] = {_TARGETS: plan.targets} | {f"{task.stage}/{task.wildcard}": task for task in plan}
    with store.replacing(results / FILE) as partial, _connect(partial, "nolock=1") as database:
        try:
            database.executescript("PRAGMA journal_mode = OFF; CREATE TABLE plan (name TEXT PRIMARY KEY, entry BLOB)")
            rows = ((name, pickle.dumps(entry)) for name, entry in entries.items())
            database.executemany("INSERT INTO plan VALUES (?, ?)", rows)
            database.commit()
        except sqlite3.Error as error:
            raise OSError(str(error)) from error


class Frozen:
    """It has the `targets` and the `task` of a `Plan`."""

    def __init__(self, results: Path) -> None:
        self._path = results / FILE
        self._entry = functools.cache(self._read)
        self.targets: list[str] = self._entry(_TARGETS)

    def task(self, stage: str, wildcard: str) -> Task:
        task: Task = self._entry(f"{stage}/{wildcard}")
        return task

    def _read(self, name: str) -> Any:
        try:
            with _connect(self._path, "mode=ro&immutable=1") as database:
                row = database.execute("SELECT entry FROM plan WHERE name = ?", (name,)).fetchone()
        except sqlite3.Error as error:
            raise CatpipeError(f"{self._path}: cannot be read ({error}); jobs must see the run's folder") from None
        if not row:
            raise CatpipeError(f"{self._path}: has no job {name}; another run has taken this folder over")
        return pickle.loads(row[0])
