"""One record, with what is assumed of it, as the problem that an inversion solves."""

from collections.abc import Sequence

import numpy as np

from catpipe.model.shapes import Shape
from catpipe.recovery.engine.screened import LONGEST_LAG, Screened, allowed_rates
from catpipe.recovery.interface import Priors
from catpipe.recovery.inversion.model import Problem
from catpipe.recovery.preparation.apparatus import Apparatus
from catpipe.recovery.preparation.settings import Assumptions
from catpipe.recovery.responses.media import Family
from catpipe.schema.arrays import Array

_ACCURACY = 1e-4  # of the kernels, and so the least noise that is assumed, relative to a sensor's range
_CROSSTALK = 1e-5  # the same, relative to the largest range, for a sensor that sees next to nothing


def problem_of(
    apparatus: Apparatus,
    sensors: Sequence[Shape],
    screened: Screened,
    settings: Assumptions,
    at: Array,
    priors: Priors | None,
) -> Problem:
    """`at` has the times of the events, if they are given, in the record's own count."""
    times = screened.times
    span = times[-1] - times[0]
    # In compartments, an event before the first reading cannot be told from an initial state.
    earlier = span if settings.from_rest or apparatus.model.space.axes else 0
    earliest = at[0] if len(at) else times[0] - earlier
    horizon = 2.0 ** np.ceil(np.log2(times[-1] - min(earliest, times[0])))  # records of like length share their solves
    rates, bursts = allowed_rates(priors, times)
    return Problem(
        Family(apparatus, sensors, horizon),
        times,
        screened.filled,
        screened.used,
        least=np.maximum(screened.least, np.maximum(_ACCURACY * screened.scales, _CROSSTALK * screened.scales.max())),
        onsets=(earliest, times[-1]),
        rates=rates,
        bursts=bursts,
        lags=settings.lag or (0.0, LONGEST_LAG * span),
        at=at,
        count=len(at) or settings.events,
        false_alarm=settings.false_alarm,
        from_rest=settings.from_rest,
        positive=settings.positive,
    )
