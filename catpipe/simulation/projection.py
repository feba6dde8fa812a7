"""A growing orthonormal basis V with B = V A Vᵀ, and a sketch of what the projection leaves out."""

import numpy as np

from catpipe.model.operators import Generator
from catpipe.schema.arrays import Array
from catpipe.simulation.basis import beyond, purified
from catpipe.simulation.limits import MAX_BYTES, MAX_VECTORS, afford
from catpipe.simulation.resolvents import Resolvent


class Projection:
    def __init__(self, matrix: Generator, basis: Array) -> None:
        states = basis.shape[1]
        probes = min(12 + 2 * len(basis), 96)
        # A few products with random signs give the norm of a long vector to about 20%, however small it is.
        signs = np.random.default_rng(0).integers(0, 2, (states, probes), np.int8)
        self._sketch = (signs - 0.5) * (2 / probes**0.5)
        self._matrix, self._symmetric = matrix, matrix.symmetric
        # Memory is only committed as rows are written.
        self._rows = np.empty((min(states, MAX_VECTORS, MAX_BYTES // (8 * states)), states))
        self._rows[: len(basis)] = basis
        self._sketched_basis = self._sketched_images = np.zeros((0, probes))
        self.basis = self._rows[: len(basis)]
        self.reduced = np.zeros((0, 0))
        self._project()

    @property
    def sketched_defect(self) -> Array:
        """The matrix that takes y to the sketch of A Vᵀy - VᵀB y."""
        return self._sketched_images - self.reduced.T @ self._sketched_basis

    def grow(self, block: Array, cycle: list[Resolvent]) -> bool:
        """Apply each resolvent in turn to `block`, and add the results. Say whether any was new."""
        known = count = len(self.basis)
        for resolvent in cycle:
            block = resolvent(block)
            block /= np.maximum(np.abs(block).max(axis=1, keepdims=True), 1e-300)
            block = beyond(self._rows[:count], block, 1e-11)[: block.shape[1] - count]
            if not len(block):
                break
            afford(count + len(block), block.shape[1])
            self._rows[count : count + len(block)] = block
            count += len(block)
        new = purified(self.basis, self._rows[known:count])
        self._rows[known : known + len(new)] = new
        self.basis = self._rows[: known + len(new)]
        self._project()
        return len(new) > 0

    def _project(self) -> None:
        known = len(self.reduced)
        new = np.ascontiguousarray(self.basis[known:].T)
        images = self._matrix @ new
        self.reduced = np.pad(self.reduced, (0, new.shape[1]))
        self.reduced[:, known:] = self.basis @ images
        adjoint = self.reduced[:known, known:] if self._symmetric else self.basis[:known] @ (self._matrix.adjoint @ new)
        self.reduced[known:, :known] = adjoint.T
        self._sketched_basis = np.vstack([self._sketched_basis, new.T @ self._sketch])
        self._sketched_images = np.vstack([self._sketched_images, images.T @ self._sketch])
