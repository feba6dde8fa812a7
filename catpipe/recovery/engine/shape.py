"""The test of the shape: whether what the model's events leave of the readings is noise.

Noise has no memory, in its values or in their sizes, and no rises. The first two are judged by the statistics of Box
and Pierce, n Σ r², and of McLeod and Li, √n Σ r, where r is the whitened residual's autocorrelation or its squares'.
Enough events can draw any curve, and correlated noise can hide weak ones, so the likelihood must also agree with the
network on where the rises are.
"""

import numpy as np

from catpipe.recovery.engine.problem import SHORT
from catpipe.recovery.engine.search.background import as_white
from catpipe.recovery.engine.search.events import is_white
from catpipe.recovery.engine.search.significance import dispersion, found_chances, margins
from catpipe.recovery.engine.solver.descent import refine
from catpipe.recovery.engine.solver.solution import Fit
from catpipe.schema.arrays import Array

_LAGS = 10
_BEYOND_CHANCE = 6.5  # standard errors. The statistics have long tails, and a sound record loses if it is refused
_EXACT = 1e-4  # of the readings' range: so small a residual is the arithmetic's own, whatever its pattern
_DRAWN = 0.05  # of the readings' scatter; a few events leave more of a drift, or of noise that wanders
_SHOWN, _SLIGHT = 1.0, 0.05  # a lost rise counts from this many standard errors, and this share of the usual rise
_FEWEST_SWINGS = 30  # correlation times in a window, from which the noise can be told from a misfit
_DISPUTED = 0.15  # of the events. Among few, one that mends may be real, but no likely rise may be lost


def strain(fit: Fit, sure: bool) -> float:
    """The shape holds if this is below 1. The found rises count if it is `sure` that noise did not make them all."""
    window, rises = fit.window, len(fit.window.rises)
    if ((window.values - fit.curve).std(axis=1) <= _EXACT * window.record.ranges).all():
        return 0.0
    residuals = (own[used] for own, used in zip(fit.residual.reshape(window.used.shape), window.used, strict=True))
    memory = np.median([_memory(own) for own in residuals if len(own) >= SHORT] or [0])
    share = _DISPUTED * max(fit.count, rises)
    mending, lost = _mending(fit) / max(share, 1.5 if rises > 1 else 0.5), _lost(fit) / (share + 0.4)
    return float(max(memory / _BEYOND_CHANCE, mending + lost * sure))


def is_drawn(start: Fit) -> bool:
    """Whether events that pay draw the readings by themselves. A slow, large response is then no background."""
    if not margins(start).max(initial=0) > dispersion(start):
        return False
    values, plain = start.window.values, as_white(refine(as_white(start)))
    return bool(((values - plain.curve).std(axis=1) < _DRAWN * values.std(axis=1)).any())


def wanders(fit: Fit) -> bool:
    """Whether a fit that rests on what the user knows leaves a residual too slow for a model of noise to be learned."""
    window, noise = fit.window, fit.model.noise
    options = window.options
    if not (options.log or options.pinned or (options.informed and not found_chances(fit).any())):
        return False
    if window.held is not None and fit.count:
        return False
    if len(window.times) < SHORT:
        return not is_white(fit)
    slow = (noise.correlated > noise.white) & (noise.time > window.span / _FEWEST_SWINGS)
    return options.informed and bool(slow.any())


def persistence(fit: Fit) -> float:
    """The integrated autocorrelation time of the residual, in readings. As Geyer does, it sums up to the first zero.

    Each unknown has taken about one swing out of the residual, which makes that seem quicker than it is.
    """
    count = len(fit.window.times)
    powers = np.abs(np.fft.rfft(fit.residual.reshape(-1, count), 2 * count)) ** 2
    products = np.fft.irfft(powers.sum(axis=0))[:count]
    seeming = max(2 * products[: np.argmax(products <= 0)].sum() / products[0] - 1, 1)
    return float(seeming * (1 + seeming * (1 - fit.freedom / fit.window.used.sum())))


def _memory(residual: Array) -> float:
    """The larger of the two statistics, in standard errors."""

    def correlations(values: Array) -> Array:
        products = np.array([values[lag:] @ values[:-lag] for lag in range(1, _LAGS + 1)])
        return np.sqrt(len(values)) * products / (values @ values + 1e-300)

    of_the_values = (np.sum(correlations(residual) ** 2) - _LAGS) / np.sqrt(2 * _LAGS)
    return float(max(of_the_values, correlations(residual**2 - np.mean(residual**2)).sum() / np.sqrt(_LAGS)))


def _mending(fit: Fit) -> int:
    """The number of events that only mend the curve of a found rise: they lie on it, and differ from it twofold."""
    model, span, found = fit.model, fit.window.options.span, found_chances(fit) > 0
    ages = model.times[~found, None] - model.times[found]
    ends = np.where(model.lasts, model.durations, 0)[found] + 2 * model.kinetics.felt_for(span)
    heights = np.abs(fit.contributions).max(axis=(1, 2), initial=0)
    on_it = (ages > -model.kinetics.rise_time(span)) & (ages < ends)
    unlike = (2 * heights[~found, None] < heights[found]) | (heights[~found, None] > 2 * heights[found])
    return int((on_it & unlike).any(axis=1).sum())


def _lost(fit: Fit) -> float:
    """The number to expect of real rises that have no event, or of which the trend and the noise take more."""
    window, times = fit.window, fit.window.rises["time"]
    reach = 2 * (window.rises["scale"] + 2 * window.spacing)
    rows = window.times.searchsorted([times - reach, times, times + reach])
    counts = np.maximum(np.diff(rows, axis=0), 1)

    def rise_in(curves: Array) -> Array:
        """The mean after each start less that before it, in standard errors of the white noise."""
        sums = np.cumsum(np.pad(curves, ((0, 0), (1, 0))), axis=1) / np.sqrt(fit.model.noise.white)[:, None]
        before, after = (np.diff(sums[:, rows], axis=1) / counts).swapaxes(0, 1)
        return np.abs(after - before).max(axis=0) / np.sqrt((1 / counts).sum(axis=0))

    near = np.abs(times[:, None] - fit.model.times).min(axis=1, initial=np.inf) < reach / 2
    terms, events = fit.wave + fit.combined(fit.raw), fit.part("events")
    explained = np.where(near, rise_in(terms), rise_in(terms - events))
    least = max(_SHOWN, _SLIGHT * np.median(explained[near].tolist() or 0))
    return float(window.rises["chance"][rise_in(window.values - terms) > np.maximum(explained, least)].sum())
