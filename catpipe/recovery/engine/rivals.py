"""All the fits that are about as good as the best. Intervals and regions are made to hold each of them.

One parabola describes the objective only where the readings fix everything well. Elsewhere it is followed: along a
parameter by its profile, and over the area box by box.
"""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from catpipe.errors import CatpipeError
from catpipe.recovery.engine.calibration import in_physics
from catpipe.recovery.engine.covariance import Local
from catpipe.recovery.engine.descent import CLOSELY, ROUGHLY, SKETCHED, converged, holding, refine
from catpipe.recovery.engine.model import Model
from catpipe.recovery.engine.nuisance import adjusted
from catpipe.recovery.engine.objective import level, objective
from catpipe.recovery.engine.regions import box_side, flooded, presumed_places
from catpipe.recovery.engine.selection import SPREADS, ordered, spread_costs, with_spread
from catpipe.recovery.engine.settling import Settled
from catpipe.recovery.engine.solution import Fit
from catpipe.recovery.engine.traits import within
from catpipe.recovery.engine.unknowns import scales
from catpipe.schema.arrays import Array

_EXACTLY, _FEW = 1e-5, 4  # the tolerance for a fit of so few events, which is cheap to converge
_LAST_STEPS, _CENTRED = 30, 0.002  # of descent; and in a code, how far the result's response may be extrapolated
_PLAUSIBLE = 3.84  # in the objective: the 95% point of χ² with one degree of freedom
_RIVAL = 6.0  # in the objective: a likelihood ratio of 20
_ALIKE = 3  # beyond this ratio, it is safe to take the sensor as quicker than the source
_VAGUE = 0.25  # a code's standard error, beyond which its parabola is not trusted
_FIRST_STRIDE, _LONGEST_STRIDE, _GROWTH = 0.4, 2.0, 1.5  # in a code, along a profile


@dataclass(frozen=True)
class Ensemble:
    """The first of `members` is the best fit with its rates as free as the readings allow."""

    best: Fit
    members: list[Local]
    profiled: dict[int, list[float]]
    """For each parameter whose profile was followed, the codes that fit."""
    loose: list[int]
    """The sites whose regions are no ellipsoids."""
    presumed: list[int]
    """The events that are too weak to confirm the place that they share."""

    @property
    def wide(self) -> Local:
        return self.members[0]


def ensemble(settled: Settled) -> Ensemble:
    fit, area = settled.fit, settled.fit.window.knowledge.physics.area
    tolerance = _EXACTLY if fit.count <= _FEW and not fit.window.anchor else CLOSELY
    best = converged(fit, tolerance, _LAST_STEPS, _CENTRED)
    if best.misfit < fit.misfit - _RIVAL:  # it has come along a ridge, and the noise was that of its other end
        best = converged(adjusted(best), tolerance, _LAST_STEPS, _CENTRED)
    best = _turned(ordered(best), area.centre)
    rivals = [rival for rival in _beside(best, settled.rivals) if objective(rival) < objective(best) + _RIVAL]
    if rivals and objective(better := min(rivals, key=objective)) < objective(best) - ROUGHLY:
        others = [own.model for own in (best, *rivals) if own is not better]
        return ensemble(settled._replace(fit=better, rivals=others))
    wide = _with_free_rates(best)
    rivals += [other for own in (best, *rivals) for other in _rate_for_lag(own) if other.misfit < own.misfit + _RIVAL]
    rivals += _beside(best, [settled.doubted] if settled.doubted else [])
    profiled, followed = _profiles(wide)
    presumed, boxes, loose = presumed_places(wide), np.full(best.count, np.inf), []
    for site in range(len(wide.layout.places) if area.widths.any() else 0):
        if side := box_side(wide, site):
            alike = [rival for rival in rivals if np.array_equal(rival.model.sites, wide.model.sites)]
            side, fits = flooded(wide, site, [wide, *alike], side)
            boxes[wide.model.sites == site] = side / np.sqrt(level(wide, area.dimensions))
            loose.append(site)
            followed += fits
    members = [Local(own, 0.0, boxes) for own in (wide, *rivals, *presumed.values())]
    members += [Local(own, max(own.misfit - wide.misfit, 0), boxes) for own in followed]
    return Ensemble(best, members, profiled, loose, list(presumed))


def _turned(fit: Fit, to: Array) -> Fit:
    """The same fit, with its places moved by whole turns of the area's rings to where they are nearest `to`."""
    area, places = fit.window.knowledge.physics.area, fit.model.places
    if not area.rings.any():
        return fit
    return replace(fit, model=replace(fit.model, places=np.where(area.rings, area.space.nearest(places, to), places)))


def _beside(best: Fit, models: list[Model]) -> list[Fit]:
    """Converged under the best fit's noise. An interval that holds both goes the shorter way round a ring."""
    own, rivals = best.model, []
    for model in (model for model in models if len(model.times) == best.count):
        model = replace(_in_order(best, model), noise=own.noise, degree=own.degree, modes=own.modes)
        model = replace(model, cycle=own.cycle, steps=own.steps)
        rival = ordered(refine(best.having(model), CLOSELY))
        firsts = np.unique(rival.model.sites, return_index=True)[1]
        rivals.append(_turned(rival, own.places[firsts][rival.model.sites]))
    return rivals


def _in_order(best: Fit, model: Model) -> Model:
    """With each event in the position of the best fit's that it is most like. A move on places may permute them."""
    area, sizes = best.window.knowledge.physics.area, scales(best.window, best.model)
    if not area.diagonal:
        return model
    import scipy.optimize  # it is slow to load

    waits = np.abs(best.model.times[:, None] - model.times) / sizes[best.layout.onsets, None]
    distances = area.space.distance(model.places, best.model.places[:, None]) / sizes[best.layout.places].max(initial=0)
    return model.keeping(scipy.optimize.linear_sum_assignment(waits + distances)[1])


def _rate_for_lag(fit: Fit) -> list[Fit]:
    """A rate can change places with a lag of one stage. Where the two are alike, either may be the source's."""
    knowledge, model, kinetics = fit.window.knowledge, fit.model, fit.model.kinetics
    if kinetics.stages != 1 or not (model.fades.all() and 1 / _ALIKE < kinetics.rate * kinetics.lag < _ALIKE):
        return []
    if not (within(1 / kinetics.lag, knowledge.rates) and within(1 / kinetics.rate, knowledge.lags)):
        return []
    other = fit.having(model.sharing(kinetics._replace(rate=1 / kinetics.lag, lag=1 / kinetics.rate)))
    return [refine(other, CLOSELY, SKETCHED)]


def _with_free_rates(fit: Fit) -> Fit:
    """A switch may be fading slowly, and rates that are taken as shared may differ by too little to show."""
    model, fading = fit.model, fit.window.knowledge.fading
    if fading and not (model.fades | model.lasts).any() and (model.rates == 0).any():
        slow = model.changing("rates", model.rates == 0, fading[0]).under(rate=fading[0], spread=0.0)
        return refine(fit.having(slow), CLOSELY, SKETCHED)
    costs = spread_costs(fit)
    widest = float(SPREADS[costs <= costs.min() + _PLAUSIBLE].max())
    return refine(with_spread(fit, widest), steps=SKETCHED) if widest > model.kinetics.spread else fit


def shows_parameters(fit: Fit) -> bool:
    """Compartments show their rates as an initial state fades. In space, that state could be made to fit any medium."""
    physics = fit.window.knowledge.physics
    return bool(fit.count or (len(fit.model.modes) and not physics.spatial and not physics.separate))


def _profiles(wide: Fit) -> tuple[dict[int, list[float]], list[Fit]]:
    """A costly response does not reach as far as a profile, so there the rough one is followed."""
    physics, profiled, fits = wide.window.knowledge.physics, {}, []
    if wide.window.anchor or not shows_parameters(wide):
        return {}, []
    errors = np.linalg.norm(Local(wide).factor[:, wide.layout.parameters], axis=0)
    for index in physics.parameters.sought[errors[physics.parameters.sought] > _VAGUE].tolist():
        start = refine(in_physics(wide, physics.rough), CLOSELY) if physics.rough else wide
        own = [fit for side in (-1, 1) for fit in _profile(start, start.layout.parameters[index], side)]
        profiled[index] = [fit.model.kinetics.response.codes[index] for fit in (wide, start, *own)]
        fits += [replace(fit, squares=fit.squares - start.misfit + wide.misfit) for fit in own]
    return profiled, fits


def _profile(start: Fit, index: int, side: int) -> list[Fit]:
    """Fits with one unknown ever further to one side, up to the end of its 95% interval or of its range."""
    limit, (low, high), code = np.sqrt(level(start)), start.limits[:, index], start.vector[index]
    fits, stride, reached = [start], _FIRST_STRIDE, 0.0
    with contextlib.suppress(CatpipeError):  # the model ends here
        while (further := float(np.clip(code + side * stride, low, high))) != code:
            fit = holding(fits[-1], index, further)
            distance = np.sqrt(max(fit.misfit - start.misfit, 0))
            if distance > limit:
                fits.append(
                    holding(fits[-1], index, code + (further - code) * (limit - reached) / (distance - reached))
                )
                break
            fits.append(fit)
            code, reached, stride = further, distance, min(stride * _GROWTH, _LONGEST_STRIDE)
    return fits[1:]
