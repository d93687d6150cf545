"""The recipes on the formats page run as they are printed."""

import re
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import fcore

PAGE = (Path(__file__).parents[2] / "book/reference/formats.md").read_text("utf-8")


def block(heading, language, place=0):
    section = PAGE.split(f"### {heading}\n")[1]
    return re.findall(f"```{language}\n(.*?)```", section, re.DOTALL)[place]


@pytest.fixture
def cook(grib, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, number, size in [("control", None, 1), ("members", 1, 2)]:
        parts = [("10u", 3), ("10v", 4), ("100u", 6), ("100v", 8), ("2t", 140)]
        grib(f"ecmwf/{name}.grib2", [(x, number, size * value) for x, value in parts])

    def cook(heading):
        names = {"fcore": fcore}
        exec(block(heading, "python"), names)
        return names.get("archive", names.get("prices"))

    return cook


def test_ecmwf(cook):
    archive = cook("ECMWF GRIB")
    assert (archive.sites, archive.unit, archive.members.tolist()) == (["farm"], "m/s", [[10, 20]])
    assert archive.lead.tolist() == [24 - 7]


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


def clock(times):
    return times.dt.strftime("%d %H:%M").tolist()


@pytest.mark.parametrize("unit", ["MW", "MWh"])
def test_a_meter(cook, write, unit):
    write("forecasts.csv", f"valid_time,lead,forecast ({unit})\n2024-07-01 12:00,24,1.2\n")
    write("meter.csv", block("A meter's export", "text"))
    with pytest.warns(fcore.DataWarning, match="moved 15 minutes back"):
        assert_allclose(cook("A meter's export").obs, [1])


def test_entsoe(cook, write):
    for place, name in enumerate(["day_ahead.csv", "imbalance.csv"]):
        write(name, block("ENTSO-E's prices", "text", place))
    prices = cook("ENTSO-E's prices")[:2]
    assert clock(prices["valid_time"]) == ["01 10:00", "01 10:15"]
    assert clock(prices["trade_time"]) == ["30 10:00"] * 2
    assert prices.filter(like="price").to_numpy().tolist() == [[41.5, 30, 55], [41.5, 28, 61]]


def test_settlement_periods(cook, write):
    write("periods.csv", block("Settlement periods and hours ending", "text"))
    prices = cook("Settlement periods and hours ending")
    assert clock(prices["valid_time"]) == ["28 23:00", "29 23:30"]
    assert clock(prices["trade_time"]) == ["28 10:00"] * 2
