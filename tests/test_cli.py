import re
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import catpipe
from catpipe.cli import main
from tests import paper, traces
from tests.runs import ROOT, Project, finished, installed, small


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(words):
        main(words.split())
        return capsys.readouterr().out

    return call


def test_recover_writes_its_three_files(cli):
    random = np.random.default_rng(0)
    pd.concat([traces.trace(random).assign(who=name) for name in ("=1+1", "$b$")]).to_csv("in.csv", index=False)
    printed = cli("recover in.csv --group who --decay 0.1:0.9 --rate 1:8 --out out")
    events, fit = pd.read_csv("out/events.csv"), xr.load_dataset("out/fit.nc")
    estimates = [name + part for name in ("time", "rate", "coefficient") for part in ("", "_low", "_high")]
    assert list(events.columns[:12]) == ["who", "event", "component", *estimates]
    assert events["who"].tolist() == ["'=1+1"] * 2 + ["$b$"] * 2
    assert events["time"].tolist() == pytest.approx([5.03, 17.71] * 2, abs=0.03)
    assert fit["residual"].std() == pytest.approx(0.02, rel=0.1)
    assert Path("out/fit.png").read_bytes().startswith(b"\x89PNG")
    assert events["amount"].tolist() == pytest.approx([2 / 2, -1.5 / 3.5] * 2, rel=0.1)
    assert len(printed.splitlines()) == 11 and printed.count("They have both signs.") == 1


def test_recover_with_no_events_and_with_timestamps(cli):
    frame = traces.trace(np.random.default_rng(0))
    frame["time"] = pd.Timestamp("2025-01-01 12:00+01:00") + pd.to_timedelta(frame["time"], "h")
    frame.assign(flat=1).to_csv("in.csv", index=False)
    printed = cli("recover in.csv --sensors level --time-unit h --decay 0.5 --out out")
    assert re.search(r"2025-01-01 17:0\d:\S+\+01:00", printed) and "per h" in printed
    printed = cli("recover in.csv --sensors level --time-unit h --start 2025-01-01T22:00 --stop 2025-01-02T15:00+01:00")
    assert re.findall(r"(?m)^\d +(2025-01-0\d \d\d)", printed) == ["2025-01-02 05"]
    assert "No events" in cli("recover in.csv --sensors 3 --out out")
    assert pd.read_csv("out/events.csv").empty


@pytest.mark.parametrize("algorithm", ["difference", "prony", "fit"])
def test_recover_from_a_file_of_samples(cli, algorithm):
    catpipe.add_noise(paper.samples(), {"level": 1e-3}).to_netcdf("samples.nc")
    cli(f"recover samples.nc --algorithm {algorithm} --rate 0.5:4 --separation 2 --lipschitz 0.01 --mass 2.6 --out out")
    assert pd.read_csv("out/events.csv")["coefficient"].tolist() == pytest.approx(paper.COEFFICIENTS.ravel(), rel=0.06)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--rate 4:1", "--rate: put the low end first"),
        ("--events many", "--events: "),
        ("--at 99", "--at: .* no reading after"),
        ("--at soon", "--at: "),
        ("--start 20 --stop 10", "--stop: leaves no reading of in.csv; give a start before the stop, from 0.* to 29"),
        ("--start dawn", "--start: cannot read 'dawn'"),
        ("--lag=-1", "--lag: cannot be negative"),
        ("--algorithm proni", "did you mean 'prony'"),
        ("--algorithm prony --decay 1", "even time grid"),
        ("--decay 1 --model in.csv", "not both"),
        ("--model in.csv", "model: is missing"),
        ("--out in.csv", "is a file"),
    ],
)
def test_bad_flags_are_named(cli, flags, words):
    traces.trace(np.random.default_rng(0)).to_csv("in.csv", index=False)
    with pytest.raises(SystemExit, match=words):
        cli(f"recover in.csv {flags}")


def test_the_walk_through(cli):
    printed = cli(f"recover {ROOT}/examples/readings.csv --decay 0.1:1 --rate 1:10")
    times = [float(line.split()[1]) for line in printed.splitlines() if line[0].isdigit()]
    assert times == pytest.approx([6.2, 19.5, 22.4, 41.0], abs=0.1)


def test_bursts_are_listed_by_their_amounts(cli):
    times = np.arange(300.0)
    values = 3 * np.exp(-0.1 * (times - 99.5)) * (times > 99.5) + np.random.default_rng(0).normal(0, 0.01, 300)
    pd.DataFrame({"time": times, "y": values}).to_csv("in.csv", index=False)
    header, row = cli("recover in.csv --rate inf --lag 0 --out out").splitlines()[2:4]
    assert header.split() == ["event", "time", "rate", "amount"] and " burst " in row
    event = pd.read_csv("out/events.csv").iloc[0]
    assert event["rate"] == np.inf and event["amount_low"] < 3 < event["amount_high"] < 3.2


def test_init_does_not_overwrite(cli):
    cli("init new")
    assert "is valid" in cli("check new/config.yaml")
    with pytest.raises(SystemExit, match="exists already"):
        cli("init new")


def test_what_check_promises_is_detected(cli, tmp_path):
    Project(tmp_path).configure(small())
    experiment = catpipe.load("config.yaml")["rod"]
    rows = re.findall(r"(difference|prony) +(\w+) +([\d.]+) +([\d.]+)", cli("check"))
    assert len(rows) == 4
    for algorithm, sensor, size, step in rows:
        weak = small()["model"] | {
            "catalysts": [{"time": 1.005, "rate": 4, "content": 1.01 * float(size) * (1 + (sensor == "x"))}]
        }
        for model, beta, count in ((weak, 0.01, 1), (experiment.model, float(step), 2)):
            samples = catpipe.sample(catpipe.simulate(model), experiment.sensors, {"step": beta})
            events = catpipe.recover(
                catpipe.add_noise(samples, {"level": 1e-3, "distribution": "worst"}), experiment.priors, algorithm
            )
            assert (events["coefficient"].sel(sensor=sensor) != 0).sum() == count


@pytest.mark.slow
@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")
def test_installed_from_git(tmp_path):
    def call(*words, cwd=tmp_path):
        return finished(subprocess.run(words, cwd=cwd, capture_output=True, text=True))

    command, folder = installed(f"git+{ROOT.as_uri()}", tmp_path), tmp_path / "my study"
    call(command, "init", folder, "--examples")
    assert "is valid" in call(command, "check", cwd=folder)
    assert "30 of 30" in call(command, "run", "--cores", "2", cwd=folder)
    assert "coefficient" in call(command, "recover", "examples/readings.csv", "--out", "fit", cwd=folder)
    assert len(list((tmp_path / "env").rglob("catpipe/**/Snakefile"))) == 1
