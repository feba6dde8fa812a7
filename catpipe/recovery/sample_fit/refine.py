"""Variable projection: Levenberg-Marquardt on the nonlinear unknowns alone, within their limits.

(JᵀJ + damping · diag(JᵀJ)) step = Jᵀ residual, with Kaufman's Jacobian J
"""

import numpy as np

from catpipe.recovery.sample_fit.problem import Fit, Guess, Problem, normal_equations, slopes, solve
from catpipe.schema.arrays import Array

_ITERATIONS = 60
_FAINTEST = 1e-4  # of a derivative's squared norm: the least that damps an unknown, lest an idle one leap about
ROUGHLY = 1e-2  # variances of the noise: a tenth of a standard error
# The damping starts near Gauss and Newton's step, and changes by a factor after each success or failure.
_FIRST_DAMPING, _LEAST_DAMPING, _AFTER_A_FAILURE, _MOST_DAMPING, _EASING = 1e-6, 1e-9, 1e-3, 1e8, 10


def refine(problem: Problem, guess: Guess, tolerance: float = ROUGHLY) -> Fit:
    """Descend until a step would gain less than `tolerance` times the noise's variance."""
    fit, (low, high), damping = solve(problem, guess), guess.limits(problem), _FIRST_DAMPING
    for _ in range(_ITERATIONS):
        own = slopes(problem, fit)
        curvature, gradient = normal_equations(problem, fit, own)
        sizes = curvature.diagonal() + _FAINTEST * own.norms
        enough = tolerance * problem.variance(fit.squares, fit.unknowns)
        here, before = fit.guess.vector, fit.squares
        while damping < _MOST_DAMPING:
            step = bounded_step(curvature, gradient, (low - here)[own.free], (high - here)[own.free], sizes, damping)
            if 0 <= step @ (2 * gradient - curvature @ step) < enough:
                break
            there = here.copy()
            there[own.free] += step
            trial = solve(problem, fit.guess.moved(np.clip(there, low, high)))
            if trial.squares < fit.squares:
                fit, damping = trial, max(damping / _EASING, _LEAST_DAMPING)
                break
            damping = max(damping * _EASING, _AFTER_A_FAILURE)
        if before - fit.squares < enough:
            break
    return fit


def bounded_step(curvature: Array, gradient: Array, low: Array, high: Array, sizes: Array, damping: float) -> Array:
    """A damped Gauss-Newton step in a box: what would leave it is held at the wall, and the rest solved anew."""
    scale = 1 / np.sqrt(sizes + 1e-200)
    matrix = curvature * np.outer(scale, scale) + damping * np.eye(len(scale))
    gradient, step = gradient * scale, np.zeros(len(scale))
    loose = ~(((low >= 0) & (gradient < 0)) | ((high <= 0) & (gradient > 0)))
    while loose.any():
        wanted = np.linalg.solve(matrix[loose][:, loose], (gradient - matrix @ np.where(loose, 0, step))[loose])
        step[loose] = np.clip(wanted, (low / scale)[loose], (high / scale)[loose])
        if (step[loose] == wanted).all():
            break
        loose[loose] = step[loose] == wanted
    return np.where(step <= low / scale, low, np.where(step >= high / scale, high, step * scale))
