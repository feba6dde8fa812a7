"""Solvers of (σ - A) w = v for a cycle of poles σ that spans the time scales of A."""

import functools
from collections.abc import Callable

import numpy as np
import scipy.sparse.linalg
from scipy import sparse

from catpipe.model import shapes
from catpipe.model.description import Heat, Operator
from catpipe.model.operators import Generator, assemble
from catpipe.model.space import Space
from catpipe.schema.arrays import Array

Resolvent = Callable[[Array], Array]
_LONGEST_AXIS = 2048  # for a dense transform
_LARGEST_3D_FACTOR = 8000  # cells; beyond, the fill of a sparse LU costs more than iterating
# Where the poles lie between the slowest and the fastest rate, on a logarithmic scale. Each is far from the last.
_MANY, _FEW = (0.83, 0.33, 0.67, 0.17, 0.97, 0.5), (0.68, 0.32)  # the second is for where a factorisation is costly
_LEAST_RANGE = 10  # between those two rates, so that the poles differ
_ROUGHLY, _ITERATIONS = 1e-6, 200  # for an iterated solve, which only steers the basis


def resolvents(operator: Operator, space: Space, matrix: Generator, slowest: float) -> list[Resolvent]:
    """Each takes vectors as rows. They only steer the basis, so they need not be exact."""
    fastest = max(matrix.norm, _LEAST_RANGE * slowest)

    def poles(*shares: float) -> list[float]:
        return [slowest * (fastest / slowest) ** share for share in shares]

    many = poles(*_MANY)
    bulky = len(space.lines) == 3 and space.size > _LARGEST_3D_FACTOR and max(space.shape) <= _LONGEST_AXIS
    if bulky and isinstance(operator, Heat):
        nearby = _uniform(operator, space)
        return [functools.partial(_iterated, matrix.stiffness, nearby, pole) for pole in many]
    if len(space.lines) == 1:
        return [_factored(matrix, pole) for pole in many]
    high, low = (_factored(matrix, pole) for pole in poles(*_FEW))
    return [high, low, lambda block: (matrix @ block.T).T, high, low]  # the third pole is infinite


def _factored(matrix: Generator, pole: float) -> Resolvent:
    shifted = sparse.csc_array(pole * matrix.mass - matrix.stiffness)
    try:
        factors = scipy.sparse.linalg.splu(
            shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, panel_size=4, options={"SymmetricMode": True}
        )
    except RuntimeError:  # the pole is an eigenvalue
        return _factored(matrix, 1.1 * pole)
    mesh = matrix.mesh
    return lambda block: mesh.to_plain(factors.solve(mesh.weighted(mesh.from_plain(block)).T).T)


def _uniform(heat: Heat, space: Space) -> Callable[[float, Array], Array]:
    """The resolvent with mean coefficients and no wind, through each axis's own eigenvectors."""
    unit = Heat(boundary=heat.boundary)
    modes = [np.linalg.eigh(assemble(unit, Space((line,))).toarray()) for line in space.lines]
    spectrum = shapes.values(heat.diffusivity, space).mean() * sum(np.ix_(*(mode[0] for mode in modes)))
    spectrum -= max(shapes.values(heat.decay, space).mean(), 0)

    def transform(block: Array, matrices: list[Array]) -> Array:
        for matrix in matrices:  # each product moves its axis to the end, so all of them restore the order
            block = block.reshape(len(block), len(matrix), -1).transpose(0, 2, 1) @ matrix
        return block.reshape(len(block), -1)

    def solve(pole: float, block: Array) -> Array:
        weights = transform(block, [mode[1] for mode in modes]) / (pole - spectrum.ravel())
        return transform(weights, [mode[1].T for mode in modes])

    return solve


def _iterated(matrix: sparse.csr_array, nearby: Callable[[float, Array], Array], pole: float, block: Array) -> Array:
    shifted = pole * sparse.eye_array(matrix.shape[0], format="csr") - matrix
    guide = scipy.sparse.linalg.LinearOperator(matrix.shape, lambda v: nearby(pole, v[None])[0], dtype=float)
    return np.array(
        [scipy.sparse.linalg.bicgstab(shifted, v, rtol=_ROUGHLY, maxiter=_ITERATIONS, M=guide)[0] for v in block]
    )
