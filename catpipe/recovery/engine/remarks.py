"""What to know of the places, the parameters and the sensors before trusting them."""

import numpy as np

from catpipe.recovery.engine.covariance import Factor, given
from catpipe.recovery.engine.objective import level
from catpipe.recovery.engine.rivals import Ensemble, shows_parameters
from catpipe.recovery.events import Estimate, listed
from catpipe.recovery.responses.parameters import CORRECTION, Parameters
from catpipe.schema.arrays import Array

_APART = 3.0  # times the reach of the best fit's own interval, for a rival to be named
_LOOSE = 1.0  # e-folds: the standard error of a combination of parameters that is not fixed
_INVOLVED = 0.2  # of the largest part in such a combination


def of_the_places(found: Ensemble) -> list[list[str]]:
    """By event. A site is spoken of at its first."""
    model = found.best.model
    firsts = [
        time <= model.times[model.sites == site].min() for time, site in zip(model.times, model.sites, strict=True)
    ]
    sought = found.best.window.knowledge.physics.area.widths.any()
    return [_of_the_place(found, event) if first and sought else [] for event, first in enumerate(firsts)]


def _of_the_place(found: Ensemble, event: int) -> list[str]:
    best, area, notes = found.best, found.best.window.knowledge.physics.area, []
    place, errors = best.model.places[event], found.wide.errors["place"][event]
    if best.model.sites[event] in found.loose:
        notes.append("its place is only loosely fixed, so see its whole region")
    else:
        named = [place]
        for member in found.members:
            other = member.fit.model.places[event]
            reach = _APART * np.sqrt(level(best)) * np.maximum(errors, member.errors["place"][event])
            offsets = np.abs(area.space.nearest(np.array(named), other) - other)
            if member.rise < level(best, area.dimensions) and (offsets > reach).any(axis=1).all():
                named.append(other)
        notes += [f"it may as well be at {_point(area.within(other), errors)}" for other in named[1:]]
    if area.cuts_off(place):
        notes.append("it lies at the edge of the area, so widen locate")
    return notes


def _point(place: Array, errors: Array) -> str:
    digits = np.clip(1 - np.floor(np.log10(np.where(errors > 0, errors, 1e-6))), 0, 12).astype(int)
    return "(" + ", ".join(f"{round(x, n) + 0.0:.12g}" for x, n in zip(place, digits, strict=True)) + ")"


def doubts(found: Ensemble, disagree: bool) -> list[str]:
    """Those that one window gives rise to."""
    words = "the sensors disagree by more than their noise, so intervals and regions are widened to match"
    return [words if disagree else "", _other_values(found), _the_grids_error(found)]


def _other_values(found: Ensemble) -> str:
    best, table = found.best, found.best.window.knowledge.physics.parameters
    shown = [index for index in table.sought if index not in found.profiled and shows_parameters(best)]
    for member in found.members:
        reach = _APART * np.sqrt(level(best)) * np.maximum(found.wide.errors["parameters"], member.errors["parameters"])
        codes = member.values["parameters"]
        apart = np.abs(codes - best.model.kinetics.response.codes) > reach
        others = [f"{table.names[index]} = {table.decode(codes)[index]:.4g}" for index in shown if apart[index]]
        if others and member.rise < level(best):
            return f"the readings are fitted as well with {listed(others)}, which the intervals hold"
    return ""


def _the_grids_error(found: Ensemble) -> str:
    wide, table = found.wide, found.best.window.knowledge.physics.parameters
    if CORRECTION not in table.names or not found.best.count:
        return ""
    index = wide.fit.layout.parameters[table.names.index(CORRECTION)]
    own = wide.factor[:, index]
    shifts = wide.sizes(Factor((own @ wide.factor / (own @ own))[None]))  # how all else follows a change of 1
    errors = wide.sizes(Factor(given(wide.factor, index)))
    large = {name: shifts[name] > 2 * np.sqrt(level(found.best)) * errors[name] for name in ("place", "parameters")}
    moved = ["a place"] * bool(large["place"].any()) + ["a parameter"] * bool(large["parameters"][table.sought].any())
    if not moved:
        return ""
    return (
        f"the grid's own error in {listed(moved)} exceeds the interval that the noise allows. The fit corrects for "
        "most of it, but use more cells to be sure"
    )


def of_the_gains(gains: tuple[float, ...]) -> str:
    if not gains:
        return ""
    return (
        f"the sensors disagree as if they read {np.exp(min(gains)):.2f} to {np.exp(max(gains)):.2f} times the truth. "
        "These gains were fitted, and intervals and regions allow for them"
    )


def of_the_parameters(table: Parameters, estimates: dict[str, Estimate], covariance: Array) -> list[str]:
    """`covariance` is that of the codes of those that are sought."""
    names = [table.names[index] for index in table.sought]
    warnings, loose = _combinations(names, covariance)
    for name, ends in zip(names, table.ranges[table.sought], strict=True):
        if name in loose:
            continue
        if np.isclose([estimates[name].low, estimates[name].high], ends, rtol=1e-6, atol=0).all():
            warnings.append(f"{name} cannot be identified within its range")
        elif estimates[name].value and np.isclose(estimates[name].value, ends, rtol=1e-9, atol=0).any():
            warnings.append(f"{name} is at the edge of its range, so widen that")
    return warnings


def _combinations(names: list[str], covariance: Array) -> tuple[list[str], set[str]]:
    """Each way in which several parameters can change together unseen, and the parameters that have a part in one."""
    variances, directions = np.linalg.eigh(covariance)
    warnings, loose = [], set()
    for direction in directions.T[variances > _LOOSE**2]:
        involved = np.flatnonzero(np.abs(direction) > _INVOLVED * np.abs(direction).max())
        if len(involved) > 1:
            own = [names[index] for index in involved]
            growing = direction[involved] * np.sign(direction[involved[0]]) > 0
            ways = [f"{name} {'rises' if up else 'falls'}" for name, up in zip(own, growing, strict=True)]
            warnings.append(
                f"the readings fix only a combination of {listed(own)}: nothing changes if {listed(ways)}. "
                "Give one of them a value"
            )
            loose |= set(own)
    return warnings, loose
