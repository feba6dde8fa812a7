"""Leaks in outdoor air, on sites from an independent simulator and on controlled releases."""

import itertools
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml

import catpipe
from catpipe.cli import main
from catpipe.io.table_reader.records import open_source
from catpipe.recovery.leaks.scatter import misfits
from catpipe.recovery.leaks.segmentation import best_runs
from catpipe.recovery.output.listing import event_frame
from catpipe.recovery.output.units import rescaled
from catpipe.recovery.preparation.settings import Settings
from catpipe.recovery.preparation.setup import set_up
from catpipe.watching.winds import Winds
from tests import outdoors
from tests.outdoors import EQUIPMENT, RING, Release, dated, leaks_in, model_of, readings_of, wandering_wind
from tests.runs import ROOT, finished

HOUR = 3600
TWO = [Release(0.7 * HOUR, 3 * HOUR, "tank", 3.0), Release(2 * HOUR, 4.5 * HOUR, "east well", 1.0)]


def holds(fit, name, values):
    low, high = (np.ravel(fit[f"{name}_{end}"]) for end in ("low", "high"))
    return ((low <= values) & (values <= high)).all()


def test_the_segmentation_is_the_best_of_all():
    gains, penalty = np.random.default_rng(0).normal(0, 2, (20, 7, 2)), 1.5

    def worth(own, states):
        starts = sum(state >= 0 and state != before for before, state in itertools.pairwise((-1, *states)))
        return sum(own[block, state] for block, state in enumerate(states) if state >= 0) - penalty * starts

    for own in gains:
        (runs, total), states = best_runs(iter(own), penalty), np.full(7, -1)
        for state, first, last in runs:
            states[first:last] = state
        best = max(worth(own, every) for every in itertools.product((-1, 0, 1), repeat=7))
        assert (total, worth(own, states)) == pytest.approx((best, best))


@pytest.mark.parametrize(("excess", "signal"), [(40, 3), (0.5, 20), (-2, 5), (-1, 0)])
def test_the_misfit_is_the_tamed_quasi_deviance(excess, signal):
    means = np.linspace(signal, excess, 200_001)
    deviance = 2 * np.trapezoid((excess - means) / (1 + 0.7 * means.clip(0)) ** 1.5, means)
    assert misfits(np.array(excess), np.array(signal), 0.7) == pytest.approx(8 * np.log1p(deviance / 8))


def test_two_at_once_are_found_through_a_wrong_vane_and_drifting_baselines(tmp_path):
    wind = wandering_wind(4, 6)
    readings = readings_of(wind, TWO, scatter=0.3, drift=0.1, vane=9, across=0.22)
    fit = catpipe.recover(readings, model=model_of(wind, tmp_path))
    assert list(fit["candidate"].values) == ["tank", "east well"]
    assert fit["coefficient"].values[:, 0] == pytest.approx([3, 1], rel=0.1)
    assert fit["amount"].values[:, 0] == pytest.approx([6.9, 2.5], rel=0.12)
    assert holds(fit, "time", [own.start for own in TWO]) and holds(fit, "stop", [own.stop for own in TWO])
    assert (fit["time_high"] - fit["time_low"]).max() < 600
    assert fit["parameter_value"].values[0] == pytest.approx([9, 0.22], rel=0.12)


def test_the_vertical_widths_prior_reaches_the_interval(tmp_path):
    wind, release = wandering_wind(4, 3), [Release(0.5 * HOUR, 2.5 * HOUR, "west well", 2.0)]
    fit = catpipe.recover(readings_of(wind, release, upward=0.2), model=model_of(wind, tmp_path))
    assert fit["coefficient"].item() < 1.5 and holds(fit, "coefficient", 2)


def test_drift_alone_gives_no_leak(tmp_path):
    wind = wandering_wind(1001, 12)
    fit = catpipe.recover(readings_of(wind, [], 1001, drift=0.1), model=model_of(wind, tmp_path))
    assert not fit.sizes["event"] and "could" in fit["choices"].item()


def test_blind_spells_split_no_leak_and_lie_within_the_intervals(tmp_path):
    sensors, wind = {name: RING[name] for name in ("s2", "s3", "s4")}, wandering_wind(5, 8, swing=0)
    hours, meander = wind["time"] / HOUR, wind["direction"] - wind["direction"].median()
    wind["direction"] = np.where(hours.between(2, 3) | hours.between(6, 7), 90, 270) + meander
    wind.loc[hours.between(4, 4.5), "speed"] = 0.1
    readings = readings_of(wind, [Release(1 * HOUR, 6.8 * HOUR, "tank", 3.0)], sensors=sensors)
    fit = catpipe.recover(readings, model=model_of(wind[~hours.between(5, 5.5)], tmp_path, sensors))
    assert fit["candidate"].item() == "tank" and fit["time"].item() == pytest.approx(HOUR, abs=60)
    assert (fit["stop_low"].item() / HOUR, fit["stop_high"].item() / HOUR) == pytest.approx((6, 7), abs=0.05)
    spells = fit.isel(spell=fit["blind_place"] == "tank")
    assert np.column_stack([spells["blind_start"], spells["blind_stop"]]) / HOUR == pytest.approx(
        np.array([[2, 3], [4, 4.5], [5, 5.5], [6, 7]]), abs=0.05
    )
    reasons = ["no sensor is downwind", "the air is calm", "the wind was not measured", "no sensor is downwind"]
    assert list(spells["blind_reason"].values) == reasons


def test_a_leak_may_outlast_the_record_and_may_change_its_strength(tmp_path):
    wind, releases = (
        wandering_wind(6, 4),
        [Release(-HOUR, 2 * HOUR, "flare", 1.0), Release(2 * HOUR, 9 * HOUR, "flare", 3.0)],
    )
    fit = catpipe.recover(readings_of(wind, releases), model=model_of(wind, tmp_path))
    assert list(fit["note"].values) == ["it was on at the first reading", "it has not ended"]
    assert fit["amount"].values[:, 0] == pytest.approx([2, 6], rel=0.06) and np.isinf(fit["amount_high"]).all()


@pytest.mark.parametrize("means", [False, True])
def test_readings_under_a_finer_wind_may_be_instants_or_means(tmp_path, means):
    wind = wandering_wind(7, 3, step=10.0)
    wind["direction"] += np.random.default_rng(0).normal(0, 15, len(wind))
    fine = readings_of(wind, [Release(0.5 * HOUR, 2.5 * HOUR, "east well", 2.0)])
    readings = (fine.rolling(6, min_periods=1).mean().assign(time=fine["time"]) if means else fine)[::6]
    fit = catpipe.recover(readings, model=model_of(wind, tmp_path))
    assert fit["coefficient"].item() == pytest.approx(2, rel=0.05)
    assert np.abs(fit["residual"]).sum() < 0.25 * np.abs(fit["value"] - fit["background"]).sum()


@pytest.mark.parametrize(
    ("change", "words"),
    [(lambda angle: angle + 180, "far better reversed"), (lambda angle: 90 - angle, "east and north exchanged")],
)
def test_a_wind_that_is_the_wrong_way_round_earns_a_warning(tmp_path, change, words):
    wind = wandering_wind(4, 6)
    with pytest.warns(catpipe.CatpipeWarning, match=words):
        catpipe.recover(
            readings_of(wind, TWO), model=model_of(wind.assign(direction=change(wind["direction"])), tmp_path)
        )


def test_gas_from_no_candidate_earns_a_warning(tmp_path):
    wind, release = wandering_wind(4, 6), [Release(HOUR, 5 * HOUR, "east well", 3.0)]
    model = model_of(wind, tmp_path, candidates={"shed": {"at": [-150, 120, 1]}})
    with pytest.warns(catpipe.CatpipeWarning, match="a source may be at none of the candidates"):
        catpipe.recover(readings_of(wind, release), model=model)


def test_readings_in_ppb_earn_a_warning(tmp_path):
    wind = wandering_wind(4, 2)
    readings = (1000 * readings_of(wind, [])).assign(time=wind["time"])
    with pytest.warns(catpipe.CatpipeWarning, match="clean air in ppb"):
        catpipe.recover(readings, model=model_of(wind, tmp_path))


def test_options_that_the_search_cannot_use_are_refused(tmp_path):
    wind = wandering_wind(4, 1)
    with pytest.raises(catpipe.CatpipeError, match="events: the search for steady leaks has no use for it"):
        catpipe.recover(readings_of(wind, []), model=model_of(wind, tmp_path), events=2)


def test_a_burst_outdoors_is_found_in_kilograms_if_its_rate_is_given(tmp_path):
    model = model_of(wandering_wind(4, 0.1, step=2.0), tmp_path)
    burst = {"time": 100, "rate": "inf", "content": {"at": EQUIPMENT["tank"], "strength": 0.2}}
    clean = catpipe.observe(
        catpipe.simulate(model["model"] | {"horizon": 360, "catalysts": [burst]}), model["sensors"], {"step": 2}
    )
    with pytest.warns(catpipe.CatpipeWarning, match="taken as exact"):
        fit = catpipe.recover(
            catpipe.add_noise(clean, {"level": 0.03, "distribution": "gaussian"}), model=model, rate="inf"
        )
    assert fit["candidate"].item() == "tank" and fit["amount"].item() == pytest.approx(0.2, rel=0.02)


def test_a_leak_is_located_in_degrees_and_written_out(tmp_path, capsys):
    wind = wandering_wind(4, 3)
    dated(readings_of(wind, [Release(0.5 * HOUR, 2.5 * HOUR, "east well", 2.0)])).to_csv(
        tmp_path / "r.csv", index=False
    )
    model = model_of(
        dated(wind), tmp_path, locate={"x": [-50, 50], "y": [-40, 40], "z": 1.5}, origin={"lat": 45, "lon": 7}
    )
    (tmp_path / "m.yaml").write_text(yaml.safe_dump(model))
    main(
        [
            "recover",
            str(tmp_path / "r.csv"),
            "--model",
            str(tmp_path / "m.yaml"),
            "--time-unit",
            "min",
            "--out",
            str(tmp_path / "out"),
        ]
    )
    (event,) = pd.read_csv(tmp_path / "out/events.csv").itertuples()
    assert (event.x, event.y) == pytest.approx((28, -14), abs=1) and event.x_low < 28 < event.x_high
    assert (event.lat, event.lon) == pytest.approx((45 - 14 / 111132, 7 + 28 / 78847), abs=1e-5)
    assert (event.coefficient, event.amount, event.duration) == pytest.approx((2, 4, 120), rel=0.06)
    assert "Coefficients are in kg/h and amounts in kg, and durations in min." in capsys.readouterr().out
    assert {"blind.csv", "map.png", "timeline.png"} <= {own.name for own in (tmp_path / "out").iterdir()}


def test_the_wind_rose_points_to_where_the_wind_comes_from(tmp_path):
    wind = wandering_wind(4, 1).assign(direction=[70] * 31 + [180] * 30)
    rose = catpipe.recover(readings_of(wind, []), model=model_of(wind, tmp_path))["wind_rose"].sum("wind_speed")
    assert rose.sel(wind_from=[67.5, 180]).values == pytest.approx([31 / 61, 30 / 61])


def test_sensors_are_planned_downwind(tmp_path):
    plan = catpipe.design(ROOT / "examples/site.yaml", sensors=3, where="x^2 + y^2 > 45^2")
    east, north, height = plan["sensor_place"].values.T
    assert (east + north > 0).all() and (height == 2).all()  # the wind is from the west and the south
    assert (plan["error_by_count"].diff("count") < 0).all()


@pytest.mark.slow
def test_the_workflow_scores_a_site_and_exports_it(tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    finished(
        subprocess.run(
            [sys.executable, "-m", "catpipe", "run", "examples/site.yaml", "--cores", "2"],
            capture_output=True,
            text=True,
        )
    )
    summary = xr.load_dataset("results/site/summary.nc")
    assert summary["detected"].all() and not summary["false_alarms"].any() and not summary["place_error"].any()
    assert (summary["amount_error"] < 0.3 * summary["true_amount"]).all()
    assert (tmp_path / "results/site/figures/timeline.png").exists()
    main(["export", "examples/site.yaml", "--out", "r.csv"])
    assert list(catpipe.recover("r.csv", model="r.model.yaml")["candidate"].values) == ["well", "tank", "separator"]


def test_a_watch_raises_one_alarm_for_a_leak_while_the_wind_is_still_being_written(tmp_path):
    wind = wandering_wind(4, 7)
    readings = readings_of(wind, [Release(3 * HOUR, 6 * HOUR, "tank", 3.0)], scatter=0.5, drift=0.05)
    model = model_of(wind, tmp_path)
    at_once = catpipe.Monitor(false_alarm_every=1e7, model=model).update(readings)
    (alarm,), events = ([own for own in at_once if own["kind"] == kind] for kind in ("alarm", "event"))
    assert 3 * HOUR - 600 < alarm["time"] < alarm["raised"] < 3 * HOUR + 900 and not alarm["late"]
    assert events[-1]["candidate"] == "tank" and events[-1]["coefficient"] == pytest.approx(3, rel=0.15)
    monitor, said, path = catpipe.Monitor(false_alarm_every=1e7, model=model), [], tmp_path / "wind.csv"
    header, *lines = wind.to_csv(index=False).splitlines(True)
    for first in range(0, len(readings), 70):
        if first == 140:
            path.rename(tmp_path / "wind.csv.1")
        rows = lines[140 * (first >= 140) : first + 70]
        path.write_text("".join([header, *rows[:68], "battery low\n-60,-4,0\n", *rows[68:], "9999999,70"]))
        said += monitor.update(readings[first : first + 70])
    assert [own for own in said if own["kind"] == "alarm"] == [alarm]


def test_a_leak_that_was_on_before_the_watch_began_is_told(tmp_path):
    wind = wandering_wind(0, 4)
    readings = readings_of(wind, [Release(-HOUR, 9 * HOUR, "tank", 3.0)])
    said = catpipe.Monitor(false_alarm_every=1e7, model=model_of(wind, tmp_path)).update(readings)
    assert [own["candidate"] for own in said if own["kind"] == "event"] == ["tank"]
    assert not any("no event there" in own.get("message", "") for own in said)


def test_a_watch_says_when_the_wind_is_missing(tmp_path):
    wind = wandering_wind(4, 3)
    model, readings = model_of(wind[:1], tmp_path), readings_of(wind, [])
    monitor = catpipe.Monitor(false_alarm_every=1e7, model=model)
    said = monitor.update(readings[:70])
    wind[:140].to_csv(tmp_path / "wind.csv", index=False)
    said += monitor.update(readings[70:])
    changes = [(own["kind"], own["at"] / 60) for own in said if own.get("sensor") == "wind"]
    assert changes == [("silent", 19), ("recovered", 70), ("silent", 139 + 5 + 20)]


@pytest.mark.slow
def test_a_followed_wind_is_that_of_the_whole_file_and_its_old_rows_are_let_go(tmp_path):
    wind = dated(wandering_wind(4, 1000).round(2))
    wind.loc[:99, ["speed", "direction"]] = np.nan
    readings = dated(readings_of(wandering_wind(4, 1), []))
    settings = Settings(model=model_of(wind, tmp_path))
    setup = set_up(open_source(readings, settings), settings)
    winds = Winds(setup.apparatus.model.station, setup)
    for first in (10 * HOUR, 990 * HOUR, 20 * HOUR):
        times = np.arange(first, first + HOUR, 60.0)
        whole = setup.apparatus.model.station.track(times[0], times[-1], setup.columns.clock, "s")
        own = winds.between(times[0], times[-1])
        assert own.velocities[own.rows(times)] == pytest.approx(whole.velocities[whole.rows(times)])
        assert own.known[own.rows(times)].all() and len(winds._file._times) < len(wind) / 2


def test_kilograms_an_hour_stay_so_in_any_unit_of_time(tmp_path):
    wind = wandering_wind(4, 2)
    readings = dated(readings_of(wind, [Release(0.5 * HOUR, 1.5 * HOUR, "tank", 3.0)]))
    fit = catpipe.recover(readings, model=model_of(dated(wind), tmp_path), time_unit="d")
    table = event_frame(fit)
    table = table.assign(**rescaled(table, "d", "min"))
    assert table[["coefficient", "amount", "duration"]].iloc[0].tolist() == pytest.approx([3, 3, 60], rel=0.05)


needs_the_releases = pytest.mark.skipif(not outdoors.RELEASES.exists(), reason="the measured data is not ours to ship")


@needs_the_releases
@pytest.mark.slow
def test_a_watch_takes_back_no_alarm_for_a_release_at_metec():
    score = outdoors.watch_at("metec", 30 * 24 * HOUR)
    assert score["with an alarm"] >= 7 and not score["of these, denied"]


@needs_the_releases
@pytest.mark.slow
def test_the_releases_at_metec():
    score = outdoors.score_at("metec", leaks_in(outdoors.measured_fit("metec")))
    assert score["found"] == 8 and score["false"] <= 1 and score["right candidate"] >= 7
    assert (
        score["within a factor of 2"] >= 6
        and score["in their intervals"] >= 7
        and abs(score["error of the mass"]) <= 0.25
    )
    assert outdoors.score_at("metec", leaks_in(outdoors.measured_fit("metec", locate=True)))["median error, m"] <= 6


@needs_the_releases
def test_the_releases_at_chilbolton():
    score = outdoors.score_at("chilbolton", leaks_in(outdoors.measured_fit("chilbolton")))
    assert (score["right candidate"], score["in their intervals"], score["false"]) == (3, 3, 0)
