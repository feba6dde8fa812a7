"""A as a sparse matrix, or with a mass matrix as the sparse K of A = M⁻¹K."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from catpipe.io.matrix import read_matrix
from catpipe.model import coefficients
from catpipe.model.description import Heat, Matrix, Operator, Robin, Scalar, Side
from catpipe.model.mesh import Mesh
from catpipe.model.space import Space
from catpipe.schema.arrays import Array


@dataclass(frozen=True)
class Generator:
    """A in the mesh's plain coordinates, where its adjoint is its transpose. With a mass, it is never formed."""

    stiffness: sparse.csr_array
    mesh: Mesh

    @classmethod
    def of(cls, operator: Operator, space: Space) -> "Generator":
        return cls(assemble(operator, space), space.mesh)

    def __matmul__(self, columns: Array) -> Array:
        images = self.stiffness @ self.mesh.from_plain(columns.T).T
        return self.mesh.to_plain(self.mesh.unweighted(images.T)).T

    @functools.cached_property
    def adjoint(self) -> "Generator":
        return Generator(self.stiffness.T.tocsr(), self.mesh)

    @functools.cached_property
    def mass(self) -> sparse.csr_array:
        return sparse.eye_array(self.stiffness.shape[0], format="csr") if self.mesh.mass is None else self.mesh.mass

    @functools.cached_property
    def norm(self) -> float:
        """The greatest sum of a row, which with a mass is an estimate."""
        return float((abs(self.stiffness).sum(axis=1) / self.mass.diagonal()).max())

    @functools.cached_property
    def symmetric(self) -> bool:
        return bool(abs(self.stiffness - self.stiffness.T).max() <= 1e-15 * abs(self.stiffness).sum(axis=1).max())


def assemble(operator: Operator, space: Space) -> sparse.csr_array:
    if isinstance(operator, Heat):
        transport = sum(_transport(operator, space, axis) for axis in range(len(space.lines)))
        decay = np.broadcast_to(coefficients.in_cells(operator.decay, space), space.shape)
        return sparse.csr_array(transport - sparse.diags_array(decay.flatten()))
    if isinstance(operator, Scalar):
        return sparse.eye_array(space.size, format="csr") * operator.value
    assert isinstance(operator, Matrix)
    return read_matrix(operator.file) if operator.file else sparse.csr_array(np.array(operator.values))


def _transport(heat: Heat, space: Space, axis: int) -> sparse.coo_array:
    """Finite volumes along one axis: what a face takes from one cell it gives to the other."""
    line = space.lines[axis]
    h = line.width

    def rows(values: Array, length: int) -> Array:
        shape = (*space.shape[:axis], length, *space.shape[axis + 1 :])
        return np.moveaxis(np.broadcast_to(values, shape), axis, 0).reshape(length, -1)

    cell = rows(np.arange(space.size).reshape(space.shape), line.cells)
    diffusivity = rows(coefficients.on_faces(heat.diffusivity, space, axis, in_series=True), line.cells + 3)
    velocity = rows(coefficients.on_faces(heat.velocity[axis] if heat.velocity else "0", space, axis), line.cells + 3)

    inner = slice(0 if line.periodic else 1, line.cells)
    left, right, mean, speed = np.roll(cell, 1, axis=0)[inner], cell[inner], diffusivity[1:][inner], velocity[1:][inner]
    from_left, from_right = mean / h**2 + speed / (2 * h), mean / h**2 - speed / (2 * h)
    entries = [
        (right, left, from_left),
        (left, left, -from_left),
        (left, right, from_right),
        (right, right, -from_right),
    ]
    for side, end, outward in zip(heat.sides(line.name), (0, -1), (-1, 1), strict=True):
        if side not in ("periodic", "closed"):
            beside = diffusivity[end - outward]
            kept = _face_value(side, h, diffusivity[end], beside)
            loss = beside * 2 * (1 - kept) / h**2 + outward * velocity[end] * kept / h
            entries.append((cell[end], cell[end], -loss))
    i, j, value = (np.concatenate([entry[k].ravel() for entry in entries]) for k in range(3))
    return sparse.coo_array((value, (i, j)), shape=(space.size, space.size))


def _face_value(side: Side, width: float, on_the_wall: Array, beside: Array) -> Array | float:
    """u on the wall as a share of u in the cell beside it, given the diffusivity on the wall and between the two."""
    if not isinstance(side, Robin):
        return 0.0 if side == "dirichlet" else 1.0
    return 1 / (1 + side.robin * width / 2 * np.divide(on_the_wall, beside, out=np.ones(len(beside)), where=beside > 0))
