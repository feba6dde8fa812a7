"""Which findings leave the episodes' number or times in doubt, and so earn a warning. The rest earn a sentence."""

from collections.abc import Callable

import numpy as np

from catpipe.io.table_reader.sheet import counted
from catpipe.recovery.engine.diagnosis import Finding
from catpipe.recovery.engine.model import Window
from catpipe.recovery.episodes import Episode
from catpipe.recovery.events import Event, listed
from catpipe.schema.arrays import Array

_WARNINGS = {
    "shape": "the model fits badly {}, where events have another shape. Check --decay, --rate, --lag or --model",
    "unexplained": "the model fits badly {}, as if the sensor was disturbed. Cut that out with --start or --stop",
    "wandering": "the model fits badly {}, or the noise wanders. Check --decay, --rate or --model",
    "pair": "two events cancel each other {}. Try --positive or --lag",
    "initial": "the event {} may be an initial state or a drift. If there are none, give --from-rest",
    "weak": "the evidence for an event is weak {}. A lower --false-alarm drops it",
    "missed": "there may be one more event {}. A higher --false-alarm admits it",
    "contrary": "the readings also go the other way {}. --scale 0 allows events of both signs",
    "fault": "the readings jump away and back {}, and were left out. Try --keep-outliers, or --start and --stop",
}
_SENTENCES = {
    "shape": "The events' shape is a little off {}, so their intervals are wider.",
    "unexplained": "The readings stray a little from the curve {}.",
    "wandering": "What the curve leaves is smooth, as if the noise wandered.",
    "initial": "The event {} may be an initial state or a drift.",
    "weak": "The evidence for an event is weak {}.",
    "missed": "There may be one more event {}.",
    "ceiling": "The readings are at their ceiling {}, and were left out there.",
}
_MISFITS = ("shape", "unexplained", "wandering")
_HIDING = 1 / 3  # of the median episode's height: a misfit of this size could hide one, or make one
_DEEP, _CLEAR = 0.5, 3.0  # of that height, and times the residual: a dip that may be an event of the other sign
_DOUBTFUL = 1 / 3  # of the episodes' number: so many that are weak or missed change the answer
_NAMED = 2  # stretches of one kind


def weighed(
    findings: list[Finding], record: Window, residual: Array, events: list[Event], episodes: list[Episode]
) -> tuple[list[Finding], list[Finding]]:
    """Those that earn a warning, and those that earn a sentence.

    With a model file any misfit earns a warning, since the places and the parameters rest on the shape.
    """
    doubtful = _of_the_count(findings, events, episodes, record.knowledge.scale)
    if [own.kind for own in doubtful] == ["missed"] and doubtful[0].weight < 1:  # as noise does in one record of twenty
        doubtful = []
    grave = [own for own in findings if own.kind not in _SENTENCES]
    slight = [own for own in findings if own.kind not in _WARNINGS]
    (grave if len(doubtful) >= _DOUBTFUL * len(episodes) else slight).extend(doubtful)
    scatters = np.sqrt(np.mean(residual**2, axis=1)) + 1e-100
    heights = [np.nanmax(np.abs(episode.height.value) / scatters) for episode in episodes]
    allowed = _HIDING * np.median(heights) if heights and record.knowledge.physics.separate else 0.0
    for finding in (own for own in findings if own.kind in _MISFITS):
        rows = slice(record.times.searchsorted(finding.start), record.times.searchsorted(finding.stop, "right"))
        size = np.sqrt(np.mean(residual[:, rows] ** 2, axis=1)) / scatters
        (grave if size.max() >= allowed else slight).append(finding)
    if record.knowledge.scale and heights:
        dips = (-record.knowledge.sign * residual / scatters[:, None]).max(axis=0)
        deep = record.times[dips > max(_DEEP * np.median(heights), _CLEAR)]
        grave += [Finding("contrary", deep[0], deep[-1], 0.0)] if len(deep) else []
    return grave, slight


def _of_the_count(findings: list[Finding], events: list[Event], episodes: list[Episode], scale: float) -> list[Finding]:
    """One event more or fewer within a rise changes no episode, unless it is the strongest there."""
    made = [(episode, [events[index] for index in episode.events]) for episode in episodes if episode.events]
    strongest = {max(own, key=lambda event: event.strength).time.value for _, own in made}
    starts = np.array([episode.start - scale for episode, _ in made])
    ends = np.array([max(np.nanmax(episode.peak_time), own[-1].time.value) for episode, own in made])
    missed = [own for own in findings if own.kind == "missed" and not any((starts <= own.start) & (own.start <= ends))]
    return missed + [own for own in findings if own.kind in ("initial", "weak") and own.start in strongest]


def as_warnings(findings: list[Finding], show: Callable[[float], str]) -> list[str]:
    """One for each kind. `show` writes a time in the file's clock."""
    return _worded(_WARNINGS, findings, show)


def as_sentences(findings: list[Finding], show: Callable[[float], str]) -> list[str]:
    return _worded(_SENTENCES, findings, show)


def _worded(texts: dict[str, str], findings: list[Finding], show: Callable[[float], str]) -> list[str]:
    by_kind = {kind: [finding for finding in findings if finding.kind == kind] for kind in texts}
    return [texts[kind].format(_places(own, show)) for kind, own in by_kind.items() if own]


def _places(findings: list[Finding], show: Callable[[float], str]) -> str:
    merged: list[Finding] = []
    for finding in sorted(findings, key=lambda finding: finding.start):
        if merged and finding.start <= merged[-1].stop:
            last = merged.pop()
            finding = last._replace(stop=max(last.stop, finding.stop), weight=max(last.weight, finding.weight))
        merged.append(finding)
    named = sorted(sorted(merged, key=lambda finding: -finding.weight)[:_NAMED])
    ends = [(show(finding.start), show(finding.stop)) for finding in named]
    words = [f"at {start}" if start == stop else f"from {start} to {stop}" for start, stop in ends]
    if len(merged) > _NAMED:
        words.append(f"in {counted(len(merged) - _NAMED, 'more place')}")
    return listed(words)
