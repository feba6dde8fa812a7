"""Correcting a fit with rough times, and comparing two fits."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import catpipe
from catpipe import CatpipeWarning
from tests import rooms
from tests.rooms import bateman, noisy


@pytest.mark.parametrize("errors", [(0, 0, 0), (6, -9, 12)])
def test_rough_times_are_refined(errors):
    table, onsets = rooms.pulses(0, "white")
    fit, free = catpipe.recover(table, near=list(onsets + errors)), catpipe.recover(table)
    assert fit["time"].values == pytest.approx(free["time"].values, abs=0.02) and (fit["time_se"] > 0).all()
    assert fit["bic"].item() == pytest.approx(free["bic"].item(), abs=1)


def test_rough_times_add_an_event_that_was_missed_and_drop_one_that_was_found():
    times, onsets = np.arange(600.0), np.array([100, 250, 420])
    table = pd.DataFrame({"t": times, "y": noisy(bateman(times, onsets, [40, 1.3, 30], 0.4, 0.05), 1)})
    assert catpipe.recover(table)["time"].values == pytest.approx([100, 420], abs=1)
    assert catpipe.recover(table, near=[103, 250, 415])["time"].values == pytest.approx(onsets, abs=30)
    with pytest.warns(CatpipeWarning, match="fits badly .* Check --near, --decay"):
        assert catpipe.recover(table, near=415)["time"].values == pytest.approx([420], abs=1)


def test_the_log_likelihood_and_the_bic_are_those_of_least_squares():
    case = rooms.room(0, window=False)
    fit = catpipe.recover(case.table, **case.options)
    expected = -300 * (np.log(2 * np.pi * np.mean(fit["residual"].values ** 2)) + 1)
    assert fit["log_likelihood"].item() == pytest.approx(expected, abs=1e-6)
    assert fit["bic"].item() == pytest.approx(-2 * expected + 4 * np.log(600))  # factor, decay, first value and noise


def test_the_bic_prefers_the_model_that_is_true():
    for window in (True, False):
        table = rooms.room(0, window).table.assign(window=rooms.room(0).table["window"])
        options = {"input": "people", "baseline": rooms.OUTDOORS, "events": 0}
        with pytest.warns(CatpipeWarning, match="Check the log, --baseline") if window else nullcontext():
            plain = catpipe.recover(table, sensors="co2", **options)
        assert (catpipe.recover(table, decay_by="window", **options)["bic"] < plain["bic"]) == window
