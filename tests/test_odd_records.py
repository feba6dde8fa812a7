"""Whatever a record and the options are like, a fit ends with a sound table or with an error for the user."""

import warnings

import numpy as np
import pandas as pd
import pytest

import catpipe
from catpipe.recovery.findings import MEASURES
from tests import traces


def odd_times(random, count):
    even = np.linspace(0, 30, count)
    return [
        even,
        np.sort(random.uniform(0, 30, count)),
        np.geomspace(0.01, 30, count),
        np.round(even * count / 90) * 90 / count,  # replicates
        np.where(even < 15, even / 3, 20 + even / 3),  # a long gap
    ][random.integers(5)]


def odd_values(random, times):
    events = [(random.uniform(-2, 30), random.choice([0, 0.3, 2, 200]), random.normal(0, 3)) for _ in range(4)]
    values = traces.response(times, events[: random.integers(5)])
    values += random.choice([0, 1e-4, 0.05]) * random.standard_t(random.choice([1, 3, 100]), len(times))
    values = [
        values,
        np.round(values, 1),
        np.minimum(values, np.quantile(values, 0.7)),
        values + np.sin(times),
        values + np.exp(times / 5),
        values + 3 * (times > 11),
        values + traces.response(times, [(4, 0, 2), (9, 0, -2), (21, 0, 1), (23, 0, -1)]),
        np.where(random.random(len(times)) < 0.4, np.nan, values),
        np.where(times < 20, np.nan, values),
    ][random.integers(9)]
    return values * random.choice([1, 1e-12, 1e12]) + random.choice([0, 0, 1e3])


def odd_options(random):
    choices = {
        "decay": [0.5, (0.1, 2), 0, (-0.3, 0.3), 40],
        "rate": [0, np.inf, (1, 8), (1, np.inf), (0, 0.1), 0.5],
        "lag": [0, 0.2, (0, 1), (0.1, 0.5)],
        "positive": [True],
        "from_rest": [True],
        "false_alarm": [0.5, 1e-9],
        "scale": [0, 1, 1e3],
        "smallest": [0.5],
        "keep_outliers": [True],
        "period": [0, 2 * np.pi, 1e-6, 25, 1e9],
        "duration": [2, (0, 5), (1, 1e6), 1e-3, 100],
    }
    options = {key: values[random.integers(len(values))] for key, values in choices.items() if random.random() < 0.3}
    return options | [{}, {}, {}, {"events": int(random.integers(4))}, {"at": [0.0, 12.0]}][random.integers(5)]


def check(seed, counts):
    random = np.random.default_rng(seed)
    times = odd_times(random, random.choice(counts))
    frame = pd.DataFrame(
        {"time": times} | {f"s{i}": odd_values(random, times) for i in range(random.choice([1, 1, 3]))}
    )
    options = odd_options(random)
    try:
        with warnings.catch_warnings(record=True, action="always", category=catpipe.CatpipeWarning) as caught:
            fit = catpipe.recover(frame, **options)
    except catpipe.CatpipeError as error:
        assert any(words in str(error) for words in ("too few", "missing", "over at once", "allows no background"))
        return
    said = [line.removeprefix("the DataFrame: ") for own in caught for line in str(own.message).splitlines()]
    assert "; ".join(line for line in said if "taken as replicates" not in line) == fit["verdict"].item()
    assert np.isfinite(fit["fitted"].values[np.isfinite(fit["value"].values)]).all()
    assert np.isfinite(fit["time"]).all() and fit.sizes["event"] <= options.get("events", np.inf)
    names = ["time", "rate", "coefficient", "amount", "decay", "lag", "stop", "duration", "period", "step_size"]
    for name in (*names, *(f"episode_{own}" for own in MEASURES)):
        assert not ((fit[f"{name}_low"] > fit[name]) | (fit[name] > fit[f"{name}_high"])).any(), name
    assert set(fit["event_episode"].values) <= set(fit["episode_number"].values)
    assert not (fit["episode_peak_time"] > fit["episode_stop"]).any()
    for name in {"rate", "decay", "lag"} & set(options):
        low, high = np.min(options[name]), np.max(options[name])
        assert not ((fit[f"{name}_low"] < low) | (fit[f"{name}_high"] > high)).any(), name


@pytest.mark.parametrize("seed", range(20))
def test_short_records(seed):
    check(seed, [6, 12, 40, 150])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 160))
def test_longer_records(seed):
    check(seed, [150, 600, 4000])
