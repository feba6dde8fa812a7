"""Steps that keep the events and their kinds: variable projection by Levenberg-Marquardt, and moves to other cells.

    (JᵀJ + prior + damping · (diagonal + misfit / reach²)) step = Jᵀ residual - the prior's pull

The last term damps an unknown whose derivative vanishes, as a place's does at a wall that lets nothing through.
"""

import numpy as np

from catpipe.errors import CatpipeError
from catpipe.recovery.engine.solver.objective import objective
from catpipe.recovery.engine.solver.solution import Fit, Tangent, linearise, solve
from catpipe.recovery.engine.solver.unknowns import moved, scales
from catpipe.recovery.engine.terms.model import Model
from catpipe.recovery.responses.interface import Sources
from catpipe.recovery.sample_fit.problem import squared_norms
from catpipe.recovery.sample_fit.refine import bounded_step
from catpipe.schema.arrays import Array

ROUGHLY, CLOSELY = 1.0, 0.02  # in the objective, where an event costs 10 to 40: for a trial, and for a result
SKETCHED = 4  # steps, which show where a fit is going
HOPELESS = 60.0  # in the objective: a trial that is this far behind after a few steps is given up
NEAR = 12.0  # in the objective: one that comes so near may be a rival once it has converged
_STEPS = 12  # a descent that needs more is on a ridge, and other proposals do more good
_TRIES = 5  # of one step, with ever more damping
_STRIDE = 1.5  # the longest step, in an unknown's own scale
_WORST_MISFIT = 1e3  # of the mean square, up to which the tolerance grows with it
_STALLED = 0.2  # of the tolerance; on a curved ridge, damped steps gain less than is left
_LEAST_DAMPING, _EASING = 1e-10, 20  # It starts near Gauss and Newton's step, and changes by this factor.
_LINEAR = 0.03  # in a code: how far a response may be extrapolated for a trial
_SHARP = 4  # cells; the cost of an event that rises more slowly has no deep minima between them
_MOVES = (-2.0, -0.8, 0.8, 2.0)  # cells
_STRETCHES = np.array([0.5, 0.65, 0.8, 0.9, 1.1, 1.25, 1.5, 2])  # factors on a duration


def refine(
    fit: Fit, tolerance: float = ROUGHLY, steps: int = _STEPS, ends: Array | None = None, goal: float = np.inf
) -> Fit:
    """Descend, within `ends` if they are given, until a step would gain less than `tolerance`.

    It stops early if the misfit cannot come down to `goal`. Where the readings jump at an onset, the misfit has a kink
    wherever that passes a reading. When a step fails, the onsets that passed one are therefore held for the next try.
    """
    window, damping = fit.window, _LEAST_DAMPING
    tolerance *= 0.5 if window.physics.accuracy else 1 + fit.count / 4  # a model file's unknowns lie on long ridges
    for _ in range(steps):
        tangent = fit.tangent if ends is None else linearise(fit, np.flatnonzero(ends[0] < ends[1]))
        if not len(free := tangent.free):
            break
        curvature, gradient, before = tangent.curvature, tangent.gradient, fit
        reach = _STRIDE * scales(window, fit.model)[free]
        room = ((fit.limits if ends is None else ends) - fit.vector)[:, free]
        # A weak pull towards the present place keeps an unknown that the data hardly fix from leaping about.
        held = curvature + np.diag(min(tolerance, 1) / reach**2)
        sizes = held.diagonal() + fit.misfit / reach**2
        if fit.misfit > goal:
            whole = bounded_step(held, gradient, room[0], room[1], sizes, _LEAST_DAMPING)
            if fit.misfit - 2 * _promise(tangent, whole) > goal:  # a descent seldom gains twice what it promises
                break
        low, high = np.clip(room, -reach, reach)
        enough = tolerance * min(max(fit.squares / fit.freedom, 1), _WORST_MISFIT)
        step = bounded_step(held, gradient, low, high, sizes, _LEAST_DAMPING)
        if _promise(tangent, step) < enough:
            break
        for _ in range(_TRIES):
            if damping > _LEAST_DAMPING:
                step = bounded_step(held, gradient, low, high, sizes, damping)
            if _promise(tangent, step) < _STALLED * enough:
                break
            there = fit.vector.copy()
            there[free] += step
            trial = _at(fit, there)
            if trial.misfit < fit.misfit:
                fit, damping = trial, max(damping / _EASING, _LEAST_DAMPING)
                break
            stuck = np.isin(free, _past_a_kink(fit, trial.model))
            low, high = (np.where(stuck, 0, end / 2) for end in (low, high))
            damping = max(damping * (1 if stuck.any() else _EASING), np.sqrt(_LEAST_DAMPING))
        if before.misfit - fit.misfit < enough * (_STALLED if fit.model.kinetics.response.rise else 1):
            break
    return fit


def _promise(tangent: Tangent, step: Array) -> float:
    """What the parabola gains by it. A step that was cut off at a limit may seem to lose, and is then tried anyway."""
    return abs(float(step @ (2 * tangent.gradient - tangent.curvature @ step)))


def _at(fit: Fit, vector: Array) -> Fit:
    try:
        return solve(fit.window, moved(fit.window.options, fit.model, vector), fit.metric)
    except CatpipeError:  # each parameter is within its range, but together they give no valid model
        return fit


def _past_a_kink(fit: Fit, model: Model) -> Array:
    before, after = (fit.window.edges.searchsorted([own.times, own.sources.stops]) for own in (fit.model, model))
    onsets, stops = (np.abs(after - before) == 1) & (not model.kinetics.response.rise)
    return np.append(fit.layout.onsets[onsets], fit.layout.durations[stops])


def converged(fit: Fit, tolerance: float = ROUGHLY, steps: int = _STEPS, reach: float = _LINEAR) -> Fit:
    """Refined, with a response that has been solved within `reach` of the values that are fitted."""
    for _ in range(_STEPS):
        fit = refine(fit, tolerance, steps)
        try:
            response = fit.model.kinetics.response.centred(reach)
        except CatpipeError:
            break
        if response is fit.model.kinetics.response:
            break
        fit = solve(fit.window, fit.model.under(response=response), fit.metric)
    return fit


def holding(fit: Fit, unknowns: Array, steps: int, tolerance: float = ROUGHLY) -> Fit:
    """A descent that leaves these alone. With the parameters among them, it needs no new response."""
    ends = fit.limits.copy()
    ends[:, unknowns] = fit.vector[unknowns]
    return refine(fit, tolerance, steps, ends)


def tried(fit: Fit, model: Model, slack: float = HOPELESS, sharp: bool = True) -> Fit:
    """Another model under the same noise, refined as long as it may come within `slack` of this fit's objective.

    `sharp` says that its onsets may have to pass to other cells.
    """
    trial = fit.having(model)
    goal = trial.misfit + objective(fit) - objective(trial) + slack
    trial = refine(trial, steps=SKETCHED, goal=goal)
    if trial.misfit >= goal:
        return trial
    return refine(relocate(trial) if sharp else trial, goal=goal - slack + NEAR)


def shifted(fit: Fit, cells: float) -> Array:
    """The events' times, so many cells later."""
    edges = fit.window.edges
    places = np.interp(fit.model.times, edges, np.arange(len(edges)))
    return np.interp(np.clip(places + cells, 0.5, len(edges) - 1.5), np.arange(len(edges)), edges)


def gains_as(fit: Fit, others: list[Sources], events: Array) -> Array:
    """For each of the `others`, and each of these events by itself: how far the squares fall if it becomes that."""
    window, model = fit.window, fit.model
    old = fit.metric.whitened(fit.contributions[events]).projected
    target, weights = old + fit.residual[:, None], fit.coefficients[:, events].transpose(1, 2, 0)[..., None]

    def explained(products: Array, squares: Array) -> Array:
        return np.maximum(products, 0) ** 2 / (squares.sum(axis=0) + 1e-200)

    gains = []
    for sources in others:
        curves = model.kinetics.curves(window.times, sources)
        new = fit.metric.whitened((weights * curves).sum(axis=1))
        squares = squared_norms(new.whole) - fit.metric.physics.summed(squared_norms(new.shares))
        gains.append(explained(np.einsum("ser,ser->e", new.whole, target), np.abs(squares)))
    return gains - explained(np.einsum("ser,ser->e", old, target), squared_norms(old))


def sharp_events(fit: Fit) -> Array:
    """Those that rise within a few cells, and have no stop that would move with their onset."""
    window, kinetics = fit.window, fit.model.kinetics
    rises = [kinetics._replace(rate=rate).rise_time(window.options.span) for rate in fit.model.rates.tolist()]
    return np.flatnonzero((np.array(rises) < _SHARP * window.spacing) & ~fit.model.lasts & (not window.options.pinned))


def relocate(fit: Fit) -> Fit:
    """Try each stop elsewhere, and each sharp onset in the cells around it, where the cost has other minima."""
    if len(events := np.flatnonzero(fit.model.lasts)):
        ends = fit.limits[:, fit.layout.durations[events]]
        fit = _best_of(fit, "durations", events, np.clip(fit.model.durations[events] * _STRETCHES[:, None], *ends))
    if len(events := sharp_events(fit)):
        fit = _best_of(fit, "times", events, np.array([shifted(fit, cells)[events] for cells in _MOVES]))
    return fit


def _best_of(fit: Fit, name: str, events: Array, values: Array) -> Fit:
    """With the best of these rows of values, for each of the events by itself."""
    gains = gains_as(fit, [fit.model.changing(name, events, own).sources.only(events) for own in values], events)
    if not (better := gains.max(axis=0) > ROUGHLY).any():
        return fit
    best = values[gains.argmax(axis=0), np.arange(len(events))]
    trial = refine(solve(fit.window, fit.model.changing(name, events[better], best[better]), fit.metric), steps=2)
    return trial if trial.misfit < fit.misfit else fit
