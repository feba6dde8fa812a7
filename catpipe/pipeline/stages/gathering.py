"""What the jobs that aggregate and draw are given. It is apart from them because their imports are slow."""

from dataclasses import dataclass

from catpipe.config.experiment import Experiment

FITS_DRAWN = 12  # files of readings in one experiment


@dataclass(frozen=True)
class Gathering:
    """`places` has, for each stored result, the pairs of a point and its setting in that file."""

    experiment: Experiment
    places: tuple[tuple[tuple[int, int], ...], ...]
