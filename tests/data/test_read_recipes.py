"""The recipes on the formats page run as they are printed."""

import re
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import fcore

PAGE = (Path(__file__).parents[2] / "book/reference/formats.md").read_text("utf-8")


def block(heading, language):
    return re.search(f"```{language}\n(.*?)```", PAGE.split(f"### {heading}\n")[1], re.DOTALL)[1]


@pytest.fixture
def cook(grib, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, number, size in [("control", None, 1), ("members", 1, 2)]:
        parts = [("10u", 3), ("10v", 4), ("100u", 6), ("100v", 8), ("2t", 140)]
        grib(f"ecmwf/{name}.grib2", [(x, number, size * value) for x, value in parts])

    def cook(heading):
        names = {"fcore": fcore}
        exec(block(heading, "python"), names)
        return names["archive"]

    return cook


def test_ecmwf(cook):
    archive = cook("ECMWF GRIB")
    assert (archive.sites, archive.unit, archive.members.tolist()) == (["farm"], "m/s", [[10, 20]])


def test_open_meteo(cook, open_meteo):
    for day in (1, 2):
        open_meteo(f"open-meteo/{day}.csv", "wind_speed_10m", "km/h", [18, 36, 54], day)
    archive = cook("Open-Meteo")
    assert archive.lead.tolist() == [0, 1, 0, 1]
    assert_allclose(archive.members, [[5, 10, 15]] * 4)


def test_station_reports(cook, write):
    write("reports.csv", block("Station reports in local time", "text"))
    with pytest.warns(fcore.DataWarning, match="left out 1 outcomes"):
        archive = cook("Station reports in local time")
    assert_allclose([archive.obs, archive.mean], [[10 * 1852 / 3600], [7.5]])
