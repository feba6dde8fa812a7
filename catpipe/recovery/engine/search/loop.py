"""The search in one window: each term makes its proposals, until none of them lowers the objective."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

from catpipe.recovery import progress
from catpipe.recovery.engine.search import baseline, events, medium, profiles
from catpipe.recovery.engine.search.background import adjusted
from catpipe.recovery.engine.search.pruning import disagreement, pruned
from catpipe.recovery.engine.solver.descent import HOPELESS, NEAR, ROUGHLY, SKETCHED, converged, refine, relocate
from catpipe.recovery.engine.solver.objective import AIC, objective
from catpipe.recovery.engine.solver.solution import Fit
from catpipe.recovery.engine.terms.model import Model

Proposal = Callable[[Fit], Iterator[Fit]]  # It yields trials, and its first that lowers the objective is taken.

_WHILE_HELD = (profiles.other_profiles, baseline.plain_cycles, profiles.other_lags)
PROPOSALS: tuple[Proposal, ...] = (
    *(*_WHILE_HELD, profiles.other_spread, profiles.paired_switches, baseline.other_steps, events.more_events),
    *(baseline.other_cycles, events.out_of_the_noise, profiles.one_for_several, profiles.one_profile),
    *(events.fewer_events, medium.other_sites, medium.other_gains, medium.other_places, medium.other_parameters),
)
_ON_THE_SHARED = (profiles.other_profiles, profiles.other_lags, medium.other_gains, medium.other_parameters)
_WITH_RIVALS = (profiles.other_lags, medium.other_sites, medium.other_places, medium.other_parameters)
_MOST_DISAGREEMENT = 5.0  # however wrong the model is, an event that gains this many times its penalty is there
_MOST_GAINS = 5  # by one proposal, and rounds of tidying; a window that needs more does not follow the model


class Searched(NamedTuple):
    fit: Fit
    rivals: list[Model]  # other models of the same events, which came near


def search(fit: Fit, hopeless: Callable[[Fit], bool] = lambda _: False) -> Searched:
    """After a gain that the noise's estimate cannot explain, all the proposals come again, from the next one on.

    It ends early if the fit is `hopeless` although events have been added. Where they are held, there is one round.
    """
    fit, window = _tidied(relocate(refine(fit, steps=SKETCHED))), fit.window
    proposals = list(PROPOSALS if window.held is None else _WHILE_HELD)
    if window.anchor:  # the first window has settled what is shared
        proposals = [own for own in proposals if own not in _ON_THE_SHARED]
    pending, gains, rivals = list(proposals), Counter[Proposal](), list[Model]()
    out_of_reach = dict[Proposal, float]()  # the objective down to which one that failed by far is not made again
    while pending:
        proposal, before = pending.pop(0), fit
        if objective(fit) > out_of_reach.get(proposal, math.inf) or (proposal in _ON_THE_SHARED and not fit.count):
            continue
        fit, failed = _first_gain(fit, proposal)
        progress.step()
        if proposal in _WITH_RIVALS:
            trials = failed if fit is before else [*failed, before]
            rivals += [own.model for own in trials if own.count == fit.count and objective(own) < objective(fit) + NEAR]
        if fit is before:
            if failed and proposal in _ON_THE_SHARED:
                out_of_reach[proposal] = objective(fit) - (min(map(objective, failed)) - objective(fit) - HOPELESS) / 2
            continue
        gain, gains[proposal] = objective(before) - objective(fit), gains[proposal] + 1
        if gain > NEAR or fit.count != before.count or proposal is medium.other_gains:
            rivals = []
        if gains[events.more_events] and hopeless(fit):
            break
        if window.held is None and (gain > AIC + ROUGHLY * fit.count or fit.count != before.count):
            after = proposals.index(proposal) + 1
            pending = [own for own in proposals[after:] + proposals[:after] if gains[own] < _MOST_GAINS]
    # Sensors that disagree show a fault of the model, which events could make up for. So the penalty grows with that.
    fewer = pruned(fit, min(disagreement(fit), _MOST_DISAGREEMENT)) if window.series < len(window.values) else fit
    return Searched(fit, rivals) if fewer is fit else Searched(_tidied(fewer), [])


def _first_gain(fit: Fit, proposal: Proposal) -> tuple[Fit, list[Fit]]:
    """Its first trial that is better, and stays so once it is tidied, or else the fit; and those that failed."""
    failed: list[Fit] = []
    for trial in proposal(fit):
        leaner = pruned(trial) if objective(trial) < objective(fit) + NEAR else trial
        if objective(leaner) < objective(fit) - ROUGHLY and objective(tidy := _tidied(leaner)) < objective(fit):
            return tidy, failed
        failed.append(trial)
    return fit, failed


def _tidied(fit: Fit) -> Fit:
    """Converged, with the noise and the background that suit it, and with only the events that pay."""
    for _ in range(_MOST_GAINS):
        fit = profiles.ordered(converged(fit))
        renewed = adjusted(fit)
        fewer, settled = pruned(renewed), objective(fit) - objective(renewed) < HOPELESS / 2
        fit = fewer if fewer is renewed else adjusted(fewer)
        if settled:
            break
    return fit
