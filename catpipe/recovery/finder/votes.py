"""From the cells' votes to turns, which are starts or stops, by non-maximum suppression.

The heaviest vote gathers those that lie near it. Their masses add up to the expected number of turns there, however
thinly the doubt about the time has spread them.
"""

from collections.abc import Iterable

import numpy as np
from scipy.special import expit

from catpipe.schema.arrays import Array

LIGHTEST_VOTE, LIGHTEST_LEADER, LIGHTEST_TURN = 0.002, 0.008, 0.05  # Less mass would only cost time and memory.
BLUR = 1.5  # cells by which even a sharp turn's votes differ. To that comes its scale.
FULL = 1.2  # Mass beyond about one turn's is a neighbour's.


def gathered(parts: Iterable[Array]) -> tuple[Array, Array]:
    """The starts and the stops, each by turn and mass, time or scale."""
    heavy = [[votes[votes[:, 0] > LIGHTEST_VOTE] for votes in part.swapaxes(0, 1)] for part in parts]
    starts, stops = (_turns(np.concatenate(votes)) for votes in zip(*heavy, strict=True))
    return starts, stops


def evidence(masses: Array, doubts: list[float]) -> Array:
    """By turn, what its chance depends on: its mass, how crowded the record is, and the chances of other signs."""
    crowd, others = np.log1p(masses.sum()), np.log(np.add(doubts, 0.01))
    terms = np.column_stack(np.broadcast_arrays(1, np.log(masses), crowd, *others))
    return np.hstack([terms, masses[:, None] * terms])


def chances(evidence: Array, calibration: Array) -> Array:
    """That each turn is real, if its sign is the sources'. The calibration is a logistic regression on simulations."""
    return expit(evidence @ calibration)


def _turns(votes: Array) -> Array:
    mass, time, scale = votes[np.argsort(votes[:, 1])].T
    first, last = np.searchsorted(time, [time - BLUR - scale, time + BLUR + scale])
    turns = []
    for leader in np.argsort(-mass)[: np.count_nonzero(mass > LIGHTEST_LEADER)]:
        if mass[leader] <= LIGHTEST_LEADER:
            continue
        near = first[leader] + np.argsort(abs(time[first[leader] : last[leader]] - time[leader]))
        before = np.cumsum(mass[near]) - mass[near]
        taken = np.minimum(mass[near], np.maximum(FULL - before, 0))
        mass[near] -= taken
        if (total := taken.sum()) > LIGHTEST_TURN:
            turns.append((total, taken @ time[near] / total, np.exp(taken @ np.log(scale[near]) / total)))
    return np.array(turns).reshape(-1, 3)
