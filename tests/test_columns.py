"""Which columns are sensors, long tables with a model, and the commands that a refusal suggests."""

import shlex

import numpy as np
import pandas as pd
import pytest

import catpipe
from catpipe.cli import main
from catpipe.errors import AmbiguousError
from catpipe.recovery.preparation.analysis import measurements
from catpipe.recovery.preparation.settings import Settings
from tests import traces

TIMES = np.arange(60)
NOISE = np.random.default_rng(0).normal(size=(4, 60)).round(3)
LEVEL = (100 + traces.response(TIMES, [(20, 0.8, 30)], 0.1) + NOISE[0] / 5).round(2)
SPREAD, CODE, MEALS = 1 + NOISE[1] ** 2, TIMES**2 % 3 + 1, np.where(TIMES % 15 == 5, 40.5 + TIMES, np.nan)


def text(columns):
    return pd.DataFrame({"time": TIMES} | columns).to_csv(index=False)


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [(name, SPREAD, "an error") for name in ("FLUX_ERR", "e_FLUX", "fluxerr", "FLUX se", "Std. Dev.", "±", "sigma")]
    + [(name, CODE, "a code") for name in ("Record Type", "mode", "EventKind")]
    + [("spare", np.nan, "empty"), ("who", "Ann", "text")],
)
@pytest.mark.parametrize("each", [False, True])
def test_a_column_that_is_no_sensor_is_named(read, name, values, reason, each):
    readings = read(text({name: values, "FLUX": LEVEL}), each=each)
    (record,) = readings.records
    assert record.values.ravel().tolist() == LEVEL.tolist()
    assert readings.understood.endswith(f"Passed over: {name} ({reason}).")


@pytest.mark.parametrize("names", [("NW", "SE"), ("Std 1", "Std 2"), ("pos 1", "pos 2"), ("state 1", "state 2")])
def test_sensors_with_names_like_those_stay(read, names):
    assert read(text(dict(zip(names, (LEVEL, SPREAD), strict=True)))).sensors == names


@pytest.mark.parametrize(
    ("columns", "likeliest"),
    [
        ({"POS_X": NOISE[2], "FLUX": LEVEL, "FLUX_ERR": SPREAD}, "FLUX"),
        ({"sky": NOISE[2], "star": NOISE[3], "star_err": SPREAD}, "star"),
        ({"Art": CODE, "Zucker": LEVEL}, "Zucker"),
        ({"Food (grams)": MEALS, "Sugar mg/dL": LEVEL, "Record Type": CODE}, "Sugar mg/dL"),
        ({"Battery": LEVEL, "Temperature": NOISE[2]}, "Temperature"),
        ({"Temperature": LEVEL, "CO2": LEVEL + 1}, "CO2"),
        ({"pH": NOISE[2], "Turbidity": LEVEL}, "Turbidity"),
    ],
)
def test_of_unlike_columns_the_likeliest_is_suggested(read, columns, likeliest):
    with pytest.raises(AmbiguousError) as refusal:
        read(text(columns))
    assert refusal.value.choices == [["--sensors", likeliest], ["--each"]]


def test_names_may_hold_commas(read):
    content = text({"a, in": LEVEL, "a": SPREAD, "b,out": LEVEL, "site, plot": "x"})
    assert read(content, sensors="b,out, a, in,a", group="site, plot").sensors == ("b,out", "a, in", "a")


def test_a_suggested_command_answers_every_question(tmp_path, capsys):
    rows = pd.DataFrame({"Temp, °C": NOISE[2], "Cond, uS/cm (probe 1)": LEVEL, "site": "a"})
    rows.insert(0, "time", pd.date_range("2031-02-01", periods=60, freq="min").strftime("%d/%m/%Y %H:%M"))
    pd.concat([rows, rows.assign(site="b", **{"Cond, uS/cm (probe 1)": LEVEL + 9})]).to_csv(
        tmp_path / "f.csv", index=False
    )
    with pytest.raises(SystemExit) as stop:
        main(["recover", str(tmp_path / "f.csv")])
    command = shlex.split(stop.value.code.splitlines()[1])
    assert command[3:] == ["--dates", "dmy", "--group", "site", "--sensors", "Cond, uS/cm (probe 1)"]
    main(command[1:])
    assert "120 readings of Cond, uS/cm (probe 1)" in capsys.readouterr().out


@pytest.mark.parametrize("count", [1, 6, 25])
@pytest.mark.parametrize("pattern", ["{setting}\t{t}\t{y}", "{t}\t{y}\t\t{setting}"])
def test_settings_beside_the_first_rows(read, count, pattern):
    settings = (['"Length"\t60\t"Points"', "\t\t", "Source\tCH1\t", '"Step"\t1e-009\ts'] * 9)[:count] + ["\t\t"] * 60
    lines = [pattern.format(setting=own, t=t, y=y).rstrip() for own, t, y in zip(settings, TIMES, LEVEL, strict=False)]
    readings = read("\n".join(lines))
    assert readings.records[0].values.T.tolist() == [LEVEL.tolist()]
    assert readings.understood.endswith("(settings beside the first rows).")


def test_lost_rows_and_records_are_named(read):
    rows = pd.DataFrame({"time": TIMES, "site": "a", "x": LEVEL, "y": SPREAD})
    long = pd.concat([rows, rows[:2], rows.assign(site="b", y=np.nan), rows[:7].assign(site="c", x=np.nan, y=np.nan)])
    assert read(long, group="site", each=True).understood.endswith(
        "Passed over: 2 rows given twice; 7 rows without a reading; site c, b, y (no readings)."
    )


def model(*names):
    sensors = {name: {"at": [place + 1]} for place, name in enumerate(names)}
    return {
        "model": {"unbounded": ["x"], "operator": {"kind": "heat"}},
        "sensors": sensors,
        "shapes": {"s": {"at": [0]}},
    }


def as_long(wide):
    return wide.melt("time", var_name="sensor").dropna()


@pytest.mark.parametrize("names", [("north", "south, far"), ("1", "2"), ("101", "102")])
@pytest.mark.parametrize("by_time", [False, True])
def test_a_long_table_gives_what_the_wide_one_gives(names, by_time):
    wide = pd.DataFrame({"time": TIMES, names[1]: np.where(TIMES % 3, LEVEL, np.nan), names[0]: SPREAD})
    long = as_long(wide).sort_values("time") if by_time else as_long(wide)
    settings = Settings(model=model(*names))
    (own, _, (series,)), (expected, _, (other,)) = (measurements(data, settings) for data in (long, wide))
    assert own.sensors == names and series.setup.sensors == other.setup.sensors and not own.group_name
    np.testing.assert_array_equal(own.records[0].times, expected.records[0].times)
    np.testing.assert_array_equal(own.records[0].values, expected.records[0].values)


def test_a_long_table_with_groups_other_sensors_and_more_values():
    long = as_long(pd.DataFrame({"time": TIMES, "a": LEVEL, "B": SPREAD, "z": NOISE[2]}))
    long = pd.concat([long.assign(run="x"), long.assign(run="y", time=long["time"] + 0.5)]).assign(
        raw=lambda own: own["value"] * 2
    )
    with pytest.raises(AmbiguousError, match="--sensors value or --sensors raw"):
        measurements(long, Settings(model=model("a", "b", "c"), group="run"))
    readings = measurements(long, Settings(model=model("a", "b", "c"), group="sensor,run", sensors="value"))[0]
    assert (readings.sensors, readings.group_name) == (("a", "b"), "run")
    assert [(own.group, own.times[0]) for own in readings.records] == [("x", 0), ("y", 0.5)]
    assert readings.records[1].values.T.tolist() == [LEVEL.tolist(), SPREAD.tolist()]
    for words in ("120 rows of other sensors than the model has (z)", "raw (not chosen)", "no readings of c"):
        assert words in readings.understood
    assert measurements(long, Settings(model=model("a", "b"), group="run", sensors="b,raw"))[0].sensors == ("b",)


def test_a_source_is_located_from_a_long_table_of_staggered_readings():
    places, source = {"a": (3, 1), "b": (2, -2), "c": (4, 3)}, (0.6, 0.4)
    rows = []
    for number, (name, place) in enumerate(places.items()):
        times = (TIMES + number / 3) / 4
        ages = np.maximum(times - 2.1, 1e-9)
        puff = 50 * np.exp(-np.sum(np.subtract(place, source) ** 2) / (4 * ages)) / (4 * np.pi * ages)
        rows.append(pd.DataFrame({"t": times, "sensor": name, "value": puff + NOISE[number] / 1000}))
    located = {
        "model": {"unbounded": ["x", "y"], "operator": {"kind": "heat"}},
        "sensors": {name: {"at": place} for name, place in places.items()},
        "locate": {"x": [-1, 2], "y": [-1, 2]},
    }
    fit = catpipe.recover(pd.concat(rows).sort_values("t"), model=located, rate="inf")
    assert (fit["x"].item(), fit["y"].item(), fit["time"].item()) == pytest.approx((*source, 2.1), abs=0.02)
