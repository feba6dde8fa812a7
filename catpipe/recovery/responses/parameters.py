"""A response's parameters, by name. Each is fitted as a *code*, which is a logarithm except near 0:

code = arcsinh(value / unit)
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from catpipe.schema.arrays import Array
from catpipe.schema.parameters import middle

CORRECTION = "the grid's correction"  # a parameter that is allowed for, but not reported
_ABOUT_ZERO, _FROM_ZERO, _LOGARITHMIC = 0.05, 1e-4, 1e-3  # of a range's end: where its scale turns linear


@dataclass(frozen=True, eq=False)
class Parameters:
    """`ranges` is by parameter and end. One whose ends agree is known."""

    names: tuple[str, ...]
    ranges: Array
    units: Array

    @classmethod
    def of(cls, ranges: Mapping[str, tuple[float, float]]) -> "Parameters":
        units = [1.0 if name == CORRECTION else _unit(ends) for name, ends in ranges.items()]
        return cls(tuple(ranges), np.reshape([*ranges.values()], (-1, 2)), np.array(units))

    def encode(self, values: Array) -> Array:
        return np.arcsinh(values / self.units)

    def decode(self, codes: Array) -> Array:
        """A code at or beyond a limit gives exactly that end of the range."""
        (low, high), (lowest, highest) = self.limits, self.ranges.T
        values = np.clip(np.sinh(np.clip(codes, low, high)) * self.units, lowest, highest)
        return np.where(codes <= low, lowest, np.where(codes >= high, highest, values))

    def steepness(self, codes: Array) -> Array:
        """The derivative of each value by its code."""
        return np.cosh(codes) * self.units

    @functools.cached_property
    def limits(self) -> Array:
        """The lowest codes, and the highest."""
        return self.encode(self.ranges.T)

    @property
    def middle(self) -> Array:
        """The codes with which a model file is checked."""
        return self.encode(np.array([middle(*ends) for ends in self.ranges]))

    @functools.cached_property
    def sought(self) -> Array:
        """The indices of those whose values the user wants to know."""
        named = np.array([name != CORRECTION for name in self.names], bool)
        return np.flatnonzero(named & (self.ranges[:, 0] < self.ranges[:, 1]))


def _unit(ends: tuple[float, float]) -> float:
    smaller, larger = sorted(map(abs, ends))
    if ends[0] < 0 < ends[1]:
        return _ABOUT_ZERO * larger
    return _LOGARITHMIC * smaller if smaller else _FROM_ZERO * larger
