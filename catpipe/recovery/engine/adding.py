"""Add the events that may pay their price: a quick scan lists them, and forward selection takes the best."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from catpipe.recovery.engine import lattice
from catpipe.recovery.engine.descent import in_the_same_system
from catpipe.recovery.engine.model import WIDE, Kinetics
from catpipe.recovery.engine.objective import event_price, further_price, objective, place_price
from catpipe.recovery.engine.offers import Offer
from catpipe.recovery.engine.scan import Scanner, peaks
from catpipe.recovery.engine.solution import Fit
from catpipe.recovery.engine.splitting import halves
from catpipe.recovery.engine.traits import felt_for, rise_time
from catpipe.recovery.responses.interface import BURST, Sources
from catpipe.schema.arrays import Array

_LENIENCY = 0.6  # of its price: a candidate gains more once it is refined, and once the noise no longer includes it
_LENIENCY_ON_A_LATTICE = 0.45  # there it has the wrong place and rate too
_AT_ONCE = 12  # the gains of more would no longer hold to first order
_LISTED = 0.3  # of the price: what the quick scan must show for a time to be tried exactly
_LISTED_PRICE = 30  # the most that counts there: with many sensors the scan's scores are scaled to those of one
_MOST_LISTED = 16  # for each width of the scan, or on the lattice
_ALL_CELLS = 64  # with no more cells than this, each is tried
_EARLY = np.geomspace(1e-3, 1, 8)  # shares of the time before the first reading at which an onset is tried
_WIDEST = (6, 24)  # durations of an event and readings more, in the widest scan, which then holds all of it
_PLACES_TRIED, _PLACING_STEPS = 3, 10  # a place on the lattice is too rough to be judged before a few steps of descent
_BEHIND = 0.5  # of the best place's gain; one that is further behind seldom overtakes it
_OTHER_DURATIONS = np.array([0.25, 1, 3])  # times the typical one; a scan finds one that is half or twice as long
_INSET = 0.05  # of the area's width: far enough from a wall for a slope, and near enough to return in a step
_BARELY_FADING = 0.1  # e-folds in the record


class Batch(NamedTuple):
    """Sources to add together. Each gain has the sign of its source."""

    sources: Sources
    gains: Array


def grown(fit: Fit, most: int = _AT_ONCE) -> Fit:
    """With the best candidates, or the fit itself if it has none. A given number is passed by two, to be pruned."""
    window, price = fit.window, None
    leniency = _LENIENCY_ON_A_LATTICE if window.knowledge.one_by_one else _LENIENCY
    if window.count is not None:
        extra = 2 * bool(window.count and not window.knowledge.pinned)
        most, price = min(window.count + extra - fit.count, most), 0.0
    batches = _batches(fit, leniency, most, price)
    if not window.knowledge.one_by_one:
        return next((with_sources(fit, batch.sources) for batch in batches), fit)
    needed = leniency * (event_price(window, fit.count + 1) + place_price(window)) if price is None else 0
    trials = [(abs(own.gains[0]), with_sources(fit, own.sources)) for own in itertools.islice(batches, _PLACES_TRIED)]
    trials += [(gain, fit.having(model)) for gain, model in halves(fit)[:1] if gain > needed and most > 0]
    if not trials:
        return fit
    near = (trial for gain, trial in trials if gain > _BEHIND * max(own for own, _ in trials))
    return _inset(min((in_the_same_system(trial, _PLACING_STEPS) for trial in near), key=objective))


def candidates(fit: Fit, most: int, price: float | None = None) -> Batch:
    """Those that pay their price, or the one given."""
    return next(_batches(fit, 1, most, price), Batch(fit.model.sources.only([]), np.zeros(0)))


def with_sources(fit: Fit, sources: Sources) -> Fit:
    """One whose rate is not that of the others starts as a source that fades, from where its rate may go either way."""
    knowledge, model = fit.window.knowledge, fit.model
    first = knowledge.one_by_one and not (fit.count or fit.window.anchor)
    unlike = ((sources.rates != model.kinetics.rate) | first) & (np.isinf(sources.durations) | (sources.rates > 0))
    if knowledge.fading and unlike.any():
        slowest = np.where(sources.rates == 0, _BARELY_FADING / knowledge.span, sources.rates)
        rates = np.clip(np.where(sources.rates == BURST, 1 / fit.window.spacing, slowest), *knowledge.fading)
        sources = sources._replace(rates=np.where(unlike, rates, sources.rates))
        model = model.under(spread=max(model.kinetics.spread, WIDE))
    return fit.having(model.adding(sources))


def _inset(fit: Fit) -> Fit:
    """With the places on the area's edge moved inwards. At a wall, the readings have no slope to lead a place away."""
    area, places = fit.window.knowledge.physics.area, fit.model.places
    (low, high), margin = area.ends.T, _INSET * area.widths * ~area.rings
    shifts = margin * (places <= low) - margin * (places >= high)
    return fit.having(fit.model.changing("places", np.arange(fit.count), places + shifts)) if shifts.any() else fit


def _shortlist(fit: Fit, least: float, positive: bool) -> Sources:
    """Those that are worth an exact look."""
    window, kinetics = fit.window, fit.model.kinetics
    if window.knowledge.one_by_one:
        return lattice.peaks(fit, kinetics.response, lattice.CLOSE, _MOST_LISTED)[0]
    edges = window.edges
    early = edges[0] - (edges[0] - window.onsets[0]) * _EARLY[: len(_EARLY) * (window.onsets[0] < edges[0])]
    scanner = Scanner(fit) if len(edges) > _ALL_CELLS else None
    listed = kinetics.sources(early)
    for duration in _durations(fit):
        own = kinetics._replace(duration=duration)
        if np.isfinite(kinetics.duration) and not window.knowledge.durations:
            own = own._replace(rate=0.0)
        times = _scanned(fit, scanner, own, least, positive) if scanner else (edges[1:] + edges[:-1]) / 2
        listed = listed.beside(own.sources(times))
    return listed


def _durations(fit: Fit) -> list[float]:
    """Where most events last, the next may be shorter or longer, or only one of its ends may show."""
    window, typical = fit.window, fit.model.kinetics.duration
    if np.isinf(typical):
        return [typical]
    durations = np.unique(np.clip(typical * _OTHER_DURATIONS, *window.durations)).tolist()
    return durations if window.knowledge.durations else [*durations, np.inf]


def _scanned(fit: Fit, scanner: Scanner, kinetics: Kinetics, least: float, positive: bool) -> Array:
    """The times at which a scan at any of three widths has a peak."""
    window, places = fit.window, []
    rise = rise_time(window.knowledge, kinetics) / window.spacing
    felt = max(felt_for(window.knowledge, kinetics) / window.spacing, rise)
    for width in np.unique(np.geomspace(2 * rise + 3, _WIDEST[0] * felt + _WIDEST[1], 3).astype(int)):
        scores = scanner.scores(kinetics, width)
        for own in (scores,) if positive else (scores, -scores):
            places.append(peaks(own, least, int(rise) + 1)[:_MOST_LISTED])
    after = np.unique(np.concatenate(places))
    return (window.times[after] + window.times[after - 1]) / 2


def _batches(fit: Fit, leniency: float, most: int, price: float | None) -> Iterator[Batch]:
    """What forward selection adds while each gains `leniency` times its price, then the same without its first's place.

    A `price` that is given holds for events of either sign, even where only one is allowed.
    """
    positive = fit.window.knowledge.positive and not price
    least = min(event_price(fit.window, fit.count + 1), _LISTED_PRICE) if price is None else price
    if most < 1 or not len((listed := _shortlist(fit, np.sqrt(_LISTED * least), positive)).onsets):
        return
    offer, barred = Offer.of(fit, listed), np.zeros(len(listed.onsets), bool)
    while chosen := dict(itertools.islice(_forward(offer, listed, barred, leniency, price), most)):
        yield Batch(listed.only(list(chosen)), np.array(list(chosen.values())))
        barred |= (listed.places == listed.places[next(iter(chosen))]).all(axis=1)


def _forward(
    offer: Offer, listed: Sources, barred: Array, leniency: float, price: float | None
) -> Iterator[tuple[int, float]]:
    """The index of each source that is chosen, and its signed gain."""
    fit, window, knowledge = offer.fit, offer.fit.window, offer.fit.window.knowledge
    new_site = ~(listed.places[:, None] == fit.model.site_places).all(axis=2).any(axis=1)
    signs, freedom, barred = fit.signs, fit.freedom, barred.copy()
    while (freedom := freedom - len(offer.gram) * offer.blocks.shape[1] - 2) > 0 or price == 0:
        gains = offer.gains(knowledge.positive and not price)
        up, down = (further_price(window, signs, sign) if price is None else price for sign in (1, -1))
        needed = leniency * (np.where(gains >= 0, up, down) + new_site * place_price(window))
        best = int(np.argmax(np.where(barred, -np.inf, np.abs(gains) - needed)))
        if barred[best] or abs(gains[best]) <= needed[best] * (price != 0):
            return
        yield best, gains[best]
        offer, signs, barred[best] = offer.after(best), np.append(signs, np.sign(gains[best])), True
        if knowledge.one_by_one:
            # Its place is rough, for which others would make up unless they are apart and as strong.
            lasting = felt_for(knowledge, fit.model.kinetics._replace(rate=listed.rates[best])) or knowledge.span
            barred |= new_site | (np.abs(listed.onsets - listed.onsets[best]) < 2 * lasting)
            barred |= np.abs(gains) < _BEHIND * abs(gains[best])
