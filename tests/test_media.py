"""The kernels, and the solution in an unbounded medium, against closed forms and the matrix exponential."""

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import scipy.sparse.linalg
import scipy.special

import catpipe
from catpipe.model import shapes
from catpipe.model.description import System
from catpipe.model.operators import assemble
from catpipe.schema.validation import validate
from catpipe.simulation.entry import from_table
from catpipe.simulation.media.gridded import Accuracy, Gridded
from tests.plumes import Plume

ACCURACY = Accuracy(tolerance=1e-5, vectors=400, steps=(16, 32, 64))


def open_model(axes, catalysts, horizon=10, **heat):
    return {"unbounded": list(axes), "operator": {"kind": "heat", **heat}, "horizon": horizon, "catalysts": catalysts}


def read(model, sensors, **readings):
    points = {f"s{i}": {"at": at} for i, at in enumerate(sensors)}
    return catpipe.observe(catpipe.simulate(model), points, {"step": 0.05} | readings)["value"]


@pytest.mark.parametrize(
    ("cells", "heat"),
    [
        ((40,), {"diffusivity": "0.1 + 0.1*x", "velocity": 0.3}),
        ((24, 16), {"diffusivity": 0.05, "velocity": [0.4, "0.2*y"], "decay": 0.2, "boundary": "periodic"}),
        ((24, 16), {"diffusivity": "0.05 + 0.05*x*y", "velocity": ["y - 0.5", "0.5 - x"], "boundary": {"robin": 2}}),
        ((8, 7, 6), {"diffusivity": "0.1 + 0.1*z", "decay": "x", "boundary": "neumann"}),
    ],
)
def test_a_kernel_is_the_matrix_exponential(cells, heat):
    grid = {axis: {"range": [0, 1], "cells": count} for axis, count in zip("xyz", cells, strict=False)}
    system = validate(System, {"grid": grid, "operator": {"kind": "heat", **heat}}, "")
    random, space = np.random.default_rng(0), system.space
    source, *sensors = (shapes.Point(at=at) for at in random.uniform(0.1, 0.9, (4, len(cells))).tolist())
    kernel = Gridded(system.operator, space, sensors, [], 4.0, ACCURACY).at(source.at)
    matrix, content, size = assemble(system.operator, space).toarray(), shapes.values(source, space), space.size
    ages, rate = np.array([0.07, 0.33, 1.3, 3.9]), 0.8
    fading = np.block([[matrix, content[:, None]], [np.zeros(size), -rate]])
    flows = [scipy.linalg.expm(age * fading) for age in ages]
    readers = shapes.stack(sensors, space) * space.volume
    burst = np.array([readers @ flow[:size, :size] @ content for flow in flows]).T
    faded = np.array([readers @ flow[:size, size] for flow in flows]).T
    assert kernel.at(ages)[0] == pytest.approx(burst, abs=1e-4 * burst.max())
    assert kernel.faded(rate).at(ages)[0] == pytest.approx(faded, abs=1e-4 * faded.max())


def test_a_well_gives_theiss_solution():
    well = [{"time": 0, "rate": 0, "content": {"at": [0, 0], "strength": 3}}]
    values = read(open_model("xy", well, diffusivity=2), [[0.01, 0], [3, 4]])[1:]
    theis = 3 / (8 * np.pi) * scipy.special.exp1(np.array([0.01, 5]) ** 2 / (8 * values["time"].values[:, None]))
    assert values.values == pytest.approx(theis, rel=1e-6, abs=1e-10)


def test_a_switch_in_space_gives_the_error_function():
    values = read(open_model("xyz", [{"time": 1, "rate": 0, "content": {"at": [0, 0, 0]}}]), [[1, 2, 2]])[21:, 0]
    exact = scipy.special.erfc(3 / np.sqrt(4 * (values["time"].values - 1))) / (12 * np.pi)
    assert values.values == pytest.approx(exact, abs=1e-9)


def test_a_fading_source_in_a_wind_under_a_lag_is_its_integral():
    source = [{"time": 0.42, "rate": 0.7, "content": {"at": [0.2, 0.1], "strength": 2}}]
    model = open_model("xy", source, diffusivity=0.05, velocity=[0.5, 0], decay=0.1)
    values = read(model, [[1.5, 0.4]], lag=0.3)[:, 0]
    plume = Plume(np.array([[1.5, 0.4]]), np.zeros((0, 5)), widths=())

    def integrand(age, time):
        since = time - 0.42 - age
        lagged = (np.exp(-0.7 * since) - np.exp(-since / 0.3)) / (1 - 0.7 * 0.3)
        return 2 * lagged * plume.kernel(np.array([0.2, 0.1]), np.array([age])).item()

    for value in values[[40, 70, 200]]:
        time = value["time"].item()
        assert value.item() == pytest.approx(scipy.integrate.quad(integrand, 0, time - 0.42, (time,))[0], rel=1e-6)


def test_the_uniform_level_and_an_initial_point():
    model = open_model("x", [], decay=0.5) | {"initial": 3, "background": 1}
    values = read(model, [[7]])[:, 0]
    assert values.values == pytest.approx(2 + np.exp(-0.5 * values["time"].values), rel=1e-7)
    solution = catpipe.simulate(open_model("x", []) | {"initial": {"at": [1]}})
    x = np.array([0.0, 1.5, 4])
    exact = np.exp(-((x - 1) ** 2) / 8) / np.sqrt(8 * np.pi)
    assert solution.at(2, x=x).values == pytest.approx(exact, rel=1e-6)
    assert from_table(solution.to_table("{}")).at([3, 2], x=x).values[1] == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"operator": {"kind": "heat", "diffusivity": "1 + x"}}, "cannot vary in space"),
        ({"operator": {"kind": "heat", "boundary": "neumann"}}, "has no walls"),
        ({"operator": {"kind": "scalar", "value": -1}}, "only heat and puffs have a closed form"),
        ({"background": "x"}, "give an expression in t"),
        ({"catalysts": [{"time": 1, "rate": 1, "content": 1}]}, "must be a point"),
        ({"catalysts": [{"time": 1, "rate": 1, "content": {"at": [0, 1]}}]}, "lies on a source"),
    ],
)
def test_what_has_no_closed_form_is_refused(change, words):
    with pytest.raises(catpipe.CatpipeError, match=words):
        read(open_model("xy", []) | change, [[0, 1]])
