"""Run the commands in a page's console blocks. `make pictures` writes their output and pictures into the pages."""

import math
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.runs import ROOT, finished

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/tutorials/*.md"))]
# A console block, a picture with the file that it is a copy of, or a file for the reader to write.
_PART = re.compile(
    r'(?<=```console\n).*?(?=```)|<!-- from (\S+) -->\n<img src="(\S+)"|<!-- write (\S+) -->\n```\w+\n(.*?)```',
    re.DOTALL,
)
_NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")


def followed(page, folder, program=(sys.executable, "-m", "catpipe")):
    """The page with the output that its commands give now, and the content of its pictures by their files.

    The README shows no output. Progress and warnings go to the standard error, which no page shows.
    """
    here, pictures = folder, {}

    def output(command):
        nonlocal here
        name, *words = shlex.split(command, comments=True)
        if name == "cd":
            here /= words[0]
            return ""
        beside = [Path(program[0]).with_name(name)]
        start = {"catpipe": program, "snakemake": beside, "python": beside}.get(name, [name])
        process = subprocess.run([*start, *words], cwd=here, capture_output=True, text=True)
        finished(process)
        return process.stdout.replace(f"{folder}/", "").lstrip("\n") if page.name != "README.md" else ""

    def renewed(match):
        if match[1]:
            pictures[page.parent / match[2]] = (here / match[1]).read_bytes()
            return match[0]
        if match[3]:
            (here / match[3]).write_text(match[4])
            return match[0]
        return "".join(f"$ {command}\n{output(command)}" for command in re.findall(r"(?m)^\$ (.*)", match[0]))

    return _PART.sub(renewed, page.read_text()), pictures


def differences(shown, found):
    """The pairs of lines that differ in a word, or by over 2% in a number, which another processor could cause."""

    def alike(one, other):
        ours, theirs = (_NUMBER.split(" ".join(line.split())) for line in (one, other))
        numbers = zip(ours[1::2], theirs[1::2], strict=True)
        return ours[::2] == theirs[::2] and all(math.isclose(float(a), float(b), rel_tol=0.02) for a, b in numbers)

    return [pair for pair in zip(shown.splitlines(), found.splitlines(), strict=True) if not alike(*pair)]


if __name__ == "__main__":
    for page in PAGES:
        with tempfile.TemporaryDirectory() as name:
            text, pictures = followed(page, Path(name))
            page.write_text(text)
            for path, content in pictures.items():
                path.write_bytes(content)
