"""Fitted media on public measurements, with TTim beside the pumping tests."""

import contextlib
import io
import warnings

import numpy as np
import pandas as pd

import catpipe
from benchmarks.common import show, timed
from tests import measured
from tests.plumes import holds, places

# The file, the wells' distances, whether it leaks, the discharge in m³ a day and the aquifer's thickness in m.
PUMPING_TESTS = {
    "Oude Korendijk": ("oude_korendijk.csv", [30, 90], False, 788, 7),
    "Dalem": ("dalem.csv", [30, 60, 90, 120], True, 761, 37),
}


def with_catpipe(file, distances, leaky):
    fit = catpipe.recover(measured.PUMPING / file, model=measured.pumping_model(distances, leaky), **measured.PUMPED)
    values = measured.parameters(fit)
    return {"diffusivity": values["D"], "coefficient": fit["coefficient"].item(), "decay": values.get("k", "")}


def with_ttim(file, distances, leaky, discharge, thickness):
    """It needs starting values, and is given ones within a factor of ten."""
    import ttim

    table = pd.read_csv(measured.PUMPING / file, index_col=0)
    layers = {"z": [1, 0, -thickness], "c": [500], "topboundary": "semi"} if leaky else {"z": [0, -thickness]}
    model = ttim.ModelMaq(kaq=10, Saq=1e-4, tmin=table.index[0] / 2, tmax=1, **layers)
    ttim.Well(model, rw=0.1, tsandQ=[(0, discharge)])
    with contextlib.redirect_stdout(io.StringIO()):
        model.solve()
        fit = ttim.Calibrate(model)
        for name, start in {"kaq": 10, "Saq": 1e-4, "c": 500}.items():
            if leaky or name != "c":
                fit.set_parameter(name, layers=0, initial=start, pmin=0)
        for r in distances:
            own = table[f"r{r}"].dropna()
            fit.series(f"r{r}", r, 0, 0, own.index.values, -own.values)
        fit.fit()
    conductivity, storage, *resistance = fit.parameters["optimal"].values.astype(float)
    decay = 1 / (storage * thickness * resistance[0]) if leaky else ""
    return {"diffusivity": conductivity / storage, "coefficient": discharge / (storage * thickness), "decay": decay}


def pumping_rows():
    for name, test in PUMPING_TESTS.items():
        for tool, fit, arguments in (("catpipe", with_catpipe, test[:3]), ("TTim", with_ttim, test)):
            fit(*arguments)  # the imports, and TTim's compilation
            values, seconds = timed(fit, *arguments)
            words = {key: value and f"{value:.4g}" for key, value in values.items()}
            yield {"test": name, "tool": tool, **words, "seconds": seconds}


def horkheim_rows():
    for well in ("p42", "p44"):
        file, model, true = measured.horkheim(well)
        fit, seconds = timed(catpipe.recover, file, model=model, **measured.PUMPED)
        distance = float(np.linalg.norm(places(fit)[0] - true))
        yield {"well": well, "m off": distance, "region covers": holds(fit, 0, true), "seconds": seconds}


def rod_rows():
    for name, model in (("the heater's place", measured.ROD_UNKNOWN), ("locate", measured.ROD_ANYWHERE)):
        for options in ({"rate": 0}, {}):
            fit, seconds = timed(catpipe.recover, measured.ROD, model=model, **options)
            ends = np.append(fit["time"], fit["stop"])
            found = (np.abs(ends[:, None] - measured.ROD_SWITCHES) < 75).any(axis=0).sum()
            row = {"told": name + ", switches" * bool(options), "switches, of 6": found, "events": fit.sizes["event"]}
            row |= measured.parameters(fit) | {"x": np.unique(fit["x"].round(3)) if "x" in fit else ""}
            yield row | {"seconds": seconds}


def main():
    if not measured.FOLDER.exists():
        print("The measured data is not in ../shared/data, so the media are left out.")
        return
    warnings.simplefilter("ignore")
    show("Pumping tests, in metres and days", list(pumping_rows()))
    show("The pumped well at Horkheim, with the diffusivity fitted", list(horkheim_rows()))
    show("The rod, with its diffusivity and loss fitted", list(rod_rows()))
