"""A fit in words: what it chose, and what to know before trusting it."""

from collections.abc import Callable

import numpy as np
import scipy.ndimage

from catpipe.recovery.engine.chain import Chain
from catpipe.recovery.engine.detection import what_would_show
from catpipe.recovery.engine.diagnosis import Finding
from catpipe.recovery.engine.model import Knowledge, can_swap
from catpipe.recovery.engine.pieces import Piece
from catpipe.recovery.engine.remarks import of_the_gains, of_the_parameters
from catpipe.recovery.events import Estimate, Event, listed
from catpipe.recovery.responses.interface import BURST
from catpipe.schema.arrays import Array

CAUSES = {
    "shape": "the model fits badly {}: the events there have another shape. Check --decay, --rate, --lag or --model",
    "unexplained": "the model fits badly {}: the readings do what no event can. "
    "If the sensor was disturbed, fit the rest with --start and --stop; else widen --rate or --decay",
    "wandering": "the model fits badly {}: the residual is smooth and far above the scatter between neighbouring "
    "readings. Either the noise wanders, or --decay, --rate or --model is off",
    "pair": "two events cancel each other {}, and may be one of another shape. Try --positive or --lag",
    "twins": "two events nearly coincide {}, and may be one with a rounded onset. Try --lag",
    "initial": "the event {} can hardly be told from the initial state and the drift. "
    "If there are none, give --from-rest",
    "weak": "the evidence for an event is weak {}. A lower --false-alarm drops it",
    "missed": "there may be one more event {}. A higher --false-alarm admits it",
    "fault": "the readings jump away and back {}, and were left out. If they are right, give a --decay that allows it",
    "ceiling": "the readings are at their ceiling {}, and were left out there",
}
_NAMED = 3  # stretches of one kind
_MANY_OUTLIERS = 0.1  # of a sensor's readings
_LONG_FAULT = 4  # readings
_SLOW_DEGREE = 2  # of a drift that no source resembles


def stretches(kind: str, times: Array, marked: Array, shortest: int = 1) -> list[Finding]:
    """The runs of marked readings, in any sensor."""
    runs = [rows for (rows,) in scipy.ndimage.find_objects(scipy.ndimage.label(marked.any(axis=0))[0])]
    lengths = [rows.stop - rows.start for rows in runs]
    found = [Finding(kind, times[r.start], times[r.stop - 1], n) for r, n in zip(runs, lengths, strict=True)]
    return [finding for finding in found if finding.weight >= shortest]


def warnings(
    chain: Chain,
    events: list[Event],
    fitted: dict[str, Estimate],
    findings: list[Finding],
    show: Callable[[float], str],
) -> list[str]:
    """`findings` are those of the screening, and `show` writes a time in the file's clock."""
    physics, pieces, table = (
        chain.pilot.window.knowledge.physics,
        chain.pieces,
        chain.pilot.window.knowledge.physics.parameters,
    )
    parts = _warnings_for([finding for piece in pieces for finding in piece.findings] + findings, show)
    parts += [*(doubt for piece in pieces for doubt in piece.doubts), of_the_gains(chain.kinetics.gains)]
    if sum("rate is at the edge" in event.note for event in events) > len(events) / 2:
        parts.append("the rates are at the edge of their range; widen --rate")
    if physics.spatial and not events and any(_in_motion(piece, chain.pilot.window.spare) for piece in pieces):
        parts.append(
            "the readings change without an event, which was put down to an initial state or a drift. If all was at "
            "rest before the first source, give --from-rest, and --at if its time is known"
        )
    names = [table.names[index] for index in table.sought]
    if any(np.isnan(fitted[name].value) for name in names):
        return parts + [f"without an event, nothing fixes {listed(names)}"] * (not physics.separate)
    if not chain.kinetics.response.accurate:
        parts.append("the responses are too sharp to be worked out to full accuracy; is the model right?")
    own = chain.pilot.layout.parameters[table.sought] - chain.pilot.layout.rate
    return parts + of_the_parameters(table, fitted, chain.covariance[np.ix_(own, own)])


def _in_motion(piece: Piece, spare: int) -> bool:
    return len(piece.model.modes) > spare or piece.model.degree > _SLOW_DEGREE + spare


def _warnings_for(findings: list[Finding], show: Callable[[float], str]) -> list[str]:
    """One for each kind."""
    parts = []
    for kind, words in CAUSES.items():
        own = [finding for finding in findings if finding.kind == kind]
        if kind == "missed" and len(own) == 1 and own[0].weight < 1:  # noise comes this near in one record of twenty
            continue
        if own:
            parts.append(words.format(_places(own, show)))
    return parts


def outlier_findings(times: Array, outliers: Array, present: Array) -> list[Finding]:
    findings = stretches("fault", times, outliers, _LONG_FAULT)
    if (outliers.sum(axis=1) > _MANY_OUTLIERS * present.sum(axis=1)).any():
        findings.append(Finding("unexplained", times[0], times[-1], np.inf))
    return findings


def _places(findings: list[Finding], show: Callable[[float], str]) -> str:
    merged: list[Finding] = []
    for finding in sorted(findings, key=lambda finding: finding.start):
        if merged and finding.start <= merged[-1].stop:
            last = merged.pop()
            finding = last._replace(stop=max(last.stop, finding.stop), weight=max(last.weight, finding.weight))
        merged.append(finding)
    named = sorted(sorted(merged, key=lambda finding: -finding.weight)[:_NAMED])
    ends = [(show(finding.start), show(finding.stop)) for finding in named]
    words = [f"at {start}" if start == stop else f"from {start} to {stop}" for start, stop in ends]
    if len(merged) > _NAMED:
        words.append(f"in {len(merged) - _NAMED:,} more places")
    return listed(words)


def choices(chain: Chain, events: list[Event]) -> str:
    """What the data decided, in whole sentences."""
    if not events:
        return what_would_show(chain.pilot)
    knowledge, kinetics = chain.pilot.window.knowledge, chain.kinetics
    rates = np.array([event.rate.value for event in events])
    sentences = [_kind_of_sources(knowledge, rates, chain.pieces)]
    if len(events) > 1 and not knowledge.positive:
        sizes = [
            np.nansum(event.amount.value if event.rate.value == BURST else event.coefficient.value) for event in events
        ]
        signs = set(np.sign(sizes))
        sentences.append(
            "They have both signs." if len(signs) > 1 else f"All {'add' if signs == {1} else 'take away'}."
        )
    if kinetics.stages and knowledge.lags[0] < knowledge.lags[1]:
        stages = "one stage" if kinetics.stages == 1 else "two stages"
        sentences.append(f"The onsets are rounded, as by a sensor that lags in {stages}.")
    if (
        len(set(rates)) == 1
        and rates[0] < BURST
        and rates[0] != kinetics.response.decay
        and can_swap(knowledge, kinetics)
    ):
        pace = "slower" if rates[0] > kinetics.response.decay else "faster"
        taken = f"the system is taken as the {pace}" if rates[0] else "the sources are taken to stay on"
        mend = "--decay" if knowledge.physics.separate else "a narrower range"
        sentences.append(f"Rate and decay can swap without changing the curve: {taken}, and {mend} settles it.")
    sites = [event.place.site for event in events if event.place]
    for site in dict.fromkeys(sites):
        if len(numbers := [str(n) for n, own in enumerate(sites, start=1) if own == site]) > 1:
            sentences.append(f"Events {listed(numbers)} are at the same place.")
    if len(chain.pieces[0].model.modes) and not chain.pilot.window.spare:
        sentences.append("The system was not at rest at the first reading.")
    if not chain.pilot.window.spare and any(piece.model.degree > 0 for piece in chain.pieces):
        sentences.append("The background drifts.")
    if chain.weak:
        sentences.append("Weak events are many, and were let in at a lower price: up to a fifth of them may be false.")
    if any(piece.model.noise.growth.any() for piece in chain.pieces):
        sentences.append("The noise grows with the level.")
    return " ".join(filter(None, sentences))


def _kind_of_sources(knowledge: Knowledge, rates: Array, pieces: list[Piece]) -> str:
    if knowledge.rates[0] == knowledge.rates[1] and not (knowledge.bursts and knowledge.rates[0] < BURST):
        return ""
    if (rates == BURST).all():
        return "The rise is too quick to see, so the events are bursts."
    if (rates == 0).all():
        return "The sources do not fade, so the events are switches."
    if len(rates) == 1:
        return ""
    shared = all(len(set(piece.model.rates)) < 2 and not piece.model.kinetics.spread for piece in pieces)
    return "The events share one rate." if shared else "The events have rates of their own."
