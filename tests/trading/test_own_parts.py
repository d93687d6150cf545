"""A reader's own model, price, settlement and policy, written with public names alone."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fcore
from fcore import InputError, trading
from fcore.trading import PowerCurve, Price, Settlement, compare, evaluate, paper_problem, solve
from fcore.trading._production import sorted_productions

PAPER = paper_problem()
FARM = replace(
    paper_problem(risk_aversion=0, correlation=0),
    model=fcore.LogNIG(0.15),
    m0=7,
    power=PowerCurve([3.3, 12], [0, 1], cut_out=25),
    settlement=Settlement(short=40, long=5),
)


class Disguised(fcore.Model):
    def __init__(self, inner):
        self.inner = inner

    def predictive(self, m, V):
        return self.inner.predictive(m, V)

    def step(self, m, V, theta, rng):
        return self.inner.step(m, V, theta, rng)


def in_disguise(problem):
    return replace(problem, model=Disguised(problem.model))


class Frozen(fcore.LogNIG):
    def step(self, m, V, theta, rng):
        return m, V


@dataclass(frozen=True)
class Reverting:
    """Half of the gap to 40 EUR closes at each step."""

    start: float = 40.0

    def step(self, price, news, lead, hours, rng):
        return 40 + (price - 40) / 2 + 10 * rng.standard_normal(price.shape)


class Spiky:
    """A shortfall costs 200 EUR/MWh on one day in five, and a surplus always 5."""

    def cost(self, imbalance, days, rng):
        short = 200 * (rng.random(imbalance.size) < 0.2)
        return np.maximum(-short * imbalance, 5 * imbalance)


def test_a_subclass_is_simulated_by_its_own_step():
    days = replace(PAPER, model=Frozen(0.035)).simulate(100)
    assert_array_equal(days.m, 5.38)
    assert_array_equal(days.V, 0.032)


def test_a_subclass_that_changes_no_dynamics_keeps_the_grid():
    class Renamed(fcore.LogNIG):
        name = "mine"

    policy = solve(replace(PAPER, model=Renamed(0.035)), resolution=0.5)
    assert (policy.method, policy.value) == ("grid", solve(PAPER, resolution=0.5).value)


@pytest.mark.parametrize("b", [0.035, 1.0])  # with b = 1, most forecasts stop moving
def test_the_price_keeps_its_law_and_its_correlation_with_any_model(b):
    n, problem = 30_000, replace(paper_problem(0.5, correlation=-0.6, b=b), leads=[24, 12])
    days = in_disguise(problem).simulate(n)
    for moves in np.diff(days.price).T:
        assert stats.kstest(moves, stats.norm(6, 6 * np.sqrt(12)).cdf).pvalue > 1e-4
    ranks = 6 / np.pi * np.arcsin(0.96 * -0.6 / 2)  # of two normal scores, with that correlation
    found = stats.spearmanr(days.price[:, 1], days.m[:, 1]).statistic
    assert found == pytest.approx(ranks, abs=4 / np.sqrt(n))
    assert abs(np.corrcoef(np.diff(days.price)[:, 1], days.V[:, 1])[0, 1]) < 4 / np.sqrt(n)


@pytest.mark.parametrize(
    "problem",
    [
        pytest.param(FARM, id="farm"),
        *(
            pytest.param(problem, id=name, marks=pytest.mark.slow)
            for name, problem in {
                "costs": replace(FARM, cost=[0.5, 1, 2, 4], held=0.2),
                "the paper's": PAPER,
                "drift": paper_problem(0.5),
                "limits": paper_problem(0.5, "truncated", risk_aversion=0, limits=(0, 1)),
                "V soon absorbed": replace(FARM, model=fcore.LogNIG(1)),
                "log-GH": replace(FARM, model=fcore.LogGH(1.5), risk_aversion=0.02),
                "cut-out": replace(FARM, m0=21),
                "demand": replace(
                    FARM, model=fcore.StudentT(1), V0=2, power=lambda x: 100 * x - 900
                ),
            }.items()
        ),
    ],
)
@pytest.mark.slow
def test_a_model_in_disguise_trades_as_well_as_on_the_grid(problem):
    policy = solve(in_disguise(problem), n_paths=40_000)
    assert policy.method == "search"
    assert "search" in repr(policy)
    table = compare({"grid": solve(problem), "search": policy}, problem, 30_000)
    grid, ours = table.loc["grid"], table.loc["search"]
    assert abs(ours["imbalance_cost_diff"]) < 0.03 * grid["imbalance_cost"]
    assert ours["ce_diff"] > -0.03 * grid["imbalance_cost"] - 4 * ours["ce_diff_se"]


def test_the_search_does_not_bet_on_the_noise_in_its_own_days():
    policy = solve(FARM, "search", n_paths=2000)
    assert policy.position(1, 60, 8, 0.02) == pytest.approx(
        FARM.power(FARM.model.predictive(8, 0.02).ppf(0.5))
    )


def test_a_price_of_ones_own_is_bet_on_as_the_closed_form_says():
    # Only the last trade is free of later ones: there the bet is -E[move] / (alpha variance).
    problem = replace(
        paper_problem(penalty=0), price=Reverting(50), power=np.zeros_like, leads=[12, 6]
    )
    prices = np.array([35, 45, 55])
    bets = solve(problem).position(1, prices, 5, 0.02)
    assert_allclose(bets, (prices - 40) / 2 / (0.01 * 10**2), atol=0.3)
    with pytest.raises(InputError, match="unbounded.*give limits"):
        solve(replace(problem, risk_aversion=0), n_paths=5000)


def test_a_price_gets_its_times_and_standard_normal_news():
    calls = []

    class Follower(Price):
        def step(self, price, news, lead, hours, rng):
            calls.append((lead, hours))
            return price + news

    clock = fcore.Clock([9, 24], 0.16)
    days = replace(PAPER, price=Follower(0), clock=clock, leads=[24, 12]).simulate(20_000)
    assert calls == [(24, 12), (12, 12)]
    assert_allclose(np.diff(days.price).std(axis=0), 1, atol=0.02)
    assert np.corrcoef(days.price[:, 1], np.log(days.m[:, 1]))[0, 1] > 0.99


@pytest.mark.parametrize("options", [{"n_paths": 50_000}, {"method": "lsmc", "cells": 1}])
def test_a_random_settlement_gives_the_newsvendor_of_its_mean_penalty(options):
    problem = replace(FARM, settlement=Spiky(), leads=[24], price=Price(40))
    quantile = FARM.power(FARM.model.predictive(7, 0.032).ppf(5 / (5 + 0.2 * 200)))
    assert solve(problem, **options).position(0, 40, 7, 0.032) == pytest.approx(quantile, abs=0.01)


def test_lsmc_treats_parts_in_disguise_as_the_built_in_ones():
    class Same(Settlement):
        def cost(self, imbalance, days, rng):
            return super().cost(imbalance, days, rng)

    problem = replace(FARM, risk_aversion=0.01)
    own = replace(problem, settlement=Same(40, 5))
    policies = {x: solve(p, "lsmc", n_paths=5000, cells=2) for x, p in enumerate([problem, own])}
    assert compare(policies, problem, 1000)["ce_diff"].abs().max() < 1e-3
    assert solve(in_disguise(replace(own, price=Reverting())), "lsmc", n_paths=500).method == "lsmc"


def test_all_policies_meet_the_same_luck_and_settle_meets_it_too():
    problem, n = replace(FARM, settlement=Spiky()), 40_000
    rule = solve(problem, "rule")
    table = compare({"first": rule, "same": rule}, problem, n, seed=3)
    assert (table["imbalance_cost_diff"] == 0).all()
    account = trading.settle(rule, problem, problem.simulate(n, seed=3), seed=3)
    assert account["imbalance_cost"].mean() == pytest.approx(table["imbalance_cost"].iloc[0])
    short = account["production"] < account["position_3"]
    assert (account["imbalance_cost"][short] > 0).mean() == pytest.approx(0.2, abs=0.012)


def test_a_policy_needs_only_its_position():
    class Plain(trading.Policy):
        def position(self, step, price, m, V, held=None):
            return 0.25

    class WithInit(Plain):
        def __init__(self, problem):
            self.problem = problem

    @dataclass(frozen=True)
    class Share(trading.Policy):
        share: float

        def position(self, step, price, m, V, held=None):
            held *= 0  # working in place must not reach the accounts
            return held + self.share

    problem = replace(PAPER, power=np.ones_like, price=Price(40), cost=2)
    for policy in (Plain(), Plain(problem), Plain(problem, None), WithInit(problem), Share(0.25)):
        assert evaluate(policy, problem, 100).mean_profit == pytest.approx(40 - 0.5 - 7.5)
    assert repr(Plain()) == "<Plain>"


def test_a_policy_written_on_the_private_method_of_a_release_still_works():
    @dataclass(frozen=True, eq=False, repr=False)
    class Old(trading.Policy):
        share: float

        def _position(self, step, price, m, V, held):
            return self.share * m

    assert_allclose(Old(PAPER, None, 0.5).position(0, 40, [2, 4], 0.1), [1, 2])


class Shapeless(Frozen):
    def step(self, m, V, theta, rng):
        return m[:1], V


class Explosive(Reverting):
    def step(self, price, news, lead, hours, rng):
        return price * np.nan


class Choosy:
    def cost(self, imbalance, days, rng):
        cost = np.abs(imbalance)
        cost[imbalance < 0] *= rng.random(np.sum(imbalance < 0))
        return cost


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: solve(replace(PAPER, model=Frozen(1)), "grid"), "model Frozen.*'search'.*'lsmc'"),
        (lambda: solve(replace(PAPER, price=Reverting()), "grid"), "price process Reverting"),
        (lambda: solve(replace(PAPER, settlement=Spiky()), "grid"), "settlement Spiky"),
        (
            lambda: solve(replace(PAPER, settlement=Spiky(), cost=1), "lsmc"),
            "no trading costs; use method='search'$",
        ),
        (lambda: solve(in_disguise(PAPER), resolution=2), "'search' takes no resolution"),
        (lambda: in_disguise(PAPER).rival(), "Disguised has no built-in rival"),
        (lambda: replace(PAPER, model="nig"), "model must be a Model"),
        (lambda: replace(PAPER, price=40), "price must be a Price, or have"),
        (lambda: replace(PAPER, price=Reverting(np.nan)), "start must be one finite number"),
        (lambda: replace(PAPER, settlement=(10, 10)), "settlement must be"),
        (lambda: replace(PAPER, model=Shapeless(1)).simulate(5), "the step of log-nig must give"),
        (lambda: replace(PAPER, price=Explosive()).simulate(5), "Explosive.step must give"),
        (lambda: solve(replace(PAPER, settlement=Choosy()), n_paths=1000), "for every day"),
        (lambda: evaluate(trading.Policy(), PAPER, 100), "needs a method position"),
    ],
)
def test_a_refusal_names_the_part_and_the_cure(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_the_quantiles_of_a_demand_are_those_of_the_outcome_reversed():
    m, V, levels = np.array([5.0]), np.array([4.0]), np.array([0.1, 0.9])
    found = sorted_productions(fcore.Normal(), np.negative, m, V, levels)
    assert_allclose(found[:, 0], stats.norm(-5, 2).ppf([0.1, 0.9]))
