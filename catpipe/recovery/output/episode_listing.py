"""The episodes of a fit of readings, as a long table and in words."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from catpipe.io.table_reader.clock import SECONDS, trimmed
from catpipe.recovery.events import INTERVAL
from catpipe.recovery.findings import DOUBTFUL, MEASURES, TIMES
from catpipe.recovery.output.listing import estimate_of, long_frame


def differ_from_events(fit: xr.Dataset) -> bool:
    """Whether the episodes tell a person more than the events do."""
    if not fit.sizes.get("episode"):
        return False
    made_of_events = int(fit["episode_elapsed"].notnull().sum())
    return not fit.sizes["event"] or made_of_events < fit.sizes["event"] or is_coarse(fit)


def is_coarse(fit: xr.Dataset) -> bool:
    """Whether any record was fitted at a scale above its spacing, where single events only build up the episodes."""
    return bool(fit["scale"].max() > 0)


def episode_frame(fit: xr.Dataset, label: str = "") -> pd.DataFrame:
    """One row for each episode and sensor."""
    if "episode_chance" not in fit:  # a file of an earlier release
        fit = fit.assign(episode_chance=np.nan * fit["episode_elapsed"])
    names = [*TIMES, *(name + part for name in MEASURES for part in INTERVAL), "note", "chance"]
    return long_frame(fit, ["episode", "sensor"], [f"episode_{name}" for name in names], label)


def terminal_rows(fit: xr.Dataset, most: int) -> tuple[list[dict[str, str]], int]:
    """The first rows in words, and how many there are. Of sensors that share their events, the highest is shown."""
    frame, sensors = episode_frame(fit), fit.sizes["sensor"]
    if list(fit["component"].values) != list(fit["sensor"].values):
        highest = np.nan_to_num(np.abs(fit["episode_height"].values)).argmax(axis=1)
        frame = frame.iloc[np.arange(len(highest)) * sensors + highest]
    labels = list(frame.columns[: frame.columns.get_loc("sensor") + (sensors > 1)])
    return episode_rows(frame[:most], labels, _finest_time(fit)), len(frame)


def episode_rows(frame: pd.DataFrame, labels: list[str], finest: float = 0.0) -> list[dict[str, str]]:
    """`labels` name the columns that tell the rows apart. Times are rounded to about a tenth of `finest`."""
    shown = [name for name in MEASURES if frame[name].notna().any()]
    notes = ["note"] if (frame["note"] != "").any() else []
    doubtful = (frame["chance"] < DOUBTFUL).any()
    return [
        {label: str(row[label]) for label in labels}
        | {"start": _moment(row["start"], finest), "peak": _moment(row["peak_time"], finest)}
        | {name: _measure(row, name) for name in shown}
        | ({"chance": f"{row['chance']:.2f}"} if doubtful else {})
        | {name: row[name] for name in notes}
        for row in frame.to_dict("records")
    ]


def _finest_time(fit: xr.Dataset) -> float:
    """In seconds, if the readings are dated."""
    spacing = np.diff(fit["reading_elapsed"].values)
    finest = max(float(fit["scale"].min()), float(np.median(spacing[spacing > 0])))
    return finest * SECONDS[fit.attrs["time_unit"]] if isinstance(fit.attrs["time_origin"], str) else finest


def _moment(time: str | float, finest: float) -> str:
    if isinstance(time, str):
        return trimmed(time, finest < 1) or "-"
    if math.isnan(time):
        return "-"
    return f"{time:.{max(math.ceil(-math.log10(finest)) + 1, 0)}f}" if finest else f"{time:.7g}"


def _measure(row: Mapping[Any, Any], name: str) -> str:
    return estimate_of({**row, f"{name}_se": (row[f"{name}_high"] - row[f"{name}_low"]) / 4}, name)
