"""`fit` on one record of readings: screen them, fit them window by window, and put the pieces together."""

import numpy as np

from catpipe.recovery import progress
from catpipe.recovery.engine import verdict
from catpipe.recovery.engine.chain import Chain
from catpipe.recovery.engine.intervals import shared_estimates
from catpipe.recovery.engine.model import Knowledge, Window
from catpipe.recovery.engine.passes import fit_record
from catpipe.recovery.engine.screened import LONGEST_LAG, Screened, allowed_rates, short_cell
from catpipe.recovery.events import joined
from catpipe.recovery.interface import Priors, Recovery
from catpipe.recovery.preparation.setup import Series
from catpipe.recovery.responses.known import Response
from catpipe.schema.arrays import Array

_QUICKEST_SYSTEM = 1.5  # e-folds in a short cell; after a quicker decay an event looks like a glitch
_SLOWEST_SYSTEM = 0.1  # e-folds in the whole record


def fit_series(series: Series, priors: Priors | None) -> Recovery:
    setup, times, settings = series.setup, series.record.times, series.settings
    readings, at = setup.readings, series.given_times
    latest = setup.latest
    response = setup.response(latest - at.min(initial=0) + (latest if settings.from_rest and not len(at) else 0))

    screened = Screened.of(times, series.record.values.T)
    knowledge = _knowledge(series, priors, response, screened)
    if knowledge.glitches:
        screened = screened.without_outliers()
    if setup.apparatus:
        screened = screened.without_stuck_sensors()
    record = Window(knowledge, times, screened.filled, screened.used)
    with progress.shown() as advance:
        chain = fit_record(record, at, settings.events, advance)

    curve = _blended(chain, record)
    decay, lag = shared_estimates(chain.pilot, chain.kinetics, chain.information)
    events = [event for piece in chain.pieces for event, own in zip(piece.events, piece.owned, strict=True) if own]
    events.sort(key=lambda event: event.time.value)
    findings = [finding for piece in chain.pieces for finding in piece.findings]
    findings += screened.findings
    noise = np.median([piece.model.noise[:3] for piece in chain.pieces], axis=0).T
    warnings = verdict.verdict(knowledge, decay, events, settings.events, findings, readings.clock.brief)
    return Recovery(
        events,
        noise_level=float(np.sqrt(noise[:, :2].sum(axis=1).mean())),
        curve=screened.curve(curve, noise, decay, lag),
        verdict=joined(warnings, screened.unread(setup.sensors) if setup.apparatus else ""),
        choices=verdict.choices(chain, events),
    )


def _knowledge(series: Series, priors: Priors | None, response: Response, screened: Screened) -> Knowledge:
    """Where a range is not given, it is all that the record's length and spacing can show."""
    settings, times = series.settings, series.record.times
    cells = np.diff(np.unique(times))
    span, (rates, bursts) = cells.sum(), allowed_rates(priors, times)
    ceilings = verdict.stretches("ceiling", times, screened.clipped & ~screened.present.any(axis=0))
    return Knowledge(
        response,
        rates=rates,
        bursts=bursts,
        decays=series.setup.decay or (_SLOWEST_SYSTEM / span, _QUICKEST_SYSTEM / short_cell(times)),
        lags=settings.lag or (0.0, LONGEST_LAG * span),
        false_alarm=settings.false_alarm,
        readings=len(cells),
        span=span,
        least=screened.least,
        resolution=screened.steps,
        ceilings=np.array([(ceiling.start, ceiling.stop) for ceiling in ceilings]).reshape(-1, 2),
        from_rest=settings.from_rest,
        positive=settings.positive,
        pinned=bool(settings.at),
    )


def _blended(chain: Chain, record: Window) -> Array:
    """The curve, which fades from each window into the next."""
    total, weights = np.zeros(record.values.shape), np.zeros(len(record.times))
    for piece in chain.pieces:
        places = np.arange(piece.curve.shape[1], dtype=float)
        weight = np.minimum(places, places[::-1]) ** 3 + 1e-9
        total[:, piece.rows] += weight * piece.curve
        weights[piece.rows] += weight
    return total / weights
