"""Events at the rises that were found, with the kinetics that suit them best."""

from dataclasses import replace

import numpy as np

from catpipe.recovery.engine.problem import Window
from catpipe.recovery.engine.search.background import adjusted
from catpipe.recovery.engine.solver.descent import refine
from catpipe.recovery.engine.solver.objective import objective
from catpipe.recovery.engine.solver.solution import Fit
from catpipe.recovery.engine.terms.kinetics import Kinetics
from catpipe.recovery.engine.terms.model import WIDE, Model
from catpipe.schema.arrays import Array

_FALLS = 5  # that are tried


def seeded(quiet: Fit, rises: Array) -> Fit:
    """`quiet` has no events. Two steps from each kind of kinetics show which two are worth two more."""
    window, starts = quiet.window, []
    if not len(rises) and not window.options.pinned:
        return quiet
    for kind in _kinds(window, rises):
        trials = (quiet.having(at_the_rises(window, replace(quiet.model, kinetics=own), rises)) for own in kind)
        starts.append(adjusted(refine(min(trials, key=lambda trial: trial.squares), steps=2)))
    return min((adjusted(refine(own, steps=2)) for own in sorted(starts, key=objective)[:2]), key=objective)


def _kinds(window: Window, rises: Array) -> list[list[Kinetics]]:
    """Sources that fade alike, that are brief and unlike, and that stay on; each with the falls or media to try."""
    options = window.options
    rise = float(np.median(rises["scale"])) if len(rises) else np.sqrt(window.spacing * window.span) / 2
    falls = np.geomspace(max(rise, window.spacing), 2 * window.span, _FALLS)
    kinds = [[Kinetics.near(options, rise, fall) for fall in falls]]
    kinds.append([Kinetics.near(options, rise / 2, fall)._replace(spread=WIDE) for fall in falls])
    if options.rates[0] == 0 and (np.isfinite(rises["stop"]).any() or len(rises) < 3 or options.durations):
        duration = float(np.clip(2 * rise, *window.durations)) if options.may_last else np.inf
        falls = np.geomspace(rise / 2, 8 * rise, _FALLS)
        kinds.append([Kinetics.near(options, 0, fall)._replace(rate=0.0, duration=duration) for fall in falls])
    if window.physics.trials:
        return [[kind[0]._replace(response=own) for own in window.physics.trials] for kind in kinds]
    return [list({(own.rate, own.response.decay): own for own in kind}.values()) for kind in kinds]


def at_the_rises(window: Window, model: Model, rises: Array) -> Model:
    """With an event at each given time, or else at each rise. A source that stays on ends at its found stop."""
    options, kinetics = window.options, model.kinetics
    if options.pinned:
        return model.adding(kinetics.sources(window.given))
    onsets = rises["time"] - kinetics.response.rise - kinetics.lag / 2
    sources = kinetics.sources(np.clip(onsets, *window.allowed_onsets))
    if options.fading and kinetics.spread >= WIDE and len(rises):
        rates = kinetics.rate * np.median(rises["scale"]) / rises["scale"]
        sources = sources._replace(rates=np.clip(rates, *options.fading))
    if options.may_last and np.isfinite(kinetics.duration):
        known = np.isfinite(rises["stop"]) | (rises["time"] == rises["time"].max(initial=0))
        durations = np.where(known, rises["stop"] - rises["time"], kinetics.duration)
        sources = sources._replace(durations=np.clip(durations, *window.durations))
    return model.adding(sources)
