"""A fit as formulas in the time, one for each window. They are stored with it, so that it can predict.

Each unknown has its value, and then its change along each row of the covariance's factor.
"""

from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter

from catpipe.io.table_reader.logs import Log
from catpipe.recovery.engine.measuring.uncertainty import factor_of, weight_changes
from catpipe.recovery.engine.solver.solution import Fit
from catpipe.recovery.engine.terms.background import Cycle, Steps, Trend
from catpipe.schema.arrays import Array, Packed


class Formula(NamedTuple):
    opens: float  # the time from which it holds, and not the one of the window before
    extent: tuple[float, float]
    stages: int
    trend: Trend
    cycle: Cycle
    steps: Steps
    modes: Packed
    nonlinear: dict[str, Packed]
    weights: Packed  # `[row, series, column]`
    background: Packed  # `[row, sensor, column]`
    quantile: float  # standard errors, to the end of a 95% band


class StoredFit(NamedTuple):
    """Of one record. With a model file, a sensor is the name that it has there, or its weight for each state."""

    formulas: list[Formula]
    sensors: list[str | tuple[float, ...]]
    log: Log
    level: float
    from_rest: bool
    noise: Packed  # by sensor: the variance at the lowest level, its growth, that level, and which way is up


FROM_JSON = TypeAdapter(StoredFit)


def formula_of(fit: Fit, opens: float, widening: float) -> Formula:
    """A source that was still on at the last reading stays on."""
    window, model, kinetics, at, factor = fit.window, fit.model, fit.model.kinetics, fit.layout, factor_of(fit)
    table, codes, (first, last) = window.physics.parameters, kinetics.response.codes, window.times[[0, -1]].tolist()

    def of_rates(rates: Array, unknowns: Array | list[int]) -> tuple[Array, Array]:
        fading = np.isfinite(rates) & (rates > 0)
        return rates, fading * factor[:, unknowns] * window.options.steepness(np.where(fading, rates, 0))

    parts = {
        "onsets": (model.times, factor[:, at.onsets]),
        "rates": of_rates(model.rates, at.rates if kinetics.spread else [at.rate]),
        "places": (model.places, factor[:, at.places[model.sites]]),
        "durations": (np.where(model.sources.stops < last, model.durations, np.inf), factor[:, at.durations]),
        "parameters": (table.decode(codes), factor[:, at.parameters] * table.steepness(codes)),
        "lag": (np.array(kinetics.lag), factor[:, at.lag] * kinetics.lag),
        "gains": (np.array(kinetics.gains), factor[:, at.gains]),
        "absorption": of_rates(np.array(kinetics.absorption), at.absorption),
    }
    nonlinear = {name: np.concatenate([value[None], changes]) for name, (value, changes) in parts.items()}
    changes = weight_changes(fit, factor)
    # The background makes up for all of these changes as far as it can, and then varies by itself.
    shares = changes.transpose(1, 0, 2) @ fit.columns.shares
    shares[:, : len(factor)] += factor[:, fit.tangent.free] @ fit.tangent.slopes.shares
    background = np.concatenate([fit.background[:, None], -shares @ fit.metric.root, fit.metric.root], axis=1)
    linear = np.concatenate([fit.weights[None], changes]), background.transpose(1, 0, 2)
    terms, quantile = (model.trend, model.cycle, model.steps, model.initial.modes), (fit.level() * widening) ** 0.5
    return Formula(max(opens, first), (first, last), kinetics.stages, *terms, nonlinear, *linear, quantile)
