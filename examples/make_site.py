"""Write site_wind.csv and site.csv: half a day of made-up wind, and what the sensors of site.yaml read in it."""

from pathlib import Path

import numpy as np
import pandas as pd
import scipy.signal

import catpipe

HERE = Path(__file__).parent
random, minutes = np.random.default_rng(3), np.arange(12 * 60 + 1)
times = pd.Timestamp("2024-05-01 06:00") + pd.to_timedelta(minutes, "min")
meander, gusts = scipy.signal.lfilter([0.7], [1, -0.7], random.normal(size=(2, len(minutes))))
direction = np.interp(minutes / 60, [0, 2, 3.4, 3.6, 4.4, 4.6, 8, 12], [250, 280, 270, 110, 100, 290, 200, 230])
speed = np.interp(minutes / 60, [0, 4, 7, 9.7, 10, 10.7, 11, 12], [2, 3.5, 3, 1.5, 0.3, 0.3, 1.5, 2])
wind = {"speed_m_s": (speed * np.exp(0.15 * gusts)).round(2), "from_deg": ((direction + 12 * meander) % 360).round()}
pd.DataFrame({"time": times, **wind}).to_csv(HERE / "site_wind.csv", index=False)

site = catpipe.load(HERE / "site.yaml")["site"]
readings = catpipe.add_noise(catpipe.observe(catpipe.simulate(site.model), site.sensors, site.readings), site.noise)
readings["value"].to_pandas().round(3).set_index(times.rename("time")).to_csv(HERE / "site.csv")
