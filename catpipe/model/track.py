"""A wind in time, and where it carries things.

A velocity is the complex number east + i · north, so that winds are only ever averaged as vectors.
"""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from catpipe.schema.arrays import Array

_BRIDGED = 5  # steps; over a gap no longer than this, the wind before and after it is good enough
CALM = 0.5  # m/s; in less, a vane does not follow the air, and gas creeps along the ground
VANE, ANEMOMETER = 1, 2
INSTRUMENTS = {VANE: "the wind's vane", ANEMOMETER: "the anemometer"}
EARLIER = 1000  # rows, which carried the gas that is in the air at the first reading


@dataclass(frozen=True, eq=False)
class Track:
    """Each row holds from the time of the one before up to its own. The first and the last hold on for ever."""

    times: Array
    velocities: Array
    known: Array
    """False for a row that stands for a long gap."""
    factors: Array
    """What a sensor reads of a unit of concentration."""
    seconds: float = 1.0
    """The length of the unit of time."""
    stuck: Array | None = None
    """By row: the one of the `INSTRUMENTS` that has stuck, or 0. Such a row is not `known`."""

    @classmethod
    def of(cls, times: Array, velocities: Array, factors: Array) -> "Track":
        """From measured rows. A gap gets a row of its own, with the mean of the winds on its two sides."""
        steps = np.diff(times)
        step = np.median(steps)
        after = np.flatnonzero(steps >= 2 * step) + 1
        return cls(
            np.insert(times, after, times[after] - step),
            np.insert(velocities, after, (velocities[after - 1] + velocities[after]) / 2),
            np.insert(np.ones(len(times), bool), after, steps[after - 1] <= (_BRIDGED + 1) * step),
            np.insert(factors, after, factors[after]),
        )

    @functools.cached_property
    def step(self) -> float:
        return float(np.median(np.diff(self.times)))

    def rows(self, times: Array) -> Array:
        """Those that hold at these times. A time that rounding has put just after a row's counts as that."""
        return np.minimum(self.times.searchsorted(times - 1e-6 * self.step), len(self.times) - 1)

    def integral(self, values: Array) -> "Integral":
        """Over time, of values by row."""
        return Integral(self.times, values, np.cumsum(values * np.diff(self.times, prepend=self.times[0])))

    def around(self, first: float, last: float) -> "Track":
        """The rows that readings from `first` to `last` need. An event may begin as long before them as they last."""
        start, stop = self.times.searchsorted([2 * first - last, last])
        return self._with_rows(np.arange(max(start - EARLIER, 0), min(max(stop + 1, 2), len(self.times))))

    def bounded(self) -> "Track":
        """With the wind unknown before its first row, and from a few steps after its last."""
        count = len(self.times)
        longer = self._with_rows(np.arange(-1, count + 2).clip(0, count - 1))
        longer.times[[0, -2, -1]] += self.step * np.array([-1, _BRIDGED, _BRIDGED + 1])
        longer.known[[0, -1]] = False
        return longer

    def _with_rows(self, rows: Array) -> "Track":
        stuck = None if self.stuck is None else self.stuck[rows]
        return Track(self.times[rows], self.velocities[rows], self.known[rows], self.factors[rows], self.seconds, stuck)

    def stuck_at(self, times: Array) -> Array:
        return np.zeros(len(times), int) if self.stuck is None else self.stuck[self.rows(times)]

    def turned(self, degrees: float) -> "Track":
        """Clockwise."""
        return replace(self, velocities=self.velocities * np.exp(-1j * np.radians(degrees)))

    def mirrored(self) -> "Track":
        """With east and north exchanged."""
        return replace(self, velocities=1j * self.velocities.conj())


class Integral(NamedTuple):
    times: Array
    values: Array
    totals: Array

    def at(self, times: Array) -> Array:
        rows = np.minimum(self.times.searchsorted(times), len(self.times) - 1)
        return self.totals[rows] - self.values[rows] * (self.times[rows] - times)
