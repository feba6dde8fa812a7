"""The real workflow's results."""

import html.parser
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import catpipe
from tests import traces
from tests.runs import ROOT, Project, finished, small

MARKUP = "<script>alert(1)</script>$^$"
FORMULA = '=HYPERLINK("x")'


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """Plain Snakemake with -d, in a folder with spaces and accents."""
    project = Project(tmp_path_factory.mktemp("work") / "l'été à $HOME")
    rod = small(
        sweep={"noise.level": [1e-3, 1e-2], "model.background": ["0*(x<t)", 0.1]},
        description=MARKUP,
        sensors={MARKUP: 1, FORMULA: "x"},
    )
    del rod["figures"]
    rod["algorithms"]["fit"] = {}
    rod["model"]["catalysts"].append({"time": 2.6, "rate": 1, "content": 0.01})
    rod["priors"]["separation"] = 0.5
    jump = small(name="jump", figures=["estimates", "errors"])
    jump["model"] |= {"background": "2*(t > 2.5)", "catalysts": jump["model"]["catalysts"][:1]}
    quiet = small(
        name="quiet", figures=["samples", "estimates", "errors", "contents", "sweep"], sweep={"noise.trials": [1, 2]}
    )
    quiet["model"]["catalysts"] = []
    ragged = small(
        name="ragged",
        sweep={"model.catalysts": [[], rod["model"]["catalysts"][:1]], "sensors": [{"a": 1}, {"b": "x", "a": 1}]},
    )
    for name, events in (("a", traces.EVENTS), ("b", ())):
        traces.trace(np.random.default_rng(1), events).to_csv(project.folder / f"{name}.csv", index=False)
    mine = {
        "name": "mine",
        "data": {"decay": 0.5},
        "priors": {"rate": [1, 8]},
        "sweep": {"data.file": ["a.csv", "b.csv"]},
    }
    project.configure(rod, jump, quiet, ragged | {"figures": ["estimates", "sweep"]}, mine)
    project.plain = [
        sys.executable,
        "-m",
        "snakemake",
        "-d",
        project.folder,
        "--configfile",
        project.folder / "config.yaml",
    ]
    project.output = finished(
        subprocess.run([*project.plain, "--cores", "2"], cwd=ROOT, capture_output=True, text=True)
    )
    return project


pytestmark = pytest.mark.xdist_group("workflow")


def estimates(project, name):
    return pd.read_csv(project.results / name / "estimates.csv")


def test_it_ends_with_the_headline(project):
    assert "16 of 24" in project.output and "report.html" in project.output
    assert len(project.output.splitlines()) < 90


@pytest.mark.warns("Lipschitz constant, at least 341")
def test_the_workflow_gives_what_the_library_gives(project):
    point = catpipe.load(project.folder / "config.yaml")["rod"].points[3]
    noisy = catpipe.add_noise(
        catpipe.sample(catpipe.simulate(point.model), point.sensors, point.sampling), point.noise, trial=1
    )
    stored = project.summary().sel({"noise.level": 1e-2, "model.background": "0.1", "trial": 1})
    for algorithm in point.algorithms:
        events = catpipe.recover(noisy, point.priors, algorithm)
        for name in ("time", "rate", "coefficient", "rate_bound", "coefficient_low"):
            assert stored[name].sel(algorithm=algorithm).values[:2] == pytest.approx(
                events[name].values[:2], rel=1e-7, nan_ok=True
            )


def test_a_miss_keeps_its_rows_and_its_bound(project):
    table = estimates(project, "rod")
    assert list(table.columns[:7]) == [
        "noise.level",
        "model.background",
        "algorithm",
        "trial",
        "catalyst",
        "sensor",
        "detected",
    ]
    assert len(table) == 4 * 3 * 2 * 3 * 2
    missed = table[~table["detected"]]
    assert set(zip(missed["algorithm"], missed["catalyst"], strict=True)) == {("difference", 3), ("prony", 3)}
    assert (missed["coefficient"] == 0).all() and missed["time"].isna().all()
    assert (missed["true_coefficient"] < missed["coefficient_bound"]).all()
    assert (project.summary()["relative_rate_error"].sel(algorithm="prony", catalyst=3) == 1).all()


def test_a_false_alarm_has_no_catalyst_and_a_broken_hypothesis_no_bounds(project):
    table = estimates(project, "jump")
    assert table[table["catalyst"].isna()]["time"].tolist() == pytest.approx([2.5] * 8)
    assert (project.summary("jump")["false_alarms"] == 1).all()
    assert table.filter(like="_bound").isna().all(axis=None)
    assert table[table["catalyst"] == 1]["note"].str.contains("above priors.lipschitz").all()
    assert "warning: jump: the background's Lipschitz constant" in project.output


def test_no_catalysts_and_ragged_sweeps(project):
    assert estimates(project, "quiet").empty
    assert project.summary("quiet")["ran"].sum() == 6
    table = estimates(project, "ragged")
    assert table.groupby("sensor").size().to_dict() == {"a": 8, "b": 4}
    assert table["coefficient"].tolist() == pytest.approx(table["true_coefficient"].tolist(), rel=0.03)


def test_files_of_readings_run_into_the_same_report(project):
    table = estimates(project, "mine")
    assert table["data.file"].tolist() == ["a.csv"] * 2
    assert table["time"].tolist() == pytest.approx([5.03, 17.71], abs=0.03)
    assert project.summary("mine")["time"].count(["group", "event", "component"]).values.tolist() == [2, 0]


def test_every_file_is_labelled_and_versioned(project):
    for path in project.results.rglob("*.nc"):
        with xr.open_dataset(path) as dataset:
            assert dataset.attrs["format_version"] == 1 and dataset.attrs["parameters"]
            assert all(variable.attrs["long_name"] for variable in dataset.variables.values())


def test_all_figures_are_drawn(project):
    names = ["solution", "samples", "estimates", "errors", "contents", "sweep-noise.level", "sweep-model.background"]
    assert {path.name for path in (project.results / "rod" / "figures").glob("*.p??")} == {
        f"{n}.{s}" for n in names for s in ("png", "pdf")
    }


def test_users_text_stays_text(project):
    class Page(html.parser.HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.append((tag, dict(attributes)))

        def handle_data(self, data):
            text.append(data)

    tags, text = [], []
    Page().feed((project.results / "report.html").read_text())
    assert "script" not in dict(tags)
    assert "".join(text).count(MARKUP) == 3 and "x < t" in "".join(text)
    assert all(attributes["src"].startswith("data:") for _, attributes in tags if "src" in attributes)
    links = [attributes["href"] for _, attributes in tags if not attributes.get("href", "#").startswith("#")]
    assert len(links) > 20 and all((project.results / link).exists() for link in links)
    assert set(estimates(project, "rod")["sensor"]) == {MARKUP, f"'{FORMULA}"}


@pytest.mark.slow
def test_snakemakes_own_report(project, tmp_path):
    finished(
        subprocess.run([*project.plain, "--report", tmp_path / "own.html"], cwd=ROOT, capture_output=True, text=True)
    )
    assert "solution.png" in (tmp_path / "own.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["plume", "drug"])
def test_examples(tmp_path, name):
    project = Project(tmp_path)
    assert "warning" not in project.catpipe("run", ROOT / "examples" / f"{name}.yaml", "--cores", "2")
    summary = project.summary(name)
    assert summary["detected"].all() and not summary["false_alarms"].any()
    assert summary["relative_rate_error"].sel(algorithm="fit").max() < 0.01


@pytest.mark.slow
def test_the_room_is_scored_on_its_durations_its_cycle_and_its_step(tmp_path):
    project = Project(tmp_path)
    printed = project.catpipe("run", ROOT / "examples" / "room.yaml", "--cores", "2")
    assert "warning" not in printed and "duration error  period error  step error" in printed
    summary = project.summary("room")
    assert summary["detected"].all() and not summary["false_alarms"].any() and not summary["false_steps"].any()
    assert summary["true_duration"].sel(catalyst=1).values.tolist() == [[1, 3], [1, 3]]
    assert summary["true_amount"].sel(catalyst=3).values == pytest.approx(200 * 6)
    error = abs(summary["duration"] - summary["true_duration"])
    assert summary["duration_error"].values == pytest.approx(error.values) and error.median() < 0.05
    assert summary["period"].values == pytest.approx(24, rel=0.005)
    assert summary["step_time"].values == pytest.approx(60.05, abs=0.5)
    assert summary["step_size"].values == pytest.approx(-50, rel=0.1)


@pytest.mark.slow
def test_the_chimneys_are_located(tmp_path):
    project = Project(tmp_path)
    project.catpipe("run", ROOT / "examples" / "chimneys.yaml", "--cores", "2")
    for name in ("chimneys", "chimneys-unknown-air"):
        summary = project.summary(name)
        assert summary["detected"].all() and not summary["false_alarms"].any()
        assert (summary["place_error"] < 4 * summary["expected_place_error"]).all()


@pytest.mark.skipif(not shutil.which("ncdump"), reason="ncdump is not installed")
@pytest.mark.parametrize("name", ["rod", "quiet", "mine"])
def test_ncdump_reads_a_summary(project, name):
    dump = finished(subprocess.run(["ncdump", project.results / name / "summary.nc"], capture_output=True, text=True))
    assert "coefficient_low" in dump
