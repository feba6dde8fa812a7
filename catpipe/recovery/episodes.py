"""An episode, which is one rise and fall as a person would count them in a plot, and the table of episodes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from catpipe.recovery.events import PARTS, Estimate
from catpipe.schema.arrays import Array, Variable

TIMES = ("start", "peak_time", "stop")
MEASURES = {
    "height": "height above the background",
    "area": "area above the background",
    "amount": "amount delivered",
    "decay": "decay of its own fall",
}
DOUBTFUL = 0.8  # the chance below which an episode is noted as weak
_ENDS = {"": "{}", "_low": PARTS["_low"], "_high": PARTS["_high"]}


@dataclass(frozen=True)
class Episode:
    """`events` are the indices of those that make it up. A fall that is under way at the first reading has none.

    Such a fall has no `start` either. The other times and the measures are by sensor, and NaN is for none.
    """

    events: tuple[int, ...]
    start: float
    peak_time: Array
    stop: Array
    height: Estimate
    area: Estimate
    amount: Estimate
    decay: Estimate
    note: str = ""
    chance: float = 1.0
    """That it is a real rise."""


def tabulate_episodes(episodes: Sequence[Episode], sensors: int, show: Callable[[Array], Array]) -> dict[str, Variable]:
    """`show` writes times in the file's clock."""
    dims, shape = ("episode", "sensor"), (len(episodes), sensors)
    starts = np.array([episode.start for episode in episodes], float)
    peaks, stops = (np.reshape([getattr(own, name) for own in episodes], shape) for name in ("peak_time", "stop"))
    variables = {
        "episode_start": Variable(dims[:1], _shown(starts, show), "when the episode began"),
        "episode_peak_time": Variable(dims, _shown(peaks, show), "when it was highest"),
        "episode_stop": Variable(dims, _shown(stops, show), "when it had fallen to a twentieth of its height"),
        "episode_elapsed": Variable(dims[:1], starts, "when it began, after the first reading"),
        "episode_peak_elapsed": Variable(dims, peaks, "when it was highest, after the first reading"),
        "episode_chance": Variable(
            dims[:1], np.array([own.chance for own in episodes], float), "chance that it is real"
        ),
        "episode_note": Variable(dims[:1], np.array([own.note for own in episodes], str), "what to know about it"),
    }
    for name, words in MEASURES.items():
        estimates = [getattr(episode, name) for episode in episodes]
        for (suffix, text), part in zip(_ENDS.items(), ("value", "low", "high"), strict=True):
            values = np.reshape([getattr(estimate, part) for estimate in estimates], shape)
            variables[f"episode_{name}{suffix}"] = Variable(dims, values, text.format(f"episode's {words}"))
    return variables


def _shown(times: Array, show: Callable[[Array], Array]) -> Array:
    """A time that is missing is NaN among numbers, and empty among dates."""
    shown = np.asarray(show(np.nan_to_num(times).ravel())).reshape(times.shape)
    return np.where(np.isnan(times), "" if shown.dtype.kind in "UO" else np.nan, shown)
