"""All the fits that are about as good as the best. Intervals and regions are made to hold each of them.

One parabola describes the objective only where the readings fix everything well. Over a larger area it is followed
box by box.

    95% region in d dimensions = {x : least misfit with the source at x ≤ best misfit + d · F(d, freedom)}
"""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from catpipe.recovery.engine.measuring.covariance import factor_of, place_covariance
from catpipe.recovery.engine.search.background import adjusted
from catpipe.recovery.engine.search.loop import Searched
from catpipe.recovery.engine.search.profiles import ordered
from catpipe.recovery.engine.solver.descent import CLOSELY, NEAR, SKETCHED, converged, holding, refine
from catpipe.recovery.engine.solver.objective import objective
from catpipe.recovery.engine.solver.solution import Fit
from catpipe.recovery.engine.terms.model import WIDE
from catpipe.schema.arrays import Array

_EXACTLY = 1e-5  # the tolerance for a fit of up to four events, which is cheap to converge
_LAST_STEPS, _CENTRED = 30, 0.002  # of descent; and in a code, how far the result's response may be extrapolated
_UNSEEN_SPREAD = 3.0  # standard errors of a shared rate: about the widest spread that the readings cannot rule out
_SMALL = 0.01  # of the area's diagonal; a region that is smaller is an ellipsoid
_SLACK = 1.5  # the factor by which the objective may differ from its parabola at a region's end
_BOXES = 20  # along the area's diagonal, at least. A region has at most four times as many


class Member(NamedTuple):
    fit: Fit
    rise: float  # by which it is worse than the best
    factor: Array


class Ensemble(NamedTuple):
    best: Fit
    members: list[Member]  # The first is the best fit, with its rates as free as the readings allow.
    loose: list[int]  # the sites whose regions are no ellipsoids


def ensemble(searched: Searched) -> Ensemble:
    fit, area = searched.fit, searched.fit.window.physics.area
    if fit.window.held is not None:  # the shape's own error is far larger than any doubt about the fit
        return Ensemble(fit, [Member(fit, 0.0, factor_of(fit))], [])
    tolerance = _EXACTLY if fit.count <= 4 and not fit.window.anchor else CLOSELY
    fit = converged(fit, tolerance, _LAST_STEPS, _CENTRED)
    if fit.misfit < searched.fit.misfit - NEAR / 2:  # it came along a ridge, with the noise of its other end
        fit = converged(adjusted(fit), tolerance, _LAST_STEPS, _CENTRED)
    fit, under = (
        ordered(fit),
        {name: getattr(fit.model, name) for name in ("noise", "trend", "cycle", *fit.model.terms)},
    )
    fits = [fit, *(ordered(refine(fit.having(replace(own, **under)), CLOSELY)) for own in searched.rivals)]
    best = _turned(min(fits, key=lambda own: objective(own) - (own is fit)), area.centre)
    kinetics = best.model.kinetics
    if kinetics.stages == 1 and best.model.fades.all() and 1 / 3 < kinetics.rate * kinetics.lag < 3:
        swapped = best.model.sharing(kinetics.rate_for_lag(fit.window.options))  # either may be the source's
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
    return Ensemble(best, members, loose)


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
    return refine(fit.having(model.under(spread=min(_UNSEEN_SPREAD * error, WIDE))), steps=SKETCHED)


def shows_parameters(fit: Fit) -> bool:
    """Compartments show their rates as an initial state fades. In space, that state could be made to fit any medium."""
    physics = fit.window.physics
    return bool(fit.count or (len(fit.model.initial.modes) and len(physics.trials) and not physics.spatial))


def _box_side(fit: Fit, site: int) -> float:
    """The size of the boxes by which to follow a site's region, or 0 if the objective bears out its ellipsoid."""
    area, place = fit.window.physics.area, fit.model.site_places[site]
    covariance, free = place_covariance(fit, factor_of(fit), int(np.argmax(fit.model.sites == site))), area.widths > 0
    axis, highest = covariance.diagonal().argmax(), fit.level(free.sum())
    radius = np.sqrt(highest * covariance[axis, axis])
    side = float(min(2 * radius / 3, area.diagonal / _BOXES))  # so that a region has several boxes across
    ends = np.clip(place[axis] + np.array([-radius, radius]), *area.around(place)[axis])
    for end in ends if radius > _SMALL * area.diagonal else ():
        held = holding(fit, fit.layout.places[site, axis], end)
        expected = (end - place[axis]) ** 2 / covariance[axis, axis]
        offset = (held.model.site_places[site] - place)[free]
        outside = offset @ np.linalg.solve(covariance[np.ix_(free, free)], offset) > _SLACK * highest
        if outside or not expected / _SLACK - 1 < held.misfit - fit.misfit < _SLACK**2 * expected + 1:
            return side
    return side if radius > area.diagonal / 4 else 0.0  # over so large a region no parabola holds


def _flooded(best: Fit, site: int, seeds: list[Fit], side: float) -> tuple[float, list[Fit]]:
    """The boxes' side, and the best fit in each box that is within the region and can be reached from a seed."""
    area, centre = best.window.physics.area, best.model.site_places[site]
    bounds, origin, steps = area.around(centre), centre - side / 2, np.eye(area.axes)[area.widths > 0]
    goal, seen, fits = best.misfit + best.level(len(steps)), set[tuple[float, ...]](), list[Fit]()
    pending = deque((seed, np.floor((seed.model.site_places[site] - origin) / side)) for seed in seeds)
    half = np.ceil(area.widths / (2 * side) - 0.5)  # boxes on each side of the first, once round a ring
    while pending:
        start, box = pending.popleft()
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
