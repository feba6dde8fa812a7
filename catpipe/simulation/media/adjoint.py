"""z(τ) = exp(τA*) g for each sensor g. It holds that sensor's kernel for any source h, which is ⟨h, z(τ)⟩.

A large A is projected on a rational Krylov basis for each sensor, which grows until z no longer changes.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from catpipe.model.operators import Generator
from catpipe.schema.arrays import Array
from catpipe.simulation.limits import afford
from catpipe.simulation.media.kernel import Ages
from catpipe.simulation.resolvents import Resolvent

_DENSE = 128  # states; up to here it is quicker not to project
_SIZES = (12, 18, 26, 36, 50, 70, 100, 140, 200, 280, 400)  # of the basis, at which z is looked at
_EXHAUSTED = 1e-10  # of a new vector: with less of it outside the basis, the basis is complete
_HUGE = 1e140  # squares stay finite


class Reduced(NamedTuple):
    """z(τ) = start · exp(τ · matrix) · basis. All have the sensor first, where one row may stand for all."""

    basis: Array
    matrix: Array
    start: Array
    converged: bool = True

    def states(self, ages: Ages) -> Array:
        """`[sensor, node, vector]`. Each octave follows from the times before it, by one exponential."""
        with np.errstate(all="ignore"):
            power, even = scipy.linalg.expm(self.matrix * (ages.first / ages.steps)), self.start[:, None]
            while even.shape[1] < ages.steps:
                even, power = np.concatenate([even, even @ power], axis=1), power @ power
            parts = [even]
            for _ in range(ages.octaves):
                power[np.abs(power) < 1 / _HUGE] = 0  # subnormal numbers are slow
                parts.append(even @ power)
                even, power = np.concatenate([even, parts[-1]], axis=1)[:, ::2], power @ power
            states = np.concatenate([*parts, even[:, :1] @ power], axis=1)
        return np.clip(np.nan_to_num(states, copy=False, nan=_HUGE), -_HUGE, _HUGE, out=states)


def reduce(
    matrix: Generator,
    sensors: Array,
    cycle: Callable[[], list[Resolvent]],
    ages: Ages,
    tolerance: float,
    most: int,
) -> Reduced:
    """`cycle` gives resolvents of A*. The basis has at `most` so many vectors."""
    count, size = sensors.shape
    if size <= _DENSE:
        return Reduced(np.eye(size)[None], (matrix @ np.eye(size))[None], sensors)
    sizes = [own for own in _SIZES if own <= min(most, size)]
    rows, norms = np.empty((count, sizes[-1], size)), np.linalg.norm(sensors, axis=1)  # committed as it is written
    rows[:, 0] = sensors / np.maximum(norms, 1e-300)[:, None]
    resolvents, transposed, probes = itertools.cycle(cycle()), matrix.adjoint, ages._replace(steps=2)
    known, before = 1, np.zeros((count, len(probes.nodes), 0))
    for goal in sizes:
        afford(goal, count * size)
        for index in range(known, goal):
            rows[:, index] = _orthonormal(next(resolvents)(rows[:, index - 1]), rows[:, :index])
        known, basis = goal, rows[:, :goal]
        projected = np.array([(transposed @ own.T).T @ own.T for own in basis])
        reduced = Reduced(basis, projected, np.eye(1, goal) * norms[:, None])
        # z spreads and its norm falls, so late ages are given more weight.
        states = reduced.states(probes) * np.sqrt(probes.nodes / ages.horizon)[:, None]
        change = states - np.pad(before, ((0, 0), (0, 0), (0, goal - before.shape[2])))
        if converged := bool((_largest(change) <= tolerance * _largest(states)).all()):
            break
        before = states
    return reduced._replace(basis=basis.astype(np.float32), converged=converged)


def _largest(states: Array) -> Array:
    return np.linalg.norm(states, axis=2).max(axis=1)


def _orthonormal(vectors: Array, basis: Array) -> Array:
    """Each sensor's vector without its part in that sensor's basis, by Gram and Schmidt twice."""
    rest = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
    for _ in range(2):
        rest = rest - ((basis @ rest[..., None]).transpose(0, 2, 1) @ basis)[:, 0]
    norms = np.linalg.norm(rest, axis=1, keepdims=True)
    return rest / np.where(norms > _EXHAUSTED, norms, np.inf)
