"""The command line. Each command loads what it needs when it is called."""

import argparse
import contextlib
import importlib
import itertools
import os
import re
import sys
import warnings
from importlib.metadata import version
from pathlib import Path
from textwrap import indent
from typing import Any

from catpipe.errors import CatpipeError, CatpipeWarning
from catpipe.io.locks import WITHOUT_HDF5_LOCKS
from catpipe.io.terminal import Guarded, allow_any_locale
from catpipe.watching import UNUSED

EXAMPLES = {
    "init": "my-study --examples",
    "check": "examples/chimneys.yaml --only chimneys",
    "run": "config.yaml --cores 2 --only heat --set heat.noise.level=0.01",
    "export": "examples/chimneys.yaml --only chimneys --point 2 --out trial.csv",
    "design": "examples/chimneys.yaml --only chimneys --sensors 5 --out plan",
    "clean": "config.yaml --remove",
    "recover": "examples/readings.csv --decay 0.1:1 --out tank",
    "watch": "examples/readings.csv --false-alarm-every 1000 --once",
}
_CHANGES = {
    "--set": ("overrides", "NAME.KEY=VALUE", "change a key of the experiment NAME and of its heirs; repeatable"),
    "--only": ("only", "NAME", "keep to this experiment; repeatable"),
}
_RECOVER = {
    "the model": {
        "--decay K": "A = -K; LO:HI has K estimated (default: estimated freely)",
        "--model YAML": "a file with the operator, the sensors, and the sources' shapes or the area to search",
        "--rate LO:HI": "the range of the sources' decay rates; 0 for switches, inf for bursts (default: any)",
        "--lag T": "the sensors' time constant; LO:HI has it estimated, and 0 rules it out (default: if it shows)",
        "--events N": "the number of events, if known",
        "--at T,T": "the intake times, if known",
        "--near T,T": "rough times of all the events: these and no others, with their times refined",
        "--baseline LEVEL": "the reading with no source, or constant to fit one level; nothing drifts",
        "--input COL": "a logged source, held from row to row; with --model, COL=SHAPE; repeatable",
        "--doses COL": "logged amounts at their rows' times; with --model, COL=SHAPE; repeatable",
        "--decay-by COL": "the decay has one value for each value of this column",
        "--from-rest": "no initial state or drift, and no offset unless --baseline gives one",
        "--positive": "allow only positive coefficients",
        "--scale T": "the quickest rise that matters; 0 leaves all to the likelihood (default: chosen, and printed)",
        "--smallest H": "the least height that matters",
        "--period T": "a cycle in the background; 0 for none (default: if it shows)",
        "--duration LO:HI": "sources stay on for so long (default: if it shows)",
        "--keep-outliers": "fit the readings that look like outliers, or like a stuck sensor's, too",
        "--false-alarm P": "the greatest chance of an event from noise alone (default: 0.01)",
    },
    "the file (a column is a name, or a number from 1)": {
        "--time COL": "the column of times (default: found by its name or its dates)",
        "--sensors COL,COL": "the columns of readings (default: all other numbers)",
        "--each": "fit every column by itself",
        "--group COL": "in a long table, the column that tells the records apart; COL,COL for two",
        "--start T": "fit only the readings from this time on, in the file's own clock",
        "--stop T": "fit only the readings up to this time",
        "--step DT": "the time between rows, if there is no column of times",
        "--skip N": "pass over the first N lines; of several tables after them, the first is read",
        "--missing VALUE": "a word or a number that stands for no reading; repeatable",
        "--time-unit UNIT": "for timestamps, the unit of rates: s, min, h or d (default: the model's, or s)",
        "--dates ORDER": "dmy, mdy or ymd, for dates such as 01/02/24",
        "--language CODE": "the language of the months' names, such as hr, where languages disagree on them",
        "--timezone ZONE": "the zone of timestamps without an offset, such as Europe/Berlin",
        "--separator CHAR": "one character, tab or space",
        "--decimal CHAR": "the decimal mark: . or ,",
        "--encoding NAME": "for text that is neither Unicode nor Windows-1252",
        "--sheet NAME": "the sheet of a workbook",
    },
    "the paper's algorithms": {
        "--algorithm NAME": "fit (default), difference or prony",
        "--separation D": "intakes are at least D + 4 steps apart",
        "--lipschitz L": "the background's Lipschitz constant",
        "--mass H": "the bound on each content's norm",
        "--noise SIGMA": "the bound on each value's error (default: stated in the file, or estimated)",
        "--substeps N": "readings in one step (default: 10)",
    },
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "catpipe", description="Find when and where sources switch on, how fast they fade and how strong they are."
    )
    parser.add_argument("--version", action="version", version=f"catpipe {version('catpipe')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, words: str, config: bool = False) -> argparse.ArgumentParser:
        added = commands.add_parser(
            name,
            help=words,
            description=words,
            epilog=f"example:\n  catpipe {name} {EXAMPLES[name]}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        if config:
            added.add_argument("config", nargs="?", type=Path, default=Path("config.yaml"), help="default: config.yaml")
        return added

    init = command("init", "write a commented config to start from")
    init.add_argument("folder", nargs="?", type=Path, default=Path(), help="default: the working folder")
    init.add_argument("--examples", action="store_true", help="also write the examples that the tutorials use")
    check = command("check", "check a config; list its points, its jobs and the errors to expect", config=True)
    run = command(
        "run", "run the workflow into results/ here; further flags, such as --cores 2, go to Snakemake", config=True
    )
    run.set_defaults(config=None)
    export = command("export", "write one trial's simulated readings as a CSV file for catpipe recover", config=True)
    export.add_argument("--out", type=Path, required=True, metavar="FILE", help="the CSV file to write")
    export.add_argument("--trial", type=int, default=0, metavar="N", help="the draw of the noise, from 0 (default: 0)")
    design = command("design", "propose where to put sensors for an experiment with readings", config=True)
    design.add_argument("--sensors", metavar="N", help="the number to place; with --error, the most that may be placed")
    design.add_argument("--error", metavar="E", help="find the fewest that keep the error below E for 9 sources in 10")
    design.add_argument("--keep", action="store_true", help="keep the experiment's own sensors, and add the new ones")
    design.add_argument(
        "--within", action="append", default=[], metavar="AXIS=LO:HI", help="where sensors may stand; repeatable"
    )
    design.add_argument("--where", metavar="EXPR", help="a condition on their places, such as 'hypot(x, y) > 2'")
    design.add_argument("--out", type=Path, metavar="DIR", help="write sensors.yaml, design.png and design.nc there")
    for parent in (export, design):
        parent.add_argument(
            "--point", type=int, default=1, metavar="N", help="of a sweep, as catpipe check numbers them"
        )
    for parent in (check, run, export, design):
        for flag, (name, metavar, words) in _CHANGES.items():
            parent.add_argument(flag, dest=name, metavar=metavar, action="append", default=[], help=words)
    clean = command("clean", "list the stored files in results/ that a config no longer needs", config=True)
    clean.add_argument("--remove", action="store_true", help="remove them")
    recover = command("recover", "find the sources in a file of readings")
    recover.add_argument("file", type=Path, help="CSV or the like, xlsx or NetCDF")
    recover.add_argument("--out", type=Path, metavar="DIR", help="write the tables and the figures there")
    watch = command("watch", "follow a growing file of readings, and raise an alarm as each source begins")
    watch.add_argument("file", type=Path, help="CSV or the like, or - for the standard input")
    watch.add_argument(
        "--false-alarm-every",
        required=True,
        metavar="T",
        help="the mean time between false alarms, in the file's unit of time or, with dates, such as 30d",
    )
    watch.add_argument("--once", action="store_true", help="take what is new, and end")
    watch.add_argument(
        "--out", type=Path, metavar="DIR", help="keep the output and the state there, and resume from it"
    )
    for title, flags in _RECOVER.items():
        _add_flags(recover, title, flags, set())
        _add_flags(watch, title, flags, UNUSED)
    return parser


def _add_flags(command: argparse.ArgumentParser, title: str, flags: dict[str, str], unused: set[str]) -> None:
    group = command.add_argument_group(title)
    for usage, words in flags.items():
        flag, *value = usage.split()
        takes: dict = {"metavar": value[0]} if value else {"action": "store_true"}
        if flag in ("--missing", "--input", "--doses"):
            takes["action"] = "append"
        if flag[2:].replace("-", "_") not in unused:
            group.add_argument(flag, help=words, default=argparse.SUPPRESS, **takes)


def _parted(words: list[str]) -> tuple[list[str], list[str]]:
    """The words of `catpipe run`, and Snakemake's. A config can only stand before the first of Snakemake's."""
    own, rest = words[:1], iter(words[1:])
    flags: list[str] = []
    named = False
    for word in rest:
        if word in _CHANGES:
            own += [word, *itertools.islice(rest, 1)]
        elif word.partition("=")[0] in _CHANGES:
            own.append(word)
        elif flags or named or word.startswith("-"):
            flags.append(word)
        else:
            own.append(word)
            named = True
    return own, flags


def _with_negatives(words: list[str]) -> list[str]:
    """argparse takes a value such as -9.9e37 or -1:1 for a flag, unless = joins it to its own."""
    joined: list[str] = []
    for word in words:
        if joined and re.fullmatch(r"--[a-z-]+", joined[-1]) and re.match(r"-\.?\d", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def main(argv: list[str] | None = None) -> None:
    allow_any_locale()
    os.environ.update(WITHOUT_HDF5_LOCKS | os.environ)
    words = sys.argv[1:] if argv is None else argv
    more: dict[str, list[str]] = {}
    if words[:1] == ["run"] and not {"-h", "--help"} & set(words):
        words, more["flags"] = _parted(words)
    elif words[:1] == ["recover"]:
        words, more["words"] = _with_negatives(words), words
    elif words[:1] == ["watch"]:
        words = _with_negatives(words)
    arguments = vars(_parser().parse_args(words))
    name = arguments.pop("command")
    output: Any = Guarded(sys.stdout)
    errors: Any = Guarded(sys.stderr)
    with warnings.catch_warnings(), contextlib.redirect_stdout(output), contextlib.redirect_stderr(errors):
        warnings.simplefilter("default", CatpipeWarning)
        warnings.showwarning = lambda message, *_, **__: print(indent(str(message), "warning: "), file=sys.stderr)
        try:
            importlib.import_module(f"catpipe.cli.{name}").main(**arguments, **more)
        except CatpipeError as error:
            sys.exit(f"error: {error}")
        except KeyboardInterrupt:
            sys.exit(130)
        finally:
            output.flush()
    if output.failure and not isinstance(output.failure, BrokenPipeError):  # a reader such as head has had enough
        sys.exit(f"error: the standard output could not be written ({output.failure.strerror}); any files are whole")
