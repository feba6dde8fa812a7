"""Former names of the modules that a user's own algorithm imports. They give the modules under their present names."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_TABLE_READER = (
    "blocks cells clock frames heading languages layout marks mixtures names netcdf records sensor_columns sheet "
    "tables time_column timestamps zones"
)
_PREPARATION = "analysis apparatus resampling settings setup spreading"
# Below `catpipe`. A name passes through all of these in turn.
_MOVED = {
    "arrays": "schema.arrays",
    "fitting": "recovery.fitting",
    "sampling": "measurement",
    "validation": "schema.validation",
    **{f"io.{name}": f"io.table_reader.{name}" for name in _TABLE_READER.split()},
    "recovery.fitting": "recovery.sample_fit",
    **{f"recovery.{name}": "recovery.findings" for name in ("baseline", "blind_spells", "episodes")},
    "recovery.cells": "recovery.sample_fit.cells",
    "recovery.readings": "recovery.engine",
    "recovery.engine.preparation": "recovery.engine.screened",
    "recovery.engine.screened": "recovery.engine.screening",
    "recovery.engine.noise": "recovery.engine.terms.noise",
    "recovery.engine.progress": "recovery.progress",
    **{f"recovery.engine.{name}": f"recovery.preparation.{name}" for name in _PREPARATION.split()},
    **{f"recovery.engine.{name}": f"recovery.output.{name}" for name in ("listing", "results")},
}


def present_name(module: str) -> str:
    if not module.startswith("catpipe."):
        return module
    name = module.removeprefix("catpipe.")
    for former, present in _MOVED.items():
        if name == former or name.startswith(f"{former}."):
            name = present + name.removeprefix(former)
    return f"catpipe.{name}"


class Aliases:
    """A finder and loader for `sys.meta_path`."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if present_name(name) == name:
            return None
        return ModuleSpec(name, self)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(present_name(module.__name__))
