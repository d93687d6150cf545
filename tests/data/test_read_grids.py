"""GRIB in its many layouts, and what NetCDF says in its attributes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from fcore import DataWarning, InputError, read_archive

HERE = {"nearest": (52, 13)}
SPEEDS = np.hypot([3, 4, 5], [4, 5, 6])


def winds(numbers, height=10, add=0):
    parts = [(f"{height}u", 3 + add), (f"{height}v", 4 + add)]
    return [(name, i, value + (i or 0)) for i in numbers for name, value in parts]


@pytest.mark.parametrize("control", [0, None])
def test_the_control_and_the_members_of_several_variables(grib, control):
    numbers = [control, 1, 2]
    path = grib("run.grib", winds(numbers) + [("2t", i, 290 + (i or 0)) for i in numbers])
    wind = read_archive(path, variable="wind", **HERE)
    assert_allclose(wind.members, [SPEEDS])
    assert_allclose([wind.mean, wind.variance], [[6.404458], [1.316251]], rtol=1e-6)
    heat = read_archive(path, variable="t2m", **HERE)
    assert (heat.members.tolist(), heat.unit, wind.unit) == ([[290, 291, 292]], "K", "m/s")
    with pytest.raises(InputError, match="from: u10, v10, t2m; or 'wind'"):
        read_archive(path)


def test_a_choice_of_height(grib):
    path = grib("run.grib", winds([1, 2]) + winds([1, 2], 100, add=-1))
    with pytest.raises(InputError, match="'wind10' or 'wind100'"):
        read_archive(path, variable="wind")
    assert_allclose(read_archive(path, variable="wind10", **HERE).members, [SPEEDS[1:]])
    assert_allclose(read_archive(path, variable="wind_100m", **HERE).members, [SPEEDS[:2]])


def test_a_choice_of_pressure_level(grib):
    def at(name, level, value):
        return name, 1, value, {"typeOfLevel": "isobaricInhPa", "level": level}

    path = grib(
        "run.grib", [at("t", 850, 280), at("t", 500, 250), at("u", 850, 3), at("v", 500, 4)]
    )
    assert read_archive(path, variable="t500", **HERE).mean == [250]
    with pytest.raises(InputError, match="from: t850, t500, u850, v500$"):
        read_archive(path, variable="wind")


@pytest.mark.parametrize("key", [lambda x: x[0], lambda x: x[1], lambda x: x[:2]])
def test_fields_shared_out_among_files(grib, write, tmp_path, key):
    fields = winds([1, 2])
    for i, share in enumerate({key(field) for field in fields}):
        grib(f"{i}.grib", [field for field in fields if key(field) == share])
    write("0.grib.5b7b6.idx", b"\x80\x04 an index")
    assert read_archive(tmp_path, **HERE).mean == pytest.approx([7.106687])


def test_runs_and_steps_that_make_no_cube(grib):
    later = {"dataTime": 1200, "step": 6}
    path = grib("run.grib", [("2t", 0, 280), ("2t", 1, 282), ("2t", 1, 290, later)])
    with pytest.warns(DataWarning, match="1 forecasts have fewer than 2 members"):
        archive = read_archive(path, **HERE)
    assert (archive.lead.tolist(), archive.mean.tolist()) == ([6, 24], [290, 281])


def test_a_point_with_no_value(grib):
    masked = {"bitmapPresent": 1, "missingValue": 9999}
    with pytest.warns(DataWarning, match="dropped 1 rows with no forecast"):
        archive = read_archive(grib("run.grib", [("2t", 1, [280, 9999, 282, 283], masked)]))
    assert archive.sites == ["52N 13E", "52N 14E", "53N 13E"]


def test_the_ensemble_mean_is_no_member(grib):
    mean = ("2t", None, 281, {"productDefinitionTemplateNumber": 2, "derivedForecast": 0})
    path = grib("run.grib", [mean, ("2t", 1, 280), ("2t", 2, 282)])
    assert read_archive(path, variable="t2m", **HERE).members.tolist() == [[280, 282]]


def test_sums_from_the_start_of_a_run_are_noted(grib):
    fields = [("tp", 1, x / 1024, {"stepRange": f"0-{x}"}) for x in (6, 12)]
    with pytest.warns(DataWarning, match="tp is summed from the start of each run"):
        archive = read_archive(grib("run.grib", fields), unit="mm", **HERE)
    assert archive.leads == [6, 12]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ([("10u", 1, 3)], "half of a wind"),
        (winds([1, 2])[:-1], "member 2 has only one of u and v"),
        ([("2t", 0, 280), ("2t", None, 281)], "two fields for member 0"),
    ],
)
def test_what_is_lacking_or_twice_is_refused(grib, fields, cause):
    with pytest.raises(InputError, match=cause):
        read_archive(grib("run.grib", fields))


def test_an_analysis_as_the_outcome(grib):
    analysis = {"dataDate": 20240702, "step": 0}
    seen = grib("seen.grib", [(*field, analysis) for field in [*winds([None]), ("2t", None, 280)]])
    assert read_archive(grib("run.grib", winds([1, 2])), outcomes=seen, **HERE).obs == [5]


@pytest.fixture
def cube():
    coords = {"number": [0, 1], "step": pd.to_timedelta([24], unit="h")}
    cube = xr.DataArray([[280.0], [282.0]], coords, name="t2m")
    return cube.assign_coords(time=pd.Timestamp("2024-07-01"))


def test_grib_and_cf_times_never_move(grib, cube, write, tmp_path):
    cube.to_netcdf(tmp_path / "run.nc")
    seen = write("seen.csv", "time,obs\n2024-07-02 02:00,281\n")
    for source, options in [(grib("run.grib", [("2t", 1, 280)]), HERE), (tmp_path / "run.nc", {})]:
        local = read_archive(source, outcomes=seen, outcomes_timezone="Europe/Berlin", **options)
        assert local.obs == [281]
        with pytest.warns(DataWarning, match="CF times are in UTC.*each its own zone"):
            both = read_archive(source, outcomes=seen, timezone="Europe/Berlin", **options)
        assert (both.valid_time.hour, both.obs) == ([0], [281])


def test_netcdf_in_local_time_has_a_cure(cube, tmp_path):
    cube.to_dataset().assign_attrs(timezone="Europe/Berlin").to_netcdf(tmp_path / "run.nc")
    with pytest.warns(DataWarning, match="in spite of the words 'timezone, Europe/Berlin'"):
        assert read_archive(tmp_path / "run.nc").valid_time.hour == [0]
    rows = xr.load_dataset(tmp_path / "run.nc", decode_timedelta=True).to_dataframe()
    archive = read_archive(rows, timezone="Europe/Berlin")
    assert (archive.valid_time.hour, archive.mean) == ([22], [281])


@pytest.mark.parametrize("options", [{}, {"variable": "wind"}, {"variable": "wind10"}])
def test_u_and_v_in_files_of_their_own(cube, tmp_path, options):
    halves = {"u10": cube.copy(data=[[3.0], [6]]), "v10": cube.copy(data=[[-4.0], [8]])}
    for name, half in halves.items():
        half.rename(name).to_netcdf(tmp_path / f"{name}.nc")
    time = {"time": pd.to_datetime(["2024-07-02"])}
    seen = [xr.DataArray([x], time, name=name) for name, x in [("u10", -5.0), ("v10", 12.0)]]
    archive = read_archive(tmp_path, outcomes=seen, **options)
    assert (archive.members.tolist(), archive.obs) == ([[5, 10]], [13])
    for other in (halves["v10"][:1], halves["v10"].assign_coords(time=time["time"][0])):
        with pytest.raises(InputError, match="half of a wind"):
            read_archive([tmp_path / "u10.nc", other.rename("v10")], **options)
    with pytest.raises(InputError, match="half of a wind"):
        read_archive(tmp_path, outcomes=seen[0], **options)


def test_a_unit_under_another_attribute(cube):
    assert read_archive(cube.assign_attrs(Unit="K"), unit="°C").mean == pytest.approx([7.85])
    assert read_archive(cube.assign_attrs(units="Kel"), columns={"t2m": "t2m (K)"}).unit == "K"


def test_a_time_that_declares_itself_the_run(cube):
    cube["time"].attrs["standard_name"] = "forecast_reference_time"
    assert read_archive(cube.rename(step="forecast_period")).valid_time.day == [2]


def test_what_lies_beside_a_variable_is_noted(cube):
    later = cube.assign_coords(time=pd.Timestamp("2024-07-02"), height=100)
    with pytest.warns(DataWarning, match="height 100, height 2 were pooled"):
        read_archive([cube.assign_coords(height=2), later])
    with pytest.warns(DataWarning, match="'t2m_control' looks like a control run"):
        read_archive(xr.Dataset({"t2m": cube, "t2m_control": cube.isel(number=0, drop=True)}))
    with pytest.warns(DataWarning, match="in spite of the words 'time_zone, CET'"):
        read_archive(cube.to_dataset().assign_attrs(time_zone="CET"))


@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_a_model_calendar_is_not_called_damage(cube, calendar, tmp_path):
    time = xr.Variable((), 59, {"units": "days since 2024-01-01", "calendar": calendar})
    cube.assign_coords(time=time).to_netcdf(tmp_path / "run.nc")
    with pytest.raises(InputError, match=f"{calendar} calendar are not supported"):
        read_archive(tmp_path / "run.nc")
