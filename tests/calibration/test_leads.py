"""Point forecasts, and leads that are irregular, rare or unseen."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fcore
from fcore import InputError, calibrate, read_archive

PLAIN = {"predictors": (), "variance_predictors": ()}


@pytest.fixture(scope="module")
def archive(irregular):
    return read_archive(irregular(600))


@pytest.fixture(scope="module")
def fit(archive):
    return calibrate(archive, "normal")


def test_the_variance_and_the_clock_of_point_forecasts_are_recovered(archive, fit):
    # 2,400 outcomes put a variance within 3%, and so rho within 2%, at each lead.
    ratio = pd.Series(fit.predict(archive).V / archive.column("truth"))
    assert_allclose(ratio.groupby(archive.lead // 12).mean().loc[:4], 1, atol=0.1)
    assert_allclose(fit.clock.rho, 0.15, rtol=0.08)


def test_tables_have_few_rows_however_many_the_leads(archive, fit):
    assert len(archive.leads) > 4000
    assert fit.coefficients.index[[0, -1]].tolist() == [0, 48]
    assert len(fit.coefficients) == len(fit.clock.leads) == 8
    forecast = fit.predict(archive)
    score = forecast.score()
    assert score.index.tolist() == [6, 12, 18, 24, 30, 36, 42, 48]
    rows = (archive.lead > 6) & (archive.lead <= 12)
    assert score.loc[12, "n"] == rows.sum()
    assert score.loc[12, "crps_raw"] == pytest.approx(
        np.abs(archive.obs - archive.mean)[rows].mean()
    )
    pit = forecast.law.cdf(archive.obs)[rows]
    assert forecast.pit_histogram(12, 2)["share"].iloc[0] == pytest.approx(np.mean(pit < 0.5))


def test_a_forecast_is_the_formula_with_coefficients_joined_by_straight_lines(archive, fit):
    table, forecast = fit.coefficients, fit.predict(archive)
    at = pd.DataFrame({x: np.interp(archive.lead, table.index, table[x]) for x in table})
    effects = fit.regressors(archive) * at.drop(columns=["a0", "a1", "c", "d"])
    shift, log_scale = (effects.filter(like=x).sum(axis=1) for x in ("mean:", "variance:"))
    assert_allclose(forecast.m, at["a0"] + at["a1"] * archive.mean + shift)
    assert_allclose(forecast.V, at["c"] * np.exp(log_scale))


def test_a_fit_forecasts_between_its_leads_and_an_hour_beyond(year):
    fit, row = calibrate(year, "normal", **PLAIN), year.to_frame()[:1]
    V = [fit.predict(read_archive(row.assign(lead=x))).V.item() for x in (12, 15, 24, 36, 37)]
    assert V[1] == pytest.approx(0.75 * V[0] + 0.25 * V[2])
    assert V[4] == V[3]
    with pytest.raises(InputError, match="not seen lead 38 h, only 12 to 36 h"):
        fit.predict(read_archive(row.assign(lead=38)))


@pytest.mark.parametrize("shrinkage", [0, 1])
@pytest.mark.parametrize("lead", [1, 30, 37, 400])
@pytest.mark.slow
def test_a_rare_lead_neither_stops_a_fit_nor_sways_it(year, lead, shrinkage):
    frame = year.to_frame()
    rare = read_archive(pd.concat([frame, frame[2:3].assign(lead=lead, mean=frame["mean"][2] + 1)]))
    with_it, without = (calibrate(x, "normal", shrinkage=shrinkage, **PLAIN) for x in (rare, year))
    assert with_it.coefficients.index.tolist() == sorted([12, 24, 36, lead])
    assert_allclose(with_it.predict(year).m, without.predict(year).m, atol=0.05)
    assert_allclose(np.diff(with_it.clock.theta([36, 12])), without.clock.theta(12), rtol=0.02)


def test_forty_regular_leads_keep_their_rows_on_a_smooth_clock(perfect):
    leads = np.arange(3, 121, 3)
    fit = calibrate(perfect(fcore.Normal(), 9, 300, leads), "normal", **PLAIN)
    assert fit.coefficients.index.tolist() == leads.tolist()
    assert len(set(fit.clock.rho)) == 7
    assert_allclose(fit.clock.rho, 0.16, rtol=0.12)


@pytest.mark.slow
def test_a_clock_that_changes_speed_is_followed(perfect):
    leads, rng = np.arange(2, 50, 2), np.random.default_rng(0)
    clock = fcore.Clock(leads, np.where(leads[:-1] < 20, 0.25, 0.1))
    archive = fcore.simulate_archive(fcore.Normal(), rng.normal(size=2000), 9.0, clock, 2000, rng)
    rho = calibrate(archive, "normal", **PLAIN).rho["rho"]
    assert_allclose([rho[6], rho[44]], [0.25, 0.1], rtol=0.08)


def test_irregular_leads_with_no_revisions_have_no_clock(irregular):
    table = irregular(150).sample(frac=1, random_state=0).drop_duplicates("valid_time")
    with pytest.warns(fcore.DataWarning, match="no outcome was forecast twice"):
        fit = calibrate(read_archive(table), "normal")
    with pytest.raises(InputError, match="rho is undefined"):
        fit.clock


def test_large_revisions_widen_a_point_forecast(irregular):
    table, rng = irregular(400), np.random.default_rng(1)
    stormy = rng.choice([0.5, 2.0], 2000)[pd.factorize(table["valid_time"])[0]]
    first = table.groupby("valid_time")["mean"].transform("first")
    table[["mean", "obs"]] = (
        table[["mean", "obs"]].sub(first, axis=0).mul(stormy, axis=0).add(first, axis=0)
    )
    archive = read_archive(table.assign(stormy=stormy))
    late = archive.lead < 12
    V = pd.Series(calibrate(archive, "normal").predict(archive).V[late])
    quiet, wild = V.groupby(archive.column("stormy")[late]).mean()
    assert wild > 5 * quiet  # the truth is 16 times


def test_a_runs_neighbouring_leads_correct_an_error_of_timing(year):
    rng, n = np.random.default_rng(0), 300
    weather = rng.normal(0, 3, n + 5)
    run, step = np.repeat(np.arange(n), 3), np.tile([1, 2, 3], n)
    table = pd.DataFrame(
        {
            "valid_time": pd.Timestamp("2020") + pd.to_timedelta(run + step, unit="D"),
            "lead": 24 * step,
            "mean": weather[run + step],
            "obs": (0.7 * weather[:-1] + 0.3 * weather[1:] + rng.normal(0, 0.3, n + 4))[run + step],
        }
    )
    fit = calibrate(read_archive(table), "normal", predictors=["same_run"], shrinkage=0)
    assert_allclose(fit.coefficients.loc[48].filter(like="same_run"), [0, 0.3], atol=0.03)
    assert_allclose(fit.regressors(read_archive(table).select(leads=48)), 0, atol=1e-12)


def test_it_is_saved_rolled_and_resampled_like_any_other(irregular, tmp_path):
    archive = read_archive(irregular(60))
    fit = calibrate(archive, "normal")
    fit.save(tmp_path / "fit.json")
    loaded = fcore.load_fit(tmp_path / "fit.json")
    assert loaded.predict(archive).to_frame().equals(fit.predict(archive).to_frame())
    assert (fit.standard_errors(archive, 4)["a1"] > 0).all()
    assert len(fcore.rolling_forecast(archive, "normal", "2024-02-10", every=10).score()) == 8
