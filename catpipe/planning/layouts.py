"""The best layouts of so many sensors, and the errors that they leave."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from catpipe.model.shapes import Point, Shape, mass_and_centre
from catpipe.planning.cases import Informant, information_on, scattered
from catpipe.planning.exchange import PERCENTILE, Choice, errors
from catpipe.planning.information import Case
from catpipe.planning.region import Region
from catpipe.schema.arrays import Array

_FOR_THE_SEARCH, _FOR_THE_VERDICT = 240, 400  # source places; the two sets differ, lest a layout be flattered
_MOST_RESTARTED, _RESTARTS = 8, 3  # sensors; a larger layout varies little from one start to another
_REFINEMENTS = (0.5, 0.25)  # of the lattice's spacing
_HOPELESS = 0.25  # of the area's diagonal; a place that is vaguer than this is not known


class Assessment(NamedTuple):
    """By case. A source that would be missed counts with the area's diagonal, or with its whole strength."""

    errors: Array
    blind: Array

    @property
    def percentile(self) -> float:
        return float(np.percentile(self.errors, PERCENTILE))


def _quiet(done: float) -> None:
    """For the progress of a short task."""


def points(places: Array) -> list[Shape]:
    return [Point.model_construct(at=tuple(place)) for place in places.tolist()]


def assess(
    study: Informant, layouts: Sequence[Sequence[Shape]], cases: Sequence[Case] | None = None
) -> list[Assessment]:
    """On the model's own grid, and by default for sources that no search has seen."""
    cases = cases or scattered(study, _FOR_THE_VERDICT, seed=1)
    sensors = list(dict.fromkeys(sensor for layout in layouts for sensor in layout))
    shares, prior, targets, signals = information_on(study, sensors, cases, rough=False, advance=_quiet)
    diagonal = study.physics.area.diagonal
    worst = diagonal or study.strengths[[case.like for case in cases]]
    assessments = []
    for layout in layouts:
        own = [sensors.index(sensor) for sensor in layout]
        found = signals[own].sum(axis=0) > study.threshold
        error = np.where(found, np.minimum(errors(prior + shares[own].sum(axis=0), targets), worst), worst)
        assessments.append(Assessment(error, error >= (_HOPELESS * diagonal or worst)))
    return assessments


class Planner:
    """It finds layouts of new sensors beside those that are `kept`. A layout is their places, `[sensor, axis]`."""

    def __init__(
        self, study: Informant, region: Region, kept: Mapping[str, Shape], advance: Callable[[float], object]
    ) -> None:
        self._study, self._region, self._kept = study, region, list(kept.values())
        space = study.scenario.model.space
        self._centres = np.reshape([mass_and_centre(own, space)[1] for own in self._kept], (-1, len(space.axes)))
        self._cases = scattered(study, _FOR_THE_SEARCH, seed=0)
        self._advance = advance
        self.candidates, self._spacing = region.lattice()
        self.candidates = self._vacant(self.candidates)
        self._quick: dict[int, list[int]] = {0: []}

    def _vacant(self, places: Array) -> Array:
        return places[(self._region.space.distance(places[:, None], self._centres) != 0).all(axis=1)]

    def _choice(self, places: Array, advance: Callable[[float], object]) -> Choice:
        area = self._study.physics.area.ends
        information = information_on(self._study, [*self._kept, *points(places)], self._cases, True, advance)
        everywhere, widths = np.vstack([self._centres, places]), np.ptp(area, axis=1)
        sources = np.array([case.place if len(area) else everywhere[0] for case in self._cases])
        seen = self._study.scenario.model.space.nearest(everywhere[:, None], sources)
        relative = (seen - everywhere.mean(axis=0))[..., np.flatnonzero(widths)] / (np.linalg.norm(widths) or 1)
        return Choice(information, relative, len(self._kept), self._study.threshold)

    @functools.cached_property
    def _lattice(self) -> Choice:
        return self._choice(self.candidates, self._advance)

    def _indices(self, count: int) -> list[int]:
        if count not in self._quick:
            start = self._quick[max(known for known in self._quick if known < count)]
            sweeps = 2 if count <= _MOST_RESTARTED else 1
            self._quick[count] = self._lattice.exchanged(self._lattice.grown(start, count), sweeps)
        return self._quick[count]

    def quick(self, count: int) -> Array:
        """A good layout, grown from the last smaller one that was asked for."""
        return self.candidates[np.array(self._indices(count), int) - len(self._kept)]

    def extended(self, layout: Array, count: int) -> Array:
        """With the best further sensors, up to so many in all. Those that it has stay where they are."""
        nearest = [len(self._kept) + int(np.abs(self.candidates - place).sum(axis=1).argmin()) for place in layout]
        added = self._lattice.grown(nearest, count)[len(layout) :]
        return np.vstack([layout, self.candidates[np.array(added, int) - len(self._kept)]])

    def best(self, count: int) -> Array:
        """From several starts, and then refined between the lattice's places."""
        choice, random, kept = self._lattice, np.random.default_rng(count), len(self._kept)
        starts = [self._indices(count)]
        if count <= _MOST_RESTARTED:
            starts += [list(kept + random.choice(len(self.candidates), count, replace=False)) for _ in range(_RESTARTS)]
        layout = self.candidates[np.array(min(map(choice.exchanged, starts), key=choice.cost)) - kept]
        for share in _REFINEMENTS:
            near = self._vacant(self._region.around(layout, share * self._spacing))
            start = [kept + int(np.abs(near - place).sum(axis=1).argmin()) for place in layout]
            layout = near[np.array(self._choice(near, _quiet).exchanged(start)) - kept]
        return layout[np.lexsort(layout.T[::-1])]
