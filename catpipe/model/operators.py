"""A as a sparse matrix. Cells are equal, so the adjoint A* is its transpose."""

import math

import numpy as np
from scipy import sparse

from catpipe.io.matrix import read_matrix
from catpipe.model import shapes
from catpipe.model.description import Heat, Operator, Robin, Scalar, Side
from catpipe.model.space import Space
from catpipe.schema.arrays import Array


def assemble(operator: Operator, space: Space) -> sparse.csr_array:
    if isinstance(operator, Heat):
        transport = sum(_transport(operator, space, axis) for axis in range(len(space.lines)))
        return sparse.csr_array(transport - sparse.diags_array(shapes.values(operator.decay, space)))
    if isinstance(operator, Scalar):
        return sparse.eye_array(space.size, format="csr") * operator.value
    return sparse.csr_array(read_matrix(operator.file) if operator.file else np.array(operator.values))


def _transport(heat: Heat, space: Space, axis: int) -> sparse.coo_array:
    """Finite volumes along one axis: what a face takes from one cell it gives to the other."""
    line = space.lines[axis]
    h = line.width

    def rows(values: Array, length: int) -> Array:
        shape = (*space.shape[:axis], length, *space.shape[axis + 1 :])
        return np.moveaxis(np.broadcast_to(values, shape), axis, 0).reshape(length, -1)

    def on_faces(text: str) -> Array:
        return rows(shapes.finite(text, **space.points(**{line.name: line.faces})), line.cells + 1)

    cell = rows(np.arange(space.size).reshape(space.shape), line.cells)
    diffusivity = shapes.values(heat.diffusivity, space)
    velocity = on_faces(heat.velocity[axis] if heat.velocity else "0")
    sides, periodic = heat.sides(line.name), line.periodic

    inner = slice(0 if periodic else 1, line.cells)
    left, right, speed = np.roll(cell, 1, axis=0)[inner], cell[inner], velocity[inner]
    # The harmonic mean is exact for layers that meet at a face.
    total = diffusivity[left] + diffusivity[right]
    mean = 2 * diffusivity[left] * (diffusivity[right] / np.where(total > 0, total, 1))
    from_left, from_right = mean / h**2 + speed / (2 * h), mean / h**2 - speed / (2 * h)
    entries = [
        (right, left, from_left),
        (left, left, -from_left),
        (left, right, from_right),
        (right, right, -from_right),
    ]
    if not periodic:
        wall = np.maximum(on_faces(heat.diffusivity), 0)
        for side, end, outward in zip(sides, (0, -1), (-1, 1), strict=True):
            kept = _face_value(side, h)
            loss = wall[end] * 2 * (1 - kept) / h**2 + outward * velocity[end] * kept / h
            entries.append((cell[end], cell[end], -loss))
    i, j, value = (np.concatenate([entry[k].ravel() for entry in entries]) for k in range(3))
    return sparse.coo_array((value, (i, j)), shape=(space.size, space.size))


def _face_value(side: Side, width: float) -> float:
    """u on the wall as a share of u in the cell beside it."""
    robin = side.robin if isinstance(side, Robin) else math.inf if side == "dirichlet" else 0.0
    return 1 / (1 + robin * width / 2)
