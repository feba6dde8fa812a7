"""Former names of the modules that a user's own algorithm imports. They give the modules under their present names."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "catpipe.arrays": "catpipe.schema.arrays",
    "catpipe.fitting": "catpipe.recovery.fitting",
    "catpipe.sampling": "catpipe.measurement",
    "catpipe.validation": "catpipe.schema.validation",
}


def present_name(module: str) -> str:
    head = ".".join(module.split(".")[:2])
    return _MOVED.get(head, head) + module.removeprefix(head)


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
