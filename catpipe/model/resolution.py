"""How many cells a grid needs: for its wind, or to be rid of any other fault."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from catpipe.model import coefficients
from catpipe.model.description import MAX_CELLS
from catpipe.model.space import Space
from catpipe.schema.bounds import bounds

WIGGLY = 2 * (1 + 1e-9)  # the cell Péclet number beyond which central differences wiggle
_GROWTH = 1.1  # of the least factor from one trial grid to the next, since a Péclet number near 2 may fall slowly
_MOST_ALONG_AN_AXIS = 200_000  # cells; no finer grid is tried or advised

Faults = Callable[[Space], frozenset[str]]
"""The axes along which a grid is too coarse."""


def enough(faults: Faults, space: Space) -> dict[str, int]:
    """The cells along each axis that needs more, doubled until no fault is left. It is empty if no grid will do."""
    finer = space
    while axes := faults(finer):
        finer = Space(tuple(replace(line, cells=line.cells * (1 + (line.name in axes))) for line in finer.lines))
        if finer.size > MAX_CELLS or max(finer.shape) > _MOST_ALONG_AN_AXIS:
            return {}
    return {line.name: line.cells for line in finer.lines if line not in space.lines}


@functools.lru_cache(maxsize=1024)
def peclet(diffusivity: str, velocity: str, axis: int, space: Space, at_worst: bool = False) -> float:
    """The largest |v| h / D of a face between two cells, or any number up to 2 if it is no larger.

    `at_worst` takes the least diffusivity between the two centres. That is safe on finer grids too, however their
    faces fall.
    """
    line, whole = space.lines[axis], {own.name: (own.low, own.high) for own in space.lines}
    quickest, least = np.abs(bounds(velocity, **whole)).max(), bounds(diffusivity, **whole)[0]
    if not quickest or quickest * line.width <= 2 * least:
        return 0.0
    speed = np.abs(coefficients.on_faces(velocity, space, axis))
    mean = coefficients.on_faces(diffusivity, space, axis, in_series=True)
    if at_worst:
        ends = [np.pad(line.centres, pad, "edge") for pad in ((2, 1), (1, 2))]
        starts, stops = (space.points(**{line.name: own}) for own in ends)
        mean = np.fmin(mean, bounds(diffusivity, **{name: (starts[name], stops[name]) for name in starts})[0])
    numbers = speed * line.width / np.maximum(mean, 1e-100)
    if numbers.ndim and numbers.shape[axis] > 1:
        numbers = numbers.take(range(1 if line.periodic else 2, line.cells + 1), axis)
    return float(numbers.max(initial=0))


def cells_for_the_wind(diffusivity: str, velocity: str, axis: int, space: Space) -> int | None:
    """From which on the Péclet number is within 2, if a grid can have so many."""
    lines, growth = list(space.lines), 1.0
    while (number := peclet(diffusivity, velocity, axis, Space(tuple(lines)), True)) > WIGGLY:
        cells = np.ceil(lines[axis].cells * max(number / WIGGLY, growth))
        if cells * space.size / space.shape[axis] > MAX_CELLS:
            return None
        lines[axis], growth = replace(lines[axis], cells=int(cells)), growth * _GROWTH
    return lines[axis].cells
