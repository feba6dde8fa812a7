"""How strong an event must be to be found.

threshold = the signal-to-noise ratio at which leaving the event out, for noise to take its place, costs its price
"""

import numpy as np

from catpipe.recovery.engine.model import Window, respond
from catpipe.recovery.engine.noise import evidence
from catpipe.recovery.engine.objective import RATE_PRICE, event_price, place_price
from catpipe.recovery.engine.solution import Fit
from catpipe.recovery.engine.start import middling_kinetics
from catpipe.recovery.responses.interface import BURST, Sources
from catpipe.recovery.sample_fit.problem import squared_norms
from catpipe.schema.arrays import Array

SURE = 1.645  # standard errors above the threshold, for an event to be seen 95 times in 100
_MOST_HIDDEN = 8.0  # the greatest factor by which an event's likeness to slow noise raises its threshold
_SAMPLED_PLACES = 40
_TYPICAL_RATE = 4  # e-folds in the window, of the source whose size is given where none was located


def thresholds(fit: Fit) -> Array:
    """Of each of its events."""
    curves = fit.metric.by_sensor(fit.metric.whitened(fit.contributions).projected)
    return np.array([_threshold(fit.window, curve) for curve in curves])


def _threshold(window: Window, whitened: Array) -> float:
    price = (
        event_price(window, 1) + RATE_PRICE * bool(window.knowledge.fading) if window.count is None else 0
    ) + place_price(window)
    trials, size = np.sqrt(price) * np.geomspace(1, _MOST_HIDDEN, 24), np.linalg.norm(whitened)
    return float(np.interp(price, evidence(whitened / size, trials), trials) if size else trials[0])


def what_would_show(fit: Fit) -> str:
    """A sentence for a fit without events. Nothing can be said while parameters that matter are unknown."""
    knowledge = fit.window.knowledge
    if knowledge.physics.trials or fit.window.count is not None:
        return ""
    return _least_strength(fit) if knowledge.located else _least_height(fit)


def _least_height(fit: Fit) -> str:
    """Of an event of middling kinetics, in the middle of the window."""
    window, kinetics = fit.window, middling_kinetics(fit.window)
    raw = respond(window.times, kinetics.sources(window.times[[0, -1]].mean(keepdims=True)), kinetics)[0]
    norms = np.sqrt(squared_norms(fit.metric.whitened(raw).projected))
    price = event_price(window, 1) + RATE_PRICE * (0 < kinetics.rate < BURST)
    heights = np.abs(raw).max(axis=(1, 2)) / np.maximum(norms, 1e-100) * (np.sqrt(price) + SURE)
    height = max(heights.min(), 2 * window.knowledge.resolution.min(), window.knowledge.smallest)
    system = "" if np.isnan(kinetics.response.decay) else f" and a decay of {kinetics.response.decay:.2g}"
    event = "a burst" if kinetics.rate == BURST else f"a rate of {kinetics.rate:.2g}"
    return f"With {event}{system}, an event that moves the readings by {height:.2g} would have been seen."


def _least_strength(fit: Fit) -> str:
    """Of a source a third into the window, at the median place."""
    window, knowledge, span = fit.window, fit.window.knowledge, np.ptp(fit.window.times)
    rate = BURST if knowledge.bursts else float(np.clip(_TYPICAL_RATE / span, *knowledge.rates))
    places = knowledge.physics.area.lattice(_SAMPLED_PLACES)[1]
    sources = Sources.of(np.full(len(places), window.times[0] + span / 3), rate, places, fit.model.kinetics.duration)
    curves = fit.metric.by_sensor(
        fit.metric.whitened(respond(window.times, sources, fit.model.kinetics)[:, 0]).projected
    )
    size = np.median([(_threshold(window, curve) + SURE) / (np.linalg.norm(curve) + 1e-100) for curve in curves])
    source = f"A burst of {size:.2g}" if rate == BURST else f"A source of strength {size:.2g} and rate {rate:.2g}"
    return f"{source} would have been seen in half of the area."
