"""Summer time, clocks that are set back, elapsed times, and months on which languages disagree."""

import datetime
import re
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

import catpipe
from catpipe.errors import AmbiguousError
from catpipe.io import store
from tests.streams import of_kind, watched

COUNT = 48
VALUES = np.round(5 + np.sin(np.arange(COUNT) / 5), 4)
CHANGES = {
    "Europe/Berlin": ("2031-03-30 01:00Z", "2031-10-26 01:00Z"),
    "America/Chicago": ("2031-03-09 08:00Z", "2031-11-02 07:00Z"),
    "Australia/Melbourne": ("2031-10-04 16:00Z", "2031-04-05 16:00Z"),
}


def around(zone, season, step, before=COUNT // 2):
    """A logger's rows through a change of the clocks, which comes after so many of them."""
    change = pd.Timestamp(CHANGES[zone][season])
    instants = pd.date_range(change - before * pd.Timedelta(step), periods=COUNT, freq=step)
    return pd.DataFrame({"time": instants.tz_convert(zone).tz_localize(None), "y": VALUES})


def warned(read, *given, **layout):
    with warnings.catch_warnings(record=True, action="always") as caught:
        read(*given, **layout)
    return [str(own.message) for own in caught]


@pytest.mark.parametrize("season", [0, 1], ids=["spring", "autumn"])
@pytest.mark.parametrize(
    ("zone", "step"), [*zip(CHANGES, ("15min", "1h", "30min"), strict=True), ("Europe/Berlin", "2h")]
)
@pytest.mark.parametrize("way", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("by_time", [False, True])
def test_a_zone_bridges_the_change_in_a_long_table(read, season, zone, step, way, by_time):
    rows = around(zone, season, step)
    long = pd.concat([rows.assign(site="a"), rows.assign(site="b", y=-VALUES)])
    long = (long.sort_index(kind="stable") if by_time else long)[::way].to_csv(index=False)
    for record in read(long, group="site", timezone=zone).records:
        assert record.times.tolist() == [pd.Timedelta(step).total_seconds() * i for i in range(COUNT)]
        assert record.values.ravel().tolist() == (VALUES * (1 if record.group == "a" else -1)).tolist()
    with pytest.raises(AmbiguousError, match="--group site"):
        read(long, timezone=zone)


@pytest.mark.parametrize("before", [-1, 2, COUNT - 2, COUNT + 1])
def test_a_record_may_begin_or_end_in_the_doubled_hour(read, before):
    readings = read(around("Europe/Berlin", 1, "15min", before), timezone="Europe/Berlin")
    assert readings.records[0].times.tolist() == [900 * i for i in range(COUNT)]
    start = pd.Timestamp(readings.clock.show(np.zeros(1)).item())
    assert start == pd.Timestamp(CHANGES["Europe/Berlin"][1]) - before * pd.Timedelta("15min")


def test_the_zone_holds_for_a_time_in_several_columns(read):
    rows = around("Europe/Berlin", 0, "1h")
    parts = pd.DataFrame({"date": rows["time"].dt.date, "hour": rows["time"].dt.hour, "y": VALUES})
    assert np.diff(read(parts.to_csv(index=False), timezone="Europe/Berlin").records[0].times).tolist() == [3600] * 47


def test_a_column_of_offsets_bridges_the_change(read):
    rows = around("Europe/Berlin", 1, "15min")
    rows.insert(0, "offset", np.repeat(["+02:00", "+01:00"], COUNT // 2))
    assert np.diff(read(rows.to_csv(index=False)).records[0].times).tolist() == [900] * 47


@pytest.mark.parametrize(
    ("zone", "words"), [("Europe/Berlin", "row 21.*order of the rows does not tell"), ("Berlin", "no known zone")]
)
def test_what_a_zone_cannot_settle_is_refused(read, zone, words):
    with pytest.raises(catpipe.CatpipeError, match=words):
        read(around("Europe/Berlin", 1, "15min").sort_values("time"), timezone=zone)


@pytest.mark.parametrize("zone", CHANGES)
@pytest.mark.parametrize("step", ["15min", "1h"])
@pytest.mark.parametrize(("season", "way"), [(0, "forward"), (1, "back")])
def test_a_change_without_a_zone_is_warned_of_in_any_order(read, zone, step, season, way):
    rows = around(zone, season, step)
    for ordered in (rows, rows[::-1], rows.sort_values("time")):
        (message,) = warned(read, ordered)
        assert f"clocks are put {way} an hour" in message and "--timezone" in message


def test_other_gaps_and_a_logger_that_ignores_summer_time_get_no_warning(read):
    rows = around("Europe/Berlin", 0, "15min")
    steady = rows.assign(time=pd.date_range("2031-03-29 20:00", periods=COUNT, freq="15min"))
    for given in (rows.assign(time=rows["time"] + pd.Timedelta("3D")), steady, steady.drop(range(20, 34))):
        assert warned(read, given) == []


@pytest.mark.parametrize(
    ("back", "ordered", "span"), [(88, True, "150 to 232"), (90, True, "140 to 240"), (23, False, "217 to 230")]
)
def test_a_clock_that_was_set_back_is_named(read, back, ordered, span):
    rows = pd.DataFrame({"t": 10 * np.arange(COUNT) - back * (np.arange(COUNT) >= 24), "y": VALUES})
    (message,) = warned(read, rows.sort_values("t") if ordered else rows)
    assert f"two series of readings cover the time from {span}, as when a clock is set back" in message


@pytest.mark.parametrize(
    "times",
    [
        np.r_[0:200:10, 200:240:5, 240:440:10],
        np.r_[0:100:10, 300:480:10, 100:300:10],
        np.sort(np.r_[0:450:10, 33, 127, 301]),
        np.random.default_rng(0).uniform(0, 480, COUNT).round(2),
    ],
    ids=["logged faster", "files out of order", "extra readings", "shuffled"],
)
def test_a_sound_clock_is_not(read, times):
    assert warned(read, pd.DataFrame({"t": times, "y": np.sin(times / 50)})) == []


MINUTES = np.arange(COUNT) * 75 - 1575


def signed(minutes):
    return f"{'-' * (minutes < 0)}{abs(minutes) // 60}:{abs(minutes) % 60:02}:00"


@pytest.mark.parametrize(
    "spelled",
    [
        signed,
        lambda minutes: f"{'+' * (minutes > 0)}{signed(minutes)}".replace("-", "−"),
        lambda minutes: str(datetime.timedelta(minutes=minutes)),
        lambda minutes: str(pd.Timedelta(minutes=minutes)),
        lambda minutes: re.sub(
            r"\d+", lambda hours: "{}.{:02}".format(*divmod(int(hours[0]), 24)), signed(minutes), count=1
        ),
    ],
    ids=["hours", "signs", "Python", "pandas", "days before a dot"],
)
def test_elapsed_times_run_from_before_0_to_beyond_a_day(read, spelled):
    readings = read("time;y\n" + "".join(f"{spelled(m)};{y}\n" for m, y in zip(MINUTES.tolist(), VALUES, strict=True)))
    (record,) = readings.records
    assert record.values.ravel().tolist() == VALUES.tolist()
    shown = readings.clock.show(record.times)
    assert shown[[0, 20, 21, -1]].tolist() == ["-26:15:00", "-01:15:00", "00:00:00", "1 days 08:30:00"]
    assert [readings.clock.read(text) for text in shown] == record.times.tolist() == [4500 * i for i in range(COUNT)]
    assert store.inert(shown[0]) == shown[0]


@pytest.mark.parametrize("shown", ["h:mm:ss", "[h]:mm", "mm:ss.0"])
@pytest.mark.parametrize("epoch", [datetime.datetime(1899, 12, 30), datetime.datetime(1904, 1, 1)])
def test_elapsed_times_in_a_workbook(read, tmp_path, shown, epoch):
    book = openpyxl.Workbook()
    book.epoch = epoch
    for row, cells in enumerate(zip(MINUTES / 1440, VALUES, strict=True), start=1):
        book.active.append(cells)
        book.active.cell(row, 1).number_format = shown
    book.save(tmp_path / "f.xlsx")
    readings = read(tmp_path / "f.xlsx")
    assert readings.records[0].times.tolist() == [4500 * i for i in range(COUNT)]
    assert readings.clock.show(np.zeros(1))[0] == "-26:15:00"


def test_dates_of_1900_in_a_workbook_stay_dates(read, tmp_path):
    pd.DataFrame({"day": pd.date_range("1900-01-02", periods=COUNT), "y": VALUES}).to_excel(tmp_path / "f.xlsx")
    assert read(tmp_path / "f.xlsx").clock.brief(0) == "1900-01-02"


@pytest.mark.parametrize("way", [1, -1])
def test_times_of_day_pass_midnight_in_each_record(read, way):
    rows = pd.DataFrame({"time": pd.date_range("2031-01-01 08:00", periods=COUNT, freq="25min").time, "y": VALUES})
    long = pd.concat([rows.assign(site="a"), rows.assign(site="b")])[::way]
    for record in read(long.to_csv(index=False), group="site").records:
        assert record.times.tolist() == [1500 * i for i in range(COUNT)]
        assert record.values.ravel().tolist() == VALUES.tolist()


def days(pattern):
    return "".join(f"{pattern.format(i // 24 + 14)} 2031 {i % 24}:00;{y}\n" for i, y in enumerate(VALUES))


@pytest.mark.parametrize(("month", "meanings"), [("lis", {10, 11}), ("lip", {6, 7}), ("srp", {7, 8})])
def test_a_month_on_which_languages_disagree_is_asked_about(read, month, meanings):
    with pytest.raises(AmbiguousError, match=r"line 1.*languages disagree") as refusal:
        read(days("{}. " + month))
    chosen = {code: read(days("{}. " + month), language=code).clock.origin.month for _, code in refusal.value.choices}
    assert set(chosen.values()) == meanings and chosen["hr"] == min(meanings)


@pytest.mark.parametrize(
    ("pattern", "month"), [("{}. červen", 6), ("{}. červenec", 7), ("{} juin", 6), ("{} mar", 3), ("uto, {}. lis", 10)]
)
def test_a_month_that_its_spelling_or_its_weekday_settles(read, pattern, month):
    assert read(days(pattern)).clock.origin.month == month


def test_a_counter_shows_the_rows_that_were_lost(read):
    kept = np.r_[0:20, 30:COUNT]
    readings = read(pd.Series(VALUES, name="y")[kept].to_csv(), step=0.5)
    assert readings.records[0].times.tolist() == (kept / 2).tolist()


def _midnight_under(days, hour):
    """The times of the hour after midnight, or of midnight alone, under another date or hour."""

    def written(time):
        if time.hour or (hour == "00" and time.minute):
            return f"{time:%Y-%m-%d %H:%M:%S}"
        return f"{time - pd.Timedelta(days=days):%Y-%m-%d} {hour}:{time:%M:%S}"

    return written


ODD_DAYS = {
    "24 under the new date": _midnight_under(0, "24"),
    "24 under the old date": _midnight_under(1, "24"),
    "midnight under the old date": _midnight_under(1, "00"),
    "a timetable's hours": lambda time: f"2031-05-14 {time.hour + 24 * (time.day - 14)}:{time:%M:%S}",
}


@pytest.mark.parametrize("written", ODD_DAYS.values(), ids=ODD_DAYS)
@pytest.mark.parametrize("form", ["one column", "two columns", "day first", "newest first"])
def test_hours_past_24_and_midnight_under_the_date_before(read, tmp_path, written, form):
    times = pd.date_range("2031-05-14 22:00", periods=COUNT, freq="5min")
    rows = [f"{written(time)},{value}\n" for time, value in zip(times, VALUES, strict=True)]
    if form == "day first":
        rows = [re.sub(r"(\d+)-(\d+)-(\d+)", r"\3.\2.\1", row) for row in rows]
    text = "".join(["date time,y\n", *(rows[::-1] if form == "newest first" else rows)])
    (tmp_path / "f.csv").write_text(text.replace(" ", ",") if form == "two columns" else text)
    readings = read(tmp_path / "f.csv")
    assert readings.clock.origin == times[0] and readings.records[0].times == pytest.approx(300 * np.arange(COUNT))
    assert readings.records[0].values.ravel() == pytest.approx(VALUES)


@pytest.mark.parametrize("written", ODD_DAYS.values(), ids=ODD_DAYS)
def test_a_watch_takes_such_rows_one_at_a_time(written):
    times = pd.date_range("2031-05-14 12:00", periods=200, freq="5min")
    readings = pd.DataFrame({"time": map(written, times), "y": np.random.default_rng(0).normal(size=200)})
    readings.loc[180:, "y"] += 30
    said = watched(readings, "1000d", pieces=range(140, 165))
    assert [own["raised"][:16] for own in of_kind(said, "alarm")] == ["2031-05-15 03:05"]
    assert not of_kind(said, "skipped", "gap")
