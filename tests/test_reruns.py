"""What runs again after each kind of change, on the real workflow."""

import ast
import shutil
from pathlib import Path

import pytest

from catpipe.pipeline import code
from tests.runs import Project, small


@pytest.mark.slow
@pytest.mark.parametrize("forget", [False, True], ids=["with .snakemake", "without .snakemake"])
def test_each_change_reruns_exactly_what_depends_on_it(tmp_path, forget):
    project = Project(tmp_path / "edited", own_code=True)
    experiment = small(sweep={"model.operator.diffusivity": [0.1]})

    def rerun(**options):
        if forget:
            shutil.rmtree(project.folder / ".snakemake", ignore_errors=True)
        return project.configure(experiment, **options).rerun()

    def edit(path, old, new):
        text = (project.code / path).read_text()
        assert old in text
        (project.code / path).write_text(text.replace(old, new))

    assert rerun() == ({"simulate": 1, "sample": 2, "recover": 2}, True)
    edit("catpipe/simulation/solver.py", "def simulate(", "# a comment\ndef simulate(")
    edit("catpipe/simulation/solver.py", '"""Galerkin', '"""A docstring. Galerkin')
    edit("workflow/scripts/sample.py", "with logged", "# a comment\nwith logged")
    assert rerun(comment="# a comment\n") == ({}, False)

    experiment["algorithms"]["difference"] = {"threshold_factor": 100}
    assert rerun() == ({"recover": 1}, True)
    assert not project.summary()["detected"].sel(algorithm="difference").any()
    experiment["algorithms"]["difference"] = {}
    assert rerun() == ({}, True)
    assert project.summary()["detected"].all()

    for section, change in (("noise", {"level": 2e-3}), ("noise", {"trials": 3}), ("priors", {"separation": 1.1})):
        experiment[section] |= change
        assert rerun() == ({"recover": 2}, True)
    experiment["sampling"]["step"] = 0.005
    assert rerun() == ({"sample": 2, "recover": 2}, True)
    experiment["sensors"]["point"] = {"at": [0.4]}
    assert rerun() == ({"sample": 1, "recover": 2}, True)
    experiment["sweep"]["model.operator.diffusivity"] = [0.1, 0.2]
    assert rerun() == ({"simulate": 1, "sample": 3, "recover": 2}, True)
    experiment["sweep"]["model.operator.diffusivity"] = [0.2]
    assert rerun() == ({}, True)
    edit("catpipe/recovery/algorithms/prony.py", "found(trials, cells,", "found(trials, cells + 0.5,")
    assert rerun() == ({"recover": 1}, True)
    experiment["name"] = "renamed"
    assert rerun() == ({}, True)

    clean = Project(tmp_path / "clean").configure(experiment)
    clean.environment = project.environment
    clean.run()
    assert project.same_results_as(clean, "renamed")

    (notes := project.results / "store" / "sample" / "notes.nc").write_text("mine")
    before = project.stored()
    listed = project.catpipe("clean").splitlines()[:-1]
    assert project.stored() == before
    assert project.catpipe("clean", "--remove").splitlines()[:-1] == listed
    assert {path.name for path in project.stored()} == {path.name for path in clean.stored()} | {notes.name}
    assert rerun() == ({}, False)


def test_the_digest_ignores_fields_that_a_new_python_adds_but_no_change_of_code(tmp_path, monkeypatch):
    def digest(text):
        (tmp_path / "module.py").write_text(text)
        return code._read.__wrapped__(tmp_path / "module.py")[0]

    variants = ["x[1:]", "x[:1]", "x[::1]", "x[0]", "x[None]", "x[False]", "x['']", "x[()]", "x[[]]", "x"]
    before = [digest(f"def f(x): return {body}") for body in variants]
    assert len(set(before)) == len(variants)
    monkeypatch.setattr(ast.FunctionDef, "_fields", (*ast.FunctionDef._fields, "novelties"))
    monkeypatch.setattr(ast.FunctionDef, "novelties", [], raising=False)
    assert digest("def f(x): return x") == before[-1]


def test_other_weights_change_the_digest_of_the_stages_that_use_the_network(monkeypatch):
    def digests():
        return [code.digest.__wrapped__(*own) for own in (("read", "catpipe.recovery.algorithms.fit"), ("simulate",))]

    before, read_bytes = digests(), Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda path: read_bytes(path) + b"x" * (path.suffix == ".npz"))
    assert [old == new for old, new in zip(before, digests(), strict=True)] == [False, True]
