"""Recovery from simulated readings."""

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import xarray as xr
import yaml

import catpipe
from tests import paper, traces

KNOWN = {"decay": traces.DECAY, "rate": (1, 8)}
TIMES, RATES, SIZES = np.transpose(traces.EVENTS)


@pytest.fixture
def random():
    return np.random.default_rng(0)


def assert_found(fit, events=traces.EVENTS, rel=0.2):
    times, _, sizes = np.transpose(events)
    assert fit["time"].values == pytest.approx(times, abs=0.1)
    assert fit["coefficient"].values[:, 0] == pytest.approx(sizes, rel=rel)


def test_clean_readings_give_the_truth(random):
    fit = catpipe.recover(traces.trace(random, noise=0), decay=(0.1, 0.9), rate=(1, 8))
    found = [*fit["time"].values, *fit["rate"].values.ravel(), *fit["coefficient"].values.ravel(), fit["decay"].item()]
    assert found == pytest.approx([*TIMES, *RATES, *SIZES, traces.DECAY], rel=1e-5)


@pytest.mark.parametrize(("keep", "least"), [(0, 0.93), (0.8, 0.92)])
@pytest.mark.slow
@pytest.mark.may_warn("there may be one more episode", "the evidence for an episode is weak")
def test_intervals_cover(random, keep, least):
    fits = [catpipe.recover(traces.trace(random, keep=keep), **KNOWN) for _ in range(200)]
    right = [fit for fit in fits if fit.sizes["event"] == 2]
    assert len(right) >= 196
    assert all(least <= share <= 0.98 for share in traces.coverage(right).values())


def least_squares_with_the_first_onset_at(frame, onset):
    """In variances of the noise. The other onset, both rates and all that is linear are fitted."""
    times, values = frame["time"].to_numpy(), frame["level"].to_numpy()

    def residual(unknowns):
        events = [(onset, unknowns[0], 1), (unknowns[1], unknowns[2], 1)]
        columns = [1 + 0 * times, times, np.exp(-traces.DECAY * times), *(traces.response(times, [e]) for e in events)]
        return (values - np.linalg.lstsq(np.transpose(columns), values)[0] @ columns) / 0.02

    return 2 * scipy.optimize.least_squares(residual, [RATES[0], TIMES[1], RATES[1]]).cost


@pytest.mark.parametrize("seed", range(12))
def test_an_onsets_interval_holds_its_profile_likelihood_beyond_the_next_reading(seed):
    frame = traces.trace(np.random.default_rng(seed), [(5.0, *traces.EVENTS[0][1:]), traces.EVENTS[1]])
    fit = catpipe.recover(frame, **KNOWN).isel(event=0)
    best, *ends = (
        least_squares_with_the_first_onset_at(frame, fit[f"time{end}"].item()) for end in ("", "_low", "_high")
    )
    assert min(ends) - best > 3  # at 95% it is 3.84, with a variance that the fit has had to estimate


@pytest.mark.parametrize("keep", [0, 0.8, 0.97])
@pytest.mark.slow
@pytest.mark.may_warn("there may be one more episode")
def test_noise_alone_gives_no_events(random, keep):
    assert sum(catpipe.recover(traces.trace(random, (), keep=keep), **KNOWN).sizes["event"] > 0 for _ in range(60)) <= 1


@pytest.mark.slow
@pytest.mark.may_warn("there may be one more episode")
def test_correlation_is_measured_and_widens_the_intervals(random):
    def typical(keep):
        fits = [catpipe.recover(traces.trace(random, count=2000, keep=keep), **KNOWN) for _ in range(9)]
        return {name: np.median([fit[name] for fit in fits], axis=0) for name in ("noise_time", "rate_se")}

    white, red = typical(0), typical(0.8)
    assert red["noise_time"].item() == pytest.approx(-0.05 / np.log(0.8), rel=0.3)
    assert (red["rate_se"] > 1.5 * white["rate_se"]).all()


def test_gaps_spikes_and_a_stuck_sensor(random):
    frame = traces.trace(random).drop(range(420, 470))
    frame.loc[::7, "level"] = np.nan
    frame.loc[[30, 151, 380], "level"] = [50, -900, 4]
    frame.loc[200:215, "level"] = 9
    with pytest.warns(catpipe.CatpipeWarning, match=r"jump away and back from 9\.99.* to 10\.7"):
        fit = catpipe.recover(frame, **KNOWN)
    assert_found(fit)
    assert fit["outlier"].sum() == 19


def test_switches_with_a_known_count_or_known_times(random):
    events = ((4.02, 0, 0.3), (12.5, 0, -0.3), (21.1, 0, 0.2))
    frame = traces.trace(random, events)
    for known in ({}, {"events": 3}, {"at": [4.02, 12.5, 21.1]}):
        assert_found(catpipe.recover(frame, decay=traces.DECAY, rate=0, **known), events)
    assert catpipe.recover(frame, decay=traces.DECAY, rate=0, events=0).sizes["event"] == 0


def test_positive_allows_no_other_sign(random):
    frame = traces.trace(random, ((5.03, 2, 2), (17.71, 3.5, -0.5)))
    assert catpipe.recover(frame, **KNOWN)["coefficient"].min() < 0
    assert catpipe.recover(frame, positive=True, **KNOWN)["coefficient"].min() > 0


def test_sensors_share_times_and_rates_but_not_sizes_or_noise(random):
    frame = traces.trace(random)
    frame["other"] = (
        1e4 + 100 * traces.response(frame["time"].values, traces.EVENTS[:1]) + random.normal(0, 5, len(frame))
    )
    fit = catpipe.recover(frame, **KNOWN)
    assert fit["coefficient"].values[:, 1] == pytest.approx([200, 0], abs=20)
    assert fit["noise_white"].values[0] == pytest.approx([0.02, 5], rel=0.1)


@pytest.mark.parametrize("options", [KNOWN, KNOWN | {"decay": (0.05, 0.9)}, KNOWN | {"events": 30}])
def test_a_long_record(random, options):
    times = 20 * (np.arange(30) + random.uniform(0.1, 0.9, 30))
    events = np.column_stack([times, random.uniform(1.5, 4, 30), random.uniform(2, 3, 30)])
    fit = catpipe.recover(traces.trace(random, events, 12_000), **options)
    assert_found(fit, events)
    assert fit["decay"].item() == pytest.approx(traces.DECAY, rel=0.02)
    assert fit["residual"].std() == pytest.approx(0.02, rel=0.03)


def test_readings_far_denser_than_the_response(random):
    times = np.linspace(0, 30, 200_000)
    fit = catpipe.recover(
        pd.DataFrame({"time": times, "y": traces.response(times, traces.EVENTS) + random.normal(0, 0.1, len(times))}),
        **KNOWN,
    )
    assert_found(fit, rel=0.05)
    assert fit["noise_white"].item() == pytest.approx(0.1, rel=0.05)


def test_a_wrong_model_is_called_out(random):
    frame = traces.trace(random, noise=0.002)
    with pytest.warns(catpipe.CatpipeWarning, match="fits badly"):
        assert "badly" in catpipe.recover(frame, decay=5, rate=(6, 8), events=1)["verdict"].item()
    assert catpipe.recover(frame, **KNOWN)["verdict"].item() == ""


@pytest.mark.parametrize("level", [0, 21.5])
def test_a_flat_trace_has_no_events(level):
    assert catpipe.recover(pd.DataFrame({"time": np.arange(200), "y": level})).sizes["event"] == 0


def model_file(folder, model, **more):
    (folder / "model.yaml").write_text(
        yaml.safe_dump({"model": {k: model[k] for k in ("grid", "operator") if k in model}, **more})
    )
    return str(folder / "model.yaml")


COMPARTMENTS = {
    "operator": {"kind": "matrix", "values": [[-1, 0], [1, -1]], "states": ["gut", "blood"]},  # defective
    "horizon": 20,
    "initial": [1, 0.5],
    "catalysts": [{"time": 4.02, "rate": 1, "content": [2, 0]}, {"time": 11.3, "rate": 3, "content": [1, 3]}],
}


def test_compartments(random, tmp_path):
    state = catpipe.simulate(COMPARTMENTS).at(np.sort(random.uniform(0, 20, 400)))
    fit = catpipe.recover(
        state + random.normal(0, 1e-3, state.shape), model=model_file(tmp_path, COMPARTMENTS), rate=(0.5, 5)
    )
    assert fit["time"].values == pytest.approx([4.02, 11.3], abs=2e-3)
    assert fit["coefficient"].values == pytest.approx(np.array([[2, 0], [1, 3]]), abs=0.02)


def test_a_grid_with_wind_point_sensors_and_named_shapes(random, tmp_path):
    shapes = {"left": "exp(-90*(x - 0.2)^2)", "vent": {"at": [0.6]}}
    model = {
        "grid": {"x": {"range": [0, 1], "cells": 40}},
        "operator": {"kind": "heat", "diffusivity": 0.05, "velocity": [0.3]},
        "horizon": 12,
        "initial": "sin(7*x)",
        "catalysts": [
            {"time": 3.1, "rate": 0.7, "content": f"5*{shapes['left']}"},
            {"time": 7.4, "rate": 0, "content": shapes["vent"]},
        ],
    }
    times = np.linspace(0, 12, 300)
    state = catpipe.simulate(model).at(times)
    frame = pd.DataFrame(
        {"time": times, "a": state.interp(x=0.35), "b": state.interp(x=0.8) + 7, "mean": state.mean("x")}
    )
    frame[["a", "b", "mean"]] += random.normal(0, 1e-3, (300, 3))
    sensors = {"a": {"at": [0.35]}, 3: {"at": [0.8]}, "mean": 1}
    fit = catpipe.recover(frame, model=model_file(tmp_path, model, sensors=sensors, shapes=shapes), rate=(0, 3))
    assert fit["rate"].values[:, 0] == pytest.approx([0.7, 0], abs=0.01)
    assert fit["coefficient"].sel(component=list(shapes)).values == pytest.approx(np.array([[5, 0], [0, 1]]), abs=0.02)
    with pytest.raises(catpipe.CatpipeError, match=r"need ⟨u, A\*g⟩.*whole state \(40 columns\)"):
        catpipe.recover(frame, paper.PRIORS, "prony", model=str(tmp_path / "model.yaml"))


@pytest.mark.parametrize("algorithm", ["difference", "prony"])
def test_the_papers_algorithms_on_the_whole_state(algorithm, tmp_path):
    model = paper.model(times=paper.OFF_GRID) | {
        "operator": {"kind": "heat", "diffusivity": 0.01, "boundary": "neumann"}
    }
    catpipe.simulate(model).at(np.linspace(0, 5, 5001)).to_netcdf(tmp_path / "state.nc")
    path = model_file(tmp_path, model, sensors=paper.SENSORS, shapes={"any": 1})
    fit = catpipe.recover(tmp_path / "state.nc", paper.PRIORS, algorithm, model=path)
    assert (paper.errors(fit, paper.OFF_GRID) < [1, 0.05, 0.05]).all()


def test_the_papers_algorithms_say_what_they_lack(random):
    even = pd.DataFrame({"time": np.arange(200.0), "y": random.normal(size=200)})
    for data, options, words in (
        (traces.trace(random), paper.PRIORS | {"decay": 1}, "even time grid"),
        (even, paper.PRIORS, "need A to be known"),
        (even, {"decay": 1, "rate": (1, 2)}, "priors.separation: is missing"),
        (even, paper.PRIORS | {"decay": 1, "events": 2}, "events: prony has no use"),
    ):
        with pytest.raises(catpipe.CatpipeError, match=words):
            catpipe.recover(data, algorithm="prony", **options)


def test_a_dataset_gives_the_frames_result(random):
    frame = traces.trace(random)
    assert catpipe.recover(xr.Dataset.from_dataframe(frame.set_index("time")), **KNOWN).equals(
        catpipe.recover(frame, **KNOWN)
    )


@pytest.mark.slow
def test_many_sensors_are_fitted_and_too_many_refused(random):
    frame = traces.trace(random, noise=0)
    wide = pd.DataFrame({f"s{i}": frame["level"] + random.normal(0, 0.02, len(frame)) for i in range(1001)})
    wide = pd.concat([wide, frame["time"]], axis=1)
    fit = catpipe.recover(wide, sensors=[f"s{i}" for i in range(256)], **KNOWN)
    assert_found(fit)
    assert fit["lag"].item() == 0 and fit["time"].values == pytest.approx(TIMES, abs=0.002)
    with pytest.raises(catpipe.CatpipeError, match="at most 1000 together; choose with --sensors"):
        catpipe.recover(wide, **KNOWN)


def test_a_column_of_flags_is_not_taken_for_a_sensor(random):
    frame = traces.trace(random).assign(valve=lambda frame: (frame["time"] > 5).astype(int))
    with pytest.raises(catpipe.CatpipeError, match=r"level, valve .*'valve' holds only 0 and 1.*--sensors level"):
        catpipe.recover(frame, **KNOWN)
    assert_found(catpipe.recover(frame, sensors="level", **KNOWN))


def test_a_strong_smooth_drift_is_not_taken_for_noise(random):
    for _ in range(6):
        frame = traces.trace(random, keep=0.8, noise=0.003)
        frame["level"] += 0.3 * np.sin(frame["time"] / 8)
        fit = catpipe.recover(frame, **KNOWN)
        assert_found(fit)
        assert fit["residual"].std() == pytest.approx(0.003, rel=0.3)


def test_too_many_sensors_are_refused_before_their_columns_are_read(monkeypatch):
    monkeypatch.setattr("catpipe.recovery.preparation.setup.read_records", None)
    with pytest.raises(catpipe.CatpipeError, match="too many columns of readings: fit takes at most 1000 together"):
        catpipe.recover(np.random.default_rng(0).normal(size=(200, 1200)), step=1)
    model = {"model": {"operator": {"kind": "scalar", "value": -1}}, "sensors": dict.fromkeys(map(str, range(1001)), 1)}
    with pytest.raises(catpipe.CatpipeError, match="sensors: has 1,001 entries; keep at most 1,000"):
        catpipe.recover(np.zeros(9), step=1, model=model)
