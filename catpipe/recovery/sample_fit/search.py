"""How many events there are, and where: add the best while it pays, then drop what does not.

an event pays if (squares without it - squares with it) / variance > threshold
"""

from dataclasses import replace

import numpy as np
import scipy.special

from catpipe.recovery.sample_fit.cells import BEND
from catpipe.recovery.sample_fit.linear import Candidate, Candidates, Tangent
from catpipe.recovery.sample_fit.problem import Fit, Guess, Problem, solve
from catpipe.recovery.sample_fit.refine import refine
from catpipe.schema.arrays import Array

MOST = 24  # events in one window
_TRIALS_PER_EDGE = 12  # independent chances of a false alarm, over times within a cell and over rates
_COARSE_TIMES, _COARSE_ENTRIES = 96, 3_000_000
_SLOWEST = 0.3  # e-folds in the window; slower sources all look like a switch to the scan
_RATE_FACTOR, _MOST_RATES = 5, 5  # between the rates that are scanned, and their number
_FEWEST_TIMES, _CLOSE_TIMES, _FINE_TIMES = 24, 25, 65  # in the coarse scan, around its best, and among bends
_MOST_BENDS = 3  # at the top level of background; more stand in for a background that needs a shorter window
_BESIDE_AN_EDGE = 0.1  # of a cell; a time this near to an edge may have a twin minimum across it
_BEND_REACH = 4  # strides of the coarse scan, within which bends may together be one event
_BESIDE, _MOVED = (1.5, 4), (1.25, 6)  # cells on each side and times there, for a second event and for a move
_PROMISING = 0.3  # of the threshold; the coarse scan sees this much of an event that lies between its times
_LENIENCY = 0.7  # of the threshold; a candidate gains more once it is refined
_DOUBTFUL = 3  # times the threshold; a first-order estimate may overstate an event by this much


def threshold(problem: Problem, fit: Fit, risk: float) -> float:
    """The gain that noise alone passes with probability `risk` for each edge (Bonferroni, on the F law)."""
    freedom = problem.freedom(fit.unknowns)
    share = scipy.special.betaincinv(freedom / 2, len(problem.data) / 2, risk / _TRIALS_PER_EDGE)
    return float(freedom * (1 - share) / max(share, 1e-100))


def gain(problem: Problem, poorer: Fit, richer: Fit) -> float:
    """The fall in the squares and in the background's penalty, in units of the variance."""
    saved = problem.penalty(poorer.guess.level - richer.guess.level)
    return (poorer.squares - richer.squares) / problem.variance(richer.squares, richer.unknowns) + saved


def settle(problem: Problem, guess: Guess) -> tuple[Fit, Tangent]:
    """Refine, and choose the background's flexibility, until both are at rest."""
    tried = set()
    while True:
        tried.add(guess.level)
        fit = refine(problem, guess)
        tangent = Tangent(problem, fit)
        if tangent.best_level in tried:
            return fit, tangent
        guess = replace(fit.guess, level=tangent.best_level)


def _trial_rates(problem: Problem) -> Array:
    """A few that cover their range, each standing for those within a factor of about 2."""
    low, high = np.clip([_SLOWEST / problem.span, 2], *problem.rates)
    count = int(np.clip(np.ceil(np.log(high / low) / np.log(_RATE_FACTOR)), 1, _MOST_RATES)) if low else 1
    return low * (high / (low or 1)) ** ((np.arange(count) + 0.5) / count)


class Search:
    """A fit that is improved one event at a time."""

    def __init__(self, problem: Problem, guess: Guess) -> None:
        self.problem = problem
        self.fit, self.tangent = settle(problem, guess)
        self._rates = _trial_rates(problem)
        entries = len(self._rates) * problem.cells.rows
        self._stride = max(problem.span / np.clip(_COARSE_ENTRIES // entries, _FEWEST_TIMES, _COARSE_TIMES), 1)
        times = problem.times[0] + np.round(np.arange(0, problem.span, self._stride))
        self._coarse = Candidates.at(problem, times, self._rates), Candidates.at(problem, times[::3], np.array([BEND]))

    @property
    def count(self) -> int:
        return len(self.fit.guess.times)

    @property
    def crowded(self) -> bool:
        """Whether there are too many events, or bends stand in for a background that varies too quickly."""
        bends = (self.fit.guess.rates == BEND).sum()
        return self.count >= MOST or (self.fit.guess.level == self.problem.levels[-1] and bends > _MOST_BENDS)

    def grow(self, risk: float) -> None:
        """Add events while each passes the threshold."""
        while not self.crowded:
            needed = threshold(self.problem, self.fit, risk)
            candidate = self._best_candidate(needed)
            if not (self._unstick(needed, candidate) or self._add(candidate, needed)):
                break
        for time in self.fit.guess.times[self.fit.guess.rates == BEND]:
            self._unbend(time, threshold(self.problem, self.fit, risk))
        for event in range(self.count):
            self._mirror(event)

    def prune(self, risk: float) -> None:
        """Drop the events that do not pass the threshold."""
        while self._drop(threshold(self.problem, self.fit, risk)):
            pass

    def _mirror(self, event: int) -> None:
        """Close to an edge, the cost may have a twin minimum just across it."""
        guess, times = self.fit.guess, self.fit.guess.times.copy()
        edge = round(times[event])
        times[event] = 2 * edge - times[event]
        if 0 < abs(times[event] - edge) < _BESIDE_AN_EDGE and edge not in self.problem.times:
            trial = solve(self.problem, replace(guess, times=times))
            if gain(self.problem, self.fit, trial) > 1:
                self._take(settle(self.problem, trial.guess), 0.0)

    def _unbend(self, time: float, penalty: float) -> None:
        """Bends close together can mimic a jump, and so can one in the last cells: try one event in their place."""
        problem, guess, reach = self.problem, self.fit.guess, _BEND_REACH * self._stride
        bends = (guess.rates == BEND) & (np.abs(guess.times - time) <= reach)
        if bends.any():
            guess = guess.without(bends)
            candidates = Candidates.at(problem, self._near(time, reach, _FINE_TIMES), self._rates)
            candidate = Tangent(problem, solve(problem, guess)).best(candidates)
            spared = bends.sum() - 1 + (time > problem.times[1] - 3)
            self._take(settle(problem, guess.adding(*candidate[:3])), -penalty * spared)

    def _unstick(self, needed: float, rival: Candidate) -> bool:
        """Where a second event would pay right beside one, first try to move that one to a neighbouring cell."""
        problem, guess = self.problem, self.fit.guess
        sharp = np.flatnonzero(guess.rates != BEND)
        if not len(sharp):
            return False
        times = np.concatenate([self._near(time, *_BESIDE) for time in guess.times[sharp]])
        candidate = self.tangent.best(Candidates.at(problem, times, self._rates[:1]))
        if candidate.gain < max(needed, rival.gain / 2):
            return False
        event = sharp[np.abs(guess.times[sharp] - candidate.time).argmin()]
        others = np.arange(self.count) != event
        starts = [
            replace(guess, times=np.where(others, guess.times, t)) for t in self._near(guess.times[event], *_MOVED)
        ]
        best = min((refine(problem, start, 1.0) for start in starts), key=lambda fit: fit.squares)
        return self._take(settle(problem, best.guess), needed)

    def _near(self, time: float, cells: float, count: int = _CLOSE_TIMES) -> Array:
        """Times spread evenly over `cells` on each side of the edge nearest to `time`."""
        return np.unique(np.clip(round(time) + np.linspace(-cells, cells, count), *self.problem.times))

    def _best_candidate(self, needed: float) -> Candidate:
        """The best new event or bend: scan the window coarsely, then closely where that is promising."""
        found = []
        for candidates in self._coarse:
            candidate = self.tangent.best(candidates)
            if candidate.gain > _PROMISING * needed:
                times = self._near(candidate.time, max(self._stride * (3 if candidate.rate == BEND else 1), 3))
                candidate = self.tangent.best(Candidates.at(self.problem, times, np.unique(candidates.rates)))
            found.append(candidate)
        return max(found, key=lambda candidate: candidate.gain)

    def _add(self, candidate: Candidate, needed: float) -> bool:
        if candidate.gain < _LENIENCY * needed:
            return False
        guess = self.fit.guess.adding(candidate.time, candidate.rate, candidate.level)
        return self._take(settle(self.problem, guess), needed)

    def _take(self, trial: tuple[Fit, Tangent], needed: float) -> bool:
        if better := gain(self.problem, self.fit, trial[0]) > needed:
            self.fit, self.tangent = trial
        return better

    def _drop(self, needed: float) -> bool:
        strengths, variance = self.tangent.strengths(), self.tangent.variance
        for event in np.argsort(strengths)[: (strengths < _DOUBTFUL * needed).sum()]:
            poorer = Tangent(self.problem, self.fit, event)
            if poorer.scores(variance).min() - self.tangent.scores(variance).min() < _DOUBTFUL * needed:
                trial = settle(self.problem, replace(self.fit.guess.without(event), level=poorer.best_level))
                if gain(self.problem, trial[0], self.fit) < needed:
                    self.fit, self.tangent = trial
                    return True
        return False
