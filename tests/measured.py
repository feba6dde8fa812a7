"""Public measurements, which lie beside the checkout because their licences keep them out of it."""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parents[2] / "shared" / "data"
CALCIUM = FOLDER / "calcium" / "trace.csv"


def _groups(times):
    times = np.sort(times)
    return times[np.diff(times, prepend=-np.inf) > 0.5]


def f1(times):
    """Against the spike groups, within 0.25 s. Events within 0.5 s count as one."""
    true, found = _groups(pd.read_csv(CALCIUM.with_name("spikes.csv"))["spike_time_s"]), _groups(times)
    return 2 * (np.abs(found[:, None] - true) <= 0.25).any(axis=0).sum() / (len(true) + len(found))
