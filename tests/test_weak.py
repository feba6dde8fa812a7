"""The count of signs that lets weak events in, where they are many."""

import numpy as np
import pytest

import catpipe
from catpipe.recovery.engine.weak import mirrored_price
from tests import streams

SIZES = np.linspace(20, 5, 200)


def share_that_passes(right, false_alarm, count=2000):
    """Of records whose weak events have the right sign with this chance. Either sign may be taken for the right one."""
    signs = np.where(np.random.default_rng(0).random((count, len(SIZES))) < right, 1, -1)
    return np.mean(
        [min(mirrored_price(way * own * SIZES, 0, false_alarm) for way in (1, -1)) < np.inf for own in signs]
    )


@pytest.mark.parametrize("false_alarm", [0.1, 0.01, 0.001])
def test_fair_signs_pass_no_more_often_than_a_false_alarm_may_come(false_alarm):
    assert share_that_passes(0.5, false_alarm) <= false_alarm


def test_signs_that_lean_pass_even_at_a_low_risk():
    assert share_that_passes(0.85, 1e-6, count=200) > 0.95


def test_correlated_noise_whose_weak_events_lean_by_chance_has_none():
    noise = streams.noise(np.random.default_rng([55, 325]), "correlated", 8192)
    assert catpipe.recover(streams.frame(noise), false_alarm=1e-4).sizes["event"] == 0
