"""What each sensor would tell about sources that may begin at any time in a record of winds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from catpipe.config.experiment import Scenario
from catpipe.measurement.logger import ReadingNoise
from catpipe.measurement.noise import VARIANCES
from catpipe.model.shapes import Shape
from catpipe.planning.information import Case, Share
from catpipe.recovery.leaks.scatter import ALIKE, USUAL_GROWTH, Scatter
from catpipe.recovery.responses import stopping
from catpipe.recovery.responses.interface import Sources
from catpipe.recovery.responses.plumes import CALM
from catpipe.recovery.responses.puffs import Windborne
from catpipe.schema.arrays import Array
from catpipe.scoring.truth import truth

_SPELLS = 20  # of the record, in each of which a source begins
_READINGS = 32  # that stand for all those of a source
_FADED = 3  # e-folds of a source, or memories of the air, after which little is left to read
_MINUTE = 60.0  # the fit takes the mean of readings that come more often
_VAGUE = 100  # times its true strength: all that is assumed of a source. Another candidate may leak about as much


@dataclass(frozen=True, eq=False)
class WindStudy:
    """As `Study`. Each of `sources` is a like: a catalyst of the experiment, moved to another time."""

    scenario: Scenario
    physics: Windborne
    sources: Sources
    strengths: Array
    lengths: Array
    """How long each is read for."""
    threshold = 35.0  # about what an event costs in a record of some thousand readings

    @classmethod
    def of(cls, scenario: Scenario, imitated: Array, probes: Sequence[Shape]) -> "WindStudy":
        """`imitated` are the indices of the catalysts, and `probes` are sensors like those that may be placed."""
        apparatus, true, horizon = scenario.apparatus, truth(scenario), scenario.model.horizon
        track = apparatus.model.track_between(0.0, horizon) if apparatus else None
        assert apparatus and track
        physics = Windborne(apparatus, probes, track, horizon)
        likes = np.resize(imitated, _SPELLS)
        rates, durations = true.rate[likes], np.nan_to_num(true.duration[likes], nan=np.inf)
        lives = np.minimum(durations, _FADED / np.maximum(rates, 1 / horizon))
        lengths = np.minimum(np.maximum(lives, _FADED * physics.with_decay(0).memory), horizon / 2)
        onsets = (np.arange(_SPELLS) + 0.5) / _SPELLS * (horizon - lengths)
        sources = Sources.of(onsets, rates, np.zeros(0), durations)
        return cls(scenario, physics, sources, np.abs(true.size[likes]).max(axis=1), lengths)

    def information(self, sensors: Sequence[Shape], cases: Sequence[Case], rough: bool) -> Iterator[Share]:
        """The unknowns are the strength, at each candidate if there are any, and the place."""
        physics, sought = self.physics, np.flatnonzero(self.physics.area.widths)
        response = Windborne(physics.apparatus, sensors, physics.track, physics.horizon, roughly=True).with_decay(0)
        for like, place, component in cases:
            source, strength = self.sources.only([like])._replace(places=place[None]), self.strengths[like]
            times = source.onsets + self.lengths[like] * (np.arange(_READINGS) + 0.5) / _READINGS
            slopes = np.roll(stopping.curves(response, times, source, ())[0], -1 - component, axis=0)
            weights, signal = self._weights(times, np.maximum(strength * slopes[-1], 0))
            reaches = np.append(np.full(len(slopes) - 1, strength), _VAGUE * strength)
            if len(sought):
                moves = stopping.slopes(response, times, source, (), ["places"])["places"][sought, 0, 0]
                slopes, reaches = np.vstack([slopes, strength * moves]), np.append(reaches, physics.area.widths[sought])
            yield np.einsum("ist,jst,st->sij", slopes, slopes, weights), reaches, signal

    def _weights(self, times: Array, signal: Array) -> tuple[Array, Array]:
        """Of readings `[sensor, time]` that each stand for several, and what the source would gain at each sensor."""
        noise, readings, track = self.scenario.noise, self.scenario.readings, self.physics.track
        assert isinstance(noise, ReadingNoise) and readings
        rows, step = track.rows(times), max(readings.step, 2 * noise.correlation)
        variances = VARIANCES[noise.distribution][0] * (noise.level + noise.proportional * signal) ** 2
        variances += noise.resolution**2 / 12 + 1e-30
        counts = (times[1] - times[0]) / step * track.known[rows]
        if not self.physics.apparatus.outdoors:
            return counts / variances, (counts * signal**2 / variances).sum(axis=1)
        each = max(_MINUTE / step, 1)
        counts *= (np.abs(track.velocities[rows]) >= CALM) / each / ALIKE
        scatter = Scatter(np.sqrt(variances.min(keepdims=True) / each), USUAL_GROWTH, np.ones((1, 1)))
        gains = scatter.misfits(signal, 0 * signal)
        return counts / np.maximum(scatter.variances(signal), variances / each), (counts * gains).sum(axis=1)
