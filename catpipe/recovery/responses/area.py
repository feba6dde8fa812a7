"""Where sources are sought. Along a whole ring it has no edge: a place may leave it, and then stands for its image."""

import functools
from dataclasses import dataclass

import numpy as np

from catpipe.model.space import Space
from catpipe.schema.arrays import Array
from catpipe.simulation.media.kernel import combinations

_ON_A_LINE, _SPARSER = 12, 8  # a line needs so many places, and one more for so many that a plane would have
_FLAT = 0.25  # of the sensors' extent; a layout that is thinner has a mirror image worth a look


@dataclass(frozen=True, eq=False)
class Area:
    """`ends` is by axis and end. `sensors` has the places of those sensors that are points."""

    ends: Array
    space: Space
    sensors: Array

    @property
    def axes(self) -> int:
        """There are none where the sources are named shapes, or have no place at all."""
        return len(self.ends)

    @functools.cached_property
    def widths(self) -> Array:
        """It is 0 along an axis whose coordinate is known."""
        return np.ptp(self.ends, axis=1)

    @property
    def dimensions(self) -> int:
        """The number of coordinates that are unknown."""
        return int(np.count_nonzero(self.widths))

    @functools.cached_property
    def centre(self) -> Array:
        return self.ends.mean(axis=1)

    @property
    def diagonal(self) -> float:
        return float(np.linalg.norm(self.widths))

    @functools.cached_property
    def rings(self) -> Array:
        return self.space.rings(self.ends)

    def lattice(self, count: int) -> tuple[list[Array], Array]:
        """The axes of about so many places, and the places as rows, in the order of their templates."""
        axes = lattice_axes(self.ends, count)
        return axes, combinations(axes) if axes else np.zeros((1, 0))

    def around(self, places: Array) -> Array:
        """The ends, `[..., axis, end]`, with each whole ring cut open opposite a place."""
        return np.where(self.rings[:, None], places[..., None] + self.widths[:, None] * [-0.5, 0.5], self.ends)

    def within(self, places: Array) -> Array:
        """The nearest places in the area."""
        return np.clip(self.space.nearest(places, self.centre), *self.ends.T)

    def cuts_off(self, place: Array) -> bool:
        """Whether a place is on an edge beyond which the space goes on."""
        walls = [(np.nan,) * 2 if line.periodic else (line.low, line.high) for line in self.space.lines] or np.nan
        return bool(((place[:, None] == self.ends) & (self.ends != walls))[(self.widths > 0) & ~self.rings].any())

    def images(self, centre: Array, variances: Array) -> Array:
        """The centres of an ellipsoid within the area. One that crosses a ring's seam stands on both sides of it."""
        along = []
        for ring, (low, high), middle, variance in zip(
            self.rings, self.ends, self.within(centre), variances, strict=True
        ):
            images = middle + np.array([0, -1, 1] if ring else [0]) * (high - low)
            along.append(images[np.abs(images - np.clip(images, low, high)) ** 2 <= abs(variance)])
        return combinations(along)

    def mirrors(self, places: Array) -> list[Array]:
        """The places' images in each line or plane near which all the sensors lie."""
        if self.axes < 2 or len(self.sensors) < 2:
            return []
        points = self.space.nearest(self.sensors, self.sensors[0])
        middle = points.mean(axis=0)
        _, extents, directions = np.linalg.svd(points - middle)
        places = self.space.nearest(places, middle)
        normals = directions[np.count_nonzero(extents > _FLAT * extents[0]) :]
        return [self.within(places - 2 * np.outer((places - middle) @ normal, normal)) for normal in normals]


NOWHERE = Area(np.zeros((0, 2)), Space(), np.zeros((0, 0)))


def lattice_axes(ends: Array, count: int) -> list[Array]:
    """The centres of about so many boxes, as near to cubes as may be, that fill `ends[axis, end]`."""
    widths = np.ptp(ends, axis=1)
    if not widths.any():
        return list(ends[:, :1])
    count = min(count, _ON_A_LINE + count // _SPARSER) if np.count_nonzero(widths) == 1 else count
    side = np.exp(np.log(widths[widths > 0]).mean()) / count ** (1 / np.count_nonzero(widths))
    numbers = np.clip(np.round(widths / side), 1, count).astype(int)
    return [low + (np.arange(n) + 0.5) * width / n for low, width, n in zip(ends[:, 0], widths, numbers, strict=True)]
