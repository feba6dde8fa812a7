"""Numbers that loggers write in place of a reading, such as -9999."""

import re

import numpy as np

from catpipe.schema.arrays import Array

_NINES = re.compile(r"-?(9{2,}(\.9+)?|[67]999)|-32767|-32768|32767|65535")
_OVERLOAD = (9e36, 1e39)  # instruments write 9.9e37, NetCDF 9.97e36, and single precision ends at 3.4e38
_FEW = 0.05  # of the readings
_ISOLATED = 100  # times further from the median than all other readings
_SENTINELS = 3  # different sentinel values; more would be a signal
_PLAINLY_A_MARK = 999  # in a column that has nothing else; 9 or 99 may be a reading


def marks_in(values: Array) -> list[float]:
    """The usual marks, where they lie far from all other readings, or are negative where no other reading is.

    A few that lie very far out are left in. The fit leaves them out, and shows them as outliers.
    """
    values = values[np.isfinite(values)]
    distinct = np.unique(values)
    ends = np.unique(np.concatenate([distinct[:3], distinct[-3:]])).tolist()
    suspects = list(filter(_is_usual, ends))
    others = distinct[~np.isin(distinct, suspects)]
    if not len(others):
        return [v for v in suspects if abs(v) >= _PLAINLY_A_MARK]
    marks = marks_beside(np.array(suspects), others[0], others[-1])
    marked = np.isin(values, marks)
    return [] if not marks or (marked.mean() < _FEW and sentinels(values)[marked].all()) else marks


def marks_beside(values: Array, low: float, high: float) -> list[float]:
    """The usual marks among these values, where true readings are known to run from `low` to `high`."""
    reach = max(high - low, abs(low), abs(high))
    far = (values < low - reach) | (values > high + reach) | ((values < 0) & (low >= 0))
    return list(filter(_is_usual, np.unique(values[far]).tolist()))


def plain_marks(values: Array) -> list[float]:
    """Those that no one would log on purpose, such as -9999, where the other values are of another size."""
    distinct = np.unique(values[np.isfinite(values)])
    small = distinct[np.abs(distinct) < _PLAINLY_A_MARK].tolist() or [0]
    return [own for own in marks_beside(distinct[[0, -1]], small[0], small[-1]) if abs(own) >= _PLAINLY_A_MARK]


def _is_usual(value: float) -> bool:
    return bool(_NINES.fullmatch(f"{value:.7g}")) or _OVERLOAD[0] < abs(value) < _OVERLOAD[1]


def sentinels(values: Array) -> Array:
    """Sentinel values such as -999999 or 9.9e37, which lie beyond a wide and empty stretch of values."""
    distances = np.abs(values - np.median(values))
    ordered = np.unique(distances)
    ordered = ordered[ordered >= np.quantile(distances, 0.5)]
    ordered = ordered[ordered > 0][-_SENTINELS - 1 :]
    leaps = np.flatnonzero(ordered[1:] > _ISOLATED * ordered[:-1])
    return distances > (ordered[leaps[0]] if len(leaps) else np.inf)
