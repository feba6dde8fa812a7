"""What is amiss in one window: where its curve misses the readings, and its places, parameters and sensors.

n readings misfit if the sum of their squared whitened residuals is beyond χ² with n degrees of freedom
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.ndimage
import scipy.special

from catpipe.errors import listed
from catpipe.recovery.engine.measuring.uncertainty import Ensemble, covariance_of, given, shows_parameters
from catpipe.recovery.engine.solver.solution import Fit
from catpipe.recovery.engine.terms.penalties import RARELY
from catpipe.recovery.events import Estimate
from catpipe.recovery.responses.parameters import CORRECTION, Parameters
from catpipe.schema.arrays import Array

_WIDTHS = (4, 16, 64, 256)  # readings
_TAIL, _SPIKE = 4.0, 10.0  # standard deviations; one reading between these is the noise's heavy tail, and no misfit
_EXCESS = 2.5  # the least ratio of variances that is worth a word, however sure it is
_SMOOTH = 4.0  # the residual over its scatter between neighbours; AR(1) noise of 0.94 gives this
_GRAVE = 0.2  # of the readings' range: a misfit of this size could hide an episode, or make one
_UNTOLD = 0.65  # the same where the shape is known to be off, and no word of the user's is to blame
_APART = 6.0  # standard errors, for a rival to be named
_INVOLVED = 0.2  # of the largest part in a combination of parameters, for a parameter to be named


class Stretch(NamedTuple):
    start: float
    stop: float
    kind: str  # a key of the texts in `warnings`
    weight: float  # which orders those of one kind


def stretches(kind: str, times: Array, weights: Array) -> list[Stretch]:
    """The runs of weights above 0, each with their sum."""
    runs = [rows for (rows,) in scipy.ndimage.find_objects(scipy.ndimage.label(weights)[0])]
    return [Stretch(times[rows.start], times[rows.stop - 1], kind, weights[rows].sum()) for rows in runs]


def misfits(fit: Fit, wander: Array) -> list[Stretch]:
    """One is slight if it is low beside the readings' range, but never with a model file, which rests on its shape."""
    window, times, residual = fit.window, fit.window.times, (fit.window.values - fit.curve - wander) * fit.window.used
    # Rounding that the noise does not blur errs by up to half a step, which is three times its variance.
    rounded = fit.model.noise.rounding(window.record.resolution)[:, None]
    squares = fit.residual.reshape(residual.shape) ** 2 / np.where(rounded, 3, 1)
    risk, excess = RARELY / (window.record.cells * len(squares)), (squares * (squares > _SPIKE**2)).max(axis=0)
    for width in (width for width in _WIDTHS if 4 * width <= len(times)):
        means = scipy.ndimage.uniform_filter1d(np.minimum(squares, _TAIL**2), width, mode="constant").max(axis=0)
        excess += means * width * (means > max(scipy.special.chdtri(width, risk * width**0.5) / width, _EXCESS))
    found = stretches("misfit", times, scipy.ndimage.maximum_filter1d(excess, 2 * _WIDTHS[0] + 1))
    # Correlated noise can hide a misfit, but then the residual is smooth. Near the least noise it is the arithmetic's.
    floors = np.maximum(np.diff(residual).std(axis=1) / np.sqrt(2), _TAIL * window.record.least)
    if fit.count and (residual.std(axis=1) > _SMOOTH * floors).any():
        found.append(Stretch(times[0], times[-1], "misfit", 0.0))
    shares = (np.abs(residual + wander - np.median(wander, axis=1, keepdims=True)).T / window.record.ranges).max(axis=1)
    told = window.options.count is not None or window.physics.decays[0] == window.physics.decays[1]
    least = 0 if window.physics.accuracy else _GRAVE if window.held is None or told else _UNTOLD
    if window.options.informed:
        least = _GRAVE / 4 if window.physics.accuracy else min(least, _GRAVE)
    sizes = [np.quantile(shares[(own.start <= times) & (times <= own.stop)], 0.95) for own in found]
    return [own if size >= least else own._replace(kind="slight") for own, size in zip(found, sizes, strict=True)]


def of_the_places(found: Ensemble) -> list[list[str]]:
    """By event. A site is spoken of at its first."""
    best, model, area = found.best, found.best.model, found.best.window.physics.area
    notes: list[list[str]] = [[] for _ in model.times]
    for site, place in enumerate(model.site_places if area.widths.any() else ()):
        event, named = int(np.where(model.sites == site, model.times, np.inf).argmin()), [place]
        errors = [np.sqrt(covariance_of(fit, factor, event).diagonal()) for fit, _, factor in found.members]
        for (fit, rise, _), own in zip(found.members, errors, strict=True) if site not in found.loose else ():
            other, reach = fit.model.places[event], _APART * np.maximum(errors[0], own)
            apart = (np.abs(area.space.nearest(np.array(named), other) - other) > reach).any(axis=1).all()
            if apart and rise < best.level(area.dimensions):
                named.append(other)
                digits = np.clip(1 - np.floor(np.log10(np.where(errors[0], errors[0], 1e-6))), 0, 12).astype(int)
                point = ", ".join(f"{round(x, n) + 0.0:.12g}" for x, n in zip(area.within(other), digits, strict=True))
                notes[event].append(f"it may as well be at ({point})")
        if site in found.loose:
            notes[event].append("its place is only loosely fixed, so see its whole region")
        if area.cuts_off(place):
            notes[event].append("it lies at the edge of the area, so widen locate")
    return notes


def of_one_window(found: Ensemble, disagreement: float) -> Iterator[str]:
    """Of its sensors, of other values of the parameters, and of the grid."""
    best, factor, table = found.best, found.members[0].factor, found.best.window.physics.parameters
    if disagreement > 1:
        yield "the sensors disagree by more than their noise, so intervals and regions are widened to match"
    if gains := best.model.kinetics.gains if not best.window.anchor else ():
        read = f"as if they read {np.exp(min(gains)):.2f} to {np.exp(max(gains)):.2f} times the truth"
        yield f"the sensors disagree {read}. These gains were fitted, and the intervals allow for them"
    for fit, rise, own in found.members if shows_parameters(best) else ():
        codes = fit.model.kinetics.response.codes
        errors = np.linalg.norm(factor[:, best.layout.parameters], axis=0)
        errors = np.maximum(errors, np.linalg.norm(own[:, fit.layout.parameters], axis=0))
        apart = np.abs(codes - best.model.kinetics.response.codes) > _APART * errors
        others = [f"{table.names[i]} = {table.decode(codes)[i]:.4g}" for i in table.sought if apart[i]]
        if others and rise < best.level():
            yield f"the readings are fitted as well with {listed(others)}, which the intervals hold"
            break
    if CORRECTION in table.names and best.count:
        index = best.layout.parameters[table.names.index(CORRECTION)]
        shifts = np.abs(factor[:, index] @ factor) / (factor[:, index] @ factor[:, index])  # by the whole correction
        large = shifts > 2 * np.sqrt(best.level()) * np.linalg.norm(given(factor, index), axis=0)
        if large[[*best.layout.places.ravel(), *best.layout.parameters[table.sought]]].any():
            fault = "the grid's own error in a place or a parameter exceeds the interval that the noise allows"
            yield f"{fault}. The fit corrects for most of it, but use more cells to be sure"


def of_the_parameters(table: Parameters, estimates: dict[str, Estimate], covariance: Array) -> Iterator[str]:
    """`covariance` is that of the codes of those that are sought."""
    names = [table.names[index] for index in table.sought]
    (variances, directions), loose = np.linalg.eigh(covariance), set[str]()
    for direction in directions.T[variances > 1]:  # in which several can change together by an e-fold, unseen
        if len(involved := np.flatnonzero(np.abs(direction) > _INVOLVED * np.abs(direction).max())) > 1:
            ways = [f"{names[i]} {'rises' if direction[i] * direction[involved[0]] > 0 else 'falls'}" for i in involved]
            loose.update(own := [names[index] for index in involved])
            fault = f"the readings fix only a combination of {listed(own)}: nothing changes if {listed(ways)}"
            yield f"{fault}. Give one of them a value"
    for name, ends in zip(names, table.ranges[table.sought], strict=True):
        if name in loose:
            continue
        if np.isclose([estimates[name].low, estimates[name].high], ends, rtol=1e-6, atol=0).all():
            yield f"{name} cannot be identified within its range"
        elif estimates[name].value and np.isclose(estimates[name].value, ends, rtol=1e-9, atol=0).any():
            yield f"{name} is at the edge of its range, so widen that"
