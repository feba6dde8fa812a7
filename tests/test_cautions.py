"""Warnings about walls and grids: each where it is due, once, with a mend that works, and none otherwise."""

import json
import math
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import catpipe
from catpipe.cli import main
from catpipe.config.loading import read_config
from catpipe.model import cautions
from catpipe.scoring.hypotheses import cautions_of
from tests import exact
from tests.runs import ROOT
from tests.test_layers import medium
from tests.test_walls import breakthrough, column

BARRIER = "where(0.498 < x < 0.502, 1e-4, 1)"
INFLOW = "the wind blows in through the neumann wall at x = 0, and brings in more of whatever is beside it; make that "
INFLOW += "wall closed in model.operator.boundary, or dirichlet for a clean inflow"
INFLOW_IN_A_FIT = INFLOW.replace(";", ":")


def said(model, **sensors):
    return [str(own) for own in cautions.of_model(exact.checked({"horizon": 1} | model), sensors)]


def heard(function, *arguments, **keys):
    with warnings.catch_warnings(record=True, action="always") as caught:
        function(*arguments, **keys)
    return [str(own.message) for own in caught if own.category is catpipe.CatpipeWarning]


def source(content):
    return {"catalysts": [{"time": 0, "rate": "inf", "content": content}]}


def mended(model, warning):
    counts = {axis: int(cells) for cells, axis in re.findall(r"(\d+) cells in (\w)", warning)}
    assert counts
    grid = {axis: own | {"cells": counts.get(axis, own["cells"])} for axis, own in model["grid"].items()}
    return model | {"grid": grid}


@pytest.mark.parametrize("path", ["config", "catpipe/config/starter", "examples/plume", "examples/chimneys"])
def test_the_shipped_models_give_no_warning(path):
    scenarios = [own for experiment in read_config(ROOT / f"{path}.yaml").values() for own in experiment.scenarios]
    assert scenarios and not any(map(cautions_of, scenarios))


@pytest.mark.parametrize(
    "model",
    [
        medium(101, diffusivity=BARRIER),
        medium(50, diffusivity="where(x < 0.613, 1, 0.01)", decay="(x > 0.613)") | source({"at": [0.61]}),
        medium(50, diffusivity=BARRIER, decay="1e4*(abs(x - 0.8) < 1e-4)"),
        medium(30, 20, diffusivity="(1 + x)*where(abs(y - 0.4) < 1e-4, 1e3, 1)", decay="x*(abs(y - 0.7) < 1e-3)"),
        medium(30, 20, diffusivity="where(y < 0.3 + 0.2*x, 1, 0.01)"),
        medium(30, 30, diffusivity="where(hypot(x - 0.5, y - 0.5) < 0.2, 0, 1)"),
        medium(20, 20, diffusivity="y", velocity=["y^0.2", 0], boundary="closed") | source({"at": [0.3, 0]}),
        medium(40) | {"initial": "300 + exp(-((x - 0.4)/0.04)^2)", "background": "(t < 0.1)*sin(x - t)/(1 + t)"},
        medium(64, 48) | source("hypot(x - 0.4, y - 0.5) < 0.2"),
        medium(20, velocity="sin(pi*x)", boundary="neumann"),
        medium(20, velocity="-sin(pi*x)", boundary="neumann"),
        medium(20, velocity=1, boundary={"x": ["dirichlet", "neumann"]}) | source({"at": [0.01]}),
        medium(20, velocity=1, boundary={"robin": 1}),
    ],
)
def test_what_the_grid_can_show_gives_no_warning(model):
    assert said(model) == []


@pytest.mark.parametrize(
    ("cells", "shape", "total"),
    [
        ((200,), "0.498 < x < 0.502", 0.004),
        ((101,), "0.498 < x < 0.502", 0.004),
        ((20,), "0.31 < x < 0.48", 0.17),
        ((50,), "exp(-((x - 0.4)/1e-3)^2)", 1e-3 * math.sqrt(math.pi)),
        ((20, 20), "x*(abs(y - 0.4) < 0.003)", 0.003),
        ((10, 10), "hypot(x - 0.4, y - 0.6) < 0.02", math.pi * 0.02**2),
    ],
)
def test_a_narrow_shape_is_right_with_the_cells_that_are_named(cells, shape, total):
    model = medium(*cells, diffusivity=0) | {"horizon": 1, "initial": shape}
    (warning,) = heard(catpipe.simulate, model)
    assert re.fullmatch(r"model.initial '.*' has detail that is too fine for .* lost or inflated; use .*", warning)
    assert said(finer := mended(model, warning)) == []
    assert catpipe.simulate(finer).at(0).mean().item() == pytest.approx(total, rel=0.05)


@pytest.mark.parametrize(
    ("model", "start"),
    [
        (medium(50) | source("abs(x - 0.4) < 0.001"), "model.catalysts.0.content 'abs(x - 0.4) < 0.001' has"),
        (medium(50) | {"background": "1 + (0.2 < t < 0.21)*(abs(x - 0.4) < 0.001)"}, "model.background"),
        (medium(50) | {"initial": "300 + (abs(x - 0.403) < 0.001)"}, "model.initial"),
        (medium(50) | {"background": "exp(-((x - t)/0.002)^2)"}, "model.background"),
        (medium(10, 10, velocity=["abs(y - 0.4) < 0.01", 0], boundary="closed"), "model.operator.velocity"),
        (medium(20, 20, diffusivity="1 + 100*(abs(x - 0.7*y - 0.2) < 0.01)"), "model.operator.diffusivity"),
        (medium(20, 20, decay="hypot(x - 0.4, y - 0.6) < 0.01"), "model.operator.decay"),
        (medium(50, diffusivity=BARRIER, decay="0.498 < x < 0.502"), "the layer that resists and has the decay"),
        (medium(50, diffusivity=BARRIER) | source({"at": [0.495]}), "model.catalysts.0.content, at 0.495, is interp"),
        (medium(50, diffusivity="x < 0.5") | source({"at": [0.495]}), "model.catalysts.0.content, at 0.495, is interp"),
        (
            medium(50, diffusivity="where(x < 0.002, 1e-4, 1)", boundary="periodic") | source({"at": [0.996]}),
            "model.catalysts.0.content, at 0.996, is interp",
        ),
    ],
)
def test_each_part_of_a_model_is_checked(model, start):
    (warning,) = said(model)
    assert warning.startswith(start) and said(mended(model, warning)) == []


def test_a_speck_that_no_grid_can_show():
    (warning,) = said(medium(90, 80, 80) | source("exp(-((x - 0.4)^2 + (y - 0.3)^2 + (z - 0.6)^2)/1e-12)"))
    assert warning.endswith("no grid is fine enough, so make it wider, or give a point")


def test_a_sensor_beside_a_barrier_is_right_with_the_cells_that_are_named():
    model = medium(50, diffusivity=BARRIER) | {"horizon": 400}
    model["catalysts"] = [{"time": 0, "rate": 0, "content": {"at": [0]}}]
    sensors = {"near": {"at": [0.505]}}
    (warning,) = heard(catpipe.observe, catpipe.simulate(model), sensors, {"step": 50})
    assert warning.startswith("sensors.near, at 0.505, is interpolated across a layer")
    readings = catpipe.observe(catpipe.simulate(mended(model, warning)), sensors, {"step": 50})
    assert readings["value"].values[-1] == pytest.approx([0.495], rel=1e-4)


def test_a_narrow_sensor_warns_when_it_samples():
    solution = catpipe.simulate(medium(50) | {"horizon": 1})
    (warning,) = heard(catpipe.sample, solution, {"g": "abs(x - 0.41) < 0.001"}, {"step": 0.1})
    assert warning.startswith("sensors.g 'abs(x - 0.41) < 0.001' has detail that is too fine for 50 cells")


def test_a_thin_barrier_in_a_wind_needs_cells_within_it():
    """Its resistance of 40 is that of one face, and within it |v| h / D is 2 from 5,000 cells on."""
    (warning,) = said(medium(101, diffusivity=BARRIER, velocity=1, boundary="closed"))
    assert warning.endswith("(cell Péclet number 20, above 2); use 5000 cells or more")


@pytest.mark.parametrize(
    ("heat", "wall"),
    [
        ({"velocity": [-1, 0], "boundary": "neumann"}, "neumann wall at x = 1"),
        ({"velocity": [0, "(x - 0.9)*(1 - y)"], "boundary": "neumann"}, "neumann wall at y = 0"),
        ({"velocity": [1, 0], "boundary": {"robin": 0.5}}, "robin wall at x = 0"),
    ],
)
def test_a_wind_that_blows_in_names_its_wall(heat, wall):
    assert said(medium(20, 20, **heat)) == [INFLOW.replace("neumann wall at x = 0", wall)]


def test_sources_on_a_cold_wall_are_named_once():
    assert said(medium(20) | {"catalysts": source({"at": [1]})["catalysts"] * 3}) == [
        "model.catalysts.0.content sits on the dirichlet wall at x = 1, which takes up all that it gives; for a flux "
        "through that wall, make it closed in model.operator.boundary"
    ]


@pytest.mark.parametrize(("inlet", "words"), [("neumann", INFLOW), ("dirichlet", "sits on the dirichlet wall")])
@pytest.mark.parametrize("command", [["check"], ["export", "--out", "r.csv"]])
def test_the_commands_warn_once(inlet, words, command, tmp_path, monkeypatch, capsys):
    described = column(inlet, cells=60)
    experiment = {"name": "column", "model": described["model"] | {"horizon": 1} | source({"at": [0]})}
    experiment |= {"sensors": described["sensors"], "readings": {"step": 0.1}, "sweep": {"model.horizon": [1, 2]}}
    experiment["algorithms"] = {"fit": {"shapes": described["shapes"]}}
    monkeypatch.chdir(tmp_path)
    (tmp_path / "config.yaml").write_text(json.dumps({"experiments": [experiment]}))
    main(command)
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("warning: column: ") and words in line


@pytest.mark.parametrize(
    ("inlet", "words"), [("neumann", INFLOW_IN_A_FIT), ("dirichlet", "shapes.inlet sits on the dirichlet")]
)
@pytest.mark.parametrize("groups", [1, 2])
def test_a_fit_warns_once_of_its_model(inlet, words, groups):
    frame = pd.concat([breakthrough(0.003).assign(run=f"r{i}") for i in range(groups)])
    told = " ".join(heard(catpipe.recover, frame, model=column(inlet, cells=60), group="run", events=1))
    assert told.count(words) == 1


def test_a_fitted_wind_that_blows_in_warns():
    model = column("neumann", "v", 60) | {"parameters": {"v": {"fit": [-2, 2]}}}
    assert " ".join(heard(catpipe.recover, breakthrough(0.003), model=model, events=1)).count(INFLOW_IN_A_FIT) == 1


def test_a_fitted_wind_that_may_be_none_does_not():
    model = column("neumann", 0, 60)
    solution = catpipe.simulate(
        model["model"] | {"horizon": 3, "catalysts": [{"time": 0.5, "rate": 0, "content": {"at": [0]}}]}
    )
    frame = catpipe.observe(solution, model["sensors"], {"step": 0.02})["value"].to_pandas()
    frame += 0.01 * np.random.default_rng(0).normal(size=frame.shape)
    model = column("neumann", "v", 60) | {"parameters": {"v": {"fit": [-0.5, 0.5]}}}
    assert heard(catpipe.recover, frame.reset_index(), model=model, events=1) == []
