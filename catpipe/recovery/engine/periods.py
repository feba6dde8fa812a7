"""The period of a cycle: a line in the periodogram of the whitened readings, and then Gauss and Newton's steps.

    power(f) = 2 |Σ_i residual_i exp(-2πi f t_i)|² / n,

which is χ² with two degrees of freedom in noise, and is about what a wave of that frequency would gain.
"""

from dataclasses import replace

import numpy as np
import scipy.fft

from catpipe.recovery.engine.model import Cycle
from catpipe.recovery.engine.noise import SHORT
from catpipe.recovery.engine.nuisance import best_cycle, most_harmonics
from catpipe.recovery.engine.objective import level, objective, period_price
from catpipe.recovery.engine.solution import Fit, solve
from catpipe.recovery.engine.start import with_its_noise
from catpipe.recovery.events import Estimate
from catpipe.schema.arrays import Array

FEWEST_TURNS = 2.0  # of a cycle in a stretch of readings; with fewer it is a drift
FEWEST_UNKNOWN = 3.0  # the same for a period that is not known beforehand
_PADDING = 4  # frequencies for each that is independent
_SPARSEST = 4  # times the readings: the most points in the even grid, however long the gaps are
_NEIGHBOURS, _MEDIAN_POWER = 16, 2 * np.log(2)  # independent frequencies on each side of a line; and their median
_LEAST_LEVEL = 0.4  # of the noise's power: a strong line raises the noise that is fitted around it, but only so far
_MOST_OVERTONE = 4  # whitening lifts the higher harmonics, so the strongest line may be any up to this one
_STRAY = 0.02  # of a period: how far one from a part of the record may be off
_SAME_LINE = 0.5  # turns in the record, within which a line is a harmonic of the expected period
_NEAR_ERRORS, _NEAR_TURNS = 3.0, 0.05  # within either, a refined period is the expected one; real phases stray so far
_SIZE_DEGREE = 3  # of the drift in size that is kept from bending the period
_TUNING, _LONGEST_STEP = 4, 0.15  # steps; and turns in the record


def sought(quiet: Fit) -> float:
    """The period that is worth a trial in the readings that `quiet` takes for noise, or 0. An expected one is first."""
    window, expected = quiet.window, quiet.window.knowledge.expected_period
    if (given := window.knowledge.period) is not None:
        return given if given <= np.ptp(window.times) else 0.0
    if len(window.edges) < SHORT:
        return 0.0
    span, turns, powers = _periodogram(quiet)

    def line(near: float) -> float:
        """The power at so many turns, over what the frequencies around it show of the noise."""
        own = min(int(turns.searchsorted(near)), len(turns) - 1)
        around = powers[max(own - _NEIGHBOURS * _PADDING, _PADDING) : own + _NEIGHBOURS * _PADDING]
        return float(powers[own - 1 : own + 1].max() / max(np.median(around) / _MEDIAN_POWER, _LEAST_LEVEL))

    if not (allowed := turns >= FEWEST_UNKNOWN).any():
        return 0.0
    highest = float(turns[allowed][(powers[allowed] - 2 * np.log(turns[allowed])).argmax()])
    if expected and FEWEST_TURNS <= (own := span / expected) < turns[-1] and line(own) > period_price(window, expected):
        is_overtone = np.abs(own * np.arange(1, _MOST_OVERTONE + 1) - highest).min() < _SAME_LINE
        if is_overtone or line(own) > line(highest) / 2:
            return expected
    return span / highest if line(highest) > period_price(window, span / highest) else 0.0


def line_near(quiet: Fit, cycle: Cycle) -> float:
    """The period near the cycle's at which its harmonics have most power in the whole record."""
    if cycle.period == quiet.window.knowledge.expected_period:
        return cycle.period
    span, turns, powers = _periodogram(quiet)
    reach = int(_STRAY * span / cycle.period * _PADDING)
    trials = span / cycle.period + np.arange(-reach, reach + 1) / _PADDING
    harmonics = np.outer(trials, np.arange(cycle.harmonics) + 1)
    return float(span / trials[np.interp(harmonics, turns, powers, right=0).sum(axis=1).argmax()])


def _periodogram(fit: Fit) -> tuple[float, Array, Array]:
    """The span of the readings, and at each number of turns in it, the power in the sensor that has most."""
    window, span = fit.window, float(np.ptp(fit.window.times))
    cells = int(min(np.rint(span / window.spacing), _SPARSEST * len(window.times)))
    size = scipy.fft.next_fast_len(_PADDING * (cells + 1), real=True)
    places, powers = np.rint((window.times - window.times[0]) / span * cells).astype(int), np.zeros(size // 2 + 1)
    for residual, used in zip(fit.residual.reshape(window.used.shape), window.used, strict=True):
        spectrum = scipy.fft.rfft(np.bincount(places, residual).astype(np.float32), size)
        powers = np.maximum(powers, 2 * np.abs(spectrum) ** 2 / max(used.sum(), 1))
    return span, np.arange(len(powers)) * cells / size, powers


def with_a_cycle(quiet: Fit, period: float, overtone: bool = False) -> tuple[Fit, Estimate]:
    """The same readings as noise on a cycle that keeps its shape, and its period, which is refined unless it is given.

    It may be an `overtone`'s, if that is said. One that comes out near the expected one is taken as that.
    """
    window, expected, span = quiet.window, quiet.window.knowledge.expected_period, np.ptp(quiet.window.times)

    def under(fit: Fit, period: float, harmonics: int) -> Fit:
        return with_its_noise(solve(window, replace(fit.model, cycle=Cycle(period, harmonics))))

    def trimmed(fit: Fit) -> Fit:
        return under(fit, fit.model.cycle.period, max(best_cycle(fit).harmonics, 1))

    fit, error = under(quiet, period, most_harmonics(window)), 0.0
    longer = [own for own in period * np.arange(2, _MOST_OVERTONE + 1) if FEWEST_UNKNOWN * own <= span]
    if overtone and longer and period != expected:
        trials = [fit, *(under(quiet, own, most_harmonics(window)) for own in longer)]
        trials[1:] = [trial for trial in trials[1:] if _has_a_fundamental(trial)]
        fit = min(trials, key=lambda trial: objective(trimmed(trial)))
        period = fit.model.cycle.period
    for _ in range(0 if window.knowledge.period else _TUNING):
        change, error = _change_of_frequency(fit)
        period = 1 / (1 / period + float(np.clip(change, -_LONGEST_STEP / span, _LONGEST_STEP / span)))
        fit = under(fit, period, fit.model.cycle.harmonics)
        if abs(change) < error:
            break
    if expected and abs(1 / period - 1 / expected) < max(_NEAR_ERRORS * error, _NEAR_TURNS / span):
        period, error = expected, 0.0
    reach = np.sqrt(level(fit)) * (error := error * period**2)
    estimate = Estimate(period, low=period - reach, high=period + reach, error=error)
    return trimmed(under(fit, period, fit.model.cycle.harmonics)), estimate


def _amplitudes(fit: Fit) -> Array:
    """`[sensor, harmonic, cosine or sine]`, of a cycle without a drift."""
    coefficients = fit.metric.coefficients(fit.window.values - fit.combined(fit.raw))[:, fit.model.degree + 1 :]
    return coefficients.reshape(len(coefficients), -1, 2)


def _has_a_fundamental(fit: Fit) -> bool:
    """Whether the first harmonic is among the large ones. If not, a longer period only follows the noise."""
    sizes = np.linalg.norm(_amplitudes(fit) / np.sqrt(fit.model.noise.white)[:, None, None], axis=(0, 2))
    return bool(sizes[0] > sizes.max() / 2)


def _change_of_frequency(fit: Fit) -> tuple[float, float]:
    """The one that the residual asks for, and its standard error, where the cycle's size may drift."""
    window, cycle = fit.window, fit.model.cycle
    turned = _amplitudes(fit)[..., ::-1] * [1, -1] * np.arange(1, cycle.harmonics + 1)[:, None]
    slope = 2 * np.pi * (window.times - window.times.mean()) * np.tensordot(turned, window.waves(cycle)[:, 0], 2)
    sizes = fit.cycle * window.powers[1 : _SIZE_DEGREE + 1, None]
    whitened = fit.metric.by_sensor(fit.metric.whitened(np.vstack([sizes, slope[None]])).projected)
    *others, own = whitened.reshape(len(whitened), -1)
    own = own - np.linalg.lstsq(np.transpose(others), own)[0] @ others
    information = own @ own + 1e-200
    return float(own @ fit.residual.ravel() / information), float(information**-0.5)
