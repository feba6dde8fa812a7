"""The events of a fit of readings, as a long table and in words."""

import contextlib
import itertools
import math
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from catpipe.errors import some
from catpipe.io.table_reader.clock import SECONDS, in_calendar, in_fitting_unit, trimmed
from catpipe.recovery.events import FITTED_PARTS, INTERVAL, LASTING, QUANTITIES, TABULATED
from catpipe.recovery.output.units import in_unit

AXES = ("x", "y", "z")
_SHARABLE = ("rate", "decay")
_SECOND = pd.Timedelta(seconds=1)
_SENTENCE_ENDS = re.compile(r"(?<=\.) ")
_DISSENT = 0.1  # of the intervals may miss a rate that all windows share


def event_frame(fit: xr.Dataset, label: str = "") -> pd.DataFrame:
    """One row for each event and component."""
    names = [name + part for name in QUANTITIES for part in INTERVAL] + [f"{name}_se" for name in QUANTITIES]
    if fit["decay_se"].max() > 0:
        names += [f"decay{part}" for part in FITTED_PARTS]
    names += ["note", *(name + part for name in ("amount", *AXES) for part in FITTED_PARTS), "site", "event_episode"]
    names += [*(name + part for name in LASTING for part in FITTED_PARTS), "candidate", "lat", "lon"]
    frame = long_frame(fit, ["event", "component"], names, label)
    frame.attrs = {key: fit.attrs[key] for key in ("coefficient_unit",) if key in fit.attrs}
    return frame


def one_group(fit: xr.Dataset, group: int) -> xr.Dataset:
    dims = [dim for dim in fit.dims if f"{dim}_group" in fit]
    return fit.isel({dim: fit[f"{dim}_group"].values == group for dim in dims}).isel(group=group)


def long_frame(fit: xr.Dataset, dims: list[str], names: list[str], label: str = "") -> pd.DataFrame:
    """Those of these variables that it has, with a row for each entry of `dims`. The first runs through the groups.

    Columns are named without that dimension. `label` heads the groups' column, in place of its own name.
    """
    (dim, *within), present = dims, [name for name in names if name in fit]
    table = fit[[*present, "group"]].isel(group=fit[f"{dim}_group"]).to_dataframe(dims)
    frame = table.reset_index(within).reset_index(drop=True)
    if within and "column" in fit and not label:
        frame[within[0]] = fit["column"].values[frame[f"{dim}_group"]]
    columns = {f"{dim}_number": dim} if f"{dim}_number" in fit else {}
    columns |= {name: name.removeprefix(f"{dim}_") for name in (*within, *present)}
    return _with_groups(frame[list(columns)].rename(columns=columns), label or fit.attrs["group_name"], frame["group"])


def _with_groups(frame: pd.DataFrame, label: str, groups: pd.Series) -> pd.DataFrame:
    """In a first column, if they have a label."""
    if label:
        frame.insert(0, f"group {label}" if label in frame else label, groups)
    return frame


def parameter_frame(fit: xr.Dataset, label: str = "") -> pd.DataFrame:
    """One row for each group and fitted parameter. `label` is as for the events."""
    names = {"parameter": "name"} | {f"parameter_value{part}": part.lstrip("_") or "value" for part in FITTED_PARTS}
    table = fit[list(names)[1:]].to_dataframe(["group", "parameter"]).reset_index()
    return _with_groups(table[list(names)].rename(columns=names), label or fit.attrs["group_name"], table["group"])


def step_frame(fit: xr.Dataset) -> pd.DataFrame:
    """One row for each step of the baseline and sensor."""
    return long_frame(fit, ["step", "sensor"], [f"step_{name}{part}" for name in ("time", "size") for part in INTERVAL])


def spell_frame(fit: xr.Dataset) -> pd.DataFrame:
    """One row for each blind spell."""
    names = {f"blind_{name}": name for name in ("place", "start", "stop", "reason", "strength")}
    if "candidate" in fit:
        names["blind_place"] = "candidate"
    return long_frame(fit, ["spell"], list(names)).rename(columns=names)


def parameter_rows(frame: pd.DataFrame) -> list[dict[str, str]]:
    """In words: one row for each record, with a column for each parameter."""
    labels = list(frame.columns[: frame.columns.get_loc("name")])
    rows: dict[tuple[str, ...], dict[str, str]] = {}
    for row in frame.to_dict("records"):
        own = {label: str(row[label]) for label in labels}
        words = estimate_of({part: row[part.lstrip("_") or "value"] for part in FITTED_PARTS}, "")
        heading = f"parameter {row['name']}" if row["name"] in labels else row["name"]
        rows.setdefault(tuple(own.values()), own)[heading] = words
    return list(rows.values())


def event_rows(frame: pd.DataFrame, labels: list[str], most: int) -> tuple[list[dict[str, str]], list[str]]:
    """The first rows in words, and sentences for what all rows share.

    `labels` name the columns that tell the rows apart: those of the record, then `event` and `component`. What a row
    has in common with the one above, in the same event or for a decay in the same record, is left blank.
    """
    names = [
        name
        for name in dict.fromkeys(("time", *LASTING, *AXES, *TABULATED, "decay"))
        if name in frame and (frame[name].notna() & (frame[name] != "")).any()
        if not (name in AXES and "candidate" in frame)
    ]
    if "duration" in names and frame["duration"].notna().all() and (frame["rate"] == 0).all():
        names.remove("rate")
    several, of_record = len(frame) > 1, labels[: labels.index("event")]
    lone = all(frame[label].nunique() == 1 for label in of_record)
    shared = {name: words for name in _SHARABLE if name in names and several and (words := _common(frame, name, lone))}
    records = frame[:most].to_dict("records")
    sentences = [_sentence(name, words) for name, words in shared.items()]
    notes = frame["note"].unique()
    if several and len(notes) == 1 and notes[0]:
        sentences.append(f"For every event: {notes[0]}.")
    rows = [
        {label: str(row[label]) for label in (*labels, "candidate") if label in row}
        | {name: estimate_of(row, name) for name in names if name not in shared}
        | ({"note": row["note"]} if any(notes) and not (several and len(notes) == 1) else {})
        for row in records
    ]
    for above, row in reversed(list(itertools.pairwise(rows))):
        if all(row[label] == above[label] for label in of_record):
            repeated = ["decay", "time", *LASTING, "rate", "note"] if row["event"] == above["event"] else ["decay"]
            row |= {name: "" for name in repeated if name in row and row[name] == above[name]}
    return rows, sentences


def _common(frame: pd.DataFrame, name: str, lone: bool) -> str:
    """An estimate that all rows share. In a `lone` record that is long, each window has its own, and these agree."""
    distinct = frame[[name + part for part in FITTED_PARTS]].drop_duplicates()
    if len(distinct) == 1:
        return estimate_of(distinct.iloc[0], name)
    value, low, high, error = (distinct[name + part] for part in FITTED_PARTS)
    events = len(frame["time"].unique())
    agree = (error > 0).all() and (low <= value.median()).mean() + (value.median() <= high).mean() > 2 - _DISSENT
    if not lone or name != "rate" or 2 * value.nunique() > events or not agree:
        return ""
    parts = (value.median(), low.min(), high.max(), error.max())
    return "about " + estimate_of({name + part: own for part, own in zip(FITTED_PARTS, parts, strict=True)}, name)


def _sentence(name: str, words: str) -> str:
    if name != "rate":
        return f"The {name} is {words}."
    return {"burst": "Every event is a burst.", "0": "Every event is a switch."}.get(words, f"Every rate is {words}.")


def shared_words(fit: xr.Dataset, most: int) -> list[str]:
    """Paragraphs on what was estimated and chosen for a record as a whole. Each sentence stands once."""
    groups = [str(group) for group in fit["group"].values]
    holders: dict[str, list[str]] = {}
    names = ["decay", "lag"] if len(groups) == 1 else ["lag"]  # the decays of groups stand in the table
    names = [name for name in names if name not in fit.indexes.get("parameter", ())]
    units = {"decay": "", "lag": f" {fit.attrs['time_unit']}".rstrip()}
    if isinstance(fit.attrs["time_origin"], str) and fit["lag"].max() > 0:
        unit = in_fitting_unit(float(fit["lag"].max()) * SECONDS[fit.attrs["time_unit"]], 1).split()[1]
        if unit in SECONDS:
            fit = fit.assign(in_unit(fit, unit)[[f"lag{part}" for part in FITTED_PARTS]].data_vars)
            units["lag"] = f" {unit}"
    wholes = (
        fit[["choices", *(name + part for name in names for part in FITTED_PARTS)]].to_dataframe().to_dict("records")
    )
    for group, own in zip(groups, wholes, strict=True):
        sentences = [_sentence(name, estimate_of(own, name) + units[name]) for name in names if own[f"{name}_se"] > 0]
        for sentence in filter(None, [*sentences, *_SENTENCE_ENDS.split(own["choices"])]):
            holders.setdefault(sentence, []).append(group)
    paragraphs: dict[str, list[str]] = {}
    for sentence, those in sorted(holders.items(), key=lambda pair: -len(pair[1])):
        label = "" if those == groups else f"{fit.attrs['group_name']} {some(those)}:"
        paragraphs.setdefault(label, []).append(sentence)
    texts = [" ".join([label, *sentences]).strip() for label, sentences in paragraphs.items()]
    return texts if len(texts) <= most else [*texts[:most], "What was chosen for the others is in `choices` in fit.nc."]


def estimate_of(row: Mapping[Any, Any], name: str) -> str:
    """An estimate with its interval, to a fitting precision."""
    value, low, high, error = (row[name + part] for part in FITTED_PARTS)
    if value == "":
        return "-"
    if isinstance(value, str):
        return _moment(value, max(_seconds(value, high), _seconds(low, value)) if error > 0 else 0)
    if value == math.inf:
        return "burst"
    if math.isnan(value) or not error > 0:
        return "-" if math.isnan(value) else f"{value:.10g}" if error == 0 else f"{value:.7g}"
    digits = min(max(math.ceil(math.log10(max(abs(value), error) / error)) + 2, 4), 15)
    return f"{value:.{digits}g} [{low:.{digits}g}, {high:.{digits}g}]"


def _moment(text: str, reach: float) -> str:
    """A timestamp that is known to within `reach` seconds. Its fraction of a second is shown only if it matters."""
    if not reach > 0:
        return trimmed(text, True)
    return f"{text if reach < 5 else trimmed(text, False)} ± {in_fitting_unit(reach, 2)}"


def _seconds(start: str, stop: str) -> float:
    """Between two times of day, or two dates of any calendar."""
    if start[4:5] != "-":
        return (pd.Timedelta(stop) - pd.Timedelta(start)) / _SECOND
    with contextlib.suppress(ValueError, OverflowError):
        return (pd.Timestamp(stop) - pd.Timestamp(start)) / _SECOND
    for calendar in ("all_leap", "360_day"):
        with contextlib.suppress(ValueError):
            return float((in_calendar(stop, calendar) - in_calendar(start, calendar)).total_seconds())
    return math.nan
