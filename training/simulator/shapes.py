"""What a sensor reads after one source. Each function draws a shape, whose age is in units of the rise's time.

A pulse follows a short source, and `fall` is how long it takes to fade. A filling follows a source that stays on, and
a clearing follows its stop.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from catpipe.schema.arrays import Array
from training.simulator.draws import between

Curve = Callable[[Array], Array]


def exponential(rng: Generator, fall: float) -> Curve:
    return lambda age: -np.expm1(-age) * np.exp(-age / fall)


def delayed(rng: Generator, fall: float) -> Curve:
    """An S-shaped rise, as through several stages."""
    power = rng.uniform(1.3, 3.5)
    return lambda age: -np.expm1(-(age**power)) * np.exp(-age / fall)


def two_pools(rng: Generator, fall: float) -> Curve:
    """A quick fall, and a slow one after it."""
    share, slower, power = rng.uniform(0.1, 0.7), between(rng, 3, 20), rng.uniform(1, 2.5)
    return lambda age: (
        -np.expm1(-(age**power)) * ((1 - share) * np.exp(-age / fall) + share * np.exp(-age / fall / slower))
    )


def plume(rng: Generator, fall: float) -> Curve:
    """A cloud that is carried past: from nearly symmetric to strongly skewed."""
    skew = between(rng, 0.15, 0.9)
    return lambda age: np.exp(-((np.log(age * skew + 1e-12) / skew) ** 2))


def diffusive(rng: Generator, fall: float) -> Curve:
    """A tail that falls as a power of the time."""
    power = rng.uniform(0.5, 2)
    return lambda age: np.exp(-power * (np.log(age / 2 + 1e-9) + 2 / (age + 1e-9)) - age / fall / 6)


def sawtooth(rng: Generator, fall: float) -> Curve:
    """A store that is drawn on at a nearly steady rate until it is empty."""
    power = rng.uniform(0.7, 1.6)
    return lambda age: np.minimum(age, 1) * np.clip(1 - age / (2 * fall + 1), 0, 1) ** power


def ringing(rng: Generator, fall: float) -> Curve:
    """An undershoot, or a few swings, as from a filter or a system with feedback."""
    period, depth = (2 + fall) * rng.uniform(1.5, 5), rng.uniform(0.3, 1)
    return lambda age: (
        -np.expm1(-(age**2)) * np.exp(-age / (1 + fall)) * (1 - depth + depth * np.cos(2 * np.pi * age / period))
    )


PULSES = {exponential: 28, delayed: 20, two_pools: 17, plume: 14, diffusive: 9, sawtooth: 5, ringing: 7}


def saturating(rng: Generator) -> Curve:
    """A first-order system, read through a quicker one."""
    lag = between(rng, 0.005, 0.5)
    return lambda age: 1 - (np.exp(-age) - lag * np.exp(-age / lag)) / (1 - lag)


def s_shaped(rng: Generator) -> Curve:
    power = rng.uniform(1.3, 3)
    return lambda age: -np.expm1(-(age**power))


def creeping(rng: Generator) -> Curve:
    """A quick part, and a slow part that goes on after it."""
    share, slower = rng.uniform(0.1, 0.8), between(rng, 5, 1000)
    return lambda age: 1 - (1 - share) * np.exp(-age) - share * np.exp(-age / slower)


def straight(rng: Generator) -> Curve:
    """A steady rate until a limit."""
    sharpness = between(rng, 3, 20)
    return lambda age: age / (1 + np.minimum(age, 1e6) ** sharpness) ** (1 / sharpness)


def adapting(rng: Generator) -> Curve:
    """An overshoot, which settles."""
    excess, slower = between(rng, 0.1, 1.5), between(rng, 1.5, 30)
    return lambda age: -np.expm1(-age) * (1 + excess * np.exp(-age / slower))


FILLINGS = {saturating: 42, s_shaped: 14, creeping: 22, straight: 12, adapting: 10}
CLEARINGS = {saturating: 55, s_shaped: 10, creeping: 23, straight: 12}
