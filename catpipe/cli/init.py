"""`catpipe init`."""

from importlib.resources import files
from pathlib import Path

from catpipe.errors import CatpipeError
from catpipe.io import store
from catpipe.pipeline.code import ROOT


def main(folder: Path, examples: bool) -> None:
    """Nothing is written if any of the files is there already."""
    contents = {folder / "config.yaml": (files("catpipe.config") / "starter.yaml").read_bytes()}
    if examples:
        for source in sorted((ROOT / "examples").glob("*.*")):
            contents[folder / "examples" / source.name] = source.read_bytes()
        contents[folder / "examples" / "paper.yaml"] = (ROOT / "config.yaml").read_bytes()
    for path in contents:
        if path.exists():
            raise CatpipeError(f"{path} exists already; move it away, or name another folder")
    for path, content in contents.items():
        store.write_file(path, content)
    print(f"Wrote {folder / 'config.yaml'}. In its folder, try `catpipe check` and then `catpipe run --cores 2`.")
    if examples:
        print(f"The examples are in {folder / 'examples'}, with the paper's study as paper.yaml.")
