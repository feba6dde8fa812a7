"""The proposals of a model file: other places, other values of the parameters, and a gain for each sensor."""

import contextlib
import heapq
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from catpipe.errors import CatpipeError
from catpipe.recovery.engine.search.background import as_white
from catpipe.recovery.engine.search.events import is_white
from catpipe.recovery.engine.solver.descent import NEAR, SKETCHED, converged, holding, refine, tried
from catpipe.recovery.engine.solver.objective import objective
from catpipe.recovery.engine.solver.solution import Fit, solve
from catpipe.recovery.responses.interface import Physics, Response
from catpipe.schema.arrays import Array

_SAME_SYSTEM = 0.1  # in the codes; systems nearer than a tenth descend to the same fit
_TRIED = 4  # of the trial values, those in which the present events fit best
_FROM_AFAR = 20  # steps of descent


def other_sites(fit: Fit) -> Iterator[Fit]:
    """The events of each site at the nearest other, and each event that shares a site at one of its own."""
    model, places, area = fit.model, fit.model.site_places, fit.window.physics.area
    if not area.axes:
        return
    for site, place in enumerate(places if len(places) > 1 else ()):
        nearest = np.argsort(area.space.distance(places, place) - (np.arange(len(places)) == site))[1]
        own = model.sites == site
        yield tried(fit, model.changing("sites", own, nearest).changing("places", own, places[nearest]).without([]))
    for event in np.flatnonzero(np.bincount(model.sites)[model.sites] > 1).tolist():
        yield tried(fit, model.changing("sites", event, len(places)))


def other_places(fit: Fit) -> Iterator[Fit]:
    """Sensors near one line or plane cannot tell its sides apart. A wind only changes the strength that is needed."""
    model = fit.model
    for images in fit.window.physics.area.mirrors(model.site_places) if fit.window.options.located else ():
        models = [model.changing("places", model.sites == site, image) for site, image in enumerate(images)]
        if len(images) > 1:
            models.append(replace(model, places=images[model.sites]))
        for own in models:
            yield tried(fit, holding(fit.having(own), fit.layout.parameters, SKETCHED).model)


def other_gains(fit: Fit) -> Iterator[Fit]:
    """With a gain for each sensor, or without. Sensors that read high or low would otherwise move a source, or add one.

    Gains could stand in for any fault of the model, so they are proposed only where they leave white noise.
    """
    model, window, sensors = fit.model, fit.window, len(fit.window.values)
    if model.kinetics.gains:
        yield tried(fit, model.under(gains=()))
    elif window.series < sensors and (window.options.located or sensors > 2):  # of two, neither can be said to be off
        sites = range(model.sites.max() + 1) if window.count is None and model.sites.any() else ()
        for site in (-1, *sites):
            trial = tried(fit, model.under(gains=(0.0,) * sensors).keeping(model.sites != site))
            if objective(trial) < objective(fit) + NEAR and is_white(as_white(trial)):
                yield trial


def in_physics(fit: Fit, physics: Physics) -> Fit:
    """The same model with its response solved by these physics."""
    window = replace(fit.window, options=replace(fit.window.options, physics=physics))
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
    return bool(np.abs(apart[one.window.physics.parameters.sought]).max(initial=0) < _SAME_SYSTEM)


def other_parameters(fit: Fit) -> Iterator[Fit]:
    """From the reversed ones and the best trial values. Only what is distinct and plausible is solved accurately."""
    physics = fit.window.physics
    if not physics.trials:
        return
    base = refine(in_physics(fit, physics.rough)) if physics.rough else fit
    # Located events are where they are because of the present values, so they tell nothing of others.
    trials = (base.having(base.model.under(response=own)) for own in (() if physics.area.axes else physics.trials))
    responses = reversals(physics.rough or physics, base.model.kinetics.response.codes)
    starts = [base.having(base.model.under(response=own)) for own in responses]
    seen = [base]
    for start in starts + heapq.nsmallest(_TRIED, trials, key=lambda trial: trial.misfit):
        trial = refine(start, steps=_FROM_AFAR, goal=base.misfit + NEAR)
        if trial.misfit < base.misfit + NEAR and not any(same_system(trial, other) for other in seen):
            seen.append(trial)
            yield converged(in_physics(trial, physics)) if physics.rough else trial
