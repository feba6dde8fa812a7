"""Cycles in the background, and steps of the baseline."""

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import xarray as xr

import catpipe
from catpipe.cli import main
from tests import streams, traces

HOURS = np.arange(1008) / 6  # a week
EVENTS = ((13.2, 3.0, 2.0), (61.7, 3.0, 1.5), (99.4, 3.0, 2.5), (140.9, 3.0, 2.0))
ONSETS = [event[0] for event in EVENTS]


def wave(times, period):
    phases = 2 * np.pi * times / period
    return np.sin(phases + 1) + 0.3 * np.cos(2 * phases)


def noisy(values, times=HOURS, noise=0.02, seed=0):
    shocks = np.random.default_rng(seed).standard_normal(len(times))
    return pd.DataFrame({"time": times, "level": 5 + values + noise * shocks})


def dated(frame):
    return frame.assign(time=pd.Timestamp("2026-05-04") + pd.to_timedelta(frame["time"], unit="h").dt.round("s"))


@pytest.mark.parametrize("events", [EVENTS, ()])
@pytest.mark.parametrize(("period", "size"), [(24, 1), (7.3, 4), (0.62, 0.1)])
def test_a_cycle_is_found_unasked_and_is_no_event(events, period, size):
    cycle = size * wave(HOURS, period) * (1 + 0.15 * np.sin(HOURS / 50))
    fit = catpipe.recover(noisy(cycle + traces.response(HOURS, events)))
    assert fit["time"].values == pytest.approx(ONSETS[: len(events)], abs=0.1)
    assert fit["period"].item() == pytest.approx(period, rel=2e-3)
    assert fit["cycle_height"].item() == pytest.approx(size * np.ptp(wave(HOURS, 24)), rel=0.15)
    assert np.abs(fit["background"].values[:, 0] - 5 - cycle).mean() < 0.01
    assert f"a cycle with a period of {fit['period'].item():.4g}," in fit["choices"].item()


def test_a_cycle_that_large_events_hide_is_found():
    fit = catpipe.recover(noisy(0.06 * wave(HOURS, 17) + 10 * traces.response(HOURS, EVENTS)))
    assert fit["period"].item() == pytest.approx(17, rel=0.01)
    assert fit["time"].values == pytest.approx(ONSETS, abs=0.02)


def test_a_cycle_with_many_readings_in_a_turn_is_found():
    times = np.arange(9000) / 90
    fit = catpipe.recover(
        noisy(wave(times, 24) + traces.response(times, [(t, 30.0, 20.0) for t in ONSETS[:2]], 5), times)
    )
    assert fit["period"].item() == pytest.approx(24, rel=2e-3)
    assert fit["time"].values == pytest.approx(ONSETS[:2], abs=0.01)


def test_dated_readings_show_a_day_in_little_more_than_two_but_a_tide_is_no_day():
    assert catpipe.recover(dated(noisy(wave(HOURS, 24))[:330]))["period"].item() == 86400
    assert catpipe.recover(dated(noisy(wave(HOURS, 24.84))))["period"].item() == pytest.approx(24.84 * 3600, rel=1e-3)


def test_a_period_may_be_given_or_ruled_out():
    frame = noisy(0.05 * wave(HOURS, 24))
    fit = catpipe.recover(frame, period=24)
    assert (fit["period"].item(), fit["period_se"].item()) == (24, 0)
    assert not catpipe.recover(frame, period=0)["period"].count()
    assert "No cycle with a period of 10 shows." in catpipe.recover(noisy(0 * HOURS), period=10)["choices"].item()


def test_daily_sources_with_sharp_onsets_stay_events():
    starts = 8 + 24 * np.arange(7)
    days = [part for start in starts for part in ((start, 0, 0.5), (start + 9, 0, -0.5))]
    fit = catpipe.recover(noisy(traces.response(HOURS, days)))
    assert fit["time"].values == pytest.approx(starts, abs=0.2)
    assert fit["stop"].values == pytest.approx(starts + 9, abs=0.2)
    assert not fit["period"].count()


def test_daily_sources_that_are_too_faint_to_tell_from_a_cycle_earn_a_warning():
    days = [part for start in 8 + 24 * np.arange(7) for part in ((start, 0, 0.5), (start + 9, 0, -0.5))]
    frame = noisy(traces.response(HOURS, days), noise=0.27)
    with pytest.warns(catpipe.CatpipeWarning, match="events that recur every 24"):
        catpipe.recover(frame)
    assert catpipe.recover(frame, period=24).sizes["event"] == 0


@pytest.mark.parametrize("seed", range(3))
def test_wandering_noise_has_no_cycle_and_no_step(seed):
    wander = scipy.signal.lfilter([0.02], [1, -0.99], np.random.default_rng(100 + seed).standard_normal(len(HOURS)))
    fit = catpipe.recover(noisy(wander, seed=seed))
    assert (fit.sizes["event"], fit.sizes["step"], fit["period"].count()) == (0, 0, 0)


@pytest.mark.parametrize("events", [EVENTS, ()])
@pytest.mark.parametrize("size", [0.12, -3.0])
def test_a_step_of_the_baseline_is_no_event(events, size):
    fit = catpipe.recover(noisy(size * (HOURS > 80.1) + traces.response(HOURS, events)))
    assert fit["time"].values == pytest.approx(ONSETS[: len(events)], abs=0.1)
    assert (fit["step_time_low"].item(), fit["step_time_high"].item()) == pytest.approx((80, 80 + 1 / 6))
    assert fit["step_size"].item() == pytest.approx(size, abs=0.015)
    assert f"The baseline steps by {fit['step_size'].item():+.3g} at 80.08" in fit["choices"].item()


def test_a_burst_that_fades_slowly_or_is_known_not_to_is_no_step():
    ages = np.maximum(HOURS - 80.1, 0)
    for decay, told in ((0.01, {}), (0, {"decay": 0})):
        fit = catpipe.recover(noisy((ages > 0) * np.exp(-decay * ages), noise=0.005), **told)
        assert (fit.sizes["event"], fit.sizes["step"]) == (1, 0)


def test_with_a_model_each_sensor_has_its_own_step_and_cycle(tmp_path):
    operator = {"kind": "matrix", "values": [[-0.9, 0.2], [0.5, -0.3]], "states": ["a", "b"]}
    sensors = {name: {"state": name} for name in "ab"}
    catalysts = [{"time": time, "rate": 1.5, "content": [3, 0]} for time in ONSETS]
    clean = catpipe.observe(
        catpipe.simulate({"operator": operator, "horizon": 168, "catalysts": catalysts}), sensors, {"step": 1 / 6}
    )
    frame = catpipe.add_noise(clean, {"level": 0.02, "distribution": "gaussian", "seed": 1})["value"].to_pandas()
    frame["a"] += 0.3 * wave(frame.index.values, 24)
    frame["b"] += 0.5 * (frame.index > 80.1)
    fit = catpipe.recover(
        frame.reset_index(),
        model={"model": {"operator": operator}, "sensors": sensors, "shapes": {"dose": {"state": "a"}}},
    )
    assert fit["time"].values == pytest.approx(ONSETS, abs=0.05)
    assert fit["step_size"].values[0] == pytest.approx([0, 0.5], abs=0.02)
    assert fit["cycle_height"].values[0] == pytest.approx([0.3 * np.ptp(wave(HOURS, 24)), 0], abs=0.03)


def test_the_files_have_the_steps_and_the_figure_has_the_background(tmp_path):
    frame = dated(noisy(wave(HOURS, 24) - 0.7 * (HOURS > 80.1) + traces.response(HOURS, EVENTS)))
    frame.to_csv(tmp_path / "in.csv", index=False)
    main(["recover", str(tmp_path / "in.csv"), "--out", str(tmp_path)])
    (step,) = pd.read_csv(tmp_path / "steps.csv").itertuples()
    assert (step.time_low, step.time_high) == ("2026-05-07 08:00:00.000", "2026-05-07 08:10:00.000")
    assert step.size == pytest.approx(-0.7, abs=0.02)
    figure = catpipe.plot(xr.load_dataset(tmp_path / "fit.nc"))
    assert "less the\nbackground" in [axes.get_ylabel() for axes in figure.axes]
    assert {"background", "step of the baseline"} <= {text.get_text() for text in figure.legends[0].texts}


def test_slow_bursts_far_from_the_first_window_stay_events():
    times, onsets = np.arange(24_000.0), np.append(150.5 + 230 * np.arange(9), [14_000.5, 21_000.5])
    sizes = np.append(np.ones(9), [1.5, 1.5])
    level = (sizes * (times[:, None] > onsets) * np.exp(-0.008 * np.abs(times[:, None] - onsets))).sum(axis=1)
    fit = catpipe.recover(noisy(level, times))
    assert fit["time"].values == pytest.approx(onsets, abs=1)
    assert not fit.sizes["step"]


def test_a_long_record_without_events_is_all_background():
    values = streams.noise(np.random.default_rng([4821, 4, 100000, 2]), "Student 3", 250_000)[10_496:18_688]
    with pytest.warns(catpipe.CatpipeWarning, match="the model fits badly"):
        fit = catpipe.recover(streams.frame(values), false_alarm=0.006)
    assert fit.sizes["event"] == 0 and np.abs(fit["background"] - 20).max() < 3
