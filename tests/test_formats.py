"""Files of released formats. They hold u' = -u + exp(-2(t - 0.3)) [t ≥ 0.3], and are never made anew."""

import math
from pathlib import Path

import pytest

import catpipe
from catpipe.io import store
from catpipe.schema.arrays import FORMAT_VERSION
from catpipe.simulation.solution import Solution

FOLDERS = [Path(__file__).parent / "formats" / str(version + 1) for version in range(FORMAT_VERSION)]


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_released_format_still_opens(folder):
    solution = Solution.from_table(store.read(folder / "solution.nc"))
    assert solution.at(1).values == pytest.approx(math.exp(-0.7) - math.exp(-1.4))
    event = catpipe.recover(folder / "samples.nc", rate=(1, 4))
    assert [event[name].item() for name in ("time", "rate", "coefficient")] == pytest.approx([0.3, 2, 1], rel=1e-3)
