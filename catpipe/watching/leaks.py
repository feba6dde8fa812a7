"""The sequential test for outdoor air: a CUSUM for each place and strength, under the leak search's own misfit.

A plume comes and goes with the wind. So a new leak must explain the latest readings better than no leak does, and
than any that was on before, whose apparent strength may wander.
"""

from dataclasses import dataclass, replace

import numpy as np

from catpipe.recovery.leaks import scatter
from catpipe.recovery.leaks.scatter import ALIKE, USUAL_GROWTH
from catpipe.recovery.responses.plumes import Plumes, places_of
from catpipe.schema.arrays import Array
from catpipe.watching.detector import Alarm, Tuning
from catpipe.watching.null_model import NullModel
from catpipe.watching.recent import Recent
from catpipe.watching.stretch import Subject

_BLOCK = 32  # readings that share their window and their baselines
_BACK, _LEVELLED = 256, 96  # readings before a block: in its window, and those that give the baselines
_LOW = 0.3  # the quantile of these that is the baseline, since leaks only add
_PLACES = 40  # in the area
_HEIGHTS = 2 * 3.0 ** np.arange(7)  # in floors, at a typical sensor head-on: the strengths that are tried
_WANDERING = 4.0  # what an earlier leak pays to change its strength
_EARLIER, _STILL_ON = 0.5, 0.25  # of the threshold: what it pays to begin, and by how much it may trail and still count
_MOSTLY = 0.9  # of its gain: a leak is taken to begin as late as keeps so much, since drift adds a little all the time
_FELT = 10  # minutes, in which a plume shows its place


@dataclass(frozen=True)
class LeakScan:
    """It serves as `Scan` does. The tuning's `scatter` has the sensors' floors."""

    subject: Subject
    null: NullModel
    tuning: Tuning

    @property
    def felt(self) -> float:
        return _FELT * self._minute

    @property
    def _minute(self) -> float:
        return 60 / self.subject.setup.seconds

    @property
    def _places(self) -> list[tuple[float, ...]]:
        apparatus = self.subject.setup.apparatus
        assert apparatus
        return places_of(apparatus, _PLACES)

    def tuned(self, quiet: Recent, readings: float) -> "LeakScan":
        """A likelihood ratio passes 2 log n about once in n tries."""
        blocks = range(quiet.first + _BLOCK, quiet.stop, _BLOCK)
        excess = np.hstack([quiet.rows(row, row + _BLOCK).values.T - _baselines(quiet, row) for row in blocks])
        white, whole = np.sqrt(np.cumsum(self.null.noise[:2], axis=0))[..., None]
        floors = np.maximum(scatter.floors_of(excess, np.isfinite(excess), whole), white)
        floors *= np.sqrt(max(scatter.persistence_of(np.nan_to_num(excess)) / ALIKE, 1))
        return replace(self, tuning=Tuning(2 * float(np.log(readings * len(self._places))), floors))

    def first_alarm(self, recent: Recent, start: int, disturbed: int) -> Alarm | None:
        while start < recent.stop:
            block = start - start % _BLOCK
            window = recent.rows(block - _BACK, block + _BLOCK)
            excess = (window.values.T - _baselines(recent, block)) / self.tuning.scatter
            earliest = max(disturbed + 1, block - _BACK // 2, window.first + 1)
            gains = self._gains(window.times, excess)
            if found := _first_change(gains, earliest - window.first, start - window.first, self.tuning.threshold):
                row, first = found
                onset = (window.times[first - 1] + window.times[first]) / 2
                return Alarm(window.first + row, onset, 1, int(np.nansum(excess[:, first : row + 1], axis=1).argmax()))
            start = window.stop
        return None

    def _gains(self, times: Array, excess: Array) -> Array:
        """`[reading, place, strength]`."""
        setup, floors = self.subject.setup, self.tuning.scatter
        assert setup.apparatus and setup.winds
        track = setup.winds(times[0], times[-1], as_it_came=True)
        plumes = Plumes.of(setup.apparatus, list(setup.sensors.values()), track, times[:, None]).roughly()
        used, excess = np.isfinite(excess) & ~plumes.calm & ~plumes.unmeasured, np.nan_to_num(excess)
        before, gains = scatter.misfits(excess, 0 * excess, USUAL_GROWTH), []
        for place in self._places:
            unit = plumes.steady(place) / floors / (np.median(plumes.head_on(place) / floors) + 1e-30)
            after = scatter.misfits(excess, _HEIGHTS[:, None, None] * unit, USUAL_GROWTH)
            gains.append(((before - after) * used).sum(axis=1))
        in_a_minute = max(self._minute / self.null.spacing, 1)  # their gusts are alike, and their own noise is not
        return np.transpose(gains, (2, 0, 1)) / (ALIKE * np.sqrt(in_a_minute))


def _baselines(recent: Recent, block: int) -> Array:
    """`[sensor, 1]`, from the readings before this row. It is NaN for a sensor that has none."""
    before = (own[np.isfinite(own)] for own in recent.rows(block - _LEVELLED, block).values.T)
    return np.array([[np.quantile(own, _LOW) if len(own) else np.nan] for own in before])


def _first_change(gains: Array, earliest: int, start: int, threshold: float) -> tuple[int, int] | None:
    """The first reading from `start` on at which a leak that began from `earliest` on passes, and its first reading."""
    old, new = np.full((2, *gains.shape[1:]), -np.inf)
    best, firsts = 0.0, np.zeros(old.shape, int)  # the best is that of the readings so far, with no new leak
    for row, own in enumerate(gains):
        if row == earliest:
            old[old.max(axis=1) < best - _STILL_ON * threshold] = -np.inf
        if row < earliest:
            old = np.maximum(old, best - _EARLIER * threshold)
        else:
            firsts[new <= best] = row
            new = np.maximum(new, best) + own
        old = np.maximum(old, old.max(axis=1, keepdims=True) - _WANDERING) + own
        best = max(best, old.max())
        if row >= start and new.max() - best > threshold:
            first, own = firsts.flat[new.argmax()], gains.reshape(len(gains), -1)[: row + 1, new.argmax()]
            since = np.cumsum(own[first:][::-1])  # the gain of a leak that began so many readings ago
            return row, row - int(np.argmax(since >= _MOSTLY * since.max()))
    return None
