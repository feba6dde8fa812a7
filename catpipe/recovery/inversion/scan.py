"""Where one more event would help most: a matched filter for every place on a lattice, every onset and a few rates.

    gain = ⟨residual, response⟩² / ‖response‖²

The readings are put in even bins, so that all onsets take one Fourier transform.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from catpipe.recovery.engine.model import BURST
from catpipe.recovery.engine.projection import gram_root
from catpipe.recovery.inversion.descent import Fit, responses
from catpipe.recovery.inversion.model import Problem
from catpipe.recovery.inversion.objective import sources_price
from catpipe.recovery.sample_fit.problem import squared_norms
from catpipe.schema.arrays import Array
from catpipe.simulation.media.kernel import Kernel, Medium, combinations, stacked

_STEPS = 4  # in an octave of ages
_EARLIER = 0.25  # of the record: how far before it onsets are scanned
_BINS_A_RISE = 2
_CHUNK = 1_000_000  # values at a time
_UNSEEN = 1e-10  # of the largest squared norm; a response below it is within the kernels' own error
_RESCORED = 16  # peaks, whose gains are worked out exactly
_ON_A_LINE, _SPARSER = 12, 8  # a line needs so many places, and one more for so many that a plane would have
_UNLIKE_A_SWITCH, _LIKE_A_SWITCH = 4, 0.5  # e-folds in the record: the slowest rate with switches scanned, and without
_UNLIKE_A_BURST = 0.2  # e-folds in a bin: the quickest rate beside bursts
_RATE_FACTOR = 8  # a template finds a source that is three times as quick or as slow
_BLUR = 1e-8  # of a candidate's squared norm; what is left of it beyond that is an artefact of linearising


class Effort(NamedTuple):
    places: int
    fewest_bins: int
    most_bins: int


CLOSE, GLANCE = Effort(500, 96, 4096), Effort(100, 48, 256)


class Candidate(NamedTuple):
    time: float
    rate: float
    place: Array
    gain: float


def lattice_axes(area: Array, count: int) -> list[Array]:
    """The centres of about so many boxes, as near to cubes as may be, that fill `area[axis, end]`."""
    widths = np.ptp(area, axis=1)
    if not widths.any():
        return list(area[:, :1])
    count = min(count, _ON_A_LINE + count // _SPARSER) if np.count_nonzero(widths) == 1 else count
    side = np.exp(np.log(widths[widths > 0]).mean()) / count ** (1 / np.count_nonzero(widths))
    numbers = np.clip(np.round(widths / side), 1, count).astype(int)
    return [low + (np.arange(n) + 0.5) * width / n for low, width, n in zip(area[:, 0], widths, numbers, strict=True)]


def peaks(fit: Fit, medium: Medium, effort: Effort, most: int) -> list[Candidate]:
    """The `most` highest local maxima of the gain on the lattice, and as many at the places that are known."""
    problem, sources = fit.problem, fit.sources
    if len(problem.area):
        axes = lattice_axes(problem.area, effort.places)
        shape = tuple(map(len, axes))
        places = combinations(axes)
        known = [medium.lattice(list(place[:, None]), _STEPS) for place in sources.places]
        kernel = stacked([medium.lattice(axes, _STEPS), *known])
        places = np.vstack([places, sources.places])
    else:
        kernel, shape, places = medium.of_shapes, (0,), np.zeros((problem.components, 0))
    if not np.abs(kernel.values).max() < 1e30:
        return []
    onsets, width = _onsets(problem, kernel, effort)
    rates = _rates(problem, width)
    gains = np.array([_gains(fit, kernel.faded(rate).lagged(sources.lag), onsets, width) for rate in rates])
    if len(problem.at):
        pending = _pending(problem.at, sources.times)
        gains, onsets = gains[..., np.minimum(((pending - onsets[0]) / width).astype(int), len(onsets) - 1)], pending
    best, chosen = gains.max(axis=0), gains.argmax(axis=0)
    count, span = int(np.prod(shape)), 1 if len(problem.at) else 3
    sizes, modes = (3,) * len(shape) + (span,), ["wrap" if ring else "reflect" for ring in (*problem.rings, False)]
    on_lattice = scipy.ndimage.maximum_filter(
        best[:count].reshape(*shape, len(onsets)), sizes, mode=modes if len(problem.area) else "reflect"
    )
    around = np.vstack([on_lattice.reshape(count, len(onsets)), scipy.ndimage.maximum_filter1d(best[count:], span)])
    rows, columns = np.nonzero((best == around) & (best > 0))
    order = np.argsort(-best[rows, columns])
    picked = [*order[rows[order] < count][:most], *order[rows[order] >= count][:most]]
    found = [
        Candidate(onsets[c], rates[chosen[r, c]], places[r], best[r, c])
        for r, c in zip(rows[picked], columns[picked], strict=True)
    ]
    return sorted(found, key=lambda candidate: -candidate.gain)


def _pending(given: Array, taken: Array) -> Array:
    """The given times that have no event yet."""
    pending = given.tolist()
    for time in taken.tolist():
        pending.remove(time)
    return np.unique(pending)


def candidates(fit: Fit) -> list[Candidate]:
    """With what each would gain beyond its price if all else adjusted to first order, the best first."""
    problem, medium, jacobian = fit.problem, fit.medium, fit.tangent.jacobian
    root = gram_root(jacobian @ jacobian.T, 1e-9 * squared_norms(fit.tangent.whitened))
    basis = np.vstack([fit.root @ fit.columns, root @ jacobian])
    residual, before = fit.residual - (basis @ fit.residual) @ basis, sources_price(problem, fit.sources)
    rescored = []
    for candidate in peaks(fit, medium, CLOSE, _RESCORED):
        sources = fit.sources.adding(*candidate[:3])
        columns, sizes = (part[0] for part in fit.metric.columns(responses(problem, medium, sources, np.array([-1]))))
        columns = columns - (columns @ basis.T) @ basis
        shares = gram_root(columns @ columns.T, _BLUR * sizes) @ (columns @ residual)
        rescored.append(candidate._replace(gain=float(shares @ shares) - sources_price(problem, sources) + before))
    return sorted(rescored, key=lambda candidate: -candidate.gain)


def _onsets(problem: Problem, kernel: Kernel, effort: Effort) -> tuple[Array, float]:
    """The bins' starts and their width, which follows the time that a typical source takes to show."""
    start = problem.at[0] if len(problem.at) else max(problem.onsets[0], problem.times[0] - _EARLIER * problem.span)
    start = min(start, problem.times[0])
    length = problem.times[-1] - start
    rise = np.median(kernel.ages.nodes[np.abs(kernel.values).max(axis=1).argmax(axis=1)])
    width = max(rise / _BINS_A_RISE, problem.spacing)
    count = int(np.clip(length / width, min(effort.fewest_bins, 2 * len(problem.times)), effort.most_bins))
    return start + np.arange(count) * length / count, length / count


def _rates(problem: Problem, width: float) -> list[float]:
    """About one for each factor of 8, from the slowest that can be told from a switch to the quickest from a burst."""
    rates = problem.plain_rates
    if problem.fading:
        slowest = (_UNLIKE_A_SWITCH if 0 in rates else _LIKE_A_SWITCH) / problem.span
        quickest = (_UNLIKE_A_BURST if BURST in rates else 1) / width
        low, high = np.clip([slowest, quickest], *problem.fading)
        rates += np.geomspace(low, high, 1 + int(np.ceil(abs(np.log(high / low)) / np.log(_RATE_FACTOR)))).tolist()
    return rates


def _gains(fit: Fit, kernel: Kernel, onsets: Array, width: float) -> Array:
    """`[source, onset]`, for onsets at the starts of the bins."""
    problem, count = fit.problem, len(onsets)
    residual, weights, keeps = _binned(fit, onsets, width)
    residual, weights = residual * np.sqrt(weights.max()), weights / weights.max()  # for single precision
    size = scipy.fft.next_fast_len(2 * count, real=True)
    of_residual, of_weights = (
        scipy.fft.rfft(part[:, ::-1].astype(np.float32), size) for part in (residual * weights, weights)
    )
    totals = np.maximum(weights.sum(axis=1), 1e-30).astype(np.float32)[:, None]
    products, norms = np.zeros((2, len(kernel.values), count))
    unit, step = np.abs(kernel.values).max() or 1, max(_CHUNK // (size * len(weights)), 1)

    def correlated(spectra: Array) -> Array:
        return scipy.fft.irfft(spectra, size)[..., count - 1 :: -1]

    for rows in (slice(first, first + step) for first in range(0, len(products), step)):
        part = Kernel(kernel.ages, *((own[rows] / unit).astype(np.float32) for own in (kernel.values, kernel.slopes)))
        curves = part.at((np.arange(count) + 0.5) * width)
        curves[..., 1:] -= keeps.astype(np.float32) * curves[..., :-1]
        sizes = np.abs(curves).max(axis=(1, 2), keepdims=True) + np.float32(1e-30)
        curves = np.where(np.abs(curves) > 1e-9 * sizes, curves / sizes, 0)  # subnormal numbers are slow
        spectra = scipy.fft.rfft(curves, size)
        products[rows] = correlated((spectra * of_residual).sum(axis=1))
        whole = correlated((scipy.fft.rfft(curves**2, size) * of_weights).sum(axis=1))
        norms[rows] = np.abs(whole) + 1e-5 * whole.max(axis=1, keepdims=True)  # the transforms' rounding
        if not problem.from_rest:
            norms[rows] -= np.minimum((correlated(spectra * of_weights) ** 2 / totals).sum(axis=1), whole)
        products[rows] *= sizes[:, 0]
        norms[rows] *= sizes[:, 0].astype(float) ** 2
    if problem.positive:
        products = np.maximum(products, 0)
    return products**2 / (norms + _UNSEEN * norms.max() + 1e-300)


def _binned(fit: Fit, starts: Array, width: float) -> tuple[Array, Array, Array]:
    """The residual's means in the bins, less each one's share `keeps` of the one before, and their weights."""
    problem, noise = fit.problem, fit.nuisance.noise
    bins = np.minimum(((problem.times - starts[0]) / width).astype(int), len(starts) - 1)
    trust = problem.used / noise.factor**2
    counts, sums = (
        np.array([np.bincount(bins, row, len(starts)) for row in part])
        for part in (trust, trust * (problem.values - fit.curve))
    )
    filled, means = counts > 0, sums / np.maximum(counts, 1e-30)
    typical = noise.white * filled.sum(axis=1) / np.maximum(counts.sum(axis=1), 1e-30) + noise.correlated
    keeps = (noise.correlated * np.exp(-width / noise.time) / np.maximum(typical, 1e-300))[:, None]
    weights = counts / (noise.white[:, None] + noise.correlated[:, None] * counts) / np.maximum(1 - keeps**2, 1e-6)
    means[:, 1:] -= keeps * means[:, :-1]
    weights *= np.where(np.pad(filled, ((0, 0), (1, 0)))[:, :-1], 1, 1 - keeps**2)
    if not problem.from_rest:
        means -= (means * weights).sum(axis=1, keepdims=True) / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    return means, weights, keeps
