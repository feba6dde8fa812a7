"""The proposals of the cycle and of the baseline's steps."""

from collections.abc import Iterator

import numpy as np
import scipy.ndimage

from catpipe.recovery.engine.finding import period_in
from catpipe.recovery.engine.problem import SHORT
from catpipe.recovery.engine.search.background import adjusted, most_harmonics, with_best_cycle, with_its_noise
from catpipe.recovery.engine.search.events import LENIENCY, more_events, seeded
from catpipe.recovery.engine.search.significance import ScoreTest, pruned, visible
from catpipe.recovery.engine.solver.descent import SKETCHED, refine
from catpipe.recovery.engine.solver.objective import objective
from catpipe.recovery.engine.solver.solution import Fit
from catpipe.recovery.engine.terms.background import Cycle, Trend
from catpipe.recovery.engine.terms.penalties import change_penalty
from catpipe.schema.arrays import Array

_SLOW = 3  # the degree of a trend that cannot stand in for a cycle
_LONGEST_STEP = 0.15  # turns in the window, over which the fit is still linear in the frequency
_STAYS = 24  # readings from a step to the next, and a quarter of that to an end; nearer ones would be an event
_ABSORBABLE = 300.0  # in the objective: a loss that another noise or trend may make good
_AROUND, _SUDDEN = np.arange(-4, 5), 0.5  # an event may be a step if one of these readings leaps so much of its height


def plain_cycles(fit: Fit) -> Iterator[Fit]:
    """One that the readings show, and that is larger than all it leaves. It may replace events that recur, unless held.

    A lesser one waits for the events, since it could be standing in for their misfit.
    """
    window = fit.window
    if not (cycle := Cycle(_period(fit, fit.part("steps") + fit.part("logged")))).period:
        return
    recurring = 2 * cycle.explains(fit.model.times).sum() * cycle.period > window.span  # events do, in most turns
    if recurring and window.held is not None and not window.options.period:
        return
    trials = [_with_a_cycle(fit, cycle.period)]
    if recurring and window.count is None and not window.options.one_by_one:
        quiet = _with_a_cycle(fit.having(fit.model.keeping(np.zeros(0, int))), cycle.period)
        trials.append(seeded(quiet, window.rises[~cycle.explains(window.rises["time"])]))
        trials += more_events(fit)  # a turn may only lack its event
    trial = min(map(pruned, trials), key=objective)
    larger = window.options.period or (trial.wave.std(axis=1) > (window.values - trial.curve).std(axis=1)).any()
    if larger and visible(trial, trial.wave[None] * 2).all():
        yield trial


def other_cycles(fit: Fit) -> Iterator[Fit]:
    """One that large events hide, the present one tuned, and none."""
    if period := _period(fit, fit.combined(fit.raw)):
        trial = pruned(_with_a_cycle(fit, period))
        if visible(trial, trial.wave[None] * 2).all():  # a drift that is rounded looks like a saw
            yield trial
    if fit.model.cycle.harmonics:
        yield with_best_cycle(fit.with_terms(cycle=fit.model.cycle._replace(period=_tuned(fit))))
        yield adjusted(refine(adjusted(fit.with_terms(cycle=Cycle())), steps=SKETCHED))


def _with_a_cycle(fit: Fit, period: float) -> Fit:
    cycle, trend = Cycle(period, most_harmonics(fit.window)), Trend(min(fit.model.trend.degree, _SLOW))
    fit = with_its_noise(fit.with_terms(cycle=cycle, trend=trend))
    fit = fit.with_terms(cycle=cycle._replace(period=_tuned(fit)))
    return with_best_cycle(refine(with_best_cycle(fit), steps=2))


def _period(fit: Fit, under: Array) -> float:
    """The one to try for the readings less `under`, or 0 if they show no other than the fit has."""
    window, period = fit.window, fit.window.options.period
    if not period and (window.anchor or not window.drifts):
        return 0.0
    if period is None:
        period = period_in(window.times, window.values - under, window.record.day)
    if not 0 < period <= window.span or abs(fit.model.cycle.period / period - 1) * window.span / period <= 0.5:
        return 0.0
    return period


def _tuned(fit: Fit) -> float:
    """By Newton's steps. One that comes within three standard errors of a day is a day."""
    window, period, day = fit.window, fit.model.cycle.period, fit.window.record.day
    if window.options.period or window.anchor:
        return period
    for _ in range(SKETCHED):
        change, error = frequency_step(fit, period)
        period = 1 / (1 / period + float(np.clip(change * window.span, -_LONGEST_STEP, _LONGEST_STEP)) / window.span)
        if abs(change) < error:
            break
    if day and abs(1 / period - 1 / day) < max(3 * error, _LONGEST_STEP / 3 / window.span):
        return day
    return period


def frequency_step(fit: Fit, period: float) -> tuple[float, float]:
    """The change that the readings ask for, and its standard error, from a parabola through three steady cycles."""
    width, harmonics = _LONGEST_STEP / 10 / fit.window.span, fit.model.cycle.harmonics
    low, own, high = (fit.with_terms(cycle=Cycle(1 / (1 / period + side * width), harmonics)) for side in (-1, 0, 1))
    curvature = max((low.squares + high.squares) / 2 - own.squares, 1e-100)
    return width * (low.squares - high.squares) / 4 / curvature, width * np.sqrt(own.squares / own.freedom / curvature)


def other_steps(fit: Fit) -> Iterator[Fit]:
    """Each step gone, or in the next cells; one in place of an event that is like it; and one more."""
    window, model = fit.window, fit.model
    known = window.physics.decays[0] == window.physics.decays[1]
    stays = known and window.options.bursts and model.kinetics.response.memory > 10 * window.options.span
    if len(window.edges) < SHORT or not window.drifts or stays:  # a burst that is known to stay is no step
        return
    for step in model.steps.times:
        rest, row = model.moving_a_step(step, None), int(window.edges.searchsorted(step))
        yield refine(fit.having(rest), steps=SKETCHED, goal=fit.misfit + model.steps.penalty(window))
        for other in window.edges[max(row - 2, 1) : row + 3].tolist():
            yield fit.having(model.moving_a_step(step, other))
    near = window.times.searchsorted([model.times, model.sources.stops])[..., None] + _AROUND
    near, leaps = np.clip(near, 1, len(window.times) - 1), np.abs(np.diff(window.values)).max(axis=0)
    rows = np.take_along_axis(near, leaps[near - 1].argmax(axis=2)[..., None], 2)[..., 0]  # of onsets and stops
    sharpness = (leaps[rows - 1] / (np.abs(fit.contributions).max(axis=(1, 2), initial=0) + 1e-100)).ravel()
    sharpest = np.argsort(-sharpness)[: np.count_nonzero(sharpness > _SUDDEN) if window.count is None else 0]
    suspects = _allowed(fit, rows.ravel()[sharpest])[:1]
    starts = [(model.without(np.flatnonzero((rows == row).any(axis=0))), row) for row in suspects]
    for rest, row in starts + [(model, row) for row in _most_promising(fit, rows.ravel())]:
        if not fit.count:  # only an event shows how slowly a leap may fade
            yield from (own for own in more_events(fit) if own.count == 1)
        trial, goal = fit.having(rest.moving_a_step(None, window.times[row])), fit.misfit + _ABSORBABLE
        if (trial := refine(trial, steps=SKETCHED, goal=goal)).misfit < goal:
            yield adjusted(pruned(trial))


def _allowed(fit: Fit, rows: Array) -> Array:
    """Those of these first readings that lie apart, and to which a sensor leaps further than rounding makes it."""
    window = fit.window
    rows = rows[(4 * np.minimum(rows, len(window.times) - rows) > _STAYS)]
    apart = (np.abs(rows[:, None] - window.times.searchsorted(fit.model.steps.times)) > _STAYS).all(axis=1)
    leaps = np.abs(window.values[:, rows] - window.values[:, rows - 1]).T
    return rows[apart & (leaps > fit.model.noise.least_heights(window)).any(axis=1)]


def _most_promising(fit: Fit, onsets: Array) -> Array:
    """The row of the step that gains most, if that may pay. It is at an onset, or where the residual changes most."""
    window, rows = fit.window, onsets
    residual = (window.values - fit.curve) * window.used / np.sqrt(fit.model.noise.white)[:, None]
    for width in (1, _STAYS):
        change = scipy.ndimage.correlate1d(residual, np.repeat([-1.0, 1.0], width))
        rows = np.append(rows, np.argmax((change**2).sum(axis=0)[_STAYS // 2 : -_STAYS // 2]) + _STAYS // 2)
    if not len(rows := _allowed(fit, np.unique(rows))):
        return rows
    curves = (window.times >= window.times[rows, None])[:, None, None] * 1.0
    if window.series < len(window.values):  # one column must stand for all the sensors
        curves = curves * (window.values[:, rows] - window.values[:, rows - 1]).T[:, None, :, None]
    gains = np.abs(ScoreTest.of_curves(fit, curves).gains(False))
    leniency = LENIENCY**2 if fit.model.noise.correlated.any() else LENIENCY  # such noise has taken in part of it
    return rows[[gains.argmax()]][: int(gains.max() > leniency * change_penalty(window, len(window.values)))]
