"""A model with its best linear unknowns, and its derivatives in the others.

Jacobian = the whitened derivatives of the curve, less what the linear unknowns can make up (Kaufman's)
"""

import functools
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.special

from catpipe.recovery.engine.problem import Window
from catpipe.recovery.engine.solver.projection import Columns, Metric, gram_root, least_squares
from catpipe.recovery.engine.solver.unknowns import Layout, limits, moved_kinetics, prior, vector_of
from catpipe.recovery.engine.terms.model import Model
from catpipe.recovery.events import CONFIDENCE
from catpipe.recovery.responses import stopping
from catpipe.recovery.responses.interface import NUDGE, Slope
from catpipe.recovery.sample_fit.problem import squared_norms
from catpipe.schema.arrays import Array

_ROUNDING = 2e-15  # of a product of two columns


@dataclass(frozen=True, eq=False)
class Tangent:
    """A fit to first order in its `free` unknowns."""

    free: Array
    slopes: Columns  # the curve's derivatives
    columns: Columns  # the fit's own
    along: Array  # how the weights would take up each derivative: `[series, column, unknown]`
    products: Array  # of the Jacobian with itself, by series
    curvature: Array
    gradient: Array  # with the prior: the misfit after a step δ is less by 2 gradient·δ - δ·curvature·δ

    @functools.cached_property
    def jacobian(self) -> Array:
        """`[series, unknown, row]`."""
        return self.slopes.projected - self.along.transpose(0, 2, 1) @ self.columns.projected

    def root(self, reaches: Array) -> Array:
        """F, with the covariance FᵀF. An unknown that the readings do not fix is held by its reach alone."""
        ridges = 1e-13 * self.slopes.sizes.sum(axis=0) + 1e-12 * self.curvature.diagonal()
        return gram_root(self.curvature, ridges + reaches[self.free] ** -2.0)


@dataclass(frozen=True, eq=False)
class Fit:
    window: Window
    model: Model
    metric: Metric
    raw: Array  # the events' curves, by component; and then the other terms' columns: `[column, sensor, time]`
    spans: dict[str, slice]  # those of the `events` among them, and of each term
    columns: Columns
    root: Array  # `root @ columns.projected` is orthonormal
    weights: Array  # `[series, column]`
    residual: Array  # `[series, row]`
    squares: float
    memo: dict[str, float] = field(default_factory=dict, init=False)  # what other modules have worked out of it

    def having(self, model: Model) -> "Fit":
        """Another model under the same noise and background."""
        return solve(self.window, model.regrouped(self.window), self.metric)

    def with_terms(self, **terms: object) -> "Fit":
        """The same events under another noise or background."""
        return solve(self.window, replace(self.model, **terms), events=self.raw[self.spans["events"]])  # type: ignore[arg-type]

    @property
    def count(self) -> int:
        return len(self.model.times)

    @functools.cached_property
    def layout(self) -> Layout:
        return Layout.of(self.model)

    @functools.cached_property
    def vector(self) -> Array:
        return vector_of(self.window.options, self.model)

    @functools.cached_property
    def limits(self) -> Array:
        return limits(self.window, self.model)

    @property
    def reaches(self) -> Array:
        """The standard error of an unknown that the readings do not fix: its range, or half that for a correction."""
        reaches = np.ptp(self.limits, axis=0)
        reaches[np.delete(self.layout.parameters, self.window.physics.parameters.sought)] /= 2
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

    def level(self, dimensions: int = 1) -> float:
        """The rise in the objective that bounds a 95% region of so many dimensions."""
        freedom = max(self.freedom / self.window.record.twins, 1) if self.window.record.wanders else self.freedom
        return float(dimensions * scipy.special.fdtri(dimensions, freedom, CONFIDENCE)) if dimensions else 0.0

    @functools.cached_property
    def coefficients(self) -> Array:
        """`[series, event, component]`. For a burst this is its amount."""
        shape = len(self.weights), self.count, self.window.physics.components
        return self.weights[:, self.spans["events"]].reshape(shape)

    def weighted(self, curves: Array, factors: Array | float = 1) -> Array:
        """Curves like the events', times their coefficients and a factor for each: `[event, sensor, time]`."""
        coefficients = (self.coefficients.transpose(0, 2, 1) * factors).T[..., None]
        return coefficients[:, 0] * curves[:, 0] if curves.shape[1] == 1 else (coefficients * curves).sum(axis=1)

    @functools.cached_property
    def contributions(self) -> Array:
        """What each event adds to the readings: `[event, sensor, time]`."""
        return self.weighted(self.raw[self.spans["events"]].reshape(*self.coefficients.shape[1:], *self.raw.shape[1:]))

    @functools.cached_property
    def signs(self) -> Array:
        """+1 or -1 for each event, by its largest part."""
        heights = self.contributions.reshape(self.count, self.metric.used.size)
        return np.where(heights.max(axis=1) >= -heights.min(axis=1), 1, -1)

    def combined(self, raw: Array, span: slice = slice(None), factors: Array | float = 1) -> Array:
        """Columns like `self.raw[span]`, times their weights and summed: `[sensor, time]`."""
        raw = raw.reshape(-1, raw.shape[-2] * raw.shape[-1])
        return ((self.weights[:, span] * factors) @ raw).reshape(self.metric.used.shape)

    def part(self, name: str) -> Array:
        """What the events add to the readings, or one of the model's terms."""
        return self.combined(self.raw[self.spans[name]], self.spans[name])

    @functools.cached_property
    def background(self) -> Array:
        """The weights of the trend's columns and then of the cycle's, by sensor."""
        return self.metric.coefficients(self.window.values - self.combined(self.raw))

    @property
    def amplitudes(self) -> Array:
        """Those of the cycle."""
        return self.background[:, self.model.trend.degree + 1 :]

    @property
    def wave(self) -> Array:
        """What the cycle adds to the readings."""
        return self.amplitudes @ self.model.cycle.columns(self.window)

    @functools.cached_property
    def curve(self) -> Array:
        return self.combined(self.raw) + self.background @ self.metric.curves


def solve(window: Window, model: Model, metric: Metric | None = None, events: Array | None = None) -> Fit:
    """`metric` may be one that was made for the same noise, trend and cycle, and `events` the same events' curves."""
    metric, kinetics = metric or Metric(window, model), model.kinetics
    curves = kinetics.curves(window.times, model.sources) if events is None else events
    parts = {"events": curves.reshape(-1, *curves.shape[-2:])}
    parts |= {name: kinetics.amplified(term.columns(window, kinetics)) for name, term in model.terms.items()}
    raw, spans, first = np.concatenate(list(parts.values())), {}, 0
    for name, part in parts.items():
        spans[name] = slice(first, first + len(part))
        first += len(part)
    signs = np.zeros((window.series, len(raw)))
    if window.held is not None and len(model.times):
        signs[:, spans["events"]] = np.outer(window.held, window.rises["sign"])
    else:
        signs[:, spans["events"]] = window.options.positive
    columns = metric.whitened(raw)
    root, weights = least_squares(columns, signs)
    residual = metric.data - columns.mixed(weights[:, None])[:, 0]
    squares = float(squared_norms(residual).sum())
    return Fit(window, model, metric, raw, spans, columns, root, weights, residual, squares)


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
    return Tangent(free, slopes, columns, along, products, curvature, gradient)


def derivatives(fit: Fit, free: Array) -> Array:
    """Of the curve by these unknowns, with the weights held: `[unknown, sensor, time]`."""
    window, model, at = fit.window, fit.model, fit.layout
    options, kinetics, events = window.options, model.kinetics, fit.spans["events"]
    is_free, raw = np.zeros(at.size, bool), np.zeros((len(free), *window.values.shape))
    is_free[free] = True
    row = np.cumsum(is_free) - 1
    kinds: dict[Slope, Array | int] = {"onsets": at.onsets, "rates": np.append(at.rates, at.rate), "lag": at.lag}
    kinds |= {"durations": at.durations, "places": at.places, "parameters": at.parameters}
    wanted = [kind for kind, indices in kinds.items() if is_free[indices].any() and fit.count]
    slopes = stopping.slopes(kinetics.response, window.times, model.sources, kinetics.lags, wanted) if wanted else {}

    if (own := is_free[at.onsets]).any():
        raw[: own.sum()] = fit.weighted(slopes["onsets"][0])[slice(None) if own.all() else own]
    if (own := is_free[at.rates]).any():
        steepness = options.steepness(np.where(own, model.rates, 0))
        raw[row[at.rates[own]]] = fit.weighted(slopes["rates"][0], steepness)[slice(None) if own.all() else own]
    if (own := is_free[at.durations]).any():
        raw[row[at.durations[own]]] = fit.weighted(slopes["durations"][0])[own]
    if is_free[at.rate] and not kinetics.spread:
        factors = np.repeat(model.fades, options.physics.components) * options.steepness(kinetics.rate)
        raw[row[at.rate]] = fit.combined(slopes["rates"][0], events, factors)
    for site, axis in np.argwhere(is_free[at.places]):
        raw[row[at.places[site, axis]]] = fit.combined(slopes["places"][axis], events, model.sites == site)
    if "lag" in wanted:
        raw[row[at.lag]] = fit.combined(slopes["lag"][0], events)
    if "parameters" in wanted:
        steepness = options.physics.parameters.steepness(kinetics.response.codes)
        for index in np.flatnonzero(is_free[at.parameters]):
            raw[row[at.parameters[index]]] = fit.combined(slopes["parameters"][index], events) * steepness[index]

    raw = kinetics.amplified(raw)
    if len(own := np.flatnonzero(is_free[at.gains])):
        raw[row[at.gains[own]], own] = fit.combined(fit.raw)[own]
    if options.log or len(model.initial.modes):
        for unknown in (*at.parameters, *at.absorption, *([at.lag] if options.log else [])):
            if is_free[unknown]:
                raw[row[unknown]] += _of_the_terms(fit, unknown)
    return raw


def _of_the_terms(fit: Fit, unknown: int) -> Array:
    """The derivative of all that is no event, as a secant."""
    window, changed, rest = fit.window, np.arange(fit.layout.size) == unknown, slice(fit.spans["events"].stop, None)
    step = NUDGE if fit.vector[unknown] + NUDGE < fit.limits[1, unknown] else -NUDGE
    kinetics = moved_kinetics(window.options, fit.model, fit.vector + step * changed, changed)
    columns = np.concatenate([term.columns(window, kinetics) for term in fit.model.terms.values()])
    return fit.combined(kinetics.amplified(columns) - fit.raw[rest], rest) / step
