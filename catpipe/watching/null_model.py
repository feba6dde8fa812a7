"""The null model: what the readings after a fitted stretch are like, as long as no event comes.

quiet readings = readings - events - steps of the baseline = straight line + cycle + noise
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from catpipe.recovery.engine.problem import SHORT
from catpipe.recovery.engine.screening import Screened, filled
from catpipe.recovery.engine.terms.noise import NoiseModel, levels_of
from catpipe.recovery.findings import Baseline
from catpipe.recovery.interface import Recovery
from catpipe.schema.arrays import Array
from catpipe.watching.recent import Recent, Stored

_HARMONICS = np.arange(1, 7)  # as many as a fit may have
_BENDS = 4  # about so many has the trend of a stretch
_LARGER, _STEEPEST = 1.5, 0.5  # times a typical event, and the share of its rise that it would take at its first pace
_SMALLEST = 0.1  # of a typical height: where the shape does not hold, its own errors may be as high


@dataclass(frozen=True)
class Typical:
    """An event like those that have been seen. `height` is by sensor, and `rise` is the time to its peak."""

    rate: float
    decay: float
    lag: float
    height: Stored
    rise: float
    parameters: dict[str, float] = field(default_factory=dict)
    scale: float = 0.0
    """The quickest rise that matters, where the model's shape does not hold."""

    @property
    def sign(self) -> int:
        return int(np.sign(self.height[np.abs(self.height).argmax()]))

    @property
    def smallest(self) -> float:
        return _SMALLEST * float(np.abs(self.height).max()) if self.scale else 0.0


@dataclass(frozen=True)
class NullModel:
    """From so many `readings`. Arrays are by sensor."""

    readings: int
    spacing: float
    noise: Stored
    """The four parts of a `NoiseModel`, each by sensor. Its levels count from the `floor`."""
    floor: Stored
    slope: Stored
    period: float
    waves: Stored
    """The sizes of the cycle's cosines and sines, by term and sensor. A `period` of 0 has none."""
    typical: Typical | None = None
    rounding: Stored = field(default_factory=lambda: np.zeros(1))
    """The highest event that the rounding of the readings could make."""
    shown: Stored = field(default_factory=lambda: np.ones(1, bool))
    """Whether a sensor has given enough readings to show its noise."""
    outliers: bool = False
    """Whether the record has ever had one."""

    @property
    def leaps(self) -> Array:
        """The largest step, with its sign, that is likelier the start of an event than an outlier."""
        if self.outliers or not self.typical:
            return np.zeros(len(self.floor))
        return _LARGER * self.typical.height * self.spacing / max(_STEEPEST * self.typical.rise, self.spacing)

    def judged(self, recent: Recent) -> Recent:
        """Without the sensors whose noise has not shown."""
        return recent if self.shown.all() else replace(recent, values=np.where(self.shown, recent.values, np.nan))

    def noise_of(self, values: Array) -> NoiseModel:
        """For readings by sensor and time."""
        before = np.concatenate([values[:, :1], values[:, :-1]], axis=1)
        white, correlated, time, growth = self.noise
        return NoiseModel(white, correlated, time, growth, np.maximum(before - self.floor[:, None], 0))

    @property
    def shocks(self) -> Array:
        """The standard deviation of the step from one reading to the next."""
        white, correlated, time, _ = self.noise
        return np.sqrt(2 * white - 2 * correlated * np.expm1(-self.spacing / time))

    def cycle(self, times: Array) -> Array:
        """By sensor and time."""
        return self.waves.T @ _waves(times, self.period) if self.period else np.zeros((len(self.floor), len(times)))


def _waves(times: Array, period: float) -> Array:
    phases = 2 * np.pi * np.outer(_HARMONICS, times / period % 1)
    return np.vstack([np.cos(phases), np.sin(phases)])


def quiet_readings(stretch: Recent, fit: Recovery) -> Recent:
    """Without the events, the steps and the outliers that this fit of them has found."""
    assert fit.curve
    values = np.where(fit.curve.outliers, np.nan, stretch.values - fit.curve.values + fit.curve.background)
    return replace(stretch, values=values - _steps(stretch, fit))


def _steps(stretch: Recent, fit: Recovery) -> Array | int:
    ages = stretch.times - stretch.times[0]
    return sum(np.outer(ages > step.time.value, step.size.value) for step in fit.baseline.steps)


def learnt(stretch: Recent, fit: Recovery, earlier: NullModel | None) -> NullModel:
    """What the stretch does not show, such as a silent sensor's noise, stays as it was `earlier`."""
    assert fit.curve
    times, screened = stretch.times, Screened.of(stretch.times, stretch.values.T)
    values, period = filled(times, screened.values, screened.present), float(np.nan_to_num(fit.baseline.period.value))
    waves = _cycle(fit.baseline, times[0], len(values))
    trend = (fit.curve.background - _steps(stretch, fit)).T - (waves.T @ _waves(times, period) if period else 0)
    noise, slope = _with_the_bends(NoiseModel._make([*fit.curve.noise.T, levels_of(values)]), times, trend)
    floor, shown = (values[:, :-1] - noise.levels[:, 1:]).max(axis=1), screened.present.sum(axis=1) >= SHORT
    parts, typical, outliers = np.array(noise[:4]), _typical(fit), bool(fit.curve.outliers.any())
    if earlier:
        parts, floor = np.where(shown, parts, earlier.noise), np.where(shown, floor, earlier.floor)
        typical, outliers = typical or earlier.typical, outliers or earlier.outliers
        shown = shown | earlier.shown
    rounding = noise.rounding(screened.steps)
    return NullModel(
        len(times), stretch.spacing, parts, floor, slope, period, waves, typical, rounding, shown, outliers
    )


def _cycle(baseline: Baseline, start: float, sensors: int) -> Array:
    """As `NullModel.waves`. The fit counts its times from the `start`."""
    waves = np.zeros((sensors, len(_HARMONICS)), complex)
    if baseline.waves is not None:
        waves[:, : baseline.waves.shape[1]] = baseline.waves
        waves *= np.exp(-2j * np.pi * _HARMONICS * (start / baseline.period.value % 1))
    return np.hstack([waves.real, -waves.imag]).T


def _with_the_bends(noise: NoiseModel, times: Array, trend: Array) -> tuple[NoiseModel, Array]:
    """Only a straight line can be foreseen, so the rest of the trend counts as slow noise. Also the line's slope."""
    ages, trend = times - times.mean(), filled(times, trend, np.isfinite(trend))
    slope = trend @ ages / (ages @ ages)
    bends = np.var(trend - np.outer(slope, ages), axis=1)
    bends *= bends > _BENDS**2 * noise.white / len(times)  # less is the error of the trend itself
    pace = noise.correlated / noise.time + bends * _BENDS / np.ptp(times)
    time = np.divide(noise.correlated + bends, pace, out=noise.time.copy(), where=pace > 0)
    return noise._replace(correlated=noise.correlated + bends, time=time), slope


def _typical(fit: Recovery) -> Typical | None:
    assert fit.curve
    episodes = [episode for episode in fit.episodes if episode.events]
    if not episodes:
        return None
    heights = np.nan_to_num([episode.height.value for episode in episodes])
    largest = np.abs(heights).argmax(axis=1)
    return Typical(
        rate=_median(float(np.max(event.rate.value)) for event in fit.events),
        decay=float(fit.curve.decay.value),
        lag=float(np.nan_to_num(fit.curve.lag.value)),
        height=np.quantile(heights, 0.5, axis=0, method="nearest"),
        rise=_median(own.peak_time[sensor] - own.start for own, sensor in zip(episodes, largest, strict=True)),
        parameters={name: float(own.value) for name, own in fit.parameters.items()},
        scale=fit.scale,
    )


def _median(values: Iterable[float]) -> float:
    """One of the values, which may be infinite."""
    known = sorted(value for value in values if not np.isnan(value))
    return float(known[len(known) // 2]) if known else 0.0
