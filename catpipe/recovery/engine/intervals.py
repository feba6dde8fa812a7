"""An ensemble of fits as events and parameters, with 95% intervals and regions.

A member that is worse than the best by Δ gives value ± √(q² - Δ) · error, with Student's quantile q, and an interval
holds them all. Where the sensors disagree, the jackknife's error is added in quadrature.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.special

from catpipe.recovery.engine.covariance import BY_EVENT, Local
from catpipe.recovery.engine.model import Kinetics, Knowledge
from catpipe.recovery.engine.objective import level
from catpipe.recovery.engine.onsets import sharpened
from catpipe.recovery.engine.pruning import scores, strengths
from catpipe.recovery.engine.rivals import Ensemble
from catpipe.recovery.engine.solution import Fit
from catpipe.recovery.engine.traits import begun_before
from catpipe.recovery.events import CONFIDENCE, UPPER, Estimate, Event, Place, joined
from catpipe.recovery.responses.interface import BURST
from catpipe.recovery.responses.stopping import delivered
from catpipe.recovery.sample_fit.intervals import remark
from catpipe.recovery.sample_fit.problem import squared_norms
from catpipe.schema.arrays import Array

_CHANCE = 3.0  # standard deviations by which the residual around an event must exceed the noise to widen its intervals
_LEAST_ROOM = 0.25  # of the level, for the ellipsoid of a box at a region's rim, so that no gap is left
_WITHIN = 1.1  # an ellipsoid adds nothing to a region if it lies within an earlier one of this many times the size
_LARGEST_CODE = 200


class Shared(NamedTuple):
    """As they are fitted: the parameters as codes, and the lag as a logarithm."""

    parameters: Estimate
    lag: Estimate


def estimates(found: Ensemble, disagree: bool) -> tuple[list[Event], Shared]:
    """The events are in the order of the best fit's own."""
    best, quantile, excess = found.best, np.sqrt(level(found.best)), _excess(found.wide.fit)
    hulls = _hulls(found, excess, disagree)
    shared = Shared(hulls["parameters"], hulls["lag"])
    if not best.count:
        return [], shared
    window, model, area = best.window, best.model, best.window.knowledge.physics.area
    onsets = (-np.inf, np.inf) if window.knowledge.pinned else window.onsets
    times = sharpened(best, found.wide.fit, _part(hulls["time"], slice(None), model.times, onsets), quantile)
    events = []
    for j, (score, strength) in enumerate(zip(scores(best), strengths(best), strict=True)):
        time, rate = _part(times, j, model.times[j], onsets), _rate(best, hulls["rate"], j)
        coefficient, amount = _sizes(best, hulls, j, rate, score > quantile**2)
        place = None
        if area.axes:
            coordinates = _part(hulls["place"], j, model.places[j], area.around(model.places[j]).T)
            place = Place(coordinates, int(model.sites[j]), *_region(found, j, excess[j], disagree))
        event = Event(time, rate, coefficient, "", float(strength), amount, place)
        if model.lasts[j]:
            event = _with_its_stop(best, hulls, j, event)
        events.append(replace(event, note=_note(best, event, j in found.presumed)))
    return events, shared


def _hulls(found: Ensemble, excess: Array, disagree: bool) -> dict[str, Estimate]:
    """For each quantity, as it is fitted. The values are those of the wide fit."""
    wide, highest, hulls = found.wide, level(found.best), {}
    members = [member for member in found.members if member.rise < highest]
    extra = wide.sizes(wide.jackknife) if disagree else {}
    for name, value in wide.values.items():
        centres = np.array([member.values[name] for member in members])
        reaches = np.array([np.sqrt(highest - member.rise) * member.errors[name] for member in members])
        reaches *= np.sqrt(found.best.window.knowledge.alike)
        if name in BY_EVENT:
            reaches *= np.sqrt(excess).reshape(-1, *[1] * (value.ndim - 1))
        low, high = np.array(np.fmin.reduce(centres - reaches)), np.array(np.fmax.reduce(centres + reaches))
        for index, codes in found.profiled.items() if name == "parameters" else ():
            low[index], high[index] = min(*codes, *centres[:, index]), max(*codes, *centres[:, index])
        error = (high - low) / (2 * np.sqrt(highest))
        if disagree:
            added = scipy.special.stdtrit(max(len(wide.jackknife.vector) - 1, 1), UPPER) * extra[name]
            low, high = value - np.hypot(value - low, added), value + np.hypot(high - value, added)
            error = np.hypot(error, extra[name])
        hulls[name] = Estimate(value, low=low, high=high, error=error)
    return hulls


def _excess(fit: Fit) -> Array:
    """For each event, the variance of the residual where its evidence lies, if that is clearly above the noise's."""
    tangent, (series, count, components) = fit.tangent, fit.coefficients.shape
    evidence = (
        (fit.columns.projected[:, : fit.event_columns] ** 2)
        .reshape(series, count, components, fit.residual.shape[1])
        .sum(axis=2)
    )
    evidence /= evidence.sum(axis=(0, 2), keepdims=True) + 1e-200
    timed = np.isin(tangent.free, fit.layout.onsets)
    slopes = tangent.jacobian[:, timed] ** 2
    evidence[:, tangent.free[timed]] += slopes / (
        slopes.sum(axis=(0, 2), keepdims=True) + 1e-6 * tangent.sizes[:, timed].sum(axis=0)[:, None] + 1e-200
    )
    evidence /= evidence.sum(axis=(0, 2), keepdims=True) + 1e-200
    variance = np.einsum("ser,sr->e", evidence, fit.residual**2)
    return np.where(variance > 1 + _CHANCE * np.sqrt(2 * squared_norms(evidence).sum(axis=0)), variance, 1.0)


def _part(hull: Estimate, index: int | slice, value: Array | float, ends: Array | tuple[float, float]) -> Estimate:
    low, high = np.clip([hull.low[index], hull.high[index]], *ends)
    return Estimate(value, low=np.fmin(low, value), high=np.fmax(high, value), error=hull.error[index])


def _rate_range(knowledge: Knowledge) -> tuple[float, float]:
    return knowledge.rates[0], BURST if knowledge.bursts else knowledge.rates[1]


def _rate(fit: Fit, hull: Estimate, event: int) -> Estimate:
    """Its interval is even on the scale on which it is fitted."""
    window, knowledge, value = fit.window, fit.window.knowledge, fit.model.rates[event]
    if value == BURST:  # a source that is over within about one cell, or the system's rise, looks the same
        low = max(knowledge.rates[0], min(1 / (window.spacing + fit.model.kinetics.response.rise), knowledge.rates[1]))
        return Estimate(BURST, low=low, high=BURST, error=0.0 if low == BURST else np.nan)
    if not hull.error[event] > 0:
        return Estimate(value, low=value, high=value, error=0.0)
    codes = np.clip([hull.low[event], hull.high[event]], -_LARGEST_CODE, _LARGEST_CODE)
    low, high = np.clip(knowledge.decode(codes), *_rate_range(knowledge))
    error = hull.error[event] * knowledge.steepness(knowledge.decode(hull.value[event]))
    return Estimate(
        value, low=min(low, value), high=BURST if high > knowledge.rates[1] else max(high, value), error=error
    )


def _sizes(fit: Fit, hulls: dict[str, Estimate], event: int, rate: Estimate, sure: bool) -> tuple[Estimate, Estimate]:
    """The coefficients and the amounts. If an event is `sure`, no doubt about its rate or place can turn its sign."""
    weights, signs = fit.coefficients[:, event].ravel(), (-np.inf, np.inf)
    if fit.window.knowledge.positive or (sure and len(weights) == 1):
        signs = (0.0, np.inf) if weights[0] >= 0 else (-np.inf, 0.0)
    unknown = np.full(len(weights), np.nan)
    none = Estimate(unknown, low=unknown, high=unknown, error=unknown)
    if rate.value == BURST:
        return none, _part(hulls["amount"], event, weights, signs)
    coefficient = _part(hulls["coefficient"], event, weights, signs)
    if np.isnan(unit := delivered(fit.model.rates, fit.model.durations)[event]):
        return coefficient, none
    amount = _part(hulls["amount"], event, weights * unit, signs)
    return coefficient, amount.or_more() if rate.low == 0 and not fit.model.lasts[event] else amount


def _with_its_stop(fit: Fit, hulls: dict[str, Estimate], index: int, event: Event) -> Event:
    """Of an event that the record cuts off, the duration and the amount are what lies within the record, or more."""
    window, last, value = fit.window, fit.window.edges[-1], fit.model.durations[index]
    if event.time.value + value >= last:
        return event.running_at(last)
    stop = _part(hulls["stop"], index, event.time.value + value, (window.edges[0], last))
    event = replace(event, stop=stop, duration=_part(hulls["duration"], index, value, window.durations))
    if not begun_before(window, fit.model)[index]:
        return event
    first = window.edges[0]
    duration = stop.shifted(-first).or_more()
    amount = event.amount_in(duration.value).or_more()
    return replace(event, time=Estimate(first, low=-np.inf, high=first), duration=duration, amount=amount)


def _note(fit: Fit, event: Event, presumed: bool) -> str:
    window, size = fit.window, event.amount if event.rate.value == BURST else event.coefficient
    notes = [
        event.note,
        remark("rate", event.rate, _rate_range(window.knowledge)) if 0 < event.rate.value < BURST else "",
    ]
    if event.time.low == -np.inf:
        notes.append("it was on at the first reading")
    elif event.time.low < window.edges[0] and not window.knowledge.pinned:
        notes.append("it may have begun before the first reading")
    if presumed:
        notes.append("it is too weak to confirm the place that it shares")
    if (size.error > np.abs(size.value).max()).all():
        notes.append("its strength cannot be identified")
    return joined(*notes)


def _region(found: Ensemble, event: int, excess: float, disagree: bool) -> tuple[Array, Array]:
    """The centres and extents of `Place`."""
    wide, area = found.wide, found.best.window.knowledge.physics.area
    dimensions, added = area.dimensions, 0.0
    highest = level(found.best, dimensions)
    if disagree and dimensions:  # Hotelling's T², with a sample for each sensor
        freedom = max(len(wide.jackknife.vector) - dimensions, 1)
        factor = (
            dimensions * (freedom + dimensions - 1) / freedom * scipy.special.fdtri(dimensions, freedom, CONFIDENCE)
        )
        added = factor * wide.place_covariances(wide.jackknife.vector)[event]

    def ellipsoid(member: Local) -> tuple[Array, Array]:
        room = excess * max(highest - member.rise, _LEAST_ROOM * highest)
        return member.fit.model.places[event], room * member.place_covariances(member.factor)[event] + added

    pieces: list[tuple[Array, Array]] = []
    for piece in (ellipsoid(member) for member in found.members if member.rise <= highest):
        if not any(_holds(earlier, piece, area.widths > 0) for earlier in pieces):
            pieces.append(piece)
    pieces = [(image, extent) for centre, extent in pieces for image in area.images(centre, extent.diagonal())]
    return np.array([centre for centre, _ in pieces]), np.array([extent for _, extent in pieces])


def _holds(outer: tuple[Array, Array], inner: tuple[Array, Array], free: Array) -> bool:
    if not free.any():
        return True
    root = np.linalg.inv(np.linalg.cholesky(outer[1][np.ix_(free, free)]))
    radius = np.sqrt(np.linalg.eigvalsh(root @ inner[1][np.ix_(free, free)] @ root.T)[-1])
    return bool(np.linalg.norm(root @ (inner[0] - outer[0])[free]) + radius < _WITHIN)


def decoded(knowledge: Knowledge, kinetics: Kinetics, shared: Shared) -> tuple[dict[str, Estimate], Estimate]:
    """The parameters by name, and the lag, in their own units."""
    table, codes, hull = knowledge.physics.parameters, kinetics.response.codes, shared.parameters
    low, high = table.decode(np.fmin(hull.low, codes)), table.decode(np.fmax(hull.high, codes))
    errors = np.minimum(hull.error * table.steepness(codes), np.ptp(table.ranges, axis=1))
    parts = zip(table.names, table.decode(codes), low, high, errors, strict=True)
    parameters = {name: Estimate(value, low=a, high=b, error=error) for name, value, a, b, error in parts}
    lag = Estimate(kinetics.lag, low=kinetics.lag, high=kinetics.lag, error=0.0)
    if kinetics.stages and shared.lag.error > 0:
        logarithms = np.clip([shared.lag.low, shared.lag.high], -_LARGEST_CODE, _LARGEST_CODE)
        low, high = np.clip(np.exp(logarithms), *knowledge.lags)
        lag = replace(
            lag, low=min(low, lag.value), high=max(high, lag.value), error=float(lag.value * shared.lag.error)
        )
    return parameters, lag
