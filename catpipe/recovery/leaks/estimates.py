"""Leaks as events, with intervals that hold what the readings do not fix.

variance of log strength = the fit's own + (its slope by the vertical width · that width's prior)² + the model's error²
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import scipy.stats

from catpipe.recovery.events import CONFIDENCE, MAYBE_UNENDED, QUANTILE, UNENDED, WEAK, Estimate, Event
from catpipe.recovery.events import Place as Located
from catpipe.recovery.findings import Episode
from catpipe.recovery.leaks import timing
from catpipe.recovery.leaks.refining import local
from catpipe.recovery.leaks.rivals import better_place, rivals_of
from catpipe.recovery.leaks.search import margin
from catpipe.recovery.leaks.state import Leak, State
from catpipe.recovery.responses.plumes import Place, Plumes
from catpipe.recovery.sites import with_sites
from catpipe.schema.arrays import Array

_UPWARD = 0.5  # e-folds: the textbook classes of stability put the vertical width from 0.03 to 0.2 of the distance
# Buildings, the wind's shear and a wrong height err in the same way for a whole leak. They are taken to do so by these
# shares of the readings' own scatter: in e-folds of the strength, in degrees, and in distances from the sensors.
_IN_STRENGTH, _IN_DIRECTION, _IN_PLACE = 0.3, 4.0, 0.15
OFF_THE_LIST = "a place that is no candidate fits far better"
GRAZING = "only the faint edge of its plume reaches a sensor"
_FAINT = 0.1  # of what the furthest sensor would read of a leak head-on
_ALONE = 0.9  # of a leak's gain, in one sensor
_BRIEFEST = 0.1  # of a duration: the low end of its interval, where those of the start and the stop overlap
_WEAK = 1.5  # times the penalty
Names = Mapping[Place, str]  # of the candidates


def reported(state: State, names: Names) -> tuple[list[Event], dict[str, Estimate]]:
    """The events, and the parameters of the air."""
    if not state.leaks:
        return [], {}
    covariance = np.linalg.inv(local(state, state.leaks, air=True)[1])
    sides = (-QUANTILE, QUANTILE)
    others = [[state.plumes.changed(upward=np.exp(side * _UPWARD)) for side in sides]]
    others.append([state.plumes.changed(turn=side * _IN_DIRECTION) for side in sides])
    each, events = 1 + state.site.area.dimensions, []
    for number, leak in enumerate(state.leaks):
        own = slice(number * each, (number + 1) * each)
        events.append(_event(state, leak, covariance[own, own], others, names))
    turn, width = np.sqrt(covariance.diagonal()[-2:])
    across = _by_factors(state.plumes.breeze.across, QUANTILE * width, QUANTILE * width)
    events = with_sites(enumerate(events), state.site.area, QUANTILE)
    return events, {"vane": Estimate.about(state.plumes.vane, turn), "across": across}


def _by_factors(value: float, down: float, up: float) -> Estimate:
    """The interval reaches so many e-folds each way."""
    error = value * (down + up) / (2 * QUANTILE)
    return Estimate(value, low=value * np.exp(-down), high=value * np.exp(up), error=error)


def _event(state: State, leak: Leak, covariance: Array, airs: list[list[Plumes]], names: Names) -> Event:
    """`airs` has the plumes at the ends of the intervals of the vertical width, and of the direction."""
    gain, scatter = margin(state, leak), state.scatter.relative(leak.strength * leak.unit)
    rivals = rivals_of(state, leak, gain)
    at_rivals = np.log([1, *(rival.strength / leak.strength for rival in rivals)])
    reaches = np.sqrt(
        QUANTILE**2 * (covariance[0, 0] + (_IN_STRENGTH * scatter) ** 2)
        + _changes(state, leak, airs[0]) ** 2
        + (scatter * _changes(state, leak, airs[1])) ** 2
        + np.array([at_rivals.min(), at_rivals.max()]) ** 2
    )
    place = _place(state, leak, covariance[1:, 1:], rivals, names.get(leak.place, ""))
    event = replace(_in_time(state, leak, *reaches), strength=gain, place=place)
    for doubt in _on_the_place(state, leak, gain, rivals, names):
        event = event.noting(*doubt)
    return event.noting(WEAK) if gain < _WEAK * state.site.penalty else event


def _in_time(state: State, leak: Leak, down: float, up: float) -> Event:
    """The strength's interval reaches so many e-folds each way. The amount is that within the record."""
    (first, last), step = state.site.times[[0, -1]], state.site.step
    start, stop = _moment(state, leak, of_stop=False), _moment(state, leak, of_stop=True)
    was_on = start.high <= first + step
    is_on = stop.high >= last and stop.low >= last - timing.travel(state) - 2 * step
    begun = first if was_on else max(start.value, first)
    length = max((last if is_on else stop.value) - begun, step / 2)
    shortest = np.clip(stop.low - start.high, _BRIEFEST * length, length)
    longest = max(stop.high - start.low, length)
    duration = Estimate(length, low=shortest, high=longest, error=float(np.hypot(start.error, stop.error)))
    down_in_all, up_in_all = np.hypot([down, up], np.log([shortest / length, longest / length]))
    amount = _by_factors(leak.strength * length * state.plumes.breeze.flow, down_in_all, up_in_all)
    if was_on or is_on:
        amount, duration = amount.or_more(), duration.or_more()
    time = Estimate(first, low=-np.inf, high=max(start.high, first)) if was_on else replace(start, value=begun)
    event = Event(time, Estimate.about(0.0), _by_factors(leak.strength, down, up), amount=amount, duration=duration)
    event = event.begun_around(first)
    if stop.high >= last:
        event = event.noting(UNENDED if is_on else MAYBE_UNENDED)
    return event if is_on else replace(event, stop=stop)


def _on_the_place(state: State, leak: Leak, gain: float, rivals: list[Leak], names: Names) -> Iterator[tuple[str, str]]:
    """Each doubt, with its detail."""
    if names and rivals:
        yield "it may be at ", " or ".join(names[own.place] for own in rivals)
    if names and (better := better_place(state, leak, gain)):
        yield OFF_THE_LIST, f", such as x = {better[0]:.0f}, y = {better[1]:.0f}"
    if not names and state.site.area.cuts_off(np.array(leak.place)):
        yield "its place is at the edge of the area", ""
    if not names and len(state.baseline) > 1:
        excess, signal = state.excess(leak.rows), state.signal(leak.rows)
        without = state.scatter.misfits(excess, np.maximum(signal - leak.strength * leak.unit, 0))
        gains = ((without - state.scatter.misfits(excess, signal)) * state.site.used[:, leak.rows]).sum(axis=1)
        if gains.max() > _ALONE * gains.clip(0).sum():
            yield "it rests on the sensor ", f"{state.site.sensors[gains.argmax()]} alone"
    if leak.unit.max() < _FAINT * state.survey.head_on(leak.place).min():
        yield GRAZING, ""


def _moment(state: State, leak: Leak, of_stop: bool) -> Estimate:
    value = leak.stop if of_stop else leak.start
    _, low, high = timing.moment(state, leak, of_stop)
    low, high = min(low, value), max(high, value)
    return Estimate(value, low=low, high=high, error=max(high - value, value - low) / QUANTILE)


def _changes(state: State, leak: Leak, others: list[Plumes]) -> Array:
    """The e-folds by which the strength would go down and up at the most, under these other plumes."""
    weights = state.site.used[:, leak.rows] * leak.unit / state.scatter.variances(state.signal(leak.rows))
    units = [leak.under(own).unit for own in others]
    changes = [0, *(np.log((weights * leak.unit).sum() / ((weights * own).sum() + 1e-300) + 1e-300) for own in units)]
    return np.abs([min(changes), max(changes)])


def _place(state: State, leak: Leak, covariance: Array, rivals: list[Leak], name: str) -> Located:
    """A candidate has a region of no size, which holds it alone. A rival on the lattice stands for its cell."""
    area, centres = state.site.area, np.array([leak.place, *(own.place for own in rivals)])
    extents, errors = np.tile(1e-12 * np.eye(3), (len(centres), 1, 1)), np.zeros(3)
    if area.dimensions:
        sought, seen = np.ix_(area.widths > 0, area.widths > 0), (leak.unit**0.5).sum(axis=1)
        distances = np.linalg.norm([np.subtract(own.at, leak.place) for own in state.plumes.sensors], axis=1)
        blur = _IN_PLACE * state.scatter.relative(leak.strength * leak.unit) * seen @ distances / (seen.sum() + 1e-300)
        covariance = covariance + np.diag(np.minimum(blur, area.widths[area.widths > 0] / 2) ** 2)
        errors[area.widths > 0] = np.sqrt(covariance.diagonal())
        extents[0][sought] = covariance * scipy.stats.chi2.ppf(CONFIDENCE, area.dimensions)
        cell = (area.widths[area.widths > 0].prod() / len(state.site.places)) ** (1 / area.dimensions)
        for extent in extents[1:]:
            extent[sought] = cell**2 * np.eye(area.dimensions)
    held = np.vstack([centres, centres[0] - QUANTILE * errors, centres[0] + QUANTILE * errors])
    low, high = np.clip([held.min(axis=0), held.max(axis=0)], *(area.ends.T if area.axes else (-np.inf, np.inf)))
    return Located(Estimate(centres[0], low=low, high=high, error=errors), 0, centres, extents, name)


def episode_of(state: State, number: int, event: Event) -> Episode:
    """A leak is one episode, however often its plume comes and goes. It has the readings that it raises most."""
    leak, none = state.leaks[number], Estimate(*np.full((5, len(state.baseline)), np.nan))
    signal = leak.strength * leak.unit
    own = state.site.used[:, leak.rows] & (signal > state.scatter.floors) & (2 * signal > state.signal(leak.rows))
    excess, seen = np.where(own, state.excess(leak.rows), 0), np.where(own.any(axis=1), 1, np.nan)
    return Episode(
        (number,),
        event.time.value,
        peak_time=state.site.times[leak.rows][excess.argmax(axis=1)] * seen,
        stop=event.stop.value * seen,
        height=replace(none, value=excess.max(axis=1) * seen),
        area=replace(none, value=excess.sum(axis=1) * state.site.step * seen),
        amount=Estimate(*(np.full(len(seen), part) for part in event.amount.parts)),
        decay=none,
        note=event.note,
        chance=float(scipy.stats.logistic.cdf((event.strength - state.site.penalty) / 2)),
    )
