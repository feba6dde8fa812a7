"""`fit` on one record of a site with `puffs`: its leaks, and its blind spells."""

from dataclasses import replace

import numpy as np

from catpipe.errors import listed
from catpipe.io.table_reader.stuck import Fault
from catpipe.recovery import progress
from catpipe.recovery.engine.screening import Screened
from catpipe.recovery.events import Estimate, Event, joined
from catpipe.recovery.findings import AREA, Blindness
from catpipe.recovery.interface import Curve, Recovery
from catpipe.recovery.leaks import doubts, failures, nuisance
from catpipe.recovery.leaks.blocks import site_of
from catpipe.recovery.leaks.estimates import episode_of, reported
from catpipe.recovery.leaks.search import searched
from catpipe.recovery.leaks.segmentation import gain_of_a_glance
from catpipe.recovery.leaks.sight import blindness
from catpipe.recovery.leaks.state import Site, State
from catpipe.recovery.preparation.setup import Series
from catpipe.recovery.responses.plumes import Place, Plumes

_UNUSED = ("lag", "events", "at", "from_rest", "period", "duration", "near", "baseline", "input", "doses")
_MOST_NAMED = 8  # candidates, in a sentence


def fit_leaks(series: Series) -> Recovery:
    setup, settings, apparatus = series.setup, series.settings, series.setup.apparatus
    assert apparatus
    settings.refuse([key for key in _UNUSED if getattr(settings, key) != (0, 0)], "the search for steady leaks")
    screened = Screened.of(series.record.times, series.record.values.T).without_ceilings().without_stuck_sensors()
    site, ways = site_of(series, screened)
    failed = list(failures.implausible(site, ways[0].roughly()))
    state = _searched_without(failed, site, ways, settings.smallest)
    if deaf := list(failures.deaf(state)):
        failed += deaf
        state = _searched_without(failed, site, ways, settings.smallest)
    candidates = dict(zip(apparatus.candidates or (), site.places, strict=False))
    events, parameters = reported(state, {place: name for name, place in candidates.items()})
    blind = blindness(state, candidates or _sites(events))
    warning, sentence = doubts.unexplained(state, setup.readings.clock.brief)
    warnings = [doubts.of_the_wind(state), doubts.of_the_places(state, events) or warning]
    warnings += [screened.unread(setup.sensors), *(own.line for own in apparatus.cautions())]
    warnings.append(apparatus.doubt_of_the_unit(float(np.median(state.baseline[state.site.used]))))
    if screened.clipped.any():
        warnings.append("readings at a sensor's ceiling were left out, so a strong leak may come out too weak")
    unit = " kg/h" if apparatus.in_kilograms else ""
    sentences = [
        _of_the_total(state, events, apparatus.in_kilograms),
        doubts.of_the_sites(events),
        _of_the_spells(state, blind, list(candidates) or [AREA], unit),
    ]
    if state.plumes.unturning:
        sentences.append("The wind hardly turned, so a leak that was always on would count as baseline.")
    return Recovery(
        events,
        noise_level=float(np.median(state.scatter.floors)),
        curve=_curve(state, screened),
        verdict=joined(*warnings),
        choices=" ".join(filter(None, [*sentences, sentence])),
        parameters=parameters,
        episodes=[episode_of(state, number, event) for number, event in enumerate(events)],
        blindness=blind,
        faults=tuple(Fault(site.sensors[sensor], words, *site.times[own][[0, -1]]) for sensor, own, words in failed),
    )


def _searched_without(failed: list[failures.Stretch], site: Site, ways: list[Plumes], smallest: float) -> State:
    site = replace(site, used=site.used.copy())
    for sensor, blocks, _ in failed:
        site.used[sensor, blocks] = False
    plumes, start = ways[0], nuisance.unaware(site, ways[0].roughly())
    if len(ways) > 1:
        plumes = max(ways, key=lambda own: gain_of_a_glance(start, own.roughly()))
        start = nuisance.unaware(site, plumes.roughly())
    with progress.shown() as advance:
        return searched(start, plumes, smallest, advance)


def _sites(events: list[Event]) -> dict[str, Place]:
    """Each at the place of its first leak."""
    sites: dict[str, Place] = {}
    for place in filter(None, (event.place for event in events)):
        sites.setdefault(f"site {place.site}", tuple(place.coordinates.value.tolist()))
    return sites


def _curve(state: State, screened: Screened) -> Curve:
    floors, times = state.scatter.floors[:, 0], state.site.times
    middles = state.plumes.moments.mean(axis=1) if len(times) < len(screened.times) else times
    shown = screened.spread_out(middles, state.baseline + state.signal(state.whole))
    under = screened.spread_out(middles, state.baseline)
    noise = np.column_stack([floors**2, 0 * floors, np.ones(len(floors)), 0 * floors])
    return Curve(shown, screened.sentinels.T, under, noise, Estimate.about(0.0), Estimate())


def _of_the_total(state: State, events: list[Event], in_kilograms: bool) -> str:
    """The leaks' errors are mostly those of the air, which they share. So the ends of their intervals add up."""
    if not events:
        return ""
    total = low = high = unread = 0.0
    times, read = state.site.times, state.site.used.any(axis=0)
    for event in events:
        amount, begun, length = event.amount, event.time.value, event.duration.value
        total, low = total + amount.value, low + amount.low
        if np.isfinite(amount.high):
            high += amount.high
        else:  # it outlasts the record, and only the part within that counts
            high += amount.value * event.coefficient.high / event.coefficient.value
        covered = (read & (begun < times) & (times <= begun + length + state.site.step)).sum() * state.site.step
        unread += amount.value * max(1 - covered / length, 0)
    return (
        f"Within the record the leaks gave {total:.3g} [{low:.3g}, {high:.3g}]{' kg' * in_kilograms} in all, "
        f"{unread / total:.0%} of it at times with no readings that could be used."
    )


def _of_the_spells(state: State, blind: Blindness, names: list[str], unit: str) -> str:
    span = np.ptp(state.site.times)
    shares = {name: sum(own.stop - own.start for own in blind.spells if own.place == name) / span for name in names}
    worst = sorted((name for name in names if shares[name]), key=lambda name: -shares[name])[:_MOST_NAMED]
    leak = f"A leak of {blind.strength:g}{unit}"
    if not worst:
        return f"{leak} could have been seen at any time."
    parts = [
        f"{shares[name]:.0%}{' of the time' * (name == worst[0])} {'in' if name == AREA else 'at'} {name}"
        for name in worst
    ]
    return f"{leak} could not have been seen for {listed(parts)}."
