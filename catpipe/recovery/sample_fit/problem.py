"""A separable least-squares problem on one window, and its linear part. Time is counted in cells.

minimise ‖data - Σ_j coefficients_j · respond(t_j, ρ_j) - carried - background‖²
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from catpipe.recovery.sample_fit.cells import BEND, Cells
from catpipe.schema.arrays import Array

TERM_PENALTY = 4.0  # of a background column, in variances of the noise; Akaike's 2 would too often buy a needless one
RIDGE = 1e-13  # of a column's squared norm; it keeps dependent columns harmless
_STEP_IN_RATE, _STEP_IN_TIME = 1e-6, 1e-5  # of the rate and of a cell, for a difference quotient


@dataclass(frozen=True)
class Problem:
    """Rows run along the last axis of every array. Each sensor has its own linear unknowns."""

    data: Array  # `[sensor, row]`
    cells: Cells
    carried: Array  # the columns that stand for the past
    background: Array  # orthonormal columns, the smoothest first
    levels: Array  # the numbers of leading background columns to choose among
    times: tuple[int, int]  # the range of the intakes
    rates: tuple[float, float]
    floor: float  # the least variance of the noise

    @property
    def span(self) -> int:
        return self.times[1] - self.times[0]

    def variance(self, squares: float, unknowns: int) -> float:
        return max(squares / self.freedom(unknowns), self.floor, 1e-200)

    def freedom(self, unknowns: int) -> int:
        return max(self.data.size - unknowns, 1)

    def penalty(self, level: Any) -> Any:
        return TERM_PENALTY * len(self.data) * level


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

    def without(self, events: Array | int) -> "Guess":
        return replace(self, times=np.delete(self.times, events), rates=np.delete(self.rates, events))

    def limits(self, problem: Problem) -> Array:
        """The least and the greatest `vector`."""
        rates = np.where(self.rates[:, None] == BEND, BEND, problem.rates)
        return np.vstack([np.tile(problem.times, (len(self.times), 1)), rates]).T


@dataclass(frozen=True)
class Fit:
    """A guess with its best linear unknowns."""

    guess: Guess
    columns: Array  # the events' responses, and then the carried columns
    whitener: Array  # W, with WᵀW their inverse Gram matrix once the background is projected out
    basis: Array  # W times those projected columns, which is orthonormal
    weights: Array  # `[column, sensor]`
    residual: Array
    squares: float
    unknowns: int


class Slopes(NamedTuple):
    """The model's derivative by each `free` entry of the vector is `sizes[entry, sensor] · changes[entry, row]`."""

    free: Array
    sizes: Array
    changes: Array

    @property
    def norms(self) -> Array:
        """Squared."""
        return squared_norms(self.sizes) * squared_norms(self.changes)


def whitener(gram: Array, sizes: Array) -> Array:
    """The inverse Cholesky factor of Gram matrices whose columns had squared norms `sizes` before projection."""
    return np.linalg.inv(np.linalg.cholesky(gram + np.diag(RIDGE * sizes + 1e-200)))


def squared_norms(rows: Array) -> Array:
    return np.vecdot(rows, rows)


def solve(problem: Problem, guess: Guess) -> Fit:
    """Project the linear unknowns out."""
    columns = np.vstack([problem.cells.respond(guess.times, guess.rates), problem.carried])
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
    return Fit(guess, columns, inverse, basis, weights, residual, float(squared_norms(residual).sum()), unknowns)


def slopes(problem: Problem, fit: Fit) -> Slopes:
    """Differences in time stay within one cell, so they never straddle a kink."""
    guess, count = fit.guess, len(fit.guess.times)
    free = np.flatnonzero(np.less(*guess.limits(problem)))
    ahead = np.minimum(np.floor(guess.times) + 1, problem.times[1])
    steps = _STEP_IN_RATE * (np.abs(guess.vector) + 1 / problem.span)
    steps[:count] = np.where(guess.times + _STEP_IN_TIME > ahead, -_STEP_IN_TIME, _STEP_IN_TIME)
    steps = ((guess.vector + steps) - guess.vector)[free]
    event = free % max(count, 1)
    times, rates = guess.times[event] + steps * (free < count), guess.rates[event] + steps * (free >= count)
    return Slopes(free, fit.weights[event] / steps[:, None], problem.cells.respond(times, rates) - fit.columns[event])


def normal_equations(problem: Problem, fit: Fit, own: Slopes) -> tuple[Array, Array]:
    """JᵀJ and Jᵀ residual, with Kaufman's Jacobian J."""
    taken = np.vstack([problem.background[: fit.guess.level], fit.basis])
    rough = own.changes - (own.changes @ taken.T) @ taken
    return (own.sizes @ own.sizes.T) * (rough @ rough.T), np.vecdot(own.sizes, rough @ fit.residual.T)
