"""A policy is right wherever it answers, or says that it is not."""

import ast
import runpy
import time
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fcore
from fcore import DataWarning, InputError, trading
from fcore.trading import PowerCurve, Price, Problem, Settlement, compare, evaluate, solve

realistic = runpy.run_path(str(Path(__file__).with_name("realistic.py")))
FARM = Problem(
    model=fcore.LogNIG(0.15),
    clock=fcore.Clock([0, 24], 0.2),
    m0=9,
    V0=0.06,
    leads=[24, 18, 12, 6],
    price=Price(80, 0, 4),
    power=PowerCurve(range(3, 14), realistic["SHARES"], capacity=100),
    settlement=Settlement(40, 10),
)
AVERSE = replace(
    FARM, power=replace(FARM.power, cut_out=25), price=Price(80, 0, 4, -0.2), risk_aversion=1e-4
)
CALM = replace(FARM, model=fcore.LogNIG(0.035), clock=fcore.Clock([0, 24], 0.16), limits=(0, 100))
RETAILER = replace(FARM, model=fcore.NIG(10), m0=5000, V0=400, power=np.negative)


@pytest.mark.parametrize(
    "seed",
    [pytest.param(x, marks=[pytest.mark.slow] if x % 11 else []) for x in [*range(36), 73]],
)
def test_a_realistic_problem_is_solved_rightly_or_refused(seed):
    problem, n = realistic["problem_for"](seed), 20_000
    heavy = isinstance(problem.model, fcore.StudentT) or problem.model.support[0] == 0
    try:
        policy = solve(problem)
    except InputError as error:
        assert "utility is infinite" in str(error)
        assert heavy and problem.risk_aversion and not isinstance(problem.power, PowerCurve)
        return
    rivals = {"rule": solve(problem, "rule"), "newsvendor": realistic["Newsvendor"](problem)}
    table = compare({"ours": policy, **rivals}, problem, n)
    ours = table.loc["ours"]
    # A sample's own error cannot show what happens less than once in it: allow one such day.
    size = max(abs(problem.power(problem.m0 * np.array([1, 0.6, 4.0]))))
    unseen = size * (abs(problem.price.start) + problem.settlement.short) / n
    assert (table["ce_diff"] <= 4 * table["ce_diff_se"] + unseen).all()
    assert abs(ours["ce"] - policy.value) <= 4 * ours["ce_se"] + unseen


@pytest.mark.parametrize(
    ("problem", "state", "right", "guess_is_right"),
    [
        (replace(CALM, m0=1.5, V0=0.01), (3, 80, 14, 0.01), 99.7, True),
        (replace(CALM, m0=5.38, V0=0.032), (3, 80, 12, 0.3), 21.7, True),
        (AVERSE, (0, 200, 9, 0.06), -4.7, False),
    ],
    ids=["m", "V", "price"],
)
def test_off_the_grid_a_policy_names_the_cover_that_mends_it(problem, state, right, guess_is_right):
    with pytest.warns(DataWarning, match="off the policy's grid") as caught:
        guess = solve(problem).position(*state)
    assert (abs(guess - right) < 0.1) == guess_is_right
    cover = ast.literal_eval(str(caught[0].message).split("cover=")[1].rstrip(")"))
    assert solve(problem, cover=cover).position(*state) == pytest.approx(right, abs=0.2)


def test_without_risk_aversion_no_price_is_off_the_grid():
    policy = solve(FARM, resolution=0.5)
    assert policy.position(3, 5000, 9, 0.03) == pytest.approx(policy.position(3, 80, 9, 0.03))


def test_days_that_leave_the_grid_are_reported_once():
    policy, stormy = solve(replace(CALM, m0=1.5, V0=0.01)), replace(CALM, m0=14, V0=0.01)
    for run in (
        lambda: evaluate(policy, stormy, 40_000),
        lambda: trading.settle(policy, stormy, stormy.simulate(40_000)),
    ):
        with pytest.warns(DataWarning, match="160,000 of 160,000 states") as caught:
            run()
        assert len(caught) == 1


def test_other_policies_in_a_comparison_do_not_hide_one_that_leaves_its_grid():
    class Strays:
        """Asks about one day in a hundred at a wind far above the grid."""

        def position(self, step, price, m, V, held):
            return policy.position(step, price, np.where(np.arange(m.size) % 100, m, 900), V)

    policy = solve(CALM, resolution=0.5)
    others = {f"same {i}": policy for i in range(9)}
    with pytest.warns(DataWarning, match="for 'strays', 40 of 4,000 states") as caught:
        compare({**others, "strays": Strays()}, CALM, 1000)
    assert len(caught) == 1


@pytest.mark.parametrize("b", [2, 2.5, 5])
@pytest.mark.slow
def test_a_very_skewed_law_gives_a_finite_and_true_value(b):
    problem = replace(AVERSE, model=fcore.LogGH(b))
    policy = solve(problem)
    result = evaluate(policy, problem, 30_000)
    assert abs(result.ce - policy.value) < 4 * result.ce_se
    assert 31 < policy.position(0, 80, 9, 0.06) < 38


def test_a_base_load_only_shifts_the_policy():
    margins = [
        -solve(replace(RETAILER, m0=m0, cost=[0.2, 0.5, 1, 2])).position(0, 80, m0, 400) - m0
        for m0 in (200, 5000)
    ]
    assert margins == pytest.approx([4.4, 4.4], abs=0.05)


@pytest.mark.parametrize(
    "changes",
    [
        {"model": fcore.StudentT(1), "m0": 1000, "V0": 2500, "held": -1000, "risk_aversion": 1e-4},
        {"model": fcore.StudentT(0.5), "risk_aversion": 1e-7},
        {"model": fcore.LogNormal(), "V0": 0.01, "risk_aversion": 1e-5},
        {"price": Price(80), "risk_aversion": 1e-3},  # alpha (80 + 40) is above 1 / b
        {"model": fcore.Normal(), "risk_aversion": 0.01},  # alpha sd(load) sd(price) is above 1
        {"model": fcore.LogGH(1), "m0": 9, "V0": 0.06, "power": lambda x: x**3},  # it has no mean
    ],
)
@pytest.mark.parametrize("method", ["grid", "search", "lsmc"])
def test_an_infinite_expectation_is_refused(changes, method):
    with pytest.raises(InputError, match="expected utility is infinite.*Cap the production"):
        solve(replace(RETAILER, **changes), method)


def test_the_same_retailer_is_solved_once_its_load_is_capped_and_else_its_CE_is_doubted():
    problem = replace(RETAILER, model=fcore.StudentT(1), m0=1000, V0=2500, risk_aversion=1e-4)
    with pytest.warns(DataWarning, match="a few paths decide the CE.*infinite"):
        evaluate(solve(problem, "rule"), problem, 1000)
    capped = replace(problem, power=lambda x: -np.clip(x, 700, 1300))
    assert -1100 < solve(capped, resolution=0.5).position(0, 80, 1000, 2500) < -1000


def draw(problem, seed):
    return problem.simulate(1, seed).outcome[0]


def test_a_sweep_gives_each_problem_its_own_stream_on_any_executor():
    class Copying(ThreadPoolExecutor):
        """Like a process, a job gets a copy of its arguments."""

        def submit(self, function, *arguments):
            return super().submit(function, *deepcopy(arguments))

    with Copying(2) as pool:
        serial, apart = (
            trading.sweep(draw, [FARM] * 3, x, seed=np.random.default_rng(0)) for x in (None, pool)
        )
    assert serial == apart
    assert len(set(serial)) == 3


def test_an_interrupt_cancels_the_jobs_that_wait():
    started = []

    def job(problem):
        started.append(problem)
        if len(started) == 1:
            raise KeyboardInterrupt
        time.sleep(0.05)

    with ThreadPoolExecutor(1) as pool, pytest.raises(KeyboardInterrupt):
        trading.sweep(job, [FARM] * 200, pool)
    assert len(started) < 100


def test_with_costs_a_far_state_has_the_band_of_a_near_one_or_a_warning():
    policy = solve(replace(RETAILER, cost=[0.2, 0.5, 1, 2]))

    def margins(m):
        return policy.position(1, 80, m, 400, held=[-1e5, 1e5]) + m

    for sds in (-5, 4, 5):
        assert margins(5000 + 20 * sds) == pytest.approx(margins(5000), abs=1)
    with pytest.warns(DataWarning, match="off the policy's grid"):
        margins(5000 + 20 * 7)


@pytest.mark.parametrize("method", ["search", "lsmc"])
@pytest.mark.parametrize("state", [(0, 200, 9, 0.06), (3, 80, 90, 0.03), (3, 80, 9, 3)])
@pytest.mark.slow
def test_far_from_its_simulated_days_a_policy_warns(method, state):
    policy = solve(AVERSE, method, n_paths=1000)
    policy.position(3, 80, 9, 0.03)
    with pytest.warns(DataWarning, match="far from the days that the policy learnt from"):
        policy.position(*state)
