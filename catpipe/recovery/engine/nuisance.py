"""Steps on what lies under the events: the noise, the background's degree and cycle, and the initial state.

(degree, modes) = argmin (squares + their price), with the events free to first order, and then any spare terms
"""

from dataclasses import replace

import numpy as np

from catpipe.recovery.engine import noise
from catpipe.recovery.engine.model import NO_MODES, Cycle, Window
from catpipe.recovery.engine.objective import background_price, cycle_price
from catpipe.recovery.engine.projection import cholesky, degrees_of, gram_root, orthonormal
from catpipe.recovery.engine.solution import Fit, solve
from catpipe.recovery.responses.interface import Response
from catpipe.recovery.sample_fit.problem import squared_norms
from catpipe.schema.arrays import Array

_UNCHANGED = 0.05  # of the noise's spectrum: a change that is not worth a new solution
_FAINTEST_MODE = 1e-6  # of the strongest; a fainter one is within a response's own error
_READINGS_A_MODE = 4  # at least, so that the noise can still be told
_HARMONICS = 6  # of a cycle; more would follow a sharp onset
_DRIFT, _TURNS_A_DEGREE = 5, 1.5  # the highest degree of a cycle's drift; with fewer turns for each, it is no cycle
_READINGS_A_WAVE = 8  # at least, for each term of a cycle
_PATTERN = 3.0  # standard errors of the correlation between neighbours; white noise passes it once in 700 times


def adjusted(fit: Fit) -> Fit:
    """With the noise and then the background chosen anew for the present events."""
    window = fit.window
    if not _alike(renewed := _noise(fit), fit.model.noise, window.spacing):
        fit = solve(window, replace(fit.model, noise=renewed))
    if fit.model.cycle.period and (cycle := best_cycle(fit)) != fit.model.cycle:
        fit = solve(window, replace(fit.model, cycle=cycle))
        fit = solve(window, replace(fit.model, noise=_noise(fit)))
    degree, modes = best_background(fit)
    if (degree, len(modes)) != (fit.model.degree, len(fit.model.modes)):
        fit = solve(window, replace(fit.model, degree=degree, modes=modes))
        return solve(window, replace(fit.model, noise=_noise(fit)))
    if len(modes) and not np.allclose(np.abs(modes), np.abs(fit.model.modes), atol=_UNCHANGED):
        return solve(window, replace(fit.model, modes=modes), fit.metric)
    return fit


def _alike(new: noise.NoiseModel, old: noise.NoiseModel, spacing: float) -> bool:
    frequencies = np.pi * float(new.levels.shape[1]) ** -np.linspace(0, 1, 8)
    ratios = new.spectrum(spacing, frequencies) / old.spectrum(spacing, frequencies)
    return np.array_equal(new.growth, old.growth) and bool((np.abs(ratios - 1) < _UNCHANGED).all())


def _noise(fit: Fit) -> noise.NoiseModel:
    window, tangent, used = fit.window, fit.tangent, fit.metric.used
    root = gram_root(tangent.curvature, 1e-9 * tangent.sizes.sum(axis=0) + 1e-12 * tangent.curvature.diagonal())
    basis = np.concatenate([fit.root @ fit.columns.projected, root @ tangent.jacobian], axis=1, dtype=np.float32)
    absorbed = np.concatenate([fit.metric.by_sensor(basis), fit.metric.background.transpose(1, 0, 2)], dtype=np.float32)
    spacing = (window.times[-1] - window.times[0]) / len(window.times)
    spacing = min(spacing, 2 * window.spacing)  # a long gap says nothing of the steps between the other readings
    least, pooled = window.knowledge.least, not window.knowledge.physics.separate
    return noise.estimate(
        fit.model.noise,
        fit.residual.reshape(used.shape),
        absorbed,
        used,
        spacing,
        least,
        pooled,
        window.knowledge.plain,
    )


def leading_modes(window: Window, response: Response) -> tuple[Array, Array]:
    """The sums of initial states that the sensors see best, in that order, and the readings after each."""
    states = response.states(window.times)
    flat = states.reshape(len(states), -1) / (np.abs(states).max() or 1)
    powers, mixes = np.linalg.eigh(flat @ flat.T)
    most = min(np.count_nonzero(powers > _FAINTEST_MODE**2 * powers[-1]), window.used.sum() // _READINGS_A_MODE)
    modes = mixes.T[::-1][: max(most, 1)]
    return modes, np.tensordot(modes, states, 1)


def best_background(fit: Fit) -> tuple[int, Array]:
    """The degree and the modes."""
    window, model, degrees = fit.window, fit.model, degrees_of(fit.window)
    if window.at_rest:
        return -1, NO_MODES
    waves = window.background(-1, model.cycle)
    modes, squares = _squares(
        fit, np.vstack([waves, window.powers[: degrees[-1] + 1]]), len(waves) + np.array(degrees) + 1
    )
    costs = squares + background_price(window, np.array(degrees)[:, None], np.arange(len(modes) + 1))
    row, count = np.unravel_index(costs[:, window.spare :].argmin(), costs[:, window.spare :].shape)
    return min(degrees[row] + window.spare, degrees[-1]), modes[: count + window.spare]


def most_harmonics(window: Window) -> int:
    return max(min(_HARMONICS, len(window.times) // (2 * _READINGS_A_WAVE)), 1)


def best_cycle(fit: Fit) -> Cycle:
    """The harmonics at the present drift, and then the drift."""
    window, cycle, powers = fit.window, fit.model.cycle, fit.window.powers[: fit.model.degree + 1]

    def best(cycles: list[Cycle], waves: Array) -> Cycle:
        """Each of the `cycles` has one more group of the `waves` than the one before, and the first has none."""
        counts = len(powers) + np.arange(len(cycles)) * (waves[0].size // len(window.times))
        modes, squares = _squares(fit, np.vstack([powers, waves.reshape(-1, len(window.times))]), counts)
        prices = [cycle_price(window, own) for own in cycles]
        return cycles[int((squares[:, min(len(fit.model.modes), len(modes))] + prices).argmin())]

    cycles = [cycle._replace(harmonics=count) for count in range(most_harmonics(window) + 1)]
    if not (cycle := best(cycles, window.waves(cycles[-1]))).harmonics:
        return Cycle(cycle.period)
    turns, room = np.ptp(window.times) / cycle.period, len(window.times) / (2 * cycle.harmonics * _READINGS_A_WAVE)
    highest = max(int(min(_DRIFT, (turns - 1) / _TURNS_A_DEGREE, room - 1)), 0)
    cycles = [Cycle(cycle.period), *(cycle._replace(drift=degree) for degree in range(highest + 1))]
    return best(cycles, window.waves(cycles[-1]).swapaxes(0, 1))


def _squares(fit: Fit, curves: Array, counts: Array) -> tuple[Array, Array]:
    """The leading modes; and by each count of these curves as the background and each count of modes, what is left."""
    window, model = fit.window, fit.model
    top = orthonormal(fit.metric.whiten, curves)[1]
    modes, states = leading_modes(window, model.kinetics.response)
    known = fit.columns.rows[: fit.event_columns], fit.columns.rows[fit.step_columns.start :]
    rest = window.values - fit.combined(fit.raw[: fit.event_columns])
    rest -= np.median(rest, axis=1, keepdims=True)  # every degree has the constant, which would only cost digits
    more = (fit.metric.whiten(own) for own in (model.kinetics.amplified(states), rest[None]))
    stacked = np.concatenate([*known, fit.tangent.slopes.rows, *more]).transpose(1, 0, 2)
    shares = stacked @ top.transpose(0, 2, 1)
    gram, sizes = stacked @ stacked.transpose(0, 2, 1), squared_norms(stacked)
    grams = np.array([gram - shares[..., :count] @ shares[..., :count].transpose(0, 2, 1) for count in counts])
    if not window.knowledge.physics.separate:
        grams, sizes = grams.sum(axis=1, keepdims=True), sizes.sum(axis=0, keepdims=True)
    last = cholesky(grams, 1e-11 * sizes)[..., -1, :]
    return modes, np.cumsum((last[..., ::-1] ** 2).sum(axis=1), axis=1)[:, len(modes) :: -1]


def as_white(fit: Fit) -> Fit:
    """Plain least squares, in which nothing but an event can explain what the readings do."""
    window, used = fit.window, fit.metric.used
    plain = replace(fit.model, degree=min(window.spare, degrees_of(window)[-1]), modes=fit.model.modes[: window.spare])
    if (plain.degree, len(plain.modes)) != (fit.model.degree, len(fit.model.modes)) and not window.spare:
        fit = solve(window, plain)
    counts, squares = used.sum(axis=1), ((window.values - fit.curve) ** 2 * used).sum(axis=1)
    variances = squares / np.maximum(counts, 1)
    if not window.knowledge.physics.separate and (few := counts < noise.SHORT).any():
        variances[few] = squares[few].sum() / max(counts[few].sum(), 1)
    white = noise.NoiseModel.plain(np.maximum(variances, window.knowledge.least**2), fit.model.noise.levels)
    return solve(window, replace(plain, noise=white))


def leaves_a_pattern(fit: Fit) -> bool:
    """Whether neighbouring residuals are alike, as in the test of Durbin and Watson."""
    residual = fit.residual.ravel()[fit.window.used.ravel()]
    score = residual[1:] @ residual[:-1] / (residual @ residual + 1e-300) * np.sqrt(len(residual))
    return bool(score > _PATTERN or fit.model.noise.correlated.any())
