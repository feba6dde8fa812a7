"""A logger that has stopped writing. This alone is judged by the computer's clock, since no reading can tell of it."""

from dataclasses import dataclass, field

from catpipe.io.table_reader.clock import in_fitting_unit
from catpipe.watching.stretch import Message

_STEPS, _PAUSES = 20, 3  # times the file's step, and times the longest recent pause: a silence is longer than both
_SHORTEST = 10.0  # seconds, for one
_REMEMBERED = 10  # pauses


@dataclass
class Silence:
    """Times are seconds. `heard` is when the last line came."""

    heard: float = 0.0
    pauses: list[float] = field(default_factory=list)
    told: bool = False

    def broken(self, now: float) -> list[Message]:
        """By new lines."""
        if self.heard and now - self.heard > _SHORTEST / _STEPS:  # a shorter pause is the watch's own
            self.pauses = [*self.pauses, now - self.heard][-_REMEMBERED:]
        told, self.heard, self.told = self.told, now, False
        return [{"kind": "recovered", "message": "Lines are coming again."}] if told else []

    def kept(self, now: float, step: float) -> list[Message]:
        """`step` is that of the file's times, or 0 if their unit is not known."""
        limit = max(_STEPS * step, _PAUSES * max(self.pauses, default=0), _SHORTEST)
        if self.told or not self.heard or not (step or self.pauses) or now - self.heard < limit:
            return []
        self.told = True
        return [{"kind": "silent", "message": f"No line has come for {in_fitting_unit(now - self.heard, 2)}."}]
