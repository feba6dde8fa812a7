"""Simulated readings: against closed forms, and what a logger does to them."""

import numpy as np
import pytest
import scipy.linalg

import catpipe
from catpipe.measurement.forming import design_of, form_samples
from catpipe.measurement.logger import ReadingNoise, disturb
from catpipe.measurement.readings import Schedule, observe
from catpipe.measurement.samples import Sampling
from catpipe.model import shapes
from catpipe.model.operators import assemble
from tests import exact, paper, systems, traces
from tests.runs import Project, tiny

TANK = {
    "operator": {"kind": "scalar", "value": -traces.DECAY},
    "horizon": 30,
    "catalysts": [{"time": t, "rate": r, "content": c} for t, r, c in traces.EVENTS],
}


def read(model=TANK, **schedule):
    return catpipe.observe(catpipe.simulate(model), {"a": 1, "b": 2}, {"step": 0.01} | schedule)


def test_fading_sources_and_bursts_agree_with_the_closed_form():
    bursts = [{"time": 0, "rate": "inf", "content": 1}, {"time": 9.004, "rate": ".inf", "content": 3}]
    readings = read(TANK | {"catalysts": TANK["catalysts"] + bursts}, jitter=1, gaps=0.2)
    t = readings["time"].values
    expected = traces.response(t, traces.EVENTS) + np.exp(-0.5 * t) + 3 * np.exp(-0.5 * (t - 9.004)) * (t > 9.004)
    assert readings["value"].values == pytest.approx(np.outer(expected, [1, 2]), abs=1e-8)


@pytest.mark.parametrize("name", ["dirichlet", "periodic wind", "plate", "stiff"])
def test_a_burst_in_any_system_agrees_with_the_matrix_exponential(name):
    model = systems.SYSTEMS[name] | {"background": 0}
    content, sensors = model["catalysts"][-1]["content"], systems.sensors(model)
    burst = model | {"catalysts": [*model["catalysts"], {"time": 0.99, "rate": float("inf"), "content": content}]}
    readings = catpipe.observe(catpipe.simulate(burst), sensors, {"step": 0.2})["value"]
    checked = exact.checked(burst)
    space, matrix = checked.space, assemble(checked.operator, checked.space).toarray()
    functions = shapes.stack(exact.validate(shapes.Sensors, sensors, "").values(), space) * space.volume
    added = shapes.values(checked.catalysts[-1].content, space)
    states = [
        exact.exponential(model, t) + (scipy.linalg.expm(matrix * (t - 0.99)) @ added if t > 0.99 else 0)
        for t in readings["time"].values
    ]
    expected = np.array(states) @ functions.T
    assert (np.abs(readings.values - expected).max(axis=0) < 1e-8 * np.abs(expected).max(axis=0)).all()


def test_a_lagging_sensor_agrees_with_the_closed_form():
    readings = read(TANK | {"initial": 2, "catalysts": [{"time": 3.3, "rate": "inf", "content": 1}]}, lag=0.25)
    t = readings["time"].values
    expected = 2 * np.exp(-4 * t) + traces.response(t, [(0, 4, 2 * 4), (3.3, 4, 4)])
    assert readings["value"].values[:, 0] == pytest.approx(expected, abs=1e-8)


def test_uneven_times_and_gaps():
    steps = np.diff(read(jitter=0.5)["time"]) / 0.01
    assert 0.5 <= steps.min() < 0.55 and 1.45 < steps.max() <= 1.5
    times = read(gaps=0.3, gap_length=0.5)["time"].values
    assert len(times) == 3001 - 900 and set(np.round(np.diff(times) / 0.01) % 50) == {1}
    assert not np.array_equal(times, read(gaps=0.3, gap_length=0.5, seed=1)["time"])


def test_what_a_logger_does():
    clean = read(step=0.001)
    times, values = clean["time"].values, clean["value"].values[:, 0]

    def logged(trial=0, **noise):
        return catpipe.add_noise(clean, {"distribution": "gaussian"} | noise, trial)["value"].values[:, 0]

    assert logged(offset=3, drift=-0.1) == pytest.approx(values + 3 - 0.1 * times)
    assert logged(resolution=0.05, ceiling=0.4) == pytest.approx(np.minimum(np.round(values * 20) / 20, 0.4))
    assert np.std((logged(level=0.01, proportional=0.2) - values) / (0.01 + 0.2 * abs(values))) == pytest.approx(
        1, 0.02
    )
    red = logged(level=2, correlation=0.005) - values
    assert (red.std(), np.corrcoef(red[5:], red[:-5])[0, 1]) == pytest.approx((2, np.exp(-1)), rel=0.08)
    glitches = np.abs(logged(outliers=0.05, outlier_size=10) - values)
    assert np.mean(glitches > 0) == pytest.approx(0.05, rel=0.1) and 10 <= glitches[glitches > 0].min() < 11
    assert logged(level=2) - values == pytest.approx(2 * (logged(level=1) - values))
    assert not np.array_equal(logged(level=1), logged(1, level=1))
    with pytest.raises(catpipe.CatpipeError, match="without noise"):
        catpipe.add_noise(catpipe.add_noise(clean, {"level": 1}), {"level": 1})


def test_samples_formed_from_readings_are_the_papers_within_the_carried_noise():
    model, sampling, schedule = exact.checked(paper.model()), Sampling(step=0.01, substeps=10), Schedule(step=0.001)
    sensors = exact.validate(shapes.Sensors, paper.SENSORS, "")
    clean = observe(catpipe.simulate(model), sensors, schedule)
    noise = ReadingNoise(level=1e-3, flow_level=0.05, distribution="worst")
    design = design_of(sampling, schedule, noise, clean.sensors, np.ones(3))
    quiet, noisy = form_samples(clean, design), form_samples(disturb(clean, noise, 0), design)
    true = paper.samples()
    assert quiet.m == pytest.approx(true["m"].values, abs=1e-4)
    assert quiet.delta == pytest.approx(true["delta_real"].values + 1j * true["delta_imag"].values, abs=0.05)
    assert (design.m_level, design.sigma) == pytest.approx((0.25, 20 * np.pi + 5))
    assert 0.9 * design.m_level < np.abs(noisy.m - quiet.m).max() <= design.m_level
    assert 0.4 * design.sigma < np.abs(noisy.m_s - quiet.m_s).max() <= design.sigma


READ = {"sampling": None, "readings": {"step": 0.01}, "algorithms": None}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sampling": None}, "sampling: is missing; add it, or readings"),
        ({"noise": {"drift": 1}}, "noise.drift: applies to readings"),
        (READ | {"algorithms": ["prony"]}, "prony: works on the paper's samples; add sampling"),
        (READ | {"readings": {"step": 1}}, "readings.step: the horizon 3 holds 4 readings"),
        (READ | {"algorithms": {"fit": {"inputs": ["m"]}}}, "fit.inputs: unknown key; with readings"),
        (READ | {"model": systems.heat(10)}, "fit.shapes: is missing"),
        ({"readings": {"step": 0.001}, "algorithms": {"fit": {"decay": 1}}}, "fit.decay: has no use beside sampling"),
    ],
)
def test_a_config_that_cannot_work_names_its_mend(tmp_path, changes, words):
    Project(tmp_path).configure(tiny(**changes))
    with pytest.raises(catpipe.CatpipeError, match=words):
        catpipe.load(tmp_path / "config.yaml")
