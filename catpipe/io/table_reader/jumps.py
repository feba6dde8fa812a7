"""A clock that jumps within a record: it restarts, it is set back, or it follows summer time."""

import warnings

import numpy as np
import pandas as pd

from catpipe.errors import CatpipeWarning
from catpipe.io.table_reader.clock import SECONDS, Clock
from catpipe.io.table_reader.mixtures import ROUGHER, find_runs
from catpipe.io.table_reader.sheet import Sheet
from catpipe.io.table_reader.summer_time import direction, unbridged_change
from catpipe.schema.arrays import Array, true_runs

_JITTER = 0.1  # of the usual step, by which a logger's steps may differ
_REGULAR = 0.5  # of the steps are the usual one, in a record whose clock can be judged
_TWICE = 3  # steps that two series must share, where sorting has hidden the jump; single extra readings are common


def with_runs(sheet: Sheet, rows: pd.DataFrame, clock: Clock) -> tuple[pd.Series, bool]:
    """The rows' labels, with the number of the run if a clock restarts, and whether one does.

    `rows` has the `time`, the `label` and one `value` of each. The first jump is warned of, whatever its kind.
    """
    runs, doubt = pd.Series(0, rows.index), ""
    for _, own in rows.groupby("label", sort=False):
        runs[own.index] = find_runs(own)
        doubt = doubt or _jump(sheet, own, runs[own.index].to_numpy(), clock)
    if doubt:
        warnings.warn(f"{sheet.source}, {doubt}", CatpipeWarning, stacklevel=2)
    if not runs.any():
        return rows["label"], False
    return (rows["label"] + ", " + (runs + 1).astype(str)).str.removeprefix(", "), True


def _jump(sheet: Sheet, rows: pd.DataFrame, runs: Array, clock: Clock) -> str:
    """Words on the first jump in one record, which begin with its line."""

    def at(own: pd.DataFrame, row: int) -> tuple[str, str]:
        before, after = (clock.brief(time) for time in own["time"].iloc[row - 1 : row + 1])
        return f"{sheet.row_noun} {sheet.lines[own.index[row]]}", f"from {before} to {after}"

    on_the_wall = isinstance(clock.origin, pd.Timestamp) and not clock.offsets
    if runs.any():
        line, span = at(rows, int(np.argmax(runs > 0)))
        mend = "; if summer time ended there, give --timezone" if on_the_wall else ""
        fate = f"so the rows were fitted as {runs.max() + 1} runs, each by itself"
        return f"{line}: the time jumps back {span}, {fate}{mend}"
    rows = rows.dropna()
    rows = rows if rows["time"].is_unique else rows.drop_duplicates()
    times = rows["time"].to_numpy()
    if on_the_wall and (change := unbridged_change(times * SECONDS[clock.unit], clock.origin)):
        line, span = at(rows, change[0])
        return (
            f"{line}: the time goes {span}, just where clocks are put {change[1]} an hour, which would distort an "
            "event there; if the logger follows summer time, give --timezone with its zone, such as Europe/Berlin"
        )
    if len(twice := _covered_twice(times, rows["value"].to_numpy())):
        first, last = clock.brief(times[twice].min()), clock.brief(times[twice].max())
        return (
            f"{sheet.row_noun} {sheet.lines[rows.index[twice.min()]]}: two series of readings cover the time from "
            f"{first} to {last}, as when a clock is set back, and events there may be false; correct the times, or "
            "fit each side by itself with --stop and --start"
        )
    return ""


def _covered_twice(times: Array, values: Array) -> Array:
    """The rows of the first stretch that a logger with a steady step has gone through twice."""
    order = np.argsort(times, kind="stable")
    ordered, none = times[order], order[:0]
    gaps = np.diff(ordered)
    if not gaps.any():
        return none
    usual = np.median(gaps[gaps > 0])

    def is_usual(steps: Array) -> Array:
        return np.abs(steps - usual) < _JITTER * usual

    if is_usual(gaps).mean() < _REGULAR:
        return none
    steps = np.diff(times) * direction(np.diff(times))
    for row in np.flatnonzero((steps[1:-1] < 0) & is_usual(steps[:-2]) & is_usual(steps[2:])) + 1:
        low, high = sorted(times[row : row + 2])
        within = order[ordered.searchsorted(low) : ordered.searchsorted(high, "right")]
        if len(within) > (high - low) / usual + 1.5:  # and not merely rows that belong in a gap
            return within
    crowded = is_usual(gaps[1:] + gaps[:-1])
    for start, stop in true_runs(crowded):
        within = order[start : stop + 2]
        if len(within) >= 2 * _TWICE:
            own = values[within]
            zigzags = np.abs(np.diff(own)).mean() > ROUGHER * np.abs(own[2:] - own[:-2]).mean()
            if zigzags or not is_usual(2 * gaps[start : stop + 1]).all():  # and not merely logged twice as often
                return within
    return none
