"""The opening of a record's fit: its pilot, from the starts that a scan gives and from any steps that it shows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from catpipe.recovery.engine import start
from catpipe.recovery.engine.model import Window
from catpipe.recovery.engine.nuisance import adjusted
from catpipe.recovery.engine.objective import objective
from catpipe.recovery.engine.pieces import cut
from catpipe.recovery.engine.pilot import Pilot, fit_pilot, pilot_rows
from catpipe.recovery.engine.settling import Settled, as_lasting
from catpipe.recovery.engine.solution import Fit, solve
from catpipe.recovery.engine.start import Start
from catpipe.recovery.engine.steps import cliffs, may_step

Watcher = Callable[[Fit], bool]
"""It sees the pilot after each step, and says whether to give it up."""


class Opening(NamedTuple):
    """The `record` knows its cycle. The pilot is the fit of these `rows` of it."""

    record: Window
    rows: slice
    pilot: Pilot
    doubted: float = 0.0
    """The period of rises that are explained about as well by events as by a cycle."""

    @property
    def fit(self) -> Fit:
        return self.pilot.settled.fit


class _GivenUpError(Exception):
    """It holds the fit as far as it has come."""


def without_a_cycle(record: Window, starts: list[Start], watcher: Watcher) -> tuple[Opening, Fit]:
    """With none but one that is known; and the whole record as noise. Without `starts`, a scan gives them."""
    quiet = all_noise(record)
    plain = piloted(quiet, starts, None, watcher)
    if not record.knowledge.scale and may_step(plain.fit) and (suspected := cliffs(record)):
        plain = _with_steps(plain, suspected, watcher)
        quiet = all_noise(record.knowing(steps=plain.record.knowledge.steps))
    return plain, quiet


def _with_steps(plain: Opening, suspected: tuple[float, ...], watcher: Watcher) -> Opening:
    """The better of this fit, and one that starts from these steps. A large step misleads the scan for events."""
    record, (first, last) = plain.record.knowing(steps=suspected), plain.fit.window.times[[0, -1]]
    stepped = piloted(all_noise(record), [], plain.rows, watcher)
    window = plain.fit.window
    best = min(plain, stepped, key=lambda own: objective(solve(window, own.fit.model, own.fit.metric)))
    if best is plain and any(first < step <= last for step in suspected) and not plain.fit.model.steps:
        return plain  # where those in the pilot are events, so are the others
    steps = sorted({*best.fit.model.steps, *(step for step in suspected if not first < step <= last)})
    return best._replace(record=best.record.knowing(steps=tuple(steps)))


def all_noise(record: Window) -> Fit:
    return start.as_noise(record, start.trial_kinetics(record)[0][0])


def piloted(quiet: Fit, starts: list[Start], rows: slice | None, watcher: Watcher) -> Opening:
    """`quiet` takes the whole record for noise. The pilot's `rows` are chosen unless they are given."""
    starts = starts or _starts(quiet)
    record = quiet.window.knowing(likely=starts[0].kinetics)
    rows = rows or pilot_rows(record, starts[0], record.count)
    if rows.stop - rows.start < len(record.times):
        quiet = start.as_noise(cut(record, rows, [], starts[0].times), starts[0].kinetics)
    else:
        quiet = solve(record, quiet.model, quiet.metric)
    if record.knowledge.cycle.harmonics:  # its drift would otherwise be taken for events
        quiet = adjusted(quiet)

    def on_step(fit: Fit) -> None:
        if watcher(fit) and watcher(as_lasting(fit)):  # an event and its patches may be the two ends of one that lasts
            raise _GivenUpError(fit)

    try:
        return Opening(record, rows, fit_pilot(quiet, starts, on_step))
    except _GivenUpError as error:
        return Opening(record, rows, Pilot(Settled(error.args[0], []), starts[0]))


def _starts(quiet: Fit) -> list[Start]:
    knowledge = quiet.window.knowledge
    if not knowledge.pinned:
        return start.starts(quiet)
    by_rate = {
        (own.rate, () if knowledge.physics.trials else own): own for own, _ in start.trial_kinetics(quiet.window)
    }
    given = [Start(kinetics, knowledge.at, np.ones(len(knowledge.at))) for kinetics in by_rate.values()]
    return given if knowledge.one_by_one else sorted(given, key=lambda own: start.seeded(quiet, own).squares)[:2]
