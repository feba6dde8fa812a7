"""What an algorithm is given in one trial of a simulation."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from catpipe.measurement import datasets
from catpipe.measurement.forming import design_of, form_samples
from catpipe.measurement.logger import ReadingNoise, disturb
from catpipe.measurement.noise import Noise, perturb
from catpipe.measurement.readings import Observed, Schedule
from catpipe.measurement.samples import Samples, Sampling
from catpipe.own.options import OF_READINGS
from catpipe.pipeline.stages import observe
from catpipe.recovery import registry
from catpipe.recovery.interface import Priors
from catpipe.recovery.preparation.settings import Settings
from catpipe.schema.arrays import Table
from catpipe.schema.validation import Section, spell

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from catpipe.recovery.preparation.setup import Series


class Setting(NamedTuple):
    """All that a recovery depends on, besides the model and the sensors. `options` are `Settings` for readings."""

    sampling: Sampling | None
    readings: Schedule | None
    noise: Noise
    priors: Priors | None
    options: Section

    @classmethod
    def of(cls, scenario: Any, algorithm: str) -> "Setting":
        """The scenario's type is not imported, lest recovery depend on the code that reads a config."""
        return cls(
            scenario.sampling, scenario.readings, scenario.noise, scenario.priors, scenario.algorithms[algorithm]
        )

    def at_once(self, algorithm: str) -> bool:
        """Whether many trials can be drawn and recovered together."""
        return not self.readings and bool(registry.part(algorithm, "recover_trials"))


def as_dataset(stored: Mapping[str, Table], setting: Setting, trial: int, function: str) -> "xr.Dataset":
    """What `catpipe.add_noise` returns. Nothing in it tells of the catalysts."""
    if function == OF_READINGS:
        dataset = readings(stored, setting, trial).to_table().to_xarray().assign_attrs(noise=spell(setting.noise))
    else:
        dataset = datasets.to_table(samples(stored, setting, trial), *datasets.stored_functions(stored)).to_xarray()
    return dataset.copy(deep=True)  # the function may write into it


def measurement(stored: Mapping[str, Table], setting: Setting, trial: int) -> "Samples | Series":
    if not isinstance(setting.options, Settings):
        return samples(stored, setting, trial)
    from catpipe.recovery.preparation.analysis import measurements  # pandas, which jobs on samples do without

    return measurements(*as_file(readings(stored, setting, trial), setting))[2][0]


def samples(stored: Mapping[str, Table], setting: Setting, trial: int) -> Samples:
    assert setting.sampling
    if not setting.readings:
        return perturb(datasets.from_stored(stored, setting.sampling), setting.noise, trial)
    assert isinstance(setting.noise, ReadingNoise)
    clean, norms = observe.from_stored(stored, setting.readings)
    design = design_of(setting.sampling, setting.readings, setting.noise, clean.sensors, norms)
    return form_samples(disturb(clean, setting.noise, trial), design)


def readings(stored: Mapping[str, Table], setting: Setting, trial: int) -> Observed:
    assert setting.readings and isinstance(setting.noise, ReadingNoise)
    return disturb(observe.from_stored(stored, setting.readings)[0], setting.noise, trial)


def as_file(observed: Observed, setting: Setting) -> tuple["pd.DataFrame", Settings]:
    """The table that a user would have of these readings, and the settings with which to fit it."""
    import pandas as pd

    clock = "time"
    while clock in (name.lower() for name in observed.sensors):
        clock += "_"
    frame = pd.DataFrame(observed.net if setting.sampling else observed.values, columns=observed.sensors)
    frame.insert(0, clock, observed.times)
    options = setting.options if isinstance(setting.options, Settings) else Settings()
    return frame, options.model_copy(update={"time": clock, "sensors": observed.sensors})
