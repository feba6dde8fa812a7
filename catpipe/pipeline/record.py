"""What the results with fixed names were made from, so that none outlives the config that made it.

A run first removes the results that it would make differently, and then notes what it will make. So whenever it stops,
each result that exists is the one that the record describes.
"""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from catpipe.config.results import MARK, RECORD
from catpipe.io import store
from catpipe.pipeline.plan import Plan, Setbacks
from catpipe.pipeline.task import PUBLISHED

_MARK_TEXT = (
    "The last run in this folder had no valid experiment of this name, so an earlier config made these results.\n"
    "The attribute `parameters` of summary.nc holds its settings. Delete this folder if you no longer need it.\n"
)


class Record(NamedTuple):
    """The key of each result by its path, the `pieces` of a plan, and the `causes` of its setbacks."""

    keys: dict[str, str]
    pieces: dict[str, list[str]]
    causes: dict[str, str]

    @property
    def setbacks(self) -> Setbacks:
        return Setbacks(frozenset(self.pieces), self.causes)


def read_record(results: Path) -> Record:
    """Without a record that can be read, no result with a fixed name is trusted."""
    try:
        content = json.loads((results / RECORD).read_bytes())
        return Record(*(dict(content.get(name, {})) for name in Record._fields))
    except (OSError, ValueError, AttributeError, TypeError):
        return Record({}, {}, {})


def lasting_setbacks(results: Path) -> Setbacks:
    """For a new run, which tries every failed job again. A batch stays split only if that has saved some of it."""
    pieces = read_record(results).pieces
    return Setbacks(frozenset(key for key in pieces if any((results / path).exists() for path in pieces[key])))


def written_at(results: Path) -> int:
    """In nanoseconds by the clock of the folder's file server, which may not be this machine's."""
    return (results / RECORD).stat().st_mtime_ns


def _published(names: list[str]) -> list[str]:
    patterns = [pattern for outputs in PUBLISHED.values() for pattern in outputs]
    return list(dict.fromkeys(pattern.format(name=name) for name in names for pattern in patterns))


def _keys(plan: Plan) -> dict[str, str]:
    return {path: task.key for task in plan if task.stage in PUBLISHED for path in task.outputs}


def outdated(plan: Plan, results: Path) -> list[str]:
    """The results that exist under a name of this plan, and are not what it would make."""
    made, wanted = read_record(results).keys, _keys(plan)
    return [
        path
        for path in _published(list(plan.experiments))
        if os.path.lexists(results / path) and not (path in wanted and made.get(path) == wanted[path])
    ]


def renew(plan: Plan, results: Path) -> None:
    """Make the folder and its record agree with a plan. The caller holds the lock."""
    for path in outdated(plan, results):
        store.remove(results / path)
    for name in plan.experiments:
        for leftover in [*(results / name).glob(MARK), *(results / name).glob(".*.partial")]:
            store.remove(leftover)
    content = Record(_keys(plan), plan.pieces, dict(plan.setbacks.causes))._asdict()
    store.write_file(results / RECORD, json.dumps(content, ensure_ascii=False, indent=1))
    _redate(plan, results)


def mark_strangers(plan: Plan, results: Path) -> list[str]:
    """Mark the results of experiments that the plan does not have, and name those that were not marked yet."""
    folders = {path.parent for pattern in ("*/summary.nc", "*/estimates.csv") for path in results.glob(pattern)}
    strangers = sorted(f.name for f in folders if f.name not in plan.experiments and not (f / MARK).exists())
    for name in strangers:
        store.write_file(results / name / MARK, _MARK_TEXT)
    return strangers


def _redate(plan: Plan, results: Path) -> None:
    """Snakemake fails a job whose input is dated after its output, so no file may be dated in the future.

    All files get the same date, lest one look newer than what was made from it.
    """
    now = written_at(results)
    files = [results / path for task in plan for path in task.outputs]
    files += [results / task.path / ".snakemake_timestamp" for task in plan.tasks["draw"].values()]
    files = [file for file in files if file.exists()]
    if any(file.stat().st_mtime_ns > now for file in files):
        for file in files:
            with suppress(PermissionError):  # another user's file; Snakemake names it if it is in the way
                os.utime(file, ns=(now, now))
