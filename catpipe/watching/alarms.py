"""The alarms of a record, set against the rises in a fit. Every alarm ends in its events, or is withdrawn."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from catpipe.watching.rises import Rise
from catpipe.watching.stretch import Fitted, Message, plain


@dataclass
class Raised:
    """An alarm. It answers for what rises from `onset` to `until`."""

    id: int
    row: int
    onset: float
    until: float
    sign: int
    state: Literal["open", "running", "told", "withdrawn"] = "open"
    """One that is running has been told, and is told again when its source stops."""


def owner_of(alarm: Raised, rises: list[Rise]) -> Rise | None:
    """The rise that an alarm was raised for: of those that had begun and not yet peaked, the nearest to its onset."""
    near = [own for own in rises if -np.inf < own.start <= alarm.until + own.slack and own.sign == alarm.sign]
    near = [own for own in near if alarm.onset <= own.peak + own.slack]
    return min(near, key=lambda own: (own.start > alarm.until, abs(own.start - alarm.onset)), default=None)


def is_unexplained(alarm: Raised, rises: list[Rise]) -> bool:
    return not (owner_of(alarm, rises) or _stopping(alarm, rises))


def closed(alarms: list[Raised], rises: list[Rise], found: Fitted, ripe: int, last: bool) -> Iterator[Message]:
    """What the fit says of the alarms. Those up to the row `ripe` have settled, and the `last` fit closes all."""
    owners = {alarm.id: owner_of(alarm, rises) for alarm in alarms}

    def told_of(rise: Rise | None) -> list[int]:
        return [own.id for own in alarms if rise and owners[own.id] is rise and own.state in ("running", "told")]

    for alarm in alarms:
        rise = owners[alarm.id]
        if alarm.state == "open" and not (last or alarm.row <= ripe):
            continue
        if rise and (rise.stops if alarm.state == "running" else not told_of(rise)):
            yield from _events(alarm, rise, found, settled=alarm.row <= ripe)
        elif alarm.state == "open" and rise:
            yield withdrawn(alarm, f"It was the same rise as alarm {told_of(rise)[0]}.")
        elif alarm.state == "open" and (stopped := _stopping(alarm, rises)):
            source = f"The source of alarm {ids[0]}" if (ids := told_of(stopped)) else "An earlier source"
            yield withdrawn(alarm, f"{source} stopped.")
        elif alarm.state == "open":
            yield withdrawn(alarm, "A fit of the readings shows no event there.")


def withdrawn(alarm: Raised, why: str) -> Message:
    alarm.state = "withdrawn"
    return {"kind": "withdrawn", "id": alarm.id, "message": why}


def _stopping(alarm: Raised, rises: list[Rise]) -> Rise | None:
    """The rise whose source had just stopped when the alarm was raised."""
    for rise in (rise for rise in rises if rise.sign != alarm.sign):
        if any(alarm.onset - 2 * rise.slack <= stop <= alarm.until + rise.slack for stop in rise.stops):
            return rise
    return None


def _events(alarm: Raised, rise: Rise, found: Fitted, settled: bool) -> Iterator[Message]:
    alarm.state, alarm.onset = "running" if rise.running else "told", min(alarm.onset, rise.start)
    more = {"height": rise.height, "settled": settled, "verdict": found.fit.verdict}
    if found.fit.parameters:
        more["parameters"] = {name: plain(own.value) for name, own in found.fit.parameters.items()}
    for number, index in enumerate(rise.events, start=1):
        for row in found.rows[index]:
            yield {"kind": "event", "id": alarm.id} | row | {"event": number, "episode": alarm.id} | more
