"""The errors of one fit, from its curvature, and from leaving out one sensor at a time.

covariance = (JᵀJ + prior)⁻¹ = FᵀF
jackknife = (1 - 1/S) Σ_s (θ₍s₎ - mean)(θ₍s₎ - mean)ᵀ, with θ₍s₎ the fit without sensor s of S
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.special

from catpipe.recovery.engine.solution import Fit
from catpipe.recovery.responses.interface import BURST
from catpipe.recovery.responses.stopping import delivered
from catpipe.recovery.sample_fit.problem import squared_norms
from catpipe.schema.arrays import Array

_DISAGREEMENT_RISK = 0.005  # that sensors which follow the model are said to disagree
_TESTABLE = 1e-3  # of the information on a direction, that a sensor and the others must each hold
BY_EVENT = ("time", "rate", "stop", "duration", "coefficient", "amount", "place")
Quantities = dict[str, Array]
"""Those `BY_EVENT`, and `parameters` and `lag`. What a fit lacks is NaN.

Rates and parameters are codes, and the lag is a logarithm.
"""


class Factor(NamedTuple):
    """Rows of changes, whose outer products add up to a covariance."""

    vector: Array
    """Of the nonlinear unknowns, which the weights follow."""
    weights: Array | float = 0.0
    """What the weights do besides: `[row, series, column]`."""


@dataclass(frozen=True, eq=False)
class Local:
    """A fit, and how much worse it is than the best. `boxes` bounds the standard error of each event's place."""

    fit: Fit
    rise: float = 0.0
    boxes: Array | float = np.inf

    @functools.cached_property
    def _root(self) -> Array:
        """No direction is dropped. One that the readings do not fix is held by the width of its range alone."""
        reaches, places = self.fit.reaches, self.fit.layout.places[self.fit.model.sites]
        reaches[places] = np.minimum(reaches[places], np.reshape(self.boxes, (-1, 1)))
        return self.fit.tangent.root(reaches)

    @functools.cached_property
    def factor(self) -> Array:
        """F, over the whole vector. An unknown that is given has zeros."""
        factor = np.zeros((len(self._root), self.fit.layout.size))
        factor[:, self.fit.tangent.free] = self._root
        return factor

    @property
    def compares_sensors(self) -> bool:
        """Whether several sensors speak of the same coefficients."""
        window = self.fit.window
        return bool(self.fit.count and not window.knowledge.physics.separate and window.used.any(axis=1).sum() > 1)

    @functools.cached_property
    def _by_sensor(self) -> list[tuple[Array, Array, Array]]:
        """For each sensor, in units of the errors: its shares of the information, their directions, and its pull."""
        fit, used, parts = self.fit, self.fit.window.used, []
        slopes = np.vstack([fit.root[0] @ fit.columns.projected[0], self._root @ fit.tangent.jacobian[0]])
        by_sensor = slopes.reshape(-1, *used.shape).transpose(1, 0, 2)
        for own, residual, read in zip(by_sensor, fit.residual.reshape(used.shape), used, strict=True):
            if read.any():
                shares, directions = np.linalg.eigh(own @ own.T)
                testable = (shares > _TESTABLE) & (shares < 1 - _TESTABLE)
                parts.append((shares[testable], directions.T[testable], directions.T[testable] @ (own @ residual)))
        return parts

    @functools.cached_property
    def dispersion(self) -> float:
        """How much harder a sensor pulls the fit away from the others than its noise can, as a ratio of variances.

        It is 1 unless Rao's score test finds such a sensor.
        """
        parts = self._by_sensor if self.compares_sensors else []
        tests = [(len(own), (pull**2 / (own * (1 - own))).sum()) for own, _, pull in parts if len(own)]
        risk = _DISAGREEMENT_RISK / max(len(tests), 1)
        failed = [score / freedom for freedom, score in tests if scipy.special.chdtrc(freedom, score) < risk]
        return float(max(failed, default=1))

    @functools.cached_property
    def jackknife(self) -> Factor:
        """From how far the fit moves without each sensor. It has a row for each."""
        moves = np.array([pull / (1 - shares) @ directions for shares, directions, pull in self._by_sensor])
        moves, linear = (moves - moves.mean(axis=0)) * np.sqrt(1 - 1 / len(moves)), len(self.fit.raw)
        return Factor(moves[:, linear:] @ self.factor, (moves[:, :linear] @ self.fit.root[0])[:, None])

    @functools.cached_property
    def values(self) -> Quantities:
        fit, model = self.fit, self.fit.model
        codes = fit.vector[None].copy()
        codes[:, fit.layout.rate] = 0
        values = self._quantities(codes, fit.coefficients[None], 0)
        values["rate"] = np.where(model.rates < BURST, codes[:, fit.layout.rates], np.nan)
        return {name: own[0] for name, own in values.items()}

    def deviations(self, factor: Factor) -> Quantities:
        """The rows of a factor, as changes of each quantity."""
        fit, tangent = self.fit, self.fit.tangent
        weights = factor.weights - (tangent.along @ factor.vector[:, tangent.free].T).transpose(2, 0, 1)
        coefficients = weights[..., : fit.event_columns].reshape(len(weights), *fit.coefficients.shape)
        return self._quantities(factor.vector, coefficients, 1)

    def _quantities(self, vectors: Array, coefficients: Array, moving: float) -> Quantities:
        """An event's amount is its coefficient times what a source of strength 1 delivers."""
        model, at = self.fit.model, self.fit.layout
        codes = vectors[:, at.rates] if model.kinetics.spread else vectors[:, [at.rate]] * model.fades
        rates, units = np.where(model.fades, model.rates, 1), delivered(model.rates, model.durations)
        left = np.where(model.fades, np.exp(-rates * model.durations), model.lasts)  # of its strength, at its stop
        by_rate = (left * self.fit.vector[at.durations] - units) / rates * self.fit.window.knowledge.steepness(rates)
        changes = moving * (by_rate * model.fades * codes + left * vectors[:, at.durations])
        amounts = coefficients * units[:, None] + self.fit.coefficients * changes[:, None, :, None]
        durations = np.where(model.lasts, vectors[:, at.durations], np.nan)

        def by_event(sizes: Array) -> Array:
            return sizes.transpose(0, 2, 1, 3).reshape(len(sizes), len(rates), sizes.shape[1] * sizes.shape[3])

        return {
            "time": vectors[:, at.onsets],
            "rate": codes,
            "stop": vectors[:, at.onsets] + durations,
            "duration": durations,
            "coefficient": np.where(model.rates[:, None] < BURST, by_event(coefficients), np.nan),
            "amount": by_event(amounts),
            "place": vectors[:, at.places[model.sites]],
            "parameters": vectors[:, at.parameters],
            "lag": vectors[:, at.lag] if model.kinetics.stages else np.full(len(vectors), np.nan),
        }

    def sizes(self, factor: Factor) -> Quantities:
        return {name: np.linalg.norm(rows, axis=0) for name, rows in self.deviations(factor).items()}

    def errors_under(self, factor: Array) -> Quantities:
        """Standard errors, with this factor for the nonlinear unknowns. The weights vary by themselves too."""
        fit, errors = self.fit, self.sizes(Factor(factor))
        alone = np.sqrt(squared_norms(fit.root[..., : fit.event_columns].transpose(0, 2, 1)))
        own = self._quantities(np.zeros((1, fit.layout.size)), alone.reshape(1, *fit.coefficients.shape), 0)
        return errors | {name: np.hypot(errors[name], own[name][0]) for name in ("coefficient", "amount")}

    @functools.cached_property
    def errors(self) -> Quantities:
        return self.errors_under(self.factor)

    def place_covariances(self, factor: Array) -> Array:
        """`[event, axis, axis]`."""
        rows = factor[:, self.fit.layout.places[self.fit.model.sites]]
        return np.einsum("rei,rej->eij", rows, rows)


def given(factor: Array, index: int) -> Array:
    """The factor of a covariance, once this unknown is known."""
    own = factor[:, index]
    return factor - np.outer(own, own @ factor) / (own @ own) if own.any() else factor


def shared_information(fit: Fit) -> Array:
    """What a window by itself shows of the shared unknowns, as a precision. It is 0 for one that is not free."""
    shared, anchor = fit.layout.shared, fit.window.anchor
    factor, widths = Local(fit).factor[:, shared], fit.reaches[shared]
    information, shown = np.zeros((len(widths), len(widths))), widths > 0
    if anchor and not anchor.precision[0, 0]:  # elsewhere no source fades, so the typical rate is this window's own
        shown[0] = False
    free = np.ix_(shown, shown)
    own = np.linalg.inv(factor[:, shown].T @ factor[:, shown]) - np.diag(widths[shown] ** -2.0)
    sizes, axes = np.linalg.eigh(own - (anchor.precision[free] if anchor else 0))
    information[free] = axes * np.maximum(sizes, 0) @ axes.T
    return information
