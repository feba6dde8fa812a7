"""Fits that are told a log. The records are solved without catpipe."""

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.special
import xarray as xr

import catpipe
from catpipe import CatpipeError, CatpipeWarning
from catpipe.cli import main
from tests import rooms
from tests.rooms import holds, intervals, line_source, noisy, stepped

measured = pytest.mark.skipif(not rooms.LOGGED.is_dir(), reason="the measured records are not beside the checkout")
GUT = {
    "parameters": {"ka": {"fit": [0.3, 10]}, "ke": {"fit": [0.01, 0.3]}},
    "model": {"operator": {"kind": "matrix", "states": ["gut", "blood"], "values": [["-ka", 0], ["ka", "-ke"]]}},
    "sensors": {"c": {"state": "blood"}},
}


@pytest.mark.parametrize("baseline", [rooms.OUTDOORS, "constant", None])
@pytest.mark.parametrize("window", [True, False])
def test_a_room_gives_its_factor_and_its_air_changes(window, baseline):
    case = rooms.room(3, window, baseline)
    fit = catpipe.recover(case.table, **case.options)
    holds(fit, case.truth | ({"baseline": rooms.OUTDOORS} if baseline == "constant" else {}))
    assert (
        not fit.sizes["event"]
        and not fit.sizes["episode"]
        and ("baseline" in intervals(fit)) == (baseline == "constant")
    )
    assert fit["fitted"].values[:, 0] == pytest.approx(case.curve, abs=4)


@pytest.mark.parametrize("window", [True, False])
def test_a_lag_is_found_from_the_log_alone(window):
    case = rooms.room(1, window, lag=0.1)
    fit = catpipe.recover(case.table, **case.options)
    holds(fit, case.truth)
    assert fit["lag"].item() == pytest.approx(0.1, rel=0.1) and not fit.sizes["event"]


@pytest.mark.parametrize("seed", range(4))
def test_a_visit_that_the_log_lacks_is_an_event(seed):
    case = rooms.room(seed, window=seed % 2, visit=12)
    fit = catpipe.recover(case.table, **case.options)
    holds(fit, case.truth)
    assert fit["time"].values == pytest.approx([case.visit], abs=0.15)
    without = catpipe.recover(case.table, **case.options, events=0)
    assert not without.sizes["event"] and without["bic"] > fit["bic"] + 10


def test_a_log_may_have_only_its_changes_and_states_in_words():
    case = rooms.room(2)
    whole, table = catpipe.recover(case.table, **case.options), case.table.copy()
    table["window"] = table["window"].map({0: "shut", 1: "open"})
    for name in ("people", "window"):
        table[name] = table[name].where(table[name] != table[name].shift())
    table.loc[table["window"].last_valid_index(), "window"] = "Shut"
    found = intervals(catpipe.recover(table, **case.options))
    assert list(found) == ["factor[people]", "decay[shut]", "decay[open]"]
    assert np.array([*found.values()]) == pytest.approx(np.array([*intervals(whole).values()]))


def test_an_input_that_changes_in_every_row():
    times = np.arange(3000.0)
    power = 50 + 10 * scipy.signal.lfilter([0.2], [1, -0.98], np.random.default_rng(0).normal(size=3000))
    table = pd.DataFrame(
        {"t": times, "T": noisy(20 + stepped(times, np.full(3000, 0.02), 0.01 * power, 9), 0.05), "W": power}
    )
    fit = catpipe.recover(table, input="W", baseline="constant")
    holds(fit, {"factor[W]": 0.01, "decay": 0.02, "baseline": 20}, 0.01)
    assert not fit.sizes["event"]


def test_each_sensor_has_its_own_factor_for_each_input():
    times, decays = np.arange(400.0), np.full(400, 0.03)
    one, two = 1.0 * (times % 130 > 60), 1.0 * (times % 170 > 110)
    table = pd.DataFrame({"t": times, "one": one, "two": two})
    table["a"], table["b"] = noisy([stepped(times, decays, 2 * one + two), stepped(times, decays, 3 * two - one)], 0.2)
    truth = {"factor[one, a]": 2, "factor[two, a]": 1, "factor[one, b]": -1, "factor[two, b]": 3, "decay": 0.03}
    holds(catpipe.recover(table, input=["one", "two"], baseline=0), truth)


@pytest.mark.parametrize("seed", range(3))
def test_doses_in_rows_of_their_own_are_absorbed_at_a_fitted_rate(seed):
    case = rooms.patient(seed, 0.01)
    fit = catpipe.recover(case.table, **case.options)
    holds(fit, case.truth)
    assert not fit.sizes["event"] and fit.sizes["reading"] == 18


@pytest.mark.parametrize("trough", [False, True])
def test_a_dose_that_acts_at_once_may_share_its_row_with_a_reading_before_it_or_after(trough):
    times, doses = np.arange(60.0), np.array([5.0, 20, 41])
    ages = times[:, None] - doses
    values = (np.exp(-0.1 * ages) * (ages > 0 if trough else ages >= 0)) @ [4, 2, 6] * 1.5
    table = pd.DataFrame(
        {"t": times, "c": noisy(values, 0.03), "mg": pd.Series([4, 2, 6], doses.astype(int)).reindex(range(60))}
    )
    fit = catpipe.recover(table, doses="mg", baseline=0)
    holds(fit, {"factor[mg]": 1.5, "decay": 0.1})
    assert intervals(fit)["rate[mg]"][2] == np.inf and not fit.sizes["event"]


def test_doses_before_the_start_still_count():
    case = rooms.patient(0, 0.005)
    holds(catpipe.recover(case.table, **case.options, start=100), case.truth)


def test_each_group_has_its_own_log():
    cases = {name: rooms.patient(seed, 0.01) for seed, name in enumerate(["ann", "bob"])}
    tables = [cases["ann"].table, cases["bob"].table.assign(dose=lambda own: 2 * own["dose"])]
    table = pd.concat(tables, keys=cases, names=["id"]).reset_index(0)
    for fit in (
        catpipe.recover(table, group="id", doses="dose", from_rest=True),
        recover_runs(table.drop(columns="id").rename(columns={"h": "time"})[:-1]),
    ):
        expected = [cases["ann"].truth["factor[dose]"], cases["bob"].truth["factor[dose]"] / 2]
        assert fit["parameter_value"].sel(parameter="factor[dose]").values == pytest.approx(expected, rel=0.03)


def recover_runs(table):
    with pytest.warns(CatpipeWarning, match="run"):
        return catpipe.recover(table, doses="dose", from_rest=True)


@pytest.mark.parametrize("doses", ["dose=gut", {"dose": "gut"}])
def test_doses_go_into_a_shape_of_a_model_file(doses):
    case = rooms.patient(1, 0.01)
    fit = catpipe.recover(case.table, model=GUT, doses=doses, from_rest=True, rate="inf")
    holds(fit, dict(zip(("factor[dose]", "ka", "ke"), case.truth.values(), strict=True)))


def test_the_sensors_of_a_long_table_share_its_log():
    case = rooms.patient(1, 0.01)
    table = case.table.rename(columns={"c": "value"}).assign(sensor=np.where(case.table["dose"] > 0, "", "c"))
    fit = catpipe.recover(table, model=GUT, doses="dose=gut", from_rest=True, rate="inf")
    holds(fit, {"factor[dose]": case.truth["factor[dose]"]})


def test_a_heater_in_the_ground_is_logged_from_before_the_readings():
    times = np.arange(50_000.0, 400_000, 200)
    values = noisy(11 + 4e-9 * (5000 * line_source(times) - 2000 * line_source(times - 250_000)), 0.005)
    readings = pd.DataFrame({"t": times, "temperature": values, "W": np.where(times < 250_000, 5000, 3000)})
    options = {"model": rooms.borehole(0.1, 1e-6), "input": "W", "baseline": "constant"}
    table = pd.concat([pd.DataFrame({"t": [0.0], "W": [5000]}), readings])
    holds(catpipe.recover(table, **options, from_rest=True), {"factor[W]": 4e-9, "baseline": 11}, 0.005)
    with pytest.warns(CatpipeWarning, match="W is taken to begin in its first row"):
        catpipe.recover(readings, **options, events=0)


def test_a_heater_with_a_second_time_constant_needs_no_event():
    times = np.arange(900.0)
    power = np.select([times < 60, times < 200, times < 520], [0, 100, 250], 50)
    values = (
        20
        + stepped(times, np.full(900, 1 / 150), 1e-3 * power, lag=12)
        + stepped(times, np.full(900, 1e-3), 2e-4 * power)
    )
    values += 0.3 * np.sin(times / 37) * np.sin(times / 91)
    fit = catpipe.recover(pd.DataFrame({"t": times, "T": noisy(values, 0.03), "W": power}), input="W")
    assert not fit.sizes["event"] and fit["residual"].std() < 0.02 * np.ptp(values)


def test_a_netcdf_file_may_hold_the_log(tmp_path):
    case = rooms.room(0)
    xr.Dataset.from_dataframe(case.table.set_index("hours")).to_netcdf(tmp_path / "room.nc")
    holds(catpipe.recover(tmp_path / "room.nc", **case.options), case.truth)


def test_the_command_lists_a_dated_room_per_hour_and_writes_it_per_second(tmp_path, capsys):
    case = rooms.room(3, lag=0.1)
    stamps = pd.date_range("2025-03-01", periods=600, freq="min")
    case.table.drop(columns="hours").assign(time=stamps).to_csv(file := tmp_path / "room.csv", index=False)
    flags = ["--input", "people", "--decay-by", "window", "--baseline", "420", "--out", str(tmp_path / "out")]
    main(["recover", str(file), *flags])
    printed, written = capsys.readouterr().out, pd.read_csv(tmp_path / "out/parameters.csv").set_index("name")["value"]
    assert (3600 * written).to_dict() == pytest.approx(case.truth, rel=0.05)
    assert f"{3600 * written['decay[1]']:.3f}"[:3] in printed and "per h" in printed and "] min." in printed


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"input": "peple"}, "has no column 'peple'; did you mean 'people'"),
        ({"people": ["two", *[1] * 599]}, {}, "row 1, column 'people': 'two' is not a number"),
        ({"people": "many"}, {}, "'many' is not a number; a logged source needs numbers"),
        ({"window": ["ajar", *[1] * 599]}, {}, "column 'window': 'ajar' is not a number"),
        ({"people": np.nan}, {}, "the logged column 'people' is empty"),
        ({"window": [np.nan, *[1] * 599]}, {}, "'window' has no value yet at 0"),
        ({"window": np.arange(600) / 7}, {}, "600 different values"),
        ({}, {"sensors": "people"}, "one column is used twice"),
        ({}, {"doses": "people"}, "'people' is a source twice"),
        ({}, {"input": "people=wall"}, "only a model file has shapes"),
        ({}, {"baseline": "low"}, "baseline: give the reading with no source as a number, or constant"),
        ({}, {"decay": 2}, "give decay as a range"),
        ({}, {"model": GUT}, "decay_by is for a plain decay"),
        ({}, {"at": 1, "near": 2}, "not both"),
        ({}, {"near": 11}, "near: .* has no reading after the last time given"),
        ({}, {"algorithm": "prony"}, "input: prony has no use for it"),
        ({"c": 1}, {"model": GUT, "decay_by": None}, "say which of gut, blood the column drives"),
        ({"c": 1}, {"model": GUT, "decay_by": None, "input": "people=gat"}, "no source 'gat'; did you mean 'gut'"),
    ],
)
def test_a_log_that_cannot_be_used_is_refused(change, options, message):
    case = rooms.room(0)
    with pytest.raises(CatpipeError, match=message):
        catpipe.recover(case.table.assign(**change), **case.options | options)


def test_what_no_reading_shows_is_named():
    case = rooms.room(0)
    table = case.table.assign(heater=0)
    table.loc[599, "window"] = 2
    with pytest.warns(CatpipeWarning, match=r"no reading shows decay\[2\] and factor\[heater\]"):
        fit = catpipe.recover(table, **case.options | {"input": ["people", "heater"]})
    holds(fit, case.truth)
    assert np.isnan(intervals(fit)["decay[2]"][0])


def test_an_input_that_never_changes_needs_the_level():
    times = np.arange(200.0)
    table = pd.DataFrame({"t": times, "y": noisy(400 + stepped(times, np.full(200, 0.03), np.full(200, 6)), 1), "n": 3})
    holds(catpipe.recover(table, input="n", baseline=400), {"factor[n]": 2, "decay": 0.03})
    with pytest.warns(CatpipeWarning, match="n never changes, so its factor needs the level itself in --baseline"):
        catpipe.recover(table, input="n", baseline="constant")


def test_a_mark_in_a_logged_column_is_pointed_out():
    case = rooms.room(0)
    table = case.table.astype({"people": float})
    table.loc[599, "people"] = -9999
    with pytest.warns(CatpipeWarning, match="-9999 in 'people' counts as logged"):
        catpipe.recover(table, **case.options)
    holds(catpipe.recover(table, **case.options, missing=-9999), case.truth)


def test_a_watch_takes_no_log():
    with pytest.raises(CatpipeError, match="input: a watch has no use for it"):
        catpipe.Monitor(false_alarm_every=1000, input="people")


@measured
def test_a_measured_office_has_its_air_changes():
    with pytest.warns(CatpipeWarning, match="fits badly from 16.0"):
        found = intervals(catpipe.recover(rooms.LOGGED / "room_office.csv", **rooms.AIRED))
    assert {name: own[0] for name, own in found.items()} == pytest.approx(rooms.OFFICE, rel=0.25)


@measured
@pytest.mark.parametrize("baseline", [None, "constant"])
@pytest.mark.parametrize("name", rooms.HEATERS)
def test_the_power_of_a_measured_heater_explains_all_of_it(name, baseline):
    fit = catpipe.recover(rooms.LOGGED / f"heater_{name}.csv", input=rooms.HEATERS[name], baseline=baseline)
    assert not fit.sizes["event"] and fit["residual"].std() < 0.03 * np.ptp(fit["value"].values)


def test_a_logged_pulse_is_no_outlier():
    """The system follows within a reading, so each pulse is a box. One glitch is not logged."""
    times = np.arange(600.0)
    power = 1.0 * np.isin(times, [100, 300, 301, 302, 303, 304, 305, 450])
    values = noisy(stepped(times, np.full(600, 1.4), 30 * power), 0.5) + 40 * (times == 200)
    fit = catpipe.recover(pd.DataFrame({"t": times, "u": values, "W": power}), input="W", baseline=0)
    assert np.flatnonzero(fit["outlier"]).tolist() == [200] and not fit.sizes["event"]
    holds(fit, {"factor[W]": 30, "decay": 1.4}, 0.1)
