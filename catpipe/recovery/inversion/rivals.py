"""All the fits that are about as good as the best. Intervals and regions are made to hold each of them.

One parabola describes the objective only where the readings fix everything well. Elsewhere it is followed: along a
rate or a parameter by its profile, and over the area box by box.

    95% region in d dimensions = {x : least squares with the source at x ≤ best squares + d · F(d, freedom)}
"""

import contextlib
import itertools
from collections import deque
from dataclasses import dataclass, replace

import numpy as np
import scipy.special

from catpipe.errors import CatpipeError
from catpipe.recovery.engine.model import BURST
from catpipe.recovery.events import CONFIDENCE
from catpipe.recovery.inversion import moves
from catpipe.recovery.inversion.covariance import Local
from catpipe.recovery.inversion.descent import CLOSE, Fit, refine, solve
from catpipe.recovery.inversion.model import Layout, decode, encode
from catpipe.recovery.inversion.objective import objective
from catpipe.recovery.inversion.search import Outcome
from catpipe.recovery.responses.media import Tangent
from catpipe.schema.arrays import Array

_CONVERGED = 1e-5  # in the objective, for the result itself
_VAGUE = 0.25  # a code's standard error, beyond which its parabola is not trusted
_FIRST_STRIDE, _LONGEST_STRIDE, _GROWTH = 0.4, 2.0, 1.5  # in a code, along a profile
_SMALL = 0.01  # of the area's diagonal; a region that is smaller is an ellipsoid
_SLACK = 1.5  # the factor by which the objective may differ from its parabola at a region's end
_BOXES = 20  # along the area's diagonal, at least
_MOST_BOXES = 80  # in one region; beyond this, they are made larger
_PRESUMED = 0.02  # of the area: an event that could be anywhere in this much may share a place by chance
_VAGUER = 3.0  # but only if, along each axis, that is this many times the size of the shared place's own region
_BOXES_A_RADIUS = 1.5  # of the ellipsoid, so that a region has several boxes across
_LARGE = 0.25  # of the area's diagonal; over a larger region no parabola holds
_HELD_STEPS = 25  # of descent, with one unknown held far from its best
_IN_A_BOX, _BOX_STEPS = 0.1, 10  # the tolerance and the steps of a descent that starts from a neighbouring box


@dataclass(frozen=True)
class Ensemble:
    """`wide` is the best fit with every rate free, and the first of `members`."""

    best: Fit
    wide: Local
    members: list[Local]
    profiled: dict[int, list[float]]
    """By index in the vector, for each unknown whose profile was followed, the codes that fit."""
    spread: list[int]
    """The sites whose regions are no ellipsoids."""
    presumed: list[int]
    """The events that are too weak to confirm the place that they share."""


def level(fit: Fit, dimensions: int = 1) -> float:
    """The rise in the squares that bounds a 95% region of so many dimensions."""
    return float(dimensions * scipy.special.fdtri(dimensions, fit.freedom, CONFIDENCE)) if dimensions else 0.0


def sought(fit: Fit) -> Array:
    """Which coordinates are unknown."""
    return np.ptp(fit.problem.area, axis=1) > 0


def ensemble(outcome: Outcome) -> Ensemble:
    best = refine(outcome.fit, _CONVERGED)
    best = _turned(best, best.problem.area.mean(axis=1))
    wide, highest = _with_free_rates(best), level(best, max(sought(best).sum(), 1))
    others = [(fit, max(objective(fit) - objective(best), 0)) for fit in outcome.rivals]
    others = [(_beside(fit, best), rise) for fit, rise in others if rise < highest]
    profiled, on_profiles = _profiles(wide)
    presumed = _presumed(wide)
    reaches, spread, boxed = np.full(best.count, np.inf), [], []
    for site in range(len(wide.sources.places) if sought(best).any() else 0):
        if side := _box_side(wide, site):
            side, fits = _flooded(wide, site, [wide, *(fit for fit, _ in others if _alike(fit, wide))], side)
            reaches[wide.sources.sites == site] = side / np.sqrt(highest)
            spread.append(site)
            boxed += fits
    rated = [(fit, 0.0) for fit in ([wide] if wide is best else [wide, best])] + others
    rated += [(fit, 0.0) for fit in presumed.values()]
    rated += [(fit, max(fit.squares - wide.squares, 0)) for fit in on_profiles + boxed]
    members = [Local(fit, rise, reaches) for fit, rise in rated]
    return Ensemble(best, members[0], members, profiled, spread, list(presumed))


def _turned(fit: Fit, to: Array) -> Fit:
    """The same fit, with its places moved by whole turns of the area's rings to where they are nearest `to`."""
    problem, places = fit.problem, fit.sources.places
    if not problem.rings.any():
        return fit
    places = np.where(problem.rings, problem.space.nearest(places, to), places)
    return replace(fit, sources=replace(fit.sources, places=places))


def _beside(rival: Fit, best: Fit) -> Fit:
    """An interval that holds both then goes the shorter way round a ring."""
    return _turned(rival, best.sources.places[best.sources.sites[rival.sources.firsts]])


def _alike(fit: Fit, other: Fit) -> bool:
    return np.array_equal(fit.sources.sites, other.sources.sites) and fit.media is other.media


def _with_free_rates(fit: Fit) -> Fit:
    """A switch may be fading slowly, and a burst may be a quick source."""
    problem, sources = fit.problem, fit.sources
    if not problem.fading or sources.fades.all() or problem.fading[0] == problem.fading[1]:
        return fit
    rates = np.select([sources.fades, sources.rates == BURST], [sources.rates, problem.fading[1]], problem.fading[0])
    return refine(fit.having(replace(sources, rates=rates)), CLOSE)


def _held(fit: Fit, index: int, value: float) -> Fit:
    """The best fit in which one unknown has this value."""
    vector, ends = encode(fit.problem, fit.sources), fit.limits
    vector[index] = ends[:, index] = value
    return refine(fit.having(decode(fit.problem, fit.sources, vector)), CLOSE, _HELD_STEPS, ends)


def _profiles(wide: Fit) -> tuple[dict[int, list[float]], list[Fit]]:
    at, errors = Layout.of(wide.sources), np.linalg.norm(Local(wide).factor, axis=0)[len(wide.weights) :]
    profiled, fits = {}, []
    for index in itertools.chain(range(at.rates.start, at.rates.stop), range(at.codes.start, at.codes.stop), [at.lag]):
        if errors[index] > _VAGUE and len(wide.raw):
            start = wide
            if at.codes.start <= index < at.codes.stop and isinstance(
                wide.media, Tangent
            ):  # it does not reach that far
                start = refine(solve(wide.problem, wide.problem.family.rough, wide.sources, wide.nuisance), CLOSE)
            own = [start, *_profile(start, index, -1), *_profile(start, index, 1)]
            profiled[index] = [encode(wide.problem, fit.sources)[index] for fit in [wide, *own]]
            if start is wide:
                fits += own[1:]
    return profiled, fits


def _profile(start: Fit, index: int, side: int) -> list[Fit]:
    """Fits with one unknown ever further to one side, up to the end of its 95% interval or of its range."""
    limit, (low, high) = np.sqrt(level(start)), start.limits[:, index]
    fits, stride, reached = [start], _FIRST_STRIDE, 0.0
    code = encode(start.problem, start.sources)[index]
    with contextlib.suppress(CatpipeError):  # the model ends here
        while (further := float(np.clip(code + side * stride, low, high))) != code:
            fit = _held(fits[-1], index, further)
            distance = np.sqrt(max(fit.squares - start.squares, 0))
            if distance > limit:
                fits.append(_held(fits[-1], index, code + (further - code) * (limit - reached) / (distance - reached)))
                break
            fits.append(fit)
            code, reached, stride = further, distance, min(stride * _GROWTH, _LONGEST_STRIDE)
    return fits[1:]


def _presumed(wide: Fit) -> dict[int, Fit]:
    """By event, the fit in which it has a place of its own, if that is vague."""
    sites, free, found = wide.sources.sites, sought(wide), {}

    def volume(local: Local, event: int) -> float:
        covariance = local.place_covariances(local.factor)[event][np.ix_(free, free)]
        return float(np.prod(2 * np.sqrt(level(wide, free.sum()) * np.abs(np.linalg.eigvalsh(covariance)))))

    together, vague = Local(wide), _PRESUMED * np.ptp(wide.problem.area, axis=1)[free].prod()
    for event in np.flatnonzero(np.bincount(sites)[sites] > 1).tolist() if free.any() else ():
        apart = Local(wide.having(moves.parted(wide.sources, event)))
        if volume(apart, event) > max(vague, _VAGUER ** free.sum() * volume(together, event)):
            found[event] = apart.fit
    return found


def _box_side(wide: Fit, site: int) -> float:
    """The size of the boxes by which to follow a site's region, or 0 if the objective bears out its ellipsoid."""
    local, free, area = Local(wide), sought(wide), wide.problem.around(wide.sources.places[site])
    covariance = local.place_covariances(local.factor)[np.argmax(wide.sources.sites == site)]
    axis, highest, place = covariance.diagonal().argmax(), level(wide, free.sum()), wide.sources.places[site]
    radius, diagonal = np.sqrt(highest * covariance[axis, axis]), np.linalg.norm(np.ptp(area, axis=1))
    side = float(min(radius / _BOXES_A_RADIUS, diagonal / _BOXES))
    for end in np.clip(place[axis] + np.array([-radius, radius]), *area[axis]) if radius > _SMALL * diagonal else ():
        fit = _held(wide, Layout.of(wide.sources).place(wide.sources, site)[axis], end)
        expected, offset = (end - place[axis]) ** 2 / covariance[axis, axis], (fit.sources.places[site] - place)[free]
        outside = offset @ np.linalg.solve(covariance[np.ix_(free, free)], offset) > _SLACK * highest
        if outside or not expected / _SLACK - 1 < fit.squares - wide.squares < _SLACK**2 * expected + 1:
            return side
    return side if radius > _LARGE * diagonal else 0.0


def _flooded(wide: Fit, site: int, seeds: list[Fit], side: float) -> tuple[float, list[Fit]]:
    """The best fit in each box that is within the region and can be reached from a seed, and the boxes' side."""
    area, free = wide.problem.around(wide.sources.places[site]), sought(wide)
    indices, goal = Layout.of(wide.sources).place(wide.sources, site), wide.squares + level(wide, free.sum())
    origin, neighbours = (
        wide.sources.places[site] - side / 2,
        np.vstack([np.eye(len(area))[free], -np.eye(len(area))[free]]),
    )
    pending = deque((seed, np.floor((seed.sources.places[site] - origin) / side)) for seed in seeds)
    half = np.ceil(np.ptp(area, axis=1) / (2 * side) - 0.5)  # boxes on each side of the first, once round a ring
    seen: set[tuple[float, ...]] = set()
    fits: list[Fit] = []
    while pending:
        start, box = pending.popleft()
        box = np.where(wide.problem.rings, (box + half) % (2 * half + 1) - half, box)
        low, high = np.maximum(origin + box * side, area[:, 0]), np.minimum(origin + (box + 1) * side, area[:, 1])
        if tuple(box) in seen or (low > high).any():
            continue
        seen.add(tuple(box))
        ends = start.limits
        ends[:, indices] = low, high
        place = wide.problem.space.nearest(start.sources.places[site], (low + high) / 2)
        moved = start.sources.changing("places", site, np.clip(place, low, high))
        if (fit := refine(start.having(moved), _IN_A_BOX, _BOX_STEPS, ends, goal)).squares < goal:
            fits.append(fit)
            pending += ((fit, box + step) for step in neighbours)
        if len(fits) > _MOST_BOXES:
            return _flooded(wide, site, seeds, 2 * side)
    return side, fits
