"""What is settled before any fit: the rises that the network finds, their scale, any period, and the windows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from catpipe.errors import CatpipeError
from catpipe.recovery.engine.problem import NEARBY, RISE, SHORT, Options, Record, Window
from catpipe.recovery.finder.starts import find
from catpipe.schema.arrays import Array

_POSSIBLE = 0.15  # the chance from which a rise is fitted. Unless it is likely, the fit must then bear it out
_ONE_SIDED = 4  # readings that go so much further above a known baseline than below it fall only by their decay
_BLOCKS_A_RISE = 12  # among the quickest rises; more would only follow the noise
_ROWS = 2000  # readings in a window, unless the events are slow, rare or frequent
_FEWEST_ROWS, _MOST_ROWS = 200, 8000  # for frequent events, since fewer show the noise poorly; and for rare ones
_FEWEST_RISES, _MOST_RISES = 5, 11  # in a window. Each window has a cost, and that grows with the square of its events
_WIDTHS = 100  # of a rise, in a window: in a shorter one the trend could stand in for an event
_WHOLE = 1.7  # windows; what is shorter is not cut
_MOST_ENTRIES = 3e7  # readings times events in one window, which take some gigabytes and minutes
_FEWEST_TURNS = 3.7  # of a period that is not known beforehand, since the trend can follow fewer. Of a day, two do
_PADDING = 4  # frequencies for each that is independent
_NEIGHBOURS = 33  # independent frequencies, which show the noise around a line
_MOST_OVERTONE = 4  # the line that stands out most may be any harmonic up to this one
_LINE_RISK = 0.05  # that noise makes a line. The objective decides, so a false one only costs a trial


class Found(NamedTuple):
    rises: Array  # the likely ones, as `RISE` and in order of time
    unlikely: Array
    directions: Array  # for each sensor 1 or -1, by which it reads a rise of the sign 1
    surety: float  # the chance that the record has any source
    beyond_noise: bool

    def as_switches(self, most: int | None) -> "Found":
        """With a switch for off after each rise, which has the chance 0. Where no stop was found, it is at the top."""
        offs = self.rises[np.isfinite(self.rises["stop"]) | (self.rises["time"] < self.rises["time"].max(initial=0))]
        offs["time"] = np.where(np.isfinite(offs["stop"]), offs["stop"], offs["time"] + 1.5 * offs["scale"])
        offs["sign"], offs["chance"], offs["stop"] = -offs["sign"], 0, np.inf
        return self._replace(rises=np.sort(np.concatenate([self.rises, offs])[:most]))

    def unexplained(self, changes: Array, spacing: float, most: int | None) -> "Found":
        """Without the rises that begin where the log changes, and with at `most` so many of the rest."""

        def others(rises: Array) -> Array:
            reach = 2 * (rises["scale"] + 2 * spacing)
            return rises[changes.searchsorted(rises["time"] - reach) == changes.searchsorted(rises["time"] + reach)]

        rises = others(self.rises)
        return self._replace(rises=np.sort(rises[np.argsort(-rises["chance"])[:most]]), unlikely=others(self.unlikely))

    def near(self, times: Array, record: Record) -> "Found":
        """With one rise for each of these rough times: the likeliest that lies near it, or else one like the others."""
        every, rises = np.concatenate([self.rises, self.unlikely]), np.zeros(len(times), RISE)
        span, typical = np.ptp(record.times), self.rises if len(self.rises) else every
        rises["time"], rises["stop"], rises["sign"] = times, np.inf, np.sign(typical["sign"].sum()) or 1
        rises["scale"] = np.median(typical["scale"].tolist() or 2 * span / record.cells)
        distances = np.abs(every["time"][:, None] - times)
        reach = np.maximum(2 * every["scale"], NEARBY * span * min(_ROWS / record.cells, 1))
        merits = every["chance"] * (1 - distances.min(axis=1) / reach)
        for index in np.argsort(merits)[np.count_nonzero(merits <= 0) :]:
            rises[distances[index].argmin()] = every[index]
        rises["chance"], rises["likely"] = 1, True
        return self._replace(rises=rises, unlikely=rises[:0], beyond_noise=True)


def found_in(record: Record, options: Options) -> Found:
    above = bool((record.values.max(axis=1) > -_ONE_SIDED * record.values.min(axis=1)).all())
    upward = options.positive or (above and isinstance(options.baseline, float))
    findings = find(record.times, np.where(record.used, record.values, np.nan).T, upward)
    starts, stops = findings.starts, findings.stops[findings.stops["likely"]]
    rises, likely = np.zeros(len(starts), RISE), starts["likely"]
    rises[list(starts.dtype.names or ())] = starts
    if options.count is not None and not (options.near or options.log):
        likely = np.isin(np.arange(len(rises)), np.argsort(-rises["chance"])[: options.count])
    following = record.times[record.times[:-1].searchsorted(rises["time"])]  # a rise within a gap shows at its end
    rises["time"], rises["stop"] = np.maximum(rises["time"], following - 2 * options.span / record.cells), np.inf
    for stop in stops:  # each ends the latest rise of its sign that is still on
        on = np.flatnonzero(likely & (rises["time"] < stop["time"]) & (rises["sign"] == stop["sign"]))
        if len(on) and np.isinf(rises["stop"][on[-1]]):
            rises["stop"][on[-1]] = stop["time"]
    rises["likely"] = likely
    kept = likely
    if findings.beyond_noise and options.count is None and not options.physics.accuracy:
        kept = likely | (rises["chance"] > _POSSIBLE)
    return Found(rises[kept], rises[~kept], findings.directions, findings.surety, findings.beyond_noise)


class Part(NamedTuple):
    """A window's own part of the record, and the margin that it has on each side."""

    opens: float
    closes: float
    margin: float


@dataclass(frozen=True)
class Plan:
    options: Options
    found: Found
    tested: bool  # whether the shape is in question
    scale: float  # the time that a quick rise takes
    block: int  # the readings in a block
    parts: list[Part]
    first: int  # the index of the part that is fitted first, which has the surest rises
    disputed: bool = False  # whether the likelihood has seen events or a large cycle in a record that has no rises

    def window(self, record: Record, index: int) -> Window:
        (opens, closes, margin), rises = self.parts[index], self.found.rises
        rows = slice(*record.times.searchsorted([opens - margin, closes + margin]).tolist())
        inside = rises[(rises["time"] >= opens - margin) & (rises["time"] < closes + margin)]
        wanted = self.options.count if len(self.parts) == 1 else None
        return Window(self.options, record, rows, inside, wanted=wanted, others=len(rises) - len(inside))


def planned(record: Record, options: Options, found: Found) -> Plan:
    if options.rates[1] == 0 and not (options.durations or options.near):
        found = found.as_switches(options.count)
    spacing, rises = options.span / record.cells, found.rises
    scale = float(np.quantile(rises["scale"], 0.1)) if len(rises) else 0.0
    block = max(int(min(scale / spacing, len(record.times) / _BLOCKS_A_RISE) / _BLOCKS_A_RISE), 1)
    block = block if found.beyond_noise and not options.log else 1
    width = float(np.median(rises["scale"])) if len(rises) else 0.0
    length = max(_ROWS / min(len(record.values), 4) ** 0.5, _WIDTHS * width / spacing)
    if len(record.times) > _WHOLE * length and options.period != 0:
        period = options.period or period_in(record.times, record.values, record.day)
        length = max(length, min((_FEWEST_TURNS + 1) * period / spacing, 2 * _MOST_ROWS))
    cuts = np.zeros(0)
    if not _in_one_window(options, (len(rises) + 1) * record.values.size):  # in a wind, the network's rises are gusts
        cuts = _cuts(record, rises if options.physics.steady else rises[:0], int(length))
    parts, ends = [], np.concatenate([[-np.inf], cuts, [np.inf]])
    for opens, closes in zip(ends[:-1].tolist(), ends[1:].tolist(), strict=True):
        own = min(closes, record.times[-1]) - max(opens, record.times[0])
        parts.append(Part(opens, closes, float(np.clip(_WIDTHS / 5 * width, own / 20, own / 4))))
    every = np.concatenate([rises, found.unlikely])
    evidence = np.bincount(cuts.searchsorted(every["time"]), every["chance"] ** 4, len(parts))
    # With a model file the shape is given, and the network cannot stand for more events than it has found.
    told = options.log or options.physics.accuracy or options.pinned or (options.count or 0) > len(rises)
    tested = not told and record.cells >= SHORT
    return Plan(options, found, tested, scale, block, parts, int(evidence.round(3).argmax()))


def _in_one_window(options: Options, entries: int) -> bool:
    """Factors and a baseline hold for the whole record, and rough times have yet to find their places."""
    if options.log and entries > _MOST_ENTRIES:
        raise CatpipeError(
            "a record with a log is fitted in one piece, and this one has too many readings and unlogged rises for "
            "that; cut it with --start and --stop, or give --events 0"
        )
    if options.baseline is not None and entries < _MOST_ENTRIES / 10:
        return True
    return bool(options.log) or (options.near and options.one_by_one)


def _cuts(record: Record, rises: Array, length: int) -> Array:
    """The times between windows of about so many readings. Each lies as far from any rise as it can."""
    total, starts, cuts, opening = len(record.times), record.times.searchsorted(rises["time"]), list[float](), 0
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


def period_in(times: Array, values: Array, day: float) -> float:
    """The period of `values[sensor, time]` that is worth a trial, or 0. A `day` wins if it shows about as well."""
    if len(times) < SHORT:
        return 0.0
    turns, powers = _periodogram(times, values)
    span, lowest = float(times[-1] - times[0]), -np.log(_LINE_RISK / len(values))
    apart = np.minimum(turns, turns[-1] - turns) >= _FEWEST_TURNS  # at Nyquist's frequency, harmonics alias to a trend
    merits = np.where(apart, powers - np.log(np.maximum(turns, 1) * np.log(len(times))), 0)
    best = int(merits.argmax())
    if day and 2 <= span / day < turns[-1]:
        own = powers[turns.searchsorted(span / day)]
        if own > lowest and (own > merits[best] / 2 or np.abs(turns[best] * day / span % 1 - 0.5) > 0.5 - day / span):
            return day
    if merits[best] < lowest:
        return 0.0
    fundamentals = best // np.arange(1, _MOST_OVERTONE + 1)
    plain = (turns[fundamentals] >= _FEWEST_TURNS) & (powers[fundamentals] > max(2 * lowest, np.sqrt(powers[best])))
    return float(span / turns[best] * (1 + np.flatnonzero(plain).max(initial=0)))


def _periodogram(times: Array, values: Array) -> tuple[Array, Array]:
    """The numbers of turns in the record, and the highest power that any sensor has at each, over its running median.

    The readings are first whitened as AR(1). In noise of any smooth spectrum, such a power is about exponential.
    """
    span = times[-1] - times[0]
    cells = int(min(np.rint(span / np.median(np.diff(np.unique(times)))), _PADDING * len(times)))
    size = scipy.fft.next_fast_len(_PADDING * (cells + 1), real=True)
    even, powers = np.linspace(times[0], times[-1], cells + 1), np.zeros(size // 2 + 1)
    for own in values:
        own = np.interp(even, times, own)
        own -= np.polynomial.Polynomial.fit(even, own, 1)(even)
        own = own[1:] - own[:-1] * (own[1:] @ own[:-1] / (own @ own + 1e-300))
        power = np.abs(scipy.fft.rfft(own.astype(np.float32) / (np.abs(own).max() or 1), size)) ** 2
        level = scipy.ndimage.median_filter(power[::_PADDING], _NEIGHBOURS, mode="mirror").repeat(_PADDING)
        powers = np.maximum(powers, power * np.log(2) / (level[: len(power)] + 1e-20))
    return np.arange(len(powers)) * cells / size, powers
