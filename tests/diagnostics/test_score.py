from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fcore

PLAIN = {"predictors": (), "variance_predictors": ()}


def scored(archive, model, start, **options):
    train, test = archive.split(start)
    return fcore.score_dynamics(fcore.calibrate(train, model, **PLAIN, **options), train, test)


def test_the_score_of_a_normal_revision_is_its_closed_form(perfect):
    train, test = perfect(fcore.Normal(), 2, 3000, (12, 24)).split("2004-01-01")
    fit = fcore.calibrate(train, "normal", dynamics="paper", **PLAIN)
    score, past, new = fcore.score_dynamics(fit, train, test), fit.predict(train), fit.predict(test)
    spent = -new.V[1::2] * np.expm1(-fit.clock.theta(12))
    exact = fcore.Normal().predictive(new.m[1::2], spent).crps(new.m[::2])
    assert score.table.loc[("m", "fitted"), "crps"] == pytest.approx(exact.mean(), rel=0.01)
    usual = np.mean((past.m[::2] - past.m[1::2]) ** 2)
    exact = fcore.Normal().predictive(new.m[1::2], usual).crps(new.m[::2])
    assert_allclose(score.crps["m", "constant variance"], exact, rtol=0.02)
    assert_allclose(score.table.loc["m", "coverage"], 0.9, atol=0.025)
    assert score.table.loc[("m", "paper"), ["excess", "p_value"]].tolist() == [0, 1]


def test_the_score_prefers_the_extended_dynamics_where_they_are_true(perfect):
    truth = fcore.Extended(fcore.NIG(0.7), steady=1.5, noise=0.3, jumps=0.3)
    table = scored(perfect(truth, 4, 4000), "nig", "2005-06-01").table
    for beaten in [("V", "paper"), ("m", "constant variance"), ("V", "constant variance")]:
        assert table.loc[beaten, "excess"] > 2 * table.loc[beaten, "standard_error"]
    assert table["excess"].min() > -0.03


@pytest.mark.slow
def test_the_score_prefers_the_papers_dynamics_where_they_are_true(perfect):
    table = scored(perfect(fcore.NIG(2.0), 4, 4000), "nig", "2005-06-01", dynamics="extended").table
    assert table.loc[("V", "paper"), "excess"] < -2 * table.loc[("V", "paper"), "standard_error"]


def test_irregular_leads_and_bounds_are_scored(irregular):
    table = irregular(150)
    archive = fcore.read_archive(table.assign(obs=table["obs"].clip(7)))
    score = scored(archive, "normal", "2024-04-01", bounds=(7, None))
    assert score.crps.notna().all(axis=None)
    assert score.table.loc[("m", "fitted"), "coverage"] == pytest.approx(0.9, abs=0.04)
    assert score.table.loc["m", "excess"].abs().max() < 0.05


def test_what_cannot_be_scored_is_named(year):
    fit = fcore.calibrate(year, "nig", **PLAIN)
    with pytest.raises(fcore.InputError, match="no outcome in test"):
        fcore.score_dynamics(fit, year, year.select(leads=12))
    with pytest.raises(fcore.InputError, match="20 revisions"):
        fcore.score_dynamics(fit, year.split("2000-01-10")[0], year)
    with pytest.raises(fcore.InputError, match="one Fit"):
        fcore.score_dynamics(year, year, year)


@pytest.fixture(scope="module")
def on_real(real):
    @cache
    def on_real(name):
        archive, bounds = real(name), None if name == "hannover" else (0, None)
        if name == "melbourne":
            archive = archive.select(leads=range(12, 121, 12))
        train, test = archive.split("2026-01-01" if name == "finland" else "2020-01-01")
        fit = fcore.calibrate(train, "nig", bounds=bounds)
        return fit.predict(test), fcore.score_dynamics(fit, train, test, n_paths=40).table

    return on_real


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hannover", "melbourne", "finland"])
def test_real_forecasts_are_foretold_nearly_as_well_as_by_any_regression(on_real, name):
    crps = on_real(name)[1]["crps"]
    assert crps["m", "fitted"] < 1.02 * crps["m"].min()
    assert crps["V", "fitted"] < 1.10 * crps["V"].min()


def successive(archive, m):
    revisions = np.where(archive.previous < 0, np.nan, m - m[archive.previous])
    rows = np.isfinite(revisions + revisions[archive.previous])
    return np.corrcoef(revisions[rows], revisions[archive.previous][rows])[0, 1]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hannover", "melbourne"])
def test_real_revisions_are_nearly_uncorrelated(on_real, name):
    forecast = on_real(name)[0]
    assert abs(successive(forecast.archive, forecast.m)) < 0.1


@pytest.mark.slow
def test_most_of_an_overshoot_that_finland_had_not_shown_in_training_is_taken_out(on_real):
    forecast = on_real("finland")[0]
    raw, ours = (successive(forecast.archive, m) for m in (forecast.archive.mean, forecast.m))
    assert raw < -0.3 and abs(ours) < abs(raw) / 2
