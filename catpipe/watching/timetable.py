"""When the latest readings are reviewed, and how many of them. Whole numbers are rows."""

from dataclasses import dataclass

import numpy as np

from catpipe.watching.recent import KEPT

LEARNING = 100  # readings before the first review; fewer show the noise too poorly
_RENEWAL = 3 * KEPT // 4  # readings between full reviews, at most. The rest are the overlap
_WAIT, _SETTLED = 4, 2.5  # times an event's time constants: until its review, and until it counts as settled there
_WAITS = 30, KEPT // 4  # readings: the least and the most
_FIRST_LOOK, _LONGER = 60, 3  # while no event has settled: readings until a review, and the factor on that for the next
_REST, _LONGEST_REST = 40, 600  # readings between reviews, for each alarm that the last one closed, and at most
_MOST_PASSES = 12  # reviews that fit a reading, lest long ones follow each other at once
_CONTEXT, _CONTEXT_WAITS = 400, 2  # before an alarm, a review has so many readings, or so many times the wait


@dataclass
class Timetable:
    began: int
    reviewed: int
    renewed: int
    rested: int
    felt: float = 0.0
    """The sum of an event's time constants, in readings. It is 0 until one has settled."""

    @classmethod
    def from_(cls, row: int) -> "Timetable":
        return cls(row, row, row, row)

    @property
    def renewal(self) -> int:
        """The next full review. Until there are `KEPT` readings, each has twice as many as the last."""
        return self.renewed + int(np.clip(self.renewed - self.began, LEARNING, _RENEWAL))

    def due(self, oldest: int | None) -> int:
        """The next review of either kind, if the oldest open alarm was raised in this row."""
        if oldest is None:
            return self.renewal
        wait = self._wait if self.felt else _FIRST_LOOK
        if (waited := self.reviewed - oldest) >= wait:
            wait = min(_LONGER * waited, _WAITS[1])
        return min(self.renewal, max(oldest + wait, self.rested))

    def reach(self, onsets: list[int]) -> int:
        """The first row of a review that is not full, and must show these onsets."""
        return min([self.reviewed, *onsets]) - max(_CONTEXT, _CONTEXT_WAITS * self._wait)

    def note(self, row: int, closed: int, length: int) -> None:
        """A review of this length before this row, which has closed so many alarms. One may serve several."""
        self.reviewed, self.renewed = row, row if row >= self.renewal else self.renewed
        self.rested = row + min(max(_REST * max(closed, 1), length // _MOST_PASSES), _LONGEST_REST)

    @property
    def _wait(self) -> int:
        return int(np.clip(_WAIT * self.felt, *_WAITS))


def settling(felt: float) -> int:
    """The readings after which an event has settled, if its time constants add up to so many or, at 0, are unknown."""
    return int(np.clip(_SETTLED * felt, *_WAITS)) if felt else _FIRST_LOOK
