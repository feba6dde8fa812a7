"""What to believe of a fit whose sensors disagree. That shows a fault of the model, unknown to the objective."""

from dataclasses import replace

from catpipe.recovery.engine.covariance import Local
from catpipe.recovery.engine.descent import converged
from catpipe.recovery.engine.nuisance import adjusted, as_white, leaves_a_pattern
from catpipe.recovery.engine.pruning import pruned
from catpipe.recovery.engine.settling import Settled, settle
from catpipe.recovery.engine.solution import solve

_MOST_DISPERSION = 5.0  # however wrong the model is, an event that gains this many times its price is there


def believed(settled: Settled) -> Settled:
    return _without_doubtful_gains(_surcharged(_without_doubtful_gains(settled)))


def _without_doubtful_gains(settled: Settled) -> Settled:
    """Gains that still leave a pattern may stand in for a fault of the system's model."""
    fit = settled.fit
    if fit.window.anchor or not (fit.model.kinetics.gains and leaves_a_pattern(fit)):
        return settled
    plain = as_white(fit)
    without = converged(adjusted(adjusted(converged(plain.having(plain.model.under(gains=()))))))
    return Settled(without, [], fit.model)


def _surcharged(settled: Settled) -> Settled:
    """False events could make up for the fault. As in quasi-likelihood, their price grows with the dispersion."""
    fit, knowledge = settled.fit, settled.fit.window.knowledge
    if knowledge.surcharge > 1 or fit.window.count is not None or (dispersion := Local(fit).dispersion) == 1:
        return settled
    window = replace(fit.window, knowledge=replace(knowledge, surcharge=min(dispersion, _MOST_DISPERSION)))
    dearer = solve(window, fit.model, fit.metric)
    return settled._replace(fit=dearer) if (fewer := pruned(dearer)) is dearer else settle(fewer)
