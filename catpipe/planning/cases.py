"""The sources that a layout must serve: like the configured ones, anywhere in the area or on each named shape."""

import itertools

import numpy as np
import scipy.stats.qmc

from catpipe.planning.information import Case, Informant
from catpipe.schema.arrays import Array

_MAPPED, _MOST_MAPPED = 700, 3000  # places, and places times kinds of source


def scattered(study: Informant, count: int, seed: int) -> list[Case]:
    """So many places that fill the area evenly, which take the catalysts in turn. Each shape has all the catalysts."""
    physics = study.physics
    if not len(area := physics.area.ends):
        pairs = itertools.product(range(physics.components), range(study.likes))
        return [Case(like, np.zeros(0), component) for component, like in pairs]
    shares = scipy.stats.qmc.Halton(len(area), seed=seed).random(count)
    likes = np.random.default_rng(seed).permutation(count) % study.likes
    return [Case(like, place) for like, place in zip(likes, area[:, 0] + shares * np.ptp(area, axis=1), strict=True)]


def mapped(study: Informant) -> tuple[list[Array], list[Case]]:
    """A lattice over the area, and each catalyst at each of its places. For named shapes there is no lattice."""
    area = study.physics.area
    if not area.axes:
        return [], scattered(study, 0, 0)
    along, places = area.lattice(min(_MAPPED, _MOST_MAPPED // study.likes))
    return along, [Case(like, place) for place in places for like in range(study.likes)]
