"""Measurement noise, drawn anew for each trial."""

import functools
import hashlib
import itertools
from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np
from pydantic import Field

from catpipe.measurement.samples import Design, Distribution, Samples
from catpipe.schema.arrays import Array
from catpipe.schema.validation import Number, Section, Whole

# The variance of a real sample, and of each part of a complex one, at σ = 1.
VARIANCES = {"uniform": (1 / 3, 1 / 4), "worst": (1.0, 1 / 2), "gaussian": (1.0, 1 / 2)}


class Noise(Section):
    level: Annotated[Number, Field(ge=0, le=1e100)] = 0.0
    """σ: the bound on the noise of each sample or reading, or its standard deviation if Gaussian."""
    distribution: Distribution = "uniform"
    """`uniform` within σ; `worst`, of modulus exactly σ; or `gaussian`, which voids the guarantees."""
    trials: Annotated[Whole, Field(ge=1, le=1_000_000)] = 1
    """The number of draws."""
    seed: Annotated[Whole, Field(ge=0)] = 0
    """With the trial and the sensor's name, it fixes each draw."""

    @property
    def random(self) -> bool:
        """Whether the trials differ."""
        return bool(self.level)


@dataclass(frozen=True)
class Trials:
    """The samples of many trials, as `[trial, cell, sensor]`. Each kind is worked out when an algorithm asks for it."""

    clean: Samples
    level: float = 0.0
    draws: Array = field(default_factory=lambda: np.zeros((5, 1, 1, 1)))
    """At σ = 1, of m, s, m_0 and the two parts of m_s. The default is one trial that adds nothing."""

    @property
    def design(self) -> Design:
        return self.clean.design

    @functools.cached_property
    def m(self) -> Array:
        return self._noisy(self.clean.m, self.draws[0])

    @functools.cached_property
    def s(self) -> Array:
        return self._noisy(self.clean.s, self.draws[1])

    @property
    def m_0(self) -> Array:
        return self._noisy(self.clean.m_0, self.draws[2])

    @property
    def m_s(self) -> Array:
        values = self._noisy(self.clean.m_s.real, self.draws[3]).astype(complex)
        values.imag = self._noisy(self.clean.m_s.imag, self.draws[4])
        return values

    @functools.cached_property
    def delta(self) -> Array:
        return self.m_s - self.m_0

    def _noisy(self, values: Array, draws: Array) -> Array:
        return np.asfortranarray(values) + self.level * draws


def perturb_all(samples: Samples, noise: Noise, trials: range) -> Trials:
    """Add each trial's draw, which depends on the seed, the trial and each sensor's own name alone."""
    design = replace(samples.design, noise_level=noise.level, distribution=noise.distribution)
    unit = Noise(seed=noise.seed, distribution=noise.distribution)
    return Trials(replace(samples, design=design), noise.level, _draws(unit, trials, design.sensors, len(samples.m)))


def perturb(samples: Samples, noise: Noise, trial: int) -> Samples:
    one = perturb_all(samples, noise, range(trial, trial + 1))
    m, s, m_s, m_0 = (np.ascontiguousarray(own[0]) for own in (one.m, one.s, one.m_s, one.m_0))
    return Samples(one.design, m, s, m_s, m_0, samples.s_error)


@functools.lru_cache(maxsize=1)  # the levels of a sweep scale the same draws
def _draws(noise: Noise, trials: range, sensors: tuple[str, ...], cells: int) -> Array:
    draws = np.empty((5, len(trials), len(sensors), cells))  # NumPy is slow where the few sensors run fastest
    for (row, trial), (column, name) in itertools.product(enumerate(trials), enumerate(sensors)):
        draws[:, row, column] = _draw(noise, trial, name, cells)
    return draws.swapaxes(2, 3)


def generator(noise: Noise, trial: int, sensor: str) -> np.random.Generator:
    name = int.from_bytes(hashlib.sha256(sensor.encode()).digest()[:16])
    return np.random.default_rng(np.random.SeedSequence(noise.seed, spawn_key=(trial, name)))


def _draw(noise: Noise, trial: int, sensor: str, cells: int) -> Array:
    random = generator(noise, trial, sensor)
    if noise.distribution == "gaussian":
        return (random.standard_normal((cells, 5)) * np.sqrt([1, 1, 1, 0.5, 0.5])).T
    unit = random.random((cells, 5)).T
    real, radius, angle = 2 * unit[:3] - 1, np.sqrt(unit[3]), 2 * np.pi * unit[4]
    if noise.distribution == "worst":
        real, radius = np.copysign(1, real), 1.0
    return np.vstack([real, radius * np.cos(angle), radius * np.sin(angle)])
