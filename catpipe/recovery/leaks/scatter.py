"""How readings scatter about a plume's signal μ, and about each sensor's drifting baseline.

    variance = floor² · (1 + growth · μ / floor)^1.5

That is Tweedie's law for a sum of whiffs of gas, which come the more often the higher μ is. A reading's misfit is its
deviance d under this variance, tamed to ν log(1 + d / ν), since a thin plume at night can bring many times the usual
gas. The baseline is a random walk.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

from catpipe.schema.arrays import Array

RAISED = 3.0  # floors: a signal above this stands clear of the noise
ALIKE = 2.0  # blocks that count as one, since in a plume neighbours err alike
_TAILS = 8.0  # ν. With half of this, the rare whiffs at a plume's edge would count for too little to show a leak
_MEAN_MISFIT = 0.865  # of a reading with Gaussian noise
_NORMAL = 1.4826  # the standard deviation over the median distance from the middle
_GROWTHS = (1e-3, 3.0)  # with more, a plume that never came would no longer speak against a leak
USUAL_GROWTH = 2.0  # outdoors
_FEWEST = 12  # readings, from which a level of noise is estimated
_LONGEST = 16.0  # blocks; what stays alike for longer, the baseline takes in


class Scatter(NamedTuple):
    floors: Array
    """`[sensor, 1]`: the standard deviation outside any plume, raised by as much as its errors persist."""
    growth: float
    stiffness: Array
    """`[sensor, 1]`: the number of blocks over which the baseline is smoothed."""
    persistence: float = 1.0
    """The number of blocks that err alike outside any plume."""

    def variances(self, signal: Array) -> Array:
        return self.floors**2 * (1 + self.growth * signal / self.floors) ** 1.5

    def misfits(self, excess: Array, signal: Array) -> Array:
        """Of readings that have this `excess` over the baseline."""
        return misfits(excess / self.floors, signal / self.floors, self.growth)

    def weights(self, excess: Array, signal: Array) -> Array:
        """The misfit's slope by the signal is -2 · weight · (excess - signal)."""
        return np.exp(-self.misfits(excess, signal) / _TAILS) / self.variances(signal)

    def relative(self, signal: Array) -> float:
        """The scatter as a share of this signal, where that is high. Outdoors it is near 1, which is its limit."""
        added = np.sqrt(self.variances(signal) - self.floors**2)
        return min(float((added * signal).sum() / ((signal**2).sum() + 1e-300)), 1.0)


def misfits(excess: Array, signal: Array, growth: float) -> Array:
    """Both are in floors. Under the baseline the variance is that of the floor."""
    above, below, root = growth * np.maximum(excess, 0), growth * np.minimum(excess, 0), np.sqrt(1 + growth * signal)
    deviance = 4 * ((np.sqrt(1 + above) - root) ** 2 - below * (root - 1)) / root + below**2
    return _TAILS * np.log1p(deviance * (1 / (_TAILS * growth**2)))


def _springs(times: Array, scatter: Scatter, step: float) -> Array:
    """`[sensor, cell]`: one over the variance of the baseline's change in each."""
    return (scatter.stiffness / scatter.floors) ** 2 * step / np.diff(times)


def roughness(times: Array, baseline: Array, scatter: Scatter, step: float) -> float:
    """What a baseline adds to the misfit."""
    return float((_springs(times, scatter, step) * np.diff(baseline) ** 2).sum())


def smoothed(times: Array, values: Array, weights: Array, scatter: Scatter, step: float, level: Array) -> Array:
    """The baseline that minimises the weighted squares and its roughness. Without any weight it is at `level`."""
    springs = np.pad(_springs(times, scatter, step), ((0, 0), (1, 0)))
    hold = 1e-13 * springs.max(axis=1, keepdims=True) + 1e-9 / scatter.floors**2
    bands = np.array([-springs.ravel(), (weights + hold + springs + np.roll(springs, -1, axis=1)).ravel()])
    return level + scipy.linalg.solveh_banded(bands, (weights * (values - level)).ravel()).reshape(values.shape)


def floors_of(residual: Array, quiet: Array, otherwise: Array) -> Array:
    """From the readings that are `quiet`, in each sensor that has enough."""
    floors = otherwise.copy()
    for sensor in np.flatnonzero(quiet.sum(axis=1) >= _FEWEST):
        floors[sensor] = _NORMAL * np.median(np.abs(residual[sensor, quiet[sensor]]))
    return floors


def growth_of(excess: Array, signal: Array) -> float:
    """That at which raised readings, in floors, have the misfit that they should."""
    if len(excess) < _FEWEST:
        return USUAL_GROWTH

    def surplus(growth: float) -> float:
        return float(misfits(excess, signal, growth).mean() - _MEAN_MISFIT)

    low, high = _GROWTHS
    if surplus(low) <= 0 or surplus(high) >= 0:
        return low if surplus(low) <= 0 else high
    return scipy.optimize.brentq(surplus, low, high, xtol=low / 10, rtol=1e-2)


def persistence_of(residual: Array) -> float:
    """(1 + ρ) / (1 - ρ), where ρ is the correlation of neighbours in `residual[sensor, block]`. A 0 does not count.

    It comes from their signs, so that a leak that is yet to be found does not decide it.
    """
    products = np.sign(residual[:, 1:] * residual[:, :-1])
    correlation = np.sin(np.pi / 2 * products.sum() / (np.count_nonzero(products) + _FEWEST))
    return float(np.clip((1 + correlation) / (1 - correlation), 1, _LONGEST))
