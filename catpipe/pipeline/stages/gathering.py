"""What the jobs that aggregate, draw and report are given. It is apart from them because their imports are slow."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from catpipe.config.experiment import Experiment

FITS_DRAWN = 12  # files of readings in one experiment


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
    """One line for each point and cause, such as `noise.level = 0.1 (fit, prony): out of memory`."""
    algorithms = defaultdict(list)
    for point, algorithm, cause in sorted(failures):
        algorithms[point, cause].append(algorithm)
    return [
        f"{experiment.label(point) or experiment.name} ({', '.join(names)}): {cause}"
        for (point, cause), names in algorithms.items()
    ]
