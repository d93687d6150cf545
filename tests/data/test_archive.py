import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import fcore

TABLE = {
    "site": ["b", "a", "a", "a"],
    "valid_time": ["2020-01-03", "2020-01-03", "2020-01-03", "2020-01-02"],
    "lead": [48, 36, 12.25, 24],
    "obs": [4, 2, 2, np.nan],
    "mean": [8, 7, 6, 5],
    "sd": [4, 3, 2, 1],
    "Pressure": [990, 1000, 1010, 1020],
    "remark": list("wxyz"),
}


@pytest.fixture
def archive():
    return fcore.read_archive(pd.DataFrame(TABLE))


def test_the_accessors_give_the_sorted_rows(archive):
    assert list(archive.site) == ["a", "a", "a", "b"]
    assert list(archive.site.codes) == [0, 0, 0, 1]
    assert list(archive.valid_time.day) == [2, 3, 3, 3]
    assert list(archive.issue_time.strftime("%d %H:%M %Z")) == [
        f"{time} UTC" for time in ("01 00:00", "02 11:45", "01 12:00", "01 00:00")
    ]
    assert_array_equal(archive.lead, [24, 12.25, 36, 48])
    assert_array_equal(archive.obs, [np.nan, 2, 2, 4])
    assert_array_equal(archive.mean, [5, 6, 7, 8])
    assert_array_equal(archive.variance, [1, 4, 9, 16])
    assert_array_equal(archive.previous, [-1, 2, -1, -1])  # never another site's run
    assert archive.extra_columns == ["Pressure", "remark"]
    assert_array_equal(archive.column("Pressure"), [1020, 1010, 1000, 990])


@pytest.mark.parametrize("name", ["lead", "obs", "mean", "variance", "previous"])
def test_an_archive_cannot_be_changed_through_its_arrays(archive, name):
    with pytest.raises(ValueError, match="read-only"):
        getattr(archive, name)[0] = 1
    archive.site[0] = "b"
    assert archive.site[0] == "a"


def test_rows_are_taken_by_mask_or_by_number(archive):
    assert_array_equal(archive.take(archive.lead > 30).mean, [7, 8])
    assert_array_equal(archive.take([1, 2]).previous, [1, -1])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda x: x.take([2, 1]), "increasing"),
        (lambda x: x.take([-1]), "from 0 to 3"),
        (lambda x: x.take([0.5]), "whole numbers"),
        (lambda x: x.take([True]), "each of 4 rows"),
        (lambda x: x.take(x.lead > 99), "no row"),
        (lambda x: x.column("humidity"), "no column 'humidity'"),
        (lambda x: x.column("remark"), "must hold numbers"),
    ],
)
def test_bad_input_names_its_cause(archive, call, cause):
    with pytest.raises(fcore.InputError, match=cause):
        call(archive)
