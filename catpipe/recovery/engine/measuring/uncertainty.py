"""The errors of one fit from its curvature, and all the fits that are about as good, which intervals must hold.

    covariance = (JᵀJ + prior)⁻¹ = FᵀF
    95% region in d dimensions = {x : least misfit with the source at x ≤ best misfit + d · F(d, freedom)}

One parabola describes the objective only where the readings fix a place well. Elsewhere it is followed box by box.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from catpipe.recovery.engine.search.background import with_its_noise
from catpipe.recovery.engine.search.loop import Searched
from catpipe.recovery.engine.search.profiles import ordered
from catpipe.recovery.engine.solver.descent import CLOSELY, NEAR, SKETCHED, converged, holding, refine
from catpipe.recovery.engine.solver.objective import objective
from catpipe.recovery.engine.solver.solution import Fit
from catpipe.recovery.engine.terms.background import Trend
from catpipe.recovery.engine.terms.model import WIDE
from catpipe.recovery.responses.interface import BURST
from catpipe.recovery.responses.stopping import delivered
from catpipe.recovery.sample_fit.problem import squared_norms
from catpipe.schema.arrays import Array

Quantities = dict[str, Array]  # Rates and parameters are codes, the lag is a logarithm, and what a fit lacks is NaN.
_FEW, _EXACTLY = 4, 1e-5  # events, whose fit is cheap to converge; and its tolerance
_LAST_STEPS, _CENTRED = 30, 0.002  # of descent; and in a code, how far the result's response may be extrapolated
_UNSEEN_SPREAD = 3.0  # standard errors of a shared rate: about the widest spread that the readings cannot rule out
_SMALL = 0.01  # of the area's diagonal; a region that is smaller is an ellipsoid
_SLACK = 1.5  # the factor by which the objective may differ from its parabola at a region's end
_DISTINCT = 0.1  # of a curve's squares; beside a cubic, a step in mid-record keeps more
_SLOWER = (2, 5, 30)  # factors on the noise's time, at the same shocks. The last makes it a random walk
_BOXES = 20  # along the area's diagonal, at least. A region has at most four times as many


def factor_of(fit: Fit, boxes: Array | float = np.inf) -> Array:
    """F, with zeros for what is given. `boxes` bounds the standard error of each event's place."""
    reaches, places = fit.reaches, fit.layout.places[fit.model.sites]
    reaches[places] = np.minimum(reaches[places], np.reshape(boxes, (-1, 1)))
    factor = np.zeros((len(fit.tangent.free), fit.layout.size))
    factor[:, fit.tangent.free] = fit.tangent.root(reaches)
    return factor


def given(factor: Array, index: int) -> Array:
    """The factor once this unknown is known."""
    own = factor[:, index]
    return factor - np.outer(own, own @ factor) / (own @ own) if own.any() else factor


def weight_changes(fit: Fit, factor: Array) -> Array:
    """`[row, series, column]`: how the weights follow each row of the factor, and then how they vary by themselves."""
    following = -(fit.tangent.along @ factor[:, fit.tangent.free].T).transpose(2, 0, 1)
    return np.concatenate([following, fit.root.transpose(1, 0, 2)])


def values_of(fit: Fit) -> Quantities:
    values = {name: own[0] for name, own in _quantities(fit, fit.vector[None], fit.weights[None]).items()}
    return values | {"rate": np.where(fit.model.rates < BURST, fit.vector[fit.layout.rates], np.nan)}


def errors_of(fit: Fit, factor: Array) -> Quantities:
    """Standard errors. An amount also changes with what a source of strength 1 delivers."""
    model, weights = fit.model, weight_changes(fit, factor)
    changes = _quantities(fit, np.pad(factor, ((0, len(weights) - len(factor)), (0, 0))), weights)
    rates, durations = np.where(model.fades, model.rates, 1), fit.vector[fit.layout.durations]
    left = np.where(model.fades, np.exp(-rates * model.durations), model.lasts)  # of its strength, at its stop
    by_rate = (left * durations - delivered(model.rates, model.durations)) / rates * fit.window.options.steepness(rates)
    of_the_unit = by_rate * changes["rate"] + left * np.nan_to_num(changes["duration"])
    changes["amount"] += np.hstack(list(fit.coefficients)) * of_the_unit[..., None]
    return {name: np.linalg.norm(rows, axis=0) for name, rows in changes.items()}


def _quantities(fit: Fit, vectors: Array, weights: Array) -> Quantities:
    """By row, as far as they are linear in the vector and the weights."""
    model, at, (series, count, components) = fit.model, fit.layout, fit.coefficients.shape
    by_series = weights[..., fit.spans["events"]].reshape(len(weights), series, count, components)
    sizes = by_series.transpose(0, 2, 1, 3).reshape(len(weights), count, series * components)
    durations = np.where(model.lasts, vectors[:, at.durations], np.nan)
    return {
        "time": vectors[:, at.onsets],
        "rate": vectors[:, at.rates] if model.kinetics.spread else vectors[:, [at.rate]] * model.fades,
        "stop": vectors[:, at.onsets] + durations,
        "duration": durations,
        "coefficient": np.where(model.rates[:, None] < BURST, sizes, np.nan),
        "amount": sizes * delivered(model.rates, model.durations)[:, None],
        "place": vectors[:, at.places[model.sites]],
        "shared": vectors[:, at.shared],
        "factor": weights[..., fit.spans["logged"]],
    }


def covariance_of(fit: Fit, factor: Array, event: int) -> Array:
    """Of the event's place."""
    rows = factor[:, fit.layout.places[fit.model.sites[event]]]
    return rows.T @ rows


def shared_information(fit: Fit) -> Array:
    """What a window by itself shows of the shared unknowns, as a precision. It is 0 for one that is not free."""
    shared, anchor = fit.layout.shared, fit.window.anchor
    factor, widths = factor_of(fit)[:, shared], fit.reaches[shared]
    information, shown = np.zeros((len(widths), len(widths))), widths > 0
    if anchor and not anchor.precision[0, 0]:  # elsewhere no source fades, so the typical rate is this window's own
        shown[0] = False
    free = np.ix_(shown, shown)
    own = np.linalg.inv(factor[:, shown].T @ factor[:, shown]) - np.diag(widths[shown] ** -2.0)
    sizes, axes = np.linalg.eigh(own - (anchor.precision[free] if anchor else 0))
    information[free] = axes * np.maximum(sizes, 0) @ axes.T
    return information


class Member(NamedTuple):
    fit: Fit
    rise: float  # by which it is worse than the best
    factor: Array


class Ensemble(NamedTuple):
    best: Fit
    members: list[Member]  # The first is the best fit, with its rates as free as the readings allow.
    loose: list[int]  # the sites whose regions are no ellipsoids
    confounded: bool = False  # whether the trend could stand in for most of a source


def ensemble(searched: Searched) -> Ensemble:
    fit, area = searched.fit, searched.fit.window.physics.area
    if fit.window.held is not None:  # the shape's own error is far larger than any doubt about the fit
        return Ensemble(fit, [Member(fit, 0.0, factor_of(fit))], [])
    tolerance = _EXACTLY if fit.count <= _FEW and not fit.window.anchor else CLOSELY
    fit = converged(fit, tolerance, _LAST_STEPS, _CENTRED)
    for _ in range(SKETCHED):  # the noise follows the fitted level, and the fit follows the noise
        if (renewed := with_its_noise(fit, fitted=True)) is fit:
            break
        fit = converged(renewed, tolerance, _LAST_STEPS, _CENTRED)
    fit = ordered(fit)
    under = {name: getattr(fit.model, name) for name in ("noise", "trend", "cycle", "initial", "steps")}
    fits = [fit, *(ordered(refine(fit.having(replace(own, **under)), CLOSELY)) for own in searched.rivals)]
    best = _turned(min(fits, key=lambda own: objective(own) - (own is fit)), area.centre)
    if (kinetics := best.model.kinetics).stages == 1 and 1 / 3 < kinetics.rate * kinetics.lag < 3:
        swapped = best.model.with_rate(kinetics.rate_for_lag(fit.window.options))  # either may be the source's
        fits.append(refine(best.having(swapped), steps=SKETCHED))
    rivals = [_turned(own, best.model.places) for own in fits if objective(own) < objective(best) + NEAR / 2]
    wide, boxes, loose, followed = _with_free_rates(best), np.full(best.count, np.inf), [], []
    for site in range(len(wide.layout.places) if area.widths.any() else 0):
        if side := _box_side(wide, site):
            alike = [rival for rival in rivals if np.array_equal(rival.model.sites, wide.model.sites)]
            side, flood = _flooded(wide, site, [wide, *alike], side)
            boxes[wide.model.sites == site] = side / np.sqrt(wide.level(area.dimensions))
            loose.append(site)
            followed += flood
    members = [Member(own, 0.0, factor_of(own, boxes)) for own in (wide, *rivals)]
    members += [Member(own, max(own.misfit - wide.misfit, 0), factor_of(own, boxes)) for own in followed]
    members += _under_slower_noise(best, boxes)
    if confounded := _like_the_trend(best):  # the sources must then also be allowed to have made all of it
        level = with_its_noise(refine(with_its_noise(best.with_terms(trend=Trend(0)), True)), True)
        members.append(Member(level, 0.0, factor_of(level, boxes)))
    return Ensemble(best, members, loose, confounded)


def _under_slower_noise(fit: Fit, boxes: Array) -> list[Member]:
    """A few swings of correlated noise leave its time in doubt. Each member is judged by its restricted likelihood."""

    def deviance(own: Fit) -> float:
        roots = (own.metric.root, own.root, own.tangent.root(own.reaches))
        information = sum(np.log(root.diagonal(0, -2, -1) + 1e-300).sum() for root in roots)
        return own.freedom * np.log(own.misfit) + own.metric.whiten.log_determinant - 2 * information

    noise = fit.model.noise
    if not (noise.correlated.any() and fit.window.options.informed):
        return []
    members, least = [], deviance(fit)
    for stretch in _SLOWER:
        stretched = noise._replace(correlated=stretch * noise.correlated, time=stretch * noise.time)
        slower = refine(fit.with_terms(noise=stretched))
        members.append(Member(slower, max(deviance(slower) - least, 0), factor_of(slower, boxes)))
    return members


def _like_the_trend(fit: Fit) -> bool:
    """Whether the trend takes nearly all of the squares that a source's curve has about its mean."""
    sources = np.r_[fit.spans["events"], fit.spans["logged"]]
    taken = fit.metric.physics.summed(squared_norms(fit.columns.shares[..., 1 : fit.model.trend.degree + 1]))
    left = fit.columns.gram.diagonal(0, 1, 2)
    return bool((left < _DISTINCT * (left + taken))[:, sources].any())


def _turned(fit: Fit, to: Array) -> Fit:
    """The same fit, with its places moved by whole turns of the area's rings to where they are nearest `to`."""
    area, places = fit.window.physics.area, fit.model.places
    if not area.rings.any():
        return fit
    return replace(fit, model=replace(fit.model, places=np.where(area.rings, area.space.nearest(places, to), places)))


def _with_free_rates(fit: Fit) -> Fit:
    """A switch may be fading slowly, and rates that are taken as shared may differ by too little to show."""
    model, fading = fit.model, fit.window.options.fading
    if fading and not (model.fades | model.lasts).any() and (model.rates == 0).any():
        slow = model.changing("rates", model.rates == 0, fading[0]).under(rate=fading[0], spread=0.0)
        return refine(fit.having(slow), CLOSELY, SKETCHED)
    if model.kinetics.spread or not (error := float(np.linalg.norm(factor_of(fit)[:, fit.layout.rate]))):
        return fit
    wide = fit.having(model.under(spread=min(_UNSEEN_SPREAD * error, WIDE)))
    return wide if fit.count > _FEW else refine(wide, steps=SKETCHED)


def shows_parameters(fit: Fit) -> bool:
    """As an initial state fades, it shows the rates of compartments, or a decay to a baseline that does not drift.

    In space, that state could be made to fit any medium.
    """
    physics, options = fit.window.physics, fit.window.options
    fades = len(fit.model.initial.modes) and not physics.spatial
    return bool(fit.count or options.log or (fades and (physics.trials or options.baseline is not None)))


def _box_side(fit: Fit, site: int) -> float:
    """The size of the boxes by which to follow a site's region, or 0 if the objective bears out its ellipsoid."""
    area, place, own = fit.window.physics.area, fit.model.site_places[site], fit.model.sites == site
    covariance, free = covariance_of(fit, factor_of(fit), int(own.argmax())), area.widths > 0
    axis, highest = covariance.diagonal().argmax(), fit.level(free.sum())
    radius = np.sqrt(highest * covariance[axis, axis])
    side = float(min(2 * radius / 3, area.diagonal / _BOXES))  # so that a region has several boxes across
    ends = np.clip(place[axis] + np.array([-radius, radius]), *area.around(place)[axis])
    for end in ends if radius > _SMALL * area.diagonal else ():
        moved = fit.model.changing("places", own, np.where(np.arange(area.axes) == axis, end, place))
        held = holding(fit.having(moved), fit.layout.places[site, axis], _LAST_STEPS, CLOSELY)
        expected = (end - place[axis]) ** 2 / covariance[axis, axis]
        if not expected / _SLACK - 1 < held.misfit - fit.misfit < _SLACK * expected + 1:
            return side
    return side if radius > area.diagonal / 4 else 0.0  # over so large a region no parabola holds


def _flooded(best: Fit, site: int, seeds: list[Fit], side: float) -> tuple[float, list[Fit]]:
    """The boxes' side, and the best fit in each box that is within the region and can be reached from a seed."""
    area, centre = best.window.physics.area, best.model.site_places[site]
    bounds, origin, steps = area.around(centre), centre - side / 2, np.eye(area.axes)[area.widths > 0]
    goal, seen, fits = best.misfit + best.level(len(steps)), set[tuple[float, ...]](), list[Fit]()
    pending = [(seed, np.floor((seed.model.site_places[site] - origin) / side)) for seed in seeds]
    half = np.ceil(area.widths / (2 * side) - 0.5)  # boxes on each side of the first, once round a ring
    while pending:
        start, box = pending.pop(0)
        box = np.where(area.rings, (box + half) % (2 * half + 1) - half, box)
        low, high = np.maximum(origin + box * side, bounds[:, 0]), np.minimum(origin + (box + 1) * side, bounds[:, 1])
        if tuple(box) in seen or (low > high).any():
            continue
        seen.add(tuple(box))
        ends = start.limits.copy()
        ends[:, start.layout.places[site]] = low, high
        place = np.clip(area.space.nearest(start.model.site_places[site], (low + high) / 2), low, high)
        moved = start.having(start.model.changing("places", start.model.sites == site, place))
        if (fit := refine(moved, 5 * CLOSELY, ends=ends, goal=goal)).misfit < goal:
            fits.append(fit)
            pending += ((fit, box + step) for step in (*steps, *-steps))
        if len(fits) > 4 * _BOXES:
            return _flooded(best, site, seeds, 2 * side)
    return side, fits
