"""Cut a window out of a record, and keep what its fit has found."""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from catpipe.recovery.engine.diagnosis import Finding, diagnose
from catpipe.recovery.engine.intervals import conclude, shared_information
from catpipe.recovery.engine.model import Anchor, Kinetics, Model, Window, duration, respond
from catpipe.recovery.engine.objective import signs
from catpipe.recovery.engine.projection import Fit, solve
from catpipe.recovery.engine.selection import choose_kinetics, choose_spread, single_out_bursts
from catpipe.recovery.engine.settling import settle
from catpipe.recovery.events import Event
from catpipe.schema.arrays import Array

MOST_ROWS = 8000  # over all sensors; a window is not stretched beyond this to hold more events
_ROWS = 2000  # readings in a window, unless the events are slow or frequent
_POOLED = 4  # sensors, up to which each further one makes a window shorter
_DURATIONS = 20  # of an event, in a window: in a shorter one the background could stand in for it
_REMEMBERED = 24  # events before a window; older ones are smooth enough to count as background


class Piece(NamedTuple):
    """What is kept of a window's fit. Its own part runs from the time `opens` to `closes`."""

    rows: slice
    opens: float
    closes: float
    model: Model
    weights: Array
    """`[series, event, component]`."""
    signs: Array
    events: list[Event]
    curve: Array
    findings: list[Finding]
    leftovers: Array
    """The weak events that could still be added to its own part, as in `Diagnosis`."""
    information: Array
    """What it adds to the precision of the shared unknowns."""

    @property
    def owned(self) -> Array:
        return (self.model.times >= self.opens) & (self.model.times < self.closes)


def usual_length(record: Window, kinetics: Kinetics) -> int:
    lasting = _DURATIONS * duration(record.knowledge, kinetics) / record.spacing
    return int(max(_ROWS / min(len(record.values), _POOLED) ** 0.5, lasting))


def cut(record: Window, rows: slice, earlier: list[Piece], expected: Array) -> Window:
    """The window on these rows, less what the last events before it still add. `expected` has all events' times."""
    times, values = record.times[rows], record.values[:, rows].copy()
    left = _REMEMBERED
    for piece in reversed(earlier[-_REMEMBERED:]):
        events = np.flatnonzero(piece.owned & (piece.model.times < times[0]))
        events = events[np.argsort(-piece.model.times[events])][:left]
        ages = times - piece.model.times[events, None]
        responses = respond(record.knowledge.response, ages, piece.model.rates[events], piece.model.kinetics)
        values -= (piece.weights[:, events].transpose(1, 2, 0)[..., None] * responses).sum(axis=(0, 1))
        if not (left := left - len(events)):
            break
    others = int(((expected < times[0]) | (expected > times[-1])).sum())
    return Window(record.knowledge, times, values, record.used[:, rows], first=not rows.start, others=others)


def settled(window: Window, model: Model, count: int | None = None) -> Fit:
    """Where other windows have shown the kinetics, a window may only widen the spread of the rates."""
    step = functools.partial(choose_spread, least=model.kinetics.spread) if window.anchor else choose_kinetics
    return settle(solve(window, model), step, count)


def piece_of(fit: Fit, rows: slice, searched: bool) -> Piece:
    """A settled fit, as a piece that owns all times. `searched` says that it chose the number of events."""
    fit, events = conclude(single_out_bursts(fit))
    findings, leftovers = diagnose(fit, searched and not fit.window.knowledge.pinned)
    return Piece(
        rows,
        opens=-np.inf,
        closes=np.inf,
        model=fit.model,
        weights=fit.coefficients,
        signs=signs(fit),
        events=events,
        curve=fit.curve,
        findings=findings,
        leftovers=leftovers,
        information=shared_information(fit),
    )


def owning(piece: Piece, opens: float, closes: float) -> Piece:
    times = piece.leftovers[:, 0]
    return piece._replace(
        opens=opens,
        closes=closes,
        findings=[finding for finding in piece.findings if finding.stop >= opens and finding.start < closes],
        leftovers=piece.leftovers[(times >= opens) & (times < closes)],
    )


def recut(record: Window, pieces: list[Piece], index: int, anchor: Anchor | None) -> Window:
    """The window of one of the pieces, with all that the others have shown."""
    expected = np.concatenate([other.model.times[other.owned] for other in pieces])
    return replace(cut(record, pieces[index].rows, pieces[:index], expected), anchor=anchor)


def renewed(piece: Piece, fit: Fit, searched: bool = True) -> Piece:
    """The piece with another fit of its window."""
    return owning(piece_of(fit, piece.rows, searched), piece.opens, piece.closes)
