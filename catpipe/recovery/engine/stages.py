"""The fit of one record, in one forward pass. docs/engine.md explains it.

readings - find - screen - fit - test the shape -+- it holds: refine on the full readings -+- measure - diagnose
                                                 +- it does not: the found rises stand ----+
"""

from dataclasses import replace

import numpy as np

from catpipe.errors import CatpipeError
from catpipe.io.table_reader.clock import SECONDS
from catpipe.recovery import progress
from catpipe.recovery.engine import shape
from catpipe.recovery.engine.finding import Found, Plan, found_in, planned
from catpipe.recovery.engine.problem import SHORT, Options, Record
from catpipe.recovery.engine.result import recovery_of
from catpipe.recovery.engine.screening import Screened, twins
from catpipe.recovery.engine.search.background import adjusted, as_white, with_its_noise
from catpipe.recovery.engine.search.events import by_the_log
from catpipe.recovery.engine.search.loop import Searched, search, started
from catpipe.recovery.engine.search.significance import dispersion, found_chances, margins
from catpipe.recovery.engine.solver.descent import refine, relocate
from catpipe.recovery.engine.solver.solution import Fit, solve
from catpipe.recovery.engine.terms.background import Cycle, Steps, Trend
from catpipe.recovery.engine.terms.noise import NoiseModel
from catpipe.recovery.engine.windows import followed
from catpipe.recovery.interface import Priors, Recovery
from catpipe.recovery.preparation.logged import checked_log, trains_of
from catpipe.recovery.preparation.setup import Series
from catpipe.recovery.responses.choice import modelled_physics, oldest_age, scalar_physics
from catpipe.recovery.responses.interface import BURST

_BLOCKS_A_SCALE = 5  # where the user gives one
_FIRST_SHARE = 0.15  # of the progress, for the first window of several


def fit_series(series: Series, priors: Priors | None) -> Recovery:
    settings, options = series.settings, _options(series, priors)
    with progress.shown() as advance:
        screened = _read(series, options.level)
        share = min((settings.scale or 0) / options.span / _BLOCKS_A_SCALE, 4 / SHORT)
        block = max(int(share * np.count_nonzero(~screened.repeats)), 1)
        found = found_in(screened.record(0).in_blocks(block), options)
        upward = found.directions * lean if (lean := np.sign(found.rises["sign"].sum())) else 1  # as most rises go
        screened = _screened(series, screened.without_ceilings(upward), options, found)
        glitches = screened.outliers[:, screened.rows_after(found.rises["time"])].any(axis=(0, 2))
        found = found._replace(rises=found.rises[~glitches])
        record = replace(_record(series, screened, options), upward=upward).in_blocks(block)
        if options.near:
            found = found.near(series.given_times, record)
        elif options.log:
            found = found.unexplained(options.changes, options.span / record.cells, options.count)
        plan = planned(record, options, found)
        done = 1.0 if len(plan.parts) == 1 else _FIRST_SHARE
        with progress.in_steps(advance, done):
            if settings.scale == 0 or not plan.tested:
                start = started(plan.window(record, plan.first))
                first = search(start, lambda fit: np.inf if shape.wanders(fit) else 0)
            else:
                plan, first = _tested(plan, record)
            if shape.wanders(first.fit):
                plan, first = replace(plan, disputed=False), _by_plain_least_squares(plan, first.fit)
        fitted = followed(plan, first, lambda rest: advance(done + (1 - done) * rest))
    return recovery_of(series, screened, fitted)


def _options(series: Series, priors: Priors | None) -> Options:
    setup, settings, times, at = series.setup, series.settings, series.record.times, series.given_times
    if settings.duration and priors and priors.rate[0] == BURST:
        raise CatpipeError("duration: a burst is over at once; drop it, or allow rates below inf")
    log = checked_log(series)
    physics = scalar_physics(setup.decay, times, log)
    if setup.apparatus:
        earlier = settings.from_rest or bool(setup.apparatus.model.space.axes)
        oldest = oldest_age(setup.latest, at[: len(settings.at)], earlier)
        physics = modelled_physics(setup.apparatus, list(setup.sensors.values()), times, oldest, priors, setup.track)
    trains = trains_of(log, setup.apparatus, None if settings.from_rest else times)
    return replace(Options.of(times, physics, settings, at, priors), log=log, trains=trains)


def _read(series: Series, level: float) -> Screened:
    """Less this level; without markers, and without the readings for which the wind is unknown."""
    times, values = series.record.times, series.record.values.T - level
    if track := series.setup.track:
        values = np.where(track.known[track.rows(times)], values, np.nan)
    return Screened.of(times, values)


def _screened(series: Series, screened: Screened, options: Options, found: Found) -> Screened:
    forgets = options.physics.decays[0] * options.span / (len(screened.times) - 1) >= np.log(2)  # within a cell
    if not (forgets or series.settings.keep_outliers):  # an event would then look like a glitch
        believed = found.rises["likely"] & (not series.setup.apparatus and series.settings.scale != 0)
        screened = screened.without_outliers(found.rises[believed], options.changes)
    if series.setup.apparatus:
        screened = screened.without_stuck_sensors()
    series.setup.check_sensors(screened.used.sum(axis=1) > 0)
    return screened


def _record(series: Series, screened: Screened, options: Options) -> Record:
    record, clock = screened.record(options.physics.accuracy), series.setup.readings.clock
    day = 0.0 if isinstance(clock.origin, float) else SECONDS["d"] / SECONDS[clock.unit]
    return replace(record, day=day, twins=1.0 if series.setup.apparatus else twins(record.values))


def _tested(plan: Plan, record: Record) -> tuple[Plan, Searched]:
    """The first window's fit. The test needs the model's best curve, so the likelihood may add and drop events."""
    blocks, found = plan.window(record.in_blocks(plan.block), plan.first), plan.found
    start = started(blocks)
    sure = found.beyond_noise or shape.is_drawn(start)
    free = search(start, lambda fit: shape.strain(fit, sure))
    if shape.strain(free.fit, sure) < 1:
        if plan.block == 1:
            return plan, free
        window = plan.window(record, plan.first)
        full = adjusted(solve(window, replace(free.fit.model, noise=NoiseModel.of_changes(window))))
        full = adjusted(refine(adjusted(relocate(refine(full)))))
        if shape.strain(full, sure) < 1:
            return plan, search(full)
    shown = bool((margins(free.fit) > dispersion(free.fit)).any())
    cyclic = (free.fit.wave.std(axis=1) > (blocks.values - free.fit.curve).std(axis=1)).any()
    if not (sure or shown or plan.options.count):
        found = found._replace(rises=found.rises[:0])
    plan = replace(plan, found=found, disputed=not len(found.rises) and bool(shown or cyclic))
    window = replace(plan.window(blocks.record, plan.first), held=found.directions, wanted=None)
    model = replace(start.model.keeping(np.arange(len(window.rises))), trend=Trend(Trend.degrees(window)[-1]))
    return plan, search(solve(window, replace(model, times=np.clip(model.times, *window.allowed_onsets))))


def _by_plain_least_squares(plan: Plan, fit: Fit) -> Searched:
    """Noise that wanders would leave the fit to the changes between readings, and so to the model's finest detail.

    The readings therefore count alike, and as in quasi-likelihood, those within the residual's memory count as one.
    Events could draw any such misfit, so only those stay that are given, or that stand for a found rise.
    """
    window = replace(fit.window, record=replace(fit.window.record, wanders=True), held=None, wanted=plan.options.count)
    model = fit.model if window.count is not None else fit.model.keeping(found_chances(fit) > 0)
    model = replace(model, noise=NoiseModel.of_changes(window), cycle=Cycle(), steps=Steps())
    model = replace(model, trend=Trend(Trend.degrees(window)[-1]))
    plain = as_white(solve(window, model.regrouped(window)))
    plain = by_the_log(plain) if plan.options.log else refine(plain)
    plain = with_its_noise(refine(with_its_noise(plain)))
    record = replace(window.record, twins=window.record.twins * shape.persistence(plain))
    return search(solve(replace(window, record=record), plain.model))
