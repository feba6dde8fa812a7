"""The watch over one record. Each reading is tested as it comes, and now and then the latest ones are *reviewed*:

    learn ─ test ─ alarm ─ wait ─ review ─ event, or the alarm is withdrawn

A review is the ordinary fit. A *full* one takes all the readings that are kept, and renews what the test has learnt.
Everything happens at a row that the readings before it have fixed, so it does not matter in what pieces they come.
"""

from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np
from pydantic import Field

from catpipe.errors import CatpipeError
from catpipe.io.table_reader.stuck import stuck_stretches
from catpipe.model.track import INSTRUMENTS
from catpipe.recovery.engine.problem import SHORT
from catpipe.recovery.leaks.blocks import WindlessError
from catpipe.recovery.preparation.instruments import named
from catpipe.schema.arrays import Array
from catpipe.watching import alarms, health, tails
from catpipe.watching.alarms import Raised
from catpipe.watching.detector import Alarm, Tuning
from catpipe.watching.health import Health
from catpipe.watching.leaks import LeakScan
from catpipe.watching.null_model import NullModel, learnt, quiet_readings
from catpipe.watching.order import GAP
from catpipe.watching.recent import KEPT, Recent, nothing_from
from catpipe.watching.rises import Rise, believed, rises_of
from catpipe.watching.scan import Scan
from catpipe.watching.stretch import Fitted, Message, Subject, fitted, plain
from catpipe.watching.timetable import LEARNING, Timetable, settling

_TURNS = 3.5  # of a cycle, which a review holds
_EDGE = 0.05  # of a stretch; a rise so near its start is ill fitted, and was judged before
_SHARE = 0.1  # of the false alarms may come from the reviews, and the rest from the test
_UNTUNED = Tuning(np.inf, np.ones((1, 1)))
_LEAST_RISK = 1e-12  # that a fit takes


@dataclass
class State:
    """All that a watcher must keep."""

    health: Health
    recent: Recent = field(default_factory=lambda: nothing_from(0))
    timetable: Timetable = field(default_factory=lambda: Timetable.from_(0))
    disturbed: int = 0
    """The row of the last alarm, or the first after a gap."""
    null: Annotated[NullModel | None, Field(alias="lesson")] = None  # its key in a stored state
    tuning: Tuning | None = None
    raised: int = 0
    """The number of alarms so far, which is the id of the last."""
    alarms: list[Raised] = field(default_factory=list)
    wind: Health = field(default_factory=lambda: Health.of(np.zeros((1, 1))))
    """That of the measured wind, as one more sensor."""
    stuck_wind: int = 0
    """The one of the wind's `INSTRUMENTS` that is stuck, if any."""
    failed_until: dict[str, float] = field(default_factory=dict)
    """By sensor, the end of the last fault that a review has named."""

    def having(self, *states: str) -> list[Raised]:
        return [alarm for alarm in self.alarms if alarm.state in states]


def detector_of(subject: Subject, null: NullModel, tuning: Tuning = _UNTUNED) -> Scan | LeakScan:
    apparatus = subject.setup.apparatus
    return LeakScan(subject, null, tuning) if apparatus and apparatus.outdoors else Scan.of(subject, null, tuning)


class Watcher:
    def __init__(self, subject: Subject, state: State) -> None:
        self.subject, self.state = subject, state
        self._detector: Scan | LeakScan | None = None
        if state.null and state.tuning:
            self._detector = detector_of(subject, state.null, state.tuning)
        self._said: list[tuple[int, Message]] = []

    def update(self, times: Array, values: Array) -> list[tuple[int, Message]]:
        """For readings that are in order and come after the last. Each message has the index of its reading."""
        state, first = self.state, self.state.recent.stop
        while (done := state.recent.stop - first) < len(times):
            own = slice(done, done + max(self._due() - state.recent.stop, 1))
            self._take(times[own], values[own])
            if state.recent.stop >= self._due():
                self._review()
        said, self._said = sorted(self._said, key=lambda own: own[0]), []
        return [(row - first, message) for row, message in said]

    def finish(self) -> list[Message]:
        """Close the record with what has come, so that another may begin."""
        state, row = self.state, self.state.recent.stop
        if state.null and (row > state.timetable.reviewed or state.having("open")):
            self._review(last=True)
        elif not state.null and (count := len(state.recent.times)):
            self._say("warning", f"The readings ended after {count}, and the watch needs {LEARNING} to learn from.")
        said = [message for _, message in self._said]
        said += [
            alarms.withdrawn(own, "The readings ended before a fit could judge it.") for own in state.having("open")
        ]
        state.recent, state.timetable, state.disturbed = nothing_from(row), Timetable.from_(row), row
        state.null, state.tuning, state.alarms, self._detector, self._said = None, None, [], None, []
        return said

    def _due(self) -> int:
        return self.state.timetable.due(min((alarm.row for alarm in self.state.having("open")), default=None))

    def _take(self, times: Array, values: Array) -> None:
        """Up to the first alarm or gap, either of which changes how the rest are judged."""
        state, start, alarm = self.state, self.state.recent.stop, None
        state.recent = state.recent.extended(times, values)
        if self._detector and state.null:
            steps = np.diff(state.recent.rows(start - 1).times)
            gaps = start + np.flatnonzero(steps > GAP * state.null.spacing)
            state.recent = state.recent.rows(0, int(gaps[gaps > start].min(initial=state.recent.stop)))
            if start in gaps:
                state.disturbed = start
                self._say("gap", f"There were no readings for {self.subject.clock.duration(steps[0])}.", start)
            judged = state.null.judged(self.subject.sensed(state.recent))
            if alarm := self._detector.first_alarm(judged, start, state.disturbed):
                state.recent, state.disturbed = state.recent.rows(0, alarm.row + 1), alarm.row
        self._note_faults(state.recent.rows(start))
        state.recent = state.recent.rows(state.recent.stop - KEPT)
        if alarm and not self._only_falls(alarm):
            self._raise(alarm, state.recent.time_of(alarm.row), late=False)

    def _note_faults(self, new: Recent) -> None:
        setup = self.subject.setup
        watched = [(self.state.health, new.values, setup.columns.sensors)]
        if setup.winds:
            track, rows = setup.winds(new.times[0], new.times[-1], as_it_came=True), np.arange(new.first, new.stop)
            stuck = track.stuck_at(new.times)
            heard = track.known[track.rows(new.times)] | (stuck > 0)
            watched.append((self.state.wind, np.where(heard, rows, np.nan)[:, None], ("wind",)))
            for index in np.flatnonzero(np.diff(stuck, prepend=self.state.stuck_wind)).tolist():
                kind, words = "recovered", "The wind changes again."
                if stuck[index]:
                    kind, words = "stuck", f"No alarm is raised while {INSTRUMENTS[stuck[index]]} is stuck."
                self._say(kind, words, new.first + index, sensor="wind")
            self.state.stuck_wind = int(stuck[-1])
        for own, values, names in watched:
            for index, kind, sensor, words in own.changes(values):
                self._say(kind, f"{names[sensor]} {words}.", new.first + index, sensor=names[sensor])

    def _only_falls(self, alarm: Alarm) -> bool:
        """Whether it goes against the usual way while an alarm stands, as when a source stops. The review will tell."""
        typical = self.state.null.typical if self.state.null else None
        standing = any(own.sign != alarm.sign for own in self.state.having("open"))
        return bool(standing and typical and typical.sign != alarm.sign)

    def _raise(self, alarm: Alarm, until: float, late: bool) -> None:
        state, shown = self.state, self.subject.shown
        state.raised += 1
        state.alarms.append(Raised(state.raised, alarm.row, float(alarm.onset), float(until), alarm.sign))
        message = {
            "kind": "alarm",
            "id": state.raised,
            "raised": shown(state.recent.times[-1]),
            "time": shown(alarm.onset),
        }
        message |= {"sensor": list(self.subject.setup.sensors)[alarm.sensor], "sign": alarm.sign, "late": late}
        self._said.append((state.recent.stop - 1, message))

    def _review(self, last: bool = False) -> None:
        """A fit that fails does not end a watch that has begun."""
        state, count = self.state, len(self.state.having("open")) - self.state.raised
        stretch = state.recent.rows(self._reach())
        try:
            if np.isfinite(stretch.values).sum() >= SHORT:
                self._settle(*self._reviewed(last), last)
        except ValueError as error:
            is_the_users = isinstance(error, CatpipeError) and not isinstance(error, WindlessError)
            if is_the_users and not (state.null or state.timetable.began):
                raise
            self._say("warning", f"The latest readings could not be fitted: {error}")
        state.timetable.note(state.recent.stop, count + state.raised - len(state.having("open")), len(stretch.times))
        state.alarms = [own for own in state.alarms if own.state == "open" or own.until >= state.recent.times[0]]

    def _reach(self) -> int:
        """The first row of the review that is due. Until an event has settled, all are full, to learn its kinetics."""
        state = self.state
        if not (state.null and state.timetable.felt) or state.recent.stop >= state.timetable.renewal:
            return 0
        first = state.timetable.reach([state.recent.row_at(own.onset) for own in state.having("open", "running")])
        if max(state.failed_until.values(), default=-np.inf) >= state.recent.time_of(first):
            return 0  # a sensor is known to have failed only beside the readings from before
        return min(first, state.recent.stop - int(_TURNS * state.null.period / state.null.spacing))

    def _reviewed(self, last: bool) -> tuple[Recent, Fitted]:
        """A short stretch can pass off its events as noise, so only a full review may find none at an alarm."""
        state = self.state
        stretch, found = self._fitted(self._reach())
        if stretch.first > state.recent.first:
            ripe, rises = state.recent.stop - settling(state.timetable.felt), self._rises(stretch, found)
            if any(alarms.is_unexplained(own, rises) for own in state.having("open") if last or own.row <= ripe):
                stretch, found = self._fitted(0)
        if stretch.first == state.recent.first:
            self._learn(stretch, found)
        return stretch, found

    def _fitted(self, first: int) -> tuple[Recent, Fitted]:
        """The readings from this row on. The chance of a false event is in proportion to the time that is new."""
        state = self.state
        values = state.recent.values.copy()
        for own in values.T:  # a short stretch may lie all within a fault
            for rows in list(stuck_stretches(own, may_switch=not self.subject.setup.apparatus)):
                own[rows] = np.nan
        stretch = replace(state.recent, values=values).rows(first)
        risk = _SHARE * (stretch.times[-1] - stretch.time_of(state.timetable.reviewed - 1)) / self.subject.every
        changes = {"false_alarm": float(np.clip(risk, _LEAST_RISK, self.subject.settings.false_alarm))}
        if state.null and state.null.period and stretch.first > state.recent.first:
            changes["period"] = state.null.period
        found = fitted(self.subject, stretch.times, stretch.values, **changes)
        if state.tuning:
            found = replace(found, fit=tails.without_tails(found.fit, self.subject.sensed(stretch), state.tuning))
        return stretch, found

    def _rises(self, stretch: Recent, found: Fitted) -> list[Rise]:
        assert self.state.null
        return rises_of(found, self.state.null.spacing, whole=stretch.first == self.state.timetable.began)

    def _learn(self, stretch: Recent, found: Fitted) -> None:
        state, sensed, begins = self.state, self.subject.sensed(stretch), self.state.null is None
        null = learnt(sensed, found.fit, state.null)
        readings = self.subject.every / null.spacing / (1 - _SHARE)
        self._detector = detector_of(self.subject, null).tuned(quiet_readings(sensed, found.fit), readings)
        state.null, state.tuning = null, self._detector.tuning
        state.health.limits = health.limits_of(state.recent.values)
        if begins:
            noise = np.where(null.shown, np.sqrt(null.noise[:2].sum(axis=0)), np.nan)
            sizes = {
                name: plain(float(f"{own:.3g}")) for name, own in zip(self.subject.setup.sensors, noise, strict=True)
            }
            self._say("watching", "Alarms are raised from now on.", noise=sizes)

    def _settle(self, stretch: Recent, found: Fitted, last: bool) -> None:
        """Raise alarms for the rises that have none, and close those that have waited long enough."""
        state, stop = self.state, self.state.recent.stop
        assert state.null and self._detector
        felt = max(self._detector.felt / state.null.spacing, 1) if state.null.typical else 0
        rises, wait = self._rises(stretch, found), settling(felt)
        self._name_failures(found)
        owned = [alarms.owner_of(alarm, rises) for alarm in state.alarms]
        edge = stretch.first + int(_EDGE * len(stretch.times)) * (stretch.first > state.timetable.began)
        for rise in (rise for rise in believed(rises, state.null.rounding) if rise not in owned):
            row = stretch.row_at(rise.start)
            if row >= edge and (last or rise.peak + rise.slack < stretch.times[-1] or stop - row >= wait):
                self._raise(Alarm(row, rise.start, rise.sign, rise.sensor), rise.peak, late=True)
                state.disturbed = max(state.disturbed, min(stretch.row_at(rise.peak), row + wait, stop - 1))
        for message in alarms.closed(state.alarms, rises, found, stop - wait, last):
            self._said.append((stop - 1, message))
            state.timetable.felt = felt if message["kind"] == "event" else state.timetable.felt

    def _name_failures(self, found: Fitted) -> None:
        """Those that only a fit shows, each once."""
        until = self.state.failed_until
        for fault in (own for own in found.fit.faults if not own.stuck):
            if found.start + fault.start > until.get(fault.instrument, -np.inf):
                (words,) = named([fault], found.setup.readings.clock.brief)
                self._say("warning", f"T{words[1:]}.", sensor=fault.instrument)
            until[fault.instrument] = max(found.start + fault.stop, until.get(fault.instrument, -np.inf))

    def _say(self, kind: str, words: str, row: int | None = None, **more: object) -> None:
        """At this row, or else at the last."""
        row = self.state.recent.stop - 1 if row is None else row
        at = self.subject.shown(self.state.recent.time_of(row))
        self._said.append((row, {"kind": kind, **more, "at": at, "message": words}))
