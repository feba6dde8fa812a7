"""References that share no method with the solver: closed forms, and the dense matrix exponential."""

import itertools

import numpy as np
import scipy.linalg

from catpipe.model import shapes
from catpipe.model.description import Model
from catpipe.model.operators import assemble
from catpipe.schema.validation import validate


def checked(model):
    return validate(Model, model, "model")


def exponential(model, time, drift="0", pace=1.0):
    """u(time) for the background drift · sin(pace · t), with the sources as further states."""
    model = checked(model)
    size, catalysts = model.space.size, model.catalysts
    matrix = scipy.linalg.block_diag(
        assemble(model.operator, model.space).toarray(), [[0, pace], [-pace, 0]], np.diag([-c.rate for c in catalysts])
    )
    matrix[:size, size] = shapes.values(drift, model.space)
    matrix[:size, size + 2 :] = shapes.stack([c.content for c in catalysts], model.space).T
    state = np.concatenate([shapes.values(model.initial, model.space), [0, 1], np.zeros(len(catalysts))])
    for start, stop in itertools.pairwise(sorted({0, time, *(c.time for c in catalysts if c.time < time)})):
        state[size + 2 :] += [c.time == start for c in catalysts]
        state = scipy.linalg.expm(matrix * (stop - start)) @ state
    return state[:size]


def identities(model, sensors, step, harmonic=1, drift="0", pace=1.0):
    """m_n = ∫ ⟨F, g⟩ / β and Δ_n = ∫ (exp(-st) - 1) ⟨F, g⟩ / β², for the same background."""
    model = checked(model)
    space, starts = model.space, step * np.arange(int(model.horizon / step + 1e-9))
    functions = shapes.stack([validate(shapes.Shape, g, "") for g in sensors.values()], space) * space.volume
    terms = [(c.time, c.rate, functions @ shapes.values(c.content, space)) for c in model.catalysts]
    terms += [(0, -sign * 1j * pace, functions @ shapes.values(drift, space) * sign / 2j) for sign in (1, -1)]

    def integral(s):
        total = 0
        for time, rate, coefficients in terms:
            delay = np.clip(time - starts, 0, step)
            length = -np.expm1(-(rate + s) * (step - delay)) / (rate + s) if rate + s else step - delay
            total = total + np.outer(np.exp(-rate * np.maximum(starts - time, 0) - s * delay) * length, coefficients)
        return total

    return integral(0).real / step, (integral(2j * np.pi * harmonic / step) - integral(0)) / step**2


def mismatch(samples, m, delta):
    """The worse of the two errors, each over its sensor's largest value."""
    found = samples["delta_real"].values + 1j * samples["delta_imag"].values
    pairs = ((samples["m"].values, m), (found, delta))
    return max((np.abs(a - b).max(axis=0) / np.abs(b).max(axis=0)).max() for a, b in pairs)
