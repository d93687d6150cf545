"""Choose a solver, and run many problems."""

import inspect
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from functools import partial
from typing import Any

from ..._core import choice, listed, progress_bar, require, run_all, serial_blas
from .._policy import Policy, RulePolicy
from .._problem import Problem
from ._grid import solve_grid
from ._lsmc import solve_lsmc

_SOLVERS: dict[str, Callable[..., Policy]] = {
    "grid": solve_grid,
    "lsmc": solve_lsmc,
    "rule": lambda problem, tick: RulePolicy(problem, None),
}


def solve(problem: Problem, method: str = "grid", **options: Any) -> Policy:
    """Find a trading policy.

    Parameters
    ----------
    method
        ``"grid"``: dynamic programming by quadrature. ``"lsmc"``: the paper's least-squares Monte
        Carlo, which knows no trading costs. ``"rule"``: ``f(m) - drift / (alpha volatility^2)``,
        with no drift term at the last trade.
    resolution : float, for "grid"
        Multiplies the number of nodes along every axis; 1 by default.
    cover : dict, for "grid"
        More first states to cover, as ``{"m": values, "V": values}``. The grid reaches as far as
        the forecast is likely to go from them; beyond it, the policy is extrapolated.
    n_paths, cells, positions, seed : for "lsmc"
        The paper's by default: 200,000 paths, 15 cells along each axis, and 201 positions.

    Examples
    --------
    >>> policy = fcore.trading.solve(fcore.trading.paper_problem(ending="truncated"))
    >>> round(policy.value, 2)
    3.65
    """
    require(isinstance(problem, Problem), f"expected a Problem, got a {type(problem).__name__}")
    choice(method, "method", _SOLVERS)
    unknown = sorted(set(options) - set(list(inspect.signature(_SOLVERS[method]).parameters)[2:]))
    require(not unknown, f"method {method!r} takes no {listed(unknown)}")
    with serial_blas(), progress_bar(len(problem.leads), "solving") as bar:
        return _SOLVERS[method](problem, bar.update, **options)


def sweep(
    function: Callable[..., Any],
    problems: Iterable[Problem],
    executor: Executor | None = None,
    **options: Any,
) -> list[Any]:
    """``[function(problem, **options) for problem in problems]``, on any executor.

    Examples
    --------
    >>> problems = [fcore.trading.paper_problem(penalty=k) for k in (10, 40)]
    >>> [round(policy.value, 1) for policy in fcore.trading.sweep(fcore.trading.solve, problems)]
    [3.5, 2.6]
    """
    results = run_all(partial(function, **options), list(problems), executor, "problems")
    for result in results:
        if isinstance(result, Exception):
            raise result
    return results
