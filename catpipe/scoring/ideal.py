"""The fit that readings without noise would give: the true sources, in the terms of what the fit assumes."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from catpipe.config.experiment import Scenario
from catpipe.measurement.logger import ReadingNoise
from catpipe.measurement.noise import VARIANCES
from catpipe.measurement.readings import observe
from catpipe.model.description import Scalar
from catpipe.model.shapes import Shape
from catpipe.recovery.engine.problem import Options, Window
from catpipe.recovery.engine.screening import Screened
from catpipe.recovery.engine.search.background import best_background
from catpipe.recovery.engine.solver.solution import Fit, solve
from catpipe.recovery.engine.terms.background import Cycle, Steps
from catpipe.recovery.engine.terms.kinetics import Kinetics
from catpipe.recovery.engine.terms.model import Model
from catpipe.recovery.engine.terms.noise import NoiseModel
from catpipe.recovery.responses.choice import modelled_physics, oldest_age, scalar_physics
from catpipe.recovery.responses.interface import Physics, Response, Sources
from catpipe.schema.arrays import Array
from catpipe.schema.parameters import middle
from catpipe.scoring.truth import true_parameters, truth
from catpipe.simulation.entry import solve as simulate

_ENDLESS = 1e3  # records: the correlation time of noise that stands for a random walk


def _assumed(
    scenario: Scenario, sensors: Mapping[str, Shape], times: Array, at: Array
) -> tuple[Physics, Response] | None:
    """What the fit assumes, and that at the true values. It is None if a decay stands in for another operator.

    A parameter without a true value is taken in the middle of its range.
    """
    settings, operator = scenario.assumed, scenario.model.operator
    assert settings
    if apparatus := scenario.apparatus:
        seen = list((apparatus.sensors or sensors).values() if sensors is scenario.sensors else sensors.values())
        track = apparatus.model.track_between(times[0], times[-1])
        oldest = oldest_age(times[-1], at, settings.from_rest or bool(apparatus.model.space.axes))
        physics = modelled_physics(apparatus, seen, times, oldest, scenario.priors, track)
        true = true_parameters(scenario)
        values = {
            name: middle(*ends) if np.isnan(true[name]) else true[name] for name, ends in apparatus.ranges.items()
        }
        codes = physics.parameters.encode(np.array([values.get(name, 0.0) for name in physics.parameters.names]))
        return physics, physics.response(codes)
    if not (scenario.sampling or isinstance(operator, Scalar)):
        return None
    decay = -operator.value if isinstance(operator, Scalar) and not scenario.sampling else 0.0
    fitted = settings.decay and settings.decay[0] < settings.decay[1]
    scalar = scalar_physics(settings.decay if fitted else (decay, decay), times)
    return scalar, scalar.with_decay(decay)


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
    settings, readings = scenario.assumed, scenario.readings
    assert settings and readings and isinstance(scenario.noise, ReadingNoise)
    true, all_times = truth(scenario), readings.times(scenario.model.horizon)
    times, at = all_times[all_times <= stop], np.sort(true.time[kept]) if settings.at else np.zeros(0)
    if not (assumed := _assumed(scenario, sensors, times, at)):
        return None
    (physics, response), lag = assumed, float(np.clip(readings.lag, *settings.lag or (0, np.inf)))
    places = np.clip(np.nan_to_num(true.place[kept, : physics.area.axes]), *physics.area.ends.T)
    sources = Sources.of(true.time[kept], true.rate[kept], places, np.nan_to_num(true.duration[kept], nan=np.inf))
    kinetics = Kinetics(float(sources.rates[0]), response, lag, int(lag > 0))
    curves, sizes = kinetics.curves(times, sources), true.size[kept]
    values = _under_the_events(scenario, sensors)[:, : len(times)]
    values += np.einsum("esc,ecst->st", sizes.reshape(len(sizes), -1, physics.components), curves)
    record = _unscreened(scenario, times, values).record(physics.accuracy)
    window = Window(Options.of(times, physics, settings, at, scenario.priors), record, slice(0, len(times)))
    if np.isfinite(sources.durations[sources.rates > 0]).any():
        window = replace(window, options=replace(window.options, durations=window.durations))
    cycle, steps = scenario.noise.cycle, [own.time for own in scenario.noise.steps if times[0] < own.time <= times[-1]]
    model = replace(
        Model.empty(window, kinetics).adding(sources),
        noise=_with_a_floor(noise_of(scenario, values), window),
        cycle=Cycle(cycle.period, len(cycle.amplitudes)) if cycle else Cycle(),
        steps=Steps(tuple(steps)),
    )
    fit = solve(window, model.regrouped(window))
    trend, initial = best_background(fit)
    return fit.with_terms(trend=trend, initial=initial)


def _unscreened(scenario: Scenario, times: Array, values: Array) -> Screened:
    nothing, ceiling = np.zeros(values.shape, bool), getattr(scenario.noise, "ceiling", None)
    clipped = nothing if ceiling is None else values > ceiling
    return Screened(times, values, nothing, clipped, nothing, np.zeros(len(values)), nothing[0])


def _with_a_floor(noise: NoiseModel, window: Window) -> NoiseModel:
    return noise._replace(white=np.maximum(noise.white, window.record.least**2 - noise.correlated))


def _under_the_events(scenario: Scenario, sensors: Mapping[str, Shape]) -> Array:
    """What the initial state, the background and the logger's baseline give, by sensor and time."""
    model, readings = scenario.model, scenario.readings
    assert readings and isinstance(scenario.noise, ReadingNoise)
    times = readings.times(model.horizon)
    drift = np.tile(scenario.noise.baseline(times), (len(sensors), 1))
    if (model.initial, model.background) == ("0", "0"):
        return drift
    observed = observe(simulate(model.model_copy(update={"catalysts": ()})), sensors, readings)
    return drift + (observed.net if scenario.sampling else observed.values).T
