"""The physics of a record. A range that is not given is all that the record's length and spacing can show."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from catpipe.io.table_reader.logs import Log
from catpipe.model.shapes import Shape
from catpipe.model.track import Track
from catpipe.recovery.interface import Priors
from catpipe.recovery.preparation.apparatus import Apparatus
from catpipe.recovery.responses.exponential import Exponential
from catpipe.recovery.responses.interface import BURST, Physics
from catpipe.recovery.responses.media import Media
from catpipe.recovery.responses.puffs import Windborne
from catpipe.recovery.responses.switched import Switched
from catpipe.recovery.responses.tabulated import Tabulated
from catpipe.schema.arrays import Array

_QUICKEST_SYSTEM = 1.5  # e-folds in a short cell; after a quicker decay an event looks like a glitch
_SLOWEST_SYSTEM = 0.1  # e-folds in the whole record
_QUICKEST_SOURCE = 8  # e-folds in a short cell; a quicker source is a burst
_SHORT_CELLS = 0.25  # the quantile that counts as a short cell; the very shortest may be a logger's stutter


def _short_cell(times: Array) -> float:
    return float(np.quantile(np.diff(np.unique(times)), _SHORT_CELLS))


def allowed_rates(priors: Priors | None, times: Array) -> tuple[tuple[float, float], bool]:
    """The range of the finite rates, and whether bursts are allowed."""
    low, high = priors.rate if priors else (0.0, BURST)
    return (low, high if high < BURST else max(_QUICKEST_SOURCE / _short_cell(times), 2 * low)), high == BURST


def scalar_physics(decays: tuple[float, float] | None, times: Array, log: Log = (), known: Log = ()) -> Physics:
    """The states of a decay that changes come in the order in which they first appear in the `known` log."""
    span = float(times[-1] - times[0])
    decays = decays or (_SLOWEST_SYSTEM / span, _QUICKEST_SYSTEM / _short_cell(times))
    for column, source in zip(log, known or log, strict=True):
        if column.kind == "decay_by":
            names = pd.Index(source.values).unique()
            return Switched(decays, span, names.tolist(), column.times, names.get_indexer(column.values))
    return Exponential(decays, span)


def oldest_age(last: float, at: Array, earlier: bool) -> float:
    """Of an event, in a record from 0 to `last`. Unless their times are given, they may begin `earlier` by as much."""
    return float(last - at.min(initial=0) if len(at) else last * (1 + earlier))


def modelled_physics(
    apparatus: Apparatus,
    sensors: Sequence[Shape],
    times: Array,
    oldest: float,
    priors: Priors | None,
    track: Track | None = None,
) -> Physics:
    """`track` is the measured wind. Ages are rounded to powers of 2, so that like records share solves."""
    if track:
        return Windborne(apparatus, sensors, track, oldest)
    quickest = allowed_rates(priors, times)[0][1]
    earliest = min(_short_cell(times) / _QUICKEST_SOURCE, 1 / quickest if 0 < quickest < BURST else np.inf)
    return Tabulated(Media(apparatus, sensors, 2.0 ** np.floor(np.log2(earliest)), 2.0 ** np.ceil(np.log2(oldest))))
