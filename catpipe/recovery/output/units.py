"""Results of dated readings in another unit of time."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from catpipe.io.table_reader.clock import SECONDS
from catpipe.recovery.events import PARTS

_PER_TIME = [name + part for name in ("rate", "coefficient", "decay", "episode_decay") for part in PARTS]
_TIMES_TIME = [
    *(name + part for name in ("lag", "duration", "period", "area", "episode_area") for part in PARTS),
    *("time_se", "stop_se", "time_bound", "scale", "reading_elapsed"),
]
_POWERS = dict.fromkeys(_PER_TIME, -1) | dict.fromkeys(_TIMES_TIME, 1)
_LEAST_RATE = 0.05  # people say 0.3 an hour and not 0.005 a minute, but 0.1 a minute as readily as 6 an hour


def rescaled(results: xr.Dataset | pd.DataFrame, fitted: str, wanted: str) -> dict[str, Any]:
    """Those listed quantities that depend on the unit of time, in the `wanted` one."""
    if fitted == wanted:
        return {}
    factor = SECONDS[fitted] / SECONDS[wanted]
    fixed = ("coefficient",) if "coefficient_unit" in results.attrs else ()
    listed = {name: power for name, power in _POWERS.items() if name in results and not name.startswith(fixed)}
    return {name: results[name] * factor**power for name, power in listed.items()}


def in_unit(fit: xr.Dataset, unit: str) -> xr.Dataset:
    """For listing it, and not for drawing or storing."""
    return fit.assign(rescaled(fit, fit.attrs["time_unit"], unit)).assign_attrs(time_unit=unit)


def persons_unit(fit: xr.Dataset) -> str:
    """The shortest in which the decay is no tiny number. Without a decay, the rates or the record's length decide."""
    own = str(fit.attrs["time_unit"])
    if not isinstance(fit.attrs["time_origin"], str):
        return own
    candidates = [fit["decay"].values, fit["rate"].values, 1 / fit["reading_elapsed"].values.max(keepdims=True)]
    rates = next(finite for values in candidates if len(finite := values[np.isfinite(values) & (values > 0)]))
    per_second = np.median(rates) / SECONDS[own]
    return next((unit for unit, length in SECONDS.items() if per_second * length >= _LEAST_RATE), "d")
