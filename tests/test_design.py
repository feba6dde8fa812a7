"""Expected errors and proposed layouts, against bounds from the method of images and against real fits."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.stats.qmc
import yaml

import catpipe
from catpipe.cli import main
from catpipe.planning.exchange import errors
from catpipe.scoring.expected import expected
from tests import sites
from tests.plumes import Plume
from tests.runs import Project

pytestmark = pytest.mark.xdist_group("design")

OPEN = sites.unbounded(sites.site("wind"))
PLUME = Plume(sites.EVEN, np.array([[1.13, 0.8, 0.5, 1.43, 0.82]]), widths=(), step=0.05, count=241, noise=0.003)
LINE = {
    "name": "line",
    "model": {
        "grid": {"x": {"range": [0, 1], "cells": 40}},
        "operator": {"kind": "heat", "diffusivity": 0.02, "decay": 0.3},
        "horizon": 8,
        "catalysts": [{"time": 1.1, "rate": 0.7, "content": {"at": [0.3]}}],
    },
    "readings": {"step": 0.1},
    "noise": {"level": 0.02},
    "algorithms": {"fit": {"locate": True}},
}


@pytest.fixture
def config(tmp_path):
    return lambda experiment: Project(tmp_path).configure(experiment).folder / "config.yaml"


@pytest.fixture
def scenario(config):
    return lambda experiment: catpipe.load(config(experiment))[experiment["name"]].points[0]


def bounds(sensors, places):
    """The Cramér-Rao error of a source at each place, from the method of images."""
    plumes = [replace(PLUME, sensors=sensors, sources=np.array([[1.13, 0.8, 0.5, *place]])) for place in places]
    return np.array([np.sqrt(np.trace(plume.bounds()[0])) for plume in plumes])


@pytest.mark.parametrize("targets", [1, 2, 3])
def test_errors_are_those_of_the_inverse(targets):
    slopes = np.random.default_rng(0).normal(size=(7, 5, 9))
    matrices = slopes @ slopes.transpose(0, 2, 1)
    variances = np.linalg.inv(matrices).diagonal(axis1=1, axis2=2)[:, -targets:]
    assert errors(matrices, targets) == pytest.approx(np.sqrt(variances.sum(axis=1)), rel=1e-6)


@pytest.mark.parametrize("fitted", [False, True])
def test_the_expected_place_error_is_the_cramer_rao_bound(scenario, fitted):
    limits = expected(scenario(sites.unbounded(sites.site("wind", fitted=fitted))))
    assert limits.place.item() == pytest.approx(np.sqrt(np.trace(PLUME.bounds(fitted)[0])), rel=0.01)
    assert list(limits.parameters) == ["D", "v"] * fitted


def test_a_known_switch_has_the_error_of_a_linear_regression(scenario):
    tank = sites.TANK | {"readings": {"step": 0.1}, "algorithms": {"fit": {"from_rest": True, "at": 5}}}
    tank["model"] = tank["model"] | {"background": 0, "catalysts": [{"time": 5, "rate": 0, "content": 2}]}
    response = 2 * -np.expm1(-0.5 * np.arange(251) / 10)
    limits = expected(scenario(tank | {"noise": {"level": 0.03}}))
    assert limits.coefficient.item() == pytest.approx(0.03 / np.sqrt(3) / np.linalg.norm(response), rel=1e-3)
    assert limits.time.item() == limits.rate.item() == 0


def test_check_prints_them_and_marks_a_source_that_is_too_weak(config, capsys):
    faint = {"time": 7, "rate": 1, "content": {"at": [1, 1], "strength": 1e-4}}
    main(["check", str(config(OPEN | {"model": OPEN["model"] | {"catalysts": [*OPEN["model"]["catalysts"], faint]}}))])
    first, second = capsys.readouterr().out.split("weakest detected\n")[1].splitlines()[:2]
    assert "too weak" not in first and "too weak" in second


@pytest.mark.slow
@pytest.mark.parametrize("study", [sites.TANK, OPEN], ids=["tank", "plume"])
def test_expected_errors_agree_with_a_sweep(tmp_path, study):
    project = Project(tmp_path).configure(study | {"noise": study["noise"] | {"trials": 100}, "figures": ["errors"]})
    project.run()
    summary = project.summary(study["name"])
    for quantity in ("time", "rate", "coefficient", *["place"] * (study is OPEN)):
        ratios = summary[f"{quantity}_error"] / summary[f"expected_{quantity}_error"]
        assert np.sqrt((ratios**2).mean()).item() == pytest.approx(1, abs=0.2)


@pytest.mark.slow
@pytest.mark.may_warn("its place is only loosely fixed")
def test_the_weakest_detected_source_is_found_and_half_of_it_is_not(scenario):
    weakest = expected(scenario(OPEN)).weakest.item()

    def found(strength):
        plume = replace(PLUME, sources=np.array([[1.13, 0.8, strength, 1.43, 0.82]]))
        return sum(catpipe.recover(plume.frame(seed), model=plume.model()).sizes["event"] for seed in range(12))

    assert found(weakest) >= 9 and found(weakest / 2) <= 4


@pytest.mark.slow
def test_a_proposed_layout_beats_an_even_one_by_independent_bounds(config):
    result = catpipe.design(config(OPEN), 5, within={"x": [0, 4], "y": [0, 2]})
    places = scipy.stats.qmc.scale(scipy.stats.qmc.Sobol(2, seed=7).random(128), [0.3, 0.1], [2.7, 1.9])
    proposed, even = (np.percentile(bounds(own, places), 90) for own in (result["sensor_place"].values, sites.EVEN))
    assert proposed < 0.8 * even and proposed == pytest.approx(result["error"].item(), rel=0.25)
    spot = result["error_map"][12, 9]
    assert spot.item() == pytest.approx(
        bounds(result["sensor_place"].values, [[spot["x"], spot["y"]]]).item(), rel=0.05
    )
    assert (np.diff(result["error_by_count"]) < 0).all()


@pytest.mark.slow
def test_the_command_writes_sensors_that_a_config_takes_and_repeats_itself(config, scenario, tmp_path):
    for out in ("a", "b"):
        main(["design", str(config(LINE)), "--sensors", "3", "--where", "x > 0.2", "--out", str(tmp_path / out)])
    assert (tmp_path / "a/sensors.yaml").read_text() == (tmp_path / "b/sensors.yaml").read_text()
    sensors = scenario(LINE | yaml.safe_load((tmp_path / "a/sensors.yaml").read_text())).sensors
    assert len(sensors) == 3 and all(sensor.at[0] > 0.2 for sensor in sensors.values())
    catpipe.plot(tmp_path / "a/design.nc", tmp_path / "again.png")
    assert (tmp_path / "again.png").read_bytes() == (tmp_path / "a/design.png").read_bytes()


def test_kept_sensors_stay_and_count(config):
    result = catpipe.design(config(LINE | {"sensors": {"s1": {"at": [0.25]}}}), 1, keep=True)
    assert result["sensor"].values.tolist() == ["s1", "s2"] and result["kept"].values.tolist() == [True, False]
    assert result["sensor_place"].values[0] == 0.25 and result["sensor_place"].values[1] > 0.5


@pytest.mark.slow
def test_the_least_number_for_a_wanted_error(config):
    three, four = (catpipe.design(config(LINE), count)["error"].item() for count in (3, 4))
    result = catpipe.design(config(LINE), error=np.sqrt(three * four))
    assert result.sizes["sensor"] == 4 and result["error"] <= result["wanted_error"]


def test_with_shapes_each_gets_a_sensor_beside_it(config):
    named = {"shapes": {"left": {"at": [0.3]}, "right": {"at": [0.75]}}}
    result = catpipe.design(config(LINE | {"algorithms": {"fit": named}}), 2)
    assert result.attrs["target"] == "strength"
    assert result["sensor_place"].values.ravel() == pytest.approx([0.3, 0.75], abs=0.05)


@pytest.mark.parametrize(
    ("experiment", "wish", "words", "count"),
    [
        (LINE, {"sensors": 3, "error": 1e-7}, "out of reach", 3),
        (LINE, {"sensors": 1}, "so 2 are placed", 2),
        (LINE | {"noise": {"level": 3}}, {"sensors": 2}, "would be missed", 2),
        (OPEN, {"sensors": 3, "within": {"x": [1, 4], "y": 1}}, "mirror image", 3),
    ],
)
def test_an_impossible_wish_gets_the_best_and_a_word(config, experiment, wish, words, count):
    with pytest.warns(catpipe.CatpipeWarning, match=words):
        assert catpipe.design(config(experiment), **wish).sizes["sensor"] == count


@pytest.mark.parametrize(
    ("experiment", "flags", "words"),
    [
        (LINE, "", "--sensors: is missing"),
        (LINE, "--sensors 0", "--sensors: should be greater"),
        (LINE, "--sensors 2 --within x=0:3", "--within.x: reaches outside the grid"),
        (LINE, "--sensors 2 --within 0:3", "give each axis with its range"),
        (LINE, "--sensors 2 --where x>5", "--where: is true nowhere"),
        (LINE, "--sensors 2 --where open(x)", "--where: "),
        (LINE | {"noise": {}}, "--sensors 2", "noise.level is 0"),
        (sites.TANK, "--sensors 2", "a heat operator"),
    ],
)
def test_a_faulty_wish_is_refused(config, experiment, flags, words):
    with pytest.raises(SystemExit, match=words):
        main(["design", str(config(experiment)), *flags.split()])
