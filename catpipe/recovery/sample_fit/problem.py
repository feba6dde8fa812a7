"""A separable least-squares problem, and its linear part.

minimise ‖data - Σ_j coefficients_j · respond(t_j, ρ_j) - carried - background‖²
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from catpipe.schema.arrays import Array

BEND = -1.0  # in place of a rate: a corner in the background, whose source is a ramp
TERM_PRICE = 4.0  # of a background column, in variances of the noise; Akaike's 2 would too often buy a needless one
RIDGE = 1e-13  # of a column's squared norm; it keeps dependent columns harmless
_SLOWEST = 0.3  # e-folds in the window; slower sources all look like a switch to the scan
_RATE_FACTOR, _MOST_RATES = 5, 5  # between the rates that are scanned, and their number
_STEP_IN_RATE, _STEP_IN_TIME = 1e-6, 1e-5  # of the rate and of a cell, for a difference quotient


@dataclass(frozen=True)
class Problem:
    """data ≈ Σ_j coefficients_j · respond(t_j, ρ_j) + carried + background, in white noise.

    Rows run along the last axis of every array. Each series of `data` has its own linear unknowns.
    """

    data: Array
    """[series, row]."""
    respond: Callable[[Array, Array], Array]
    """From times and rates to the responses to unit sources: [event, component, row]."""
    carried: Array
    """The columns that stand for the past: [column, row]."""
    background: Array
    """Orthonormal columns, the smoothest first: [column, row]."""
    levels: Array
    """The numbers of leading background columns to choose among."""
    edges: Array
    """The times at which the cost has kinks. Intakes lie between the first and the last."""
    rates: tuple[float, float]
    floor: float
    """The least variance of the noise."""

    @property
    def spacing(self) -> float:
        return self.span / max(len(self.edges) - 1, 1)

    @property
    def span(self) -> float:
        return float(self.edges[-1] - self.edges[0])

    def nearest_edge(self, time: float) -> float:
        return self.edges[np.abs(self.edges - time).argmin()]

    def variance(self, squares: float, unknowns: int) -> float:
        return max(squares / self.freedom(unknowns), self.floor, 1e-200)

    def freedom(self, unknowns: int) -> int:
        return max(self.data.size - unknowns, 1)

    def trial_values(self, ends: tuple[float, float]) -> Array:
        """A few rates that cover a range, each standing for those within a factor of about 2."""
        high = min(ends[1], 2 / self.spacing)
        low = max(ends[0], _SLOWEST / self.span)
        if low >= high:
            return np.array([min(max(ends[0], high), ends[1])])
        count = min(int(np.ceil(np.log(high / low) / np.log(_RATE_FACTOR))), _MOST_RATES)
        return low * (high / low) ** ((np.arange(count) + 0.5) / count)


@dataclass(frozen=True)
class Guess:
    """The nonlinear unknowns, and the number of background columns."""

    times: Array
    rates: Array
    level: int

    @property
    def vector(self) -> Array:
        return np.concatenate([self.times, self.rates])

    def moved(self, vector: Array) -> "Guess":
        count = len(self.times)
        return Guess(vector[:count], vector[count:], self.level)

    def adding(self, time: float, rate: float, level: int) -> "Guess":
        return Guess(np.append(self.times, time), np.append(self.rates, rate), level)

    def without(self, event: int) -> "Guess":
        return replace(self, times=np.delete(self.times, event), rates=np.delete(self.rates, event))

    def limits(self, problem: Problem) -> tuple[Array, Array]:
        """The least and the greatest `vector`."""

        def limit(end: int) -> Array:
            rates = np.where(self.rates == BEND, BEND, problem.rates[end])
            return np.concatenate([np.full(len(self.times), problem.edges[end]), rates])

        return limit(0), limit(-1)


@dataclass(frozen=True)
class Fit:
    """A guess with its best linear unknowns."""

    guess: Guess
    responses: Array
    columns: Array
    """The responses as rows of a matrix, and then the carried columns."""
    whitener: Array
    """W, with WᵀW the inverse Gram matrix of the columns once the background is projected out."""
    basis: Array
    """W times those projected columns: orthonormal."""
    weights: Array
    """[column, series]."""
    residual: Array
    squares: float
    unknowns: int

    @property
    def coefficients(self) -> Array:
        """[event, component, series]."""
        events, components, _ = self.responses.shape
        return self.weights[: events * components].reshape(events, components, len(self.residual))


def whitener(gram: Array, sizes: Array) -> Array:
    """The inverse Cholesky factor of Gram matrices whose columns had squared norms `sizes` before projection."""
    return np.linalg.inv(np.linalg.cholesky(gram + np.diag(RIDGE * sizes + 1e-200)))


def squared_norms(rows: Array) -> Array:
    return np.vecdot(rows, rows)


def solve(problem: Problem, guess: Guess) -> Fit:
    """Project the linear unknowns out."""
    responses = problem.respond(guess.times, guess.rates)
    sources = responses.shape[0] * responses.shape[1]
    columns = np.vstack([responses.reshape(sources, problem.data.shape[1]), problem.carried])
    smooth = problem.background[: guess.level]
    rough = columns - (columns @ smooth.T) @ smooth
    data = problem.data - (problem.data @ smooth.T) @ smooth
    inverse = whitener(rough @ rough.T, squared_norms(columns))
    basis = inverse @ rough
    shares = basis @ data.T
    weights = inverse.T @ shares
    residual = data - shares.T @ basis
    low, high = guess.limits(problem)
    unknowns = weights.size + guess.level * len(data) + int((low < high).sum())
    squares = float(squared_norms(residual).sum())
    return Fit(guess, responses, columns, inverse, basis, weights, residual, squares, unknowns)


def slopes(problem: Problem, fit: Fit, high: Array | None = None) -> tuple[Array, Array]:
    """The free entries of `guess.vector`, and the model's derivative in each: [entry, series, row].

    Differences in time stay within one cell, and below `high`, so they never straddle a kink.
    """
    guess, count = fit.guess, len(fit.guess.times)
    low, top = guess.limits(problem)
    free = np.flatnonzero(low < top)
    ahead = np.append(problem.edges, np.inf)[np.searchsorted(problem.edges, guess.times, side="right")]
    steps = _STEP_IN_RATE * (np.abs(guess.vector) + 1 / problem.span)
    steps[:count] = _STEP_IN_TIME * problem.spacing
    steps[:count] *= np.where(
        guess.times + steps[:count] > np.minimum(ahead, (top if high is None else high)[:count]), -1, 1
    )
    steps = (guess.vector + steps) - guess.vector

    event = free % max(count, 1)
    times, rates = guess.times[event] + steps[free] * (free < count), guess.rates[event] + steps[free] * (free >= count)
    change = problem.respond(times, rates) - fit.responses[event]
    return free, np.einsum("ecs,ecr->esr", fit.coefficients[event] / steps[free, None, None], change)


def project(problem: Problem, fit: Fit, derivatives: Array) -> tuple[Array, Array]:
    """Kaufman's Jacobian [entry, series × row], and the parts of `derivatives` along `fit.basis`."""
    smooth = problem.background[: fit.guess.level]
    flat = derivatives.reshape(-1, problem.data.shape[1])
    along = flat @ fit.basis.T
    flat = flat - np.hstack([flat @ smooth.T, along]) @ np.vstack([smooth, fit.basis])
    return flat.reshape(len(derivatives), problem.data.size), along.reshape(*derivatives.shape[:2], len(fit.basis))
