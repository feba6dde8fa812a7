"""The first window that is fitted. It tries several starts, and chooses the kind of kinetics for the whole record."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from catpipe.recovery.engine.model import Model, Window
from catpipe.recovery.engine.objective import objective
from catpipe.recovery.engine.pieces import MOST_ROWS, usual_length
from catpipe.recovery.engine.projection import Fit, solve
from catpipe.recovery.engine.selection import choose_kinetics, ordered
from catpipe.recovery.engine.settling import against_white_noise, as_white, settle, sketch, without_events
from catpipe.recovery.engine.start import Start, middling_kinetics, seeded

FEWEST_EVENTS = 8  # it is stretched to hold these, which show the kinetics and the sign
_MOST_EVENTS = 24  # it is cut to hold no more, since the cost grows with their square
_FEWEST_ROWS = 600  # but it is not cut below this
_WORTH_SPLITTING = 1.5  # windows; a shorter record is fitted whole
_LEAD = 0.1  # of the window, before its first event
_RIVAL = 20.0  # in the objective: a second start is fitted in full if its sketch comes this near to the best
_SAME = 0.1  # in the kinetics' logarithms: two sketches that agree so well would end alike
_BRIEF, _FORCED = 80, 2  # readings, among which so many more events are a large part of the variance
_SUSPECT = 2.5  # times the white noise at the lowest level: noise beyond this may be a misfit
_ONSETS = 0.75  # of the window; the rest is for their tails


class Pilot(NamedTuple):
    fit: Fit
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


def fit_pilot(quiet: Fit, starts: list[Start], count: int | None, on_step: Callable[[], object]) -> Pilot:
    """The best of the fits from the starts, and of `quiet`, which has no events."""

    def step(fit: Fit) -> Fit:
        on_step()
        return choose_kinetics(fit)

    def value(pilot: Pilot) -> float:
        return objective(pilot.fit)

    sketches = []
    for start in starts:
        sketches.append(Pilot(sketch(seeded(quiet, start)), start))
        on_step()
    sketches.sort(key=value)
    others = [other for other in sketches[1:] if not _alike(other.fit, sketches[0].fit)]
    rivals = [other for other in others[:1] if value(other) < value(sketches[0]) + _RIVAL]
    pilots = [Pilot(settle(fit, step, count), start) for fit, start in (sketches[0], *rivals)]
    if quiet.window.knowledge.pinned:
        return min(pilots, key=value)
    if _may_hide_a_misfit((best := min(pilots, key=value)).fit.model):
        plain = as_white(quiet)
        fit, start = min((Pilot(seeded(plain, start), start) for start in starts), key=lambda own: own.fit.squares)
        fit = against_white_noise(fit)
        if fit.count and objective(fit) < value(best) + _RIVAL:
            pilots.append(Pilot(settle(fit, step, count), start))
    if count is None:
        if len(quiet.window.edges) <= _BRIEF:
            # Here each event can pass for the noise that hides the others. So force more in, and then prune.
            middling = solve(quiet.window, quiet.model.sharing(middling_kinetics(quiet.window)), quiet.metric)
            for fit in (middling, *([best.fit] if best.fit.count else [])):
                pilots.append(Pilot(settle(settle(fit, step, fit.count + _FORCED), step), best.start))
        pilots.append(Pilot(without_events(quiet), starts[0]))
    fit, start = min(pilots, key=lambda pilot: (count is not None and pilot.fit.count != count, value(pilot)))
    return Pilot(ordered(fit), start)


def _alike(one: Fit, other: Fit) -> bool:
    if one.count != other.count:
        return False
    apart = np.abs(np.sort(one.model.times) - np.sort(other.model.times)).max(initial=0)
    return apart < one.window.spacing and np.allclose(one.model.kinetics, other.model.kinetics, rtol=_SAME, atol=0)


def _may_hide_a_misfit(model: Model) -> bool:
    noise = model.noise
    return bool((noise.correlated > _SUSPECT**2 * noise.white).any() or noise.factor.max() > _SUSPECT)
