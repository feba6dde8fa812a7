"""Variable projection: the linear unknowns by least squares, and the others by Levenberg and Marquardt's steps.

(JᵀJ + damping · diag(JᵀJ + squares / unit²)) step = Jᵀ residual, within each unknown's range

The second term damps an unknown whose derivative vanishes, as a place's does at a wall that lets nothing through.
Without it, that unknown would leap at any damping, and spoil every step of the others.
"""

import functools
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.optimize

from catpipe.errors import CatpipeError
from catpipe.recovery.engine.projection import Metric, least_squares
from catpipe.recovery.inversion.model import GAIN_SPREAD, Layout, Nuisance, Problem, Sources, decode, encode, limits
from catpipe.recovery.responses.media import Media
from catpipe.schema.arrays import Array
from catpipe.simulation.media.kernel import Kernel, Medium

LOOSE, CLOSE = 0.5, 0.02  # in the objective: what a descent may leave, in a trial and in a result
_DIFFERENCE = 1e-5  # of an unknown's unit, for a difference quotient
_DIFFERENCE_OF_CODES = 1e-4  # above what is left of a solver's rounding
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-4, 1e-10, 1e3
_LARGEST = 1e100  # of a response; a medium that grows beyond this fits nothing
_OPTIMISM = 2.0  # a descent may gain this many times what its parabola promises
_EASING = 8  # the factor on the damping after a success or a failure
_STEPS = 30  # a descent that needs more is on a ridge, and other moves do more good
_LINEAR_IN_TIME, _STRIDES_ACROSS = 0.125, 5  # the longest step in time, of the record; and steps across the area
_WORST_MISFIT = 1e3  # of the mean square, up to which the tolerance grows with it
_STALLED = 0.25  # of the tolerance; a damped step that gains less ends the descent


@dataclass(frozen=True, eq=False)
class Fit:
    """Sources with their best linear unknowns. Whitened arrays have one row for each sensor and time."""

    problem: Problem
    media: Media
    sources: Sources
    nuisance: Nuisance
    metric: Metric
    raw: Array
    """The events' responses, component by component, and then the initial state's: `[column, sensor, time]`."""
    columns: Array
    root: Array
    """`root @ columns` is orthonormal."""
    weights: Array
    residual: Array

    @property
    def count(self) -> int:
        return len(self.sources.times)

    @property
    def squares(self) -> float:
        """Of the residual, and of the gains beside their spread."""
        return float(self.residual @ self.residual + np.sum((self.sources.gains / GAIN_SPREAD) ** 2))

    @property
    def medium(self) -> Medium:
        return self.media(self.sources.codes, self.sources.correction)

    @property
    def coefficients(self) -> Array:
        """`[event, component]`. For a burst this is its amount."""
        return self.weights[: self.count * self.problem.components].reshape(self.count, self.problem.components)

    @property
    def limits(self) -> Array:
        return limits(self.problem, self.sources, self.media.corrects)

    @functools.cached_property
    def curve(self) -> Array:
        signal = np.tensordot(self.weights, self.raw, 1)
        return signal + self.metric.polynomial(self.problem.values - signal)

    @functools.cached_property
    def tangent(self) -> "Tangent":
        low, high = self.limits
        return linearise(self, np.flatnonzero(low < high))

    @property
    def freedom(self) -> int:
        low, high = self.limits
        unknowns = len(self.weights) + (low < high).sum() + len(self.metric.used) * (self.nuisance.degree + 1)
        return max(int(self.metric.used.sum() - unknowns), 1)

    def having(self, sources: Sources) -> "Fit":
        return solve(self.problem, self.media, sources, self.nuisance, self.metric)

    def under(self, nuisance: Nuisance) -> "Fit":
        return solve(self.problem, self.media, self.sources, nuisance)


def metric_of(problem: Problem, nuisance: Nuisance) -> Metric:
    return Metric(problem.times, problem.values, problem.used, nuisance.noise, nuisance.degree)


def kernel_at(medium: Medium, place: Array) -> Kernel:
    """A place without coordinates stands for the named shapes."""
    return medium.at(tuple(place.tolist())) if len(place) else medium.of_shapes


def responses(problem: Problem, medium: Medium, sources: Sources, events: range | Array) -> Array:
    """Of these events, component by component: `[column, sensor, time]`."""
    parts = [np.zeros((0, *problem.values.shape))]
    for j in events:
        kernel = kernel_at(medium, sources.places[sources.sites[j]])
        parts.append(kernel.faded(sources.rates[j]).lagged(sources.lag).at(problem.times - sources.times[j]))
    return _amplified(np.concatenate(parts), sources)


def _amplified(curves: Array, sources: Sources) -> Array:
    return curves * np.exp(sources.gains)[:, None] if len(sources.gains) else curves


def _raw(problem: Problem, media: Media, sources: Sources, modes: Array) -> Array:
    medium = media(sources.codes, sources.correction)
    with np.errstate(over="ignore", invalid="ignore"):
        raw = responses(problem, medium, sources, range(len(sources.times)))
        if len(modes):
            states = medium.of_states.mixed(modes).at(problem.times - problem.times[0])
            raw = np.concatenate([raw, _amplified(states, sources)])
    return raw if np.abs(raw).max(initial=0) < _LARGEST else np.zeros(raw.shape)


def solve(problem: Problem, media: Media, sources: Sources, nuisance: Nuisance, metric: Metric | None = None) -> Fit:
    """`metric` may be one that was made for the same nuisance."""
    metric, raw = metric or metric_of(problem, nuisance), _raw(problem, media, sources, nuisance.modes)
    signed = len(sources.times) * problem.components if problem.positive else 0
    columns, root, weights, residual = (part[0] for part in least_squares(metric, raw, signed))
    return Fit(problem, media, sources, nuisance, metric, raw, columns, root, weights, residual)


@dataclass(frozen=True, eq=False)
class Tangent:
    """The curve's derivatives by the `free` unknowns: as they are, whitened, and without what weights can make up."""

    free: Array
    raw: Array
    whitened: Array
    jacobian: Array


def units(fit: Fit) -> Array:
    """For each unknown, the longest step over which the curve may be taken as linear."""
    problem, at = fit.problem, Layout.of(fit.sources)
    sizes = np.ones(at.lag + 1)
    sizes[at.times] = _LINEAR_IN_TIME * problem.span
    sizes[at.places] = np.ptp(problem.area, axis=1).max(initial=0) / _STRIDES_ACROSS
    return sizes


def linearise(fit: Fit, free: Array) -> Tangent:
    problem, sources, at = fit.problem, fit.sources, Layout.of(fit.sources)
    vector, steps, medium = encode(problem, sources), _DIFFERENCE * units(fit), fit.medium
    steps[at.times], steps[at.codes] = _DIFFERENCE * problem.spacing, _DIFFERENCE_OF_CODES
    steps[vector + steps > fit.limits[1]] *= -1
    raw = np.zeros((len(free), *problem.values.shape))
    for derivative, index in zip(raw, free, strict=True):
        if at.gains.start <= index < at.gains.stop:
            derivative[index - at.gains.start] = fit.weights @ fit.raw[:, index - at.gains.start]
            continue
        moved = decode(problem, sources, vector + steps * (np.arange(len(vector)) == index))
        if index >= at.codes.start:
            own, changed = np.arange(len(fit.raw)), _raw(problem, fit.media, moved, fit.nuisance.modes)
        else:
            site = (index - at.places.start) // max(len(problem.area), 1)
            events = (
                np.flatnonzero(sources.sites == site) if index >= at.places.start else np.array([index % fit.count])
            )
            own = (events[:, None] * problem.components + np.arange(problem.components)).ravel()
            changed = responses(problem, medium, moved, events)
        derivative += np.tensordot(fit.weights[own] / steps[index], changed - fit.raw[own], 1)
    return tangent_from(fit, free, raw)


def tangent_from(fit: Fit, free: Array, raw: Array) -> Tangent:
    whitened, basis = fit.metric.columns(raw)[0][0], fit.root @ fit.columns
    return Tangent(free, raw, whitened, whitened - (whitened @ basis.T) @ basis)


def refine(fit: Fit, tolerance: float, steps: int = _STEPS, ends: Array | None = None, goal: float = np.inf) -> Fit:
    """Descend within `ends` until the squares promise to fall by less than `tolerance` times their mean.

    It stops early if they cannot come down to `goal`.
    """
    problem, damping = fit.problem, _FIRST_DAMPING
    low, high = fit.limits if ends is None else ends
    free, reach, prior = np.flatnonzero(low < high), units(fit), np.zeros(len(low))
    prior[Layout.of(fit.sources).gains] = GAIN_SPREAD**-2
    for _ in range(steps if len(free) and len(fit.raw) else 0):
        vector = encode(problem, fit.sources)
        jacobian = (fit.tangent if ends is None else linearise(fit, free)).jacobian
        curvature, slope = (
            jacobian @ jacobian.T + np.diag(prior[free]),
            jacobian @ fit.residual - (prior * vector)[free],
        )
        room = np.array([np.minimum(low - vector, 0), np.maximum(high - vector, 0)])[:, free]
        near = np.clip(room, -reach[free], reach[free])
        promised = [
            s @ (2 * slope - curvature @ s) for s in (_step(curvature, slope, _LEAST_DAMPING, r) for r in (near, room))
        ]
        enough = tolerance * min(fit.squares / fit.freedom, _WORST_MISFIT)
        if promised[0] < enough or fit.squares - _OPTIMISM * promised[1] > goal:
            break
        while damping < _MOST_DAMPING:
            moved = vector.copy()
            moved[free] += _step(curvature + damping * np.diag(fit.squares / reach[free] ** 2), slope, damping, near)
            trial = _tried(fit, decode(problem, fit.sources, np.clip(moved, low, high)))
            if trial and trial.squares < fit.squares:
                break
            damping *= _EASING
        else:
            break
        assert trial
        stalled = damping > _FIRST_DAMPING and fit.squares - trial.squares < _STALLED * enough
        fit, damping = trial, max(damping / _EASING, _LEAST_DAMPING)
        if stalled:
            break
    return fit


def _tried(fit: Fit, sources: Sources) -> Fit | None:
    try:
        return fit.having(sources)
    except CatpipeError:  # each parameter is within its range, but together they give no valid model
        return None


def _step(curvature: Array, slope: Array, damping: float, room: Array) -> Array:
    """The minimum of the damped parabola, between the steps `room[0]` and `room[1]`."""
    widths = room[1] - room[0]
    scales = np.sqrt(curvature.diagonal() + 1e-12 / widths**2)
    factor = np.linalg.cholesky(curvature / np.outer(scales, scales) + damping * np.eye(len(slope))).T
    target = scipy.linalg.solve_triangular(factor, slope / scales, trans="T", check_finite=False)
    step = scipy.linalg.solve_triangular(factor, target, check_finite=False) / scales
    if ((room[0] <= step) & (step <= room[1])).all():
        return step
    return scipy.optimize.lsq_linear(factor, target, tuple(room * scales), "bvls").x / scales


def scores(fit: Fit) -> Array:
    """For each event, the squares that would be added without it if nothing but the weights could adjust."""
    blocks = fit.root[:, : fit.coefficients.size].reshape(len(fit.root), *fit.coefficients.shape)
    covariances = np.einsum("rei,rej->eij", blocks, blocks)
    return np.einsum("ei,eij,ej->e", fit.coefficients, np.linalg.pinv(covariances), fit.coefficients)
