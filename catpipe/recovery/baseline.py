"""What a fit finds in the background besides a drift: a cycle, and steps of the baseline. And their table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from catpipe.recovery.events import PARTS, Estimate, tabulate_estimates, tabulate_times
from catpipe.schema.arrays import Array, Variable


@dataclass(frozen=True)
class Step:
    """`size` is by sensor."""

    time: Estimate
    size: Estimate


@dataclass(frozen=True)
class Baseline:
    """Without a cycle, the `period` is NaN. `height` is the cycle's mean one from trough to crest, by sensor."""

    period: Estimate = field(default_factory=Estimate)
    height: Array | float = np.nan
    steps: tuple[Step, ...] = ()
    waves: Array | None = None
    """By sensor and harmonic h, the w in the cycle's last turns: the real part of Σ w exp(2πi h t / period)."""


def tabulate_baselines(
    baselines: Sequence[Baseline], sensors: int, show: Callable[[Array], Array]
) -> tuple[dict[str, Variable], dict[str, Variable]]:
    """Variables and coordinates, with one baseline for each group. `show` writes times in the file's clock."""
    steps, periods = [step for own in baselines for step in own.steps], [own.period.parts for own in baselines]
    heights = np.array([np.broadcast_to(own.height, sensors) for own in baselines])
    sizes = np.reshape([np.broadcast_arrays(*step.size.parts) for step in steps], (-1, len(PARTS), sensors))
    variables = tabulate_estimates("period", "period of the cycle", ("group",), periods)
    variables["cycle_height"] = Variable(("group", "sensor"), heights, "mean height of the cycle, from trough to crest")
    variables |= tabulate_times("step_time", "time of the baseline's step", "step", [own.time for own in steps], show)
    variables["step_elapsed"] = Variable(
        ("step",), np.array([step.time.value for step in steps], float), "time of the step after the first reading"
    )
    variables |= tabulate_estimates("step_size", "size of the step", ("step", "sensor"), sizes.transpose(0, 2, 1))
    groups = np.repeat(np.arange(len(baselines)), [len(own.steps) for own in baselines])
    return variables, {"step_group": Variable(("step",), groups, "index of the step's group")}
