"""A catalyst's content from its coefficients: the projection of h on the span of the sensors."""

import numpy as np

from catpipe.schema.arrays import Array


def sensor_weights(coefficients: Array, gram: Array) -> Array:
    """w with Σ_k w_k g_k the projection, from ⟨h, g_k⟩ along the last axis and the sensors' Gram matrix.

    Sensors are scaled to norm 1 first, so that a small one is not taken for a dependent one.
    Dependent sensors share their weight, by the pseudo-inverse.
    """
    scale = np.outer(np.sqrt(gram.diagonal()), np.sqrt(gram.diagonal()))
    return coefficients @ (np.linalg.pinv(gram / scale, rcond=1e-12, hermitian=True) / scale)
