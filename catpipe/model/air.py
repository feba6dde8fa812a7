"""The pressure and the temperature of open air, and what a gas reads in it."""

from typing import NamedTuple

import numpy as np

from catpipe.errors import CatpipeError
from catpipe.io.table_reader.units import PRESSURE, TEMPERATURE, Quantity, Unit
from catpipe.schema.arrays import Array

_GAS_CONSTANT = 8.314462  # J/(mol K)


class State(NamedTuple):
    """The range of open air is so narrow that a value shows its unit, among the first so many `usual` ones."""

    quantity: Quantity
    lowest: float
    highest: float
    usual: int

    def holds(self, converted: Array) -> Array:
        return (self.lowest <= converted) & (converted <= self.highest)

    def unit_of(self, values: Array, stated: Unit | None = None) -> Unit:
        """The one in which they all are those of open air."""
        known, usual = values[np.isfinite(values)], self.quantity.units[: self.usual]
        fitting = [unit for unit in (stated, *self.quantity.units) if unit and self.holds(unit.converted(known)).all()]
        if fitting and (fitting[0] == stated if stated else fitting[0] in usual):
            return fitting[0]
        span = " to ".join(dict.fromkeys(f"{end:g}" for end in (known.min(), known.max())))
        cause = f", unless it is in {' or '.join(unit.name for unit in fitting)}" if fitting else ""
        raise CatpipeError(
            f"{span}{f' {stated.name}' if stated else ''} is not that of open air{cause}; "
            f"give it in {' or '.join(unit.name for unit in usual)}, or in a column with its unit in brackets"
        )


# Everest's summit has more than the lowest pressure, so that no reading in inHg passes for one in kPa.
STATES = {"pressure": State(PRESSURE, 3.3e4, 1.2e5, 3), "temperature": State(TEMPERATURE, 190, 330, 2)}


def ppm_of_a_kilogram(grams: float, pressure: Array, temperature: Array) -> Array:
    """What a kilogram in each cubic metre reads, for an ideal gas of this molar mass."""
    return 1e9 * _GAS_CONSTANT * temperature / (pressure * grams)
