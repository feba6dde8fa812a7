"""Kinds of noise, each with a spread of about 1. `time` is the longest over which it may be correlated."""

import numpy as np
from numpy.random import Generator
from scipy import fft

from catpipe.schema.arrays import Array
from training.simulator.draws import between, standardised, wavering


def white(rng: Generator, length: int, time: float) -> Array:
    return rng.standard_normal(length)


def correlated(rng: Generator, length: int, time: float) -> Array:
    return wavering(rng, length, between(rng, 0.5, time))


def filtered(rng: Generator, length: int, time: float) -> Array:
    """Through a sharp filter, which leaves smooth waves of about one length."""
    frequency = fft.rfftfreq(2 * length) * between(rng, 3, min(2 * time, length / 6))
    gain = np.exp(-(((frequency - rng.uniform(0, 1.2)) / between(rng, 0.15, 1)) ** 2))
    return _with_spectrum(rng, gain)[:length]


def flicker(rng: Generator, length: int, time: float) -> Array:
    """The power falls as 1/f, or as another power of f."""
    return standardised(_with_spectrum(rng, np.arange(1.0, length + 2) ** -rng.uniform(0.3, 0.9))[:length])


def random_walk(rng: Generator, length: int, time: float) -> Array:
    return standardised(np.cumsum(rng.standard_normal(length)))


def heavy_tailed(rng: Generator, length: int, time: float) -> Array:
    return rng.standard_t(between(rng, 1.8, 7), length) / 1.4


def skewed(rng: Generator, length: int, time: float) -> Array:
    return standardised(np.exp(rng.uniform(0.2, 1.1) * rng.standard_normal(length)))


def counted(rng: Generator, length: int, time: float) -> Array:
    """Poisson's counts, of which nearly all may be 0."""
    return standardised(rng.poisson(between(rng, 0.01, 10), length))


def in_gusts(rng: Generator, length: int, time: float) -> Array:
    """Calm and noisy stretches take turns."""
    loudness = np.exp(rng.uniform(0.2, 0.9) * wavering(rng, length, between(rng, 3, length / 5), 2))
    return standardised(loudness * wavering(rng, length, between(rng, 0.2, time**0.5)))


QUICK_NOISES = {white: 72, heavy_tailed: 14, skewed: 6, in_gusts: 8}
SLOW_NOISES = {correlated: 48, filtered: 24, flicker: 20, random_walk: 8}
ALONE = {random_walk: 32, correlated: 25, flicker: 18, filtered: 7, counted: 8, heavy_tailed: 6, white: 4}


def _with_spectrum(rng: Generator, gain: Array) -> Array:
    return standardised(fft.irfft(gain * rng.standard_normal(2 * len(gain)).view(complex)))
