"""Vector functions of time as Chebyshev series on panels."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from catpipe.schema.arrays import Array

DEGREE = 16


@dataclass(frozen=True)
class Piecewise:
    """`coefficients[panel, order, component]`, with panel i on [edges[i], edges[i + 1]]."""

    edges: Array
    coefficients: Array

    def panel(self, times: Array) -> Array:
        return np.clip(np.searchsorted(self.edges, times, side="right") - 1, 0, len(self.edges) - 2)

    def __call__(self, times: Array) -> Array:
        """Values at `times[piece, node]`, as `[piece, node, component]`. Each piece lies in one panel."""
        panel = self.panel((times[:, 0] + times[:, -1]) / 2)
        low, high = self.edges[panel, None], self.edges[panel + 1, None]
        local = 2 * (times - low) / (high - low) - 1
        return chebyshev.chebvander(local, self.coefficients.shape[1] - 1) @ self.coefficients[panel]

    def at(self, times: Array) -> Array:
        parts = np.array_split(times, 1 + times.size * self.coefficients[0].size // 4_000_000)
        return np.concatenate([self(part[:, None])[:, 0] for part in parts])

    def project(self, directions: Array) -> "Piecewise":
        """The products with the columns of `directions`."""
        return Piecewise(self.edges, self.coefficients @ directions)

    def derivative(self) -> "Piecewise":
        slopes = chebyshev.chebder(self.coefficients, axis=1)
        return Piecewise(self.edges, slopes * 2 / np.diff(self.edges)[:, None, None])

    def antiderivative(self) -> "Piecewise":
        """The integral from the first edge."""
        areas = chebyshev.chebint(self.coefficients, lbnd=-1, axis=1) * np.diff(self.edges)[:, None, None] / 2
        areas[1:, 0] += np.cumsum(areas.sum(axis=1), axis=0)[:-1]
        return Piecewise(self.edges, areas)
