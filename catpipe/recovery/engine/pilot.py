"""The first window that is fitted. It tries several starts, and chooses the kind of kinetics for the whole record."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from catpipe.recovery.engine.calibration import in_physics
from catpipe.recovery.engine.descent import HOPELESS
from catpipe.recovery.engine.model import Model, Window
from catpipe.recovery.engine.nuisance import adjusted, as_white
from catpipe.recovery.engine.objective import objective
from catpipe.recovery.engine.pieces import MOST_ROWS, usual_length
from catpipe.recovery.engine.plain import by_plain_least_squares, explains_all, from_one_event, signal_power
from catpipe.recovery.engine.settling import Settled, settle, sketch, with_count, without_events
from catpipe.recovery.engine.solution import Fit, solve
from catpipe.recovery.engine.start import Start, middling_kinetics, seeded

FEWEST_EVENTS = 8  # it is stretched to hold these, which show the kinetics and the sign
_MOST_EVENTS = 24  # it is cut to hold no more, since the cost grows with their square
_FEWEST_ROWS = 600  # but it is not cut below this
_WORTH_SPLITTING = 1.5  # windows; a shorter record is fitted whole
_LEAD = 0.1  # of the window, before its first event
_SKETCHED = (4, 2, 1)  # starts that are left before each round of sketches, and after the last
_BRIEF, _FORCED = 80, 2  # readings, among which so many more events are a large part of the variance
_SUSPECT = 2.5  # times the white noise at the lowest level: noise beyond this may be a misfit
_ONSETS = 0.75  # of the window; the rest is for their tails
_TEMPERED = 100.0  # standard deviations: the strength of the whole signal in a search with rough responses


class Pilot(NamedTuple):
    settled: Settled
    start: Start
    """The one that led to the fit."""


def pilot_rows(record: Window, first: Start, count: int | None) -> slice:
    """The whole record if that is affordable, or else the stretch around its clearest onsets."""
    total, places = len(record.times), np.sort(record.times.searchsorted(first.times))
    fewest, most = (events * total // max(len(places), 1) for events in (FEWEST_EVENTS, _MOST_EVENTS))
    length = max(usual_length(record, first.kinetics), min(fewest, MOST_ROWS // len(record.values)))
    if total <= _WORTH_SPLITTING * length and (count or len(places)) <= _MOST_EVENTS:
        return slice(0, total)
    length = min(length, max(most, _FEWEST_ROWS), total)
    if not len(places):
        return slice(0, length)
    merits = np.cumsum(np.append(0, np.sqrt(first.scores[np.argsort(first.times)])))
    ends = places.searchsorted(places + _ONSETS * length)
    begin = int(np.clip(places[np.argmax(merits[ends] - merits[:-1])] - int(_LEAD * length), 0, total - length))
    return slice(begin, begin + length)


def fit_pilot(quiet: Fit, starts: list[Start], on_step: Callable[[Fit], object]) -> Pilot:
    """`quiet` has no events. Rough responses find the parameters, under a noise so high that it hides their errors."""
    window, knowledge = quiet.window, quiet.window.knowledge
    if not (rough := knowledge.physics.rough):
        return _best(quiet, starts, on_step, lambda fit: settle(fit, on_step))
    least = np.maximum(knowledge.least, np.sqrt(signal_power(quiet)) / _TEMPERED)
    tempered = window.knowing(physics=rough, least=least, stops=False)  # the accurate fit pairs the switches

    def roughly(fit: Fit) -> Settled:
        return Settled(fit, []) if explains_all(fit) else settle(fit, on_step)

    settled, start = _best(adjusted(solve(tempered, quiet.model)), starts, on_step, roughly)
    accurate = in_physics(solve(window, settled.fit.model), knowledge.physics)
    return Pilot(settle(adjusted(accurate), on_step), start)


def _best(quiet: Fit, starts: list[Start], on_step: Callable[[Fit], object], finish: Callable[[Fit], Settled]) -> Pilot:
    """Of the fits from the starts, by plain least squares, and without events."""
    window, knowledge = quiet.window, quiet.window.knowledge

    def value(pilot: Pilot) -> float:
        return objective(pilot.settled.fit)

    # The starts have no places, and where a medium is unknown, their onsets are late by an unknown time.
    unknown_delay = knowledge.physics.spatial and len(knowledge.physics.trials) > 0 and not knowledge.pinned
    pilots, one_by_one = [], knowledge.one_by_one or unknown_delay
    if one_by_one:
        pilots.append(Pilot(finish(from_one_event(quiet, on_step)), starts[0]))
    if not (knowledge.one_by_one or (pilots and explains_all(pilots[0].settled.fit))):
        fit, start = _most_promising(quiet, starts, on_step)
        pilots.append(Pilot(finish(fit), start))
    best = min(pilots, key=value)
    if not one_by_one and _may_hide_a_misfit(best.settled.fit.model):
        plain = as_white(quiet)
        fit, start = min(((seeded(plain, start), start) for start in starts), key=lambda pair: pair[0].squares)
        if (fit := by_plain_least_squares(fit)).count and objective(fit) < value(best) + HOPELESS:
            pilots.append(Pilot(finish(fit), start))
    if window.count is None:
        if len(window.edges) <= _BRIEF and not knowledge.physics.spatial:
            # Here each event can pass for the noise that hides the others. So force more in, and then prune.
            middling = quiet.having(quiet.model.sharing(middling_kinetics(window)))
            for fit in (middling, *([best.settled.fit] if best.settled.fit.count else [])):
                forced = finish(with_count(fit, fit.count + _FORCED)).fit
                pilots.append(Pilot(finish(with_count(forced, None)), best.start))
        empty = best.settled.fit if best.settled.fit.model.steps else quiet
        pilots.append(Pilot(Settled(without_events(empty), []), starts[0]))
    return min(pilots, key=value)


def _most_promising(quiet: Fit, starts: list[Start], on_step: Callable[[Fit], object]) -> tuple[Fit, Start]:
    """A few steps from each start show which are worth a few more."""
    pairs = [(seeded(quiet, start), start) for start in starts[: _SKETCHED[0]]]
    for kept in _SKETCHED[1:]:
        sketches = [(sketch(fit), start) for fit, start in pairs]
        pairs = sorted(sketches, key=lambda pair: _without_the_count(pair[0]))[:kept]
        on_step(pairs[0][0])
    return pairs[0]


def _without_the_count(fit: Fit) -> float:
    return objective(fit if fit.window.wanted is None else with_count(fit, None))


def _may_hide_a_misfit(model: Model) -> bool:
    """Many events show that the noise has not taken them in."""
    noise = model.noise
    suspect = (noise.correlated > _SUSPECT**2 * noise.white).any() or noise.factor.max() > _SUSPECT
    return bool(suspect and len(model.times) <= FEWEST_EVENTS)
