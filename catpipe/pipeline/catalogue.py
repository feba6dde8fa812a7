"""Stored results, opened by their settings through an experiment's index.csv."""

import functools
import json
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from catpipe.config.experiment import label
from catpipe.config.keys import path_of
from catpipe.errors import CatpipeError, suggest
from catpipe.io import store
from catpipe.measurement import datasets
from catpipe.measurement.readings import Schedule
from catpipe.measurement.samples import Sampling
from catpipe.pipeline.stages import observe
from catpipe.schema.arrays import Table, Variable
from catpipe.simulation.entry import from_table


def stored(name: str, stage: str, where: Mapping[str, Any] | None = None, folder: str | Path = "results") -> Any:
    """What `simulate`, `sample`, `observe` or `recover` gave in a run, at the point of the sweep that `where` chooses.

    A swept key that is left out becomes a dimension, unless the result does not depend on it.
    """
    rows, sweep, first = _index(Path(folder), name)
    stage = "read" if stage == "recover" and "read" in rows["stage"].values else stage
    if stage not in rows["stage"].values:
        raise CatpipeError(f"{name} has no stage {stage!r}; {suggest(stage, rows['stage'].unique())}")
    rows, keys = rows[rows["stage"] == stage], [*sweep, *(["algorithm"] if stage == "recover" else [])]
    where = dict(where or {})
    chosen, within = {}, {dim: where.pop(dim) for dim in ("trial", "sensor") if dim in where}
    for key, value in where.items():
        if key in keys:
            values = rows[key].unique().tolist()
            if not (matches := [own for own in values if _equal(own, value)]):
                raise CatpipeError(f"{key}: has no result at {value!r}; choose from {', '.join(map(label, values))}")
            chosen[key] = value if value in matches else matches[0]
            rows = rows[rows[key] == chosen[key]]
        else:
            _check_unswept(key, value, first, keys)
    free = [key for key in keys if key not in chosen]
    for key in [key for key in free if key in sweep]:
        others = [own for own in (*free, "sensor") if own != key]
        counts = rows.groupby(others)[[key, "file", "setting"]].nunique()
        if (counts == [len(sweep[key]), 1, 1]).all(axis=None):  # every value has a result, and it is the same one
            rows, free = rows.drop_duplicates(others), others[:-1]
    read = functools.cache(lambda file: store.read(Path(folder, file)))
    result = _joined(rows, free, functools.partial(_opened, stage, read), "outer" if stage == "recover" else "exact")
    try:
        result = result.sel(within) if within else result
    except (AttributeError, KeyError, ValueError):
        raise CatpipeError(
            f"the result of {stage} has nothing at {within}; leave that out to see what it has"
        ) from None
    return result.assign_coords(chosen) if stage == "recover" else result


def _index(folder: Path, name: str) -> tuple[pd.DataFrame, dict[str, list], dict[str, Any]]:
    """Its rows, the sweep, and the settings of the first point."""
    if not (folder / name / "index.csv").is_file():
        known = sorted(path.parent.name for path in folder.glob("*/index.csv"))
        mend = suggest(name, known) if known and not (folder / name).is_dir() else "run the workflow, or give folder="
        raise CatpipeError(f"{folder / name / 'index.csv'}: there is no such file; {mend}")
    with xr.open_dataset(folder / name / "summary.nc") as summary:
        store.check_version(folder / name, summary.attrs["format_version"])
        sweep, first = json.loads(summary.attrs["sweep"]), json.loads(summary.attrs["parameters"])
    rows = pd.read_csv(folder / name / "index.csv", dtype=str, keep_default_na=False)
    rows = rows.map(lambda text: text[1:] if store.inert(text[1:]) == text != "" else text)
    numbers = {key: rows[key].map(float) for key, values in sweep.items() if not isinstance(values[0], str)}
    return rows.assign(**numbers, setting=rows["setting"].astype(int)), sweep, first


def _equal(own: Any, value: Any) -> bool:
    if isinstance(own, int | float) and isinstance(value, int | float | np.number):
        return math.isclose(own, value, rel_tol=1e-11)  # a sweep keeps 12 digits of a value that it works out
    return str(own) in (str(value), json.dumps(value, ensure_ascii=False, default=str))


def _check_unswept(key: str, value: Any, settings: Any, keys: list[str]) -> None:
    try:
        for step in path_of(key, settings):
            settings = settings[int(step) if isinstance(settings, list) else step]
    except (LookupError, TypeError, ValueError):
        raise CatpipeError(f"{key}: is not swept; {suggest(key, keys)}") from None
    if not _equal(settings, value):
        raise CatpipeError(f"{key}: is not swept, and is {label(settings):.80}; leave it out, or sweep it")


def _joined(rows: pd.DataFrame, keys: list[str], open_one: Callable[[pd.DataFrame], Any], join: Any) -> Any:
    if not keys:
        return open_one(rows)
    key, *others = keys
    parts = {value: _joined(own, others, open_one, join) for value, own in rows.groupby(key, sort=False)}
    try:
        along = xr.DataArray(list(parts), dims=key, name=key)
        blank = {"note": "", "verdict": ""}
        return xr.concat(list(parts.values()), along, "all", "different", "equals", fill_value=blank, join=join)
    except (ValueError, TypeError):
        values = ", ".join(map(label, parts))
        raise CatpipeError(f"the results differ in {key}, and do not make one array; choose from {values}") from None


def _opened(stage: str, read: Callable[[str], Table], rows: pd.DataFrame) -> Any:
    """Of one point. Samples and readings have a row for each sensor."""
    tables, setting = dict(zip(rows["sensor"], map(read, rows["file"]), strict=True)), rows["setting"].iloc[0]
    table = next(iter(tables.values()))
    if stage == "simulate":
        return from_table(table)
    if stage == "sample":
        sampling = Sampling(**json.loads(table.attrs["parameters"])["samplings"][setting])
        table = datasets.to_table(datasets.from_stored(tables, sampling), *datasets.stored_functions(tables))
    elif stage == "observe":
        table = observe.from_stored(tables, Schedule.model_validate_json(table["schedule"][setting]))[0].to_table()
    elif stage == "recover":
        table = _by_trial(table, setting)
    return table.to_xarray()


def _by_trial(table: Table, setting: int) -> Table:
    """One setting's events. A trial with fewer than another is padded."""
    count = json.loads(table.attrs["parameters"])["settings"][setting]["noise"]["trials"]
    own = table["event_setting"] == setting
    trials = table["event_trial"][own]
    ranks = np.arange(len(trials)) - np.searchsorted(trials, trials)
    events = np.arange(ranks.max(initial=-1) + 1) + 1
    variables = {}
    for name, (dims, _, long_name) in table.variables.items():
        if dims[0] == "setting":
            variables[name] = Variable(dims[1:], table[name][setting, :count], long_name)
        elif dims[0] == "event":
            shape = (count, len(events), *table[name].shape[1:])
            values = np.full(shape, "", object) if table[name].dtype == object else np.full(shape, np.nan)
            values[trials, ranks] = table[name][own]
            variables[name] = Variable(("trial", *dims), values, long_name)
    coords = {name: table.coords[name] for name in ("sensor", "parameter") if name in table.coords}
    coords["trial"] = Variable(("trial",), np.arange(count), "trial")
    coords["event"] = Variable(("event",), events, "event, in order of time")
    return Table("events", variables, coords)
