"""Ordinary records of the kinds that can mislead a fit. Each is made here, from the closed form."""

import numpy as np
import pandas as pd
import pytest
import scipy.signal

import catpipe
from tests import traces

STANDARD = [(40, 0.4, 5)]


@pytest.fixture
def random():
    return np.random.default_rng(1)


def recover(times, values, **options):
    return catpipe.recover(pd.DataFrame({"time": times, "y": values}), **options)


def standard(random, count=120):
    times = np.arange(count, dtype=float)
    return times, 20 + traces.response(times, STANDARD, 0.06) + random.normal(0, 0.05, count)


def bursts(times, events, decay):
    return sum(amount * np.exp(-decay * np.abs(times - time)) * (times >= time) for time, amount in events)


def hits(fit, true, reach):
    """The true times that have an event, and the events that have no true time."""
    near = np.abs(fit["time"].values[:, None] - true) <= reach
    return near.any(axis=0).sum(), (~near.any(axis=1)).sum()


@pytest.mark.parametrize("options", [{}, {"decay": (0.5, 3), "rate": (5, 50), "positive": True}])
def test_frequent_events_are_not_taken_for_noise(random, options):
    times, true = np.arange(2400) / 30, np.sort(random.uniform(1, 78, 40))
    events = [(time, 20, 20 * random.uniform(0.7, 1.5)) for time in true]
    fit = recover(times, traces.response(times, events, 1) + random.normal(0, 0.2, len(times)), **options)
    found, false = hits(fit, true, 0.25)
    assert found >= 36 and false <= 2
    assert fit["decay"].item() == pytest.approx(1, rel=0.15)
    assert not fit["outlier"].any()


@pytest.mark.parametrize("options", [{}, {"rate": np.inf}])
def test_bursts_are_found_with_their_amounts(random, options):
    times, events = np.arange(900) / 10, [(7.33, 1.2), (30.05, 0.8), (33.48, 1.0), (71.91, 0.6)]
    fit = recover(times, bursts(times, events, 0.4) + random.normal(0, 0.02, 900), **options)
    true, amounts = np.transpose(events)
    assert (fit["rate"] == np.inf).all() and fit["coefficient"].isnull().all()
    assert ((fit["time_low"] <= true) & (true <= fit["time_high"])).all()
    assert fit["amount"].values[:, 0] == pytest.approx(amounts, rel=0.05)
    assert fit["decay"].item() == pytest.approx(0.4, rel=0.03)
    assert ("bursts" in fit["choices"].item()) == (not options)


@pytest.mark.parametrize("noise", [1e-3, 1e-2, 5e-2])
def test_a_fading_source_beside_a_burst_is_not_taken_for_a_run_of_bursts(random, noise):
    times = np.arange(600) / 20
    values = traces.response(times, [(5.03, 2, 2)], 0.5) + bursts(times, [(17.71, 1)], 0.5)
    for _ in range(3):
        fit = recover(times, values + random.normal(0, noise, 600))
        assert np.isinf(fit["rate"].values[:, 0]).tolist() == [False, True]
        assert fit["time"].values == pytest.approx([5.03, 17.71], abs=max(0.06, 2 * noise))  # five standard errors
        assert fit["amount"].values[:, 0] == pytest.approx([1, 1], rel=0.15)


def test_the_system_is_taken_as_the_slower_unless_its_decay_is_given(random):
    times, values = standard(random)
    free, told = recover(times, values), recover(times, values, decay=(0.2, 1))
    assert (free["rate"].item(), free["decay"].item()) == pytest.approx((0.4, 0.06), rel=0.05)
    assert free["amount"].item() == pytest.approx(5 / 0.4, rel=0.05)
    assert free["choices"].item().count("--decay settles it") == 1
    assert (told["rate"].item(), told["decay"].item()) == pytest.approx((0.06, 0.4), rel=0.05)
    assert "swap" not in told["choices"].item()


@pytest.mark.parametrize("options", [{}, {"lag": 0.8}])
def test_a_rounded_onset_is_one_event(random, options):
    fine = np.arange(0, 50, 0.001)
    values = traces.response(fine, [(time, 1, 3) for time in (6, 21, 37)], 0.2)
    values = scipy.signal.lsim(([1], [0.16, 0.8, 1]), values, fine)[1]  # two stages of 0.4
    fit = recover(fine[::50], values[::50] + random.normal(0, 0.002, 1000), **options)
    assert fit["time"].values == pytest.approx([6, 21, 37], abs=0.02)
    assert fit["lag"].item() == pytest.approx(0.8, rel=0.05)
    assert fit["verdict"].item() == ""


def test_peaks_in_noise_that_grows_with_the_level_are_no_outliers(random):
    times = np.arange(1200.0)
    true = 30 + 75 * np.arange(15) + random.uniform(0, 40, 15)
    events = [(time, 1.5, size) for time, size in zip(true, random.permutation(np.geomspace(60, 6e4, 15)), strict=True)]
    fit = recover(times, (30 + traces.response(times, events, 0.3)) * random.lognormal(0, 0.04, 1200))
    assert hits(fit, true, 1.5) == (15, 0)
    assert (fit["amount"] > 0).all() and not fit["outlier"].any()
    assert "grows with the level" in fit["choices"].item()


def test_a_rounded_slope_has_no_events_and_says_what_would_have_shown():
    times = np.arange(500.0)
    fit = recover(times, np.round(33 + 4e-4 * times, 2))
    assert fit.sizes["event"] == 0 and fit["verdict"].item() == ""
    assert "by 0.02 would have been seen" in fit["choices"].item()


@pytest.mark.slow
@pytest.mark.may_warn("there may be one more episode", "decay is at the edge")
def test_the_size_that_would_have_been_seen_is_seen(random):
    times, noise = np.arange(400.0), random.normal(0, 1, (20, 400))
    words = recover(times, noise[0])["choices"].item().replace(",", "").split()
    rate, decay, height = (float(words[i]) for i in (4, 9, 17))
    shape = traces.response(times, [(200, rate, 1)], decay)
    seen = [
        [recover(times, own + h * shape / shape.max()).sizes["event"] for own in noise] for h in (height, height / 3)
    ]
    assert sum(seen[0]) >= 16 and sum(seen[1]) <= 3


def test_rounded_readings_that_are_mostly_zero():
    times = np.arange(360.0)
    fit = recover(times, np.round(traces.response(times, [(50, 0.9, 20), (170, 0.9, 12), (290, 0.9, 30)], 0.2)))
    assert fit["time"].values == pytest.approx([50, 170, 290], abs=0.3)


@pytest.mark.parametrize("seed", range(3))
def test_the_steady_state_of_a_short_rounded_record_is_no_ceiling(seed):
    """As in a pumping test, the readings are taken ever more seldom, and to the centimetre."""
    times = np.geomspace(0.002, 1.2, 28)
    values = traces.response(times, [(0, 0, 28.32)], 12) + np.random.default_rng(seed).normal(0, 0.001, 28)
    fit = recover(times, np.round(values, 2), at=0, rate=0, from_rest=True)
    assert fit["decay"].item() == pytest.approx(12, rel=0.01) and fit["verdict"].item() == ""


@pytest.mark.parametrize(("size", "first"), [(20, 174), (60, 171), (200, 171)])
def test_a_ceiling_is_left_out_and_named(random, size, first):
    times = np.arange(360.0)
    values = traces.response(times, [(50, 0.5, 10), (170.3, 0.5, size), (290, 0.5, 8)], 0.05) + random.normal(
        0, 0.1, 360
    )
    fit = recover(times, np.minimum(values, 28))
    assert fit["coefficient"].values[:, 0] == pytest.approx([10, size, 8], rel=0.08)
    assert fit["time"].values == pytest.approx([50, 170.3, 290], abs=0.5)
    assert f"ceiling from {first} to" in fit["choices"].item()


@pytest.mark.parametrize("wild", [[-999999], [9.9e37], [60], [-30, 70], [80, 45], [70, 90, 60]])
@pytest.mark.parametrize("row", [0, 20, 55])
def test_wild_values_change_nothing_else(random, wild, row):
    times, values = standard(random)
    spoilt, gapped = values.copy(), values.copy()
    spoilt[row : row + len(wild)], gapped[row : row + len(wild)] = wild, np.nan
    fit, clean = recover(times, spoilt), recover(times, gapped)
    assert np.flatnonzero(fit["outlier"]).tolist() == list(range(row, row + len(wild)))
    for name in ("time", "rate", "coefficient"):
        assert fit[name].item() == pytest.approx(clean[name].item(), abs=clean[f"{name}_se"].item() / 2)


@pytest.mark.may_warn("the model fits badly")
def test_heavy_tails_are_not_taken_for_quick_events(random):
    assert sum(recover(np.arange(1500.0), random.laplace(size=1500)).sizes["event"] for _ in range(8)) == 0


@pytest.mark.warns("the model fits badly")
def test_a_disturbed_stretch_is_named_and_can_be_cut_off(random):
    times, values = standard(random, 400)
    values[300:340] += 3 * np.sin(np.arange(40) ** 1.7)
    assert "--start and --stop" in recover(times, values, rate=(0.2, 1), decay=0.06, events=1)["verdict"].item()
    fit = recover(times, values, start=10, stop=290)
    assert fit["time"].values == pytest.approx([40], abs=0.1)
    assert fit["reading_elapsed"].values[[0, -1]].tolist() == [10, 290] and fit["verdict"].item() == ""


def test_an_onset_before_the_first_reading_is_said_to_be_so(random):
    times = np.array([10.0, 20, 40, 60, 80, 100, 130])
    values = traces.response(times, [(0, 2, 40)], 0.02) * random.normal(1, 0.01, 7)
    fit = recover(times, values, events=1, from_rest=True, decay=(0.005, 0.1), rate=(0.1, 10))
    assert fit["time_low"].item() < 0 and "before the first reading" in fit["note"].item()


@pytest.mark.may_warn("decay cannot be identified")
def test_two_events_in_a_short_record_do_not_hide_each_other(random):
    times = np.arange(34.0)
    for _ in range(5):
        values = traces.response(times, [(9.4, 0.32, 15), (18.5, 0.32, 14)], 0.1) + random.normal(0, 1, 34)
        assert recover(times, values)["time"].values == pytest.approx([9.4, 18.5], abs=0.6)


@pytest.mark.warns("the model fits badly")
def test_an_event_does_not_depend_on_distant_readings_and_the_curve_has_no_seams(random):
    true = 30 * (np.arange(25) + random.uniform(0.2, 0.8, 25))
    frame = traces.trace(random, [(time, 3, 2) for time in true], 15_000)
    whole = recover(frame["time"], frame["level"])
    late = frame["time"] > 600
    changed = recover(frame["time"], frame["level"] + late * random.normal(0, 0.5, len(frame)))
    assert whole["time"].values == pytest.approx(true, abs=0.05)
    assert changed["time"].values[:15] == pytest.approx(whole["time"].values[:15], abs=whole["time_se"].values.min())
    error = whole["fitted"].values[:, 0] - traces.response(frame["time"].values, [(time, 3, 2) for time in true])
    calm = np.abs(frame["time"].values[:, None] - true - 4).min(axis=1) > 6
    assert np.abs(np.diff(error, 2))[calm[1:-1] & (frame["time"].values[1:-1] > 15)].max() < 0.02 / 20


def test_a_constant_column_is_no_sensor(random):
    times, values = standard(random)
    assert catpipe.recover(pd.DataFrame({"day": times, "site_no": 9506000, "flow": values}))["sensor"].item() == "flow"


def test_progress_moves_from_start_to_end(random, monkeypatch):
    done = []
    monkeypatch.setattr("tqdm.tqdm.update", lambda bar, step: done.append(step + bar.n) or setattr(bar, "n", done[-1]))
    catpipe.recover(traces.trace(random, [(30 * j + 9.0, 3, 2) for j in range(40)], 24_000))
    assert np.diff([0, *done, 1]).max() < 0.25
