"""Places and fitted parameters in the real workflow."""

import numpy as np
import pandas as pd
import pytest

import catpipe
from catpipe.scoring.matching import match
from catpipe.scoring.truth import true_parameters
from tests.runs import Project

pytestmark = pytest.mark.xdist_group("located")

OPEN = {
    "name": "open",
    "parameters": {"D": 0.05, "v": "12*D"},
    "model": {
        "unbounded": ["x", "y"],
        "operator": {"kind": "heat", "diffusivity": "D", "velocity": ["v", 0]},
        "horizon": 10,
        "catalysts": [{"time": 1.13, "rate": 0.8, "content": {"at": [0.83, 0.62], "strength": 0.5}}],
    },
    "sensors": {"a": {"at": [1.8, 0.4]}, "b": {"at": [2, 1.2]}, "c": {"at": [2.6, 0.8]}, "d": {"at": [1.2, 1]}},
    "readings": {"step": 0.1},
    "noise": {"level": 0.003, "distribution": "gaussian"},
    "algorithms": {"fit": {"locate": {"x": [0, 2], "y": [0, 2]}, "parameters": {"D": {"fit": [0.01, 0.3]}}}},
}
LINE = {
    "name": "line",
    "model": {
        "grid": {"x": {"range": [0, 3], "cells": 90}},
        "operator": {"kind": "heat", "diffusivity": 0.2},
        "horizon": 10,
        "catalysts": [{"time": 1.13, "rate": 1, "content": "4*exp(-((x - 1.4)/0.05)^2)"}],
    },
    "sensors": {"a": {"at": [0.7]}, "b": {"at": [2.2]}},
    "readings": {"step": 0.1},
    "noise": {"level": 0.002, "distribution": "gaussian", "trials": 2},
    "sweep": {"algorithms.fit": [{"shapes": {"source": {"at": [1.4]}}}, {"locate": True}]},
}


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("located")).configure(OPEN)
    project.catpipe("export", "--out", "open.csv")
    mine = {"name": "mine", "data": {"file": "open.csv", "model": "open.model.yaml"}}
    project.configure(OPEN, LINE, mine).run()
    return project


@pytest.mark.slow
def test_places_and_parameters_are_scored(project):
    summary = project.summary("open").squeeze(["algorithm", "trial", "catalyst"])
    assert summary["true_place"].values.tolist() == [0.83, 0.62] and summary["true_parameter"].item() == 0.05
    assert summary["true_coefficient"].item() == 0.5
    assert summary["place_error"].item() == pytest.approx(np.linalg.norm(summary["place"] - [0.83, 0.62]))
    assert summary["place_error"] < 0.03 and summary["place_covered"] and summary["parameter_error"] < 0.002
    row = pd.read_csv(project.results / "open" / "estimates.csv").iloc[0]
    assert [row["x"], row["true_y"], row["parameter_D"]] == pytest.approx(
        [summary["place"].values[0], 0.62, summary["parameter_value"].item()]
    )
    assert {"map.png", "solution.png"} <= {path.name for path in (project.results / "open" / "figures").iterdir()}


@pytest.mark.slow
def test_a_content_counts_as_a_point_at_its_centre_and_points_may_differ_in_what_they_fit(project):
    summary = project.summary("line")
    named, located = (summary.isel({"algorithms.fit": i}) for i in (0, 1))
    assert located["true_place"].item() == pytest.approx(1.4) and named["place_error"].isnull().all()
    assert located["true_coefficient"].item() == pytest.approx(0.2 * np.sqrt(np.pi))
    assert (located["place_error"] < 0.01).all() and (located["coefficient_error"] < 0.02).all()


@pytest.mark.slow
def test_an_exported_trial_gives_the_same_place_as_data(project):
    mine, simulated = project.summary("mine"), project.summary("open")
    assert [mine["x"].item(), mine["y"].item()] == pytest.approx(simulated["place"].values.ravel(), rel=1e-4)
    assert mine["parameter_value"].item() == pytest.approx(simulated["parameter_value"].item(), rel=1e-4)
    assert (project.results / "mine" / "figures" / "map.png").exists()


@pytest.mark.slow
def test_what_follows_from_a_fitted_parameter_is_unknown_too(project):
    apparatus = catpipe.load(project.folder / "config.yaml")["open"].points[0].apparatus
    assert float(apparatus.at({"D": 0.1}).model.operator.velocity[0]) == pytest.approx(1.2)


def test_a_parameter_is_scored_against_the_number_that_it_stands_for(tmp_path):
    assumed = {"kind": "heat", "diffusivity": "K", "decay": "2*c"}
    fit = {"locate": True, "model": {"operator": assumed}, "parameters": {n: {"fit": [0.01, 1]} for n in "Kc"}}
    Project(tmp_path).configure(LINE | {"sweep": {}, "algorithms": {"fit": fit}})
    values = true_parameters(catpipe.load(tmp_path / "config.yaml")["line"].points[0])
    assert values == pytest.approx({"K": 0.2, "c": np.nan}, nan_ok=True)


def test_events_at_one_time_are_matched_by_their_places():
    apart = np.array([[0.4, 0.01], [0.01, 0.4]])
    assert match(np.array([1.0, 1.02]), np.zeros(2, int), np.array([1.0, 1.02]), np.ones(2), apart).tolist() == [1, 0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"sampling": {"step": 0.1}, "priors": {"rate": [1, 2]}, "algorithms": ["fit"]}, "samples need a grid"),
        ({"parameters": {"D": {"fit": [0, 1]}, "v": 1}}, "give its true value here"),
        ({"algorithms": {"fit": {"locate": True}}}, "needs a range for each axis"),
        ({"algorithms": {"fit": {}}}, "or give locate"),
    ],
)
def test_a_faulty_study_is_refused(tmp_path, change, words):
    Project(tmp_path).configure(OPEN | change)
    with pytest.raises(catpipe.CatpipeError, match=words):
        catpipe.load(tmp_path / "config.yaml")
