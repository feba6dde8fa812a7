"""Files in the styles in which instruments save them. Each holds the same readings, a minute apart."""

import warnings

import numpy as np
import pandas as pd
import pytest

import catpipe
from tests import traces

COUNT = 40
STAMPS = pd.date_range("2031-03-17 11:40", periods=COUNT, freq="min")
VALUES = np.round(20 + traces.response(np.arange(COUNT) / 2, [(5, 2, 9)]) + 0.05 * np.sin(np.arange(COUNT) ** 2), 2)
ISO = "{t:%Y-%m-%d %H:%M:%S}"


def table(pattern, stamps=STAMPS, values=VALUES):
    """`t` is the time, `v` the reading, `c` that with a decimal comma, `i` a count, `u` Unix time and `w` another."""
    return "".join(
        pattern.format(t=t, v=v, c=str(v).replace(".", ","), i=i, u=int(t.timestamp()), w=40 + i * i % 7 / 10) + "\n"
        for i, (t, v) in enumerate(zip(stamps, values, strict=True))
    )


DATED = {
    "four header rows": '"TOA5","Pond","7"\n"TIMESTAMP","RECORD","y"\n"TS","RN","cm"\n"","","Avg"\n'
    + table(f'"{ISO}",{{i}},{{v}}'),
    "a row of formats": "# gauge 7\n#\nagency\tsite_no\tdatetime\ttz_cd\ty\ty_cd\n5s\t15s\t20d\t6s\t14n\t10s\n"
    + table("AB\t0012\t{t:%Y-%m-%d %H:%M}\tEST\t{v}\tP"),
    "tagged rows": "Model:\tX-1\nStarted:\t2031-03-17 10:00:00\nHEAD\tSECONDS\tNANOSECONDS\tNDX\tDIAG\tREMARK"
    "\tDATE\tTIME\ty\tCHK\nUNIT\tsecs\tnsecs\tindex\tdiag\t\tdate\ttime\tppm\tCHK\n"
    + table('ROW\t{u}\t5\t{i}\t0\t""\t{t:%Y-%m-%d\t%H:%M:%S}\t{v}\t{t.hour}{t.minute}'),
    "events in further columns": '"Plot Title: 123"\n"#","Date Time","y","Coupler Attached","End Of File"\n'
    + table("{i},{t:%m/%d/%y %I:%M:%S %p},{v},,")
    + "41,03/17/31 12:20:31 PM,,Logged,\n42,03/17/31 12:20:44 PM,,,Logged\n",
    "settings without a time": "Index,Timestamp (YYYY-MM-DDThh:mm:ss),Type,Device,y,Duration (hh:mm:ss),Device Time\n"
    "1,,FirstName,,,,\n2,,Alert,G6,250,,\n3,,Alert,G6,,00:30:00,\n"
    + table("{i},{t:%Y-%m-%dT%H:%M:%S},Reading,G6,{v},,{u}"),
    "a signature": "VC:2f9 BD:Jan 16 2014 SN:\n      Time,     y,  Fit_Flag\n"
    + table("  {t:%m/%d/%Y %H:%M:%S}.000,  {v:e},  3")
    + "\n-----BEGIN-----\n"
    + "X4LC2c/rD6Mh19mC+L0QRbjozU6pPX0K\n" * 300,
    "aligned, with more clocks": "DATE    TIME    FRAC_DAYS    EPOCH_TIME    ALARM_STATUS    y\n"
    + table("{t:%Y-%m-%d    %H:%M:%S}.000    {u:.9e}    {u}.5    0    {v}"),
    "settings on lines of their own": "Serial_number:\n1234\nProject ID:\n7\nLEVEL\nUNIT: m\nOffset: 0.0\n"
    "Date,Time,ms,y\n" + table("{t:%Y/%m/%d,%I:%M:%S %p},0,{v}").lower(),
    "a title longer than the table": "[Logger settings]\n"
    + "".join(f"  Setting {i}\t{i * i}\n" for i in range(90))
    + "\nDate/time;y\n"
    + table("{t:%Y/%m/%d %H:%M:%S};{c}")
    + "END OF DATA FILE\n",
    "notes before the table": "Log Notes:\nDate and Time,Note\n2031-03-17 09:00:00,Used battery 2%\n"
    "2031-03-17 09:00:01,Start\n\nRecord Count,40\n,Elapsed Time,SN#: 7\nDate and Time,Seconds,y\n"
    + table(ISO + ",{u},{v}"),
    "year, month and day": "#YY  MM DD hh mm  y  WVHT\n#yr  mo dy hr mn m/s  m\n"
    + table("{t:%Y %m %d %H %M} {v} 99.00"),
    "a date in digits alone": "# Site: X\nTIMESTAMP_START,TIMESTAMP_END,y,z\n"
    + table("{t:%Y%m%d%H%M},{t:%Y%m%d%H%M},{v},-9999"),
    "digits and a time of day": "YYYYMMDD;time;y;eor\n" + table("{t:%Y%m%d;%H:%M:%S};  {v};eor"),
    "a date and an hour": "date,hour,minute,y\n" + table("{t:%Y-%m-%d},{t.hour},{t.minute},{v}"),
    "a serial number in the first row": "Room,Time,y,Serial Number\n"
    + table("{i}," + ISO + ",{v}").replace("\n", ",0101\n", 1),
    "a spreadsheet's padding": "Logger,,\nStarted,2031-03-17,\n,,\nwhen,y,\n" + table(ISO + ",{v},") + ",,\nMean,21,\n",
    "a logger that starts again": "Logger 7\nwhen,y\n"
    + table(ISO + ",{v}").replace("2031-03-17 12:00", "Logger 7\nwhen,y\n2031-03-17 12:00"),
    "messages between rows": "when,y\n"
    + table(ISO + ",{v}").replace("2031-03-17 12:00", "card full\n2031-03-17 12:00"),
    "one name over a date and a time": "Timestamp  y\n" + table(ISO + "  {v}"),
    "units in names between blanks": "Date  Time  y (cm)\n" + table(ISO + "  {v}"),
    "newest first": "when,y\n" + "".join(table(ISO + ",{v}").splitlines(keepends=True)[::-1]),
    "read out twice": "when,y\n" + table(ISO + ",{v}", STAMPS[:30], VALUES[:30]) + table(ISO + ",{v}"),
    "a flag that comes and goes": "when,y,state\n" + table(ISO + ",{v},s{w}"),
    "a count of days": "Date,y\n" + "".join(f"{47924 + (700 + i) / 1440!r},{v}\n" for i, v in enumerate(VALUES)),
    "a count of days, unnamed": "".join(f"{47924 + (700 + i) / 1440!r},{v}\n" for i, v in enumerate(VALUES)),
    "a start and a rate": f"{STAMPS[0].timestamp()}\n{1 / 60}\n" + table("{v}"),
}


@pytest.mark.parametrize("name", DATED)
@pytest.mark.may_warn("passed over 3 rows without a time", "'Serial Number' changes within a record")
def test_an_export_gives_its_readings_and_its_clock(read, name):
    readings = read(DATED[name])
    (record,) = readings.records
    assert record.values.T.tolist() == [VALUES.tolist()]
    assert readings.sensors[0].split()[0] in ("y", "1", "2")
    shown = pd.to_datetime(readings.clock.show(record.times)).tz_localize(None)
    assert shown.tolist() == STAMPS.tolist()


NUMBERED = {
    "two headers and no times": (
        "Measurement\t\nWriter_Version\t2\nX_Columns\tNo\nDate\t2031/03/17\n***End_of_Header***\t\n\t\nChannels\t1\t\n"
        "Samples\t40\t\nY_Unit_Label\tVolts\t\nX0\t0.0E+0\t\nDelta_X\t1.0\t\n***End_of_Header***\t\t\n"
        "X_Value\ty\tComment\n" + table("\t{v}"),
        {"step": 1},
    ),
    "settings beside the table": (
        table(",,,{i},{v},").replace(",,,0,", "Length,40,,0,").replace(",,,1,", "Source,CH1,,1,"),
        {},
    ),
    "names above a range": ("Interval=\t1 s\nChannelTitle=\ty\nRange=\t10.000 V\n" + table("{i}\t{v}"), {}),
    "a title and no names": ("* cast 7\n# name 0 = time\n*END*\n" + table("   {i}.000   {v}"), {}),
    "the time in two units": ("Time (s),Time (ms),y\n" + table("{i},{i}000,{v}"), {}),
    "a count before the time": ("n,Elapsed millis,y\n" + table("{t.minute},{i},{v}"), {}),
    "every other line empty": ("y\n\n" + table("{v}\n"), {"step": 1}),
    "lines to skip": ("40,2\n" + table("{i},{v}"), {"skip": 1}),
    "a start and a rate, and a step": ("1931500000.0\n4.0\n" + table("{v}"), {"step": 1}),
    "a date and a rate": ("2031-03-17 11:40:00\n1.0\n" + table("{v}"), {}),
    "minutes and seconds": ("t,y\n" + table("{t:%M:%S}.0,{v}"), {"time_unit": "min"}),
}


@pytest.mark.parametrize("name", NUMBERED)
def test_an_export_without_dates(read, name):
    content, layout = NUMBERED[name]
    (record,) = read(content, **layout).records
    assert record.values.T.tolist() == [VALUES.tolist()]
    assert record.times == pytest.approx(np.arange(COUNT))


@pytest.mark.parametrize(
    ("spelling", "morning", "afternoon"),
    [
        ("{t:%m/%d/%y %I:%M:%S} ?", "fm", "em"),
        ("{t:%m/%d/%y %I:%M:%S} ?", "FM", "EM"),
        ("{t:%d/%m/%Y %I:%M:%S} ?", "a. m.", "p. m."),
        ("{t:%d.%m.%Y %I:%M:%S} ?", "vorm.", "nachm."),
        ("{t:%Y/%m/%d} ? {t:%I:%M:%S}", "上午", "下午"),
        ("{t:%m/%d/%y} ?{t:%I}时{t:%M}分{t:%S}秒", "上午", "下午"),
        ("{t:%Y-%m-%d} ? {t:%I:%M:%S}", "오전", "오후"),
        ("{t:%d/%m/%Y};{t:%I:%M:%S} ?", "π.μ.", "μ.μ."),
        ("17 mars 2031 {t:%H:%M}", "", ""),
        ("17. März 2031 {t:%H:%M}", "", ""),
        ("17-Mrz-31 {t:%H:%M}", "", ""),
        ("lun, 17 de marzo de 2031 {t:%H:%M}", "", ""),
        ("17 mrt. 2031 {t:%H:%M}", "", ""),
        ("17 марта 2031 г. {t:%H:%M}", "", ""),
        ("2031年3月17日 {t:%H:%M}", "", ""),
        ("Mon Mar 17 {t:%H:%M:%S} 2031", "", ""),
        ("17MAR2031:{t:%H:%M:%S}", "", ""),
        ("17.3.2031 {t:%H.%M.%S}", "", ""),
        ("{t:%Y-%m-%d_%H-%M-%S}", "", ""),
        ("{t:%Y-%m-%d %H:%M:%S}:000", "", ""),
    ],
)
def test_dates_in_other_languages(read, spelling, morning, afternoon):
    lines = [spelling.format(t=t).replace("?", afternoon if t.hour > 11 else morning) for t in STAMPS]
    dates = {"dates": "dmy"} if spelling.startswith("{t:%d") else {}
    readings = read("".join(f"{line};{v}\n" for line, v in zip(lines, VALUES, strict=True)), **dates)
    assert pd.to_datetime(readings.clock.show(readings.records[0].times)).tolist() == STAMPS.tolist()


@pytest.mark.parametrize(
    ("name", "spelling"),
    [("Time (dd/mm/yyyy)", "%d/%m/%Y"), ("time", "%m/%d/%Y"), ("time", "%d/%m/%Y"), ("time", "%y-%m-%d")],
)
def test_the_order_of_a_date_follows_from_its_name_or_from_midnight(read, name, spelling):
    stamps = pd.date_range("2019-05-01 " + ("12:00" if "dd" in name else "23:40"), periods=COUNT, freq="min")
    readings = read(f"{name},y\n" + table(f"{{t:{spelling} %H:%M}},{{v}}", stamps))
    assert pd.to_datetime(readings.clock.show(readings.records[0].times)).tolist() == stamps.tolist()


@pytest.mark.parametrize(
    ("header", "offset"),
    [
        ('"Date Time, GMT-05:00"', "-05:00"),
        ("time_utc", "+00:00"),
        ("Time (UTC+2)", "+02:00"),
        ("Time (Asia/Kolkata)", "+05:30"),
        ("time,y\nUTC", "+00:00"),
    ],
)
def test_a_zone_in_the_name_of_the_column(read, header, offset):
    for zone in (None, "Europe/Berlin"):
        readings = read(f"{header},{'m' if ',y' in header else 'y'}\n" + table(ISO + ",{v}"), timezone=zone)
        assert readings.clock.show(np.zeros(1))[0] == f"2031-03-17 11:40:00.000{offset}"


def test_a_column_of_zones_bridges_the_end_of_summer_time(read):
    stamps = pd.date_range("2024-11-03 00:00", periods=COUNT, freq="5min", tz="America/New_York")
    readings = read("datetime\ttz_cd\ty\n" + table("{t:%Y-%m-%d %H:%M\t%Z}\t{v}", stamps))
    assert readings.records[0].times.tolist() == [300 * i for i in range(COUNT)]
    with pytest.warns(catpipe.CatpipeWarning, match="jumps back.*--timezone"):
        read("datetime\ty\n" + table("{t:%Y-%m-%d %H:%M}\t{v}", stamps))


@pytest.mark.warns("are a spreadsheet's dates")
def test_counted_days_keep_their_unit_and_can_be_given_as_times(read):
    clock = read(DATED["a count of days"]).clock
    assert clock.unit == "d"
    assert clock.read(47924.5) == clock.read("2031-03-17 12:00") == pytest.approx(20 / 1440)
    assert read("time,y\n" + table("40000.{i:02},{v}")).clock.origin == 40000


@pytest.mark.parametrize(
    ("mark", "given"),
    [(mark, []) for mark in ("#DIV/0!", "#WERT!", "#¡VALOR!", "Err:502", "NAN", "-INF", "***", "Low", "High", "<0.5")]
    + [(mark, []) for mark in ("> 400", "OVRFLW", "BLQ", "-9999", "-999.9", "-99", "9999", "6999", "9.9E+37")]
    + [("Ice", ["ice"]), ("-1", [-1]), ("0.000", ["0"])],
)
def test_marks_are_gaps_even_where_they_are_most_of_a_column(read, mark, given):
    gaps = (np.arange(COUNT) % 3 > 0) | (np.arange(COUNT) == 0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        readings = read("time,y\n" + table("{i},{v}", values=np.where(gaps, mark, VALUES.astype(str))), missing=given)
    assert readings.records[0].values.ravel().tolist() == VALUES[~gaps].tolist()
    assert ("out of range" in str([w.message for w in caught])) == (
        mark in ("Low", "High", "<0.5", "> 400", "OVRFLW", "BLQ")
    )


def test_a_reading_that_is_spelled_like_a_mark_stays(read):
    values = np.append(np.linspace(400, 990, COUNT - 1).round(), 999)
    assert read("time,y\n" + table("{i},{v}", values=values)).records[0].values[-1] == 999


OTHER = np.round(VALUES[::-1] + 5, 2)
TWO = "when,id,y\n" + table(ISO + ",a,{v}") + table(ISO + ",b,{v}", STAMPS + pd.Timedelta("30s"), OTHER)


def by_time(content):
    header, *rows = content.splitlines(keepends=True)
    return header + "".join(sorted(rows))


@pytest.mark.parametrize(
    ("content", "layout", "words"),
    [
        (TWO, {}, r"'id' \(a, b\).*--group id"),
        (by_time(TWO), {}, "--group id"),
        (by_time(TWO).replace("id", "what"), {"sensors": "y"}, "--group what"),
        ("t,plot,y\n" + table("{i},1,{v}") + table("{i},2,{v}", values=OTHER), {}, "--group plot"),
        ("t,id,what,y\n" + table("{i},1,a,{v}\n{i},1,b,{w}\n{i},2,a,{v}1\n{i},2,b,{w}1"), {}, "--group id,what"),
        ("t,id,what,y\n" + table("{i},1,a,{v}\n{i},1,b,{w}"), {"group": "id"}, "each group.*--group id,what"),
        ("t,CO2,rH\n" + table("{i},{v},{w}"), {}, "CO2, rH.*unlike.*--sensors CO2 or --each"),
        ("t,a,BattV_Min\n" + table("{i},{v},{w}"), {}, "unlike"),
        ("t,a [m],b [kPa]\n" + table("{i},{v},{w}"), {}, "units differ"),
        ("t,a,b\ns,ppm,%\n" + table("{i},{v},{w}"), {}, r"a \(ppm\), b \(%\).*units differ"),
        (
            "Time 1,a,Time 2,b\n" + table("{i},{v},{i}0,{w}"),
            {"each": True},
            "side by side.*--time 'Time 2' --sensors b",
        ),
        ("t,a\n" + table("{i},{v}") + "t,b\n" + table("{i},{w}"), {}, "2 tables.*43 to 82.*--skip 0 or --skip 41"),
        ("t,y\n" + table("{i},{v}").replace("\n7,", "\n7,Ice\n7.5,"), {}, "line 9.*--missing Ice"),
        ("t,y\n" + table("{i},{v}\n,{w}"), {}, "line 3.*is not a time"),
    ],
)
def test_what_must_not_be_merged_is_refused(read, content, layout, words):
    with pytest.raises(catpipe.CatpipeError, match=words):
        read(content, **layout)


def test_the_options_that_a_refusal_names_settle_it(read):
    records = read("t,id,what,y\n" + table("{i},1,a,{v}\n{i},1,b,{w}"), group="id,what").records
    assert [record.group for record in records] == ["1, a", "1, b"]
    assert records[0].values.ravel().tolist() == VALUES.tolist()
    both = "t,a\n" + table("{i},{v}") + "t,b\n" + table("{i},{w}")
    assert [read(both, skip=skip).sensors for skip in (0, 41)] == [("a",), ("b",)]


@pytest.mark.parametrize("header", ["north,south", "T1,T2", "CO2_in,CO2_out", "temp a (°C),b (°C)", "400,410"])
def test_like_columns_are_sensors_of_one_system(read, header):
    assert read(f"time,{header}\n" + table("{i},{v},{w}")).sensors == tuple(header.split(","))


@pytest.mark.warns("taken as replicates")
def test_replicates_stay_together(read):
    for content in (
        "t,rep,y\n" + table("{i},1,{v}") + table("{i},2,{v}1"),
        "t,y\n" + table("{i},{v}") + table("{i},{v}1"),
    ):
        (record,) = read(content).records
        assert record.values.shape == (2 * COUNT, 1)


def test_a_clock_that_restarts_gives_runs(read):
    for shift in ("", ".5"):
        with pytest.warns(catpipe.CatpipeWarning, match="line 42: the time jumps back from 39 to 0"):
            readings = read("t,y\n" + table("{i},{v}") + table(f"{{i}}{shift},{{v}}", values=OTHER))
        assert [record.values.ravel().tolist() for record in readings.records] == [VALUES.tolist(), OTHER.tolist()]
        assert readings.group_name == "run"


def test_what_was_understood_is_said(read):
    assert read(DATED["four header rows"], stop="2031-03-17 12:09").understood == (
        "Lines 5 to 34 give y. The time, from 'TIMESTAMP', runs from 2031-03-17 11:40:00 to 2031-03-17 12:09:00 in "
        "steps of 1 min.\n"
        "Passed over: 2 lines above the table; 10 rows outside the start and the stop; RECORD (a counter)."
    )
