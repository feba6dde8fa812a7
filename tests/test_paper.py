"""The paper's two algorithms: reference values, each corrected misprint, and the theorems."""

import math

import numpy as np
import pytest

import catpipe
from catpipe.measurement import datasets
from catpipe.recovery import registry
from catpipe.recovery.algorithms import prony
from catpipe.recovery.interface import Priors
from tests import paper, scenarios

STEP = 0.01
PRIORS = {"rate": (0.5, 4), "separation": 1, "lipschitz": 0, "mass": 2}


def samples(*catalysts, sensors=None, horizon=4):
    """Two compartments that each keep what they get, with catalysts given as time, rate and content."""
    model = {
        "operator": {"kind": "matrix", "values": [[0, 0], [0, 0]]},
        "horizon": horizon,
        "catalysts": [{"time": t, "rate": r, "content": h} for t, r, h in catalysts],
    }
    return catpipe.sample(catpipe.simulate(model), sensors or {"a": [1, 0], "b": [0, 1]}, {"step": STEP})


def delta(sampled):
    return sampled["delta_real"].values + 1j * sampled["delta_imag"].values


def test_difference_gives_the_reference_table():
    events = catpipe.recover(paper.samples(background=0), paper.PRIORS, "difference")
    coefficients = [[1.358567, 0.890058, 0.659765], [2.037349, 0.923496, 0.578140], [2.388207, 1.273770, 0.875741]]
    assert events["time"].values == pytest.approx(paper.TIMES)
    assert events["coefficient"].values == pytest.approx(np.array(coefficients), abs=1e-5)
    assert events["rate"].values[:, 0] == pytest.approx([0.999949, 2.003360, 3.000552], abs=1e-5)


def test_prony_gives_the_reference_table():
    events = catpipe.recover(paper.samples(background=0), paper.PRIORS, "prony")
    coefficients = [[1.378990, 0.903439, 0.669683], [2.100978, 0.952791, 0.596650], [2.497403, 1.331978, 0.915747]]
    rates = [[0.995017] * 3, [2.051396, 2.083132, 2.102090], [2.983056, 2.981445, 2.980499]]
    assert events["time"].values == pytest.approx(paper.TIMES)
    assert events["coefficient"].values == pytest.approx(np.array(coefficients), abs=1e-5)
    assert events["rate"].values == pytest.approx(np.array(rates), abs=1e-5)


def test_difference_takes_the_modulus_of_a_jump():
    events = catpipe.recover(samples((1, 1, [-1, -1])), PRIORS, "difference")
    assert events["coefficient"].values == pytest.approx(np.array([[-1, -1]]), rel=0.02)


def test_difference_starts_where_its_samples_exist():
    """At i = 1, m_{i-2} would be the record's last sample."""
    assert catpipe.recover(samples((STEP, 1, [1, 1])), PRIORS, "difference").sizes["event"] == 0
    assert catpipe.recover(samples((2 * STEP, 1, [1, 1])), PRIORS, "difference")["time"].values == pytest.approx(
        [2 * STEP]
    )


def test_difference_joins_sensors_by_time():
    events = catpipe.recover(samples((0.5, 3, [1, 0]), (2.5, 2, [1, 1.5])), PRIORS, "difference")
    assert events["coefficient"].values == pytest.approx(np.array([[1, 0], [1, 1.5]]), rel=0.05)


def test_difference_takes_the_rate_at_the_chosen_sensors_own_step():
    sampled = samples((1.007, 2, [1.9, 0.5]), sensors={"strong": [1, 0], "least": [0, 0.9]})
    event = catpipe.recover(sampled, PRIORS, "difference").isel(event=0)
    m, s = sampled["m"].values[:, 1], sampled["s"].values[:, 1]
    assert event["time"] == pytest.approx(1.00)
    assert event["coefficient"][1] == pytest.approx(m[102] - m[99])  # it sees the jump a step later
    assert event["rate"][0] == pytest.approx(abs(s[103] - s[102] - s[100] + s[99]) / (m[102] - m[99]), rel=1e-9)


@pytest.mark.parametrize("algorithm", ["difference", "prony"])
@pytest.mark.parametrize(("true", "reported"), [(0.2, 0.5), (6, 4)])
def test_a_rate_outside_the_range_is_clipped(algorithm, true, reported):
    assert (catpipe.recover(samples((1, true, [1, 1])), PRIORS, algorithm)["rate"] == reported).all()


def test_prony_has_the_sign_of_its_proof():
    rate = catpipe.recover(samples((1, 2, [1, 1])), PRIORS, "prony")["rate"].values
    assert rate == pytest.approx(np.full((1, 2), (1 - math.exp(-2 * STEP)) / STEP))


def test_prony_takes_real_parts():
    noisy = catpipe.add_noise(samples((1, 2, [-1, -1])), {"level": 0.1})
    events, d = catpipe.recover(noisy, PRIORS, "prony"), delta(noisy)
    ratio = (d[101] - d[102]) / (STEP * (d[101] - d[98]))
    assert np.abs(ratio.imag).min() > 1e-3
    assert events["rate"].values[0] == pytest.approx(ratio.real, rel=1e-9)
    assert events["coefficient"].dtype == float
    assert events["coefficient"].values[0] == pytest.approx([-1, -1], rel=0.01)


@pytest.mark.parametrize("algorithm", ["difference", "prony"])
def test_catalysts_at_the_least_separation_are_all_found(algorithm):
    """Each is seen a step late, so a pause of 5 + D/β would jump over the next."""
    times = 0.5099 + (1 + 4 * STEP) * np.arange(3)
    events = catpipe.recover(samples(*((t, 2, [1.4, 1.4]) for t in times)), PRIORS, algorithm)
    assert events["time"].values == pytest.approx(times + 0.0001)


def test_the_local_lipschitz_constant_fades_at_the_least_rate_from_each_detection():
    sampled = datasets.from_dataset(samples((0.5, 2, [1, 1]), (2, 2, [1, 1])))
    threshold = prony.detection(sampled, Priors(**PRIORS), prony.Options()).threshold[:, 0]
    for cell, detected in ((180, 50), (330, 200)):
        local = 2 * 4 * math.exp(-0.5 * STEP * (cell - 2 - (detected + 1))) / (1 - math.exp(-0.5 * (4 * STEP + 1)))
        assert threshold[cell] == pytest.approx(4 / math.pi * local + 4 * 2, rel=1e-5)


def test_the_rate_bound_allows_for_an_earlier_catalyst_that_was_missed():
    priors = {"rate": (1, 4), "separation": 0.05, "lipschitz": 0, "mass": 1}
    events = catpipe.recover(samples((1, 4, [0.03, 0]), (1.1, 4, [-0.02, 0.99])), priors, "prony")
    error, printed = abs(events["rate"].item(0) - 4), 4 - (1 - math.exp(-4 * STEP)) / STEP  # L_ℓ is 0 here
    assert events["time"].values == pytest.approx([1.1])
    assert printed < error < events["rate_bound"].item(0)


def test_the_coefficient_bound_has_no_stray_step():
    priors, noisy = (
        Priors(rate=(2, 2), separation=1, lipschitz=0, mass=0.1),
        catpipe.add_noise(samples((1, 2, [0.1, 0])), {"level": 10}),
    )
    assert catpipe.recover(noisy, priors, "prony").sizes["event"] == 0
    steepest = 0.2 * math.exp(-2) / (1 - math.exp(-2.08))
    printed = STEP * (0.2 * math.exp(0.02) + 2 * 2**0.5 * STEP * math.exp(0.06) * (12 / math.pi * steepest + 0.2 + 60))
    assert (
        printed
        < 0.1
        < registry.guarantee("prony", datasets.from_dataset(noisy).design, priors, prony.Options()).missed[0]
    )


@pytest.mark.parametrize(
    ("cell", "counts"), [(97, False), (98, True), (99, True), (100, False), (101, True), (102, True)]
)
def test_the_rate_bound_takes_epsilon_at_the_cells_that_the_rate_uses(cell, counts):
    sampled = samples((1, 2, [1, 1]))
    sampled["s_error"][:] = 0
    before = catpipe.recover(sampled, PRIORS, "difference")
    sampled["s_error"][cell] = 1
    rise = (catpipe.recover(sampled, PRIORS, "difference")["rate_bound"] - before["rate_bound"]).item(0)
    assert rise == pytest.approx(counts / before["coefficient"].item(0))


def test_without_epsilon_there_is_no_rate_bound():
    events = catpipe.recover(samples((1, 2, [1, 1])).drop_vars("s_error"), PRIORS, "difference")
    assert events["rate_bound"].isnull().all() and events["coefficient_bound"].notnull().all()


@pytest.mark.parametrize("algorithm", ["difference", "prony"])
def test_near_the_end_only_the_time_is_reported(algorithm):
    event = catpipe.recover(samples((3.98, 2, [1, 1])), PRIORS, algorithm).isel(event=0)
    assert event["time"] == pytest.approx(3.98)
    assert event["rate"].isnull().all() and event["coefficient"].isnull().all()


@pytest.mark.parametrize("algorithm", ["difference", "prony"])
def test_gaussian_noise_voids_the_bounds(algorithm):
    events = catpipe.recover(
        catpipe.add_noise(samples((1, 2, [1, 1])), {"level": 1e-3, "distribution": "gaussian"}), PRIORS, algorithm
    )
    assert all(events[f"{name}_bound"].isnull().all() for name in registry.QUANTITIES)
    assert "Gaussian" in events["note"].item(0)


def test_the_theorems_hold_in_random_scenarios():
    counts = sum(map(scenarios.tally, range(250)), start=scenarios.Counter())
    assert not [key for key in counts if key[1].startswith("failed")]
    assert all(
        counts[name, kind] > 100 for name in ("difference", "prony") for kind in ("detected", "missed", "rate bounds")
    )
