"""Places and parameters from readings that the method of images made."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.optimize
import scipy.special
import xarray as xr
import yaml

import catpipe
from catpipe.cli import main
from tests.measured import TWO_COMPARTMENTS, parameters, pumping_model
from tests.plumes import Plume, holds, judged, places, random_plume

SENSORS = np.array([[1.8, 0.4], [2.0, 1.6], [2.3, 1.0], [2.9, 0.5], [3.1, 1.4], [3.5, 0.9]])
ONE, TWO = (
    np.array([[1.13, 0.8, 0.5, 0.83, 0.62]]),
    np.array([[1.13, 0.8, 0.5, 0.83, 0.62], [4.7, 1.5, 0.7, 1.36, 1.27]]),
)
OPEN = Plume(SENSORS, ONE, widths=(), step=0.08, count=150)


def located(plume, seed=0, cells=(100, 60), fitted=False, frame=None, **options):
    return catpipe.recover(plume.frame(seed) if frame is None else frame, model=plume.model(cells, fitted), **options)


def assert_placed(plume, fit, fitted=False):
    result = judged(plume, fit, fitted)
    assert result["right"] and max(result["ratios"]) < 3 and all(result["covered"]), result


def test_two_sources_on_a_grid_with_errors_at_the_cramer_rao_bound():
    plume = Plume(SENSORS, TWO)
    fit = located(plume)
    assert_placed(plume, fit)
    errors = np.column_stack([fit["x_se"], fit["y_se"]])
    assert errors == pytest.approx(np.sqrt(plume.bounds().diagonal(axis1=1, axis2=2)), rel=0.25)
    for name, true in zip(("time", "rate", "coefficient"), TWO.T, strict=False):
        assert (np.abs(fit[name].values.ravel() - true) < 3 * fit[f"{name}_se"].values.ravel()).all()


def test_a_fitted_medium_widens_the_events_intervals():
    known, fit = located(OPEN), located(OPEN, fitted=True)
    assert_placed(OPEN, fit, fitted=True)
    assert (np.abs(fit["parameter_value"] - [0.05, 0.5]) < 3 * fit["parameter_value_se"]).all()
    widening = np.sqrt(OPEN.bounds(fitted=True)[0, 0, 0] / OPEN.bounds()[0, 0, 0])
    assert widening > 1.1 and fit["x_se"].item() / known["x_se"].item() == pytest.approx(widening, rel=0.05)


@pytest.mark.parametrize("cells", [(), pytest.param((40, 20, 20), marks=pytest.mark.slow)])
@pytest.mark.may_warn("the grid's own error")
def test_three_dimensions(cells):
    plume = random_plume(1, 1, dims=3, widths=(2.0, 2.0) if cells else (), step=0.08, count=200)
    assert_placed(plume, located(plume, cells=cells))


def test_one_dimension():
    plume = Plume(np.array([[0.2], [2.5], [3.4]]), np.array([[2, 0.5, 0.2, 1.37]]), wind=0.1, widths=())
    assert_placed(plume, located(plume))


def test_a_source_that_switches_off_and_fires_again_keeps_its_place():
    rows = [[1, 0, 0.3], [4, 0, -0.3], [9, np.inf, 0.4]]
    plume = replace(OPEN, sources=np.array([[*row, 0.83, 0.62] for row in rows]), count=200)
    fit = located(plume)
    assert fit["site"].values.tolist() == [1, 1] and fit["rate"].values.ravel().tolist() == [0, np.inf]
    assert [*fit["time"].values, fit["stop"].values[0]] == pytest.approx([1, 9, 4], abs=0.1) and holds(
        fit, 0, [0.83, 0.62]
    )


@pytest.mark.warns("it may as well be at")
def test_sensors_on_a_line_leave_a_mirror_image():
    plume = replace(OPEN, sensors=np.column_stack([[1.6, 2.1, 2.7, 3.3], np.ones(4)]))
    fit = located(plume)
    assert holds(fit, 0, [0.83, 0.62]) and holds(fit, 0, [0.83, 1.38]) and not holds(fit, 0, [0.83, 1])
    assert "may as well be at" in fit["verdict"].item()


@pytest.mark.warns("the sensors disagree by more than their noise")
def test_a_medium_that_is_not_as_assumed_widens_the_region():
    frame = OPEN.frame()
    frame[["s2", "s3"]] = replace(OPEN, wind=0.6, diffusivity=0.07).frame()[["s2", "s3"]]
    fit = located(OPEN, frame=frame, events=1)
    assert "the sensors disagree by more" in fit["verdict"].item() and holds(fit, 0, ONE[0, 3:])


@pytest.mark.warns("as if they read 0.7. to 1.2. times the truth")
def test_sensors_that_read_high_or_low_are_no_further_sources():
    frame = OPEN.frame() * [1, 1.3, 1, 0.8, 1, 1.1, 1]
    fit = located(OPEN, frame=frame)
    assert "the sensors disagree" in fit["verdict"].item()
    assert fit.sizes["event"] == 1 and holds(fit, 0, ONE[0, 3:])


@pytest.mark.may_warn("its place is only loosely fixed")
def test_offsets_drifts_and_a_plume_that_is_already_passing():
    earlier = replace(OPEN, sources=np.array([[-2, np.inf, 0.1, 0.5, 1.4]]))
    frame = OPEN.frame()
    frame.iloc[:, 1:] += earlier.clean().T + np.arange(6) + np.outer(OPEN.times, [4, -2, 3, 5, 0, 2]) * 1e-3
    fit = located(OPEN, frame=frame)
    (event,) = np.flatnonzero(fit["time"].values > 0.5)
    assert holds(fit, event, ONE[0, 3:])


def on_a_named_shape(plume, frame):
    model = {key: value for key, value in plume.model((50, 30)).items() if key != "locate"}
    return catpipe.recover(frame, model=model | {"shapes": {"chimney": {"at": [0.83, 0.62]}}})


@pytest.mark.parametrize("times", [[1.13], [0.6, 14]])
def test_an_early_source_in_a_wind_is_not_taken_for_the_initial_state(times):
    plume = Plume(SENSORS, np.array([[time, *ONE[0, 1:]] for time in times]), step=0.12, count=200)
    assert on_a_named_shape(plume, plume.frame())["time"].values == pytest.approx(times, abs=0.05)


@pytest.mark.warns("left out s2")
def test_a_sensor_that_is_stuck_does_not_overrule_the_others():
    fit = located(OPEN, frame=OPEN.frame().assign(s2=0.0))
    assert holds(fit, 0, ONE[0, 3:]) and "left out s2" in fit["verdict"].item()
    late = Plume(SENSORS, np.array([[12, *ONE[0, 1:]]]), step=0.12, count=200)
    fit = on_a_named_shape(late, late.frame().assign(s2=0.0))
    assert fit["time"].values == pytest.approx([12], abs=0.05) and "left out s2" in fit["verdict"].item()


@pytest.mark.warns("changing from the first")
def test_a_plume_that_no_source_explains_is_warned_of():
    fit = located(OPEN, frame=OPEN.frame().assign(s4=np.random.default_rng(0).normal(0, 5e-5, OPEN.count)))
    assert fit["verdict"].item().startswith("the readings were changing from the first")


def test_sources_of_one_rate_are_not_taken_for_bursts_under_a_lag():
    plume = replace(OPEN, sources=np.array([[2 + 4.1 * n, 1.5, 0.4, 0.83, 0.62] for n in range(4)]), count=260)
    fit = located(plume)
    assert fit["rate"].values.ravel() == pytest.approx([1.5] * 4, rel=0.15) and fit["lag"] == 0


@pytest.mark.warns("the grid's own error")
def test_a_coarse_grid_is_warned_of():
    fit = located(replace(Plume(SENSORS, ONE, step=0.08, count=150), noise=0.001), cells=(30, 12))
    assert "the grid's own error" in fit["verdict"].item()


@pytest.mark.warns("nothing fixes D and v")
def test_noise_alone_gives_no_source_and_no_parameters():
    quiet = replace(OPEN, sources=np.zeros((0, 5)))
    assert "would have been seen" in located(quiet)["choices"].item()
    fit = located(quiet, fitted=True)
    assert not fit.sizes["event"] and fit["parameter_value"].isnull().all()


@pytest.mark.warns("only a combination of conductivity and storage")
def test_a_combination_that_the_readings_cannot_fix_is_named():
    model = OPEN.model()
    model["parameters"] = {"conductivity": {"fit": [1e-3, 10]}, "storage": {"fit": [0.1, 10]}}
    model["model"]["operator"]["diffusivity"] = "conductivity / storage"
    fit = catpipe.recover(OPEN.frame(), model=model)
    assert "only a combination of conductivity and storage" in fit["verdict"].item()
    assert np.divide(*parameters(fit).values()) == pytest.approx(0.05, rel=0.1) and holds(fit, 0, ONE[0, 3:])


def drawdown():
    """Theis's solution, read too seldom for a well to show its own noise."""
    times, random = np.geomspace(1e-3, 1, 15), np.random.default_rng(0)
    wells = {f"r{r}": 0.15 * scipy.special.exp1(r**2 / (4e6 * times)) + random.normal(0, 0.01, 15) for r in (30, 90)}
    return pd.DataFrame({"time": times} | wells)


def test_short_sensors_share_their_noise_and_match_plain_least_squares():
    frame = drawdown()
    fit = catpipe.recover(frame, model=pumping_model([30, 90], False), at=0, rate=0, from_rest=True)

    def theis(_, diffusivity, strength):
        spread = 4 * diffusivity * frame["time"].values
        return strength / (4 * np.pi * diffusivity) * scipy.special.exp1(np.array([[30], [90]]) ** 2 / spread).ravel()

    best, covariance = scipy.optimize.curve_fit(theis, None, frame.values[:, 1:].T.ravel(), [1e6, 2e6])
    assert [parameters(fit)["D"], fit["coefficient"].item()] == pytest.approx(best, rel=1e-3)
    assert fit["parameter_value_se"].item() == pytest.approx(np.sqrt(covariance[0, 0]), rel=0.05)
    assert np.ptp(fit["noise_white"].values) == 0


@pytest.mark.warns("changing from the first")
def test_a_record_that_begins_in_motion_warns():
    assert "give --from-rest" in catpipe.recover(drawdown(), model=pumping_model([30, 90], False))["verdict"].item()


def test_the_entries_of_a_matrix():
    times, matrix = np.arange(1, 121) / 10, np.array([[-1.6, 0.3], [0.7, -0.3]])
    plasma = [2 * scipy.linalg.expm(matrix * time)[0, 0] for time in times] + np.random.default_rng(0).normal(
        0, 5e-3, 120
    )
    frame = pd.DataFrame({"time": times, "conc": plasma})
    fit = catpipe.recover(frame, model=TWO_COMPARTMENTS, at=0, rate=np.inf, from_rest=True)
    assert (np.abs(fit["parameter_value"] - [0.9, 0.7, 0.3]) < 3 * fit["parameter_value_se"]).all()
    assert (fit["parameter_value_se"] < 0.05).all()


def test_the_command_writes_places_parameters_and_a_map(tmp_path, capsys):
    model = OPEN.model()
    model["parameters"], model["model"]["operator"]["decay"] = {"k": {"fit": [0, 1]}}, "k"
    pd.concat([OPEN.frame(seed).assign(day=f"d{seed}") for seed in (0, 1)]).to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "m.yaml").write_text(yaml.safe_dump(model))
    main(f"recover {tmp_path}/a.csv --model {tmp_path}/m.yaml --group day --out {tmp_path}".split())
    events, fitted = pd.read_csv(tmp_path / "events.csv"), pd.read_csv(tmp_path / "parameters.csv")
    assert list(fitted) == ["day", "name", "value", "low", "high", "se"] and fitted["name"].tolist() == ["k", "k"]
    assert (np.abs(events[["x", "y"]].values - ONE[0, 3:]) < 3 * events[["x_se", "y_se"]].values).all()
    assert places(xr.load_dataset(tmp_path / "fit.nc")) == pytest.approx(events[["x", "y"]].values)
    catpipe.plot(tmp_path / "fit.nc", tmp_path / "again.png", figure="map")
    assert (tmp_path / "again.png").read_bytes() == (tmp_path / "map.png").read_bytes()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"sensors": {"s0": {"at": [2, 1]}, "s1": {"at": [3, 1]}}}, "2 sensor.s. are too few .* at least 3"),
        ({"locate": {"x": [0, 9]}}, r"locate.x: reaches outside the grid; keep to \[-0.5, 4.5\]"),
        ({"locate": {"z": [0, 1]}}, "locate.z: the model has no such axis"),
        ({"shapes": {"vent": {"at": [1, 1]}}}, "shapes or locate, and not both"),
        ({"parameters": {"D": {"fit": [-1, 3]}, "v": 1}}, "parameters.D.fit: cannot reach -1, so narrow the range"),
        ({"parameters": {"D": {"fit": [-2, -1]}, "v": 1}}, "is negative on the grid"),
        ({"parameters": {"D": 1, "v": 1, "w": {"fit": [1, 2]}}}, "parameters.w: is fitted, but the model does not use"),
    ],
)
def test_a_faulty_model_file_is_refused(tmp_path, change, words):
    plume = Plume(SENSORS, ONE, count=20)
    (tmp_path / "m.yaml").write_text(yaml.safe_dump(plume.model((20, 10), fitted=True) | change))
    with pytest.raises(catpipe.CatpipeError, match=f"m.yaml: .*{words}"):
        catpipe.recover(plume.frame(), model=tmp_path / "m.yaml")


@pytest.mark.slow
@pytest.mark.parametrize(("fitted", "seeds"), [(False, 10), (True, 3)])
@pytest.mark.may_warn("its place is only loosely fixed")
def test_random_plumes(fitted, seeds):
    plumes = [(seed, random_plume(seed, sources)) for seed in range(100, 100 + seeds) for sources in (1, 2, 3)]
    results = [judged(plume, located(plume, seed, fitted=fitted), fitted) for seed, plume in plumes]
    ratios, covered = (np.concatenate([result[key] for result in results]) for key in ("ratios", "covered"))
    assert sum(not result["right"] for result in results) <= 1
    assert np.sqrt(np.mean(ratios**2)) < 2 and covered.mean() >= 0.85


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3003, 3017])
def test_a_first_guess_on_a_wall_does_not_hold_up_the_search(seed):
    """In each of these, one source that stands in for three fits best on a wall, where its place has no slope."""
    plume = random_plume(seed, 3)
    assert_placed(plume, located(plume, seed, fitted=True), fitted=True)


@pytest.mark.slow
@pytest.mark.may_warn("its place is only loosely fixed")
def test_the_wind_is_found_where_one_source_alone_would_fit_best_in_its_reverse():
    plume = random_plume(3015, 3)
    assert parameters(located(plume, 3015, fitted=True))["v"] == pytest.approx(plume.wind, rel=0.02)


@pytest.mark.slow
def test_sources_that_overlap_are_told_apart():
    plume = random_plume(6003, 3)
    assert_placed(plume, located(plume, 6003))


@pytest.mark.slow
@pytest.mark.may_warn("the model fits badly")
def test_noise_alone_seldom_gives_an_alarm():
    assert sum(located(random_plume(seed, 0), seed).sizes["event"] > 0 for seed in range(100, 150)) <= 1
