import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fcore


@pytest.fixture(scope="module")
def years(perfect):
    return perfect(fcore.Normal(), 2, n_dates=1200)


@pytest.mark.parametrize(
    "options",
    [{"window": 60}, {"window": 60, "predictors": ["errors", "previous"]}, {"window": 400}, {}],
)
@pytest.mark.slow
def test_it_equals_refitting_and_forecasting_the_whole_archive(years, options):
    rolled = fcore.rolling_forecast(years, "normal", "2003-01-01", every=60, **options)
    m, V = np.full((2, len(years)), np.nan)
    for now in pd.date_range("2003-01-01", periods=2, freq="60D", tz="UTC"):
        forecast = fcore.calibrate(years.split(now)[0], "normal", **options).predict(years)
        later = years.issue_time >= now
        m[later], V[later] = forecast.m[later], forecast.V[later]
    assert_allclose(rolled.m, m[~np.isnan(m)], atol=1e-6)
    assert_allclose(rolled.V, V[~np.isnan(m)], rtol=1e-6)


def test_the_rows_that_it_handles_grow_in_proportion_to_the_archive(years, monkeypatch):
    take, rows = fcore.Archive.take, []

    def counted(archive, chosen):
        rows.append(len(part := take(archive, chosen)))
        return part

    monkeypatch.setattr(fcore.Archive, "take", counted)
    fcore.rolling_forecast(years, "normal", "2000-04-01", every=100, window=50)
    assert sum(rows[:-1]) < 3 * len(years)  # for each refit: the window, and the period twice


def test_a_misspelt_option_is_refused(years):
    with pytest.raises(TypeError, match="windo"):
        fcore.rolling_forecast(years, "normal", "2003-01-01", windo=3)


def test_it_follows_a_provider_who_begins_to_overshoot(years):
    table = years.to_frame()
    noise = (
        2 * np.random.default_rng(0).normal(size=len(table)) * (years.valid_time >= "2002-10-01")
    )
    jumpy = fcore.read_archive(table.assign(mean=table["mean"] + noise))
    rolled = fcore.rolling_forecast(jumpy, "normal", "2003-01-01", every=400)
    whole = fcore.calibrate(jumpy.split("2003-01-01")[0], "normal").predict(jumpy)
    assert_allclose(rolled.m, whole.m[jumpy.issue_time >= "2003-01-01"], atol=1e-6)
