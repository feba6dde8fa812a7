"""What a logger has done to the readings: rounded them, clipped them, repeated them, or written one sensor twice."""

import numpy as np
import scipy.ndimage

from catpipe.recovery.engine.problem import SHORT
from catpipe.schema.arrays import Array

_SINGLE = 1.5  # times the least gap between values, up to which a gap is one step of the rounding
_COUNTABLE = 20  # steps of the rounding; the step is not known well enough to count more
_MOSTLY = 0.9  # the share of the gaps, or of the runs, that must follow a pattern
_VARIED = 10  # different values; fewer may follow a pattern by chance
_CEILING = 3  # readings in a row at the very highest value
_STEEP = 2.5  # steps of rounding; a peak that is only rounded is met by one step or two
_TWINS, _COMPARED = 0.7, 5000  # a correlation of the noise that 50 readings hardly show by chance; and in how many


def resolution(values: Array) -> float:
    """The step to which one sensor's readings are rounded, or 0 if they take too many values to tell."""
    gaps = np.diff(np.unique(values))
    if not len(gaps) or len(gaps) > len(values) / 2:
        return 0.0
    step = np.median(gaps[gaps < _SINGLE * gaps.min()])
    counts = gaps[gaps < _COUNTABLE * step] / step
    return float(step) if np.mean(np.abs(counts - np.round(counts)) < 1 - _MOSTLY) > _MOSTLY else 0.0


def has_a_ceiling(values: Array) -> bool:
    """Whether the highest value is held for a while, and is met too steeply for a rounded peak or plateau.

    The least gap between values stands for the step of rounding, which a short record may be too varied to show.
    """
    top, gaps = values == values.max(), np.diff(np.unique(values))
    held = scipy.ndimage.binary_opening(top, np.ones(_CEILING, bool))
    borders = np.abs(np.diff(values))[np.diff(held)]
    return bool(len(borders) and len(gaps) >= _VARIED and borders.max() > _STEEP * gaps.min())


def repeats(values: Array) -> Array:
    """Rows that only repeat the one before, as where a logger asks more often than its sensors answer.

    Nearly every row then stands several times, and the changes are too large for the rows to be alike by rounding.
    """
    fresh = np.append(True, np.diff(values).any(axis=0))
    runs = np.diff(np.flatnonzero(fresh), append=len(fresh))
    if len(runs) < SHORT / 2 or (usual := np.median(runs)) < 2 or np.mean(runs <= 2 * usual) < _MOSTLY:
        return np.zeros(len(fresh), bool)
    changes = np.abs(np.diff(values[:, fresh])).sum(axis=0)
    return ~fresh & np.repeat(runs <= 2 * usual, runs) & (np.median(changes) > _SINGLE * changes.min())


def twins(values: Array) -> float:
    """The most sensors that share one noise. Signs are compared, so that events hardly count."""
    if len(values) == 1 or values.shape[1] < SHORT:
        return 1.0
    signs = np.sign(np.diff(values[:, :_COMPARED], 2))
    sizes = np.linalg.norm(signs, axis=1) + 1e-100
    correlations = np.abs(np.sin(np.pi / 2 * (signs @ signs.T) / np.outer(sizes, sizes)))
    return max(float((correlations * (correlations > _TWINS)).sum(axis=1).max()), 1.0)
