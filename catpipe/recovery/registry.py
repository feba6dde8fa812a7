"""Find the algorithms by their files, and run any of them in one way."""

import functools
import importlib
import pkgutil
from dataclasses import fields, replace
from types import ModuleType

import numpy as np

from catpipe.errors import CatpipeError, suggest
from catpipe.measurement.samples import Design, Samples
from catpipe.recovery import algorithms
from catpipe.recovery.interface import Estimate, Event, Guarantee, Priors, Recovery
from catpipe.schema.arrays import Variable
from catpipe.schema.validation import Section

QUANTITIES = {"time": "intake time", "rate": "decay rate", "coefficient": "coefficient ⟨h, g⟩"}
PARTS = {
    "": "estimated {}",
    "_bound": "theorem's bound on the absolute error of the {}",
    "_low": "low end of the 95% interval of the {}",
    "_high": "high end of the 95% interval of the {}",
}


@functools.cache
def names() -> list[str]:
    return sorted(module.name for module in pkgutil.iter_modules(algorithms.__path__) if module.name[0] != "_")


@functools.cache
def find(name: str) -> ModuleType:
    if name not in names():
        raise CatpipeError(f"there is no algorithm '{name}'; {suggest(name, names())}")
    return importlib.import_module(f"{algorithms.__name__}.{name}")


def unmet(name: str, priors: Priors, design: Design | None = None) -> list[str]:
    """What the priors lack for an algorithm, as `key: mend`."""
    needs = getattr(find(name), "NEEDS", ())
    problems = [f"priors.{key}: is missing; {name} needs it" for key in needs if getattr(priors, key) is None]
    if "separation" in needs and priors.rate[0] < 1e-100:
        problems.append(f"priors.rate: {name} needs earlier catalysts to fade; give a low end above 0, or use fit")
    if needs and design and design.noise_level is None:
        problems.append(f"noise: the samples do not state σ, and {name} needs it; give the noise level")
    return problems


def guarantee(name: str, design: Design, priors: Priors, options: Section) -> Guarantee | None:
    promise = getattr(find(name), "guarantee", None)
    return promise and promise(design, priors, options)


def run(name: str, samples: Samples, priors: Priors, options: Section) -> Recovery:
    """Recover, and withdraw the bounds where the design breaks the theorem's hypotheses."""
    recovery: Recovery = find(name).recover(samples, priors, options)
    promise = guarantee(name, samples.design, priors, options)
    if not (promise and promise.void):
        return recovery
    return replace(recovery, events=[_unbounded(event, promise.void) for event in recovery.events])


def _unbounded(event: Event, reason: str) -> Event:
    estimates = {name: replace(getattr(event, name), bound=np.nan) for name in QUANTITIES}
    return Event(**estimates, note=joined(event.note, f"no bounds: {reason}"))


def joined(*notes: str) -> str:
    return "; ".join(dict.fromkeys(filter(None, notes)))


def tabulate(events: list[Event], sensors: int) -> dict[str, Variable]:
    """Events as arrays along the dimensions `event` and `sensor`."""
    variables = {}
    for quantity, words in QUANTITIES.items():
        shape = {"event": len(events)} if quantity == "time" else {"event": len(events), "sensor": sensors}
        for (suffix, long_name), part in zip(PARTS.items(), fields(Estimate), strict=True):
            values = np.empty(tuple(shape.values()))
            for index, event in enumerate(events):
                values[index] = getattr(getattr(event, quantity), part.name)
            variables[quantity + suffix] = Variable(tuple(shape), values, long_name.format(words))
    notes = np.array([event.note for event in events], dtype=str)
    return variables | {"note": Variable(("event",), notes, "what to know about this estimate")}
