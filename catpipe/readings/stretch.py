"""The fit of one window of readings, in turns with the estimate of its noise."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from catpipe.arrays import Array
from catpipe.fitting import windows
from catpipe.fitting.intervals import Found, Interval, conclude
from catpipe.fitting.problem import Fit, Guess, Problem
from catpipe.fitting.search import Search
from catpipe.readings import noise
from catpipe.readings.noise import Colour, Filter
from catpipe.readings.responses import Response, Rows

_DEGREES = np.array([0, 1, 2, 3, 4, 5, 6, 8, 10])
_LENIENCY = 0.6  # events not yet found pass for correlated noise, and so hide each other at first
_ROUNDS = 8


@dataclass(frozen=True)
class Task:
    """What holds for all the windows of a record."""

    response: Response
    rates: tuple[float, float]
    decays: tuple[float, float]
    risk: float
    least: Array
    """Each sensor's least noise."""
    from_rest: bool = False
    positive: bool = False
    pinned: bool = False
    count: int | None = None
    """The number of events to find in the window. With None, as many as pass the threshold."""
    grow: bool = True


@dataclass(frozen=True)
class Outcome:
    """`curve` and `outliers` are by time and sensor."""

    events: list[Found]
    decay: Interval
    colours: list[Colour]
    curve: Array
    outliers: Array
    crowded: bool
    lively: bool
    """Whether the drift needed all the flexibility that there is."""


class Stretch:
    def __init__(self, task: Task, times: Array, values: Array, edges: Array, earlier: list[Found], first: bool) -> None:
        self.task, self.edges, self.earlier = task, edges, earlier
        self.at_rest = task.from_rest and first
        sensor, moment = np.nonzero(np.isfinite(values.T))
        self.rows, self.values, self.shape = Rows(times, moment, sensor), values[moment, sensor], values.shape
        self.present = np.unique(sensor)
        self.outliers = np.concatenate([noise.spikes(self.values[sensor == i], task.least[i]) for i in self.present])
        self.degrees = _DEGREES[len(sensor) // len(self.present) // 12 >= _DEGREES]
        local = 2 * (times[moment] - times[0]) / (np.ptp(times) or 1) - 1
        drift = np.polynomial.legendre.legvander(local, self.degrees[-1]).T[:, None] * (sensor == self.present[:, None])
        self.drift = drift.reshape(-1, len(sensor))[: 0 if self.at_rest else None]
        self.levels = np.array([0]) if self.at_rest else (self.degrees + 1) * len(self.present)
        self.past = np.zeros((0, len(sensor)))

    def solve(self, guess: Guess, colours: list[Colour] | None, shared: Interval | None) -> Outcome:
        """Start from `guess` and the last window's noise. `shared` is the decay that all windows agree on."""
        task = self.task
        guess = replace(guess, level=self.levels[0])
        if colours:
            quiet = min(np.sqrt(colours[i].white + colours[i].correlated) for i in self.present)
            respond = lambda times, rates: task.response.forced(self.rows, times, rates, guess.decay)  # noqa: E731
            self.past = windows.traces(respond, self.earlier, len(self.values), quiet)
        else:
            colours = self._first_colours(guess.decay)
        decays = (guess.decay, guess.decay) if shared else task.decays
        growing, crowded = True, False
        for turn in range(2 * _ROUNDS):
            search = Search(self._problem(colours, decays), guess)
            changed = False
            if task.count is not None and task.grow:
                search.reach(task.count)
            elif task.grow and growing:
                search.grow(task.risk, _LENIENCY)
                crowded = search.crowded
            elif task.count is None:
                changed = search.prune(task.risk)
            else:
                search.relocate()
            guess = search.fit.guess
            if not (growing or changed):
                break
            before, outliers = colours, self.outliers
            colours = self._revise(search.fit, colours)
            steady = (outliers != self.outliers).sum() <= 0.002 * len(outliers) and self._alike(before, colours)
            if (steady and task.count is not None) or (crowded and len(self.rows.times) >= 2 * windows.SHORTEST):
                break
            growing &= not (steady or turn >= _ROUNDS)
        fit, events, decay = conclude(self._problem(colours, decays), guess, float(shared.error) if shared else 0.0)
        curve, outliers = np.full(self.shape, np.nan), np.zeros(self.shape, dtype=bool)
        curve[self.rows.moment, self.rows.sensor] = self.values - self._residual(fit, colours)[0]
        outliers[self.rows.moment, self.rows.sensor] = self.outliers
        lively = len(self.degrees) == len(_DEGREES) and not self.at_rest and guess.level == self.levels[-1]
        return Outcome(events, decay, colours, curve, outliers, crowded, lively)

    def _filter(self, colours: list[Colour]) -> Filter:
        return Filter(colours, self.rows.times[self.rows.moment], self.rows.sensor, self.outliers)

    def _carried(self, decay: float) -> Array:
        return self.past if self.at_rest else np.vstack([self.past, self.task.response.free(self.rows, decay)])

    def _problem(self, colours: list[Colour], decays: tuple[float, float]) -> Problem:
        task, whiten = self.task, self._filter(colours)
        return Problem(
            data=whiten(self.values[None]),
            respond=lambda times, rates, decay: whiten(task.response.forced(self.rows, times, rates, decay)),
            carried=functools.lru_cache(2)(lambda decay: whiten(self._carried(decay))),
            background=np.ascontiguousarray(np.linalg.qr(whiten(self.drift).T)[0].T),
            levels=self.levels,
            edges=self.edges,
            rates=task.rates,
            decays=decays,
            floor=min(task.least[i] ** 2 / colours[i].white for i in self.present),
            ignored=int(self.outliers.sum()),
            pinned=task.pinned,
            positive=task.positive,
        )

    def _residual(self, fit: Fit, colours: list[Colour]) -> tuple[Array, Array]:
        """The residual in the readings' own units, and the model's columns there."""
        guess, whiten = fit.guess, self._filter(colours)
        forced = self.task.response.forced(self.rows, guess.times, guess.rates, guess.decay)
        columns = np.vstack([forced.reshape(-1, len(self.values)), self._carried(guess.decay)])
        rest, drift = self.values - fit.weights[:, 0] @ columns, self.drift[: guess.level]
        return rest - np.linalg.lstsq(whiten(drift).T, whiten(rest))[0] @ drift, np.vstack([columns, drift])

    def _first_colours(self, decay: float) -> list[Colour]:
        """With no event yet, all that the readings do counts as noise."""
        return self._colours(self.values, np.vstack([self._carried(decay), self.drift[: self.levels[0]]]), None)

    def _revise(self, fit: Fit, colours: list[Colour]) -> list[Colour]:
        """Mark the outliers anew, and estimate the noise of the rest."""
        residual, design = self._residual(fit, colours)
        own = [self.rows.sensor == i for i in self.present]
        wild = [noise.wild(self.values[rows], residual[rows], self.task.least[i]) for i, rows in zip(self.present, own, strict=True)]
        self.outliers = np.concatenate(wild)
        return self._colours(residual, design, colours)

    def _colours(self, residual: Array, design: Array, before: list[Colour] | None) -> list[Colour]:
        colours = list(before or [Colour(least**2) for least in self.task.least])
        for i in self.present:
            own = self.rows.sensor == i
            times = self.rows.times[self.rows.moment[own]]
            colours[i] = noise.estimate(times, residual[own], design[:, own], self.outliers[own], self.task.least[i], colours[i])
        return colours

    def _alike(self, before: list[Colour], after: list[Colour]) -> bool:
        spacing, periods = np.ptp(self.rows.times) / len(self.rows.times), np.array([4, 30, 200])
        ratios = [before[i].power(spacing, periods) / after[i].power(spacing, periods) for i in self.present]
        return bool(np.abs(np.log(ratios)).max() < 0.4)
