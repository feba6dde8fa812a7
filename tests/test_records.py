"""The score of the marked records, on cases worked out by hand."""

import pandas as pd
import pytest

from tests.records import score

SPANS = pd.DataFrame(
    [(0, 4, True), (1, 2, True), (10, 11, True), (20, 30, False)], columns=["earliest", "latest", "required"]
)


@pytest.mark.parametrize(
    ("onsets", "options", "expected"),
    [
        ([], {}, 0),
        ([1.5, 3, 10.5], {}, 1),
        ([1.5, 3, 10.5, 21, 25], {}, 1),
        ([1.5], {}, 2 / 4),
        ([10.2, 10.8], {}, 2 / 5),
        ([10.2, 10.8, 11.4], {"merge": 0.7}, 2 / 4),
        ([10.5, 15, 16, 17], {"spare": 2}, 2 / 5),
        ([10.5, 15], {"spare": 2}, 2 / 4),
    ],
)
def test_the_score(onsets, options, expected):
    assert score(onsets, SPANS, **options) == pytest.approx(expected)


def test_a_quiet_record_scores_only_if_nothing_is_reported():
    assert (score([], SPANS[:0]), score([3.0], SPANS[:0])) == (1, 0)
