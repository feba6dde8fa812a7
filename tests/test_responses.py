"""Each response, and each slope of the engine, against the matrix exponential, differences and plain dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg

from catpipe.io.table_reader.logs import Logged
from catpipe.recovery.engine.problem import Options, Window
from catpipe.recovery.engine.screening import Screened
from catpipe.recovery.engine.solver.solution import derivatives, solve
from catpipe.recovery.engine.solver.unknowns import moved
from catpipe.recovery.engine.terms.background import InitialState
from catpipe.recovery.engine.terms.kinetics import Kinetics
from catpipe.recovery.engine.terms.model import Model
from catpipe.recovery.preparation.apparatus import described
from catpipe.recovery.preparation.settings import Assumptions
from catpipe.recovery.responses.choice import modelled_physics, scalar_physics
from catpipe.recovery.responses.interface import Sources
from catpipe.recovery.responses.trains import Convolution, Train, driven
from catpipe.schema.validation import Context
from tests import rooms

TIMES = np.sort(np.random.default_rng(0).uniform(0, 12, 150))
TIMES -= TIMES[0]
SENSORS = {"a": {"at": [1.8, 0.4]}, "b": {"at": [2.0, 1.3]}, "c": {"at": [2.9, 0.8]}}
PLUME = {
    "parameters": {"D": {"fit": [0.01, 1]}, "v": {"fit": [-2, 2]}},
    "sensors": SENSORS,
    "locate": {"x": [0, 2], "y": [0, 2]},
}
HEAT = {"kind": "heat", "diffusivity": "D", "velocity": ["v", 0], "decay": 0.1}
GRID = {"x": {"range": [0, 4], "cells": 40}, "y": {"range": [0, 2], "cells": 20}}
MODELS = {
    "matrix": {
        "parameters": {"k": {"fit": [0.01, 5]}, "back": {"fit": [0, 2]}},
        "model": {"operator": {"kind": "matrix", "states": ["p", "q"], "values": [["-k", "back"], [0.4, -0.5]]}},
        "sensors": {"p": {"state": "p"}, "q": {"state": "q"}},
    },
    "unbounded": PLUME | {"model": {"unbounded": ["x", "y"], "operator": HEAT}},
    "grid": PLUME | {"model": {"grid": GRID, "operator": HEAT | {"boundary": "neumann"}}},
}
VALUES = {
    "scalar": [0.7],
    "matrix": [0.9, 0.3],
    "unbounded": [0.08, 0.4],
    "grid": [0.08, 0.4, 1e-3],
    "logged": [0.7, 2.3],
}


def physics_of(raw):
    apparatus = described(raw, "", Context())
    return modelled_physics(apparatus, list(apparatus.sensors.values()), TIMES, 2 * TIMES[-1], None)


def by_exponential(matrix, rate, lags, age):
    """The first state's reading. The source and each stage of the lag are further states."""
    size = len(matrix)
    whole = scipy.linalg.block_diag(matrix, *(-1 / lag for lag in lags), -rate if rate < np.inf else 0)
    for stage, lag in enumerate(lags):
        whole[size + stage, size + stage - 1 if stage else 0] = 1 / lag
    whole[0, -1] = rate < np.inf
    return scipy.linalg.expm(age * whole)[size + len(lags) - 1 if lags else 0, -1 if rate < np.inf else 0] * (age >= 0)


@pytest.mark.parametrize("lags", [(), (0.4,), (0.245, 0.255)])
@pytest.mark.parametrize("decay", [0.5, 2.5, 0, -0.2, 300])
def test_the_exponential_response_is_the_matrix_exponential(decay, lags):
    """The rates include the decay itself, and that of a stage. Such rates are moved apart."""
    rates, onsets = np.array([0, 0.5, 2.5, 40, np.inf]), np.array([1.3, -2, 4.01, TIMES[70], TIMES[30]])
    response = scalar_physics((decay, decay), TIMES).with_decay(decay)
    curves = response.curves(TIMES, Sources.of(onsets, rates, np.zeros(0)), lags)[:, 0, 0]
    for curve, rate, onset in zip(curves, rates, onsets, strict=True):
        exact = [by_exponential([[-decay]], rate, lags, max(age, -0.01)) for age in TIMES - onset]
        coincide = rate == decay or any(1 / lag in (rate, decay) for lag in lags)
        assert curve == pytest.approx(exact, abs=(5e-5 if coincide else 1e-8) * max(exact))


@pytest.mark.parametrize("lags", [(), (0.245, 0.255)])
def test_a_tabulated_response_is_the_matrix_exponential(lags):
    physics, rates = physics_of(MODELS["matrix"]), np.array([0, 0.9, 60, np.inf])
    response = physics.response(physics.parameters.encode(np.array([0.9, 0.3])))
    curves = response.curves(TIMES, Sources.of(np.full(4, 1.3), rates, np.zeros(0)), lags)[:, 0, 0]
    for curve, rate in zip(curves, rates, strict=True):
        exact = [by_exponential([[-0.9, 0.3], [0.4, -0.5]], rate, lags, max(age, -0.01)) for age in TIMES - 1.3]
        assert curve == pytest.approx(exact, abs=1e-5 * max(exact))


@pytest.mark.parametrize("lag", [0, 0.3])
@pytest.mark.parametrize("decays", [(0.4, 3), (0, 1 / 0.3)])
def test_a_decay_that_changes_is_followed_exactly(decays, lag):
    """The second pair has an integrator, and the lag's own rate."""
    states = np.arange(len(TIMES)) // 20 % 2
    column = Logged("window", "decay_by", "", TIMES[::20], states[::20].astype(str))
    physics = scalar_physics((0, 5), TIMES, (column,))
    response, lags = physics.response(physics.parameters.encode(np.array(decays))), (lag,) * bool(lag)
    sources = Sources.of(TIMES[[7, 45]], 0, np.zeros(0))
    for curve, onset in zip(response.curves(TIMES, sources, lags)[:, 0, 0], sources.onsets, strict=True):
        exact = rooms.stepped(TIMES, np.array(decays)[states], 1.0 * (onset <= TIMES), lag=lag)
        assert curve == pytest.approx(exact, abs=(5e-5 if 0 in decays else 1e-9) * exact.max())


@pytest.mark.parametrize(
    ("count", "even", "tolerance"), [(100, False, 1e-12), (2000, True, 1e-10), (2000, False, 2e-3)]
)
@pytest.mark.parametrize("rate", [0, 4, np.inf])
def test_a_train_is_the_sum_of_its_events(rate, count, even, tolerance):
    """A long one goes by a lattice, which is exact only if its events and the readings lie on that."""
    random = np.random.default_rng(0)
    times = np.arange(count) / 64 if even else np.sort(random.uniform(0, count / 64, count))
    train = Train("x", bool(rate), 0, np.append(-7, times[::3]), random.normal(size=len(times[::3]) + 1))
    response = scalar_physics((0.5, 0.5), times).with_decay(0.5)
    exact = train.sizes @ response.curves(times, Sources.of(train.times, rate, np.zeros(0)), ())[:, 0, 0]
    found = driven(Convolution(train, times), response, rate, ())[0] / (rate if 0 < rate < np.inf else 1)
    assert found == pytest.approx(exact, abs=tolerance * exact.std())


def fit_with_everything(kind, spread):
    """Of noise, so that every weight is in play: with a lag, an initial state, correlated noise and perhaps gains."""
    log = (Logged("window", "decay_by", "", np.array([0, 3.3, 7.1]), np.array(["a", "b", "a"])),) * (kind == "logged")
    physics = physics_of(MODELS[kind]) if kind in MODELS else scalar_physics((0.1, 3), TIMES, log)
    values = np.random.default_rng(1).normal(size=(3 if physics.area.axes else 2, len(TIMES)))
    trains = tuple(Train("x", dosed, 0, np.array([0.5, 5.1]), np.array([2, -1])) for dosed in (False, True) if log)
    options = Options.of(TIMES, physics, Assumptions(), np.zeros(0), None)
    options = replace(options, durations=(0.1, 5), log=log, trains=trains)
    window = Window(options, Screened.of(TIMES, values).record(physics.accuracy), slice(0, len(TIMES)))
    response = physics.response(physics.parameters.encode(np.array(VALUES[kind])))
    gains = (0.1, -0.2, 0.05)[: len(values) * (kind in MODELS)]
    model = Model.empty(window, Kinetics(1.2, response, 0.3, 2, spread, gains, absorption=(1.9,) * len(log)))
    places = np.array([[0.83, 0.62], [1.36, 1.27], [0.83, 0.62], [1.36, 1.27]])[:, : physics.area.axes]
    rates, durations = np.array([1.2, 1.2 + spread, 0, np.inf]), np.array([np.inf, 0.93, 1.47, np.inf])
    model = model.adding(Sources(np.array([1.1, 3.7, 6.2, 8.4]), rates, places, durations))
    noise = model.noise._replace(correlated=0.5 * model.noise.white)
    states = len(response.states(TIMES))
    model = replace(model, noise=noise, initial=InitialState(np.ones((1, states)) / states))
    return solve(window, model.regrouped(window))


@pytest.mark.parametrize("spread", [0, 0.8])
@pytest.mark.parametrize("kind", VALUES)
def test_each_slope_is_that_of_differences(kind, spread):
    fit = fit_with_everything(kind, spread)
    options, at, free = fit.window.options, fit.layout, fit.tangent.free
    own_rates = at.rates[:2] if spread else []
    assert set(free) == {
        *at.onsets,
        *own_rates,
        *at.durations[1:3],
        *at.places.ravel(),
        at.rate,
        at.lag,
        *at.parameters,
        *at.gains,
        *at.absorption,
    }

    def curve(index, step):
        """With the system solved anew, and the weights held."""
        model = moved(options, fit.model, fit.vector + step * (np.arange(at.size) == index))
        model = model.under(response=model.kinetics.response.centred(0))
        return fit.combined(solve(fit.window, model, fit.metric).raw)

    for index, slope in zip(free, derivatives(fit, free), strict=True):
        differences = (curve(index, 1e-5) - curve(index, -1e-5)) / 2e-5
        tolerance = {"scalar": 1e-6, "logged": 1e-4}.get(kind, 2e-3)  # all but the first have secants for slopes
        assert slope == pytest.approx(differences, abs=tolerance * np.abs(differences).max()), index


@pytest.mark.parametrize("kind", ["scalar", "matrix"])
def test_the_projection_is_that_of_dense_algebra(kind):
    fit = fit_with_everything(kind, 0)
    noise, sensors = fit.model.noise, len(fit.window.values)
    covariances = [
        white * np.eye(len(TIMES)) + correlated * np.exp(-np.abs(TIMES[:, None] - TIMES) / time)
        for white, correlated, time in zip(*noise[:3], strict=True)
    ]
    whiten = np.linalg.inv(np.linalg.cholesky(scipy.linalg.block_diag(*covariances)))
    own = np.kron(np.eye(sensors), fit.raw[:, 0]) if kind == "scalar" else fit.raw.reshape(len(fit.raw), -1)
    linear = whiten @ np.vstack([own, np.kron(np.eye(sensors), np.vander(TIMES, fit.model.trend.degree + 1).T)]).T
    others = (
        whiten @ np.vstack([*derivatives(fit, fit.tangent.free).reshape(-1, len(whiten)), fit.window.values.ravel()]).T
    )
    others -= linear @ np.linalg.lstsq(linear, others)[0]
    products = others.T @ others
    assert fit.squares == pytest.approx(products[-1, -1], rel=1e-7)
    pull = fit.tangent.gradient + (fit.prior[1] @ fit.prior[0])[fit.tangent.free]
    assert pull == pytest.approx(products[-1, :-1], abs=1e-5 * np.abs(products[-1, :-1]).max())
    assert fit.tangent.products.sum(axis=0) == pytest.approx(products[:-1, :-1], abs=1e-6 * products[:-1, :-1].max())
