"""Whatever was run in a folder before, it ends up with the results of a run in an empty one."""

import random
import shutil

import pytest

from catpipe.pipeline.record import MARK
from tests.runs import Project, tiny

TARGETS = ("results/a/summary.nc", "results/b/estimates.csv", "results/a/figures", "results/report.html", "report")
OVERFLOWS = 400


def edit_content(draw, experiments, request):
    experiments["a"]["model"]["catalysts"][0]["content"] = draw.uniform(2, 5)


def edit_noise(draw, experiments, request):
    experiments["b"]["noise"] = {"trials": draw.randint(1, 4), "seed": draw.randint(1, 99)}


def edit_sweep(draw, experiments, request):
    experiments["a"]["sweep"] = {"model.operator.value": draw.sample([-1, -2, -3], 2)}


def break_a_point(draw, experiments, request):
    experiments["a"]["sweep"] = {"model.operator.value": draw.sample([-1, OVERFLOWS], 2)}


def rename(draw, experiments, request):
    experiments["c"]["name"] = draw.choice([name for name in "cde" if name != experiments["c"]["name"]])


def override(draw, experiments, request):
    request += ["--set", draw.choice(["a.noise.level=0.004", "a.sampling.step=0.02", "b.sensors.h=2"])]


def fail_by_override(draw, experiments, request):
    request += ["--set", f"b.model.operator.value={OVERFLOWS}"]


def keep_to_one(draw, experiments, request):
    request += ["--only", draw.choice("ab")]


def name_a_target(draw, experiments, request):
    request += [draw.choice(TARGETS)]


CHANGES = [edit_content, edit_noise, edit_sweep, break_a_point, rename, override, fail_by_override]
WAYS = [keep_to_one, name_a_target, name_a_target, None]


def published(project):
    """The content of each result that is not marked as another config's."""
    paths = [project.results / "report.html", project.results / "headline.txt"]
    for folder in project.results.iterdir():
        if not (folder / MARK).exists():
            paths += [folder / "summary.nc", folder / "estimates.csv", folder / "figures" / "captions.json"]
    return {str(path.relative_to(project.results)): path.read_bytes() for path in paths if path.exists()}


def succeeds(project, request):
    status, output = project.attempt("run", "--cores", "1", *request)
    assert not status or "overflows" in output, output
    return not status


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_a_random_history_leaves_the_results_of_a_clean_run(tmp_path, seed):
    draw, used = random.Random(seed), Project(tmp_path / "used")
    experiments = {"a": tiny(name="a"), "b": {"name": "b", "extends": "a"}, "c": tiny(-5, name="c")}
    assert succeeds(used.configure(*experiments.values()), [])
    changes = draw.sample(CHANGES * 2, len(CHANGES) * 2) if seed else draw.sample(CHANGES, len(CHANGES))
    for step in range(0, len(changes), 2):
        request, narrowing = [], []
        for change in changes[step : step + 2]:
            change(draw, experiments, request)
        if way := WAYS[(step // 2 + seed) % len(WAYS)]:
            way(draw, experiments, narrowing)
        if draw.random() < 0.3:
            shutil.rmtree(used.folder / ".snakemake")
        clean = Project(tmp_path / f"clean-{step}")
        outcomes = [
            succeeds(project.configure(*experiments.values()), request + narrowing) for project in (used, clean)
        ]
        assert outcomes[0] == outcomes[1]

        # All that was asked for is there. What else has been left is what the whole config gives.
        found, asked = published(used), published(clean)
        assert asked.items() <= found.items()
        if left := {path: content for path, content in found.items() if path not in asked}:
            succeeds(clean, request)
            assert left.items() <= published(clean).items()
