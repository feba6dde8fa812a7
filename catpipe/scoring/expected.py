"""The errors to expect of a fit of readings: the Cramér-Rao bound for the unknowns that the fit has.

    covariance = (Jᵀ Σ⁻¹ J)⁻¹

J has the readings' derivatives by all the unknowns at their true values, and Σ is the noise's covariance.
"""

from typing import NamedTuple

import numpy as np

from catpipe.config.experiment import Scenario
from catpipe.errors import CatpipeError
from catpipe.measurement.logger import ReadingNoise
from catpipe.recovery.engine.measuring.uncertainty import errors_of, factor_of, given
from catpipe.recovery.engine.search.significance import scores
from catpipe.recovery.engine.solver.objective import SURE, threshold
from catpipe.recovery.responses.interface import BURST
from catpipe.recovery.responses.parameters import CORRECTION
from catpipe.schema.arrays import Array
from catpipe.scoring.ideal import ideal_fit
from catpipe.scoring.truth import truth

_MOST_CATALYSTS, _MOST_VALUES = 24, 2e7  # the first so many, as far as J has no more entries than this


class Expected(NamedTuple):
    """Standard errors by catalyst, and for sizes by component too. What has not been worked out is NaN."""

    time: Array
    rate: Array
    coefficient: Array
    amount: Array
    place: Array
    """The root of the mean squared distance."""
    weakest: Array
    """The strength, or for a burst the amount, from which such a catalyst is found about nine times in ten."""
    parameters: dict[str, float]


def is_noisy(scenario: Scenario) -> bool:
    noise = scenario.noise
    return isinstance(noise, ReadingNoise) and any((noise.level, noise.proportional, noise.resolution))


def expected(scenario: Scenario) -> Expected | None:
    """It is None without a fit of noisy readings, without a catalyst, or where the fit's model has no true values.

    The bound does not hold for a choice among candidates, or for puffs, whose errors come from their priors.
    """
    if not (scenario.assumed and is_noisy(scenario)):
        return None
    if scenario.apparatus and (scenario.apparatus.candidates or scenario.apparatus.outdoors):
        return None
    kept, stop = _affordable(scenario)
    try:
        fit = ideal_fit(scenario, scenario.sensors, kept, stop) if len(kept) else None
    except CatpipeError:  # the fit's own job reports what is wrong with its model
        return None
    if not fit:
        return None
    true, table, factor = truth(scenario), fit.window.physics.parameters, factor_of(fit)
    if CORRECTION in table.names:  # it is at the end of its range, and is held there in half of the trials
        factor = np.vstack([factor, given(factor, fit.layout.parameters[table.names.index(CORRECTION)])]) / np.sqrt(2)
    errors = errors_of(fit, factor)
    errors["rate"] = np.where(
        fit.model.rates < BURST,
        errors["rate"] * fit.window.options.steepness(np.where(fit.model.fades, fit.model.rates, 0)),
        np.nan,
    )
    errors["place"] = np.linalg.norm(errors["place"], axis=1) if scenario.located_axes else np.full(len(kept), np.nan)
    sizes, ratios = np.abs(true.size[kept]).max(axis=1), np.sqrt(np.maximum(scores(fit), 1e-200))
    errors["weakest"] = np.where(sizes > 0, sizes * (threshold(fit.window) + SURE) / ratios, np.nan)

    def of_all(name: str) -> Array:
        whole = np.full((len(true.time), *errors[name].shape[1:]), np.nan)
        whole[kept] = errors[name]
        return whole

    of_values = errors["shared"][fit.layout.parameters - fit.layout.rate] * table.steepness(
        fit.model.kinetics.response.codes
    )
    parameters = {table.names[index]: of_values[index] for index in table.sought}
    return Expected(**{name: of_all(name) for name in Expected._fields[:-1]}, parameters=parameters)


def _affordable(scenario: Scenario) -> tuple[Array, float]:
    """The first catalysts, and the time at which the next one begins."""
    assert scenario.readings
    times, horizon = truth(scenario).time, scenario.model.horizon
    order = np.argsort(times, kind="stable")[: np.count_nonzero(times < horizon)]
    stops = np.append(times[order], horizon)[1:]
    each = (len(scenario.components) + 2 + len(scenario.located_axes)) * len(scenario.sensors) / scenario.readings.step
    count = np.count_nonzero((np.arange(1, len(order) + 1) * each * stops <= _MOST_VALUES)[:_MOST_CATALYSTS])
    return order[:count], float(stops[count - 1]) if count else 0.0
