"""Find when and where sources switch on in u' = Au + sources, how fast they fade and how strong they are.

The names in `__all__` are the public interface. They load on first use, which keeps small jobs quick.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from catpipe._moved import Aliases

if TYPE_CHECKING:
    from catpipe.api import (
        CatpipeError,
        CatpipeWarning,
        Monitor,
        add_noise,
        design,
        load,
        observe,
        plot,
        predict,
        recover,
        sample,
        simulate,
        stored,
    )

SNAKEFILE: str

__all__ = [
    "SNAKEFILE",
    "CatpipeError",
    "CatpipeWarning",
    "Monitor",
    "add_noise",
    "design",
    "load",
    "observe",
    "plot",
    "predict",
    "recover",
    "sample",
    "simulate",
    "stored",
]

sys.meta_path.insert(0, Aliases())


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"catpipe has no {name!r}")
    if name == "SNAKEFILE":
        return str(importlib.import_module("catpipe.pipeline.code").ROOT / "Snakefile")
    return getattr(importlib.import_module("catpipe.api"), name)


def __dir__() -> list[str]:
    return __all__
