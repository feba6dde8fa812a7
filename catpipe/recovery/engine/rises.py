"""The rises of a trace as the eye finds them, with no shape assumed.

    source = (y' + k y), smoothed over a width, less its running median

Events push the source up and never down, and noise does both alike. So the source's lower half, the *falls*, shows all
that noise and a misfit can do at that width, and no event adds to it. A peak well above the falls is a rise.
"""

from typing import NamedTuple

import numpy as np
import scipy.ndimage

from catpipe.schema.arrays import Array

CLEAR = 3.0  # times the falls' scatter: a peak that counts as a rise
RISE = 2.5  # widths: the time in which a smoothed step goes from a tenth to nine tenths
NARROWEST, _FINER = 0.7, 2**0.5  # readings; and the factor between widths
_WIDTHS_A_RECORD = 24  # at least, or the falls are too few to show their scatter
_DECAYS = np.append(0, 0.5 ** np.arange(1, 8))  # e-folds in a width; after a quicker decay, a rise is only a peak
_BACKGROUND = 40  # widths in the running median: many more than a rise takes
_EMPHASIS = 1.5  # the power of a height in the merit; with 1, countless ripples outweigh one plain peak
_SAMPLED = 20_000  # values, which are enough to choose a decay
_TYPICAL = 0.5  # of all the rises' heights is in those above the typical one


class Rises(NamedTuple):
    """At one `width`, in readings, and of one `sign`. `decay` is k for each reading.

    The arrays are by rise: the reading at which it is steepest, its height, and that over the falls' scatter.
    """

    width: float
    sign: int
    decay: float
    rows: Array
    heights: Array
    scores: Array

    @property
    def merit(self) -> float:
        return float(np.sum(self.heights**_EMPHASIS * (1 - CLEAR / self.scores)))


def block_of(width: float) -> int:
    """So many readings can be taken as one, and nothing of this width is lost."""
    return max(int(width / 2), 1)


def typical(heights: Array) -> float:
    """The height of a typical large one. Small ones do not lower it, however many they are."""
    ordered = np.sort(heights)
    sums = np.cumsum(ordered)
    return float(ordered[sums.searchsorted(_TYPICAL * sums[-1])]) if len(heights) else 0.0


def widths_for(count: int, narrowest: float = NARROWEST) -> Array:
    """Those that are worth trying in so many readings."""
    widest = max(count / _WIDTHS_A_RECORD, narrowest)
    return narrowest * _FINER ** np.arange(int(np.log(widest / narrowest) / np.log(_FINER)) + 1)


def clearest(trace: Array, signs: tuple[int, ...], widths: Array) -> Rises:
    """At the width and of the sign where most height stands clear of the falls."""
    return max((_rises(trace, own, sign) for own in widths for sign in signs), key=lambda rises: rises.merit)


def noise_in(trace: Array, rises: Rises) -> float:
    """The standard deviation of a white noise in blocks of the trace that would make the same falls."""
    block = block_of(rises.width)
    width, decay = rises.width / block, rises.decay * block
    impulse = np.eye(1, 2 * _BACKGROUND + 1, _BACKGROUND)[0]
    gain = np.linalg.norm(np.array([1, decay]) @ _smoothed(impulse, width))
    return float(_falls(_source(_smoothed(_means(trace, block), width), decay, width)) / gain)


def _rises(trace: Array, width: float, sign: int) -> Rises:
    block = block_of(width)
    own = width / block
    smoothed = _smoothed(sign * _means(trace, block), own)
    decay = _best_decay(smoothed[:, :: smoothed.shape[1] // _SAMPLED + 1], _DECAYS / own)
    source = _source(smoothed, decay, own)
    scatter = _falls(source)
    peaks = np.flatnonzero((source > CLEAR * scatter) & (source == scipy.ndimage.maximum_filter1d(source, 3)))
    peaks = peaks[smoothed[0, peaks] > 0]  # where the trace only falls more slowly, nobody sees a rise
    rows = peaks * block + block // 2
    return Rises(width, sign, decay / block, rows, RISE * own * source[peaks], source[peaks] / scatter)


def _means(trace: Array, block: int) -> Array:
    return trace[: len(trace) // block * block].reshape(-1, block).mean(axis=1)


def _smoothed(trace: Array, width: float) -> Array:
    """Its slope and its level."""
    level = scipy.ndimage.gaussian_filter1d(trace, width, mode="nearest")
    return np.array([np.gradient(level), level])


def _best_decay(smoothed: Array, decays: Array) -> float:
    """The one that leaves the source most lopsided."""
    sources = smoothed[0] + decays[:, None] * smoothed[1]
    sources -= np.median(sources, axis=1, keepdims=True)
    return float(decays[np.argmax([np.linalg.norm(np.maximum(own, 0)) / _falls(own) for own in sources])])


def _source(smoothed: Array, decay: float, width: float) -> Array:
    source, length = smoothed[0] + decay * smoothed[1], int(_BACKGROUND * width) | 1
    if 2 * length >= len(source):
        return source - np.median(source)
    return source - scipy.ndimage.median_filter(source, length)


def _falls(source: Array) -> float:
    """The root mean square of the lower half. Where nothing falls, it is that of the arithmetic's rounding."""
    falls = source[source < 0]
    return max(float(np.sqrt(falls @ falls / max(len(falls), 1))), 1e-12 * np.abs(source).max(), 1e-100)
