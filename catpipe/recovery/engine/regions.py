"""Where a place is too vague for one ellipsoid, its region is followed box by box.

95% region in d dimensions = {x : least misfit with the source at x ≤ best misfit + d · F(d, freedom)}
"""

from collections import deque

import numpy as np

from catpipe.recovery.engine.covariance import Local
from catpipe.recovery.engine.descent import holding, refine
from catpipe.recovery.engine.objective import level
from catpipe.recovery.engine.siting import parted
from catpipe.recovery.engine.solution import Fit

_SMALL = 0.01  # of the area's diagonal; a region that is smaller is an ellipsoid
_SLACK = 1.5  # the factor by which the objective may differ from its parabola at a region's end
_BOXES = 20  # along the area's diagonal, at least
_MOST_BOXES = 80  # in one region; beyond this, they are made larger
_PRESUMED = 0.02  # of the area: an event that could be anywhere in this much may share a place by chance
_VAGUER = 3.0  # but only if, along each axis, that is this many times the size of the shared place's own region
_BOXES_A_RADIUS = 1.5  # of the ellipsoid, so that a region has several boxes across
_LARGE = 0.25  # of the area's diagonal; over a larger region no parabola holds
_IN_A_BOX, _BOX_STEPS = 0.1, 10  # the tolerance and the steps of a descent that starts from a neighbouring box


def presumed_places(fit: Fit) -> dict[int, Fit]:
    """By event that shares its place, the fit in which it has one of its own, if that is vague."""
    sites, widths, found = fit.model.sites, fit.window.knowledge.physics.area.widths, {}
    if not (free := widths > 0).any():
        return {}

    def volume(local: Local, event: int) -> float:
        covariance = local.place_covariances(local.factor)[event][np.ix_(free, free)]
        return float(np.prod(2 * np.sqrt(level(fit, free.sum()) * np.abs(np.linalg.eigvalsh(covariance)))))

    together, vague = Local(fit), _PRESUMED * widths[free].prod()
    for event in np.flatnonzero(np.bincount(sites)[sites] > 1).tolist():
        apart = Local(fit.having(parted(fit.model, event)))
        if volume(apart, event) > max(vague, _VAGUER ** free.sum() * volume(together, event)):
            found[event] = apart.fit
    return found


def box_side(fit: Fit, site: int) -> float:
    """The size of the boxes by which to follow a site's region, or 0 if the objective bears out its ellipsoid."""
    local, area, place = Local(fit), fit.window.knowledge.physics.area, fit.model.site_places[site]
    covariance, free = local.place_covariances(local.factor)[np.argmax(fit.model.sites == site)], area.widths > 0
    axis, highest = covariance.diagonal().argmax(), level(fit, free.sum())
    radius = np.sqrt(highest * covariance[axis, axis])
    side = float(min(radius / _BOXES_A_RADIUS, area.diagonal / _BOXES))
    ends = np.clip(place[axis] + np.array([-radius, radius]), *area.around(place)[axis])
    for end in ends if radius > _SMALL * area.diagonal else ():
        held = holding(fit, fit.layout.places[site, axis], end)
        expected, offset = (
            (end - place[axis]) ** 2 / covariance[axis, axis],
            (held.model.site_places[site] - place)[free],
        )
        outside = offset @ np.linalg.solve(covariance[np.ix_(free, free)], offset) > _SLACK * highest
        if outside or not expected / _SLACK - 1 < held.misfit - fit.misfit < _SLACK**2 * expected + 1:
            return side
    return side if radius > _LARGE * area.diagonal else 0.0


def flooded(best: Fit, site: int, seeds: list[Fit], side: float) -> tuple[float, list[Fit]]:
    """The boxes' side, and the best fit in each box that is within the region and can be reached from a seed."""
    area, centre = best.window.knowledge.physics.area, best.model.site_places[site]
    bounds, origin, steps = area.around(centre), centre - side / 2, np.eye(area.axes)[area.widths > 0]
    goal = best.misfit + level(best, len(steps))
    pending = deque((seed, np.floor((seed.model.site_places[site] - origin) / side)) for seed in seeds)
    half = np.ceil(area.widths / (2 * side) - 0.5)  # boxes on each side of the first, once round a ring
    seen: set[tuple[float, ...]] = set()
    fits: list[Fit] = []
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
        if (fit := refine(moved, _IN_A_BOX, _BOX_STEPS, ends, goal)).misfit < goal:
            fits.append(fit)
            pending += ((fit, box + step) for step in (*steps, *-steps))
        if len(fits) > _MOST_BOXES:
            return flooded(best, site, seeds, 2 * side)
    return side, fits
