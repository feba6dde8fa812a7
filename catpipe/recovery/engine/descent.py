"""Steps that keep the number of events: variable projection by Levenberg-Marquardt, and moves to other cells.

(JᵀJ + prior + damping · diagonal) step = Jᵀ residual - the prior's pull
"""

from dataclasses import replace

import numpy as np

from catpipe.recovery.engine.model import respond, rise_time, under_a_ceiling
from catpipe.recovery.engine.projection import Fit, solve
from catpipe.recovery.engine.unknowns import limits, linearise, misfit, moved, scales, vector_of
from catpipe.recovery.sample_fit.problem import squared_norms
from catpipe.recovery.sample_fit.refine import bounded_step
from catpipe.schema.arrays import Array

ROUGHLY = 0.5  # in the objective, where an event costs 10 to 40
SKETCHED = 4  # steps, which show where a fit is going
_EVENTS_A_TOLERANCE = 4  # a gain that is spread over many events matters little to any
_STRIDE = 1.5  # the longest step, in an unknown's own scale
_TRIES = 4  # of one step, with ever more damping
_SHARP = 4  # cells; the cost of an event that rises more slowly has no deep minima between them
_MOVES = (-2.0, -0.8, 0.8, 2.0)  # cells
_STEPS = 12  # a descent that needs more is on a ridge, and other steps do more good
# The damping starts near Gauss and Newton's step, and changes by a factor after each success or failure.
_FIRST_DAMPING, _LEAST_DAMPING, _AFTER_A_FAILURE, _EASING = 1e-6, 1e-12, 1e-3, 30


def refine(fit: Fit, tolerance: float = ROUGHLY, steps: int = _STEPS) -> Fit:
    """Descend until a step would gain less than `tolerance`.

    The misfit has a kink wherever an onset passes a reading. When a step fails, the onsets that passed one are held for
    the next try, so that the other unknowns can converge.
    """
    fit = _before_ceilings(fit)
    window, cost, damping = fit.window, misfit(fit), _FIRST_DAMPING
    tolerance *= 1 + fit.count / _EVENTS_A_TOLERANCE
    for _ in range(steps):
        tangent = linearise(fit)
        if not len(free := tangent.free):
            break
        (curvature, gradient), model = tangent.quadratic, fit.model
        here, reach = vector_of(window.knowledge, model), _STRIDE * scales(window, model)[free]
        low, high = (np.clip((end - here)[free], -reach, reach) for end in limits(window, model))
        # A weak pull towards the present place keeps an unknown that the data hardly fix from leaping about.
        held = curvature + np.diag(min(tolerance, 1) / reach**2)
        before = cost
        for _ in range(_TRIES):
            step = bounded_step(held, gradient, low, high, held.diagonal(), damping)
            if 0 <= step @ (2 * gradient - curvature @ step) < tolerance:
                break
            there = here.copy()
            there[free] += step
            trial = solve(window, moved(window, model, there), fit.metric)
            if (trial_cost := misfit(trial)) < cost:
                fit, cost, damping = trial, trial_cost, max(damping / _EASING, _LEAST_DAMPING)
                break
            passed = np.abs(window.edges.searchsorted(model.times) - window.edges.searchsorted(trial.model.times)) == 1
            stuck = np.isin(free, np.flatnonzero(passed))
            low, high = (np.where(stuck, 0, end / 2) for end in (low, high))
            damping = damping if stuck.any() else max(damping * _EASING, _AFTER_A_FAILURE)
        if before - cost < tolerance:
            break
    return fit


def _before_ceilings(fit: Fit) -> Fit:
    """Readings at a ceiling are left out, but they do show that the event which led to it had begun by the first."""
    window, times = fit.window, fit.model.times.copy()
    if not len(window.knowledge.ceilings) or window.knowledge.pinned:
        return fit
    for event in np.flatnonzero(under_a_ceiling(window, times)):
        first = window.knowledge.ceilings[window.knowledge.ceilings[:, 0].searchsorted(times[event]) - 1, 0]
        row = window.times.searchsorted(first)
        leading = (times > window.times[row - 1]) & (times < times[event])
        if row and not leading.any() and (fit.curve[:, row] < window.values[:, row - 1 : row + 1].mean(axis=1)).all():
            times[event] = window.times[row - 1 : row + 1].mean()
    if np.array_equal(times, fit.model.times):
        return fit
    return solve(window, replace(fit.model, times=times), fit.metric)


def shifted(fit: Fit, cells: float) -> Array:
    """The events' times, so many cells later."""
    edges = fit.window.edges
    places = np.interp(fit.model.times, edges, np.arange(len(edges)))
    return np.interp(np.clip(places + cells, 0.5, len(edges) - 1.5), np.arange(len(edges)), edges)


def gains_at(fit: Fit, places: Array) -> Array:
    """For each row of times, and each event by itself: how far the squares fall if it moves there, at its best size."""
    window, model = fit.window, fit.model
    old = fit.metric.columns(fit.contributions)[0]
    target = old + fit.residual[:, None]

    def explained(shapes: Array) -> Array:
        products = np.maximum(np.einsum("ser,ser->e", shapes, target), 0)
        return products**2 / (squared_norms(shapes).sum(axis=0) + 1e-200)

    moves = (respond(window.knowledge.response, window.times - t[:, None], model.rates, model.kinetics) for t in places)
    return np.array([explained(fit.metric.columns(fit.weighted(own))[0]) for own in moves]) - explained(old)


def relocate(fit: Fit) -> Fit:
    """Try each sharp event in the cells around it, where its cost has other minima."""
    window, model = fit.window, fit.model
    slow = rise_time(window.knowledge, model.kinetics) > _SHARP * window.spacing
    if window.knowledge.pinned or not fit.count or (slow and model.rates.max() * _SHARP * window.spacing < 1):
        return fit
    places = np.array([shifted(fit, cells) for cells in _MOVES])
    gains = gains_at(fit, places)
    better = gains.max(axis=0) > 2 * ROUGHLY
    if not better.any():
        return fit
    times = np.where(better, places[gains.argmax(axis=0), np.arange(fit.count)], model.times)
    return min(fit, refine(solve(window, replace(model, times=times), fit.metric), steps=2), key=misfit)
