"""The fit that readings without noise would give: the true sources, in the terms of what the fit assumes."""

from collections.abc import Mapping

import numpy as np

from catpipe.config.experiment import Scenario
from catpipe.measurement.logger import ReadingNoise
from catpipe.measurement.noise import VARIANCES
from catpipe.measurement.readings import observe
from catpipe.model.description import Scalar
from catpipe.model.shapes import Shape
from catpipe.recovery.engine.noise import NoiseModel
from catpipe.recovery.engine.projection import degrees_for
from catpipe.recovery.engine.screened import Screened
from catpipe.recovery.inversion.descent import Fit, solve
from catpipe.recovery.inversion.model import Nuisance, Problem, Sources
from catpipe.recovery.inversion.nuisance import background
from catpipe.recovery.inversion.problem import problem_of
from catpipe.recovery.preparation.apparatus import Apparatus, described
from catpipe.schema.arrays import Array
from catpipe.schema.parameters import middle
from catpipe.schema.validation import Context
from catpipe.scoring.truth import true_parameters, truth
from catpipe.simulation.entry import solve as simulate

MOST_SCALAR_SENSORS = 32  # under a scalar operator, whose sensors are treated as so many compartments
_ENDLESS = 1e3  # records: the correlation time of noise that stands for a random walk
_DECAY = "decay"


def assumed_model(scenario: Scenario) -> tuple[Apparatus, dict[str, float]] | None:
    """What the fit assumes, and the values of its parameters. It is None if a decay stands in for another operator.

    A parameter without a true value is taken in the middle of its range.
    """
    if apparatus := scenario.apparatus:
        true = true_parameters(scenario)
        return apparatus, {n: middle(*ends) if np.isnan(true[n]) else true[n] for n, ends in apparatus.ranges.items()}
    settings, operator, count = scenario.assumed, scenario.model.operator, len(scenario.sensors)
    if not (settings and (scenario.sampling or isinstance(operator, Scalar)) and count <= MOST_SCALAR_SENSORS):
        return None
    decay = -operator.value if isinstance(operator, Scalar) and not scenario.sampling else 0.0
    fitted = settings.decay and settings.decay[0] < settings.decay[1]
    values = [[f"-{_DECAY}" if row == column else 0 for column in range(count)] for row in range(count)]
    raw = {
        "parameters": {_DECAY: {"fit": settings.decay} if fitted else decay},
        "model": {"operator": {"kind": "matrix", "values": values}},
        "sensors": {name: {"state": str(number)} for number, name in enumerate(scenario.sensors, start=1)},
    }
    return described(raw, "", Context()), {_DECAY: decay} if fitted else {}


def noise_of(scenario: Scenario, values: Array) -> NoiseModel:
    """The logger's noise, for sensors with these readings."""
    noise, readings, ones = scenario.noise, scenario.readings, np.ones(len(values))
    assert isinstance(noise, ReadingNoise) and readings
    level = noise.level or 1e-4 * noise.proportional * np.abs(values).max()
    share = VARIANCES[noise.distribution][0]
    white, correlated, time = noise.resolution**2 / 12, share * level**2, noise.correlation
    if not time:
        white, correlated, time = white + correlated, 0.0, _ENDLESS * scenario.model.horizon
        if scenario.sampling:  # the integral of the flows' noise wanders
            correlated = share * noise.of_flows**2 * readings.step * time / 2
    growth = noise.proportional / level if level else 0.0
    return NoiseModel(
        (white or 1e-8 * correlated) * ones, correlated * ones, time * ones, growth * ones, np.abs(values)
    )


def ideal_fit(scenario: Scenario, sensors: Mapping[str, Shape], kept: Array, stop: float) -> Fit | None:
    """Of the catalysts `kept` and the readings up to `stop`, as the model's `sensors` or any others see them."""
    if not (assumed := assumed_model(scenario)):
        return None
    (apparatus, values), settings, readings = assumed, scenario.assumed, scenario.readings
    assert settings and readings and isinstance(scenario.noise, ReadingNoise)
    true, times = truth(scenario), readings.times(scenario.model.horizon)
    under, times = _under_the_events(scenario, sensors)[:, times <= stop], times[times <= stop]
    seen = list((apparatus.sensors or sensors).values() if sensors is scenario.sensors else sensors.values())

    def problem(values: Array) -> Problem:
        nothing, ceiling = np.zeros(values.shape, bool), getattr(scenario.noise, "ceiling", None)
        clipped = nothing if ceiling is None else values > ceiling
        screened = Screened(times, values, nothing, clipped, nothing, np.zeros(len(values)))
        at = np.sort(true.time[kept]) if settings.at else np.zeros(0)
        return problem_of(apparatus, seen, screened, settings, at, scenario.priors)

    blank = problem(under)
    codes = np.clip(blank.family.scale.encode(np.array(list(values.values()))), *blank.family.scale.limits)
    sources = _sources(scenario, kept, codes)
    nuisance = Nuisance(
        NoiseModel.plain(np.ones(len(under)), 0 * under), -1 if settings.from_rest else 0, np.zeros((0, 0))
    )
    first = solve(blank, blank.family.near(codes), sources, nuisance)
    whole = under + np.tensordot(true.size[kept].ravel(), first.raw, 1)
    noise, complete = noise_of(scenario, whole), problem(whole)
    if apparatus.needs_inversion:
        noise = noise._replace(white=np.maximum(noise.white, complete.least**2 - noise.correlated))
    fit = solve(complete, first.media, sources, nuisance._replace(noise=noise))
    if settings.from_rest:
        return fit
    if apparatus.needs_inversion:
        degree, modes = background(fit, fit.tangent.raw)
        return fit.under(fit.nuisance._replace(degree=degree, modes=modes))
    # With nothing to locate, the fit always allows for any initial state, and for one degree more than pays.
    fit = fit.under(fit.nuisance._replace(modes=np.eye(len(fit.medium.of_states.values))))
    degrees, paying = degrees_for(len(times)), background(fit, fit.tangent.raw)[0]
    return fit.under(fit.nuisance._replace(degree=min((own for own in degrees if own > paying), default=paying)))


def _sources(scenario: Scenario, kept: Array, codes: Array) -> Sources:
    assert scenario.readings and scenario.assumed
    true, none, lags = truth(scenario), np.zeros(0), scenario.assumed.lag
    lag = float(np.clip(scenario.readings.lag, *lags)) if lags else scenario.readings.lag
    sources = Sources(none, none, np.zeros(0, int), true.place[:0], codes, 0.0, lag, none)
    area = scenario.apparatus.area if scenario.apparatus else None
    for j in kept:
        place = true.place[j] if area is None else np.clip(np.nan_to_num(true.place[j]), *area.T)
        sources = sources.adding(true.time[j], true.rate[j], place)
    return sources


def _under_the_events(scenario: Scenario, sensors: Mapping[str, Shape]) -> Array:
    """What the initial state, the background and the logger's drift give, by sensor and time."""
    model, readings = scenario.model, scenario.readings
    assert readings and isinstance(scenario.noise, ReadingNoise)
    times = readings.times(model.horizon)
    drift = np.tile(scenario.noise.drift * times, (len(sensors), 1))
    if (model.initial, model.background) == ("0", "0"):
        return drift
    observed = observe(simulate(model.model_copy(update={"catalysts": ()})), sensors, readings)
    return drift + (observed.net if scenario.sampling else observed.values).T
