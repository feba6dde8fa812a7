"""Fits that are told the baseline, or little else, and noise that follows the level above it."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.special

import catpipe
from catpipe import CatpipeError, CatpipeWarning
from tests import rooms
from tests.rooms import bateman, holds, intervals, line_source, noisy

measured = pytest.mark.skipif(not rooms.LOGGED.is_dir(), reason="the measured records are not beside the checkout")


@pytest.mark.parametrize("seed", range(3))
def test_a_slow_source_needs_the_baseline_and_the_fit_says_so(seed):
    """The ground's own temperature wanders a little."""
    times = np.arange(57_600.0, 500_000, 240)
    wander = 0.02 * np.sin(times / 70_000 + 2 * seed)
    table = pd.DataFrame({"t": times, "temperature": noisy(17 + 2e-5 * line_source(times) + wander, 0.005, seed + 9)})
    options = {"model": rooms.borehole(0.1, 1e-6), "at": 0, "rate": 0}
    told, free = catpipe.recover(table, **options, baseline="constant"), catpipe.recover(table, **options)
    assert told["coefficient"].item() == pytest.approx(2e-5, rel=0.05) and "--baseline" not in told["choices"].item()
    assert free["coefficient_low"] < 2e-5 < free["coefficient_high"] and "give --baseline" in free["choices"].item()


def fall(seed):
    """Its noise is 3% of the level and has a memory, and the logger repeats each reading."""
    times = np.arange(0.0, 210, 3)
    errors = scipy.signal.lfilter([0.02], [1, -0.7], np.random.default_rng(seed).normal(size=90))[20:]
    return pd.DataFrame({"t": np.arange(210.0), "pm": np.rint(1500 * np.exp(-0.0208 * times + errors)).repeat(3)})


def test_a_fall_to_a_known_baseline_gives_its_decay():
    fits = [catpipe.recover(fall(seed), baseline=0) for seed in range(20)]
    assert sum(own["decay_low"] < 0.0208 < own["decay_high"] for own in fits) >= 18
    for fit in fits:
        assert fit["decay"].item() == pytest.approx(0.0208, rel=0.03) and fit["episode_decay"] == fit["decay"]
    assert "give --baseline" in catpipe.recover(fall(0))["choices"].item()


def test_a_long_tail_that_the_model_lacks_widens_the_intervals_of_a_short_record():
    """A fifth of the dye is held back in pools."""
    times, fine = 14 + 0.4 * np.arange(30), np.arange(0.01, 30, 0.01)
    cloud = 100 * np.exp(-((20 - 1.2 * fine) ** 2) / (0.12 * fine)) / np.sqrt(0.12 * np.pi * fine)
    values = 0.8 * cloud + 0.2 * scipy.signal.lfilter([1 / 150], [1, 1 / 150 - 1], cloud)
    model = {"parameters": {"D": {"fit": [1e-4, 10]}, "v": {"fit": [0.1, 10]}}, "sensors": {"c": {"at": [20]}}}
    model["model"] = {"unbounded": ["x"], "operator": {"kind": "heat", "diffusivity": "D", "velocity": ["v"]}}
    table = pd.DataFrame({"h": times, "c": np.interp(times, fine, values).round(2)})
    fit = catpipe.recover(table, model=model | {"shapes": {"dye": {"at": [0]}}}, at=0, rate="inf", from_rest=True)
    assert fit["amount"] < 98 and fit["amount_high"] > 100 and "wanders slowly" in fit["choices"].item()


def test_a_record_needs_only_more_readings_than_unknowns():
    table = pd.DataFrame({"t": [0, 1, 2.5], "c": [8.01, 4.84, 2.3]})
    fit = catpipe.recover(table, baseline=0)
    assert fit["decay_low"] < 0.5 < fit["decay_high"] < 0.6
    times = np.array([0.5, 2, 6, 12])
    table = pd.DataFrame(
        {"t": [0, *times], "c": [np.nan, *bateman(times, [0], [10], 1.5, 0.08).round(2)], "mg": [10, 0, 0, 0, 0]}
    )
    holds(catpipe.recover(table, doses="mg", from_rest=True), {"factor[mg]": 1, "rate[mg]": 1.5, "decay": 0.08})
    with pytest.raises(CatpipeError, match=r"3 time\(s\) are too few for this fit; give at least 4"):
        catpipe.recover(table[:4], doses="mg", from_rest=True)


@pytest.mark.parametrize("noise", ["poisson", "proportional"])
def test_the_noise_follows_the_level_unasked(noise):
    fits = [(catpipe.recover(table), onsets) for table, onsets in (rooms.pulses(seed, noise) for seed in range(10))]
    assert all("The noise grows with the level." in fit["choices"].item() for fit, _ in fits)
    assert (
        sum(
            ((fit["time_low"].values <= at[:, None]) & (at[:, None] <= fit["time_high"].values)).sum()
            for fit, at in fits
        )
        >= 26
    )


def test_a_decay_at_the_baseline_cannot_be_identified():
    times = np.arange(300.0)
    table = pd.DataFrame({"t": times, "y": noisy(50 * np.exp(-0.1 * times), 0.5), "fan": 1 * (times >= 200)})
    with pytest.warns(CatpipeWarning, match=r"decay\[1\] cannot be identified"):
        holds(catpipe.recover(table, decay_by="fan", baseline=0), {"decay[0]": 0.1})


@measured
@pytest.mark.parametrize("name", rooms.BOREHOLES)
def test_a_measured_borehole_has_its_metered_strength(name):
    *ground, metered = rooms.BOREHOLES[name]
    fit = catpipe.recover(rooms.LOGGED / f"borehole_{name}.csv", model=rooms.borehole(*ground), **rooms.HEATED)
    assert fit["coefficient"].item() == pytest.approx(metered, rel=0.06)


@measured
@pytest.mark.parametrize("number", rooms.CLEANERS)
def test_a_measured_air_cleaner_has_its_decay(number):
    start, stop, known = rooms.CLEANERS[number]
    with (
        pytest.warns(CatpipeWarning, match="fits badly from 736") if number == 3 else nullcontext()
    ):  # it starts slowly
        fit = catpipe.recover(rooms.LOGGED / f"cleaner_{number}.csv", baseline=0, start=start, stop=stop)
    value, low, high = 3600 * intervals(fit)["decay"]
    assert value == pytest.approx(known, rel=0.15) and low < known < high
