"""`fit` on one record of readings: screen them, fit them window by window, and put the pieces together."""

from dataclasses import replace
from typing import Any

import numpy as np

from catpipe.errors import CatpipeError
from catpipe.io.table_reader.clock import SECONDS, Clock
from catpipe.recovery import progress
from catpipe.recovery.candidates import at_candidates
from catpipe.recovery.engine import background, choices, doubts, lattice, verdict
from catpipe.recovery.engine.chain import Chain, all_signals, blended, wander_in
from catpipe.recovery.engine.detection import what_would_show
from catpipe.recovery.engine.intervals import Shared, decoded
from catpipe.recovery.engine.measures import decay_of_the_falls, episodes_of
from catpipe.recovery.engine.nuisance import as_white
from catpipe.recovery.engine.objective import event_price, level
from catpipe.recovery.engine.opening import Opening
from catpipe.recovery.engine.passes import fit_record
from catpipe.recovery.engine.rivals import shows_parameters
from catpipe.recovery.engine.screened import Screened, window_of
from catpipe.recovery.engine.solution import Fit, solve
from catpipe.recovery.engine.start import event_free
from catpipe.recovery.events import Estimate, Event, Place, joined
from catpipe.recovery.interface import Curve, Priors, Recovery
from catpipe.recovery.preparation.setup import Series
from catpipe.recovery.responses.cautions import of_the_fitted_model
from catpipe.recovery.responses.choice import modelled_physics, oldest_age, scalar_physics
from catpipe.recovery.responses.interface import BURST
from catpipe.recovery.responses.puffs import REVERSED, Windborne
from catpipe.schema.arrays import Array

_FAR_BETTER = 1.5  # times what one event gains in the wind as it is given
_SAME_SITE = 4.0  # standard errors, within which two windows speak of one place


def fit_series(series: Series, priors: Priors | None) -> Recovery:
    setup, settings, times, at = series.setup, series.settings, series.record.times, series.given_times
    if settings.duration and priors and priors.rate[0] == BURST:
        raise CatpipeError("duration: a burst is over at once; drop it, or allow rates below inf")
    physics = scalar_physics(setup.decay, times)
    if setup.apparatus:
        oldest = oldest_age(setup.latest, at, settings.from_rest or bool(setup.apparatus.model.space.axes))
        physics = modelled_physics(setup.apparatus, list(setup.sensors.values()), times, oldest, priors, setup.track)
    values = series.record.values.T
    if track := setup.track:
        values = np.where(track.known[track.rows(times)], values, np.nan)
    screened = Screened.of(times, values)
    if not (settings.at or settings.events):
        screened = screened.with_stairs(settings.smallest)
    screened = screened.cleaned(physics, settings.keep_outliers)
    setup.check_sensors(screened.used.sum(axis=1) > 0)
    record = window_of(screened, physics, settings, at, priors)
    with progress.shown() as advance:
        opening, chain = fit_record(record.knowing(day=_day(setup.readings.clock)), settings.scale, advance)
    recovery = _recovery(series, screened, opening, chain)
    if isinstance(physics, Windborne):
        recovery = _in_a_wind(recovery, physics, chain.pilot)
    if setup.apparatus and setup.apparatus.candidates:
        return at_candidates(recovery, dict(zip(setup.apparatus.candidates, setup.apparatus.spots, strict=True)))
    return recovery


def _in_a_wind(recovery: Recovery, physics: Windborne, pilot: Fit) -> Recovery:
    """With its amounts in their own unit, and with what to know of the wind."""
    given, flow = pilot.model.kinetics.response, physics.apparatus.model.flow(physics.track.seconds)
    empty = as_white(solve(pilot.window, event_free(pilot.window, pilot.model.kinetics)))
    winds = (given, physics.reversed().response(given.codes))
    here, back = (lattice.peaks(empty, own, lattice.GLANCE, 1)[1].max(initial=0) for own in winds)
    warnings = [REVERSED * bool(back > _FAR_BETTER * here + event_price(pilot.window, 1))]
    if physics.apparatus.outdoors:
        warnings.append(
            "with rates given, the vane and the puffs' widths are taken as exact: the intervals are too narrow"
        )

    def scaled(own: Any) -> Any:
        return replace(own, amount=Estimate(*(flow * part for part in own.amount.parts)))

    events, episodes = (list(map(scaled, own)) for own in (recovery.events, recovery.episodes))
    return replace(recovery, events=events, episodes=episodes, verdict=joined(*warnings, recovery.verdict))


def _day(clock: Clock) -> float:
    return 0.0 if isinstance(clock.origin, float) else SECONDS["d"] / SECONDS[clock.unit]


def _recovery(series: Series, screened: Screened, opening: Opening, chain: Chain) -> Recovery:
    record = opening.record  # as it was fitted, which may be in blocks
    (events, of_the_places), (fitted, lag) = _events(chain, record.times[-1]), _parameters(chain)
    setup, clock, decay = series.setup, series.setup.readings.clock, fitted.get("decay", Estimate())
    wander = wander_in(residual := blended(chain, record), chain, record)
    curve, residual = record.values - residual + wander, np.where(record.used, residual, wander)
    episodes = episodes_of(record, chain, residual, wander, events, decay)
    baseline = background.baseline_of(record, chain, signal := all_signals(chain, record))
    findings = [finding for piece in chain.pieces for finding in piece.findings] + screened.findings
    grave, slight = doubts.weighed(findings, record, residual, events, episodes)

    warnings = doubts.as_warnings(grave, clock.brief) + verdict.of_the_fit(chain, events, fitted)
    warnings += [f"event {number}: {words}" for number, words in enumerate(of_the_places, start=1) if words]
    warnings.append(background.doubt_of_the_cycle(opening, episodes, clock))
    if record.count is not None and len(events) < record.count:
        warnings.append(f"only {len(events)} of {record.count} events could be placed")
    parameters = {}
    if setup.apparatus:  # any decay is then the operator's
        decay, parameters = Estimate(0.0, low=0.0, high=0.0, error=0.0), {n: fitted[n] for n in setup.apparatus.ranges}
        warnings += [screened.unread(setup.sensors), *of_the_fitted_model(setup.apparatus, parameters, events)]
    elif record.knowledge.scale or not events:
        decay = decay_of_the_falls(episodes, decay, record.knowledge.physics.decays)

    sentences = [choices.of_the_events(chain, events)] if events else []
    sentences += background.sentences_on(baseline, series.settings.period, clock)
    sentences += [] if episodes else [what_would_show(chain.pilot)]
    sentences += [choices.of_the_scale(record, clock.unit), *doubts.as_sentences(slight, clock.brief)]
    sentences += screened.passed_over(record.knowledge.alike)
    noise = np.median([piece.model.noise[:3] for piece in chain.pieces], axis=0).T
    shown, under = (screened.spread_out(record.times, own) for own in (curve, curve - signal))
    return Recovery(
        events,
        noise_level=float(np.sqrt(noise[:, :2].sum(axis=1).mean())),
        curve=Curve(shown, (screened.outliers | screened.sentinels).T, under, noise, decay, lag),
        verdict=joined(*warnings),
        choices=" ".join(filter(None, sentences)),
        parameters=parameters,
        episodes=episodes,
        scale=record.knowledge.scale,
        baseline=baseline,
    )


def _parameters(chain: Chain) -> tuple[dict[str, Estimate], Estimate]:
    """By name, and the lag. One that nothing shows has no value."""
    knowledge = chain.pilot.window.knowledge
    (fitted, lag), table = decoded(knowledge, chain.kinetics, _shared(chain)), knowledge.physics.parameters
    if not (chain.count or (len(chain.pieces) == 1 and shows_parameters(chain.pilot))):
        for index in table.sought:
            low, high = table.ranges[index]
            fitted[table.names[index]] = Estimate() if knowledge.physics.separate else Estimate(low=low, high=high)
    return fitted, lag


def _events(chain: Chain, last: float) -> tuple[list[Event], list[str]]:
    """In order of time, each with what to know of its place. Sites are numbered as they first fire, from 1."""
    sites: list[Place] = []
    numbers: dict[tuple[int, int], int] = {}  # by window, and by its own number for the site
    events = []
    for window, index in chain.owned:
        event = chain.pieces[window].events[index]
        if place := event.place:
            if (window, place.site) not in numbers:
                taken = [number for (other, _), number in numbers.items() if other == window]
                alike = [n for n, own in enumerate(sites) if n not in taken and _coincide(chain, own, place)]
                numbers[window, place.site] = alike[0] if alike else len(sites)
                sites += [] if alike else [place]
            place = replace(place, site=numbers[window, place.site] + 1)
        events.append(replace(event, place=place))
    return _with_the_unended(events, last), [chain.pieces[window].of_the_places[index] for window, index in chain.owned]


def _with_the_unended(events: list[Event], last: float) -> list[Event]:
    """Among events that last, switches that go the same way are such events too, and still on at the `last` reading."""
    switches = [index for index, event in enumerate(events) if event.is_switch]
    ways = {np.sign(np.sum(event.coefficient.value)) for event in events if event.lasts or event.is_switch}
    if len(ways) > 1 or not any(event.lasts for event in events):
        return events
    return [event.running_at(last) if index in switches else event for index, event in enumerate(events)]


def _coincide(chain: Chain, one: Place, other: Place) -> bool:
    space, (here, there) = chain.pilot.window.knowledge.physics.area.space, (one.coordinates, other.coordinates)
    offsets = np.abs(space.nearest(here.value, there.value) - there.value)
    return bool((offsets <= _SAME_SITE * np.hypot(here.error, there.error)).all())


def _shared(chain: Chain) -> Shared:
    """One window has followed its objective. Of several, the parabolas add up."""
    if len(chain.pieces) == 1:
        return chain.pieces[0].shared
    errors, codes = np.sqrt(chain.covariance.diagonal()), chain.codes
    reaches = np.sqrt(level(chain.pilot)) * errors

    def part(index: Array | int) -> Estimate:
        own = index - chain.pilot.layout.rate
        return Estimate(codes[own], low=(codes - reaches)[own], high=(codes + reaches)[own], error=errors[own])

    return Shared(part(chain.pilot.layout.parameters), part(chain.pilot.layout.lag))
