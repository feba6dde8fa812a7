"""The one way from a measurement to its events, whether it was simulated or read from a file."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from catpipe.measurement.samples import Samples
from catpipe.recovery import registry
from catpipe.recovery.interface import Priors, Recovery
from catpipe.schema.validation import InvalidError, Section, validate

if TYPE_CHECKING:
    from catpipe.recovery.preparation.setup import Series


def recover(
    measurement: "Samples | Series", algorithm: str, priors: Priors | None, options: Section | Mapping[str, Any]
) -> Recovery:
    """For an algorithm that does not take readings as they are, the paper's samples are formed from them."""
    if isinstance(measurement, Samples):
        return _on_samples(measurement, algorithm, priors, options)
    if registry.takes_readings(algorithm):
        return registry.find(algorithm).recover_readings(measurement, priors)
    # It brings in pandas, which jobs on samples do without.
    from catpipe.recovery.preparation.resampling import resample

    found, first = _on_samples(resample(measurement), algorithm, priors, options), measurement.record.times[0]
    return replace(found, events=[replace(event, time=event.time.shifted(first)) for event in found.events])


def _on_samples(samples: Samples, name: str, priors: Priors | None, options: Section | Mapping[str, Any]) -> Recovery:
    problems = registry.unmet(name, priors, samples.design)
    if problems or priors is None:
        raise InvalidError(problems)
    return registry.run(name, samples, priors, validate(registry.find(name).Options, options, ""))
