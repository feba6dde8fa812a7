"""What made a result: the versions of catpipe and its libraries, and the commits where there are any."""

import platform
import subprocess
from importlib.metadata import version
from pathlib import Path

from catpipe.pipeline.code import ROOT

_PACKAGES = ("catpipe", "snakemake", "numpy", "scipy", "xarray", "netCDF4", "pandas", "seaborn", "matplotlib")


def versions() -> str:
    """The study's commit is that of the working folder. Nothing is asked of git there that could run its code."""
    parts = [*(f"{name} {version(name)}" for name in _PACKAGES), f"Python {platform.python_version()}"]
    if (ROOT / ".git").exists() and (
        commit := _git(ROOT, "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*")
    ):
        parts.append(f"catpipe's commit {commit}")
    if commit := _git(Path(), "rev-parse", "--verify", "HEAD"):
        parts.append(f"the study's commit {commit}")
    return ", ".join(parts)


def _git(folder: Path, *words: str) -> str:
    try:
        return subprocess.run(["git", *words], cwd=folder, input="", capture_output=True, text=True).stdout.strip()
    except OSError:  # there is no git
        return ""
