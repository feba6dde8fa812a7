"""catpipe beside solve_ivp and py-pde, on 128 × 128 cells."""

import itertools

import numpy as np
import scipy.integrate
import scipy.sparse.linalg
from scipy import sparse

import catpipe
from benchmarks.common import DIFFUSIVITY, apart, plate, show, timed
from catpipe.model import shapes
from catpipe.model.description import Model
from catpipe.model.operators import assemble
from catpipe.schema.validation import validate

CELLS = 128


def parts(diffusivity):
    model = validate(Model, plate(CELLS, diffusivity), "model")
    sources = [(c.time, c.rate, shapes.values(c.content, model.space)) for c in model.catalysts]
    return assemble(model.operator, model.space).tocsc(), sources, shapes.values("x", model.space)


def reference(diffusivity):
    """u(5) by inverting the Laplace transform on Talbot's contour, which shares no method with any solver here."""
    matrix, sources, drift = parts(diffusivity)
    terms = [(5 - time, content, lambda s, rate=rate: 1 / (s + rate)) for time, rate, content in sources]
    total, nodes = 0, 28
    for age, shape, transform in [*terms, (5, drift, lambda s: 0.01 / (s**2 + 1e-4))]:
        for angle in (np.arange(nodes // 2) + 0.5) * 2 * np.pi / nodes:
            s = nodes / age * (0.5017 * angle / np.tan(0.6407 * angle) - 0.6122 + 0.2645j * angle)
            slope = 0.5017 * (1 / np.tan(0.6407 * angle) - 0.6407 * angle / np.sin(0.6407 * angle) ** 2) + 0.2645j
            solved = scipy.sparse.linalg.spsolve(s * sparse.eye_array(len(shape), format="csc") - matrix, shape + 0j)
            total += (2 / age * np.exp(s * age) * slope * transform(s) * solved).imag
    return total


def with_catpipe(diffusivity, tolerance):
    model = plate(CELLS, diffusivity) | {"tolerance": tolerance}
    runs = [timed(lambda: catpipe.simulate(model).at(5.0).values.ravel()) for _ in range(4)][1:]  # the first imports
    return runs[0][0], float(np.median([seconds for _, seconds in runs]))


def with_solve_ivp(diffusivity, tolerance):
    matrix, sources, drift = parts(diffusivity)
    rows = matrix.tocsr()

    def solve():
        u = np.zeros(len(drift))
        for start, stop in itertools.pairwise([0, *(time for time, _, _ in sources), 5]):
            on = [source for source in sources if source[0] <= start]

            def slope(t, u, on=on):
                return rows @ u + drift * np.sin(0.01 * t) + sum(h * np.exp(-r * (t - t0)) for t0, r, h in on)

            u = scipy.integrate.solve_ivp(
                slope, (start, stop), u, "BDF", [stop], jac=matrix, rtol=tolerance, atol=tolerance / 100
            ).y[:, -1]
        return u

    return timed(solve)


def with_py_pde(diffusivity, tolerance):
    """Its own stencil for a variable diffusivity is another of second order, and that adds to its error."""
    import pde

    grid = pde.CartesianGrid([[0, 1], [0, 1]], CELLS)
    _, sources, drift = parts(diffusivity)
    fields = {f"h{j}": pde.ScalarField(grid, source[2].reshape(CELLS, CELLS)) for j, source in enumerate(sources)}
    fields["drift"] = pde.ScalarField(grid, drift.reshape(CELLS, CELLS))
    flow = "0.1*laplace(u)"
    if diffusivity == "variable":
        fields["D"] = pde.ScalarField.from_expression(grid, DIFFUSIVITY[diffusivity])
        fields["Dx"] = pde.ScalarField.from_expression(grid, "0.15*cos(3*x)*cos(2*y)")
        fields["Dy"] = pde.ScalarField.from_expression(grid, "-0.1*sin(3*x)*sin(2*y)")
        flow = "D*laplace(u) + Dx*d_dx(u) + Dy*d_dy(u)"
    forcing = " + ".join(f"h{j}*(exp(-{r}*(t - {t0}))*Heaviside(t - {t0}))" for j, (t0, r, _) in enumerate(sources))
    equation = pde.PDE({"u": f"{flow} + drift*sin(0.01*t) + {forcing}"}, bc={"value": 0}, consts=fields)
    options = {"tracker": None, "solver": "euler", "adaptive": True, "tolerance": tolerance}
    equation.solve(pde.ScalarField(grid), t_range=1e-3, **options)  # compiles
    return timed(lambda: equation.solve(pde.ScalarField(grid), t_range=5, **options).data.ravel())


def main():
    solvers = [
        ("catpipe", with_catpipe, 1e-8),
        ("catpipe", with_catpipe, 1e-5),
        ("solve_ivp, BDF", with_solve_ivp, 1e-8),
        ("py-pde, explicit", with_py_pde, 1e-4),
    ]
    for diffusivity in DIFFUSIVITY:
        exact, rows = reference(diffusivity), []
        for name, solver, tolerance in solvers:
            (u, seconds), memory = apart(solver, diffusivity, tolerance)
            error = np.abs(u - exact).max() / np.abs(exact).max()
            rows.append({"solver": name, "tolerance": tolerance, "seconds": seconds, "error": error, "peak MB": memory})
        peer = min(row["seconds"] for row in rows[2:])
        rows = [row | {"times the faster peer's speed": peer / row["seconds"]} for row in rows]
        show(f"{CELLS} × {CELLS} cells, {diffusivity} diffusivity; largest error of u(5) over its largest value", rows)
