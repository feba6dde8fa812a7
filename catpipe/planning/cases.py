"""The sources that a layout must serve: like the configured ones, anywhere in the area or on each named shape."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
import scipy.stats.qmc

from catpipe.model.shapes import Shape
from catpipe.planning.information import Case, Information, Study
from catpipe.planning.winds import WindStudy
from catpipe.schema.arrays import Array

Informant = Study | WindStudy
_MAPPED, _MOST_MAPPED = 700, 3000  # places, and places times kinds of source


def scattered(study: Informant, count: int, seed: int) -> list[Case]:
    """So many places that fill the area evenly, which take the catalysts in turn. Each shape has all the catalysts."""
    physics = study.physics
    if not len(area := physics.area.ends):
        pairs = itertools.product(range(physics.components), range(len(study.strengths)))
        return [Case(like, np.zeros(0), component) for component, like in pairs]
    shares = scipy.stats.qmc.Halton(len(area), seed=seed).random(count)
    likes = np.random.default_rng(seed).permutation(count) % len(study.strengths)
    return [Case(like, place) for like, place in zip(likes, area[:, 0] + shares * np.ptp(area, axis=1), strict=True)]


def mapped(study: Informant) -> tuple[list[Array], list[Case]]:
    """A lattice over the area, and each catalyst at each of its places. For named shapes there is no lattice."""
    area = study.physics.area
    if not area.axes:
        return [], scattered(study, 0, 0)
    along, places = area.lattice(min(_MAPPED, _MOST_MAPPED // len(study.strengths)))
    return along, [Case(like, place) for place in places for like in range(len(study.strengths))]


def information_on(
    study: Informant, sensors: Sequence[Shape], cases: Sequence[Case], rough: bool, advance: Callable[[float], object]
) -> Information:
    """Like cases are taken together, since they share the paths of a wind."""
    order, found = np.argsort([case.like for case in cases], kind="stable").tolist(), {}
    for number, share in zip(order, study.information(sensors, [cases[index] for index in order], rough), strict=True):
        found[number] = share
        advance(len(found) / len(cases))
    shares, reaches, signals = zip(*(found[number] for number in range(len(cases))), strict=True)
    priors = np.array([np.diag(own**-2.0) for own in reaches])
    return Information(np.stack(shares, 1), priors, max(study.physics.area.dimensions, 1), np.stack(signals, 1))
