"""Random imbalance prices, the bands of quantiles, and the rival who knows only the level."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import fcore
from fcore import trading
from fcore.trading import Imbalance, PowerCurve, Price, Problem, Settlement

SPREADS = 30 * stats.t(3).ppf(np.linspace(0, 1, 2001)[1::2])
NORMAL = 30 * stats.norm.ppf(np.linspace(0, 1, 20001)[1::2])
BASE = Problem(
    model=fcore.Bounded(fcore.NIG(2.0), 0, 100),
    clock=fcore.Clock([2, 24], 0.25),
    m0=50,
    V0=100,
    leads=[24, 12, 2],
    price=Price(40, volatility=2),
    power=lambda x: x,
    settlement=Settlement(40, 5),
)


def test_simulated_penalties_have_their_law_and_their_dependence():
    problem = replace(BASE, m0=8, settlement=Imbalance.single_price(SPREADS, -0.6))
    days = problem.simulate(100_000)
    assert (days.outcome == 0).mean() > 0.1  # the mass at the bound must not distort them
    assert stats.ks_2samp(days.short, SPREADS).statistic < 0.006
    assert np.array_equal(days.short, -days.long)
    assert np.array_equal(days.price[:, -1], days.price[:, -2])
    days = replace(problem, m0=50).simulate(100_000)
    level = problem.model.predictive(days.m[:, -1], days.V[:, -1]).cdf(days.outcome)
    expected = 6 / np.pi * np.arcsin(-0.3)
    assert stats.spearmanr(level, days.short).statistic == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("method", ["grid", "search", "bands"])
def test_a_single_price_costs_its_covariance_and_invites_no_bet(method):
    rule = Imbalance.single_price(NORMAL, -0.5)
    problem = replace(BASE, model=fcore.Normal(), leads=[24], settlement=rule)
    policy = trading.solve(problem, method)
    assert policy.position(0, 40, 50, 100) == pytest.approx(50, abs=0.5)
    result = trading.evaluate(policy, problem, 200_000)
    assert abs(result.imbalance_cost - 0.5 * 30 * 10) < 4 * result.imbalance_cost_se
    assert policy.value is None or policy.value == pytest.approx(2000 - 150, abs=4)


@pytest.mark.parametrize("method", ["grid", "search", "bands"])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.slow
def test_two_prices_that_depend_on_the_error_move_the_quantile(method, sign):
    """By quadrature: given the outcome's score z, the spread is normal about 15 - 24 z."""

    def penalty(z, side):
        mean, sd = side * (15 - 24 * z), 18
        return stats.norm.pdf(z) * (
            mean * stats.norm.cdf(mean / sd) + sd * stats.norm.pdf(mean / sd)
        )

    def slope(z):
        return integrate.quad(penalty, -9, z, 1)[0] - integrate.quad(penalty, z, 9, -1)[0]

    best = optimize.brentq(slope, -3, 3)
    assert (
        abs(best - stats.norm.ppf(np.maximum(-NORMAL - 15, 0).mean() / abs(NORMAL + 15).mean()))
        > 0.1
    )
    rule = Imbalance.two_prices(
        NORMAL + 15, -0.8 * sign
    )  # for demand, a high outcome is a shortfall
    problem = replace(
        BASE, model=fcore.Normal(), leads=[24], settlement=rule, power=lambda x: sign * x
    )
    position = trading.solve(problem, method).position(0, 40, 50, 100)
    assert position == pytest.approx(sign * 50 + 10 * best, abs=0.25)


@pytest.mark.slow
def test_with_risk_aversion_the_grid_knows_its_value_and_matches_the_search():
    rule = Imbalance.two_prices(np.clip(SPREADS, -150, 150) + 5, -0.5)
    problem = replace(BASE, settlement=rule, risk_aversion=3e-4, cost=[0.2, 0.5, 1])
    policies = {x: trading.solve(problem, x) for x in ("grid", "search", "rule")}
    table = trading.compare(policies, problem, 200_000)
    assert abs(table["ce"]["grid"] - policies["grid"].value) < 4 * table["ce_se"]["grid"]
    assert abs(table["ce_diff"]["search"]) < 0.01 * table["imbalance_cost"]["grid"]
    assert table["ce_diff"]["rule"] < -4 * table["ce_diff_se"]["rule"]


@pytest.mark.parametrize("method", ["grid", "search", "bands"])
def test_a_mean_spread_is_a_bet_within_the_bounds_of_production(method):
    problem = replace(BASE, leads=[24], settlement=Imbalance.single_price(SPREADS - 10))
    assert trading.solve(problem, method).position(0, 40, 50, 100) == pytest.approx(100, abs=0.5)
    with pytest.raises(fcore.InputError, match="unbounded: give limits"):
        replace(problem, model=fcore.NIG(2.0))


def test_settling_days_repeats_their_evaluation_and_draws_for_plain_ones():
    problem = replace(BASE, settlement=Imbalance.two_prices(SPREADS, -0.5))
    policy, days = trading.solve(problem, "rule"), problem.simulate(40_000, seed=1)
    result = trading.evaluate(policy, problem, 40_000)
    assert trading.settle(policy, problem, days)["profit"].mean() == pytest.approx(
        result.mean_profit
    )
    plain = trading.Scenarios(days.price, days.m, days.V, days.outcome)
    cost = trading.settle(policy, problem, plain)["imbalance_cost"].mean()
    assert abs(cost - result.imbalance_cost) < 5 * result.imbalance_cost_se


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [1]), "lists of one length"),
        (([np.nan], [1]), "gaps"),
        (([-5], [1]), "check the signs"),
        (([1], [1], -1), "at least -0.99"),
    ],
)
def test_bad_penalties_are_named(arguments, message):
    with pytest.raises(fcore.InputError, match=message):
        Imbalance(*arguments)


@pytest.mark.parametrize(
    "changes",
    [
        {"cost": [0.5, 1, 3]},
        {"cost": [2, 0.5, 1], "held": 70},
        {"cost": [0.5, 1, 3], "price": Price(40, drift=-0.02), "limits": (0, 100)},
        {"cost": 1, "power": lambda x: -x},
        {"cost": [0.5, 1, 2], "power": PowerCurve([10, 45], [0, 1], 30, cut_out=60)},
    ],
)
@pytest.mark.slow
def test_with_normal_news_the_bands_are_the_optimum(changes):
    problem = replace(
        BASE,
        model=fcore.Normal(),
        price=Price(40),
        **{x: y for x, y in changes.items() if x != "price"},
    )
    problem = replace(problem, **changes)
    policies = {method: trading.solve(problem, method) for method in ("grid", "bands")}
    table = trading.compare(policies, problem, 30_000)
    slack = 0.002 * table["imbalance_cost"]["grid"] + 3 * table["ce_diff_se"]["bands"]
    assert table["ce_diff"]["bands"] > -slack


def test_the_bands_refuse_risk_aversion():
    with pytest.raises(fcore.InputError, match="takes no risk aversion"):
        trading.solve(replace(BASE, risk_aversion=0.01), "bands")


def test_the_level_rival_is_blind_and_as_good_as_the_true_quantile():
    curve = PowerCurve([3.3, 12], [0, 1])
    problem = replace(trading.paper_problem(risk_aversion=0), m0=7.0, power=curve, price=Price(40))
    problem = replace(problem, model=fcore.LogNIG(0.27), settlement=Settlement(10, 5))
    rival, past = trading.solve(problem.rival("level")), problem.simulate(200_000, seed=5)
    assert np.ptp(rival.position(3, 40, 7.0, [0, 0.01, 0.1])) == 0
    edges = np.quantile(past.m[:, -1], np.linspace(0, 1, 21)[1:-1])
    ratio, level = past.outcome / past.m[:, -1], np.digitize(past.m[:, -1], edges)
    margins = np.array([np.quantile(ratio[level == i], 1 / 3) for i in range(20)])

    class Empirical:
        def position(self, step, price, m, V, held):
            return curve(margins[np.digitize(m, edges)] * m)

    policies = {"level": rival, "empirical": Empirical(), "thin": trading.solve(problem.rival())}
    cost = trading.compare(policies, problem, 200_000)["imbalance_cost"]
    assert cost["level"] == pytest.approx(cost["empirical"], rel=0.003)
    assert cost["thin"] > 1.1 * cost["level"]


def test_penalties_whose_tails_decide_the_utility_are_warned_of():
    problem = replace(BASE, V0=20, leads=[24], risk_aversion=0.004)
    trading.solve(replace(problem, settlement=Imbalance([0], [0])))
    with pytest.warns(fcore.DataWarning, match="decide the expected utility"):
        trading.solve(replace(problem, settlement=Imbalance.single_price(SPREADS, -0.5)))
