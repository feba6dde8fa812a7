"""The linear part of the fit: whiten, and project out the background and the coefficients.

Where the sensors have separate coefficients, each is a *series*. Otherwise there is one series, whose rows run over the
sensors and within each over time.

    weights = argmin ‖W (values - columns · weights - polynomial - cycle)‖², where WᵀW is the noise's inverse covariance
"""

import functools
from dataclasses import dataclass

import numpy as np

from catpipe.recovery.engine.model import DEGREES, Model, Window
from catpipe.recovery.engine.noise import Whitening
from catpipe.recovery.sample_fit.problem import RIDGE, squared_norms
from catpipe.schema.arrays import Array

_READINGS_A_TERM = 12  # the fewest for each degree of the background
_ILL_CONDITIONED = 10.0  # a curve's squared norm over that of its new part; beyond it, one pass leaves them oblique


def degrees_of(window: Window) -> list[int]:
    """Those that the background may have. It has none, of degree -1, where the system starts from rest."""
    if window.at_rest:
        return [-1]
    highest = 1 if window.knowledge.plain else max(len(window.edges) / _READINGS_A_TERM, 1)
    return [degree for degree in DEGREES if degree <= highest]


class Metric:
    """The inner product in which a model's noise is white, once the polynomial and the cycle are taken out."""

    def __init__(self, window: Window, model: Model) -> None:
        self.used, self._separate = window.used, window.knowledge.physics.separate
        self.whiten = Whitening(model.noise, window.times, window.used)
        self._curves = window.background(model.degree, model.cycle)
        self._root, self.background = orthonormal(self.whiten, self._curves)
        """Orthonormal: `[sensor, column, time]`."""
        always = self._root.diagonal(0, 1, 2)[:, : min(window.spare, model.degree) + 1]
        self.log_determinant = self.whiten.log_determinant - 2 * np.log(always).sum()
        """Of the noise's covariance and, as the likelihood is restricted, of the information on the fewest terms."""
        self.data = self.whitened(window.values[None]).projected[:, 0]

    def whitened(self, raw: Array) -> "Columns":
        """`raw` is `[column, sensor, time]`."""
        rows = self.whiten(raw)
        return Columns(self, rows, rows.transpose(1, 0, 2) @ self.background.transpose(0, 2, 1))

    def by_series(self, rows: Array) -> Array:
        """`[column, sensor, time]` as `[series, column, row]`."""
        return rows.transpose(1, 0, 2) if self._separate else rows.reshape(1, len(rows), self.used.size)

    def by_sensor(self, columns: Array) -> Array:
        """The reverse."""
        return columns.transpose(1, 0, 2).reshape(columns.shape[1], *self.used.shape)

    def pooled(self, by_sensor: Array) -> Array:
        """Sums over each series' sensors."""
        return by_sensor if self._separate else by_sensor.sum(axis=0, keepdims=True)

    def coefficients(self, raw: Array) -> Array:
        """By sensor, those of the background that fits `raw[sensor, time]` best."""
        return (self.whitened(raw[None]).shares @ self._root)[:, 0]

    def under(self, raw: Array) -> Array:
        """That background."""
        return self.coefficients(raw) @ self._curves


@dataclass(frozen=True, eq=False)
class Columns:
    """Whitened columns. The background is taken out of their products, which is cheaper than out of each reading."""

    metric: Metric
    rows: Array
    """With the background: `[column, sensor, time]`."""
    shares: Array
    """Their products with it: `[sensor, column, degree]`."""

    @functools.cached_property
    def whole(self) -> Array:
        """`rows` by series."""
        return self.metric.by_series(self.rows)

    @functools.cached_property
    def projected(self) -> Array:
        """Without the background: `[series, column, row]`."""
        return self.metric.by_series(self.rows - (self.shares @ self.metric.background).transpose(1, 0, 2))

    @functools.cached_property
    def gram(self) -> Array:
        return self.products(self)

    @functools.cached_property
    def sizes(self) -> Array:
        """Their squared norms with the background: `[series, column]`."""
        return self.gram.diagonal(0, 1, 2) + self.metric.pooled(squared_norms(self.shares))

    def products(self, other: "Columns") -> Array:
        """`[series, column, the other's column]`."""
        of_the_background = self.metric.pooled(self.shares @ other.shares.transpose(0, 2, 1))
        return self.whole @ other.whole.transpose(0, 2, 1) - of_the_background

    def along(self, vector: Array) -> Array:
        """Their products with `vector[series, row]`, which has no background."""
        return (self.whole @ vector[..., None])[..., 0]

    def mixed(self, weights: Array) -> Array:
        """The sums that `weights[series, sum, column]` give, without the background: `[series, sum, row]`."""
        background = ((weights @ self.shares) @ self.metric.background).transpose(1, 0, 2)
        return weights @ self.whole - self.metric.by_series(background)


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
        return np.linalg.cholesky(
            ridged + ((RIDGE - 2 * np.minimum(lowest, 0)) * scales)[..., None] * np.eye(gram.shape[-1])
        )


def least_squares(columns: Columns, signed: int) -> tuple[Array, Array]:
    """The columns' root and weights. The first `signed` may not be negative; those that would be have a root of 0."""
    gram, sizes, products = columns.gram, columns.sizes, columns.along(columns.metric.data)[..., None]
    root, allowed = gram_root(gram, RIDGE * sizes), np.ones(sizes.shape)
    while True:
        weights = (root.transpose(0, 2, 1) @ (root @ products))[..., 0]
        scaled = weights[:, :signed] * np.sqrt(sizes[:, :signed])
        if not signed or scaled.min() >= 0:
            return root, weights
        allowed[:, :signed] *= scaled >= np.minimum(scaled.min(axis=1, keepdims=True) / 2, 0)  # the worst go first
        both = allowed[:, None] * allowed[..., None]
        root = both * gram_root(gram * both, RIDGE * sizes + (1 - allowed) * sizes)
