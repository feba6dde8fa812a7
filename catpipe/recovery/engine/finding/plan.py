"""What is settled before any fit: the blocks in which the rises are fitted, and the windows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from catpipe.recovery.engine.finding.period import FEWEST_TURNS, period_in
from catpipe.recovery.engine.finding.rises import Found
from catpipe.recovery.engine.problem import SHORT, Options, Record, Window
from catpipe.schema.arrays import Array

_BLOCKS_A_RISE = 12  # among the quickest rises; more would only follow the noise
_ROWS = 2000  # readings in a window, unless the events are slow, rare or frequent
_FEWEST_ROWS, _MOST_ROWS = 200, 8000  # for frequent events, since fewer show the noise poorly; and for rare ones
_FEWEST_RISES, _MOST_RISES = 5, 11  # in a window. Each window has a cost, and that grows with the square of its events
_WIDTHS = 30  # of a rise and its fall to half, in a window: in a shorter one the trend could stand in for an event
_WHOLE = 1.7  # windows; what is shorter is not cut
_SAMPLED = 9  # of the likeliest rises, which show how wide they are


class Part(NamedTuple):
    """A window's own part of the record, and the margin that it has on each side."""

    opens: float
    closes: float
    margin: float


@dataclass(frozen=True)
class Plan:
    options: Options
    found: Found
    short: bool
    scale: float  # the time that a quick rise takes
    block: int  # the readings in a block
    parts: list[Part]
    first: int  # the index of the part that is fitted first, which has the surest rises
    disputed: bool = False  # whether the likelihood has seen events in a record that has no rises

    @property
    def tested(self) -> bool:
        """Whether the shape is in question. It is not with a model file, or events that the network has not found."""
        told = self.options.pinned or (self.options.count or 0) > len(self.found.rises)
        return not (self.options.physics.accuracy or told or self.short)

    def window(self, record: Record, index: int) -> Window:
        (opens, closes, margin), rises = self.parts[index], self.found.rises
        rows = slice(*record.times.searchsorted([opens - margin, closes + margin]).tolist())
        inside = rises[(rises["time"] >= opens - margin) & (rises["time"] < closes + margin)]
        wanted = self.options.count if len(self.parts) == 1 else None
        return Window(self.options, record, rows, inside, wanted=wanted, others=len(rises) - len(inside))


def planned(record: Record, options: Options, found: Found) -> Plan:
    if options.rates[1] == 0 and not options.durations:
        found = found.as_switches(options.count)
    spacing, rises = options.span / record.cells, found.rises
    scale = float(np.quantile(rises["scale"], 0.1)) if len(rises) else 0.0
    block = max(int(min(scale / spacing, len(record.times) / _BLOCKS_A_RISE) / _BLOCKS_A_RISE), 1)
    block = block if found.beyond_noise else 1
    width = _width(record, found)
    length = max(_ROWS / min(len(record.values), 4) ** 0.5, _WIDTHS * width / spacing)
    if len(record.times) > _WHOLE * length and options.period != 0:
        period = options.period or period_in(record.times, record.values, record.day)
        length = max(length, min((FEWEST_TURNS + 1) * period / spacing, 2 * _MOST_ROWS))
    # In a wind, the network's rises are gusts.
    cuts = _cuts(record, rises if options.physics.steady else rises[:0], int(length))
    parts, ends = [], np.concatenate([[-np.inf], cuts, [np.inf]])
    for opens, closes in zip(ends[:-1].tolist(), ends[1:].tolist(), strict=True):
        own = min(closes, record.times[-1]) - max(opens, record.times[0])
        parts.append(Part(opens, closes, float(np.clip(_WIDTHS / 5 * width, own / 20, own / 4))))
    every = np.concatenate([rises, found.unlikely])
    evidence = np.bincount(cuts.searchsorted(every["time"]), every["chance"] ** 4, len(parts))
    return Plan(options, found, record.cells < SHORT, scale, block, parts, int(evidence.round(3).argmax()))


def _width(record: Record, found: Found) -> float:
    """The median time from a start until the readings have fallen halfway back. A rise that stays counts by itself."""
    trace, widths = found.directions @ record.values, []
    for rise in found.rises[np.argsort(-found.rises["chance"].round(6), kind="stable")[:_SAMPLED]]:
        first, top = record.times[:-1].searchsorted([rise["time"], rise["time"] + 2 * rise["scale"]])
        own = rise["sign"] * (trace[first:] - trace[max(first - 1, 0)])
        peak = int(own[: top - first + 1].argmax())
        widths.append(record.times[first + peak + (own[peak:] < own[peak] / 2).argmax()] - rise["time"])
    return max(float(np.median(widths)), 0.0) if widths else 0.0


def _cuts(record: Record, rises: Array, length: int) -> Array:
    """The times between windows of about so many readings. Each lies as far from any rise as it can."""
    total, starts, cuts, opening = len(record.times), record.times.searchsorted(rises["time"]), [], 0
    ends = np.maximum.accumulate(record.times.searchsorted(np.where(np.isinf(rises["stop"]), 0, rises["stop"])))
    while True:
        ahead = np.append(starts[starts.searchsorted(opening) :], total) - opening
        fewest, most, whole = ahead[np.minimum([_FEWEST_RISES, _MOST_RISES, int(_WHOLE * _MOST_RISES)], len(ahead) - 1)]
        own = max(length, min(fewest, _MOST_ROWS // len(record.values)) if len(ahead) > 1 else 0)
        if total - opening <= min(_WHOLE * own, max(whole, _WHOLE * _FEWEST_ROWS)):
            return np.array(cuts)
        own = min(own, max(most, _FEWEST_ROWS))
        rows = np.arange(opening + 3 * own // 4, min(opening + 5 * own // 4, total - own // 4))
        before = starts.searchsorted(rows, "right")
        since = rows - np.append(-total, np.maximum(starts, ends))[before]
        distances = np.minimum(since / 2, np.append(starts, 2 * total)[before] - rows)
        opening = int(rows[np.argmax(np.minimum(distances, own / 4) - np.abs(rows - opening - own) / total)])
        cuts.append(record.times[opening])
