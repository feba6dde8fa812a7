"""Episodes: their measures against closed forms, how they are shown, and when they earn a warning."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import catpipe
from catpipe.cli import main
from tests import pulses, traces
from tests.runs import Project

TIMES = np.arange(900.0)


@pytest.fixture
def random():
    return np.random.default_rng(5)


def record(random, events, decay=0.04, noise=0.05):
    values = 7 + traces.response(TIMES, events, decay) + random.normal(0, noise, len(TIMES))
    return pd.DataFrame({"time": TIMES, "y": values})


def holds(episode, name, truth):
    return episode[f"episode_{name}_low"].item() <= truth <= episode[f"episode_{name}_high"].item()


def test_the_measures_of_one_event_are_those_of_the_closed_form(random):
    rate, decay, size = 0.3, 0.04, 2
    fit = catpipe.recover(record(random, [(200, rate, size)]))
    rise = np.log(rate / decay) / (rate - decay)
    height = size / rate * np.exp(-decay * rise)
    assert fit["episode_start"].item() == pytest.approx(200, abs=0.1)
    assert fit["episode_peak_time"].item() == pytest.approx(200 + rise, abs=1)
    assert fit["episode_stop"].item() == pytest.approx(200 + np.log(20 * size / (rate - decay) / height) / decay, abs=2)
    truths = {"height": height, "area": size / rate / decay, "amount": size / rate, "decay": decay}
    for name, truth in truths.items():
        assert fit[f"episode_{name}"].item() == pytest.approx(truth, rel=0.03) and holds(fit, name, truth)


def test_a_wandering_noise_leaves_a_height_about_as_sure_as_one_reading(random):
    frame = traces.trace(random, ((5.03, 2, 4), (17.71, 2, 4)), keep=0.98, noise=0.05)
    fit = catpipe.recover(frame).dropna("episode", subset=["episode_start"])
    assert fit.sizes["episode"] == 2 and (fit["episode_height_high"] - fit["episode_height"] < 4 * 0.05).all()


def test_events_within_one_rise_are_one_episode(random):
    fit = catpipe.recover(record(random, [(200, 0.15, 1), (208, 0.15, 1.5), (500, 0.15, 1), (560, 0.15, 1)]))
    assert fit["event_episode"].values.tolist() == [1, 1, 2, 3]
    assert fit["episode_start"].values == pytest.approx([200, 500, 560], abs=0.3)
    assert fit["episode_amount"].values[:, 0] == pytest.approx(np.array([2.5, 1, 1]) / 0.15, rel=0.05)


@pytest.mark.parametrize(("told", "episodes"), [({"rate": 0}, [1, 1, 2]), ({}, [1, 2])])
def test_on_and_off_are_one_episode(random, told, episodes):
    fit = catpipe.recover(record(random, [(100, 0, 0.2), (250, 0, -0.2), (600, 0, 0.3)]), **told)
    assert fit["event_episode"].values.tolist() == episodes
    assert fit["episode_amount"].values[0, 0] == pytest.approx(0.2 * 150, rel=0.03)
    assert fit["episode_note"].values.tolist() == ["", "it has not ended"] and fit["episode_stop"][1].isnull()


def test_each_sensor_has_measures_of_its_own(random):
    frame = record(random, [(200, 0.3, 2)]).assign(z=-100 * record(random, [(200, 0.3, 1)])["y"])
    heights = catpipe.recover(frame)["episode_height"].values[0]
    assert heights[1] / heights[0] == pytest.approx(-50, rel=0.03)


def test_a_record_that_only_falls_gives_its_decay(random, tmp_path, capsys):
    hours = np.arange(120) / 60
    pd.DataFrame({"hour": hours, "co2": 420 + 900 * np.exp(-3 * hours) + random.normal(0, 4, 120)}).to_csv(
        tmp_path / "room.csv", index=False
    )
    main(["recover", str(tmp_path / "room.csv"), "--out", str(tmp_path)])
    printed, fit = capsys.readouterr().out, xr.load_dataset(tmp_path / "fit.nc")
    assert fit.sizes["event"] == 0 and fit["episode_start"].isnull().item()
    assert fit["decay"].item() == pytest.approx(3, rel=0.02) and holds(fit, "decay", 3)
    assert "under way at the first reading" in printed and "would have been seen" not in printed


def test_a_straight_drift_is_no_fall(random):
    frame = pd.DataFrame({"time": TIMES, "y": 50 - 0.03 * TIMES + random.normal(0, 0.05, len(TIMES))})
    assert catpipe.recover(frame).sizes["episode"] == 0


def test_the_command_leads_with_episodes_and_writes_them(random, tmp_path, capsys):
    groups = {"a": [(200, 0.15, 1), (208, 0.15, 1.5)], "b": [], "c": [(300, 0.15, 1), (600, 0.15, 1)]}
    frame = pd.concat([record(random, events).assign(tank=name) for name, events in groups.items()])
    frame["time"] = pd.Timestamp("2025-03-01") + pd.to_timedelta(frame["time"], "min")
    frame.to_csv(tmp_path / "tanks.csv", index=False)
    main(["recover", str(tmp_path / "tanks.csv"), "--group", "tank", "--out", str(tmp_path)])
    printed, episodes = capsys.readouterr().out, pd.read_csv(tmp_path / "episodes.csv")
    assert printed.index("episode  start") < printed.index("event  time")
    measures = [name + end for name in ("height", "area", "amount", "decay") for end in ("", "_low", "_high")]
    assert list(episodes) == ["tank", "episode", "sensor", "start", "peak_time", "stop", *measures, "note", "chance"]
    assert episodes[["tank", "episode"]].to_numpy().tolist() == [["a", 1], ["c", 1], ["c", 2]]
    minutes = (pd.to_datetime(episodes["start"]) - pd.Timestamp("2025-03-01")).dt.total_seconds() / 60
    assert minutes.tolist() == pytest.approx([200, 300, 600], abs=0.3)
    assert pd.read_csv(tmp_path / "events.csv")["episode"].tolist() == [1, 1, 1, 2]


def test_the_figure_shades_episodes_only_where_they_differ_from_events(random):
    for events, shaded in (([(200, 0.15, 1), (208, 0.15, 1.5)], True), ([(200, 0.15, 1)], False)):
        figure = catpipe.plot(catpipe.recover(record(random, events)))
        keys = [text.get_text() for text in figure.legends[0].get_texts()]
        assert ("episode, from start to peak" in keys) == shaded


@pytest.mark.slow
def test_the_workflow_gathers_and_reports_episodes(random, tmp_path):
    truth = pulses.pulses(random, pulses.rounded, pulses.filtered, count=2, rise=30, size=200)
    project = Project(tmp_path)
    truth.frame.to_csv(project.folder / "pulses.csv", index=False)
    record(random, [(200, 0.15, 1), (208, 0.15, 1.5)]).to_csv(project.folder / "tank.csv", index=False)
    project.configure(
        {"name": "pulses", "data": {"file": "pulses.csv", "scale": 30, "smallest": 5, "keep_outliers": True}},
        {"name": "tank", "data": "tank.csv"},
    ).run()
    assert pulses.matches(truth, project.summary("pulses")["episode_start"].values.ravel()).tolist() == [0, 1]
    assert project.summary("tank")["event_episode"].values.ravel().tolist() == [1, 1]
    assert ">peak<" in (project.results / "report.html").read_text()


def test_a_shape_that_is_a_little_off_gets_a_sentence_and_a_wrong_one_a_warning(random):
    frame = record(random, [(200, 0.3, 2), (550, 0.3, 2)], noise=0.02)
    clean = catpipe.recover(frame)
    frame.loc[203:208, "y"] += 0.15 * np.array([1, -1, 1, -1, 1, -1])
    fit = catpipe.recover(frame, keep_outliers=True, scale=0)
    assert "stray a little from the curve from 1" in fit["choices"].item() and not fit["verdict"].item()
    assert fit["coefficient_se"][0] > 1.3 * clean["coefficient_se"][0]
    with pytest.warns(catpipe.CatpipeWarning, match="fits badly"):
        catpipe.recover(frame, decay=1, rate=2, at=[200, 550])


def test_each_warning_is_a_line_with_the_thing_to_try(random, tmp_path, capsys):
    frame = record(random, [(200, 0.3, 2)])
    frame.loc[500:520, "y"] += 4
    frame.to_csv(tmp_path / "f.csv", index=False)
    main(["recover", str(tmp_path / "f.csv"), "--rate", "1:2", "--decay", "0.04", "--lag", "0", "--at", "200"])
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) > 1 and all(line.startswith("warning: ") and "--" in line and ";" not in line for line in lines)
