"""What a logger does to readings, drawn anew for each trial."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from catpipe.measurement.noise import Noise, generator
from catpipe.measurement.readings import Observed
from catpipe.schema.arrays import Array
from catpipe.schema.validation import NonNegative, Number, Positive, Section, listed


class Cycle(Section):
    period: Positive
    """The time after which it repeats."""
    amplitudes: Annotated[tuple[Number, ...], BeforeValidator(listed), Field(min_length=1)]
    """Of `sin(2πkt / period)`, for k = 1, 2 and so on."""
    delay: Number = 0.0
    """By which the whole cycle is later."""


class Step(Section):
    time: NonNegative
    """From when on the readings are off."""
    size: Number
    """By how much."""


class ReadingNoise(Noise):
    proportional: NonNegative = 0.0
    """Noise that grows with the level: a reading `y` has the noise level `level + proportional · abs(y)`."""
    correlation: NonNegative = 0.0
    """The noise's correlation time. The correlation of two readings is `exp(-distance / correlation)`."""
    offset: Number = 0.0
    """What is added to every reading."""
    drift: Number = 0.0
    """What is added for each unit of time."""
    cycle: Cycle | None = None
    """A cycle that is added: `{period: T, amplitudes: [a_1, a_2], delay: d}` gives Σ a_k sin(2πk (t - d) / T)."""
    steps: tuple[Step, ...] = ()
    """Steps of the baseline, as after a recalibration: a list such as `[{time: 60, size: -5}]`."""
    outliers: Annotated[Number, Field(ge=0, le=1)] = 0.0
    """The chance that a reading is a glitch."""
    outlier_size: Positive | None = None
    """A glitch adds or takes away one to two times this. The default is the range of the sensor's readings."""
    resolution: NonNegative = 0.0
    """Readings are rounded to a multiple of this."""
    ceiling: Number | None = None
    """Higher readings show as this value."""
    flow_level: NonNegative | None = None
    """With `sampling`: the level of the white noise on the readings of `⟨u, A*g⟩`. The default is `level`."""

    @property
    def random(self) -> bool:
        return any((self.level, self.proportional, self.outliers, self.flow_level))

    @property
    def of_flows(self) -> float:
        return self.level if self.flow_level is None else self.flow_level

    @property
    def bounded(self) -> bool:
        """Whether no reading is further from the truth than the level and the rounding allow."""
        extras = (self.proportional, self.correlation, self.offset, self.drift, self.cycle, self.steps, self.outliers)
        return self.ceiling is None and not any(extras)

    def baseline(self, times: Array) -> Array:
        """What is added to the readings in every trial, besides the offset."""
        total = self.drift * times + sum(step.size * (times >= step.time) for step in self.steps)
        if not self.cycle:
            return total
        phases = 2 * np.pi * (times - self.cycle.delay) / self.cycle.period
        return total + sum(size * np.sin(k * phases) for k, size in enumerate(self.cycle.amplitudes, start=1))


def disturb(observed: Observed, noise: ReadingNoise, trial: int) -> Observed:
    """One trial's readings. A draw depends on the seed, the trial and the sensor's own name alone."""
    values, flows, times = observed.values.copy(), observed.flows.copy(), observed.times
    for value, flow, name in zip(values.T, flows.T, observed.sensors, strict=True):
        for_values, for_flows, for_glitches = generator(noise, trial, name).spawn(3)
        size = noise.outlier_size or np.ptp(value) or 1.0
        shocks = _correlated(_unit(for_values, noise, len(times)), times, noise.correlation)
        value += (noise.level + noise.proportional * np.abs(value)) * shocks + noise.offset + noise.baseline(times)
        chances, heights, signs = for_glitches.random((3, len(times)))
        value += (chances < noise.outliers) * size * (1 + heights) * np.sign(signs - 0.5)
        flow += noise.of_flows * _unit(for_flows, noise, len(times))
    if noise.resolution:
        values = np.round(values / noise.resolution) * noise.resolution
    if noise.ceiling is not None:
        values = np.minimum(values, noise.ceiling)
    return replace(observed, values=values, flows=flows)


def _unit(random: np.random.Generator, noise: Noise, count: int) -> Array:
    if noise.distribution == "gaussian":
        return random.standard_normal(count)
    uniform = random.uniform(-1, 1, count)
    return np.copysign(1, uniform) if noise.distribution == "worst" else uniform


def _correlated(shocks: Array, times: Array, correlation: float) -> Array:
    """x_i = φ_i x_{i-1} + √(1 - φ_i²) shock_i with φ_i = exp(-Δt_i / correlation), which keeps the variance."""
    if not correlation:
        return shocks
    import scipy.linalg

    keep = np.exp(-np.diff(times, prepend=-np.inf) / correlation)
    return scipy.linalg.solve_banded((1, 0), [np.ones(len(times)), -np.roll(keep, -1)], np.sqrt(1 - keep**2) * shocks)
