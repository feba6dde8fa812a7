import numpy as np
import pytest

import catpipe
from tests import paper


def medians(found, times=paper.TIMES):
    return np.median([paper.errors(events, times) for events in found], axis=0)


@pytest.mark.slow
def test_accuracy_on_the_papers_experiment_from_m_alone():
    assert (medians(paper.trials(paper.samples(), 100, "fit", inputs=["m"])) <= [0.002, 5e-4, 3e-4]).all()


@pytest.mark.slow
def test_the_background_is_as_flexible_as_it_must_be():
    assert medians(paper.trials(paper.samples(background="x*sin(t)"), 100, "fit", inputs=["m"]))[1] <= 5e-3


def test_it_beats_the_papers_algorithms_off_the_grid():
    clean = paper.samples(times=paper.OFF_GRID)
    errors = {name: medians(paper.trials(clean, 10, name), paper.OFF_GRID) for name in ("difference", "prony", "fit")}
    assert (30 * errors["fit"] < np.minimum(errors["difference"], errors["prony"])).all()


def cramer_rao(with_delta):
    """Standard errors of 3 times, 3 rates and 9 coefficients, over a straight background."""
    starts, s = 0.01 * np.arange(500)[:, None], 2j * np.pi / 0.01

    def whitened(p):
        times, rates, coefficients, line = p[:3], p[3:6], p[6:15].reshape(3, 3), p[15:].reshape(2, 3)
        delay = np.clip(times - starts, 0, 0.01)

        def integral(s):
            decayed = (
                np.exp(-rates * (starts - times))
                * (np.exp(-(rates + s) * delay) - np.exp(-(rates + s) * 0.01))
                / (rates + s)
            )
            return decayed @ coefficients + (
                -0.01 / s * line[1] if s else 0.01 * (line[0] + (starts + 0.005) * line[1])
            )

        delta = (integral(s) - integral(0)) / 1e-4
        channels = [integral(0) / 0.01 * 3**0.5, delta.real * (12 / 7) ** 0.5, delta.imag * 2]
        return np.concatenate(channels[: 3 if with_delta else 1]).ravel() / 1e-3

    point = np.concatenate([paper.OFF_GRID, paper.RATES, paper.COEFFICIENTS.ravel(), np.zeros(6)])
    jacobian = np.array([(whitened(point + h) - whitened(point - h)) / 2e-7 for h in 1e-7 * np.eye(21)])
    return np.sqrt(np.linalg.inv(jacobian @ jacobian.T).diagonal()[:15])


@pytest.mark.parametrize("inputs", [["m"], ["m", "delta"]])
@pytest.mark.slow
def test_errors_are_near_the_limit_and_intervals_cover(inputs):
    found = paper.trials(paper.samples(times=paper.OFF_GRID, background="0.01*x*t"), 1000, "fit", inputs=inputs)
    right = [events for events in found if events.sizes["event"] == 3]
    assert len(right) >= 990
    estimates = np.array(
        [[*e["time"].values, *e["rate"].values[:, 0], *e["coefficient"].values.ravel()] for e in right]
    )
    errors = np.sqrt(np.mean((estimates - [*paper.OFF_GRID, *paper.RATES, *paper.COEFFICIENTS.ravel()]) ** 2, axis=0))
    ratios = errors / cramer_rao("delta" in inputs)
    assert ratios.min() > 0.8 and ratios.max() < 2
    for share in paper.coverage(right, paper.OFF_GRID).values():
        assert share.min() >= 0.92 and share.max() <= 0.98


@pytest.mark.parametrize("rate", [0.01, 0.3])
@pytest.mark.slow
def test_false_alarms_keep_to_the_stated_rate(rate):
    found = paper.trials(paper.samples(times=()), 400, "fit", false_alarm=rate)
    assert np.mean([events.sizes["event"] > 0 for events in found]) <= rate


@pytest.mark.parametrize("inputs", [["m"], ["delta"], ["m", "delta"]])
def test_two_catalysts_ten_steps_apart(inputs):
    for events in paper.trials(paper.samples(times=(1.003, 1.103)), 5, "fit", inputs=inputs):
        assert events["time"].values == pytest.approx([1.003, 1.103], abs=1e-4)
        assert events["coefficient"].values == pytest.approx(paper.COEFFICIENTS[:2], rel=0.02)


@pytest.mark.parametrize("inputs", [["m"], ["m", "delta"]])
def test_a_catalyst_of_five_sigma(inputs):
    clean = paper.samples(times=(1.003, 3.127), contents=("3*sin(x)", "0.005")).sel(sensor=["g1"])
    for events in paper.trials(clean, 10, "fit", inputs=inputs):
        assert events["time"].values == pytest.approx([1.003, 3.127], abs=0.01)
    assert all(paper.trials(clean, 1, name)[0].sizes["event"] == 1 for name in ("difference", "prony"))


def test_it_needs_only_the_range_of_rates_and_estimates_the_noise():
    noisy = catpipe.add_noise(paper.samples(), {"level": 2e-3})
    del noisy.attrs["noise_level"]
    events = catpipe.recover(noisy, rate=(0, 10))
    assert events["noise_estimate"] == pytest.approx(2e-3, rel=0.03)
    assert events["rate"].values[:, 0] == pytest.approx(paper.RATES, rel=1e-4)
    with pytest.raises(catpipe.CatpipeError, match="do not state σ"):
        catpipe.recover(noisy, paper.PRIORS, "prony")


def test_a_stated_noise_that_is_too_high_can_be_ignored():
    noisy = catpipe.add_noise(paper.samples(), {"level": 1e-3}).assign_attrs(noise_level=0.1)
    told, own = (
        catpipe.recover(noisy, paper.PRIORS, estimate_noise=flag).isel(event=2, sensor=0) for flag in (False, True)
    )
    assert (told["rate_high"] - told["rate_low"]) > 50 * (own["rate_high"] - own["rate_low"])


@pytest.mark.parametrize("background", ["abs(t - 1.234)*x", "x*exp(-t)", "sin(x*t)", "x*sin(12*t)"])
def test_no_background_is_taken_for_an_event(background):
    for events in paper.trials(paper.samples(times=paper.OFF_GRID, background=background), 2, "fit"):
        assert (paper.errors(events, paper.OFF_GRID) < [0.01, 2e-3, 1e-3]).all()


@pytest.mark.parametrize("offset", [-0.12, -0.004, 0, 0.004, 0.12, 0.5])
def test_it_does_not_stick_at_a_cell_edge(offset):
    times = tuple(time + 0.01 * offset for time in paper.TIMES)
    assert max(paper.errors(events, times)[0] for events in paper.trials(paper.samples(times=times), 10, "fit")) < 1e-3


def test_a_long_record_is_fitted_window_by_window():
    (events,) = paper.trials(paper.samples(times=paper.OFF_GRID, value=-1, repeats=10), 1, "fit")
    assert events["time"].values == pytest.approx((5 * np.arange(10)[:, None] + paper.OFF_GRID).ravel(), abs=1e-6)
    assert events["rate"].values[:, 0] == pytest.approx(paper.RATES * 10, rel=1e-3)


def test_switches_in_a_long_record():
    model = paper.model(times=(0.503, 3.001), rates=(0, 0), contents=(1, -0.8), value=-1, repeats=8)
    noisy = catpipe.add_noise(catpipe.sample(catpipe.simulate(model), {"g": 1}, {"step": 0.01}), {"level": 1e-3})
    assert catpipe.recover(noisy, rate=(0, 2))["coefficient"].values.ravel() == pytest.approx([1, -0.8] * 8, abs=1e-4)


def test_it_says_what_is_at_an_edge_or_unidentified():
    noisy = catpipe.add_noise(paper.samples(times=(1, 4.995), rates=(4.003, 2)), {"level": 1e-2})
    notes = catpipe.recover(noisy, rate=(0.5, 4), inputs="m")["note"].values
    assert notes[0] == "the rate is at the edge of its range"
    assert "the rate cannot be identified" in notes[-1]


def test_an_intake_in_the_last_cell_does_not_spoil_the_others():
    for events in paper.trials(paper.samples(times=(1, 4.995), rates=(3.5, 2)), 8, "fit", 1e-2, inputs="m"):
        assert events["time"].values == pytest.approx([1, 4.995], abs=0.02)
        assert events["rate"].values[0, 0] == pytest.approx(3.5, rel=0.01)
