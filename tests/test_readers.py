"""Files as people save them give the clean file's readings, or an error that says what settles the matter."""

import numpy as np
import pandas as pd
import pytest

import catpipe

TIMES, VALUES = [0, 0.5, 1.25, 2, 3.5, 4], [1.5, -2.25, 0.003, 1234.5, 7, 8.125]
BODY = "".join(f"{t},{v}\n" for t, v in zip(TIMES, VALUES, strict=True))
CLEAN = "time,level\n" + BODY
COMMAS = CLEAN.replace(",", ";").replace(".", ",")
ROWS = BODY.splitlines()


VARIANTS = {
    "clean": CLEAN,
    "mark and CRLF": "\ufeff" + CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "UTF-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.replace("level", "°C").encode("cp1252"),
    "decimal commas": COMMAS,
    "quoted decimal commas": "".join(f'"{line}"\n' for line in COMMAS.replace(";", '","').splitlines()),
    "thousands": COMMAS.replace("1234", "1.234"),
    "spaces with decimal commas": COMMAS.replace(";", "  "),
    "aligned": "".join(f"  {line}\n" for line in CLEAN.replace(",", "   ").splitlines()),
    "bars": CLEAN.replace(",", " | "),
    "declared": "sep=;\n" + COMMAS,
    "title": "Logger 7, room 2, north\n2024-01-01\n\n" + CLEAN,
    "settings above": "Rate,60\nSerial,1234\n" + CLEAN,
    "comments": "# made by hand\n# time,level\n" + BODY,
    "units": "time,level\ns,mg/L\n" + BODY,
    "no header": BODY,
    "trailing separator": "time,level\n" + BODY.replace("\n", ",\n"),
    "empty rows and a footer": CLEAN.replace("\n2,", "\n,\n\n2,") + "Mean,5\n",
    "header again": CLEAN.replace("\n2,", "\ntime,level\n2,"),
    "R's row names": '"time","level"\n' + "".join(f'"{i + 1}",{row}\n' for i, row in enumerate(ROWS)),
    "an index": ",time,level\n" + "".join(f"{i},{row}\n" for i, row in enumerate(ROWS)),
    "unsorted and repeated": "time,level\n" + "\n".join(ROWS[3:] + ROWS[::-1]),
    "missing values": CLEAN + "5,NA\n6,\n7,#N/A\n",
    "a typeset minus": CLEAN.replace("-", "−").replace("0.003", "3E-03"),
    "time last": "level,time\n" + "".join(",".join(row.split(",")[::-1]) + "\n" for row in ROWS),
}


@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.may_warn("read as Windows-1252")
def test_variants(read, name):
    (record,) = read(VARIANTS[name]).records
    assert (record.times.tolist(), record.values.ravel().tolist()) == (TIMES, VALUES)


def test_workbooks_netcdf_and_frames(read, tmp_path):
    frame = pd.DataFrame({"time": TIMES, "level": VALUES})
    frame.to_excel(tmp_path / "f.xlsx", index=False, startrow=2, startcol=1)
    frame.set_index("time").to_xarray().to_netcdf(tmp_path / "f.nc")
    for source in (tmp_path / "f.xlsx", tmp_path / "f.nc", frame, frame.set_index("time")):
        (record,) = read(source).records
        assert (record.times.tolist(), record.values.ravel().tolist()) == (TIMES, VALUES)
    with pd.ExcelWriter(tmp_path / "f.xlsx") as book:
        frame.to_excel(book, sheet_name="a", index=False)
        (2 * frame).to_excel(book, sheet_name="b", index=False)
    assert read(tmp_path / "f.xlsx", sheet="b").records[0].times[-1] == 8
    with pytest.raises(catpipe.CatpipeError, match="--sheet"):
        read(tmp_path / "f.xlsx")


STAMPS = pd.Timestamp("2024-03-13 23:58:00") + pd.to_timedelta(TIMES, "min")


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%dT%H:%M:%S+05:30",
        "%Y-%m-%d %H:%M:%S CET",
        "%Y/%m/%d %H:%M:%S",
        "%d.%m.%Y %H:%M:%S",
        "%d/%m/%y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d-%b-%Y %H:%M:%S",
        '"%b %d, %Y %H:%M:%S"',
        "%Y-%m-%d,%H:%M:%S",
        "%H:%M:%S",
    ],
)
def test_timestamps_come_back_in_their_own_clock(read, spelling):
    readings = read("".join(f"{s:{spelling}},{v}\n" for s, v in zip(STAMPS, VALUES, strict=True)), time_unit="min")
    shown = readings.clock.show(np.array([0.5]))[0]
    assert readings.records[0].times == pytest.approx(TIMES)
    assert "23:58:30" in shown and shown.endswith("+05:30") == ("+05" in spelling)
    assert readings.clock.read(shown) == readings.clock.read(shown.removesuffix("+05:30")) == pytest.approx(0.5)


def test_a_change_of_the_clocks_is_no_gap(read):
    stamps = pd.date_range("2024-10-27 01:30", periods=6, freq="30min", tz="Europe/Berlin")
    for spelling, zone in (("%z", None), ("", "Europe/Berlin"), (" %Z", "Europe/Berlin")):
        readings = read("".join(f"{s:%Y-%m-%d %H:%M:%S{spelling}},{i}\n" for i, s in enumerate(stamps)), timezone=zone)
        assert readings.records[0].times.tolist() == [1800 * i for i in range(6)]
        assert readings.clock.show(np.array([0, 9000])).tolist() == [
            "2024-10-27 01:30:00.000+02:00",
            "2024-10-27 03:00:00.000+01:00",
        ]


def test_a_step_in_place_of_times(read):
    for content in ("level\n1,5\n2\n3,25\n", "1.5\n2\n3.25\n"):
        (record,) = read(content, step=0.5).records
        assert (record.times.tolist(), record.values.ravel().tolist()) == ([0, 0.5, 1], [1.5, 2, 3.25])


def test_an_empty_line_in_a_lone_column_keeps_its_place(read):
    assert read("level\n1\n\n3\n4\n", step=1).records[0].times.tolist() == [0, 2, 3]


def test_groups_leave_out_what_describes_them(read):
    readings = read(
        "who,dose,time,level\n"
        + "".join(f"{who},{dose},{row}\n" for row in ROWS for who, dose in (("b", 4), ("a", 5))),
        group="who",
    )
    assert readings.sensors == ("level",)
    assert [(record.group, record.values.ravel().tolist()) for record in readings.records] == [
        ("b", VALUES),
        ("a", VALUES),
    ]


@pytest.mark.parametrize(
    ("content", "layout", "words"),
    [
        ("time,y\n01/02/2024 10:00,1\n01/03/2024 10:00,2\n", {}, "line 2.*--dates dmy"),
        ("time;y\n1;1,234\n2;2,345\n", {}, "line 2.*--decimal"),
        (CLEAN.replace("0.003", "ERR"), {}, "line 4, column 'level': 'ERR' is not a number"),
        (CLEAN.replace("0.003", "0,003"), {}, "line 4: has 3 cells where 2"),
        (CLEAN.replace("1.25,", ","), {}, "line 4.*is not a time"),
        (CLEAN.replace("\n2,", "\n2x,"), {}, "line 5, column 'time'"),
        ("time,y\n0,\n1,NA\n2,\n", {}, "all missing"),
        ("a,b\n3,1\n1,2\n2,5\n", {}, "--time, or give --step"),
        (CLEAN, {"sensors": "levl"}, "did you mean 'level'"),
        (CLEAN, {"step": 1}, "drop --step"),
        ("", {}, "holds no numbers"),
        (bytes(range(256)), {}, "not a text file"),
        (b"PK\x03\x04 cut short", {}, "cannot be opened as a workbook"),
        (b"\x89HDF cut short", {}, "cannot be opened as NetCDF"),
    ],
)
def test_what_is_ambiguous_or_broken_is_named(read, content, layout, words):
    with pytest.raises(catpipe.CatpipeError, match=f"f.csv.*{words}"):
        read(content, **layout)


def test_too_few_readings():
    with pytest.raises(catpipe.CatpipeError, match=r"3 time\(s\) are too few"):
        catpipe.recover(pd.DataFrame({"time": [0, 1, 2], "y": [1, 2, 1]}))


@pytest.mark.parametrize("hour", ["2025-03-30 02:30", "2025-10-26 02:30"], ids=["skipped", "doubled"])
def test_an_hour_that_the_zone_does_not_settle_is_refused(read, hour):
    with pytest.raises(catpipe.CatpipeError, match="do not fit the zone"):
        read(f"time,y\n2025-01-01 00:00,1\n{hour},2\n2025-12-01 00:00,3\n", timezone="Europe/Berlin")


def test_a_point_that_may_part_thousands_is_asked_about(read, tmp_path):
    (tmp_path / "f.csv").write_text("t;co2\n0;985\n1;999\n2;1.012\n3;1.100\n4;960\n")
    with pytest.raises(catpipe.CatpipeError, match=r"line 4.*'1\.012' may have a decimal or a thousands point"):
        read(tmp_path / "f.csv")
    assert read(tmp_path / "f.csv", decimal=",").records[0].values.ravel().tolist() == [985, 999, 1012, 1100, 960]
