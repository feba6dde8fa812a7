"""The search for a layout: exchange one sensor at a time for the best of all candidates, as Fedorov did."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from catpipe.planning.information import Information
from catpipe.schema.arrays import Array

PERCENTILE = 90
_BAND = (0.82, 0.97)  # the mean of the errors between these quantiles stands for the percentile, and is smoother
_TIE = 0.1  # the weight of the mean over all cases, which decides where a part of the area is blind to every layout
_WORTHWHILE = 2e-3  # in the logarithm of the error
_MOST_SWEEPS = 4
_TOLD_APART = 16.0  # the squared signal-to-noise ratio at which a source differs clearly from its mirror image
_SENSITIVE = 0.15  # of the area's diagonal: a sensor that is moved this far reads a curve that is wholly different
_MOST_FOR_A_MIRROR = 1.5  # in the logarithm of the error
_AT_ONCE = 2_000_000  # entries of matrices


def errors(matrices: Array, targets: int) -> Array:
    """The root of the summed variances of the last `targets` unknowns, for each information matrix."""
    size = matrices.shape[-1]
    factor = np.linalg.cholesky(matrices * (1 + 1e-9 * np.eye(size)))[..., size - targets :, size - targets :]
    total = np.zeros(matrices.shape[:-2])
    for column in range(targets):  # of the factor's inverse, by substitution; LAPACK is slow on so many small ones
        entries = [1 / factor[..., column, column]]
        for row in range(column + 1, targets):
            known = sum(factor[..., row, column + k] * entry for k, entry in enumerate(entries))
            entries.append(-known / factor[..., row, row])
        total += sum(entry**2 for entry in entries)
    return np.sqrt(total)


@dataclass(frozen=True, eq=False)
class Choice:
    """Candidates at `places[sensor, case, axis]`, of which the first `kept` are in every layout.

    The places are in units of the area's diagonal, along the axes on which sources are sought. On a ring they are
    those nearest each case's source. `threshold` is the squared signal-to-noise ratio from which a source is found.
    """

    information: Information
    places: Array
    kept: int
    threshold: float

    def costs(self, others: Sequence[int], candidates: Array) -> Array:
        """Of the layouts that have the `others` and one of the candidates: about the logarithm of the percentile."""
        shares, prior, targets, signals = self.information
        present = [*range(self.kept), *others]
        base, signal = prior + shares[present].sum(axis=0), signals[present].sum(axis=0)
        parts = np.array_split(candidates, 1 + len(candidates) * base.size // _AT_ONCE)
        logs = np.concatenate([np.log(errors(base + shares[part], targets)) for part in parts])
        logs += np.maximum(np.log(self.threshold / (signal + signals[candidates] + 1e-30) + 1e-30), 0)
        if self.places.shape[2] > 1:
            logs += self._for_a_mirror(present, candidates)
        logs.sort(axis=1)
        low, high = (int(share * logs.shape[1]) for share in _BAND)
        return logs[:, low : high + 1].mean(axis=1) + _TIE * logs.mean(axis=1)

    @functools.cached_property
    def _products(self) -> Array:
        extended = np.insert(self.places / _SENSITIVE, 0, 1, axis=2)
        return extended[..., None] * extended[..., None, :]

    def _for_a_mirror(self, present: list[int], candidates: Array) -> Array:
        """If the sensors that see a source lie near one line or plane, it has an image that the curvature misses."""
        signals, products = self.information.signals, self._products
        moments = np.einsum("sc,scij->cij", signals[present], products[present]) + 1e-6 * np.eye(products.shape[2])
        moments = moments + signals[candidates, :, None, None] * products[candidates]
        scatter = errors(moments, self.places.shape[2]) ** -2  # across the line, weighted by the signals
        return np.clip(np.log(_TOLD_APART / scatter) / 2, 0, _MOST_FOR_A_MIRROR)

    def best_beside(self, others: Sequence[int]) -> tuple[int, float]:
        candidates = np.setdiff1d(np.arange(self.kept, len(self.places)), others)
        costs = self.costs(others, candidates)
        return int(candidates[costs.argmin()]), float(costs.min())

    def cost(self, layout: Sequence[int]) -> float:
        return float(self.costs(layout[1:], np.array(layout[:1]))[0])

    def grown(self, layout: Sequence[int], count: int) -> list[int]:
        """With the best candidate added, again and again."""
        layout = list(layout)
        while len(layout) < count:
            layout.append(self.best_beside(layout)[0])
        return layout

    def exchanged(self, layout: Sequence[int], sweeps: int = _MOST_SWEEPS) -> list[int]:
        """Until no sensor has a better place, or each has been tried so many times."""
        layout, cost, idle = list(layout), self.cost(layout), 0
        for _ in range(sweeps * len(layout)):
            candidate, lower = self.best_beside(layout[1:])
            idle = 1 if lower < cost - _WORTHWHILE else idle + 1
            layout, cost = [*layout[1:], candidate], lower
            if idle >= len(layout):
                break
        return layout
