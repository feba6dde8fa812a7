"""What to know of the places, the parameters and the sensors before trusting them."""

import numpy as np

from catpipe.recovery.engine.measuring.covariance import given, place_covariance
from catpipe.recovery.engine.measuring.rivals import Ensemble, shows_parameters
from catpipe.recovery.events import Estimate, listed
from catpipe.recovery.responses.parameters import CORRECTION, Parameters
from catpipe.schema.arrays import Array

_APART = 6.0  # standard errors, for a rival to be named
_INVOLVED = 0.2  # of the largest part in such a combination


def of_the_places(found: Ensemble) -> list[list[str]]:
    """By event. A site is spoken of at its first."""
    best, model, area = found.best, found.best.model, found.best.window.physics.area
    notes: list[list[str]] = [[] for _ in model.times]
    for site, place in enumerate(model.site_places if area.widths.any() else ()):
        event, named = int(np.where(model.sites == site, model.times, np.inf).argmin()), [place]
        errors = [np.sqrt(place_covariance(fit, factor, event).diagonal()) for fit, _, factor in found.members]
        for (fit, rise, _), own in zip(found.members, errors, strict=True) if site not in found.loose else ():
            other, reach = fit.model.places[event], _APART * np.maximum(errors[0], own)
            apart = (np.abs(area.space.nearest(np.array(named), other) - other) > reach).any(axis=1).all()
            if apart and rise < best.level(area.dimensions):
                named.append(other)
                notes[event].append(f"it may as well be at {_point(area.within(other), errors[0])}")
        if site in found.loose:
            notes[event].append("its place is only loosely fixed, so see its whole region")
        if area.cuts_off(place):
            notes[event].append("it lies at the edge of the area, so widen locate")
    return notes


def _point(place: Array, errors: Array) -> str:
    digits = np.clip(1 - np.floor(np.log10(np.where(errors > 0, errors, 1e-6))), 0, 12).astype(int)
    return "(" + ", ".join(f"{round(x, n) + 0.0:.12g}" for x, n in zip(place, digits, strict=True)) + ")"


def of_one_window(found: Ensemble, disagreement: float) -> list[str]:
    """Of its sensors, of other values of the parameters, and of the grid."""
    best, factor, table, warnings = found.best, found.members[0].factor, found.best.window.physics.parameters, []
    if disagreement > 1:
        warnings.append("the sensors disagree by more than their noise, so intervals and regions are widened to match")
    if gains := best.model.kinetics.gains if not best.window.anchor else ():
        read = f"as if they read {np.exp(min(gains)):.2f} to {np.exp(max(gains)):.2f} times the truth"
        warnings.append(f"the sensors disagree {read}. These gains were fitted, and the intervals allow for them")
    for fit, rise, own in found.members if shows_parameters(best) else ():
        codes = fit.model.kinetics.response.codes
        errors = np.linalg.norm(factor[:, best.layout.parameters], axis=0)
        errors = np.maximum(errors, np.linalg.norm(own[:, fit.layout.parameters], axis=0))
        apart = np.abs(codes - best.model.kinetics.response.codes) > _APART * errors
        others = [f"{table.names[i]} = {table.decode(codes)[i]:.4g}" for i in table.sought if apart[i]]
        if others and rise < best.level():
            warnings.append(f"the readings are fitted as well with {listed(others)}, which the intervals hold")
            break
    if CORRECTION in table.names and best.count:
        index = best.layout.parameters[table.names.index(CORRECTION)]
        shifts = np.abs(factor[:, index] @ factor) / (factor[:, index] @ factor[:, index])  # by the whole correction
        large = shifts > 2 * np.sqrt(best.level()) * np.linalg.norm(given(factor, index), axis=0)
        if large[[*best.layout.places.ravel(), *best.layout.parameters[table.sought]]].any():
            warnings.append(
                "the grid's own error in a place or a parameter exceeds the interval that the noise allows. The fit "
                "corrects for most of it, but use more cells to be sure"
            )
    return warnings


def of_the_parameters(table: Parameters, estimates: dict[str, Estimate], covariance: Array) -> list[str]:
    """`covariance` is that of the codes of those that are sought."""
    names = [table.names[index] for index in table.sought]
    (variances, directions), warnings, loose = np.linalg.eigh(covariance), [], set[str]()
    for direction in directions.T[variances > 1]:  # in which several can change together by an e-fold, unseen
        if len(involved := np.flatnonzero(np.abs(direction) > _INVOLVED * np.abs(direction).max())) > 1:
            ways = [f"{names[i]} {'rises' if direction[i] * direction[involved[0]] > 0 else 'falls'}" for i in involved]
            loose.update(own := [names[index] for index in involved])
            warnings.append(
                f"the readings fix only a combination of {listed(own)}: nothing changes if {listed(ways)}. "
                "Give one of them a value"
            )
    for name, ends in zip(names, table.ranges[table.sought], strict=True):
        if name in loose:
            continue
        if np.isclose([estimates[name].low, estimates[name].high], ends, rtol=1e-6, atol=0).all():
            warnings.append(f"{name} cannot be identified within its range")
        elif estimates[name].value and np.isclose(estimates[name].value, ends, rtol=1e-9, atol=0).any():
            warnings.append(f"{name} is at the edge of its range, so widen that")
    return warnings
