"""Where sensors may stand."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from catpipe.errors import CatpipeError
from catpipe.model.space import Space
from catpipe.recovery.preparation.apparatus import Area, check_width, relative_width
from catpipe.recovery.responses.area import lattice_axes
from catpipe.schema import expressions
from catpipe.schema.arrays import Array
from catpipe.schema.validation import Context, validate
from catpipe.simulation.media.kernel import combinations

_CANDIDATES, _FINEST = 450, 300_000  # places to choose from, and the most to look through for them
_MARGIN = 0.5  # of the sources' extent: how far beyond them sensors may stand in an unbounded medium
_CLEARANCE = 0.02  # of the region's diagonal, from a named point source, at which u has no finite value
_DIGITS = 4  # of the region's size, to which places are rounded
_ENOUGH, _ENOUGH_ON_A_LINE = 225, 45  # allowed places; with fewer, the lattice is made finer


@dataclass(frozen=True, eq=False)
class Region:
    """The places in `box[axis, end]` at which the expression `condition` is true, away from the points `avoided`."""

    space: Space
    box: Array
    condition: str
    avoided: Array

    @property
    def diagonal(self) -> float:
        return float(np.linalg.norm(np.ptp(self.box, axis=1)))

    def allowed(self, places: Array) -> Array:
        """Those of the places that are in the region once they are rounded, each once."""
        digits = _DIGITS - int(np.ceil(np.log10(self.diagonal or 1)))
        places = self.space.nearest(places, self.box.mean(axis=1))
        places = np.clip(places.round(digits), *self.box.T)
        at_the_seam = self.space.rings(self.box) & (places == self.box[:, 1])
        places = np.unique(np.where(at_the_seam, self.box[:, 0], places), axis=0) + 0.0
        holds = expressions.evaluate(self.condition, **dict(zip(self.space.axes, places.T, strict=True))) > 0
        clear = (np.linalg.norm(places[:, None] - self.avoided, axis=2) > _CLEARANCE * self.diagonal).all(axis=1)
        return places[holds & clear]

    def lattice(self) -> tuple[Array, Array]:
        """Places all over the region, and their spacing along each axis. A thin region gets a finer lattice."""
        count, sought = _CANDIDATES, np.count_nonzero(np.ptp(self.box, axis=1))
        while True:
            along = lattice_axes(self.box, count)
            places = self.allowed(combinations(along))
            if len(places) > (_ENOUGH if sought > 1 else _ENOUGH_ON_A_LINE) or count > _FINEST:
                return places, np.ptp(self.box, axis=1) / [len(own) for own in along]
            count *= 2

    def around(self, places: Array, steps: Array) -> Array:
        """These places, and their neighbours at a distance of `steps`."""
        offsets = combinations([np.array([-step, 0, step]) for step in steps])
        if len(steps) > 2:  # the corners of a cube would be too many
            offsets = offsets[np.count_nonzero(offsets, axis=1) < 2]
        return self.allowed((places[:, None] + offsets).reshape(-1, len(steps)))


def region_of(
    space: Space, within: Mapping[str, Any], where: str | None, sources: Array, points: Array, context: Context
) -> Region:
    """By default it is the grid or, without one, the surroundings of `sources[place, axis]`.

    `points` are the named point sources.
    """
    context.space = space
    ranges = validate(Area, dict(within), "within", context)
    margin = _MARGIN * np.ptp(sources, axis=0).max()
    around = np.column_stack([sources.min(axis=0) - margin, sources.max(axis=0) + margin]).tolist()
    whole = [(line.low, line.high) for line in space.lines] or around
    box = np.array([getattr(ranges, axis) or ends for axis, ends in zip(space.axes, whole, strict=True)])
    if not (within or np.ptp(box, axis=1).any()):
        raise CatpipeError("within: is missing; in an unbounded medium, say where sensors may stand, such as x=0:10")
    if space.unbounded:
        check_width("within", relative_width(box, sources), "the sources")
    try:
        condition = expressions.canonical(where or "1", context.parameters, space.axes)
    except (CatpipeError, ValueError) as error:
        raise CatpipeError(f"where: {error}") from None
    return Region(space, box, condition, points if len(space.unbounded) > 1 else points[:0])
