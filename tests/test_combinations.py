"""One engine serves every response, so what works with a flag works with a model file, a place or a parameter."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.signal

import catpipe
from tests import tanks, traces
from tests.plumes import Plume, holds, places

SENSORS = np.array([[1.8, 0.4], [2.0, 1.6], [2.3, 1.0], [2.9, 0.5], [3.1, 1.4]])


def estimate(fit, name):
    return np.array([fit[name + end].values.ravel() for end in ("", "_low", "_high")])


@pytest.mark.parametrize("count", [3, 20, pytest.param(80, marks=pytest.mark.slow)])
def test_a_flag_and_a_model_file_give_the_same_events(count):
    frame, onsets = tanks.record(0, count)
    flag = catpipe.recover(frame, **tanks.FLAG)
    assert flag["time"].values == pytest.approx(onsets, abs=0.06)
    one, two = (catpipe.recover(frame, **options) for options in (tanks.FILE, tanks.DRAINED))
    for name, flags in (("time",) * 2, ("rate",) * 2, ("coefficient",) * 2, ("parameter_value", "decay")):
        (value, low, high), same, alike = estimate(flag, flags), estimate(one, name), estimate(two, name)
        assert (np.abs(same - [value, low, high]) < 0.05 * (high - low)).all(), name
        # Its memory is worked out in another way, so its windows end elsewhere, and hold other events together.
        assert np.median(np.abs(alike[0] - value) / (high - low)) < 0.25, name
        assert ((low < alike[2]) & (alike[1] < high)).all(), name
        assert np.median((alike[2] - alike[1]) / (high - low)) == pytest.approx(1, abs=0.15), name


@pytest.mark.parametrize("options", [tanks.FILE, tanks.DRAINED])
def test_bursts_are_known_to_one_step_through_a_model_file(options):
    times, true = np.arange(900) / 10, np.array([11.27, 40.02, 43.58, 66.94])
    values = (np.exp(-0.4 * np.abs(times - true[:, None])) * (times >= true[:, None])).sum(axis=0)
    fit = catpipe.recover(
        pd.DataFrame({"t": times, "y": values + np.random.default_rng(0).normal(0, 0.02, 900)}), **options
    )
    assert fit["time_low"].values == pytest.approx([11.2, 40, 43.5, 66.9])
    assert fit["time_high"].values == pytest.approx([11.3, 40.1, 43.6, 67])


def test_two_lags_through_a_model_file():
    fine, true = np.arange(0, 45, 0.001), [5, 18, 33]
    values = scipy.signal.lsim(([1], [0.09, 0.6, 1]), traces.response(fine, [(t, 1.2, 3) for t in true], 0.25), fine)[1]
    noise = np.random.default_rng(0).normal(0, 0.002, 900)
    fit = catpipe.recover(pd.DataFrame({"t": fine[::50], "y": values[::50] + noise}), **tanks.FILE)
    assert ((fit["time_low"] < true) & (true < fit["time_high"]) & (fit["time_se"] < 0.01)).all()
    assert (fit["lag"].item(), fit["parameter_value"].item()) == pytest.approx((0.6, 0.25), rel=0.03)


@pytest.mark.slow
def test_places_and_a_parameter_through_many_windows():
    """Two chimneys fire in turn, 30 times in all."""
    chimneys, onsets = np.array([[0.83, 0.62], [1.36, 1.27]]), 8 * np.arange(30) + 3.1
    sources = np.column_stack([onsets, np.full(30, 1.5), np.full(30, 0.5), chimneys[np.arange(30) % 2]])
    plume = Plume(SENSORS, sources, widths=(), step=0.2, count=1230)
    model = plume.model()
    model["parameters"], model["model"]["operator"]["decay"] = {"k": {"fit": [0.01, 1]}}, "k"
    fit = catpipe.recover(plume.frame(), model=model)
    assert fit["site"].values.tolist() == [1, 2] * 15
    assert fit["time"].values == pytest.approx(onsets, abs=0.15) and places(fit) == pytest.approx(
        sources[:, 3:], abs=0.05
    )
    assert abs(fit["parameter_value"].item() - 0.1) < 3 * fit["parameter_value_se"].item() < 0.01


@pytest.mark.slow
def test_a_lag_and_correlated_noise_with_a_place():
    plume = Plume(SENSORS, np.array([[2.1, 0.4, 0.5, 1.36, 1.07]]), widths=(), step=0.02, count=800)
    keep, random = np.exp(-0.02 / 0.8), np.random.default_rng(0)
    values = scipy.signal.lfilter([(1 - keep) / 2] * 2, [1, -keep], plume.clean())[:, ::4]
    values += scipy.signal.lfilter([1], [1, -0.7], random.normal(0, 3e-4, values.shape))
    frame = pd.DataFrame({"time": plume.times[::4]} | {f"s{i}": own for i, own in enumerate(values)})
    fit = catpipe.recover(frame, model=plume.model())
    assert fit.sizes["event"] == 1 and holds(fit, 0, [1.36, 1.07])
    assert fit["lag"].item() == pytest.approx(0.8, rel=0.1) and (fit["noise_correlated"] > 0).all()


def test_gains_with_a_named_shape():
    plume = Plume(SENSORS, np.array([[2.1, 0.8, 0.5, 0.83, 0.92]]), widths=(), step=0.08, count=150, noise=0.002)
    model = {key: value for key, value in plume.model().items() if key != "locate"}
    with pytest.warns(catpipe.CatpipeWarning, match=r"as if they read 0\.[78]\d to 1\.[23]\d times the truth"):
        fit = catpipe.recover(
            plume.frame() * [1, 1.25, 1, 0.8, 1, 1], model=model | {"shapes": {"s": {"at": [0.83, 0.92]}}}
        )
    assert fit["time"].values == pytest.approx([2.1], abs=0.03)
    assert fit["coefficient_low"].item() < 0.5 < fit["coefficient_high"].item()


def test_a_source_near_few_sensors_is_not_patched_with_others_in_the_walls():
    """The last source lies downwind of most sensors, and each sensor has an offset."""
    sensors = np.array([[1.5, 0.5], [1.4, 1.6], [2.4, 1.0], [3.3, 0.4], [3.5, 1.4], [0.9, 0.9], [3.9, 0.8]])
    sources = np.array([[1.1, 0.7, 1, 0.71, 1.28], [5.3, 0.4, 0.8, 2.05, 0.62], [9.6, 1.2, 1.5, 2.81, 1.47]])
    plume = replace(Plume(sensors, sources, diffusivity=0.1, step=0.08, count=200), noise=0.003)
    fit = catpipe.recover(plume.frame() + np.arange(8) / 10 * (np.arange(8) > 0), model=plume.model(), rate=(0.1, 3))
    assert places(fit) == pytest.approx(sources[:, 3:], abs=0.04)
    assert fit["coefficient"].values[:, 0] == pytest.approx(sources[:, 2], rel=0.1)
