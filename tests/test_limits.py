"""Absurd areas, ranges and designs are refused by their key."""

import numpy as np
import pytest
import yaml

from catpipe.cli import main
from catpipe.config.loading import read_config
from catpipe.planning import design
from catpipe.planning.layouts import assess, points
from catpipe.recovery.preparation.settings import Settings
from tests.runs import Project

MEDIUM = {"unbounded": ["x", "y"], "operator": {"kind": "heat", "diffusivity": "D", "velocity": [0.1, 0]}}
AREA = {"x": [0, 10], "y": [0, 10]}
MODEL = {
    "parameters": {"D": 0.5},
    "model": MEDIUM,
    "sensors": {"a": {"at": [12, 0]}, "b": {"at": [20, 6]}, "c": {"at": [15, 6]}},
    "locate": AREA,
}
PLAN = {
    "name": "p",
    "parameters": {"D": 0.5},
    "model": MEDIUM | {"horizon": 200, "catalysts": [{"time": 31, "rate": 0.05, "content": {"at": [4, 6]}}]},
    "readings": {"step": 2},
    "noise": {"level": 0.001, "distribution": "gaussian"},
    "algorithms": {"fit": {"locate": AREA}},
}


@pytest.mark.parametrize(
    ("changes", "flags", "words"),
    [
        ({"locate": {"x": [-3000, 3000], "y": [-3000, 3000]}}, "", "locate: reaches 600 times as far as the sensors"),
        ({"locate": {"x": [5e5, 5e5 + 9], "y": [0, 9]}}, "", "locate: reaches 5e.04 times"),
        ({"locate": AREA | {"x": [-1e300, 1e300]}}, "", "locate.x.0: is too large"),
        ({"parameters": {"D": {"fit": [1e-300, 1e300]}}}, "", "parameters.D.fit.1: is too large"),
        ({"parameters": {"D": {"fit": [1e-300, 1]}}}, "", "parameters.D.fit: 1e-300 is too small"),
        ({"model": MEDIUM | {"operator": {"kind": "heat", "velocity": [1e300, 0]}}}, "", "velocity.0: is too large"),
        ({}, "--rate 1e-300", "--rate: 1e-300 is too small"),
        ({}, "--lag 1e12", "--lag: is far longer than the readings, which span 19"),
    ],
)
def test_an_absurd_model_is_refused(tmp_path, changes, flags, words):
    (tmp_path / "m.yaml").write_text(yaml.safe_dump(MODEL | changes))
    (tmp_path / "f.csv").write_text("t,a,b,c\n" + "".join(f"{t},{t % 3},{t % 5},{t % 7}\n" for t in range(20)))
    with pytest.raises(SystemExit, match=words):
        main(["recover", str(tmp_path / "f.csv"), "--model", str(tmp_path / "m.yaml"), *flags.split()])


@pytest.mark.parametrize(("reach", "faults"), [(50, []), (200, ["locate reaches 40 times as far as the sensors lie"])])
def test_a_wide_area_gets_a_word(reach, faults):
    model = Settings(model=MODEL | {"locate": dict.fromkeys("xy", (-reach, reach))}).model
    assert [caution.fault.partition(" apart")[0] for caution in model.cautions()] == faults


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--within x=-1e300:1e300", "--within.x.0: is too large"),
        ("--within x=-1e9:1e9", "--within: reaches .* times as far as the sources"),
        ("--set p.model.catalysts.0.content.strength=0", "model.catalysts has none .* a strength other than 0"),
        ("--set p.model.catalysts.0.content.strength=1e300", "strength: is too large"),
    ],
)
def test_an_absurd_design_is_refused(tmp_path, flags, words):
    config = Project(tmp_path).configure(PLAN).folder / "config.yaml"
    with pytest.raises(SystemExit, match=words):
        main(["design", str(config), "--sensors", "4", *flags.split()])


def test_a_design_of_very_many_readings_holds_few_and_counts_all(tmp_path, monkeypatch):
    """A hundred times the readings leave a tenth of the error."""
    monkeypatch.setattr(design, "_MOST_READINGS", 1000)
    places, errors = np.array([[12.0, 0], [14, 9], [-2, 4], [6, 13]]), []
    for step in (0.25, 0.0025):
        config = Project(tmp_path).configure(PLAN | {"readings": {"step": step}}).folder / "config.yaml"
        scenario = read_config(config, planning=True)["p"].points[0]
        study = design.study_of(scenario, places)
        assert len(study.ideal.window.times) <= 1000
        errors.append(assess(study, [points(places)])[0].percentile)
    assert errors[1] == pytest.approx(errors[0] / 10, rel=0.05)
