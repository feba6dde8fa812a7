"""When sources start, and how large they are. A schedule gives ascending times, about `spacing` apart."""

import numpy as np
from numpy.random import Generator

from catpipe.schema.arrays import Array
from training.simulator.draws import between, wavering


def at_random(rng: Generator, length: int, spacing: float) -> Array:
    return np.sort(rng.uniform(0, length, max(rng.poisson(length / spacing), 1)))


def by_timetable(rng: Generator, length: int, spacing: float) -> Array:
    """From loosely to exactly regular, with some left out."""
    regularity = between(rng, 3, 3000)
    gaps = rng.gamma(regularity, spacing / regularity, int(length / spacing) + 2)
    times = np.cumsum(gaps) - rng.random() * gaps[0]
    return times[(rng.random(len(times)) > rng.uniform(-0.3, 0.3)) | (times == times[0])]


def in_bursts(rng: Generator, length: int, spacing: float) -> Array:
    members = between(rng, 1.5, 6)
    leaders = at_random(rng, length, spacing * members**0.5)
    first = np.repeat(leaders, rng.geometric(1 / members, len(leaders)))
    return np.sort(first + rng.exponential(spacing * between(rng, 0.03, 0.5), len(first)))


def in_spells(rng: Generator, length: int, spacing: float) -> Array:
    """Busy and calm stretches take turns."""
    activity = np.cumsum(np.exp(rng.uniform(0.7, 2) * wavering(rng, length, spacing * between(rng, 1, 10), 2)))
    return np.interp(at_random(rng, length, spacing), activity * length / activity[-1], np.arange(length))


SCHEDULES = {at_random: 45, by_timetable: 22, in_bursts: 17, in_spells: 16}


def alike(rng: Generator, count: int) -> Array:
    return np.exp(between(rng, 0.02, 0.35) * rng.standard_normal(count))


def varied(rng: Generator, count: int) -> Array:
    return np.exp(rng.uniform(0.3, 1.2) * rng.standard_normal(count))


def power_law(rng: Generator, count: int) -> Array:
    """Many small ones, and a few that dwarf them."""
    return np.minimum(1 + rng.pareto(rng.uniform(0.8, 2.5), count), 60) / 1.5


def in_quanta(rng: Generator, count: int) -> Array:
    return rng.geometric(rng.uniform(0.4, 0.9), count) ** rng.uniform(1, 1.6) * alike(rng, count)


SIZES = {alike: 25, varied: 42, power_law: 15, in_quanta: 18}
