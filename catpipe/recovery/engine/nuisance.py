"""Steps on what lies under the events: the background's degree, and the noise.

degree = argmin (squares at that degree + degree · sensors · log readings), and then one more
"""

from dataclasses import replace

import numpy as np

from catpipe.recovery.engine import noise
from catpipe.recovery.engine.objective import term_price
from catpipe.recovery.engine.projection import Fit, Metric, degrees_of, gram_root, solve
from catpipe.recovery.engine.unknowns import Tangent, linearise
from catpipe.recovery.sample_fit.problem import squared_norms

_UNCHANGED = 0.02  # of the noise's spectrum: a change that is not worth a new solution


def adjusted(fit: Fit) -> Fit:
    """With the noise and then the background chosen anew for the present events."""
    window = fit.window
    tangent = linearise(fit)
    if not _alike(renewed := _noise(tangent), fit.model.noise, window.spacing):
        fit = solve(window, replace(fit.model, noise=renewed))
    if (degree := best_degree(tangent, fit)) != fit.model.degree:
        fit = solve(window, replace(fit.model, degree=degree))
        fit = solve(window, replace(fit.model, noise=_noise(linearise(fit))))
    return fit


def _alike(new: noise.NoiseModel, old: noise.NoiseModel, spacing: float) -> bool:
    frequencies = np.geomspace(np.pi / new.levels.shape[1], np.pi, 8)
    ratios = new.spectrum(spacing, frequencies) / old.spectrum(spacing, frequencies)
    return np.array_equal(new.growth, old.growth) and bool((np.abs(ratios - 1) < _UNCHANGED).all())


def _noise(tangent: Tangent) -> noise.NoiseModel:
    fit, window = tangent.fit, tangent.fit.window
    root = gram_root(tangent.quadratic[0], 1e-9 * tangent.sizes.sum(axis=0))
    basis = np.concatenate([fit.root @ fit.columns, root @ tangent.jacobian], axis=1)
    absorbed = np.concatenate([fit.metric.by_sensor(basis), fit.metric.background.transpose(1, 0, 2)])
    residual = fit.residual.reshape(fit.metric.used.shape)
    spacing = (window.times[-1] - window.times[0]) / len(window.times)
    spacing = min(spacing, 2 * window.spacing)  # a long gap says nothing of the steps between the other readings
    return noise.estimate(
        fit.model.noise,
        residual,
        absorbed,
        fit.metric.used,
        spacing,
        window.knowledge.least,
        pooled=not window.knowledge.response.separate,
    )


def best_degree(tangent: Tangent, fit: Fit) -> int:
    """One step above the degree that pays best: a term too small to pay can still pass for a slow event, or bias one.

    The events may adjust to first order, along the derivatives of `tangent`.
    """
    window, degrees = fit.window, degrees_of(fit.window)
    if len(degrees) == 1:
        return degrees[0]
    top = Metric.of(window, replace(fit.model, degree=degrees[-1]))
    whitened = top.whiten(np.concatenate([np.broadcast_to(fit.raw, (len(fit.raw), *top.used.shape)), tangent.raw]))
    rest = window.values - fit.combined(fit.raw)
    rest -= np.median(rest, axis=1, keepdims=True)  # every degree has the constant, which would only cost digits
    stacked = np.concatenate([whitened, top.whiten(rest)[None]]).transpose(1, 0, 2)
    shares = stacked @ top.background.transpose(0, 2, 1)
    gram, sizes = stacked @ stacked.transpose(0, 2, 1), squared_norms(stacked)
    grams = np.array([gram - shares[..., : d + 1] @ shares[..., : d + 1].transpose(0, 2, 1) for d in degrees])
    if not window.knowledge.response.separate:
        grams, sizes = grams.sum(axis=1, keepdims=True), sizes.sum(axis=0, keepdims=True)
    squares = (gram_root(grams, 1e-10 * sizes)[..., -1, -1] ** -2).sum(axis=1)
    best = int(np.argmin(squares + term_price(window) * np.array(degrees)))
    return degrees[min(best + 1, len(degrees) - 1)]
