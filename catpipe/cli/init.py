"""`catpipe init`."""

from importlib.resources import files
from pathlib import Path

from catpipe.errors import CatpipeError
from catpipe.io import store


def main(folder: Path) -> None:
    path = folder / "config.yaml"
    if path.exists():
        raise CatpipeError(f"{path} exists already; move it away, or name another folder")
    store.write_file(path, (files("catpipe.config") / "starter.yaml").read_bytes())
    print(f"Wrote {path}. In its folder, try `catpipe check` and then `catpipe run --cores 2`.")
