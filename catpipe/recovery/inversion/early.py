"""Events early in a record of a medium, which the plain fit of readings takes for an initial state.

That fit allows any initial state at no price. In space, and above all in a wind, such a state can mimic a source that
begins long after the first reading. An inversion puts a price on it, so it is asked where the readings move before
any event.
"""

from dataclasses import replace

import numpy as np

from catpipe.recovery.events import joined
from catpipe.recovery.interface import Priors, Recovery
from catpipe.recovery.inversion.fit import invert_series
from catpipe.recovery.preparation.setup import Series

_MOVES = 4.0  # standard deviations of the white noise; an event that raises the readings by less may be missed anyway
_MOST_VALUES, _MOST_EVENTS = 30_000, 12  # beyond these, an inversion would take minutes


def with_early_events(series: Series, priors: Priors | None, plain: Recovery) -> Recovery:
    """The inversion of the record, if that finds an event before those of the `plain` fit."""
    apparatus, settings, times = series.setup.apparatus, series.settings, series.record.times
    if not (apparatus and apparatus.model.space.axes and plain.curve) or settings.from_rest or settings.at:
        return plain
    first = plain.events[0].time.low if plain.events else np.inf
    before = plain.curve.values[times < first]
    ranges = np.fmax.reduce(before, initial=-np.inf) - np.fmin.reduce(before, initial=np.inf)
    if not (ranges > _MOVES * np.sqrt(plain.curve.noise[:, 0])).any():
        return plain
    if series.record.values.size > _MOST_VALUES or len(plain.events) > _MOST_EVENTS:
        cause = "the readings change before any event, which was put down to an initial state or a drift"
        mend = "To look for a source there, fit that part by itself with --stop"
        return replace(plain, verdict=joined(plain.verdict, f"{cause}. {mend}"))
    other = invert_series(series, priors)
    return other if any(times[0] < own.time.low and own.time.high < first for own in other.events) else plain
