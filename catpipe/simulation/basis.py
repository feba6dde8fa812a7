"""Orthonormal bases, kept as the rows of a matrix."""

import numpy as np

from catpipe.schema.arrays import Array


def beyond(basis: Array, block: Array, negligible: float) -> Array:
    """Nearly orthonormal rows along which `block` leaves the span of `basis`, down to 3e-7 of the strongest."""
    rest = block - (block @ basis.T) @ basis
    weights, mixes = np.linalg.eigh(rest @ rest.T)
    kept = weights > max(negligible**2, 1e-13 * weights.max(initial=0))
    return (mixes[:, kept] / np.sqrt(weights[kept])).T @ rest


def purified(basis: Array, rows: Array) -> Array:
    """Rid rows from `beyond` of what rounding left in them. One that is mostly rounding is dropped."""
    return beyond(basis, rows, 0.5)


def extended(basis: Array, block: Array, negligible: float) -> Array:
    """`basis` with the further rows that it needs to span `block` to within `negligible`."""
    while len(new := purified(basis, beyond(basis, block, negligible))):
        basis = np.vstack([basis, new])
    return basis
