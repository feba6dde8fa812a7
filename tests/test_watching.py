"""A monitor on readings from closed forms: its alarms, their estimates, and what it says of a logger's faults."""

import datetime
import functools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import catpipe
from catpipe.watching import health, projection, tails, threshold
from catpipe.watching.templates import Group
from tests import streams
from tests.plumes import random_plume
from tests.streams import frame, of_kind, pulses, watched
from tests.traces import response

ONSETS = (250.4, 620.7)


def white(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


@functools.cache
def two_events():
    readings = frame(white(950) + pulses(950, ONSETS, fall=25))
    return readings, watched(readings)


def test_each_event_gets_a_prompt_alarm_and_then_its_estimates():
    said = two_events()[1]
    assert [own["kind"] for own in said] == ["learning", "columns", "watching", *["alarm", "event"] * 2]
    assert said[2]["noise"]["level"] == pytest.approx(1, abs=0.2)
    for number, (onset, alarm, event) in enumerate(zip(ONSETS, said[3::2], said[4::2], strict=True), start=1):
        assert alarm["id"] == event["id"] == number and not alarm["late"] and event["settled"]
        assert 0 < alarm["raised"] - onset <= 6 and abs(alarm["time"] - onset) < 3
        assert event["time_low"] < onset < event["time_high"] and event["rate_low"] < 1 / 5 < event["rate_high"]


def test_an_event_has_the_columns_of_the_table_of_events():
    from catpipe.recovery.output.listing import event_frame

    readings, said = two_events()
    assert set(event_frame(catpipe.recover(readings))) <= set(of_kind(said, "event")[0])


def test_the_output_does_not_depend_on_the_pieces():
    readings, said = two_events()
    cuts = {*np.random.default_rng(1).integers(1, 950, 30).tolist(), *range(245, 262), 1, 63, 99, 100}
    assert watched(readings, pieces=sorted(cuts)) == said


def test_an_alarm_uses_no_later_reading():
    readings, said = two_events()
    alarm = of_kind(said, "alarm")[0]
    monitor, row = catpipe.Monitor(1e6), int(alarm["raised"])
    assert not of_kind(monitor.update(readings[:row]), "alarm")
    assert monitor.update(readings[row : row + 1]) == [alarm]


def test_the_scores_are_those_of_dense_least_squares():
    random = np.random.default_rng(2)
    readings, columns, curve = 3 * random.normal(size=40), random.normal(size=(40, 3)), random.normal(size=5)
    used = np.arange(40) != 37
    readings, columns = readings * used, columns * used[:, None]
    group = Group(5, curve[None, :, None], np.ones((1, 1)))
    products, norms = projection.matched(readings[None], columns[None], used[None], [group], 4)
    for time, stop in enumerate(range(37, 41)):
        y, x, h = readings[:stop], columns[:stop], np.append(np.zeros(stop - 5), curve) * used[:stop]
        inverse = np.linalg.inv(np.eye(stop) + x @ x.T)
        gain, freedom = (h @ inverse @ y) ** 2 / (h @ inverse @ h), np.trace(inverse) - (stop > 37) - 1 + 4
        assert products[0, time, 0] / norms[0, time, 0] == pytest.approx(h @ inverse @ y / (h @ inverse @ h))
        ratio = freedom * np.log1p(gain / (y @ inverse @ y - gain + 4))
        assert products[0, time, 0] ** 2 / norms[0, time, 0] == pytest.approx(ratio)


def test_the_threshold_holds_for_running_sums():
    noise = white(1_000_000)
    scores = np.column_stack([np.convolve(noise, np.ones(n) / n**0.5)[: len(noise)] for n in (1, 2, 4, 8, 16)])
    passed = scores.max(axis=1) > threshold.threshold(threshold.likeness(scores[:20_000]), 2000, 1)
    assert 0.7 < np.sum(passed[1:] & ~passed[:-1]) / 500 < 1.1
    assert threshold.threshold(np.zeros(1), 1e4, 2) == pytest.approx(scipy.stats.norm.isf(0.5e-4), abs=1e-3)


@pytest.mark.parametrize("kind", ["correlated", "wandering", "daily cycle"])
def test_noise_raises_no_alarm_and_an_event_in_it_does(kind):
    values = streams.noise(np.random.default_rng(3), kind, 1000) + pulses(1000, [900.5], peak=15)
    monitor = catpipe.Monitor(datetime.timedelta(days=1000))
    (alarm,) = of_kind(monitor.update(frame(values, dated=True)[:930]), "alarm")
    assert 0 < (pd.Timestamp(alarm["raised"]) - pd.Timestamp("2025-03-01")) / pd.Timedelta("10min") - 900.5 <= 6


def test_glitches_and_marks_raise_no_alarm():
    readings = frame(white(390))
    readings.loc[[150, 220, 221, 222, 300], "level"] = [60, -9999, -9999, -9999, 5]
    (said,) = watched(readings)[3:]
    assert said["message"] == "the readings, line 222: -9999 looks like a mark for none, and is a gap"


def test_a_leap_like_the_earlier_events_does_not_wait_until_an_outlier_has_shown():
    values = white(1000) + pulses(1000, [150.05, 450.05, 900.05], 15, 0.3, 20)
    values[[380, 650, 820]] += [60, 15, 15]
    calm = values.copy()
    calm[380] = 0
    raised = [[own["raised"] for own in of_kind(watched(frame(own)), "alarm")] for own in (calm, values)]
    assert raised == [[152, 451, 650, 902], [152, 452, 902]]


def test_a_reading_that_looks_like_a_mark_counts_if_the_trace_leads_to_it():
    readings = frame(np.round(white(390) + 0.25 * np.arange(390)))
    assert (readings["level"] == 99).any() and not of_kind(watched(readings), "skipped")


@pytest.mark.slow
def test_the_stairs_of_a_converter_raise_no_alarm_once_they_have_shown():
    level = np.round(np.arange(2000) / 30 + pulses(2000, [1700.5], 6))
    said = watched(frame(level + 0.1 * white(2000)))
    assert 1700 < min(own["raised"] for own in of_kind(said, "alarm") if own["raised"] > 800) < 1707


def test_noise_that_grows_tenfold_raises_no_run_of_alarms():
    said = watched(frame(white(700) * np.where(np.arange(700) < 300, 1, 10)))
    assert len(of_kind(said, "alarm")) <= 2


def test_a_source_that_begins_while_another_is_on_is_news_too():
    values = white(700) + response(np.arange(700.0), [(200.5, 0, 2), (450.5, 0, 2)], 0.2)
    said = watched(frame(values), rate=0)
    assert [(own["id"], round(own["time"], -1)) for own in of_kind(said, "event")] == [(1, 200), (2, 450)]
    assert [own["late"] for own in of_kind(said, "alarm")] == [False, False]


def test_a_source_that_stops_is_told_again_with_its_stop():
    values = white(750) + response(np.arange(750.0), [(200.5, 0, 3), (500.5, 0, -3)], 0.2)
    said = watched(frame(values))
    assert [own["message"] for own in of_kind(said, "withdrawn")] == ["The source of alarm 1 stopped."]
    first, last = of_kind(said, "event")
    assert first["id"] == last["id"] == 1 and first["stop"] is None and last["stop"] == pytest.approx(500.5, abs=1.5)


def test_an_event_within_a_gap_gets_a_late_alarm():
    readings = frame(white(700) + pulses(700, [330], peak=30)).drop(range(300, 345))
    said = watched(readings)
    assert of_kind(said, "gap")[0]["at"] == 345
    (alarm,) = of_kind(said, "alarm")
    assert alarm["late"] and 299 <= alarm["time"] <= 345


def test_sensors_that_are_silent_or_stuck_are_named_and_the_rest_are_watched():
    values = white((450, 3)) + pulses(450, [290.5])[:, None] * [1, 0, 0]
    values[220:320, 1], values[240:330, 2] = np.nan, values[239, 2]
    said = watched(pd.DataFrame(values, columns=["a", "b", "c"]).assign(time=range(450)))
    faults = [(own["kind"], own["sensor"], own["at"]) for own in of_kind(said, "silent", "stuck", "recovered")]
    assert faults == [("silent", "b", 239), ("stuck", "c", 269), ("recovered", "b", 320), ("recovered", "c", 330)]
    (alarm,) = of_kind(said, "alarm")
    assert alarm["sensor"] == "a" and 290 < alarm["raised"] <= 297


def test_a_coarse_converter_at_rest_is_stuck_only_after_five_times_its_longest_rest():
    flicker = np.arange(1, 600) % 2
    values = np.concatenate([flicker, np.zeros(700), [1]])[:, None]
    assert health.limits_of(values)[1] == pytest.approx(5 * 700, abs=5)
    assert health.limits_of(np.vstack([white((1000, 1)), values]))[1] == 30


def test_a_sensor_that_begins_late_is_watched_once_its_noise_has_shown():
    values = white((600, 2)) * [1, 50] + np.transpose([pulses(600, [170.5]), 50 * pulses(600, [500.5])])
    values[:130, 1] = np.nan
    said = watched(pd.DataFrame(values, columns=["a", "b"]).assign(time=range(600)), sensors=["a", "b"])
    assert of_kind(said, "watching")[0]["noise"]["b"] is None
    alarms = of_kind(said, "alarm")
    assert [own["sensor"] for own in alarms] == ["a", "b"]
    assert [own["raised"] for own in alarms] == pytest.approx([174, 504], abs=3)


@pytest.mark.parametrize("rest", [np.nan, 0.0, "warming up"])
def test_a_column_that_was_passed_over_is_named_once_when_it_comes_to_life(rest):
    readings = pd.DataFrame({"time": range(95), "a": white(95), "b": [rest] * 80 + [*white(15, 1)], "height": 2.5})
    readings["remark"] = pd.Series({70: "door open"})
    (warning,) = of_kind(said := watched(readings)[:-1], "warning")
    assert warning["sensor"] == "b" and "is not watched" in warning["message"]
    assert watched(readings, pieces=[66, 80, 81])[:-1] == said
    assert not of_kind(catpipe.Monitor(1e6).update(readings[:80]), "warning")
    assert not of_kind(catpipe.Monitor(1e6, sensors="a").update(readings), "warning")


def test_a_sensor_of_a_long_table_may_begin_late():
    wide = pd.DataFrame({"time": range(560), "a": white(560), "b": white(560, 1) + pulses(560, [450.5], fall=20)})
    wide.loc[:129, "b"] = np.nan
    long = wide.melt("time", var_name="sensor").dropna().sort_values("time", kind="stable")
    model = {
        "model": {"operator": {"kind": "matrix", "states": ["a", "b"], "values": [[-0.05, 0], [0, -0.05]]}},
        "shapes": {"left": {"state": "a"}, "right": {"state": "b"}},
    }
    (alarm,) = of_kind(watched(long, model=model), "alarm")
    assert alarm["sensor"] == "b" and 450 < alarm["raised"] <= 456


def test_rows_that_are_late_or_given_again_change_nothing_else():
    readings, said = two_events()
    mixed = pd.concat([readings[:400], frame(white(1)).assign(time=350.5), readings[:420], readings[420:]])
    again = watched(mixed)
    faults = [(own["fault"], own["count"]) for own in of_kind(again, "skipped")]
    assert faults == [("late", 1), ("repeated", 1), ("repeated", 10), ("repeated", 100)]
    assert [own for own in again if own["kind"] != "skipped"] == said


def test_a_clock_that_is_set_back_starts_the_watch_anew():
    said = watched(pd.concat([frame(white(150)), frame(white(300, 1) + pulses(300, [200.5], fall=20))]))
    assert [own["kind"] for own in said if own["kind"] != "skipped"][3:] == ["learning", "watching", "alarm", "event"]
    assert of_kind(said, "event")[0]["time"] == pytest.approx(200.5, abs=2)


def test_columns_and_groups_may_be_watched_apart():
    wide = pd.DataFrame({"time": range(300), "a": white(300), "b": white(300, 1) + pulses(300, [200.5], fall=20)})
    long = wide.melt("time", var_name="tank").sort_values("time", kind="stable")
    for said in watched(wide, each=True), watched(long, group="tank", pieces=[301]):
        assert [(own["kind"], own["id"]) for own in said if "id" in own] == [("alarm", "b/1"), ("event", "b/1")]


def test_a_model_file_with_a_long_table():
    times = np.arange(330.0)
    first = response(times, [(200.3, 0.5, 8)], 0.1)
    second = 0.1 * (first - response(times, [(200.3, 0.5, 8)], 0.05)) / (0.05 - 0.1)
    wide = pd.DataFrame({"time": times, "up": first + white(330), "down": second + white(330, 1)})
    model = {
        "model": {"operator": {"kind": "matrix", "states": ["up", "down"], "values": [[-0.1, 0], [0.1, -0.05]]}},
        "shapes": {"dose": {"state": "up"}},
    }
    said = watched(wide, model=model)
    (alarm,), (event,) = of_kind(said, "alarm"), of_kind(said, "event")
    assert alarm["raised"] <= 204 and event["component"] == "dose"
    assert event["coefficient_low"] < 8 < event["coefficient_high"]
    long = wide.melt("time", var_name="sensor").sort_values("time", kind="stable")
    assert of_kind(watched(long, model=model, pieces=[403]), "alarm", "event") == [alarm, event]


def test_a_source_is_located():
    plume = random_plume(4, 1, 3, widths=(), count=330)
    plume = replace(plume, sources=np.array([[5.3, 1.5, 1.0, 1.0, 1.0, 1.0]]))
    said = watched(plume.frame(0), 1e4, model=plume.model((), False))
    (alarm,), (event,) = of_kind(said, "alarm"), of_kind(said, "event")
    assert 5.3 < alarm["raised"] <= plume.times[np.argmax(plume.clean().max(axis=0) > 5 * plume.noise) + 1]
    assert [event[key] for key in ("time", "x", "y", "z")] == pytest.approx([5.3, 1, 1, 1], abs=0.1)


def test_readings_without_noise_and_a_sensor_that_dies():
    values = np.round(pulses(900, [250.5], fall=20), 1)
    said = watched(frame(np.where(np.arange(900) < 380, values, np.nan)))
    assert [own["raised"] for own in of_kind(said, "alarm")] == [252] and not of_kind(said, "warning")
    assert of_kind(said, "event")[0]["time"] == pytest.approx(250.5, abs=0.2) and of_kind(said, "silent")


@pytest.mark.parametrize(
    ("every", "options", "words"),
    [
        (0, {}, "false_alarm_every: "),
        ("3 weeks", {}, "'weeks' is no unit"),
        ("30d", {}, "the times are plain numbers"),
        (5, {}, "5 is under 20 readings; give 20 or more"),
        (1e3, {"events": 2}, "events: a watch has no use for it"),
        (1e3, {"sensors": "levle"}, "did you mean 'level'"),
    ],
)
def test_what_cannot_be_watched_is_refused(every, options, words):
    with pytest.raises(catpipe.CatpipeError, match=words):
        catpipe.Monitor(every, **options).update(frame(white(70)))


def test_too_few_readings_are_no_all_clear():
    assert "the watch needs 100" in watched(frame(white(30)))[-1]["message"]


@pytest.mark.parametrize("kind", ["Student 3", "counts"])
@pytest.mark.parametrize(("count", "every"), [(6000, 10**6), pytest.param(150_000, 30_000, marks=pytest.mark.slow)])
def test_heavy_tails_raise_at_most_twice_the_alarms_asked_for(kind, count, every):
    alarms = of_kind(watched(frame(streams.noise(np.random.default_rng(7), kind, count)), every), "alarm")
    assert len(alarms) <= 2 * count / every


def test_a_stray_date_is_passed_over_and_a_true_gap_is_not():
    readings = frame(white(600) + pulses(600, [330.5]))
    stray = readings.assign(time=readings["time"].mask(readings.index.isin([300, 301]), 2**32 - 1))
    for pieces in ((), (301, 302, 303)):
        said = watched(stray, pieces=pieces)
        assert [(own["fault"], own["line"]) for own in of_kind(said, "skipped")] == [("stray", 302)]
        assert of_kind(said, "alarm") == of_kind(watched(readings), "alarm") and not of_kind(said, "gap")
    said = watched(readings.drop([*range(200, 260), *range(540, 598)]))
    assert [own["at"] for own in of_kind(said, "gap")] == [260, 598] and not of_kind(said, "skipped")


def test_a_clock_that_is_set_back_beyond_the_readings_that_are_kept_loses_no_event():
    first, again = frame(white(8600)), frame(white(9000)[8600:] + pulses(400, [250.5]))
    said = watched(pd.concat([first, again.assign(time=again["time"] + 100)]))
    (alarm,) = of_kind(said, "alarm")
    assert 350 < alarm["raised"] < 358 and "gone back to 100" in of_kind(said, "learning")[-1]["message"]
    assert {own["fault"] for own in of_kind(watched(pd.concat([first, first[:400]])), "skipped")} == {"repeated"}


def test_one_vast_outlier_does_not_widen_what_heavy_tails_may_reach():
    quiet = np.random.default_rng(0).standard_t(3, (1, 4000))
    spoilt = np.where(np.arange(4000) == 99, 1e3, quiet)
    assert tails.measured(spoilt)[0] == pytest.approx(tails.measured(quiet)[0], rel=0.05)
    assert tails.measured(quiet)[0] > 0 and tails.measured(white((1, 4000)))[0] == 0
