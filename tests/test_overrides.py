"""`--set`, `--only`, and configs that change one another."""

import pytest

import catpipe
from catpipe.config.loading import read_config
from tests.runs import Project, small


@pytest.fixture
def config(tmp_path):
    heir = {"name": "rod.2", "extends": "rod", "noise": {"trials": 5}, "sweep": {"noise.seed": [1, 2]}}
    Project(tmp_path).configure(small(), heir, small(name="other"))
    return tmp_path / "config.yaml"


def test_an_override_reaches_heirs_but_yields_to_what_they_set(config):
    experiments = read_config(config, overrides=["rod.noise.level=2e-2", "rod.noise.trials=3", "rod.noise.seed=9"])
    noises = [(e.noise.level, e.noise.trials, e.noise.seed) for e in experiments.values()]
    assert noises == [(2e-2, 3, 9), (2e-2, 5, 1), (1e-3, 2, 0)]


@pytest.mark.parametrize(
    ("override", "holds"),
    [
        ("noise.seed=7", lambda e: not e.sweep and e.noise.seed == 7),
        ("sweep.noise.seed=[3, 4, 5]", lambda e: e.sweep == {"noise.seed": (3, 4, 5)}),
        ("sweep.noise.level={log: [1e-3, 1e-1], count: 3}", lambda e: e.shape == (2, 3)),
        ("sweep=null", lambda e: len(e.points) == 1),
        ("model.catalysts.1.rate=3", lambda e: [c.rate for c in e.model.catalysts] == [1, 3]),
        ("model.catalysts[0]=null", lambda e: [c.time for c in e.model.catalysts] == [2]),
        ("model.background=where(t >= 1, 1, 0)", lambda e: "where" in e.model.background),
        ("sensors.x=null", lambda e: list(e.sensors) == ["one"]),
        ("algorithms=[fit]", lambda e: list(e.points[0].algorithms) == ["fit"]),
    ],
)
def test_forms_of_override(config, override, holds):
    experiments = read_config(config, overrides=[f"rod.2.{override}"])
    assert holds(experiments["rod.2"]) and experiments["rod"] == read_config(config)["rod"]


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"overrides": ["rod.noise.level"]}, "give NAME.KEY=VALUE"),
        ({"overrides": ["rot.noise.level=1"]}, "did you mean 'rod'"),
        ({"overrides": ["rod.noise.levl=1"]}, r"with --set has 1 problem:\s+noise.levl: unknown key; did you mean"),
        ({"overrides": ["rod.noise.level=[1"]}, r"--set rod.noise.level=\[1, line 1"),
        ({"overrides": ["rod.parameters.K=1"]}, "no such parameter"),
        ({"overrides": ["rod.name=b"]}, "name cannot be set"),
        ({"overrides": ["rod.sweep.noise=[{level: 1}]", "rod.noise.level=2"]}, "would overwrite it"),
        ({"only": ["othre"]}, "did you mean 'other'"),
    ],
)
def test_a_bad_request_names_its_mend(config, asked, words):
    with pytest.raises(catpipe.CatpipeError, match=words):
        read_config(config, **asked)


def test_only_is_not_stopped_by_another_experiments_problem(config):
    assert list(read_config(config, overrides=["other.sampling.step=-1"], only=["rod"])) == ["rod", "rod.2"]


def test_a_later_config_changes_and_adds_and_each_finds_its_own_files(config, tmp_path):
    later = Project(tmp_path / "later")
    for folder in (tmp_path, later.folder):
        (folder / "a.csv").write_text("time,y\n")
    Project(tmp_path).configure(small(), {"name": "mine", "data": "a.csv"})
    later.configure(
        {"name": "rod", "model": {"operator": {"decay": 2}}, "algorithms": {"prony": None}},
        {"name": "mine", "data": {"decay": 1}},
        {"name": "yours", "extends": "mine", "data": {"file": "a.csv"}},
    )
    rod, mine, yours = read_config(config, later.folder / "config.yaml").values()
    assert (rod.model.operator.diffusivity, rod.model.operator.decay) == ("0.1", "2")
    assert list(rod.points[0].algorithms) == ["difference"]
    assert [(e.points[0].data.file.path.parent, e.points[0].data.decay) for e in (mine, yours)] == [
        (tmp_path, (1, 1)),
        (later.folder, (1, 1)),
    ]
