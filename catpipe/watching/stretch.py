"""The ordinary fit of a stretch of the latest readings, and its events as the objects that a watch puts out."""

import functools
import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from catpipe.io.table_reader.clock import Clock
from catpipe.io.table_reader.records import Record
from catpipe.recovery import entry, progress
from catpipe.recovery.interface import Priors, Recovery
from catpipe.recovery.output.listing import event_frame
from catpipe.recovery.output.results import tabulate_fits
from catpipe.recovery.preparation.settings import Settings
from catpipe.recovery.preparation.setup import Setup
from catpipe.schema.arrays import Array
from catpipe.watching.recent import Recent

Message = dict[str, Any]


@dataclass(frozen=True)
class Subject:
    """What is watched, and how. Of the `setup`'s readings only the names and the clock count."""

    setup: Setup
    settings: Settings
    priors: Priors | None
    every: float
    """The mean time between false alarms."""

    @property
    def clock(self) -> Clock:
        return self.setup.columns.clock

    def shown(self, time: float) -> float | str:
        """As the file would give it."""
        shown = self.clock.show(np.array([time]))[0].item()
        return shown if isinstance(shown, str) else float(f"{shown:.15g}")

    def sensed(self, recent: Recent) -> Recent:
        """The readings of the model's sensors, from those of the file's columns."""
        return recent if self.setup.mix is None else replace(recent, values=recent.values @ self.setup.mix)


@dataclass(frozen=True)
class Fitted:
    """The times in `fit` count from the first reading of the stretch, which is at the time `start`."""

    setup: Setup
    start: float
    fit: Recovery

    @functools.cached_property
    def rows(self) -> dict[int, list[Message]]:
        """Those of `events.csv`, by the index of their event."""
        table = tabulate_fits(self.setup.readings, self.setup.components, [self.fit], "fit", self.setup)
        rows: dict[int, list[Message]] = {}
        for row in event_frame(table.to_xarray()).to_dict("records"):
            rows.setdefault(row["event"] - 1, []).append({str(key): plain(value) for key, value in row.items()})
        return rows


def fitted(subject: Subject, times: Array, values: Array, **changes: object) -> Fitted:
    """With these `changes` to the settings."""
    settings, start = subject.settings.model_copy(update=changes), float(times[0])
    records, clock = [Record("", times - start, values)], subject.clock.from_(start)
    setup = replace(subject.setup, columns=replace(subject.setup.columns, records=records, clock=clock, group_name=""))
    with progress.shown(hidden=True), warnings.catch_warnings(action="ignore"):  # the verdict has them
        return Fitted(setup, start, entry.recover(setup.series(settings)[0], "fit", subject.priors, {}))


def plain(value: Any) -> Any:
    """As JSON can hold it, which has no NaN and no infinity."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
