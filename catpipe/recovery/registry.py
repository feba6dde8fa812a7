"""Find the algorithms by their files, and run any of them in one way."""

import functools
import importlib
import pkgutil
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np

from catpipe.errors import CatpipeError, suggest
from catpipe.measurement.noise import Trials
from catpipe.measurement.samples import Design, Samples
from catpipe.recovery import algorithms
from catpipe.recovery.events import QUANTITIES, Columns, Event, joined
from catpipe.recovery.interface import Guarantee, Priors, Recovery
from catpipe.schema.validation import Section


@functools.cache
def names() -> list[str]:
    return sorted(module.name for module in pkgutil.iter_modules(algorithms.__path__) if module.name[0] != "_")


@functools.cache
def find(name: str) -> ModuleType:
    if name not in names():
        raise CatpipeError(f"there is no algorithm '{name}'; {suggest(name, names())}")
    return importlib.import_module(f"{algorithms.__name__}.{name}")


def takes_readings(name: str) -> bool:
    return hasattr(find(name), "recover_readings")


def unmet(name: str, priors: Priors | None, design: Design | None = None) -> list[str]:
    """What the priors lack for an algorithm, as `key: mend`."""
    needs = part(name, "NEEDS", ())
    missing = [key for key in ("rate", *needs) if getattr(priors, key, None) is None]
    problems = [f"priors.{key}: is missing; {name} needs it" for key in missing]
    if priors and priors.rate[1] == np.inf:
        problems.append("priors.rate: only a fit of readings takes bursts; give a finite range")
    if priors and "separation" in needs and priors.rate[0] < 1e-100:
        problems.append(f"priors.rate: {name} needs earlier catalysts to fade; give a low end above 0, or use fit")
    if needs and design and design.noise_level is None:
        problems.append(f"noise: the samples do not state σ, and {name} needs it; give the noise level")
    return problems


def part(name: str, attribute: str, default: Any = None) -> Any:
    """An optional part of an algorithm. A user's own has none."""
    return getattr(find(name), attribute, default) if name in names() else default


def guarantee(name: str, design: Design, priors: Priors, options: Section) -> Guarantee | None:
    promise = part(name, "guarantee")
    return promise and promise(design, priors, options)


def run(name: str, samples: Samples, priors: Priors, options: Section) -> Recovery:
    """Recover, and withdraw the bounds where the design breaks the theorem's hypotheses."""
    recovery: Recovery = find(name).recover(samples, priors, options)
    if not (caveat := _without_bounds(name, samples.design, priors, options)):
        return recovery
    return replace(recovery, events=[_unbounded(event, caveat) for event in recovery.events])


def run_trials(name: str, trials: Trials, priors: Priors, options: Section) -> Columns:
    """The same, for an algorithm that has `recover_trials`."""
    columns: Columns = find(name).recover_trials(trials, priors, options)
    if not (caveat := _without_bounds(name, trials.design, priors, options)):
        return columns
    columns["note"] = np.array([joined(note, caveat) for note in columns["note"]], object)
    return columns | {f"{quantity}_bound": np.full(columns[quantity].shape, np.nan) for quantity in QUANTITIES}


def _without_bounds(name: str, design: Design, priors: Priors, options: Section) -> str:
    promise = guarantee(name, design, priors, options)
    return f"no bounds: {promise.void}" if promise and promise.void else ""


def _unbounded(event: Event, caveat: str) -> Event:
    estimates = {name: replace(getattr(event, name), bound=np.nan) for name in QUANTITIES}
    return replace(event, **estimates, note=joined(event.note, caveat))
