"""The errors of one fit, from its curvature, and from leaving out one sensor at a time.

covariance = (JᵀJ + prior)⁻¹
jackknife = (1 - 1/S) Σ_s (θ₍s₎ - mean)(θ₍s₎ - mean)ᵀ, with θ₍s₎ the fit without sensor s of S
"""

import functools
from dataclasses import dataclass

import numpy as np
import scipy.special

from catpipe.recovery.engine.model import BURST
from catpipe.recovery.engine.projection import gram_root
from catpipe.recovery.inversion.descent import Fit
from catpipe.recovery.inversion.model import GAIN_SPREAD, Layout, encode
from catpipe.schema.arrays import Array

_CODE_REACH = 2.0  # e-folds; a parabola says nothing of a rate or a parameter beyond, where a profile takes over
_CORRECTION_REACH = 0.5  # α is 0 or 1, and the estimate may be at the other end
_DISAGREEMENT_RISK = 0.005  # that sensors which follow the model are said to disagree
_TESTABLE = 1e-3  # of the information on a direction, that a sensor and the others must each hold


@dataclass(frozen=True, eq=False)
class Local:
    """A fit with the covariance of its weights and then of its whole vector, in which a given unknown has zeros.

    `rise` is how much worse it is than the best. `reaches` bounds the standard error of each event's place.
    """

    fit: Fit
    rise: float = 0.0
    reaches: Array | float = np.inf

    @functools.cached_property
    def _rows(self) -> Array:
        return np.append(np.arange(len(self.fit.weights)), len(self.fit.weights) + self.fit.tangent.free)

    @functools.cached_property
    def _slopes(self) -> Array:
        return np.vstack([self.fit.metric.columns(self.fit.raw)[0][0], self.fit.tangent.whitened])

    @functools.cached_property
    def _root(self) -> Array:
        """No direction is dropped. One that the readings do not fix is held by the width of its range alone."""
        fit, at = self.fit, Layout.of(self.fit.sources)
        reach = np.full(at.lag + 1, _CODE_REACH)
        reach[at.times], reach[at.correction] = fit.problem.span, _CORRECTION_REACH
        reach[at.gains] = GAIN_SPREAD
        widths = np.ptp(fit.problem.area, axis=1)
        reach[at.places] = np.minimum(
            widths, np.broadcast_to(self.reaches, fit.count)[fit.sources.firsts, None]
        ).ravel()
        information = self._slopes @ self._slopes.T
        prior = np.append(np.zeros(len(fit.weights)), reach[fit.tangent.free] ** -2.0)
        return gram_root(information, prior + 1e-12 * information.diagonal())

    def _whole(self, factor: Array) -> Array:
        whole = np.zeros((len(factor), len(self.fit.weights) + Layout.of(self.fit.sources).lag + 1))
        whole[:, self._rows] = factor
        return whole

    @functools.cached_property
    def factor(self) -> Array:
        """F, such that the covariance is FᵀF."""
        return self._whole(self._root)

    @functools.cached_property
    def _by_sensor(self) -> list[tuple[Array, Array, Array]]:
        """For each sensor, in units of the errors: its shares of the information, their directions, and its pull."""
        used = self.fit.problem.used
        slopes = (self._root @ self._slopes).reshape(-1, *used.shape).transpose(1, 0, 2)
        parts = []
        for own, residual, read in zip(slopes, self.fit.residual.reshape(used.shape), used, strict=True):
            if read.any():
                shares, directions = np.linalg.eigh(own @ own.T)
                testable = (shares > _TESTABLE) & (shares < 1 - _TESTABLE)
                parts.append((shares[testable], directions.T[testable], directions.T[testable] @ own @ residual))
        return parts

    @functools.cached_property
    def dispersion(self) -> float:
        """How much harder a sensor pulls the fit away from the others than its noise can, as a ratio of variances.

        It is 1 unless Rao's score test finds such a sensor.
        """
        tests = [(len(own), (pull**2 / (own * (1 - own))).sum()) for own, _, pull in self._by_sensor if len(own)]
        risk = _DISAGREEMENT_RISK / max(len(tests), 1)
        failed = [score / freedom for freedom, score in tests if scipy.special.chdtrc(freedom, score) < risk]
        return float(max(failed, default=1))

    @functools.cached_property
    def jackknife(self) -> Array:
        """Like `factor`, from how far the fit moves without each sensor. It has a row for each."""
        moves = np.array([pull / (1 - shares) @ directions for shares, directions, pull in self._by_sensor])
        return self._whole((moves - moves.mean(axis=0)) @ self._root * np.sqrt(1 - 1 / len(moves)))

    def unit(self, index: int) -> Array:
        """The combination, for `given`, that is the unknown `index` of the vector."""
        return np.eye(1, self.factor.shape[1], len(self.fit.weights) + index)[0]

    def shift_by(self, index: int) -> Array:
        """Like one row of `factor`: how all the rest follows if the unknown `index` of the vector is moved by 1."""
        own = self.factor[:, len(self.fit.weights) + index]
        return (own @ self.factor / (own @ own))[None]

    @property
    def values(self) -> dict[str, Array]:
        """Each quantity as it is fitted: rates, parameters and the lag as codes."""
        return {
            name: own[0]
            for name, own in self.deviations(
                np.append(self.fit.weights, encode(self.fit.problem, self.fit.sources))[None], False
            ).items()
        }

    def deviations(self, factor: Array, moving: bool = True) -> dict[str, Array]:
        """The rows of a factor, as changes of each quantity. An event's amount is its coefficient over its rate."""
        fit, sources, at = self.fit, self.fit.sources, Layout.of(self.fit.sources)
        weights = factor[:, : fit.coefficients.size].reshape(len(factor), *fit.coefficients.shape)
        vector = factor[:, len(fit.weights) :]
        rates = np.select([sources.fades, sources.rates == BURST], [sources.rates, 1], np.nan)[:, None]
        amounts = weights / rates
        if moving:
            relative = (
                np.hypot(1, rates * fit.problem.span) / fit.problem.span / rates
            )  # d log ρ for a step in its code
            amounts = amounts - fit.coefficients / rates * relative * vector[:, at.rates, None]
        return {
            "time": vector[:, at.times],
            "rate": np.where(sources.rates < BURST, vector[:, at.rates], np.nan),
            "coefficient": np.where(sources.rates[:, None] < BURST, weights, np.nan),
            "amount": amounts,
            "place": vector[:, at.places].reshape(len(factor), *sources.places.shape)[:, sources.sites],
            "codes": vector[:, at.codes],
            "lag": vector[:, at.lag] if sources.lag else np.full(len(factor), np.nan),
        }

    def sizes(self, factor: Array) -> dict[str, Array]:
        return {name: np.linalg.norm(rows, axis=0) for name, rows in self.deviations(factor).items()}

    @functools.cached_property
    def errors(self) -> dict[str, Array]:
        return self.sizes(self.factor)

    def place_covariances(self, factor: Array) -> Array:
        """`[event, axis, axis]`."""
        rows = self.deviations(factor)["place"]
        return np.einsum("rei,rej->eij", rows, rows)


def given(factor: Array, combination: Array, variance: float = 0.0) -> Array:
    """The factor of a covariance, once `combination` of the unknowns has been measured with this variance."""
    own = factor @ combination
    size = own @ own
    return factor - np.outer(own, own @ factor) * (1 - np.sqrt(variance / (variance + size))) / size if size else factor
