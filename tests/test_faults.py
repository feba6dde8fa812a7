"""Crashes, full disks, damage and rivals."""

import os
import resource
import signal
import subprocess
import time

import pytest

import catpipe
from catpipe.io import store
from catpipe.schema.arrays import Table, Variable
from tests.runs import Project, finished, small


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("clean")).configure(small())
    project.catpipe("run", "--cores", "1")
    return project


def start(project, until):
    """A run in a process group of its own, once a file matches the pattern."""
    process = subprocess.Popen(
        **project.command("run", "--cores", "2"),
        start_new_session=True,
        stderr=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
    )
    while not any(project.results.glob(until)):
        assert process.poll() is None
        time.sleep(0.001)
    return process


def test_after_kill_9_the_same_command_resumes(tmp_path, clean):
    project = Project(tmp_path).configure(small())
    for moment in ("store/simulate/*", "store/sample/*.nc", "store/recover/*", "rod/*.csv"):
        process = start(project, moment)
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        assert all(store.read(path).variables for path in project.stored())
    project.run()
    assert project.same_results_as(clean)


def test_a_second_run_is_refused(tmp_path):
    project = Project(tmp_path).configure(small())
    process = start(project, ".stamps")
    os.kill(process.pid, signal.SIGSTOP)
    try:
        assert "another run is using" in project.run(fails=True)
        assert "another run is using" in project.catpipe("clean", "--remove", fails=True)
    finally:
        os.kill(process.pid, signal.SIGCONT)
    assert process.wait() == 0


def test_a_write_that_runs_out_of_room_leaves_nothing(tmp_path, clean):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    project = Project(tmp_path).configure(small())
    output = finished(
        subprocess.run(**project.command("run", "--cores", "2"), capture_output=True, preexec_fn=limit), fails=True
    )
    assert "could not be written" in output and "the disk has room" in output
    assert not list(project.results.glob("store/*/*"))
    project.run()
    assert project.same_results_as(clean)


def test_a_damaged_file_is_named_with_its_mend(tmp_path, clean):
    project = Project(tmp_path).configure(small(noise={"level": 0}))
    project.run()
    damaged = next(project.results.glob("store/sample/*.nc"))
    damaged.write_bytes(damaged.read_bytes()[:5000])
    output = project.configure(small()).run(fails=True)
    assert f"{damaged.name}: this stored file is damaged" in output and "Delete it" in output
    damaged.unlink()
    project.run()
    assert project.same_results_as(clean)


def test_a_flipped_bit_and_a_newer_format_are_caught(tmp_path):
    path = tmp_path / "f.nc"
    store.write(path, Table("test", {"v": Variable(("i",), [0x0102030405060708] * 50, "values")}))
    path.write_bytes(path.read_bytes().replace(bytes(range(8, 0, -1)), bytes(8), 1))
    with pytest.raises(catpipe.CatpipeError, match="damaged"):
        store.read(path)
    store.write(path, Table("test", {}, attrs={"format_version": 2}))
    with pytest.raises(catpipe.CatpipeError, match="Upgrade catpipe"):
        store.read(path)


def test_one_failing_point_does_not_cost_the_others(tmp_path):
    experiment = small(sweep={"model.operator.value": [400, -1]})
    experiment["model"]["operator"] = {"kind": "scalar"}
    project = Project(tmp_path).configure(experiment, small(name="other"))
    assert "error: simulating rod, model.operator.value = 400: the solution overflows" in project.run(fails=True)
    assert project.summary("other")["detected"].all()
    experiment["sweep"]["model.operator.value"] = [-1]
    assert project.configure(experiment, small(name="other")).rerun() == ({}, True)


def test_a_bad_config_stops_before_any_job(tmp_path):
    project = Project(tmp_path).configure(small(sweep={"sampling.step": [0.01, -1]}))
    assert "sampling.step: should be greater than 0" in project.run(fails=True)
    assert not project.results.exists()
