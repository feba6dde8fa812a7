"""A run's results by their settings: `catpipe.stored`, the index, the table by point and the phase diagram."""

import json
import subprocess
from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.collections import LineCollection

import catpipe
from catpipe.io import store
from catpipe.measurement import datasets
from catpipe.measurement.noise import Noise, perturb, perturb_all
from catpipe.recovery import registry
from catpipe.recovery.events import events_in
from catpipe.recovery.interface import Priors
from catpipe.report.phase import phase
from catpipe.scoring import by_point, tables
from catpipe.scoring.hypotheses import guarantee
from catpipe.scoring.truth import truth
from tests import paper, traces
from tests.runs import Project, small, tiny

SENSORS, LEVELS, STEPS = {"x": "x", "=one": 1}, [1e-3, 0.05, 5], [0.01, 0.02]
shared = pytest.mark.xdist_group("store")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("store"))
    rod = small(sensors=SENSORS, sweep={"noise.level": LEVELS, "sampling.step": STEPS})
    read = small(name="read", sensors=SENSORS, readings={"step": 0.005}, algorithms=["difference"])
    read["priors"]["lipschitz"] = 0.001
    read["sweep"] = {"model.background": ["-x*t/1000", 0], "noise.level": [1e-6]}
    traces.trace(np.random.default_rng(0)).to_csv(project.folder / "trace.csv", index=False)
    project.configure(rod, read, {"name": "data", "data": "trace.csv"})
    for command in ("init", "-c user.name=test -c user.email=test@example.org commit --allow-empty -m start"):
        subprocess.run(["git", *command.split()], cwd=project.folder, check=True, capture_output=True)
    project.run()
    return project


def stored(study, *given):
    return catpipe.stored(*given, folder=study.results)


def experiment(study, name="rod"):
    return catpipe.load(study.folder / "config.yaml")[name]


@shared
def test_each_stage_gives_what_the_library_does(study):
    rod = experiment(study)
    solution = stored(study, "rod", "simulate")
    xr.testing.assert_allclose(solution.at(2.5), catpipe.simulate(rod.model).at(2.5))
    clean = catpipe.sample(solution, SENSORS, {"step": 0.02})
    samples = stored(study, "rod", "sample", {"sampling.step": 0.02})
    xr.testing.assert_allclose(samples, clean, atol=1e-9)
    assert samples.attrs == clean.attrs
    where = {"sampling.step": 0.02, "noise.level": 0.05, "algorithm": "prony", "trial": 1}
    found = catpipe.recover(catpipe.add_noise(samples, {"level": 0.05}, 1), rod.priors, "prony")
    events = stored(study, "rod", "recover", where).sel(sensor=list(SENSORS))
    for name in ("time", "rate", "coefficient", "coefficient_bound"):
        assert events[name].values == pytest.approx(found[name].values, nan_ok=True) and found[name].size
    assert {key: events[key].item() for key in where} == where
    assert stored(study, "data", "recover")["time"].size == len(pd.read_csv(study.results / "data/estimates.csv"))


@shared
def test_a_key_that_is_left_out_is_a_dimension(study):
    events, summary = stored(study, "rod", "recover"), study.summary()
    assert events["rate"].dims == ("noise.level", "sampling.step", "algorithm", "trial", "event", "sensor")
    assert (events["time"].count("event") == summary["detected"].sum("catalyst") + summary["false_alarms"]).all()
    readings = stored(study, "read", "observe")
    assert readings["value"].dims == ("model.background", "time", "sensor")
    for label in ("-x*t/1000", 0):
        solution = stored(study, "read", "simulate", {"model.background": label})
        expected = catpipe.observe(solution, SENSORS, {"step": 0.005})
        xr.testing.assert_allclose(readings.sel({"model.background": str(label)}, drop=True), expected)


@shared
@pytest.mark.parametrize(
    ("given", "message"),
    [
        (("rod", "sample"), "differ in sampling.step.*choose from 0.01, 0.02"),
        (("read", "simulate"), r"differ in model.background.*choose from -x\*t/1000, 0"),
        (("rod", "sample", {"sampling.step": 0.03}), "no result at 0.03; choose from 0.01, 0.02"),
        (("rod", "sample", {"sampling.stpe": 0.01}), "did you mean 'sampling.step'"),
        (("rod", "simulate", {"model.horizon": 4}), "is not swept, and is 3"),
        (("rod", "recover", {"trial": 2}), "has nothing at"),
        (("read", "observe", {"trial": 0}), "has nothing at"),
        (("rod", "samples"), "did you mean 'sample'"),
        (("rods", "sample"), "did you mean 'rod'"),
    ],
)
def test_what_cannot_be_opened_lists_what_can(study, given, message):
    with pytest.raises(catpipe.CatpipeError, match=message):
        stored(study, *given)


@pytest.mark.slow
def test_a_key_is_not_dropped_because_its_other_values_failed(tmp_path):
    project = Project(tmp_path).configure(tiny(sweep={"model.operator.value": [400, -1]}))
    project.run(fails=True)
    assert stored(project, "rod", "recover")["model.operator.value"].values.tolist() == [-1]
    with pytest.raises(catpipe.CatpipeError, match="choose from -1"):
        stored(project, "rod", "simulate")


@shared
def test_the_index_has_every_stored_file(study):
    rows = pd.concat(pd.read_csv(path) for path in study.results.glob("*/index.csv"))
    assert {study.results / file for file in rows["file"]} == set(study.stored())
    assert stored(study, "rod", "simulate", {"model.horizon": 3}).horizon == 3


@shared
def test_the_summary_and_the_report_state_the_versions(study):
    commit = subprocess.run(["git", "rev-parse", "HEAD"], cwd=study.folder, capture_output=True, text=True).stdout
    for text in (study.summary().versions, (study.results / "report.html").read_text()):
        assert all(f"{name} {version(name)}" in text for name in ("catpipe", "numpy")) and commit.strip() in text


@shared
def test_the_table_by_point_agrees_with_the_estimates(study):
    keys = ["noise.level", "sampling.step", "algorithm"]
    points = pd.read_csv(study.results / "rod/points.csv").set_index(keys).sort_index()
    rows = pd.read_csv(study.results / "rod/estimates.csv").dropna(subset="catalyst").query("sensor == 'x'")
    assert points["detected"].equals(rows.groupby(keys)["detected"].sum()) and points["misses"].max() == 4
    found = rows[rows["detected"]]
    sharpest = (abs(found["time"] - found["true_time"]) / found["time_bound"]).groupby([found[k] for k in keys]).max()
    assert points["time_sharpness"].dropna().values == pytest.approx(sharpest.values)
    assert (points["time_error"].isna() == (points["detected"] == 0)).all()  # a miss is no error of 5β
    assert not (points["time_error"] > points.index.get_level_values("sampling.step")).any()
    latex = (study.results / "rod/points.tex").read_text()
    assert latex.count(r"\\" + "\n") == 1 + len(points) and r"$\sigma$" in latex and latex.isascii()


def test_text_stays_text_in_latex():
    latex = by_point.as_latex(pd.DataFrame({"algorithm": [r"\input{x}_100%"], "time_error": [1.5e-7]}))
    assert r"\textbackslash{}input\{x\}\_100\% & $1.5\cdot10^{-7}$" in latex


@shared
def test_a_bound_that_says_no_more_than_the_priors_is_counted_apart(study):
    summary = study.summary()
    counts = tables.bounds(summary).sel(quantity="rate").sum()
    bounds = summary["rate_bound"]
    vacuous = int((bounds >= 4 - 0.5).sum())
    assert 0 < vacuous == counts["vacuous"] and 0 < counts["held"] == bounds.count() - vacuous


@shared
def test_the_phase_diagram_shows_detection_and_outlines_the_promise(study):
    rod, summary = experiment(study), study.summary()
    axes = phase(summary, rod).figure.axes[0]
    shares = summary["detected"].sel(algorithm="difference").mean(["trial", "catalyst"]).values
    assert axes.images[0].get_array().tolist() == (100 * shares.T).tolist()
    sure = [(abs(truth(s).coefficient) > guarantee(s, "difference").detectable).any(1).all() for s in rod.scenarios]
    sure = np.reshape(sure, rod.shape)
    assert sure.any() and not sure.all() and (shares[sure] == 1).all()
    (outline,) = [own for own in axes.collections if isinstance(own, LineCollection)]
    corners = np.vstack(outline.get_segments())
    assert corners.max(axis=0).tolist() == (np.argwhere(sure).max(axis=0) + 0.5).tolist()
    assert "σ" in axes.get_xlabel() and "β" in axes.get_ylabel() and json.loads(summary.sweep)["noise.level"] == LEVELS


@pytest.mark.parametrize("name", ["difference", "prony"])
@pytest.mark.parametrize("noise", [Noise(level=1e-3), Noise(level=0.3, distribution="gaussian")])
def test_trials_taken_at_once_keep_their_draws_and_results(name, noise):
    clean, priors, options = (
        datasets.from_dataset(paper.samples()),
        Priors(**paper.PRIORS),
        registry.find(name).Options(),
    )
    columns = registry.run_trials(name, perturb_all(clean, noise, range(5, 25)), priors, options)
    alone = [
        (t, e) for t in range(20) for e in registry.run(name, perturb(clean, noise, 5 + t), priors, options).events
    ]
    assert columns["trial"].tolist() == [trial for trial, _ in alone] and len(alone) > 20
    for together, (_, event) in zip(events_in(columns), alone, strict=True):
        for quantity in registry.QUANTITIES:
            np.testing.assert_equal(getattr(together, quantity).parts[:2], getattr(event, quantity).parts[:2])


def test_the_quick_csv_is_that_of_pandas():
    random = np.random.default_rng(0)
    numbers = np.r_[random.normal(size=500) * 10.0 ** random.integers(-30, 30, 500), np.nan, np.inf, 0, 1e-4, 1e16]
    words = random.choice(["", "a,b", 'say "x"', "two\nlines", "é"], len(numbers))
    frame = pd.DataFrame({"a,b": numbers, "words": words, "flag": numbers > 0, "count": np.arange(len(numbers))})
    assert store.as_csv(frame).decode() == frame.to_csv(index=False)
