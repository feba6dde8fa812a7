"""`fit` on one record of readings: screen them, fit them window by window, and put the pieces together."""

from dataclasses import replace

import numpy as np

from catpipe.recovery import progress
from catpipe.recovery.engine import verdict
from catpipe.recovery.engine.chain import Chain
from catpipe.recovery.engine.intervals import Shared, decoded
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
    screened = Screened.of(times, series.record.values.T).cleaned(physics)
    setup.check_sensors(screened.used.sum(axis=1) > 0)
    record = window_of(screened, physics, settings, at, priors)
    with progress.shown() as advance:
        chain = fit_record(record, advance)

    events, of_the_places = _events(chain)
    fitted, lag = decoded(record.knowledge, chain.kinetics, _shared(chain))
    if not (events or (len(chain.pieces) == 1 and shows_parameters(chain.pilot))):
        for index in physics.parameters.sought:
            low, high = physics.parameters.ranges[index]
            fitted[physics.parameters.names[index]] = Estimate(low=low, high=high) if setup.apparatus else Estimate()
    warnings = verdict.warnings(chain, events, fitted, screened.findings, setup.readings.clock.brief)
    warnings += [f"event {number}: {words}" for number, words in enumerate(of_the_places, start=1) if words]
    if record.count is not None and len(events) < record.count:
        warnings.append(f"only {len(events)} of {record.count} events could be placed")
    decay, parameters = fitted.get("decay", Estimate()), {}
    if setup.apparatus:  # any decay is then the operator's
        decay, parameters = Estimate(0.0, low=0.0, high=0.0, error=0.0), {n: fitted[n] for n in setup.apparatus.ranges}
        warnings += [screened.unread(setup.sensors), *of_the_fitted_model(setup.apparatus, parameters, events)]
    noise = np.median([piece.model.noise[:3] for piece in chain.pieces], axis=0).T
    return Recovery(
        events,
        noise_level=float(np.sqrt(noise[:, :2].sum(axis=1).mean())),
        curve=screened.curve(_blended(chain, record), noise, decay, lag),
        verdict=joined(*warnings),
        choices=verdict.choices(chain, events),
        parameters=parameters,
    )


def _events(chain: Chain) -> tuple[list[Event], list[str]]:
    """In order of time, each with what to know of its place. Sites are numbered as they first fire, from 1."""
    owned = [(piece.events[j], i, j) for i, piece in enumerate(chain.pieces) for j in np.flatnonzero(piece.owned)]
    owned.sort(key=lambda own: own[0].time.value)
    sites: list[Place] = []
    numbers: dict[tuple[int, int], int] = {}  # by window, and by its own number for the site
    events = []
    for event, window, _ in owned:
        if place := event.place:
            if (window, place.site) not in numbers:
                taken = [number for (other, _), number in numbers.items() if other == window]
                alike = [n for n, own in enumerate(sites) if n not in taken and _coincide(chain, own, place)]
                numbers[window, place.site] = alike[0] if alike else len(sites)
                sites += [] if alike else [place]
            place = replace(place, site=numbers[window, place.site] + 1)
        events.append(replace(event, place=place))
    return events, [chain.pieces[window].of_the_places[index] for _, window, index in owned]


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


def _blended(chain: Chain, record: Window) -> Array:
    """The curve, which fades from each window into the next."""
    total, weights = np.zeros(record.values.shape), np.zeros(len(record.times))
    for piece in chain.pieces:
        places = np.arange(piece.curve.shape[1], dtype=float)
        weight = np.minimum(places, places[::-1]) ** 3 + 1e-9
        total[:, piece.rows] += weight * piece.curve
        weights[piece.rows] += weight
    return total / weights
