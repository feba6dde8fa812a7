"""One record made ready for a fit: which readings to use, the least noise to assume, and all else that is known."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import scipy.ndimage

from catpipe.io.table_reader import marks
from catpipe.io.table_reader.sheet import some
from catpipe.recovery.engine import screening
from catpipe.recovery.engine.diagnosis import Finding
from catpipe.recovery.engine.model import Knowledge, Window, tells_glitches
from catpipe.recovery.interface import Priors
from catpipe.recovery.preparation.settings import Assumptions
from catpipe.recovery.responses.choice import allowed_rates
from catpipe.recovery.responses.interface import Physics
from catpipe.schema.arrays import Array

_PRECISION = 1e-6  # of a sensor's range: the least noise that is assumed
_CROSSTALK = 0.1  # of a response's accuracy, relative to the largest range, for a sensor that sees next to nothing
_LONGEST_LAG = 0.1  # of the record
_MANY_OUTLIERS = 0.1  # of a sensor's readings
_LONG_FAULT = 4  # readings
_COARSER = 1.5  # times the step of the last digit, from which stairs are another rounding
_LEAST_RANGE = 1e-4  # of the readings' size, so that a large offset leaves digits enough


@dataclass(frozen=True)
class Screened:
    """Arrays are by sensor and time. `steps` has each sensor's step of rounding, and `repeats` is by time."""

    times: Array
    values: Array
    sentinels: Array
    clipped: Array
    outliers: Array
    steps: Array
    repeats: Array
    stairs: float = 0.0
    """The largest step that only a staircase in the readings has shown."""

    @classmethod
    def of(cls, times: Array, values: Array) -> "Screened":
        """Outliers are not yet looked for."""
        repeats = screening.repeats(np.nan_to_num(values)) & np.isfinite(values).any(axis=0)
        sentinels, clipped, steps = _screened(values[:, ~repeats])
        rows = np.maximum(np.cumsum(~repeats) - 1, 0)
        return cls(times, values, sentinels[:, rows], clipped[:, rows], np.zeros(values.shape, bool), steps, repeats)

    def with_stairs(self, smallest: float) -> "Screened":
        """With a staircase taken as the rounding of a drift, unless heights as small as its steps matter."""
        pairs = zip(self.values, self.present & ~self.repeats, strict=True)
        stairs = np.array([screening.stairs(own[kept]) if kept.any() else 0.0 for own, kept in pairs])
        stairs *= (stairs > _COARSER * self.steps) & (stairs <= (smallest or np.inf))
        return replace(self, steps=np.maximum(self.steps, stairs), stairs=float(stairs.max()))

    def cleaned(self, physics: Physics, keep_outliers: bool) -> "Screened":
        """Without outliers, if they can be told from events. Where sensors share coefficients, without stuck ones."""
        screened = self
        spacing = np.ptp(self.times) / (len(np.unique(self.times)) - 1)
        if tells_glitches(physics, spacing) and not keep_outliers:
            screened = replace(self, outliers=screening.faults(self.values, self.present, self.least))
        return screened if physics.separate else screened.without_stuck_sensors()

    def without_stuck_sensors(self) -> "Screened":
        """A sensor that never changes while others do would seem free of noise, and would overrule them all."""
        stuck = np.array(
            [own[kept].size > 1 and not np.ptp(own[kept]) for own, kept in zip(self.values, self.used, strict=True)]
        )
        return self if stuck.all() else replace(self, values=np.where(stuck[:, None], np.nan, self.values))

    @property
    def present(self) -> Array:
        return np.isfinite(self.values) & ~self.sentinels & ~self.clipped

    @property
    def used(self) -> Array:
        return self.present & ~self.outliers

    @property
    def filled(self) -> Array:
        """With straight lines through the gaps and the outliers."""
        return _filled(self.times, self.values, self.used | self.clipped)

    @property
    def scales(self) -> Array:
        """Each sensor's range, or what stands for that if it is constant."""
        values = _filled(self.times, self.values, self.present)
        ranges, sizes = np.ptp(values, axis=1), np.abs(values).max(axis=1)
        return np.where(ranges > 0, np.maximum(ranges, _LEAST_RANGE * sizes), np.where(sizes > 0, sizes, 1))

    @property
    def least(self) -> Array:
        return np.maximum(_PRECISION * self.scales, self.steps / np.sqrt(12))

    @property
    def findings(self) -> list[Finding]:
        findings = _stretches("ceiling", self.times, self.clipped)
        findings += [own for own in _stretches("fault", self.times, self.outliers) if own.weight >= _LONG_FAULT]
        if (self.outliers.sum(axis=1) > _MANY_OUTLIERS * self.present.sum(axis=1)).any():
            findings.append(Finding("fault", self.times[0], self.times[-1], np.inf))
        return findings

    def passed_over(self, alike: float) -> list[str]:
        """Sentences on the readings that count for nothing. So many sensors are `alike`."""
        sentences = []
        if self.outliers.any():
            sentences.append("To fit the outliers too, give --keep-outliers.")
        if count := int(self.repeats.sum()):
            sentences.append(f"Rows that only repeat the one before were passed over, {count:,} in all.")
        if self.stairs:
            sentences.append(
                f"Even steps of {self.stairs:.3g} are taken as the rounding of a drift. "
                f"If they are events, give --smallest {self.stairs / 2:.2g}."
            )
        if alike > 1:
            sentences.append("Some sensors have the same noise, and count as one.")
        return sentences

    def unread(self, names: Iterable[str]) -> str:
        """A warning of the sensors, with these names, that have no part in the fit."""
        left_out = [name for name, used in zip(names, self.used, strict=True) if not used.any()]
        return f"left out {some(left_out)}, whose readings never change or are missing" if left_out else ""

    def spread_out(self, times: Array, curves: Array) -> Array:
        """Curves at these times, which may be fewer than its own, by its own time and sensor. Gaps stay gaps."""
        if len(times) < len(self.times):
            curves = np.array([np.interp(self.times, times, own) for own in curves])
        return np.where(np.isfinite(self.values), curves, np.nan).T


def window_of(screened: Screened, physics: Physics, settings: Assumptions, at: Array, priors: Priors | None) -> Window:
    """The whole record. `at` has the times of the events, if they are given, in the record's own count."""
    times, scales, fresh = screened.times, screened.scales, ~screened.repeats
    span, (rates, bursts) = float(times[-1] - times[0]), allowed_rates(priors, times)
    if durations := settings.duration:  # such sources are steady unless their rates are given
        rates, bursts = rates if priors else (0.0, 0.0), False
        durations = (durations[0] or min(span / len(times), durations[1]), durations[1])
    ceilings = _stretches("ceiling", times, screened.clipped & ~screened.present.any(axis=0))
    knowledge = Knowledge(
        physics,
        rates=rates,
        bursts=bursts,
        lags=settings.lag or (0.0, _LONGEST_LAG * span),
        false_alarm=settings.false_alarm,
        readings=len(np.unique(times[fresh])) - 1,
        span=span,
        least=np.maximum(screened.least, physics.accuracy * np.maximum(scales, _CROSSTALK * scales.max())),
        resolution=screened.steps,
        ceilings=np.array([(ceiling.start, ceiling.stop) for ceiling in ceilings]).reshape(-1, 2),
        at=at,
        smallest=settings.smallest,
        alike=screening.alike(screened.filled) if physics.separate else 1.0,
        durations=durations,
        period=settings.period,
        from_rest=settings.from_rest,
        positive=settings.positive,
    )
    values, used = screened.filled[:, fresh], screened.used[:, fresh]
    return Window(knowledge, times[fresh], values, used, wanted=settings.events)


def _stretches(kind: str, times: Array, marked: Array) -> list[Finding]:
    """The runs of marked readings, in any sensor. Their weight is their length."""
    runs = [rows for (rows,) in scipy.ndimage.find_objects(scipy.ndimage.label(marked.any(axis=0))[0])]
    return [Finding(kind, times[rows.start], times[rows.stop - 1], rows.stop - rows.start) for rows in runs]


def _filled(times: Array, values: Array, present: Array) -> Array:
    filled = np.zeros(values.shape)
    for sensor, own in enumerate(present):
        if own.any():
            filled[sensor] = np.where(own, values[sensor], np.interp(times, times[own], values[sensor, own]))
    return filled


def _screened(values: Array) -> tuple[Array, Array, Array]:
    """Which readings are sentinel values and which are at a ceiling, and each sensor's step of rounding."""
    sentinels, clipped, steps = np.zeros(values.shape, bool), np.zeros(values.shape, bool), np.zeros(len(values))
    for sensor, own in enumerate(values):
        if (known := np.isfinite(own)).any():
            sentinels[sensor, known] = marks.sentinels(own[known])
            known &= ~sentinels[sensor]
            steps[sensor] = screening.resolution(own[known])
            clipped[sensor, known] = screening.clipped(own[known])
    return sentinels, clipped, steps
