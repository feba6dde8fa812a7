"""Fits of files with unlike clocks, made ready to share one table.

Dates have no unit of their own, so the rates of all dated files are given in one: the shortest that any was fitted in.
Times that are plain numbers keep their unit, and so do their rates. The column `time_unit` names each row's.
"""

from collections.abc import Mapping
from typing import NamedTuple, cast

import pandas as pd

from catpipe.config.experiment import Experiment, Measured
from catpipe.errors import some
from catpipe.io.table_reader import names
from catpipe.io.table_reader.clock import SECONDS
from catpipe.recovery.findings import TIMES
from catpipe.recovery.output.units import rescaled
from catpipe.schema.arrays import Table

_TIMES = ["time", "time_low", "time_high", "stop_low", "stop_high", *TIMES]


class Unit(NamedTuple):
    """Of a fit's times. `name` is empty for plain numbers whose file does not say."""

    name: str
    dated: bool

    @classmethod
    def of(cls, fit: Table) -> "Unit":
        name = names.unit_of_time(fit.attrs["time_name"], fit.attrs["time_unit"])
        return cls(name, isinstance(fit.attrs["time_origin"], str))


class Aligned(NamedTuple):
    """The `rows` are indexed by their point. `unit` is that of all, or empty if they differ or it is not known."""

    rows: pd.DataFrame
    unit: str
    sentence: str
    warnings: list[str]


def align(experiment: Experiment, frames: Mapping[int, pd.DataFrame], units: Mapping[int, Unit]) -> Aligned:
    """`frames` has the events, or the episodes, of each point. A point that was given a `time_unit` keeps it."""
    points = {index: cast(Measured, experiment.points[index]) for index in sorted(frames)}
    free = [index for index, point in points.items() if not point.data.time_unit]
    dated = {index: units[index].name for index in free if units[index].dated}
    common = min(dated.values(), key=SECONDS.__getitem__, default="")
    final, parts, warnings = {index: common if index in dated else units[index].name for index in points}, {}, []
    mixed = len({unit.dated for unit in units.values()}) > 1
    for index, unit in final.items():
        parts[index] = own = frames[index].assign(time_unit=unit, **rescaled(frames[index], units[index].name, unit))
        if mixed:  # one variable cannot hold both dates and numbers
            parts[index] = own.assign(**{name: _text(own[name]) for name in _TIMES if name in own})
    if len(set(dated.values())) > 1 and any(_has_times(points[index]) for index in dated):
        words = _by_unit(points, dated)
        warnings.append(f"the settings and any parameters are {words}; give data.time_unit to make them mean the same")
    if len({final[index] for index in free}) > 1:
        words = _by_unit(points, {index: final[index] for index in free})
        warnings.append(f"the files' clocks differ, so rates are {words}; see time_unit before you compare them")
    weighed = any("coefficient_unit" in frame.attrs for frame in frames.values())
    of_leaks = " Leaks of a gas are in kg/h, and their amounts in kg." if weighed else ""
    rows = pd.concat(parts).droplevel(1).drop(columns="power", errors="ignore")
    if len(set(final.values())) > 1:
        return Aligned(rows, "", f"Rates and decays are per each row's time_unit.{of_leaks}", warnings)
    (unit,) = set(final.values())
    return Aligned(rows, unit, f"Rates and decays are {_per(unit)}.{of_leaks}", warnings)


def _text(times: pd.Series) -> pd.Series:
    return times.map(str, na_action="ignore").astype(object).fillna("")


def _has_times(point: Measured) -> bool:
    """Whether it was told anything whose meaning depends on the unit of time."""
    data = point.data
    counted = [own for own in (*data.at, *data.near, data.start, data.stop) if isinstance(own, float)]
    lengths = (data.decay, data.lag, data.scale, data.period, data.duration, data.step)
    return bool(any(lengths) or data.model or counted or point.priors)


def _by_unit(points: Mapping[int, Measured], units: Mapping[int, str]) -> str:
    files: dict[str, dict[str, None]] = {}
    for index, unit in units.items():
        files.setdefault(unit, {})[points[index].data.file.path.name] = None
    return " and ".join(f"{_per(unit)} for {some(list(own))}" for unit, own in files.items())


def _per(unit: str) -> str:
    return f"per {unit}" if unit else "per unit of the file's time"
