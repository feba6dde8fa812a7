"""The Slurm profile on a real Slurm. `make test-cluster` starts one."""

import subprocess
import sys
import time

import pytest

from tests.runs import Project, small, tiny
from tests.test_faults import FRAGILE

pytestmark = pytest.mark.cluster

# This Slurm has no accounting database.
FLAGS = "--profile slurm --slurm-status-command squeue --slurm-no-account --slurm-init-seconds-before-status-checks 1"
FLAGS = [*FLAGS.split(), "--seconds-between-status-checks", "1"]


def submissions():
    listing = subprocess.run(
        ["squeue", "--noheader", "--states=all", "--format=%i %T %m"], capture_output=True, text=True, check=True
    )
    return {int(number): (state, memory) for number, state, memory in map(str.split, listing.stdout.splitlines())}


def test_a_sweep_gives_the_results_of_a_local_run(tmp_path):
    experiment = small(sweep={"model.operator.diffusivity": [0.1, 0.2], "noise.level": [1e-3, 1e-2]}, figures=["sweep"])
    experiment["algorithms"]["fit"] = {}
    local, cluster = (Project(tmp_path / name).configure(experiment) for name in ("local", "cluster"))
    before = submissions()
    local.run()
    cluster.catpipe("run", *FLAGS)
    assert cluster.same_results_as(local)
    assert 3 <= len(submissions().keys() - before.keys()) < len(cluster.stored())  # small jobs were grouped


def test_a_failed_job_is_retried_with_more_memory_and_reported(tmp_path):
    experiment = small()
    experiment["model"]["operator"] = {"kind": "scalar", "value": 400}
    project, before = Project(tmp_path).configure(experiment), submissions()
    output = project.catpipe("run", *FLAGS, "--retries", "1", fails=True)
    first, second, report = (job for number, job in sorted(submissions().items()) if number not in before)
    assert first[0] == second[0] == "FAILED" and report[0] == "COMPLETED"
    assert float(second[1].rstrip("M")) > 1.9 * float(first[1].rstrip("M"))
    assert "the solution overflows" in output and "overflows" in (project.results / "report.html").read_text()


def test_jobs_need_neither_the_config_nor_a_plain_path_and_a_group_loses_only_what_failed(tmp_path):
    project = Project(tmp_path / "my study", own_code=True)
    (project.code / "catpipe/recovery/algorithms/fragile.py").write_text(FRAGILE)
    (project.folder / "random.py").write_text("raise SystemExit('a user file was imported')")
    (tmp_path / "my env").symlink_to(sys.prefix)
    project.configure(tiny(algorithms={"fragile": {}, "difference": {}}))
    command = project.command("run", "--configfile", "config.yaml", *FLAGS, "--retries", "0")
    command["args"][0] = tmp_path / "my env" / "bin" / "python"
    with subprocess.Popen(**command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        while not (project.results / ".plan.pickle").exists():
            assert process.poll() is None
            time.sleep(0.01)
        (project.folder / "config.yaml").write_text("experiments: [half an edit")
        output = process.communicate()[0]
    assert process.returncode and "Failed in rod: rod (fragile): the job's process died" in output, output
    assert project.summary()["ran"].all("trial").values.tolist() == [False, True]
