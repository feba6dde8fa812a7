"""Sources that stop, under any response. One is a source that goes on, less what is left of it from its stop on:

curve = r(t; onset) - exp(-rate · duration) · r(t; onset + duration)
"""

from collections.abc import Collection

import numpy as np

from catpipe.recovery.responses.interface import Lags, Response, Slope, Sources
from catpipe.schema.arrays import Array


def curves(response: Response, times: Array, sources: Sources, lags: Lags) -> Array:
    """As `Response.curves`."""
    if not (stopping := sources.stops < times[-1]).any():
        return response.curves(times, sources, lags)
    rests, left = _rests(sources.only(stopping))
    whole, after = np.split(response.curves(times, sources.beside(rests), lags), [len(stopping)])
    whole[stopping] -= left * after
    return whole


def slopes(
    response: Response, times: Array, sources: Sources, lags: Lags, wanted: Collection[Slope]
) -> dict[Slope, Array]:
    """As `Response.slopes`, and by the `durations` too. A later onset takes the stop along."""
    if not (stopping := np.isfinite(sources.durations)).any():
        return response.slopes(times, sources, lags, wanted)
    stopped = sources.only(stopping)
    rests, left = _rests(stopped)
    asked: set[Slope] = {"onsets", *wanted} - {"durations"}
    found, by_duration = {}, None
    for name, both in response.slopes(times, sources.beside(rests), lags, sorted(asked)).items():
        found[name], after = np.split(both, [len(stopping)], axis=1)
        found[name][:, stopping] -= left * after
        if name == "onsets":
            by_duration = -left * after
    found["durations"] = np.zeros(found["onsets"].shape)
    found["durations"][:, stopping] = by_duration
    if rests.rates.any():
        rest = left * response.curves(times, rests, lags)
        found["durations"][:, stopping] += stopped.rates[:, None, None, None] * rest
        if "rates" in found:
            found["rates"][:, stopping] += stopped.durations[:, None, None, None] * rest
    return found


def delivered(rates: Array, durations: Array) -> Array:
    """The amounts of sources of strength 1. That of a burst is 1, and a switch that stays on has none."""
    fading = np.where(rates > 0, rates, 1)
    amounts = np.where(rates > 0, -np.expm1(-fading * durations) / fading, durations)
    return np.where(np.isinf(rates), 1, np.where(np.isinf(amounts), np.nan, amounts))


def _rests(sources: Sources) -> tuple[Sources, Array]:
    """The sources that these would go on as, and their strengths."""
    left = np.exp(-sources.rates * sources.durations)
    return Sources.of(sources.stops, sources.rates, sources.places), left[:, None, None, None]
