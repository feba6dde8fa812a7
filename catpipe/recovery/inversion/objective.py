"""The one number that the fit lowers: -2 log likelihood, plus a price for each thing that the model holds.

objective = ‖whitened residual‖² + log det(covariance) + Σ prices
"""

import numpy as np

from catpipe.recovery.engine.noise import evidence
from catpipe.recovery.engine.objective import chance_gain, sign_price
from catpipe.recovery.inversion.covariance import Local
from catpipe.recovery.inversion.descent import Fit
from catpipe.recovery.inversion.model import Problem, Sources
from catpipe.schema.arrays import Array

_TRIALS = 8  # chances of a false alarm at each reading, over the rates and the places that are known
_PLACE_RISK = 0.002  # that chance moves a source which fires again to a place of its own
_RATE_RISK = 0.025  # that chance makes a switch or a burst fade
_LAG_RISK = 0.001  # that chance pays for a lag, which would make every event early
_PARAMETER_PRICE = 3.0  # for the first event, which has each fitted parameter to itself
SLOW_DEGREE, _DRIFT_RISK = 2, 0.005  # of a drift that no source resembles, and the risk that chance pays for one
_GAINS_RISK = 0.001  # that chance pays for the sensors' gains
_GREATEST_RISK = 0.03  # for each reading, however frequent the events are
_MOST_DISPERSION = 5.0  # however wrong the model is, an event that gains this many times its price is there
_MOST_HIDDEN = 8.0  # the greatest factor by which an event's likeness to slow noise raises its threshold
_FORCED = 1e7  # is gained by an event that is known to be there, and paid for one too many


def _gain(problem: Problem, unknowns: int, risk: float) -> float:
    freedom = max(int(problem.used.sum()) - len(problem.family.scale.names) - 3, 3)
    return chance_gain(unknowns, freedom, risk) if unknowns else 0.0


def event_price(problem: Problem, rank: int) -> float:
    """Of event number `rank`, from 1, at a place that is paid for. The k-th may be k times as likely to be false."""
    if problem.count is not None:
        return -_FORCED if rank <= problem.count else _FORCED
    risk = min(problem.false_alarm * rank / len(problem.times), _GREATEST_RISK) / _TRIALS
    first = _PARAMETER_PRICE * len(problem.family.scale.names) if rank == 1 else 0
    return _gain(problem, problem.components, risk) + first


def place_price(problem: Problem) -> float:
    """What the search over the area gains by chance."""
    return _gain(problem, int(np.count_nonzero(np.ptp(problem.area, axis=1))), _PLACE_RISK)


def background_price(problem: Problem, degree: int, modes: Array | int) -> Array:
    """Of the linear unknowns beyond the offsets.

    A slow drift is cheap, since one that is left out biases the events. The other terms could pass for a source, and
    have Schwarz's price.
    """
    slow = int(np.clip(degree, 0, SLOW_DEGREE)) * len(problem.values)
    others = max(degree - SLOW_DEGREE, 0) * len(problem.values) + np.asarray(modes)
    return _gain(problem, slow, _DRIFT_RISK) + np.log(problem.used.sum()) * others


def sources_price(problem: Problem, sources: Sources) -> float:
    price = sum(event_price(problem, rank + 1) for rank in range(len(sources.times)))
    price += place_price(problem) * len(sources.places)
    chosen_lag = sources.lag and not problem.lags[0]
    if problem.plain_rates:
        fading = sources.rates > 0 if chosen_lag else sources.fades  # a burst through a lag is a source that fades
        price += _gain(problem, 1, _RATE_RISK) * np.count_nonzero(fading)
    if chosen_lag:
        price += _gain(problem, 1, _LAG_RISK)
    if len(sources.gains):
        price += _gain(problem, len(sources.gains) - 1, _GAINS_RISK)
    return float(price)


def _signs_price(fit: Fit) -> float:
    """Places mostly agree in the sign of their first events. A later one may be a switch off."""
    order = np.argsort(fit.sources.times)
    firsts = order[np.unique(fit.sources.sites[order], return_index=True)[1]]
    rising = int((fit.coefficients[firsts].sum(axis=1) >= 0).sum())
    return sign_price(rising, len(firsts) - rising)


def objective(fit: Fit) -> float:
    problem, nuisance = fit.problem, fit.nuisance
    return (
        fit.squares
        + fit.metric.whiten.log_determinant
        + sources_price(problem, fit.sources)
        + _signs_price(fit)
        + float(background_price(problem, nuisance.degree, len(nuisance.modes)))
        + nuisance.noise.price
    )


def surcharge(fit: Fit) -> float:
    """What each of a fit's events must gain beyond its price.

    Sensors that disagree show a fault of the model, for which false events could make up. As in quasi-likelihood,
    the price then grows with the dispersion.
    """
    if fit.problem.count is not None or not fit.count:
        return 0.0
    return (min(Local(fit).dispersion, _MOST_DISPERSION) - 1) * event_price(fit.problem, fit.count)


def threshold(problem: Problem, curve: Array) -> float:
    """The signal-to-noise ratio at which one event with this whitened curve just pays for itself."""
    price = max(event_price(problem, 1), 0) + place_price(problem)
    trials, size = np.sqrt(price) * np.geomspace(1, _MOST_HIDDEN, 24), np.linalg.norm(curve)
    if not size:
        return float(trials[0])
    return float(np.interp(price, evidence(curve.reshape(problem.used.shape) / size, trials), trials))


def thresholds(fit: Fit) -> Array:
    """Of each of its events."""
    columns = fit.columns[: fit.coefficients.size].reshape(*fit.coefficients.shape, -1)
    return np.array([threshold(fit.problem, curve) for curve in np.einsum("ec,ecr->er", fit.coefficients, columns)])
