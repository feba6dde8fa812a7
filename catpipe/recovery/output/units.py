"""Results of dated readings in another unit of time."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from catpipe.io.table_reader.clock import SECONDS
from catpipe.io.table_reader.logs import Log
from catpipe.recovery.events import FITTED_PARTS, PARTS

_PER_TIME = [name + part for name in ("rate", "coefficient", "decay", "episode_decay") for part in PARTS]
_TIMES_TIME = [
    *(name + part for name in ("lag", "duration", "period", "area", "episode_area") for part in PARTS),
    *("time_se", "stop_se", "time_bound", "scale", "reading_elapsed"),
]
_POWERS = dict.fromkeys(_PER_TIME, -1) | dict.fromkeys(_TIMES_TIME, 1)
_LEAST_RATE = 0.05  # people say 0.3 an hour and not 0.005 a minute, but 0.1 a minute as readily as 6 an hour


def power_of_time(name: str, log: Log, modelled: bool) -> int:
    """In the unit of a parameter. Those of a model file are left in its own."""
    of_inputs = [f"factor[{own.name}{end}" for own in log if own.kind == "input" for end in "],"]
    return -1 if name.startswith(("rate[", *of_inputs)) or (name.startswith("decay") and not modelled) else 0


def rescaled(results: xr.Dataset | pd.DataFrame, fitted: str, wanted: str) -> dict[str, Any]:
    """Those listed quantities that depend on the unit of time, in the `wanted` one."""
    if fitted == wanted:
        return {}
    factor = SECONDS[fitted] / SECONDS[wanted]
    fixed = ("coefficient",) if "coefficient_unit" in results.attrs else ()
    listed: dict[str, Any] = {
        name: power for name, power in _POWERS.items() if name in results and not name.startswith(fixed)
    }
    if "parameter_power" in results:
        listed |= {f"parameter_value{part}": results["parameter_power"] for part in FITTED_PARTS}
    if "power" in results:  # a table of parameters
        listed |= dict.fromkeys(("value", "low", "high", "se"), results["power"])
    return {name: results[name] * factor**power for name, power in listed.items()}


def in_unit(fit: xr.Dataset, unit: str) -> xr.Dataset:
    """For listing it, and not for drawing or storing."""
    return fit.assign(rescaled(fit, fit.attrs["time_unit"], unit)).assign_attrs(time_unit=unit)


def persons_unit(fit: xr.Dataset) -> str:
    """The shortest in which the decay is no tiny number. Without a decay, the rates or the record's length decide."""
    own = str(fit.attrs["time_unit"])
    if not isinstance(fit.attrs["time_origin"], str):
        return own
    by_state = np.zeros(0)
    if "parameter" in fit:
        by_state = fit["parameter_value"].values[:, fit["parameter"].str.startswith("decay[")]
        by_state = np.fmin.reduce(by_state, axis=1, initial=np.nan)
    candidates = fit["decay"].values, by_state, fit["rate"].values, 1 / fit["reading_elapsed"].values.max(keepdims=True)
    rates = next(finite for values in candidates if len(finite := values[np.isfinite(values) & (values > 0)]))
    per_second = np.median(rates) / SECONDS[own]
    return next((unit for unit, length in SECONDS.items() if per_second * length >= _LEAST_RATE), "d")
