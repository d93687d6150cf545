"""Units that sources state, and codes for gaps."""

import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from fcore import DataWarning, InputError, read_archive

FIRST = {"issue_time": "first"}


@pytest.fixture
def in_kmh(open_meteo):
    return open_meteo("kmh.csv", "wind_speed_10m", "km/h", [18, 19.8, 21.6])


def test_one_file_keeps_its_unit_unless_asked(in_kmh):
    archive = read_archive(in_kmh, **FIRST)
    assert (archive.unit, archive.members[0].tolist()) == ("km/h", [18, 19.8, 21.6])
    archive = read_archive(in_kmh, unit="m s-1", **FIRST)
    assert archive.unit == "m/s"
    assert_allclose(archive.members[0], [5, 5.5, 6])


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("time,wind_speed_10m (m/s)\n{},5\n", {}),
        ("time,wind_ms\n{},5\n", {}),
        ("time,Wind [kn]\n{},9.7192225\n", {}),
        ("time,sknt\n{},9.7192225\n", {}),
        ("time,value,unit\n{},5,m/s\n", {}),
        ("time,value,uom\n{},5,m/s\n2024-07-01T01:00,,\n", {}),
        ("time,wind\nUTC,m/s\n{},5\n", {}),
        ("time,obs\n,[m s-1]\n,Avg\n{},5\n", {}),
        ("time,Wind speed (m/s) 10m\n{},5\n", {}),
        ("time,wind_m_per_s\n{},5\n", {}),
        ("time,WindSpeedKnots\n{},9.7192225\n", {}),
        ("time,wind (metre second-1)\n{},5\n", {}),
        ("time,wind (m/sek)\n{},5\n", {"outcomes_unit": "m/s"}),
        ("time,wind (kt)\n{},5\n", {"outcomes_columns": {"wind": "obs (m/s)"}}),
        ("time,v (m/s)\n{},5\n", {}),
        ("Unit: m/s\ntime,wind\n{},5\n", {}),
        ("time,wind\n{},5\n", {"outcomes_unit": "m/s"}),
        ("time,FH,FX\n{},50,90\n", {"outcomes_columns": {"FH": "obs (0.1 m/s)"}}),
    ],
)
def test_outcomes_are_converted_to_the_unit_of_the_forecasts(in_kmh, write, content, options):
    outcomes = write("seen.csv", content.format("2024-07-01T00:00"))
    archive = read_archive(in_kmh, outcomes=outcomes, **FIRST, **options)
    assert (archive.unit, archive.obs[0]) == ("km/h", pytest.approx(18))


def test_units_in_netcdf(tmp_path):
    time = {"valid_time": pd.to_datetime(["2024-07-01"])}
    runs = xr.DataArray([[283.15], [285.15]], {"number": [0, 1], **time}, attrs={"units": "K"})
    runs.rename("t2m").to_netcdf(tmp_path / "runs.nc")
    seen = xr.DataArray([50.0], time, name="temperature", attrs={"units": "degF"})
    archive = read_archive(tmp_path / "runs.nc", outcomes=seen, unit="°C", **FIRST)
    assert_allclose([archive.obs, archive.mean, archive.variance], [[10], [11], [1]])
    with pytest.raises(InputError, match="m/s cannot be converted to K"):
        read_archive(runs, outcomes=seen.assign_attrs(units="m s-1"), **FIRST)


def test_files_are_pooled_in_one_unit_or_not_at_all(in_kmh, open_meteo):
    in_ms = open_meteo("ms.csv", "wind_speed_10m", "m/s", [5, 5.5, 6], day=2)
    assert_allclose(read_archive([in_kmh, in_ms], **FIRST).mean, [19.8] * 4)
    heat = open_meteo("heat.csv", "temperature_2m", "°C", [5, 5.5, 6], day=2)
    with pytest.raises(InputError, match="heat.csv.*°C cannot be converted to km/h"):
        read_archive([in_kmh, heat], **FIRST)
    gusts = open_meteo("gusts.csv", "wind_gusts_10m", "km/h", [5, 5.5, 6], day=2)
    with pytest.warns(DataWarning, match="wind_gusts_10m, wind_speed_10m were pooled"):
        read_archive([in_kmh, gusts], **FIRST)


@pytest.mark.parametrize(
    ("header", "row", "options", "unit", "expected"),
    [
        ("obs (kW),mean (MW),sd (kW)", "4000,5,2000", {}, "MW", [4, 5, 4]),
        ('"obs (10 m, km/h)",mean (m/s),var (km²/h²)', "36,9,12.96", {}, "m/s", [10, 9, 1]),
        ("obs (°F),mean (°C),sd (K)", "50,11,2", {}, "°C", [10, 11, 4]),
        ("obs,mean (km/h),variance", "36,36,12.96", {"unit": "m/s"}, "m/s", [10, 10, 1]),
        (
            "obs,mean,sd",
            "17,290.15,2",
            {"unit": "K", "outcomes_unit": "°C"},
            "K",
            [290.15] * 2 + [4],
        ),
        ("obs,mean,sd", "280,30,2", {"unit": "MW"}, "MW", [280, 30, 4]),
        ("obs (MW),mean (MW),sd", "280,30,2", {}, "MW", [280, 30, 4]),
    ],
)
def test_units_within_a_table(read, header, row, options, unit, expected):
    archive = read(f"valid_time,lead,{header}\n2024-07-01,24,{row}\n", **options)
    assert archive.unit == unit
    assert_allclose([*archive.obs, *archive.mean, *archive.variance], expected)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("obs,mean,sd", "kelvin against Celsius.*outcomes_unit=.*unit='MW'"),
        ("obs (MWh),mean (m/s),sd", "MWh cannot be converted to m/s"),
        ("obs (Bft),mean (m/s),sd", "Bft cannot be converted to m/s"),
    ],
)
def test_mismatches_within_a_table(read, header, cause):
    with pytest.raises(InputError, match=cause):
        read(f"valid_time,lead,{header}\n2024-07-01,24,280,30,2\n")


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("valid_time,lead,obs,mean (km/h),sd\n{},5,19,1\n", "better if in km/h and m/s"),
        ("valid_time,lead,obs (furlongs),mean (m),sd\n{},5,5,1\n", "speaks of furlongs"),
        ("Output, in MW\nvalid_time,lead,obs,mean,sd\n{},5,5,1\n", "speaks of MW,"),
        ("Wind speed in knots\nvalid_time,lead,obs,mean,sd\n{},5,5,1\n", "speaks of kt"),
    ],
)
def test_a_unit_in_doubt_is_noted(read, content, note):
    with pytest.warns(DataWarning, match=note):
        assert read(content.format("2024-07-01,24")).obs == [5]


def test_a_file_with_no_unit_among_others_is_noted(write):
    content = "valid_time,lead,mean{},sd\n2024-07-0{},24,5,1\n"
    files = [write("a.csv", content.format(" (kt)", 1)), write("b.csv", content.format("", 2))]
    with pytest.warns(DataWarning, match="b.csv states no unit, and was taken to be in kt"):
        assert read_archive(files).unit == "kt"


def with_outcomes(values, forecast="wind_speed_member_0", level=6):
    rows = [f"2024-07-0{i + 1},24,{x},{level}\n" for i, x in enumerate(values)]
    return f"valid_time,lead,obs,{forecast}\n" + "".join(rows)


@pytest.mark.parametrize("code", [99, 99.9, 998, 999.99, -888, 6999, 999999])
@pytest.mark.parametrize("forecast", ["wind_speed_member_0", "m1 (m/s)", "m1 (°C)"])
def test_codes_for_gaps(read, code, forecast):
    content = with_outcomes([5.2, code, 6.1], forecast)
    with pytest.raises(InputError, match="row 3.*looks like a code for a gap.*missing="):
        read(content)
    assert_allclose(read(content, missing=[code]).obs, [5.2, float("nan"), 6.1])


def test_a_99_may_be_a_value(read):
    assert read(with_outcomes([5, 99, 6], "m1", level=80)).obs[1] == 99
    assert read(with_outcomes([5, 99, 6]), missing="none").obs[1] == 99
    for forecast in ("m1", "m1 (MW)", "m1 (%)", "m1 (°F)", "wind_m1", "wind_speed_m1 (km/h)"):
        assert read(with_outcomes([44, 99, 46], forecast, level=45)).obs[1] == 99
    with pytest.warns(DataWarning, match="99 in column 'obs' looks like a code"):
        assert read(with_outcomes([5, 99, 6], "m1")).obs[1] == 99


def test_a_negative_speed_with_no_name_is_noted(read):
    with pytest.warns(DataWarning, match="an outcome is -9 m/s; if a code"):
        read(with_outcomes([5, 6, 7, -9, 5, 6], "m1 (m/s)"))


def test_energy_is_power_over_an_hour():
    def read_every(step):
        times = {"valid_time": pd.date_range("2024-07-01", periods=2, freq=step)}
        forecasts = pd.DataFrame({**times, "lead": 24, "m1 (MW)": 5})
        return read_archive(forecasts, outcomes=pd.DataFrame({**times, "obs (kWh)": 4000}))

    assert read_every("1h").obs.tolist() == [4, 4]
    with pytest.warns(DataWarning, match="kWh and MW are comparable only for periods of an hour"):
        assert read_every("24h").obs.tolist() == [4, 4]
    assert read_every("15min").obs.tolist() == [16, 16]


def test_a_gap_at_a_site_called_k_is_no_row_of_units(read, write):
    seen = write("seen.csv", "site,time,obs\nK,Jul 1 2024,\nK,Jul 2 2024,4\n")
    with pytest.warns(DataWarning, match="left out 1 outcomes"):
        assert read("site,valid_time,lead,m1\nK,2024-07-02,24,5\n", outcomes=seen).obs == [4]


def test_a_row_of_units_serves_times_and_leads_too(read):
    content = "valid_time;lead;mean;sd\nUTC+2;days;km/h;km/h\n2024-07-01 12:00;2;18,0;3,6\n"
    archive = read(content, unit="m/s")
    assert_allclose([archive.valid_time.hour, archive.lead], [[10], [48]])
    assert_allclose([archive.mean, archive.variance], [[5], [1]])


def test_a_negative_wind_among_the_outcomes(in_kmh, write):
    with pytest.raises(InputError, match="negative wind speed.*outcomes_missing="):
        read_archive(in_kmh, outcomes=write("seen.csv", "time,obs\n2024-07-01 00:00,-1\n"), **FIRST)
