"""What crosses a wall. The references are the balance of mass, and the closed form for the inlet of a column."""

import numpy as np
import pandas as pd
import pytest
import scipy.special

import catpipe
from tests import systems

PLACES = {"a": 0.3, "b": 0.6, "c": 0.9}


def column(inlet="closed", wind=1, cells=300):
    """It is so long that its outlet does not show at the sensors."""
    heat = {"kind": "heat", "diffusivity": 0.05, "velocity": [wind], "boundary": {"x": [inlet, "neumann"]}}
    return {
        "model": {"grid": {"x": {"range": [0, 1.5], "cells": cells}}, "operator": heat},
        "sensors": {name: {"at": [x]} for name, x in PLACES.items()},
        "shapes": {"inlet": {"at": [0]}},
    }


def breakthrough(noise=0.0, diffusivity=0.05):
    """Of a unit flux from the time 0.5 on, in a unit wind, with the third kind of condition at the inlet."""
    times = np.arange(150) * 0.02
    x, t = np.array([*PLACES.values()]), np.maximum(times - 0.5, 1e-9)[:, None]
    spread = np.sqrt(4 * diffusivity * t)
    values = scipy.special.erfc((x - t) / spread) / 2
    values += np.sqrt(t / (np.pi * diffusivity)) * np.exp(-(((x - t) / spread) ** 2))
    values -= (1 + (x + t) / diffusivity) * np.exp(x / diffusivity) * scipy.special.erfc((x + t) / spread) / 2
    values += noise * np.random.default_rng(0).normal(size=values.shape)
    return pd.DataFrame({"t": times} | dict(zip(PLACES, values.T, strict=True)))


@pytest.mark.parametrize("seed", range(6))
def test_mass_is_kept_between_closed_walls_in_any_wind(seed):
    random, axes = np.random.default_rng(seed), "xyz"[: 1 + seed % 3]
    wind = [f"{a} + {b}*sin({9 * c}*{random.choice([*axes])})" for a, b, c in random.uniform(-1, 1, (len(axes), 3))]
    model = systems.heat(*random.integers(8, 12, len(axes)).tolist(), diffusivity=0.3, velocity=wind, boundary="closed")
    source = {"at": [0, *random.uniform(0, 1, len(axes) - 1)], "strength": 3}
    model |= {"initial": 1, "background": 0, "catalysts": [{"time": 0.5, "rate": 0, "content": source}]}
    volume = np.prod([axis["range"][1] for axis in model["grid"].values()])
    states = catpipe.simulate(model).at([0.4, 1, 2])
    assert states.mean([*axes]).values * volume == pytest.approx(volume + np.array([0, 1.5, 4.5]), rel=1e-7)


def test_without_a_wind_a_closed_wall_is_a_neumann_one():
    closed, neumann = (catpipe.simulate(systems.heat(30, boundary=word)).at(2) for word in ("closed", "neumann"))
    assert closed.identical(neumann)


def test_a_source_on_a_closed_wall_is_a_flux_through_it():
    inflow = {"horizon": 2.99, "catalysts": [{"time": 0.5, "rate": 0, "content": {"at": [0]}}]}
    errors = []
    for described in (column(cells=300), column(cells=600)):
        readings = catpipe.observe(catpipe.simulate(described["model"] | inflow), described["sensors"], {"step": 0.02})
        errors.append(np.abs(readings["value"].values - breakthrough()[[*PLACES]].to_numpy()).max())
    assert errors[1] < 3e-4 and errors[0] / errors[1] == pytest.approx(4, rel=0.05)


def test_the_flux_through_an_inlet_is_recovered():
    fit = catpipe.recover(breakthrough(0.003), model=column())
    assert fit["time"].values == pytest.approx([0.5], abs=0.005) and fit["rate"].item() == 0
    assert fit["coefficient"].item() == pytest.approx(1, abs=0.005)
