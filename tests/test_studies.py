"""Simulated readings in the real workflow."""

import shlex

import numpy as np
import pandas as pd
import pytest

import catpipe
from catpipe.cli import main
from catpipe.pipeline.plan import Plan
from catpipe.pipeline.task import STORED
from catpipe.scoring.matching import match, reaches_in_readings
from tests.runs import Project, small

pytestmark = pytest.mark.xdist_group("studies")

TANK = {
    "name": "tank",
    "model": {
        "operator": {"kind": "scalar", "value": -0.5},
        "horizon": 30,
        "catalysts": [{"time": 5.03, "rate": 2, "content": 2}, {"time": 17.71, "rate": 3.5, "content": 3}],
    },
    "sensors": {"time": 1, "=b": 2},
    "readings": {"step": 0.05, "jitter": 0.5, "gaps": 0.1},
    "noise": {"level": 0.01, "distribution": "gaussian", "trials": 2, "offset": 3},
    "priors": {"rate": [1, 8]},
    "figures": [],
}
ROD = {
    "name": "rod",
    "model": {
        "grid": {"x": {"range": [0, 1], "cells": 30}},
        "operator": {"kind": "heat", "diffusivity": 0.05},
        "horizon": 12,
        "catalysts": [{"time": 3.1, "rate": 0.7, "content": "2*exp(-90*(x - 0.3)^2)"}],
    },
    "sensors": {"b": {"at": [0.8]}, "a": {"at": [0.35]}},
    "readings": {"step": 0.04},
    "noise": {"level": 0.002, "trials": 2},
    "algorithms": {"fit": {"shapes": {"vent": {"at": [0.6]}, "left": "exp(-90*(x - 0.3)^2)"}}},
}
BOTH = small(name="both", readings={"step": 0.002}, sampling={"step": 0.01, "substeps": 5}, noise={"level": 1e-4})
BOTH |= {"algorithms": ["difference", "prony", "fit"], "figures": ["samples"]}


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("studies"))
    project.configure(TANK | {"sweep": {"noise.drift": [0, 0.01]}}, ROD, BOTH).run()
    return project


def test_the_workflow_gives_what_the_library_gives(project):
    point = catpipe.load(project.folder / "config.yaml")["tank"].points[1]
    clean = catpipe.observe(catpipe.simulate(point.model), point.sensors, point.readings)
    noisy = catpipe.add_noise(clean, point.noise, trial=1).assign_coords(sensor=["one", "two"])
    fit, stored = catpipe.recover(noisy, point.priors, decay=0.5), project.summary("tank").isel({"noise.drift": 1})
    for name in ("time", "rate_low", "coefficient"):
        assert stored[name].sel(algorithm="fit", trial=1).values == pytest.approx(fit[name].values, rel=1e-6)


@pytest.mark.parametrize(("name", "point"), [("tank", 2), ("rod", 1), ("both", 1)])
def test_an_exported_trial_gives_the_same_answer(project, tmp_path, capsys, name, point):
    trial = 0 if name == "both" else 1
    asked = ["--only", name, "--point", str(point), "--trial", str(trial), "--out", str(tmp_path / "a b.csv")]
    main(["export", str(project.folder / "config.yaml"), *asked])
    main([*shlex.split(capsys.readouterr().out.splitlines()[-1])[1:], "--out", str(tmp_path)])
    stored = pd.read_csv(project.results / name / "estimates.csv").query("algorithm == 'fit' and trial == @trial")
    events = pd.read_csv(tmp_path / "events.csv")
    for column in ("time", "rate_high", "coefficient"):
        assert sorted(events[column]) == pytest.approx(sorted(stored[column][-len(events) :]), rel=1e-6, abs=1e-9)
    with pytest.raises(SystemExit, match="exists already"):
        main(["export", str(project.folder / "config.yaml"), *asked])


def test_shapes_are_scored_by_their_weights(project):
    summary = project.summary("rod")
    assert summary["true_coefficient"].sel(sensor=["left", "vent"]).values.ravel() == pytest.approx([2, 0], abs=1e-9)
    assert summary["coefficient_error"].max() < 0.01 and summary["relative_content_error"].max() < 0.01
    assert summary["amount"].sel(sensor="left").values.ravel() == pytest.approx([2 / 0.7] * 2, rel=0.01)
    assert (project.results / "rod" / "figures" / "readings.png").exists()


def test_all_three_algorithms_work_from_the_same_readings(project):
    summary = project.summary("both")
    assert summary["detected"].all() and not summary["false_alarms"].any()
    papers = summary.sel(algorithm=["difference", "prony"])
    assert (papers["coefficient_error"] <= papers["coefficient_bound"]).all()
    assert summary["relative_rate_error"].sel(algorithm="fit").max() < 0.01
    assert not list(project.results.glob("store/sample/*"))


@pytest.mark.parametrize(
    ("change", "again"),
    [
        ({"name": "renamed"}, {}),
        ({"algorithms": {"fit": {"positive": True}}}, {"recover": 1}),
        ({"noise": {"level": 0.02, "ceiling": 1}}, {"recover": 1}),
        ({"priors": None}, {"recover": 1}),
        ({"readings": {"step": 0.05, "lag": 0.1}}, {"observe": 2, "recover": 1}),
        ({"sensors": TANK["sensors"] | {"c": 3}}, {"observe": 1, "recover": 1}),
        ({"sweep": {"model.initial": [0, 1]}}, {"simulate": 1, "observe": 2, "recover": 1}),
    ],
)
def test_each_change_reruns_what_depends_on_it(tmp_path, change, again):
    def stored(experiment):
        Project(tmp_path).configure(experiment)
        return {(task.stage, task.key) for task in Plan(catpipe.load(tmp_path / "config.yaml")) if task.stage in STORED}

    assert pd.Series([stage for stage, _ in stored(TANK | change) - stored(TANK)]).value_counts().to_dict() == again


def test_an_event_is_matched_within_five_steps_or_four_standard_errors_but_not_far_away():
    times, errors = np.array([10.4, 20.6, 31.9, 52.0]), np.array([0.01, 0.01, 0.5, 50])
    reach = reaches_in_readings(errors, step=0.1, lag=0, horizon=100)
    assert match(times, np.zeros(4, int), np.array([10.0, 20, 30, 40]), reach).tolist() == [0, -1, 2, -1]


@pytest.mark.slow
def test_errors_are_in_proportion_to_the_noise_and_intervals_cover(tmp_path):
    experiment = TANK | {"sensors": {"level": 1}, "sweep": {"noise.level": [1e-4, 1e-3, 1e-2]}}
    experiment["noise"] = TANK["noise"] | {"trials": 200}
    project = Project(tmp_path).configure(experiment)
    project.run()
    summary = project.summary("tank")
    assert summary["detected"].all()
    for name in ("time", "rate", "coefficient"):
        others = [dim for dim in summary[name].dims if dim != "noise.level"]
        scaled = (summary[f"{name}_error"].median(others) / summary["noise.level"]).values
        assert scaled == pytest.approx(scaled[0], rel=0.15)
        true = summary[f"true_{name}"]
        cover = ((summary[f"{name}_low"] <= true) & (true <= summary[f"{name}_high"])).mean(others)
        assert ((cover >= 0.92) & (cover <= 0.98)).all(), (name, cover.values)
