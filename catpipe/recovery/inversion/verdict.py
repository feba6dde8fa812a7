"""An inversion in words: what to know before trusting it, and what it chose."""

import contextlib

import numpy as np

from catpipe.errors import CatpipeError
from catpipe.model.cautions import inflows
from catpipe.model.shapes import Point
from catpipe.recovery.engine.diagnosis import BARELY, Finding, misfits, wandering
from catpipe.recovery.engine.model import BURST, undithered
from catpipe.recovery.engine.verdict import SURE
from catpipe.recovery.events import Estimate, Event, joined
from catpipe.recovery.inversion import scan
from catpipe.recovery.inversion.covariance import given
from catpipe.recovery.inversion.descent import Fit, responses
from catpipe.recovery.inversion.intervals import fixes_the_medium
from catpipe.recovery.inversion.model import Layout
from catpipe.recovery.inversion.objective import SLOW_DEGREE, event_price, objective, place_price, threshold
from catpipe.recovery.inversion.rivals import Ensemble, level, sought
from catpipe.recovery.inversion.search import MOST_EVENTS, Outcome
from catpipe.recovery.sample_fit.intervals import remark
from catpipe.schema.arrays import Array
from catpipe.simulation.media.kernel import combinations

_APART = 3.0  # times the reach of the best fit's own interval, for a rival to be named
_LOOSE = 1.0  # e-folds: the standard error of a combination of parameters that is not fixed
_INVOLVED = 0.2  # of the largest part in such a combination
_NEARLY = 3.0  # in the objective, for an event that was left out
_SAMPLED_PLACES = 40
_AT_THE_ONSET = 0.1  # of the record; a misfit that begins so soon after an event is put down to its shape
_TYPICAL_RATE = 4  # e-folds in the record, of the source whose size is given where none was found


def misfit_findings(fit: Fit, resolution: Array) -> list[Finding]:
    problem, residual = fit.problem, fit.residual.reshape(fit.problem.used.shape)
    rounded = undithered(resolution, fit.nuisance.noise)
    found = misfits(
        problem.times, residual, rounded, len(problem.times), fit.sources.times, _AT_THE_ONSET * problem.span
    )
    return found + wandering(problem.times, problem.values - fit.curve, problem.used, problem.least, resolution)


def evidence_findings(outcome: Outcome) -> list[Finding]:
    """Events that barely pay, and one that nearly does."""
    fit, problem = outcome.fit, outcome.fit.problem
    if problem.count is not None:
        return []
    findings = []
    price = event_price(problem, max(fit.count, 1)) + place_price(problem)
    for time, loss in zip(fit.sources.times, outcome.losses, strict=False):
        if loss < (BARELY - 1) * price:
            findings.append(Finding("weak", time, time, -loss))
    if outcome.fuller and objective(outcome.fuller) < objective(fit) + _NEARLY:
        time = outcome.fuller.sources.times[-1]
        findings.append(Finding("missed", time, time, 1.0))
    return findings


def note(found: Ensemble, index: int, event: Event) -> str:
    problem, notes = found.best.problem, []
    if 0 < event.rate.value < BURST:
        notes.append(remark("rate", event.rate, (problem.rates[0], BURST if problem.bursts else problem.rates[1])))
    if event.time.low < problem.times[0] and not len(problem.at):
        notes.append("it may have begun before the first reading")
    if index in found.presumed:
        notes.append("it is too weak to confirm the place that it shares")
    size = event.amount if event.rate.value == BURST else event.coefficient
    if (size.error > np.abs(size.value).max()).all():
        notes.append("its strength cannot be identified")
    sources = found.best.sources
    if event.time.value <= sources.times[sources.sites == sources.sites[index]].min():
        notes += _of_the_place(found, index)
    return joined(*notes)


def _point(place: Array, errors: Array) -> str:
    digits = np.clip(1 - np.floor(np.log10(np.where(errors > 0, errors, 1e-6))), 0, 12).astype(int)
    return "(" + ", ".join(f"{round(x, n) + 0.0:.12g}" for x, n in zip(place, digits, strict=True)) + ")"


def _of_the_place(found: Ensemble, event: int) -> list[str]:
    best, free, wide = found.best, sought(found.best), found.wide
    site, area, notes = best.sources.sites[event], best.problem.area, []
    if not free.any():
        return []
    place, errors = best.sources.places[site], wide.errors["place"][event]
    if site in found.spread:
        notes.append("its place is only loosely fixed, so see its whole region")
    else:
        named = [place]
        for member in found.members:
            other = member.fit.sources.places[member.fit.sources.sites[event]]
            reach = _APART * np.sqrt(level(best)) * np.maximum(errors, member.errors["place"][event])
            offsets = np.abs(best.problem.space.nearest(np.array(named), other) - other)
            if member.rise < level(best, free.sum()) and (offsets > reach).any(axis=1).all():
                named.append(other)
        notes += [f"it may as well be at {_point(best.problem.within(other), errors)}" for other in named[1:]]
    walls = [(np.nan,) * 2 if line.periodic else (line.low, line.high) for line in best.problem.space.lines] or np.nan
    if ((place[:, None] == area) & (area != walls))[free & ~best.problem.rings].any():
        notes.append("it lies at the edge of the area, so widen locate")
    return notes


def start_warnings(fit: Fit, events: list[Event]) -> list[str]:
    """A record that begins in motion may owe that to an initial state, a drift or a source."""
    if not (len(fit.nuisance.modes) or fit.nuisance.degree > 0):
        return []
    mend = "If all was at rest before the first source, give --from-rest, and --at if its time is known"
    if not events and (
        len(fit.problem.family.scale.names) or len(fit.nuisance.modes) or fit.nuisance.degree > SLOW_DEGREE
    ):
        return [f"the readings change without an event, which was put down to an initial state or a drift. {mend}"]
    if events and events[0].time.low <= fit.problem.times[0]:
        cause = "event 1 is not preceded by a reading, so an initial state or a drift can stand in for part of it"
        return [f"{cause}, and it may be far from the truth. {mend}"]
    return []


def place_warnings(found: Ensemble, order: Array) -> list[str]:
    """`order` has the fit's events by time. A site is spoken of at its first."""
    firsts = np.sort(np.unique(found.best.sources.sites[order], return_index=True)[1])
    return [f"event {n + 1}: {' and '.join(own)}" for n in firsts if (own := _of_the_place(found, order[n]))]


def parameter_warnings(found: Ensemble, parameters: dict[str, Estimate]) -> list[str]:
    best, wide, scale = found.best, found.wide, found.best.problem.family.scale
    if not scale.names:
        return []
    if not fixes_the_medium(best):
        return [f"without an event, nothing fixes {_and(list(scale.names))}"]
    warnings, loose = _combinations(found)
    at, codes = Layout.of(wide.fit.sources), best.sources.codes
    for i, (name, estimate) in enumerate(parameters.items()):
        ends = np.isclose([estimate.low, estimate.high], scale.ranges[i], rtol=1e-6, atol=0)
        if name in loose:
            continue
        if ends.all():
            warnings.append(f"{name} cannot be identified within its range")
        elif estimate.value and np.isclose(codes[i], scale.limits[:, i], rtol=1e-9).any():
            warnings.append(f"{name} is at the edge of its range; widen that")
    followed = np.array([index in found.profiled for index in range(at.codes.start, at.codes.stop)])
    for member in found.members:
        reach = _APART * np.sqrt(level(best)) * np.maximum(wide.errors["codes"], member.errors["codes"])
        if (
            member.rise < level(best)
            and (apart := (np.abs(member.fit.sources.codes - codes) > reach) & ~followed).any()
        ):
            values = scale.decode(member.fit.sources.codes)
            others = [
                f"{name} = {value:.4g}" for name, value, own in zip(scale.names, values, apart, strict=True) if own
            ]
            warnings.append(f"the readings are fitted as well with {_and(others)}, which the intervals hold")
            break
    return warnings


def _combinations(found: Ensemble) -> tuple[list[str], set[str]]:
    """Each way in which several parameters can change together unseen, and the parameters that have a part in one."""
    wide, scale = found.wide, found.best.problem.family.scale
    _, errors, directions = np.linalg.svd(wide.deviations(wide.factor)["codes"], full_matrices=False)
    warnings, loose = [], set()
    for direction in directions[errors > _LOOSE]:
        involved = np.flatnonzero(np.abs(direction) > _INVOLVED * np.abs(direction).max())
        if len(involved) > 1:
            names = [scale.names[i] for i in involved]
            growing = direction[involved] * np.sign(direction[involved[0]]) > 0
            ways = [f"{name} {'rises' if up else 'falls'}" for name, up in zip(names, growing, strict=True)]
            warnings.append(
                f"the readings fix only a combination of {_and(names)}: nothing changes if {_and(ways)}. "
                "Give one of them a value"
            )
            loose |= set(names)
    return warnings, loose


def model_warnings(best: Fit, parameters: dict[str, Estimate]) -> list[str]:
    """What the fit has brought to light about the walls and the grid. The rest was known from the model file."""
    apparatus, sources = best.problem.family.apparatus, best.sources
    if parameters and not fixes_the_medium(best):
        return []
    values = {name: float(own.value) for name, own in parameters.items()}
    fitted, places = apparatus.at(values), sources.places[sources.sites[np.argsort(sources.times, kind="stable")]]
    located = {f"event {n}": Point(at=tuple(at)) for n, at in enumerate(places.tolist(), start=1) if at}
    passed = set() if parameters else set(apparatus.cautions())
    for name, own in parameters.items():  # a wind that may as well be 0, or blow out, is no inflow
        for end in (own.low, own.high):
            with contextlib.suppress(CatpipeError):  # each value is within its range, but together they give no model
                passed |= set(inflows(fitted.model)) - set(inflows(apparatus.at(values | {name: float(end)}).model))
    return [str(caution) for caution in fitted.cautions(located) if caution not in passed]


def medium_warnings(found: Ensemble) -> list[str]:
    best, wide, family = found.best, found.wide, found.best.problem.family
    known, warnings = fixes_the_medium(best) or not family.scale.names, []
    if known and not best.medium.accurate:
        warnings.append("the responses are too sharp to be worked out to full accuracy; is the diffusivity right?")
    if best.media.corrects and best.count:
        correction = Layout.of(wide.fit.sources).correction
        shifts, errors = wide.sizes(wide.shift_by(correction)), wide.sizes(given(wide.factor, wide.unit(correction)))
        names = {"place": "a place", "codes": "a parameter"}
        if moved := [
            words for name, words in names.items() if (shifts[name] > 2 * np.sqrt(level(best)) * errors[name]).any()
        ]:
            warnings.append(
                f"the grid's own error in {_and(moved)} exceeds the interval that the noise allows. The fit corrects "
                "for most of it; use more cells to be sure"
            )
    if best.count >= MOST_EVENTS and best.problem.count is None:
        warnings.append(f"the search ends at {MOST_EVENTS} events; fit the record in parts with --start and --stop")
    return warnings


def _and(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def choices(fit: Fit, events: list[Event]) -> str:
    """What the readings decided, in whole sentences. `events` are in order of time."""
    if not events:
        return _limit(fit)
    sentences = []
    sites = [event.place.site for event in events if event.place]
    for site in dict.fromkeys(sites):
        if len(numbers := [str(n) for n, own in enumerate(sites, start=1) if own == site]) > 1:
            sentences.append(f"Events {_and(numbers)} are at the same place.")
    if fit.sources.lag and not fit.problem.lags[0]:
        sentences.append("The onsets are rounded, as by a sensor that lags.")
    if len(fit.nuisance.modes):
        sentences.append("The system was not at rest at the first reading.")
    if fit.nuisance.degree > 0:
        sentences.append("The background drifts.")
    return " ".join(sentences)


def _limit(fit: Fit) -> str:
    """The size from which a source would have been found, a third into the record."""
    problem = fit.problem
    if len(problem.family.scale.names) or problem.count is not None:
        return ""
    rate = BURST if problem.bursts else float(np.clip(_TYPICAL_RATE / problem.span, *problem.rates))
    places = combinations(scan.lattice_axes(problem.area, _SAMPLED_PLACES)) if len(problem.area) else [np.zeros(0)]
    sizes = []
    for place in places:
        sources = fit.sources.adding(problem.times[0] + problem.span / 3, rate, place)
        for curve in fit.metric.columns(responses(problem, fit.medium, sources, range(1)))[0][0]:
            sizes.append((threshold(problem, curve) + SURE) / (np.linalg.norm(curve) + 1e-100))
    size = np.median(sizes)
    source = f"A burst of {size:.2g}" if rate == BURST else f"A source of strength {size:.2g} and rate {rate:.2g}"
    return f"{source} would have been seen in half of the {'area' if len(problem.area) else 'shapes'}."
