"""`catpipe run`: hand over to Snakemake, with the workflow that comes with catpipe."""

import gc
import itertools
import json
import os
import sys
from pathlib import Path

from catpipe.errors import CatpipeError
from catpipe.io.yaml import read_yaml
from catpipe.pipeline.code import ROOT
from catpipe.pipeline.request import CHANGES_VARIABLE, CONFIG_VARIABLE
from catpipe.pipeline.worker import YOUNG_OBJECTS

_USERS_PROFILE = Path("profiles", "default")


def main(config: Path | None, overrides: list[str], only: list[str], flags: list[str]) -> None:
    if config or not any(flag.startswith("--configfile") for flag in flags):
        config = config or Path("config.yaml")
        if not config.is_file():
            raise CatpipeError(f"{config}: there is no such file; name a config, or write one with `catpipe init`")
        os.environ[CONFIG_VARIABLE] = str(config.absolute())
    os.environ[CHANGES_VARIABLE] = json.dumps([*(f"set={text}" for text in overrides), *(f"only={n}" for n in only)])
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
        gc.freeze()  # the process is about to end, and need not collect first


def _is_profile(folder: Path) -> bool:
    return any(folder.glob("config*.yaml")) or any(folder.glob("profile*.yaml"))


def _settings() -> list[str]:
    """The default profile as flags, which hold beside a user's own. Snakemake would take any folder named `default`."""
    profile = read_yaml(ROOT / _USERS_PROFILE / "config.yaml")
    flags = [f"--{key}" if value is True else f"--{key}={value}" for key, value in profile.items()]
    return [*flags, f"--workflow-profile={_USERS_PROFILE if _is_profile(_USERS_PROFILE) else 'none'}"]
