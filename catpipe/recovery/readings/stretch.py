"""The fit of one window of readings, in turns with the estimate of its noise."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from catpipe.recovery.events import Estimate, Event
from catpipe.recovery.fitting import windows
from catpipe.recovery.fitting.intervals import conclude
from catpipe.recovery.fitting.problem import Fit, Guess, Problem, solve
from catpipe.recovery.fitting.refine import refine
from catpipe.recovery.fitting.search import Search, threshold
from catpipe.recovery.readings import noise
from catpipe.recovery.readings.noise import Colour, Filter
from catpipe.recovery.readings.responses import Response, Rows
from catpipe.schema.arrays import Array

_DEGREES = np.array([0, 1, 2, 3, 4, 5, 6, 8, 10])
_PERIODS = np.array([4, 30, 200])  # readings; the noise's spectrum is compared at these
_LENIENCY = 0.6  # of the threshold, until the noise is known
_MIMIC = 0.3  # of the threshold: an event that gains less over a free drift only mimics that drift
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

    events: list[Event]
    decay: Estimate
    colours: list[Colour]
    curve: Array
    outliers: Array
    crowded: bool
    lively: bool
    """Whether the drift needed all the flexibility that there is."""


class Stretch:
    """One window, with the events, the noise and the outliers as they stand. `pulse` is called as work goes on."""

    def __init__(
        self, task: Task, times: Array, values: Array, edges: Array, first: bool, pulse: Callable[[], object]
    ) -> None:
        self.pulse = pulse
        self.task, self.edges, self.at_rest = task, edges, task.from_rest and first
        sensor, moment = np.nonzero(np.isfinite(values.T))
        self.rows, self.values, self.shape = Rows(times, moment, sensor), values[moment, sensor], values.shape
        self.spacing = np.ptp(times) / len(times)
        self.own = {i: sensor == i for i in np.unique(sensor)}
        degrees = _DEGREES[len(sensor) // len(self.own) // 12 >= _DEGREES]
        local = 2 * (times[moment] - times[0]) / (np.ptp(times) or 1) - 1
        drift = np.polynomial.legendre.legvander(local, degrees[-1]).T[:, None] * list(self.own.values())
        self.drift = drift.reshape(-1, len(sensor))[: 0 if self.at_rest else None]
        self.levels = np.array([0]) if self.at_rest else (degrees + 1) * len(self.own)
        self.past = np.zeros((0, len(sensor)))
        self.colours = [Colour(least**2) for least in task.least]
        self.price = np.log(len(times))

    def solve(
        self, guess: Guess, earlier: list[Event], colours: list[Colour] | None, shared: Estimate | None
    ) -> Outcome:
        """Start from `guess` and the last window's noise. `shared` is the decay that all windows agree on."""
        task = self.task
        self.guess = replace(guess, level=self.levels[0])
        self.decays = (guess.decay, guess.decay) if shared else task.decays
        sluggish = task.response.memory(guess.decay) > 2 * self.spacing
        self.outliers = np.concatenate(
            [noise.faults(self.values[rows], task.least[i], sluggish) for i, rows in self.own.items()]
        )
        if colours:
            self.colours = colours
            quiet = min(np.sqrt(colours[i].white + colours[i].correlated) for i in self.own)
            forced = functools.partial(task.response.forced, self.rows, decay=guess.decay)
            self.past = windows.traces(forced, earlier, len(self.values), quiet)
        else:  # with no event yet, all that the readings do counts as noise
            self._estimate(self.values, np.vstack([self._carried(guess.decay), self.drift[: self.levels[0]]]))

        crowded = False
        if task.count is not None:
            self._iterate((lambda search: search.reach(task.count or 0)) if task.grow else Search.relocate)
        elif task.grow:
            crowded = self._discover(bool(earlier))
        else:
            self._iterate(Search.relocate)
            if self._wanders():
                self._distrust_drift()
        curve, outliers = np.full(self.shape, np.nan), np.zeros(self.shape, dtype=bool)
        if crowded and windows.can_halve(len(np.unique(self.rows.times))):
            return Outcome([], Estimate(), self.colours, curve, outliers, True, False)
        self._free_drift()
        if task.count is None:
            self._prune()

        fit, events, decay = conclude(self._problem(), self.guess, float(shared.error) if shared else 0.0)
        curve[self.rows.moment, self.rows.sensor] = self.values - self._residual(fit)[0]
        outliers[self.rows.moment, self.rows.sensor] = self.outliers
        return Outcome(
            events, decay, self.colours, curve, outliers, crowded, fit.guess.level > _DEGREES[-1] * len(self.own)
        )

    def _iterate(self, move: Callable[[Search], None]) -> bool:
        """Take turns between a move and the noise, until the noise is steady. Say if the window is crowded."""
        for _ in range(_ROUNDS):
            move(search := Search(self._problem(), self.guess))
            if self._revise(search.fit) or search.crowded:
                break
        return search.crowded

    def _discover(self, eventful: bool) -> bool:
        """Add events. Those not yet found pass for correlated noise or for drift, and so hide each other.

        Where the noise looks like the system's own response, try once more boldly: with a few weaker
        events or, if that noise dwarfs the scatter of the readings, with a rigid drift. `eventful` says
        that earlier windows had events.
        """

        def grow(search: Search) -> None:
            search.grow(self.task.risk, _LENIENCY)

        if self._iterate(grow):
            return True
        if not self._slow():
            return False
        problem = self._problem()
        search = Search(problem, self.guess)
        if self._wanders():
            search.prune(self.task.risk)
            if eventful or search.count:
                self._distrust_drift()
            grow(search := Search(replace(problem, levels=self.levels[:1]), replace(self.guess, level=self.levels[0])))
        else:
            search.grow(self.task.risk, _LENIENCY / 2, 3)
        self._revise(search.fit)
        return self._iterate(grow)

    def _free_drift(self) -> None:
        """A smooth drift that is not yet fitted passes for slow noise, and then is not worth its price.

        So estimate the noise beside the freest drift, and go on from there if that noise does not wander.
        """
        if self.at_rest or not self._slow():
            return
        before = self.guess, self.colours, self.outliers
        for _ in range(2):
            self._revise(refine(self._problem(), replace(self.guess, level=self.levels[-1])))
        if self._wanders():
            self.guess, self.colours, self.outliers = before
        else:
            self._iterate(Search.relocate)

    def _prune(self) -> None:
        """Drop weak events. Where the drift is distrusted, first drop those that only mimic it."""
        if self.price > (usual := np.log(len(self.rows.times))):
            search = Search(replace(self._problem(), price=usual), self.guess)
            if search.prune(self.task.risk, _MIMIC):
                self._revise(search.fit)
        while (search := Search(self._problem(), self.guess)).prune(self.task.risk):
            self._revise(search.fit)

    def _slow(self) -> list[Colour]:
        """The sensors' noises that are correlated for about as long as the system remembers."""
        memory = min(self.task.response.memory(self.guess.decay), self.spacing * len(self.rows.times) / 20)
        return [c for c in (self.colours[i] for i in self.own) if c.correlated and c.time > memory / 4]

    def _wanders(self) -> bool:
        return any(colour.correlated > 9 * colour.power(self.spacing, np.array(4.0)) for colour in self._slow())

    def _distrust_drift(self) -> None:
        """Make a term of the drift cost as much as an event, so that it does not stand in for one."""
        problem = self._problem()
        self.price = threshold(problem, solve(problem, self.guess), self.task.risk)

    def _filter(self) -> Filter:
        return Filter(self.colours, self.rows.times[self.rows.moment], self.rows.sensor, self.outliers)

    def _carried(self, decay: float) -> Array:
        return self.past if self.at_rest else np.vstack([self.past, self.task.response.free(self.rows, decay)])

    def _problem(self) -> Problem:
        task, whiten, count = self.task, self._filter(), len(self.rows.times)
        period = np.clip(2 * np.pi * task.response.memory(self.guess.decay) / self.spacing, 4, count / 4)
        doubts = [self.colours[i].doubt(self.spacing, count, period) for i in self.own]

        def respond(times: Array, rates: Array, decay: float) -> Array:
            self.pulse()
            return whiten(task.response.forced(self.rows, times, rates, decay))

        return Problem(
            data=whiten(self.values[None]),
            respond=respond,
            carried=functools.lru_cache(2)(lambda decay: whiten(self._carried(decay))),
            background=np.ascontiguousarray(np.linalg.qr(whiten(self.drift).T)[0].T),
            levels=self.levels,
            edges=self.edges,
            rates=task.rates,
            decays=self.decays,
            floor=min(task.least[i] ** 2 / self.colours[i].white for i in self.own),
            ignored=int(self.outliers.sum()),
            steadiness=2 * len(doubts) / max(np.mean(doubts), 1e-12),
            price=self.price,
            pinned=task.pinned,
            positive=task.positive,
        )

    def _residual(self, fit: Fit) -> tuple[Array, Array]:
        """The residual in the readings' own units, and the model's columns there."""
        guess, whiten = fit.guess, self._filter()
        forced = self.task.response.forced(self.rows, guess.times, guess.rates, guess.decay)
        columns = np.vstack([forced.reshape(-1, len(self.values)), self._carried(guess.decay)])
        rest, drift = self.values - fit.weights[:, 0] @ columns, self.drift[: guess.level]
        return rest - np.linalg.lstsq(whiten(drift).T, whiten(rest))[0] @ drift, np.vstack([columns, drift])

    def _revise(self, fit: Fit) -> bool:
        """Adopt a fit, mark the outliers anew and estimate the noise of the rest. Say if little has changed."""
        residual, design = self._residual(fit)
        colours, outliers = self.colours, self.outliers
        self.guess = fit.guess
        self.outliers = np.concatenate(
            [noise.wild(self.values[rows], residual[rows], self.task.least[i]) for i, rows in self.own.items()]
        )
        self._estimate(residual, design)
        ratios = [
            colours[i].power(self.spacing, _PERIODS) / self.colours[i].power(self.spacing, _PERIODS) for i in self.own
        ]
        return bool(np.abs(np.log(ratios)).max() < 0.4 and np.mean(outliers != self.outliers) <= 0.002)

    def _estimate(self, residual: Array, design: Array) -> None:
        self.colours = list(self.colours)
        for i, rows in self.own.items():
            times, least = self.rows.times[self.rows.moment[rows]], self.task.least[i]
            self.colours[i] = noise.estimate(
                times, residual[rows], design[:, rows], self.outliers[rows], least, self.colours[i]
            )
