"""The simulator that the network learns from, its labels, and the training's command. CI does not train."""

import re
import subprocess
import sys

import numpy as np
import pytest

from catpipe.recovery.finder.starts import find
from tests.runs import ROOT
from training import batches
from training.calibration import real
from training.simulator import sources
from training.simulator.draws import one_of
from training.simulator.records import record


def test_training_knows_no_measured_record_and_no_family_of_the_scoreboard():
    for path in (ROOT / "training").rglob("*.py"):
        assert not re.search(r"(from|import) (benchmarks|tests)|shared|read_csv", path.read_text()), path


def test_the_package_knows_nothing_of_training():
    for path in (ROOT / "catpipe").rglob("*.py"):
        assert not re.search(r"(from|import) (training|torch)\b", path.read_text()), path


def test_a_gaussian_starts_two_spreads_before_its_peak():
    start, scale = sources._tangent(np.exp(-(((np.arange(2000) - 900) / 100) ** 2) / 2))
    assert (start, scale) == pytest.approx((700, 100 * np.e**0.5), abs=0.1)


@pytest.mark.parametrize("source", sources.SOURCES, ids=lambda source: source.__name__)
def test_a_signal_is_flat_until_its_first_start_and_moves_that_way_after_it(source):
    rng, checked = np.random.default_rng(0), 0
    for _ in range(150):
        signal = source(rng, 600)
        turns = np.sort(signal.turns[signal.turns["height"] > 0], order="time")
        free = (turns["time"] - 3 * turns["scale"])[1:].min(initial=600)
        if not len(turns) or not 1 < turns[0]["time"] < free - turns[0]["scale"]:
            continue
        time, scale, height, sign, stop = turns[0].tolist()
        assert not stop and abs(signal.values[: int(time)]).max() < 0.3 * height
        assert (sign * signal.values[: int(time + scale) + 2]).max() > 0.2 * height
        checked += 1
    assert checked > 10


def test_a_turns_labels_add_up_to_one_and_vote_for_its_time_and_scale():
    lengths = np.array([301, 151, 76, 38, 19, 10])
    for time, scale in ((0, 1), (150.4, 20), (3, 290), (298.5, 2)):
        places, labels = batches._labels(np.array([(time, scale, 1, 1, False)], sources.TURN), lengths)
        level = np.searchsorted(np.cumsum(lengths), places[:, 0], side="right")
        cell = places[:, 0] - (np.cumsum(lengths) - lengths)[level]
        assert labels[:, 0].sum() == pytest.approx(1)
        assert (cell + labels[:, 1]) * 2**level + (2**level - 1) / 2 == pytest.approx(time)
        assert batches.CELLS_IN_A_RISE * 2 ** (level + labels[:, 2]) == pytest.approx(scale)


def test_a_batch_depends_on_its_seed_and_step_alone_and_is_finite():
    drawn = [batches.batch(5, step) for step in (0, 1, 2, 3, 0)]
    assert np.array_equal(drawn[0].features[0], drawn[4].features[0])
    assert not np.array_equal(drawn[0].labels, drawn[1].labels)
    assert all(np.isfinite(array).all() for own in drawn for array in (*own.features, own.labels))


def test_a_true_turn_makes_only_one_found_turn_real():
    truth = np.array([(100, 8, 1, 1, False), (200, 1, 1, 1, False)], sources.TURN)
    assert list(real(np.array([95, 101, 204]), [1, 0, 2], truth)) == [False, True, False]


@pytest.mark.slow
def test_the_chances_are_right_to_a_tenth_on_fresh_simulations():
    rng, chances, hits = np.random.default_rng(77), [], []
    for _ in range(1000):
        own = record(rng, min(one_of(rng, batches.LENGTHS), 1500))
        starts = find(own.times, own.readings).starts
        for sign in (1, -1):
            signed, truth = starts[starts["sign"] == sign], own.turns[(own.turns["sign"] == sign) & ~own.turns["stop"]]
            chances.extend(signed["chance"])
            hits.extend(real(signed["time"], np.argsort(-signed["chance"]), truth))
    fifth = (5 * np.array(chances)).astype(int)
    assert np.bincount(fifth).min() > 200
    assert abs(np.bincount(fifth, np.subtract(hits, chances)) / np.bincount(fifth)).max() < 0.1


@pytest.mark.slow
def test_a_run_that_is_stopped_resumes_to_the_same_weights(tmp_path, monkeypatch):
    pytest.importorskip("torch", reason="the extra `train` is not installed")
    from training import loop

    def save_and_stop(*arguments, save=loop._save):
        save(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(loop, "SAVE_EVERY", 2)
        patch.setattr(loop, "_save", save_and_stop)
        loop.train(loop.Settings(steps=5, precision="float32"), tmp_path / "stopped.pt")
    command = [sys.executable, "-m", "training", "--steps", "5", "--precision", "float32", "--records", "40"]
    for name in ("stopped", "whole"):
        folders = ["--checkpoint", tmp_path / f"{name}.pt", "--out", tmp_path / name]
        subprocess.run([*command, *folders], cwd=ROOT, check=True)
    stopped, whole = (np.load(tmp_path / name / "weights.npz") for name in ("stopped", "whole"))
    assert all(np.array_equal(stopped[name], whole[name]) for name in whole)
    refused = subprocess.run([*command, *folders, "--seed", "2"], cwd=ROOT, capture_output=True, text=True)
    assert refused.returncode and "whole.pt is of a run with" in refused.stderr
