"""What a fit has brought to light about a model's walls and its grid. The rest was known from the model file."""

import contextlib

import numpy as np

from catpipe.errors import CatpipeError
from catpipe.model.cautions import inflows
from catpipe.model.shapes import Point
from catpipe.recovery.events import Estimate, Event
from catpipe.recovery.preparation.apparatus import Apparatus


def of_the_fitted_model(apparatus: Apparatus, parameters: dict[str, Estimate], events: list[Event]) -> list[str]:
    """`events` are in order of time."""
    values = {name: float(own.value) for name, own in parameters.items()}
    if not apparatus.is_open or np.isnan(list(values.values())).any():
        return []
    fitted, places = apparatus.at(values), [event.place for event in events]
    located = {f"event {n}": Point(at=tuple(own.coordinates.value.tolist())) for n, own in enumerate(places, 1) if own}
    passed = set() if parameters else set(apparatus.cautions())
    for name, own in parameters.items():  # a wind that may as well be 0, or blow out, is no inflow
        for end in (own.low, own.high):
            with contextlib.suppress(CatpipeError):  # each value is within its range, but together they give no model
                passed |= set(inflows(fitted.model)) - set(inflows(apparatus.at(values | {name: float(end)}).model))
    return [caution.line for caution in fitted.cautions(located) if caution not in passed]
