"""`catpipe export`: one trial's simulated readings, as a file that `catpipe recover` takes."""

import shlex
import warnings
from pathlib import Path
from typing import Any

import yaml

from catpipe.config.experiment import Scenario, chosen_scenario
from catpipe.config.loading import read_config
from catpipe.errors import CatpipeError, CatpipeWarning
from catpipe.io import store
from catpipe.io.table_reader import names
from catpipe.measurement.logger import ReadingNoise, disturb
from catpipe.measurement.readings import observe
from catpipe.pipeline.stages.trials import Setting, as_file
from catpipe.recovery.preparation.apparatus import Apparatus
from catpipe.recovery.preparation.model_copy import as_written
from catpipe.recovery.preparation.settings import Assumptions, Settings
from catpipe.schema.written import numeral
from catpipe.scoring.hypotheses import cautions_of
from catpipe.simulation.entry import solve


def main(config: Path, overrides: list[str], only: list[str], point: int, trial: int, out: Path) -> None:
    name, scenario = chosen_scenario(read_config(config, overrides=overrides, only=only), only, point)
    assert scenario.readings and isinstance(scenario.noise, ReadingNoise)
    if not 0 <= trial < scenario.noise.trials:
        raise CatpipeError(f"--trial {trial}: choose from 0 to {scenario.noise.trials - 1}, or raise noise.trials")
    options = scenario.assumed or Settings()
    model_file = out.with_suffix(".model.yaml")
    for path in [out, model_file] if options.model else [out]:
        if path.exists():
            raise CatpipeError(f"{path} exists already; move it away, or give another --out")
    for caution in cautions_of(scenario):
        warnings.warn(f"{name}: {caution}", CatpipeWarning, stacklevel=1)
    sensors = dict(sorted(scenario.sensors.items()))  # in the workflow's order, so that even the rounding is the same
    noisy = disturb(observe(solve(scenario.model), sensors, scenario.readings), scenario.noise, trial)
    frame, _ = as_file(noisy, Setting(scenario.sampling, scenario.readings, scenario.noise, scenario.priors, options))
    store.write_csv(out, [frame])
    command = ["catpipe", "recover", str(out), "--time", "1", *_flags(options, scenario)]
    if not options.model and not all(map(names.is_plain, frame.columns[1:])):
        command += ["--sensors", ",".join(str(i + 1) for i in range(1, frame.shape[1]))]
    if isinstance(options.model, Apparatus):
        store.write_file(model_file, yaml.safe_dump(_described(options.model), sort_keys=False, allow_unicode=True))
        command += ["--model", str(model_file)]
    what = "readings, less the integral of those of ⟨u, A*g⟩," if scenario.sampling else "readings"
    print(f"Wrote {len(frame):,} {what} to {out}. This fits them as the workflow does:\n{shlex.join(command)}")


def _flags(options: Settings, scenario: Scenario) -> list[str]:
    given = {key: getattr(options, key) for key in Assumptions.model_fields if key in options.model_fields_set}
    if scenario.priors:
        given["rate"] = scenario.priors.rate
    flags = []
    for key, value in given.items():
        flag = "--" + key.replace("_", "-")
        if value is True:
            flags.append(flag)
        elif isinstance(value, tuple):
            texts = [numeral(item + 0.0) if isinstance(item, float) else str(item) for item in value]
            flags.append(f"{flag}={(',' if key in ('at', 'near') else ':').join(texts)}")
        elif value is not False and value is not None:
            flags.append(f"{flag}={value}")
    return flags


def _described(apparatus: Apparatus) -> dict[str, Any]:
    described = as_written(apparatus)
    sensors = {store.inert(str(name)): shape for name, shape in described["sensors"].items()}
    return described | {"sensors": dict(sorted(sensors.items()))}
