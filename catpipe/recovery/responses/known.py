"""What the sensors read after a unit source switches on, and from an initial state alone.

w(τ) = ∫₀^τ k(σ) exp(-ρ (τ - σ)) dσ, with the kernel k(σ) = ⟨exp(σA) h, g⟩
"""

import functools
from typing import Protocol

import numpy as np
import scipy.linalg

from catpipe.model import shapes
from catpipe.model.description import Model, System
from catpipe.schema.arrays import Array
from catpipe.simulation.basis import extended
from catpipe.simulation.solver import simulate

FADED = 40  # time constants, after which an exponential is below rounding
_INSTANT = 0.05  # of a response's peak: a sensor that shows this much of a burst at once sees a jump
_UNSEEN = 1e-6  # a direction of the initial state with less than this in the sensors' bases is left out
_NODES_A_PANEL, _EARLY_NODES, _EARLIEST = 96, 600, 1e-8  # in the solver's panels, and from this share of the span on


class Response(Protocol):
    separate: bool
    """Whether each sensor has coefficients of its own. The arrays then have one row for all the sensors."""
    instant: bool
    """Whether a burst makes the readings jump."""
    components: int
    """The number of coefficients of an event, for each sensor if they are separate."""

    def memory(self, decay: float) -> float:
        """How long the system takes to forget."""

    def forced(self, ages: Array, rates: Array, decay: float) -> Array:
        """From `ages[event, time]`, which ascend, to `[event, component, sensor, time]`. A burst's rate is infinite."""

    def free(self, ages: Array, decay: float) -> Array:
        """What spans the readings from any initial state: `[column, sensor, time]`."""


class Decay:
    """A = -decay: each sensor has its own coefficient, and its own initial value."""

    separate, instant, components = True, True, 1

    def memory(self, decay: float) -> float:
        return 1 / abs(decay) if decay else np.inf

    def forced(self, ages: Array, rates: Array, decay: float) -> Array:
        """(exp(-ρτ) - exp(-Kτ)) / (K - ρ), in a form that holds as K meets ρ. For a burst, exp(-Kτ)."""
        curves = np.zeros(ages.shape)
        for curve, own, rate in zip(curves, ages, rates.tolist(), strict=True):
            slower, gap = min(rate, decay), max(abs(rate - decay), 1e-100)
            first, risen, last = own.searchsorted((0, FADED / gap, FADED / slower if slower > 0 else np.inf))
            np.exp(np.minimum(own[first:last] * -slower, 200), out=curve[first:last])
            if rate < np.inf:
                curve[first:risen] *= -np.expm1(own[first:risen] * -gap)
                curve[first:last] /= gap
        return curves[:, None, None]

    def free(self, ages: Array, decay: float) -> Array:
        return self.forced(ages[None], np.array([np.inf]), decay)[0]


class Simulated:
    """Any operator. One solve of z' = A*z from each sensor g gives k(τ) = ⟨h, z(τ)⟩ for every shape h."""

    separate = False

    def __init__(self, system: System, sensors: list[shapes.Shape], sources: list[shapes.Shape], span: float) -> None:
        space = system.space
        self.components = len(sources)
        problems = [Model.model_construct(**dict(system), horizon=span, initial=sensor) for sensor in sensors]
        solutions = [simulate(problem, adjoint=True) for problem in problems]
        visible = functools.reduce(lambda b, s: extended(b, s.basis, _UNSEEN), solutions, np.zeros((0, space.size)))
        self._states = [solution.path.project(solution.basis @ visible.T) for solution in solutions]
        contents = shapes.stack(sources, space).T * space.volume
        kernels = [solution.path.project(solution.basis @ contents) for solution in solutions]
        # Nodes fine enough for cubic pieces to follow both k and exp(-ρτ), for any ρ, to about 1e-7.
        edges = max((kernel.edges for kernel in kernels), key=len)
        nodes = np.interp(np.arange(0, len(edges) - 1, 1 / _NODES_A_PANEL), np.arange(len(edges)), edges)
        self._ages = np.union1d(nodes, np.geomspace(_EARLIEST * span, span, _EARLY_NODES))
        self._kernel = np.stack([kernel.at(self._ages) for kernel in kernels], axis=1)
        self._slope = np.stack([kernel.derivative().at(self._ages) for kernel in kernels], axis=1)
        self._curve = functools.lru_cache(maxsize=128)(self._convolve)
        self._free: tuple[Array, Array] = np.zeros(0), np.zeros(0)
        sizes = np.linalg.norm(self._kernel, axis=(1, 2))
        self.instant = bool(sizes[0] > _INSTANT * sizes.max())

    def memory(self, decay: float) -> float:
        size = np.linalg.norm(self._kernel, axis=(1, 2))
        return float(np.trapezoid(size * self._ages, self._ages) / max(np.trapezoid(size, self._ages), 1e-300))

    def _convolve(self, rate: float) -> "scipy.interpolate.PPoly":
        """w' = k - ρw from w(0) = 0, by the two-point Hermite rule, which is of order 4 and A-stable."""
        import scipy.interpolate

        if rate == np.inf:
            return scipy.interpolate.CubicHermiteSpline(self._ages, self._kernel, self._slope)
        h = np.diff(self._ages)[:, None]
        k = self._kernel.reshape(len(self._ages), -1)
        bend = self._slope.reshape(k.shape) - rate * k
        ahead = 1 + rate * h / 2 + (rate * h) ** 2 / 12
        inflow = (h / 2 * (k[:-1] + k[1:]) + h**2 / 12 * (bend[:-1] - bend[1:])) / ahead
        bands = np.stack([np.ones(len(h)), np.roll(rate * h / ahead - 1, -1)[:, 0]])
        w = np.vstack([0 * k[:1], scipy.linalg.solve_banded((1, 0), bands, inflow)]).reshape(self._kernel.shape)
        return scipy.interpolate.CubicHermiteSpline(self._ages, w, self._kernel - rate * w)

    def forced(self, ages: Array, rates: Array, decay: float) -> Array:
        curves = np.zeros((len(ages), *self._kernel.shape[:0:-1], ages.shape[1]))
        for curve, own, rate in zip(curves, ages, rates.tolist(), strict=True):
            first = own.searchsorted(0)
            curve[..., first:] = self._curve(rate)(np.minimum(own[first:], self._ages[-1])).T
        return curves

    def free(self, ages: Array, decay: float) -> Array:
        if not np.array_equal(self._free[0], ages):
            states = np.vstack([state.at(ages) for state in self._states])
            weights, mixes = np.linalg.eigh(states.T @ states)
            kept = weights > 1e-12 * weights[-1]
            columns = (mixes[:, kept] / np.sqrt(weights[kept])).T @ states.T
            self._free = ages, columns.reshape(len(columns), len(self._states), len(ages))
        return self._free[1]
