"""A record as overlapping windows, so that the cost is linear and no event depends on distant readings.

The first window has chosen the kind of kinetics. Each of the others sets out from what those before it have shown of
the shared unknowns, and what earlier events left is its initial state.

    precision after a window = precision before it + its own information
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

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
from catpipe.recovery.responses.interface import BURST
from catpipe.schema.arrays import Array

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
