"""The paper's experiment, with its true values from closed forms in the continuum."""

import functools

import numpy as np

import catpipe

TIMES, OFF_GRID, RATES = (0.25, 2.54, 4.78), (0.2537, 2.5412, 4.7868), (1, 2, 3)
CONTENTS = ("3*sin(x)", "2.5*cos(x)", "x + 2")
SENSORS = {"g1": 1, "g2": "x", "g3": "x^2"}
PRIORS = {"rate": (0.5, 4), "separation": 2, "lipschitz": 0.01, "mass": 2.517}
X = (np.arange(200) + 0.5) / 200
COEFFICIENTS = np.array([3 * np.sin(X), 2.5 * np.cos(X), X + 2]) @ np.array([X**0, X, X**2]).T / 200


def model(times=TIMES, rates=RATES, contents=CONTENTS, background="x*sin(0.01*t)", value=1, repeats=1):
    return {
        "grid": {"x": {"range": [0, 1], "cells": 200}},
        "operator": {"kind": "scalar", "value": value},
        "horizon": 5 * repeats,
        "background": background,
        "catalysts": [
            {"time": time + 5 * repeat, "rate": rate, "content": content}
            for repeat in range(repeats)
            for time, rate, content in zip(times, rates, contents, strict=False)
        ],
    }


@functools.cache
def samples(step=0.01, **changes):
    return catpipe.sample(catpipe.simulate(model(**changes)), SENSORS, {"step": step})


def trials(clean, count, algorithm, level=1e-3, **options):
    return [
        catpipe.recover(catpipe.add_noise(clean, {"level": level}, trial), PRIORS, algorithm, **options)
        for trial in range(count)
    ]


def errors(events, times=TIMES):
    """RMS time error in steps, relative RMS rate error, and relative ℓ² error of sensor x's coefficients."""
    if events.sizes["event"] != 3:
        return np.full(3, np.inf)
    time = np.sqrt(np.mean((events["time"].values - times) ** 2)) / 0.01
    rate = np.sqrt(np.nanmean((events["rate"].values.T / RATES - 1) ** 2))
    return np.array(
        [
            time,
            rate,
            np.linalg.norm(events["coefficient"].values[:, 1] - COEFFICIENTS[:, 1])
            / np.linalg.norm(COEFFICIENTS[:, 1]),
        ]
    )


def coverage(found, times):
    """For each parameter, the share of the trials whose interval holds the truth."""
    truth = {"time": np.array(times), "rate": np.array(RATES)[:, None], "coefficient": COEFFICIENTS}
    return {
        name: np.mean(
            [(events[f"{name}_low"].values <= true) & (true <= events[f"{name}_high"].values) for events in found],
            axis=0,
        )
        for name, true in truth.items()
    }
