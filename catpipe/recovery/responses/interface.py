"""All that the engine knows of the physics.

`Physics` is a system with its unknown parameters left open, and a `Response` is that system at given values of them. A
response is handed times and onsets, and not ages, so that its curve may depend on when an event began.
"""

import abc
from collections.abc import Collection, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from catpipe.recovery.responses.area import NOWHERE, Area
from catpipe.recovery.responses.parameters import Parameters
from catpipe.schema.arrays import Array

BURST = np.inf  # as a rate
NUDGE = 2e-7  # in a code or a logarithm: the step of a secant, at which its own error is about that of rounding
Lags = tuple[float, ...]
"""The time constants of the first-order stages through which the sensors read."""
Slope = Literal["onsets", "rates", "durations", "places", "lag", "parameters"]


class Sources(NamedTuple):
    """Sources of strength 1. `places` is by source and axis, and has no axis unless places are sought."""

    onsets: Array
    rates: Array
    places: Array
    durations: Array
    """Infinite for one that never stops. A response takes them all as that, and `stopping` does the rest."""

    @classmethod
    def of(cls, onsets: Array, rates: Array | float, places: Array, durations: Array | float = np.inf) -> "Sources":
        """One rate, place or duration may stand for all."""
        count = len(onsets)
        places = np.broadcast_to(places, (count, places.shape[-1]))
        return cls(onsets, np.full(count, rates, float), places.copy(), np.full(count, durations, float))

    @property
    def stops(self) -> Array:
        return self.onsets + self.durations

    def only(self, kept: Array | list[int]) -> "Sources":
        return Sources(*(own[kept] for own in self))

    def beside(self, others: "Sources") -> "Sources":
        return Sources(*map(np.concatenate, zip(self, others, strict=True)))


class Response(abc.ABC):
    """Times ascend. Where each sensor has coefficients of its own, one row stands for all the sensors."""

    physics: "Physics"
    codes: Array
    """The parameters, as `Parameters` encodes them."""
    decay: float = np.nan
    """K, if a burst fades as exp(-Kτ) at every sensor."""
    rise: float = 0.0
    """How long a burst takes to show. It is 0 if the readings jump."""
    accurate: bool = True
    """Whether the curves have reached the accuracy that the physics promise."""

    @property
    def memory(self) -> float:
        """How long the system takes to forget."""
        return 1 / abs(self.decay) if self.decay else np.inf

    @abc.abstractmethod
    def curves(self, times: Array, sources: Sources, lags: Lags) -> Array:
        """What the sensors read: `[source, component, sensor, time]`."""

    @abc.abstractmethod
    def slopes(self, times: Array, sources: Sources, lags: Lags, wanted: Collection[Slope]) -> dict[Slope, Array]:
        """The curves' derivatives. Each has one more axis in front, for the coordinates or the parameters.

        That of the lag is by its logarithm, with all the stages growing alike.
        """

    @abc.abstractmethod
    def states(self, times: Array, modes: Array | None = None, lags: Lags = ()) -> Array:
        """The readings after each initial state, or after the sums of them in `modes`: `[mode, sensor, time]`.

        In a system that stays the same, a lag only gives the readings of another state.
        """

    @abc.abstractmethod
    def templates(self, ages: Array, rate: float, lags: Lags, axes: Sequence[Array]) -> Iterator[Array]:
        """For a scan: rough curves `[source, sensor, age]` of any common size, a few sources at a time.

        The sources are those at each place of the lattice with these `axes` or, without axes, the components. Unless
        the physics are steady, the `ages` are the starts of even bins, and each curve is `[bin, sensor, onset]`.
        """

    def moved(self, codes: Array) -> "Response":
        """At other values of the parameters. It may be only as good as a linear model about these."""
        return self.physics.response(codes)

    def centred(self, reach: float) -> "Response":
        """The same, solved anew if such a model has been taken further than `reach` in a code."""
        return self


class Physics(abc.ABC):
    """Sensors that share an event's coefficients form one *series* of readings. Unless it says otherwise, all do."""

    parameters: Parameters
    area: Area = NOWHERE
    components: int = 1
    """The number of coefficients of an event, in each series."""
    spatial: bool = False
    """Whether something spreads in space, so that an initial state can take nearly any form."""
    steady: bool = True
    """Whether the system stays the same. If not, a curve depends on when its event began."""
    accuracy: float = 0.0
    """Of the curves, relative to their size."""
    decays: tuple[float, float] = (np.nan, np.nan)
    """The range of `Response.decay`."""
    trials: Sequence[Response] = ()
    """Rough responses that fill the parameters' ranges. There are none where the decay says it all."""
    rough: "Physics | None" = None
    """A quicker stand-in, in which to look for the parameters, if they are hard to find."""

    @abc.abstractmethod
    def response(self, codes: Array) -> Response: ...

    def with_decay(self, decay: float) -> Response:
        """The response that comes nearest to forgetting at this rate."""
        return self.response(self.parameters.middle)

    def by_series(self, rows: Array) -> Array:
        """`[column, sensor, time]` as `[series, column, row]`."""
        return rows.reshape(1, len(rows), rows.shape[1] * rows.shape[2])

    def summed(self, by_sensor: Array, axis: int = 0) -> Array:
        """Over the sensors of each series."""
        return by_sensor.sum(axis=axis, keepdims=True)
