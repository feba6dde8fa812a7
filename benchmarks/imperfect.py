"""The scoreboard's families that break the model's assumptions. They are judged by their episodes."""

import multiprocessing
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import catpipe
from benchmarks.common import timed
from benchmarks.families import between
from tests import pulses

RECORDS = 40  # in a family


def family(shapes, noise, rises, sizes, steps=None, counts=(1, 5)):
    def draw(random):
        shape, count = shapes[random.integers(len(shapes))], random.integers(*counts)
        step = between(random, *steps) if steps else 0
        return pulses.pulses(random, shape, noise, count, between(random, *rises), between(random, *sizes), step)

    return draw


FAMILIES = {
    "oversampled, with filtered noise": family([pulses.fading], pulses.filtered, (15, 60), (25, 300)),
    "a running mean of the noise": family([pulses.fading], pulses.averaged, (5, 30), (25, 300)),
    "a coarse converter": family([pulses.fading], pulses.white, (5, 40), (200, 2000), steps=(3, 10)),
    "shapes that the model lacks": family(pulses.FOREIGN, pulses.white, (5, 60), (25, 3000)),
    "the same, with filtered noise": family(pulses.FOREIGN, pulses.filtered, (15, 60), (25, 3000)),
    "none: filtered noise": family([pulses.fading], pulses.filtered, (15, 100), (1, 2), counts=(0, 1)),
}


def trial(name, seed, number):
    record = FAMILIES[name](np.random.default_rng([seed, zlib.crc32(name.encode()), number]))
    with warnings.catch_warnings(action="ignore", category=catpipe.CatpipeWarning):
        fit, seconds = timed(catpipe.recover, record.frame)
    found = pulses.matches(record, fit["episode_start"].values)
    hits, own = found[found >= 0], fit.isel(episode=found >= 0, sensor=0)
    truths = {"height": record.heights[hits], "area": record.areas[hits]}
    cover = [(own[f"episode_{key}_low"] <= v) & (v <= own[f"episode_{key}_high"]) for key, v in truths.items()]
    return {
        "family": name,
        "number": number,
        "seconds": seconds,
        "events": len(found),
        "false": len(found) - len(hits),
        "significant": len(record.starts),
        "hits": len(hits),
        "intervals": np.size(cover),
        "covered": np.sum(cover),
        "wrong": not len(found) == len(hits) == len(record.starts),
        "warned": bool(fit["verdict"].item()),
    }


def run(seed):
    """A row for each fit, with the columns of the scoreboard's others."""
    jobs = [(name, seed, number) for name in FAMILIES for number in range(RECORDS)]
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        return pd.DataFrame(pool.map(trial, *zip(*jobs, strict=True)))
