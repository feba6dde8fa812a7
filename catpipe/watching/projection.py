"""How well each template fits the latest readings, at every reading, from the readings up to that one alone.

In whitened terms, y are the readings, h is a template, and the columns of X are what the readings may do without a new
event, each at the size that it may have. With Q = I - X (I + XᵀX)⁻¹ Xᵀ,

    product = hᵀ Q y / s²,    norm = hᵀ Q h / s²,    score = product / √norm

s² is the variance that the template and X leave, or 1 if that is more. So noise that has grown raises no more alarms.
Where s² rests on few readings, it is raised so that the score is that of the likelihood ratio for an unknown variance.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from catpipe.schema.arrays import Array
from catpipe.watching.templates import Group

_BEFORE = 6  # readings that must precede an onset, to show the level
_TRUST = 4  # readings, for which the noise that was learnt counts in s²
_LEFT = 1e-6  # of a template's norm; with less outside X, its score is only rounding


def matched(readings: Array, columns: Array, used: Array, groups: list[Group], count: int) -> tuple[Array, Array]:
    """The products and the norms, `[sensor, time, template]`, at the last `count` times.

    `readings` and `used` are by sensor and time, and `columns` by sensor, time and column.
    """
    size, width = readings.shape[1], columns.shape[2]
    both = np.concatenate([columns, readings[..., None]], axis=2)
    grams = np.cumsum(both[..., None] * both[..., None, :], axis=1)[:, -count:]
    roots = np.linalg.inv(np.linalg.cholesky(grams[..., :-1, :-1] + np.eye(width)))
    explained = roots @ grams[..., :-1, -1:]
    squares = grams[..., -1, -1:] - (explained**2).sum(axis=2)

    series = np.concatenate([both, used[..., None]], axis=2).transpose(0, 2, 1)
    series = np.pad(series, ((0, 0), (0, 0), (groups[-1].age, 0)))
    sums, wholes = [], []
    for age, curves, _ in groups:
        windows = sliding_window_view(series[..., -(count + age - 1) :], age, axis=2)
        sums.append(np.ascontiguousarray(windows[:, :-1]) @ curves[:, None])
        begun = np.arange(size - count, size) - age + 1 >= _BEFORE
        wholes.append(np.ascontiguousarray(windows[:, -1]) @ curves**2 * begun[:, None])
    crossed, whole = np.concatenate(sums, axis=3).transpose(0, 2, 1, 3), np.concatenate(wholes, axis=2)
    shared = roots @ crossed[:, :, :-1]
    norms = whole - (shared**2).sum(axis=2)
    sound = norms > _LEFT * whole
    products, norms = (crossed[:, :, -1] - (shared * explained).sum(axis=2)) * sound, norms * sound

    gains = products**2 / np.where(sound, norms, 1) + 1e-100
    freedom = np.cumsum(used, axis=1)[:, -count:] - width + (roots**2).sum(axis=(2, 3))
    freedom = np.maximum(freedom[..., None] - 1, 0) + _TRUST
    left = np.maximum(squares - gains + _TRUST, freedom)
    variances = gains / (freedom * np.log1p(gains / left))
    return products / variances, norms / variances
