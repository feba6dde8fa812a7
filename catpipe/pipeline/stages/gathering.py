"""What the jobs that aggregate, draw and report are given. It is apart from them because their imports are slow."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from catpipe.config.experiment import Experiment

FITS_DRAWN = 12  # files of readings in one experiment
_LISTED_ALIKE = 3  # points


class Failure(NamedTuple):
    """Why an algorithm has no result at a point."""

    point: int
    algorithm: str
    cause: str


class Stored(NamedTuple):
    """Where a point's result of one stage is. `file` counts from `results/`."""

    point: int
    stage: str
    sensor: str
    algorithm: str
    setting: int
    file: str


@dataclass(frozen=True)
class Gathering:
    """`places` has, for each stored result, the pairs of a point and its setting in that file."""

    experiment: Experiment
    places: tuple[tuple[tuple[int, int], ...], ...]
    failures: tuple[Failure, ...] = ()
    index: tuple[Stored, ...] = ()

    @property
    def first_point(self) -> int:
        """The first that has a result."""
        return min(point for places in self.places for point, _ in places)


class Chapter(NamedTuple):
    """What there is of one experiment for the report."""

    name: str
    description: str
    has_summary: bool
    has_figures: bool
    failures: tuple[str, ...]


def failure_lines(experiment: Experiment, failures: Iterable[Failure]) -> list[str]:
    """Such as `noise.level = 0.1 (fit, prony): out of memory`. Many points that fail alike share one line."""
    algorithms, points = defaultdict(list), defaultdict(list)
    for point, algorithm, cause in sorted(failures):
        algorithms[point, cause].append(algorithm)
    for (point, cause), names in algorithms.items():
        points[f"({', '.join(names)}): {cause}"].append(experiment.label(point) or experiment.name)
    lines = []
    for words, labels in points.items():
        shown = labels if len(labels) <= _LISTED_ALIKE else [f"{labels[0]} and {len(labels) - 1:,} more points"]
        lines += [f"{label} {words}" for label in shown]
    return lines
