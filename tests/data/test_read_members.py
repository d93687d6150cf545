"""Which columns are members, and which quantiles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from fcore import DataWarning, InputError, read_archive


def one_row(header, values):
    return f"valid_time,lead,{header}\n2024-07-01,24,{','.join(map(str, values))}\n"


@pytest.mark.parametrize(
    "header",
    ["P1,P2,P3", "p01,p02,p03", "p_0,p_1,p_2", "p1,p2,p4", "P11,P12,P13", "m1,m2,member_control"],
)
def test_members_by_other_names(read, header):
    assert read(one_row(header, [1, 3, 2])).members.tolist() == [[1, 3, 2]]


def test_quartiles_or_members_is_a_question(read):
    with pytest.raises(InputError, match="are q1, q2, q3 members, or quantiles"):
        read(one_row("Q1,Q2,Q3", [1, 2, 3]))


@pytest.mark.parametrize(
    ("header", "levels"),
    [
        ("q0.05,q0.25,median", [0.05, 0.25, 0.5]),
        ("p0.1,q50,p0.9", [0.1, 0.5, 0.9]),
        ("q0.5,median,q99.5", [0.005, 0.5, 0.995]),
        ("q0,q0.25,q0.75,q1", [0.01, 0.25, 0.75, 0.99]),  # the extremes are not used
        ("p49,p50,p51", [0.49, 0.5, 0.51]),
        ("P10,P50,P90", [0.1, 0.5, 0.9]),
        (",".join(f"p{i}" for i in range(1, 100)), np.arange(1, 100) / 100),
    ],
    ids=lambda x: str(x)[:20],
)
def test_quantiles_of_a_normal_law(read, header, levels):
    archive = read(one_row(header, stats.norm(5, 1).ppf(levels)))
    assert_allclose([archive.mean, archive.variance], [[5], [1]])


def test_each_of_two_models_has_its_members(read):
    members = ("", "_member01", "_member02")
    header = [f"wind_speed_10m{x}_{y} (km/h)" for y in ("icon_eps", "gefs025") for x in members]
    content = one_row(",".join(header), [10, 11, 12, 20, 22, 24])
    assert read(content, variable="wind_speed_10m_gefs025").members.tolist() == [[20, 22, 24]]
    with pytest.raises(InputError, match="from: wind_speed_10m_icon_eps, wind_speed_10m_gefs025"):
        read(content)


@pytest.mark.parametrize(
    ("column", "doubt"),
    [("CTR", "a control run"), ("member_3_raw", "a member"), ("member_count", "a member")],
)
def test_what_may_be_one_more_member_is_noted(read, column, doubt):
    with pytest.warns(DataWarning, match=f"'{column}' was not used, but may be {doubt}"):
        assert read(one_row(f"m1,m2,{column}", [1, 3, 8])).members.tolist() == [[1, 3]]


def test_files_for_two_heights_are_noted(write):
    content = "valid_time,lead,height,m1\n2024-07-0{},24,{},5\n"
    files = [write(f"{i}.csv", content.format(i, x)) for i, x in [(1, 10), (2, 100)]]
    with pytest.warns(DataWarning, match=r"height differs \(10, 100\)"):
        assert len(read_archive(files)) == 2
