"""A model with its best linear unknowns, and its derivatives in the others.

Jacobian = the whitened derivatives of the curve, less what the linear unknowns can make up (Kaufman's)
"""

import functools
from dataclasses import dataclass, field

import numpy as np

from catpipe.recovery.engine.model import Model, Window, regrouped, respond
from catpipe.recovery.engine.projection import Columns, Metric, gram_root, least_squares
from catpipe.recovery.engine.unknowns import Layout, limits, prior, vector_of
from catpipe.recovery.responses import stopping
from catpipe.recovery.responses.interface import Slope
from catpipe.recovery.sample_fit.problem import squared_norms
from catpipe.schema.arrays import Array

_LARGEST_EXPONENT = 200
_ROUNDING = 2e-15  # of a product of two columns


@dataclass(frozen=True, eq=False)
class Tangent:
    """A fit to first order in its `free` unknowns."""

    free: Array
    slopes: Columns
    """The curve's derivatives."""
    columns: Columns
    """The fit's own."""
    along: Array
    """How the weights would take up each derivative: `[series, column, unknown]`."""
    products: Array
    """Of the Jacobian with itself, by series."""
    pull: Array
    """Half the descent of the squares."""
    curvature: Array
    gradient: Array
    """With the prior: the misfit after a step δ is less by 2 gradient·δ - δ·curvature·δ."""

    @property
    def sizes(self) -> Array:
        """The derivatives' squared norms before any projection, by series."""
        return self.slopes.sizes

    @functools.cached_property
    def jacobian(self) -> Array:
        """`[series, unknown, row]`."""
        return self.slopes.projected - self.along.transpose(0, 2, 1) @ self.columns.projected

    def root(self, reaches: Array) -> Array:
        """F, with the covariance FᵀF. An unknown that the readings do not fix is held by its reach alone."""
        ridges = 1e-13 * self.sizes.sum(axis=0) + 1e-12 * self.curvature.diagonal()
        return gram_root(self.curvature, ridges + reaches[self.free] ** -2.0)


@dataclass(frozen=True, eq=False)
class Fit:
    window: Window
    model: Model
    metric: Metric
    raw: Array
    """The events' curves, by component; then the modes', the steps' and the lag's: `[column, sensor, time]`."""
    columns: Columns
    root: Array
    """`root @ columns.projected` is orthonormal."""
    weights: Array
    """`[series, column]`."""
    residual: Array
    """`[series, row]`."""
    squares: float
    memo: dict[str, float] = field(default_factory=dict, init=False)
    """What other modules have worked out of it."""

    def having(self, model: Model) -> "Fit":
        """Another model under the same noise and background."""
        return solve(self.window, regrouped(self.window, model), self.metric)

    @property
    def count(self) -> int:
        return len(self.model.times)

    @functools.cached_property
    def layout(self) -> Layout:
        return Layout.of(self.model)

    @functools.cached_property
    def vector(self) -> Array:
        return vector_of(self.window.knowledge, self.model)

    @functools.cached_property
    def limits(self) -> Array:
        return limits(self.window, self.model)

    @property
    def reaches(self) -> Array:
        """The standard error of an unknown that the readings do not fix: its range, or half that for a correction."""
        reaches = np.ptp(self.limits, axis=0)
        reaches[np.delete(self.layout.parameters, self.window.knowledge.physics.parameters.sought)] /= 2
        return reaches

    @functools.cached_property
    def prior(self) -> tuple[Array, Array]:
        return prior(self.window, self.model)

    @functools.cached_property
    def misfit(self) -> float:
        """The squares of the whitened residual, and the prior's."""
        offset, precision = self.prior
        return self.squares + float(offset @ precision @ offset)

    @functools.cached_property
    def tangent(self) -> Tangent:
        return linearise(self, np.flatnonzero(self.limits[0] < self.limits[1]))

    @functools.cached_property
    def freedom(self) -> int:
        """The readings that are used, less the unknowns."""
        linear = self.weights.size + len(self.metric.used) * self.metric.background.shape[1]
        return max(int(self.metric.used.sum() - linear - (self.limits[0] < self.limits[1]).sum()), 1)

    @functools.cached_property
    def coefficients(self) -> Array:
        """`[series, event, component]`. For a burst this is its amount."""
        components = self.window.knowledge.physics.components
        return self.weights[:, : self.count * components].reshape(len(self.weights), self.count, components)

    @property
    def event_columns(self) -> int:
        return self.count * self.window.knowledge.physics.components

    @property
    def step_columns(self) -> slice:
        first = self.event_columns + len(self.model.modes)
        return slice(first, first + len(self.model.steps) * self.raw.shape[1])

    def by_step(self, weights: Array) -> Array:
        """The steps' part of `weights[series, column]`, as the sensors read it: `[step, sensor]`."""
        own = weights[:, self.step_columns].reshape(len(weights), len(self.model.steps), self.raw.shape[1])
        return self.model.kinetics.amplified(own.transpose(1, 0, 2).reshape(-1, len(self.metric.used), 1))[..., 0]

    def weighted(self, curves: Array, factors: Array | float = 1) -> Array:
        """Curves like the events', times their coefficients and a factor for each: `[event, sensor, time]`."""
        coefficients = (self.coefficients.transpose(0, 2, 1) * factors).T[..., None]
        return coefficients[:, 0] * curves[:, 0] if curves.shape[1] == 1 else (coefficients * curves).sum(axis=1)

    @functools.cached_property
    def contributions(self) -> Array:
        """What each event adds to the readings: `[event, sensor, time]`."""
        return self.weighted(self.raw[: self.event_columns].reshape(*self.coefficients.shape[1:], *self.raw.shape[1:]))

    @functools.cached_property
    def signs(self) -> Array:
        """+1 or -1 for each event, by its largest part."""
        if self.window.knowledge.physics.separate and len(self.weights) == 1:
            return np.where(self.coefficients[0, :, 0] >= 0, 1, -1)
        heights = self.contributions.reshape(self.count, self.metric.used.size)
        return np.where(heights.max(axis=1) >= -heights.min(axis=1), 1, -1)

    def combined(self, raw: Array, first: int = 0, factors: Array | float = 1) -> Array:
        """Columns like those of `self.raw` from `first` on, times their weights and summed: `[sensor, time]`."""
        raw = raw.reshape(-1, raw.shape[-2] * raw.shape[-1])
        return ((self.weights[:, first : first + len(raw)] * factors) @ raw).reshape(self.metric.used.shape)

    @functools.cached_property
    def cycle(self) -> Array:
        """What the cycle adds to the readings: `[sensor, time]`."""
        coefficients = self.metric.coefficients(self.window.values - self.combined(self.raw))
        return coefficients[:, self.model.degree + 1 :] @ self.window.background(-1, self.model.cycle)

    @functools.cached_property
    def curve(self) -> Array:
        signal = self.combined(self.raw)
        return signal + self.metric.under(self.window.values - signal)


def solve(window: Window, model: Model, metric: Metric | None = None) -> Fit:
    """`metric` may be one that was made for the same noise, degree and cycle."""
    metric, kinetics = metric or Metric(window, model), model.kinetics
    curves = respond(window.times, model.sources, kinetics)
    parts, own = (
        [curves.reshape(-1, *curves.shape[2:])],
        np.eye(curves.shape[2])[:, :, None],
    )  # a column for each sensor
    if len(model.modes):
        parts.append(kinetics.amplified(kinetics.response.states(window.times, model.modes)))
    parts += [kinetics.amplified(own * (window.times >= step)) for step in model.steps]
    # A lagging sensor then begins in a state of its own too. At a coarse scale the lag only stands for a rounder shape.
    if kinetics.stages and len(model.modes) and not window.knowledge.scale:
        settling = np.exp(-np.minimum(_lags_passed(window, model), _LARGEST_EXPONENT))
        parts.append(kinetics.amplified(own * settling))
    raw = np.concatenate(parts)
    columns = metric.whitened(raw)
    root, weights = least_squares(columns, len(parts[0]) * window.knowledge.positive)
    residual = metric.data - columns.mixed(weights[:, None])[:, 0]
    return Fit(window, model, metric, raw, columns, root, weights, residual, float(squared_norms(residual).sum()))


def _lags_passed(window: Window, model: Model) -> Array:
    return (window.times - window.times[0]) * model.kinetics.stages / model.kinetics.lag


def linearise(fit: Fit, free: Array) -> Tangent:
    slopes, columns = fit.metric.whitened(derivatives(fit, free)), fit.columns
    taken = fit.root @ columns.products(slopes)
    along = fit.root.transpose(0, 2, 1) @ taken
    rounding = _ROUNDING * len(fit.raw) * (slopes.sizes + (columns.sizes[:, None] @ along**2)[:, 0])
    products = slopes.gram - taken.transpose(0, 2, 1) @ taken + rounding[..., None] * np.eye(len(free))
    pull = (slopes.along(fit.residual) - (columns.along(fit.residual)[:, None] @ along)[:, 0]).sum(axis=0)
    offset, precision = fit.prior
    curvature, gradient = products.sum(axis=0) + precision[free][:, free], pull - (precision @ offset)[free]
    np.fill_diagonal(curvature, np.abs(curvature.diagonal()))  # a difference of products may round to less than 0
    return Tangent(free, slopes, columns, along, products, pull, curvature, gradient)


def derivatives(fit: Fit, free: Array) -> Array:
    """Of the curve by these unknowns, with the weights held: `[unknown, sensor, time]`."""
    window, model, at = fit.window, fit.model, fit.layout
    knowledge, kinetics = window.knowledge, model.kinetics
    is_free, raw = np.zeros(at.size, bool), np.zeros((len(free), *window.values.shape))
    is_free[free] = True
    row = np.cumsum(is_free) - 1
    kinds: dict[Slope, Array | int] = {"onsets": at.onsets, "rates": np.append(at.rates, at.rate), "lag": at.lag}
    kinds |= {"durations": at.durations, "places": at.places, "parameters": at.parameters}
    wanted = [kind for kind, indices in kinds.items() if is_free[indices].any()]
    slopes = stopping.slopes(kinetics.response, window.times, model.sources, kinetics.lags, wanted) if wanted else {}

    if (own := is_free[at.onsets]).any():
        raw[: own.sum()] = fit.weighted(slopes["onsets"][0])[slice(None) if own.all() else own]
    if (own := is_free[at.rates]).any():
        steepness = knowledge.steepness(np.where(own, model.rates, 0))
        raw[row[at.rates[own]]] = fit.weighted(slopes["rates"][0], steepness)[slice(None) if own.all() else own]
    if (own := is_free[at.durations]).any():
        raw[row[at.durations[own]]] = fit.weighted(slopes["durations"][0])[own]
    if is_free[at.rate] and not kinetics.spread:
        factors = np.repeat(model.fades, knowledge.physics.components) * knowledge.steepness(kinetics.rate)
        raw[row[at.rate]] = fit.combined(slopes["rates"][0], factors=factors)
    for site, axis in np.argwhere(is_free[at.places]):
        raw[row[at.places[site, axis]]] = fit.combined(slopes["places"][axis], factors=model.sites == site)
    if is_free[at.lag]:
        raw[row[at.lag]] = fit.combined(slopes["lag"][0])
    if len(own := np.flatnonzero(is_free[at.parameters])):
        states = kinetics.response.state_slopes(window.times, model.modes) if len(model.modes) else None
        for index, steepness in zip(
            own, knowledge.physics.parameters.steepness(kinetics.response.codes)[own], strict=True
        ):
            raw[row[at.parameters[index]]] = fit.combined(slopes["parameters"][index], factors=steepness)
            if states is not None:
                raw[row[at.parameters[index]]] += fit.combined(states[index], fit.event_columns, steepness)

    raw = kinetics.amplified(raw)
    if is_free[at.lag]:
        settling = fit.step_columns.stop
        raw[row[at.lag]] += fit.combined(fit.raw[settling:], settling) * _lags_passed(window, model)
    if len(own := np.flatnonzero(is_free[at.gains])):
        raw[row[at.gains[own]], own] = fit.combined(fit.raw)[own]
    return raw
