"""Simulate readings.csv: a tank that is flushed at a rate of 0.5 per hour, with four spills into it."""

from pathlib import Path

import numpy as np
import pandas as pd

import catpipe

spills = [(6.2, 2, 3), (19.5, 4, 5), (22.4, 1.5, 1.5), (41, 3, 2)]
model = {
    "operator": {"kind": "scalar", "value": -0.5},
    "horizon": 50,
    "initial": 1,
    "background": "0.2 + 0.002*t",
    "catalysts": [{"time": time, "rate": rate, "content": size} for time, rate, size in spills],
}
random = np.random.default_rng(1)
hours = np.unique(random.uniform(0, 50, 600).round(2))
level = catpipe.simulate(model).at(hours).values[:, 0] + random.normal(0, 0.02, len(hours))
level[[150, 400]] = 5, 0  # two glitches
pd.DataFrame({"hours": hours, "level": level.round(3)}).to_csv(Path(__file__).with_name("readings.csv"), index=False)
