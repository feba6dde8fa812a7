"""What sensors read of steady leaks in outdoor air: the puffs' response at the rate 0, as means over blocks of time."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from catpipe.model.shapes import Point, Shape
from catpipe.model.track import CALM, Track
from catpipe.recovery.preparation.apparatus import Apparatus
from catpipe.recovery.responses.puffs import area_of
from catpipe.schema.arrays import Array
from catpipe.simulation.media.breeze import Breeze, Paths, distances, spline
from catpipe.simulation.media.kernel import Ages, Cubics

Place = tuple[float, ...]
_CROSSINGS = 3  # of the site, by a wind that is only just no calm: after that long a puff has gone
_NARROWER = 0.7  # of the likeliest width: how far the nodes allow for a fit to narrow it
_STILL = np.radians(5)  # a wind that swings by less moves no plume off a sensor
_DIRECTIONS = 24
_AT_ONCE = 768  # blocks, whose kernel then stays in the processor's cache


def places_of(apparatus: Apparatus, count: int) -> list[Place]:
    """The candidates, or a lattice of about so many places on the area."""
    area = area_of(apparatus)
    return list(map(tuple, (area.lattice(count)[1] if area.axes else apparatus.spots).tolist()))


@dataclass(frozen=True, eq=False)
class Plumes:
    """`moments[block, k]` are the times whose mean stands for each block. `vane` is the turn that the wind has had."""

    breeze: Breeze
    sensors: list[Point]
    ages: Ages
    moments: Array
    vane: float = 0.0

    @classmethod
    def of(cls, apparatus: Apparatus, sensors: Sequence[Shape], track: Track, moments: Array) -> "Plumes":
        points = cast(list[Point], list(sensors))
        nearest, size = distances(points, apparatus.spots, bool(apparatus.locate))
        breeze = Breeze.of(apparatus.model, track, nearest)
        horizon = _CROSSINGS * size / (CALM * track.seconds)
        return cls(
            breeze, points, replace(breeze, across=_NARROWER * breeze.across).ages(nearest, size, horizon), moments
        )

    def changed(self, turn: float = 0.0, across: float = 1.0, upward: float = 1.0) -> "Plumes":
        """With the wind turned by so many degrees, and the widths times these factors."""
        own = self.breeze
        breeze = replace(own, track=own.track.turned(turn), across=own.across * across, upward=own.upward * upward)
        return replace(self, breeze=breeze, vane=self.vane + turn)

    def roughly(self) -> "Plumes":
        """With half the nodes and at most two moments in a block, which is good to a few percent."""
        moments = self.moments[:, 1::2] if self.moments.shape[1] > 2 else self.moments
        return replace(self, ages=self.ages._replace(steps=-(-self.ages.steps // 2)), moments=moments)

    def mirrored(self) -> "Plumes":
        return replace(self, breeze=replace(self.breeze, track=self.breeze.track.mirrored()))

    @functools.cached_property
    def calm(self) -> Array:
        """By block."""
        track = self.breeze.track
        return np.abs(track.velocities[track.rows(self.moments)]).mean(axis=1) < CALM * track.seconds

    @property
    def unturning(self) -> bool:
        """Whether the wind keeps to one direction."""
        velocities = self.breeze.track.velocities[self.breeze.track.rows(self.moments)]
        return bool(abs(velocities.sum()) > np.cos(_STILL) * np.abs(velocities).sum())

    @functools.cached_property
    def unmeasured(self) -> Array:
        """The blocks that fall in a gap of the wind."""
        return np.asarray(~self.breeze.track.known[self.breeze.track.rows(self.moments)].all(axis=1))

    @functools.cached_property
    def _paths(self) -> Paths:
        parts = np.array_split(self.moments.ravel(), 1 + self.moments.size // _AT_ONCE)
        paths = [self.breeze.paths(own, self.ages.nodes, np.float32) for own in parts]
        return Paths(*map(np.concatenate, zip(*paths, strict=True)))

    def _kernel(self, place: Place, rows: slice) -> Array:
        """`[sensor, moment, node]`."""
        own = slice(rows.start * self.moments.shape[1], rows.stop * self.moments.shape[1])
        return self.breeze.kernel(Paths(*(part[own] for part in self._paths)), self.sensors, place)

    def _by_block(self, curves: Array) -> Array:
        each = self.moments.shape[1]
        return (
            np.maximum(curves.reshape(*curves.shape[:-1], curves.shape[-1] // each, each).mean(axis=-1), 0)
            * self.breeze.flow
        )

    def steady(self, place: Place) -> Array:
        """`[sensor, block]`, for a leak of strength 1 that is always on."""
        if place not in self._steady:
            self._steady[place] = self.always_on(place, slice(0, len(self.moments)))
        return self._steady[place]

    @functools.cached_property
    def _steady(self) -> dict[Place, Array]:
        return {}

    def always_on(self, place: Place, rows: slice) -> Array:
        """The same in some blocks."""
        if place in self._steady:
            return self._steady[place][:, rows]
        weights = _weights(self.ages).at(np.array([self.ages.horizon]))[0, :, 0]
        chunks = (
            slice(first, min(first + _AT_ONCE, rows.stop)) for first in range(rows.start, rows.stop + 1, _AT_ONCE)
        )
        return np.hstack([self._by_block(self._kernel(place, own) @ weights) for own in chunks])

    def head_on(self, place: Place) -> Array:
        """`[sensor, 1]`: what each reads of such a leak when a wind of the usual speed blows straight at it."""
        return self._compass.steady(place).max(axis=1, keepdims=True)

    @functools.cached_property
    def _compass(self) -> "Plumes":
        """In a steady wind from each direction in turn."""
        track, turns = self.breeze.track, np.arange(_DIRECTIONS)
        speed = max(float(np.median(np.abs(track.velocities))), CALM * track.seconds)
        times, factors = turns * self.ages.horizon, np.full(_DIRECTIONS, np.median(track.factors))
        winds = Track(times, speed * np.exp(2j * np.pi * turns / _DIRECTIONS), turns >= 0, factors, track.seconds)
        return replace(self, breeze=replace(self.breeze, track=winds), moments=times[:, None])

    def felt(self, start: float, stop: float) -> slice:
        """The blocks that a leak can reach."""
        return slice(*self.moments[:, -1].searchsorted([start, stop + self.ages.horizon]).tolist())

    def since(self, place: Place, starts: Array, rows: slice) -> Array:
        """`[start, sensor, block]`, for leaks of strength 1 that begin at these times and never stop."""
        kernel, times = self._kernel(place, rows), self.moments[rows].ravel()
        ages, order = np.unique(np.clip(times - starts[:, None], 0, self.ages.horizon), return_inverse=True)
        weights = _weights(self.ages).at(ages)[0].T[order.reshape(len(starts), len(times)).T]
        return self._by_block((weights @ kernel.transpose(1, 2, 0)).transpose(1, 2, 0))

    def between(self, place: Place, start: float, stop: float, rows: slice) -> Array:
        """`[sensor, block]`, for one that stops."""
        whole, rest = self.since(place, np.array([start, stop]), rows)
        return np.maximum(whole - rest, 0).astype(float)


@functools.lru_cache(maxsize=8)
def _weights(ages: Ages) -> Cubics:
    return Cubics(ages, spline(ages).faded(0).cubics().coefficients.astype(np.float32))
