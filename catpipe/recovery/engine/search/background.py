"""The noise, the trend, the initial state and the cycle's harmonics, chosen anew for the present events.

(degree, modes) = argmin (squares + their penalty), with the events free to first order, and then any spare ones
"""

import numpy as np

from catpipe.recovery.engine.problem import Window
from catpipe.recovery.engine.solver.projection import cholesky, gram_root, orthonormal
from catpipe.recovery.engine.solver.solution import Fit
from catpipe.recovery.engine.terms import noise
from catpipe.recovery.engine.terms.background import READINGS_A_COLUMN, Cycle, InitialState, Trend
from catpipe.recovery.sample_fit.problem import squared_norms
from catpipe.schema.arrays import Array

_UNCHANGED = 0.1  # of the noise's spectrum, or of a mode: a change that is not worth a new solution
HARMONICS = 6  # of a cycle, at most; more would follow a sharp onset
_DRIFT, _TURNS_A_DEGREE = 5, 1.5  # the highest degree of a cycle's drift; with fewer turns for each, it is no cycle


def adjusted(fit: Fit) -> Fit:
    fit = with_its_noise(fit)
    if fit.window.held is not None:
        return fit
    (trend, initial), modes = best_background(fit), fit.model.initial.modes
    if (trend, len(initial.modes)) != (fit.model.trend, len(modes)):
        return with_its_noise(fit.with_terms(trend=trend, initial=initial))
    if not np.allclose(np.abs(initial.modes), np.abs(modes), atol=_UNCHANGED):
        return fit.with_terms(initial=initial)
    return fit


def with_its_noise(fit: Fit, fitted: bool = False) -> Fit:
    """It follows the `fitted` level, or the reading before each. A search that knows nothing of the system takes the
    latter, since a curve that set its own weights could pass off a misfit as noise.
    """
    window, tangent, metric, old = fit.window, fit.tangent, fit.metric, fit.model.noise
    root = gram_root(tangent.curvature, 1e-9 * tangent.slopes.sizes.sum(axis=0) + 1e-12 * tangent.curvature.diagonal())
    basis = np.concatenate([fit.root @ fit.columns.projected, root @ tangent.jacobian], axis=1, dtype=np.float32)
    basis = basis.transpose(1, 0, 2).reshape(basis.shape[1], *metric.used.shape)
    absorbed = np.concatenate([basis, metric.background.transpose(1, 0, 2)], dtype=np.float32)
    levels = noise.levels_under(window, fit.curve) if fitted or window.options.informed else old.levels
    new = noise.estimate(window, old, fit.residual.reshape(metric.used.shape), absorbed, levels)
    frequencies = np.pi * float(len(window.times)) ** -np.linspace(0, 1, 8)
    ratios = new.spectrum(window.spacing, frequencies) / old.spectrum(window.spacing, frequencies)
    if (np.abs(new.factor / old.factor - 1) > _UNCHANGED).any() or (np.abs(ratios - 1) > _UNCHANGED).any():
        return fit.with_terms(noise=new)
    return fit


def as_white(fit: Fit) -> Fit:
    """Plain least squares, in which nothing but an event can explain what the readings do."""
    window = fit.window
    trend = Trend(min(window.spare, Trend.degrees(window)[-1]))
    plain = fit.with_terms(trend=trend, initial=InitialState(fit.model.initial.modes[: window.spare]))
    squares = ((window.values - (fit if window.spare else plain).curve) ** 2 * window.used).sum(axis=1)
    variances = np.maximum(noise.variances(window, squares, window.used.sum(axis=1)), window.record.least**2)
    return plain.with_terms(noise=noise.NoiseModel.plain(variances, fit.model.noise.levels))


def best_background(fit: Fit) -> tuple[Trend, InitialState]:
    window, degrees, spare = fit.window, Trend.degrees(fit.window), fit.window.spare
    if window.at_rest:
        return fit.model.trend, fit.model.initial
    waves = fit.model.cycle.columns(window)
    curves = np.vstack([waves, Trend(degrees[-1]).columns(window)])
    modes, squares = _squares(fit, curves, len(waves) + np.array(degrees) + 1)
    of_modes = [InitialState(modes[:count]).penalty(window) for count in range(len(modes) + 1)]
    costs = (squares + np.add.outer([Trend(degree).penalty(window) for degree in degrees], of_modes))[:, spare:]
    row, count = np.unravel_index(costs.argmin(), costs.shape)
    return Trend(min(degrees[row] + spare, degrees[-1])), InitialState(modes[: count + spare])


def most_harmonics(window: Window) -> int:
    return max(min(HARMONICS, len(window.times) // (2 * READINGS_A_COLUMN)), 1)


def with_best_cycle(fit: Fit) -> Fit:
    """The harmonics at the present drift, and then the drift."""
    window, cycle, powers = fit.window, fit.model.cycle, fit.model.trend.columns(fit.window)

    def best(cycles: list[Cycle], waves: Array) -> Cycle:
        """Each of the `cycles` has one more group of the `waves` than the one before."""
        counts = len(powers) + np.arange(1, len(cycles) + 1) * (waves[0].size // len(window.times))
        modes, squares = _squares(fit, np.vstack([powers, waves.reshape(-1, len(window.times))]), counts)
        penalties = [own.penalty(window) for own in cycles]
        return cycles[int((squares[:, min(len(fit.model.initial.modes), len(modes))] + penalties).argmin())]

    cycles = [cycle._replace(harmonics=count + 1) for count in range(most_harmonics(window))]
    cycle = best(cycles, cycles[-1].waves(window))
    room = len(window.times) / (2 * cycle.harmonics * READINGS_A_COLUMN) - 1
    highest = max(int(min(_DRIFT, (window.span / cycle.period - 1) / _TURNS_A_DEGREE, room)), 0)
    cycles = [cycle._replace(drift=degree) for degree in range(highest + 1)]
    return adjusted(fit.with_terms(cycle=best(cycles, cycles[-1].waves(window).swapaxes(0, 1))))


def _squares(fit: Fit, curves: Array, counts: Array) -> tuple[Array, Array]:
    """The leading modes; and by each count of these curves as the background and each count of modes, what is left."""
    window, kinetics, summed = fit.window, fit.model.kinetics, fit.metric.physics.summed
    top, modes = orthonormal(fit.metric.whiten, curves)[1], InitialState.leading(window, kinetics.response)
    known = np.delete(fit.columns.rows, fit.spans["initial"].start + np.arange(len(fit.model.initial.modes)), axis=0)
    rest = window.values - fit.part("events")
    if window.has_a_level:  # which would only cost digits
        rest -= np.median(rest, axis=1, keepdims=True)
    states = kinetics.amplified(kinetics.response.states(window.times, modes, kinetics.lags))
    stacked = np.concatenate([known, fit.tangent.slopes.rows, *map(fit.metric.whiten, (states, rest[None]))])
    stacked = stacked.transpose(1, 0, 2)
    shares, gram = stacked @ top.transpose(0, 2, 1), stacked @ stacked.transpose(0, 2, 1)
    grams = np.array([gram - shares[..., :count] @ shares[..., :count].transpose(0, 2, 1) for count in counts])
    last = cholesky(summed(grams, 1), 1e-11 * summed(squared_norms(stacked)))[..., -1, :]
    return modes, np.cumsum((last[..., ::-1] ** 2).sum(axis=1), axis=1)[:, len(modes) :: -1]
