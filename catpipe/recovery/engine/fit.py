"""`fit` on one record of readings: screen them, fit them window by window, and put the pieces together."""

from dataclasses import replace

import numpy as np

from catpipe.recovery import progress
from catpipe.recovery.engine import choices, doubts, verdict
from catpipe.recovery.engine.chain import Chain, blended, wander_in
from catpipe.recovery.engine.detection import what_would_show
from catpipe.recovery.engine.intervals import Shared, decoded
from catpipe.recovery.engine.measures import decay_of_the_falls, episodes_of
from catpipe.recovery.engine.model import Window
from catpipe.recovery.engine.objective import level
from catpipe.recovery.engine.passes import fit_record
from catpipe.recovery.engine.rivals import shows_parameters
from catpipe.recovery.engine.screened import Screened, window_of
from catpipe.recovery.events import Estimate, Event, Place, joined
from catpipe.recovery.interface import Priors, Recovery
from catpipe.recovery.preparation.setup import Series
from catpipe.recovery.responses.cautions import of_the_fitted_model
from catpipe.recovery.responses.choice import modelled_physics, oldest_age, scalar_physics
from catpipe.schema.arrays import Array

_SAME_SITE = 4.0  # standard errors, within which two windows speak of one place


def fit_series(series: Series, priors: Priors | None) -> Recovery:
    setup, settings, times, at = series.setup, series.settings, series.record.times, series.given_times
    physics = scalar_physics(setup.decay, times)
    if setup.apparatus:
        oldest = oldest_age(setup.latest, at, settings.from_rest or bool(setup.apparatus.model.space.axes))
        physics = modelled_physics(setup.apparatus, list(setup.sensors.values()), times, oldest, priors)
    screened = Screened.of(times, series.record.values.T).cleaned(physics, settings.keep_outliers)
    setup.check_sensors(screened.used.sum(axis=1) > 0)
    record = window_of(screened, physics, settings, at, priors)
    with progress.shown() as advance:
        record, chain = fit_record(record, settings.scale, advance)
    return _recovery(series, screened, record, chain)


def _recovery(series: Series, screened: Screened, record: Window, chain: Chain) -> Recovery:
    """`record` is as it was fitted, which may be in blocks."""
    (events, of_the_places), (fitted, lag) = _events(chain), _parameters(chain)
    setup, clock, decay = series.setup, series.setup.readings.clock, fitted.get("decay", Estimate())
    wander = wander_in(residual := blended(chain, record), chain, record)
    curve, residual = record.values - residual + wander, np.where(record.used, residual, wander)
    episodes = episodes_of(record, chain, residual, wander, events, decay)
    findings = [finding for piece in chain.pieces for finding in piece.findings] + screened.findings
    grave, slight = doubts.weighed(findings, record, residual, events, episodes)

    warnings = doubts.as_warnings(grave, clock.brief) + verdict.of_the_fit(chain, events, fitted)
    warnings += [f"event {number}: {words}" for number, words in enumerate(of_the_places, start=1) if words]
    if record.count is not None and len(events) < record.count:
        warnings.append(f"only {len(events)} of {record.count} events could be placed")
    parameters = {}
    if setup.apparatus:  # any decay is then the operator's
        decay, parameters = Estimate(0.0, low=0.0, high=0.0, error=0.0), {n: fitted[n] for n in setup.apparatus.ranges}
        warnings += [screened.unread(setup.sensors), *of_the_fitted_model(setup.apparatus, parameters, events)]
    elif record.knowledge.scale or not events:
        decay = decay_of_the_falls(episodes, decay, record.knowledge.physics.decays)

    sentences = [choices.of_the_events(chain, events)] if events else []
    sentences += [] if episodes else [what_would_show(chain.pilot)]
    sentences += [choices.of_the_scale(record, clock.unit), *doubts.as_sentences(slight, clock.brief)]
    sentences += screened.passed_over(record.knowledge.alike)
    noise = np.median([piece.model.noise[:3] for piece in chain.pieces], axis=0).T
    shown = np.array([np.interp(screened.times, record.times, own) for own in curve])
    return Recovery(
        events,
        noise_level=float(np.sqrt(noise[:, :2].sum(axis=1).mean())),
        curve=screened.curve(shown if record.times.size < screened.times.size else curve, noise, decay, lag),
        verdict=joined(*warnings),
        choices=" ".join(filter(None, sentences)),
        parameters=parameters,
        episodes=episodes,
        scale=record.knowledge.scale,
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


def _events(chain: Chain) -> tuple[list[Event], list[str]]:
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
    return events, [chain.pieces[window].of_the_places[index] for window, index in chain.owned]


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
