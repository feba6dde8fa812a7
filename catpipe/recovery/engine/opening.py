"""The opening of a record's fit: its pilot, and whether the background has a cycle.

Events that recur make a line in the periodogram just as a cycle does. So where there is a line, the pilot's readings
are fitted both ways, and the objective decides.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from catpipe.recovery.engine import periods, scale, start
from catpipe.recovery.engine.model import NO_CYCLE, Cycle, Window, least_heights
from catpipe.recovery.engine.nuisance import adjusted
from catpipe.recovery.engine.objective import objective, recurrence_rebate
from catpipe.recovery.engine.pieces import cut
from catpipe.recovery.engine.pilot import Pilot, fit_pilot, pilot_rows
from catpipe.recovery.engine.recurrence import recurring_events
from catpipe.recovery.engine.settling import Settled, as_lasting, settle
from catpipe.recovery.engine.solution import Fit, solve
from catpipe.recovery.engine.start import Start
from catpipe.recovery.engine.steps import cliffs, may_step
from catpipe.recovery.events import Estimate
from catpipe.schema.arrays import Array

Watcher = Callable[[Fit], bool]
"""It sees the pilot after each step, and says whether to give it up."""
_BLOCKS_A_TURN = 100  # in which a cycle is judged whose turns are too long for the pilot
_DRIFT_DEGREE = 3  # a polynomial of a higher one may have taken in a cycle
_MANY_TURNS = 12  # so many show a cycle even where the noise is as large
_UNLIKE = 0.35  # of what a cycle does in half a turn: beyond this, a few turns are too unlike to be a cycle
_SMOOTH = 2  # harmonics; a cycle that needs more has the look of events
_BEHIND = 120.0  # in the objective: what settling may make up, as it drops the events that stood for a cycle
_CLOSE = 12.0  # in the objective: what a few events or terms more or fewer could reverse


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


def opened(record: Window, starts: list[Start], watcher: Watcher) -> Opening:
    """Without `starts`, a scan gives them."""
    quiet = _as_noise(record)
    plain = _piloted(quiet, starts, None, watcher)
    if record.at_rest:
        return plain
    if not record.knowledge.scale and may_step(plain.fit) and (suspected := cliffs(record)):
        plain = _with_steps(plain, suspected, watcher)
        record = record.knowing(steps=plain.record.knowledge.steps)
        quiet = _as_noise(record)
    if record.knowledge.cycle.period or record.knowledge.plain:
        return plain
    shown = quiet
    if not (period := periods.sought(quiet)) and (rest := _under_the_events(plain.fit)):
        period, shown = periods.sought(rest), rest
    if not period:
        return plain
    if np.ptp(plain.fit.window.times) >= min(periods.FEWEST_TURNS * period, np.ptp(record.times)):
        return _challenged(plain, shown, period, watcher)
    quiet = _as_noise(replace(_in_blocks(record, period), wanted=None))
    rows = slice(0, int(quiet.window.times.searchsorted(record.times[0] + _MANY_TURNS * period)))
    judged = _challenged(_piloted(quiet, [], rows, watcher), quiet, period, watcher)
    if (cycle := judged.record.knowledge.cycle).harmonics:
        plain = _piloted(_as_noise(record.knowing(cycle=cycle)), starts, None, watcher)
    return plain._replace(doubted=judged.doubted)


def _with_steps(plain: Opening, suspected: tuple[float, ...], watcher: Watcher) -> Opening:
    """The better of this fit, and one that starts from these steps. A large step misleads the scan for events."""
    record, (first, last) = plain.record.knowing(steps=suspected), plain.fit.window.times[[0, -1]]
    stepped = _piloted(_as_noise(record), [], plain.rows, watcher)
    window = plain.fit.window
    best = min(plain, stepped, key=lambda own: objective(solve(window, own.fit.model, own.fit.metric)))
    if best is plain and any(first < step <= last for step in suspected) and not plain.fit.model.steps:
        return plain  # where those in the pilot are events, so are the others
    steps = sorted({*best.fit.model.steps, *(step for step in suspected if not first < step <= last)})
    return best._replace(record=best.record.knowing(steps=tuple(steps)))


def _under_the_events(fit: Fit) -> Fit | None:
    """What the events leave, as noise, if anything slow is left. Large events hide a cycle's line."""
    if not fit.count or not (fit.model.noise.correlated.any() or fit.model.degree > _DRIFT_DEGREE):
        return None
    if fit.model.degree <= _DRIFT_DEGREE:
        return fit
    return start.with_its_noise(solve(fit.window, replace(fit.model, degree=_DRIFT_DEGREE)))


def _in_blocks(record: Window, period: float) -> Window:
    return scale.in_blocks(record, max(int(period / record.spacing / _BLOCKS_A_TURN), 1))


def _as_noise(record: Window) -> Fit:
    return start.as_noise(record, start.trial_kinetics(record)[0][0])


def measured_cycle(record: Window, others: Array) -> tuple[Estimate, Array]:
    """The period of the record's cycle, and by sensor its mean height from trough to crest, beside these `others`."""
    period = record.knowledge.cycle.period
    rest = _in_blocks(replace(record.knowing(cycle=NO_CYCLE), values=record.values - others), period)
    quiet = _as_noise(rest.knowing(steps=()))
    fit, estimate = periods.with_a_cycle(quiet, periods.line_near(quiet, record.knowledge.cycle))
    return estimate, np.ptp(fit.cycle, axis=1)


def _challenged(plain: Opening, shown: Fit, period: float, watcher: Watcher) -> Opening:
    """The best of three fits of the pilot's rows: without a cycle, with one added to that, and with one from the start.

    `shown` is the fit that showed the `period`. In a close call the second is preferred to the third, and a period
    that the user has given to none.
    """
    shown, window = periods.with_a_cycle(shown, period, overtone=True)[0], plain.fit.window
    if (
        np.ptp(shown.cycle, axis=1) <= least_heights(window, plain.fit.model.noise)
    ).all():  # a drift, rounded, is a saw
        return plain
    cycle = shown.model.cycle

    def value(own: Fit) -> float:
        fit = solve(window, own.model, own.metric)
        return objective(fit) - recurrence_rebate(fit, cycle.period)

    best = _piloted(_as_noise(plain.record.knowing(cycle=cycle)), [], plain.rows, watcher)
    added = adjusted(solve(window, replace(plain.fit.model, cycle=Cycle(cycle.period))))
    if added.model.cycle.harmonics and objective(added) < value(best.fit) + _BEHIND:
        second = plain._replace(pilot=Pilot(settle(added), plain.pilot.start))
        best = second if value(second.fit) < value(best.fit) + _CLOSE else best
    if (rival := recurring_events(best.fit)) and value(rival) < min(value(plain.fit), value(best.fit) + _CLOSE):
        plain = plain._replace(pilot=Pilot(settle(solve(window, rival.model, rival.metric)), plain.pilot.start))
    without = adjusted(adjusted(solve(window, replace(best.fit.model, cycle=NO_CYCLE))))
    given, lead = bool(window.knowledge.period), min(value(plain.fit), value(without)) - value(best.fit)
    if not best.fit.model.cycle.harmonics or lead < -_CLOSE:
        return plain
    cyclic = best._replace(record=best.record.knowing(cycle=best.fit.model.cycle._replace(drift=0)))
    if given:
        return cyclic
    few = np.ptp(plain.record.times) < _MANY_TURNS * cycle.period
    if few and best.fit.count >= plain.fit.count and watcher(plain.fit):  # it is one more patch on a fit that is off
        return plain
    unlike = _unlikeness(best.fit) if few else 0.0
    if unlike > _UNLIKE:
        return plain._replace(record=plain.record.knowing(period=0.0), doubted=cycle.period)
    if lead < 0:
        return plain._replace(doubted=cycle.period)
    close = lead < _CLOSE and plain.fit.count > best.fit.count + 1
    uneven = unlike > _UNLIKE / 2 and best.fit.model.cycle.harmonics > _SMOOTH
    return cyclic._replace(doubted=cycle.period * (close or uneven))


def _unlikeness(fit: Fit) -> float:
    """How much the turns differ, by slow noise and drift, over what the cycle does in half a turn, at its best."""
    window, noise, period = fit.window, fit.model.noise, fit.model.cycle.period
    of_the_noise = 2 * noise.correlated * (noise.factor**2).mean(axis=1) * -np.expm1(-period / 2 / noise.time)

    def change(turns: float) -> Array:
        later = window.times[window.times + turns * period <= window.times[-1]] + turns * period
        return np.array([np.mean((np.interp(later, window.times, own) - own[: len(later)]) ** 2) for own in fit.cycle])

    return float(np.sqrt(((of_the_noise + change(1)) / (change(0.5) + 1e-200)).min()))


def _piloted(quiet: Fit, starts: list[Start], rows: slice | None, watcher: Watcher) -> Opening:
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
    return given if knowledge.located else sorted(given, key=lambda own: start.seeded(quiet, own).squares)[:2]
