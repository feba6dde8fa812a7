"""Where the rises in a record start, which way they go, how quick they are, and how likely each is to be real.

The network knows only upward sources, so it looks at the trace both ways up. docs/finder.md describes the method.
"""

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.special import softmax

from catpipe.recovery.finder import votes
from catpipe.recovery.finder.network import SIGNS, Weights, decode, encode, sign_logits
from catpipe.recovery.finder.pyramid import SHORTEST, pyramid
from catpipe.recovery.finder.trace import Trace, trace_of
from catpipe.schema.arrays import Array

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
def trained() -> Weights:
    """In double precision, so that no processor's rounding shows in a result."""
    with np.load(WEIGHTS, allow_pickle=False) as stored:
        return {name: stored[name].astype(float) for name in stored if name != "made_by"}


def find(times: Array, readings: Array, upward: bool = False) -> Findings:
    """The times ascend. Readings are by time, and by sensor if there are several, with NaN for a missing one.

    `upward` says that all sources are known to raise them.
    """
    weights = trained()
    readings = np.column_stack([readings])
    starts, stops = np.empty(0, TURN), np.empty(0, TURN)
    if np.count_nonzero(np.diff(times[np.isfinite(readings).any(axis=1)])) < SHORTEST:
        return Findings(starts, stops, np.ones(readings.shape[1]), 0.0, False)
    trace = trace_of(times, readings)
    surety, found = candidates(trace, weights, upward)
    for own in found:
        chances = votes.chances(own.evidence, weights["calibration"][int(own.stop)])
        columns = np.broadcast_arrays(own.times, own.scales, own.sign, own.sign_chance * chances, chances > LIKELY)
        turns = np.rec.fromarrays(columns, TURN)
        if own.stop:
            stops = np.append(stops, turns)
        else:
            starts = np.append(starts, turns)
    beyond_noise = bool(surety > weights["noise_level"])
    return Findings(np.sort(starts), np.sort(stops), trace.directions, surety, beyond_noise)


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
        for stop, turns in enumerate(votes.gathered(decode(weights, halvings, encodings[sign]))):
            masses, cells, scales = turns.T
            evidence = votes.evidence(masses, [chance_of[signs] for signs in SIGNS if signs != (sign,)])
            sign_chance = 1.0 if upward else 1 - chance_of[(-sign,)]
            found.append(Candidates(bool(stop), sign, sign_chance, *trace.spans(cells, scales), evidence))
    return float(1 - chance_of[()]), found
