"""The warnings about a fit as a whole: of its ranges, its parameters and its sensors. None holds a semicolon."""

import numpy as np

from catpipe.recovery.engine.chain import Chain
from catpipe.recovery.engine.pieces import Piece
from catpipe.recovery.engine.remarks import of_the_gains, of_the_parameters
from catpipe.recovery.events import Estimate, Event, listed

_SLOW_DEGREE = 2  # of a drift that no source resembles


def of_the_fit(chain: Chain, events: list[Event], fitted: dict[str, Estimate]) -> list[str]:
    window, pieces = chain.pilot.window, chain.pieces
    physics, table = window.knowledge.physics, window.knowledge.physics.parameters
    parts = [*(doubt for piece in pieces for doubt in piece.doubts), of_the_gains(chain.kinetics.gains)]
    if window.knowledge.plain and events:
        parts.append("the slow rises may be a wandering background. --scale 0 takes them as that")
    if window.knowledge.scale and physics.separate:  # the kinetics then only lend the episodes their shape
        return parts
    if sum("rate is at the edge" in event.note for event in events) > len(events) / 2:
        parts.append("the rates are at the edge of their range, so widen --rate")
    if physics.spatial and not events and any(_in_motion(piece, window.spare) for piece in pieces):
        parts.append(
            "the readings change without an event, which was put down to an initial state or a drift. If all was at "
            "rest before the first source, give --from-rest, and --at if its time is known"
        )
    names = [table.names[index] for index in table.sought]
    if any(np.isnan(fitted[name].value) for name in names):
        return parts + [f"without an event, nothing fixes {listed(names)}"] * (not physics.separate)
    if not chain.kinetics.response.accurate:
        parts.append("the responses are too sharp to be worked out to full accuracy. Is the model right?")
    own = chain.pilot.layout.parameters[table.sought] - chain.pilot.layout.rate
    return parts + of_the_parameters(table, fitted, chain.covariance[np.ix_(own, own)])


def _in_motion(piece: Piece, spare: int) -> bool:
    return len(piece.model.modes) > spare or piece.model.degree > _SLOW_DEGREE + spare
