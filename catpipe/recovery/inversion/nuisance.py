"""Steps on what lies under the events: the noise, the background's degree, and the initial state.

(degree, modes) = argmin (squares + their price), with the events free to first order
"""

import numpy as np

from catpipe.recovery.engine import noise
from catpipe.recovery.engine.projection import degrees_for, gram_root
from catpipe.recovery.inversion.descent import Fit, metric_of, tangent_from
from catpipe.recovery.inversion.model import Nuisance, Problem
from catpipe.recovery.inversion.objective import background_price
from catpipe.recovery.sample_fit.problem import squared_norms
from catpipe.schema.arrays import Array

_NOISE_STEPS = 2  # each starts from the last, and a third changes little
_FAINTEST_MODE = 1e-5  # of the strongest; a fainter one is within the kernels' own error
_PATTERN = 3.0  # standard errors of the correlation between neighbours; white noise passes it once in 700 times
_NO_MODES = np.zeros((0, 0))
_READINGS_A_MODE = 4  # at least, so that the noise can still be told


def plain(problem: Problem, residual: Array) -> Nuisance:
    """White noise of this residual's size, an offset for each sensor, and no initial state."""
    counts = problem.used.sum(axis=1)
    if not problem.from_rest:
        residual = residual - (residual * problem.used).sum(axis=1, keepdims=True) / np.maximum(counts, 1)[:, None]
    squares = squared_norms(residual * problem.used)
    variances = squares / np.maximum(counts, 1)
    if (few := counts < noise.SHORT).any():
        variances[few] = squares[few].sum() / max(counts[few].sum(), 1)
    white = noise.NoiseModel.plain(np.maximum(variances, problem.least**2), noise.levels_of(problem.values))
    return Nuisance(white, -1 if problem.from_rest else 0, _NO_MODES)


def as_plain(fit: Fit) -> Fit:
    """Plain least squares, in which nothing but an event can explain what the readings do."""
    events = np.tensordot(fit.coefficients.ravel(), fit.raw[: fit.coefficients.size], 1)
    return fit.under(plain(fit.problem, fit.problem.values - events))


def is_plain(nuisance: Nuisance) -> bool:
    return nuisance.degree <= 0 and not len(nuisance.modes) and not nuisance.noise.price


def leaves_a_pattern(fit: Fit) -> bool:
    """Whether neighbouring residuals are alike, as in the test of Durbin and Watson."""
    residual = fit.residual[fit.problem.used.ravel()]
    score = residual[1:] @ residual[:-1] / (residual @ residual + 1e-300) * np.sqrt(len(residual))
    return bool(score > _PATTERN or fit.nuisance.noise.correlated.any())


def renewed(fit: Fit) -> Fit:
    """With the noise and the background chosen anew. The events may adjust to first order."""
    tangent = fit.tangent
    for _ in range(_NOISE_STEPS):
        fit = _with_noise(fit, tangent.free, tangent.raw)
    if not fit.problem.from_rest:
        degree, modes = background(fit, tangent.raw)
        changed = degree != fit.nuisance.degree or len(modes) != len(fit.nuisance.modes)
        if changed or len(modes):
            fit = fit.under(fit.nuisance._replace(degree=degree, modes=modes))
        if changed:
            fit = _with_noise(fit, tangent.free, tangent.raw)
    return fit


def _with_noise(fit: Fit, free: Array, derivatives: Array) -> Fit:
    problem, tangent = fit.problem, tangent_from(fit, free, derivatives)
    root = gram_root(tangent.jacobian @ tangent.jacobian.T, 1e-9 * squared_norms(tangent.whitened))
    basis = np.concatenate([fit.root @ fit.columns, root @ tangent.jacobian]).reshape(-1, *problem.used.shape)
    absorbed = np.concatenate([basis, fit.metric.background.transpose(1, 0, 2)])
    spacing = min(problem.span / len(problem.times), 2 * problem.spacing)
    residual = fit.residual.reshape(problem.used.shape)
    estimated = noise.estimate(
        fit.nuisance.noise, residual, absorbed, problem.used, spacing, problem.least, pooled=True
    )
    return fit.under(fit.nuisance._replace(noise=estimated))


def background(fit: Fit, derivatives: Array) -> tuple[int, Array]:
    """The degree and the leading modes of the initial state that pay best."""
    problem, degrees = fit.problem, degrees_for(int(np.median(fit.problem.used.sum(axis=1))))
    top = metric_of(problem, fit.nuisance._replace(degree=degrees[-1]))
    with np.errstate(over="ignore", invalid="ignore"):
        states = top.whiten(fit.medium.of_states.at(problem.times - problem.times[0]))
        states = states if np.isfinite(squared_norms(states).sum()) else np.zeros(states.shape)
    flat = states.reshape(len(states), -1)
    powers, mixes = np.linalg.eigh(flat @ flat.T)
    most = min(np.count_nonzero(powers > _FAINTEST_MODE**2 * powers[-1]), problem.used.sum() // _READINGS_A_MODE)
    modes = mixes.T[::-1][:most]
    events = fit.raw[: fit.coefficients.size]
    rest = problem.values - np.tensordot(fit.coefficients.ravel(), events, 1)
    rest -= np.median(rest, axis=1, keepdims=True)  # every degree has the constant, which would only cost digits
    known = top.whiten(np.concatenate([events, derivatives]))
    stacked = np.concatenate([known, np.tensordot(modes, states, 1), top.whiten(rest)[None]])
    shares = stacked.transpose(1, 0, 2) @ top.background.transpose(0, 2, 1)
    flat = stacked.reshape(len(stacked), -1)
    gram, costs = flat @ flat.T, []
    for degree in degrees:
        taken = shares[..., : degree + 1].transpose(1, 0, 2).reshape(len(flat), -1)
        last = np.linalg.cholesky(gram - taken @ taken.T + np.diag(1e-12 * gram.diagonal() + 1e-200))[-1]
        squares = np.cumsum(last[::-1] ** 2)[::-1][len(known) :]  # with no mode, with one, and so on
        costs.append(squares + background_price(problem, degree, np.arange(most + 1)))
    row, count = np.unravel_index(np.argmin(costs), np.shape(costs))
    return degrees[row], modes[:count] if count else _NO_MODES
