"""The rules of docs/architecture.md."""

import graphlib
import importlib
import re
import subprocess
import sys
from collections import defaultdict

from catpipe.pipeline import code


def imports(*skipped):
    """The parts of catpipe that each part imports."""
    graph = defaultdict(set)
    for path in code.PACKAGE.rglob("*.py"):
        if any(path.is_relative_to(code.PACKAGE / folder) for folder in skipped):
            continue
        part = path.relative_to(code.PACKAGE).parts[0].removesuffix(".py")
        graph[part] |= {name.split(".")[1] for name in code._read(path)[1] if name.startswith("catpipe.")} - {part}
    return graph


def test_imports_run_one_way():
    order = list(graphlib.TopologicalSorter(imports()).static_order())
    assert order.index("model") < order.index("simulation") < order.index("measurement") < order.index("recovery")


def test_recovery_cannot_see_the_truth():
    assert not imports()["recovery"] & {"scoring", "config", "pipeline"}
    # A fit of readings knows the operator and solves its adjoint. The algorithms and the engine know neither.
    physical = (f"recovery/{part}" for part in ("preparation", "responses", "output"))
    assert not imports(*physical)["recovery"] & {"model", "simulation"}


def test_the_engine_knows_the_responses_only_by_their_interface():
    """The first stage and the last connect it to a user's record."""
    paths = (code.PACKAGE / "recovery/engine").rglob("*.py")
    inner = [path for path in paths if path.stem not in ("stages", "problem", "result", "warnings")]
    imported = {name.split(".")[3] for path in inner for name in code._read(path)[1] if "recovery.responses." in name}
    assert imported == {"interface", "parameters", "stopping", "trains"}


def test_one_folder_reaches_into_snakemake():
    outside = [path for path in code.PACKAGE.rglob("*.py") if path.parent.name != "internals"]
    imported = {name for path in outside for name in code._read(path)[1] if name.startswith("snakemake")}
    assert imported == {"snakemake.cli", "snakemake.cli.main"}
    assert not [path for path in outside if re.search(r"\bworkflow\.[a-z_]+[.(]", path.read_text())]


def test_an_algorithms_former_imports_still_work():
    for former, present, name in (
        ("validation", "schema.validation", "Section"),
        ("arrays", "schema.arrays", "Array"),
        ("sampling.samples", "measurement.samples", "Samples"),
        ("fitting.problem", "recovery.sample_fit.problem", "Problem"),
        ("recovery.fitting.problem", "recovery.sample_fit.problem", "Problem"),
        ("recovery.readings.setup", "recovery.preparation.setup", "Series"),
        ("recovery.readings.noise", "recovery.engine.terms.noise", "NoiseModel"),
        ("io.records", "io.table_reader.records", "Record"),
    ):
        modules = [importlib.import_module(f"catpipe.{module}") for module in (former, present)]
        assert getattr(modules[0], name) is getattr(modules[1], name)


def test_a_run_is_planned_without_pandas():
    script = "import sys, catpipe.pipeline.launcher; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
