"""The intervals of sharp onsets. The objective has a kink at each reading there, and is far from a parabola."""

from dataclasses import replace

import numpy as np

from catpipe.recovery.engine.covariance import Local
from catpipe.recovery.engine.descent import HOPELESS, gains_at, sharp_events, shifted
from catpipe.recovery.engine.solution import Fit
from catpipe.recovery.engine.traits import jumps, under_a_ceiling
from catpipe.recovery.events import Estimate
from catpipe.schema.arrays import Array

_NEAR = (0.5, 1.0, 2.0, 4.0)  # cells, on each side of a sharp event, at which its cost is looked at
_KINK = 4.0  # standard errors; from a reading that is further off, the objective does not come down again
_JUST_ACROSS = 0.002  # cells
_SHARP = 3  # cells


def sharpened(fit: Fit, wide: Fit, times: Estimate, quantile: float) -> Estimate:
    """With a jump's interval as its cell, and with each place nearby that fits. `wide` gave the errors of `times`."""
    window, model = fit.window, fit.model
    if window.knowledge.pinned or not fit.count:
        return times
    sudden, (before, after) = jumps(window, model), window.cells(model.times)
    sudden &= model.times > before  # one before the first reading has no cell
    low, high = _across_kinks(wide, times, quantile)
    unplaced = sudden & (2 * quantile * times.error > after - before)  # unless the sensors differ in what they show
    low, high = np.where(unplaced, before, low), np.where(unplaced, after, high)
    if not len(events := np.union1d(np.flatnonzero(sudden), sharp_events(fit, _SHARP))):
        return replace(times, low=low, high=high)
    for cells in _NEAR:
        places = np.array([shifted(fit, cells), shifted(fit, -cells)])
        gains = gains_at(fit, places, events)
        for own, gain in zip(places, gains, strict=True):
            fits = np.isin(np.arange(fit.count), events[gain > -(quantile**2)]) & ~under_a_ceiling(window, own)
            earliest, latest = np.where(sudden, window.cells(own), own)
            low, high = np.where(fits, np.minimum(low, earliest), low), np.where(fits, np.maximum(high, latest), high)
        if not len(events := events[gains.max(axis=0) > -HOPELESS / 2]):
            break
    return replace(times, low=low, high=high, error=np.maximum(times.error, (high - low) / (2 * quantile)))


def _across_kinks(fit: Fit, times: Estimate, quantile: float) -> tuple[Array, Array]:
    """The ends of the times' intervals, where the objective is followed past the nearest reading.

    Beyond that it is another parabola, which may be flatter or have a minimum of its own.
    """
    window, model = fit.window, fit.model
    before, after = window.cells(model.times)
    later = after - model.times < model.times - before
    edge, side = np.where(later, after, before), np.where(later, 1, -1)
    distance = np.abs(edge - model.times) / np.maximum(times.error, 1e-100)
    near = (distance < _KINK) & (times.error < window.spacing) & ~jumps(window, model)
    near &= (edge > window.edges[0]) & (edge < window.edges[-1])
    if model.kinetics.stages or model.kinetics.response.rise or not near.any():
        return times.low, times.high
    across = fit.having(replace(model, times=np.where(near, edge + side * _JUST_ACROSS * window.spacing, model.times)))
    factor = Local(across).factor
    covariance = factor[:, across.layout.onsets].T @ factor
    centre = across.model.times + covariance[:, across.tangent.free] @ across.tangent.gradient
    squares = (edge - centre) ** 2 + covariance.diagonal() * (quantile**2 - distance**2)
    end = np.clip(centre + side * np.sqrt(np.maximum(squares, 0)), edge - window.spacing, edge + window.spacing)
    end = np.where(near & (squares > 0) & (side * (end - edge) > 0), np.clip(end, *window.onsets), times.value)
    return np.minimum(times.low, end), np.maximum(times.high, end)
