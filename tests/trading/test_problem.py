from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fcore
from fcore import trading
from fcore.trading import PowerCurve, Price, Settlement, evaluate, paper_problem, solve
from fcore.trading._days import entropy
from fcore.trading._problem import training_days

PAPER = paper_problem()


class Fixed:
    def __init__(self, *positions):
        self.positions = positions

    def position(self, step, price, m, V, held):
        return self.positions[step]


def test_the_accounts_of_one_day():
    problem = replace(
        PAPER, leads=[24, 6], power=lambda x: x, settlement=Settlement(10, 3), cost=[1, 2], held=0.5
    )
    days = trading.Scenarios([[40, 50, -20]] * 2, np.ones((2, 2)), np.ones((2, 2)), [1, 5])
    result = trading.settle(Fixed(2, 3), problem, days)
    # The half MWh held is valued at 40. Sell 1.5 at 40 and 1 at 50, pay 3.5 to trade, then settle.
    assert_allclose(result["profit"], [130 - 3.5 - 2 * (-20 + 10), 130 - 3.5 + 2 * (-20 - 3)])
    assert_allclose(result["imbalance_cost"], [20, 6])


def test_measures_and_their_errors_for_a_normal_profit():
    problem = replace(paper_problem(0.5, penalty=0), power=np.zeros_like)
    n, mean, sd = 200_000, 12, 6 * np.sqrt(24)
    result = evaluate(Fixed(-1, -1, -1, -1), problem, n)
    tail = sd * stats.norm.pdf(stats.norm.ppf(0.05)) / 0.05 - mean
    for name, exact in [
        ("mean_profit", mean),
        ("ce", mean - 0.01 * sd**2 / 2),
        ("tail_loss", tail),
    ]:
        assert abs(getattr(result, name) - exact) < 4 * getattr(result, f"{name}_se")
    exact_errors = np.array([sd, np.sqrt(np.expm1((0.01 * sd) ** 2)) / 0.01, 2.466 * sd]) / np.sqrt(
        n
    )
    assert_allclose(
        [result.mean_profit_se, result.ce_se, result.tail_loss_se], exact_errors, rtol=0.03
    )


def test_comparisons_are_paired_and_out_of_sample():
    rule = solve(PAPER, "rule")
    table = trading.compare({"first": rule, "same": rule}, PAPER, 1000, seed=5)
    assert (table[["ce_diff", "ce_diff_se"]] == 0).all(axis=None)
    days = PAPER.simulate(1000, seed=5)
    assert trading.settle(rule, PAPER, days)["profit"].mean() == pytest.approx(
        table["mean_profit"].iloc[0]
    )
    training = training_days(PAPER, 1000, entropy(5))
    assert not np.isin(days.outcome, training.outcome).any()


def test_simulated_days_have_the_stated_law():
    days = paper_problem(0.5, correlation=-0.5).simulate(200_000)
    moves = np.diff(days.price)
    assert_allclose([moves.mean(), moves.std()], [3, 6 * np.sqrt(6)], atol=0.07)
    assert np.corrcoef(moves[:, 0], np.log(days.m[:, 1]))[0, 1] == pytest.approx(-0.5, abs=0.01)
    assert stats.kstest(days.outcome, PAPER.model.predictive(5.38, 0.032).cdf).pvalue > 1e-4


@pytest.mark.parametrize("ending", ["resolved", "truncated"])
def test_the_rivals_variances(ending):
    problem = paper_problem(ending=ending, b=0.5)
    share = 1 if ending == "resolved" else -np.expm1(-1.125 * 0.16**2 * 24)
    fair, printed = (
        problem.rival(kind).simulate(200_000) for kind in ("deterministic", "constant")
    )
    assert np.log(fair.outcome).var() == pytest.approx(share * 0.032 / 1.125, rel=0.013)
    revisions = np.diff(np.log(np.column_stack([printed.m, printed.outcome])))
    assert_allclose(revisions.var(axis=0), 0.16**2 * 0.032 * 6, rtol=0.013)


def test_a_power_curve_with_all_its_parts():
    curve = PowerCurve([4, 8, 12], [0.1, 0.3, 1], capacity=10, cut_out=25, hub_factor=2)
    assert_allclose(curve([1, 3, 5, 12.5, 13]), [0, 2, 6.5, 10, 0])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: paper_problem(0.5, risk_aversion=0), "unbounded: give limits"),
        (lambda: paper_problem(ending="open"), "ending must be one of"),
        (lambda: paper_problem(m0=-1), "m must be positive"),
        (lambda: paper_problem(risk_aversion=-1), "risk_aversion must be at least 0"),
        (lambda: paper_problem(limits=(1, 0)), "limits must be"),
        (lambda: replace(PAPER, leads=[6, 12]), "leads must fall"),
        (lambda: evaluate(Fixed(0), PAPER, 10**13), "n_paths is too large"),
        (lambda: PAPER.simulate(10**13), "n_paths is too large"),
        (lambda: replace(PAPER, leads=[48]), "outside the clock"),
        (lambda: replace(PAPER, cost=[1, 2]), "one for each of 4 trades"),
        (lambda: replace(PAPER, power=lambda x: 1 if x > 3 else 0), "take an array"),
        (lambda: Price(40, correlation=2), "correlation must be at most 1"),
        (lambda: Settlement(-1, 0), "short must be at least 0"),
        (lambda: PowerCurve([5, 3], [0, 1]), "must increase"),
        (lambda: solve(replace(PAPER, cost=1), "lsmc"), "no trading costs"),
        (lambda: solve(PAPER, n_paths=10), "'grid' takes no n_paths"),
        (lambda: solve(PAPER, "lsmc", n_paths=9, positions=[0, 1, 3]), "equal steps"),
        (lambda: solve(PAPER, "rule").position(4, 40, 5, 0.1), "below the 4 trades"),
        (lambda: solve(PAPER, "rule").position(0, np.nan, 5, 0.1), "finite"),
        (
            lambda: evaluate(solve(PAPER, "rule"), replace(PAPER, leads=[24])),
            "the policy trades at",
        ),
        (lambda: evaluate(Fixed(2), paper_problem(limits=(0, 1)), 100), "beyond the limits"),
    ],
)
def test_inconsistent_settings_name_their_cause(call, cause):
    with pytest.raises(fcore.InputError, match=cause):
        call()


def test_a_difference_is_from_the_first_policy_and_each_measure_has_its_own_error():
    problem = replace(PAPER, power=np.ones_like, leads=[24], risk_aversion=0)
    table = trading.compare({"none": Fixed(0), "most": Fixed(0.75)}, problem, 1000)
    assert_allclose(table["imbalance_cost"], [10, 2.5])
    assert_allclose(table["imbalance_cost_diff"], [0, -7.5])
    assert_allclose(table["imbalance_cost_se"], 0, atol=1e-12)
    assert (table["mean_profit_se"] > 0.1).all()


def test_a_problem_from_a_fit_trades_at_every_lead(year):
    fit = fcore.calibrate(year, "normal", "paper")
    parts = {"price": Price(40), "power": np.abs, "settlement": Settlement(1, 1)}
    problem = trading.Problem.from_fit(fit, m0=5, V0=1, **parts)
    assert (problem.leads, problem.model, problem.clock) == ((36, 24, 12), fit.model, fit.clock)


def test_a_turbine_may_draw_power_when_idle():
    assert_allclose(PowerCurve([2, 3, 12], [-0.002, 0, 1])([1, 2, 2.5]), [0, -0.002, -0.001])
