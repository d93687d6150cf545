"""Each part of a fit, and of its scores, against the same thing written out by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fcore
from fcore import calibrate, read_archive

PLAIN = {"predictors": (), "variance_predictors": ()}


@pytest.fixture(scope="module")
def wind(perfect):
    return perfect(fcore.LogNIG(0.4), 0.6, n_dates=300, leads=(12, 24))


@pytest.mark.parametrize(
    ("options", "weight"),
    [({"half_life": 30}, lambda age: 0.5 ** (age / 30)), ({"window": 50}, lambda age: age < 50)],
)
def test_old_outcomes_have_the_stated_weight(year, options, weight):
    archive = year.select(leads=12)
    line = np.polyfit(archive.mean, archive.obs, 1, w=np.sqrt(1.0 * weight(np.arange(420)[::-1])))
    assert_allclose(
        calibrate(archive, "normal", "paper", **options).coefficients[["a1", "a0"]], [line]
    )


def test_the_papers_method_takes_a_calm_as_half_the_threshold(wind):
    archive = wind.select(leads=12)
    line = np.polyfit(archive.mean, np.where(archive.obs < 3, 1.5, archive.obs), 1)
    fit = calibrate(archive, "log-normal", "paper", calm=3)
    assert_allclose(fit.coefficients[["a1", "a0"]], [line])


@pytest.mark.parametrize("method", ["paper", "likelihood"])
@pytest.mark.filterwarnings("ignore:rho is undefined")
def test_rho_follows_its_formula(perfect, method):
    wind = perfect(fcore.LogNIG(0.3), 0.6, n_dates=2000, leads=(12, 36))
    fit = calibrate(wind, "log-nig", method, **PLAIN)
    forecast, decay = fit.predict(wind), 1 + fit.model.b**2 / 2
    ratio, V, later_V = forecast.m[::2] / forecast.m[1::2], forecast.V[1::2], forecast.V[::2]
    if method == "paper":
        theta = -np.log(np.mean(1 + 2 * decay * np.log(ratio) / V)) / decay
    else:
        weights = 1 / (V + V.mean())
        resolved = weights @ (2 * (ratio - 1 - np.log(ratio)))
        theta = np.log(1 + decay * resolved / (weights @ later_V)) / decay
    assert_allclose(fit.clock.rho, np.sqrt(theta / 24), rtol=1e-9)


def test_a_wild_report_sways_later_forecasts_no_more_than_a_large_one(year):
    fit, frame = calibrate(year, "normal", predictors=["errors"]), year.to_frame()
    clean, large, wild = (
        fit.predict(
            read_archive(frame.assign(obs=frame["obs"] + size * (frame.index // 3 == 200)))
        ).m
        for size in (0, 30, 3000)
    )
    assert not np.allclose(large, clean)
    assert_allclose(wild, large)


@pytest.mark.slow
def test_standard_errors_are_those_of_least_squares_on_independent_dates(perfect):
    archive = perfect(fcore.Normal(), 1, n_dates=400, leads=[12])
    errors = calibrate(archive, "normal", "paper").standard_errors(archive, n_resamples=150)
    # The bootstrap's own noise is 6% from so few resamples, and as much again from its blocks.
    assert errors["a1"].item() == pytest.approx(
        stats.linregress(archive.mean, archive.obs).stderr, rel=0.2
    )


def test_a_resample_counts_each_date_as_often_as_it_was_drawn(year, monkeypatch):
    archive = year.select(leads=12)
    counts = np.random.default_rng(0).poisson(1.0, (3, 420)).astype(float)
    drawn = fcore.scoring.Resamples(np.arange(420), counts, widening=2)
    monkeypatch.setattr("fcore.calibration._fit.resample_dates", lambda *_: drawn)
    slopes = [np.polyfit(archive.mean, archive.obs, 1, w=np.sqrt(x))[0] for x in counts]
    errors = calibrate(archive, "normal", "paper").standard_errors(archive, 3)
    assert errors["a1"].item() == pytest.approx(2 * np.std(slopes, ddof=1))


def test_raw_scores_and_the_coverage_of_calms():
    table = {"valid_time": pd.date_range("2020", periods=3), "lead": 6, "obs": [0, 0, 3]}
    archive = read_archive(pd.DataFrame(table).assign(mean=[1, 2, 5], sd=1))
    m, V = np.array([1.0, 9.0, 3.0]), np.full(3, 0.1)
    scores = fcore.Forecast(archive, m, V, fcore.LogNormal().predictive(m, V), calm=1).scores()
    assert_allclose(scores["mse_raw"], [1, 4, 4])
    assert_allclose(scores["mse"], [1, 81, 0])
    assert_allclose(scores["coverage"], [1, 0, 1])  # only the first interval reaches the calms


def test_a_histogram_at_one_lead_counts_that_lead_alone(wind):
    forecast = calibrate(wind, "log-normal", **PLAIN).predict(wind)
    pit = forecast.law.cdf(wind.obs)[wind.lead == 24]
    assert_allclose(forecast.pit_histogram(24, 5)["share"], np.histogram(pit, 5, (0, 1))[0] / 300)


def test_a_law_pieced_from_several_fits_is_each_fits_own(wind):
    frame = wind.to_frame()
    both = read_archive(frame.assign(site=np.where(frame.index < 300, "a", "b")))
    fits = fcore.calibrate_sites(both, "log-nig", **PLAIN)
    law = fits.predict(both).law
    parts = [fits.fits[site].predict(both.select(sites=site)).law for site in "ab"]
    calls = {"logpdf": [6], "cdf": [6], "sf": [6], "ppf": [0.3], "crps": [6], "mean": [], "var": []}
    for method, given in calls.items():
        expected = np.concatenate([getattr(part, method)(*given) for part in parts])
        assert_allclose(getattr(law, method)(*given), expected)
    assert_allclose(law.log.mean(), np.concatenate([part.log.mean() for part in parts]))
