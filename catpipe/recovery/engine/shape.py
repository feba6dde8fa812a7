"""The test of the shape: whether what the model's events leave of the full readings is noise.

Noise has no memory, in its values or in their sizes, and no rises. The first two are judged by the statistics of Box and
Pierce, n Σ r², and of McLeod and Li, √n Σ r, where r is the whitened residual's autocorrelation or that of its squares.

Enough events can draw any curve, and correlated noise can hide weak ones. So the likelihood must also agree with the
network on where the rises are.
"""

import numpy as np

from catpipe.recovery.engine.problem import SHORT
from catpipe.recovery.engine.search.pruning import found_chances
from catpipe.recovery.engine.solver.solution import Fit
from catpipe.schema.arrays import Array

_LAGS = 10
_BEYOND_CHANCE = 5.0  # standard errors. The statistics have long tails, and a record that follows the model loses by it
_EXACT = 1e-4  # of the readings' range: so small a residual is the arithmetic's own, whatever its pattern
_DISPUTED = 0.15  # of the events; and one and a half at least, since either side is often wrong about one


def holds(fit: Fit, beyond_noise: bool) -> bool:
    """`beyond_noise` says whether the network is surer of its rises than noise makes it."""
    window = fit.window
    if ((window.values - fit.curve).std(axis=1) <= _EXACT * window.record.ranges).all():
        return True
    residuals = (own[used] for own, used in zip(fit.residual.reshape(window.used.shape), window.used, strict=True))
    memory = [_memory(own) for own in residuals if len(own) >= SHORT]
    if memory and np.median(memory) > _BEYOND_CHANCE:
        return False
    return _disputed(fit, beyond_noise) < max(_DISPUTED * fit.count, min(1.5, len(window.rises) * 0.7), 0.5)


def _memory(residual: Array) -> float:
    """The larger of the two statistics, in standard errors."""

    def correlations(values: Array) -> Array:
        products = np.array([values[lag:] @ values[:-lag] for lag in range(1, _LAGS + 1)])
        return np.sqrt(len(values)) * products / (values @ values + 1e-300)

    of_the_values = (np.sum(correlations(residual) ** 2) - _LAGS) / np.sqrt(2 * _LAGS)
    return float(max(of_the_values, correlations(residual**2 - np.mean(residual**2)).sum() / np.sqrt(_LAGS)))


def _disputed(fit: Fit, beyond_noise: bool) -> float:
    """The number of events that only mend the curve of a found rise, and that to expect of rises left in the residual."""
    window, model, found = fit.window, fit.model, found_chances(fit) > 0
    ages, felt = model.times[~found, None] - model.times[found], model.kinetics.felt_for(window.options.span)
    ends = np.where(model.lasts, model.durations, 0)[found] + 2 * felt
    heights = np.abs(fit.contributions).max(axis=(1, 2), initial=0)
    mending = (
        (ages > -model.kinetics.rise_time(window.options.span))
        & (ages < ends)
        & (2 * heights[~found, None] < heights[found])
    )
    rises = window.rises if beyond_noise else window.rises[:0]
    reach = rises["scale"] + 2 * window.spacing
    far = np.abs(rises["time"][:, None] - model.times).min(axis=1, initial=np.inf) > reach
    rows = np.minimum(
        window.times.searchsorted([rises["time"] - window.spacing, rises["time"] + reach]), len(window.times) - 1
    )
    of_terms, read = (np.diff(own[:, rows], axis=1)[:, 0] for own in (fit.wave + fit.part("steps"), window.values))
    lost = far & (2 * (of_terms * read).sum(axis=0) <= (read**2).sum(axis=0))
    return float(mending.any(axis=1).sum() + rises["chance"][lost].sum())
