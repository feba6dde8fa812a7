"""Split a located event in two. It may stand for two that overlap, and then no scan shows the second.

The halves part along the ridge on which a source looks most alike, such as further upwind and earlier.
"""

import itertools

import numpy as np

from catpipe.recovery.engine.model import WIDE, Model
from catpipe.recovery.engine.offers import Offer
from catpipe.recovery.engine.solution import Fit
from catpipe.recovery.responses.interface import Sources
from catpipe.recovery.sample_fit.problem import squared_norms
from catpipe.schema.arrays import Array

_APART = (-0.15, -0.05, 0.05, 0.15)  # of the area's width: where a second source is offered
_LARGEST = 3  # events that may be split


def halves(fit: Fit) -> list[tuple[float, Model]]:
    """For each of the largest events, the split in the direction that gains most, after that gain. The best leads."""
    window, area = fit.window, fit.window.knowledge.physics.area
    if window.knowledge.pinned or not (fit.count and area.diagonal):
        return []
    events = np.argsort(-squared_norms(fit.contributions).sum(axis=1))[:_LARGEST]
    delays, shifts = _steps(fit, events)
    offered = _moved(fit, np.repeat(events, len(shifts)), delays.ravel(), np.tile(shifts, (len(events), 1)))
    gains = Offer.of(fit, offered).gains(False).reshape(delays.shape) * fit.signs[events, None]
    splits = []
    for event, own, delay in zip(events, gains, delays, strict=True):
        best, sides = own.argmax(), np.array([-0.5, 0.5])
        two = _moved(fit, np.array([event, event]), sides * delay[best], sides[:, None] * shifts[best])
        model = fit.model.without([event]).adding(two).under(spread=max(fit.model.kinetics.spread, WIDE))
        splits.append((float(own[best]), model))
    return sorted(splits, key=lambda split: -split[0])


def _steps(fit: Fit, events: Array) -> tuple[Array, Array]:
    """Along the axes and the diagonals: the delays by event and step, and the shifts of the place by step."""
    area, at = fit.window.knowledge.physics.area, fit.layout
    axes = np.eye(area.axes)[area.widths > 0]
    diagonals = [
        (one + sign * other) / np.sqrt(2) for one, other in itertools.combinations(axes, 2) for sign in (1, -1)
    ]
    shifts = np.array([apart * area.widths.max() * direction for direction in (*axes, *diagonals) for apart in _APART])
    factor = np.zeros((len(fit.tangent.free), at.size))
    factor[:, fit.tangent.free] = fit.tangent.root(fit.reaches)
    along = factor[:, at.places[fit.model.sites[events]]] @ shifts.T
    slopes = (factor[:, at.onsets[events], None] * along).sum(axis=0) / (along**2).sum(axis=0)
    return slopes * squared_norms(shifts), shifts


def _moved(fit: Fit, events: Array, delays: Array, shifts: Array) -> Sources:
    onsets, rates, places, durations = fit.model.sources.only(events)
    area = fit.window.knowledge.physics.area
    return Sources(np.clip(onsets + delays, *fit.window.onsets), rates, area.within(places + shifts), durations)
