"""Records whose finest detail does not follow the model: the scale, and what the screening passes over."""

import numpy as np
import pandas as pd
import pytest
import scipy.ndimage
import scipy.signal

import catpipe
from tests import pulses, traces


@pytest.fixture
def random():
    return np.random.default_rng(3)


def recover(values, **options):
    return catpipe.recover(pd.DataFrame({"time": np.arange(len(values), dtype=float), "y": values}), **options)


def assert_one_episode_for_each(record, fit):
    assert pulses.matches(record, fit["episode_start"].values).tolist() == list(range(len(record.starts)))
    assert fit["episode_height"].values[:, 0] == pytest.approx(record.heights, rel=0.12)


@pytest.mark.parametrize("noise", [pulses.filtered, pulses.averaged])
def test_noise_that_has_passed_a_filter_adds_no_events(random, noise):
    record = pulses.pulses(random, pulses.fading, noise, count=2, rise=40, size=80)
    fit = catpipe.recover(record.frame)
    assert_one_episode_for_each(record, fit)
    assert fit.sizes["event"] == 2


def test_filtered_noise_alone_has_no_events(random):
    fit = catpipe.recover(pulses.pulses(random, pulses.fading, pulses.filtered, count=0, rise=60, size=1).frame)
    assert fit.sizes["event"] == fit.sizes["episode"] == 0


@pytest.mark.parametrize("shape", pulses.FOREIGN)
def test_a_shape_that_the_model_lacks_is_one_episode(random, shape):
    record = pulses.pulses(random, shape, pulses.white, count=2, rise=30, size=1000)
    fit = catpipe.recover(record.frame)
    assert_one_episode_for_each(record, fit)
    assert fit["episode_area"].values[:, 0] == pytest.approx(record.areas, rel=0.15)


@pytest.mark.parametrize("told", [{"positive": True}, {"events": 1}, {"decay": (0.003, 0.03)}])
def test_telling_it_more_keeps_the_scale(random, told):
    record = pulses.pulses(random, pulses.fading, pulses.filtered, count=1, rise=40, size=40)
    fit = catpipe.recover(record.frame, **told)
    assert_one_episode_for_each(record, fit)
    assert fit["scale"].item() > 10


def test_a_round_dip_is_one_episode_even_of_bursts(random):
    record = pulses.pulses(random, pulses.rounded, pulses.filtered, count=1, rise=60, size=100)
    fit = catpipe.recover(record.frame.assign(level=-record.frame["level"]), rate="inf")
    assert_one_episode_for_each(record._replace(heights=-record.heights), fit)


@pytest.mark.parametrize("keep", [0, 0.9])
def test_an_exact_record_keeps_every_reading_and_its_small_events_of_both_signs(random, keep):
    events = ((3.03, 2, 40), (12.5, 2, -1.5), (18.2, 2, 1.5), (24.4, 2, -2))
    fit = catpipe.recover(traces.trace(random, events, keep=keep))
    assert fit["scale"].item() == 0 and "The scale is one reading." in fit["choices"].item()
    assert fit["coefficient"].values[:, 0] == pytest.approx([40, -1.5, 1.5, -2], rel=0.15)


def test_a_scale_can_be_given_or_refused(random):
    record = pulses.pulses(random, pulses.fading, pulses.filtered, count=1, rise=20, size=80)
    fit = catpipe.recover(record.frame, scale=25)
    assert_one_episode_for_each(record, fit)
    assert fit["scale"].item() == pytest.approx(25) and "The scale is 25:" in fit["choices"].item()
    assert catpipe.recover(record.frame, scale=0, events=1)["scale"].item() == 0


def test_a_given_scale_keeps_events_of_both_signs(random):
    fit = catpipe.recover(traces.trace(random, ((3.03, 2, 2), (10.1, 2, 2), (16.5, 2, -1.8), (24.4, 2, 2))), scale=0.4)
    assert fit["time"].values == pytest.approx([3.03, 10.1, 16.5, 24.4], abs=0.1)
    assert np.sign(fit["coefficient"].values[:, 0]).tolist() == [1, 1, -1, 1] and not fit["verdict"].item()


def test_smallest_leaves_out_lower_events(random):
    frame = traces.trace(random, ((3.03, 2, 4), (12.5, 2, 0.6), (21.2, 2, 3)))
    assert catpipe.recover(frame)["time"].values == pytest.approx([3.03, 12.5, 21.2], abs=0.1)
    assert catpipe.recover(frame, smallest=0.5)["time"].values == pytest.approx([3.03, 21.2], abs=0.1)


@pytest.mark.may_warn("the evidence for an episode is weak")
def test_a_converters_steps_are_no_events_even_where_they_lie_on_no_grid(random):
    times = np.arange(2500.0)
    level = 110 * np.exp(-0.003 * (times - 400)) * (times >= 400) + 2 * np.sin(times / 600)
    counts = np.round(level + random.normal(0, 0.15, len(times)))
    fit = recover(0.1 + 0.0004 * counts + 4e-7 * counts**2)
    assert fit["time"].values == pytest.approx([399.5], abs=1) and not fit["outlier"].any()
    assert fit["decay"].item() == pytest.approx(0.003, rel=0.15)


@pytest.mark.parametrize(("onsets", "options"), [([], {"smallest": 1.5}), ([900], {})])
def test_a_converters_steps_under_later_noise_are_no_events_beside_a_larger_one_or_if_told(random, onsets, options):
    times = np.arange(2500.0)
    level = 60 * np.exp(-times / 2000) + traces.response(times, [(onset, 0.2, 2) for onset in onsets], 0.02)
    fit = recover(np.round(level) + random.normal(0, 0.12, len(times)), **options)
    assert fit["time"].values == pytest.approx(onsets, abs=3)


@pytest.mark.parametrize(("jitter", "options"), [(17, {}), (0, {"period": 0}), (0, {"events": 24})])
def test_like_doses_that_add_up_are_events_if_they_come_unevenly_or_are_asked_for(random, jitter, options):
    onsets = 40 * np.arange(1, 25) + random.integers(-jitter, jitter + 1, 24) + 0.5
    fit = recover(onsets.searchsorted(np.arange(1040)) + random.normal(0, 0.05, 1040), decay=0, **options)
    assert fit["time"].values == pytest.approx(onsets, abs=1)


def test_even_stairs_in_which_no_rise_is_found_are_not_passed_over_in_silence(random):
    with pytest.warns(catpipe.CatpipeWarning, match="not plain noise. --scale 0"):
        recover(np.arange(1040) // 40 + random.normal(0, 0.05, 1040), decay=0)


def test_a_running_mean_does_not_double_the_events(random):
    times, onsets = np.arange(1500.0), np.arange(100, 1400, 170)
    values = traces.response(times, [(onset, 0.3, 1) for onset in onsets], 0.08) + random.normal(0, 0.06, len(times))
    assert recover(scipy.signal.lfilter(np.ones(6) / 6, 1, values))["episode_start"].values == pytest.approx(
        onsets, abs=3
    )


def test_rows_that_are_logged_three_times_count_once(random):
    times = np.arange(0, 480.0, 3)
    values = traces.response(times, [(30, 0, 40), (210, 0, -40)], 0.03) + random.normal(0, 4, len(times))
    fit = recover(np.repeat(values, 3))
    assert (fit["time"].item(), fit["stop"].item()) == pytest.approx((30, 210), abs=1)
    assert fit["decay"].item() == pytest.approx(0.03, rel=0.05)
    assert "passed over, 320 in all" in fit["choices"].item() and "ceiling" not in fit["choices"].item()


def test_twin_columns_count_as_one(random):
    noise = random.standard_normal(1500)
    fit = catpipe.recover(pd.DataFrame({"time": np.arange(1500), "a": noise, "b": 1.8 * noise + 32, "c": noise}))
    assert fit.sizes["event"] == 0 and "count as one" in fit["choices"].item()


def test_a_last_event_that_has_had_no_time_to_fade_is_no_outlier(random):
    times, onsets = np.arange(200.0), np.array([30, 90, 150, 197])
    values = ((times >= onsets[:, None]) * np.exp(-0.08 * (times - onsets[:, None]))).T @ [3, 4, 3, 9]
    fit = recover(values + random.normal(0, 0.05, len(times)))
    assert fit["time"].values == pytest.approx(onsets - 0.5, abs=0.6) and not fit["outlier"].any()


def test_wet_spells_and_the_dry_ones_between_them_are_no_outliers(random):
    onsets, wet = np.array([150, 420, 540, 800]), np.zeros(1100)
    for onset in onsets:
        wet[onset : onset + 18] = 0.2
    values = np.maximum(wet, scipy.signal.lfilter([0.2], [1, -0.8], wet)) + random.normal(0.3, 0.001, len(wet))
    fit = recover(values)
    assert fit["episode_start"].values == pytest.approx(onsets, abs=2) and not fit["outlier"].any()


def test_a_fault_whose_first_reading_catches_it_halfway_is_left_out(random):
    frame = traces.trace(random)
    frame.loc[250:270, "level"] += np.append(2.3, np.full(20, 3.0))
    with pytest.warns(catpipe.CatpipeWarning, match="jump away and back"):
        assert np.flatnonzero(catpipe.recover(frame)["outlier"]).tolist() == list(range(250, 271))


@pytest.mark.warns("the model fits badly")
def test_outliers_are_named_and_can_be_kept(random):
    frame = traces.trace(random)
    frame.loc[250, "level"] += 0.4
    fit = catpipe.recover(frame)
    assert np.flatnonzero(fit["outlier"]).tolist() == [250] and "--keep-outliers" in fit["choices"].item()
    kept = catpipe.recover(frame, keep_outliers=True)
    assert not kept["outlier"].any() and kept["noise_white"].item() > 1.15 * fit["noise_white"].item()


def room_with_puffs(random, days):
    """`days` has the size of each day's source."""
    hours = np.arange(0, 96, 1 / 30)
    source = scipy.ndimage.gaussian_filter1d(((hours % 24 > 8) & (hours % 24 < 18)) * np.repeat(days, 720), 30)
    level = 450 + 200 * scipy.signal.lfilter([0.01], [1, -0.99], source) + random.normal(0, 8, len(hours))
    for hour in (13, 38, 62):
        level[(hours > hour) & (hours < hour + 0.4)] += 130
    return pd.DataFrame({"hour": hours, "co2": level})


def test_gradual_rises_that_recur_and_differ_are_episodes(random):
    with pytest.warns(catpipe.CatpipeWarning, match="jump away and back from 13.0"):
        fit = catpipe.recover(room_with_puffs(random, [1, 0.6, 1.4, 0.7]))
    assert fit["episode_start"].values[fit["episode_chance"] > 0.8] == pytest.approx([8, 32, 56, 80], abs=1.5)


def test_gradual_rises_do_not_vanish_into_the_noise_beside_brief_puffs(random):
    """Days that are all alike make a cycle, unless that is ruled out."""
    frame = room_with_puffs(random, [1.0] * 4)
    with pytest.warns(catpipe.CatpipeWarning, match="may be one more episode at (12.9|13.0)"):
        fit = catpipe.recover(frame, period=0)
    assert fit["episode_start"].values == pytest.approx([8, 32, 56, 80], abs=1.5)
    assert fit["episode_decay"].median() == pytest.approx(0.3, rel=0.25)
