"""One table in random wrappings, as text, workbook and NetCDF. It comes back whole, and all else is named."""

import re
import shlex

import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest

from catpipe.cli import main
from catpipe.recovery.preparation.analysis import measurements
from tests.test_exports import COUNT, ISO, STAMPS, VALUES, table

TITLES = [
    "Logger 7", "Serial|1234", "Started|2031-03-17 09:00:00", "2031-03-17", "120", "Rate|60|s", "Site|North roof",
    "Firmware|1.4.2", "# exported 17.03.2031", "Channel|1|2|3|4|5", "Time zone|CET", "", "Operator: A. N. Other",
    "Calibration|0.5|1.25", "[Data]", "Interval|00:01:00", "Notes|a, b; c", "-----",
]  # fmt: skip
FOOTERS = [
    "Mean|21.5",
    "END",
    "",
    "Exported|2031-03-18 08:00",
    "40",
    "Min|20|Max|24",
    "AbC+0130/x",
    "# 40 rows",
    "Total",
]


SETTINGS = ["Length|40|points", "Source|CH1|", "Day|2031-03-17|", "Gain|0.5|V", "Probe|x10|", "Delay|-1e-3|s"]
READINGS = ["y", "y", "Cond, uS/cm (probe 1)", "-y", "it's $y"]
EXTRAS = [
    ("RECORD", "RN", "{i}"), ("site_no", "15s", "0012"), ("state", "", "ok"), ("remark", "", ""),
    ("Std Error", "", "{w}"), ("Record Type", "", "{t.hour}"), ("Battery, V", "V", "{w}"),
]  # fmt: skip


def wrapped(generator):
    """The table's rows of cells, within a random title, header, tags, settings and footer.

    Also the names of its columns, the one of readings first, and the most lines that its header may take.
    """

    def chance(probability):
        return generator.random() < probability

    reading = str(generator.choice(READINGS))
    columns = [("when", "", ISO) if chance(0.5) else ("time", "s", "{u}"), (reading, "mg/L", "{v}")]
    for extra in EXTRAS:
        if chance(0.25):
            columns.insert(generator.integers(len(columns) + 1), extra)
    if tagged := chance(0.3):
        columns.insert(0, ("HEAD", "UNIT", "ROW"))
    names, units, row = ("|".join(parts) for parts in zip(*columns, strict=True))
    header, body = [names, *[units] * chance(0.5)], table(row).splitlines()
    if chance(0.25):
        side = ["||"] * len(header) + list(generator.choice(SETTINGS, generator.choice([2, 6, 12]))) + ["||"] * COUNT
        order = -1 if chance(0.5) and not tagged else 1
        lines = ["|".join(pair[::order]) for pair in zip(header + body, side, strict=False)]
        header, body = lines[: len(header)], lines[len(header) :]
    if chance(0.2):
        body.insert(generator.integers(1, COUNT), generator.choice([header[0], "# paused", ""]))
    title, footer = (generator.choice(own, generator.choice([0, 2, 5, 60])) for own in (TITLES, FOOTERS))
    rows = [str(line).split("|") for line in (*title, *header, *body, *footer)]
    return rows, [reading, *names.split("|")], len(header)


def as_text(rows, path, generator):
    mark = generator.choice([",", ";", "\t", "|"])
    path.write_text("\n".join(mark.join(f'"{cell}"' if mark in cell else cell for cell in row) for row in rows))
    return []


def as_workbook(rows, path, generator):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(
            [float(cell) if re.fullmatch(r"[1-9][\d.]*", cell) and cell.count(".") < 2 else cell for cell in row]
        )
    book.create_sheet("About", generator.integers(2)).append(["Made by", generator.choice(["hand", 7]).item()])
    book.create_sheet("Gains").append([1.5] * generator.integers(2))
    book.save(path)
    return ["About"]


class Read(Exception):
    """The command has read its file, and would now fit it."""


@pytest.fixture
def outcomes(monkeypatch):
    """The readings of a command or, if it offers others, of each of those as it is printed. None if it refuses."""

    def analyse(file, settings, *_, **__):
        raise Read(measurements(file, settings)[0])

    def outcomes(words, suggested=False):
        with pytest.raises(Read if suggested else (Read, SystemExit)) as stop:
            main(words)
        if stop.type is Read:
            return list(stop.value.args)
        problem, *commands = stop.value.code.splitlines()
        assert commands or "line" in problem, problem
        return [readings for command in commands for readings in outcomes(shlex.split(command)[1:], True)]

    monkeypatch.setattr("catpipe.cli.recover.analyse", analyse)
    return outcomes


def is_named(name, readings):
    return re.search(rf"(?<![\w/]){re.escape(name)}(?![\w/])", readings.understood + " " + readings.group_name)


@pytest.mark.parametrize(("write", "seeds"), [(as_text, range(80)), (as_workbook, range(80, 100))])
def test_a_table_comes_back_and_every_other_line_and_column_is_named(outcomes, tmp_path, write, seeds):
    refused = asked = 0
    for seed in seeds:
        generator = np.random.default_rng(seed)
        rows, columns, header = wrapped(generator)
        parts = write(rows, tmp_path / "my file", generator)
        found = outcomes(["recover", str(tmp_path / "my file")])
        refused, asked = refused + (not found), asked + (len(found) > 1)
        for readings in found[:1]:
            (record,) = readings.records
            assert readings.sensors == (columns[0],), seed
            assert record.values.ravel().tolist() == VALUES.tolist(), seed
            shown = readings.clock.show(record.times)
            assert pd.to_datetime(shown, unit=None if readings.clock.dated else "s").tolist() == STAMPS.tolist(), seed
        for readings in found:
            assert [name for name in columns + parts if not is_named(name, readings)] == [], seed
            passed = sum(map(int, re.findall(r"[:;] (\d+) (?:line|other line|comment|row)", readings.understood)))
            assert 1 <= sum(any(row) for row in rows) - COUNT - passed <= header, seed
    assert refused <= len(seeds) / 50 and asked >= len(seeds) / 10


def as_netcdf(path, generator):
    """Returns the names of its variables, and each station's readings."""
    form = generator.choice(["single", "two dimensions", "indexed", "contiguous", "groups"])
    stations = {"": VALUES} if form == "single" else {"north": VALUES, "south": VALUES[:30] + 1}
    counts = [len(own) for own in stations.values()]
    which, minutes = np.repeat(range(len(counts)), counts), np.concatenate([np.arange(n) for n in counts])
    values, names = np.concatenate(list(stations.values())), []

    def add(group, name, dims, data, **attrs):
        data = np.ma.asarray(data)
        for dim, size in zip(dims, data.shape, strict=True):
            if dim not in group.dimensions:
                group.createDimension(dim, size)
        group.createVariable(name, str if data.dtype.kind == "U" else data.dtype, dims).setncatts(attrs)
        group[name][...] = data.data.astype(object) if data.dtype.kind == "U" else data
        names.append(name)

    def series(group, dims, arranged):
        add(group, "time", dims, arranged(minutes), units="minutes since 2031-03-17 11:40")
        add(group, "y", dims, arranged(values), coordinates="time", units="mg/L")
        for name, attrs in (("battery", {"units": "V"}), ("y_qc", {"flag_meanings": "good bad"}), ("y_err", {})):
            if extras[name]:
                add(group, name, dims, arranged(minutes**2 % 7 / 10), **attrs)

    extras = {name: generator.random() < 0.4 for name in ("battery", "y_qc", "y_err", "depth", "gains", "pump")}
    with netCDF4.Dataset(path, "w") as file:
        home = file.createGroup("data") if generator.random() < 0.3 else file
        if form == "groups":
            for number, name in enumerate(stations):
                series(file.createGroup(name), ("time",), lambda own, number=number: own[which == number])
        elif form == "two dimensions":
            way = generator.choice([1, -1])
            padded = lambda own: np.ma.masked_invalid(np.append(own, [np.nan] * 10).reshape(2, -1))  # noqa: E731
            series(home, ("station", "obs")[::way], lambda own: padded(own).transpose((0, 1)[::way]))
        else:
            order = np.argsort(minutes, kind="stable") if form == "indexed" else slice(None)
            series(home, ("obs",), lambda own: own[order])
        if form == "indexed":
            add(home, "which", ("obs",), which[order], instance_dimension="station")
        if form == "contiguous":
            add(home, "row_size", ("station",), counts, sample_dimension="obs")
        if form not in ("single", "groups"):
            add(home, "station_name", ("station",), list(stations), cf_role="timeseries_id")
        if extras["depth"]:
            add(file, "depth", (), 2.5)
        if extras["gains"]:
            add(file, "gains", ("stage",), [1.0, 1.1, 0.9])
        if extras["pump"]:
            add(file, "pump_clock", ("stroke",), np.arange(9.0), units="hours since 2031-03-17")
            add(file, "pump", ("stroke",), np.sin(np.arange(9)))
    return names, stations


def test_a_netcdf_file_comes_back_and_every_other_variable_is_named(outcomes, tmp_path):
    asked = 0
    for seed in range(30):
        names, stations = as_netcdf(tmp_path / f"{seed}.nc", np.random.default_rng(seed))
        found = outcomes(["recover", str(tmp_path / f"{seed}.nc")])
        asked += len(found) > 1
        assert found[0].sensors == ("y",), seed
        assert {own.group: own.values.ravel().tolist() for own in found[0].records} == {
            name: own.tolist() for name, own in stations.items()
        }, seed
        assert all(own.times.tolist() == [60 * i for i in range(len(own.times))] for own in found[0].records), seed
        labels = {"which", "row_size", "station_name"}  # these went into the groups
        assert [name for name in set(names) - labels if not is_named(name, found[0])] == [], seed
    assert asked >= 5
