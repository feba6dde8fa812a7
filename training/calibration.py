"""From the trained network's masses to chances, and the level of surety that noise alone seldom passes."""

import itertools
from collections.abc import Iterable

import numpy as np
from numpy.random import Generator
from scipy.optimize import minimize

from catpipe.recovery.finder import starts
from catpipe.recovery.finder.network import Weights
from catpipe.recovery.finder.pyramid import trace_of
from catpipe.recovery.finder.starts import candidates
from catpipe.schema.arrays import Array
from training.batches import LENGTHS
from training.simulator.draws import between, one_of, wavering
from training.simulator.noises import ALONE
from training.simulator.records import Record, record

NOISE_LENGTHS = (50, 200, 1000)  # Longer records show more plainly that they are noise.
PASSED = 0.025  # by the worst kind of noise at the worst length. The promise is 0.05, and this is a sample.


def calibrated(weights: Weights, seed: int, records: int) -> dict[str, Array]:
    """The `calibration` and the `noise_level` that go with the weights, from records that were not trained on."""
    rng = np.random.default_rng(np.random.SeedSequence(seed).spawn(1)[0])
    calibration = _regressions(weights, (record(rng, one_of(rng, LENGTHS)) for _ in range(records)))
    levels = []
    for noise, length in itertools.product((*ALONE, _smooth), NOISE_LENGTHS):
        draws = (noise(rng, length, length / 4)[:, None] for _ in range(records // 40))
        sureties = [candidates(trace_of(np.arange(length), own), weights)[0] for own in draws]
        levels.append(np.quantile(sureties, 1 - PASSED))
    return {"calibration": calibration, "noise_level": np.ceil(100 * max(levels)) / 100}


def real(times: Array, order: Array, truth: Array) -> Array:
    """Which found turns are within two readings and one scale of a true one. Each true one goes to the first to ask."""
    hits, free = np.zeros(len(times), bool), np.ones(len(truth), bool)
    for row in order:
        distances = np.where(free, abs(truth["time"] - times[row]) / (2 + truth["scale"]), np.inf)
        if distances.min(initial=np.inf) < 1:
            hits[row], free[distances.argmin()] = True, False
    return hits


def _smooth(rng: Generator, length: int, time: float) -> Array:
    """A few slow swings, which make even a long record as doubtful as a short one."""
    return wavering(rng, length, between(rng, 1, time), 2) + between(rng, 0.003, 0.3) * rng.standard_normal(length)


def _regressions(weights: Weights, simulated: Iterable[Record]) -> Array:
    """One for starts and one for stops."""
    tables: tuple[list[Array], list[Array]] = [], []
    for own in simulated:
        for found in candidates(trace_of(own.times, own.readings), weights)[1]:
            truth = own.turns[(own.turns["sign"] == found.sign) & (own.turns["stop"] == found.stop)]
            hits = real(found.times, np.argsort(-found.evidence[:, 1]), truth)
            importance = (len(hits) + 2) ** -0.5  # or the few crowded records would decide
            columns = np.broadcast_arrays(hits, importance, found.sign_chance)
            tables[found.stop].append(np.column_stack([*columns, found.evidence]))
    return np.array([_regression(np.concatenate(table)) for table in tables])


def _regression(table: Array) -> Array:
    hits, importance, sign_chance = table[:, :3].T
    evidence = table[:, 3:]

    def entropy(calibration: Array) -> float:
        chances = sign_chance * starts.chances(evidence, calibration)
        return -importance @ np.log(np.where(hits, chances, 1 - chances) + 1e-9) / importance.sum()

    return minimize(entropy, np.zeros(evidence.shape[1])).x
