"""Fits of outcomes that sit at a bound."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fcore
from fcore import InputError, calibrate, read_archive, trading

PLAIN = {"predictors": (), "variance_predictors": ()}


@pytest.fixture(scope="module")
def latent(perfect):
    """X is about 8, give or take 3."""
    return perfect(fcore.NIG(0.7), 3, n_dates=1500, leads=(12, 24)).to_frame()


@pytest.fixture(scope="module")
def solar():
    rng, times = np.random.default_rng(0), pd.date_range("2024", periods=24 * 60, freq="h")
    mean = np.maximum(np.sin(2 * np.pi * (times.hour - 6.5) / 24), 0) * rng.uniform(30, 90, 1440)
    obs = np.maximum(mean * rng.normal(1, 0.3, 1440), 0)
    tables = [
        pd.DataFrame({"valid_time": times, "lead": times.hour + lead, "obs": obs}).assign(
            mean=mean * rng.normal(1, noise, 1440)
        )
        for lead, noise in [(6, 0), (13, 0.1)]
    ]
    return pd.concat(tables)


@pytest.mark.parametrize("method", ["crps", "likelihood"])
@pytest.mark.slow
def test_the_law_behind_the_bounds_is_recovered(latent, method):
    archive = read_archive(latent.assign(obs=latent["obs"].clip(6, 10)))
    fit = calibrate(archive, "nig", method, bounds=(6, 10), **PLAIN)
    forecast = fit.predict(archive)
    assert np.abs(forecast.m - archive.mean).mean() < 0.12  # three standard errors
    assert np.mean(forecast.V) / np.mean(archive.variance) == pytest.approx(1, abs=0.15)
    assert np.mean(forecast.law.cdf(6)) == pytest.approx(np.mean(archive.obs == 6), abs=0.02)
    assert_allclose(forecast.score()["coverage"], 0.9, atol=0.02)
    assert_allclose(forecast.pit_histogram()["share"], 0.1, atol=0.025)
    assert_allclose(fit.clock.rho, 0.16, rtol=0.1)
    assert_allclose(forecast.scores()["mse"], (forecast.to_frame()["expected"] - archive.obs) ** 2)


def test_an_outcome_at_a_bound_is_covered_by_its_share_of_the_mass():
    law = fcore.Bounded(fcore.Normal(), 0).predictive([0, 0, 3, -3, 0], [1, 1, 1, 1, 0])
    found = fcore.scoring.coverage(*fcore.models.pit_range(law, np.array([0, 2, 0, 0, 0.0])), 0.9)
    assert_allclose(found, [0.45 / 0.5, 0, 0, 0.9 / 0.99865, 0.9], rtol=1e-5)


def test_a_growing_fleet_is_one_fit_and_each_row_has_its_own_bound(latent, tmp_path):
    capacity = np.linspace(100, 400, 1500).round().repeat(2)
    share = latent.assign(obs=(latent["obs"] - 4).clip(0, 7) / 7, mean=(latent["mean"] - 4) / 7)
    table = share.assign(obs=share["obs"] * capacity, mean=share["mean"] * capacity, cap=capacity)
    table["variance"] *= (capacity / 7) ** 2
    train, test = read_archive(table, unit="MW").split("2002-01-01")
    calibrate(train, "student-t", bounds=(0, "cap")).save(tmp_path / "fit.json")
    fit = fcore.load_fit(tmp_path / "fit.json")
    forecast = fit.predict(test)
    assert fit.model.high == train.column("cap")[-1]
    assert_allclose(forecast.law.ppf(1 - 1e-12), test.column("cap"), rtol=0.02)
    assert_allclose(forecast.score()["coverage"], 0.9, atol=0.03)
    assert_allclose(fit.predict(test.to_unit("kW", ["cap"])).law.ppf(0.9), forecast.law.ppf(0.9))

    outage = fit.predict(read_archive(table[1462:1466].assign(cap=0.0, obs=0.0), unit="MW"))
    assert not outage.law.ppf(0.99).any()
    with pytest.raises(InputError, match="the column 'cap', which the DataFrame lacks"):
        fit.predict(read_archive(table.drop(columns="cap")))


def test_a_night_is_zero_and_leaves_the_days_as_they_were(solar):
    both, days = read_archive(solar), read_archive(solar[solar["mean"] > 0])
    fit = calibrate(both, "nig", bounds=(0, None))
    forecast, night = fit.predict(both), both.mean == 0
    assert not np.any([forecast.m[night], forecast.V[night], forecast.law.ppf(0.999)[night]])
    assert np.isfinite(forecast.score()[["crps", "coverage"]]).all(axis=None)
    assert "1,440 forecasts could only be the lower bound" in str(fit)
    alone = calibrate(days, "nig", bounds=(0, None)).predict(days)
    assert_allclose([forecast.m[~night], forecast.V[~night]], [alone.m, alone.V], rtol=1e-6)
    assert min(fit.clock.rho) > 0  # even at leads that always fall at night
    assert np.isfinite(fcore.check_dynamics(fit, both, n_resamples=50).table).all(axis=None)


def test_rain_gets_the_square_root_and_a_dry_forecast_may_be_wrong():
    rng, n = np.random.default_rng(0), 1500
    wetness = rng.normal(-0.2, 1, n)
    table = pd.DataFrame({"valid_time": pd.date_range("2020", periods=n), "lead": 24})
    table = table.assign(
        mean=wetness.clip(0) ** 2, obs=(wetness + rng.normal(0, 0.6, n)).clip(0) ** 2
    )
    train, test = read_archive(table).split("2022-06-01")
    fit, linear = (calibrate(train, "nig", bounds=(0, None), scale=x) for x in ("auto", "linear"))
    assert (fit.model.scale, linear.model.scale) == ("sqrt", "linear")
    dry = test.mean == 0
    chance = fit.predict(test).law.sf(0)[dry].mean()
    assert chance == pytest.approx(np.mean(test.obs[dry] > 0), abs=0.05)
    assert fit.score(test)["log_score"].item() < linear.score(test)["log_score"].item()
    half_normal = read_archive(table.assign(mean=table["mean"] ** 0.5, obs=table["obs"] ** 0.5))
    assert calibrate(half_normal, "normal", bounds=(0, None)).model.scale == "linear"


def test_slightly_beyond_a_bound_is_at_it_and_far_beyond_is_an_error(latent):
    obs = latent["obs"].clip(6)[:400]
    exact, slight, far = (
        read_archive(latent[:400].assign(obs=obs.mask(obs.index < 2, x))) for x in (6, 5.9, 2)
    )
    fit, other = (calibrate(x, "normal", bounds=(6, None)) for x in (exact, slight))
    note = "2 outcomes beyond a bound, by up to 0.1, count as at it"
    assert note in other.notes
    assert note in fit.predict(slight).archive.notes
    assert other.summary().equals(fit.summary())
    assert fit.score(slight).equals(fit.score(exact))
    for call in (lambda: calibrate(far, "normal", bounds=(6, None)), lambda: fit.score(far)):
        with pytest.raises(InputError, match="2 outcomes are far beyond.* 2 at 2000-01-01"):
            call()


def test_it_simulates_trades_and_goes_by_site_like_any_other(latent, tmp_path):
    table = latent[:1200].assign(obs=latent["obs"].clip(6, 10), site=np.repeat(["a", "b"], 600))
    archive = read_archive(table)
    fcore.calibrate_sites(archive, "nig", bounds=(6, 10)).save(tmp_path / "fit.json")
    fits = fcore.load_fit(tmp_path / "fit.json")
    assert_allclose(fits.score(archive)["coverage"], 0.9, atol=0.04)
    fit = fits.fits["a"]
    outcomes = fit.model.simulate(6.5, 2.0, fit.clock, n_paths=20_000).outcome
    assert np.mean(outcomes == 6) == pytest.approx(fit.model.predictive(6.5, 2).cdf(6), abs=0.015)
    problem = trading.Problem.from_fit(
        fit,
        m0=6.5,
        V0=2.0,
        leads=[24],
        price=trading.Price(50),
        power=lambda y: y,
        settlement=trading.Settlement(short=40, long=5),
    )
    assert trading.solve(problem).position(0, 50, 6.5, 2.0) == pytest.approx(6, abs=0.01)


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        ("nig", {"bounds": 0}, "must be a pair"),
        ("nig", {"bounds": "0,"}, "must be a pair"),
        ("nig", {"bounds": (5, 1)}, "must be below the upper"),
        ("nig", {"bounds": (np.nan, None)}, "the lower bound"),
        ("nig", {"bounds": ("cap", None)}, "the lower bound"),
        ("nig", {"bounds": (-20, "size")}, "the column 'size'"),
        ("nig", {"bounds": (-20, "cap")}, "missing or below the lower bound in 1 rows"),
        ("nig", {"bounds": (-20, None), "method": "paper"}, "takes no bounds"),
        ("nig", {"scale": "sqrt"}, "needs a lower bound"),
        ("nig", {"delay": -1}, "delay"),
        ("log-nig", {"bounds": (0, None)}, "such as 'nig'"),
        (fcore.Bounded(fcore.NIG(1), 0), {}, "those in bounds="),
    ],
)
def test_bad_bounds_name_their_cause(latent, model, options, cause):
    archive = read_archive(latent[:100].assign(cap=[np.nan, *[50] * 99]))
    with pytest.raises(InputError, match=cause):
        calibrate(archive, model, **options)


@pytest.mark.parametrize(("scale", "power"), [("linear", 1), ("sqrt", 0.5)])
def test_a_farm_four_times_as_large_has_the_same_forecast_to_scale(scale, power):
    rng = np.random.default_rng(0)
    mean = rng.uniform(0, 10, 200)
    obs = np.clip(mean + rng.normal(size=200), 0, 10)
    table = pd.DataFrame({"valid_time": pd.date_range("2020", periods=200), "lead": 24})
    small, large = (
        read_archive(table.assign(mean=k * mean, sd=k, obs=k * obs, cap=k * 10), unit="mm")
        for k in (1, 4)
    )
    plain = {"predictors": (), "variance_predictors": ()}
    fit = calibrate(small, "normal", bounds=(0, "cap"), scale=scale, **plain)
    one, four = fit.predict(small), fit.predict(large)
    assert_allclose(four.m, 4**power * one.m)
    assert_allclose(four.law.ppf(0.8), 4 * one.law.ppf(0.8))
