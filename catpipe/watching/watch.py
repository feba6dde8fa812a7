"""From the lines of a table to messages: each line goes to its record's watcher, and what these say is put in order."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from catpipe.io.table_reader.growing import GrowingTable, Lines, Place
from catpipe.recovery.preparation.surroundings import surroundings
from catpipe.schema.arrays import Array
from catpipe.watching import head, watcher
from catpipe.watching.health import Health
from catpipe.watching.options import Options
from catpipe.watching.order import Order, Run, columns
from catpipe.watching.stretch import Message, Subject
from catpipe.watching.timetable import LEARNING
from catpipe.watching.watcher import Watcher
from catpipe.watching.winds import with_winds

_QUIET = 1000  # lines; faults of one kind that are closer are counted, and only the 1st, 10th, 100th and so on is named
_LEARNING = f"No alarm is raised until {LEARNING} readings have shown the noise."
_NOT_WATCHED = (
    "The column {!r} has come to life, but is not watched, since the first lines did not show it to be a sensor. "
    "If it is one, begin a new watch that names all of them with --sensors."
)
_PASSED = {
    "late": "is earlier than a row before it, and was passed over",
    "stray": "is dated far ahead of the rows on both sides, and was passed over",
    "repeated": "repeats an earlier row, and was passed over",
}
Said = list[tuple[int, Message]]  # each with the line that has prompted it


@dataclass
class State:
    """All that a watch must keep."""

    first: list[str] = field(default_factory=list)
    """The first lines. They are the whole head once `begun`."""
    begun: bool = False
    growing: bool = False
    """Whether its sensors include those that have no value in the head. Earlier releases left these out."""
    lines: int = 0
    earlier_lines: int = 0
    """Those of the files before the present one."""
    place: Place = field(default_factory=Place)
    records: dict[str, tuple[Order, watcher.State]] = field(default_factory=dict)
    faults: dict[str, tuple[int, int]] = field(default_factory=dict)
    """By kind: the last line with one, and the number of those that have come close together."""


class Watch:
    """Over the table that is called `name`."""

    def __init__(self, name: str, options: Options, state: State) -> None:
        self.name, self.options, self.state = name, options, state
        self.subject: Subject | None = None
        self._watchers: dict[str, Watcher] = {}
        if state.begun:
            self._begin(head.head_of(state.first, name, options.settings, whole=True, growing=state.growing))

    def feed(self, lines: list[str]) -> list[Message]:
        state = self.state
        if state.begun:
            return self._numbered(self._read(lines))
        said = [] if state.first or not lines else [{"kind": "learning", "message": _LEARNING}]
        tried, state.first = len(state.first), state.first + lines
        for size in (size for size in head.SIZES if tried < size <= len(state.first)):
            if found := head.head_of(state.first[:size], self.name, self.options.settings, whole=False):
                return said + self._open(found)
        return said

    def finish(self) -> list[Message]:
        """No more will come. What is open is settled with the readings that there are."""
        said = []
        if not self.state.begun:
            said = self._open(head.head_of(self.state.first, self.name, self.options.settings, whole=True))
        last: Said = []
        for label, (order, _) in self.state.records.items():
            row, order.unfinished = order.unfinished, None
            last += self._passed_on(label, *columns([row])) if row else []
            last += self._told(label, order.released(), self.state.lines) if order.ahead else []
            last += [(self.state.lines, self._labelled(own, label)) for own in self._watcher(label).finish()]
        return said + self._numbered(last)

    def _open(self, found: head.Head | None) -> list[Message]:
        state, lines = self.state, self.state.first
        self._begin(found)
        assert found
        state.first, state.begun, state.growing = found.lines, True, True
        sentences, doubts = surroundings(found.setup.apparatus, self._weather)
        said = [{"kind": "columns", "message": " ".join([found.understood, *sentences])}]
        said += [{"kind": "warning", "message": words} for words in found.warnings + doubts]
        return said + self._numbered(self._read(lines, in_the_head=True))

    def _begin(self, found: head.Head | None) -> None:
        assert found
        settings, readings = self.options.settings, found.setup.columns
        self._table = GrowingTable(found.lines, found.sheet, readings, settings, self.state.place)
        setup, self._weather = with_winds(found.setup)
        self.subject = Subject(setup, settings, self.options.priors, self.options.every_in(readings.clock))
        self._names = [found.sheet.key(index) for index in readings.taken.sensors]
        self._span = [
            default if (given := getattr(settings, key)) is None else readings.clock.read(given, key)
            for key, default in (("start", -np.inf), ("stop", np.inf))
        ]

    def _read(self, lines: list[str], in_the_head: bool = False) -> Said:
        first = self.state.lines + 1
        rows, faults = self._table.read(first, lines, in_the_head)
        self.state.lines += len(lines)
        said = [(line, {"kind": "skipped", "fault": "bad", "message": words}) for line, words in faults]
        said += [
            (line, {"kind": "warning", "sensor": name, "message": _NOT_WATCHED.format(name)})
            for name, line in self.state.place.newcomers.items()
            if line >= first
        ]
        for label, own in self._records(rows):
            said += self._passed_on(label, *own)
        return said

    def _records(self, rows: Lines) -> Iterator[tuple[str, tuple[Array, Array, Array]]]:
        """For each record that these rows add to: their lines, times and values."""
        assert self.subject
        readings, indices = self.subject.setup.columns, dict[tuple[str, ...], list[int]]()
        sensors = {name.lower(): index for index, name in enumerate(readings.sensors)}
        for index in np.flatnonzero((self._span[0] <= rows.times) & (rows.times <= self._span[1])).tolist():
            if not readings.taken.named or rows.labels[index][0].lower() in sensors:
                indices.setdefault(rows.labels[index][readings.taken.named :], []).append(index)
        for labels, own in indices.items():
            lines, times, values = rows.numbers[own], rows.times[own], rows.values[own]
            if readings.taken.named:
                which, label = [sensors[rows.labels[index][0].lower()] for index in own], ", ".join(labels)
                if whole := self._order(label).side_by_side(lines, times, which, values[:, 0], len(sensors)):
                    yield label, columns(whole)
            elif self.options.settings.each:
                for name, column in zip(self._names, values.T, strict=True):
                    yield ", ".join([*labels, name]), (lines, times, column[:, None])
            else:
                yield ", ".join(labels), (lines, times, values)

    def _order(self, label: str) -> Order:
        assert self.subject
        if label not in self.state.records:
            records = self.subject.setup.columns.records
            usual = next((own for own in records if own.group == label), records[0]).values
            self.state.records[label] = Order(), watcher.State(Health.of(usual))
        return self.state.records[label][0]

    def _watcher(self, label: str) -> Watcher:
        assert self.subject
        if label not in self._watchers:
            subject = self.subject
            if self.options.settings.each:
                names = (max((name for name in self._names if label.endswith(name)), key=len),)
                setup = replace(subject.setup, columns=replace(subject.setup.columns, sensors=names))
                subject = replace(subject, setup=replace(setup, sensors=dict.fromkeys(names, "1")))
            self._watchers[label] = Watcher(subject, self.state.records[label][1])
        return self._watchers[label]

    def _passed_on(self, label: str, lines: Array, times: Array, values: Array) -> Said:
        order, own, said, start = self._order(label), self._watcher(label), Said(), 0
        while start < len(times):
            run = order.run_from(start, lines, times, values, own.state.recent, own.subject.clock.step)
            said, start = said + self._told(label, run, int(lines[start])), start + run.taken
        return said

    def _told(self, label: str, run: Run, line: int) -> Said:
        """What is said of a run, which this `line` has ended or begun."""
        own, said = self._watcher(label), Said()
        if run.kind in _PASSED:
            skipped = {"kind": "skipped", "fault": run.kind, "message": _PASSED[run.kind]}
            said = [(line, skipped | {"line": number}) for number in run.lines.tolist()]
        if run.kind == "anew":
            words = f"The time has gone back to {own.subject.shown(run.times[0])}, so the watch learns anew."
            said = [(line, message) for message in [*own.finish(), {"kind": "learning", "message": words}]]
        if run.kind in ("new", "anew"):
            said += [(int(run.lines[index]), message) for index, message in own.update(run.times, run.values)]
        return [(number, self._labelled(message, label)) for number, message in said]

    @staticmethod
    def _labelled(message: Message, label: str) -> Message:
        """Each record counts its own alarms, so with several an id has the record's name too."""
        if not label:
            return message
        return message | {"group": label} | ({"id": f"{label}/{message['id']}"} if "id" in message else {})

    def _numbered(self, said: Said) -> list[Message]:
        """In the order of their lines. Faults that come close together are thinned out."""
        state, messages = self.state, []
        for line, message in sorted(said, key=lambda own: (own[0], own[1].get("group", ""))):
            if message["kind"] == "skipped":
                last, count = state.faults.get(message["fault"], (0, 0))
                count = count + 1 if line - last < _QUIET else 1
                state.faults[message["fault"]] = line, count
                if str(count).rstrip("0") != "1":
                    continue
                line = message.get("line", line)
                line = line - state.earlier_lines if line > state.earlier_lines else line
                message |= {"line": line, "count": count, "message": f"{self.name}, line {line}: {message['message']}"}
            messages.append(message)
        return messages
