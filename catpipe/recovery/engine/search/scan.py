"""Where one more event would help most: a matched filter for every onset, every place on a lattice and a few rates.

    gain = ⟨residual, template⟩² / ‖template‖², with both whitened

The residual is put in even bins, so that all onsets take one Fourier transform, unless the wind changes.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from catpipe.recovery.engine.problem import Window
from catpipe.recovery.engine.solver.solution import Fit
from catpipe.recovery.engine.terms.kinetics import Kinetics
from catpipe.recovery.engine.terms.noise import Whitening
from catpipe.recovery.responses.interface import BURST, Sources
from catpipe.schema.arrays import Array

_EARLIER = 0.25  # of the window: how far before it onsets are scanned
_UNSEEN = 1e-10  # of the largest squared norm; a template below it is within the response's own error
_RATE_FACTOR = 8  # a template finds a source that is three times as quick or as slow
_SETTLING = 16  # bins before a template, in which the whitening settles


class Effort(NamedTuple):
    places: int
    fewest_bins: int
    most_bins: int
    rates: int


CLOSE, GLANCE = Effort(500, 96, 4096, 8), Effort(100, 48, 256, 2)
_SWEPT = Effort(120, 96, 256, 8)  # at most, in a wind that changes: the work grows as the square of the bins


class _Bins(NamedTuple):
    """The residual's whitened means, and the weight of each bin: `[sensor, bin]`."""

    means: Array
    weights: Array
    whiten: Callable[[Array], Array]


def peaks(fit: Fit, kinetics: Kinetics, effort: Effort, most: int) -> tuple[Sources, Array]:
    """The `most` highest local maxima of the gain on the lattice and as many at the known sites, and their gains."""
    window, response, area = fit.window, kinetics.response, fit.window.physics.area
    if not window.physics.steady:
        effort = Effort(*map(min, effort, _SWEPT._replace(most_bins=_SWEPT.fewest_bins) if area.axes else _SWEPT))
    axes, places = area.lattice(effort.places)
    known = fit.model.site_places if area.axes else places[:0]
    onsets, width = _onsets(window, response.rise, effort)
    bins, rates = _binned(fit, onsets, width), _rates(fit, kinetics, width)[-effort.rates :]

    def gains_of(rate: float, axes: list[Array]) -> Array:
        """`[place, onset]`. Of named shapes, the best counts."""
        if not window.physics.steady:
            products, norms = _swept(window, response.templates(onsets, rate, kinetics.lags, axes), bins)
        else:
            templates = response.templates((np.arange(len(onsets)) + 0.5) * width, rate, kinetics.lags, axes)
            if np.isfinite(kinetics.duration):
                left, cells = np.exp(-rate * kinetics.duration), max(round(kinetics.duration / width), 1)
                templates = (own - left * scipy.ndimage.shift(own, (0, 0, cells), order=0) for own in templates)
            products, norms = _correlated(window, templates, bins)
        products = np.maximum(products, 0) if window.options.positive else products
        gains = (products**2 / (norms + _UNSEEN * norms.max(axis=(0, 2), keepdims=True) + 1e-300)).sum(axis=1)
        return gains if axes else gains.max(axis=0, keepdims=True)

    lattices = [axes, *(list(place[:, None]) for place in known)]
    gains = np.array([np.concatenate([gains_of(rate, own) for own in lattices]) for rate in rates])
    if pinned := window.options.pinned:  # the given times that have no event yet
        times, counts = np.unique(window.given, return_counts=True)
        pending = times[counts > (times[:, None] == fit.model.times).sum(axis=1)]
        gains, onsets = gains[..., np.clip(onsets.searchsorted(pending), 0, len(onsets) - 1)], pending
    best, count, span = gains.max(axis=0), len(places), 1 if pinned else 3
    modes = ["wrap" if ring else "reflect" for ring in (*area.rings, False)]
    on_lattice = best[:count].reshape(*map(len, axes), len(onsets))
    on_lattice = scipy.ndimage.maximum_filter(on_lattice, (3,) * len(axes) + (span,), mode=modes)
    around = np.vstack([on_lattice.reshape(count, len(onsets)), scipy.ndimage.maximum_filter1d(best[count:], span)])
    rows, columns = np.nonzero((best == around) & (best > 0))
    order = np.argsort(-best[rows, columns])
    rank = np.where(rows[order] < count, np.cumsum(rows[order] < count), np.cumsum(rows[order] >= count))
    rows, columns = rows[order[rank <= most]], columns[order[rank <= most]]
    times = onsets[columns] if pinned else np.clip(onsets[columns], *window.onsets)
    chosen = np.array(rates)[gains[:, rows, columns].argmax(axis=0)]
    return Sources.of(times, chosen, np.vstack([places, known])[rows], kinetics.duration), best[rows, columns]


def _onsets(window: Window, rise: float, effort: Effort) -> tuple[Array, float]:
    """The bins' starts and their width, which follows the time that a source takes to show."""
    first, last = window.times[0] - window.spacing / 2, window.times[-1] + window.spacing / 2
    if window.options.pinned:
        first = window.given.min(initial=first)
    elif window.onsets[0] < window.times[0]:
        first -= window.spacing * np.rint(_EARLIER * window.span / window.spacing)
    fewest = min(effort.fewest_bins, len(window.edges) * (2 if rise else 1))
    count = int(np.clip(np.rint((last - first) / max(rise, window.spacing)), fewest, effort.most_bins))
    return first + np.arange(count) * (last - first) / count, (last - first) / count


def _rates(fit: Fit, kinetics: Kinetics, width: float) -> list[float]:
    """The typical one, where other events have shown it. Else they run from a switch's to a burst's."""
    window, options = fit.window, fit.window.options
    if (fit.count and not options.one_by_one) or (window.anchor and not kinetics.spread):
        return [kinetics.rate]
    rates = [0.0] * (options.rates[0] == 0) + [BURST] * options.bursts
    if options.fading:
        slowest = (_RATE_FACTOR if 0 in rates else 1) / 2 / window.span
        quickest = (2 / _RATE_FACTOR if BURST in rates else 1) / width
        low, high = np.clip([slowest, quickest], *options.fading)
        rates += np.geomspace(low, high, 1 + int(np.ceil(abs(np.log(high / low)) / np.log(_RATE_FACTOR)))).tolist()
    return rates


def _binned(fit: Fit, starts: Array, width: float) -> _Bins:
    window, noise, every = fit.window, fit.model.noise, np.arange(len(starts))
    bins = np.clip(((window.times - starts[0]) / width).astype(int), 0, len(starts) - 1)
    trust = window.used / noise.factor**2
    counts = np.array([np.bincount(bins, row, len(starts)) for row in trust])
    sums = np.array([np.bincount(bins, row, len(starts)) for row in trust * (window.values - fit.curve)])
    means = np.zeros(sums.shape)
    for sensor in np.flatnonzero(counts.any(axis=1)):
        read = counts[sensor] > 0
        means[sensor] = np.interp(every, every[read], sums[sensor, read] / counts[sensor, read])
    typical = np.maximum(counts.sum(axis=1) / np.maximum((counts > 0).sum(axis=1), 1), 1e-30)
    times, shape = width * np.arange(_SETTLING + len(starts)), (len(counts), _SETTLING + len(starts))
    binned = noise._replace(white=noise.white / typical, levels=np.zeros(shape))
    whitening, scales = Whitening(binned, times, np.ones(shape, bool)), np.sqrt(binned.white)[:, None]

    def whiten(curves: Array) -> Array:
        """In units of the white noise, so that single precision will do."""
        if not noise.correlated.any():
            return curves
        return (whitening(np.insert(curves, [0] * _SETTLING, 0, axis=-1)) * scales)[..., _SETTLING:]

    weights, means = counts / noise.white[:, None], whiten(means - means[:, :1] * (noise.correlated[:, None] > 0))
    if window.has_a_level:
        means -= (means * weights).sum(axis=1, keepdims=True) / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    return _Bins(means, weights, whiten)


def _correlated(window: Window, templates: Iterable[Array], bins: _Bins) -> tuple[Array, Array]:
    """The products and the squared norms, `[source, series, onset]`."""
    count, summed = bins.means.shape[1], window.physics.summed
    unit = summed(bins.weights.max(axis=1, keepdims=True)) + 1e-300
    means, weights = bins.means * np.sqrt(unit), bins.weights / unit
    size = scipy.fft.next_fast_len(2 * count, real=True)
    of_means, of_weights = (scipy.fft.rfft(own[:, ::-1].astype(np.float32), size) for own in (means * weights, weights))
    totals, products, norms = np.maximum(weights.sum(axis=1), 1e-30).astype(np.float32)[:, None], [], []

    def correlated(spectra: Array) -> Array:
        return scipy.fft.irfft(spectra, size)[..., count - 1 :: -1]

    for curves in map(bins.whiten, templates):
        sizes = np.abs(curves).max(axis=(1, 2), keepdims=True).astype(float) + 1e-300
        curves = np.where(np.abs(curves) > 1e-9 * sizes, curves / sizes, 0).astype(np.float32)  # no subnormal numbers
        spectra = scipy.fft.rfft(curves, size)
        whole = correlated(summed(scipy.fft.rfft(curves**2, size) * of_weights, 1))
        norm = np.abs(whole) + 1e-5 * whole.max(axis=2, keepdims=True)  # the transforms' rounding
        if window.has_a_level:
            norm -= np.minimum(summed(correlated(spectra * of_weights) ** 2 / totals, 1), whole)
        products.append(correlated(summed(spectra * of_means, 1)) * sizes)
        norms.append(norm * sizes**2)
    return np.vstack(products), np.vstack(norms)


def _swept(window: Window, sweeps: Iterable[Array], bins: _Bins) -> tuple[Array, Array]:
    """The same, where each onset has a curve of its own. The sensors are then one series."""
    totals, products, norms = np.maximum(bins.weights.sum(axis=1), 1e-300), [], []
    for curves in (bins.whiten(own.T) for own in sweeps):
        level = np.einsum("sb,osb->os", bins.weights, curves) ** 2 @ (1 / totals) if window.has_a_level else 0
        products.append(np.einsum("sb,osb->o", bins.means * bins.weights, curves))
        norms.append(np.abs(np.einsum("sb,osb,osb->o", bins.weights, curves, curves) - level))
    return np.array(products)[:, None], np.array(norms)[:, None]
