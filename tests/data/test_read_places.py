"""Places that must not be pooled, split or confused without a word."""

import pytest

from fcore import DataWarning, InputError, read_archive

STATIONS = """\
site,lat,lon,valid_time,lead,mean,sd
Oslo,59.9,10.7,2024-07-01,24,1,1
Rome,41.9,12.5,2024-07-01,24,2,1
Lisbon,38.7,-9.1,2024-07-01,24,3,1
"""


def two_days(column, first, second):
    return f"{column},valid_time,lead,m1\n{first},2024-07-01,24,5\n{second},2024-07-02,24,5\n"


def test_files_for_two_places_are_two_sites(open_meteo):
    def run(day, place):
        return open_meteo(f"{day}.csv", "wind_speed_10m", "m/s", [4, 5, 6], day, place)

    berlin, again, munich = run(1, "52.5,13.4"), run(2, "52.5,13.4"), run(3, "48.1,11.6")
    assert read_archive([berlin, again], issue_time="first").sites == ["site"]
    assert read_archive([berlin, munich], issue_time="first").sites == [
        "48.1N 11.6E",
        "52.5N 13.4E",
    ]


def test_places_in_titles_and_in_other_columns(write, read):
    content = "Station: {}\nvalid_time,lead,m1\n2024-07-01,24,{}\n"
    files = [write(f"{x}.csv", content.format(x, i)) for i, x in enumerate(["Oslo", "Rome"])]
    assert read_archive(files).sites == ["Oslo", "Rome"]
    with pytest.warns(DataWarning, match=r"wind_farm differs \(A, B\).*map it to 'site'"):
        assert read(two_days("wind_farm", "A", "B")).sites == ["site"]
    assert read(two_days("wind_farm", "A", "B"), columns={"wind_farm": "site"}).sites == ["A", "B"]
    assert read(two_days("wind_farm", "A", "A")).sites == ["site"]
    assert read(two_days("area", 10, 20)).sites == ["site"]


def test_a_shifted_point_is_one_site_unless_both_have_the_same_run(open_meteo, write):
    first = open_meteo("a.csv", "t", "°C", [4, 5, 6])
    later = open_meteo("b.csv", "t", "°C", [4, 5, 6], 2, "52.52,13.42")
    seen = write("seen.csv", "time,obs\n2024-07-01 00:00,5\n2024-07-02 00:00,6\n")
    with pytest.warns(DataWarning, match="taken as one site"):
        archive = read_archive([first, later], outcomes=seen, issue_time="first")
    assert (archive.sites, archive.obs[::2].tolist()) == (["site"], [5, 6])
    beside = open_meteo("c.csv", "t", "°C", [7, 8, 9], 1, "52.52,13.42")
    assert len(read_archive([first, beside], issue_time="first").sites) == 2


def test_one_name_for_two_distant_places_is_noted(write, open_meteo):
    moved = STATIONS.replace("41.9,12.5", "34.3,-85.2").replace("07-01", "07-02")
    with pytest.warns(DataWarning, match=r"put site Rome at places 8\d\d\d km apart"):
        read_archive([write("a.csv", STATIONS), write("b.csv", moved)])
    run = open_meteo("run.csv", "t", "°C", [4, 5, 6])
    seen = write("seen.csv", "lat,lon\n48.1,11.6\n\ntime,t\n2024-07-01 00:00,5\n")
    with pytest.warns(DataWarning, match="put the site at places 50\\d km apart"):
        read_archive(run, outcomes=seen, issue_time="first")


def test_a_distant_station_is_noted(read):
    with pytest.warns(DataWarning, match="Berlin is 839 km from its nearest point, 59.9N 10.7E"):
        assert read(STATIONS, nearest={"Berlin": (52.5, 13.4)}).mean == [1]
    assert read(STATIONS, nearest={"Ostia": (41.8, 12.3)}).mean == [2]


def test_a_place_between_the_points_of_a_grid_is_not(grib):
    path = grib("run.grib", [("2t", 1, [281, 282, 283, 284])])
    assert read_archive(path, nearest=(52.45, 13.55)).mean == [284]
    with pytest.warns(DataWarning, match="111 km from its nearest point"):
        read_archive(path, nearest=(51, 13))
    with pytest.raises(InputError, match="outside the grid"):
        read_archive(path, nearest=(13, 52))


def test_an_accent_in_two_forms_is_one_site(read):
    assert read(two_days("site", "Malm\u00f6", "Malmo\u0308")).sites == ["Malm\u00f6"]


@pytest.mark.parametrize("pair", [("OSLO", "Oslo"), ("007", "7"), ("De Bilt", "DeBilt")])
def test_sites_that_are_nearly_alike_are_noted(read, pair):
    with pytest.warns(DataWarning, match="'{}' and '{}' were kept as two sites".format(*pair)):
        assert read(two_days("site", *pair)).sites == list(pair)
