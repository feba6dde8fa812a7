"""Coefficients that change within a cell. The references are steady states in closed form."""

import math

import numpy as np
import pytest
import scipy.sparse.linalg

import catpipe
from catpipe.model import coefficients
from catpipe.model.description import System
from catpipe.model.operators import assemble
from catpipe.schema import expressions
from catpipe.schema.bounds import bounds
from catpipe.schema.validation import validate


def medium(*cells, **keys):
    """Insulated but for the wall x = 1, which is cold."""
    grid = {axis: {"range": [0, 1], "cells": count} for axis, count in zip("xyz", cells, strict=False)}
    walls = dict.fromkeys(grid, "neumann") | {"x": ["neumann", "dirichlet"]}
    return {"grid": grid, "operator": {"kind": "heat", "boundary": walls} | keys}


def matrix(model):
    system = validate(System, model, "")
    return assemble(system.operator, system.space)


def heated(model, place=0.25):
    """The steady state at x = `place`, averaged over the other axes, under a unit flux through the wall x = 0."""
    space = validate(System, model, "").space
    line = space.lines[0]
    flux = np.repeat(line.interpolation(np.zeros(1))[0] / line.width, space.size // line.cells)
    state = scipy.sparse.linalg.spsolve(-matrix(model).tocsc(), flux).reshape(line.cells, -1).mean(axis=1)
    return np.interp(place, line.centres, state)


@pytest.mark.parametrize("cells", [200, 101, 500])
def test_a_thin_layer_is_a_resistance_in_series(cells):
    model = medium(cells, diffusivity="where(0.498 < x < 0.502, 1e-4, 1)")
    model |= {"horizon": 400, "catalysts": [{"time": 10, "rate": 0, "content": {"at": [0]}}]}
    readings = catpipe.observe(catpipe.simulate(model), {"probe": {"at": [0.25]}}, {"step": 2})
    assert readings["value"].values[-1, 0] == pytest.approx(0.746 + 0.004 / 1e-4, rel=1e-4)


@pytest.mark.parametrize(
    ("diffusivity", "resistance"),
    [
        ("where(abs(x - 0.5123) < 1e-9, 1e-9, 1)", 2.75),
        ("1e-5 + heaviside(x - 0.61003) + (x < 0.61)", 3.75),
        ("where(x > 0.9999, 1e-4, 1)", 1.75),
        ("where(x < 0.613, 0.2, 0.04)", 0.363 / 0.2 + 0.387 / 0.04),
        ("where(400*x % 1 < 0.1, 0.01, 1)", 0.75 * 10.9),
        ("1/(1 + 1e5*exp(-((x - 0.777)/1e-5)^2))", 0.75 + math.sqrt(math.pi)),
        ("1 - 0.9999*max(0, 1 - abs(x - 0.7)/0.01)", 0.73 + 0.02 * math.log(1e4) / 0.9999),
        ("sqrt(1 - x)", 2 * math.sqrt(0.75)),
    ],
)
@pytest.mark.parametrize("cells", [(30,), (37, 3)])
def test_layers_add_up_on_grids_that_do_not_fit_them(diffusivity, resistance, cells):
    assert heated(medium(*cells, diffusivity=diffusivity)) == pytest.approx(resistance, rel=1e-3)


@pytest.mark.parametrize("cells", [(20, 7), (12, 5, 4)])
@pytest.mark.parametrize("strip", ["1e4*(abs(y - 0.37) < 1e-4)", "2e4/sqrt(pi)*exp(-((y - 0.37)/1e-4)^2)"])
def test_a_thin_layer_along_the_flow_conducts_in_parallel(cells, strip):
    """The axis y is so short that u is the same all across it."""
    model = medium(*cells, diffusivity=f"(1 + x)*(1 + {strip.replace('y', '1000*y')})")
    model["grid"]["y"]["range"] = [0, 1e-3]
    assert heated(model) == pytest.approx(math.log(2 / 1.25) / 3, rel=0.005)


@pytest.mark.parametrize("cells", [(100,), (123,), (101, 4)])
def test_a_thin_absorbing_strip_is_kept(cells):
    at_the_strip = 1 / (5 + 1 / (1 - 0.6137))
    model = medium(*cells, decay="25000*(abs(x - 0.6137) < 1e-4)")
    assert heated(model) == pytest.approx(at_the_strip + 0.6137 - 0.25, rel=0.01)


def test_a_coat_on_a_robin_wall():
    """The wall loses 0.01 · 50 u, behind a resistance of 0.1."""
    model = medium(20, diffusivity="where(x > 0.999, 0.01, 1)", boundary={"x": ["neumann", {"robin": 50}]})
    assert heated(model) == pytest.approx(0.749 + 0.1 + 2, rel=1e-6)


@pytest.mark.parametrize("barrier", ["abs(x - 0.5123) < 1e-6", "abs(x + 0.3*y - 0.6123) < 1e-6", "0.5 < x < 0.7"])
def test_nothing_passes_where_the_diffusivity_is_zero(barrier):
    flows = matrix(medium(20, 9, diffusivity=f"where({barrier}, 0, 1)"))
    state = scipy.sparse.linalg.expm_multiply(flows, np.eye(1, 180)[0]).reshape(20, 9)
    assert state[:5].min() > 0.001 and not state[14:].any() and state.sum() == pytest.approx(1)


@pytest.mark.parametrize("cells", [10, 14, 20, 28, 40, 56])
def test_a_diffusivity_that_vanishes_at_a_cold_wall_lets_nothing_out(cells):
    assert matrix(medium(cells, diffusivity="1 - x")).sum(axis=0) == pytest.approx(0, abs=1e-10)


def test_a_decay_without_a_mean_is_taken_at_the_centre():
    space = validate(System, medium(10), "").space
    means = 10 * np.log(1 + 1 / np.arange(1, 10))
    assert coefficients.in_cells("1 / x", space) == pytest.approx([20, *means], rel=1e-5)


@pytest.mark.parametrize(
    "heat",
    [
        {"diffusivity": "where(x < {}, 1, 0.5)"},
        {"diffusivity": "where(y < {}, 1 + x, 0.5)"},
        {"diffusivity": "where(x + 0.5*y < {} + 0.2, 1, 0.5)"},
        {"decay": "x*(y < {})"},
        {"velocity": ["(x < {})", "(x < {})"]},
    ],
)
def test_the_operator_follows_an_edge_without_jumps(heat):
    def at(edge):
        moved = {key: np.char.replace(own, "{}", str(edge)).tolist() for key, own in heat.items()}
        return matrix(medium(5, 5, **moved)).toarray()

    edges = np.linspace(0.39, 0.61, 45)  # past two faces and a centre
    changes = np.abs(np.diff([at(edge) for edge in edges], axis=0)).max(axis=(1, 2))
    assert changes.max() < 3 * np.median(changes)
    near, far = ((at(0.437 + step) - at(0.437)) / step for step in (1e-6, 1e-4))
    assert near.any() and near == pytest.approx(far, abs=0.01 * np.abs(far).max())


def test_a_fitted_edge_is_found_between_the_cells():
    """The readings come from a fine grid that has a face on the edge."""
    sensors = {name: {"at": [x]} for name, x in zip("abcd", (0.3, 0.5, 0.7, 0.9), strict=True)}
    true = medium(1000, diffusivity="where(x < 0.613, 0.2, 0.04)")
    true |= {"horizon": 4, "catalysts": [{"time": 0.5, "rate": 1, "content": {"at": [0.15]}}]}
    frame = catpipe.observe(catpipe.simulate(true), sensors, {"step": 0.02})["value"].to_pandas()
    frame += 0.005 * np.random.default_rng(0).normal(size=frame.shape)
    model = {"parameters": {"b": {"fit": [0.2, 0.9]}, "D": {"fit": [0.01, 1]}}, "sensors": sensors}
    model |= {"model": medium(100, diffusivity="where(x < b, 0.2, D)"), "shapes": {"source": {"at": [0.15]}}}
    fit = catpipe.recover(frame.reset_index(), model=model)
    errors = fit["parameter_value_se"].values.ravel()
    assert (np.abs(fit["parameter_value"].values.ravel() - [0.613, 0.04]) < 3 * errors).all() and errors[0] < 0.003


FORMULAS = [f"{name}({', '.join(['x', 'y', 'x*y'][:count])})" for name, (_, count) in expressions.FUNCTIONS.items()]
FORMULAS += [f"x {sign} y" for sign in ("+", "-", "*", "/", "**", "%", "<", "<=", ">", ">=", "and", "or")]
FORMULAS += ["-x", "x**2", "x**3", "x**-1", "x**-2", "x**0.5", "x % 0.7", "x % -2", "not floor(x)", "-1 < x < y"]
FORMULAS += ["floor(x) == 1", "floor(x) != floor(y)", "where(x > y, x, pi)", "floor(x) and y > 0", "x > 1 or y > 1"]


@pytest.mark.parametrize("text", FORMULAS)
def test_bounds_hold_every_value_and_close_in(text):
    random = np.random.default_rng(0)
    starts, widths = random.uniform(-5, 5, (2, 300)), random.uniform(0, 3, (2, 300))
    x, y = starts[:, None] + widths[:, None] * random.random((2, 200, 300))
    values = expressions.evaluate(text, x=x, y=y)
    low, high = bounds(text, **dict(zip("xy", zip(starts, starts + widths, strict=True), strict=True)))
    assert ((low - 1e-12 <= values) & (values <= high + 1e-12))[np.isfinite(values)].all()
    low, high = bounds(text, x=(x, x + 1e-12), y=(y, y + 1e-12))
    assert np.allclose(np.array([low, high])[:, np.isfinite(values)], values[np.isfinite(values)], 1e-5, 1e-5)
