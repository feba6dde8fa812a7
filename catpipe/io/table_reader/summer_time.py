"""Changes of the clocks: bridged where the zone is known, and noticed where it is not."""

import datetime

import numpy as np
import pandas as pd

from catpipe.errors import CatpipeError
from catpipe.io.table_reader.sheet import Sheet
from catpipe.schema.arrays import Array, true_runs

_HOUR = 3600.0
_USUAL = 0.25  # of the median step, by which a usual one may differ from it
_STUTTER = 0.1  # of the median step: a shorter one repeats a time
_SPARSEST = 6  # hours between readings; among sparser ones an hour more or less hardly shows, and hardly matters
_FEW = 0.25  # of the steps; where more repeat a time, the rows are replicates
# One zone for each wall time at which clocks are changed in much of the world.
_ZONES = (
    "Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "Australia/Sydney", "Pacific/Auckland",
    "America/Santiago", "America/Sao_Paulo", "America/Mexico_City", "Asia/Jerusalem", "Africa/Cairo",
)  # fmt: skip


def direction(steps: Array) -> int:
    """1 if rows with these steps between their times run oldest first, and -1 if newest first."""
    return 1 if (steps > 0).sum() >= (steps < 0).sum() else -1


def in_utc(sheet: Sheet, index: int, wall: pd.Series, zone: str | datetime.tzinfo, labels: pd.Series) -> pd.Series:
    """The instants at which a zone's clocks showed these times. Each label's rows are in the order of their logging."""
    try:
        both = [wall.dt.tz_localize(zone, np.full(len(wall), summer), "NaT").dt.tz_convert(None) for summer in (1, 0)]
    except Exception:  # each library of zones has its own errors for a name that it does not know
        raise CatpipeError(f"timezone: {zone!r} is no known zone; give one such as Europe/Berlin") from None
    mend = "so the times do not fit the zone; check --timezone, and drop it if the logger ignores summer time"
    sheet.refuse(index, both[0].isna() & wall.notna(), f"lies in an hour that the clocks skipped, {mend}")
    earlier, later = both[0].where(both[0] < both[1], both[1]), both[0].where(both[0] > both[1], both[1])
    shifts, seconds = ((own / pd.Timedelta(seconds=1)).to_numpy(float) for own in (later - earlier, wall - wall.min()))
    repeated, unknown = np.zeros(len(wall), bool), np.zeros(len(wall), bool)
    for own in labels.groupby(labels).indices.values() if (shifts > 0).any() else ():
        rows = own[np.isfinite(seconds[own])]
        rows = rows[:: direction(np.diff(seconds[rows]))]
        steps, usual = np.diff(seconds[rows], prepend=np.nan, append=np.nan), _usual(seconds[rows])
        for start, stop in true_runs(shifts[rows] > 0):
            change = _change(steps[start : stop + 1], usual, shifts[rows[start]])
            if change is None:
                unknown[rows[start:stop]] = True
            else:
                repeated[rows[start + change : stop]] = True
    problem = "lies in an hour that the clocks showed twice, and the order of the rows does not tell which is meant"
    mend = "write the rows in the order of their logging, or with their offsets from UTC"
    sheet.refuse(index, unknown, f"{problem}, so the times do not fit the zone; {mend}")
    return earlier.mask(repeated, later)


def _usual(times: Array) -> float:
    steps = np.diff(np.unique(times))
    return float(np.median(steps)) if len(steps) else np.nan


def _change(steps: Array, usual: float, shift: float) -> int | None:
    """In which of the steps into, through and out of a doubled hour the clocks went back by `shift`, if that is clear.

    It is the one that goes back, or else the one that the shift makes `usual`, or else a gap or an end of the record.
    """
    odd = ~np.isclose(steps, usual, _USUAL, 0) & (steps != 0)
    for found in (steps < 0, np.isclose(steps + shift, usual, _USUAL, 0), odd):
        if len(places := np.flatnonzero(found)):
            repeats = not steps[places].any()  # several rows have each time
            return int(places[len(places) // 2]) if len(places) == 1 or repeats else None
    return None


def unbridged_change(seconds: Array, origin: pd.Timestamp) -> tuple[int, str] | None:
    """The first row of a record after what looks like a change of the clocks, and which way they went.

    `seconds` count from the `origin`, on the wall's clock.
    """
    if not (usual := _usual(seconds)) <= _SPARSEST * _HOUR:
        return None
    steps = np.diff(seconds) * direction(np.diff(seconds))
    before = np.minimum(seconds[:-1], seconds[1:])
    leaps = np.flatnonzero((steps > usual + _HOUR / 2) & (steps < usual + _HOUR + min(2 * usual, _HOUR / 2)))
    stutters = np.flatnonzero(steps < _STUTTER * usual)
    stutters = stutters[steps[stutters] < 0] if len(stutters) > _FEW * len(steps) else stutters

    def moments(rows: Array) -> pd.DatetimeIndex:
        return origin.as_unit("us") + pd.to_timedelta(before[rows], "s").as_unit("us")

    rows, hours = np.repeat(leaps, _SPARSEST + 1), np.tile(np.arange(_SPARSEST + 1) + 1, len(leaps))
    starts = moments(rows).floor("h") + pd.to_timedelta(hours, "h")
    whole = (starts - moments(rows)).total_seconds() + _HOUR <= steps[rows]  # the hour lies within the step
    for zone in _ZONES if len(leaps) or len(stutters) else ():
        skipped = starts.tz_localize(zone, np.ones(len(rows), bool), "NaT").isna() & whole
        doubled = moments(stutters).tz_localize(zone, "NaT", "shift_forward").isna()
        for found, way in ((rows[skipped], "forward"), (stutters[doubled], "back")):
            if len(found):
                return int(found[0]) + 1, way
    return None
