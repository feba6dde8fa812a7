"""The kinetics that a log shows before any event is sought, and the proposal on how its doses are absorbed."""

from collections.abc import Iterator

import numpy as np

from catpipe.recovery.engine.search.background import adjusted, as_white
from catpipe.recovery.engine.solver.descent import SKETCHED, refine, tried
from catpipe.recovery.engine.solver.objective import objective
from catpipe.recovery.engine.solver.solution import Fit
from catpipe.recovery.engine.terms.kinetics import Kinetics
from catpipe.recovery.responses.interface import BURST

_FALLS, _REFINED = 8, 3  # that are tried; and the best of these, which descend


def by_the_log(quiet: Fit) -> Fit:
    """By plain least squares, since correlated noise could stand in for the response to the log."""
    plain, window = as_white(quiet), quiet.window
    falls = np.geomspace(2 * window.spacing, 2 * window.span, _FALLS)
    kinds = [Kinetics.near(window.options, fall / _FALLS, fall) for fall in falls]
    if window.physics.trials:  # rough ones serve only where the search is in rough physics too
        kinds = (
            [] if window.physics.rough else [kinds[_FALLS // 2]._replace(response=own) for own in window.physics.trials]
        )
    starts = [plain.having(plain.model.under(response=own.response, absorption=own.absorption)) for own in kinds]
    starts = sorted([plain, *starts], key=objective)
    best = min((refine(own, steps=SKETCHED) for own in starts[:_REFINED]), key=objective)
    return adjusted(refine(adjusted(refine(as_white(best)))))


def other_absorption(fit: Fit) -> Iterator[Fit]:
    """For each column of doses: at once, or at a rate. That may be too quick for any reading but one in its row."""
    options, kinetics = fit.window.options, fit.model.kinetics
    if not (options.bursts and options.fading):
        return
    rates = np.clip([_FALLS / kinetics.response.memory, BURST], *options.fading).tolist()
    for index, rate in enumerate(kinetics.absorption):
        for other in rates if rate == BURST else [BURST]:
            absorption = (*kinetics.absorption[:index], other, *kinetics.absorption[index + 1 :])
            yield tried(fit, fit.model.under(absorption=absorption), sharp=False)
