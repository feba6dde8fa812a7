"""The unit of time of a model's numbers. Dates have none of their own, so it is stated or assumed."""

import contextlib
import warnings
from collections.abc import Callable

import numpy as np

from catpipe.errors import CatpipeError, CatpipeWarning
from catpipe.io.table_reader.clock import SECONDS, UNIX_SECONDS, in_fitting_unit
from catpipe.io.table_reader.records import Readings
from catpipe.model import shapes
from catpipe.model.description import Heat
from catpipe.model.operators import Generator
from catpipe.recovery.preparation.apparatus import Apparatus
from catpipe.recovery.preparation.settings import Settings
from catpipe.schema.arrays import Array
from catpipe.schema.parameters import middle

_NAMES = {"s": "second", "min": "minute", "h": "hour", "d": "day"}
_ROOM = 2  # a record that shows a system has two steps within its time scale, and lasts for twice that
_FAR = 5  # the factor by which a time scale must miss that, and by which another unit must come nearer
_DENSE = 500  # states; of more, the diagonal stands for the eigenvalues
_CONSERVED = 1e-12  # of the quickest rate: a slower one is 0, as in a closed system


def stated_unit(apparatus: Apparatus | None, settings: Settings) -> str | None:
    unit = apparatus.time_unit if apparatus else None
    if unit and settings.time_unit not in (None, unit):
        raise CatpipeError(f"time_unit: is {settings.time_unit}, but the model states {unit}; leave it to the model")
    return unit


def assumed_unit(apparatus: Apparatus, readings: Readings, say: Callable[[str], object] | None) -> str:
    """A sentence on the unit that the model is taken in, if it states none. That is said before any warning of it."""
    clock = readings.clock
    if apparatus.time_unit or not clock.dated:
        _refuse_another(apparatus.time_unit, readings)
        unknown = apparatus.outdoors and not apparatus.time_unit and readings.time_unit not in SECONDS
        if unknown and readings.time_unit == "ms":
            mend = f"write them as dates, or in {', '.join(SECONDS)}"
            raise CatpipeError(f"{readings.source}: its times are numbers in ms; {mend}")
        return "The model states no time_unit, so the times are read as seconds." if unknown else ""
    if apparatus.outdoors:  # none of its numbers depends on that unit
        return ""
    sentence = f"The model states no time_unit, so its numbers are read per {_NAMES[clock.unit]}."
    if say:
        say(sentence)
    scales, own = _time_scales(apparatus), SECONDS[clock.unit]
    step, span = own * clock.step, own * max(np.ptp(record.times) for record in readings.records)
    if not len(scales):
        return sentence

    def miss(unit: str) -> float:
        return float(max(_ROOM * step / (scales.max() * SECONDS[unit]), _ROOM * scales.min() * SECONDS[unit] / span, 1))

    typical = np.sqrt(scales.min() * scales.max())
    best = min(SECONDS, key=lambda unit: (miss(unit), abs(np.log(typical * SECONDS[unit] / np.sqrt(step * span)))))
    if miss(clock.unit) > _FAR * miss(best):
        message = (
            f"{readings.source}: per {_NAMES[clock.unit]}, the model settles in about "
            f"{in_fitting_unit(typical * own, 2)}, and the readings span {in_fitting_unit(span, 2)} in steps of "
            f"{in_fitting_unit(step, 2)}, so {_NAMES[best]}s fit far better; add `time_unit: {best}` to the model "
            f"file, or `time_unit: {clock.unit}` if that is meant"
        )
        warnings.warn(message, CatpipeWarning, stacklevel=4)
    return sentence


def _refuse_another(stated: str | None, readings: Readings) -> None:
    """Times that are plain numbers are never converted."""
    clock = readings.clock
    if stated and isinstance(clock.origin, float):
        unix = "s" if UNIX_SECONDS[0] < clock.origin < UNIX_SECONDS[1] else ""
        own = readings.time_unit or unix
        if own in (*SECONDS, "ms") and own != stated:
            raise CatpipeError(
                f"{readings.source}: its times are numbers in {own}, and the model's time_unit is {stated}; "
                f"write the times in {stated} or as dates, or the model's numbers per {own}"
            )


def _time_scales(apparatus: Apparatus) -> Array:
    """The times in which the model settles, with its fitted parameters low, middling and high."""
    if apparatus.model.wind:  # it sets the pace, and its own file says how fast
        return np.zeros(0)
    rates = []
    for pick in (middle, min, max) if apparatus.parameters else (middle,):
        with contextlib.suppress(CatpipeError):  # each value is within its range, but together they give no model
            rates.append(_slowest_rate(apparatus.at({name: pick(*ends) for name, ends in apparatus.ranges.items()})))
    return 1 / np.array([rate for rate in rates if rate > 0])


def _slowest_rate(apparatus: Apparatus) -> float:
    """Roughly. For heat it is 2d·D/L² + |v|/L + k, where L is how far sensors lie from sources, or the grid's size."""
    operator, space = apparatus.model.operator, apparatus.model.space
    if not isinstance(operator, Heat):
        matrix = Generator.of(operator, space)
        diagonal = matrix.stiffness.diagonal() / matrix.mass.diagonal()
        rates = np.abs(np.linalg.eigvals(matrix @ np.eye(space.size)) if space.size <= _DENSE else diagonal)
        return float(min(rates[rates > _CONSERVED * rates.max()], default=0))

    def size(text: str) -> float:
        return float(np.abs(shapes.values(text, space) if space.lines else float(text)).mean())

    if space.lines:
        length = max(line.length for line in space.lines)
    else:
        given = [*(apparatus.sensors or {}).values(), *apparatus.sources.values()]
        places = [own.at for own in given if isinstance(own, shapes.Point)]
        places += [] if apparatus.area is None else [apparatus.area.mean(axis=1)]
        length = float(np.linalg.norm(np.ptp(places, axis=0))) or np.inf
    speed = float(np.linalg.norm([size(text) for text in operator.velocity]))
    return (2 * len(space.axes) * size(operator.diffusivity) / length + speed) / length + size(operator.decay)
