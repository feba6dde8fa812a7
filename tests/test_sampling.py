from dataclasses import replace

import numpy as np
import pytest

import catpipe
from tests import exact, paper, systems


@pytest.mark.parametrize("name", systems.SYSTEMS)
@pytest.mark.may_warn("the wind blows in through", "has detail that is too fine")
def test_samples_meet_the_identities(name):
    model = systems.SYSTEMS[name]
    solution, sensors = catpipe.simulate(model), systems.sensors(model)
    for step, harmonic in ((0.01, 1), (0.037, -3)):
        samples = catpipe.sample(solution, sensors, {"step": step, "harmonic": harmonic})
        assert (
            exact.mismatch(samples, *exact.identities(model, sensors, step, harmonic, systems.drift(model), 3)) < 1e-8
        )


@pytest.mark.parametrize("times", [paper.TIMES, paper.OFF_GRID])
def test_the_papers_samples_meet_the_identities(times):
    identities = exact.identities(paper.model(times), paper.SENSORS, 0.01, drift="x", pace=0.01)
    assert exact.mismatch(paper.samples(times=times), *identities) < 1e-8


@pytest.mark.parametrize(
    "wrong", [lambda a: a._replace(value=1.01 * a.value), lambda a: a._replace(row=a.column, column=a.row)]
)
def test_the_wrong_operator_breaks_the_identities(wrong):
    model = systems.SYSTEMS["inflow and outflow"]
    solution, sensors = catpipe.simulate(model), systems.sensors(model)
    samples = catpipe.sample(replace(solution, operator=wrong(solution.operator)), sensors, {"step": 0.01})
    assert exact.mismatch(samples, *exact.identities(model, sensors, 0.01, 1, systems.drift(model), 3)) > 1e-3


def test_the_fine_samples_of_a_pure_exponential():
    model = {"operator": {"kind": "scalar", "value": -2}, "horizon": 1, "initial": 1}
    samples = catpipe.sample(catpipe.simulate(model), {"u": 1}, {"step": 0.1, "substeps": 4}).isel(sensor=0)
    state = np.exp(-2 * samples["time"].values)
    assert samples["s"].values == pytest.approx(state * (np.expm1(-0.05) / 0.025 + 2) / 0.1, abs=1e-8)
    assert samples["s_error"].values == pytest.approx(samples["s"].values, abs=1e-7)
    assert samples["m_0"].values == pytest.approx(-state * np.expm1(-0.2) / 0.01)


def test_cells_are_counted_with_a_tolerance():
    solution = catpipe.simulate({"operator": {"kind": "scalar", "value": 0}, "horizon": 0.7})
    assert catpipe.sample(solution, {"u": 1}, {"step": 0.1}).sizes["cell"] == 7


def draws(distribution, trial=0, seed=0, sensors=("g1", "g2", "g3")):
    clean = paper.samples(step=0.001).sel(sensor=list(sensors))
    noisy = catpipe.add_noise(clean, {"level": 0.5, "distribution": distribution, "seed": seed}, trial)
    m, s, m_0, real, imaginary = ((noisy[k] - clean[k]).values / 0.5 for k in ("m", "s", "m_0", "m_s_real", "m_s_imag"))
    return np.array([m, s, m_0, real + 1j * imaginary])


def test_noise_has_its_law():
    assert np.abs(draws("worst")) == pytest.approx(1, abs=1e-8)
    assert 0.999 < np.abs(draws("uniform")).max() <= 1
    assert (np.abs(draws("uniform")) ** 2).mean(axis=(1, 2)) == pytest.approx([1 / 3, 1 / 3, 1 / 3, 1 / 2], rel=0.03)
    assert (np.abs(draws("gaussian")) ** 2).mean(axis=(1, 2)) == pytest.approx(1, rel=0.04)


def test_noise_depends_on_seed_trial_and_sensor_alone():
    first = draws("uniform")
    assert np.array_equal(draws("uniform", sensors=("g3", "g1")), first[..., [2, 0]])
    series = np.vstack(
        [d.real.transpose(0, 2, 1).reshape(12, -1) for d in (first, draws("uniform", 1), draws("uniform", seed=1))]
    )
    assert np.abs(np.corrcoef(series) - np.eye(36)).max() < 0.07
