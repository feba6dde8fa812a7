"""Where the rises in a record start, which way they go, how quick they are, and how likely each is to be real.

The network knows only upward sources, so it looks at the trace both ways up. Its cells vote on turns, which are starts
or stops, and the heaviest vote gathers those near it. Their masses add up to the expected number of turns there,
however thinly the doubt about the time has spread them. docs/finder.md describes the method.
"""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.special import expit, softmax

from catpipe.recovery.finder.network import PIECE, SIGNS, Weights, decode, encode, sign_logits
from catpipe.recovery.finder.pyramid import SHORTEST, Trace, pyramid, trace_of
from catpipe.schema.arrays import Array

LIGHTEST_VOTE, LIGHTEST_LEADER, LIGHTEST_TURN = 0.002, 0.008, 0.05  # Less mass would only cost time and memory.
BLUR = 1.5  # cells by which even a sharp turn's votes differ. To that comes its scale.
FULL = 1.2  # Mass beyond about one turn's is a neighbour's.
WEIGHTS = Path(__file__).with_name("weights.npz")
LIKELY = 0.4  # The threshold that gives the best F1 is half of that F1 (Lipton et al., 2014), which is near 0.8.

TURN = np.dtype(
    [
        ("time", float),  # at which the steepest tangent meets the level before
        ("scale", float),  # how long that tangent takes to climb the whole height
        ("sign", int),  # of the source, for a stop too
        ("chance", float),  # that it is real, and so also that its sign is right
        ("likely", bool),  # whether it is worth reporting, if its sign is right
    ]
)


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


@dataclass(frozen=True)
class Findings:
    starts: Array  # as TURN, in the order of time
    stops: Array
    directions: Array  # for each sensor 1 or -1, by which it reads a source of sign 1
    surety: float  # the chance that the record has any source
    beyond_noise: bool  # whether that passes the level which noise alone passes in at most one record in twenty


@dataclass(frozen=True)
class Candidates:
    """The starts or the stops of one sign, before calibration."""

    stop: bool
    sign: int
    sign_chance: float  # that the sources are not all of the other sign
    times: Array
    scales: Array
    evidence: Array


@functools.cache
def trained(precision: type = float) -> Weights:
    """In double precision, no processor's rounding shows in a result. Single precision takes half the time."""
    with np.load(WEIGHTS, allow_pickle=False) as stored:
        return {name: stored[name].astype(precision) for name in stored if name != "made_by"}


def find(times: Array, readings: Array, upward: bool = False) -> Findings:
    """The times ascend. Readings are by time, and by sensor if there are several, with NaN for a missing one.

    `upward` says that all sources are known to raise them.
    """
    weights = trained(np.float32 if len(times) > PIECE / 4 else float)
    readings = np.column_stack([readings])
    turns = [np.empty(0, TURN), np.empty(0, TURN)]  # the starts, and the stops
    if np.count_nonzero(np.diff(times[np.isfinite(readings).any(axis=1)])) < SHORTEST:
        return Findings(turns[0], turns[1], np.ones(readings.shape[1]), 0.0, False)
    trace = trace_of(times, readings)
    surety, found = candidates(trace, weights, upward)
    for own in found:
        real = chances(own.evidence, weights["calibration"][int(own.stop)])
        columns = np.broadcast_arrays(own.times, own.scales, own.sign, own.sign_chance * real, real > LIKELY)
        turns[own.stop] = np.sort(np.append(turns[own.stop], np.rec.fromarrays(columns, TURN)))
    return Findings(turns[0], turns[1], trace.directions, surety, bool(surety > weights["noise_level"]))


def candidates(trace: Trace, weights: Weights, upward: bool = False) -> tuple[float, list[Candidates]]:
    """The chance that there is any source, and the turns of the likeliest signs that sources could have."""
    if not trace.values.any():
        return 0.0, []
    halvings = pyramid(trace.values, trace.coverage)
    encodings = {sign: encode(weights, halvings, sign) for sign in (1, -1)}
    turned = [SIGNS.index(tuple(sorted(-sign for sign in signs))) for signs in SIGNS]
    logits = (sign_logits(weights, encodings[1]) + sign_logits(weights, encodings[-1])[turned]) / 2
    chance_of = dict(zip(SIGNS, softmax(logits), strict=True))
    found = []
    for sign in (1,) if upward else max(SIGNS[1:], key=chance_of.__getitem__):
        for stop, turns in enumerate(gathered(decode(weights, halvings, encodings[sign]))):
            masses, cells, scales = turns.T
            terms = evidence(masses, [chance_of[signs] for signs in SIGNS if signs != (sign,)])
            sign_chance = 1.0 if upward else 1 - chance_of[(-sign,)]
            found.append(Candidates(bool(stop), sign, sign_chance, *trace.spans(cells, scales), terms))
    return float(1 - chance_of[()]), found
