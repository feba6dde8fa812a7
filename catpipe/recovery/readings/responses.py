"""What the sensors read after a unit source switches on, and from an initial state alone."""

import functools
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.linalg

from catpipe.model import shapes
from catpipe.model.description import Model, System
from catpipe.schema.arrays import Array
from catpipe.simulation.basis import extended
from catpipe.simulation.solver import simulate


@dataclass(frozen=True)
class Rows:
    """Readings in the order of their sensor, and then of time: row i is `sensor[i]` at `times[moment[i]]`."""

    times: Array
    moment: Array
    sensor: Array


class Response(Protocol):
    @property
    def components(self) -> tuple[str, ...]:
        """What an event has a coefficient for."""

    def memory(self, decay: float) -> float:
        """How long the system takes to forget."""

    def forced(self, rows: Rows, times: Array, rates: Array, decay: float) -> Array:
        """[event, component, row]."""

    def free(self, rows: Rows, decay: float) -> Array:
        """Columns that span the readings from any initial state: [column, row]."""


@dataclass(frozen=True)
class Decay:
    """A = -decay: each sensor has its own coefficient, and its own initial value."""

    components: tuple[str, ...]

    def memory(self, decay: float) -> float:
        return 1 / abs(decay) if decay else np.inf

    def forced(self, rows: Rows, times: Array, rates: Array, decay: float) -> Array:
        """(exp(-ρτ) - exp(-Kτ)) / (K - ρ), in a form that holds as K meets ρ."""
        ages = np.maximum(rows.times - times[:, None], 0)
        gap = np.maximum(np.abs(rates - decay), 1e-100)[:, None]
        curves = np.expm1(np.maximum(ages * -gap, -50))
        curves *= np.exp(np.clip(ages * -np.minimum(rates, decay)[:, None], -200, 100))
        return self._by_sensor(rows, curves / -gap)

    def free(self, rows: Rows, decay: float) -> Array:
        return self._by_sensor(rows, np.exp(np.clip(-decay * (rows.times - rows.times[0]), -200, 100))[None])[0]

    def _by_sensor(self, rows: Rows, curves: Array) -> Array:
        if len(self.components) == 1:
            return curves[:, None]
        return curves[:, None, rows.moment] * (rows.sensor == np.arange(len(self.components))[:, None])


class Simulated:
    """Any operator. One solve of z' = A*z from each sensor g gives k(τ) = ⟨h, z(τ)⟩ for every shape h."""

    def __init__(
        self, system: System, sensors: list[shapes.Shape], sources: dict[str, shapes.Shape], span: float
    ) -> None:
        space = system.space
        self.components = tuple(sources)
        problems = [Model.model_construct(**dict(system), horizon=span, initial=sensor) for sensor in sensors]
        solutions = [simulate(problem, adjoint=True) for problem in problems]
        visible = functools.reduce(lambda b, s: extended(b, s.basis, 1e-6), solutions, np.zeros((0, space.size)))
        self._states = [solution.path.project(solution.basis @ visible.T) for solution in solutions]
        contents = shapes.stack(sources.values(), space).T * space.volume
        kernels = [solution.path.project(solution.basis @ contents) for solution in solutions]
        # Nodes fine enough for cubic pieces to follow both k and exp(-ρτ), for any ρ, to about 1e-7.
        edges = max((kernel.edges for kernel in kernels), key=len)
        nodes = np.interp(np.arange(0, len(edges) - 1, 1 / 96), np.arange(len(edges)), edges)
        self._ages = np.union1d(nodes, np.geomspace(1e-8 * span, span, 600))
        self._kernel = np.stack([kernel.at(self._ages) for kernel in kernels], axis=1)
        self._slope = np.stack([kernel.derivative().at(self._ages) for kernel in kernels], axis=1)
        self._curve = functools.lru_cache(maxsize=128)(self._convolve)
        self._free: tuple[Rows, Array] | None = None

    def memory(self, decay: float) -> float:
        size = np.linalg.norm(self._kernel, axis=(1, 2))
        return float(np.trapezoid(size * self._ages, self._ages) / max(np.trapezoid(size, self._ages), 1e-300))

    def _convolve(self, rate: float) -> "scipy.interpolate.PPoly":
        """w' = k - ρw from w(0) = 0, by the two-point Hermite rule, which is of order 4 and A-stable."""
        import scipy.interpolate

        h = np.diff(self._ages)[:, None]
        k = self._kernel.reshape(len(self._ages), -1)
        bend = self._slope.reshape(k.shape) - rate * k
        ahead = 1 + rate * h / 2 + (rate * h) ** 2 / 12
        inflow = (h / 2 * (k[:-1] + k[1:]) + h**2 / 12 * (bend[:-1] - bend[1:])) / ahead
        bands = np.stack([np.ones(len(h)), np.roll(rate * h / ahead - 1, -1)[:, 0]])
        w = np.vstack([0 * k[:1], scipy.linalg.solve_banded((1, 0), bands, inflow)]).reshape(self._kernel.shape)
        return scipy.interpolate.CubicHermiteSpline(self._ages, w, self._kernel - rate * w)

    def forced(self, rows: Rows, times: Array, rates: Array, decay: float) -> Array:
        responses = np.empty((len(times), len(self.components), len(rows.moment)))
        for event, (time, rate) in enumerate(zip(times, rates, strict=True)):
            ages = np.clip(rows.times - time, 0, self._ages[-1])
            responses[event] = self._curve(rate)(ages)[rows.moment, rows.sensor].T
        return responses

    def free(self, rows: Rows, decay: float) -> Array:
        if not self._free or self._free[0] is not rows:
            ages = rows.times[rows.moment] - rows.times[0]
            states = np.vstack([state.at(ages[rows.sensor == i]) for i, state in enumerate(self._states)])
            weights, mixes = np.linalg.eigh(states.T @ states)
            kept = weights > 1e-12 * weights[-1]
            self._free = rows, (mixes[:, kept] / np.sqrt(weights[kept])).T @ states.T
        return self._free[1]
