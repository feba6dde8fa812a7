"""The warnings of a fit, none of which holds a semicolon, and whole sentences on what the readings decided."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from catpipe.errors import counted, listed
from catpipe.io.table_reader.clock import Clock
from catpipe.recovery.engine.diagnostics.faults import Stretch, of_the_parameters, stretches
from catpipe.recovery.engine.problem import Options, Window, within
from catpipe.recovery.engine.screening import Screened
from catpipe.recovery.engine.search import scan
from catpipe.recovery.engine.search.background import as_white
from catpipe.recovery.engine.solver.objective import SURE, threshold
from catpipe.recovery.engine.solver.solution import Fit, solve
from catpipe.recovery.engine.terms.kinetics import Kinetics
from catpipe.recovery.engine.terms.model import Model
from catpipe.recovery.engine.terms.penalties import event_penalty
from catpipe.recovery.engine.windows import Windows
from catpipe.recovery.events import AT_THE_EDGE, Estimate, Event
from catpipe.recovery.findings import DOUBTFUL, FITS_BADLY, Baseline, Episode
from catpipe.recovery.responses.interface import BURST, Sources
from catpipe.recovery.responses.puffs import REVERSED, Windborne

_TEXTS = {  # for each kind of stretch. Those that are sentences end with a full stop.
    "misfit": FITS_BADLY + " {}. Check {checks}, or cut it with --start and --stop",
    "slight": "The readings stray a little from the curve {}, so intervals there are wider.",
    "doubtful": "the evidence for an episode is weak {}. See their chances, or leave low ones out with --smallest",
    "weak": "The evidence for an episode is weak {}.",
    "missed": "there may be one more episode {}. If their number is known, give --events",
    "unfitted": "The readings may also rise {}, where no event fits.",
    "fault": "the readings jump away and back {}, and were left out. Try --keep-outliers, or --start and --stop",
    "ceiling": "The readings are at their ceiling {}, and were left out there.",
}
_TRUSTED = 0.78  # the F1 to expect of the episodes, below which their number is in doubt
_LONG_FAULT, _MANY_OUTLIERS = 4, 0.1  # readings in a row; and of a sensor's readings
_FAR_BETTER = 1.5  # times what one event gains in the wind as it is given
_SMOOTH, _FEW_TURNS = 3, 12  # a cycle with more harmonics and fewer turns can follow events that recur
_NAMED = 3  # steps


def of_the_readings(fitted: Windows, screened: Screened, episodes: list[Episode], clock: Clock) -> list[list[str]]:
    """The warnings, and the sentences."""
    window, cycle = fitted.first.window, fitted.first.model.cycle
    faults = stretches("fault", screened.times, screened.outliers.max(axis=0))
    found = [own for own in faults if own.weight >= _LONG_FAULT]
    if (screened.outliers.sum(axis=1) > _MANY_OUTLIERS * screened.present.sum(axis=1)).any():
        found.append(Stretch(screened.times[0], screened.times[-1], "fault", np.inf))
    found += stretches("ceiling", screened.times, screened.clipped.max(axis=0))
    if not (window.options.pinned or window.options.near):
        found += _of_the_chances(fitted, [own for own in episodes if own.events])
    found += [own for piece in fitted.pieces for own in piece.misfits if window.held is None or own.kind == "misfit"]
    checks = _what_to_check(window.options, any(own.events for own in episodes))
    by_kind = {kind: [own for own in found if own.kind == kind] for kind in _TEXTS}
    texts = [_TEXTS[kind].format(_places(own, clock.brief), checks=checks) for kind, own in by_kind.items() if own]
    recurring = cycle.explains(window.rises["time"][window.rises["likely"]]).sum()  # and the fit has no events there
    lost = fitted.plan.found.beyond_noise and recurring > 2 * fitted.first.count + 1
    if (lost or (cycle.harmonics > _SMOOTH and window.span < _FEW_TURNS * cycle.period)) and not window.options.period:
        every = clock.duration(cycle.period)
        texts.append(f"the cycle may as well be events that recur every {every}. --period 0 takes it as those")
    if fitted.plan.disputed:
        texts.append("no rise was found, but the readings are not plain noise. --scale 0 lets the likelihood decide")
    return [[text for text in texts if text.endswith(".") == sentence] for sentence in (False, True)]


def _what_to_check(options: Options, any_events: bool) -> str:
    """The options that bear on this fit's curve."""
    applying = {
        "the log": options.log,
        "--baseline": options.baseline is not None,
        "--at": options.pinned,
        "--near": options.near,
        "--events": options.count is not None and not options.near,
        "--decay": not options.physics.accuracy,
        "--rate": any_events,
        "--lag": any_events or options.trains,
        "--model": options.physics.accuracy or not np.isnan(options.physics.decays[0]),
    }
    return listed([name for name, applies in applying.items() if applies], "or")


def _of_the_chances(fitted: Windows, episodes: list[Episode]) -> list[Stretch]:
    """Found rises for which no event stands count in the F1 to expect, unless a cycle or noise may have made them."""
    found, real = fitted.plan.found, sum(own.chance for own in episodes)
    missed = np.concatenate([found.rises, found.unlikely])
    excused = fitted.first.window.record.wanders or fitted.first.model.cycle.harmonics
    judged = fitted.plan.tested and fitted.plan.options.count is None and not excused
    if not (judged and (episodes or (found.surety > _TRUSTED and missed["likely"].sum() > 1))):
        missed = missed[:0]
    times = np.sort([piece.model.times[j] for piece in fitted.pieces for own in piece.episodes for j in own.events])
    reach = missed["scale"] + 2 * fitted.first.window.spacing
    missed = missed[times.searchsorted(missed["time"] - reach) == times.searchsorted(missed["time"] + reach)]
    trusted = 2 * real >= _TRUSTED * (len(episodes) + real + missed["chance"].sum())
    weak, lacking = ("weak", "unfitted") if trusted else ("doubtful", "missed")
    doubts = [Stretch(own.start, own.start, weak, -own.chance) for own in episodes if own.chance < DOUBTFUL]
    named = missed[missed["chance"] >= DOUBTFUL] if trusted else missed
    return doubts + [Stretch(own["time"], own["time"], lacking, own["chance"]) for own in named]


def _places(found: list[Stretch], show: Callable[[float], str]) -> str:
    """The two weightiest are named, and two windows may tell of the same. `show` writes a time in the file's clock."""
    found = sorted(found)
    merged = [own for last, own in zip([None, *found], found, strict=False) if not last or own.start > last.stop]
    ends = [(show(own.start), show(own.stop)) for own in sorted(sorted(merged, key=lambda own: -own.weight)[:2])]
    words = [f"at {start}" if start == stop else f"from {start} to {stop}" for start, stop in ends]
    if len(merged) > 2:
        words.append(f"in {counted(len(merged) - 2, 'more place')}")
    return listed(words)


def of_the_wind(physics: Windborne, fit: Fit) -> Iterator[str]:
    kinetics = fit.model.kinetics
    empty = as_white(solve(fit.window, Model.empty(fit.window, kinetics)))
    turned = kinetics._replace(response=physics.reversed().response(kinetics.response.codes))
    here, back = (scan.peaks(empty, own, scan.GLANCE, 1)[1].max(initial=0) for own in (kinetics, turned))
    if back > _FAR_BETTER * here + event_penalty(fit.window, 1):
        yield REVERSED
    if physics.apparatus.outdoors:
        yield "with rates given, the vane and the puffs are taken as exact: the intervals are too narrow"


def of_the_model(fitted: Windows, events: list[Event], parameters: dict[str, Estimate]) -> Iterator[str]:
    """Of its ranges, its parameters and its sensors."""
    options, table, window = fitted.plan.options, fitted.plan.options.physics.parameters, fitted.first.window
    yield from (own for piece in fitted.pieces for own in piece.warnings)
    if len(events) < (count := options.count or len(options.at)):
        yield f"only {len(events)} of {count} events could be placed"
    if window.held is not None and not options.log:  # the kinetics then only lend the episodes their shape
        return
    if sum(AT_THE_EDGE.format("rate") in event.doubts for event in events) > len(events) / 2:
        yield "the rates are at the edge of their range, so widen --rate"
    models = [piece.model for piece in fitted.pieces]
    moving = any(len(own.initial.modes) > window.spare or own.trend.degree > 2 + window.spare for own in models)
    early = all(own.time.value < window.record.times[0] for own in events) and not (options.from_rest or options.pinned)
    if options.physics.spatial and early and (events or (moving and not options.log)):
        yield (
            "the readings were changing from the first, for which an initial state or a drift may stand. If all was at "
            "rest before the first source, give --from-rest, and --at if its time is known"
        )
    names = [table.names[index] for index in table.sought]
    if any(np.isnan(parameters[name].value) for name in names):
        if options.physics.trials:
            yield f"without an event, nothing fixes {listed(names)}"
        return
    if not fitted.kinetics.response.accurate:
        yield "the responses are too sharp to be worked out to full accuracy. Is the model right?"
    own = fitted.first.layout.parameters[table.sought] - fitted.first.layout.rate
    yield from of_the_parameters(table, parameters, fitted.covariance[np.ix_(own, own)])


def of_the_log(window: Window, parameters: dict[str, Estimate]) -> Iterator[str]:
    """Of what the readings cannot show of it."""
    options, (first, last) = window.options, window.times[[0, -1]]
    unseen = [name for name, own in parameters.items() if np.isnan(own.value) and not name.startswith("rate[")]
    if unseen:
        yield f"no reading shows {listed(unseen)}, since nothing is logged for that before the last"
    for train in options.trains:
        if train.dosed or options.from_rest or not train.sizes[train.times <= first].any():
            continue
        steady = not ((train.times > first) & (train.times < last)).any()
        if steady and window.has_a_level and np.isfinite(options.physics.decays[0]):
            yield f"{train.name} never changes, so its factor needs the level itself in --baseline"
        if options.physics.spatial and train.sizes[0]:
            yield (
                f"{train.name} is taken to begin in its first row. If it began earlier, add a row for that time, and "
                "if all was at rest then, give --from-rest"
            )


def of_the_events(fitted: Windows, events: list[Event]) -> Iterator[str]:
    options, kinetics, models = fitted.plan.options, fitted.kinetics, [piece.model for piece in fitted.pieces]
    rates, lasting = {float(event.rate.value) for event in events}, sum(event.lasts for event in events)
    yield _of_the_sources(fitted, rates, lasting, len(events))
    if len(events) > 1 and not options.positive:
        signs = {np.sign(np.sum((own.amount if own.rate.value == BURST else own.coefficient).value)) for own in events}
        yield "They have both signs." if len(signs) > 1 else f"All {'add' if 1 in signs else 'take away'}."
    if kinetics.stages and options.lags[0] < options.lags[1]:
        stages = "one stage" if kinetics.stages == 1 else "two stages"
        yield f"The onsets are rounded, as by a sensor that lags in {stages}."
    rate, decay = min(rates), kinetics.response.decay
    if len(rates) == 1 and not lasting and rate not in (BURST, decay) and kinetics.can_swap(options):
        taken = f"the system is taken as the {'slower' if rate > decay else 'faster'}"
        taken = taken if rate else "the sources are taken to stay on"
        mend = "a narrower range" if options.physics.trials else "--decay"
        yield f"Rate and decay can swap without changing the curve: {taken}, and {mend} settles it."
    sites = [event.place.site for event in events if event.place]
    for site in dict.fromkeys(sites):
        if len(numbers := [str(n) for n, own in enumerate(sites, start=1) if own == site]) > 1:
            yield f"Events {listed(numbers)} are at the same place."
    if not fitted.first.window.spare and len(models[0].initial.modes):
        yield "The system was not at rest at the first reading."
    if not fitted.first.window.spare and any(model.trend.degree > 0 for model in models):
        yield "The background drifts."
    if any(model.noise.growth.any() for model in models):
        yield "The noise grows with the level."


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


def of_the_doses(fit: Fit) -> Iterator[str]:
    options, kinetics = fit.window.options, fit.model.kinetics
    if len(options.trains) == len(kinetics.absorption) == 1:
        rate, decay = kinetics.absorption[0], kinetics.response.decay
        if within(rate, options.physics.decays) and within(decay, options.rates):
            yield "The doses' rate and the decay can swap, with another factor. A range for the decay settles it."


def of_the_baseline(baseline: Baseline, given_period: float | None, clock: Clock) -> Iterator[str]:
    if np.isfinite(period := baseline.period.value):
        length, height = clock.duration(period), np.max(baseline.height)
        yield f"The background has a cycle with a period of {length}, {height:.3g} from trough to crest."
    elif given_period:
        yield f"No cycle with a period of {clock.duration(given_period)} shows."
    if steps := baseline.steps:
        words = [f"by {max(own.size.value, key=abs):+.3g} at {clock.brief(own.time.value)}" for own in steps[:_NAMED]]
        if len(steps) > _NAMED:
            words.append(f"in {counted(len(steps) - _NAMED, 'more place')}")
        yield f"The baseline steps {listed(words)}, as after a recalibration."


def of_the_background(fitted: Windows, any_episodes: bool) -> Iterator[str]:
    window = fitted.first.window
    falls = (fitted.first.part("initial").std(axis=1) > window.values.std(axis=1) / 2).any()
    if any(piece.confounded for piece in fitted.pieces) or (window.drifts and falls and any_episodes):
        yield "A drift of the background could hold much of a source, and the intervals allow for that."
        yield "If nothing drifts, give --baseline."
    if window.record.wanders:
        method = "plain least squares, with intervals that are widened to match"
        yield f"The residual wanders slowly, so the fit is by {method}."


def of_the_shape(held: bool, scale: float, clock: Clock) -> str:
    size = f"The scale is {clock.duration(scale, 3)}"
    if not held:
        return f"{size}: quicker detail counts as noise." if scale else "The scale is one reading."
    return (
        f"{size}: the model's shape does not hold in finer detail, so the episodes are the rises that the network "
        "found. To leave them to the likelihood, give --scale 0."
    )


def of_the_screening(screened: Screened, twins: float) -> Iterator[str]:
    if screened.outliers.any():
        yield "To fit the outliers too, give --keep-outliers."
    if count := int(screened.repeats.sum()):
        yield f"Rows that only repeat the one before were passed over, {count:,} in all."
    if twins > 1:
        yield "Some sensors have the same noise, and count as one."


def what_would_show(fit: Fit, clock: Clock) -> str:
    """Of a middling event a third into the window, at the median place. Unknown parameters leave nothing to say."""
    window, options = fit.window, fit.window.options
    if options.physics.trials or options.pinned or options.count is not None:
        return ""
    kinetics, places = Kinetics.middling(window), options.physics.area.lattice(scan.GLANCE.places // 2)[1]
    if options.log:
        kinetics = kinetics._replace(response=fit.model.kinetics.response)
    onsets = np.full(len(places), window.times[0] + window.span / 3)
    sources = Sources.of(onsets, kinetics.rate, places, kinetics.duration)
    curves = kinetics.curves(window.times, sources)[:, 0]
    norms = np.sqrt((fit.metric.whitened(curves).projected ** 2).sum(axis=2).max(axis=0))
    size = np.median((threshold(replace(window, held=None)) + SURE) / (norms + 1e-100))
    event = "a burst" if kinetics.rate == BURST else f"a rate of {_as_a_rate(kinetics.rate, clock)}"
    if options.located:
        return f"With {event}, a source of strength {size:.2g} would have been seen in half of the area."
    height = max(size * np.abs(curves).max(), 2 * window.record.resolution.min(), options.smallest)
    if not (options.log or np.isnan(kinetics.response.decay)):
        event += f" and a decay of {_as_a_rate(kinetics.response.decay, clock)}"
    return f"With {event}, an event that moves the readings by {height:.2g} would have been seen."


def _as_a_rate(rate: float, clock: Clock) -> str:
    return f"one e-fold in {clock.duration(1 / rate, 2)}" if clock.dated and rate > 0 else f"{float(f'{rate:.2g}'):g}"
