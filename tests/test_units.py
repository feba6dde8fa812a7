"""Units of time: that of a model, that of the printed rates, and times finer than a millisecond."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
import yaml

import catpipe
from catpipe.cli import main
from catpipe.recovery.preparation.analysis import measurements
from catpipe.recovery.preparation.apparatus import read_apparatus
from catpipe.recovery.preparation.settings import Settings
from catpipe.recovery.preparation.time_unit import assumed_unit
from tests import traces

HOURS = np.arange(96) / 4
START = pd.Timestamp("2031-06-01")
NOISE = np.random.default_rng(0).normal(0, 0.02, len(HOURS))
DOSE = pd.DataFrame({"time": START + pd.to_timedelta(HOURS, "h"), "y": 10 * np.exp(0.3 * (2 - HOURS)) * (HOURS >= 2)})
DOSE["y"] += NOISE


def plasma(decay, **more):
    operator = {"kind": "matrix", "states": ["plasma"], "values": [[f"-{decay}"]]}
    return {"model": {"operator": operator}, "sensors": {"y": {"state": "plasma"}}, **more}


def heat(diffusivity, **space):
    model = {"operator": {"kind": "heat", "diffusivity": diffusivity}, **space}
    return {"model": model, "sensors": {"y": {"at": [1]}}, "shapes": {"heater": {"at": [0]}}}


@pytest.mark.parametrize(("unit", "decay"), [("h", 0.3), ("d", 7.2)])
def test_a_model_is_read_in_the_unit_that_it_states(unit, decay):
    fit = catpipe.recover(DOSE, model=plasma(decay, time_unit=unit), rate="inf", at="2031-06-01 01:59:59")
    assert fit["amount"].item() == pytest.approx(10, rel=0.01)
    assert fit.attrs["time_unit"] == unit and "time_unit" not in fit.attrs["understood"]


@pytest.mark.parametrize(
    ("model", "options", "likelier"),
    [
        (plasma(0.3), {}, "h"),
        (plasma(0.005), {}, "min"),
        (plasma(7.2), {"time_unit": "min"}, "d"),
        (plasma(8e-5), {"time_unit": "d"}, "s"),
        (plasma("k", parameters={"k": {"fit": [0.1, 1]}}), {}, "h"),
        (heat(0.2, unbounded=["x"]), {}, "h"),
        (heat(0.8, grid={"x": {"range": [0, 2], "cells": 20}}), {}, "h"),
        (plasma(8e-5), {}, None),
        (plasma(0.3), {"time_unit": "h"}, None),
        (plasma("k", parameters={"k": {"fit": [1e-6, 1]}}), {}, None),
        (plasma(0), {}, None),
        (heat(1e-4, unbounded=["x"]), {}, None),
    ],
)
def test_an_assumed_unit_is_said_and_a_far_likelier_one_is_named(model, options, likelier):
    settings, said = Settings(model=model, **options), []
    with warnings.catch_warnings(record=True, action="always") as caught:
        assumed_unit(read_apparatus(settings.model), measurements(DOSE, settings)[0], said.append)
    name = {"s": "second", "min": "minute", "h": "hour", "d": "day"}[options.get("time_unit", "s")]
    assert said == [f"The model states no time_unit, so its numbers are read per {name}."]
    assert [re.search("add `time_unit: (.*?)`", str(own.message))[1] for own in caught] == [likelier] * bool(likelier)


def test_the_assumed_unit_is_printed_before_the_fit(tmp_path, capsys, monkeypatch):
    DOSE.to_csv(tmp_path / "f.csv", index=False)
    (tmp_path / "m.yaml").write_text(yaml.safe_dump(plasma(0.3)))

    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("catpipe.recovery.entry.recover", interrupted)
    with pytest.raises(SystemExit):
        main(["recover", str(tmp_path / "f.csv"), "--model", str(tmp_path / "m.yaml")])
    printed = capsys.readouterr()
    assert "read per second" in printed.out and "hours fit far better" in printed.err


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (DOSE, {"time_unit": "min"}, "time_unit: is min, but the model states h"),
        (pd.DataFrame({"time (min)": 60 * HOURS, "y": DOSE["y"]}), {}, "numbers in min, and the model's .* is h"),
        (pd.DataFrame({"time": 1.9e9 + 3600 * HOURS, "y": DOSE["y"]}), {}, "numbers in s, and the model's .* is h"),
    ],
)
def test_two_units_are_refused(data, options, words):
    with pytest.raises(catpipe.CatpipeError, match=words):
        catpipe.recover(data, model=plasma(0.3, time_unit="h"), **options)


@pytest.mark.parametrize(("hour", "unit", "factor"), [("1h", "h", 1), ("10h", "d", 2.4), ("10us", "s", 1e5)])
def test_rates_are_printed_as_people_say_them_and_stored_per_second(tmp_path, capsys, hour, unit, factor):
    level = traces.response(HOURS, [(6.1, 1.5, 4)], 0.3) + NOISE / 10
    frame = pd.DataFrame({"time": START + pd.Timedelta(hour).as_unit("ns") * pd.Series(HOURS), "y": level})
    frame.to_csv(tmp_path / "f.csv", index=False)
    main(["recover", str(tmp_path / "f.csv"), "--out", str(tmp_path)])
    printed, (event,) = capsys.readouterr().out, pd.read_csv(tmp_path / "events.csv").to_dict("records")
    assert f"Rates and decays are per {unit}." in printed
    estimates = [float(own) for own in re.findall(r"(\S+) \[\d", printed)]
    assert estimates == pytest.approx([1.5 * factor, 4 * factor, 4 / 1.5, 0.3 * factor], rel=0.02)
    assert event["decay"] == pytest.approx(0.3 / pd.Timedelta(hour).total_seconds(), rel=0.02)
    assert (pd.Timestamp(event["time"]) - START) / pd.Timedelta(hour) == pytest.approx(6.1, abs=0.01)


@pytest.mark.parametrize(
    ("step", "second"), [("10ms", "00.010"), ("1ms", "00.001000"), ("10us", "00.000010"), ("20ns", "00.000000020")]
)
@pytest.mark.parametrize("day", ["2031-06-01 ", ""])
def test_times_are_shown_as_finely_as_the_readings_need(read, day, step, second):
    rows = "".join(f"{day}12:00:00.{i * pd.Timedelta(step).value:09},{y}\n" for i, y in enumerate(NOISE))
    readings = read("time,y\n" + rows)
    time = readings.records[0].times[1]
    assert readings.clock.show(np.array([time]))[0] == f"{day}12:00:{second}"
    assert readings.clock.read(f"{day}12:00:{second}") == pytest.approx(time, abs=0, rel=1e-9)
