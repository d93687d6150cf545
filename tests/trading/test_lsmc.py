import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fcore.trading import compare, evaluate, paper_problem, solve
from fcore.trading.solvers import _lsmc
from fcore.trading.solvers._cells import partition


def fitted(states, target, slices, at=None):
    sample, at = partition(states, slices), states if at is None else at
    coefficients = sample.coefficients(sample.sums(target)[..., None])[..., 0]
    cells = sample.layout.find(at)
    return np.sum(coefficients[cells].T * sample.layout.basis(at, cells), axis=0)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_regression_is_stopts(dimensions):
    peer = pytest.importorskip("pystopt.regression")
    rng = np.random.default_rng(0)
    states = rng.normal(size=(dimensions, 4**3 * 50))
    target = np.sin(states).sum(axis=0) + rng.normal(size=states.shape[1])
    regression = peer.LocalLinearRegression(False, states, np.full(dimensions, 4, dtype=np.int32))
    assert_allclose(fitted(states, target, 4), regression.getAllSimulations(target), atol=1e-6)


def test_degenerate_cells_give_the_mean_and_never_nan():
    target = np.array([1.0, 2.0, 3.0])
    assert_allclose(fitted(np.full((3, 3), 0.1), target, 15, at=np.eye(3)), 2)
    assert_allclose(fitted(np.array([target, target, 0 * target]), target, 15), target)
    assert_allclose(fitted(np.array([target, target]), target, 1), target)


def test_the_backward_induction_equals_a_plain_twin():
    problem, positions = paper_problem(0.5), np.linspace(-3, 3, 13)
    days = problem.simulate(3000)
    policy = _lsmc.fit_on(problem, days, 2, positions)
    power = problem.power(days.outcome)
    carried = [np.exp(-0.01 * (power * days.price[:, 4] - 10 * abs(power - x))) for x in positions]
    for step in (3, 2, 1, 0):
        states, move = (
            np.array([x[:, step] for x in (days.price, days.m, days.V)]),
            np.diff(days.price)[:, step],
        )
        values = [
            fitted(states, v * np.exp(0.01 * x * move), 2)
            for v, x in zip(carried, positions, strict=True)
        ]
        assert_array_equal(policy.position(step, *states), positions[np.argmin(values, axis=0)])
        carried = [np.min(values, axis=0)] * positions.size


@pytest.mark.slow
def test_the_papers_sizes_overfit_and_fewer_cells_do_not():
    problem = paper_problem(ending="truncated")
    policies = {cells: solve(problem, "lsmc", cells=cells) for cells in (15, 2)}
    ce = compare(policies, problem, 100_000)["ce"]
    assert ce[15] == pytest.approx(1.9, abs=0.3)  # what StOpt's regression gives
    assert 3.55 < ce[2] < 3.66  # the optimum is 3.65


@pytest.mark.parametrize("options", [{"b": 2}, {"V0": 0}, {"volatility": 0}, {"risk_aversion": 0}])
def test_degenerate_problems_give_finite_results(options):
    problem = paper_problem(**options)
    assert np.isfinite(evaluate(solve(problem, "lsmc", n_paths=1000), problem, 1000).ce)


def test_results_do_not_depend_on_threads(monkeypatch):
    problem = paper_problem(0.5)

    def run():
        policies = {
            "lsmc": solve(problem, "lsmc", n_paths=70_000, cells=4),
            "grid": solve(problem, resolution=0.5),
        }
        return compare(policies, problem, 70_000)

    threaded = run()
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 1)
    assert run().equals(threaded)
