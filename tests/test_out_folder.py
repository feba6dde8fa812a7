"""A second fit into one folder."""

import numpy as np
import pandas as pd
import pytest

import catpipe
from catpipe.cli import out_folder
from catpipe.io import store
from catpipe.recovery.preparation.analysis import analyse
from catpipe.recovery.preparation.settings import Settings
from tests import traces

PLAIN = {"episodes.csv", "events.csv", "fit.nc", "fit.png"}

pytestmark = pytest.mark.xdist_group("out")


@pytest.fixture(scope="module")
def fits():
    """One with a parameter, and one without."""
    times = np.arange(60.0)
    level = traces.response(times, [(20, 0.5, 2)], 0.1) + np.random.default_rng(0).normal(0, 0.01, 60)
    model = {"parameters": {"k": {"fit": [0.01, 0.3]}}, "model": {"operator": {"kind": "scalar", "value": "-k"}}}
    frame = pd.DataFrame({"time": times, "u": level})
    return [analyse(frame, settings, None) for settings in (Settings(model=model), Settings(decay=0.1))]


@pytest.fixture(autouse=True)
def without_rendering(monkeypatch):
    monkeypatch.setattr("catpipe.report.style.render", lambda *_: {"png": b"a picture"})


def names(folder):
    return {path.name for path in folder.iterdir()}


def test_nothing_is_left_of_the_first_fit(fits, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    assert set(out_folder.write(fits[0], tmp_path)) == PLAIN | {"parameters.csv"}
    out_folder.write(fits[1], tmp_path)
    assert names(tmp_path) == PLAIN | {"notes.txt"}


@pytest.mark.parametrize(
    ("name", "now", "words"),
    [
        ("map.png", "map.png", "was left"),
        ("parameters.csv", "parameters.csv", "was left"),
        ("events.csv", "events-kept-1.csv", "is now events-kept-1.csv"),
    ],
)
def test_a_users_file_is_kept_even_under_a_name_of_catpipes(fits, tmp_path, name, now, words):
    out_folder.write(fits[0], tmp_path)
    (tmp_path / name).write_text("mine")
    with pytest.warns(catpipe.CatpipeWarning, match=f"{name}: .*{words}"):
        out_folder.write(fits[1], tmp_path)
    assert (tmp_path / now).read_text() == "mine" and names(tmp_path) == PLAIN | {now}


def test_a_folder_without_checksums_is_written_over_and_loses_nothing_else(fits, tmp_path):
    out_folder.write(fits[0], tmp_path)
    store.write(tmp_path / "fit.nc", fits[0])
    with pytest.warns(catpipe.CatpipeWarning, match="parameters.csv: .*was left"):
        out_folder.write(fits[1], tmp_path)
    assert names(tmp_path) == PLAIN | {"parameters.csv"}
