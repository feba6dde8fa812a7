"""The units in which a weather station gives the air's speed, pressure and temperature."""

import re
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from catpipe.errors import CatpipeError
from catpipe.schema.arrays import Array

# Each in m/s, with its spellings once all but letters and digits are taken out.
SPEEDS = {
    "m/s": (1.0, "ms1?|mps|msec|met(er|re)s?(per)?sec(ond)?1?"),
    "cm/s": (0.01, "cms1?"),
    "km/h": (1 / 3.6, "kmhr?1?|kph|kmph"),
    "mph": (0.44704, "mph|mih|milesperhour"),
    "ft/s": (0.3048, "fts1?|fps"),
    "knots": (1852 / 3600, "kn|kts?|knots?"),
}
_GAS_CONSTANT = 8.314462  # J/(mol K)


def metres_a_second(unit: str) -> float | None:
    """The size of a unit of speed, if it is known."""
    bare = re.sub(r"[^a-z0-9]", "", unit.lower())
    return next((size for size, spellings in SPEEDS.values() if re.fullmatch(spellings, bare)), None)


class State(NamedTuple):
    """The range of open air is so narrow that a value shows its unit. `units` has a factor and an offset for each."""

    lowest: float
    highest: float
    units: dict[str, tuple[float, float]]

    def each(self, values: Array) -> Array:
        """In the first of the units, and NaN where a value is of open air in none."""
        ways = [values * factor + offset for factor, offset in self.units.values()]
        return np.select([(self.lowest <= own) & (own <= self.highest) for own in ways], ways, np.nan)

    def converted(self, values: npt.ArrayLike) -> Array:
        """In the first of the units. All must be in one."""
        given = np.asarray(values, float)
        for factor, offset in self.units.values():
            own = given * factor + offset
            if self.lowest <= np.nanmin(own) and np.nanmax(own) <= self.highest:
                return own
        span = " to ".join(dict.fromkeys(f"{end:g}" for end in (np.nanmin(given), np.nanmax(given))))
        raise CatpipeError(f"{span} is not that of open air; give it in {' or '.join(self.units)}")


STATES = {
    "pressure": State(3e4, 1.2e5, {"Pa": (1, 0), "hPa": (100, 0), "kPa": (1000, 0)}),
    "temperature": State(190, 335, {"K": (1, 0), "°C": (1, 273.15)}),
}


def ppm_of_a_kilogram(grams: float, pressure: Array, temperature: Array) -> Array:
    """What a kilogram in each cubic metre reads, for an ideal gas of this molar mass."""
    return 1e9 * _GAS_CONSTANT * temperature / (pressure * grams)
