"""The last two stages, for a whole record: its events, parameters, baseline and warnings."""

from dataclasses import replace

import numpy as np

from catpipe.recovery.engine.curve import curve_of
from catpipe.recovery.engine.diagnostics import warnings
from catpipe.recovery.engine.measuring.episodes import first_fall, pooled_decay
from catpipe.recovery.engine.measuring.intervals import LARGEST_CODE, rate_of
from catpipe.recovery.engine.measuring.uncertainty import shows_parameters
from catpipe.recovery.engine.problem import Window
from catpipe.recovery.engine.screening import Screened
from catpipe.recovery.engine.search.baseline import frequency_step
from catpipe.recovery.engine.solver.unknowns import shared_codes
from catpipe.recovery.engine.windows import Windows
from catpipe.recovery.events import Estimate, Event, joined
from catpipe.recovery.findings import Baseline, Episode
from catpipe.recovery.interface import Recovery
from catpipe.recovery.preparation.setup import Series
from catpipe.recovery.responses.cautions import of_the_fitted_model
from catpipe.recovery.responses.puffs import Windborne
from catpipe.recovery.responses.switched import Switched
from catpipe.recovery.sites import at_candidates, with_sites


def recovery_of(series: Series, screened: Screened, fitted: Windows) -> Recovery:
    setup, window, options, clock = series.setup, fitted.first.window, fitted.plan.options, series.setup.readings.clock
    (events, episodes, of_the_places), baseline = _gathered(fitted), _baseline(fitted)
    parameters, lag = _parameters(fitted, bool(events))
    record, held = window.record, window.held is not None and bool(events)
    if not options.log:
        before = slice(record.times.searchsorted(events[0].time.low) if events else None)
        offset = not isinstance(options.baseline, float)
        episodes = first_fall(record.times[before], record.values[:, before], options.smallest, offset) + episodes
    scale = series.settings.scale or (max(fitted.plan.scale, window.spacing) if held else 0.0)

    grave, slight = warnings.of_the_readings(fitted, screened, episodes, clock)
    grave += [f"event {number}: {words}" for number, words in enumerate(of_the_places, start=1) if words]
    grave += warnings.of_the_model(fitted, events, parameters)
    told = _of_what_was_told(fitted, setup.readings.sensors)
    grave += warnings.of_the_log(window, parameters | told) if options.log else []
    if apparatus := setup.apparatus:  # any decay is then the operator's
        decay = Estimate.about(0.0)
        parameters = {name: parameters[name] for name in apparatus.ranges}
        grave += [screened.unread(setup.sensors), *of_the_fitted_model(apparatus, parameters, events)]
    elif options.log or (options.baseline is not None and not held):
        decay = parameters.get("decay", Estimate())
    else:
        decay, parameters = parameters["decay"], {}
        decay = pooled_decay(episodes, decay, options.physics.decays) if held or not events else decay
    if options.baseline is not None and episodes and not (episodes[0].events or held or apparatus):
        episodes[0] = replace(episodes[0], decay=decay.times(np.ones(len(record.values))))  # of the same fall
    if isinstance(options.physics, Windborne):  # amounts have a unit of their own
        grave = [*warnings.of_the_wind(options.physics, fitted.first), *grave]
        flow = options.physics.apparatus.model.flow(options.physics.track.seconds)
        events = [replace(own, amount=own.amount.times(flow)) for own in events]
        episodes = [replace(own, amount=own.amount.times(flow)) for own in episodes]
    sentences = list(warnings.of_the_events(fitted, events)) if events else []
    sentences += [*warnings.of_the_doses(fitted.first), *warnings.of_the_baseline(baseline, options.period, clock)]
    sentences += warnings.of_the_background(fitted, bool(episodes))
    if not episodes:
        sentences.append(warnings.what_would_show(fitted.first, clock))
    if scale or fitted.plan.tested:
        sentences.append(warnings.of_the_shape(held, scale, clock))
    sentences += [*slight, *warnings.of_the_screening(screened, 1 if record.wanders else record.twins)]

    curve = curve_of(series, screened, fitted, decay, lag)
    recovery = Recovery(
        events,
        noise_level=float(np.sqrt(curve.noise[:, :2].sum(axis=1).mean())),
        curve=curve,
        verdict=joined(*grave),
        choices=" ".join(filter(None, sentences)),
        parameters=told | parameters,
        episodes=episodes,
        scale=scale,
        baseline=baseline,
    )
    if apparatus and apparatus.candidates:
        return at_candidates(recovery, dict(zip(apparatus.candidates, apparatus.spots, strict=True)))
    return recovery


def _gathered(fitted: Windows) -> tuple[list[Event], list[Episode], list[str]]:
    """The events in order of time, their episodes, and what to know of each one's place.

    If their number is given, they are the strongest. Among events that last, like switches are still on at the end.
    """
    pieces, count = fitted.pieces, fitted.plan.options.count
    keys = [(i, j) for i, piece in enumerate(pieces) for episode in piece.episodes for j in episode.events]
    keys = sorted(keys, key=lambda key: -pieces[key[0]].events[key[1]].strength)[:count]
    keys.sort(key=lambda key: pieces[key[0]].model.times[key[1]])
    numbers, episodes = {key: number for number, key in enumerate(keys)}, []
    for i, own in ((i, own) for i, piece in enumerate(pieces) for own in piece.episodes):
        episodes.append(replace(own, events=tuple(numbers[i, j] for j in own.events if (i, j) in numbers)))
    events = with_sites([(i, pieces[i].events[j]) for i, j in keys], fitted.plan.options.physics.area)
    ways = {np.sign(np.sum(event.coefficient.value)) for event in events if event.lasts or event.is_switch}
    if len(ways) == 1 and any(event.lasts for event in events):
        events = [own.running_at(fitted.first.window.record.times[-1]) if own.is_switch else own for own in events]
    return events, [own for own in episodes if own.events], [pieces[i].of_the_places[j] for i, j in keys]


def _parameters(fitted: Windows, any_events: bool) -> tuple[dict[str, Estimate], Estimate]:
    """By name, and the lag. One window has its rivals too. Of several, the parabolas add up."""
    options, kinetics, at = fitted.plan.options, fitted.kinetics, fitted.first.layout
    table, codes, hull = options.physics.parameters, shared_codes(options, kinetics), fitted.pieces[0].shared
    if len(fitted.pieces) > 1:
        hull = Estimate.about(codes, np.sqrt(fitted.covariance.diagonal() * fitted.first.window.record.twins))
    rows = np.clip([codes, np.fmin(hull.low, codes), np.fmax(hull.high, codes)], -LARGEST_CODE, LARGEST_CODE)
    own, lag, parameters = at.parameters - at.rate, at.lag - at.rate, {}
    errors = np.minimum(hull.error[own] * table.steepness(codes[own]), np.ptp(table.ranges, axis=1))
    shown = any_events or (len(fitted.pieces) == 1 and shows_parameters(fitted.first))
    for index, (value, low, high) in enumerate(np.transpose([table.decode(row) for row in rows[:, own]])):
        parameters[table.names[index]] = Estimate(value, low=low, high=high, error=errors[index])
        if index in table.sought and not (shown and _seen(fitted.first.window, index)):
            low, high = table.ranges[index] if options.physics.trials else (np.nan, np.nan)
            parameters[table.names[index]] = Estimate(low=low, high=high)
    low, high = np.clip(kinetics.lag * np.exp(rows[1:, lag] - codes[lag]), *options.lags)
    return parameters, Estimate(kinetics.lag, low=low, high=high, error=kinetics.lag * hull.error[lag])


def _seen(window: Window, parameter: int) -> bool:
    """A logged state of the decay may come only after the last reading."""
    physics = window.physics
    return not isinstance(physics, Switched) or parameter in physics.states[physics.times < window.times[-1]]


def _of_what_was_told(fitted: Windows, sensors: tuple[str, ...]) -> dict[str, Estimate]:
    """The factors and the rates of the logged sources, and a constant baseline, as the earliest window has them."""
    options, piece, at, found = fitted.plan.options, fitted.pieces[0], fitted.first.layout, dict[str, Estimate]()
    own_names = [f", {name}" for name in sensors] if len(piece.factors.value) > 1 else [""]
    absorption = zip(at.absorption - at.rate, piece.model.kinetics.absorption, strict=True)
    for column, train in enumerate(options.trains):
        shown = train.sizes[train.times < fitted.first.window.times[-1]].any()
        for series, sensor in enumerate(own_names):
            found[f"factor[{train.name}{sensor}]"] = piece.factors.at((series, column)) if shown else Estimate()
        if train.dosed:
            index, rate = next(absorption)
            found[f"rate[{train.name}]"] = rate_of(fitted.first, rate, piece.shared, index)[0] if shown else Estimate()
    if options.baseline == "constant":
        levels = piece.formula.background[..., 0]
        for name, value, error in zip(sensors, levels[0], np.linalg.norm(levels[1:], axis=0), strict=True):
            row = f"baseline[{name}]" if len(sensors) > 1 else "baseline"
            found[row] = Estimate.about(value, error, piece.formula.quantile)
    return found


def _baseline(fitted: Windows) -> Baseline:
    """The period is that which the first window shows, and the waves are those of the last that has any."""
    window, period, error = fitted.first.window, fitted.first.model.cycle.period, 0.0
    steps = tuple(step for piece in fitted.pieces for step in piece.steps)
    if not (cyclic := [piece for piece in fitted.pieces if period and piece.model.cycle.period == period]):
        return Baseline(steps=steps)
    if period not in (window.options.period, window.record.day):
        error = np.hypot(*frequency_step(fitted.first, period)) * period**2  # a drift of the phase may hide a change
    last = cyclic[-1]
    waves = last.amplitudes.reshape(len(window.values), last.model.cycle.harmonics, -1, 2)[:, :, 0] @ [1, -1j]
    turn = np.exp(2j * np.pi * np.outer(np.arange(waves.shape[1]) + 1, np.linspace(0, 1, 100)))
    return Baseline(Estimate.about(period, error), np.ptp((waves @ turn).real, axis=1), steps, waves)
