"""The fitted curve of a whole record, how well it explains the readings, and what is stored of it for predictions.

BIC = -2 log likelihood + unknowns · log(readings)
"""

from typing import Any

import numpy as np
from pydantic_core import to_json

from catpipe.recovery.engine.measuring.formula import StoredFit
from catpipe.recovery.engine.problem import Window
from catpipe.recovery.engine.screening import Screened
from catpipe.recovery.engine.terms.noise import NoiseModel, Whitening, estimate, levels_under
from catpipe.recovery.engine.windows import Windows
from catpipe.recovery.events import Estimate
from catpipe.recovery.interface import Curve
from catpipe.recovery.preparation.setup import Series
from catpipe.schema.arrays import Array, packed


def curve_of(series: Series, screened: Screened, fitted: Windows, decay: Estimate, lag: Estimate) -> Curve:
    options, record, (whole, under, modelled) = fitted.plan.options, fitted.first.window.record, _joined(fitted)
    noise = np.median([piece.model.noise[:4] for piece in fitted.pieces], axis=0).T
    formula = _stored(series, fitted, noise, whole + options.level) if options.physics.steady else ""
    noise[:, 3] *= record.upward > 0  # a curve's noise can only grow with the readings themselves
    full = Window(options, screened.record(options.physics.accuracy), slice(None))
    modelled = np.array([np.interp(full.times, record.times, own) for own in modelled])
    merits = _log_likelihood_and_bic(full, modelled, sum(piece.unknowns for piece in fitted.pieces))
    shown, under = (screened.spread_out(record.times, own + options.level) for own in (whole, under))
    return Curve(shown, (screened.outliers | screened.sentinels).T, under, noise, decay, lag, *merits, formula)


def _joined(fitted: Windows) -> Array:
    """The curve, the background, and the curve without any wander, where each window fades in.

    What a switch leaves on is no background later. Before any event, a window's initial state is no event's tail.
    """
    record = fitted.first.window.record
    curves, staying = np.zeros((3, *record.values.shape)), np.zeros((len(record.values), 1))
    begun = bool(fitted.plan.options.log)
    for piece, part in zip(fitted.pieces, fitted.plan.parts, strict=True):
        begun = begun or bool(piece.episodes)
        share = np.clip(1 + 2 * (record.times[piece.rows] - part.opens) / part.margin, 0, 1)
        own = np.array([piece.curve, piece.curve - begun * piece.signal - staying, piece.curve - piece.wander])
        curves[..., piece.rows] += share * (own - curves[..., piece.rows])
        staying += piece.left_on[:, None]
    return curves


def _log_likelihood_and_bic(window: Window, curve: Array, unknowns: float) -> tuple[float, float]:
    """The noise is estimated anew for the whole `window`, since the fit may have seen only parts of it, or means."""
    residual, count, noise = window.values - curve, window.used.sum(), NoiseModel.of_changes(window)
    whitened = residual * window.used / np.sqrt(noise.white)[:, None]
    noise = estimate(window, noise, whitened, residual[None][:0], levels_under(window, curve))
    whiten = Whitening(noise, window.times, window.used)
    deviance = (whiten(residual) ** 2).sum() + whiten.log_determinant + count * np.log(2 * np.pi)
    unknowns += len(noise.white) + 2 * np.count_nonzero(noise.correlated) + np.count_nonzero(noise.growth)
    return float(-deviance / 2), float(deviance + unknowns * np.log(count))


def _stored(series: Series, fitted: Windows, noise: Array, curve: Array) -> str:
    options, apparatus = fitted.plan.options, series.setup.apparatus
    names = {id(shape): name for name, shape in ((apparatus and apparatus.sensors) or {}).items()}
    sensors: list[Any] = [names.get(id(shape), shape) for shape in series.setup.sensors.values()]
    upward = fitted.first.window.record.upward * np.ones(len(curve))
    noise = np.array([noise[:, :2].sum(axis=1), noise[:, 3], (upward[:, None] * curve).min(axis=1), upward])
    formulas = [piece.formula for piece in fitted.pieces]
    stored = StoredFit(formulas, sensors, options.log, options.level, options.from_rest, noise)
    return to_json(stored, fallback=packed).decode()
