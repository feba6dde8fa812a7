import numpy as np
import pytest
import scipy.integrate
import scipy.io
import scipy.stats
from scipy import sparse

import catpipe
from catpipe.io import store
from catpipe.model.operators import assemble
from catpipe.simulation.solution import Solution
from tests import exact, systems


def relative(found, true):
    return np.abs(np.ravel(found) - np.ravel(true)).max() / np.abs(true).max()


@pytest.mark.parametrize("name", systems.SYSTEMS)
@pytest.mark.may_warn("the wind blows in through", "has detail that is too fine")
def test_solution_matches_the_dense_exponential(name):
    model = systems.SYSTEMS[name]
    solution = catpipe.simulate(model)
    assert solution.error <= 1e-8
    for time in (0.1, 0.2501, 0.8137, 1.503, 2.0):
        assert relative(solution.at(time), exact.exponential(model, time, systems.drift(model), 3)) < 1e-8


@pytest.mark.parametrize(
    ("boundary", "wave"), [("dirichlet", "sin(pi*{})"), ("neumann", "cos(pi*{})"), ("periodic", "sin(2*pi*{})")]
)
@pytest.mark.parametrize("cells", [(64,), (48, 48), (22, 22, 22)])
def test_a_mode_decays_at_its_discrete_eigenvalue(boundary, wave, cells):
    axes, n = "xyz"[: len(cells)], cells[0]
    mode = "*".join(wave.format(axis) for axis in axes)
    rate = len(cells) * 0.1 * (2 * n * np.sin(np.pi * (1 + (boundary == "periodic")) / (2 * n))) ** 2
    solution = catpipe.simulate(
        {
            "grid": {axis: {"range": [0, 1], "cells": n} for axis in axes},
            "operator": {"kind": "heat", "diffusivity": 0.1, "boundary": boundary},
            "horizon": 1,
            "initial": mode,
            "catalysts": [{"time": 0.5, "rate": rate, "content": mode}],  # resonance
        }
    )
    assert relative(solution.at(1), solution.at(0).values * (np.exp(-rate) + 0.5 * np.exp(-rate / 2))) < 1e-8


def test_a_large_block_with_wind_matches_a_polynomial_method():
    """Above 8,000 cells in 3-D the resolvents are iterated."""
    model = systems.heat(22, 20, 20, diffusivity="0.02*(1 + x*y)", velocity=[0.1, "0.1*z", 0]) | {
        "catalysts": [],
        "background": 0,
    }
    solution, checked = catpipe.simulate(model), exact.checked(model)
    true = sparse.linalg.expm_multiply(2 * assemble(checked.operator, checked.space), solution.at(0).values.ravel())
    assert relative(solution.at(2), true) < 1e-8


# u, u' and u'' that meet each boundary condition on [0, 1].
MANUFACTURED = {
    "dirichlet": ("sin(pi*x)", "pi*cos(pi*x)", "-pi^2*sin(pi*x)"),
    "neumann": ("cos(pi*x)", "-pi*sin(pi*x)", "-pi^2*cos(pi*x)"),
    "periodic": ("sin(2*pi*x)", "2*pi*cos(2*pi*x)", "-4*pi^2*sin(2*pi*x)"),
    "robin": ("1 + 2*x - 2*x^2", "2 - 4*x", "-4"),
}


@pytest.mark.parametrize("boundary", MANUFACTURED)
@pytest.mark.parametrize("axes", ["x", "xy"])
@pytest.mark.may_warn("the wind blows in through")
def test_second_order_in_space(boundary, axes):
    """The solution is t times a product of waves, with diffusivity, wind and decay that vary."""
    u, slope, bend = (f"({text})" for text in MANUFACTURED[boundary])
    diffusivity, wind = "(0.3 + 0.1*sin(2*pi*x))", "(0.5 + 0.2*cos(2*pi*x))"
    flow = f"({diffusivity}*{bend} + (0.2*pi*cos(2*pi*x) - {wind})*{slope} + 0.4*pi*sin(2*pi*x)*{u} - x*{u})"
    if axes == "xy":
        u, flow = (
            f"{u}*{u.replace('x', 'y')}",
            f"{flow}*{u.replace('x', 'y')} + {diffusivity}*{u}*{bend.replace('x', 'y')}",
        )
    errors = []
    for cells in (20, 40):
        operator = {"kind": "heat", "diffusivity": diffusivity, "velocity": [wind, 0][: len(axes)], "decay": "x"}
        model = {
            "grid": {axis: {"range": [0, 1], "cells": cells} for axis in axes},
            "operator": operator | {"boundary": {"robin": 2} if boundary == "robin" else boundary},
            "horizon": 1,
        }
        true = catpipe.simulate(model | {"initial": u}).at(0).values
        errors.append(relative(catpipe.simulate(model | {"background": f"{u} - t*({flow})"}).at(1), true))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("background", "integral"),
    [
        ("sin(x*t)", lambda x: (1 - np.cos(3 * x)) / x),
        ("abs(t - 1)*x", lambda x: 2.5 * x),
        ("abs(t - x)", lambda x: (x**2 + (3 - x) ** 2) / 2),
        ("(1.1 < t < 1.103)*x", lambda x: 0.003 * x),
        ("sqrt(t)", lambda x: 2 * 3**0.5 + 0 * x),
    ],
)
def test_rough_and_inseparable_backgrounds_integrate_exactly(background, integral):
    model = {
        "grid": systems.grid(12),
        "operator": {"kind": "scalar", "value": 0},
        "horizon": 3,
        "background": background,
    }
    end = catpipe.simulate(model).at(3)
    assert relative(end, integral(end["x"].values)) < 1e-8


def test_hundreds_of_catalysts():
    times, rates = np.linspace(0.01, 9.9, 300), np.arange(300) % 7 + 1.0
    catalysts = [
        {"time": t, "rate": r, "content": (-1) ** j} for j, (t, r) in enumerate(zip(times, rates, strict=True))
    ]
    solution = catpipe.simulate({"operator": {"kind": "scalar", "value": -0.5}, "horizon": 10, "catalysts": catalysts})
    true = (-1) ** np.arange(300) * (np.exp(-rates * (10 - times)) - np.exp(-0.5 * (10 - times))) / (0.5 - rates)
    assert solution.at(10).item() == pytest.approx(true.sum(), rel=1e-9)


def test_the_integral_matches_quadrature():
    solution = catpipe.simulate(systems.SYSTEMS["robin"])
    true = scipy.integrate.quad_vec(lambda t: solution.at(t).values, 0.1, 1.2, epsrel=1e-10, points=[0.25, 0.8137])[0]
    assert relative(solution.integral(0.1, 1.2), true) < 1e-9


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-10])
def test_the_estimate_is_within_the_tolerance_and_above_the_error(tolerance):
    model = systems.SYSTEMS["plate"] | {"tolerance": tolerance}
    solution = catpipe.simulate(model)
    assert relative(solution.at(2), exact.exponential(model, 2, systems.drift(model), 3)) < solution.error <= tolerance


def test_without_losses_mass_is_kept():
    model = systems.heat(30, 20, boundary="periodic", diffusivity="0.1 + 0.05*sin(9*x*y)", velocity=["y", "x"])
    solution = catpipe.simulate(model | {"catalysts": [], "background": 0})
    assert solution.at(2).sum().item() == pytest.approx(solution.at(0).sum().item(), rel=1e-9)


@pytest.mark.parametrize("name", ["plate", "singular"])
def test_a_stored_solution_is_the_same(name, tmp_path):
    solution = catpipe.simulate(systems.SYSTEMS[name])
    store.write(tmp_path / "u.nc", solution.to_table("{}"))
    assert Solution.from_table(store.read(tmp_path / "u.nc")).at([0.3, 2]).identical(solution.at([0.3, 2]))


def test_matrices_from_files(tmp_path):
    rows = [[-1.5, 2], [1, -2.25]]
    (tmp_path / "a.csv").write_text(";gut;blood\ngut;-1,5;2\nblood;1;-2,25\n")
    (tmp_path / "b.csv").write_text("-1.5,2\n1,-2.25\n")
    scipy.io.mmwrite(tmp_path / "a.mtx", sparse.coo_array(rows))
    for name in ("a.csv", "b.csv", "a.mtx"):
        solution = catpipe.simulate(
            systems.matrix(rows) | {"operator": {"kind": "matrix", "file": str(tmp_path / name)}}
        )
        assert relative(solution.at(2), exact.exponential(systems.matrix(rows), 2, "1", 3)) < 1e-9


def test_a_large_sparse_matrix_is_projected(tmp_path):
    scipy.io.mmwrite(
        tmp_path / "chain.mtx", sparse.diags_array([np.full(299, 5.0), np.full(300, -5.0)], offsets=[-1, 0])
    )
    model = {"operator": {"kind": "matrix", "file": str(tmp_path / "chain.mtx")}, "horizon": 2, "initial": {"state": 1}}
    solution = catpipe.simulate(model)
    assert len(solution.basis) < 150
    assert relative(solution.at(2), scipy.stats.poisson.pmf(np.arange(300), 10)) < 1e-8


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (systems.matrix([[400]]), "overflows at t = 0.8"),
        (systems.matrix([[400, 1], [0, 1]]), "overflows"),
        (systems.heat(100) | {"tolerance": 1e-15}, "cannot reach model.tolerance"),
        (systems.heat(3000, 3000), "use at most 4,200,000"),
        (systems.heat(10) | {"background": "1/(t - 0.7000001)"}, "model.background"),
    ],
)
def test_what_cannot_be_solved_is_refused(model, words):
    with pytest.raises(catpipe.CatpipeError, match=words):
        catpipe.simulate(model)


def test_a_coarse_grid_in_a_wind_warns():
    with pytest.warns(catpipe.CatpipeWarning, match="Péclet number 5, above 2.; use 50 cells"):
        catpipe.simulate(systems.heat(20, diffusivity=0.01, velocity=1))


def test_times_outside_the_horizon_are_refused():
    with pytest.raises(catpipe.CatpipeError, match="from 0 to 2"):
        catpipe.simulate(systems.SYSTEMS["zero"]).at(2.1)


@pytest.mark.warns("the wind blows in through", "has detail that is too fine")
def test_trimming_a_bulky_basis_keeps_the_solution(monkeypatch):
    whole = [catpipe.simulate(model) for model in systems.SYSTEMS.values()]
    monkeypatch.setattr("catpipe.simulation.solver._BULKY", 0)
    trimmed = [catpipe.simulate(model) for model in systems.SYSTEMS.values()]
    assert sum(len(solution.basis) for solution in trimmed) < sum(len(solution.basis) for solution in whole)
    for before, after in zip(whole, trimmed, strict=True):
        assert relative(after.at([0.1, 0.2501, 2]), before.at([0.1, 0.2501, 2]).values) < 1e-12
