"""Where a window's curve misses its readings.

n readings misfit if the sum of their squared whitened residuals is beyond χ² with n degrees of freedom
"""

from typing import NamedTuple

import numpy as np
import scipy.ndimage
import scipy.special

from catpipe.recovery.engine.solver.solution import Fit
from catpipe.recovery.engine.terms.penalties import RARELY
from catpipe.schema.arrays import Array

_WIDTHS = (4, 16, 64, 256)  # readings
_TAIL, _SPIKE = 4.0, 10.0  # standard deviations; one reading between these is the noise's heavy tail, and no misfit
_EXCESS = 2.5  # the least ratio of variances that is worth a word, however sure it is
_SMOOTH = 4.0  # the residual over its scatter between neighbours; AR(1) noise of 0.94 gives this
_GRAVE = 0.2  # of the readings' range: a misfit of this size could hide an episode, or make one
_UNTOLD = 0.65  # the same where the shape is known to be off, and no word of the user's is to blame


class Stretch(NamedTuple):
    start: float
    stop: float
    kind: str  # a key of the texts in `warnings`
    weight: float  # which orders those of one kind


def stretches(kind: str, times: Array, weights: Array) -> list[Stretch]:
    """The runs of weights above 0, each with their sum."""
    runs = [rows for (rows,) in scipy.ndimage.find_objects(scipy.ndimage.label(weights)[0])]
    return [Stretch(times[rows.start], times[rows.stop - 1], kind, weights[rows].sum()) for rows in runs]


def misfits(fit: Fit, wander: Array) -> list[Stretch]:
    """One is slight if it is low beside the readings' range, but never with a model file, which rests on its shape."""
    window, times, residual = fit.window, fit.window.times, (fit.window.values - fit.curve - wander) * fit.window.used
    # Rounding that the noise does not blur errs by up to half a step, which is three times its variance.
    rounded = fit.model.noise.rounding(window.record.resolution)[:, None]
    squares = fit.residual.reshape(residual.shape) ** 2 / np.where(rounded, 3, 1)
    risk, excess = RARELY / (window.record.cells * len(squares)), (squares * (squares > _SPIKE**2)).max(axis=0)
    for width in (width for width in _WIDTHS if 4 * width <= len(times)):
        means = scipy.ndimage.uniform_filter1d(np.minimum(squares, _TAIL**2), width, mode="constant").max(axis=0)
        excess += means * width * (means > max(scipy.special.chdtri(width, risk * width**0.5) / width, _EXCESS))
    found = stretches("misfit", times, scipy.ndimage.maximum_filter1d(excess, 2 * _WIDTHS[0] + 1))
    # Correlated noise can hide a misfit, but then the residual is smooth. Near the least noise it is the arithmetic's.
    floors = np.maximum(np.diff(residual).std(axis=1) / np.sqrt(2), _TAIL * window.record.least)
    if fit.count and (residual.std(axis=1) > _SMOOTH * floors).any():
        found.append(Stretch(times[0], times[-1], "misfit", 0.0))
    shares = (np.abs(residual + wander - np.median(wander, axis=1, keepdims=True)).T / window.record.ranges).max(axis=1)
    told = window.options.count is not None or window.physics.decays[0] == window.physics.decays[1]
    least = 0 if window.physics.accuracy else _GRAVE if window.held is None or told else _UNTOLD
    sizes = [np.quantile(shares[(own.start <= times) & (times <= own.stop)], 0.95) for own in found]
    return [own if size >= least else own._replace(kind="slight") for own, size in zip(found, sizes, strict=True)]
