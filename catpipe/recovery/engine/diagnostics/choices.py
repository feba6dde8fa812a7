"""What the readings decided about the model, in whole sentences."""

from dataclasses import replace

import numpy as np

from catpipe.io.table_reader.clock import Clock
from catpipe.io.table_reader.sheet import counted
from catpipe.recovery.baseline import CYCLE, STEPS, Baseline
from catpipe.recovery.engine.screening.screened import Screened
from catpipe.recovery.engine.search.scan import GLANCE
from catpipe.recovery.engine.solver.objective import SURE, threshold
from catpipe.recovery.engine.solver.solution import Fit
from catpipe.recovery.engine.terms.kinetics import Kinetics
from catpipe.recovery.engine.windows import Windows
from catpipe.recovery.events import Event, listed
from catpipe.recovery.responses.interface import BURST, Sources

_NAMED = 3  # steps


def of_the_events(fitted: Windows, events: list[Event]) -> list[str]:
    options, kinetics, models = fitted.plan.options, fitted.kinetics, [piece.model for piece in fitted.pieces]
    rates, lasting = {float(event.rate.value) for event in events}, sum(event.lasts for event in events)
    sentences = [_of_the_sources(fitted, rates, lasting, len(events))]
    if len(events) > 1 and not options.positive:
        signs = {np.sign(np.sum((own.amount if own.rate.value == BURST else own.coefficient).value)) for own in events}
        sentences.append("They have both signs." if len(signs) > 1 else f"All {'add' if 1 in signs else 'take away'}.")
    if kinetics.stages and options.lags[0] < options.lags[1]:
        stages = "one stage" if kinetics.stages == 1 else "two stages"
        sentences.append(f"The onsets are rounded, as by a sensor that lags in {stages}.")
    rate, decay = min(rates), kinetics.response.decay
    if len(rates) == 1 and not lasting and rate not in (BURST, decay) and kinetics.can_swap(options):
        taken = f"the system is taken as the {'slower' if rate > decay else 'faster'}"
        taken = taken if rate else "the sources are taken to stay on"
        mend = "a narrower range" if options.physics.trials else "--decay"
        sentences.append(f"Rate and decay can swap without changing the curve: {taken}, and {mend} settles it.")
    sites = [event.place.site for event in events if event.place]
    for site in dict.fromkeys(sites):
        if len(numbers := [str(n) for n, own in enumerate(sites, start=1) if own == site]) > 1:
            sentences.append(f"Events {listed(numbers)} are at the same place.")
    if not fitted.first.window.spare and len(models[0].initial.modes):
        sentences.append("The system was not at rest at the first reading.")
    if not fitted.first.window.spare and any(model.trend.degree > 0 for model in models):
        sentences.append("The background drifts.")
    if any(model.noise.growth.any() for model in models):
        sentences.append("The noise grows with the level.")
    return sentences


def _of_the_sources(fitted: Windows, rates: set[float], lasting: int, count: int) -> str:
    (low, high), bursts = fitted.plan.options.rates, fitted.plan.options.bursts
    if lasting == count:
        return "The sources stay on for a while, and then stop."
    if lasting:
        return f"Of the {count:,} sources, {lasting:,} {'stays' if lasting == 1 else 'stay'} on for a while."
    if low == high and not (bursts and low < BURST):
        return ""
    if rates == {BURST}:
        return "The rise is too quick to see, so the events are bursts."
    if rates == {0}:
        return "The sources do not fade, so the events are switches."
    if count == 1:
        return ""
    shared = all(len(set(piece.model.rates)) < 2 and not piece.model.kinetics.spread for piece in fitted.pieces)
    return "The events share one rate." if shared else "The events have rates of their own."


def of_the_baseline(baseline: Baseline, given_period: float | None, clock: Clock) -> list[str]:
    sentences = []
    if np.isfinite(period := baseline.period.value):
        length, height = clock.duration(period), np.max(baseline.height)
        sentences.append(f"{CYCLE} with a period of {length}, {height:.3g} from trough to crest.")
    elif given_period:
        sentences.append(f"No cycle with a period of {clock.duration(given_period)} shows.")
    if steps := baseline.steps:
        words = [f"by {max(own.size.value, key=abs):+.3g} at {clock.brief(own.time.value)}" for own in steps[:_NAMED]]
        if len(steps) > _NAMED:
            words.append(f"in {counted(len(steps) - _NAMED, 'more place')}")
        sentences.append(f"{STEPS} {listed(words)}, as after a recalibration.")
    return sentences


def of_the_shape(held: bool, scale: float, unit: str) -> str:
    """`unit` is that of time, if it has a name."""
    size = f"The scale is {float(f'{scale:.3g}'):g} {unit}".strip()
    if not held:
        return f"{size}: quicker detail counts as noise." if scale else "The scale is one reading."
    return (
        f"{size}: the model's shape does not hold in finer detail, so the episodes are the rises that the network "
        "found. To leave them to the likelihood, give --scale 0."
    )


def of_the_screening(screened: Screened, twins: float) -> list[str]:
    sentences = []
    if screened.outliers.any():
        sentences.append("To fit the outliers too, give --keep-outliers.")
    if count := int(screened.repeats.sum()):
        sentences.append(f"Rows that only repeat the one before were passed over, {count:,} in all.")
    if twins > 1:
        sentences.append("Some sensors have the same noise, and count as one.")
    return sentences


def what_would_show(fit: Fit) -> str:
    """Of a middling event a third into the window, at the median place. Unknown parameters leave nothing to say."""
    window, options = fit.window, fit.window.options
    if options.physics.trials or options.pinned or options.count is not None:
        return ""
    kinetics, places = Kinetics.middling(window), options.physics.area.lattice(GLANCE.places // 2)[1]
    onsets = np.full(len(places), window.times[0] + window.span / 3)
    sources = Sources.of(onsets, kinetics.rate, places, kinetics.duration)
    curves = kinetics.curves(window.times, sources)[:, 0]
    norms = np.sqrt((fit.metric.whitened(curves).projected ** 2).sum(axis=2).max(axis=0))
    size = np.median((threshold(replace(window, held=None)) + SURE) / (norms + 1e-100))
    event = "a burst" if kinetics.rate == BURST else f"a rate of {kinetics.rate:.2g}"
    if options.located:
        return f"With {event}, a source of strength {size:.2g} would have been seen in half of the area."
    height = max(size * np.abs(curves).max(), 2 * window.record.resolution.min(), options.smallest)
    system = "" if np.isnan(kinetics.response.decay) else f" and a decay of {kinetics.response.decay:.2g}"
    return f"With {event}{system}, an event that moves the readings by {height:.2g} would have been seen."
