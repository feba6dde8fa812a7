"""What the forward pass promises of any record: a steady answer, no found rise lost, and honest chances."""

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.signal

import catpipe
from catpipe.cli import main
from tests import pulses, traces


def frame_of(values, step=1.0):
    return pd.DataFrame({"time": step * np.arange(len(values)), "level": values})


def first_order(source, decay):
    """The response to a source that is held from each reading to the next."""
    return scipy.signal.lfilter([0, -np.expm1(-decay) / decay], [1, -np.exp(-decay)], source)


def random_record(seed):
    """The model's own shape or another, in white noise or in filtered."""
    random = np.random.default_rng(seed)
    shape, noise = (pulses.fading, *pulses.FOREIGN)[seed % 5], (pulses.white, pulses.filtered)[seed % 2]
    return pulses.pulses(random, shape, noise, random.integers(1, 4), random.uniform(13, 20), random.uniform(40, 400))


# Each gives the changed readings, and what it does to a start and to a height.
CHANGES = {
    "unit": lambda frame, random: (frame.assign(time=frame["time"] / 60, level=frame["level"] * 3e-7), 1 / 60, 0, 3e-7),
    "offset": lambda frame, random: (frame.assign(level=frame["level"] + 101325), 1, 0, 1),
    "sign": lambda frame, random: (frame.assign(level=-frame["level"]), 1, 0, -1),
    "origin": lambda frame, random: (frame.assign(time=frame["time"] + 86400.25), 1, 86400.25, 1),
    "twin": lambda frame, random: (frame.assign(twin=1.8 * frame["level"] + 32), 1, 0, 1),
    "digits": lambda frame, random: (frame.assign(level=frame["level"] * random.normal(1, 1e-12, len(frame))), 1, 0, 1),
}


@pytest.mark.parametrize("seed", range(6))
def test_the_episodes_do_not_depend_on_how_the_readings_are_written(seed):
    record = random_record(seed)
    fit = catpipe.recover(record.frame)
    assert pulses.matches(record, fit["episode_start"].values).tolist() == list(range(len(record.starts)))
    for name, change in CHANGES.items():
        frame, stretch, shift, factor = change(record.frame, np.random.default_rng(seed))
        other = catpipe.recover(frame, time="time")
        starts, heights = (other["episode_start"].values - shift) / stretch, other["episode_height"].values[:, 0]
        assert starts == pytest.approx(fit["episode_start"].values, abs=1), name
        assert heights / factor == pytest.approx(fit["episode_height"].values[:, 0], rel=0.05), name


@pytest.mark.parametrize("told", [{}, {"period": 100, "duration": (20, 80), "smallest": 0.5}, {"scale": 10}])
def test_the_truth_about_lasting_sources_on_a_cycle_changes_nothing(told):
    times, starts = np.arange(1500.0), np.array([330, 720, 1160])
    on = ((times >= starts[:, None]) & (times < starts[:, None] + 50)).sum(axis=0)
    values = first_order(0.12 * on, 0.06) + 2 * np.sin(2 * np.pi * times / 100)
    fit = catpipe.recover(frame_of(values + np.random.default_rng(0).normal(0, 0.05, len(times))), **told)
    assert fit["time"].values == pytest.approx(starts, abs=1)
    assert fit["duration"].values == pytest.approx([50] * 3, abs=2)
    assert fit["period"].item() == pytest.approx(100, rel=0.002)


def test_a_room_that_fills_from_the_start_and_then_clears_is_one_episode():
    times = np.arange(480.0)
    values = first_order(30 * (times < 200), 0.025) * np.random.default_rng(1).normal(1, 0.01, len(times)) + 5
    fit = catpipe.recover(frame_of(values))
    assert fit["episode_peak_time"].item() == pytest.approx(200, abs=5)
    assert fit["episode_decay"].item() == pytest.approx(0.025, rel=0.05)


def test_a_slow_large_response_is_no_background():
    times = np.arange(800.0)
    values = 20 + first_order(first_order(0.02 * (times >= 40), 0.06), 0.007)
    fit = catpipe.recover(frame_of(np.round((values + np.random.default_rng(2).normal(0, 0.1, 800)) / 0.3) * 0.3))
    assert 35 < fit["episode_start"].item() < 60
    assert fit["episode_height"].item() == pytest.approx(np.ptp(values), rel=0.1)


def test_square_pulses_are_no_outliers():
    values, starts = np.random.default_rng(3).normal(4, 0.02, 1200), np.array([150, 420, 610, 980])
    for start in starts:
        values[start : start + 12] += 1
    with pytest.warns(catpipe.CatpipeWarning, match="decay is at the edge of its range"):
        fit = catpipe.recover(frame_of(values))
    assert fit["episode_start"].values == pytest.approx(starts - 0.5, abs=1) and not fit["outlier"].any()


def test_each_episode_has_its_chance_and_those_in_doubt_are_named(tmp_path, capsys):
    record = pulses.pulses(np.random.default_rng(0), pulses.rounded, pulses.filtered, count=8, rise=13, size=5)
    record.frame.to_csv(tmp_path / "weak.csv", index=False)
    main(["recover", str(tmp_path / "weak.csv"), "--out", str(tmp_path / "out")])
    episodes, said = pd.read_csv(tmp_path / "out/episodes.csv"), capsys.readouterr()
    weakest = episodes.loc[episodes["chance"].idxmin()]
    assert 0 < weakest["chance"] < 0.8 < episodes["chance"].max() <= 1
    assert f"{weakest['start']:.5g}" in (said.out + said.err).partition("evidence for an episode is weak")[2]


def test_clear_episodes_are_sure():
    assert (catpipe.recover(traces.trace(np.random.default_rng(0)))["episode_chance"].dropna("episode") > 0.99).all()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.may_warn("the model fits badly")
def test_positive_amounts_are_those_of_nonnegative_least_squares(seed):
    """The bursts are close, so that an amount which is dropped at first may have to come back."""
    random, times = np.random.default_rng(seed), np.arange(40.0)
    at = np.sort(random.choice(np.arange(1.5, 30), 12, replace=False))
    curves = (times >= at[:, None]) * np.exp(-0.1 * (times - at[:, None]))
    values = random.normal(0.3, 1, 12) @ curves + random.normal(0, 0.01, 40)
    fit = catpipe.recover(frame_of(values), at=list(at), decay=0.1, rate="inf", positive=True, from_rest=True)
    assert fit["amount"].values[:, 0] == pytest.approx(scipy.optimize.nnls(curves.T, values)[0], abs=1e-6)
