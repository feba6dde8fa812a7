"""An operator of the user's own: a mass matrix, nodes, and files of numbers. The references are dense."""

import pickle
import runpy
import shutil

import numpy as np
import pandas as pd
import pytest
import scipy
import xarray as xr

import catpipe
from catpipe.io import store
from catpipe.simulation.solution import Solution
from tests import exact, scenarios
from tests.runs import ROOT

EXAMPLES = ROOT / "examples"
SENSORS = {"one": 1, "x": "x", "y": "y"}
PRIORS = {"rate": (0.5, 4), "separation": 1, "lipschitz": 0, "mass": 3}


def plate(folder=EXAMPLES):
    """K, M and the nodes' x and y."""
    stiffness, mass = (scipy.sparse.load_npz(folder / f"lshape_{name}.npz").toarray() for name in "KM")
    return stiffness, mass, *pd.read_csv(folder / "lshape_nodes.csv").to_numpy().T


def on_the_plate(stiffness=EXAMPLES / "lshape_K.npz", content="x + 2"):
    files = {"file": stiffness, "mass": EXAMPLES / "lshape_M.npz", "nodes": EXAMPLES / "lshape_nodes.csv"}
    operator = {"kind": "matrix"} | {key: str(file) for key, file in files.items()}
    catalysts = [{"time": 0.503, "rate": 1.5, "content": content}]
    return {"operator": operator, "horizon": 1.5, "initial": "x*y", "catalysts": catalysts}


def test_the_example_is_what_its_script_makes_and_has_the_eigenvalue_of_an_l(tmp_path):
    runpy.run_path(shutil.copy(EXAMPLES / "make_lshape.py", tmp_path))
    assert all(np.allclose(a, b, 0, 1e-15) for a, b in zip(plate(), plate(tmp_path), strict=True))
    stiffness, mass, *_ = plate()
    rates = scipy.linalg.eigh(-stiffness / 0.03, mass, eigvals_only=True) / 4  # on an L of three unit squares
    assert mass.sum() == pytest.approx(0.75) and rates[3] == pytest.approx(np.pi**2, rel=0.02)
    assert rates[1] == pytest.approx(1.4756218241, rel=0.02)  # Dauge's benchmark for Neumann's problem


@pytest.mark.parametrize("skew", [0, 0.3])
def test_with_a_mass_the_samples_are_those_of_the_dense_exponential(tmp_path, skew):
    stiffness, mass, x, y = plate()
    stiffness += skew * (np.triu(stiffness, 1) - np.tril(stiffness, -1))
    np.save(tmp_path / "K.npy", stiffness)
    solution = catpipe.simulate(on_the_plate(tmp_path / "K.npy"))
    dense = {"kind": "matrix", "values": np.linalg.solve(mass, stiffness).tolist()}
    catalysts = [{"time": 0.503, "rate": 1.5, "content": list(x + 2)}]
    model = {"operator": dense, "horizon": 1.5, "initial": list(x * y), "catalysts": catalysts}
    states = np.array([exact.exponential(model, time) for time in (0.5, 1.0, 1.01, 1.5)])
    assert solution.at([0.5, 1.0, 1.01, 1.5]).values == pytest.approx(states, abs=1e-8)

    duals = np.array([x**0, x, y]) @ mass
    readings = catpipe.observe(solution, SENSORS, {"step": 0.01})["value"]
    assert readings[[50, 100, 101, 150]].values == pytest.approx(states @ duals.T, abs=1e-9)
    samples = catpipe.sample(solution, SENSORS, {"step": 0.01, "substeps": 1})
    fine = ((states[2] - states[1]) / 0.01 - np.linalg.solve(mass, stiffness @ states[1])) @ duals.T / 0.01
    assert samples["s"][100].values == pytest.approx(fine, abs=1e-5)
    assert exact.mismatch(samples, *exact.identities(model, dict(enumerate(duals.tolist())), 0.01)) < 1e-7
    assert samples["norm"].values ** 2 == pytest.approx([0.75, 3 / 16, 3 / 16])  # ∫ g² over the L


@pytest.mark.parametrize(("algorithm", "error"), [("fit", 1e-6), ("difference", 1e-3), ("prony", 1e-3)])
def test_a_content_in_the_sensors_span_is_rebuilt(algorithm, error):
    """The paper's algorithms are of first order in the step."""
    model = on_the_plate(content="x - y + 2")
    model["catalysts"][0]["time"] = 0.5001
    samples = catpipe.sample(catpipe.simulate(model), SENSORS, {"step": 2e-4 if error > 1e-4 else 0.01})
    (content,) = catpipe.recover(samples, PRIORS, algorithm)["content"]
    assert content.values == pytest.approx((content["x"] - content["y"] + 2).values, rel=error)


def test_the_theorems_hold_in_random_scenarios_with_a_mass(tmp_path):
    counts = sum((scenarios.tally(seed, tmp_path) for seed in range(80)), start=scenarios.Counter())
    assert not [key for key in counts if key[1].startswith("failed")]
    assert all(counts[name, kind] > 30 for name in ("difference", "prony") for kind in ("detected", "missed"))


def test_a_stored_solution_keeps_its_mass_and_nodes(tmp_path):
    solution = catpipe.simulate(on_the_plate())
    store.write(tmp_path / "u.nc", solution.to_table("{}"))
    expected = catpipe.sample(solution, SENSORS, {"step": 0.05})
    assert isinstance(solution, Solution) and "sensor_dual" in expected
    for given in (tmp_path / "u.nc", xr.load_dataset(tmp_path / "u.nc")):
        xr.testing.assert_allclose(catpipe.sample(given, SENSORS, {"step": 0.05}), expected, atol=1e-9)
    with pytest.raises(catpipe.CatpipeError, match="no stored solution"):
        catpipe.sample(expected, SENSORS, {"step": 0.05})


def test_a_fit_of_readings_uses_the_mass():
    model = on_the_plate(content="exp(-9*x)")
    readings = catpipe.add_noise(catpipe.observe(catpipe.simulate(model), SENSORS, {"step": 0.005}), {"level": 1e-7})
    assumed = {"model": {"operator": model["operator"]}, "sensors": SENSORS, "shapes": {"edge": "exp(-9*x)"}}
    fit = catpipe.recover(readings, model=assumed)
    assert [fit[name].item() for name in ("time", "rate", "coefficient")] == pytest.approx([0.503, 1.5, 1], rel=1e-3)


def test_a_large_system_stays_sparse(tmp_path):
    """Dense, M⁻¹K would take 80 GB. A cosine is an exact mode of these elements."""
    count = 100_000
    ends = np.r_[0.5, np.ones(count - 1), 0.5]
    beside = scipy.sparse.diags_array([np.ones(count)] * 2, offsets=[-1, 1])
    scipy.sparse.save_npz(tmp_path / "K.npz", 1e-3 * count * (beside - scipy.sparse.diags_array(2 * ends)).tocsr())
    scipy.sparse.save_npz(tmp_path / "M.npz", (beside + scipy.sparse.diags_array(4 * ends)).tocsr() / (6 * count))
    np.save(tmp_path / "x.npy", np.linspace(0, 1, count + 1))
    files = {"file": "K.npz", "mass": "M.npz", "nodes": "x.npy"}
    operator = {"kind": "matrix"} | {key: str(tmp_path / name) for key, name in files.items()}
    state = catpipe.simulate({"operator": operator, "horizon": 1, "initial": "cos(3*pi*x)"}).at(1)
    assert np.abs(state - np.exp(-9e-3 * np.pi**2) * np.cos(3 * np.pi * state["x"])).max() < 1e-6


def test_a_matrix_on_a_grid_has_its_coordinates_and_inner_product(tmp_path):
    grid = {"x": {"range": [0, 2], "cells": 4}, "y": {"range": [0, 1], "cells": 3}}
    np.save(tmp_path / "h.npy", np.outer([0.25, 0.75, 1.25, 1.75], np.ones(3)))
    catalysts = [{"time": 0.25, "rate": 1, "content": "x"}]
    model = {"grid": grid, "operator": {"kind": "scalar", "value": -2}, "horizon": 1, "catalysts": catalysts}
    own = model | {"operator": {"kind": "matrix", "values": (-2 * np.eye(12)).tolist()}}
    own["catalysts"] = [catalysts[0] | {"content": {"file": str(tmp_path / "h.npy")}}]
    ours, theirs = (catpipe.sample(catpipe.simulate(each), SENSORS, {"step": 0.1}) for each in (model, own))
    xr.testing.assert_allclose(ours, theirs, atol=1e-7)


MATRIX = np.array([[-1.0, 0.5, 0], [0, -2, 0], [0.25, 0, -3]])
WRITERS = {
    "A.npy": np.save,
    "A.npz": lambda path, values: np.savez(path, only=values),
    "sparse.npz": lambda path, values: scipy.sparse.save_npz(path, scipy.sparse.coo_array(np.atleast_2d(values))),
    "A.npz:K": lambda path, values: np.savez(path, K=values, other=2 * values),
    "A.mat": lambda path, values: scipy.io.savemat(path, {"K": scipy.sparse.csc_array(np.atleast_2d(values))}),
    "A.mat:K": lambda path, values: scipy.io.savemat(path, {"K": values, "words": "text"}),
    "A.csv": lambda path, values: np.savetxt(path, values, delimiter=","),
    "A.mtx": lambda path, values: scipy.io.mmwrite(path, np.atleast_2d(values)),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_holds_a_matrix_and_a_vector(tmp_path, name):
    for prefix, values in (("m", MATRIX), ("v", np.array([1.0, 2, 3]))):
        WRITERS[name](tmp_path / (prefix + name.split(":")[0]), values)
    vector = {"file": str(tmp_path / f"v{name}")}
    operator = {"kind": "matrix", "file": str(tmp_path / f"m{name}")}
    solution = catpipe.simulate({"operator": operator, "horizon": 1, "initial": vector})
    reading = catpipe.observe(solution, {"g": vector}, {"step": 0.1})["value"][-1].item()
    assert reading == pytest.approx([1, 2, 3] @ scipy.linalg.expm(MATRIX) @ [1, 2, 3])


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


@pytest.mark.parametrize("name", ["A.npy", "A.npz", "pickle.npy", "sparse.npz"])
def test_nothing_is_unpickled(tmp_path, name):
    trap = np.array([[Trap(tmp_path / "sprung")]])
    np.save(tmp_path / "A.npy", trap)
    np.savez(tmp_path / "A.npz", K=trap)
    np.savez(tmp_path / "sparse.npz", format="csr", data=trap, indices=[0], indptr=[0, 1], shape=[1, 1])
    (tmp_path / "pickle.npy").write_bytes(pickle.dumps(trap))
    with pytest.raises(catpipe.CatpipeError, match=f"{name}: cannot be read"):
        catpipe.simulate({"operator": {"kind": "matrix", "file": str(tmp_path / name)}, "horizon": 1})
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("key", "values", "message"),
    [
        ("mass", np.diag([1.0, 0, 1]), "not positive definite"),
        ("mass", np.ones((3, 3)) - 0.5 * np.diag([1, 1, 1]), "not positive definite"),
        ("mass", np.triu(np.ones((3, 3))), "symmetric 3 × 3"),
        ("mass", np.eye(4), "symmetric 3 × 3"),
        ("nodes", np.ones((2, 3)), "a row for each of the 3 states"),
        ("file", np.ones((3, 2)), "must be square"),
        ("file", 1j * MATRIX, "complex system as a real one"),
        ("file", np.nan * MATRIX, "finite"),
    ],
)
def test_a_wrong_file_is_refused_with_its_mend(tmp_path, key, values, message):
    np.save(tmp_path / "K.npy", MATRIX)
    np.save(tmp_path / "wrong.npy", values)
    operator = {"kind": "matrix", "file": str(tmp_path / "K.npy"), key: str(tmp_path / "wrong.npy")}
    with pytest.raises(catpipe.CatpipeError, match=message):
        catpipe.simulate({"operator": operator, "horizon": 1})


def schroedinger(folder, cells, damping=0.0):
    """The real and the imaginary part of u' = (i + damping) Δu."""
    laplace = cells**2 * scipy.sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(cells, cells))
    scipy.sparse.save_npz(folder / "A.npz", scipy.sparse.kron([[damping, -1], [1, damping]], laplace, "csr"))
    catalysts = [{"time": 0.3, "rate": 1, "content": [*np.linspace(1, 2, cells), *np.zeros(cells)]}]
    return {"operator": {"kind": "matrix", "file": str(folder / "A.npz")}, "horizon": 8, "catalysts": catalysts}


@pytest.mark.parametrize("cells", [90, 400])
def test_an_oscillation_that_would_take_gigabytes_is_refused(tmp_path, cells):
    with pytest.raises(catpipe.CatpipeError, match=r"A oscillates with little damping.*GB"):
        catpipe.simulate(schroedinger(tmp_path, cells))


@pytest.mark.parametrize(("cells", "damping"), [(8, 0), (90, 0.02)])
def test_a_slow_or_damped_oscillation_is_solved(tmp_path, cells, damping):
    model = schroedinger(tmp_path, cells, damping)
    assert catpipe.simulate(model).at(8).values == pytest.approx(exact.exponential(model, 8), abs=1e-7)
