"""Where one more event would help most: a matched filter for every place on a lattice, every onset and a few rates.

    gain = ⟨residual, template⟩² / ‖template‖²

The readings are put in even bins, so that all onsets take one Fourier transform, unless the wind changes.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from catpipe.recovery.engine.model import Window
from catpipe.recovery.engine.solution import Fit
from catpipe.recovery.responses.interface import BURST, Response, Sources, Unsteady
from catpipe.schema.arrays import Array

_EARLIER = 0.25  # of the window: how far before it onsets are scanned
_UNSEEN = 1e-10  # of the largest squared norm; a template below it is within the response's own error
_UNLIKE_A_SWITCH, _LIKE_A_SWITCH = 4, 0.5  # e-folds in the window: the slowest rate with switches scanned, and without
_UNLIKE_A_BURST = 0.2  # e-folds in a bin: the quickest rate beside bursts
_SWEPT_PLACES, _SWEPT_BINS = 120, (256, 96)  # without places and with them; the work grows as the bins' square
_RATE_FACTOR = 8  # a template finds a source that is three times as quick or as slow


class Effort(NamedTuple):
    places: int
    fewest_bins: int
    most_bins: int
    rates: int
    """The most that are scanned."""


CLOSE, GLANCE = Effort(500, 96, 4096, 8), Effort(100, 48, 256, 2)


class _Bins(NamedTuple):
    """The residual's means, less each one's share `keeps` of the one before, and their weights."""

    means: Array
    weights: Array
    keeps: Array


def peaks(fit: Fit, response: Response, effort: Effort, most: int) -> tuple[Sources, Array]:
    """The `most` highest local maxima of the gain on the lattice and as many at the known sites, and their gains."""
    window, model, area = fit.window, fit.model, fit.window.knowledge.physics.area
    if isinstance(response, Unsteady):
        effort = effort._replace(places=min(effort.places, _SWEPT_PLACES), most_bins=_SWEPT_BINS[bool(area.axes)])
    axes, places = area.lattice(effort.places)
    known = model.site_places if area.axes else places[:0]
    onsets, width = _onsets(window, response, effort)
    bins, ages, rates = (
        _binned(fit, onsets, width),
        (np.arange(len(onsets)) + 0.5) * width,
        _rates(fit, width)[-effort.rates :],
    )

    def gains_of(axes: list[Array]) -> Array:
        """`[rate, place, onset]`. Of named shapes, the best counts."""
        lags = model.kinetics.lags
        if isinstance(response, Unsteady):
            gains = np.array([_swept(window, response.sweeps(onsets, rate, lags, axes), bins) for rate in rates])
        else:
            gains = np.array([_gains(window, response.templates(ages, rate, lags, axes), bins) for rate in rates])
        return gains if axes else gains.max(axis=1, keepdims=True)

    gains = np.concatenate([gains_of(axes), *(gains_of(list(place[:, None])) for place in known)], axis=1)
    if pinned := window.knowledge.pinned:
        pending = _pending(window.given, model.times)
        gains, onsets = gains[..., np.minimum(((pending - onsets[0]) / width).astype(int), len(onsets) - 1)], pending
    best, count, span = gains.max(axis=0), len(places), 1 if pinned else 3
    modes = ["wrap" if ring else "reflect" for ring in (*area.rings, False)]
    on_lattice = scipy.ndimage.maximum_filter(
        best[:count].reshape(*map(len, axes), len(onsets)), (3,) * len(axes) + (span,), mode=modes
    )
    around = np.vstack([on_lattice.reshape(count, len(onsets)), scipy.ndimage.maximum_filter1d(best[count:], span)])
    rows, columns = np.nonzero((best == around) & (best > 0))
    order = np.argsort(-best[rows, columns])
    rank = np.where(rows[order] < count, np.cumsum(rows[order] < count), np.cumsum(rows[order] >= count))
    rows, columns = rows[order[rank <= most]], columns[order[rank <= most]]
    chosen = np.array(rates)[gains[:, rows, columns].argmax(axis=0)]
    duration = model.kinetics.duration if window.knowledge.durations else np.inf
    return Sources.of(onsets[columns], chosen, np.vstack([places, known])[rows], duration), best[rows, columns]


def _pending(given: Array, taken: Array) -> Array:
    """The given times that have no event yet."""
    times, counts = np.unique(given, return_counts=True)
    return times[counts > (times[:, None] == taken).sum(axis=1)]


def _onsets(window: Window, response: Response, effort: Effort) -> tuple[Array, float]:
    """The bins' starts and their width, which follows the time that a typical source takes to show."""
    first, last = window.times[[0, -1]]
    if window.knowledge.pinned:
        start = window.given.min(initial=first)
    else:
        start = max(window.onsets[0], first - _EARLIER * (last - first))
    fewest = min(effort.fewest_bins, 2 * len(window.times))
    count = int(np.clip((last - start) / max(response.rise, window.spacing), fewest, effort.most_bins))
    return start + np.arange(count) * (last - start) / count, (last - start) / count


def _rates(fit: Fit, width: float) -> list[float]:
    """About one for each factor of 8, from the slowest that can be told from a switch to the quickest from a burst."""
    knowledge, kinetics = fit.window.knowledge, fit.model.kinetics
    if fit.window.anchor and not kinetics.spread:
        return [kinetics.rate]
    rates = [0.0] * (knowledge.rates[0] == 0) + [BURST] * knowledge.bursts
    if knowledge.fading:
        slowest = (_UNLIKE_A_SWITCH if 0 in rates else _LIKE_A_SWITCH) / np.ptp(fit.window.times)
        quickest = (_UNLIKE_A_BURST if BURST in rates else 1) / width
        low, high = np.clip([slowest, quickest], *knowledge.fading)
        rates += np.geomspace(low, high, 1 + int(np.ceil(abs(np.log(high / low)) / np.log(_RATE_FACTOR)))).tolist()
    return rates


def _gains(window: Window, templates: Iterable[Array], bins: _Bins) -> Array:
    """`[source, onset]`, for onsets at the starts of the bins."""
    count, unit = bins.means.shape[1], bins.weights.max()
    means, weights = bins.means * np.sqrt(unit), bins.weights / unit  # for single precision
    size = scipy.fft.next_fast_len(2 * count, real=True)
    of_means, of_weights = (scipy.fft.rfft(own[:, ::-1].astype(np.float32), size) for own in (means * weights, weights))
    totals = np.maximum(weights.sum(axis=1), 1e-30).astype(np.float32)[:, None]
    products, norms = [], []

    def correlated(spectra: Array) -> Array:
        return scipy.fft.irfft(spectra, size)[..., count - 1 :: -1]

    for curves in templates:
        curves[..., 1:] -= bins.keeps.astype(np.float32) * curves[..., :-1]
        sizes = np.abs(curves).max(axis=(1, 2), keepdims=True) + np.float32(1e-30)
        curves = np.where(np.abs(curves) > 1e-9 * sizes, curves / sizes, 0)  # subnormal numbers are slow
        spectra = scipy.fft.rfft(curves, size)
        whole = correlated((scipy.fft.rfft(curves**2, size) * of_weights).sum(axis=1))
        norm = np.abs(whole) + 1e-5 * whole.max(axis=1, keepdims=True)  # the transforms' rounding
        if not window.at_rest:
            norm -= np.minimum((correlated(spectra * of_weights) ** 2 / totals).sum(axis=1), whole)
        products.append(correlated((spectra * of_means).sum(axis=1)) * sizes[:, 0].astype(float))
        norms.append(norm * sizes[:, 0].astype(float) ** 2)
    return _ratio(window, np.vstack(products), np.vstack(norms))


def _swept(window: Window, sweeps: Iterable[Array], bins: _Bins) -> Array:
    """The same, where each onset has a curve of its own."""
    weights, keeps = bins.weights.T, bins.keeps[None]
    totals, weighted = np.maximum(weights.sum(axis=0), 1e-300)[:, None], (bins.means.T * weights).ravel()
    products, norms = [], []
    for curves in sweeps:
        curves[1:] -= keeps * curves[:-1]
        flat = curves.reshape(weights.size, -1)
        level = 0 if window.at_rest else (np.einsum("bs,bso->so", weights, curves) ** 2 / totals).sum(axis=0)
        products.append(weighted @ flat)
        norms.append(np.abs(weights.ravel() @ flat**2 - level))
    return _ratio(window, np.array(products), np.array(norms))


def _ratio(window: Window, product: Array, norm: Array) -> Array:
    return (np.maximum(product, 0) if window.knowledge.positive else product) ** 2 / (
        norm + _UNSEEN * norm.max() + 1e-300
    )


def _binned(fit: Fit, starts: Array, width: float) -> _Bins:
    window, noise = fit.window, fit.model.noise
    bins = np.minimum(((window.times - starts[0]) / width).astype(int), len(starts) - 1)
    trust = window.used / noise.factor**2
    counts, sums = (
        np.array([np.bincount(bins, row, len(starts)) for row in part])
        for part in (trust, trust * (window.values - fit.curve))
    )
    filled, means = counts > 0, sums / np.maximum(counts, 1e-30)
    typical = noise.white * filled.sum(axis=1) / np.maximum(counts.sum(axis=1), 1e-30) + noise.correlated
    keeps = (noise.correlated * np.exp(-width / noise.time) / np.maximum(typical, 1e-300))[:, None]
    weights = counts / (noise.white[:, None] + noise.correlated[:, None] * counts) / np.maximum(1 - keeps**2, 1e-6)
    means[:, 1:] -= keeps * means[:, :-1]
    weights *= np.where(np.pad(filled, ((0, 0), (1, 0)))[:, :-1], 1, 1 - keeps**2)
    if not window.at_rest:
        means -= (means * weights).sum(axis=1, keepdims=True) / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    return _Bins(means, weights, keeps)
