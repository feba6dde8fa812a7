"""Cut a window out of a record, and keep what its fit has found."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from catpipe.recovery.baseline import Step
from catpipe.recovery.engine.covariance import shared_information
from catpipe.recovery.engine.diagnosis import Finding, Leftovers, diagnose
from catpipe.recovery.engine.disagreement import believed
from catpipe.recovery.engine.intervals import Shared, estimates
from catpipe.recovery.engine.model import Anchor, Kinetics, Model, Window, respond
from catpipe.recovery.engine.remarks import doubts, of_the_places
from catpipe.recovery.engine.rivals import ensemble
from catpipe.recovery.engine.settling import Settled
from catpipe.recovery.engine.steps import steps_of
from catpipe.recovery.engine.traits import felt_for
from catpipe.recovery.events import WEAK, Event, joined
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
    steps: list[Step]
    shared: Shared
    of_the_places: list[str]
    """By event, what to know of its place."""
    doubts: list[str]
    """About the sensors, the parameters and the grid."""
    dispersion: float
    residual: Array
    findings: list[Finding]
    leftovers: Leftovers
    """In its own part."""
    information: Array
    """What it adds to the precision of the shared unknowns."""

    @property
    def owned(self) -> Array:
        return (self.model.times >= self.opens) & (self.model.times < self.closes)


def usual_length(record: Window, kinetics: Kinetics) -> int:
    lasting = _DURATIONS * felt_for(record.knowledge, kinetics) / record.spacing
    return int(max(_ROWS / min(len(record.values), _POOLED) ** 0.5, lasting))


def cut(record: Window, rows: slice, earlier: list[Piece], expected: Array) -> Window:
    """The window on these rows, less what the last events before it still add. `expected` has all events' times."""
    times, values = record.times[rows], record.values[:, rows].copy()
    left = _REMEMBERED
    for piece in reversed(earlier[-_REMEMBERED:]):
        events = np.flatnonzero(piece.owned & (piece.model.times < times[0]))
        events = events[np.argsort(-piece.model.times[events])][:left]
        responses = respond(times, piece.model.sources.only(events), piece.model.kinetics)
        values -= (piece.weights[:, events].transpose(1, 2, 0)[..., None] * responses).sum(axis=(0, 1))
        if not (left := left - len(events)):
            break
    others = int(((expected < times[0]) | (expected > times[-1])).sum())
    return Window(record.knowledge, times, values, record.used[:, rows], first=not rows.start, others=others)


def piece_of(settled: Settled, rows: slice) -> Piece:
    """As a piece that owns all times."""
    found = ensemble(settled := believed(settled))
    fit, (findings, leftovers) = found.best, diagnose(found.best)
    wanders = any(finding.kind == "wandering" for finding in findings)
    disagree = found.wide.compares_sensors and bool(found.wide.dispersion > 1 or wanders or settled.doubted)
    (events, shared), remarks = estimates(found, disagree), of_the_places(found)
    weak = {finding.start for finding in findings if finding.kind == "weak"}
    notes = [joined(e.note, *own, WEAK * (e.time.value in weak)) for e, own in zip(events, remarks, strict=True)]
    return Piece(
        rows,
        opens=-np.inf,
        closes=np.inf,
        model=fit.model,
        weights=fit.coefficients,
        signs=fit.signs,
        events=[replace(event, note=note) for event, note in zip(events, notes, strict=True)],
        steps=steps_of(fit),
        shared=shared,
        of_the_places=[" and ".join(own) for own in remarks],
        doubts=doubts(found, disagree),
        dispersion=found.wide.dispersion,
        residual=fit.window.values - fit.curve,
        findings=findings,
        leftovers=leftovers,
        information=shared_information(fit),
    )


def owning(piece: Piece, opens: float, closes: float) -> Piece:
    times, gains, kinetics = piece.leftovers
    own = (times >= opens) & (times < closes)
    return piece._replace(
        opens=opens,
        closes=closes,
        findings=[finding for finding in piece.findings if finding.stop >= opens and finding.start < closes],
        steps=[step for step in piece.steps if opens <= step.time.value < closes],
        leftovers=Leftovers(times[own], gains[own], kinetics),
    )


def recut(record: Window, pieces: list[Piece], index: int, anchor: Anchor | None) -> Window:
    """The window of one of the pieces, with all that the others have shown."""
    expected = np.concatenate([other.model.times[other.owned] for other in pieces])
    return replace(cut(record, pieces[index].rows, pieces[:index], expected), anchor=anchor)


def renewed(piece: Piece, settled: Settled) -> Piece:
    """The piece with another fit of its window."""
    return owning(piece_of(settled, piece.rows), piece.opens, piece.closes)
