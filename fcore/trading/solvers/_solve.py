"""Choose a solver, and run many problems.

The solvers differ in what they can take, which `obstacles` says. `solve` picks the most accurate
one that is able, and first makes sure that the problem has an answer at all; see `_tails`.
"""

import inspect
import operator
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import TypeVar

import numpy as np

from ..._core import (
    Array,
    DataWarning,
    Rng,
    choice,
    generator,
    listed,
    require,
    run_all,
    serial_blas,
)
from ...models import diffusion_of, without_bounds
from .._days import entropy
from .._market import brownian
from .._policy import Policy
from .._problem import Problem, costs_of, penalties_of, require_problem
from .._tails import weigh_tails
from ._bands import solve_bands, solve_rule
from ._blind import blinded
from ._grid import first_positions_on_grid, solve_grid
from ._lsmc import solve_lsmc
from ._search import solve_search

Result = TypeVar("Result")
_SOLVERS: dict[str, Callable[..., Policy]] = {
    "grid": solve_grid,
    "search": solve_search,
    "lsmc": solve_lsmc,
    "bands": solve_bands,
    "rule": solve_rule,
}


def obstacles(problem: Problem) -> dict[str, str]:
    """For each solver, the most accurate first, what keeps it from this problem, if anything."""
    own = []  # the parts that are a reader's
    if not brownian(problem.price):
        own.append(f"the price process {type(problem.price).__name__}")
    if not penalties_of(problem.settlement).known:
        own.append(f"the settlement {type(problem.settlement).__name__}")
    market = f"only a built-in price and settlement, not {' or '.join(own)}" if own else ""
    model = without_bounds(problem.model)
    if not diffusion_of(model):
        own.insert(0, f"the model {type(model).__name__}")
    simple = not problem.risk_aversion and problem.ending == "resolved"
    return {
        "grid": f"only built-in parts, not {' or '.join(own)}" if own else "",
        "search": "",
        "lsmc": "no trading costs" if costs_of(problem).any() else "",
        "bands": market if simple else "no risk aversion, and only the resolved ending",
    }


def solve(problem: Problem, method: str = "auto", **options: object) -> Policy:
    """Find a trading policy. Its ``method`` says which solver found it.

    Parameters
    ----------
    method
        ``"grid"``: dynamic programming by quadrature, for the built-in parts. ``"search"``: a
        policy search on simulated days, for any parts. ``"auto"``: the grid if it can, and else the
        search. ``"lsmc"``: the paper's least-squares Monte Carlo, for any parts but with no trading
        costs. ``"bands"``: a band between two quantiles of the production, for any model but with
        no risk aversion. It is found at once, for any state, and is exact at the last trade.
        ``"rule"``: ``f(m) - drift / (alpha volatility^2)``, with no second term at the last trade,
        or for a price of your own.
    resolution : float, for "grid"
        Multiplies the number of nodes in the state and in the shocks; 1 by default. Below 1, the
        price's own shock keeps its usual nodes.
    cover : dict, for "grid"
        More first states to cover, as ``{"m": values, "V": values, "price": values}``. The grid
        reaches as far as the state is likely to go from them. Beyond that, the policy falls back
        on a rule of thumb, with a `DataWarning`.
    n_paths, seed : for "search"
        The days to learn from: 100,000 by default.
    n_paths, cells, positions, seed : for "lsmc"
        The paper's by default: 200,000 paths, 15 cells along each axis, and 201 positions.

    Examples
    --------
    >>> policy = fcore.trading.solve(fcore.trading.paper_problem(ending="truncated"))
    >>> policy.method, round(policy.value, 2)
    ('grid', 3.65)
    """
    require_problem(problem)
    choice(method, "method", ["auto", *_SOLVERS])
    hindered = obstacles(problem)
    able = [name for name, obstacle in hindered.items() if not obstacle]
    method = able[0] if method == "auto" else method
    cure = " or ".join(f"method={name!r}" for name in able[:2])
    require(not hindered.get(method), f"method {method!r} takes {hindered.get(method)}; use {cure}")
    unknown = sorted(set(options) - set(inspect.signature(_SOLVERS[method]).parameters))
    require(not unknown, f"method {method!r} takes no {listed(unknown)}")
    if method != "rule":
        _require_light_tails(problem)
    with serial_blas():
        policy = _SOLVERS[method](problem, **options)
        return policy if problem.tracks_V else blinded(problem, policy)


def first_positions(problems: Sequence[Problem]) -> Array:
    """The first trade of many deliveries in one market.

    The problems may differ in their first state and first trade, and in how many follow.
    """
    if obstacles(problems[0])["grid"]:
        return np.array([solve(x).position(0, x.price.start, x.m0, x.V0) for x in problems])
    _require_light_tails(max(problems, key=lambda x: x.V0))
    return first_positions_on_grid(problems)


def _require_light_tails(problem: Problem) -> None:
    verdict = weigh_tails(problem)
    require(
        verdict != "infinite",
        f"the expected utility is infinite for every policy: under {problem.model.name}, extreme "
        "outcomes are too likely for a production with no bound. Cap the production, as with "
        "numpy.clip, or take less risk aversion or a model with lighter tails",
    )
    if verdict == "decisive":
        message = (
            "at this risk aversion, outcomes rarer than one in ten million decide the expected "
            "utility. The solver does not see them, so its policy and value are too hopeful"
        )
        warnings.warn(message, DataWarning, stacklevel=3)


def sweep(
    function: Callable[..., Result],
    problems: Iterable[Problem],
    executor: Executor | None = None,
    **options: object,
) -> list[Result]:
    """``[function(problem, **options) for problem in problems]``, on any executor.

    An option that is a numpy `Generator` is split, so that each problem gets a stream of its own.

    Examples
    --------
    >>> problems = [fcore.trading.paper_problem(penalty=k) for k in (10, 40)]
    >>> [round(policy.value, 1) for policy in fcore.trading.sweep(fcore.trading.solve, problems)]
    [3.5, 2.6]
    """

    def own(option: object) -> object:
        return generator(entropy(option)) if isinstance(option, Rng) else option

    jobs = [
        partial(function, problem, **{name: own(option) for name, option in options.items()})
        for problem in problems
    ]
    results = []
    for result in run_all(operator.call, jobs, executor, "problems"):
        if isinstance(result, Exception):
            raise result
        results.append(result)
    return results
