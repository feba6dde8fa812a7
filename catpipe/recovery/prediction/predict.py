"""From a stored fit and any further log to the table of its predictions."""

import tempfile
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from catpipe.errors import CatpipeError, CatpipeWarning, suggest
from catpipe.io.table_reader.clock import elapsed_since
from catpipe.io.table_reader.logs import Log, states_of
from catpipe.recovery.engine.measuring.formula import FROM_JSON, StoredFit
from catpipe.recovery.engine.problem import Options
from catpipe.recovery.events import QUANTILE
from catpipe.recovery.output.listing import one_group
from catpipe.recovery.prediction.evaluation import evaluated
from catpipe.recovery.preparation.logged import trains_of
from catpipe.recovery.preparation.model_copy import unpacked
from catpipe.recovery.preparation.settings import Assumptions
from catpipe.recovery.responses.choice import modelled_physics, scalar_physics
from catpipe.schema.arrays import Array


def predicted(fit: xr.Dataset, times: Any, logged: Mapping[str, Any]) -> xr.Dataset:
    if "formula" not in fit:
        raise CatpipeError(
            "this fit has no formula to predict from. Fits in a measured wind have none, nor have the paper's "
            "algorithms; one from an earlier release gets it if you fit the readings again"
        )
    given, groups = np.atleast_1d(times), []
    elapsed = elapsed_since(fit.time_origin, fit.time_unit, fit.attrs.get("calendar", ""), given)
    for group in range(fit.sizes["group"]):
        record = one_group(fit, group)
        stored = FROM_JSON.validate_json(record["formula"].item())
        (value, reach), source = curves_of(record, stored, elapsed, logged, bands=True)
        variance, growth, lowest, upward = stored.noise[..., None]
        noise = QUANTILE * np.sqrt(variance) * (1 + growth * np.maximum(upward * value - lowest, 0))
        variables = _band("value", "sensor", "reading without noise", value, reach)
        variables |= _band("reading", "sensor", "single reading with its noise", value, np.hypot(reach, noise))
        variables |= _band("source", "component", "sum of the catalysts and the logged sources", *source)
        groups.append(xr.Dataset(variables).drop_vars("reading"))
        for doubt in _doubts(record, stored, elapsed):
            warnings.warn(doubt, CatpipeWarning, stacklevel=3)
    whole = xr.concat(groups, fit["group"]) if len(groups) > 1 else groups[0]
    return whole.assign_coords(time=given, sensor=fit["sensor"].values, component=fit["component"].values)


def _band(name: str, dim: str, words: str, middle: Array, reach: Array) -> dict[str, Any]:
    ends = {
        "": (0, "predicted"),
        "_low": (-1, "low end of the band of the"),
        "_high": (1, "high end of the band of the"),
    }
    return {
        name + end: (("time", dim), (middle + side * reach).T, {"long_name": f"{text} {words}"})
        for end, (side, text) in ends.items()
    }


def curves_of(
    record: xr.Dataset, stored: StoredFit, times: Array, logged: Mapping[str, Any], bands: bool
) -> tuple[Array, Array]:
    """As `evaluated`, for the readings and for the source of one group. Each time is left to its own window."""
    read, count, sensors = record["reading_elapsed"].values, len(times), record.sizes["sensor"]
    around: Array = np.unique(np.clip(read.searchsorted(times)[:, None] + [-1, 0], 0, len(read) - 1))
    log, times = _merged(stored.log, logged, times, read[-1]), np.append(times, read[around])
    readings, source = (np.full((2, record.sizes[dim], len(times)), np.nan) for dim in ("sensor", "component"))
    owners = np.searchsorted([own.opens for own in stored.formulas[1:]], times, "right")
    owners[(times < read[0]) & (not stored.from_rest)] = -1
    with tempfile.TemporaryDirectory() as folder:
        options = _options(record, stored, log, times.max(), Path(folder))
        for owner in np.unique(owners[owners >= 0]):
            formula, own = stored.formulas[owner], owners == owner
            readings[..., own], parts = np.split(evaluated(formula, options, times[own], bands), [sensors], axis=1)
            source[..., own] = parts.reshape(*source.shape[:2], -1, own.sum()).sum(axis=2)  # candidates count as one
            source[0][:, own] += _left_on(record, formula.extent[0], times[own]) if owner else 0
    readings[0] += stored.level
    # Without a log, the fitted curve may pass from window to window, or follow a wander that has no formula.
    for curve, fitted in zip(readings[0], record["fitted"].values[around].T, strict=True):
        if not log and (known := np.isfinite(fitted)).any():
            curve += np.interp(times, read[around][known], (fitted - curve[count:])[known])
    return readings[..., :count], source[..., :count]


def _left_on(record: xr.Dataset, first: float, times: Array) -> Array:
    """What is left of the sources that began before a window's `first` time."""
    events = record.isel(event=(record["elapsed"] < first) & (record["rate"] < np.inf).all("component"))
    ages = times - events["elapsed"].values[:, None]
    over = ages >= events["duration"].where(np.isfinite(events["duration_high"])).values[:, None]
    return events["coefficient"].values.T @ (~over * np.exp(-events["rate"].values[:, :1] * ages))


def _merged(log: Log, logged: Mapping[str, Any], times: Array, last: float) -> Log:
    """A column that is given replaces the stored one from the first of the times on."""
    names, merged, order = [column.name for column in log], [], np.argsort(times, kind="stable")
    if unknown := logged.keys() - names:
        name = min(unknown)
        raise CatpipeError(f"{name}: is no logged column of this fit; {suggest(name, names) if names else 'drop it'}")
    for column in log:
        if column.name in logged:
            try:
                cells = np.broadcast_to(logged[column.name], times.shape)[order]
                cells = states_of(cells) if column.kind == "decay_by" else cells.astype(float)
            except (ValueError, TypeError):
                raise CatpipeError(f"{column.name}: give one number, or one for each of the times") from None
            if unseen := {own for own in cells if isinstance(own, str)} - set(column.values):
                state, seen = min(unseen), set(column.values)
                raise CatpipeError(f"{column.name}: the fit has not seen '{state}'; {suggest(state, seen)}")
            kept = column.times < times.min()
            column = column.having(np.append(column.times[kept], times[order]), np.append(column.values[kept], cells))
        elif column.kind != "doses" and times.max() > column.times.max(initial=last):
            raise CatpipeError(f"{column.name}: is not logged after the last reading; give its values as a keyword")
        merged.append(column)
    return tuple(merged)


def _options(record: xr.Dataset, stored: StoredFit, log: Log, last: float, folder: Path) -> Options:
    """With physics that reach to the `last` time. The `folder` takes any files of the model."""
    read, apparatus = record["reading_elapsed"].values, None
    if "model_file" in record.attrs:
        apparatus = unpacked(record.model_file, folder)
        sensors = [(apparatus.sensors or {})[own] if isinstance(own, str) else own for own in stored.sensors]
        first = np.concatenate([stored.formulas[0].nonlinear["onsets"][0], *(own.times for own in log)]).min(initial=0)
        physics = modelled_physics(apparatus, sensors, read, max(read[-1], last) - first, None)
    else:
        physics = scalar_physics((-np.inf, np.inf), read, log, stored.log)
    options = Options.of(read, physics, Assumptions(), np.zeros(0), None)
    return replace(options, trains=trains_of(log, apparatus, None if stored.from_rest else read))


def _doubts(record: xr.Dataset, stored: StoredFit, times: Array) -> list[str]:
    doubts, read = [], record["reading_elapsed"]
    if times.min() < read.min() and not stored.from_rest:
        doubts.append("a fit that is not from rest says nothing of the times before its first reading")
    if stored.formulas[-1].trend.degree > 0 and times.max() > read.max():
        doubts.append("the background's drift is carried on past the last reading. If it has none, fit with a baseline")
    if record["scale"].item() > 0:
        doubts.append("the model's shape does not hold in fine detail, so the bands are too narrow")
    return doubts
