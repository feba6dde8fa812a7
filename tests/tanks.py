"""One tank, as the flag `decay` and as model files, and seeded records of it."""

import numpy as np
import pandas as pd

from tests import traces

FLAG = {"decay": (0.05, 2)}


def _model(states, values):
    return {
        "model": {
            "parameters": {"k": {"fit": list(FLAG["decay"])}},
            "model": {"operator": {"kind": "matrix", "states": states, "values": values}},
            "sensors": {"y": {"state": "y"}},
            "shapes": {"inflow": {"state": "y"}},
        }
    }


FILE = _model(["y"], [["-k"]])
DRAINED = _model(["y", "sump"], [["-k", 0], ["k", -0.3]])  # nothing tells the fit that y has a single decay


def record(seed, count):
    """With the true times. Events at the rate 3 come about every ten, under a decay of 0.5."""
    random = np.random.default_rng([seed, count])
    onsets, times = 10 * (np.arange(count) + random.uniform(0.2, 0.5, count)), np.arange(100 * count + 100) / 10
    events = [(onset, 3, size) for onset, size in zip(onsets, random.uniform(1.5, 3, count), strict=True)]
    return pd.DataFrame(
        {"time": times, "y": traces.response(times, events, 0.5) + random.normal(0, 0.03, len(times))}
    ), onsets
