"""Crashes, full disks, damage and rivals."""

import os
import re
import resource
import shutil
import signal
import subprocess
import time

import numpy as np
import pandas as pd
import psutil
import pytest

import catpipe
from catpipe.io import store
from catpipe.pipeline.stages import read
from catpipe.schema.arrays import Table, Variable
from tests import traces
from tests.runs import ROOT, Project, finished, small, tiny

# A user's algorithm, with the imports of the first release. The system ends it at one noise level.
FRAGILE = """
import os, signal
from catpipe.recovery.interface import Estimate, Event, Recovery
from catpipe.sampling.samples import Samples
from catpipe.validation import Section

class Options(Section):
    pass

def recover(samples: Samples, priors, options):
    if samples.design.noise_level == 1e-3 and not os.path.exists("mended"):
        os.kill(os.getpid(), signal.SIGKILL)
    return Recovery([Event(Estimate(1.02))])
"""


pytestmark = pytest.mark.xdist_group("faults")  # so that `clean` is made once


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("clean")).configure(small())
    project.catpipe("run", "--cores", "2")
    return project


def start(project, until, on_interrupt=signal.SIG_DFL):
    """A run in a process group of its own, once a file matches the pattern."""
    process = subprocess.Popen(
        **project.command("run", "--cores", "1"),
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, on_interrupt),
        stderr=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
    )
    while not any(project.results.glob(until)):
        assert process.poll() is None
        time.sleep(0.001)
    return process


@pytest.mark.slow
def test_after_kill_9_the_same_command_resumes(tmp_path, clean):
    project = Project(tmp_path).configure(small())
    for moment in ("store/simulate/*", "store/sample/*.nc", "store/recover/*", "rod/*.csv"):
        process = start(project, moment)
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        assert all(store.read(path).variables for path in project.stored())
    project.run()
    assert project.same_results_as(clean)


@pytest.mark.slow
def test_a_second_run_is_refused(tmp_path):
    project = Project(tmp_path).configure(small())
    process = start(project, ".record.json")
    os.kill(process.pid, signal.SIGSTOP)
    try:
        assert "another run is using" in project.run(fails=True)
        assert "another run is using" in project.catpipe("clean", "--remove", fails=True)
    finally:
        os.kill(process.pid, signal.SIGCONT)
    assert process.wait() == 0


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_one_failing_point_does_not_cost_the_others(tmp_path):
    figures = ["solution", "samples", "estimates", "errors", "contents", "sweep"]
    experiment = tiny(sweep={"model.operator.value": [400, -1]}, figures=figures)
    others = small(name="other"), tiny(500, name="hopeless")
    project = Project(tmp_path).configure(experiment, *others)
    assert "error: simulating rod, model.operator.value = 400: the solution overflows" in project.run(fails=True)
    assert project.summary("other")["detected"].all()
    summary, page = project.summary(), (project.results / "report.html").read_text()
    assert summary["detected"].any(["trial", "catalyst"]).values.tolist() == [[False], [True]]
    assert ["overflows" in cause for cause in summary["failure"].values[:, 0]] == [True, False]
    assert set(pd.read_csv(project.results / "rod" / "estimates.csv")["model.operator.value"]) == {-1}
    assert "model.operator.value = 400 (difference): the solution overflows" in summary.attrs["failures"] in page
    assert "hopeless (difference): the solution overflows" in page and page.count("<img") == len(figures)
    assert not (project.results / "hopeless" / "summary.nc").exists()
    project.catpipe("run", "--report", "own.html")
    assert "solution.png" in (tmp_path / "own.html").read_text()

    experiment["figures"] = []
    assert project.configure(experiment, *others).rerun(fails=True) == ({}, True)
    experiment["sweep"]["model.operator.value"] = [-1]
    assert project.configure(experiment, others[0]).rerun() == ({}, True)
    assert "overflows" not in (project.results / "report.html").read_text()


@pytest.mark.slow
def test_a_setting_that_kills_its_job_does_not_cost_those_that_shared_it(tmp_path):
    project = Project(tmp_path, own_code=True)
    (project.code / "catpipe/recovery/algorithms/fragile.py").write_text(FRAGILE)
    project.configure(tiny(algorithms={"fragile": {}, "difference": {}}, sweep={"noise.level": [1e-4, 1e-3, 1e-2]}))
    assert "died (Killed)" in project.run(fails=True)
    summary = project.summary()
    assert summary["ran"].all("trial").values.tolist() == [[True, True], [False, True], [True, True]]
    assert "died (Killed)" in summary["failure"].sel({"noise.level": 1e-3, "algorithm": "fragile"}).item()
    assert "0 stored file(s)" in project.catpipe("clean")
    (project.folder / "mended").touch()
    assert project.rerun() == ({"recover": 1}, True)
    assert project.summary()["detected"].all()
    assert re.search("^recover +2$", project.run("--dry-run", "--forceall"), re.MULTILINE)  # whole again


@pytest.mark.slow
def test_a_split_that_saved_nothing_is_forgotten(tmp_path):
    project = Project(tmp_path).configure(tiny(sweep={"noise.level": [1e-4, 1e-3, 1e-2]}))
    project.run("--until", "sample")
    (damaged,) = project.results.glob("store/sample/*.nc")
    damaged.write_bytes(b"")
    assert project.run(fails=True).count("this stored file is damaged") > 3
    damaged.unlink()
    assert project.rerun() == ({"sample": 1, "recover": 1}, True)


def test_one_bad_file_does_not_cost_the_others(tmp_path):
    project = Project(tmp_path)
    traces.trace(np.random.default_rng(0)).to_csv(tmp_path / "good.csv", index=False)
    (tmp_path / "bad.csv").write_text("time,level\n0,1\n1,2\n")
    mine = {"name": "mine", "data": {"decay": 0.5}, "priors": {"rate": [1, 8]}}
    project.configure(mine | {"sweep": {"data.file": ["bad.csv", "good.csv"]}}).run(fails=True)
    summary = project.summary("mine")
    assert summary["time"].sel({"data.file": "good.csv"}).values.ravel() == pytest.approx([5.03, 17.71], abs=0.03)
    assert "too few" in summary["failure"].sel({"data.file": "bad.csv"}).item()
    assert "data.file = bad.csv (fit)" in (project.results / "report.html").read_text()


def test_a_file_that_changes_during_a_run_is_not_stored_under_its_old_name(tmp_path):
    frame = traces.trace(np.random.default_rng(0))
    frame.to_csv(tmp_path / "a.csv", index=False)
    Project(tmp_path).configure({"name": "mine", "data": {"file": "a.csv", "events": 0}})
    (point,) = catpipe.load(tmp_path / "config.yaml")["mine"].points
    frame[1:].to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(catpipe.CatpipeError, match="has changed since"):
        read.run(point.data, point.priors)


@pytest.mark.slow
def test_jobs_end_with_a_main_process_that_is_killed_alone(tmp_path):
    project = Project(tmp_path).configure(tiny(figures=["samples"]))
    process = start(project, "rod/summary.nc")
    process.kill()
    process.wait()
    project.run()
    with pytest.raises(ProcessLookupError):  # no process of the first run's group is left
        os.killpg(process.pid, 0)
    assert (project.results / "rod" / "figures" / "samples.png").exists()


def test_an_interrupt_is_not_reported_as_a_failure(tmp_path):
    project = Project(tmp_path).configure(tiny(sweep={"model.operator.value": [-1, -2, -3, -4]}, figures=["samples"]))
    process = start(project, "store/simulate/*.nc")
    os.killpg(process.pid, signal.SIGINT)
    assert process.wait(100) and not (project.results / "report.html").exists()


@pytest.mark.slow
def test_a_run_in_the_background_ignores_an_interrupt_as_a_whole(tmp_path):
    project = Project(tmp_path).configure(tiny())
    process = start(project, "store/simulate/*.nc", on_interrupt=signal.SIG_IGN)
    os.killpg(process.pid, signal.SIGINT)
    assert process.wait(100) == 0 and (project.results / "report.html").exists()


@pytest.mark.slow
def test_an_interrupt_of_a_job_alone_ends_the_run(tmp_path):
    project = Project(tmp_path).configure(tiny(figures=["samples"]))
    process = start(project, "rod/summary.nc")
    time.sleep(0.3)  # the job that draws is then importing its libraries
    psutil.Process(process.pid).children()[0].send_signal(signal.SIGINT)
    assert process.wait(100)


def test_a_bad_config_stops_before_any_job(tmp_path):
    project = Project(tmp_path).configure(small(sweep={"sampling.step": [0.01, -1]}))
    assert "sampling.step: should be greater than 0" in project.run(fails=True)
    assert not project.results.exists()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("cc"), reason="the stand-in for flock needs a C compiler")
def test_a_file_system_without_locks(tmp_path, clean):
    """`flock` fails as on NFS without its lock daemon."""
    source = "#include <errno.h>\nint flock(int file, int operation) { errno = ENOLCK; return -1; }"
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "nfs.so"], input=source, text=True, check=True
    )
    project = Project(tmp_path).configure(small())
    project.environment["LD_PRELOAD"] = str(tmp_path / "nfs.so")
    project.environment.pop("HDF5_USE_FILE_LOCKING", None)
    assert "without locks; start one run at a time" in project.snakemake("--snakefile", ROOT / "Snakefile")
    assert project.same_results_as(clean)

    traces.trace(np.random.default_rng(0)).to_xarray().set_coords("time").to_netcdf(tmp_path / "a.nc")
    project.catpipe("recover", "a.nc", "--time", "time", "--out", "fit")
    assert len(pd.read_csv(tmp_path / "fit" / "events.csv")) == len(traces.EVENTS)
    # A user's own process keeps its settings.
    caller = "import catpipe\ntry: catpipe.recover('a.nc')\nexcept catpipe.CatpipeError as error: print(error)"
    assert "a.nc: cannot be locked (No locks available); to read it without a lock, set HDF5" in project.python(caller)
