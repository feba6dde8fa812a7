"""The fit of a whole record: its windows, and what they share."""

import sys
from dataclasses import dataclass, replace

import numpy as np
from tqdm import tqdm

from catpipe.recovery.events import Estimate, Event
from catpipe.recovery.fitting import windows
from catpipe.recovery.fitting.problem import Guess
from catpipe.recovery.fitting.search import MOST
from catpipe.recovery.readings.stretch import Outcome, Stretch, Task
from catpipe.schema.arrays import Array

_SHORTEST_WINDOW, _LONGEST_WINDOW = 2000, 20_000  # times
_TIME_SCALES = 12  # in a window


@dataclass(frozen=True)
class Fitted:
    """`curve` and `outliers` are by time and sensor; `noise` is by sensor, a `Colour` in the median window."""

    events: list[Event]
    decay: Estimate
    curve: Array
    outliers: Array
    noise: Array
    crowded: bool
    lively: bool


def middle(ends: tuple[float, float], span: float) -> float:
    """A typical value of a rate in this range, on a logarithmic scale."""
    return float(np.clip(np.sqrt(max(ends[0], 1 / span) * max(ends[1], 0)), *ends))


def fit_record(task: Task, times: Array, values: Array, at: Array) -> Fitted:
    """Find the events, or take those `at` given times. Readings far denser than any time scale are averaged."""
    span = float(np.ptp(times))
    decay, rate = middle(task.decays, span), middle(task.rates, span)
    scales = np.array([task.response.memory(decay), 1 / rate if rate else np.inf]) / span * len(times)
    scales = scales[scales < len(times)] if scales.min() < len(times) else np.array([_LONGEST_WINDOW / _TIME_SCALES])
    length = _TIME_SCALES * scales.sum()
    # A window costs about the cube of the number of sensors, so with many it is kept short.
    share = min(5 / values.shape[1], 1)
    shortest, longest = max(_SHORTEST_WINDOW * share, 400), max(_LONGEST_WINDOW * share**2, 1000)
    if (merged := int(min(length / longest, scales.min() / (500 * share**2), scales.min() / 50))) > 1:
        return _fit_averages(task, times, values, at, merged)
    whole = task.count is not None and task.count <= MOST and len(times) <= longest
    length = len(times) if whole else int(np.clip(length, shortest, longest))
    walk = _Walk(times, values, length, task.response.memory(decay))

    if task.pinned or whole:
        fitted, pieces = walk(replace(task, grow=not task.pinned), Guess(at, np.full(len(at), rate), decay, 0))
    else:
        fitted, pieces = walk(replace(task, count=None), Guess(at, at, decay, 0))
        for leniency in (1e2, 1e4, 1e6):
            if task.count is None or len(fitted.events) >= task.count:
                break
            risk = min(task.risk * leniency, 1.0)
            fitted, pieces = walk(replace(task, count=None, risk=risk), Guess(at, at, decay, 0))
    events = sorted(fitted.events, key=lambda event: -event.strength)[: task.count]
    if len(events) == len(fitted.events) and (pieces == 1 or not fitted.decay.error):
        return fitted
    # Refit the events that are kept, with the decay that the windows agree on.
    starts = np.array([(event.time.value, event.rate.value) for event in events]).reshape(-1, 2).T
    final = walk(replace(task, grow=False), Guess(starts[0], starts[1], float(fitted.decay.value), 0), fitted.decay)[0]
    return replace(final, decay=fitted.decay)


def _fit_averages(task: Task, times: Array, values: Array, at: Array, merged: int) -> Fitted:
    starts = np.arange(0, len(times), merged)
    counts = np.add.reduceat(np.isfinite(values), starts, dtype=float)
    means = np.add.reduceat(np.nan_to_num(values), starts) / np.where(counts, counts, np.nan)
    centres = np.add.reduceat(times, starts) / np.diff(starts, append=len(times))
    fitted = fit_record(replace(task, risk=task.risk * merged), centres, means, at)
    curves = [
        np.interp(times, centres[known], curve[known])
        for curve, known in zip(fitted.curve.T, counts.T > 0, strict=True)
    ]
    return replace(
        fitted,
        curve=np.where(np.isnan(values), np.nan, np.stack(curves, axis=1)),
        outliers=fitted.outliers[np.arange(len(times)) // merged],
        noise=fitted.noise * [merged, 1, 1],
    )


@dataclass(frozen=True)
class _Walk:
    """One pass through the windows of a record."""

    times: Array
    values: Array
    length: int
    memory: float

    def __call__(self, task: Task, start: Guess, shared: Estimate | None = None) -> tuple[Fitted, int]:
        """The fit, and its number of windows. `shared` is a decay to hold fixed, with its uncertainty."""
        edges, firsts = np.unique(self.times, return_index=True)
        firsts = np.append(firsts, len(self.times))
        curve, outliers = np.full(self.values.shape, np.nan), np.zeros(self.values.shape, dtype=bool)
        events: list[Event] = []
        done: list[Outcome] = []

        def solve(window: windows.Window) -> tuple[list[Event], bool, tuple[int, Outcome]]:
            rows = slice(firsts[window.start], firsts[window.stop])
            inside = (start.times >= edges[window.opening]) | (window.opening == 0)
            inside &= (start.times < edges[window.stop - 1]) | (window.stop == len(edges))
            expected = [(event.time.value, event.rate.value) for event in window.expected if task.grow]
            times, rates = np.vstack([np.column_stack([start.times, start.rates])[inside], *expected]).T
            decay = _pooled([outcome.decay for outcome in done[-50:]]).value if done and not shared else start.decay
            own = edges[window.opening : window.stop]
            stretch = Stretch(task, self.times[rows], self.values[rows], own, not done, lambda: bar.update(0))
            outcome = stretch.solve(
                Guess(times, rates, float(decay), 0), window.earlier, done[-1].colours if done else None, shared
            )
            return outcome.events, outcome.crowded, (rows.start, outcome)

        quiet = 0.2 if sys.stderr.isatty() else 10
        shown = "fitting: {percentage:3.0f}% of {total:,} times, after {elapsed}"
        with tqdm(total=len(edges), bar_format=shown, delay=3, mininterval=quiet, miniters=0, leave=False) as bar:
            for own, found, (offset, outcome) in windows.chain(edges, self.length, self.memory, solve):
                first, last = firsts[own.start], firsts[own.stop]
                curve[first:last] = outcome.curve[first - offset : last - offset]
                outliers[first:last] = outcome.outliers[first - offset : last - offset]
                events += found
                done.append(outcome)
                bar.update(own.stop - own.start)
        decay = _pooled([outcome.decay for outcome in done])
        colours = np.median([outcome.colours for outcome in done], axis=0)
        crowded, lively = any(o.crowded for o in done), 2 * sum(bool(o.lively) for o in done) > len(done)
        return Fitted(events, decay, curve, outliers, colours, crowded, lively), len(done)


def _pooled(decays: list[Estimate]) -> Estimate:
    """The mean by precision, without windows that are far from the median by precision."""
    value, error = np.array([(decay.value, decay.error) for decay in decays]).T
    if len(decays) == 1 or not error.all():
        return decays[0]
    centre = np.quantile(value, 0.5, weights=error**-2, method="inverted_cdf")
    weights = error**-2 * (np.abs(value - centre) < 6 * error)
    mean = weights @ value / weights.sum()
    scatter = weights @ (value - mean) ** 2 / max(np.count_nonzero(weights) - 1, 1)
    spread = np.sqrt(max(scatter, 1) / weights.sum())
    return Estimate(mean, low=mean - 1.96 * spread, high=mean + 1.96 * spread, error=spread)
