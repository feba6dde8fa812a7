"""Moves on the system and its sensors: other values of the parameters, and a gain for each sensor."""

import contextlib
import heapq
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from catpipe.errors import CatpipeError
from catpipe.recovery.engine.descent import converged, refine, tried
from catpipe.recovery.engine.solution import Fit, solve
from catpipe.recovery.responses.interface import Physics, Response
from catpipe.schema.arrays import Array

_SAME_SYSTEM = 0.1  # in the codes; systems nearer than a tenth descend to the same fit
_TRIED = 4  # of the trial values, those in which the present events fit best
_PLAUSIBLE = 15.0  # in the objective; a trial that cannot come this near to the best is given up
_FROM_AFAR = 20  # steps of descent
_FEWEST_SENSORS = 3  # for gains; of two, neither could be said to be off


def other_gains(fit: Fit) -> Iterator[Fit]:
    """With a gain for each sensor, or without. Sensors that read high or low would otherwise move a source.

    They can also pass for further sources, so the gains are tried in place of each site too.
    """
    model, sensors, knowledge = fit.model, len(fit.window.values), fit.window.knowledge
    if model.kinetics.gains:
        yield tried(fit, model.under(gains=()))
    elif not knowledge.physics.separate and (knowledge.located or sensors >= _FEWEST_SENSORS):
        yield tried(fit, model := model.under(gains=(0.0,) * sensors))
        if fit.window.count is None and model.sites.any():
            yield from (tried(fit, model.keeping(model.sites != site)) for site in range(model.sites.max() + 1))


def in_physics(fit: Fit, physics: Physics) -> Fit:
    """The same model with its response solved by these physics."""
    window = replace(fit.window, knowledge=replace(fit.window.knowledge, physics=physics))
    return solve(window, fit.model.under(response=physics.response(fit.model.kinetics.response.codes)), fit.metric)


def reversals(physics: Physics, codes: Array) -> Iterator[Response]:
    """With the sign of one parameter changed, as for a wind."""
    low, high = physics.parameters.limits
    for index in physics.parameters.sought:
        if low[index] <= -codes[index] <= high[index]:
            with contextlib.suppress(CatpipeError):  # each value is within its range, but together they give no model
                yield physics.response(np.where(np.arange(len(codes)) == index, -codes, codes))


def same_system(one: Fit, other: Fit) -> bool:
    apart = one.model.kinetics.response.codes - other.model.kinetics.response.codes
    return bool(np.abs(apart[one.window.knowledge.physics.parameters.sought]).max(initial=0) < _SAME_SYSTEM)


def other_parameters(fit: Fit) -> Iterator[Fit]:
    """From the reversed ones and the best trial values. Only what is distinct and plausible is solved accurately."""
    physics = fit.window.knowledge.physics
    if not physics.trials:
        return
    base = refine(in_physics(fit, physics.rough)) if physics.rough else fit
    # Located events are where they are because of the present values, so they tell nothing of others.
    trials = (base.having(base.model.under(response=own)) for own in (() if physics.area.axes else physics.trials))
    responses = reversals(physics.rough or physics, base.model.kinetics.response.codes)
    starts = [base.having(base.model.under(response=own)) for own in responses]
    seen = [base]
    for start in starts + heapq.nsmallest(_TRIED, trials, key=lambda trial: trial.misfit):
        trial = refine(start, steps=_FROM_AFAR, goal=base.misfit + _PLAUSIBLE)
        if trial.misfit < base.misfit + _PLAUSIBLE and not any(same_system(trial, other) for other in seen):
            seen.append(trial)
            yield converged(in_physics(trial, physics)) if physics.rough else trial
