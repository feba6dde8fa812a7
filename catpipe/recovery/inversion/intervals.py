"""An ensemble of fits as events and parameters, with 95% intervals and regions.

A member that is worse than the best by Δ gives value ± √(q² - Δ) · error, and an interval holds them all. Where the
sensors disagree, the jackknife's error is added in quadrature.
"""

from dataclasses import replace

import numpy as np
import scipy.special

from catpipe.recovery.engine.model import BURST
from catpipe.recovery.events import CONFIDENCE, UPPER, Estimate, Event, Place
from catpipe.recovery.inversion.descent import Fit, scores
from catpipe.recovery.inversion.model import Layout, Problem
from catpipe.recovery.inversion.rivals import Ensemble, level, sought
from catpipe.schema.arrays import Array
from catpipe.simulation.media.kernel import combinations

_LEAST_ROOM = 0.25  # of the level, for the ellipsoid of a box at a region's rim, so that no gap is left
_WITHIN = 1.1  # an ellipsoid adds nothing to a region if it lies within an earlier one of this many times the size


def hulls(found: Ensemble, disagree: bool) -> dict[str, Estimate]:
    """For each quantity of `Local.values`, as it is fitted. The values are those of the wide fit."""
    wide, highest = found.wide, level(found.best)
    members = [member for member in found.members if member.rise < highest]
    values = [member.values for member in members]
    at, extra = Layout.of(wide.fit.sources), wide.sizes(wide.jackknife) if disagree else {}
    indices = {
        "rate": range(at.rates.start, at.rates.stop),
        "codes": range(at.codes.start, at.codes.stop),
        "lag": [at.lag],
    }
    result = {}
    for name, value in wide.values.items():
        centres = np.array([own[name] for own in values])
        reaches = np.array([np.sqrt(highest - member.rise) * member.errors[name] for member in members])
        low, high = np.array(np.fmin.reduce(centres - reaches)), np.array(np.fmax.reduce(centres + reaches))
        for entry, index in enumerate(indices.get(name, ())):
            if index in found.profiled:
                fitting = [*found.profiled[index], *centres.reshape(len(centres), -1)[:, entry]]
                low.flat[entry], high.flat[entry] = np.nanmin(fitting), np.nanmax(fitting)
        error = (high - low) / (2 * np.sqrt(highest))
        if disagree:
            added = scipy.special.stdtrit(max(len(wide.jackknife) - 1, 1), UPPER) * extra[name]
            low, high = value - np.hypot(value - low, added), value + np.hypot(high - value, added)
            error = np.hypot(error, extra[name])
        result[name] = Estimate(value, low=low, high=high, error=error)
    return result


def _part(hull: Estimate, index: int, value: Array | float, ends: Array | tuple[float, float]) -> Estimate:
    low, high = np.clip([hull.low[index], hull.high[index]], *ends)
    return Estimate(value, low=np.fmin(low, value), high=np.fmax(high, value), error=hull.error[index])


def events_of(found: Ensemble, whole: dict[str, Estimate], disagree: bool) -> list[Event]:
    """In the order of the fit's own."""
    best = found.best
    problem, sources = best.problem, best.sources
    none = Estimate(np.full(problem.components, np.nan), error=np.full(problem.components, np.nan))
    numbers = dict.fromkeys(sources.sites[np.argsort(sources.times, kind="stable")].tolist())
    events = []
    for j, (rate, weights, score) in enumerate(zip(sources.rates, best.coefficients, scores(best), strict=True)):
        time = _part(whole["time"], j, sources.times[j], (problem.onsets[0], problem.times[-1]))
        signs, fading = _signs(best, weights, score), _rate(found, whole["rate"], j)
        coefficient = none if rate == BURST else _part(whole["coefficient"], j, weights, signs)
        amount = none if rate == 0 else _part(whole["amount"], j, weights / (1 if rate == BURST else rate), signs)
        if 0 < rate < BURST and fading.low == 0:  # if it never fades, it delivers without end
            amount = replace(
                amount, low=np.where(weights < 0, -np.inf, amount.low), high=np.where(weights > 0, np.inf, amount.high)
            )
        place = None
        if len(problem.area):
            at = sources.places[sources.sites[j]]
            coordinates = _part(whole["place"], j, at, problem.around(at).T)
            place = Place(coordinates, list(numbers).index(sources.sites[j]) + 1, *_region(found, j, disagree))
        events.append(Event(time, fading, coefficient, "", float(score), amount, place))
    return events


def _signs(fit: Fit, weights: Array, score: float) -> tuple[float, float]:
    """The range of an event's size. A doubt about its rate, its place or the medium cannot turn its sign."""
    if fit.problem.positive:
        return 0.0, np.inf
    if len(weights) == 1 and score > level(fit):
        return (0.0, np.inf) if weights[0] > 0 else (-np.inf, 0.0)
    return -np.inf, np.inf


def _rate(found: Ensemble, hull: Estimate, event: int) -> Estimate:
    problem, value = found.best.problem, found.best.sources.rates[event]
    if not hull.error[event] > 0:
        return Estimate(value, low=value, high=value, error=0.0)
    low, high = np.clip(np.sinh(np.clip([hull.low[event], hull.high[event]], 0, 200)) / problem.span, *problem.rates)
    if problem.bursts and np.isclose(high, problem.rates[1]):
        high = BURST
    if problem.fading and np.isclose(low, problem.fading[0], atol=0):
        low = problem.rates[0]
    error = np.nan if value == BURST else hull.error[event] * np.cosh(hull.value[event]) / problem.span
    return Estimate(value, low=min(low, value), high=max(high, value), error=error)


def fixes_the_medium(fit: Fit) -> bool:
    """Compartments show their rates as an initial state fades. In space, that state could be made to fit any medium."""
    return bool(fit.count or (len(fit.raw) and not fit.problem.family.apparatus.model.space.axes))


def parameters_of(found: Ensemble, hull: Estimate) -> dict[str, Estimate]:
    """If nothing in the readings depends on them, they have no value."""
    scale, codes = found.best.problem.family.scale, found.best.sources.codes
    if not fixes_the_medium(found.best):
        return {name: Estimate(low=low, high=high) for name, (low, high) in zip(scale.names, scale.ranges, strict=True)}
    low, high = (
        scale.decode(np.clip(end, *scale.limits)) for end in (np.fmin(hull.low, codes), np.fmax(hull.high, codes))
    )
    errors = np.minimum(hull.error * np.cosh(codes) * scale.units, np.ptp(scale.ranges, axis=1))
    parts = zip(scale.names, scale.decode(codes), low, high, errors, strict=True)
    return {name: Estimate(value, low=a, high=b, error=error) for name, value, a, b, error in parts}


def lag_of(found: Ensemble, hull: Estimate) -> Estimate:
    problem, lag = found.best.problem, found.best.sources.lag
    given = Estimate(lag, low=lag, high=lag, error=0.0)
    if not (lag and hull.error > 0):
        return given
    low, high = np.clip(np.exp(np.clip([hull.low, hull.high], -200, 200)), *problem.lags)
    return replace(given, low=min(low, lag), high=max(high, lag), error=float(lag * hull.error))


def _region(found: Ensemble, event: int, disagree: bool) -> tuple[Array, Array]:
    """The centres and extents of `Place`."""
    wide, free = found.wide, sought(found.best)
    dimensions, added = int(free.sum()), 0.0
    highest = level(found.best, dimensions)
    if disagree and dimensions:  # Hotelling's T², with a sample for each sensor
        freedom = max(len(wide.jackknife) - dimensions, 1)
        factor = (
            dimensions * (freedom + dimensions - 1) / freedom * scipy.special.fdtri(dimensions, freedom, CONFIDENCE)
        )
        added = factor * wide.place_covariances(wide.jackknife)[event]
    pieces: list[tuple[Array, Array]] = []
    for member in found.members:
        if member.rise <= highest:
            room = max(highest - member.rise, _LEAST_ROOM * highest)
            sources = member.fit.sources
            piece = sources.places[sources.sites[event]], room * member.place_covariances(member.factor)[event] + added
            if not any(_holds(earlier, piece, free) for earlier in pieces):
                pieces.append(piece)
    pieces = [(image, extent) for centre, extent in pieces for image in _images(found.best.problem, centre, extent)]
    return np.array([centre for centre, _ in pieces]), np.array([extent for _, extent in pieces])


def _images(problem: Problem, centre: Array, extent: Array) -> Array:
    """The centres of an ellipsoid within the area. One that crosses the seam of a ring stands on both sides of it."""
    along = []
    for ring, (low, high), middle, variance in zip(
        problem.rings, problem.area, problem.within(centre), extent.diagonal(), strict=True
    ):
        images = middle + np.array([0, -1, 1] if ring else [0]) * (high - low)
        along.append(images[np.abs(images - np.clip(images, low, high)) ** 2 <= abs(variance)])
    return combinations(along)


def _holds(outer: tuple[Array, Array], inner: tuple[Array, Array], free: Array) -> bool:
    if not free.any():
        return True
    root = np.linalg.inv(np.linalg.cholesky(outer[1][np.ix_(free, free)]))
    radius = np.sqrt(np.linalg.eigvalsh(root @ inner[1][np.ix_(free, free)] @ root.T)[-1])
    return bool(np.linalg.norm(root @ (inner[0] - outer[0])[free]) + radius < _WITHIN)
