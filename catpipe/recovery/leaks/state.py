"""A site's readings, the leaks that are fitted to them, and the one number that the search lowers.

objective = (misfit + the baselines' roughness) / number of readings that are alike + a penalty for each leak
"""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from catpipe.recovery.leaks.scatter import ALIKE, Scatter
from catpipe.recovery.responses.area import NOWHERE, Area
from catpipe.recovery.responses.plumes import Place, Plumes
from catpipe.schema.arrays import Array


@dataclass(frozen=True, eq=False)
class Site:
    """Arrays are by sensor and block. `places` are the candidates, or a lattice on the `area`."""

    sensors: list[str]
    times: Array
    values: Array
    lowest: Array
    """The lowest of the readings that each of the `values` is the mean of."""
    used: Array
    least: Array
    """`[sensor, 1]`: the least noise that is assumed."""
    places: list[Place]
    area: Area
    penalty: float
    across: float
    """The likeliest width of the puffs."""
    minute: float
    """Its length in the record's unit of time."""

    @functools.cached_property
    def step(self) -> float:
        return float(np.median(np.diff(self.times)))

    def blocks_in(self, minutes: float, fewest: int) -> int:
        return max(round(minutes * self.minute / self.step), fewest)


@dataclass(frozen=True, eq=False)
class Leak:
    """`unit[sensor, block]` is what the sensors would read of it in its `rows`, if its strength were 1."""

    place: Place
    start: float
    stop: float
    strength: float
    rows: slice
    unit: Array

    @classmethod
    def of(cls, plumes: Plumes, place: Place, start: float, stop: float, strength: float) -> "Leak":
        rows = plumes.felt(start, stop)
        return cls(place, start, stop, strength, rows, plumes.between(place, start, stop, rows))

    def under(self, plumes: Plumes) -> "Leak":
        return Leak.of(plumes, self.place, self.start, self.stop, self.strength)

    @property
    def size(self) -> float:
        """Of its signal."""
        return self.strength * float(self.unit.sum())

    def overlaps(self, other: "Leak", share: float) -> bool:
        """By more than this share of the briefer one's time."""
        briefer = min(self.stop - self.start, other.stop - other.start)
        return min(self.stop, other.stop) - max(self.start, other.start) > share * briefer


def signal_of(leaks: Iterable[Leak], rows: slice, sensors: int) -> Array:
    total = np.zeros((sensors, rows.stop - rows.start))
    for leak in leaks:
        first, last = max(rows.start, leak.rows.start), min(rows.stop, leak.rows.stop)
        if first < last:
            own = leak.unit[:, first - leak.rows.start : last - leak.rows.start]
            total[:, first - rows.start : last - rows.start] += leak.strength * own
    return total


def spanned(leaks: Iterable[Leak]) -> slice:
    firsts, lasts = zip(*((leak.rows.start, leak.rows.stop) for leak in leaks), strict=True)
    return slice(min(firsts), max(lasts))


@dataclass(frozen=True, eq=False)
class State:
    site: Site
    plumes: Plumes
    survey: Plumes
    """Rough plumes, with which all places are looked through."""
    scatter: Scatter
    baseline: Array
    leaks: tuple[Leak, ...] = ()

    @property
    def whole(self) -> slice:
        return slice(0, len(self.site.times))

    @property
    def as_given(self) -> Plumes:
        """The plumes before the vane and the width were fitted."""
        return self.plumes.changed(-self.plumes.vane, self.site.across / self.plumes.breeze.across)

    @property
    def fixed(self) -> "State":
        """The same, where no leak moves from its place."""
        return replace(self, site=replace(self.site, area=NOWHERE))

    def signal(self, rows: slice) -> Array:
        return signal_of(self.leaks, rows, len(self.baseline))

    def excess(self, rows: slice) -> Array:
        return self.site.values[:, rows] - self.baseline[:, rows]

    def misfits(self, rows: slice, signal: Array) -> Array:
        """In units of the objective, and summed over the sensors: `[..., block]`."""
        each = self.scatter.misfits(self.excess(rows), signal) * self.site.used[:, rows]
        return each.sum(axis=-2) / ALIKE

    def misfit(self, rows: slice) -> float:
        return float(self.misfits(rows, self.signal(rows)).sum())

    def replacing(self, old: Sequence[Leak], new: Sequence[Leak]) -> "State":
        kept = [leak for leak in self.leaks if leak not in old]
        return replace(self, leaks=tuple(sorted([*kept, *new], key=lambda leak: leak.start)))
