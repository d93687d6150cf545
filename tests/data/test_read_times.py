"""Hours, periods and zones: each is used, noted or refused."""

import pandas as pd
import pytest

from fcore import DataWarning, InputError, read_archive


def table(header, *rows):
    return f"{header},mean,sd\n" + "".join(f"{row},5,1\n" for row in rows)


def valid(archive):
    return list(archive.valid_time.strftime("%m-%d %H:%M"))


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("valid_date,hour,lead", "2024-07-01,12,24", "07-01 12:00"),
        ("valid_date,hour,minute,lead", "20240701.0,12.0,30.0,24", "07-01 12:30"),
        ("valid_date,HH,lead", "20240701,6,24", "07-01 06:00"),
        ("valid_date,hour_utc,lead", "2024-07-01 00:00:00,12,24", "07-01 12:00"),
        ("valid_date,time,lead", "01.07.2024,12:30,24", "07-01 12:30"),
        ("valid_date,valid_time,lead", "2024-07-01,1230,24", "07-01 12:30"),
        ("valid_date,hour,minute,lead", "2024-07-01,12,15,24", "07-01 12:15"),
        ("valid_date,time,minute,lead", "2024-07-01,12:15,15,24", "07-01 12:15"),
        ("valid_date,hour,min,lead", "2024-07-01,12,3,24", "07-01 12:00"),
        ("valid_date,hour,lead", "2024-07-01,3 PM,24", "07-01 15:00"),
        ("valid_time,lead", "2024-06-30T24:00,24", "07-01 00:00"),
        ("valid_date,hour,issue_time", "2024-07-01,12,2024-06-30 00:00", "07-01 12:00"),
        ("issue_date,init_hour,lead", "2024-07-01,12,24", "07-02 12:00"),
        ("issue_date,hour,lead", "2024-07-01,12,24", "07-02 12:00"),
        ("issue_date,cycle,lead", "2024-07-01,06Z,24", "07-02 06:00"),
        ("issue_date,run,lead", "2024-07-01,18,24", "07-02 18:00"),
        ("run_date,run_hour,lead", "2024-07-01,12,24", "07-02 12:00"),
        ("dataDate,dataTime,step", "20240701,600,24", "07-02 06:00"),
        ("year,month,day,hour,issue_time", "2024,7,1,9,2024-06-30", "07-01 09:00"),
        ("date,hour,issue_time", "2024-07-01,13:00-14:00,2024-06-30 00:00", "07-01 13:00"),
        ("date,hour,issue_time", "2024-07-01,02:00-03:00,2024-06-30 00:00", "07-01 02:00"),
        ("date,hour,issue_time", "2024-07-01,23:45 - 00:00,2024-06-30 00:00", "07-01 23:45"),
        ("date,hour,issue_time", "2024-07-01,05-06,2024-06-30 00:00", "07-01 05:00"),
        ("valid_time,lead", "2024-07-01 13:00-14:00,24", "07-01 13:00"),
        ("valid_time,lead", "2024-07-01T02:00Z/2024-07-01T03:00Z,24", "07-01 02:00"),
        ("valid_time,lead", "2024-07-01T02:00-03:00,24", "07-01 05:00"),  # as ISO 8601 has it
        ("valid_date,time,lead", "2024-07-01,12:00-05:00,24", "07-01 17:00"),
        ("valid_date (UTC+2),hour,lead", "2024-07-01,12,24", "07-01 10:00"),
        ("valid_time (UTC+2),lead", "2024-07-01 12:00,24", "07-01 10:00"),
        ("valid_time [GMT-03:30],lead", "2024-07-01 12:00,24", "07-01 15:30"),
        ("valid_time (UTC\u22125),lead", "2024-07-01 12:00,24", "07-01 17:00"),
        ("valid_time (UTC+5.5),lead", "2024-07-01 12:00,24", "07-01 06:30"),
        ("valid_time (Etc/GMT+5),lead", "2024-07-01 12:00,24", "07-01 17:00"),
        ("valid_time (America/New_York),lead", "2024-07-01 12:00,24", "07-01 16:00"),
        ("valid_time (CET),lead", "2024-07-01 12:00+02:00,24", "07-01 10:00"),
        ("valid_time (ISO 8601),lead", "2024-07-01 12:00,24", "07-01 12:00"),
    ],
)
def test_the_valid_time(read, header, row, expected):
    assert valid(read(table(header, row))) == [expected]


def test_a_run_of_periods_is_not_a_run_of_offsets(read):
    periods = table("valid_time,lead", "2024-07-01 01:00-02:00,6", "2024-07-01 02:00-03:00,6")
    assert valid(read(periods)) == ["07-01 01:00", "07-01 02:00"]
    new_york = table("valid_time,lead", "2024-01-01 04:00-05:00,6", "2024-07-01 12:00-04:00,6")
    assert valid(read(new_york)) == ["01-01 09:00", "07-01 16:00"]
    zones = table("valid_time,lead", *(f"2024-07-01 04:00-0{i}:00,6" for i in (4, 5, 6)))
    assert valid(read(zones)) == ["07-01 08:00", "07-01 09:00", "07-01 10:00"]


@pytest.mark.parametrize(
    "name",
    [
        "valid_time (CET/CEST)",
        "valid_time [local time]",
        "Zeit (MESZ)",
        "time_cet",
        "TimeCET",
        "Start Loc",
        "t (UTC+1/+2)",
    ],
)
def test_a_zone_in_the_header_is_asked_for(read, name):
    content, columns = table(f"{name},lead", "2024-07-01 12:00,24"), {name: "valid_time"}
    with pytest.raises(InputError, match="names a zone; give it in timezone="):
        read(content, columns=columns)
    assert valid(read(content, columns=columns, timezone="Europe/Berlin")) == ["07-01 10:00"]


@pytest.mark.parametrize(
    "content",
    [
        "All times are CEST\n" + table("valid_time,lead", "2024-07-01 12:00,24"),
        "# timezone: Europe/Berlin\n" + table("valid_time,lead", "2024-07-01 12:00,24"),
        table("valid_time,tz,lead", "2024-07-01 12:00,Europe/Berlin,24"),
        table("valid_time,utc_offset,lead", "2024-07-01 12:00,2,24"),
        table("valid_time,offset,lead", "2024-07-01 12:00,+02:00,24"),
        table("valid_time (Berlin),lead", "2024-07-01 12:00,24"),
    ],
)
def test_a_zone_that_is_only_mentioned_is_noted(read, content):
    with pytest.warns(DataWarning, match="read as UTC, in spite of"):
        assert valid(read(content)) == ["07-01 12:00"]
    assert valid(read(content, timezone="Europe/Berlin")) == ["07-01 10:00"]


@pytest.mark.parametrize(
    ("header", "row", "column"),
    [
        ("valid_date,issue_date,hour", "2024-07-02,2024-07-01,12", "hour"),
        ("valid_date,hour,lead", "2024-07-01,12.5,24", "hour"),
        ("valid_date,utc,lead", "2024-07-01,12,24", "utc"),
        ("valid_date,hour_cet,lead", "2024-07-01,12,24", "hour_cet"),
        ("valid_date,heure,lead", "2024-07-01,12,24", "heure"),
        ("valid_date,settlement_period,lead", "2024-07-01,37,24", "settlement_period"),
        ("valid_date,klokke,lead", "2024-07-01,12:00,24", "klokke"),
        ("valid_time,hour,lead", "2024-07-01 00:00,12,24", "hour"),
    ],
)
def test_an_hour_that_cannot_be_placed_is_noted(read, header, row, column):
    with pytest.warns(DataWarning, match=f"'{column}' was not used, but may give the time of day"):
        read(table(header, row))


def test_calendar_columns_beside_whole_times_stay_predictors(read):
    header = "valid_time,lead,hour,month,year,day,run_date,sunshine_hours"
    archive = read(table(header, "2024-07-01 12:00,24,14,7,2024,1,2024-06-30,3"))
    assert valid(archive) == ["07-01 12:00"]
    assert archive.extra_columns == header.split(",")[2:]


@pytest.mark.parametrize(
    ("name", "ours", "hours"),
    [("days_ahead", "lead", 48), ("Vorlauf", "lead (min)", 1 / 30), ("day_ahead", "lead", 2)],
)
def test_a_renamed_lead_keeps_its_unit(read, name, ours, hours):
    archive = read(table(f"valid_time,{name}", "2024-07-01,2"), columns={name: ours})
    assert archive.lead == pytest.approx([hours], abs=1e-6)


def test_the_offset_above_a_table_counts_in_a_workbook_too(open_meteo, tmp_path):
    path = open_meteo("run.csv", "wind_speed_10m", "km/h", [18, 19, 20], offset=7200)
    rows = [line.split(",") for line in path.read_text().splitlines()]
    pd.DataFrame([dict(enumerate(row)) for row in rows]).to_excel(
        tmp_path / "run.xlsx", header=False, index=False
    )
    for source in (path, tmp_path / "run.xlsx"):
        archive = read_archive(source, issue_time="first", timezone="America/Chicago")
        assert valid(archive) == ["06-30 22:00", "06-30 23:00"]


@pytest.mark.parametrize(("day", "options"), [(1, {"issue_time": "first"}), (2, {})])
def test_previous_runs_have_their_lead_in_their_name(read, day, options):
    header = "time,wind_speed_10m,wind_speed_10m_previous_day1,wind_speed_10m_previous_day2\n"
    content = header + "2024-07-01T00:00,18,20,22\n2024-07-01T01:00,19,21,23\n"
    archive = read(content, variable=f"wind_speed_10m_previous_day{day}", **options)
    assert (archive.leads, archive.mean[0]) == ([24 * day], 18 + 2 * day)


def test_the_hours_before_a_run_are_dropped(open_meteo):
    path = open_meteo("run.csv", "wind_speed_10m", "km/h", [18, 19, 20])
    with pytest.warns(DataWarning, match="dropped 1 rows that are valid before the issue time"):
        assert valid(read_archive(path, issue_time="2024-07-01 01:00")) == ["07-01 01:00"]
    with pytest.raises(InputError, match="negative lead"):
        read_archive(path, issue_time="2024-07-02")


def test_a_run_without_times(read):
    content = "lead,m1,m2\n24,1,2\n"
    assert valid(read(content, issue_time="2024-07-01")) == ["07-02 00:00"]
    with pytest.raises(InputError, match="give that run's time in issue_time="):
        read(content)
    with pytest.raises(InputError, match="its name does not hold one time"):
        read(content, "20240701_to_20240705.csv", issue_time="name")


@pytest.mark.parametrize(
    "pattern", ["run_%Y%m%d%H", "%Y-%m-%dT%H", "gefs.%Y%m%d.t%Hz", "ens_%Y-%m-%d_%H%M_10m"]
)
def test_a_folder_of_runs_with_their_times_in_their_names(write, tmp_path, pattern):
    for run in pd.date_range("2024-07-01", periods=2, freq="12h"):
        write(f"{run:{pattern}}.csv", "lead,m1,m2\n24,1,2\n")
    expected = ["07-02 00:00", "07-02 12:00"]
    assert valid(read_archive(tmp_path, issue_time="name")) == expected
    with pytest.warns(DataWarning, match="timed by their files' names") as caught:
        assert valid(read_archive(tmp_path)) == expected
    assert len(caught) == 1


def test_a_height_in_a_name_is_no_hour(read):
    with pytest.warns(DataWarning, match="2024-07-01 00:00 UTC by 20240701_10m"):
        assert valid(read("lead,m1\n24,1\n", "20240701_10m.csv", issue_time="name")) == [
            "07-02 00:00"
        ]


def test_an_issue_time_that_the_file_contradicts_is_noted(read):
    with pytest.warns(DataWarning, match="issue_time= was not used"):
        read(table("issue_time,lead", "2024-07-01 12:00,24"), issue_time="2024-07-01")
    with pytest.warns(DataWarning, match="in spite of the run '2024-06-30 12:00'"):
        read("Run: 2024-06-30 12:00\n" + table("time", "2024-07-01 00:00"), issue_time="first")


def test_an_hour_that_follows_the_lead_is_the_valid_one(read):
    archive = read(table("issue_date,lead,hour", "2024-07-01,6,6", "2024-07-01,36,12"))
    assert (valid(archive), archive.extra_columns) == (["07-01 06:00", "07-02 12:00"], ["hour"])


@pytest.mark.parametrize("hour", ["", " 06:00"])
def test_everyday_predictors_are_kept_without_a_note(hour):
    names = "month day level height pressure capacity price temperature area region turbine quarter"
    extras = {x: [1, 2] for x in [*names.split(), "peak_hour", "hour_sin", "run_id"]}
    extras |= {"hour": 0, "unit": ["T1", "T2"], "model": ["a", "b"], "sunrise": ["05:01", "05:02"]}
    days = [f"2024-07-0{day}{hour}" for day in (1, 2)]
    archive = read_archive(pd.DataFrame({"valid_time": days, "lead": 24, "m1": 5, **extras}))
    assert (archive.sites, archive.notes) == (["site"], ())
    assert sorted(archive.extra_columns) == sorted(extras)


def test_locations_with_two_offsets_are_refused(read):
    title = "location_id,latitude,longitude,utc_offset_seconds\n0,52,13,7200\n1,51,0,3600\n\n"
    content = title + table("location_id,time", "0,2024-07-01 00:00", "1,2024-07-01 00:00")
    with pytest.raises(InputError, match="different UTC offsets"):
        read(content, issue_time="first", timezone="Europe/Berlin")
