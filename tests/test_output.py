"""What `catpipe recover` prints and draws, and columns and files that are fitted one by one."""

import os
import shlex
import subprocess
import sys

import matplotlib.dates
import matplotlib.pyplot
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import catpipe
from catpipe.cli import main
from catpipe.recovery.preparation import spreading
from catpipe.recovery.preparation.analysis import analyse
from catpipe.recovery.preparation.settings import Settings
from tests import traces

STEPS = np.arange(120)


def pulses(*onsets, size=5.0, steps=STEPS):
    noise = np.random.default_rng(onsets[0]).normal(0, 0.01 * size, len(steps))
    return traces.response(steps, [(onset, 0.4, size) for onset in onsets], 0.06) + noise


@pytest.fixture
def mixed(tmp_path):
    frame = pd.DataFrame({"time": STEPS, "CO2": 400 + pulses(40, size=50), "humidity": 30 + pulses(70), "type": 1})
    frame.to_csv(tmp_path / "my room.csv", index=False)
    return tmp_path / "my room.csv"


def test_the_commands_in_a_refusal_work(mixed, tmp_path):
    with pytest.raises(SystemExit) as stop:
        main(["recover", str(mixed), "--missing", "-9.9e9", "--out", str(tmp_path / "out")])
    found = []
    for command in stop.value.code.splitlines()[1:]:
        main(shlex.split(command)[1:])
        events = pd.read_csv(tmp_path / "out" / "events.csv")
        found.append(dict(zip(events["component"], events["time"].round(), strict=True)))
    assert found == [{"CO2": 40}, {"CO2": 40, "humidity": 70}]


def test_several_cores_give_what_one_gives(mixed, monkeypatch):
    monkeypatch.setattr(spreading, "_WORTH_SPREADING", 0)
    one, two = (analyse(mixed, Settings(each=True), None, cores).to_xarray() for cores in (1, 2))
    xr.testing.assert_allclose(one, two, rtol=1e-6)
    alone = catpipe.recover(mixed, sensors="humidity")
    assert two["time"].values[1] == pytest.approx(alone["time"].item(), 1e-6)


def test_a_pattern_is_a_sweep_over_its_files(tmp_path):
    (tmp_path / "logs").mkdir()
    for name in ("b.csv", "a.csv", "c.txt", "[d].txt"):
        (tmp_path / "logs" / name).write_text("time,y\n")
    config = tmp_path / "config.yaml"
    for data, files in (
        ("logs/*.csv", ["logs/a.csv", "logs/b.csv"]),
        ("{file: 'logs/c*', each: true, skip: 2, missing: -1}", ["logs/c.txt"]),
        ("'logs/[d].txt'", []),
    ):
        config.write_text(f"experiments:\n- name: a\n  data: {data}\n")
        experiment = catpipe.load(config)["a"]
        assert list(experiment.sweep.get("data.file", [])) == files
        assert all(point.data.file.path.is_file() for point in experiment.points)
    config.write_text("experiments:\n- {name: a, data: logs/*.dat}\n")
    with pytest.raises(catpipe.CatpipeError, match=r"data.file: no file in .* matches logs/\*.dat"):
        catpipe.load(config)


@pytest.fixture(scope="module")
def river(tmp_path_factory):
    """A long dated record with many events, an outlier, and one far off the scale."""
    days = np.arange(6000)
    flow = pulses(*range(100, 5900, 170), steps=days)
    flow[[1500, 3100]] = 18, 4000
    path = tmp_path_factory.mktemp("river") / "flow.csv"
    pd.DataFrame({"date": pd.date_range("2001-01-01", periods=len(days)), "flow µ": flow}).to_csv(path, index=False)
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    command = [sys.executable, "-m", "catpipe", "recover", path, "--out", path.parent]
    return path.parent, subprocess.run(command, env=ascii_only, capture_output=True, check=True).stdout.decode("ascii")


@pytest.mark.xdist_group("river")
def test_a_long_list_is_cut_and_reads_in_ascii(river):
    folder, printed = river
    assert f"and 5 more rows, of 35 events in all; {folder / 'events.csv'} has them all" in printed
    assert printed.count("Every rate is") == printed.count("The decay is") == 1
    assert printed.count(" +/- ") == printed.count(" min  ") == 30
    assert len(pd.read_csv(folder / "events.csv")) == 35


@pytest.mark.xdist_group("river")
def test_a_plot_has_dates_outliers_at_their_height_and_close_ups(river):
    figure = catpipe.plot(river[0] / "fit.nc")
    top, _, _, *close_ups = figure.axes
    (crosses,) = (line for line in top.lines if line.get_marker() == "x")
    assert crosses.get_ydata().tolist() == [18] and top.get_ylim()[1] < 40
    assert matplotlib.dates.num2date(crosses.get_xdata()[0]).date().isoformat() == "2005-02-09"
    assert len(close_ups) == 4 and all(np.ptp(axes.get_xlim()) < 200 for axes in close_ups)
    assert matplotlib.pyplot.gcf() is figure
    matplotlib.pyplot.close(figure)


def test_sensors_of_unlike_scale_get_panels_of_their_own(tmp_path):
    for factor, labels in ((2, ["readings"]), (100, ["1", "2"])):
        fit = catpipe.recover(
            np.stack(
                [
                    pulses(40),
                    factor * traces.response(STEPS, [(40, 0.4, 5)], 0.06)
                    + np.random.default_rng(1).normal(0, factor / 20, 120),
                ],
                1,
            ),
            step=1,
        )
        figure = catpipe.plot(fit, tmp_path / "f.png")
        assert [axes.get_ylabel() for axes in figure.axes[:-2]] == labels
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(catpipe.CatpipeError, match="end the name with"):
        catpipe.plot(fit, tmp_path / "f.doc")
