"""The curves that an event may have drawn in its first readings: the engine's response, cut off at a range of ages."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from catpipe.recovery.engine.terms.noise import Whitening
from catpipe.recovery.interface import Priors
from catpipe.recovery.preparation.setup import Setup
from catpipe.recovery.responses.choice import allowed_rates, modelled_physics, scalar_physics
from catpipe.recovery.responses.interface import BURST, Physics, Response
from catpipe.schema.arrays import Array
from catpipe.watching.null_model import NullModel

_OLDEST, _OLDEST_OF_ALL = 64, 1024  # readings: the greatest age, unless events are slow, and even then
_RISES = 2  # of a typical event, which the greatest age is stretched to hold
_SHOWN = 4  # times the greatest age: the readings that it takes to learn the noise at that age
_AGES_AN_OCTAVE = 2
_PLACES = 60  # in the area, at which templates are made
_ALIKE = 0.97  # a correlation; a template so like another adds 3% to a score at most
_ARRIVED = 0.02  # of its peak, which a response must have reached; before that it is the solver's error
_SETTLING = 64  # readings before an onset, within which the whitening has become steady
_FINEST = 0.25  # of a fit's scale: the least age that is tried


class Group(NamedTuple):
    """The templates of one age. `curves[sensor, reading, template]` are whitened, and `peaks` are of the raw ones."""

    age: int
    curves: Array
    peaks: Array


@dataclass(frozen=True)
class Bank:
    groups: list[Group]
    physics: Physics
    constants: Array
    """The time constants of a typical event, if its curve is a sum of exponentials."""
    felt: float
    """The sum of its time constants."""
    arrival: float
    """The time for which some sensor goes on rising, after a burst."""

    @property
    def oldest(self) -> int:
        return self.groups[-1].age

    @property
    def ages(self) -> Array:
        """By template."""
        return np.concatenate([[group.age] * group.curves.shape[2] for group in self.groups])


def bank_of(setup: Setup, priors: Priors | None, lag: float, null: NullModel) -> Bank:
    """In a measured wind, or until a model's parameters show, a rise at any sensor will do. `lag` is the least one."""
    spacing, typical = null.spacing, null.typical
    times = spacing * np.arange(_OLDEST_OF_ALL)
    physics, response = _system(setup, priors, null, times)
    rise = max(typical.rise if typical else 0, response.rise + lag) / spacing
    oldest = int(min(np.clip(_RISES * rise, _OLDEST, _OLDEST_OF_ALL), null.readings / _SHOWN))
    (low, high), bursts = allowed_rates(priors, times)
    lag = typical.lag if typical else lag
    rates = dict.fromkeys([*([typical.rate] if typical else []), BURST if bursts else high, low])
    lags, axes = (lag,) if lag else (), physics.area.lattice(_PLACES)[0]
    raw = np.concatenate([own for rate in rates for own in response.templates(times + spacing / 2, rate, lags, axes)])
    raw = np.broadcast_to(raw.astype(float), (len(raw), len(null.floor), len(times)))
    bursting = np.concatenate(list(response.templates(times + spacing / 2, BURST, (), axes)))
    youngest = min(max(_FINEST * typical.scale / spacing, 1), oldest) if typical else 1
    constants = np.array([response.memory, 1 / typical.rate if typical and typical.rate else 0, lag])
    constants = constants[(constants > 0) & np.isfinite(constants)]
    return Bank(
        _groups(raw[..., :oldest], np.abs(bursting if axes else raw).max(axis=(1, 2)), null, youngest),
        physics,
        constants if typical and np.isfinite(response.decay) else constants[:0],
        felt=float(constants.sum() + response.rise),
        arrival=float(np.median(times[np.abs(bursting).argmax(axis=2)].max(axis=1))),
    )


def _system(setup: Setup, priors: Priors | None, null: NullModel, times: Array) -> tuple[Physics, Response]:
    typical, apparatus = null.typical, setup.apparatus
    known = typical.parameters if typical else {}
    shown = apparatus and np.isfinite([known.get(name, np.nan) for name in apparatus.ranges]).all()
    if apparatus and shown and not apparatus.model.wind:
        physics: Physics = modelled_physics(*apparatus.moved(setup.sensors.values(), known), times, times[-1], priors)
        return physics, physics.with_decay(0.0)
    physics = scalar_physics(None if apparatus else setup.decay, times)
    return physics, physics.with_decay(float(np.nan_to_num(typical.decay)) if typical else 0.0)


def _groups(raw: Array, sizes: Array, null: NullModel, youngest: float) -> list[Group]:
    """Of `raw[curve, sensor, reading]` at each age, those that are unlike all before them."""
    oldest = raw.shape[2]
    padded = np.pad(raw, ((0, 0), (0, 0), (_SETTLING, 0)))
    noise = null.noise_of(np.full(padded.shape[1:], -np.inf))
    times = null.spacing * np.arange(padded.shape[2])
    whitened = Whitening(noise, times, np.ones(padded.shape[1:], bool))(padded)[..., _SETTLING:]
    count = int(_AGES_AN_OCTAVE * np.log2(oldest / youngest)) + 1
    least = _ARRIVED * np.minimum(np.resize(sizes, len(raw)), np.abs(raw).max(axis=(1, 2)))
    groups, kept = [], np.zeros((0, raw.shape[1] * oldest))
    for age in np.unique(np.geomspace(oldest, youngest, count).round().astype(int)).tolist():
        peaks, chosen = np.abs(raw[..., :age]).max(axis=2), list[int]()
        for index in np.flatnonzero(peaks.max(axis=1) > least).tolist():
            ending = np.pad(whitened[index, :, :age], ((0, 0), (oldest - age, 0))).ravel()
            ending /= np.linalg.norm(ending)
            if np.abs(kept @ ending).max(initial=0) < _ALIKE:
                kept, chosen = np.vstack([kept, ending]), [*chosen, index]
        if chosen:
            curves = whitened[chosen, :, :age].transpose(1, 2, 0)
            norms = np.linalg.norm(curves, axis=(0, 1))
            groups.append(Group(age, np.ascontiguousarray(curves / norms), peaks[chosen].T / norms))
    return groups
