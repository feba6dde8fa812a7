"""The one type for an event, whatever found it, and the one table of events."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, TypeAlias

import numpy as np

from catpipe.recovery.responses.stopping import delivered
from catpipe.schema.arrays import Array, Variable

Values: TypeAlias = Any  # a number, or an array with one for each sensor or source shape
Show: TypeAlias = Callable[[Array], Array]  # writes times in a file's clock
Columns: TypeAlias = dict[str, Array]
"""Events as arrays by event and sensor: `note`, and quantities with any of their `PARTS`, as in `rate_bound`."""

QUANTITIES = {"time": "intake time", "rate": "decay rate", "coefficient": "coefficient ⟨h, g⟩"}
TABULATED = QUANTITIES | {"amount": "amount delivered in all"}
LASTING = {"stop": "time at which the source stopped", "duration": "time for which it was on"}
PARTS = {
    "": "estimated {}",
    "_bound": "theorem's bound on the absolute error of the {}",
    "_low": "low end of the 95% interval of the {}",
    "_high": "high end of the 95% interval of the {}",
    "_se": "standard error of the {}",
}
INTERVAL, FITTED_PARTS = ("", "_low", "_high"), ("", "_low", "_high", "_se")  # a fit gives no bounds
UNENDED, MAYBE_UNENDED = "it has not ended", "it may not have ended"
WEAK, AT_THE_EDGE = "the evidence for it is weak", "the {} is at the edge of its range"
CONFIDENCE = 0.95  # of every interval and region
UPPER = 0.975  # the quantile at which such an interval ends
QUANTILE = NormalDist().inv_cdf(UPPER)  # in standard errors


@dataclass(frozen=True)
class Estimate:
    """A value, the theorem's bound on its absolute error, its 95% interval and its standard error. NaN is for none.

    A value that was given has a standard error of 0.
    """

    value: Values = math.nan
    bound: Values = math.nan
    low: Values = math.nan
    high: Values = math.nan
    error: Values = math.nan

    @classmethod
    def about(cls, value: Values, error: Values = 0.0, quantile: Values = QUANTILE) -> "Estimate":
        """With an interval of so many standard errors on each side. Without an error, the value is a given one."""
        return cls(value, low=value - quantile * error, high=value + quantile * error, error=error)

    @property
    def parts(self) -> tuple[Values, ...]:
        """In the order of `PARTS`."""
        return self.value, self.bound, self.low, self.high, self.error

    def at(self, index: int | tuple[int, ...]) -> "Estimate":
        """One entry of an estimate of several values."""
        return Estimate(*(part[index] for part in np.broadcast_arrays(*self.parts)))

    def shifted(self, by: float) -> "Estimate":
        return Estimate(self.value + by, self.bound, self.low + by, self.high + by, self.error)

    def times(self, factor: Values) -> "Estimate":
        return Estimate(*(factor * part for part in self.parts))

    def or_more(self) -> "Estimate":
        """With no limit on the side away from 0."""
        low, high = np.where(self.value < 0, -np.inf, self.low), np.where(self.value > 0, np.inf, self.high)
        return replace(self, low=low[()], high=high[()])


_UNSTATED = Estimate()


@dataclass(frozen=True)
class Place:
    """Where a located event is. Events at the same place have the same `site`, which counts from 1.

    Its 95% region is a union of ellipsoids: the x with (x - centre)ᵀ extent⁻¹ (x - centre) ≤ 1, for any of the
    `centres[piece, axis]` and `extents[piece, axis, axis]`.
    """

    coordinates: Estimate
    site: int
    centres: Array
    extents: Array
    candidate: str = ""


@dataclass(frozen=True)
class Event:
    """One catalyst. `coefficient` has an entry for each sensor or shape; `rate` has that, or one for all."""

    time: Estimate
    rate: Estimate = Estimate()
    coefficient: Estimate = Estimate()
    note: str = ""
    strength: float = math.nan
    """Its squared z-score, where a fit gives one."""
    amount: Estimate = _UNSTATED
    """All that it delivers. Left out, it is coefficient / rate. A burst has no coefficient, and a switch no amount."""
    place: Place | None = None
    stop: Estimate = Estimate()
    duration: Estimate = Estimate()
    """Only an event that lasts has one. It has no `stop` if it was still on at the last reading."""
    doubts: frozenset[str] = frozenset()
    """Those that its `note` tells of, for code to ask."""

    def __post_init__(self) -> None:
        if self.amount is _UNSTATED:
            object.__setattr__(self, "amount", Estimate(_amount(self.coefficient.value, self.rate.value)))

    @property
    def lasts(self) -> bool:
        return not math.isnan(self.duration.value)

    @property
    def is_switch(self) -> bool:
        """Whether it neither fades nor stops."""
        return not (np.any(self.rate.value) or self.lasts)

    def noting(self, doubt: str, detail: str = "") -> "Event":
        return replace(self, note=joined(self.note, doubt + detail), doubts=(self.doubts | {doubt}) - {""})

    def begun_around(self, first: float) -> "Event":
        """With a note, if it began before this first reading, or may have."""
        if self.time.low == -np.inf:
            return self.noting("it was on at the first reading")
        return self.noting("it may have begun before the first reading") if self.time.low < first else self

    def amount_in(self, duration: float) -> Estimate:
        """What it delivers in so long a time."""
        return self.coefficient.times(delivered(np.array(self.rate.value), np.array(duration)))

    def running_at(self, last: float) -> "Event":
        """As one that had not ended at this last reading. Its duration and amount are those until then, or more."""
        time = self.time
        duration = Estimate(last - time.value, low=last - time.high, high=math.inf, error=time.error)
        amount = self.amount_in(duration.value).or_more()
        return replace(self, stop=Estimate(), duration=duration, amount=amount).noting(UNENDED)


def inside(point: Array, centres: Array, extents: Array) -> Array:
    """Whether each ellipsoid of a `Place` holds the point. Along an axis that was given, it has no extent."""
    offsets = point - centres
    return np.einsum("pi,pij,pj->p", offsets, np.linalg.pinv(extents, hermitian=True), offsets) <= 1


def joined(*notes: str) -> str:
    return "; ".join(dict.fromkeys(filter(None, notes)))


def tabulate(events: Sequence[Event], dim: str, size: int) -> dict[str, Variable]:
    """Events as arrays along `event`, and along the sensors or shapes, whose dimension is `dim`."""
    columns = {"note": np.array([event.note for event in events], dtype=str)}
    for quantity in TABULATED:
        shape = [len(events)] if quantity == "time" else [len(events), size]
        by_part = _by_part([getattr(event, quantity) for event in events], shape)
        columns |= {quantity + part: values for part, values in by_part.items()}
    return tabulate_columns(columns, dim)


def _by_part(estimates: Sequence[Estimate], shape: Sequence[int]) -> dict[str, Array]:
    """The estimates fill arrays of this shape in turn. Within one of them, a number may stand for all the sensors."""
    table = np.empty((len(PARTS), len(estimates), math.prod(shape) // max(len(estimates), 1)))
    for index, estimate in enumerate(estimates):
        for part, value in enumerate(estimate.parts):
            table[part, index] = value
    return dict(zip(PARTS, table.reshape(len(PARTS), *shape), strict=True))


def tabulate_columns(columns: Columns, dim: str) -> dict[str, Variable]:
    if "amount" not in columns:
        columns = columns | {"amount": _amount(columns["coefficient"], columns["rate"])}
    variables = {}
    for quantity, words in TABULATED.items():
        unknown = np.broadcast_to(np.nan, columns[quantity].shape)
        for part, long_name in PARTS.items():
            values = columns.get(quantity + part, unknown)
            variables[quantity + part] = Variable(("event", dim)[: values.ndim], values, long_name.format(words))
    return variables | {"note": Variable(("event",), columns["note"], "what to know about this estimate")}


def events_in(columns: Columns) -> list[Event]:
    events = []
    for index, note in enumerate(columns["note"]):
        estimates: dict[str, Any] = {
            name: Estimate(*(columns[name + part][index] if name + part in columns else math.nan for part in PARTS))
            for name in TABULATED.keys() & columns.keys()
        }
        events.append(Event(**estimates, note=str(note)))
    return events


def _amount(coefficient: Values, rate: Values) -> Values:
    return coefficient / np.where(np.asarray(rate) > 0, rate, np.nan)


def tabulate_estimates(
    name: str, words: str, sizes: Mapping[str, int], estimates: Sequence[Estimate], show: Show = np.asarray
) -> dict[str, Variable]:
    """Those of a fit, on the dimensions that `sizes` names."""
    by_part = _by_part(estimates, list(sizes.values()))
    by_part |= {part: show(by_part[part]) for part in INTERVAL}
    return {name + part: Variable(tuple(sizes), by_part[part], PARTS[part].format(words)) for part in FITTED_PARTS}


def tabulate_stops(events: Sequence[Event], show: Show = np.asarray) -> dict[str, Variable]:
    sizes = {"event": len(events)}
    stops = tabulate_estimates("stop", LASTING["stop"], sizes, [event.stop for event in events], show)
    return stops | tabulate_estimates("duration", LASTING["duration"], sizes, [event.duration for event in events])


def tabulate_places(events: Sequence[Event], axes: Sequence[str]) -> dict[str, Variable]:
    """A variable along `event` for each coordinate, and the regions' ellipsoids along `piece`."""
    places = [event.place for event in events if event.place]
    variables = {"axis": Variable(("axis",), list(axes), "axis of the space")}
    for i, axis in enumerate(axes):
        parts = [place.coordinates.at(i) for place in places]
        variables |= tabulate_estimates(axis, f"{axis} of the source", {"event": len(places)}, parts)
    owners = np.repeat(np.arange(len(places)), np.array([len(place.centres) for place in places], int))
    centres = np.concatenate([np.zeros((0, len(axes))), *(place.centres for place in places)])
    extents = np.concatenate([np.zeros((0, len(axes), len(axes))), *(place.extents for place in places)])
    return variables | {
        "site": Variable(("event",), np.array([own.site for own in places], int), "number of the event's place"),
        "region_event": Variable(("piece",), owners, "index of the event whose 95% region has this ellipsoid"),
        "region_centre": Variable(("piece", "axis"), centres, "centre c of the ellipsoid"),
        "region_extent": Variable(("piece", "axis", "other_axis"), extents, "its matrix E: (x - c)ᵀ E⁻¹ (x - c) ≤ 1"),
    }
