"""A bounded model trades as its inner model does, with the cut moved into the power curve."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fcore
from fcore import NIG, Bounded, Normal, StudentT
from fcore.trading import Price, Problem, Settlement, evaluate, solve, sweep

FARM = Problem(
    model=Bounded(NIG(0.2), 0, 1),
    clock=fcore.Clock([3, 24], 0.2),
    m0=0.3,
    V0=0.1,
    leads=[24, 6],
    price=Price(start=40, volatility=2, correlation=-0.3),
    power=lambda y: y,
    settlement=Settlement(30, 10),
    risk_aversion=0.01,
)
OPTIONS = {
    "grid": {"resolution": 0.5},
    "search": {"n_paths": 2000},
    "lsmc": {"n_paths": 2000, "cells": 2},
    "rule": {},
}


@dataclass(frozen=True)
class OwnNormal(fcore.Model):
    def predictive(self, m, V):
        return Normal().predictive(m, V)

    def step(self, m, V, theta, rng):
        return Normal().step(m, V, theta, rng)


@pytest.mark.parametrize("method", OPTIONS)
@pytest.mark.parametrize(("scale", "ending"), [("linear", "resolved"), ("sqrt", "truncated")])
def test_it_equals_the_inner_model_with_a_clipped_power(method, scale, ending):
    exponent = 2 if scale == "sqrt" else 1
    cut = replace(FARM, model=Bounded(NIG(0.2), 0, 1, scale), ending=ending)
    twin = replace(cut, model=NIG(0.2), power=lambda x: np.clip(x, 0, 1) ** exponent)
    assert_array_equal(cut.simulate(500).outcome, twin.power(twin.simulate(500).outcome))
    ours, theirs = (solve(problem, method, **OPTIONS[method]) for problem in (cut, twin))
    assert ours.value == theirs.value
    assert evaluate(ours, cut, 2000) == evaluate(theirs, twin, 2000)
    state = {"price": 40, "m": [-0.2, 0.5, 1.1], "V": 0}
    assert_array_equal(ours.position(1, **state), theirs.position(1, **state))


@pytest.mark.parametrize("scale", ["linear", "sqrt"])
@pytest.mark.parametrize(("short", "long"), [(90, 10), (30, 20), (20, 30), (10, 90)])
@pytest.mark.slow
def test_the_newsvendor_sells_a_quantile_of_the_cut_law(scale, short, long):
    """The first and last of these quantiles lie at the atoms."""
    problem = replace(
        FARM,
        model=Bounded(StudentT(1), 0, 0.5, scale),
        m0=0.4,
        V0=0.15,
        leads=[24],
        price=Price(40),
        settlement=Settlement(short, long),
        risk_aversion=0,
    )
    x = stats.t.ppf(long / (short + long), 6, 0.4, np.sqrt(0.15 * 4 / 6))
    expected = min(max(x, 0) ** (2 if scale == "sqrt" else 1), 0.5)
    assert (expected in (0, 0.5)) == (90 in (short, long))
    # The grid rounds a corner of the production over one bin, so a quantile beside it needs more.
    policy = solve(problem, resolution=4 if 0.48 < expected < 0.5 else 1)
    assert policy.method == "grid"
    assert_allclose(policy.position(0, 40, 0.4, 0.15), expected, atol=0.002)


def test_the_power_curve_never_sees_a_latent_value():
    problem = replace(FARM, m0=-0.1, power=np.sqrt, cost=0.5)
    for method in ("grid", "search", "rule"):
        assert evaluate(solve(problem, method, **OPTIONS[method]), problem, 1000).mean_profit > 0


@pytest.mark.parametrize("kind", ["deterministic", "constant"])
def test_a_rival_keeps_the_bounds(kind):
    rival, plain = FARM.rival(kind), replace(FARM, model=NIG(0.2)).rival(kind)
    assert rival.model == Bounded(Normal(), 0, 1)
    assert_array_equal(rival.simulate(500).outcome, np.clip(plain.simulate(500).outcome, 0, 1))


def test_a_sweep_over_capacities():
    problems = [replace(FARM, model=Bounded(NIG(0.2), 0, high)) for high in (0.5, 1)]
    with ThreadPoolExecutor(1) as pool:
        small, large = sweep(solve, problems, pool, resolution=0.5)
    assert small.value < large.value


def test_a_model_of_ones_own_can_be_bounded():
    problem = replace(FARM, model=Bounded(OwnNormal(), 0, 1))
    outcome = problem.simulate(1000).outcome
    assert (outcome.min(), outcome.max()) == (0, 1)
    assert solve(problem, n_paths=1000).method == "search"
    with pytest.raises(fcore.InputError, match="not the model OwnNormal"):
        solve(problem, "grid")


def test_only_a_side_with_no_bound_can_make_the_utility_infinite():
    solve(replace(FARM, model=Bounded(StudentT(1), 0, 1)), resolution=0.25)
    for bounds in [(0, None), (None, 1)]:
        with pytest.raises(fcore.InputError, match="infinite"):
            solve(replace(FARM, model=Bounded(StudentT(1), *bounds)))
    with pytest.warns(fcore.DataWarning, match="rarer than one in ten million"):
        solve(replace(FARM, model=Bounded(NIG(0.2), 0, 1e6), risk_aversion=0.05), resolution=0.25)
