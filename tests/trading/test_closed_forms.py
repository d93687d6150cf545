"""Trading problems whose answers follow from formulas that share no code with the library."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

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
    # At the curve's corner, between nodes; and far off the grid on both sides.
    winds, power = [5.4, 3.6, 15.2], [1, 0.25, 2]
    assert_allclose(solve(problem).position(3, 40, winds, V=0), power, atol=1e-4)
