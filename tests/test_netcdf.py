"""NetCDF files that follow the CF conventions, and readings that are given in Python."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import catpipe
from tests import traces

STEPS = np.arange(120)
VALUES = 1 + traces.response(STEPS, [(40, 0.3, 2)], 0.05) + np.random.default_rng(0).normal(0, 0.01, 120)


@pytest.fixture
def write(tmp_path):
    def write(values=VALUES, kind="f4", time=None, more=None, **attrs):
        with netCDF4.Dataset(tmp_path / "f.nc", "w") as file:
            file.createDimension("obs", len(STEPS))
            file.createVariable("when", "f8", ("obs",)).setncatts(time or {"axis": "T"})
            file["when"][:] = STEPS
            file.createVariable("u", kind, ("obs",)).setncatts(attrs)
            file["u"][: len(values)] = values
            if more:
                more(file)
        return tmp_path / "f.nc"

    return write


SPOILT = np.where(STEPS >= 110, 55, VALUES)
PACKED = {"kind": "i2", "scale_factor": 0.002, "add_offset": 1.0}


@pytest.mark.parametrize(
    "given",
    [
        {"values": VALUES[:110]},
        {"values": VALUES[:110], **PACKED},
        {"values": SPOILT, "valid_range": np.float32([0, 50])},
        {"values": -SPOILT, "valid_min": np.float32(-50)},
        {"values": SPOILT, "valid_range": np.int16([-1000, 20000]), **PACKED},
        {"values": SPOILT, "missing_value": np.float32(55)},
    ],
)
def test_what_the_netcdf_library_masks_is_a_gap(read, write, given):
    path = write(**given)
    with netCDF4.Dataset(path) as file:
        expected = file["u"][:].compressed()
    assert len(expected) == 110
    for source in (path, xr.load_dataset(path)):
        assert read(source).records[0].values.ravel() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("units", "calendar", "fortieth"),
    [
        ("hours since 2020-06-01 00:00:00 +02:00", "standard", "2020-06-02 16:00:00.000+02:00"),
        ("hours since 2020-6-1 0:0:0 -6:00", "standard", "2020-06-02 16:00:00.000-06:00"),
        ("hours since 2020-06-01T00:00:00Z", "standard", "2020-06-02 16:00:00.000+00:00"),
        ("hours since 2020-06-01", "standard", "2020-06-02 16:00:00.000"),
        ("days since 2020-01-20", "noleap", "2020-03-01 00:00:00.000"),
        ("days since 2020-01-20", "360_day", "2020-02-30 00:00:00.000"),
        ("days since 0001-01-01", "365_day", "0001-02-10 00:00:00.000"),
        ("months since 2020-01-01", "standard", 40),
    ],
)
def test_times_are_in_the_files_zone_and_calendar(read, write, units, calendar, fortieth):
    readings = read(write(time={"units": units, "calendar": calendar}))
    times = readings.records[0].times
    assert readings.clock.show(times[[40]])[0] == fortieth
    assert readings.clock.read(fortieth) == times[40] == pytest.approx(40 * times[1])


def test_a_fit_in_a_models_calendar(write, tmp_path):
    fit = catpipe.recover(write(time={"units": "days since 2020-01-20 12:00", "calendar": "360_day"}), time_unit="d")
    assert [time[:10] for time in fit["time"].values] == ["2020-02-30"]
    assert catpipe.plot(fit, tmp_path / "f.png").axes[2].get_xlabel() == "time after 2020-01-20 12:00:00 (d)"


def test_coordinates_bounds_and_flags_are_no_sensors(read, write):
    def more(file):
        file.createDimension("ends", 2)
        file.createVariable("when_ends", "f8", ("obs", "ends"))[:] = STEPS[:, None] ** [1.1, 1.2]
        for name in ("track", "north", "u_error"):
            file.createVariable(name, "f8", ("obs",))[:] = np.sin(STEPS)
        file["when"].bounds, file["north"].units = "when_ends", "degrees_north"

    assert read(write(more=more, coordinates="track", ancillary_variables="u_error")).sensors == ("u",)


def test_characters_label_the_sensors(read, tmp_path):
    names = np.array([b"north", b"south "])
    for coords in ({"station": names}, {"name": ("station", names)}):
        dataset = xr.Dataset({"u": (("station", "time"), [VALUES, 2 * VALUES])}, {"time": STEPS, **coords})
        dataset.to_netcdf(tmp_path / "f.nc", format="NETCDF3_CLASSIC")
        readings = read(tmp_path / "f.nc")
        assert readings.sensors == ("north", "south")
        assert readings.records[0].values[:, 1] == pytest.approx(2 * VALUES)


@pytest.mark.parametrize(
    ("data", "step"),
    [
        (VALUES, 0.5),
        (VALUES.tolist(), 0.5),
        (np.stack([VALUES, -VALUES], axis=1), 0.5),
        (pd.Series(VALUES), 0.5),
        (pd.Series(VALUES, STEPS / 2), None),
        (pd.Series(VALUES, pd.date_range("2024-01-01", periods=120, freq="500ms"), name="y"), None),
        (xr.DataArray(VALUES), 0.5),
        (xr.DataArray(np.stack([VALUES, -VALUES], axis=1)), 0.5),
        (xr.DataArray([VALUES, -VALUES], {"well": ["a", "b"], "time": STEPS / 2}), None),
    ],
)
def test_arrays_and_series(read, data, step):
    (record,) = read(data, step=step).records
    assert (record.times.tolist(), record.values[:, 0].tolist()) == ((STEPS / 2).tolist(), VALUES.tolist())


@pytest.mark.parametrize("kind", [pd.Series, pd.DataFrame])
@pytest.mark.parametrize("stride", [1, 3])
def test_a_gap_in_the_index_stays_a_gap(read, kind, stride):
    (record,) = read(kind(VALUES)[::stride].drop(range(12, 30, stride)), step=0.25 * stride).records
    assert record.times.tolist() == [0.25 * i for i in STEPS[::stride] if not 12 <= i < 30]


def test_a_masked_array_has_gaps(read):
    assert read(np.ma.masked_where(STEPS % 2 == 1, VALUES), step=1).records[0].times.tolist() == STEPS[::2].tolist()


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (VALUES, {}, "give step"),
        (pd.Series(VALUES), {}, "give step"),
        (np.stack([VALUES] * 3), {"step": 1}, "transpose"),
        (1j * VALUES, {"step": 1}, "complex"),
        ({"a": 1}, {}, "cannot take this dict"),
        (VALUES, {"step": 1, "skip": 2}, "give start"),
    ],
)
def test_what_is_no_table_of_readings_is_refused(data, options, words):
    with pytest.raises(catpipe.CatpipeError, match=words):
        catpipe.recover(data, **options)
