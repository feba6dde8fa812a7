"""A finished fit as events with standard errors and 95% intervals.

covariance = variance · (JᵀJ)⁻¹,    interval = estimate ± Student's quantile · standard error
"""

from dataclasses import replace

import numpy as np
import scipy.special

from catpipe.recovery.events import AT_THE_EDGE, QUANTILE, UPPER, Estimate, Event, joined
from catpipe.recovery.sample_fit.problem import (
    Fit,
    Guess,
    Problem,
    normal_equations,
    slopes,
    solve,
    squared_norms,
    whitener,
)
from catpipe.recovery.sample_fit.refine import refine
from catpipe.schema.arrays import Array

_CAUTION = 2  # levels of background
_CONVERGED = 1e-3  # variances of the noise: a thirtieth of a standard error
_KINK = 5  # standard errors; an edge that is further off does not bend the likelihood within the interval
_MOST_STRETCH, _SETTLED = 1.6, 1.1  # the most by which one round widens an interval, and the least worth another


def remark(name: str, estimate: Estimate, ends: tuple[float, float]) -> str:
    """What to say of a parameter that the data leave open, or push against its range."""
    if not estimate.error:
        return ""
    if estimate.low <= ends[0] and estimate.high >= ends[1]:
        return f"the {name} cannot be identified"
    return AT_THE_EDGE.format(name) if estimate.value in ends else ""


def conclude(problem: Problem, guess: Guess) -> tuple[Fit, list[Event]]:
    """The fit once it has fully converged, and its events in order of time.

    A background term too small to be chosen can still bias an event that resembles it. So the intervals
    come from a more flexible background than the estimates, and are stretched to hold them.
    """
    fit = refine(problem, guess, min(_CONVERGED, 1e-10 * problem.data.size**2))  # few data converge cheaply
    richer = problem.levels[min(int(np.searchsorted(problem.levels, guess.level)) + _CAUTION, len(problem.levels) - 1)]
    wide = refine(problem, replace(fit.guess, level=richer)) if richer > guess.level else fit
    covariance, spread = _uncertainty(problem, wide)
    errors, count = np.sqrt(covariance.diagonal()), len(guess.times)
    quantile = scipy.special.stdtrit(problem.freedom(wide.unknowns), UPPER)

    def interval(value: Array, centre: Array, error: Array, ends: tuple[float, float]) -> Estimate:
        low, high = np.clip([centre - quantile * error, centre + quantile * error], *ends)
        return Estimate(value, low=np.minimum(low, value), high=np.maximum(high, value), error=error)

    def unknown(index: int, ends: tuple[float, float]) -> Estimate:
        return interval(fit.guess.vector[index], wide.guess.vector[index], errors[index], ends)

    events = []
    for j in np.argsort(fit.guess.times):
        time = _stretched(problem, wide, covariance[j], j, unknown(j, problem.times))
        rate = unknown(count + j, problem.rates)
        coefficient = interval(fit.weights[j], wide.weights[j], spread[j], (-np.inf, np.inf))
        notes = [remark("time", time, problem.times), remark("rate", rate, problem.rates)]
        if (coefficient.error > np.abs(coefficient.value).max()).all():
            notes.append("the coefficients cannot be identified")
        events.append(Event(time, rate, coefficient, joined(*notes)))
    return fit, events


def _uncertainty(problem: Problem, fit: Fit) -> tuple[Array, Array]:
    """The covariance of the nonlinear unknowns, and the coefficients' standard errors.

    No direction is dropped: one that the data do not fix gives a vast error.
    """
    size, variance = len(fit.guess.vector), problem.variance(fit.squares, fit.unknowns)
    own = slopes(problem, fit)
    information = normal_equations(problem, fit, own)[0]
    root = whitener(information, information.diagonal() + own.norms)
    covariance = np.zeros((size, size))
    covariance[np.ix_(own.free, own.free)] = variance * root.T @ root
    # A coefficient varies by itself, and with the nonlinear unknowns.
    dragged = np.einsum("ke,ec,es->csk", root, own.changes @ fit.basis.T @ fit.whitener, own.sizes, optimize=True)
    return covariance, np.sqrt(variance * (squared_norms(fit.whitener.T)[:, None] + squared_norms(dragged)))


def _stretched(problem: Problem, fit: Fit, covariances: Array, event: int, time: Estimate) -> Estimate:
    """Widen a time's interval where, near a kink, the likelihood is flatter than its curvature suggests."""
    centre, variance = fit.guess.times[event], problem.variance(fit.squares, fit.unknowns)
    if abs(round(centre) - centre) >= _KINK * time.error:
        return time
    ends = []
    for end in (time.low, time.high):
        for _ in range(3):
            vector = fit.guess.vector + covariances * (end - centre) / covariances[event]
            there = solve(problem, fit.guess.moved(np.clip(vector, *fit.guess.limits(problem))))
            factor = np.clip(QUANTILE / np.sqrt(max((there.squares - fit.squares) / variance, 1e-9)), 1, _MOST_STRETCH)
            end = np.clip(centre + factor * (end - centre), *problem.times)
            if factor < _SETTLED:
                break
        ends.append(end)
    return replace(time, low=ends[0], high=ends[1])
