"""The linear part of the fit: whiten, and project out the background and the coefficients.

Whitened arrays are `[series, column, row]`. Where the sensors have separate coefficients, each is a series. Otherwise
there is one series, whose rows run over the sensors and within each over time.

    weights = argmin ‖W (values - columns · weights - polynomial)‖², where WᵀW is the noise's inverse covariance
"""

import functools
from dataclasses import dataclass

import numpy as np

from catpipe.recovery.engine.model import Model, Window, carried, respond
from catpipe.recovery.engine.noise import NoiseModel, Whitening
from catpipe.recovery.sample_fit.problem import RIDGE, squared_norms
from catpipe.schema.arrays import Array

DEGREES = (0, 1, 2, 3, 5, 7, 10)
_READINGS_A_TERM = 12  # the fewest for each degree of the background


def degrees_of(window: Window) -> list[int]:
    """Those that the background may have. It has none, of degree -1, where the system starts from rest."""
    return [-1] if window.at_rest else degrees_for(len(window.edges))


def degrees_for(readings: int) -> list[int]:
    return [degree for degree in DEGREES if degree <= max(readings / _READINGS_A_TERM, 1)]


class Metric:
    """The inner product in which a model's noise is white, once a background of its degree is taken out."""

    def __init__(
        self, times: Array, values: Array, used: Array, noise: NoiseModel, degree: int, separate: bool = False
    ) -> None:
        self.used, self._separate = used, separate
        self.whiten = Whitening(noise, times, used)
        places = 2 * (times - times[0]) / (times[-1] - times[0]) - 1
        self._powers = np.polynomial.legendre.legvander(places, max(degree, 0)).T[: degree + 1]
        whitened = self.whiten(self._powers[:, None]).transpose(1, 0, 2)
        self._root = inverse_root(whitened, squared_norms(whitened))
        self.background = self._root @ whitened
        """Orthonormal, and by rising degree: `[sensor, column, time]`."""
        self.log_determinant = self.whiten.log_determinant - 2 * np.log(self._root.diagonal(0, 1, 2)[:, :2]).sum()
        """Of the noise's covariance and, as the likelihood is restricted, of the information on offset and slope."""
        self.data = self.columns(values[None])[0]

    @classmethod
    def of(cls, window: Window, model: Model) -> "Metric":
        separate = window.knowledge.response.separate
        return cls(window.times, window.values, window.used, model.noise, model.degree, separate)

    def columns(self, raw: Array) -> tuple[Array, Array]:
        """`raw[column, sensor, time]` as whitened columns without the background, and their squared norms with it."""
        whitened = self.whiten(raw).transpose(1, 0, 2)
        sizes = squared_norms(whitened)
        whitened -= (whitened @ self.background.transpose(0, 2, 1)) @ self.background
        if self._separate:
            return whitened, sizes
        return whitened.transpose(1, 0, 2).reshape(1, len(raw), self.used.size), sizes.sum(axis=0)[None]

    def by_sensor(self, columns: Array) -> Array:
        """Whitened columns as `[column, sensor, time]`."""
        return columns.transpose(1, 0, 2).reshape(columns.shape[1], *self.used.shape)

    def polynomial(self, raw: Array) -> Array:
        """The background that fits `raw[sensor, time]` best."""
        shares = self.whiten(raw)[:, None] @ self.background.transpose(0, 2, 1)
        return (shares @ self._root @ self._powers)[:, 0]


def inverse_root(columns: Array, sizes: Array, ridge: float = RIDGE) -> Array:
    """W, such that W times the columns is orthonormal. A ridge, scaled by `sizes`, makes dependent ones harmless."""
    return gram_root(columns @ columns.transpose(0, 2, 1), ridge * sizes)


def gram_root(gram: Array, ridges: Array) -> Array:
    return np.linalg.inv(np.linalg.cholesky(gram + (ridges + 1e-200)[..., None] * np.eye(gram.shape[-1])))


@dataclass(frozen=True, eq=False)
class Fit:
    """A model with its best linear unknowns."""

    window: Window
    model: Model
    metric: Metric
    raw: Array
    """The events' responses, component by component, and then the initial state's: `[column, sensor, time]`."""
    columns: Array
    root: Array
    """Of `columns`, as `inverse_root` gives it."""
    weights: Array
    """`[series, column]`."""
    residual: Array
    """`[series, row]`."""
    squares: float

    @property
    def count(self) -> int:
        return len(self.model.times)

    @property
    def coefficients(self) -> Array:
        """`[series, event, component]`. For a burst this is its amount."""
        components = self.window.knowledge.response.components
        return self.weights[:, : self.count * components].reshape(len(self.weights), self.count, components)

    @property
    def responses(self) -> Array:
        """`[event, component, sensor, time]`."""
        shape = self.coefficients.shape[1:]
        return self.raw[: shape[0] * shape[1]].reshape(*shape, *self.raw.shape[1:])

    def weighted(self, responses: Array, events: Array | slice = slice(None), factors: Array | float = 1) -> Array:
        """Responses times the coefficients of these events, and a factor for each: `[event, sensor, time]`."""
        coefficients = (self.coefficients[:, events].transpose(0, 2, 1) * factors).T[..., None]
        return (
            coefficients[:, 0] * responses[:, 0] if responses.shape[1] == 1 else (coefficients * responses).sum(axis=1)
        )

    @functools.cached_property
    def contributions(self) -> Array:
        """What each event adds to the readings: `[event, sensor, time]`."""
        return self.weighted(self.responses)

    def combined(self, raw: Array) -> Array:
        """Columns like `self.raw`, times the weights and summed: `[sensor, time]`."""
        return (self.weights @ raw.reshape(len(raw), raw.shape[1] * raw.shape[2])).reshape(self.metric.used.shape)

    @functools.cached_property
    def curve(self) -> Array:
        signal = self.combined(self.raw)
        return signal + self.metric.polynomial(self.window.values - signal)

    @property
    def freedom(self) -> float:
        """The readings that are used, less the unknowns."""
        nonlinear = self.count * ((not self.window.knowledge.pinned) + bool(self.model.kinetics.spread))
        background = len(self.metric.used) * (self.model.degree + 1)
        return max(int(self.metric.used.sum()) - self.weights.size - background - nonlinear, 1)


def raw_columns(window: Window, model: Model) -> Array:
    responses = respond(window.knowledge.response, window.times - model.times[:, None], model.rates, model.kinetics)
    start = carried(window, model.kinetics)
    return np.concatenate([responses.reshape(-1, *start.shape[1:]), start])


def solve(window: Window, model: Model, metric: Metric | None = None) -> Fit:
    """`metric` may be one that was made for the same noise and degree."""
    metric, raw = metric or Metric.of(window, model), raw_columns(window, model)
    signed = len(model.times) * window.knowledge.response.components if window.knowledge.positive else 0
    columns, root, weights, residual = least_squares(metric, raw, signed)
    return Fit(window, model, metric, raw, columns, root, weights, residual, float(squared_norms(residual).sum()))


def least_squares(metric: Metric, raw: Array, signed: int) -> tuple[Array, Array, Array, Array]:
    """The columns, root, weights and residual of a `Fit`. The first `signed` weights may not be negative."""
    columns, sizes = metric.columns(raw)
    gram, products = columns @ columns.transpose(0, 2, 1), columns @ metric.data.transpose(0, 2, 1)
    allowed = np.ones(sizes.shape)
    while True:
        root = gram_root(gram * allowed[:, None] * allowed[..., None], RIDGE * sizes + (1 - allowed) * sizes)
        weights = (root.transpose(0, 2, 1) @ (root @ (products * allowed[..., None])))[..., 0]
        scaled = weights[:, :signed] * np.sqrt(sizes[:, :signed])
        if scaled.min(initial=0) >= 0:
            break
        allowed[:, :signed] *= scaled >= np.minimum(scaled.min(axis=1, keepdims=True) / 2, 0)  # the worst go first
    residual = (metric.data - weights[:, None] @ columns)[:, 0]
    return columns if allowed.all() else columns * allowed[..., None], root, weights, residual
