"""What one more event, one fewer or another background would change, to first order and without refitting.

gain of a column c = ⟨residual, Pc⟩² / ‖Pc‖², where P projects out all that the fit has
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from catpipe.recovery.sample_fit.problem import RIDGE, TERM_PRICE, Fit, Problem, slopes, squared_norms, whitener
from catpipe.schema.arrays import Array

_BLUR = 1e3  # times the ridge; what is left of a candidate after so many projections is rounding


@dataclass(frozen=True)
class Candidates:
    """Possible events, with what does not depend on the fit."""

    times: Array
    rates: Array
    responses: Array
    smooth: Array
    """The responses' parts along the background's columns."""
    gram: Array

    @classmethod
    def at(cls, problem: Problem, times: Array, rates: Array) -> "Candidates":
        times, rates = np.repeat(times, len(rates)), np.tile(rates, len(times))
        responses = problem.respond(times, rates)
        smooth = responses.reshape(-1, responses.shape[2]) @ problem.background.T
        gram = np.einsum("eir,ejr->eij", responses, responses)
        return cls(times, rates, responses, smooth.reshape(*responses.shape[:2], -1), gram)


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
        count, components, _ = fit.responses.shape
        free, derivatives = slopes(problem, fit)
        directions = derivatives[np.arange(len(free)), squared_norms(derivatives).argmax(axis=1)]
        owners = np.full(len(fit.columns) + len(free), -1)
        owners[: count * components] = np.repeat(np.arange(count), components)
        owners[len(fit.columns) :] = free % max(count, 1)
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

    def _prices(self) -> Array:
        return TERM_PRICE * len(self._problem.data) * self._problem.levels

    def scores(self, variance: float) -> Array:
        """The squares and the background's price, at each level."""
        return self.squares / variance + self._prices()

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
        count, components, rows = candidates.responses.shape
        products = self._products(
            candidates.responses.reshape(-1, rows), candidates.smooth.reshape(count * components, -1)
        )
        explained = products[..., :size] @ self._whitener.transpose(0, 2, 1)
        shape = (len(products), count, components)
        overlap = (products[..., size:] - explained @ self._shares).reshape(*shape, -1)
        explained = explained.reshape(*shape, size)
        used = np.einsum("eiq,ejq->qeij", candidates.smooth, candidates.smooth)
        used = np.tensordot(~self._left_out, used, 1) + np.einsum("leim,lejm->leij", explained, explained)
        ridge = _BLUR * RIDGE * candidates.gram.diagonal(axis1=1, axis2=2) + 1e-200
        gram = candidates.gram - used + ridge[..., None] * np.eye(components)
        singly = overlap / np.maximum(gram.diagonal(axis1=2, axis2=3), ridge)[..., None]
        weights = singly if components == 1 else np.linalg.solve(gram, overlap)
        gains = (weights * overlap).sum(axis=(2, 3))
        squares = np.maximum(self.squares[:, None] - gains, 0)
        variance = problem.variance(squares[-1].min(), self._unknowns[-1] + overlap[0, 0].size)
        scores = squares / variance + self._prices()[:, None]
        level, index = divmod(int(scores.argmin()), count)
        gain = self.scores(variance).min() - scores.min()
        return Candidate(
            candidates.times[index], candidates.rates[index], problem.levels[level], squares[level, index], gain
        )
