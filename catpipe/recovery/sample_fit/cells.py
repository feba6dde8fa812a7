"""What a unit source adds to the samples m_n and Δ_n, whatever A is."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from catpipe.schema.arrays import Array

BEND = -1.0  # in place of a rate: a corner in the background, whose source is a ramp


@dataclass(frozen=True)
class Cells:
    """A stretch of cells, with time in steps. Rows run over the channels, and within each over the cells.

    The channels are m = ∫ f and the two parts of βΔ = ∫ (exp(-iωt) - 1) f, each times its weight.
    A channel of weight 0 is left out.
    """

    first: int
    count: int
    harmonic: int
    weights: tuple[float, float, float]

    @property
    def rows(self) -> int:
        return self.count * sum(map(bool, self.weights))

    def channels(self, mean: Array, wave: Array) -> Array:
        """Stack m and βΔ along a new last axis but one."""
        parts = zip(self.weights, (mean, wave.real, wave.imag), strict=True)
        return np.stack([weight * part for weight, part in parts if weight], axis=-2)

    def respond(self, times: Array, rates: Array) -> Array:
        """`[event, row]` for sources exp(-ρ(t - t_j)) [t ≥ t_j], or ramps for bends."""
        turn = 2j * np.pi * self.harmonic
        bend = rates == BEND
        rate = np.where(bend, 0, rates)[:, None]
        intake = np.floor(times)
        # The share of a cell that the source covers: all of it, or what is left after the intake.
        covered = np.stack([np.ones(len(times)), intake + 1 - times], axis=1)
        mean = covered * _mean_decay(rate * covered)
        wave = (np.exp(turn * covered) - np.exp(-rate * covered)) / (rate + turn)
        whole, partial = np.moveaxis(self.channels(mean, wave - mean), 2, 0)
        ages = np.arange(self.first, self.first + self.count) - times[:, None]
        on = np.arange(self.first, self.first + self.count) > intake[:, None]
        fading = np.exp(np.clip(-rate * ages, -200, 0)) * on
        responses = whole[:, :, None] * fading[:, None, :]
        if bend.any():
            mean = covered[bend] ** 2 / 2
            wave = (np.exp(turn * covered[bend]) - 1 - turn * covered[bend]) / turn**2
            rise, partial[bend] = np.moveaxis(self.channels(mean, wave - mean), 2, 0)
            responses[bend] = responses[bend] * ages[bend, None] + rise[:, :, None] * on[bend, None]
        inside = np.flatnonzero((intake >= self.first) & (intake < self.first + self.count))
        responses[inside, :, intake[inside].astype(int) - self.first] = partial[inside]
        return responses.reshape(len(times), self.rows)

    def polynomials(self, degree: int) -> Array:
        """Orthonormal columns for sources that are polynomials over the stretch, by rising degree."""
        nodes, weights = legendre.leggauss(12 + 2 * abs(self.harmonic))
        values = legendre.legvander((2 * np.arange(self.count)[:, None] + nodes + 1) / self.count - 1, degree).T
        wave = (np.exp(-1j * np.pi * self.harmonic * (nodes + 1)) - 1) * weights / 2
        columns = self.channels(weights / 2 @ values, wave.real @ values + 1j * (wave.imag @ values))
        return np.ascontiguousarray(np.linalg.qr(columns.reshape(degree + 1, -1).T)[0].T)


def _mean_decay(x: Array) -> Array:
    """(1 - exp(-x)) / x."""
    x = np.maximum(x, 1e-200)
    return -np.expm1(-x) / x
