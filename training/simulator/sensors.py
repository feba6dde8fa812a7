"""From a signal to readings by time and sensor. With them comes the disturbance, which is what hides the signal."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from catpipe.schema.arrays import Array
from training.simulator.backgrounds import BACKGROUNDS
from training.simulator.draws import between, happens, lagged, one_of
from training.simulator.instruments import FLAWS
from training.simulator.noises import ALONE, QUICK_NOISES, SLOW_NOISES
from training.simulator.sources import Signal


def one_sensor(rng: Generator, signal: Signal) -> tuple[Array, Array]:
    """The disturbance leaves out the instrument's flaws, since a wild reading hides no event."""
    values = signal.values.copy()
    calm = between(rng, 0.03, 1) if happens(rng, 0.4) else 1  # A laboratory is calmer than the field.
    for background, chance in BACKGROUNDS.items():
        if happens(rng, chance):
            values += calm * background(rng, signal)
    values = _counts(rng, values, signal) if happens(rng, 0.08) else values + _noise(rng, signal)
    disturbance = values - signal.values
    for flaw, chance in FLAWS.items():
        if happens(rng, chance):
            values = flaw(rng, values, signal.rise)
    return values[:, None], disturbance


def _noise(rng: Generator, signal: Signal) -> Array:
    length, loudest = len(signal.values), min(0.25 * signal.width**0.4, 1.3)
    size = between(rng, loudest / 6, loudest) if happens(rng, 0.4) else between(rng, 0.0005, loudest / 4)
    noise = size * one_of(rng, QUICK_NOISES)(rng, length, signal.rise)
    if happens(rng, 0.3):
        noise *= np.sqrt(1 + between(rng, 0.2, 4 / loudest) * np.maximum(signal.values, 0))
    for _ in range(rng.choice([0, 0, 1, 1, 1, 2])):
        slow = min(size * between(rng, 0.2, 5), 0.25)
        if happens(rng, 0.2):  # The slow noise is nearly all that there is.
            noise *= between(rng, 0.002, 0.3)
        noise += slow * one_of(rng, SLOW_NOISES)(rng, length, 3 + min(10 * signal.rise, 2 * signal.width))
    return noise


def noise_alone(rng: Generator, length: int) -> tuple[Array, Array]:
    """Mostly the slow kinds, which are the ones that look like events."""
    values = one_of(rng, ALONE)(rng, length, length / 4)
    if happens(rng, 0.3):
        values = values + between(rng, 0.01, 1) * rng.standard_normal(length)
    return values[:, None], values


def _counts(rng: Generator, values: Array, signal: Signal) -> Array:
    """Poisson's counts, of which most may be 0."""
    gain = between(rng, 12, 3000) / signal.width
    resting = between(rng, 0.02, max(gain, 2))
    level = np.maximum(values - np.quantile(values, 0.02), 0)
    return rng.poisson(resting + gain * level) / gain


def several_sensors(rng: Generator, signal: Signal) -> tuple[Array, Array]:
    """Further sensors are later, slower and weaker, and may be turned over, blind or at times out."""
    length = len(signal.values)
    readings, disturbance = one_sensor(rng, signal)
    for _ in range(rng.integers(1, 4)):
        gain = rng.choice([1, 1, 1, 1, -1, 0]) * between(rng, 0.3, 1)
        seen = gain * lagged(signal.values - signal.values[0], signal.rise * between(rng, 0.05, 2))
        further = one_sensor(rng, replace(signal, values=seen))[0]
        if happens(rng, 0.15):
            further[(first := rng.integers(length)) : first + length // 8] = np.nan
        readings = np.column_stack([readings, further])
    return readings, disturbance
