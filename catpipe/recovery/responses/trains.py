"""Logged sources as trains of like events, and what a response makes of one. If the system stays the same,

    curve(t) = Σ_k size_k · r(t - t_k)

An input is a train of switches, one at each change. A long train would cost its length for every reading, so only the
young ages are summed pair by pair. The older ones are smooth, and take one Fourier transform on an even lattice.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.sparse

from catpipe.recovery.responses.interface import BURST, Lags, Response, Sources
from catpipe.recovery.responses.switched import Switching
from catpipe.schema.arrays import Array

_FEW_PAIRS = 50_000  # of an event and a reading; up to so many, a lattice saves no time
_YOUNG = 32  # steps of the lattice, over which the pairs hand over to it. It then errs by a thousandth of an event
_MOST_NODES = 8  # for each reading, however long the gaps are


class Train(NamedTuple):
    name: str
    dosed: bool  # whether the sizes are amounts, and not changes of a strength
    component: int  # the shape of source that it drives
    times: Array
    sizes: Array


class Convolution:
    """Of a train with any response, at these times."""

    def __init__(self, train: Train, times: Array) -> None:
        self.times, earlier = times, train.times <= times[-1]
        self.train = train = train._replace(times=train.times[earlier], sizes=train.sizes[earlier])
        self.step, lasts = np.inf, np.full(len(train.times), len(times))
        if len(train.times) * len(times) > max(_FEW_PAIRS, _YOUNG * len(times)):
            span = times[-1] - min(times[0], train.times[1])
            self.step = max(float(np.median(np.diff(np.unique(times)))) / 2, span / _MOST_NODES / len(times))
            lasts = times.searchsorted(train.times + _YOUNG * self.step)
            lasts[0] = len(times)  # an input's first value may lie long before the rest
        firsts = times.searchsorted(train.times)
        events = np.repeat(np.arange(len(firsts)), lasts - firsts)
        rows = np.arange(len(events)) - (np.cumsum(lasts - firsts) - lasts)[events]
        ages = times[rows] - train.times[events]
        weights = train.sizes[events] * np.where(events, self._share(ages), 1)
        self.ages, places = np.unique(np.append(ages, 0), return_inverse=True)
        self.pairs = scipy.sparse.csr_array((weights, (rows, places[:-1])), (len(times), len(self.ages)))

    def _share(self, ages: Array) -> Array:
        """That of the pairs. It is 1 near the age 0, where a response may jump, and falls smoothly."""
        return np.cos(np.pi / 2 * np.clip((ages / self.step - 2) / (_YOUNG - 2), 0, 1)) ** 2

    @functools.cached_property
    def _lattice(self) -> tuple[Array, int, Array]:
        """The nodes; and the size and the transform of the train, with each event shared between two of them."""
        times, sizes = self.train.times[1:], self.train.sizes[1:]
        cells, later = np.divmod((times - times[0]) / self.step, 1)
        count = int((self.times[-1] - times[0]) / self.step) + 2
        spread = np.bincount(cells.astype(int), sizes * (1 - later), count)
        spread += np.bincount(cells.astype(int) + 1, sizes * later, count)
        size = scipy.fft.next_fast_len(2 * count, real=True)
        return times[0] + self.step * np.arange(count), size, scipy.fft.rfft(spread, size)

    def __call__(self, response: Callable[[Array], Array]) -> Array:
        """`response` takes ascending ages to `[sensor, age]`."""
        curves = (self.pairs @ response(self.ages).T).T
        if np.isfinite(self.step):
            nodes, size, transform = self._lattice
            ages = nodes - nodes[0]
            old = scipy.fft.irfft(scipy.fft.rfft(response(ages) * (1 - self._share(ages)), size) * transform, size)
            curves += [np.interp(self.times, nodes, own[: len(nodes)], left=0) for own in old]
        return curves


@functools.lru_cache(maxsize=16)  # most trials change only the events
def driven(convolution: Convolution, response: Response, rate: float, lags: Lags) -> Array:
    """`[sensor, time]`. A dose that is absorbed at a rate begins with the strength rate · amount."""
    train, unit = convolution.train, Sources.of(np.zeros(1), rate, np.zeros(0))
    if isinstance(response, Switching):
        curves = response.driven(convolution.times, train.times, train.sizes[None], unit.rates, lags)
    else:
        curves = convolution(lambda ages: response.curves(ages, unit, lags)[0, train.component])
    return curves * rate if 0 < rate < BURST else curves
