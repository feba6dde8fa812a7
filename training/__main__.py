"""Train the network on simulations, calibrate it, and write its weights. A run that was stopped resumes."""

import argparse
import json
import os
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

# Each core has one job. PyTorch prepares code for each shape of array, and would not keep that for all halvings.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", ONEDNN_PRIMITIVE_CACHE_CAPACITY="8192")

import numpy as np
import torch

from catpipe.io import store
from catpipe.recovery.finder.starts import WEIGHTS
from training.calibration import calibrated
from training.loop import Settings, train
from training.stored import OUTPUTS, outputs

FORMAT = 1  # of the file of weights


def main() -> None:
    parser = argparse.ArgumentParser("python -m training", description=__doc__)
    for field in fields(Settings):
        flag = "--" + field.name.replace("_", "-")
        keywords = {"help": "by default %(default)s", **field.metadata}
        parser.add_argument(flag, type=type(field.default), default=field.default, **keywords)
    parser.add_argument("--records", type=int, default=12_000, help="how many the calibration takes")
    parser.add_argument("--checkpoint", type=Path, default=Path("checkpoint.pt"), help="where it saves as it goes")
    parser.add_argument("--out", type=Path, help="a folder for a trial, which leaves the package's weights as they are")
    options = parser.parse_args()
    if options.steps < 1 or options.records < 40:
        parser.error("give at least 1 for --steps, and 40 for --records")
    settings = Settings(**{field.name: getattr(options, field.name) for field in fields(Settings)})
    paths = [options.out / path.name if options.out else path for path in (WEIGHTS, OUTPUTS)]

    weights = train(settings, options.checkpoint)
    print("calibrating", flush=True)
    doubled = {name: weight.astype(float) for name, weight in weights.items()}
    calibration = calibrated(doubled, settings.seed, options.records)
    made_by = asdict(settings) | {"records": options.records, "torch": torch.__version__, "numpy": np.__version__}
    _save(paths[0], **weights, **calibration, made_by=json.dumps(made_by), format_version=FORMAT)
    _save(paths[1], **outputs(weights))
    print(f"wrote {paths[0]} and {paths[1]}")


def _save(path: Path, **arrays: Any) -> None:
    with store.replacing(path) as partial, partial.open("wb") as file:
        np.savez(file, **arrays)


if __name__ == "__main__":
    main()
