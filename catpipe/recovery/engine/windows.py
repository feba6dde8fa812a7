"""A record as overlapping windows, so that the cost is linear and no event depends on distant readings.

The first window has chosen the kind of kinetics. Each of the others sets out from what those before it have shown of
the shared unknowns, and what earlier events left is its initial state.

    precision after a window = precision before it + its own information
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from catpipe.recovery.engine.finding import Plan
from catpipe.recovery.engine.measuring.piece import Piece, piece_of
from catpipe.recovery.engine.problem import Anchor, Window
from catpipe.recovery.engine.search.events import at_the_rises, by_plain_least_squares
from catpipe.recovery.engine.search.loop import Searched, search, started
from catpipe.recovery.engine.solver.projection import gram_root
from catpipe.recovery.engine.solver.solution import Fit, solve
from catpipe.recovery.engine.solver.unknowns import shared_codes
from catpipe.recovery.engine.terms.background import Trend
from catpipe.recovery.engine.terms.kinetics import Kinetics
from catpipe.recovery.engine.terms.model import Model
from catpipe.recovery.episodes import Episode
from catpipe.recovery.events import Event, Place
from catpipe.recovery.responses.interface import BURST
from catpipe.schema.arrays import Array

_SAME_SITE = 4.0  # standard errors, within which two windows speak of one place
_WIDEST_ERROR = 10.0  # in a code, for what no window has shown


class Windows(NamedTuple):
    plan: Plan
    first: Fit
    pieces: list[Piece]  # in order of time
    kinetics: Kinetics
    covariance: Array  # of the shared unknowns; 0 for what is given


def followed(plan: Plan, searched: Searched, advance: Callable[[float], object]) -> Windows:
    """The other windows are fitted as the first was: to the same readings, and with their events held or free."""
    first, pieces, anchor, kinetics = searched.fit, dict[int, Piece](), None, searched.fit.model.kinetics
    for index in [*range(plan.first, len(plan.parts)), *reversed(range(plan.first))]:
        if pieces:
            window = replace(plan.window(first.window.record, index), held=first.window.held, anchor=anchor)
            before = pieces[index - 1 if index > plan.first else index + 1].model
            searched = search(_continued(window, replace(before, kinetics=kinetics, cycle=first.model.cycle)))
        pieces[index] = piece = piece_of(searched, plan.parts[index])
        if not anchor:
            kinetics = piece.model.kinetics
        elif piece.events:  # its own spread, or its few fading sources among bursts or switches, hold for no other
            rate = piece.model.kinetics.rate if 0 < kinetics.rate < BURST else kinetics.rate
            kinetics = piece.model.kinetics._replace(spread=kinetics.spread, rate=rate)
        if piece.events:
            precision = piece.information + (anchor.precision if anchor else 0)
            anchor = Anchor(shared_codes(plan.options, kinetics), precision)
        advance(len(pieces) / len(plan.parts))
    precision = anchor.precision if anchor else piece.information
    root = gram_root(precision, 1e-12 * precision.diagonal() + _WIDEST_ERROR**-2) * (precision.diagonal() > 0)
    return Windows(plan, first, [pieces[index] for index in sorted(pieces)], kinetics, root.T @ root)


def _continued(window: Window, before: Model) -> Fit:
    """A start with the kinetics, the noise, the trend and the cycle of a neighbour."""
    if not window.anchor and window.held is None and (len(window.rises) or len(window.given)):
        return started(window)
    model, degrees = Model.empty(window, before.kinetics), Trend.degrees(window)
    trend, noise = Trend(min(max(before.trend.degree, degrees[0]), degrees[-1])), before.noise
    model = replace(model, noise=noise._replace(levels=model.noise.levels), trend=trend, cycle=before.cycle)
    if window.options.one_by_one:
        return by_plain_least_squares(solve(window, model))
    return solve(window, at_the_rises(window, model, window.rises).regrouped(window))


def gathered(fitted: Windows) -> tuple[list[Event], list[Episode], list[str]]:
    """The events in order of time, their episodes, and what to know of each one's place.

    If their number is given, they are the strongest. Among events that last, like switches are still on at the end.
    """
    pieces, count = fitted.pieces, fitted.plan.options.count
    keys = [(i, j) for i, piece in enumerate(pieces) for episode in piece.episodes for j in episode.events]
    keys = sorted(keys, key=lambda key: -pieces[key[0]].events[key[1]].strength)[:count]
    keys.sort(key=lambda key: pieces[key[0]].model.times[key[1]])
    numbers, episodes = {key: number for number, key in enumerate(keys)}, []
    for i, own in ((i, own) for i, piece in enumerate(pieces) for own in piece.episodes):
        episodes.append(replace(own, events=tuple(numbers[i, j] for j in own.events if (i, j) in numbers)))
    events = _with_sites(fitted, [(i, pieces[i].events[j]) for i, j in keys])
    ways = {np.sign(np.sum(event.coefficient.value)) for event in events if event.lasts or event.is_switch}
    if len(ways) == 1 and any(event.lasts for event in events):
        events = [own.running_at(fitted.first.window.record.times[-1]) if own.is_switch else own for own in events]
    return events, [own for own in episodes if own.events], [pieces[i].of_the_places[j] for i, j in keys]


def _with_sites(fitted: Windows, events: list[tuple[int, Event]]) -> list[Event]:
    """Each event comes with the index of its window. Sites are numbered from 1, as they first fire."""
    sites, numbers, found = list[Place](), dict[tuple[int, int], int](), []
    for window, event in events:
        if place := event.place:
            here, taken = place.coordinates, [number for (other, _), number in numbers.items() if other == window]
            alike = [len(sites)]
            for number, there in enumerate(site.coordinates for site in sites):
                offsets = np.abs(fitted.plan.options.physics.area.space.nearest(here.value, there.value) - there.value)
                if number not in taken and (offsets <= _SAME_SITE * np.hypot(here.error, there.error)).all():
                    alike.append(number)
            if (number := numbers.setdefault((window, place.site), min(alike))) == len(sites):
                sites.append(place)
            event = replace(event, place=replace(place, site=number + 1))
        found.append(event)
    return found


def joined_curves(fitted: Windows) -> Array:
    """The curve and the background, where each window fades in. What a switch leaves on is no background later."""
    record = fitted.first.window.record
    curves, staying = np.zeros((2, *record.values.shape)), np.zeros((len(record.values), 1))
    for piece, part in zip(fitted.pieces, fitted.plan.parts, strict=True):
        share = np.clip(1 + 2 * (record.times[piece.rows] - part.opens) / part.margin, 0, 1)
        own = np.array([piece.curve, piece.curve - piece.signal - staying])
        curves[..., piece.rows] += share * (own - curves[..., piece.rows])
        staying += piece.left_on[:, None]
    return curves
