"""The errors to expect of a fit of readings: the Cramér-Rao bound for the unknowns that the fit has.

    covariance = (Jᵀ Σ⁻¹ J)⁻¹

J has the readings' derivatives by all the unknowns at their true values, and Σ is the noise's covariance.
"""

import itertools
from typing import NamedTuple

import numpy as np

from catpipe.config.experiment import Scenario
from catpipe.errors import CatpipeError
from catpipe.measurement.logger import ReadingNoise
from catpipe.recovery.engine.model import BURST
from catpipe.recovery.engine.verdict import SURE
from catpipe.recovery.inversion.covariance import Local, given
from catpipe.recovery.inversion.descent import kernel_at, scores
from catpipe.recovery.inversion.model import Layout
from catpipe.recovery.inversion.objective import thresholds
from catpipe.schema.arrays import Array
from catpipe.scoring.ideal import ideal_fit
from catpipe.scoring.truth import truth

_MOST_CATALYSTS, _MOST_VALUES = 24, 2e7  # the first so many, as far as J has no more entries than this
_SUDDEN = 0.01  # of a response's peak; a burst that shows this much at once is a step between two readings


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
    """It is None without a fit of noisy readings, without a catalyst, or where the fit's model has no true values."""
    if not (scenario.assumed and is_noisy(scenario)):
        return None
    kept, stop = _affordable(scenario)
    try:
        fit = ideal_fit(scenario, scenario.sensors, kept, stop) if len(kept) else None
    except CatpipeError:  # the fit's own job reports what is wrong with its model
        return None
    if not fit:
        return None
    local, true = Local(fit), truth(scenario)
    factor = _constrained(local, shares_rates=not (scenario.apparatus and scenario.apparatus.needs_inversion))
    errors = local.sizes(factor)
    errors["rate"] = errors["rate"] * np.hypot(1 / fit.problem.span, np.where(fit.sources.fades, fit.sources.rates, 0))
    errors["place"] = np.linalg.norm(errors["place"], axis=1) if scenario.located_axes else np.full(len(kept), np.nan)
    sizes, ratios = np.abs(true.size[kept]).max(axis=1), np.sqrt(np.maximum(scores(fit), 1e-200))
    errors["weakest"] = np.where(sizes > 0, sizes * (thresholds(fit) + SURE) / ratios, np.nan)

    def of_all(name: str) -> Array:
        whole = np.full((len(true.time), *errors[name].shape[1:]), np.nan)
        whole[kept] = errors[name]
        return whole

    scale = fit.problem.family.scale
    parameters = dict(zip(scale.names, errors["codes"] * np.cosh(fit.sources.codes) * scale.units, strict=True))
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


def _constrained(local: Local, shares_rates: bool) -> Array:
    """The covariance's factor, with what the fit knows besides the curvature."""
    fit, factor, sources, at = local.fit, local.factor, local.fit.sources, Layout.of(local.fit.sources)
    if shares_rates and len(np.unique(sources.rates[sources.fades])) == 1:
        for i, j in itertools.pairwise(np.flatnonzero(sources.fades).tolist()):
            factor = given(factor, local.unit(at.rates.start + i) - local.unit(at.rates.start + j))
    for j in np.flatnonzero((sources.rates == BURST) & (not sources.lag)).tolist():
        kernel = np.abs(kernel_at(fit.medium, sources.places[sources.sites[j]]).values)
        if kernel[..., 0].max() > _SUDDEN * kernel.max():
            factor = given(factor, local.unit(j), fit.problem.spacing**2 / 12)
    # The grid's correction is at the end of its range, and is held there in half of the trials.
    return np.vstack([factor, given(factor, local.unit(at.correction))]) / np.sqrt(2)
