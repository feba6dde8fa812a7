"""The network that finds rises, on records in closed form that owe nothing to its simulator."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.special import expit

from catpipe.recovery.finder import network
from catpipe.recovery.finder.pyramid import pyramid, trace_of
from catpipe.recovery.finder.starts import WEIGHTS, find, gathered, trained
from tests import records

TIMES, ONSETS = np.arange(1500.0), np.array([140.3, 420.8, 610.5, 980.1, 1290.6])


def pulses(times, onsets, rise=3, fall=30, sizes=1):
    """The tangent of each is steepest at its onset, and so that is its start."""
    ages = np.maximum(times[:, None] - onsets, 0)
    return (sizes * -np.expm1(-ages / rise) * np.exp(-ages / fall)).sum(axis=1)


def noise(level, count=1500, seed=0):
    return np.random.default_rng(seed).normal(0, level, count)


def likely(turns):
    return turns[turns["likely"]]


def assert_starts(found, onsets, within=2.5):
    assert likely(found.starts)["time"] == pytest.approx(onsets, abs=within)
    assert found.beyond_noise


def all_votes(halvings):
    encoding = network.encode(trained(), halvings, 1)
    return network.sign_logits(trained(), encoding), list(network.decode(trained(), halvings, encoding))


def test_the_numpy_pass_gives_what_the_network_gave_in_training():
    stored = np.load(Path(__file__).with_name("finder_outputs.npz"))
    signs, parts = all_votes(pyramid(stored["values"], stored["coverage"]))
    assert signs == pytest.approx(stored["signs"], abs=1e-9)
    level = np.concatenate([np.full(len(part), level) for level, part in enumerate(parts[::-1])])[:, None]
    cell = np.concatenate([np.arange(len(part)) for part in parts[::-1]])[:, None]
    mass, time, scale = np.concatenate(parts[::-1]).transpose(2, 0, 1)
    assert mass == pytest.approx(expit(stored["votes"][..., 0]), rel=1e-8)
    assert time == pytest.approx((cell + stored["votes"][..., 1]) * 2**level + (2**level - 1) / 2, abs=1e-7)
    assert np.log2(scale / network.CELLS_IN_A_RISE) == pytest.approx(level + stored["votes"][..., 2], abs=1e-8)


@pytest.mark.parametrize("count", [4097, 7333])
def test_pieces_give_what_the_whole_record_gives(monkeypatch, count):
    halvings = pyramid(pulses(np.arange(count), np.arange(90, count, 331)) + noise(0.05, count), np.ones(count))
    signs, whole = all_votes(halvings)
    monkeypatch.setattr(network, "PIECE", 2048)
    same_signs, pieces = all_votes(halvings)
    assert len(pieces) > len(whole)
    assert same_signs == pytest.approx(signs, abs=1e-9)
    np.testing.assert_allclose(*(np.sort(np.concatenate(own), axis=0) for own in (pieces, whole)), rtol=1e-9, atol=1e-9)


def test_the_weights_are_small_hold_no_pickle_and_say_what_made_them():
    assert WEIGHTS.stat().st_size < 1e6
    stored = dict(np.load(WEIGHTS, allow_pickle=False))
    assert stored["format_version"] == 1
    assert {"seed", "steps", "learning_rate", "weight_decay", "precision"} <= json.loads(str(stored["made_by"])).keys()


@pytest.mark.parametrize("slower", [0.3, 1, 7, 40])
def test_rises_are_found_with_their_scale(slower):
    times = np.arange(0, 1500, 1 / slower)
    found = find(times, pulses(times, ONSETS, 10, 40) + noise(0.02, len(times)))
    assert_starts(found, ONSETS, 3.5)
    clean = [pulses(times, onset, 10, 40) for onset in ONSETS]
    scales = [own.max() / (slower * np.diff(own).max()) for own in clean]
    assert likely(found.starts)["scale"] == pytest.approx(scales, rel=0.5)
    assert set(likely(found.starts)["sign"]) == {1}
    assert not len(likely(found.stops))


def test_fifty_readings_are_enough():
    assert_starts(find(TIMES[:50], pulses(TIMES[:50], [8.5, 30.5], 0.7, 6) + noise(0.02, 50)), [8.5, 30.5], 1)


def test_sources_and_sinks_in_one_record_have_their_signs():
    signs = np.array([1, -1, 1, -1, -1])
    found = find(TIMES, pulses(TIMES, ONSETS, sizes=signs) + noise(0.03))
    assert_starts(found, ONSETS)
    assert list(likely(found.starts)["sign"]) == list(signs)


@pytest.mark.parametrize("sign", [1, -1])
def test_lasting_sources_have_their_stops(sign):
    stops = ONSETS + np.array([90, 60, 150, 110, 70])
    source = ((TIMES[:, None] > ONSETS) & (TIMES[:, None] < stops)) @ [1, 0.7, 1.3, 0.9, 1.1]
    found = find(TIMES, sign * lfilter([0.1], [1, -0.9], source) + noise(0.02))
    assert_starts(found, ONSETS)
    assert likely(found.stops)["time"] == pytest.approx(stops, abs=2.5)
    assert set(likely(found.starts)["sign"]) == set(likely(found.stops)["sign"]) == {sign}


def test_small_rises_are_found_beside_one_thirty_times_as_large():
    assert_starts(find(TIMES, pulses(TIMES, ONSETS, sizes=np.array([1, 30, 1, 1, 1])) + noise(0.04)), ONSETS)


def two_humps_a_day():
    hour = TIMES % 96 / 4
    return np.exp(-(((hour - 8) / 2) ** 2)) + 0.7 * np.exp(-(((hour - 18) / 3) ** 2))


DISTURBED = {
    "sparse counts": lambda clean: np.random.default_rng(0).poisson(0.1 + 12 * clean),
    "heavy tails": lambda clean: clean + 0.04 * np.random.default_rng(0).standard_t(2.5, len(clean)),
    "a daily cycle that is no sine": lambda clean: clean + 0.6 * two_humps_a_day() + noise(0.02),
    "markers for missing readings": lambda clean: np.where(TIMES % 400 == 333, -9999, clean + noise(0.03)),
    "a coarse instrument": lambda clean: np.round(6 * clean + noise(0.1)),
    "no noise at all": lambda clean: clean,
}


@pytest.mark.parametrize("name", DISTURBED)
def test_rises_are_found_through(name):
    assert_starts(find(TIMES, DISTURBED[name](pulses(TIMES, ONSETS))), ONSETS, 3)


CLOCKS = {
    "gaps": TIMES[(TIMES // 100 != 3) & (TIMES // 100 != 11)],
    "at random": np.sort(np.random.default_rng(1).uniform(0, 1500, 2500)),
    "a logger that slows down": np.append(TIMES[:800], TIMES[800::3]),
    "a year's pause": np.append(TIMES, 1e7 + TIMES[:300]),
    "each time twice": np.repeat(TIMES, 2),
}


@pytest.mark.parametrize("name", CLOCKS)
def test_rises_are_found_on_an_uneven_clock(name):
    times = CLOCKS[name]
    assert_starts(find(times, pulses(times, ONSETS) + noise(0.03, len(times))), ONSETS, 3)


def test_sensors_add_up_whichever_way_they_read():
    clean = pulses(TIMES, ONSETS)
    sensors = [gain * (clean + noise(0.3, seed=seed)) for seed, gain in enumerate([1, -40, 0.01, 3, -1, 1])]
    sensors[2][500:900] = np.nan
    found = find(TIMES, np.column_stack([*sensors, np.full(1500, 7.0), np.full(1500, np.nan)]))
    assert_starts(found, ONSETS, 4)
    assert list(found.directions[:6]) == [1, -1, 1, 1, -1, 1]


def test_a_rise_that_one_sensor_alone_sees_is_found():
    sensors = [pulses(TIMES, ONSETS[::2]) + noise(0.002), -pulses(TIMES, ONSETS[1::2]) + noise(0.05, seed=1)]
    found = find(TIMES, np.column_stack([*sensors, noise(1, seed=2)]))
    assert_starts(found, ONSETS)
    assert list(found.directions[:2]) == [1, -1]


@pytest.mark.parametrize("seed", range(12))
def test_units_signs_twins_and_last_digits_change_nothing(seed):
    random = np.random.default_rng(seed)
    times = np.cumsum(random.choice([2, 2, 2, 2, 3, 5], random.integers(60, 900))).astype(float)
    clean = pulses(times, random.uniform(0, times[-1], 4), random.uniform(1, 10), random.uniform(10, 60))
    readings = clean[:, None] + random.normal(0, 10 ** random.uniform(-3, -1), (len(times), random.integers(1, 3)))
    if seed % 2:
        readings = np.round(readings, 1)
    plain = find(times, readings)
    assert len(plain.starts)

    gains = random.choice([-1, 1], readings.shape[1]) * 10 ** random.uniform(-9, 9, readings.shape[1])
    changed = gains * (readings + random.uniform(-100, 100))
    changed = np.column_stack([changed, 32 - 1.8 * changed[:, 0] / gains[0], np.ones(len(times))])
    changed *= 1 + 1e-13 * random.standard_normal(changed.shape)
    found = find(1e4 + times / 60, changed)
    for turns, same in ((plain.starts, found.starts), (plain.stops, found.stops)):
        assert 60 * (same["time"] - 1e4) == pytest.approx(turns["time"], abs=1e-4)
        assert 60 * same["scale"] == pytest.approx(turns["scale"], rel=1e-5)
        assert same["chance"] == pytest.approx(turns["chance"], abs=1e-5)
        assert list(same["sign"]) == list(np.sign(gains[0]) * turns["sign"])


@pytest.mark.parametrize(
    ("times", "readings"),
    [
        (TIMES[:0], TIMES[:0]),
        (TIMES[:5], noise(1, 5)),
        (TIMES, np.full(1500, 0.1)),
        (TIMES, np.full(1500, np.nan)),
        (np.zeros(1500), noise(1)),
        (TIMES, 3 + 0.1 * TIMES),
        (TIMES, np.exp(-TIMES / 200) + noise(0.003)),
        (TIMES, two_humps_a_day() + noise(0.03)),
    ],
    ids=["empty", "too short", "constant", "all missing", "one time", "a line", "a decay", "a daily cycle"],
)
def test_a_record_with_no_rise_has_no_likely_start(times, readings):
    found = find(times, readings)
    assert not len(likely(found.starts)) and not found.beyond_noise


@pytest.mark.slow
@pytest.mark.parametrize("count", [50, 500])
@pytest.mark.parametrize("kind", ["white", "correlated", "wandering", "1/f", "heavy-tailed", "counted"])
def test_noise_alone_passes_the_level_in_at_most_one_record_in_twenty(kind, count):
    random = np.random.default_rng(count)
    draw = {
        "white": lambda: random.normal(size=count),
        "correlated": lambda: lfilter([1], [1, -0.9], random.normal(size=2 * count))[count:],
        "wandering": lambda: np.cumsum(random.normal(size=count)),
        "1/f": lambda: np.fft.irfft(random.normal(size=4 * count).view(complex) / np.arange(1, 2 * count + 1) ** 0.5),
        "heavy-tailed": lambda: random.standard_t(3, count),
        "counted": lambda: random.poisson(0.5, count),
    }[kind]
    assert np.mean([find(np.arange(count), draw()[:count]).beyond_noise for _ in range(300)]) <= 0.05


def test_doubt_about_the_time_leaves_a_turn_its_whole_mass():
    times = np.arange(80.0, 121)
    spread = np.column_stack([np.full(41, 0.9 / 41), times, np.full(41, 45)])
    neighbours = [[1.1, 300, 6], [1.1, 304, 6]]
    part = np.stack([np.vstack([spread, neighbours]), np.zeros((43, 3))], axis=1)
    starts, stops = gathered([part])
    np.testing.assert_allclose(np.sort(starts, axis=0), [[0.9, 100, 6], [1, 300.3, 6], [1.2, 304, 45]], atol=0.4)
    assert starts[:, 0].sum() == pytest.approx(3.1) and not len(stops)


def test_a_gap_has_empty_cells_and_crowded_readings_keep_their_own():
    times = np.array([0, 1, 2, 2.1, 3, 6, 7, 8])
    trace = trace_of(times, times[:, None] ** 2)
    assert list(trace.times) == [0, 1, 2, 2.1, 3, 4, 5, 6, 7, 8]
    assert list(trace.coverage) == [1, 1, 1, 1, 1, 0, 0, 1, 1, 1]


@pytest.mark.slow
def test_a_long_record_takes_less_memory_than_the_networks_states_would():
    count, onsets = 600_000, np.array([50_000.5, 262_143.5, 555_555.5])
    readings = pulses(np.arange(count), onsets) + noise(0.03, count)
    tracemalloc.start()
    found = find(np.arange(count), readings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_starts(found, onsets)
    assert peak < count * len(trained()["read.bias"]) * 8


@pytest.mark.slow
@pytest.mark.skipif(not records.MORE.exists(), reason="the measured records are not beside the checkout")
def test_the_network_alone_finds_the_marked_rises_of_sixteen_kinds():
    scores = []
    for path, row, marks in records.everything():
        table = pd.read_csv(path).to_numpy()
        starts = likely(find(table[:, 0], table[:, 1:]).starts)["time"]
        scores.append((row["kind"], records.score(starts, marks, row["spare"], row["merge"])))
    kinds = pd.DataFrame(scores).groupby(0)[1].mean()
    assert kinds.drop("quiet").mean() >= 0.85 and kinds["neuron"] >= 0.66 and kinds["quiet"] == 1
