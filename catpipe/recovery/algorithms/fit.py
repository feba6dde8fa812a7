"""Least squares on all the samples at once: times and rates are shared by the sensors, the rest is linear."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from catpipe.measurement.noise import VARIANCES
from catpipe.measurement.samples import Samples
from catpipe.recovery.events import Estimate, Event, joined
from catpipe.recovery.interface import Priors, Recovery
from catpipe.recovery.sample_fit.cells import BEND, Cells
from catpipe.recovery.sample_fit.windows import fit_in_windows
from catpipe.schema.arrays import Array
from catpipe.schema.validation import Number, Section, listed

if TYPE_CHECKING:
    from catpipe.recovery.preparation.setup import Series

TITLE = "least squares"
COST = 2e-5
_PRECISION = 1e-8  # of the samples, relative to the largest: the least noise that is assumed
_AFTER_THE_START = 4  # standard errors, by which an event must follow the time 0
_PLAIN = 6  # times the unrest around it, for a jump to be taken without a search


class Options(Section):
    inputs: Annotated[
        tuple[Literal["m", "delta"], ...],
        BeforeValidator(listed),
        Field(min_length=1),
        AfterValidator(lambda inputs: tuple(sorted(set(inputs)))),
    ] = ("delta", "m")
    """The samples to fit: `m`, `delta` or both."""
    false_alarm: Annotated[Number, Field(ge=1e-12, le=0.5)] = 0.01
    """The greatest probability that noise alone gives an event anywhere in a record."""
    estimate_noise: bool = False
    """Ignore the stated σ. Otherwise it is the least noise assumed, and the residual may raise it."""


def recover(samples: Samples, priors: Priors, options: Options) -> Recovery:
    design, count = samples.design, len(samples.m)
    step = design.sampling.step
    real, disc = VARIANCES[design.distribution]
    uses_m, uses_delta = "m" in options.inputs, "delta" in options.inputs
    weights = (uses_m / real**0.5, uses_delta / step / (real + disc) ** 0.5, uses_delta / step / disc**0.5)
    record = Cells(0, count, design.sampling.harmonic, weights)
    data = record.channels(samples.m.T, step * samples.delta.T)  # its noise has variance σ²
    least = max(
        0.0 if options.estimate_noise else design.sigma,
        _PRECISION * np.abs(data).max(),
        design.precision * max(weights),
    )
    rates = (priors.rate[0] * step, priors.rate[1] * step)
    jumps = _jumps(samples.m, rates, 0) if uses_m else np.zeros((0, 2))
    if uses_delta:  # it sees weaker jumps, but places them less surely
        more = _jumps(-step * samples.delta.real, rates, design.sampling.harmonic)
        jumps = np.vstack([jumps, more[~np.isin(more[:, 0] // 1, jumps[:, :1] // 1 + np.arange(-2, 3))]])
    found, variance = fit_in_windows(record, data, rates, least, jumps, options.false_alarm / count)
    events = [
        Event(_scaled(e.time, step), _scaled(e.rate, 1 / step, priors.rate), _scaled(e.coefficient, 1), e.note)
        for e in found
        # A source that may have been on from the start cannot be told from the background.
        if e.rate.value != BEND and e.time.value > min(_AFTER_THE_START * e.time.error, 1)
    ]
    return Recovery(events, variance**0.5)


def recover_readings(series: "Series", priors: Priors | None) -> Recovery:
    """Leaks in outdoor air are steady, unless their rates are given."""
    from catpipe.recovery.engine.stages import fit_series  # these bring in pandas, which jobs on samples do without
    from catpipe.recovery.leaks.fit import fit_leaks
    from catpipe.recovery.preparation.instruments import named, without_the_stuck

    series.setup.check_size()
    series, stuck = without_the_stuck(series)
    if series.setup.apparatus and series.setup.apparatus.outdoors and not (priors and priors.rate[1]):
        fit = fit_leaks(series)
    else:
        fit = fit_series(series, priors)
    faults = (*stuck, *fit.faults)
    return replace(fit, faults=faults, verdict=joined(*named(faults, series.setup.readings.clock.brief), fit.verdict))


def _scaled(estimate: Estimate, unit: float, ends: tuple[float, float] = (-np.inf, np.inf)) -> Estimate:
    value, low, high = np.clip(np.array([estimate.value, estimate.low, estimate.high]) * unit, *ends)
    return Estimate(value, low=low, high=high, error=estimate.error * unit)


def _jumps(means: Array, rates: tuple[float, float], harmonic: int) -> Array:
    """The time and rate, in steps, of each plain jump in m, or in -β Re Δ if `harmonic` is not 0.

    They are only a start, which spares the search most of its work.
    """
    if len(means) < 8:
        return np.zeros((0, 2))
    near = np.lib.stride_tricks.sliding_window_view(np.diff(means, axis=0), 6, axis=0)
    far_before, before, first, second, after, far_after = np.moveaxis(near, 2, 0)
    jump = (first - before) + (second - after)
    size = np.linalg.norm(jump, axis=1)
    unrest = np.linalg.norm(before - far_before, axis=1) + np.linalg.norm(after - far_after, axis=1)
    peaks = np.flatnonzero(size > _PLAIN * (unrest + np.median(unrest)))
    runs = np.split(peaks, np.flatnonzero(np.diff(peaks) > 2) + 1)
    peaks = np.array([run[np.argmin(unrest[run] - size[run])] for run in runs if len(run)], dtype=int)
    late, fall = ((part * jump)[peaks].sum(axis=1) / size[peaks] ** 2 for part in (second - after, before - after))
    shares = np.linspace(0, 1, 257)
    lateness = shares * (1 - np.sinc(2 * harmonic * shares)) if harmonic else shares
    return np.stack([peaks + 3 + np.interp(late, lateness, shares), np.clip(fall, *rates)], axis=1)
