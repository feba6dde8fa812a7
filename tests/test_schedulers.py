"""What a cluster is asked for, and what becomes of its refusals. Scripts stand in for Slurm's commands."""

import itertools
import re

import numpy as np
import pytest
import yaml

import catpipe
from catpipe.pipeline import groups
from catpipe.pipeline.plan import Plan
from tests import traces
from tests.runs import ROOT, Project, small, tiny

FLAGS = (
    "--profile slurm --slurm-no-account --slurm-init-seconds-before-status-checks 1 --seconds-between-status-checks 1"
)
FULL = "sbatch: error: QOSMaxSubmitJobPerUserLimit"
REFUSE = f"echo '{FULL}' >&2; exit 1"
RUN = """
for word; do case "$word" in --wrap=*) job=${word#--wrap=};; esac; done
sh -c "$job" >/dev/null 2>&1 && echo "$$|COMPLETED" >>"$0.states" || echo "$$|FAILED" >>"$0.states"
echo $$"""
STATES = 'case "$*" in *Account*) ;; *) cat "$(dirname "$0")/sbatch.states" 2>/dev/null;; esac; true'
LOSE = 'echo "$$|FAILED" >>"$0.states"; echo $$'


def stand_ins(project, sbatch):
    project.stand_in("srun", 'while [ "${1#-}" != "$1" ]; do shift; done; exec "$@"')
    for program in ("sacctmgr", "scancel", "scontrol", "sinfo", "sshare"):
        project.stand_in(program, "echo account" if program == "sacctmgr" else "")
    for program in ("sacct", "squeue"):
        project.stand_in(program, STATES)
    return project.stand_in("sbatch", sbatch)


def on_cluster(project, sbatch, *flags):
    """The output of a run that fails, and the number of its submissions."""
    calls = stand_ins(project, sbatch)
    return project.catpipe("run", *FLAGS.split(), *flags, fails=True), calls()


def recoveries(project, *flags):
    return int(re.search(r"^recover +(\d+)", project.run("--dry-run", *flags), re.MULTILINE)[1])


def batches(tmp_path):
    """Two models, each with one job for its five noise levels."""
    sweep = {"model.operator.value": [-1, -2], "noise.level": {"log": [1e-5, 1e-3], "count": 5}}
    return Project(tmp_path).configure(tiny(sweep=sweep))


@pytest.mark.slow
def test_refusals_stop_the_run_and_split_nothing(tmp_path):
    project = batches(tmp_path)
    output, submitted = on_cluster(project, REFUSE)
    assert FULL in output.splitlines()[-1] and 0 < submitted <= 10
    assert recoveries(project) == 2


@pytest.mark.slow
def test_a_hundred_jobs_that_are_ready_are_not_all_submitted(tmp_path):
    project = Project(tmp_path).configure(tiny(sweep={"model.operator.value": {"linear": [-2, -1], "count": 100}}))
    output, submitted = on_cluster(project, REFUSE, "--group-components", "small_simulate=1")
    assert output.count(FULL) == 2 and 0 < submitted <= 10


@pytest.mark.parametrize("values", [[-1], pytest.param([-1, -2], marks=pytest.mark.slow)], ids=["a job", "a group"])
def test_an_account_that_the_plugin_refuses_stops_the_run_too(tmp_path, values):
    project = Project(tmp_path).configure(tiny(sweep={"model.operator.value": values}))
    output, submitted = on_cluster(project, RUN, "--default-resources", "slurm_account=mistyped")
    assert "account mistyped appears to be invalid" in output.splitlines()[-1] and not submitted


@pytest.mark.slow
def test_a_batch_that_never_began_is_not_split(tmp_path):
    project = batches(tmp_path)
    project.run("--until", "sample")
    assert on_cluster(project, LOSE, "--retries", "0")[1] == 2  # the group of recoveries, and the report
    assert recoveries(project) == 2


@pytest.mark.slow
def test_one_job_that_is_too_large_does_not_cost_the_others(tmp_path):
    large = small(name="large")
    large["model"]["grid"]["x"]["cells"] = 2_000_000
    project = Project(tmp_path).configure(tiny(), large)
    on_cluster(project, f'case "$*" in *"--mem "[0-9][0-9][0-9][0-9][0-9]*) {REFUSE};; esac\n{RUN}')
    assert project.summary()["detected"].all()
    assert "the scheduler refused the job" in (page := (project.results / "report.html").read_text()) and FULL in page


@pytest.mark.slow
def test_a_users_own_groups_ask_for_the_time_of_their_jobs(tmp_path):
    project = batches(tmp_path)
    on_cluster(project, f'echo "$*" >>"$0.asked"; {REFUSE}', "--groups", "simulate=mine", "--retries", "0")
    asked = [line for line in (tmp_path / "bin" / "sbatch.asked").read_text().splitlines() if "group_mine" in line]
    assert len(asked) == 2 and all(" -t 3 " in line for line in asked)


@pytest.mark.slow
def test_as_a_module_beside_a_users_rule(tmp_path):
    project, experiment = Project(tmp_path), tiny(sweep={"model.operator.value": [-1, 400, -2]})
    (tmp_path / "Snakefile").write_text(
        f"module catpipe:\n    snakefile: {str(ROOT / 'Snakefile')!r}\n    config: {{'experiments': [{experiment}]}}\n"
        "    prefix: 'study'\n\nuse rule * from catpipe as catpipe_*\n\n"
        "rule mine:\n    output: 'mine.txt'\n    run:\n        open(output[0], 'w').close()\n"
    )
    stand_ins(project, RUN)
    flags = [*FLAGS.split()[2:], "--executor=slurm", "--jobs=9", "--keep-going"]
    project.snakemake("mine.txt", "catpipe_all", *flags, fails=True)
    project.results = tmp_path / "study" / "results"
    assert project.summary()["ran"].all(["trial", "algorithm"]).values.tolist() == [True, False, True]
    assert (tmp_path / "mine.txt").exists()


def planned(tmp_path, experiment):
    Project(tmp_path).configure(experiment)
    return Plan(catpipe.load(tmp_path / "config.yaml"))


def test_small_jobs_of_every_stage_share_groups_within_a_time(tmp_path):
    for index in range(3):
        traces.trace(np.random.default_rng(index)).to_csv(tmp_path / f"{index}.csv", index=False)
    sweep = {"model.operator.value": {"linear": [-2, -1], "count": 300}}
    read = tiny(readings={"step": 0.001}, algorithms={"fit": {}}, sweep=sweep)
    del read["sampling"]
    tasks = [*planned(tmp_path, read), *planned(tmp_path, {"name": "mine", "data": {"file": "*.csv", "each": True}})]
    formed = groups.pack(tasks, {}, itertools.count())
    members = [task for group in formed for task in group.tasks]
    assert {task.stage for task in members} == {"simulate", "observe", "recover", "read"}
    assert len(members) == 3 * 300 + 3 and len(formed) < 10 and all(task.threads == 1 for task in members)
    for group in formed:
        asked = sum(groups.minutes(task, group) for task in group.tasks)
        assert 4 * sum(task.seconds for task in group.tasks) < 60 * asked <= 60 * 22


@pytest.mark.slow
def test_a_long_job_and_its_inputs_are_taken_first(tmp_path):
    long = tiny(-2, name="long", readings={"step": 0.01}, algorithms={"fit": {}}, noise={"level": 0.01, "trials": 4})
    del long["sampling"]
    project = Project(tmp_path).configure(tiny(sweep={"model.operator.value": [-1, -3, -4]}), long)
    project.run("--until", "recover")
    logs = sorted(project.results.glob("logs/*/*.log"), key=lambda log: log.stat().st_mtime_ns)
    assert [log.read_text().splitlines()[0] for log in logs[:3]] == [
        "simulating long",
        "reading g of long",
        "fit on long",
    ]


def test_the_requests_for_a_fitted_medium_grow_with_its_grid(tmp_path):
    traces.trace(np.random.default_rng(0)).to_csv(tmp_path / "a.csv", index=False)

    def needs(cells):
        system = {
            "grid": {axis: {"range": [0, 1], "cells": cells} for axis in "xy"},
            "operator": {"kind": "heat", "diffusivity": "D*(1 + x*y)"},
        }
        sensors = {f"s{i}": {"at": [0.1 * i, 0.5]} for i in range(1, 7)}
        told = {"parameters": {"D": {"fit": [0.01, 1]}}, "locate": True}
        (tmp_path / f"{cells}.yaml").write_text(yaml.safe_dump({"model": system, "sensors": sensors} | told))
        measured = planned(tmp_path, {"name": "mine", "data": {"file": "a.csv", "model": f"{cells}.yaml"}})
        study = {"name": "study", "parameters": {"D": 0.1}, "model": system | {"horizon": 1}, "sensors": sensors}
        simulated = planned(tmp_path, study | {"readings": {"step": 0.01}, "algorithms": {"fit": told}})
        tasks = [
            *measured.tasks["read"].values(),
            *simulated.tasks["recover"].values(),
            simulated.task("draw", "study"),
        ]
        return np.array([(task.megabytes, task.seconds) for task in tasks])

    bases = 6 * 2 * 100 * 8 * 512**2 / 1e6  # in MB: 100 vectors for each sensor, at a value and at its neighbour
    assert (needs(512) - needs(32) > [bases, 60]).all()
