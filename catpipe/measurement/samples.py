"""The four kinds of sample on the cells [nβ, (n+1)β], and what is known about them."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, field_validator

from catpipe.errors import CatpipeError
from catpipe.schema.arrays import Array, Variable
from catpipe.schema.validation import Positive, Section, Whole

Distribution = Literal["uniform", "worst", "gaussian"]
MIN_CELLS, MAX_CELLS = 5, 5_000_000


def whole_steps(duration: float, step: float) -> int:
    """⌊duration / step⌋, safe from rounding: 0.3 / 0.1 is below 3 in floating point."""
    return math.floor(min(duration / step, 1e15) * (1 + 1e-12) + 1e-9)


def count_cells(horizon: float, step: float) -> int:
    cells = whole_steps(horizon, step)
    if not MIN_CELLS <= cells <= MAX_CELLS:
        raise CatpipeError(
            f"the horizon {horizon:g} holds {cells:,} steps of {step:g}; "
            f"choose a step that gives {MIN_CELLS} to {MAX_CELLS:,}"
        )
    return cells


class Sampling(Section):
    step: Positive
    """The time step β."""
    substeps: Annotated[Whole, Field(ge=1, le=1_000_000)] = 100
    """N: the samples s_n take their difference over β / N."""
    harmonic: Annotated[Whole, Field(ge=-100, le=100)] = 1
    """k in s = 2πik / β. It is not 0."""

    @field_validator("harmonic")
    @classmethod
    def _not_zero(cls, harmonic: int) -> int:
        if harmonic == 0:
            raise ValueError("cannot be 0; 1 is usual")
        return harmonic

    @property
    def frequency(self) -> complex:
        """The paper's s."""
        return 2j * math.pi * self.harmonic / self.step


@dataclass(frozen=True)
class Design:
    """What is known before any sample is taken. `noise_level` is σ, or None where it is unknown."""

    sampling: Sampling
    sensors: tuple[str, ...]
    norms: Array
    noise_level: float | None = 0.0
    distribution: Distribution = "uniform"
    precision: float = 0.0
    """The numerical error of m_n, which thresholds add to σ lest rounding pass for an event."""
    m_level: float | None = None
    """A lower bound than σ on the noise of m_n alone, as samples formed from readings have."""
    void: str = ""
    """Why σ may not bound the samples' errors, if there is a reason besides the distribution."""

    @property
    def sigma(self) -> float:
        return self.noise_level or 0.0


@dataclass(frozen=True)
class Samples:
    """Arrays by cell and sensor. `s_error` is ε_n, which only a simulation knows: NaN otherwise."""

    design: Design
    m: Array
    s: Array
    m_s: Array
    m_0: Array
    s_error: Array

    @property
    def delta(self) -> Array:
        return self.m_s - self.m_0

    @property
    def times(self) -> Array:
        return np.arange(len(self.m)) * self.design.sampling.step

    def columns(self) -> dict[str, Array]:
        """The samples as real arrays, under their names in a file."""
        return dict(
            zip(LONG_NAMES, (self.m, self.s, self.m_s.real, self.m_s.imag, self.m_0, self.s_error), strict=True)
        )

    @classmethod
    def from_columns(cls, design: Design, columns: dict[str, Array]) -> "Samples":
        m, s, real, imaginary, m_0, s_error = (columns[name] for name in LONG_NAMES)
        return cls(design, m, s, real + 1j * imaginary, m_0, s_error)


LONG_NAMES = {
    "m": "sample m_n",
    "s": "sample s_n",
    "m_s_real": "real part of the sample m_{s,n}",
    "m_s_imag": "imaginary part of the sample m_{s,n}",
    "m_0": "sample m_{0,n}",
    "s_error": "error of the difference quotient in s_n",
}


def labelled(columns: dict[str, Array], dims: tuple[str, ...]) -> dict[str, Variable]:
    return {name: Variable(dims, columns[name], long_name) for name, long_name in LONG_NAMES.items()}
