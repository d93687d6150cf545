from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fcore
from fcore.trading import PowerCurve, Price, Settlement, compare, evaluate, paper_problem, solve
from fcore.trading.solvers import _bellman

FARM = replace(
    paper_problem(risk_aversion=0),
    model=fcore.LogNIG(0.15),
    m0=7,
    power=PowerCurve([3.3, 12], [0, 1], cut_out=25),
    settlement=Settlement(short=40, long=5),
)


# From an independent quadrature, scored on a million paths: its CE has a sampling error near 0.001.
@pytest.mark.parametrize(
    ("ending", "drift", "ce", "position"),
    [
        ("truncated", 0, 3.651, 0.092),
        ("truncated", 0.5, 9.939, -1.296),
        ("truncated", -0.5, 9.877, 1.480),
        ("resolved", 0, 3.467, 0.092),
        ("resolved", 0.5, 9.772, -1.296),
        ("resolved", -0.5, 9.700, 1.480),
    ],
)
@pytest.mark.slow
def test_the_papers_six_settings(ending, drift, ce, position):
    problem = paper_problem(drift, ending)
    policy = solve(problem)
    assert policy.value == pytest.approx(ce, abs=0.0025)
    assert policy.position(0, price=40, m=5.38, V=0.032) == pytest.approx(position, abs=0.001)
    assert policy.value == pytest.approx(solve(problem, resolution=1.5).value, abs=2e-4)


def test_with_no_wind_the_speculator_has_the_closed_form():
    problem = replace(paper_problem(0.5, penalty=0, risk_aversion=0.3), power=np.zeros_like)
    policy = solve(problem)
    assert_allclose(
        [policy.position(step, 55, 4, 0.02) for step in range(4)], -0.5 / (0.3 * 36), atol=1e-5
    )
    assert policy.value == pytest.approx(0.5**2 * 24 / (2 * 0.3 * 36), rel=1e-4)


@pytest.mark.parametrize(
    "model", [fcore.StudentT(0.5), fcore.NIG(0.5), fcore.LogGH(0.8), fcore.LogNIG(0.15)]
)
def test_the_last_risk_neutral_trade_is_the_newsvendor_quantile(model):
    V0 = 0.032 if model.support[0] == 0 else 1.5
    problem = replace(FARM, model=model, V0=V0)
    m, V = np.array([[5], [7], [10.5]]), V0 * np.array([0, 0.1, 0.6, 2])
    quantile = problem.power(model.predictive(m, V).ppf(5 / 45))
    assert_allclose(solve(problem).position(3, 40, m, V), quantile, atol=0.004)


PROBLEMS = {
    "V soon absorbed": replace(FARM, model=fcore.LogNIG(1)),
    "large b, truncated": replace(FARM, model=fcore.LogNIG(3), V0=0.3, ending="truncated"),
    "log-GH": replace(FARM, model=fcore.LogGH(1.5), risk_aversion=0.02),
    "cut-out": replace(FARM, m0=21, risk_aversion=0.01),
    "rising cost": replace(FARM, cost=[0.5, 1, 2, 4], held=0.2),
    "cost and drift": replace(paper_problem(0.2), cost=1, leads=[24, 12, 6]),
    "limits": paper_problem(0.5, risk_aversion=0, limits=(0, 1)),
    "negative prices": paper_problem(price0=-30, correlation=-0.9, risk_aversion=0.05),
    "demand": replace(
        FARM, model=fcore.NIG(0.7), V0=2, power=lambda t: -np.maximum(15 - t, 0) / 10
    ),
    "a clock that stops early": replace(
        FARM,
        clock=fcore.Clock([12, 24, 48], [0.2, 0.1]),
        leads=[40, 20],
        price=Price(40, 0, 3, -0.7),
    ),
    "one trade": replace(FARM, leads=[24]),
    "model B": paper_problem().rival("constant"),
}


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.slow
def test_the_value_is_what_the_policy_earns_and_no_nudge_earns_more(name):
    problem = PROBLEMS[name]
    policy = solve(problem)

    class Nudged:
        def __init__(self, by):
            self.by = by

        def position(self, step, **state):
            return np.clip(policy.position(step, **state) + self.by, *problem.limits or (-9, 9))

    table = compare({"ours": policy, "up": Nudged(0.02), "down": Nudged(-0.02)}, problem, 200_000)
    assert abs(table.loc["ours", "ce"] - policy.value) < 4 * table.loc["ours", "ce_se"]
    assert (table["ce_diff"] <= 3 * table["ce_diff_se"]).all()


@pytest.mark.slow
def test_a_cost_makes_a_band_in_which_nothing_is_traded():
    policy = solve(replace(FARM, cost=2))
    law = FARM.model.predictive(7, 0.02)
    low, high = FARM.power(law.ppf([(5 - 2) / 45, (5 + 2) / 45]))
    middle = (low + high) / 2
    assert_allclose(
        policy.position(3, 40, 7, 0.02, held=[0, middle, 1]), [low, middle, high], atol=0.002
    )
    with pytest.raises(fcore.InputError, match="held="):
        policy.position(3, 40, 7, 0.02)
    assert solve(replace(FARM, cost=50)).position(3, 40, 7, 0.02, held=100) == 100


def test_a_wider_cover_reaches_other_first_states():
    problem = replace(FARM, power=PowerCurve([3.3, 12], [0, 1]))
    policy = solve(problem, cover={"m": [3, 11], "V": [0.4]})
    quantile = problem.power(FARM.model.predictive(11, 0.3).ppf(5 / 45))
    assert policy.position(3, 40, 11, 0.3) == pytest.approx(quantile, abs=0.003)


def test_with_no_uncertainty_the_production_is_sold():
    problem = paper_problem(V0=0)
    policy = solve(problem)
    assert policy.value == pytest.approx(40 * problem.power(5.38), abs=1e-4)
    assert policy.position(2, 40, 9, 0) == pytest.approx(problem.power(9), abs=1e-4)


@pytest.mark.parametrize("risk_aversion", [5, 1e4])
@pytest.mark.parametrize(
    "options", [{"resolution": 0.5}, {"method": "lsmc", "n_paths": 5000, "cells": 2}]
)
def test_large_risk_aversion_does_not_overflow(risk_aversion, options):
    problem = paper_problem(0.5, risk_aversion=risk_aversion)
    with pytest.warns(fcore.DataWarning, match="rarer than one in ten million"):
        policy = solve(problem, **options)
    with pytest.warns(fcore.DataWarning) as caught:
        result = evaluate(policy, problem, 5000)
    assert any("a few paths decide the CE" in str(x.message) for x in caught)
    assert np.isfinite(list(vars(result).values())).all()
    assert result.ce < result.mean_profit


def test_resolution_refines_the_prices_own_shock(monkeypatch):
    # Its rule is so accurate that no value shows this, so look at the nodes themselves.
    solver, gaps = _bellman.solve_nodes, []

    def watched(market, odds, delivery, *rest):
        if delivery is None:
            gaps.append(np.diff(np.unique(odds.price_moves)).min() / (6 * np.sqrt(18)))
        solver(market, odds, delivery, *rest)

    monkeypatch.setattr(_bellman, "solve_nodes", watched)
    problem = replace(paper_problem(correlation=0).rival(), leads=[24, 6])
    for resolution in (0.5, 1, 2):
        solve(problem, resolution=resolution)
    assert_allclose(gaps, [1.05, 1.05, 1.05 / 2])
