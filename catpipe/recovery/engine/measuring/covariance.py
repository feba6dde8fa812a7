"""The errors of one fit, from its curvature.

covariance = (JᵀJ + prior)⁻¹ = FᵀF
"""

import numpy as np

from catpipe.recovery.engine.solver.solution import Fit
from catpipe.recovery.responses.interface import BURST
from catpipe.recovery.responses.stopping import delivered
from catpipe.schema.arrays import Array

Quantities = dict[str, Array]  # Rates and parameters are codes, the lag is a logarithm, and what a fit lacks is NaN.


def factor_of(fit: Fit, boxes: Array | float = np.inf) -> Array:
    """F, with zeros for what is given. `boxes` bounds the standard error of each event's place."""
    reaches, places = fit.reaches, fit.layout.places[fit.model.sites]
    reaches[places] = np.minimum(reaches[places], np.reshape(boxes, (-1, 1)))
    factor = np.zeros((len(fit.tangent.free), fit.layout.size))
    factor[:, fit.tangent.free] = fit.tangent.root(reaches)
    return factor


def given(factor: Array, index: int) -> Array:
    """The factor once this unknown is known."""
    own = factor[:, index]
    return factor - np.outer(own, own @ factor) / (own @ own) if own.any() else factor


def weight_changes(fit: Fit, factor: Array) -> Array:
    """`[row, series, column]`: how the weights follow each row of the factor, and then how they vary by themselves."""
    following = -(fit.tangent.along @ factor[:, fit.tangent.free].T).transpose(2, 0, 1)
    return np.concatenate([following, fit.root.transpose(1, 0, 2)])


def values_of(fit: Fit) -> Quantities:
    values = {name: own[0] for name, own in _quantities(fit, fit.vector[None], fit.weights[None]).items()}
    return values | {"rate": np.where(fit.model.rates < BURST, fit.vector[fit.layout.rates], np.nan)}


def errors_of(fit: Fit, factor: Array) -> Quantities:
    """Standard errors. An amount also changes with what a source of strength 1 delivers."""
    model, weights = fit.model, weight_changes(fit, factor)
    changes = _quantities(fit, np.pad(factor, ((0, len(weights) - len(factor)), (0, 0))), weights)
    rates, durations = np.where(model.fades, model.rates, 1), fit.vector[fit.layout.durations]
    left = np.where(model.fades, np.exp(-rates * model.durations), model.lasts)  # of its strength, at its stop
    by_rate = (left * durations - delivered(model.rates, model.durations)) / rates * fit.window.options.steepness(rates)
    of_the_unit = by_rate * changes["rate"] + left * np.nan_to_num(changes["duration"])
    changes["amount"] += np.hstack(list(fit.coefficients)) * of_the_unit[..., None]
    return {name: np.linalg.norm(rows, axis=0) for name, rows in changes.items()}


def _quantities(fit: Fit, vectors: Array, weights: Array) -> Quantities:
    """By row, as far as they are linear in the vector and the weights."""
    model, at, (series, count, components) = fit.model, fit.layout, fit.coefficients.shape
    sizes = weights[..., fit.spans["events"]].reshape(len(weights), series, count, components)
    sizes = sizes.transpose(0, 2, 1, 3).reshape(len(weights), count, series * components)
    durations = np.where(model.lasts, vectors[:, at.durations], np.nan)
    return {
        "time": vectors[:, at.onsets],
        "rate": vectors[:, at.rates] if model.kinetics.spread else vectors[:, [at.rate]] * model.fades,
        "stop": vectors[:, at.onsets] + durations,
        "duration": durations,
        "coefficient": np.where(model.rates[:, None] < BURST, sizes, np.nan),
        "amount": sizes * delivered(model.rates, model.durations)[:, None],
        "place": vectors[:, at.places[model.sites]],
        "shared": vectors[:, at.shared],
    }


def place_covariance(fit: Fit, factor: Array, event: int) -> Array:
    rows = factor[:, fit.layout.places[fit.model.sites[event]]]
    return rows.T @ rows


def shared_information(fit: Fit) -> Array:
    """What a window by itself shows of the shared unknowns, as a precision. It is 0 for one that is not free."""
    shared, anchor = fit.layout.shared, fit.window.anchor
    factor, widths = factor_of(fit)[:, shared], fit.reaches[shared]
    information, shown = np.zeros((len(widths), len(widths))), widths > 0
    if anchor and not anchor.precision[0, 0]:  # elsewhere no source fades, so the typical rate is this window's own
        shown[0] = False
    free = np.ix_(shown, shown)
    own = np.linalg.inv(factor[:, shown].T @ factor[:, shown]) - np.diag(widths[shown] ** -2.0)
    sizes, axes = np.linalg.eigh(own - (anchor.precision[free] if anchor else 0))
    information[free] = axes * np.maximum(sizes, 0) @ axes.T
    return information
