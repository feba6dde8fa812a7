"""The cycle and the steps of a whole record, as they are reported."""

import numpy as np

from catpipe.io.table_reader.clock import Clock
from catpipe.io.table_reader.sheet import counted
from catpipe.recovery.baseline import CYCLE, STEPS, Baseline, Step
from catpipe.recovery.engine.chain import Chain
from catpipe.recovery.engine.cycles import measured_cycle
from catpipe.recovery.engine.model import Window
from catpipe.recovery.engine.opening import Opening
from catpipe.recovery.engine.recurrence import recurring
from catpipe.recovery.episodes import Episode
from catpipe.recovery.events import listed
from catpipe.schema.arrays import Array

_NAMED = 3  # steps, in a sentence
_RECURRING = 2  # episodes that follow others by whole periods; fewer do so by chance


def baseline_of(record: Window, chain: Chain, signal: Array) -> Baseline:
    """`signal` is what the events add."""
    steps = tuple(chain.steps)
    if not record.knowledge.cycle.harmonics:
        return Baseline(steps=steps)
    offsets = sum(np.outer(step.size.value, record.times > step.time.value) for step in steps)
    return Baseline(*measured_cycle(record, signal + offsets), steps)


def sentences_on(baseline: Baseline, given_period: float | None, clock: Clock) -> list[str]:
    sentences = []
    if np.isfinite(period := baseline.period.value):
        length, height = clock.duration(period), np.max(baseline.height)
        sentences.append(f"{CYCLE} with a period of {length}, {height:.3g} from trough to crest.")
    elif given_period:
        sentences.append(f"No cycle with a period of {clock.duration(given_period)} shows.")
    if steps := baseline.steps:
        words = [f"by {_largest(step):+.3g} at {clock.brief(step.time.value)}" for step in steps[:_NAMED]]
        words += [f"in {counted(len(steps) - _NAMED, 'more place')}"] * (len(steps) > _NAMED)
        sentences.append(f"{STEPS} {listed(words)}, as after a recalibration.")
    return sentences


def _largest(step: Step) -> float:
    return float(step.size.value[np.abs(step.size.value).argmax()])


def doubt_of_the_cycle(opening: Opening, episodes: list[Episode], clock: Clock) -> str:
    """A warning, where events that recur cannot be told from a cycle."""
    if not (period := opening.doubted):
        return ""
    length = clock.duration(period)
    if opening.record.knowledge.cycle.harmonics:
        return f"the cycle may as well be events that recur every {length}. --period 0 takes it as those"
    if recurring(np.array([episode.start for episode in episodes]), period).sum() < _RECURRING:
        return ""
    return f"the events that recur every {length} may be a cycle of the background. --period {period:.6g} takes them so"
