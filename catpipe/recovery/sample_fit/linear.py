"""What one more event, one fewer or another background would change, to first order and without refitting.

gain of a column c = ⟨residual, Pc⟩² / ‖Pc‖², where P projects out all that the fit has
"""

from typing import NamedTuple

import numpy as np

from catpipe.recovery.sample_fit.problem import RIDGE, Fit, Problem, slopes, squared_norms, whitener
from catpipe.schema.arrays import Array

_BLUR = 1e3  # times the ridge; what is left of a candidate after so many projections is rounding


class Candidates(NamedTuple):
    """Possible events, with what does not depend on the fit."""

    times: Array
    rates: Array
    responses: Array
    smooth: Array  # the responses' parts along the background's columns

    @classmethod
    def at(cls, problem: Problem, times: Array, rates: Array) -> "Candidates":
        times, rates = np.repeat(times, len(rates)), np.tile(rates, len(times))
        responses = problem.cells.respond(times, rates)
        return cls(times, rates, responses, responses @ problem.background.T)


class Candidate(NamedTuple):
    """The best candidate, with the squares that it would leave and its gain in units of the variance."""

    time: float
    rate: float
    level: int
    squares: float
    gain: float


class Tangent:
    """A fit as a linear regression on its columns and their derivatives, at every level of background.

    The background's columns are orthonormal and nested, so a product at any level is the product at the
    top level plus the terms of the columns that the level leaves out.
    """

    def __init__(self, problem: Problem, fit: Fit, without: int | None = None) -> None:
        count, (free, _, directions) = len(fit.guess.times), slopes(problem, fit)
        owners = np.concatenate([np.arange(count), np.full(len(problem.carried), -1), free % max(count, 1)])
        kept = owners != without
        weights = np.vstack([fit.weights, np.zeros((len(free), len(problem.data)))])[kept]
        columns = np.vstack([fit.columns, directions])[kept]
        stacked = np.vstack([columns, problem.data - weights.T @ columns])

        self._problem, self._owners, self._weights, self._size = problem, owners[kept], weights, len(columns)
        self._left_out = np.arange(len(problem.background)) >= problem.levels[:, None]
        self._smooth = stacked @ problem.background.T
        self._rough = stacked - self._smooth @ problem.background
        gram = self._products(self._rough, self._smooth)
        size = self._size
        self._whitener = whitener(gram[:, :size, :size], squared_norms(columns))
        self._shares = self._whitener @ gram[:, :size, size:]
        self.squares = np.trace(gram[:, size:, size:], axis1=1, axis2=2) - (self._shares**2).sum(axis=(1, 2))
        self._unknowns = (size + problem.levels) * len(problem.data)
        self.variance = problem.variance(self.squares[-1], self._unknowns[-1])

    def _products(self, rows: Array, smooth: Array) -> Array:
        """[level, row given, own row]."""
        return rows @ self._rough.T + smooth @ (self._left_out[:, :, None] * self._smooth.T)

    def scores(self, variance: float) -> Array:
        """The squares and the background's penalty, at each level."""
        return self.squares / variance + self._problem.penalty(self._problem.levels)

    @property
    def best_level(self) -> int:
        return int(self._problem.levels[self.scores(self.variance).argmin()])

    def strengths(self) -> Array:
        """What leaving out each event would cost at the top level, in units of the variance."""
        inverse = self._whitener[-1]
        weights = self._weights + inverse.T @ self._shares[-1]
        costs = []
        for event in range(self._owners.max(initial=-1) + 1):
            own = self._owners == event
            scale = np.sqrt(squared_norms(inverse.T[own]))[:, None]
            costs.append((np.linalg.lstsq(inverse.T[own] / scale, weights[own] / scale)[0] ** 2).sum())
        return np.array(costs) / self.variance

    def best(self, candidates: Candidates) -> Candidate:
        """The candidate and level that improve the criterion most."""
        problem, size = self._problem, self._size
        products, norms = self._products(candidates.responses, candidates.smooth), squared_norms(candidates.responses)
        explained = products[..., :size] @ self._whitener.transpose(0, 2, 1)
        overlap = products[..., size:] - explained @ self._shares
        ridge = _BLUR * RIDGE * norms + 1e-200
        left = norms - ~self._left_out @ candidates.smooth.T**2 - squared_norms(explained) + ridge
        squares = np.maximum(self.squares[:, None] - squared_norms(overlap) / np.maximum(left, ridge), 0)
        variance = problem.variance(squares[-1].min(), self._unknowns[-1] + len(problem.data))
        scores = squares / variance + problem.penalty(problem.levels[:, None])
        level, index = divmod(int(scores.argmin()), len(norms))
        gain = self.scores(variance).min() - scores.min()
        return Candidate(
            candidates.times[index], candidates.rates[index], problem.levels[level], squares[level, index], gain
        )
