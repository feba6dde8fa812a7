"""What goes on under the sources, and is no event. Sizes are in heights of a usual event.

The slower a background is beside the events, the larger it may be.
"""

import numpy as np
from numpy.random import Generator
from scipy.signal import fftconvolve

from catpipe.schema.arrays import Array
from training.simulator.draws import between, happens, standardised, wavering
from training.simulator.sources import Signal

PHASES = 128  # at which a cycle's profile is drawn


def trend(rng: Generator, signal: Signal) -> Array:
    time = np.linspace(-0.5, 0.5, len(signal.values))
    size = between(rng, 0.02, min(0.3 * len(time) / signal.width, 8))
    return size * (rng.standard_normal() * time + rng.standard_normal() * time**2)


def wander(rng: Generator, signal: Signal) -> Array:
    slower = between(rng, 0.5, 30)
    size = between(rng, 0.01, 0.25 * slower**0.6)
    return size * wavering(rng, len(signal.values), slower * signal.width, int(rng.integers(1, 4)))


def settling(rng: Generator, signal: Signal) -> Array:
    """The instrument warms up or bleaches, or what came before the record fades."""
    length = len(signal.values)
    time = between(rng, min(signal.width, length) / 2, length)
    size = between(rng, 0.1, min(2 * time / signal.width + 1, 12))
    return rng.choice([1, 1, 1, -1]) * size * np.exp(-np.arange(length) / time)


def cycle(rng: Generator, signal: Signal) -> Array:
    """A sine with weak overtones, as of a temperature, a tide or a hum."""
    return _repeated(rng, signal, _with_overtones(rng, rng.uniform(0, 1) * np.arange(1.0, 7) ** -2))


def routine(rng: Generator, signal: Signal) -> Array:
    """A daily profile that is no sine, such as a town's use of water. It is rougher at its busy hours."""
    values = _repeated(rng, signal, _with_overtones(rng, np.arange(1.0, 7) ** -rng.uniform(0.8, 1.6)))
    roughness = between(rng, 0.01, 0.25) * wavering(rng, len(values), between(rng, 0.5, signal.rise))
    return values + (values - values.min()) * roughness


def humps(rng: Generator, signal: Signal) -> Array:
    """Broad, smooth humps at the same hours of each day, as of sunlight or of rush hours."""
    angles = np.linspace(0, 2 * np.pi, PHASES, endpoint=False)
    profile = np.zeros(PHASES)
    for _ in range(rng.integers(1, 4)):
        profile += rng.uniform(0.3, 1) * np.exp(between(rng, 1, 10) * (np.cos(angles - rng.uniform(0, 7)) - 1))
    return _repeated(rng, signal, profile)


def recalibration(rng: Generator, signal: Signal) -> Array:
    """The level jumps from one reading to the next."""
    length = len(signal.values)
    return rng.choice([-1, 1]) * between(rng, 0.05, 2) * (np.arange(length) > rng.uniform(0, length))


def clutter(rng: Generator, signal: Signal) -> Array:
    """So many small events that they run into each other, and nobody would count them."""
    length, fall = len(signal.values), signal.width * between(rng, 0.1, 1)
    impulses = rng.gamma(between(rng, 0.5, 4) / fall, 1, 2 * length)
    ages = np.arange(length) + 0.5
    curve = np.exp(-ages / fall) * -np.expm1(-((ages / (signal.rise * between(rng, 0.2, 1.2))) ** rng.uniform(1, 2)))
    return between(rng, 0.012, 0.25) * standardised(fftconvolve(impulses, curve)[length : 2 * length])


BACKGROUNDS = {
    trend: 0.45,
    wander: 0.55,
    settling: 0.15,
    cycle: 0.13,
    routine: 0.08,
    humps: 0.07,
    recalibration: 0.06,
    clutter: 0.22,
}


def _with_overtones(rng: Generator, sizes: Array) -> Array:
    weights = sizes * (rng.standard_normal(len(sizes)) + 1j * rng.standard_normal(len(sizes)))
    weights[0] = np.exp(2j * np.pi * rng.random())
    return np.fft.irfft(np.append(0, weights), PHASES)


def _repeated(rng: Generator, signal: Signal, profile: Array) -> Array:
    """No two turns are quite alike, in length or in height."""
    length = len(signal.values)
    period = between(rng, max(2.5, min(0.3 * signal.rise, length / 20)), min(length / 4, 60 * signal.width))
    turns = np.arange(length) / period + between(rng, 0.002, 0.06) * wavering(rng, length, 3 * period, 2)
    values = np.interp(turns % 1 * PHASES, np.arange(PHASES + 1), standardised(np.append(profile, profile[0])))
    values *= 1 + between(rng, 0.01, 0.3) * wavering(rng, length, period * between(rng, 0.5, 5), 2)
    largest = 0.25 + min(period / signal.width / 5, 2.5)
    return values * between(rng, largest / 5 if happens(rng, 0.5) else 0.02, largest)
