"""A record without the readings of sensors that have stuck, and the faults of these and of the wind's instruments."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from catpipe.errors import counted
from catpipe.io.table_reader.stuck import Fault, stuck_stretches
from catpipe.model.track import INSTRUMENTS
from catpipe.recovery.preparation.setup import Series
from catpipe.schema.arrays import true_runs


def without_the_stuck(series: Series) -> tuple[Series, list[Fault]]:
    """A fit would take them for readings without noise. Where the wind has stuck, its track is already unknown."""
    setup, times, values, faults = series.setup, series.record.times, series.record.values.copy(), []
    if not series.settings.keep_outliers:
        for name, own in zip(setup.sensors, values.T, strict=True):
            for rows in list(stuck_stretches(own, may_switch=not setup.apparatus)):
                symptom = f"was stuck at {own[rows[0]]:g}"
                faults.append(Fault(name, symptom, times[rows[0]], times[rows[-1]], stuck=True))
                own[rows] = np.nan
    if setup.track:
        for code, name in INSTRUMENTS.items():
            for start, stop in true_runs(setup.track.stuck_at(times) == code):
                faults.append(Fault(name, "was stuck", times[start], times[stop - 1], stuck=True))
    return replace(series, record=replace(series.record, values=values)), faults


def named(faults: Sequence[Fault], brief: Callable[[float], str]) -> Iterator[str]:
    """A warning for each instrument. `brief` writes a time."""
    for instrument in dict.fromkeys(own.instrument for own in faults):
        first, *others = [own for own in faults if own.instrument == instrument]
        called = instrument if instrument in INSTRUMENTS.values() else f"the sensor {instrument}"
        again = f" and {counted(len(others), 'more time')}" if others else ""
        span = f"from {brief(first.start)} to {brief(first.stop)}"
        yield f"{called} has failed: it {first.symptom} {span}, and was left out then{again}"
