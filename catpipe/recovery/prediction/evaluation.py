"""One window's formula at any times, with its band by the delta method.

curve(t) = Σ weights · columns(t; nonlinear unknowns) + background(t)
variance(t) = Σ (the curve's change along a row of the covariance's factor)²
"""

import numpy as np

from catpipe.recovery.engine.measuring.formula import Formula
from catpipe.recovery.engine.problem import Options, Record, Window
from catpipe.recovery.engine.terms.background import InitialState, LoggedSources
from catpipe.recovery.engine.terms.kinetics import Kinetics
from catpipe.recovery.responses.interface import BURST, Response, Sources
from catpipe.schema.arrays import Array

_SECANT = 1e-5  # of a standard error


def evaluated(formula: Formula, options: Options, times: Array, bands: bool) -> Array:
    """The curves, and how far their bands reach: `[2, each sensor and then each component of the source, time]`."""
    if len(formula.modes):  # a fit to the means of blocks begins a little after the first reading
        times = np.maximum(times, formula.extent[0])
    every, table = np.union1d(formula.extent[:1], times), options.physics.parameters  # a state counts from the first
    none = np.zeros((formula.background.shape[1], len(every)))
    window = Window(options, Record(every, none, none, none[:, 0], none[:, 0]), slice(None), extent=formula.extent)
    response = options.physics.response(table.encode(formula.nonlinear["parameters"][0]))
    under = np.vstack([formula.trend.columns(window), formula.cycle.columns(window)])

    def columns_at(row: int, step: float) -> Array:
        values = {name: own[0] + step * own[row] if row else own[0] for name, own in formula.nonlinear.items()}
        return _columns(formula, window, response.moved(table.encode(values["parameters"])), values)

    def summed(columns: Array, weights: Array, background: Array) -> Array:
        readings, source = np.split(np.tensordot(weights, columns, 1), [-options.physics.components], axis=1)
        return np.vstack([readings.reshape(none.shape) + background @ under, source.reshape(-1, len(every))])

    columns, best = columns_at(0, 0), formula.weights[0]
    curves = summed(columns, best, formula.background[0])
    variances = np.zeros(curves.shape)
    for row in range(1, len(formula.background)) if bands else ():
        change = summed(
            columns, formula.weights[row] if row < len(formula.weights) else 0 * best, formula.background[row]
        )
        if row < len(formula.nonlinear["lag"]):  # of two secants the lesser counts, since one may cross a jump
            slopes = ((columns_at(row, step) - columns) / step for step in (_SECANT, -_SECANT))
            change = np.abs([change + summed(own, best, 0 * formula.background[0]) for own in slopes]).min(axis=0)
        variances += change**2
    return np.array([curves, formula.quantile * np.sqrt(variances)])[..., every.searchsorted(times)]


def _columns(formula: Formula, window: Window, response: Response, values: dict[str, Array]) -> Array:
    """What each weight adds to the readings, and then to the source. Bursts and doses that act at once add to none."""
    gains, absorption = tuple(values["gains"].tolist()), tuple(values["absorption"].tolist())
    kinetics = Kinetics(0.0, response, float(values["lag"]), formula.stages, gains=gains, absorption=absorption)
    sources, components = Sources(*(values[name] for name in Sources._fields)), np.eye(window.physics.components)
    events = kinetics.curves(window.times, sources)
    terms = (InitialState(formula.modes), formula.steps, LoggedSources())
    events = events.reshape(-1, *events.shape[-2:])
    readings = np.concatenate([events, *(kinetics.amplified(term.columns(window, kinetics)) for term in terms)])

    source, ages = np.zeros((len(readings), len(components), len(window.times))), window.times - sources.onsets[:, None]
    on = (ages >= 0) & (ages < sources.durations[:, None]) & (sources.rates[:, None] < BURST)
    strengths = on * np.exp(-np.where(on, sources.rates[:, None], 0) * ages)
    source[: len(events)] = np.kron(strengths[:, None], components[..., None])
    for column, (own, rate) in enumerate(LoggedSources.rates(window, kinetics), start=-len(window.convolutions)):
        if not rate:
            held = np.append(0, np.cumsum(own.train.sizes))
            source[column, own.train.component] = held[own.train.times.searchsorted(window.times, "right")]
        elif rate < BURST:
            source[column, own.train.component] = own(lambda ages, rate=rate: rate * np.exp(-rate * ages)[None])[0]  # type: ignore[misc]
    return np.concatenate([readings, source], axis=1)
