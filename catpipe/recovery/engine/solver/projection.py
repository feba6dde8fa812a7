"""The linear part of the fit: whiten, and project out the background and the coefficients.

weights = argmin ‖W (values - columns · weights - trend - cycle)‖², where WᵀW is the noise's inverse covariance
"""

import functools
from dataclasses import dataclass

import numpy as np

from catpipe.recovery.engine.problem import Window
from catpipe.recovery.engine.terms.model import Model
from catpipe.recovery.engine.terms.noise import Whitening
from catpipe.recovery.sample_fit.problem import RIDGE, squared_norms
from catpipe.schema.arrays import Array

_ILL_CONDITIONED = 10.0  # a curve's squared norm over that of its new part; beyond it, one pass leaves them oblique


class Metric:
    """The inner product in which a model's noise is white, once the trend and the cycle are taken out."""

    def __init__(self, window: Window, model: Model) -> None:
        self.used, self.physics = window.used, window.physics
        self.whiten = Whitening(model.noise, window.times, window.used)
        self.curves = np.vstack([model.trend.columns(window), model.cycle.columns(window)])
        self.root, self.background = orthonormal(self.whiten, self.curves)
        """Orthonormal: `[sensor, column, time]`."""
        always = self.root.diagonal(0, 1, 2)[:, : min(window.spare, model.trend.degree) + 1]
        self.log_determinant = self.whiten.log_determinant - 2 * np.log(always).sum()
        """Of the noise's covariance and, as the likelihood is restricted, of the information on the fewest terms."""
        self.data = self.whitened(window.values[None]).projected[:, 0]

    def whitened(self, raw: Array) -> "Columns":
        """`raw` is `[column, sensor, time]`."""
        rows = self.whiten(raw)
        return Columns(self, rows, rows.transpose(1, 0, 2) @ self.background.transpose(0, 2, 1))

    def coefficients(self, raw: Array) -> Array:
        """By sensor, those of the background that fits `raw[sensor, time]` best."""
        return (self.whitened(raw[None]).shares @ self.root)[:, 0]


@dataclass(frozen=True, eq=False)
class Columns:
    """Whitened columns. The background is taken out of their products, which is cheaper than out of each reading."""

    metric: Metric
    rows: Array  # with the background: `[column, sensor, time]`
    shares: Array  # their products with it: `[sensor, column, degree]`

    @functools.cached_property
    def whole(self) -> Array:
        """`rows` by series."""
        return self.metric.physics.by_series(self.rows)

    @functools.cached_property
    def projected(self) -> Array:
        """Without the background: `[series, column, row]`."""
        return self.metric.physics.by_series(self.rows - (self.shares @ self.metric.background).transpose(1, 0, 2))

    @functools.cached_property
    def gram(self) -> Array:
        return self.products(self)

    @functools.cached_property
    def sizes(self) -> Array:
        """Their squared norms with the background: `[series, column]`."""
        return self.gram.diagonal(0, 1, 2) + self.metric.physics.summed(squared_norms(self.shares))

    def products(self, other: "Columns") -> Array:
        """`[series, column, the other's column]`."""
        of_the_background = self.metric.physics.summed(self.shares @ other.shares.transpose(0, 2, 1))
        return self.whole @ other.whole.transpose(0, 2, 1) - of_the_background

    def along(self, vector: Array) -> Array:
        """Their products with `vector[series, row]`, which has no background."""
        return (self.whole @ vector[..., None])[..., 0]

    def mixed(self, weights: Array) -> Array:
        """The sums that `weights[series, sum, column]` give, without the background: `[series, sum, row]`."""
        background = ((weights @ self.shares) @ self.metric.background).transpose(1, 0, 2)
        return weights @ self.whole - self.metric.physics.by_series(background)


def orthonormal(whiten: Whitening, curves: Array) -> tuple[Array, Array]:
    """By sensor, the root of `curves[column, time]` once they are whitened, and the basis that it makes of them."""
    whitened = whiten(curves[:, None]).transpose(1, 0, 2)
    root = gram_root(whitened @ whitened.transpose(0, 2, 1), RIDGE * squared_norms(whitened))
    basis = root @ whitened
    if (root.diagonal(0, 1, 2) ** 2 * squared_norms(whitened)).max(initial=0) > _ILL_CONDITIONED:
        again = gram_root(basis @ basis.transpose(0, 2, 1), np.full(basis.shape[:2], RIDGE))
        return again @ root, again @ basis
    return root, basis


def gram_root(gram: Array, ridges: Array) -> Array:
    """W, such that W times the columns with this Gram matrix is orthonormal. Ridges make dependent ones harmless."""
    return np.linalg.inv(cholesky(gram, ridges))


def cholesky(gram: Array, ridges: Array) -> Array:
    """Of a matrix that is a difference of products. Where rounding has left it indefinite, it is raised by as much."""
    ridged = gram + (ridges + 1e-200)[..., None] * np.eye(gram.shape[-1])
    try:
        return np.linalg.cholesky(ridged)
    except np.linalg.LinAlgError:
        scales = np.abs(ridged.diagonal(0, -2, -1)) + ridges / RIDGE + 1e-200
        lowest = np.linalg.eigvalsh(ridged / np.sqrt(scales[..., None]) / np.sqrt(scales[..., None, :]))[..., :1]
        raised = (RIDGE - 2 * np.minimum(lowest, 0)) * scales
        return np.linalg.cholesky(ridged + raised[..., None] * np.eye(gram.shape[-1]))


def least_squares(columns: Columns, signs: Array) -> tuple[Array, Array]:
    """The columns' root and weights. A weight has the sign in `signs[series, column]`, unless that is 0.

    As in the method of Lawson and Hanson, one that would have the other is held at 0 for as long as the residual pulls
    it that way. Its root is 0.
    """
    gram, sizes, products = columns.gram, columns.sizes, columns.along(columns.metric.data)[..., None]
    root, free, readmitted = gram_root(gram, RIDGE * sizes), np.ones(sizes.shape, bool), np.zeros(sizes.shape, bool)
    while True:
        weights = root.transpose(0, 2, 1) @ (root @ products)
        scaled = signs * weights[..., 0] * np.sqrt(sizes)
        if (scaled < 0).any():
            free &= scaled >= np.minimum(scaled.min(axis=1, keepdims=True) / 2, 0)  # the worst go first
        elif (pulled := ~free & ~readmitted & (signs * (products - gram @ weights)[..., 0] > 0)).any():
            free, readmitted = free | pulled, readmitted | pulled
        else:
            return root, weights[..., 0]
        both = free[:, None] & free[..., None]
        root = both * gram_root(gram * both, RIDGE * sizes + ~free * sizes)
