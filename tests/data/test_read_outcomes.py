"""A second source: its own options, its layouts, and the join."""

from datetime import timedelta

import pandas as pd
import pytest
import xarray as xr

from fcore import DataWarning, InputError, read_archive
from fcore.cli import main

FORECASTS = "site,valid_time,lead,mean,sd\n" + "".join(
    f"{site},2024-07-01 0{hour}:00,24,5,1\n" for site in ("00433", "15000") for hour in (0, 1)
)
LOCAL = "site,time,obs\n" + "".join(f"15000,2024-07-01 0{i}:00,{i + 1}\n" for i in range(4))
AT_53 = "station,valid,speed\n15000,2024-06-30 23:53,9\n15000,2024-07-01 00:53,11\n"


@pytest.fixture
def joined(read, write):
    """The known outcomes, by site and hour."""

    def joined(outcomes, forecasts=FORECASTS, **options):
        archive = read(forecasts, outcomes=write("outcomes.csv", outcomes), **options)
        rows = archive.to_frame().dropna().itertuples()
        return {(row.site, row.valid_time.hour): pytest.approx(row.obs) for row in rows}

    return joined


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("site,time,u10,v10\n15000,2024-07-01 00:00,3,4\n", 5),
        ("site,time,wind_u,wind_v,flag\n15000,2024-07-01 00:00,-3,4,1\n", 5),
        ("station,year,month,day,hour,wspd\n15000,2024,7,1,0,14.4\n", 14.4),
        ("station;Jahr;Monat;Tag;Stunde;Wind\n15000;2024;7;1;0;14,4\n", 14.4),
        ("STN,YYYYMMDD,HH,FH\n15000,20240630,24,40\n", 40),
        ("STATIONS_ID;MESS_DATUM;QN_3; F; D;eor\n 15000;2024070100; 10; 5.1; 250;eor\n", 5.1),
        ('"MTU (UTC)","Area","Actual (MW)"\n'
         '"01/07/2024 00:00:00 - 01/07/2024 01:00:00","15000","4"\n', 4),
        ('"MTU (UTC)","Area","Actual (MW)"\n"01.07.2024 00:00 - 01.07.2024 00:15",15000,4\n', 4),
        ("Station: 15000\ntime,wind\n2024-07-01 00:00,7\n", 7),
    ],
)  # fmt: skip
def test_layouts_of_outcomes(joined, content, expected):
    assert joined(content) == {("15000", 0): expected}


def test_the_outcomes_have_a_zone_of_their_own(joined):
    with pytest.warns(DataWarning, match="left out 2 outcomes"):
        assert joined(LOCAL, outcomes_timezone="Europe/Berlin") == {
            ("15000", 0): 3,
            ("15000", 1): 4,
        }


def test_one_zone_for_both_sources_is_noted(joined):
    both, expected = (
        LOCAL[: LOCAL.index("15000,2024-07-01 02")],
        {("15000", 22): 1, ("15000", 23): 2},
    )
    with pytest.warns(DataWarning, match="moved both the forecasts and the outcomes"):
        assert joined(both, timezone="Europe/Berlin") == expected
    assert joined(both, timezone="Europe/Berlin", outcomes_timezone="Europe/Berlin") == expected


def test_outcomes_in_the_repeated_hour_are_left_out(joined):
    forecasts = "valid_time,lead,mean,sd\n" + "".join(
        f"2024-10-27 0{i}:00,6,5,1\n" for i in range(3)
    )
    outcomes = "time,obs\n2024-10-27 02:00,1\n2024-10-27 02:00,2\n2024-10-27 03:00,3\n"
    with pytest.warns(DataWarning, match="2024-10-27 02:00, which occurs twice or never"):
        assert joined(outcomes, forecasts, outcomes_timezone="Europe/Berlin") == {("site", 2): 3}


def test_the_other_options_of_the_outcomes(joined):
    content = 'Ort,Wann,Wind,Böe\n15000,01/07/2024 00:00,"1,234",9\n15000,01/07/2024 01:00,M,9\n'
    options = {
        "outcomes_columns": {"Wann": "valid_time"},
        "outcomes_dayfirst": True,
        "outcomes_decimal": ",",
        "outcomes_encoding": "cp850",
        "outcomes_missing": ["M"],
    }
    with pytest.raises(InputError, match="outcomes_variable= from: wind, böe"):
        joined(content.encode("cp850"), **options)
    assert joined(content.encode("cp850"), outcomes_variable="Wind", **options) == {
        ("15000", 0): 1.234
    }


def test_forecasts_and_outcomes_on_two_sheets(tmp_path):
    path, when = tmp_path / "book.xlsx", {"valid_time": ["2024-07-01 12:00"]}
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({**when, "lead": 24, "m1": 5}).to_excel(book, sheet_name="Runs", index=False)
        pd.DataFrame({**when, "obs": 6}).to_excel(book, sheet_name="Seen", index=False)
    assert read_archive(path, sheet="Runs", outcomes=path, outcomes_sheet="Seen").obs == [6]


@pytest.mark.parametrize(("header", "row"), [("min,max", "4,7"), ("speed,gust", "M,7")])
def test_two_quantities_are_a_question(joined, header, row):
    with pytest.raises(InputError, match="outcomes_variable= from: " + header.replace(",", ", ")):
        joined(f"site,time,{header}\n15000,2024-07-01 00:00,{row}\n")


def test_the_outcome_is_the_variable_of_the_forecast(joined):
    forecasts = "valid_time,lead,t2m_member_0\n2024-07-01,24,5\n"
    assert joined("time,rain,t2m\n2024-07-01,0,6\n", forecasts) == {("site", 0): 6}


@pytest.mark.parametrize("tolerance", ["10min", timedelta(minutes=7), "0.5h"])
def test_reports_before_the_hour(joined, tolerance):
    assert joined(AT_53, tolerance=tolerance) == {("15000", 0): 9, ("15000", 1): 11}


def test_the_tolerance_that_would_serve_is_named(joined):
    for options in ({}, {"tolerance": "5min"}):
        with pytest.raises(InputError, match="tolerance='10min' would give 2 valid times"):
            joined(AT_53, **options)
    with pytest.warns(DataWarning, match="tolerance='20min' would give 1 valid times"):
        assert joined(AT_53.replace("06-30 23:53", "07-01 00:00").replace("00:53", "01:20")) == {
            ("15000", 0): 9
        }


def test_the_nearest_report_that_has_a_value_is_taken(joined):
    with pytest.warns(DataWarning, match="left out 2 outcomes"):
        found = joined(
            AT_53 + "15000,2024-07-01 00:01,\n15000,2024-07-01 01:02,12\n", tolerance="1h"
        )
    assert (found["15000", 0], found["15000", 1]) == (9, 12)


def test_outcomes_of_another_place_are_noted(joined):
    forecasts = "site,valid_time,lead,m1\nOslo,2024-07-01,24,5\n"
    with pytest.warns(DataWarning, match="for 'Oslo' were given the outcomes of 'Rome'"):
        assert joined("city,time,obs\nRome,2024-07-01,7\n", forecasts) == {("Oslo", 0): 7}


def test_dates_alone_against_several_hours_are_noted(joined):
    with pytest.warns(DataWarning, match="dates alone, and were joined to .* midnight"):
        assert joined("site,date,obs\n15000,2024-07-01,7\n") == {("15000", 0): 7}


@pytest.mark.parametrize(
    ("theirs", "ours"), [("433", "00433"), ("OSLO", "Oslo"), ("Malmo", "Malmö")]
)
def test_a_site_that_is_spelled_otherwise(joined, theirs, ours):
    outcomes = f"site,time,obs\n{theirs},2024-07-01 00:00,4.2\n15000,2024-07-01 00:00,5.1\n"
    with pytest.warns(DataWarning, match=f"'{theirs}' was taken as the forecasts' '{ours}'"):
        found = joined(outcomes, FORECASTS.replace("00433", ours))
    assert found == {(ours, 0): 4.2, ("15000", 0): 5.1}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"columns": {"time": "issue_time", "prediction_timedelta": "lead"}},
        {"columns": {"time": "issue_time"}, "outcomes_columns": {"time": "valid_time"}},
    ],
)
def test_time_is_the_run_in_one_source_and_the_valid_time_in_the_other(options):
    times = pd.date_range("2024-07-01", periods=4, freq="12h")
    coords = {"time": times[:2], "prediction_timedelta": times[1:3] - times[0], "number": [1, 2]}
    runs = xr.DataArray(1.0, coords, list(coords), name="wind_speed")
    truth = xr.DataArray([1.0, 2, 3], {"time": times[1:]}, name="wind_speed")
    assert read_archive(runs, outcomes=truth, **options).obs.tolist() == [1, 2, 2, 3]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tolerance": 10}, "with its unit, such as '10min'"),
        ({"tolerance": "soon"}, "with its unit"),
        ({"tolerance": "-5min"}, "with its unit"),
        ({"outcomes_timezone": "Mars/Olympus"}, "outcomes_timezone must be a name"),
        ({"outcomes_columns": {"lead": "obs"}}, "names lead, which the outcomes lack"),
        ({"outcomes_variable": "rain"}, "outcomes_variable= from: speed"),
    ],
)
def test_bad_options(joined, options, cause):
    with pytest.raises(InputError, match=cause):
        joined(AT_53, **{"tolerance": "10min", **options})


def test_an_option_for_outcomes_needs_them(read):
    with pytest.raises(InputError, match="outcomes_timezone= needs a source in outcomes="):
        read(FORECASTS, outcomes_timezone="UTC")


def test_the_flags_reach_the_outcomes(write, capsys):
    outcomes = write("seen.csv", AT_53.replace("valid", "Wann").replace("speed", "Wind"))
    flags = ["--outcomes-columns", "Wann=valid_time", "--outcomes-timezone=-00:10"]
    files = [str(write("runs.csv", FORECASTS)), "--outcomes", str(outcomes)]
    assert main(["fit", *files, *flags, "--tolerance", "1min", "--model", "nig"]) == 2
    assert "from 2024-07-01 00:03:00" in capsys.readouterr().err
