import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fcore import InputError, read_archive
from fcore.data import canonical_unit, conversion, usual_factors

SPELLINGS = {
    "m/s": ["m s**-1", "m s-1", "m.s-1", "M/S", "m s⁻¹", "metres per second", " ms^-1 "],
    "km/h": ["kmh", "km h-1", "KPH"],
    "kt": ["kn", "knots"],
    "mph": ["mp/h"],
    "°C": ["degC", "degrees_Celsius", "℃", "ºC", "deg C", "C"],
    "K": ["kelvin", "degK"],
    "MW": ["mw", "in MW"],
    "mm": ["kg m**-2"],
    "ppm": ["ppm"],
}


@pytest.mark.parametrize("unit", SPELLINGS)
def test_spellings(unit):
    assert {canonical_unit(text) for text in SPELLINGS[unit]} == {unit}


@pytest.mark.parametrize(
    ("value", "source", "expected", "target"),
    [  # from the units' definitions
        (36, "km/h", 10, "m/s"),
        (10, "kt", 18.52, "km/h"),
        (1, "mph", 1.609344, "km/h"),
        (212, "°F", 373.15, "K"),
        (-40, "°C", -40, "°F"),
        (2500, "kW", 2.5, "MW"),
        (1, "GWh", 1000, "MWh"),
        (0.0254, "m", 1, "in"),
        (40, "0.1 m/s", 4, "m/s"),
        (7, "ug m-3", 7, "ug/m3"),
    ],
)
def test_conversions(value, source, expected, target):
    scale, offset = conversion(source, target)
    assert scale * value + offset == pytest.approx(expected)


@pytest.mark.parametrize("pair", [("MW", "MWh"), ("°C", "m/s"), ("ppm", "ppb"), ("Bft", "m/s")])
def test_other_mismatches_name_both_units(pair):
    with pytest.raises(InputError, match="{} cannot be converted to {}".format(*pair)):
        conversion(*pair)


def test_usual_factors():
    factors = usual_factors()
    assert (factors[1000], factors[0.001], factors[1.8]) == ("MW to kW", "kW to MW", "°C to °F")


def test_an_archive_keeps_and_changes_its_unit():
    table = pd.DataFrame(
        {"valid_time": ["2024-07-01", "2024-07-02"], "lead": 24, "obs": 10, "m1": 0, "m2": 20}
    ).assign(pressure=990)
    celsius = read_archive(table, unit="degC")
    assert "2 members, in °C" in repr(celsius)
    parts = [celsius.take([0]), celsius.select(leads=24), *celsius.split("2024-07-02")]
    assert {part.unit for part in parts} == {"°C"}
    other = celsius.to_unit("fahrenheit")
    assert other.unit == "°F"
    assert_allclose(other.members, [[32, 68]] * 2)
    assert_allclose([other.obs[0], other.mean[0], other.variance[0]], [50, 50, 18**2])
    assert (other.column("pressure")[0], celsius.mean[0]) == (990, 10)
    with pytest.raises(InputError, match="state it with unit="):
        read_archive(table).to_unit("K")
