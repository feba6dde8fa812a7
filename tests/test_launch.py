"""The ways to start the workflow, and the folders that it is started in."""

import os
import re
import time

import pytest

from catpipe.pipeline.record import MARK
from tests.runs import ROOT, Project, tiny

SNAKEFILE = ("--snakefile", ROOT / "Snakefile")


def level(project, name="rod"):
    return project.summary(name).attrs["parameters"].split('"level": ')[1].split(",")[0]


@pytest.mark.slow
def test_looking_changes_nothing(tmp_path):
    project = Project(tmp_path).configure(tiny())
    assert "rule simulate:" in project.run("--dry-run")
    assert "digraph" in project.run("--dag") and "results/rod/summary.nc" in project.run("--summary")
    assert not project.results.exists()


@pytest.mark.slow
def test_an_odd_folder(tmp_path):
    """It hides Python's modules, and has a folder `default` and a profile of its own. Its clock was once ahead."""
    name = "x" + "0" * 25
    project = Project(tmp_path).configure(tiny(name=name, sweep={"model.operator.value": [400, -1]}))
    for module in ("random", "signal", "queue"):
        (tmp_path / f"{module}.py").write_text("raise SystemExit('a user file was imported')")
    (tmp_path / "default").mkdir()
    (tmp_path / "profiles" / "default").mkdir(parents=True)
    (tmp_path / "profiles" / "default" / "config.yaml").write_text("cores: 1")
    project.catpipe("run", fails=True)  # the cores are from the user's profile, and keeping on is from catpipe's
    assert project.summary(name)["detected"].any()

    for path in project.stored():
        os.utime(path, (time.time() + 1e6,) * 2)
    (tmp_path / ".snakemake").rename(tmp_path / "forgotten")
    project.catpipe("run", "--set", f"{name}.model.operator.value=-1", f"--set={name}.noise.level=0.002")
    assert level(project, name) == "0.002"


@pytest.mark.slow
def test_several_configs_with_set_and_only(tmp_path):
    project = Project(tmp_path).configure(tiny(), tiny(name="skipped"), file="a.yaml")
    project.configure({"name": "rod", "noise": {"trials": 3}}, {"name": 1.5, "extends": "rod"}, file="b.yaml")
    asked = ["set=rod.noise.level=0.002", "set=1.5.noise.level=0.003", "only=rod", "only=1.5"]
    project.snakemake(*SNAKEFILE, "--configfile", "a.yaml", "b.yaml", "--config", *asked)
    assert [level(project, name) for name in ("rod", "1.5")] == ["0.002", "0.003"]
    assert project.summary("1.5").sizes["trial"] == 3 and not (project.results / "skipped").exists()
    assert "did you mean 'only'" in project.snakemake(*SNAKEFILE, "--config", "onyl=rod", fails=True)

    assert "Forced execution" in project.catpipe("run", "a.yaml", "--dry-run", "results/rod/summary.nc")
    assert "not from this config" in project.catpipe("run", "a.yaml", "--report", "own.html", fails=True)
    assert "results/1.5 is from another config" in project.catpipe("run", "a.yaml", "--cores", "1")
    assert [path.parent.name for path in project.results.glob(f"*/{MARK}")] == ["1.5"]


@pytest.mark.parametrize("prefix", ["", pytest.param("study", marks=pytest.mark.slow)])
def test_as_a_module_with_its_own_config(tmp_path, prefix):
    project = Project(tmp_path).configure(tiny(name="ignored"))
    project.results = tmp_path / prefix / "results"
    (tmp_path / "Snakefile").write_text(
        f"module catpipe:\n    snakefile: {str(ROOT / 'Snakefile')!r}\n"
        f"    config: {{'experiments': [{tiny()}], 'set': 'rod.noise.level=' + str(config['level'])}}\n"
        + (f"    prefix: {prefix!r}\n" if prefix else "")
        + "\nuse rule * from catpipe as catpipe_*\n\n"
        "assert catpipe.stored.__name__ == 'stored'\n\n"
        f"rule mine:\n    input: {str(project.results.relative_to(tmp_path) / 'rod/estimates.csv')!r}\n"
        "    output: 'copy.csv'\n    script: 'duplicate.py'\n"
    )
    (tmp_path / "duplicate.py").write_text("import shutil\nshutil.copy(snakemake.input[0], snakemake.output[0])")
    for value in ("0.002", "0.003") if prefix else ("0.002",):
        project.snakemake("copy.csv", "--config", f"level={value}")
        assert level(project) == value and not (project.results / "ignored").exists()
        assert (tmp_path / "copy.csv").read_text() == (project.results / "rod" / "estimates.csv").read_text()


@pytest.mark.slow
def test_a_modules_handlers_are_called_once_and_onerror_after_the_report(tmp_path):
    experiment = tiny(sweep={"model.operator.value": [400, -1]})
    (tmp_path / "Snakefile").write_text(
        f"module catpipe:\n    snakefile: {str(ROOT / 'Snakefile')!r}\n    config: {{'experiments': [{experiment}]}}\n"
        "\nuse rule * from catpipe as catpipe_*\n"
        + "".join(
            f"\n{name}:\n    print('HANDLER {name}', os.path.exists('results/report.html'))\n"
            for name in ("onstart", "onsuccess", "onerror")
        )
    )
    output = Project(tmp_path).snakemake("--keep-going", fails=True)
    assert re.findall("HANDLER (.*)", output) == ["onstart False", "onerror True"]


CALLER = """
import catpipe
from snakemake.api import SnakemakeApi
from snakemake.settings.types import ConfigSettings, OutputSettings, ResourceSettings
from catpipe.pipeline.code import ROOT

for level in (-1, 0.002, 0.003):
    try:
        with SnakemakeApi(OutputSettings()) as api:
            settings = ConfigSettings(config_args=[f"set=rod.noise.level={level}"])
            api.workflow(ResourceSettings(cores=1), settings, snakefile=ROOT / "Snakefile").dag().execute_workflow()
        print("CALLER ran", level)
    except catpipe.CatpipeError as error:
        print("CALLER caught", "noise.level" in str(error))
"""


@pytest.mark.slow
def test_one_python_process_can_run_again_and_catch_an_error(tmp_path):
    project = Project(tmp_path).configure(tiny())
    output = project.python(CALLER)
    assert re.findall("CALLER (.*)", output) == ["caught True", "ran 0.002", "ran 0.003"]
    assert level(project) == "0.003"


def test_a_storage_prefix_is_refused_at_once(tmp_path):
    project = Project(tmp_path).configure(tiny())
    output = project.run("--default-storage-provider", "fs", "--default-storage-prefix", "far", fails=True)
    assert "Drop the provider and the prefix" in output
    assert not project.results.exists() and not (tmp_path / "far").exists()


@pytest.mark.slow
def test_both_commands_take_the_config_of_the_folder_that_d_names(tmp_path):
    project = Project(tmp_path)
    assert "write one with `catpipe init`" in project.catpipe("run", fails=True)
    project.configure(tiny(name="outer"))
    Project(tmp_path / "sub").configure(tiny(name="inner"))
    for output in (project.run("-nd", "sub"), project.snakemake(*SNAKEFILE, "-nd", "sub")):
        assert "results/inner/" in output and "outer" not in output
    assert "results/outer/" in project.run("-nd", "empty")


def test_a_target_that_the_config_lacks_is_named(tmp_path):
    output = Project(tmp_path).configure(tiny()).run("results/rid/summary.nc", fails=True)
    assert output.splitlines()[-1].endswith("the config has no valid experiment 'rid'; did you mean 'rod'?")
