"""Trading problems whose answers follow from formulas that share no code with the library."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fcore
from fcore.trading import PowerCurve, Price, Problem, Settlement, paper_problem, solve

# One trade, 24 h ahead, in which production and price are jointly normal.
GAUSSIAN = Problem(
    model=fcore.Normal(),
    clock=fcore.Clock([0, 24], 0.2),
    m0=10,
    V0=1,
    leads=[24],
    price=Price(start=40, volatility=2, correlation=-0.6),
    power=lambda x: x,
    settlement=Settlement(0, 0),
    risk_aversion=0.005,
    ending="truncated",
)


@pytest.mark.parametrize("clock_end", [0, 18])
def test_the_hedge_grows_with_the_price_and_with_the_hours_that_the_clock_covers(clock_end):
    problem = replace(GAUSSIAN, clock=fcore.Clock([clock_end, 24], 0.2))
    # The two shocks have the correlation -0.6 while both run, and the forecast's then stops.
    variance = 1 - np.exp(-(0.2**2) * (24 - clock_end))
    covariance = -0.6 * np.sqrt(variance) * 2 * np.sqrt(24 - clock_end)
    moments = np.array([[variance, covariance], [covariance, 2**2 * 24]])
    days = problem.simulate(100_000)
    assert_allclose(np.cov(days.outcome, days.price[:, 1]), moments, rtol=0.04)

    # The profit is m S + S x + (m - position) s + x s. Completing the square in the shocks (x, s)
    # leaves a quadratic in the position.
    tilted = np.linalg.inv(np.linalg.inv(moments) + 0.005 * np.array([[0, 1], [1, 0]]))
    prices = np.array([25, 40, 55])
    hedges = solve(problem).position(0, prices, m=10, V=1) - 10
    assert_allclose(hedges, prices * tilted[0, 1] / tilted[1, 1], rtol=0.005)


def test_the_rule_buys_when_the_price_will_rise():
    rule = solve(paper_problem(drift=0.5), "rule")
    production, bet = (7 - 3.3) / (25 - 3.3), 0.5 / (0.01 * 6**2)
    positions = [rule.position(step, 40, m=7, V=0.02) for step in range(4)]
    assert_allclose(positions, [production - bet] * 3 + [production])


def test_with_the_outcome_known_the_grid_sells_the_production_wherever_it_is():
    problem = replace(
        paper_problem(risk_aversion=0, V0=0.001, b=0.15), power=PowerCurve([3, 5.4, 25], [0, 1, 3])
    )
    # At the curve's corner, between nodes; near the grid's lower end; and far above it.
    winds, power = [5.4, 3.6, 15.2], [1, 0.25, 2]
    assert_allclose(solve(problem).position(3, 40, winds, V=0), power, atol=1e-4)


def test_the_grid_follows_a_drifting_price():
    # With nothing to trade, the value is the production times the price's mean at delivery.
    problem = replace(
        GAUSSIAN,
        V0=0,
        leads=[24, 12, 6],
        price=Price(40, 0.5, 1),
        risk_aversion=0,
        limits=(0, 1e-9),
    )
    assert solve(problem).value == pytest.approx(10 * (40 + 0.5 * 24), rel=1e-6)


def test_a_deterministic_V_has_fallen_by_the_last_trade():
    problem = replace(
        GAUSSIAN, leads=[24, 12], settlement=Settlement(40, 10), risk_aversion=0, ending="resolved"
    )
    left = np.exp(-(0.2**2) * 12)
    newsvendor = stats.norm(10, np.sqrt(left)).ppf(10 / 50)
    assert solve(problem).position(1, 40, 10, left) == pytest.approx(newsvendor, abs=0.002)


def test_log_m_drifts_down_on_the_grid_so_that_m_does_not():
    problem = replace(GAUSSIAN, model=fcore.LogNormal(), V0=0.3, leads=[24, 12], risk_aversion=0)
    assert solve(replace(problem, price=Price(40))).value == pytest.approx(40 * 10, rel=1e-4)


@pytest.mark.parametrize("b", [0.035, 0.54])  # with the larger, V is soon absorbed
@pytest.mark.slow
def test_the_chance_of_a_cut_out_is_right(b):
    problem = replace(
        paper_problem(risk_aversion=0, volatility=0, penalty=0, m0=23.3, V0=0.017, b=b, rho=0.28),
        power=PowerCurve([0, 1], [0, 1], cut_out=25),
        leads=[24, 12],
    )
    running = problem.model.predictive(23.3, 0.017).cdf(25)
    assert solve(problem).value == pytest.approx(40 * running, rel=0.005)


def test_the_search_has_the_newsvendors_band_for_a_demand():
    problem = replace(
        GAUSSIAN, power=np.negative, settlement=Settlement(40, 10), risk_aversion=0, cost=5
    )
    problem = replace(problem, price=Price(40), ending="resolved")
    edges = -10 + stats.norm.ppf([(10 - 5) / 50, (10 + 5) / 50])
    found = solve(problem, "search").position(0, 40, 10, 1, held=[-99, 99])
    assert_allclose(found, edges, atol=0.02)
