"""Instruments that fail are named and left out, by a fit and by a watch. Those that only rest are not."""

import re
from types import SimpleNamespace

import numpy as np
import pytest

import catpipe
from catpipe.io.table_reader.stuck import stuck_stretches
from catpipe.recovery.events import Estimate, Place
from catpipe.recovery.leaks import doubts
from tests.outdoors import RING, Release, model_of, readings_of, wandering_wind, with_a_failure
from tests.streams import frame, of_kind, pulses

HOUR = 3600
RELEASES = [Release(1 * HOUR, 3 * HOUR, "tank", 3.0), Release(6 * HOUR, 9 * HOUR, "west well", 2.0)]
WIND = wandering_wind(11, 10)
READINGS = readings_of(WIND, RELEASES, scatter=0.3, drift=0.03)
LIT = READINGS[READINGS["time"].between(6 * HOUR, 9 * HOUR)].drop(columns="time").mean().idxmax()
SYMPTOMS = {
    "dies": "was stuck at 0",
    "dies with noise": "read far less than clean air",
    "sticks": "was stuck at",
    "wild": "read far less than clean air",
    "high": "read high whichever way the wind blew",
}


def failed_fit(folder, wind, readings, **keys):
    with pytest.warns(catpipe.CatpipeWarning, match="has failed"):
        fit = catpipe.recover(readings, model=model_of(wind, folder, **keys))
    name, symptom, *span = re.fullmatch(
        r"the (.*) has failed: it (.*) from (\S+) to (\S+), and was left out then", fit["verdict"].item()
    ).groups()
    return fit, name, symptom, [float(own) for own in span]


@pytest.mark.parametrize("kind", SYMPTOMS)
def test_a_sensor_that_fails_is_named_and_the_leaks_stay(tmp_path, kind):
    wind, readings, name, span = with_a_failure(kind, WIND, READINGS, sensor=LIT, span=(4 * HOUR, 10 * HOUR))
    fit, named, symptom, told = failed_fit(tmp_path, wind, readings)
    assert named == name and symptom.startswith(SYMPTOMS[kind]) and told == pytest.approx(span, abs=300)
    assert fit["candidate"].values.tolist() == ["tank", "west well"]
    assert fit["coefficient"].values[:, 0] == pytest.approx([3, 2], rel=0.15)


def test_a_sensor_that_misses_a_plume_that_the_others_show_is_named(tmp_path):
    wind, readings, name, _ = with_a_failure("deaf", WIND, READINGS, sensor=LIT, span=(4 * HOUR, 10 * HOUR))
    fit, named, symptom, _ = failed_fit(tmp_path, wind, readings)
    assert named == name and "read clean air" in symptom and fit["candidate"].values.tolist() == ["tank", "west well"]


def test_a_beam_that_goes_wild_makes_no_leak_beside_it(tmp_path):
    ends = {"a": [-20, 55], "b": [-22, 15], "c": [0, 0], "d": [15, 30]}
    beams = {name: {"from": [0, 80, 1.6], "to": [*end, 1.6]} for name, end in ends.items()}
    wind = wandering_wind(1, 4, step=10.0, swing=0).round(2)
    readings = readings_of(wind, [], sensors=dict.fromkeys(ends, (0, 0, 0)))
    readings.loc[readings["time"] > 3 * HOUR, "b"] += np.random.default_rng(0).normal(2.5, 2.2, 360)
    model = model_of(wind, tmp_path, locate={"x": [-35, 35], "y": [-10, 85], "z": 0.3}) | {"sensors": beams}
    with pytest.warns(catpipe.CatpipeWarning, match="the sensor b has failed: it read far less than clean air"):
        assert catpipe.recover(readings, model=model).sizes["event"] == 0


@pytest.mark.parametrize(("kind", "seed"), [("vane", 0), ("anemometer", 0), ("anemometer", 1)])
def test_a_stuck_wind_is_named_and_its_stretch_is_blind(tmp_path, kind, seed):
    wind, readings, _, span = with_a_failure(kind, WIND, READINGS, seed, span=(5 * HOUR, 10 * HOUR))
    fit, named, symptom, told = failed_fit(tmp_path, wind, readings)
    assert named.endswith(kind) and symptom == "was stuck" and told == pytest.approx(span, abs=60)
    assert fit["candidate"].item() == "tank"
    last = fit.isel(spell=fit["blind_place"] == "west well").isel(spell=-1)
    assert last["blind_start"] <= span[0] and last["blind_stop"] == span[1]
    assert last["blind_reason"] == "the wind was not measured"


@pytest.mark.parametrize(("column", "value", "rows"), [("direction", 224.0, 30), ("speed", 0.0, 60)])
def test_a_watch_says_when_the_wind_sticks_and_when_it_moves_again(tmp_path, column, value, rows):
    wind = WIND.assign(**{column: WIND[column].mask(WIND["time"].between(2.5 * HOUR, 5 * HOUR), value)})
    monitor = catpipe.Monitor(1e7, model=model_of(wind, tmp_path))
    said = monitor.update(READINGS[:200]) + monitor.update(READINGS[200:]) + monitor.finish()
    changes = [(own["kind"], own["at"] / 60) for own in said if own.get("sensor") == "wind"]
    assert changes == [("stuck", 149 + rows), ("recovered", 301)]
    assert list({own["id"]: own["candidate"] for own in of_kind(said, "event")}.values()) == ["tank", "west well"]


def test_a_watch_names_a_wild_sensor_once_and_gives_no_event_for_it_without_a_warning(tmp_path):
    quiet = readings_of(WIND, [])
    wind, readings, *_ = with_a_failure("wild", WIND, quiet, sensor="s2", span=(5 * HOUR, 10 * HOUR))
    monitor = catpipe.Monitor(1e7, model=model_of(wind, tmp_path))
    said = monitor.update(readings) + monitor.finish()
    (warning,) = of_kind(said, "warning")
    assert warning["sensor"] == "s2" and "has failed" in warning["message"]
    assert all(own["verdict"] for own in of_kind(said, "event"))


def test_coarse_instruments_and_a_real_calm_are_no_faults(tmp_path):
    lull = np.clip(np.abs(WIND["time"] / HOUR - 4.5) - 0.7, 0, 1)
    wind = WIND.assign(speed=(lull * WIND["speed"]).round(1), direction=(WIND["direction"] / 22.5).round() * 22.5)
    readings = readings_of(wind, RELEASES, drift=0.03).round(1)
    assert catpipe.recover(readings, model=model_of(wind, tmp_path))["candidate"].values.tolist() == [
        "tank",
        "west well",
    ]


@pytest.mark.warns("the model fits badly")
def test_a_trace_that_sticks_or_dies_is_left_out_there_unless_that_is_forbidden():
    values = np.random.default_rng(0).normal(size=900) + pulses(900, [200.5, 700.5], peak=12)
    for held in (values[220], -20):
        readings = frame(np.where((np.arange(900) >= 220) & (np.arange(900) < 500), held, values))
        with pytest.warns(
            catpipe.CatpipeWarning, match="the sensor level has failed: it was stuck at .* from 220 to 499"
        ):
            fit = catpipe.recover(readings)
        assert fit["time"].values == pytest.approx([200.5, 700.5], abs=1.5)
        assert fit["fitted"][220:500].isnull().all()
    assert catpipe.recover(readings, keep_outliers=True)["fitted"].notnull().all()


def test_a_level_of_rest_a_ceiling_and_a_flow_that_is_off_are_not_stuck():
    noise, signal = np.random.default_rng(0).normal(size=2000), pulses(2000, [300, 1200], peak=30)
    for values in (np.maximum(signal + noise - 5, 0), np.minimum(signal + noise, 12), np.round((signal + noise) / 8)):
        assert not list(stuck_stretches(values, may_switch=False))
    flow = np.where(signal > 3, 1500 + 20 * noise, 0)
    assert not list(stuck_stretches(flow, may_switch=True)) and list(stuck_stretches(flow, may_switch=False))


def test_the_total_has_an_interval_and_says_how_much_falls_in_a_gap(tmp_path):
    fit = catpipe.recover(READINGS[~READINGS["time"].between(7 * HOUR, 8.5 * HOUR)], model=model_of(WIND, tmp_path))
    words = r"gave (\S+) \[(\S+), (\S+)\] kg in all, (\d+)% of it at times with no readings"
    total, low, high, share = map(float, re.search(words, fit["choices"].item()).groups())
    assert total == pytest.approx(12, rel=0.1) and 4 < low < 12 < high < 40 and share == pytest.approx(25, abs=3)


def test_a_located_leak_says_that_it_rests_on_one_sensor(tmp_path):
    wind = wandering_wind(5, 6, swing=0)
    wind["direction"] += 270 - wind["direction"].median()
    releases = [Release(1 * HOUR, 2 * HOUR, "tank", 3.0), Release(4 * HOUR, 5 * HOUR, "tank", 3.0)]
    sensors = {name: RING[name] for name in ("s1", "s3", "s7")}
    model = model_of(wind, tmp_path, sensors, locate={"x": [-40, 40], "y": [-20, 20], "z": 4})
    fit = catpipe.recover(readings_of(wind, releases, scatter=0.7, sensors=sensors), model=model)
    assert fit.sizes["event"] == 2 and all("it rests on the sensor s3 alone" in note for note in fit["note"].values)


def test_sites_whose_intervals_overlap_may_be_one():
    def event(site, low, high):
        place = Place(Estimate(np.mean([low, high], axis=0), low=np.array(low), high=np.array(high)), site, [], [])
        return SimpleNamespace(place=place)

    events = [
        event(1, [0, 0], [10, 4]),
        event(2, [50, 0], [60, 4]),
        event(3, [8, 3], [20, 9]),
        event(4, [8, 20], [9, 22]),
    ]
    assert doubts.of_the_sites(events) == "The sites 1 and 3 may be one." and not doubts.of_the_sites(events[:2])


def test_gas_from_afar_that_raises_all_sensors_is_no_fault_of_any(tmp_path):
    readings = readings_of(WIND, [])
    readings[list(RING)] += np.clip(3 - np.abs(readings[["time"]].to_numpy() / HOUR - 6), 0, 1)
    with pytest.warns(catpipe.CatpipeWarning, match="do not follow the wind's quick swings"):
        assert "has failed" not in catpipe.recover(readings, model=model_of(WIND, tmp_path))["verdict"].item()
