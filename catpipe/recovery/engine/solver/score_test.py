"""Rao's score test: what each of some curves would gain if it were added, exact to first order.

gain of a curve r = ⟨residual, Pr⟩² / ‖Pr‖², where P projects out the weights and the events' own unknowns
"""

from typing import NamedTuple

import numpy as np

from catpipe.recovery.engine.solver.projection import gram_root
from catpipe.recovery.engine.solver.solution import Fit
from catpipe.recovery.responses.interface import Sources
from catpipe.recovery.sample_fit.problem import squared_norms
from catpipe.schema.arrays import Array

_BLUR = 1e-7  # of a curve's squared norm; what is left of it beyond that is an artefact of linearising
_LEAST_SQUARES = 0.7  # for each degree of freedom; less means that the noise is at its floor, and cannot fall


class ScoreTest(NamedTuple):
    fit: Fit
    gram: Array  # by series, the products of the sources' projected columns and then of the residual
    blocks: Array  # by source, the indices of its columns
    ridges: Array
    heights: Array

    @classmethod
    def of(cls, fit: Fit, sources: Sources) -> "ScoreTest":
        return cls.of_curves(fit, fit.model.kinetics.curves(fit.window.times, sources))

    @classmethod
    def of_curves(cls, fit: Fit, raw: Array) -> "ScoreTest":
        """`raw` is `[source, component, sensor, time]`."""
        columns, tangent = fit.metric.whitened(raw.reshape(-1, *raw.shape[2:])), fit.tangent
        own, of_weights = tangent.free < fit.layout.rate, fit.columns.products(columns)
        of_slopes = (tangent.slopes.products(columns) - tangent.along.transpose(0, 2, 1) @ of_weights)[:, own]
        slope_root = gram_root(tangent.products[:, own][..., own], _BLUR * tangent.slopes.sizes[:, own])
        pulls, squares = columns.along(fit.residual)[:, None], squared_norms(fit.residual)[:, None, None]
        gram = np.block([[columns.gram, pulls.transpose(0, 2, 1)], [pulls, squares]])
        for root, products, basis in ((fit.root, of_weights, fit.columns), (slope_root, of_slopes, tangent.slopes)):
            shares = root @ np.concatenate([products, basis.along(fit.residual)[:, : products.shape[1], None]], axis=2)
            gram -= shares.transpose(0, 2, 1) @ shares
        blocks = np.arange(len(columns.rows)).reshape(raw.shape[:2])
        ridges = (_BLUR * columns.sizes + 1e-200)[:, blocks][..., None] * np.eye(raw.shape[1])
        return cls(fit, gram, blocks, ridges, np.abs(raw).max(axis=(2, 3)))

    def gains(self, positive: bool) -> Array:
        """In -2 log likelihood, each with the sign of its source."""
        gram, blocks = self.gram, self.blocks
        products, pivots = gram[:, blocks, -1], gram[:, blocks[:, :, None], blocks[:, None]] + self.ridges
        weights = np.linalg.solve(pivots, products[..., None])[..., 0]
        if positive:
            weights = np.maximum(weights, 0)
        gains = -with_noise_anew(-(weights * products).sum(axis=(0, 2)), gram[:, -1, -1].sum(), self.fit)
        return np.copysign(np.maximum(gains, 0), (weights * self.heights).sum(axis=(0, 2)))

    def after(self, source: int) -> "ScoreTest":
        """What is left once this one has been added."""
        rows = self.gram[:, self.blocks[source]]
        pivots = rows[..., self.blocks[source]] + self.ridges[:, source]
        return self._replace(gram=self.gram - rows.transpose(0, 2, 1) @ np.linalg.solve(pivots, rows))


def with_noise_anew(change: Array, squares: float, fit: Fit) -> Array:
    """A change in the squares as one in -2 log likelihood, when the noise's size is estimated anew after it."""
    squares = max(squares, _LEAST_SQUARES * fit.freedom)
    return fit.metric.used.sum() * np.log(np.maximum(1 + change / squares, 1e-12))
