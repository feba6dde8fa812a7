"""Whether the background has a cycle.

Events that recur make a line in the periodogram just as a cycle does. So where there is a line, the pilot's readings
are fitted both ways, and the objective decides.
"""

from dataclasses import replace

import numpy as np

from catpipe.recovery.engine import periods, scale, start
from catpipe.recovery.engine.model import NO_CYCLE, Cycle, Window
from catpipe.recovery.engine.nuisance import adjusted
from catpipe.recovery.engine.objective import objective
from catpipe.recovery.engine.opening import Opening, Watcher, all_noise, piloted, without_a_cycle
from catpipe.recovery.engine.pieces import cut
from catpipe.recovery.engine.pilot import Pilot
from catpipe.recovery.engine.recurrence import recurrence_rebate, recurring_events
from catpipe.recovery.engine.settling import settle
from catpipe.recovery.engine.solution import Fit, solve
from catpipe.recovery.engine.start import Start
from catpipe.recovery.engine.traits import least_heights
from catpipe.recovery.events import Estimate
from catpipe.schema.arrays import Array

_BLOCKS_A_TURN = 100  # in which a cycle is judged whose turns are too long for the pilot
_MOST_TRIED = 60_000  # readings on which the harmonics are chosen; the pilot, which decides, has far fewer
_DRIFT_DEGREE = 3  # a polynomial of a higher one may have taken in a cycle
_MANY_TURNS = 12  # so many show a cycle even where the noise is as large
_UNLIKE = 0.35  # of what a cycle does in half a turn: beyond this, a few turns are too unlike to be a cycle
_SMOOTH = 2  # harmonics; a cycle that needs more has the look of events
_BEHIND = 120.0  # in the objective: what settling may make up, as it drops the events that stood for a cycle
_CLOSE = 12.0  # in the objective: what a few events or terms more or fewer could reverse


def opened(record: Window, starts: list[Start], watcher: Watcher) -> Opening:
    """Without `starts`, a scan gives them."""
    plain, quiet = without_a_cycle(record, starts, watcher)
    record = quiet.window
    if record.at_rest or record.knowledge.cycle.period or record.knowledge.plain:
        return plain
    shown = quiet
    if not (period := periods.sought(quiet)) and (rest := _under_the_events(plain.fit)):
        period, shown = periods.sought(rest), rest
    if not period:
        return plain
    if np.ptp(plain.fit.window.times) >= min(periods.FEWEST_TURNS * period, np.ptp(record.times)):
        if len(shown.window.times) > _MOST_TRIED:
            first = min(plain.rows.start, len(record.times) - _MOST_TRIED)
            shown = all_noise(cut(record, slice(first, first + _MOST_TRIED), [], np.zeros(0)))
        return _challenged(plain, shown, period, watcher)
    quiet = all_noise(replace(_in_blocks(record, period), wanted=None))
    rows = slice(0, int(quiet.window.times.searchsorted(record.times[0] + _MANY_TURNS * period)))
    judged = _challenged(piloted(quiet, [], rows, watcher), quiet, period, watcher)
    if (cycle := judged.record.knowledge.cycle).harmonics:
        plain = piloted(all_noise(record.knowing(cycle=cycle)), starts, None, watcher)
    return plain._replace(doubted=judged.doubted)


def _under_the_events(fit: Fit) -> Fit | None:
    """What the events leave, as noise, if anything slow is left. Large events hide a cycle's line."""
    if not fit.count or not (fit.model.noise.correlated.any() or fit.model.degree > _DRIFT_DEGREE):
        return None
    if fit.model.degree <= _DRIFT_DEGREE:
        return fit
    return start.with_its_noise(solve(fit.window, replace(fit.model, degree=_DRIFT_DEGREE)))


def _in_blocks(record: Window, period: float) -> Window:
    return scale.in_blocks(record, max(int(min(period / record.spacing, len(record.times)) / _BLOCKS_A_TURN), 1))


def measured_cycle(record: Window, others: Array) -> tuple[Estimate, Array]:
    """The period of the record's cycle, and by sensor its mean height from trough to crest, beside these `others`."""
    period = record.knowledge.cycle.period
    rest = _in_blocks(replace(record.knowing(cycle=NO_CYCLE), values=record.values - others), period)
    quiet = all_noise(rest.knowing(steps=()))
    fit, estimate = periods.with_a_cycle(quiet, periods.line_near(quiet, record.knowledge.cycle))
    return estimate, np.ptp(fit.cycle, axis=1)


def _challenged(plain: Opening, shown: Fit, period: float, watcher: Watcher) -> Opening:
    """The best fit of the pilot's rows: `plain`, that with a cycle added, one from the start, or events in its place.

    `shown` is the fit that showed the `period`. In a close call the second is preferred to the third, and a period
    that the user has given to none.
    """
    shown, window = periods.with_a_cycle(shown, period, overtone=True)[0], plain.fit.window
    least = least_heights(window, plain.fit.model.noise)  # a drift that is rounded leaves a saw
    if (np.ptp(shown.cycle, axis=1) <= least).all():
        return plain
    cycle = shown.model.cycle
    if (
        cycle.period != window.knowledge.expected_period
        and np.ptp(shown.window.times) < periods.FEWEST_UNKNOWN * cycle.period
    ):
        return plain

    def value(own: Fit) -> float:
        fit = solve(window, own.model, own.metric)
        return objective(fit) - recurrence_rebate(fit, cycle.period)

    best = piloted(all_noise(plain.record.knowing(cycle=cycle)), [], plain.rows, watcher)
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
