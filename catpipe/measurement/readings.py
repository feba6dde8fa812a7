"""What a sensor reads of a solution: ⟨u(t), g⟩ at a logger's times."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, cast

import numpy as np
from pydantic import Field

from catpipe.errors import CatpipeError
from catpipe.measurement.measure import traces_of
from catpipe.measurement.samples import whole_steps
from catpipe.model import shapes
from catpipe.schema.arrays import Array, Table, Variable
from catpipe.schema.validation import NonNegative, Number, Positive, Section, Whole
from catpipe.simulation.piecewise import Piecewise
from catpipe.simulation.solution import Solution

if TYPE_CHECKING:
    from catpipe.simulation.unbounded import UnboundedSolution

MIN_READINGS, MAX_READINGS = 8, 5_000_000
_LAG_TOLERANCE = 1e-11  # of the largest reading; far below the solver's own error


class Schedule(Section):
    step: Positive
    """The time between readings. The first is at 0."""
    jitter: Annotated[Number, Field(ge=0, le=1)] = 0.0
    """Uneven times: each moves at random within a span of this many steps."""
    gaps: Annotated[Number, Field(ge=0, le=0.9)] = 0.0
    """The share of the readings that is lost."""
    gap_length: Positive | None = None
    """The time that one gap lasts. By default single readings are lost."""
    lag: NonNegative = 0.0
    """The sensor's time constant: it shows `y` with `lag · y' = ⟨u, g⟩ - y`, from `y(0) = ⟨u(0), g⟩`."""
    seed: Annotated[Whole, Field(ge=0)] = 0
    """It fixes the uneven times and the gaps, which all sensors and trials share."""

    def count(self, horizon: float) -> int:
        """The number of readings before any is lost."""
        count = whole_steps(horizon, self.step) + 1
        if not MIN_READINGS <= count * (1 - self.gaps) <= count <= MAX_READINGS:
            raise CatpipeError(
                f"the horizon {horizon:g} holds {count * (1 - self.gaps):,.0f} readings at steps of {self.step:g}; "
                f"choose a step that gives {MIN_READINGS} to {MAX_READINGS:,}"
            )
        return count

    def times(self, horizon: float) -> Array:
        """The first and the last reading are neither moved nor lost."""
        count = self.count(horizon)
        for_jitter, for_gaps = np.random.default_rng(self.seed).spawn(2)
        places = np.arange(count, dtype=float)
        places[1:-1] += self.jitter * for_jitter.uniform(-0.5, 0.5, count - 2)
        length = max(round(min((self.gap_length or 0) / self.step, self.gaps * count)), 1)
        blocks = (count - 2) // length
        lost = for_gaps.permutation(blocks)[: round(self.gaps * count / length)]
        kept = ~np.isin((np.arange(count) - 1) // length, lost)
        return np.minimum(places[kept] * self.step, horizon)


@dataclass(frozen=True)
class Observed:
    """By time and sensor: `values` is ⟨u, g⟩, and `flows` is ⟨u, A*g⟩, which only the paper's samples need."""

    sensors: tuple[str, ...]
    times: Array
    values: Array
    flows: Array

    @property
    def net(self) -> Array:
        """⟨u, g⟩ - ∫ ⟨u, A*g⟩ dt by the trapezoid rule. Whatever A is, this is ⟨u(0), g⟩ + ∫ ⟨F, g⟩ dt."""
        areas = (self.flows[1:] + self.flows[:-1]) / 2 * np.diff(self.times)[:, None]
        return self.values - np.vstack([np.zeros(len(self.sensors)), np.cumsum(areas, axis=0)])

    def to_table(self) -> Table:
        coords = {
            "time": Variable(("time",), self.times, "time of the reading"),
            "sensor": Variable(("sensor",), list(self.sensors), "sensor"),
        }
        return Table("readings", {"value": Variable(("time", "sensor"), self.values, "reading of ⟨u, g⟩")}, coords)


def observe(
    solution: "Solution | UnboundedSolution", sensors: Mapping[str, shapes.Shape], schedule: Schedule
) -> Observed:
    """The noise-free readings. One taken at the very time of a burst shows it."""
    times = schedule.times(solution.horizon)
    if not isinstance(solution, Solution):
        if not solution.space.grounded:
            shapes.check_apart(sensors, solution.sources)
        points = cast(list[shapes.Point], list(sensors.values()))
        level = observe(solution.level, {"level": "1"}, schedule).values * [point.strength for point in points]
        values = level + solution.responses(points, times, schedule.lag)
        return Observed(tuple(sensors), times, values, np.zeros(values.shape))
    traces = [_lagged(trace, schedule.lag) if schedule.lag else trace for trace in traces_of(solution, sensors)]
    values, flows = np.stack([trace.at(times) for trace in traces], axis=2).transpose(1, 0, 2)
    return Observed(tuple(sensors), times, values, flows)


def _lagged(trace: Piecewise, lag: float) -> Piecewise:
    """y' = (trace - y) / lag, by the solver's own time steps."""
    from catpipe.simulation.stepping import Forcing, integrate  # SciPy, which sampling does without

    unit, none = np.eye(trace.coefficients.shape[2]), np.zeros(0)
    forcing = Forcing(none, none, unit[:0], trace, unit / lag)
    return integrate(-unit / lag, True, trace.at(trace.edges[:1])[0], forcing, _LAG_TOLERANCE * forcing.size)[0]
