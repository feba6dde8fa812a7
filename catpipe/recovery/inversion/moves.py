"""The other models to try beside a fit. Each is refined before it is judged."""

import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.stats.qmc

from catpipe.errors import CatpipeError
from catpipe.model.shapes import Point
from catpipe.recovery.engine.model import BURST
from catpipe.recovery.inversion import scan
from catpipe.recovery.inversion.descent import Fit
from catpipe.recovery.inversion.model import Problem, Sources
from catpipe.schema.arrays import Array

_INSET = 0.05  # of the area's width: far enough from a wall for a slope, and near enough to return in a step
_DISTINCT = 0.06  # of the area's diagonal; from nearer than this, a descent returns to the same place
_FLAT = 0.25  # of the sensors' extent; a layout that is thinner has a mirror image worth a look
_MIDDLING = 10.0  # e-folds in the record
_MEDIA_A_PARAMETER, _MOST_MEDIA = 4, 256
_BARELY_FADING = 0.1  # e-folds in the record
_FEWEST_MEDIA = 4  # times the factor for each parameter; one parameter then has a trial in each half of a decade


def fading(problem: Problem, rate: float) -> float:
    """The rate from which to refine one that may turn out to be neither a switch nor a burst."""
    if not problem.fading:
        return rate
    near = _BARELY_FADING / problem.span if rate == 0 else 1 / problem.spacing if rate == BURST else rate
    return float(np.clip(near, *problem.fading))


def other_kinds(fit: Fit) -> Iterator[Sources]:
    """A switch or a burst for a source that fades, and the reverse."""
    problem, sources = fit.problem, fit.sources
    for j, rate in enumerate(sources.rates):
        if not sources.fades[j] and problem.fading:
            others = [fading(problem, rate)]
        else:
            others = [own for own in problem.plain_rates if own != rate]
        for other in others:
            changed = sources.changing("rates", j, other)
            if not len(problem.at) and min(rate, other) > 0:  # the source's mean time stays
                changed = changed.changing(
                    "times", j, np.clip(sources.times[j] + 1 / rate - 1 / other, *problem.onsets)
                )
            yield changed


def other_lag(fit: Fit) -> Iterator[Sources]:
    problem, sources = fit.problem, fit.sources
    if not fit.count or problem.lags[0] or not problem.lags[1]:
        return
    lag = 0.0 if sources.lag else float(np.clip(2 * problem.spacing, *problem.lag_range))
    times = sources.times if len(problem.at) else np.clip(sources.times + sources.lag - lag, *problem.onsets)
    yield replace(sources, lag=lag, times=times)
    if sources.lag and problem.fading:  # a burst under a lag is just a source that fades in that time
        lasting = np.divide(1, sources.rates, out=np.full(fit.count, np.inf), where=sources.rates > 0) + sources.lag
        yield replace(sources, lag=0.0, rates=np.where(sources.rates > 0, np.clip(1 / lasting, *problem.fading), 0))


def other_gains(fit: Fit) -> Iterator[Sources]:
    """With a gain for each sensor, or without. Sensors that read high or low would otherwise move a source.

    They can also pass for further sources, so the gains are tried in place of each site too.
    """
    sources = fit.sources
    if len(sources.gains):
        yield replace(sources, gains=np.zeros(0))
    elif fit.count and len(fit.problem.area):
        yield (sources := replace(sources, gains=np.zeros(len(fit.problem.values))))
        if fit.problem.count is None and len(sources.places) > 1:
            yield from (sources.keeping(sources.sites != site) for site in range(len(sources.places)))


def with_middling_rates(fit: Fit) -> Sources:
    """A start from which each rate may go either way."""
    if not fit.problem.fading:
        return fit.sources
    return replace(fit.sources, rates=np.full(fit.count, fading(fit.problem, _MIDDLING / fit.problem.span)))


def merged(fit: Fit) -> Iterator[Sources]:
    """The events of each site, moved to the nearest other."""
    sources = fit.sources
    for site, place in enumerate(sources.places if len(sources.places) > 1 else ()):
        distances = fit.problem.space.distance(sources.places, place)
        nearest = np.argsort(distances - (np.arange(len(distances)) == site))[1]
        yield sources.changing("sites", sources.sites == site, nearest).keeping(np.arange(fit.count))


def parted(sources: Sources, event: int) -> Sources:
    """With a site of its own for this event."""
    places = np.vstack([sources.places, sources.places[sources.sites[event]]])
    return replace(sources.changing("sites", event, len(sources.places)), places=places)


def split(fit: Fit) -> Iterator[Sources]:
    sites = fit.sources.sites
    if len(fit.problem.area):
        yield from (parted(fit.sources, j) for j in np.flatnonzero(np.bincount(sites)[sites] > 1).tolist())


def inset(fit: Fit) -> Sources:
    """With the places on the area's edge moved inwards. At a wall, the readings have no slope to lead a place away."""
    (low, high), places = fit.problem.area.T, fit.sources.places
    margin = _INSET * (high - low) * ~fit.problem.rings
    return replace(fit.sources, places=places + margin * (places <= low) - margin * (places >= high))


def mirrored(fit: Fit) -> Iterator[Sources]:
    """Sensors near one line or plane cannot tell its sides apart. A wind only changes the strength that is needed."""
    problem, sources = fit.problem, fit.sources
    sensors = (problem.family.apparatus.sensors or {}).values()
    points = np.array([sensor.at for sensor in sensors if isinstance(sensor, Point)])
    if len(problem.area) < 2 or len(points) < 2:
        return
    points = problem.space.nearest(points, points[0])
    _, extents, directions = np.linalg.svd(points - points.mean(axis=0))
    places = problem.space.nearest(sources.places, points.mean(axis=0))
    for normal in directions[np.count_nonzero(extents > _FLAT * extents[0]) :]:
        images = problem.within(places - 2 * np.outer((places - points.mean(axis=0)) @ normal, normal))
        yield from (sources.changing("places", site, image) for site, image in enumerate(images))
        if len(images) > 1:
            yield replace(sources, places=images)


def relocated(fit: Fit, most: int) -> Iterator[Sources]:
    """Each site at the other places where a scan finds its events, once they are taken out."""
    problem, sources = fit.problem, fit.sources
    reach = _DISTINCT * np.linalg.norm(np.ptp(problem.area, axis=1))
    for site, place in enumerate(sources.places if len(problem.area) else ()):
        events = np.flatnonzero(sources.sites == site)
        found = scan.peaks(fit.having(sources.keeping(sources.sites != site)), fit.medium, scan.CLOSE, most + 1)
        elsewhere = (candidate for candidate in found if problem.space.distance(candidate.place, place) > reach)
        for candidate in itertools.islice(elsewhere, most):
            moved = sources.changing("places", site, candidate.place)
            if len(events) == 1:
                moved = moved.changing("times", events, candidate.time)
                moved = moved.changing("rates", events, fading(problem, candidate.rate))
            yield moved


def trial_codes(problem: Problem) -> Array:
    """Values of the fitted parameters that fill their ranges evenly. Of a range with 0, small and large ones alike."""
    scale = problem.family.scale
    count = min(_FEWEST_MEDIA * _MEDIA_A_PARAMETER ** len(scale.names), _MOST_MEDIA)
    shares = scipy.stats.qmc.Sobol(len(scale.names), seed=0).random(count)
    (low, high), (lowest, highest) = scale.limits, scale.ranges.T
    linear = (lowest * highest < 0) | ((lowest * highest == 0) & (np.arange(count) % 2 == 0)[:, None])
    return np.where(linear, scale.encode(lowest + shares * (highest - lowest)), low + shares * (high - low))


def reversed_media(fit: Fit) -> list[Sources]:
    """With the sign of one parameter changed, as for a wind."""
    sources, (low, high) = fit.sources, fit.problem.family.scale.limits
    return [sources.changing("codes", i, -code) for i, code in enumerate(sources.codes) if low[i] <= -code <= high[i]]


def other_media(fit: Fit, most: int) -> list[Sources]:
    """The reversed ones and, for named shapes, the `most` best trial values."""
    trials = []
    for codes in () if len(fit.problem.area) else trial_codes(fit.problem):
        with contextlib.suppress(CatpipeError):  # each value is within its range, but together they give no model
            trials.append((fit.having(moved := replace(fit.sources, codes=codes)).squares, moved))
    return reversed_media(fit) + [moved for _, moved in sorted(trials, key=lambda pair: pair[0])[:most]]
