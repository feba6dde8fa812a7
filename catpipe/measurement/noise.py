"""Measurement noise, drawn anew for each trial."""

import hashlib
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from catpipe.measurement.samples import Distribution, Samples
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


def perturb(samples: Samples, noise: Noise, trial: int) -> Samples:
    """Add one trial's draw, which depends on the seed, the trial and each sensor's own name alone."""
    draws = np.stack([_draw(noise, trial, name, len(samples.m)) for name in samples.design.sensors], axis=2)
    m, s, m_0, real, imaginary = noise.level * draws
    return Samples(
        replace(samples.design, noise_level=noise.level, distribution=noise.distribution),
        samples.m + m,
        samples.s + s,
        samples.m_s + (real + 1j * imaginary),
        samples.m_0 + m_0,
        samples.s_error,
    )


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
