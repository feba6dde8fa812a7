"""The sequential test for a system that is constant in time: a generalised likelihood ratio, over onset and size.

Each reading is judged in a window that reaches back some hundreds of readings, but not beyond the last disturbance,
which is an alarm or a gap. Within it the readings may have any level, the slope and the cycle that were learnt, and the
fading tail of that disturbance.
"""

from dataclasses import dataclass, replace

import numpy as np

from catpipe.recovery.engine.terms.noise import Whitening
from catpipe.schema.arrays import Array
from catpipe.watching import tails, threshold
from catpipe.watching.detector import Alarm, Tuning
from catpipe.watching.null_model import NullModel
from catpipe.watching.projection import matched
from catpipe.watching.recent import Recent
from catpipe.watching.stretch import Subject
from catpipe.watching.templates import Bank, bank_of

_BLOCK = 256  # readings that share the start of their window, so that they are judged at once
_BACK = 4  # times the oldest template: how far back that start lies
_FREE = 1e4  # times the noise, as the size of a column that may have any
_MISFIT = 0.1  # of a typical event or of the cycle: by how much the next may differ in shape
_LADDER = 1.5 * 3.0 ** np.arange(7)  # time constants in readings, whose exponentials can draw any smooth tail
_FADED = 0.03  # of the noise; a tail that is lower needs no column
_LEAP = 3.0  # standard deviations of a step; a reading that leaps further may be an outlier
_TRIED, _TRIED_AGES = 2048, 16  # the test is tried on so many quiet readings, or so many times the oldest age
_BULK = 0.9, 1.645  # a quantile of the scores' size, and where it lies for normal ones


@dataclass(frozen=True)
class Scan:
    """Only an event of this `sign` counts, unless that is 0, and only from the height `smallest` on."""

    null: NullModel
    bank: Bank
    sign: int
    smallest: float
    outliers: bool
    """Whether a single reading that leaps and comes back is left out."""
    tuning: Tuning

    @classmethod
    def of(cls, subject: Subject, null: NullModel, tuning: Tuning) -> "Scan":
        settings, typical = subject.settings, null.typical
        bank = bank_of(subject.setup, subject.priors, settings.lag[0] if settings.lag else 0.0, null)
        sign = 1 if settings.positive else typical.sign if typical and typical.scale else 0
        smallest = settings.smallest or (typical.smallest if typical else 0.0)
        return cls(null, bank, sign, smallest, not settings.keep_outliers, tuning)

    @property
    def felt(self) -> float:
        return self.bank.felt

    def first_alarm(self, recent: Recent, start: int, disturbed: int) -> Alarm | None:
        """Each row from `start` on is judged without later ones. What began before the row `disturbed` raises none."""
        typical = self.null.typical
        rising = max(self.bank.arrival, typical.scale / 2 if typical else 0) / self.null.spacing
        anchor = disturbed + min(round(rising), self.bank.oldest)
        for window, count in self._windows(recent, max(start, anchor + 1), anchor):
            products, norms, held = self._matched(window, count, (window.first - anchor) * self.null.spacing)
            squares = self._squares(products, norms) * ~held[:, None]
            if (passed := squares.max(axis=1) > self.tuning.threshold).any():
                time = int(passed.argmax())
                template, row = int(squares[time].argmax()), window.stop - count + time
                first = row - int(self.bank.ages[template]) + 1
                own = products[:, time, template]
                sensor = int((own**2 / (norms[:, time, template] + 1e-100)).argmax())
                sign = np.sign(np.broadcast_to(self.bank.physics.summed(own), len(own))[sensor])
                onset = (recent.time_of(first - 1) + recent.time_of(first)) / 2
                return Alarm(row, onset, self.sign or int(sign), sensor)
        return None

    def tuned(self, quiet: Recent, readings: float) -> "Scan":
        """So that readings like these, which hold no event, raise an alarm once in so many."""
        reach, skewness = tails.measured(quiet.values.T - self.null.cycle(quiet.times))
        scan = replace(self, tuning=replace(self.tuning, reach=reach))
        quiet = quiet.rows(quiet.stop - max(_TRIED, _TRIED_AGES * self.bank.oldest))
        parts = [scan._matched(*own, np.inf)[:2] for own in self._windows(quiet, quiet.first + 1, quiet.first)]
        products, norms = (np.concatenate(own, axis=1) for own in zip(*parts, strict=True))
        products, norms = map(self.bank.physics.summed, (products, norms))
        scores = products / np.sqrt(norms + 1e-100)
        scatter = np.ones((len(scores), scores.shape[2]))
        for sensor, template in np.argwhere(norms.any(axis=1)):
            sizes = np.abs(scores[sensor, norms[sensor, :, template] > 0, template])
            scatter[sensor, template] = max(np.quantile(sizes, _BULK[0]) / _BULK[1], 1)
        level = threshold.threshold(threshold.likeness(scores), readings, 1 if self.sign and len(scores) == 1 else 2)
        scatter *= tails.widening(skewness, self.bank.ages, level)
        return replace(self, tuning=Tuning(threshold.as_squares(level, len(scores)), scatter, reach))

    def _windows(self, recent: Recent, start: int, anchor: int) -> list[tuple[Recent, int]]:
        """For the rows from `start` on: windows, each with the number of its last rows that it judges."""
        found = []
        while start < recent.stop:
            block = start - (start - anchor) % _BLOCK
            window = recent.rows(max(block - _BACK * self.bank.oldest, anchor), block + _BLOCK)
            found.append((window, window.stop - start))
            start = window.stop
        return found

    def _matched(self, window: Recent, count: int, since: float) -> tuple[Array, Array, Array]:
        """Products, norms, and which readings must wait for the next. The window opens `since` a disturbance."""
        null, times, used = self.null, window.times, np.isfinite(window.values.T)
        noise = null.noise_of(_held_through_gaps(window.values.T, used))
        values = _held_through_gaps(window.values.T - null.cycle(times), used)
        limit = _LEAP * null.shocks[:, None] * noise.factor if self.outliers else np.inf
        held, outliers = _leaps(values, limit, null.leaps[:, None])
        values, used = tails.winsorised(values, self.tuning.reach), used & ~outliers
        whiten = Whitening(noise, times, used)
        columns = whiten(self._columns(times, since)).transpose(1, 2, 0)
        products, norms = matched(whiten(values - values[:, :1]), columns, used, self.bank.groups, count)
        return products, norms, held[:, -count:].sum(axis=0) > 0

    def _columns(self, times: Array, since: float) -> Array:
        """What the readings may do without a new event, `[column, sensor, time]`, each at the size that it may have."""
        null, ages = self.null, times - times[0]
        shocks = null.shocks[:, None]
        columns = [_FREE * shocks + 0 * ages, np.outer(null.slope, ages)]
        if null.period:
            columns += [_MISFIT * null.cycle(times), _MISFIT * null.cycle(times + null.period / 4)]
        misfit = _FREE * shocks
        if null.typical and len(self.bank.constants):
            misfit = np.minimum(_MISFIT * np.abs(null.typical.height)[:, None], misfit)
        tails = [(own, _FREE * shocks) for own in self.bank.constants]
        for constant, size in tails + [(own, misfit) for own in _LADDER * null.spacing]:
            if ((size := size * np.exp(-since / constant)) > _FADED * shocks).any():
                columns.append(size * np.exp(-ages / constant))
        return np.array(columns)

    def _squares(self, products: Array, norms: Array) -> Array:
        """The squared scores, by time and template, of those events that count."""
        peaks = np.concatenate([group.peaks for group in self.bank.groups], axis=1)
        products, norms = map(self.bank.physics.summed, (products, norms))
        sizes = products / (norms + 1e-100)
        squares = sizes * products / self.tuning.scatter[:, None] ** 2
        heights = sizes * peaks[:, None]
        heights *= np.abs(heights) > self.null.rounding[:, None, None]
        highest = np.take_along_axis(heights, np.abs(heights).argmax(axis=0)[None], axis=0)[0]
        return squares.sum(axis=0) * ((highest * self.sign if self.sign else np.abs(highest)) > self.smallest)


def _held_through_gaps(values: Array, used: Array) -> Array:
    """Each gap takes the reading before it. A gap at the start takes the first, which makes no step."""
    places = np.maximum.accumulate(np.where(used, np.arange(used.shape[1]), used.argmax(axis=1)[:, None]), axis=1)
    return np.nan_to_num(np.take_along_axis(values, places, axis=1))


def _leaps(values: Array, limit: Array | float, usual: Array) -> tuple[Array, Array]:
    """The readings that wait for the next, and those of them that the next one undoes.

    They leap beyond the limit after one that did not, and their step does not lie between 0 and the `usual` leap.
    """
    steps = np.diff(values, prepend=values[:, :1])
    leaps = np.abs(steps) > limit
    before = np.pad(np.sign(steps) * leaps, ((0, 0), (1, 0)))[:, :-1]
    held = leaps & (before != np.sign(steps)) & (np.abs(2 * steps - usual) > np.abs(usual))
    undone = np.abs(steps + np.pad(steps, ((0, 0), (0, 1)))[:, 1:]) < np.abs(steps) / 2
    return held, held & undone
