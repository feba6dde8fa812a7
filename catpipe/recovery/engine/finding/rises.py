"""The network's findings in a record, under what the user has said of it."""

from typing import NamedTuple

import numpy as np

from catpipe.recovery.engine.problem import RISE, Options, Record
from catpipe.recovery.finder.starts import find
from catpipe.schema.arrays import Array

_POSSIBLE = 0.15  # the chance from which a rise is fitted. Unless it is likely, the fit must then bear it out


class Found(NamedTuple):
    rises: Array  # the likely ones, as `RISE` and in order of time
    unlikely: Array
    directions: Array  # for each sensor 1 or -1, by which it reads a rise of the sign 1
    beyond_noise: bool

    @property
    def upward(self) -> Array:
        """For each sensor, the way in which most rises take it."""
        return self.directions * np.sign(self.rises["sign"].sum()) if self.rises["sign"].sum() else self.directions**2

    def as_switches(self, most: int | None) -> "Found":
        """With a switch for off after each rise, which has the chance 0. Where no stop was found, it is at the top."""
        offs = self.rises[np.isfinite(self.rises["stop"]) | (self.rises["time"] < self.rises["time"].max(initial=0))]
        offs["time"] = np.where(np.isfinite(offs["stop"]), offs["stop"], offs["time"] + 1.5 * offs["scale"])
        offs["sign"], offs["chance"], offs["stop"] = -offs["sign"], 0, np.inf
        return self._replace(rises=np.sort(np.concatenate([self.rises, offs])[:most]))


def found_in(record: Record, options: Options) -> Found:
    findings = find(record.times, np.where(record.used, record.values, np.nan).T, options.positive)
    starts, stops = findings.starts, findings.stops[findings.stops["likely"]]
    rises, likely = np.zeros(len(starts), RISE), starts["likely"]
    rises[list(starts.dtype.names or ())] = starts
    if options.count is not None:
        likely = np.isin(np.arange(len(rises)), np.argsort(-rises["chance"])[: options.count])
    rises["stop"] = np.inf
    for stop in stops:  # each ends the latest rise of its sign that is still on
        on = np.flatnonzero(likely & (rises["time"] < stop["time"]) & (rises["sign"] == stop["sign"]))
        if len(on) and np.isinf(rises["stop"][on[-1]]):
            rises["stop"][on[-1]] = stop["time"]
    rises["likely"] = likely
    kept = likely
    if findings.beyond_noise and options.count is None and not options.physics.accuracy:
        kept = likely | (rises["chance"] > _POSSIBLE)
    return Found(rises[kept], rises[~kept], findings.directions, findings.beyond_noise)
