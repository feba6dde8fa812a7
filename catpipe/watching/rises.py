"""The episodes of a fit, as the things that alarms are raised for."""

from dataclasses import dataclass

import numpy as np

from catpipe.recovery.events import MAYBE_UNENDED, WEAK
from catpipe.recovery.findings import Episode
from catpipe.recovery.interface import Recovery
from catpipe.schema.arrays import Array
from catpipe.watching.stretch import Fitted

_SLACK = 3  # readings, by which a test and a fit may differ on an onset
_SLACK_IN_RISES = 0.5  # or so much of the rise
_APART = 30  # readings between two onsets, from which they are two pieces of news
COMMON = 3  # clear rises in a stretch, from which events are common in it


@dataclass(frozen=True)
class Rise:
    """An episode, or a part of one, with the indices of its `events`. The `sensor` shows it best."""

    events: tuple[int, ...]
    start: float
    """It is -inf if the source was on before a stretch that is not the whole record."""
    peak: float
    sensor: int
    height: float
    """That of the whole episode."""
    stops: tuple[float, ...]
    """The times at which its sources stop, or switch off."""
    running: bool
    """Whether a source is steady, and has not stopped."""
    slack: float
    weak: bool

    @property
    def sign(self) -> int:
        return -1 if self.height < 0 else 1


def rises_of(fitted: Fitted, spacing: float, whole: bool) -> list[Rise]:
    """In the watch's own time. In the `whole` record, a source that was on at the first reading begins there."""
    fit, rises, before = fitted.fit, [], 0.0 if whole else -np.inf
    for episode in (episode for episode in fit.episodes if episode.events):
        heights, first = np.nan_to_num(episode.height.value), episode.start if episode.start > 0 else before
        sensor = int(np.nan_to_num(np.abs(heights) / (episode.height.error + 1e-300)).argmax())
        top = np.nanmax([0, first, *episode.peak_time[heights != 0]])
        parts = _parts(fit, episode, np.inf if fit.scale else _APART * spacing)
        starts = [first, *(fit.events[part[0]].time.value for part in parts[1:]), np.inf]
        for part, start, following in zip(parts, starts, starts[1:], strict=False):
            events, peak = [fit.events[index] for index in part], min(max(top, start), following)
            stops = [own.stop.value for own in events if own.stop.value < np.inf and MAYBE_UNENDED not in own.doubts]
            stops += [event.time.value for event in events[1:] if event.is_switch]
            running = not stops and any(event.is_switch or event.lasts for event in events)
            slack = max(_SLACK * spacing, fit.scale, min(_SLACK_IN_RISES * (peak - start), _APART * spacing))
            start, peak, *stops = (fitted.start + np.array([start, peak, *stops])).tolist()
            weak = all(WEAK in event.doubts for event in events)
            rises.append(Rise(part, start, peak, sensor, float(heights[sensor]), tuple(stops), running, slack, weak))
    return rises


def _parts(fit: Recovery, episode: Episode, apart: float) -> list[tuple[int, ...]]:
    """A source that begins while another is on adds to its episode, and yet is news. So it opens a part of its own."""
    events = [fit.events[index] for index in episode.events]
    sizes = [np.nansum(event.coefficient.value) or np.nansum(event.amount.value) for event in events]
    later = np.diff([event.time.value for event in events]) > apart
    cuts = np.flatnonzero(later & (np.sign(sizes[1:]) == np.sign(sizes[0]))) + 1
    return [tuple(part.tolist()) for part in np.split(np.array(episode.events), cuts)]


def believed(rises: list[Rise], rounding: Array) -> list[Rise]:
    """Those that may raise an alarm by themselves. Noise makes weak ones too, so these count only among clear ones.

    A short stretch may not show the `rounding`, which has by sensor the highest rise that it makes.
    """
    rises = [rise for rise in rises if abs(rise.height) >= rounding.take(rise.sensor, mode="clip")]
    clear = [rise for rise in rises if not rise.weak]
    return rises if len(clear) >= COMMON else clear
