"""`predict`, against closed forms and the bands of plain least squares, and the figures that rest on it."""

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.stats
import yaml

import catpipe
from catpipe import CatpipeError, CatpipeWarning
from catpipe.cli import main
from tests import rooms
from tests.rooms import bateman, stepped
from tests.runs import ROOT


@pytest.fixture(scope="module")
def room():
    case = rooms.room(3)
    return case, catpipe.recover(case.table[:450], **case.options)


def test_at_the_readings_it_is_the_fitted_curve(room):
    case, fit = room
    found = catpipe.predict(fit, case.table["hours"][:450][::-1]).isel(time=slice(None, None, -1))
    assert found["value"].values == pytest.approx(fit["fitted"].values)
    factor, low, high = rooms.intervals(fit)["factor[people]"]
    for part, own in (("", factor), ("_low", low), ("_high", high)):
        assert found[f"source{part}"].values[:, 0] == pytest.approx(own * case.table["people"][:450].values, rel=1e-4)


def test_a_fit_to_the_means_of_blocks_is_predicted_from_the_first_reading_on():
    table = rooms.pulses(0, "white")[0]
    fit = catpipe.recover(table, scale=15)
    with pytest.warns(CatpipeWarning, match="bands are too narrow"):
        assert catpipe.predict(fit, table["t"])["value"].values == pytest.approx(fit["fitted"].values)


def test_it_goes_on_with_a_further_log(room):
    case, fit = room
    future = case.table[450:]
    found = catpipe.predict(fit, future["hours"], people=future["people"], window=future["window"]).isel(sensor=0)
    assert found["value"].values == pytest.approx(case.curve[450:], abs=4)
    assert (
        0.9
        < ((found["reading_low"].values < future["co2"]) & (future["co2"] < found["reading_high"].values)).mean()
        < 1
    )


def test_it_tells_what_another_log_would_have_done(room):
    case, fit = room
    times, found = case.table["hours"][200:450].to_numpy(), rooms.intervals(fit)
    first, decay, factor = fit["fitted"].values[200, 0], found["decay[1]"][0], found["factor[people]"][0]
    exact = rooms.OUTDOORS + stepped(times, np.full(250, decay), np.full(250, 7 * factor), first - rooms.OUTDOORS)
    assert catpipe.predict(fit, times, people=7, window=1.0)["value"].values[:, 0] == pytest.approx(exact)


def test_the_band_is_that_of_nonlinear_least_squares():
    def curve(times, level, size, decay):
        return level + size * np.exp(-decay * times)

    times, ahead = np.arange(40.0), np.array([0, 7.3, 39, 80])
    values = curve(times, 3, 10, 0.08) + 0.1 * np.random.default_rng(0).normal(size=40)
    best, covariance = scipy.optimize.curve_fit(curve, times, values, [3, 10, 0.08])
    slopes = scipy.optimize.approx_fprime(best, lambda own: curve(ahead, *own))
    reach = scipy.stats.t.ppf(0.975, 37) * np.sqrt(np.einsum("ti,ij,tj->t", slopes, covariance, slopes))
    found = catpipe.predict(catpipe.recover(pd.DataFrame({"t": times, "y": values}), baseline="constant"), ahead)
    assert found["value"].values[:, 0] == pytest.approx(curve(ahead, *best), abs=1e-3)
    assert (found["value_high"] - found["value"]).values[:, 0] == pytest.approx(reach, rel=0.06)


def test_doses_to_come_add_to_those_that_were_given():
    case = rooms.patient(0, 0.002)
    factor, rate, decay = case.truth.values()
    times, doses = np.array([168, 169.0, 175, 200]), np.append(24.0 * np.arange(7), 168)
    found = catpipe.predict(catpipe.recover(case.table, **case.options), times, dose=[20, 0, 0, 0])
    amounts = np.append(np.full(7, 10), 20)
    assert found["value"].values[:, 0] == pytest.approx(factor * bateman(times, doses, amounts, rate, decay), rel=0.01)
    assert found["source"].values[:2, 0] == pytest.approx(20 * factor * rate * np.exp([0, -rate]), rel=0.02)


def test_a_long_record_is_predicted_window_by_window():
    random, times = np.random.default_rng(0), np.arange(9000.0)
    onsets = np.arange(150, 9000, 300) + random.uniform(-50, 50, 30)
    amounts, between = random.uniform(20, 40, 30), times[5:-5:7] + 0.4
    values = bateman(times, onsets, amounts, 0.2, 0.03) + np.sin(times / 2000) + 0.1 * random.normal(size=9000)
    fit = catpipe.recover(pd.DataFrame({"t": times, "y": values}))
    found, exact = catpipe.predict(fit, between), bateman(between, onsets, amounts, 0.2, 0.03) + np.sin(between / 2000)
    assert ((found["value_low"].values[:, 0] < exact) & (exact < found["value_high"].values[:, 0])).mean() > 0.88
    assert (found["value_high"] - found["value"]).median() < 0.03
    at_readings = catpipe.predict(fit, times[::5])
    assert at_readings["value"].values == pytest.approx(fit["fitted"].values[::5])
    assert at_readings["source"].values == pytest.approx(fit["source"].values[::5], abs=1e-3)


@pytest.mark.parametrize("fitted", [False, True])
def test_a_stored_fit_needs_none_of_the_models_files(tmp_path, fitted):
    case = rooms.patient(1, 0.002)
    factor, rate, decay = case.truth.values()
    case.table.to_csv(tmp_path / "c.csv", index=False)
    np.savez(tmp_path / "A.npz", A=[[-rate, 0], [rate, -decay]], other=[1])
    model = {"model": {"operator": {"kind": "matrix", "file": "A.npz:A"}}, "shapes": {"gut": [1, 0]}}
    model |= {"parameters": {"g": {"fit": [0.5, 2]} if fitted else 1}, "sensors": {"c": ["g - 1", 1]}}
    (tmp_path / "m.yaml").write_text(yaml.safe_dump(model))
    flags = [
        "--model",
        str(tmp_path / "m.yaml"),
        *["--doses", "dose", "--from-rest", "--rate", "inf", "--out"],
        str(tmp_path / "out"),
    ]
    main(["recover", str(tmp_path / "c.csv"), *flags])
    for name in ("A.npz", "m.yaml", "c.csv"):
        (tmp_path / name).unlink()
    times = np.array([-5, 30, 100.5, 190])
    exact = factor * bateman(times, 24.0 * np.arange(7), np.full(7, 10), rate, decay)
    assert catpipe.predict(tmp_path / "out/fit.nc", times)["value"].values[:, 0] == pytest.approx(exact, rel=0.02)


def test_a_located_source_is_predicted_at_every_sensor():
    fit = catpipe.recover(ROOT / "examples/chimneys.csv", model=ROOT / "examples/chimneys.model.yaml")
    found = catpipe.predict(fit, fit.time_origin + fit["reading_elapsed"].values[:-1:4] + 1e-9)
    assert found["value"].values == pytest.approx(fit["fitted"].values[:-1:4], abs=1e-4 * fit["value"].max().item())
    assert 0 < (found["value_high"] - found["value"]).median() < fit["residual"].std()


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_dated_readings_are_predicted_at_dates(room, zone):
    case, plain = room
    stamps = pd.date_range("2025-03-01 08:00", periods=450, freq="min", tz=zone)
    fit = catpipe.recover(case.table[:450].drop(columns="hours").assign(time=stamps), **case.options)
    for times in (stamps[[10, 300]], [str(own) for own in stamps[[10, 300]]], [600, 18_000]):
        assert catpipe.predict(fit, times)["value"].values == pytest.approx(plain["fitted"].values[[10, 300]], abs=0.05)
    with pytest.raises(CatpipeError, match="written like the first of the readings, 2025-03-01 08:00"):
        catpipe.predict(fit, "2025-03-01 09:00" + ("" if zone else "Z"))


def test_groups_get_a_dimension():
    table = pd.concat([rooms.patient(seed, 0.01).table.assign(id=f"p{seed}") for seed in range(2)])
    found = catpipe.predict(catpipe.recover(table, group="id", doses="dose", from_rest=True), 2)
    assert found["value"].dims == ("group", "time", "sensor") and list(found["group"]) == ["p0", "p1"]
    assert found["value"].values.ravel() == pytest.approx([rooms.patient(seed).curve[3] for seed in range(2)], rel=0.02)


@pytest.mark.parametrize(
    ("times", "logged", "message"),
    [
        (9, {"window": 0}, "people: is not logged after the last reading"),
        (9, {"people": 1, "window": 3}, "window: the fit has not seen '3'"),
        ([1, 2], {"people": [1, 2, 3]}, "people: give one number, or one for each"),
        (1, {"people": "two"}, "people: give one number"),
        (1, {"peple": 1}, "peple: is no logged column of this fit; did you mean 'people'"),
        ([], {}, "times: give one or a list"),
        ("noon", {}, "times: give one or a list"),
        ([1, np.nan], {}, "times: give one or a list"),
    ],
)
def test_what_cannot_be_predicted_is_refused(room, times, logged, message):
    with pytest.raises(CatpipeError, match=message):
        catpipe.predict(room[1], times, **logged)


def test_it_warns_of_times_that_the_fit_knows_little_of(room):
    with pytest.warns(CatpipeWarning, match="before its first reading"):
        assert np.isnan(catpipe.predict(room[1], [-1, 1])["value"].values[:, 0]).tolist() == [True, False]
    with pytest.warns(CatpipeWarning, match="drift is carried on"):
        catpipe.predict(catpipe.recover(rooms.pulses(0, "white")[0]), 400)
    with pytest.raises(CatpipeError, match="fit the readings again"):
        catpipe.predict(room[1].drop_vars("formula"), 1)


def test_the_figure_has_the_curve_between_sparse_readings_and_the_log():
    case = rooms.patient(0, 0.002)
    factor, rate, decay = case.truth.values()
    top, _, _, log = catpipe.plot(catpipe.recover(case.table, **case.options)).axes
    dots, curve = top.lines[:2]
    exact = factor * bateman(curve.get_xdata(), 24.0 * np.arange(7), np.full(7, 10), rate, decay)
    assert len(exact) > 500 and curve.get_ydata() == pytest.approx(exact, abs=0.01 * exact.max())
    assert [own[0, 0] for own in log.collections[0].get_segments()] == list(range(0, 168, 24))
    assert len(dots.get_xdata()) == 18


def test_a_source_that_began_before_the_readings_is_drawn_flat():
    times = np.geomspace(5, 600, 40)
    table = pd.DataFrame(
        {"t": times, "y": 3 * -np.expm1(-0.01 * times) / 0.01 + 0.1 * np.random.default_rng(0).normal(size=40)}
    )
    source = catpipe.plot(catpipe.recover(table, at=0, rate=0, from_rest=True)).axes[2]
    heights = [*source.lines[0].get_ydata(), *(own[1, 1] for own in source.collections[0].get_segments())]
    assert heights == pytest.approx(np.full(len(heights), 3), rel=0.01)
