"""Whether the model holds in a record's finest detail. Where it does not, events become patches that mend it."""

from collections.abc import Callable

import numpy as np

from catpipe.recovery.engine import rises
from catpipe.recovery.engine.nuisance import leaves_a_pattern
from catpipe.recovery.engine.rises import Rises
from catpipe.recovery.engine.solution import Fit
from catpipe.schema.arrays import Array

_EXACT = 1e-4  # of the readings' range: so small a residual is the arithmetic's own, whatever its pattern
_SMOOTH = 0.75  # the correlation of neighbours that is left after whitening, if the noise has passed a steep filter
_LAGS, _BEYOND_CHANCE = 10, 3.5  # in a test for white noise; and the standard errors by which it must fail
_PATCHES = 0.15  # of the events; where so many are patches, they make up for the shape of the others
_CANCELLED = 0.25  # of the squares of two events, if no more is left of their sum
_SMALL = 0.3  # of the readings' range, for an event that goes the wrong way to be a patch
_TOWERING = 4.0  # times that range: the other events and the background must take back most of so high an event
_ROUNDED = 0.2  # of a duration: a lag that leaves nothing sharp of an onset or a stop
_UNMISTAKABLE = 15.0  # times the falls: a rise so high that it is no weak event either


def is_off(fit: Fit, clearest: Callable[[], Rises]) -> bool:
    """Whether a fit of the full readings is not to be believed. `clearest` gives the record's rises."""
    values = fit.window.values
    if not leaves_a_pattern(fit) or ((values - fit.curve).std(axis=1) <= _EXACT * np.ptp(values, axis=1)).all():
        return False
    residual = fit.residual[fit.window.used.reshape(fit.residual.shape)]
    if _correlations(residual)[0] > max(_SMOOTH, _BEYOND_CHANCE / np.sqrt(len(residual))):
        return True
    if not fit.count:
        found = clearest()
        begun = found.rows > rises.RISE * found.width  # an earlier rise is the initial state's
        return bool(found.scores[begun].max(initial=0) > _UNMISTAKABLE)
    patches = _cancelling(fit)
    if not _is_white(residual):
        patches |= _small_and_contrary(fit, clearest()) | _stacked(fit) | _taken_back(fit)
    if patches.any() and np.isinf(fit.model.kinetics.duration):  # one that lasts among the others stands for more
        patches |= fit.model.lasts
    return bool(np.mean(patches & ((fit.model.rates > 0) | fit.model.lasts)) > _PATCHES)


def only_lend_shape(fit: Fit) -> bool:
    """Whether lasting events that nobody asked for only piece together some other shape.

    Where the model holds, they then lie on each other with both signs. Where it does not, each must be a rise and fall
    by itself, with sharp ends.
    """
    model, knowledge = fit.model, fit.window.knowledge
    if knowledge.durations or not (knowledge.stops and model.lasts.any()):
        return False
    if not knowledge.scale and _is_white(fit.residual[fit.window.used.reshape(fit.residual.shape)]):
        return bool(_stacked(fit).mean() > _PATCHES and len(set(fit.signs[model.lasts])) > 1)
    return bool(model.kinetics.lag > _ROUNDED * model.durations.min() or model.rates.any() or _stacked(fit).any())


def _correlations(values: Array) -> Array:
    return np.array([values[lag:] @ values[:-lag] for lag in range(1, _LAGS + 1)]) / (values @ values + 1e-300)


def _is_white(residual: Array) -> bool:
    """By the test of Box and Pierce, and by that of McLeod and Li for a size that comes and goes."""
    squares, root = residual**2 - np.mean(residual**2), np.sqrt(len(residual))
    of_the_values = (np.sum((root * _correlations(residual)) ** 2) - _LAGS) / np.sqrt(2 * _LAGS)
    of_the_sizes = root * _correlations(squares).sum() / np.sqrt(_LAGS)
    return bool(max(of_the_values, of_the_sizes) < _BEYOND_CHANCE)


def _cancelling(fit: Fit) -> Array:
    """The events that take back much of a larger one."""
    curves = fit.contributions.reshape(fit.count, -1)
    products = curves @ curves.T
    squares = products.diagonal()
    cancel = -2 * products > (1 - _CANCELLED) * (squares + squares[:, None])
    return (cancel & (squares >= squares[:, None])).any(axis=1)


def _taken_back(fit: Fit) -> Array:
    """The events that are far higher than anything that was read."""
    heights = np.abs(fit.contributions * fit.window.used).max(axis=(1, 2))
    return heights > _TOWERING * np.ptp(fit.window.values, axis=1).max()


def _stacked(fit: Fit) -> Array:
    """The lasting events that begin while another is on. Enough of them can draw any curve."""
    onsets, lasts = fit.model.times, fit.model.lasts
    return lasts & (lasts & (onsets < onsets[:, None]) & (onsets[:, None] < fit.model.sources.stops)).any(axis=1)


def _small_and_contrary(fit: Fit, found: Rises) -> Array:
    """The right way is that of the events or of the record's rises, whichever are the higher."""
    heights, ranges = np.abs(fit.contributions).max(axis=2), np.ptp(fit.window.values, axis=1)
    highest = heights.max(axis=1)
    sign = np.sign(fit.signs @ highest) if highest.max() > rises.typical(found.heights) else found.sign
    return (fit.signs != sign) & (heights <= _SMALL * ranges).all(axis=1)
