"""What counts as an event: the starts and stops that the network is asked to find."""

import numpy as np

from catpipe.schema.arrays import Array
from training.simulator.sources import Signal

FAINTEST = 1.4  # spreads of all else that moves as quickly. Nobody could tell a fainter turn from nothing.
SMALLEST = 0.012  # of the largest turn


def counted(signal: Signal, disturbance: Array, times: Array) -> Array:
    """The turns that could be seen. Rises that run into each other are one, which starts with the first."""
    turns = np.sort(signal.turns, order="time")
    if not len(turns):
        return turns
    widths = np.geomspace(max(signal.rise / 2, 1), max(signal.width / 2, 1), 3)
    faintest = FAINTEST * min(_jumps(disturbance, int(width)) for width in widths)
    turns = turns[turns["height"] > max(faintest, SMALLEST * turns["height"].max())]
    following = np.searchsorted(times, turns["time"], side="right")
    delay = np.append(times, np.inf)[following] - turns["time"]
    seen = (turns["time"] > times[0] - 1) & under_way(turns, times[-1])
    turns = turns[seen & (delay < signal.width + 1)]
    kept: list[int] = []
    for row, (time, scale, height, sign, stop) in enumerate(turns.tolist()):
        if kept:
            last_time, last_scale, last_height, last_sign, last_stop = turns[kept[-1]].tolist()
            if (sign, stop) == (last_sign, last_stop) and time - last_time < 0.8 * min(scale, last_scale) + 1.5:
                if height > 4 * last_height:
                    kept[-1] = row
                continue
        kept.append(row)
    return turns[kept]


def under_way(turns: Array, end: float) -> Array:
    """Which turns have gone far enough to be seen, in a record that ends then."""
    return turns["time"] + 0.3 * turns["scale"] + 1 < end


def _jumps(values: Array, width: int) -> float:
    """The usual difference between the means of neighbouring stretches, beyond a steady drift."""
    width = min(width, len(values) // 6)
    means = values[: len(values) // width * width].reshape(-1, width).mean(axis=1)
    return float(np.diff(means).std())
