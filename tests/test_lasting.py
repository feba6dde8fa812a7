"""Sources that stay on for a while: their simulation against closed forms, and their recovery."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.special

import catpipe
from catpipe.cli import main
from tests import traces

STEP = 0.1
SOURCES = ((5.03, 2.4, 1.0), (18.52, 0.9, 2.0), (31.27, 6.1, 0.6), (47.8, 1.7, 1.4))  # start, duration, strength


def record(sources=SOURCES, count=600, noise=0.02, decay=0.5, seed=0):
    times = STEP * np.arange(count)
    switches = [part for start, length, size in sources for part in ((start, 0, size), (start + length, 0, -size))]
    level = traces.response(times, switches, decay) + 3 + noise * np.random.default_rng(seed).standard_normal(count)
    return pd.DataFrame({"time": times, "level": level})


def assert_near(fit, name, true):
    """Within four standard errors, which are small."""
    value, error = fit[name].values.ravel(), fit[f"{name}_se"].values.ravel()
    assert len(value) == np.size(true)
    assert (np.abs(value - true) < 4 * error).all()
    assert (error < 0.15 * np.maximum(np.abs(true), 1)).all()


def assert_found(fit, sources):
    starts, durations, sizes = np.transpose(sources)
    true = {"time": starts, "stop": starts + durations, "duration": durations, "amount": sizes * durations}
    for name, values in true.items():
        assert_near(fit, name, values)


def observed(model, sensors, step=STEP):
    readings = catpipe.observe(catpipe.simulate(model), sensors, {"step": step})
    return readings["time"].values, readings["value"].values[:, 0]


@pytest.mark.parametrize("rate", [0, 1.7])
def test_a_simulated_source_that_stops_follows_the_closed_form_in_compartments(rate):
    matrix, content, start, duration = np.array([[-0.9, 0.2], [0.5, -0.3]]), np.array([2.0, -0.5]), 1.23, 2.9
    catalyst = {"time": start, "rate": rate, "duration": duration, "content": content.tolist()}
    model = {"operator": {"kind": "matrix", "values": matrix.tolist()}, "horizon": 10, "catalysts": [catalyst]}
    times, values = observed(model, {"y": [0, 1]})

    def exact(time):
        on = np.clip(time - start, 0, duration)
        left = scipy.linalg.expm(matrix * on) - np.exp(-rate * on) * np.eye(2)
        state = np.linalg.solve(matrix + rate * np.eye(2), left @ content)
        return (scipy.linalg.expm(matrix * max(time - start - duration, 0)) @ state)[1]

    assert values == pytest.approx(list(map(exact, times)), abs=1e-8)


def test_a_simulated_source_that_stops_follows_the_closed_form_on_a_grid():
    cells = 64
    catalyst = {"time": 0.31, "rate": 0, "duration": 0.8, "content": "sin(pi*x)"}
    model = {"grid": {"x": {"range": [0, 1], "cells": cells}}, "operator": {"kind": "heat", "diffusivity": 0.1}}
    times, values = observed(model | {"horizon": 3, "catalysts": [catalyst]}, {"y": "2*sin(pi*x)"})
    decay = 0.1 * (2 * cells * np.sin(np.pi / (2 * cells))) ** 2
    assert values == pytest.approx(traces.response(times, [(0.31, 0, 1), (1.11, 0, -1)], decay), abs=1e-8)


def test_a_pump_that_stops_follows_theis():
    catalyst = {"time": 0.5, "rate": 0, "duration": 2, "content": {"at": [0, 0], "strength": 3}}
    model = {"unbounded": ["x", "y"], "operator": {"kind": "heat"}, "horizon": 6, "catalysts": [catalyst]}
    times, values = observed(model, {"well": {"at": [1, 0]}})
    on, off = (scipy.special.exp1(1 / (4 * np.maximum(times - time, 1e-9))) for time in (0.5, 2.5))
    assert values == pytest.approx(3 * (on - off) / (4 * np.pi), abs=1e-8)


def test_lasting_sources_are_found_unasked():
    fit = catpipe.recover(record())
    assert_found(fit, SOURCES)
    assert_near(fit, "decay", 0.5)
    starts, durations, sizes = np.transpose(SOURCES)
    assert fit["episode_amount"].values[:, 0] == pytest.approx(sizes * durations, rel=0.05)
    assert fit["source"].values[(10 * (starts + durations / 2)).astype(int), 0] == pytest.approx(sizes, rel=0.1)
    assert np.abs(fit["source"].values[(10 * (starts + durations) + 3).astype(int), 0]).max() < 1e-12


def test_a_rate_of_0_gives_a_switch_for_on_and_one_for_off():
    fit = catpipe.recover(record(), rate=0)
    assert_near(fit, "time", [time for start, duration, _ in SOURCES for time in (start, start + duration)])
    assert not fit["duration"].count()


@pytest.mark.parametrize("told", [{"duration": (0.5, 8)}, {"events": 4}, {"at": [own[0] for own in SOURCES]}])
def test_what_the_fit_is_told_keeps_them(told):
    assert_near(catpipe.recover(record(), **told), "duration", [own[1] for own in SOURCES])


def test_a_duration_that_is_given_is_that_of_every_event_even_if_it_fades():
    times, starts = STEP * np.arange(600), [6.04, 25.3, 41.77]
    events = [part for start in starts for part in ((start, 0.3, 2), (start + 3, 0.3, -2 * np.exp(-0.9)))]
    values = traces.response(times, events, 1.1) + 0.01 * np.random.default_rng(0).standard_normal(600)
    fit = catpipe.recover(values, step=STEP, duration=3, rate=(0.05, 1))
    assert fit["duration"].values.tolist() == [3, 3, 3]
    assert_near(fit, "rate", [0.3] * 3)
    assert_near(fit, "amount", [2 * -np.expm1(-0.9) / 0.3] * 3)


def test_sources_may_be_on_at_both_ends_of_the_record():
    fit = catpipe.recover(record(((-20, 26, 1.2), *SOURCES[1:3], (52, 100, 0.8))))
    assert fit["note"].values.tolist() == ["it was on at the first reading", "", "", "it has not ended"]
    assert fit["stop"].values == pytest.approx([6, 19.42, 37.37, np.nan], abs=0.1, nan_ok=True)
    assert fit["duration"].values[[0, 3]] == pytest.approx([6, 7.9], abs=0.1)
    assert fit["time_low"].values[0] == -np.inf
    assert np.isinf(fit["duration_high"].values).tolist() == [True, False, False, True]
    assert np.isinf(fit["amount_high"].values[:, 0]).tolist() == [True, False, False, True]


def test_two_sources_may_be_on_at_once():
    sources = ((5, 20, 0.7), (12, 20, 1.8), (45, 4, 1.0))
    assert_found(catpipe.recover(record(sources)), sources)


def test_a_lasting_source_may_stand_among_fading_ones():
    frame = record(SOURCES[2:3])
    frame["level"] += traces.response(frame["time"].values, [(4.0, 2.0, 3.0), (16.3, 2.0, 4.0), (50.1, 2.0, 3.0)])
    fit = catpipe.recover(frame)
    assert fit["duration"].values == pytest.approx([np.nan, np.nan, 6.1, np.nan], abs=0.15, nan_ok=True)
    assert fit["rate"].values[:, 0] == pytest.approx([2, 2, 0, 2], rel=0.15)


@pytest.mark.slow
def test_sources_that_outlast_the_overlap_of_two_windows_are_whole():
    random = np.random.default_rng(3)
    durations = random.uniform(1, 4, 40)
    durations[5::6] = 40
    starts = 5 + np.cumsum(np.append(0, durations[:-1] + random.uniform(6, 12, 39)))
    sources = np.column_stack([starts, durations, random.uniform(0.6, 2, 40)])
    assert_found(catpipe.recover(record(sources, count=int(10 * starts[-1]) + 200, decay=1.0)), sources)


def test_a_located_source_stops():
    catalyst = {"time": 1.0, "rate": 0, "duration": 3, "content": {"at": [0.8, 0.5], "strength": 5}}
    system = {"unbounded": ["x", "y"], "operator": {"kind": "heat", "diffusivity": 0.5}}
    sensors = {f"s{i}": {"at": at} for i, at in enumerate([[0, 0], [2, 0], [0, 2], [2, 1.5]])}
    clean = catpipe.observe(
        catpipe.simulate(system | {"horizon": 10, "catalysts": [catalyst]}), sensors, {"step": STEP}
    )
    model = {"model": system, "sensors": sensors, "locate": {"x": [-1, 3], "y": [-1, 3]}}
    fit = catpipe.recover(catpipe.add_noise(clean, {"level": 0.01, "distribution": "gaussian"}), model=model)
    assert_found(fit, [(1, 3, 5)])
    assert (fit["x"].item(), fit["y"].item()) == pytest.approx((0.8, 0.5), abs=0.03)


def test_dated_readings_have_dated_stops_in_the_terminal_and_the_files(tmp_path, capsys):
    frame = record()
    frame["time"] = pd.Timestamp("2026-03-02") + pd.to_timedelta(frame["time"], unit="h").dt.round("s")
    frame.to_csv(tmp_path / "room.csv", index=False)
    main(["recover", str(tmp_path / "room.csv"), "--out", str(tmp_path / "out")])
    lines = capsys.readouterr().out.splitlines()
    assert next(line for line in lines if line.startswith("event")).split()[:4] == ["event", "time", "stop", "duration"]
    assert "Rates and decays are per h, and durations in h. Intervals are 95%." in lines
    events = pd.read_csv(tmp_path / "out/events.csv", parse_dates=["stop"])
    hours = (events["stop"] - frame["time"][0]) / pd.Timedelta(hours=1)
    assert hours.tolist() == pytest.approx([start + duration for start, duration, _ in SOURCES], abs=0.1)
    assert events["duration"].tolist() == pytest.approx([3600 * own[1] for own in SOURCES], abs=400)


def test_a_stored_fit_that_says_nothing_of_stops_or_cycles_is_drawn():
    fit = catpipe.recover(record(), rate=0)
    newer = [
        name for name in fit.variables if name.startswith(("stop", "duration", "period", "cycle", "step", "backg"))
    ]
    assert len(catpipe.plot(fit.drop_vars(newer)).axes) == len(catpipe.plot(fit).axes)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"duration": 0}, "duration: must be above 0"),
        ({"duration": (1, 2), "rate": "inf"}, "duration: a burst is over at once"),
        ({"period": 5, "from_rest": True}, "from_rest allows no background"),
    ],
)
def test_options_that_cannot_hold_are_refused(options, words):
    with pytest.raises(catpipe.CatpipeError, match=words):
        catpipe.recover(record(), **options)


def test_an_experiment_with_durations_says_that_the_theorems_do_not_apply(tmp_path, capsys):
    catalyst = {"time": 1, "rate": 2, "duration": 0.5, "content": 1}
    experiment = {
        "name": "e",
        "model": {"operator": {"kind": "scalar", "value": -1}, "horizon": 4, "catalysts": [catalyst]},
        "sensors": {"y": 1},
        "sampling": {"step": 0.01},
        "priors": {"rate": [1, 3], "separation": 2, "lipschitz": 0},
    }
    (tmp_path / "c.yaml").write_text(json.dumps({"experiments": [experiment]}))
    main(["check", str(tmp_path / "c.yaml")])
    printed = " ".join("".join(capsys.readouterr()).split())
    assert "catalyst 1 has a duration, and the theorems assume that catalysts only fade" in printed
    assert "the theorems' bounds do not apply" in printed


def test_a_stop_just_after_the_first_reading_is_no_step_of_the_baseline():
    fit = catpipe.recover(record(((-20, 20.15, 3), *SOURCES[1:])))
    assert not fit.sizes["step"]
    assert fit["duration"].values[-3:] == pytest.approx([own[1] for own in SOURCES[1:]], abs=0.1)
