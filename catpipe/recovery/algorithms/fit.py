"""Least squares on all the samples at once: times and rates are shared by the sensors, the rest is linear."""

import functools
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from catpipe.measurement.noise import VARIANCES
from catpipe.measurement.samples import Samples
from catpipe.recovery.events import Estimate, Event, joined
from catpipe.recovery.interface import Priors, Recovery
from catpipe.recovery.sample_fit import windows
from catpipe.recovery.sample_fit.cells import Cells
from catpipe.recovery.sample_fit.intervals import conclude
from catpipe.recovery.sample_fit.problem import BEND, Guess, Problem
from catpipe.recovery.sample_fit.search import MOST, Search
from catpipe.schema.arrays import Array
from catpipe.schema.validation import Number, Section, listed

if TYPE_CHECKING:
    from catpipe.recovery.preparation.setup import Series

TITLE = "least squares"
COST = 2e-5
_WINDOW = 1000  # cells
_DEGREES = np.array([1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 19, 24, 31, 40])
_PRECISION = 1e-8  # of the samples, relative to the largest: the least noise that is assumed
_AFTER_THE_START = 4  # standard errors, by which an event must follow the time 0
_CELLS_A_TERM = 8  # of the background; with fewer, it could follow an event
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
    found: list[Event] = []
    variances, level = [], 0

    def solve(window: windows.Window) -> tuple[list[Event], bool, tuple[float, int]]:
        return _solve(_problem(record, data, rates, least, window), jumps, level, options.false_alarm / count)

    for _, own, result in windows.chain(np.arange(count + 1.0), _WINDOW, solve):
        found += own
        variance, level = result  # the next window starts from this one's background
        variances.append(variance)
    events = [
        Event(_scaled(e.time, step), _scaled(e.rate, 1 / step, priors.rate), _scaled(e.coefficient, 1), e.note)
        for e in found
        # A source that may have been on from the start cannot be told from the background.
        if e.rate.value != BEND and e.time.value > min(_AFTER_THE_START * e.time.error, 1)
    ]
    return Recovery(events, float(np.sqrt(np.mean(variances))))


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


def _problem(record: Cells, data: Array, rates: tuple[float, float], least: float, window: windows.Window) -> Problem:
    cells = replace(record, first=window.start, count=window.stop - 1 - window.start)
    degrees = _DEGREES[max(cells.count // _CELLS_A_TERM, 1) >= _DEGREES]
    carried = windows.traces(cells.respond, window.earlier, cells.rows, least)
    return Problem(
        data=data[:, :, window.start : window.stop - 1].reshape(len(data), -1),
        respond=cells.respond,
        carried=carried,
        background=_polynomials(replace(cells, first=0), degrees[-1]),
        levels=degrees + 1,
        edges=np.arange(window.opening, window.stop, dtype=float),
        rates=rates,
        floor=least**2,
    )


def _solve(problem: Problem, jumps: Array, level: int, risk: float) -> tuple[list[Event], bool, tuple[float, int]]:
    """A window's events, whether it is crowded, and its noise's variance and level of background."""
    times, rates = jumps[(jumps[:, 0] > problem.edges[0]) & (jumps[:, 0] < problem.edges[-1])].T
    if len(times) >= MOST and windows.can_halve(len(problem.edges)):
        return [], True, (np.nan, level)
    search = Search(problem, Guess(times, rates, min(max(level, problem.levels[0]), problem.levels[-1])))
    search.grow(risk)
    crowded = search.crowded
    search.prune(risk)
    fit, events = conclude(problem, search.fit.guess)
    level = fit.guess.level
    return events, crowded or level > _DEGREES[-1], (fit.squares / problem.freedom(fit.unknowns), level)


@functools.lru_cache(maxsize=16)
def _polynomials(cells: Cells, degree: int) -> Array:
    return cells.polynomials(degree)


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
