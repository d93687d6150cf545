import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fcore
from fcore import NIG, Extended
from fcore.models import diffusion_of, ends_by_news, step_rule, step_with_news

N = 200_000
FULL = Extended(NIG(0.7), steady=1, noise=0.5, jumps=0.3, slope=[0.3, -0.1], levels=[2, 6])


def stepped(model, m, V, theta):
    return model.step(np.full(N, m), np.full(N, V), theta, np.random.default_rng(0))


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4 * stats.sem(values)


@pytest.mark.parametrize(
    "model",
    [
        Extended(NIG(0.7), 0.4),
        Extended(fcore.LogNIG(0.3), 0.4),
        Extended(fcore.Normal(), 0.4),
        fcore.Bounded(Extended(NIG(0.7), 0.4), 2.5),
    ],
)
@pytest.mark.slow
def test_a_steady_part_keeps_the_law_exact(model):
    assert fcore.check_model(model, 3, 1, 40_000).passed


def test_the_check_sees_that_a_slope_skews_the_law():
    table = fcore.check_model(Extended(NIG(0.7), 0.4, slope=0.8), 3, 1, 40_000).table
    assert not table.loc["distance between the CDFs", "passed"]
    assert table.loc[["mean of the outcome", "variance of the outcome"], "passed"].all()


@pytest.mark.parametrize("theta", [0.05, 0.3, 1.5])
def test_m_is_a_martingale_and_V_pays_for_its_moves(theta):
    m, V = stepped(FULL, 3.0, 3.0, theta)
    assert_mean(m, 3)
    assert_mean(V, 1 + 2 * np.exp(-theta))
    assert_mean((m - 3) ** 2 + V, 3)
    assert V.min() > 1


def test_a_positive_model_pays_in_its_own_measure_of_revisions():
    model = Extended(fcore.LogNIG(0.5), 0.05, noise=0.4, jumps=0.2, slope=-1.0)
    m, V = stepped(model, 5.0, 0.2, 0.8)
    assert_mean(m, 5)
    assert_mean(model.decay * model.revision(5.0, m) + V, 0.2)


def test_a_short_step_has_the_variances_of_the_sde():
    theta, U, slope = 0.002, 2.0, 0.2  # at m = 3, a quarter of the way from 0.3 to -0.1
    m, V = stepped(Extended(NIG(0.7), 1, 0.5, 0, [0.3, -0.1], [2, 6]), 3.0, 3.0, theta)
    expected = [[U, slope * U**2], [slope * U**2, 0.5**2 * U**2 + slope**2 * U**3]]
    assert_allclose(np.cov(m, V) / theta, expected, rtol=0.03)


def test_jumps_give_revisions_their_kurtosis():
    m, _ = stepped(Extended(NIG(0.7), noise=0, jumps=0.1), 0.0, 1.0, 0.3)
    # The variance spent has the mean 1 - exp(-theta), and the variance jumps * integral of U^2.
    assert_mean(m**4, 3 * np.expm1(-0.3) ** 2 - 3 * 0.1 * np.expm1(-0.6) / 2)


def test_nothing_moves_at_or_below_the_steady_part():
    m, V = FULL.step(np.full(3, 4.0), np.array([0, 0.5, 1]), 0.7, np.random.default_rng(0))
    assert (m.tolist(), V.tolist()) == ([4, 4, 4], [0, 0.5, 1])


def test_the_news_of_a_long_step_is_standard_normal():
    m, _, news = step_with_news(FULL, np.full(N, 3.0), np.full(N, 3.0), 2, np.random.default_rng(0))
    assert stats.kstest(news, "norm").pvalue > 1e-3
    assert np.corrcoef(m, news)[0, 1] > 0.8


def test_the_solvers_rule_has_the_moments_of_the_draws():
    diffusion, (m, V) = diffusion_of(FULL), stepped(FULL, 3.0, 3.0, 0.3)
    rule, (news, odds) = step_rule(diffusion, 3.0, 0.3, 3), np.polynomial.hermite_e.hermegauss(20)
    weights = np.outer(odds / odds.sum(), rule.weights)
    ends = ends_by_news(diffusion, np.array([3.0]), news, rule)[0]
    moves = news[:, None] * np.sqrt(rule.integrals)
    for draws, nodes in [(V**2, ends**2), ((m - 3) * V, moves * ends), ((m - 3) ** 4, moves**4)]:
        assert_mean(draws, np.sum(weights * nodes))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"model": fcore.Bounded(NIG(1), 0)}, "with no bounds"),
        ({"model": "nig"}, "built-in model"),
        ({"steady": -1}, "steady must be at least 0"),
        ({"noise": np.nan}, "noise must be one finite"),
        ({"slope": [1, 2]}, "one at each of levels"),
        ({"slope": [1, 2], "levels": [2, 1]}, "levels must increase"),
        ({"model": fcore.LogNIG(1), "slope": [1, 2], "levels": [0, 1]}, "within"),
    ],
)
def test_bad_parameters_are_named(arguments, cause):
    with pytest.raises(fcore.InputError, match=cause):
        Extended(**{"model": NIG(1), **arguments})
