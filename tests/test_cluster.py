"""The Slurm profile on a real Slurm. `make test-cluster` starts one."""

import shutil
import subprocess
import sys
import time
from collections import Counter, defaultdict
from contextlib import suppress
from typing import NamedTuple

import psutil
import pytest

import catpipe
from catpipe.pipeline.plan import Plan
from catpipe.pipeline.task import STORED
from tests.runs import Project, small, tiny
from tests.test_faults import FRAGILE
from tests.test_own import with_shifted

pytestmark = pytest.mark.cluster

# This Slurm has no accounting database.
FLAGS = "--profile slurm --slurm-status-command squeue --slurm-no-account --slurm-init-seconds-before-status-checks 1"
FLAGS = [*FLAGS.split(), "--seconds-between-status-checks", "1"]


class Submission(NamedTuple):
    state: str
    megabytes: float
    cores: int
    limit: str


def submissions():
    listing = subprocess.run(
        ["squeue", "--noheader", "--states=all", "--format=%i %T %m %C %l"], capture_output=True, text=True, check=True
    )
    return {
        int(number): Submission(state, float(memory[:-1]) * {"M": 1, "G": 1024}[memory[-1]], int(cores), limit)
        for number, state, memory, cores, limit in map(str.split, listing.stdout.splitlines())
    }


def watched(project, *flags):
    """Run on the cluster. Each submission, with the most that all its processes held at once, in MB."""
    before, peaks, jobs = submissions(), defaultdict(float), {}
    with (
        (project.folder / "output.txt").open("w") as output,
        subprocess.Popen(**project.command("run", *flags, *FLAGS), stdout=output, stderr=output) as run,
    ):
        while run.poll() is None:
            held = Counter()
            for process in psutil.process_iter():
                with suppress(psutil.Error):
                    held[int(process.environ().get("SLURM_JOB_ID", 0))] += process.memory_info().rss / 2**20
            for number, megabytes in held.items():
                peaks[number] = max(peaks[number], megabytes)
            jobs |= submissions()  # Slurm forgets a job some minutes after its end
            time.sleep(0.2)
    assert run.returncode == 0, (project.folder / "output.txt").read_text()
    return [(job, peaks[number]) for number, job in sorted(jobs.items()) if number not in before]


def models(*counts):
    keys = ("model.operator.diffusivity", "model.horizon")
    sweep = {key: {"log": ends, "count": n} for key, ends, n in zip(keys, ([0.05, 0.5], [3, 4]), counts, strict=False)}
    return small(sensors={"one": 1, "x": "x", "square": "x^2"}, sweep=sweep)


def test_a_sweep_gives_the_results_of_a_local_run(tmp_path):
    experiment = small(sweep={"model.operator.diffusivity": [0.1, 0.2], "noise.level": [1e-3, 1e-2]}, figures=["sweep"])
    experiment["algorithms"]["fit"] = {}
    local, cluster = (Project(tmp_path / name).configure(experiment) for name in ("local", "cluster"))
    before = submissions()
    local.run()
    cluster.catpipe("run", *FLAGS)
    assert cluster.same_results_as(local)
    assert 3 <= len(submissions().keys() - before.keys()) < len(cluster.stored())  # small jobs were grouped


def test_an_algorithm_of_the_users_own_gives_the_results_of_a_local_run(tmp_path):
    local, cluster = (with_shifted(Project(tmp_path / name)) for name in ("local", "cluster"))
    local.run()
    cluster.catpipe("run", *FLAGS)
    assert cluster.same_results_as(local) and cluster.summary()["detected"].all()


def test_a_failed_job_is_retried_with_more_memory_and_reported(tmp_path):
    experiment = small()
    experiment["model"]["operator"] = {"kind": "scalar", "value": 400}
    project, before = Project(tmp_path).configure(experiment), submissions()
    output = project.catpipe("run", *FLAGS, "--retries", "1", fails=True)
    first, second, report = (job for number, job in sorted(submissions().items()) if number not in before)
    assert first.state == second.state == "FAILED" and report.state == "COMPLETED"
    assert second.megabytes > 1.9 * first.megabytes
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
        while not (project.results / ".plan.sqlite").exists():
            assert process.poll() is None
            time.sleep(0.01)
        (project.folder / "config.yaml").write_text("experiments: [half an edit")
        output = process.communicate()[0]
    assert process.returncode and "Failed in rod: rod (fragile): the job's process died" in output, output
    assert project.summary()["ran"].all("trial").values.tolist() == [False, True]


def test_200_models_take_few_submissions_of_one_core_each(tmp_path):
    project = Project(tmp_path).configure(models(200))
    jobs = watched(project)
    assert len(jobs) <= 20 and len(project.stored()) == 200 * (1 + 3 + 2)
    assert all(job.cores == 1 and 0 < held < job.megabytes for job, held in jobs), jobs
    assert all(int(job.limit.removesuffix(":00")) <= 10 for job, _ in jobs), jobs
    assert project.summary()["detected"].all()


def test_the_jobs_of_10000_models_stay_under_their_requests(tmp_path):
    """All but one model's stored files are links to another's, which spares an hour."""
    seed, project = Project(tmp_path / "seed"), Project(tmp_path / "large")
    for own, counts in ((seed, [1]), (project, [100, 100])):
        own.configure(models(*counts) | {"algorithms": ["prony"]})
    seed.run()
    plans = [Plan(catpipe.load(own.folder / "config.yaml")) for own in (seed, project)]
    for stage in STORED:
        originals = list(plans[0].tasks[stage].values())
        (project.results / "store" / stage).mkdir(parents=True)
        for index, task in list(enumerate(plans[1].tasks[stage].values()))[len(originals) :]:
            (project.results / task.path).hardlink_to(seed.results / originals[index % len(originals)].path)
    jobs = watched(project)
    assert len(jobs) == 6 and all(0 < held < job.megabytes for job, held in jobs), jobs


def test_a_mistyped_partition_stops_the_run_with_slurms_words(tmp_path):
    project = Project(tmp_path).configure(models(200))
    calls = project.stand_in("sbatch", f'exec {shutil.which("sbatch")} "$@"')
    output = project.catpipe("run", *FLAGS, "--default-resources", "slurm_partition=mian", fails=True)
    assert "invalid partition specified: mian" in output.splitlines()[-1] and 0 < calls() <= 10


def test_a_group_keeps_what_its_other_jobs_made(tmp_path):
    values = [-1, -2, 400, -3, -4, -5]
    project, before = Project(tmp_path).configure(tiny(sweep={"model.operator.value": values})), submissions()
    assert "overflows" in project.catpipe("run", *FLAGS, "--retries", "0", fails=True)
    assert project.summary()["ran"].all(["trial", "algorithm"]).values.tolist() == [value < 0 for value in values]
    assert len(submissions().keys() - before.keys()) == 6  # one for each stage
