"""What the readings decided about the model, in whole sentences."""

import numpy as np

from catpipe.recovery.engine.chain import Chain
from catpipe.recovery.engine.model import Knowledge, Window
from catpipe.recovery.engine.pieces import Piece
from catpipe.recovery.engine.scale import is_chosen
from catpipe.recovery.engine.traits import can_swap
from catpipe.recovery.events import Event, listed
from catpipe.recovery.responses.interface import BURST
from catpipe.schema.arrays import Array


def of_the_scale(record: Window, unit: str) -> str:
    """`unit` is that of time, if it has a name."""
    if not record.knowledge.scale:
        return "The scale is one reading." if is_chosen(record) else ""
    scale = f"{_rounded(record.knowledge.scale)} {unit}".strip()
    left_out = f"quicker detail and heights under {_rounded(record.knowledge.smallest)}"
    return f"The scale is {scale}: {left_out} count as noise, unless you give --scale or --smallest."


def _rounded(number: float) -> str:
    """To three digits, with no exponent where that would be short."""
    return f"{float(f'{number:.3g}'):g}"


def of_the_events(chain: Chain, events: list[Event]) -> str:
    knowledge, kinetics = chain.pilot.window.knowledge, chain.kinetics
    rates = np.array([event.rate.value for event in events])
    lasting = sum(event.lasts for event in events)
    sentences = [_of_the_lasting(lasting, len(events)) if lasting else _kind_of_sources(knowledge, rates, chain.pieces)]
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
        and not lasting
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
        sentences.append(
            "Weak events are many, and were let in at a lower price: up to three in ten of them may be false."
        )
    if any(piece.model.noise.growth.any() for piece in chain.pieces):
        sentences.append("The noise grows with the level.")
    return " ".join(filter(None, sentences))


def _of_the_lasting(lasting: int, count: int) -> str:
    if lasting == count:
        return "The sources stay on for a while, and then stop."
    return f"Of the {count:,} sources, {lasting:,} {'stays' if lasting == 1 else 'stay'} on for a while."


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
