"""The one number that the fit lowers, and the penalties of the events.

objective = ‖whitened residual‖² + prior + log det(covariance) + Σ the terms' penalties
"""

import numpy as np

from catpipe.recovery.engine.problem import SHORT, Window
from catpipe.recovery.engine.solver.solution import Fit
from catpipe.recovery.engine.terms.background import STEP_PENALTY
from catpipe.recovery.engine.terms.model import Model
from catpipe.recovery.engine.terms.penalties import RARELY, chance_gain, event_penalty, place_penalty, signs_penalty
from catpipe.recovery.responses.interface import BURST
from catpipe.schema.arrays import Array

AIC = 2.0  # Akaike's penalty, for an unknown that takes no search
UNKNOWN = 4.0  # of a rate, a stop or a spread, each of which may be needless: chance gains this once in twenty times
UNUSUAL = 12.0  # of what the readings should show plainly: chance gains this once in two thousand times
SURE = 1.645  # standard errors above the threshold, for an event to be seen 95 times in 100
_HIDDEN = 1.4  # Correlated noise can take about half of what a weak, smooth event gains.
_MISCOUNT = 1e7  # of an event too few or too many, where their number is given


def objective(fit: Fit) -> float:
    if "objective" not in fit.memo:
        window, model = fit.window, fit.model
        under = sum(term.penalty(window) for term in (model.trend, model.cycle, *model.terms.values()))
        events = _of_the_count(fit) + (_of_the_kinetics(window, model) if fit.count or window.options.log else 0)
        fit.memo["objective"] = fit.misfit + fit.metric.log_determinant + model.noise.penalty + under + events
    return fit.memo["objective"]


def _of_the_count(fit: Fit) -> float:
    window, rising = fit.window, int((fit.signs > 0).sum())
    if window.count is None:
        penalty = sum(event_penalty(window, rank + 1) for rank in range(fit.count))
    else:
        penalty = _MISCOUNT * abs(fit.count - window.count)
    return penalty + signs_penalty(window, rising, fit.count - rising) + place_penalty(window) * len(fit.layout.places)


def threshold(window: Window) -> float:
    """The signal-to-noise ratio from which a first event pays."""
    of_an_event = event_penalty(window, 1) + UNKNOWN * bool(window.options.fading) if window.count is None else 0
    return _HIDDEN * float(np.sqrt(of_an_event + place_penalty(window)))


def stop_penalties(window: Window, model: Model) -> Array:
    """By event. A stop hardly shows near the end, or within the system's own rise. A given duration is no choice."""
    if window.options.durations or not model.lasts.any():
        return np.zeros(len(model.times))
    left, response = window.edges[-1] - model.sources.stops, model.kinetics.response
    late = left < np.minimum(response.memory, model.durations) + 2 * window.spacing
    return (left > 0) * np.where(late | (model.durations < 2 * response.rise), UNUSUAL, UNKNOWN)


def like_steps(window: Window, model: Model) -> Array:
    """Which events leap to their height within two cells, and keep most of it to the end."""
    memory, left, quick = model.kinetics.response.memory, window.edges[-1] - model.times, 2 * window.spacing
    switches = (model.durations >= left) & (model.rates < 1 / np.maximum(left, quick)) & (memory < quick)
    return switches | ((model.rates > 1 / quick) & (memory > left))


def _of_the_kinetics(window: Window, model: Model) -> float:
    kinetics, physics = model.kinetics, window.physics
    penalty = UNKNOWN * model.fades.any() - AIC * np.count_nonzero(model.rates == BURST)  # a burst cannot use its time
    penalty += UNKNOWN * np.isfinite(kinetics.absorption).sum()
    penalty += UNUSUAL * model.begun_before(window).sum() * (window.first and window.held is None)
    if kinetics.spread:
        penalty += UNKNOWN + AIC * (model.fades.sum() - 1)
    if stops := stop_penalties(window, model).sum():
        if np.isinf(kinetics.duration):  # most do not last, and any of the record's events might have been the one
            stops += model.lasts.sum() * (UNUSUAL + 2 * np.log(len(model.times) + window.others))
        penalty += stops + (0 if window.anchor else UNUSUAL * np.isfinite(kinetics.duration))
    if not window.anchor:  # the first event has one parameter to itself
        penalty += UNKNOWN * max(len(physics.parameters.sought) - 1, 0)
        penalty += UNKNOWN * model.noise.correlated.any()  # one time constant cannot follow all that slow noise does
    free = physics.decays[0] < physics.decays[1] and window.options.baseline is None and not window.options.log
    if free and len(window.edges) >= SHORT and like_steps(window, model).all():
        penalty += UNUSUAL + STEP_PENALTY  # the decay makes every event a step, and a lone one is the baseline's
    penalty *= window.record.twins
    if kinetics.stages:  # its unknowns are its length and its stages
        penalty += chance_gain(window, 2, RARELY)
    return float(penalty + chance_gain(window, max(len(kinetics.gains) - 1, 0), RARELY))
