"""`catpipe watch` on files as loggers write them, and its restarts."""

import bz2
import gzip
import io
import itertools
import json
import lzma
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import catpipe
from catpipe.cli import main
from catpipe.io.following import Bookmark, Follower
from catpipe.watching import journal
from catpipe.watching.options import options_of
from catpipe.watching.silence import Silence
from catpipe.watching.watch import State, Watch
from tests.runs import ROOT
from tests.streams import frame, of_kind, pulses

ONSETS = (150.5, 330.5)
VALUES = np.random.default_rng(0).normal(size=500) + pulses(500, ONSETS, 12, 3, 15)
HEADER, *ROWS = frame(VALUES).to_csv(index=False).splitlines(keepends=True)
# It writes each piece in two halves that part a line, and rotates the file when it is told to.
WRITER = """
import os, sys
for order in sys.stdin:
    text = order.rstrip("\\n").replace("|", "\\n")
    if text == "rotate":
        os.rename("log.csv", "log.csv.1")
    for part in (text[:-4], text[-4:]) if text != "rotate" else ():
        with open("log.csv", "a") as file:
            file.write(part)
    print(flush=True)
"""


@pytest.fixture
def watch(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def watch(*flags, every="1e6"):
        main(["watch", "log.csv", "--false-alarm-every", every, "--once", *flags])
        return list(map(json.loads, capsys.readouterr().out.splitlines()))

    return watch


def append(path, *lines):
    with path.open("a") as file:
        file.write("".join(lines))


def news(messages):
    return of_kind(messages, "alarm", "event", "withdrawn")


def logged(folder):
    path = folder / journal.LOG
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []


@pytest.fixture(scope="module")
def expected():
    said = news(Watch("", options_of(1e6, {}), State()).feed([line.strip() for line in (HEADER, *ROWS)]))
    assert [(own["kind"], own["id"]) for own in said] == [("alarm", 1), ("event", 1), ("alarm", 2), ("event", 2)]
    return said


def test_runs_from_cron_give_what_one_run_gives(tmp_path, watch, expected):
    text, said = "".join([HEADER, *ROWS]), []
    cuts = [0, 5, 300, 1500, text.index("\n153,") + 7, text.index("\n335,"), len(text)]
    for start, stop in itertools.pairwise(cuts):
        append(tmp_path / "log.csv", text[start:stop])
        said += watch("--out", "out")
    assert news(said) == expected and said == logged(tmp_path / "out") and watch("--out", "out") == []


def test_a_real_writer_a_rotation_and_a_kill(tmp_path, expected):
    command = [sys.executable, "-m", "catpipe", "watch", "log.csv", "--false-alarm-every", "1e6", "--out", "out"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": tmp_path, "text": True}

    def write(*lines):
        print("".join(lines).replace("\n", "|"), file=writer.stdin, flush=True)
        writer.stdout.readline()

    def until(process, kind, number):
        """Each line is flushed, or this would wait for ever."""
        return next(own for own in map(json.loads, process.stdout) if (own["kind"], own.get("id")) == (kind, number))

    with subprocess.Popen([sys.executable, "-c", WRITER], **pipes) as writer:
        write(HEADER, *ROWS[:120])
        for stages, last in ((["rotate", [HEADER, *ROWS[120:160]]], ("alarm", 1)), ([ROWS[300:]], ("event", 2))):
            with subprocess.Popen(command, **pipes) as watcher:
                try:
                    if last[1] == 1:
                        until(watcher, "watching", None)
                    for stage in stages:
                        write(*stage)
                    assert until(watcher, *last) in expected
                finally:
                    watcher.send_signal(signal.SIGKILL)
            if last[1] == 1:  # while nothing watches
                for stage in (ROWS[160:250], "rotate", [HEADER, *ROWS[250:300]]):
                    write(*stage)
    subprocess.run([*command, "--once"], cwd=tmp_path, check=True, capture_output=True)
    said = logged(tmp_path / "out")
    assert news(said) == expected and len(of_kind(said, "file")) == 2 and not of_kind(said, "skipped")


def test_what_a_kill_kept_from_the_log_is_given_again(tmp_path, watch):
    append(tmp_path / "log.csv", HEADER, *ROWS[:160])
    said, log = watch("--out", "out"), tmp_path / "out" / journal.LOG
    log.write_bytes(log.read_bytes()[:-20])
    assert watch("--out", "out") == said[-1:] and logged(tmp_path / "out") == said


def test_the_state_of_the_first_format_is_resumed(tmp_path, watch, expected):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/state.json").write_bytes((ROOT / "tests/formats/watch-1/state.json").read_bytes())
    append(tmp_path / "log.csv", HEADER, *ROWS)
    events = of_kind(watch("--out", "out"), "event")
    assert [own["id"] for own in events] == [1, 2] and [own["time"] for own in events] == pytest.approx(ONSETS, abs=1)
    assert '"lesson": {' in (tmp_path / "out/state.json").read_text()  # the format's key for the null model


def test_a_state_that_has_left_out_a_late_sensor_is_resumed_without_it(tmp_path, watch):
    model = {"operator": {"kind": "matrix", "states": ["a", "b"], "values": [[-1 / 15, 0], [0, -1]]}}
    (tmp_path / "model.yaml").write_text(json.dumps({"model": model, "shapes": {"dose": {"state": "a"}}}))
    rows, flags = [row.replace(",", ",a,") for row in ROWS], ["--model", "model.yaml", "--out", "out"]
    append(tmp_path / "log.csv", "time,sensor,level\n", *rows[:120])
    watch(*flags, "--sensors", "a")
    stored = json.loads((tmp_path / "out/state.json").read_text())
    del stored["options"]["sensors"], stored["state"]["growing"]
    (tmp_path / "out/state.json").write_text(json.dumps(stored))
    append(tmp_path / "log.csv", *rows[120:])
    assert [own["time"] for own in of_kind(watch(*flags), "event")] == pytest.approx(ONSETS, abs=1)


def test_a_column_that_a_new_header_adds_is_named(tmp_path, watch):
    header, wider = "time,level,depth\n", [row.replace("\n", ",7\n") for row in ROWS[80:90]]
    append(tmp_path / "log.csv", HEADER, *ROWS[:80], header, *wider[:5], header, *wider[5:])
    assert [own["sensor"] for own in of_kind(watch("--out", "out"), "warning")] == ["depth"]


def test_the_standard_input(expected):
    command = [sys.executable, "-m", "catpipe", "watch", "-", "--false-alarm-every", "1e6"]
    output = subprocess.run(command, input="".join([HEADER, *ROWS]).strip(), text=True, capture_output=True, check=True)
    assert news(map(json.loads, output.stdout.splitlines())) == expected and not output.stderr


def test_bad_lines_are_named_and_a_new_header_may_swap_the_columns(tmp_path, watch, expected):
    swapped = [",".join(row.strip().split(",")[::-1]) + "\n" for row in (HEADER, *ROWS[300:])]
    junk = ["1,2,3,4\n", '"sensor fault\n', "# a comment\n", HEADER]
    append(tmp_path / "log.csv", HEADER, *ROWS[:20], junk[0], *ROWS[20:200], *junk[1:], *ROWS[200:300], *swapped)
    said = watch()
    assert news(said) == expected
    assert [own["message"] for own in of_kind(said, "skipped")] == [
        "log.csv, line 22: '1,2,3,4' has too many cells, and was passed over"
    ]


@pytest.mark.parametrize(
    ("start", "form", "flags", "raised"),
    [
        ("2025-01-31 00:00", "%d.%m.%Y;%H:%M", [], "2025-02-01 01:20:00"),
        ("2025-01-31 00:00", "%H:%M:%S", [], "1 days 01:20:00"),
        ("2025-10-25 02:00+02:00", "%Y-%m-%d %H:%M", ["--timezone", "Europe/Berlin"], "2025-10-26 03:20:00+02:00"),
    ],
)
def test_clocks_run_on_through_midnight_and_the_end_of_summer(tmp_path, watch, start, form, flags, raised):
    times = pd.date_range(start, periods=158, freq="10min")
    stamps = (times.tz_convert("Europe/Berlin") if flags else times).strftime(form)
    lines = [
        f"{stamp};{value:.4f}\n".replace(f"{value:.4f}", f"{value:.4f}".replace(".", ","))
        for stamp, value in zip(stamps, VALUES, strict=False)
    ]
    append(tmp_path / "log.csv", "date;" * (";" in form), "time;level\n", *lines[:143])
    said = watch("--out", "out", *flags, every="1000d")
    for part in (lines[143:144], lines[144:150], lines[150:151], lines[151:]):
        append(tmp_path / "log.csv", *part)
        said += watch("--out", "out", *flags, every="1000d")
    assert [own["kind"] for own in said] == ["learning", "columns", "watching", "alarm"]
    assert pd.Timestamp(said[-1]["raised"]) == pd.Timestamp(raised) if "-" in raised else said[-1]["raised"] == raised


def lines_of(follower):
    pieces = list(iter(lambda: follower.read(0), None))
    follower.close()
    return [line for piece in pieces for line in piece.lines]


def test_a_file_is_followed_through_each_kind_of_rotation(tmp_path):
    path, bookmark = tmp_path / "log.csv", Bookmark()
    path.write_bytes(b"a\r\nb\r")
    assert lines_of(Follower(path, bookmark)) == ["a"]
    (tmp_path / "log-old.csv").write_bytes(b"a\r\nb\r\nc\r\n")  # copied aside, and truncated
    path.write_text("d\n")
    assert lines_of(Follower(path, bookmark)) == ["b", "c", "d"]
    for name, text in (("log.csv.2", "d\ne\n"), ("log.csv.1", "f\n"), ("log.csv", "g\n")):  # twice since the last look
        time.sleep(0.02)
        (tmp_path / name).write_text(text)
    assert lines_of(Follower(path, bookmark)) == ["e", "f", "g"]
    path.write_bytes("°C\n".encode("cp1252"))  # truncated, with no copy
    assert lines_of(Follower(path, bookmark)) == ["°C"]
    path.write_bytes("x\ny".encode("utf-16"))
    assert lines_of(Follower(path, bookmark)) == ["x"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_file_is_followed_in_each_encoding_that_is_read_whole(tmp_path, encoding):
    path, bookmark, data = tmp_path / "log.csv", Bookmark(), "time,°C\n1,20.5\n2,20.7\n".encode(encoding)
    path.write_bytes(data[:-5])
    assert lines_of(Follower(path, bookmark)) == ["time,°C", "1,20.5"]
    path.write_bytes(data)
    assert lines_of(Follower(path, bookmark)) == ["2,20.7"]


def test_a_logger_that_stops_is_reported_once():
    silence = Silence()
    assert silence.broken(1000) == silence.broken(1060) == silence.kept(2200, 60) == []
    assert silence.kept(2300, 60) == [{"kind": "silent", "message": "No line has come for 21 min."}]
    assert silence.kept(9000, 60) == [] and silence.broken(9001)[0]["kind"] == "recovered"


def test_what_cannot_be_followed_or_resumed_is_refused(tmp_path, watch):
    with pytest.raises(SystemExit, match=r"log\.csv: cannot be read"):
        watch()
    (tmp_path / "log.csv").write_bytes(b"PK\x03\x04")
    with pytest.raises(SystemExit, match="only a text file"):
        watch()
    (tmp_path / "log.csv").write_text(HEADER)
    watch("--out", "out")
    with pytest.raises(SystemExit, match="--positive: is not as when the watch in out began"):
        watch("--out", "out", "--positive")
    for text, words in (('{"format": 2}', "has format 2"), ("{", "is damaged")):
        (tmp_path / "out/state.json").write_text(text)
        with pytest.raises(SystemExit, match=words):
            watch("--out", "out")


@pytest.mark.parametrize(
    "names",
    [
        ("log.csv.2", "log.csv.1"),
        ("log.csv.2.gz", "log.csv.1"),
        ("log.1.csv.xz", "log.2.csv.bz2"),
        ("log.20310301-0000.csv", "log.20310301-0500.csv"),
        ("2031-03-01_log.csv.gz", "2031-03-02_log.csv.gz"),
        ("log.csv-20310301.gz", "log.csv-20310302"),
    ],
)
def test_several_rotations_by_any_name_lose_no_reading(tmp_path, watch, expected, names):
    append(tmp_path / "log.csv", HEADER, *ROWS[:120])
    said = watch("--out", "out")
    (tmp_path / "log.csv").unlink()
    files = [(names[0], ROWS[:200]), (names[1], ROWS[200:400]), ("log_2.csv", ROWS[:50]), ("log.csv", ROWS[400:])]
    for age, (name, rows) in enumerate(files):
        with {"gz": gzip, "xz": lzma, "bz2": bz2}.get(name.rpartition(".")[2], io).open(name, "wt") as file:
            file.write("".join([HEADER, *rows]))
        os.utime(name, (0, time.time() + age))
    said += watch("--out", "out")
    assert news(said) == expected and len(of_kind(said, "file")) == 2 and not of_kind(said, "gap", "skipped")


def test_a_file_that_had_only_its_header_is_not_taken_for_the_next(tmp_path, watch, expected):
    append(tmp_path / "log.csv", HEADER)
    watch("--out", "out")
    time.sleep(0.02)
    append(tmp_path / "log.csv", *ROWS[:250])
    (tmp_path / "log.csv").rename("log.csv.1")
    append(tmp_path / "log.csv", HEADER, *ROWS[250:])
    assert news(watch("--out", "out")) == expected


def test_a_rotated_file_that_is_gone_is_named_and_the_later_ones_are_read(tmp_path, watch, expected):
    append(tmp_path / "log.csv", HEADER, *ROWS[:200])
    said = watch("--out", "out")
    time.sleep(0.02)
    append(tmp_path / "log.csv.1", HEADER, *ROWS[200:400])
    (tmp_path / "log.csv").write_text("".join([HEADER, *ROWS[400:]]))
    said += watch("--out", "out")
    assert news(said) == expected and "since it was last read is lost" in of_kind(said, "file")[0]["message"]


@pytest.mark.parametrize(("row", "count"), [(0, 400_000), (250, 2**18 - 5), (250, 100)])
def test_nul_bytes_are_named_and_passed_over_by_a_watch_and_by_a_fit(tmp_path, watch, expected, row, count):
    lines = [HEADER, *ROWS]
    append(tmp_path / "log.csv", *lines[:row], "\0" * count, *lines[row:])
    said = watch()
    assert news(said) == expected and ["NUL bytes" in own["message"] for own in of_kind(said, "file")] == [True]
    with pytest.warns(catpipe.CatpipeWarning, match="holds NUL bytes"):
        assert catpipe.recover("log.csv")["time"].values == pytest.approx(ONSETS, abs=1)


@pytest.mark.parametrize("torn", [b"", b'{"kind": "ev', b"\0" * 40])
def test_the_log_and_a_state_that_a_power_cut_has_set_back_agree(tmp_path, watch, expected, torn):
    state, log = (tmp_path / "out" / name for name in (journal.STATE, journal.LOG))
    append(tmp_path / "log.csv", HEADER, *ROWS[:120])
    watch("--out", "out")
    earlier = state.read_bytes()
    append(tmp_path / "log.csv", *ROWS[120:350])
    watch("--out", "out")
    state.write_bytes(earlier)
    log.write_bytes(log.read_bytes() + torn)
    append(tmp_path / "log.csv", *ROWS[350:])
    assert news(watch("--out", "out")) == expected[-1:] and news(logged(tmp_path / "out")) == expected


def test_a_missing_file_and_a_changed_table_of_sensors_are_errors_on_resuming(tmp_path, watch):
    model = "model: {unbounded: [x], operator: {kind: heat}}\nsensors: {file: places.csv}\nshapes: {s: {at: [0]}}\n"
    for name, text in (("model.yaml", model), ("places.csv", "name,x\nlevel,1\nspare,2\n"), ("log.csv", HEADER)):
        (tmp_path / name).write_text(text)
    flags = "--out", "out", "--model", "model.yaml"
    watch(*flags)
    watch(*flags)
    (tmp_path / "places.csv").write_text("name,x\nlevel,1.5\nspare,2\n")
    with pytest.raises(SystemExit, match="its table of sensors has changed since the watch in out began"):
        watch(*flags)
    (tmp_path / "log.csv").unlink()
    with pytest.raises(SystemExit, match=r"log\.csv: cannot be read"):
        watch(*flags)


@pytest.fixture(params=["closed pipe", "full disk"])
def broken_output(request, monkeypatch):
    """It gives a function that runs a command, and returns the error that this ends with."""

    def run(*words):
        reader, writer = os.pipe()
        os.close(reader)
        with open(writer if request.param == "closed pipe" else "/dev/full", "w") as stream:
            monkeypatch.setattr(sys, "stdout", stream)
            try:
                return main(list(words))
            except SystemExit as error:
                return str(error)

    run.error = None if request.param == "closed pipe" else "could not be written (No space left on device)"
    return run


def test_an_output_that_fails_loses_no_result(tmp_path, monkeypatch, expected, broken_output):
    monkeypatch.chdir(tmp_path)
    append(tmp_path / "log.csv", HEADER, *ROWS)
    watching = "watch", "log.csv", "--false-alarm-every", "1e6"
    for words in (("recover", "log.csv", "--out", "fit"), (*watching, "--once", "--out", "out")):
        error = broken_output(*words)
        assert broken_output.error in error if broken_output.error else error is None
    assert len(pd.read_csv("fit/events.csv")) == 2 and news(logged(tmp_path / "out")) == expected
    assert "the standard output takes no more alarms" in broken_output(*watching)


def test_a_date_that_cannot_be_is_named_with_its_own_line(tmp_path, watch):
    lines = frame(VALUES[:140], dated=True).to_csv(index=False).splitlines(keepends=True)
    lines[120] = "2024-02-31 00:00:00," + lines[120].split(",")[1]
    append(tmp_path / "log.csv", *lines)
    (skipped,) = of_kind(watch(every="30d"), "skipped")
    assert skipped["message"].startswith("log.csv, line 121: '2024-02-31 00:00:00' is not a date like the others")
