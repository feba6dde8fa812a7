"""A window's fit, measured once. A *piece* is what is kept of it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.ndimage
import scipy.special

from catpipe.recovery.engine.diagnostics.faults import Stretch, misfits, of_one_window, of_the_places
from catpipe.recovery.engine.finding import Part
from catpipe.recovery.engine.measuring.episodes import RISING, episode_of, groups_of
from catpipe.recovery.engine.measuring.formula import Formula, formula_of
from catpipe.recovery.engine.measuring.intervals import estimates, steps_of
from catpipe.recovery.engine.measuring.uncertainty import ensemble, shared_information
from catpipe.recovery.engine.search.loop import Searched
from catpipe.recovery.engine.search.significance import chances_of, disagreement
from catpipe.recovery.engine.solver.solution import Fit
from catpipe.recovery.engine.terms.model import Model
from catpipe.recovery.events import WEAK, Estimate, Event, joined
from catpipe.recovery.findings import DOUBTFUL, Episode, Step
from catpipe.schema.arrays import Array


class Piece(NamedTuple):
    rows: slice
    model: Model
    events: list[Event]  # all of the window's, in the model's order
    of_the_places: list[str]  # by event
    episodes: list[Episode]  # those that begin in the window's own part, as do the steps and the misfits
    steps: list[Step]
    misfits: list[Stretch]
    warnings: list[str]
    curve: Array
    signal: Array  # what the events add to it
    left_on: Array  # by sensor, what its own switches leave at the end
    amplitudes: Array  # of the cycle
    shared: Estimate  # the codes of the shared unknowns
    information: Array  # what it adds to their precision
    factors: Estimate  # of the logged sources, by series and source
    formula: Formula
    wander: Array  # the part of the curve that the formula lacks
    unknowns: float  # their number, for its own part
    confounded: bool


def piece_of(searched: Searched, part: Part) -> Piece:
    found = ensemble(searched)
    fit, window, spread = found.best, found.best.window, disagreement(found.best)
    (events, shared, factors), remarks = estimates(found, spread), of_the_places(found)
    (kept, likely, chances), wander = chances_of(fit), _wander(fit)
    for index, (event, remark, chance) in enumerate(zip(events, remarks, chances, strict=True)):
        events[index] = event.noting(joined(*remark)).noting(WEAK if 0 < chance < DOUBTFUL else "")
    groups, episodes = groups_of(fit, kept, likely), []
    times = fit.model.times if window.held is None else window.rises["time"]  # on which all windows agree
    for index, group in enumerate(groups):
        if part.opens <= times[group[0]] < part.closes:
            until = fit.model.times[groups[index + 1][0]] if index + 1 < len(groups) else np.inf
            episode, chance = episode_of(fit, group, events, wander, until), float(chances[group].max())
            note = joined(episode.note, WEAK if chance < DOUBTFUL else "")
            episodes.append(replace(episode, chance=chance, note=note))
    switches = [index for own in episodes for index in own.events if fit.model.switches[index]]
    return Piece(
        window.rows,
        fit.model,
        events,
        [" and ".join(own) for own in remarks],
        episodes,
        [own for own in steps_of(fit, found.members[0].factor) if part.opens <= own.time.value < part.closes],
        [own for own in misfits(fit, wander) if own.stop >= part.opens and own.start < part.closes],
        list(of_one_window(found, spread)),
        fit.curve + wander,
        fit.contributions[kept].sum(axis=0) + fit.part("logged") + (0 if window.first else fit.part("initial")),
        fit.contributions[switches, :, -1].sum(axis=0),
        fit.amplitudes,
        shared,
        shared_information(fit) / spread,
        factors,
        formula_of(fit, part.opens, spread * window.record.twins),
        wander,
        (window.used.sum() - fit.freedom) * np.mean((part.opens <= window.times) & (window.times < part.closes)),
        found.confounded,
    )


def _wander(fit: Fit) -> Array:
    """Under events that are held, the trend is only a level. The slow part of the residual between them is the rest."""
    window, felt = fit.window, fit.model.kinetics.felt_for(fit.window.options.span)
    if window.held is None or window.options.informed:
        return np.zeros(window.values.shape)
    ages, width = window.times[:, None] - window.rises["time"], min(felt / window.spacing + 1, len(window.times) / 8)
    calm = np.where(((ages > 0) & (ages < RISING * window.rises["scale"])).any(axis=1), 1e-3, 1)
    sums = scipy.ndimage.gaussian_filter1d(np.vstack([calm, calm * (window.values - fit.curve)]), width, truncate=2.5)
    return sums[1:] / sums[0]
