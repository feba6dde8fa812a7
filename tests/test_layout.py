"""The rules of docs/architecture.md."""

import graphlib
from collections import defaultdict

from catpipe.stages import code


def imports():
    """The parts of catpipe that each part imports."""
    graph = defaultdict(set)
    for path in code.PACKAGE.rglob("*.py"):
        part = path.relative_to(code.PACKAGE).parts[0].removesuffix(".py")
        graph[part] |= {name.split(".")[1] for name in code._read(path)[1] if name.startswith("catpipe.")} - {part}
    return graph


def test_imports_run_one_way():
    order = list(graphlib.TopologicalSorter(imports()).static_order())
    assert order.index("model") < order.index("simulation") < order.index("sampling") < order.index("recovery")


def test_recovery_cannot_see_the_truth():
    graph = imports()
    assert not (graph["recovery"] | graph["fitting"]) & {"model", "simulation", "experiment", "scoring", "config"}
