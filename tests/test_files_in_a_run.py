"""Experiments on several files of readings: patterns, and clocks that differ."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import catpipe
from tests import rooms, traces
from tests.runs import Project

pytestmark = pytest.mark.xdist_group("files")  # so that `project` is made once
START = pd.Timestamp("2025-03-01")


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """One record, with its times as hours, as timestamps and as a spreadsheet's days."""
    project = Project(tmp_path_factory.mktemp("files"))
    hours, level = traces.trace(np.random.default_rng(0)).to_numpy().T
    stamps = START + pd.to_timedelta(np.round(hours * 3600), "s")
    days = (stamps - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    (project.folder / "logs").mkdir()
    for name, clock in {
        "hours": {"t (Hours)": hours},
        "d-stamps": {"time": stamps},
        "d-serial": {"date": days},
    }.items():
        pd.DataFrame(clock | {"level": level}).to_csv(project.folder / "logs" / f"{name}.csv", index=False)
    project.configure(
        {"name": "dated", "data": {"file": "logs/d-*.csv"}},
        {"name": "mixed", "data": {"file": "**/*.csv"}},
        {"name": "hourly", "data": {"file": "logs/d-*.csv", "time_unit": "h"}},
        {"name": "told", "data": {"file": "logs/d-*.csv", "lag": 0, "decay": [1e-5, 20]}},
    ).run()
    return project


def estimates(project, name):
    return pd.read_csv(project.results / name / "estimates.csv")


@pytest.mark.parametrize(("name", "unit", "per_hour"), [("dated", "s", 3600), ("hourly", "h", 1)])
@pytest.mark.slow
def test_dated_files_share_one_unit_which_is_stated(project, name, unit, per_hour):
    table, summary = estimates(project, name), project.summary(name)
    assert len(table) == 4 and set(table["time_unit"]) == {unit} == {summary.attrs["time_unit"]}
    assert f"Rates and decays are per {unit}." in summary.attrs["model"] and not summary.attrs["warnings"]
    assert table["decay"].to_numpy() * per_hour == pytest.approx(0.5, rel=0.1)
    serial, stamps = (own for _, own in table.groupby("data.file"))
    for column in ("rate", "rate_low", "coefficient", "coefficient_se", "amount", "decay_high", "time_se"):
        assert serial[column].to_numpy() == pytest.approx(stamps[column].to_numpy(), rel=1e-3)
    episodes = summary.sel(episode=[1, 2])
    for name in ("area", "decay", "height"):
        assert episodes[f"episode_{name}"][0].values == pytest.approx(episodes[f"episode_{name}"][1].values, rel=1e-2)


@pytest.mark.slow
def test_settings_that_each_file_read_in_its_own_unit_are_named(project):
    assert (
        project.summary("told").attrs["warnings"].startswith("the settings and any parameters are per d for d-serial")
    )


@pytest.mark.slow
def test_dates_beside_numbers_give_a_report_with_each_rows_unit(project):
    table = estimates(project, "mixed").set_index("data.file")
    assert table["time_unit"].tolist() == ["s"] * 4 + ["h"] * 2
    assert table.loc["logs/hours.csv", "time"].astype(float).tolist() == pytest.approx([5.03, 17.71], abs=0.05)
    assert table.loc["logs/d-serial.csv", "time"].str[:13].tolist() == ["2025-03-01 05", "2025-03-01 17"]
    assert "and per h for hours.csv" in project.summary("mixed").attrs["warnings"]
    assert "<td>logs/hours.csv</td><td>h</td>" in (project.results / "report.html").read_text()


@pytest.mark.slow
def test_a_pattern_passes_over_what_a_run_wrote(project):
    assert project.rerun() == ({}, False)


def test_but_not_over_a_users_file_among_the_results(tmp_path):
    for name in ("results/raw/a.csv", "results/mine/estimates.csv", "elsewhere/mine/estimates.csv"):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text("t,level\n")
    Project(tmp_path).configure({"name": "mine", "data": {"file": "**/*.csv"}})
    found = catpipe.load(tmp_path / "config.yaml")["mine"].sweep["data.file"]
    assert found == ("elsewhere/mine/estimates.csv", "results/raw/a.csv")


def test_a_study_lists_the_episodes_and_the_parameters_of_every_file(tmp_path):
    """One room has a visit that its log lacks. The other has no event, and has a spreadsheet's days."""
    cases = {"a.csv": rooms.room(0, window=False, visit=15), "b.csv": rooms.room(1, window=False)}
    project = Project(tmp_path)
    for name, case in cases.items():
        stamps = START + pd.to_timedelta(np.round(case.table["hours"] * 3600), "s")
        clock = stamps if name == "a.csv" else (stamps - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
        case.table.drop(columns="hours").assign(date=clock).to_csv(tmp_path / name, index=False)
    told = {"file": "?.csv", "input": "people", "baseline": rooms.OUTDOORS}
    project.configure(
        {"name": "rooms", "data": told}, {"name": "untold", "data": {"file": "b.csv", "sensors": "co2"}}
    ).run()
    episodes, parameters = (pd.read_csv(project.results / f"rooms/{name}.csv") for name in ("episodes", "parameters"))
    assert episodes["data.file"].tolist() == list(cases) and episodes["episode"].isna().tolist() == [False, True]
    summary = xr.load_dataset(project.results / "rooms/summary.nc")
    for name, case in cases.items():
        own = parameters[parameters["data.file"] == name].set_index("name")
        assert (3600 * own["value"]).to_dict() == pytest.approx(case.truth, rel=0.05) and set(own["time_unit"]) == {"s"}
        assert summary["parameter_value"].sel({"data.file": name}).values.ravel() == pytest.approx(own["value"].values)
    assert "decay" in pd.read_csv(project.results / "untold/parameters.csv")["name"].tolist()
    assert 'href="rooms/episodes.csv"' in (project.results / "report.html").read_text()
