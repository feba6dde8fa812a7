"""`catpipe run`: hand over to Snakemake, with the workflow that comes with catpipe."""

import gc
import itertools
import json
import os
import sys
from pathlib import Path

from catpipe.io.yaml import read_yaml
from catpipe.pipeline.code import ROOT
from catpipe.pipeline.request import COMMAND_VARIABLE, no_such_config
from catpipe.pipeline.worker import YOUNG_OBJECTS

_USERS_PROFILE = Path("profiles", "default")


def main(config: Path | None, overrides: list[str], only: list[str], flags: list[str]) -> None:
    if config and not config.is_file():
        raise no_such_config(config)
    command = {"config": config and str(config.absolute()), "set": overrides, "only": only}
    os.environ[COMMAND_VARIABLE] = json.dumps(command)
    for i, (flag, value) in enumerate(itertools.pairwise(flags)):
        if flag == "--profile" and value.removeprefix("profiles/") == "slurm" and not _is_profile(Path(value)):
            flags[i + 1] = str(ROOT / "profiles" / "slurm")
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    gc.set_threshold(YOUNG_OBJECTS)
    # In this process, and not by `python -m snakemake`, which would import a user's random.py from this folder.
    from snakemake.cli import main as snakemake

    try:
        snakemake(["--snakefile", str(ROOT / "Snakefile"), *_settings(), *flags])
    finally:
        del os.environ[COMMAND_VARIABLE]
        gc.freeze()  # the process is about to end, and need not collect first


def _is_profile(folder: Path) -> bool:
    return any(folder.glob("config*.yaml")) or any(folder.glob("profile*.yaml"))


def _settings() -> list[str]:
    """The default profile as flags, which hold beside a user's own. Snakemake would take any folder named `default`."""
    profile = read_yaml(ROOT / _USERS_PROFILE / "config.yaml")
    flags = [f"--{key}" if value is True else f"--{key}={value}" for key, value in profile.items()]
    return [*flags, f"--workflow-profile={_USERS_PROFILE if _is_profile(_USERS_PROFILE) else 'none'}"]
