import gzip
import io
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

from fcore import DataWarning, InputError, read_archive
from fcore.data.readers import _table

CLEAN = """\
site,valid_time,lead,obs,member_0,member_1
007,2020-01-14 12:00,24,1.5,1.25,2.75
007,2020-01-14 12:00,48,1.5,0.5,3.5
Münster,2020-02-03 00:00,24,,-1.5,2.5
NA,2020-01-14 12:00,24,4.25,4.0,4.0
"""
EXPECTED = pd.DataFrame(
    {
        "site": ["007", "007", "Münster", "NA"],
        "valid_time": pd.to_datetime(
            ["2020-01-14 12:00"] * 2 + ["2020-02-03 00:00", "2020-01-14 12:00"], utc=True
        ).as_unit("us"),
        "lead": [24.0, 48, 24, 24],
        "obs": [1.5, 1.5, np.nan, 4.25],
        "mean": [2.0, 2, 0.5, 4],
        "variance": [0.5625, 2.25, 4, 0],
    }
)
HEAD = "valid_time,lead,obs,mean,sd\n"


@pytest.fixture
def table():
    return pd.read_csv(io.StringIO(CLEAN), dtype={"site": str}, keep_default_na=False, na_values="")


def assert_clean(archive):
    assert_frame_equal(archive.to_frame(), EXPECTED)


def dates(first, second):
    return CLEAN.replace("2020-01-14 12:00", first).replace("2020-02-03 00:00", second)


SAVED_AS = {
    "clean": CLEAN,
    "no final line end": CLEAN.strip(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted": "\n".join('"' + line.replace(",", '","') + '"' for line in CLEAN.splitlines()),
    "windows": CLEAN.replace("\n", "\r\n"),
    "titles": "Forecasts, by time\nsep=,\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,\n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "spaces": CLEAN.replace(",", " , "),
    "upper case": CLEAN.replace("site,valid_time,lead,obs", "Station,Valid Time,LEADTIME (h),Obs"),
    "shuffled": "\n".join(CLEAN.splitlines()[i] for i in (0, 4, 2, 3, 1)),
    **{f"gap as {gap}": CLEAN.replace(",,", f",{gap},") for gap in ("NA", "#N/A", "Null", " - ")},
    "iso": dates("2020-01-14T12:00:00Z", "2020-02-03T00Z"),
    "offsets": dates("2020-01-14 13:00+01:00", "2020-02-02 19:00:00-0500"),
    "day first": dates("14/01/2020 12:00", "3/2/2020 0:00"),
    "month first": dates("1/14/2020 12:00 PM", "2/3/2020 12:00 AM"),
    "dotted": dates("14.01.2020 12:00", "03.02.2020"),
    "compact": dates("2020011412", "2020020300"),
    "month names": dates("14 Jan 2020 12:00", '"February 3, 2020"'),
    "seconds since 1970": dates("1579003200", "1580688000"),
    "leads with units": CLEAN.replace(",24,", ",24h,").replace(",48,", ",2 days,"),
    "exponents": CLEAN.replace(",24,", ",2.4e+01,"),
    "iso leads": CLEAN.replace(",24,", ",PT24H,").replace(",48,", ",2 days 00:00:00,"),
    "days": CLEAN.replace(",24,", ",1,").replace(",48,", ",2,").replace("lead", "lead_days"),
    "date and hour": CLEAN.replace("valid_time", "valid_date,valid_hour").replace(" ", ","),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_files_as_people_save_them(read, form):
    archive = read(SAVED_AS[form])
    assert_clean(archive)
    assert archive.notes == ()


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (CLEAN.encode("cp1252"), "read as cp1252"),
        (CLEAN + CLEAN.splitlines()[1], "merged 1 duplicate"),
        (CLEAN + "X,2020-01-14 12:00,24,1,,\n", "dropped 1 rows with no forecast, such as row 6"),
        (CLEAN + "\nSource: a weather service\n", "skipped 1 rows"),
        (dates("43844.5", "43864"), "spreadsheet's day numbers"),
    ],
)
def test_what_is_dropped_or_guessed_is_reported(read, content, note):
    with pytest.warns(DataWarning, match=note):
        archive = read(content)
    assert_clean(archive)
    assert note in repr(archive)


@pytest.mark.parametrize(
    ("site", "encoding"), [("Tromsø Šibenik", "cp1252"), ("Łódź", "cp1250"), ("Москва", "cp1251")]
)
def test_legacy_code_pages(read, site, encoding):
    with pytest.warns(DataWarning, match=encoding):
        assert read(f"site,{HEAD}{site},2020-01-01,6,1,1,1\n".encode(encoding)).sites == [site]


def test_a_run_with_fewer_members_is_used_with_a_note(table):
    with pytest.warns(DataWarning, match="1 forecasts have fewer than 2 members, down to 1"):
        archive = read_archive([table[:3], table[3:].drop(columns="member_1")])
    assert_clean(archive)


def test_frames_parquet_and_workbooks(table, tmp_path):
    assert_clean(read_archive(table))
    assert_clean(read_archive(table.set_index(["site", "valid_time"])))
    assert_clean(read_archive(read_archive(table).to_frame(full=True)))
    assert_clean(read_archive(EXPECTED))
    table.to_parquet(tmp_path / "parts", partition_cols=["site"])
    assert_clean(read_archive(tmp_path / "parts"))
    table["valid_time"] = pd.to_datetime(table["valid_time"])
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["notes"]}).to_excel(book, sheet_name="About")
        table.to_excel(book, sheet_name="Runs", startrow=2, startcol=1, index=False)
    assert_clean(read_archive(tmp_path / "book.xlsx"))


def test_one_file_for_each_run_with_outcomes_apart(table, tmp_path):
    for i in range(4):
        table[i : i + 1].drop(columns="obs").to_csv(tmp_path / f"run{i}.csv", index=False)
    seen = table[1:][["site", "valid_time", "obs"]].set_axis(["Station", "time", "Temp"], axis=1)
    assert_clean(read_archive(str(tmp_path / "run*.csv"), outcomes=seen))
    with pytest.raises(InputError, match="no outcome matches"):
        read_archive(tmp_path, outcomes=seen.assign(Station=["a", "b", "c"]))
    with pytest.raises(InputError, match="different outcomes"):
        read_archive(table, outcomes=seen.assign(Temp=9))


def test_members_in_rows_and_renamed_columns(table):
    rows = table.melt(["site", "valid_time", "lead", "obs"], var_name="number", value_name="t2m")
    assert_clean(read_archive(rows.sample(frac=1, random_state=0)))
    theirs = table.rename(columns={"obs": "Messwert", "valid_time": "Gültig"})
    assert_clean(read_archive(theirs, columns={"Messwert": "obs", "Gültig": "valid_time"}))
    with pytest.raises(InputError, match="conflicts with a duplicate"):
        read_archive(pd.concat([rows, rows[:1].assign(t2m=9)]))


@pytest.mark.parametrize(
    "names", [("u_0", "v_0", "u_1", "v_1"), ("gec00.u", "gec00.v", "gep01.u", "gep01.v")]
)
def test_wind_speed_is_taken_member_by_member(read, names):
    archive = read(f"valid_time,lead,{','.join(names)}\n2020-01-01,6,3,4,-6,-8\n")
    assert_allclose(archive.members, [[5, 10]])


def test_quantiles_and_intervals_of_a_normal_law_give_its_moments(read):
    q = stats.norm(5, 2).ppf([0.025, 0.5, 0.9, 0.975])
    frame = read(f"valid_time,lead,q2.5,q50,q90\n2020-01-01,6,{q[0]},{q[1]},{q[2]}\n").to_frame()
    assert_allclose(frame[["mean", "variance"]], [[5, 4]])
    frame = read(
        f"valid_time,lead,lower,upper\n2020-01-01,6,{q[0]},{q[3]}\n", interval=0.95
    ).to_frame()
    assert_allclose(frame[["mean", "variance"]], [[5, 4]])


def test_open_meteo_with_its_control_run_and_offset(read):
    content = (
        "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
        "52.5,13.4,38.0,7200,Europe/Berlin,CEST\n\n"
        "time,temperature_2m (°C),temperature_2m_member01 (°C)\n"
        "2024-06-01T02:00,10,12\n2024-06-01T05:00,11,15\n"
    )
    archive = read(content, issue_time="2024-06-01 00:00")
    assert archive.leads == [0, 3]
    assert_allclose(archive.members, [[10, 12], [11, 15]])


def test_daylight_saving(read):
    twice = read(HEAD + "2025-10-26 02:00+02:00,6,1,1,1\n2025-10-26 02:00+01:00,6,2,1,1\n")
    assert twice.to_frame()["valid_time"].dt.hour.tolist() == [0, 1]
    local = read(
        HEAD + "2025-01-01 12:00,6,1,1,1\n2025-07-01 12:00,6,2,1,1\n", timezone="Europe/Berlin"
    )
    assert local.to_frame()["valid_time"].dt.hour.tolist() == [11, 10]


def test_options_settle_what_is_ambiguous(read):
    for dayfirst, month in [(True, 2), (False, 1)]:
        frame = read(HEAD + "01/02/2020,6,-999,1,1\n", dayfirst=dayfirst, missing=[-999]).to_frame()
        assert (frame["valid_time"].dt.month.item(), frame["obs"].count()) == (month, 0)
    for decimal, mean in [(",", 1.234), (".", 1234)]:
        assert (
            read(HEAD + '2020-01-01,6,1,"1,234",1\n', decimal=decimal).to_frame()["mean"].item()
            == mean
        )
    assert "Łódź" in read(CLEAN.replace("NA", "Łódź").encode("cp1250"), encoding="cp1250").sites


def test_a_pressure_of_999_is_no_code(read):
    rows = "".join(f"2020-01-0{i + 1},6,{p},1000,1\n" for i, p in enumerate([990, 999, 1010]))
    assert read(HEAD + rows).to_frame()["obs"].tolist() == [990, 999, 1010]


LONG = HEAD + "".join(f"2020-01-{day:02},6,1,1,1.25\n" for day in range(1, 30))


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "empty"),
        (HEAD, {}, "no rows"),
        ("a,b\n1,2\n", {}, "no row names a time column"),
        (CLEAN[:-9], {}, "row 5 has 4 fields.*cut off"),
        (LONG[:-2], {}, "ends in '1.2'.*cut off"),
        (CLEAN.encode("utf-16")[:-3], {}, "cut off"),
        (b"PAR1 and no more", {}, "damaged or cut off"),
        (b"PK\x03\x04 and no more", {}, "damaged or cut off"),
        (b"\x89HDF\r\n\x1a\n and no more", {}, "damaged or cut off"),
        (HEAD + "2020-01-01,6,1,5,1,1\n", {}, "row 2 has 6 fields"),
        (HEAD + "01/02/2020,6,1,1,1\n", {}, "'valid_time', row 2.*dayfirst="),
        (HEAD + "13/02/2020,6,1,1,1\n02/14/2020,6,1,1,1\n", {}, "dayfirst="),
        (HEAD + "13/02/2020,6,1,1,1\n", {"dayfirst": False}, "is not a time"),
        (HEAD + "2020-13-02,6,1,1,1\n", {}, "is not a time"),
        (HEAD + "2020,6,1,1,1\n", {}, "is not a time"),
        (HEAD + "2020-01-01 12:00 CET,6,1,1,1\n", {}, "is not a time"),
        (HEAD + "2020-01-01 12:00 GMT+2,6,1,1,1\n", {}, "is not a time"),
        (HEAD + "2020-01-01 12:00Z,6,1,1,1\n2020-01-02 12:00,6,1,1,1\n", {}, "row 3.*no offset"),
        (HEAD + "2025-10-26 02:30,6,1,1,1\n", {"timezone": "Europe/Berlin"}, "occurs twice"),
        (HEAD.replace("_time", "_time (CET)") + "2020-01-01,6,1,1,1\n", {}, "timezone="),
        ("\n\n" + HEAD + "\n2020-01-01,6,1,warm,1\n", {}, "'mean', row 5: 'warm' is not a number"),
        (HEAD + '2020-01-01,6,1,"1,234",1\n', {}, "decimals or thousands"),
        (HEAD + "2020-01-01,6,inf,1,1\n", {}, "not finite"),
        (HEAD + "2020-01-01,6,True,1,1\n", {}, "not a number"),
        (HEAD + "2020-01-01,soon,1,1,1\n", {}, "is not a lead"),
        (HEAD + "2020-01-01,-6,1,1,1\n", {}, "negative lead"),
        (HEAD + "2020-01-01,6,1,1,-1\n", {}, "negative sd"),
        (CLEAN.replace("4.25", "-999"), {}, "'obs', row 5: '-999.0' looks like a code.*missing="),
        (
            HEAD + "2020-01-01,6,1,1,1\n2020-01-01,6,1,2,1\n",
            {},
            "conflicting duplicates.*row 2.*row 3",
        ),
        (HEAD + "2020-01-01,6,1,1,1\n2020-01-01,12,2,2,1\n", {}, "outcomes differ between leads"),
        (HEAD + "2020-01-01,6,17,290,1\n", {}, "kelvin against Celsius"),
        ("valid_time,lead,wind_speed_member_0\n2020-01-01,6,-1\n", {}, "negative wind"),
        ("valid_time,lead,u_0,u_1\n2020-01-01,6,1,2\n", {}, "half of a wind"),
        ("valid_time,lead,a_m1,b_m1\n2020-01-01,6,1,2\n", {}, "variable= from: a, b"),
        ("valid_time,lead,q10,q90\n2020-01-01,6,2,1\n", {}, "must not cross"),
        ("valid_time,lead,lower,upper\n2020-01-01,6,1,2\n", {}, "interval="),
        ("valid_time,lead,obs\n2020-01-01,6,1\n", {}, "no forecast"),
        ("valid_time,lead,q10\n2020-01-01,6,1\n", {}, "at least two quantiles"),
        ("valid_time,lead,obs,obs,mean,sd\n2020-01-01,6,1,2,1,1\n", {}, "both mean obs"),
        ("time,lead,mean,sd\n2020-01-01,6,1,1\n", {}, "valid time or the issue time"),
        (
            "valid_time,issue_time,lead,mean,sd\n2020-01-02,2020-01-01,6,1,1\n",
            {},
            "is not valid_time - issue_time",
        ),
        (CLEAN, {"columns": {"Messwert": "obs"}}, "no column messwert"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_is_wrong_names_the_file_and_the_cause(read, content, options, cause):
    with pytest.raises(InputError, match=cause) as error:
        read(content, **options)
    assert "forecasts.csv" in str(error.value)


@pytest.fixture
def cube():
    coords = {
        "number": [0, 1],
        "step": pd.to_timedelta([12, 36], unit="h"),
        "latitude": [50.0, 51.0],
        "longitude": [0.0, 359.0],
    }
    cube = xr.DataArray(np.arange(16.0).reshape(2, 2, 2, 2), coords, name="t2m")
    return cube.assign_coords(time=pd.Timestamp("2018-04-04 12:00"))


@pytest.mark.parametrize("engine", [None, "scipy", "h5netcdf"])
def test_grid_points_become_sites(cube, engine, tmp_path):
    source = cube
    if engine:
        cube.to_netcdf(source := tmp_path / "run.nc", engine=engine)
    assert read_archive(source).sites == ["50N 0E", "50N 1W", "51N 0E", "51N 1W"]
    archive = read_archive(source, nearest={"home": (50.9, -0.8)})
    assert_allclose(archive.members, [[3, 11], [7, 15]])
    assert archive.to_frame()["valid_time"].iloc[1] == pd.Timestamp("2018-04-06", tz="UTC")
    with pytest.raises(InputError, match="outside the grid"):
        read_archive(source, nearest=(0, 50))


def test_cubes_with_other_names_and_dimensions(cube):
    other = cube.rename(time="forecast_reference_time", number="realization", step="leadtime")
    assert_frame_equal(read_archive(other).to_frame(), read_archive(cube).to_frame())
    wind = read_archive(xr.Dataset({"u10": 3 * cube, "v10": -4 * cube}))
    assert_allclose(wind.members, 5 * read_archive(cube).members)
    rows = cube.to_dataframe().reset_index()
    assert_allclose(read_archive(rows, nearest=(51, -1)).members, [[3, 11], [7, 15]])
    with pytest.raises(InputError, match="select one height"):
        read_archive(cube.expand_dims(height=[10, 100]))


def test_grib(tmp_path):
    import eccodes

    path = tmp_path / "run.grib"
    with path.open("wb") as file:
        for number, step in np.ndindex(2, 2):
            message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
            keys = {"productDefinitionTemplateNumber": 1, "number": number, "step": 12 * step}
            for key, value in keys.items():
                eccodes.codes_set(message, key, value)
            size = eccodes.codes_get_size(message, "values")
            eccodes.codes_set_values(message, np.full(size, 280.0 + number + 10 * step))
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    assert_allclose(read_archive(path, nearest=(50, 10)).members, [[280, 281], [290, 291]])
    assert [x.name for x in tmp_path.iterdir()] == ["run.grib"]
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(InputError, match="cut off"):
        read_archive(path)


def test_a_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "cfgrib", None)
    with pytest.raises(InputError, match="'grib' extra"):
        read(b"GRIB\0\0")


def test_oversized_input_is_refused_before_it_is_loaded(read, cube, monkeypatch):
    huge = cube.expand_dims(site=10**8)  # a view: 13 GB if it were loaded
    tracemalloc.start()
    with pytest.raises(InputError, match="exceed the limit"):
        read_archive(huge)
    assert tracemalloc.get_traced_memory()[1] < 10**7
    tracemalloc.stop()
    monkeypatch.setattr(_table, "MAX_VALUES", 20)
    with pytest.raises(InputError, match="exceed the limit"):
        read(gzip.compress(CLEAN.encode()))


def test_split_and_select(table):
    archive = read_archive(table)
    assert [len(part) for part in archive.split("2020-02-03")] == [3, 1]
    assert_allclose(archive.select(leads=48, sites="007").members, [[0.5, 3.5]])
    for call, cause in [
        (lambda: archive.split("2021-01-01"), "one part empty"),
        (lambda: archive.split("01/02/2020"), "must be a time such as"),
        (lambda: archive.select(leads=[12]), "no lead 12 here, only 24, 48"),
    ]:
        with pytest.raises(InputError, match=cause):
            call()
