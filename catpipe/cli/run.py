"""`catpipe run`: hand over to Snakemake, with the workflow that comes with catpipe."""

import itertools
import os
import sys
from pathlib import Path

from catpipe.errors import CatpipeError
from catpipe.pipeline.code import ROOT


def main(config: Path, flags: list[str]) -> None:
    if not config.is_file():
        raise CatpipeError(f"{config}: there is no such file; name a config, or write one with `catpipe init`")
    for i, (flag, value) in enumerate(itertools.pairwise(flags)):
        if flag == "--profile" and value.removeprefix("profiles/") == "slurm" and not Path(value).exists():
            flags[i + 1] = str(ROOT / "profiles" / "slurm")
    # Not --configfile: Snakemake would parse the file too, as a template that can run code.
    os.environ["CATPIPE_CONFIG"] = str(config.absolute())
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    os.execv(sys.executable, [sys.executable, "-m", "snakemake", "--snakefile", str(ROOT / "Snakefile"), *flags])
