"""Records that come with a log, solved without catpipe, and the measured ones with their known answers."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.linalg
import scipy.signal
import scipy.special

from tests.measured import FOLDER

OUTDOORS = 420.0


def stepped(times, decays, strengths, first=0.0, lag=0.0):
    """u' = -decay · u + strength, with both held from each time on, as a sensor with this lag reads it."""
    state, readings, steps = np.array([first, first, 1.0]), [first], {}
    for key in zip(np.diff(times).round(12), decays, strengths, strict=False):
        if key not in steps:
            cell, decay, strength = key
            follows = [1 / lag, -1 / lag, 0] if lag else [0, 0, 0]
            steps[key] = scipy.linalg.expm(cell * np.array([[-decay, 0, strength], follows, [0, 0, 0]]))
        state = steps[key] @ state
        readings.append(state[1 if lag else 0])
    return np.array(readings)


def _held(random, count, changes, values):
    """A column that passes through these values in turn, and changes at random rows."""
    starts = (np.arange(1, changes + 1) + random.uniform(-0.3, 0.3, changes)) * count / (changes + 1)
    return np.resize(values, changes + 1)[np.searchsorted(starts, np.arange(count))]


class Case(NamedTuple):
    table: pd.DataFrame
    options: dict
    truth: dict  # by the name of the parameter
    curve: np.ndarray
    visit: float = np.nan


def room(seed, window=True, baseline=OUTDOORS, keep=0.0, visit=0.0, count=600, lag=0.0):
    """CO₂ in steps of a minute. A `visit` that the log lacks lifts the readings by so many times the noise."""
    random, times = np.random.default_rng(seed), np.arange(count) / 60
    factor, shut, noise = random.uniform(150, 400), random.uniform(0.8, 2), random.uniform(4, 12)
    people = _held(random, count, count // 100, [0, 3, 1, 4, 0, 2, 5])
    opened = _held(random, count, count // 140, [0, 1]) * window
    decays, first = np.where(opened, 4 * shut, shut), random.uniform(0, 200)
    curve, start = OUTDOORS + stepped(times, decays, factor * people, first, lag), np.nan
    if visit:
        start = times[random.integers(count // 10, count - count // 6)]
        own = stepped(times, decays, 1.0 * ((times >= start) & (times < start + random.uniform(0.1, 0.5))), 0, lag)
        curve = curve + visit * noise * own / own.max()
    errors = scipy.signal.lfilter([np.sqrt(1 - keep**2)], [1, -keep], random.normal(size=count + 100))[100:]
    table = pd.DataFrame({"hours": times, "co2": curve + noise * errors, "people": people})
    options, truth = {"input": "people", "baseline": baseline}, {"factor[people]": factor}
    if not window:
        return Case(table, options, truth | {"decay": shut}, curve, start)
    truth |= {"decay[0]": shut, "decay[1]": 4 * shut}
    return Case(table.assign(window=opened), options | {"decay_by": "window"}, truth, curve, start)


def bateman(times, doses, amounts, rate, decay):
    ages = np.maximum(np.subtract.outer(times, doses), 0)
    return rate / (rate - decay) * (np.exp(-decay * ages) - np.exp(-rate * ages)) @ amounts


def patient(seed, noise=0.03):
    """Seven daily doses in rows of their own, with a profile after the first and the last."""
    random, doses = np.random.default_rng(seed), 24.0 * np.arange(7)
    factor, rate, decay = random.uniform(0.5, 2), random.uniform(0.8, 2.5), random.uniform(0.05, 0.15)
    times = np.add.outer([0, 144], [0.25, 0.5, 1, 2, 4, 6, 8, 12, 23.9]).ravel()
    curve = factor * bateman(times, doses, np.full(7, 10.0), rate, decay)
    readings = pd.DataFrame({"h": times, "c": curve + noise * curve.mean() * random.normal(size=len(times))})
    table = pd.concat([readings, pd.DataFrame({"h": doses, "dose": 10.0})]).sort_values("h", ignore_index=True)
    truth = {"factor[dose]": factor, "rate[dose]": rate, "decay": decay}
    return Case(table, {"doses": "dose", "from_rest": True}, truth, curve)


def pulses(seed, noise):
    """Three clear events in 360 readings, and their times. The noise is `poisson`, `proportional` or `white`."""
    random, times = np.random.default_rng(seed), np.arange(360.0)
    onsets, floor = np.array([50, 160, 270]) + random.uniform(-20, 20, 3), np.exp(random.uniform(np.log(2), np.log(50)))
    amounts = random.uniform(200, 600, 3)
    curve = floor + bateman(times, onsets, amounts, random.uniform(0.15, 0.5), random.uniform(0.03, 0.07))
    errors = random.normal(size=len(times))
    values = {
        "poisson": random.poisson(curve),
        "proportional": curve * (1 + 0.05 * errors),
        "white": curve + 6 * errors,
    }
    return pd.DataFrame({"t": times, "y": values[noise]}), onsets


def intervals(fit):
    """The value and the two ends of each parameter, by name."""
    parts = np.column_stack([fit[f"parameter_value{part}"].values[0] for part in ("", "_low", "_high")])
    return dict(zip(fit["parameter"].values.tolist(), parts, strict=True))


LOGGED = FOLDER / "logged"
BOREHOLES = {"linz": (0.0665, 9.628e-7, 2.084e-5), "ravensburg": (0.1, 1.004e-6, 2.201e-5)}  # radius, D, metered
CLEANERS = {1: (62, 245, 82.1), 2: (215, 396, 83.4), 3: (733, 926, 81.5), 4: (391, 533, 109.4)}  # from, to, per hour
OFFICE = {"factor[people]": 396} | {
    f"decay[{n}]": own for n, own in enumerate([10.9, 2.8, 7.9, 2.4, 8.1, 2.1, 15.3, 2.8], 1)
}
AIRED = {"input": "people", "decay_by": "spell", "baseline": 440.44}
HEATERS = {"stairs": ["power"], "two": ["power1", "power2"]}
HEATED = {"at": 0, "rate": 0, "baseline": "constant"}


def borehole(radius, diffusivity):
    medium = {"unbounded": ["x", "y"], "operator": {"kind": "heat", "diffusivity": diffusivity}}
    return {"model": medium, "sensors": {"temperature": {"at": [radius, 0]}}, "shapes": {"pipe": {"at": [0, 0]}}}


def holds(fit, truth, within=0.05):
    """Each value is near the truth, which lies within one and a half times its interval."""
    found = intervals(fit)
    for name, true in truth.items():
        value, low, high = found[name]
        assert abs(value - true) <= min(within * abs(true), 0.75 * (high - low)), (name, value, low, high)


def noisy(values, size, seed=0):
    return values + size * np.random.default_rng(seed).normal(size=np.shape(values))


def line_source(times):
    return scipy.special.exp1(0.01 / (4e-6 * np.maximum(times, 1e-9))) / (4e-6 * np.pi)
