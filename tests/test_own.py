"""An algorithm in a file of the user's own."""

import re
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import catpipe
from catpipe.own.modules import read_modules, running
from catpipe.pipeline.plan import Plan
from tests import paper
from tests.runs import Project, small, tiny

SHIFTED = """\
import catpipe
from helpers.shifting import later


def recover(samples, priors, shift=0.0):
    found = catpipe.recover(samples, priors, algorithm="difference")
    return {"time": later(found.time, shift), "rate": found.rate, "coefficient": found.coefficient.values}
"""
NOTHING = "def recover(samples, priors, count=1, scale=1.0, mode='a', table=None):\n    return {}\n"


def write(folder, **files):
    """`a__b` is the file a/b.py."""
    for name, text in files.items():
        path = folder / (re.sub(r"(?<=[a-z])__(?=\w)", "/", name, count=1) + ".py")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)


def with_shifted(project):
    write(project.folder, mine=SHIFTED, helpers__shifting="def later(time, by):\n    return time + by\n")
    algorithms = {"difference": {}, "mine": {"file": "mine.py"}}
    sweep = {"algorithms.mine.shift": [0, 0.002], "noise.level": [1e-3, 1e-2]}
    return project.configure(small(sensors={"x": "x", "one": 1}, algorithms=algorithms, sweep=sweep, figures=["phase"]))


def loaded(folder, options, **changes):
    Project(folder).configure(tiny(algorithms={"mine": {"file": "mine.py"} | options}, **changes))
    return catpipe.load(folder / "config.yaml")


@pytest.mark.slow
def test_it_is_swept_scored_and_run_again_alone(tmp_path):
    project = with_shifted(Project(tmp_path))
    assert f"runs the code in {tmp_path / 'mine.py'}, {tmp_path / 'helpers'}" in project.run()
    ours, theirs = (project.summary().sel(algorithm=name, drop=True) for name in ("difference", "mine"))
    assert theirs["detected"].all() and theirs["coefficient"].equals(ours["coefficient"])
    assert (theirs["time"] - ours["time"] - theirs["algorithms.mine.shift"]).values == pytest.approx(0)
    assert "mine is the function recover in mine.py" in (project.results / "report.html").read_text()
    assert not list(tmp_path.rglob("__pycache__"))

    write(tmp_path, mine=f"# A comment.\n{SHIFTED}", unused="1 / 0")
    assert project.rerun() == ({}, False)
    write(tmp_path, helpers__shifting="def later(time, by):\n    return time - by\n")
    assert project.rerun() == ({"recover": 1}, True)
    assert (project.summary()["time"].sel(algorithm="mine") - ours["time"]).min() == pytest.approx(-0.002)


@pytest.mark.slow
def test_it_is_given_what_the_library_gives_and_no_truth(tmp_path):
    keeping = """
def keep(given, name):
    given.to_netcdf(name)
    next(iter(given.values())).values[:] = 0
    return {"time": [], "rate": [], "coefficient": []}
def recover(samples, priors):
    return keep(samples, "samples.nc")
def recover_readings(readings, priors):
    return keep(readings, "readings.nc")
"""
    write(tmp_path, mine=keeping)
    sampled = small(sensors={"x": "x", "one": 1}, algorithms={"mine": {"file": "mine.py"}})
    read = sampled | {"name": "read", "readings": {"step": 0.01}, "figures": ["samples", "errors", "estimates"]}
    del read["sampling"]
    Project(tmp_path).configure(sampled, read).run()
    rod, read = catpipe.load(tmp_path / "config.yaml").values()
    solution = catpipe.simulate(rod.model)
    for name, clean, noise in (
        ("samples", catpipe.sample(solution, rod.sensors, rod.sampling), rod.noise),
        ("readings", catpipe.observe(solution, read.sensors, read.readings), read.noise),
    ):
        given, expected = xr.load_dataset(tmp_path / f"{name}.nc"), catpipe.add_noise(clean, noise, trial=1)
        xr.testing.assert_allclose(given, expected, atol=1e-8)
        assert given.attrs == expected.attrs


@pytest.mark.slow
def test_samples_formed_from_readings_give_the_same_events_as_ours(tmp_path):
    write(tmp_path, mine="import catpipe\nrecover = lambda *given: catpipe.recover(*given, 'difference')")
    changes = {"readings": {"step": 0.001}, "noise": {"level": 5e-6, "trials": 2}}
    project = Project(tmp_path).configure(small(algorithms={"difference": {}, "mine": {"file": "mine.py"}}, **changes))
    project.run()
    found = project.summary()[["time", "rate", "rate_bound", "coefficient", "coefficient_bound"]]
    assert found["coefficient_bound"].notnull().all() and found.isel(algorithm=0, drop=True).equals(
        found.isel(algorithm=1, drop=True)
    )


@pytest.mark.slow
def test_an_error_is_told_once_with_its_line_and_spares_the_rest(tmp_path):
    project = with_shifted(Project(tmp_path))
    write(tmp_path, helpers__shifting="def later(time, by):\n    return tiem\n")
    output = project.run(fails=True)
    assert len(re.findall(r"(?m)^error: .*shifting.py, line 2: NameError: name 'tiem'", output)) == 1
    assert output.count("and 3 more points (mine)") == 1
    assert project.summary()["ran"].all("trial").values.tolist() == [[[True, False]] * 2] * 2

    write(tmp_path, helpers__shifting="def later(time, by):\n    return time + 0 / by\n")
    assert "line 2: ZeroDivisionError" in project.run(fails=True)
    assert project.summary()["ran"].all(["trial", "noise.level"]).values.tolist() == [[True, False], [True, True]]


def test_check_does_not_run_it(tmp_path):
    trap = f"open({str(tmp_path / 'sprung')!r}, 'w')\n"
    write(tmp_path, mine=f"{trap}import inner.most\n{NOTHING}", inner____init__=trap, inner__most=trap)
    output = Project(tmp_path).configure(tiny(algorithms={"mine": {"file": "mine.py"}})).catpipe("check")
    assert "is valid" in output and "most.py" in output and not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("def recover(samples, priors):\n    x = (", {}, r"mine.py, line 2: '\(' was never closed"),
        ("def recovery(samples, priors): ...", {}, "has no function recover;"),
        ("def recover_readings(readings, priors): ...", {}, "has no function recover;"),
        (NOTHING, {"scal": 2}, "algorithms.mine.scal: recover in mine.py has no such keyword; did you mean 'scale'"),
        (NOTHING, {"scale": "2*beta"}, "algorithms.mine.scale: .*beta"),
        (NOTHING, {"file": "config.yaml"}, "ends in .py"),
        (NOTHING, {"file": "theirs.py"}, "cannot read"),
    ],
)
def test_a_fault_that_can_be_seen_is_refused_before_any_job(tmp_path, text, options, message):
    write(tmp_path, mine=text)
    with pytest.raises(catpipe.CatpipeError, match=message):
        loaded(tmp_path, options)


def test_it_cannot_take_the_name_of_one_of_ours(tmp_path):
    write(tmp_path, mine=NOTHING)
    Project(tmp_path).configure(tiny(algorithms={"prony": {"file": "mine.py"}}))
    with pytest.raises(catpipe.CatpipeError, match="another name"):
        catpipe.load(tmp_path / "config.yaml")


def test_keywords_are_read_by_their_defaults(tmp_path):
    write(tmp_path, mine=NOTHING)
    changes = {"parameters": {"b": 0.25}, "sweep": {"algorithms.mine.count": {"linear": [1, 2], "count": 2}}}
    keywords = loaded(tmp_path, {"scale": "2*b", "mode": "b"}, **changes)["rod"].points[1].own["mine"].keywords
    assert keywords == {"scale": 0.5, "mode": "b", "count": 2} and type(keywords["count"]) is int


@pytest.mark.parametrize("edited", ["beside", "pack____init__", "pack__inner", "pack__other", "lib__far", "table"])
def test_every_local_module_and_file_names_the_result(tmp_path, monkeypatch, edited):
    write(tmp_path, mine=f"import beside, far, numpy\ndef f():\n    from pack.inner import x\n{NOTHING}")
    write(tmp_path, beside="", pack____init__="", pack__inner="from . import other", pack__other="", lib__far="")
    write(tmp_path, table="", numpy="1 / 0")
    monkeypatch.syspath_prepend(tmp_path / "lib")

    def keys():
        return set(Plan(loaded(tmp_path, {"table": {"file": "table.py"}})).tasks["recover"])

    before = keys()
    write(tmp_path, numpy="2 / 0")
    assert keys() == before
    write(tmp_path, **{edited: "x = 1"})
    assert keys() != before


def test_the_text_that_was_read_is_run_and_then_forgotten(tmp_path):
    write(tmp_path, mine="import random\nfrom pack import x", pack____init__="from .inner import x", random="1 / 0")
    for value in (1, 2):
        write(tmp_path, pack__inner=f"x = {value}")
        modules = read_modules(tmp_path / "mine.py")
        write(tmp_path, pack__inner="x = 0")
        with running(modules) as module:
            assert module.x == value
    assert "pack" not in sys.modules


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("import sys\nsys.exit(0)", "mine.py, line 2: SystemExit"),
        ("import json\n\njson.loads('')", "mine.py, line 3: JSONDecodeError"),
        ("import absent", "mine.py, line 1: ModuleNotFoundError"),
        ("import sys\nsys.path.append(__file__[:-7] + 'lib')\nimport far", "far.py: .* would hide its edits"),
    ],
)
def test_what_goes_wrong_in_it_is_named(tmp_path, text, message):
    write(tmp_path, mine=text, lib__far="")
    with pytest.raises(catpipe.CatpipeError, match=message), running(read_modules(tmp_path / "mine.py")):
        pass
    assert "far" not in sys.modules and str(tmp_path / "lib") not in sys.path


def test_a_function_that_takes_too_little_is_the_files_fault(tmp_path):
    write(tmp_path, mine="def recover(samples): ...")
    with (
        pytest.raises(catpipe.CatpipeError, match=r"mine.py: TypeError: recover\(\) takes 1 positional argument"),
        running(read_modules(tmp_path / "mine.py")) as module,
    ):
        module.recover(None, None)


def test_a_library_is_known_by_its_record_wherever_it_is_installed(tmp_path, monkeypatch):
    write(tmp_path, mine="import far", lib__far="")
    (tmp_path / "lib" / "far-1.0.dist-info").mkdir()
    monkeypatch.syspath_prepend(tmp_path / "lib")
    assert len(read_modules(tmp_path / "mine.py")) == 1


def returning(result):
    return catpipe.recover(paper.samples(), paper.PRIORS, lambda samples, priors: result)


def test_the_library_takes_a_function():
    def mine(samples, priors, name):
        return catpipe.recover(samples, priors, name).isel(event=[2, 0, 1], sensor=[1, 2, 0]).transpose()

    found = catpipe.recover(paper.samples(), paper.PRIORS, mine, name="prony")
    assert found.equals(catpipe.recover(paper.samples(), paper.PRIORS, "prony")) and found.algorithm == "mine"


def test_a_result_may_be_plain_lists_or_empty():
    found = returning({"time": [2, 1], "rate": [4, 3], "coefficient": [[0, 0, 1], [1, 0, 0]], "time_bound": 0.1})
    assert found["rate"].values.tolist() == [[3] * 3, [4] * 3] and found["time_bound"].values.tolist() == [0.1] * 2
    assert found["coefficient"].values.tolist() == [[1, 0, 0], [0, 0, 1]]
    assert returning({"time": [], "rate": [], "coefficient": []}).sizes["event"] == 0


GOOD = {"time": [1, 2], "rate": [1, 1], "coefficient": np.ones((2, 3))}


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (None, "returned NoneType; expected a mapping or a Dataset with time, rate and coefficient"),
        (pd.Series([1]), "returned Series"),
        ({"times": [], "rate": []}, "returned only times, rate;"),
        (GOOD | {"time": 1.0}, "a finite number for each event"),
        (GOOD | {"time": [1, np.nan]}, "a finite number for each event"),
        (GOOD | {"rate": [1, 2, 3]}, r"rate with the shape \(3,\), for 2 times"),
        (GOOD | {"rate": [1j, 1]}, "real numbers"),
        (GOOD | {"coefficient": [[1], [1, 2]]}, "equally many"),
        (GOOD | {"coefficient": np.ones((3, 2))}, r"expected \(2, 3\), by event and by sensor \(g1, g2, g3\)"),
        (GOOD | {"coefficient": [1, 1]}, r"expected \(2, 3\)"),
        (GOOD | {"coefficient": xr.DataArray(np.ones((2, 3)), {"sensor": list("abc")}, ["e", "sensor"])}, "g1, g2"),
    ],
)
def test_a_result_of_the_wrong_shape_is_told_what_was_expected(result, message):
    with pytest.raises(catpipe.CatpipeError, match=message):
        returning(result)
