"""What a policy earns: day by day, and on average over days that it has not seen.

`accounts` follows a policy through some days, and books the profit of `_problem` for each. `settle`
returns those books. `evaluate` and `compare` simulate fresh days, and reduce the books to four
measures: the mean profit, the mean penalty, and::

    ce = -log mean(exp(-alpha profit)) / alpha
    tail_loss = edge + mean(max(loss - edge, 0)) / 0.05,    edge = the loss's 95% quantile

To first order, each measure is a mean of one term for each day, which is that day's *influence*.
The spread of the influences gives the standard error. Policies that are compared meet the same
days, so their influences can be subtracted day by day, and most of the noise cancels.
"""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from .._core import (
    Array,
    DataWarning,
    Seed,
    count,
    floats,
    in_threads,
    progress_bar,
    require,
    require_aligned,
    require_memory,
)
from ._days import BLOCK, Stream, entropy
from ._imbalance import Penalised
from ._market import Scenarios, cost_of, produced
from ._policy import Strays, Trader, collecting, follow, require_policy, warn_of_strays
from ._problem import Problem, costs_of, limits_of, require_problem, world_of
from ._tails import weigh_tails

_TAIL = 0.05
_RARE = 0.002  # so small a share of stray states cannot move an evaluation


def accounts(policy: Trader, problem: Problem, days: Scenarios, key: list[int]) -> dict[str, Array]:
    """The columns of `settle`. A random settlement draws from ``key``."""
    require_policy(policy)
    solved_for = getattr(getattr(policy, "problem", None), "leads", problem.leads)
    require(
        solved_for == problem.leads,
        f"the policy trades at {solved_for} h, the problem at {problem.leads} h",
    )
    positions = follow(policy, days, problem.held, limits_of(problem))
    power = produced(problem.power, days.outcome)
    revenue = power * days.price[:, -1] - np.sum(positions * np.diff(days.price), axis=1)
    fees = np.sum(costs_of(problem) * np.abs(np.diff(positions, prepend=problem.held)), axis=1)
    penalty = cost_of(problem.settlement, power - positions[:, -1], days, key)
    return {
        "profit": revenue - fees - penalty,
        "imbalance_cost": penalty,
        "trading_cost": fees,
        "production": power,
        **{f"position_{step}": column for step, column in enumerate(positions.T)},
    }


def settle(policy: Trader, problem: Problem, days: Scenarios, seed: Seed = 0) -> pd.DataFrame:
    """Follow a policy through given days, simulated or real.

    Returns each day's ``profit``, ``imbalance_cost``, ``trading_cost``, ``production`` and
    ``position_0``, ``position_1``, ... A random settlement draws from ``seed``, as in `evaluate`.
    """
    require_problem(problem)
    require_aligned(**vars(days))
    arrays = {name: floats(values, name) for name, values in vars(days).items()}
    n, trades = arrays["outcome"].size, len(problem.leads)
    shapes = {"price": (n, trades + 1), "m": (n, trades), "V": (n, trades)}
    for name, values in arrays.items():
        shape = shapes.get(name, (n,))
        require(values.shape == shape, f"{name} must have the shape {shape}, got {values.shape}")
        require(np.isfinite(values).all(), f"{name} has gaps; leave those days out")

    kind = Penalised if isinstance(days, Penalised) else Scenarios
    world, key = world_of(problem), entropy(seed)
    tables = []
    strays: list[Strays] = []
    for start in range(0, max(n, 1), BLOCK):  # in the blocks of `evaluate`, to meet its draws
        block = kind(**{name: values[start : start + BLOCK] for name, values in arrays.items()})
        block_key = [key, Stream.TEST_SETTLEMENT, start]
        block = world.with_penalties(block, np.random.default_rng(block_key))
        with collecting(strays):
            tables.append(pd.DataFrame(accounts(policy, problem, block, block_key)))
    warn_of_strays(strays, _RARE, stacklevel=3)
    return pd.concat(tables, ignore_index=True)


def certainty_equivalent(gains: Array, alpha: float) -> tuple[float, Array]:
    """The sure sum that is as good as these equally likely gains, and each gain's influence on it.

    Its slope in a gain is that day's weight, ``(1 - alpha influence) / n``: bad days weigh most.
    """
    if not alpha:
        return gains.mean(), gains - gains.mean()
    # Measured from the worst day nothing overflows, and expm1 keeps the digits of a tiny alpha.
    worst = gains.min()
    disutility = np.expm1(alpha * (worst - gains))
    mean = disutility.mean()
    return worst - math.log1p(mean) / alpha, (mean - disutility) / (alpha * (1 + mean))


def tail_terms(loss: Array, method: Literal["linear", "inverted_cdf"] = "linear") -> Array:
    """A term for each loss, whose mean is that of the worst 5%. ``method`` finds their edge."""
    edge = np.quantile(loss, 1 - _TAIL, method=method)
    return edge + np.maximum(loss - edge, 0) / _TAIL


@dataclass(frozen=True)
class Evaluation:
    """Results in EUR, each with its standard error.

    ``ce`` is the certainty equivalent, ``-log E[exp(-alpha profit)] / alpha``. ``imbalance_cost``
    is the mean penalty, and ``tail_loss`` minus the mean profit of the worst 5% of days.
    """

    mean_profit: float
    mean_profit_se: float
    ce: float
    ce_se: float
    imbalance_cost: float
    imbalance_cost_se: float
    tail_loss: float
    tail_loss_se: float


def _run(policies: list[tuple[str, Trader]], problem: Problem, n_paths: int, seed: Seed) -> Array:
    """Profit and penalty, by policy and day. Each policy comes with a prefix for its warnings.

    Days come a block at a time, to save memory.
    """
    require_problem(problem)
    n = count(n_paths, "n_paths", 100)
    require_memory(n * (2 * len(policies) + 4), "n_paths")
    world, key = world_of(problem), entropy(seed)
    results = np.empty((len(policies), 2, n))
    strays: list[list[Strays]] = [[] for _ in policies]
    with progress_bar(n, "simulating") as bar:

        def work(part: slice) -> None:
            days = world.block(part, key, Stream.TEST)
            block_key = [key, Stream.TEST_SETTLEMENT, part.start]
            for i, (_, policy) in enumerate(policies):
                with collecting(strays[i]):
                    earned = accounts(policy, problem, days, block_key)
                results[i, :, part] = earned["profit"], earned["imbalance_cost"]
            bar.update(part.stop - part.start)

        in_threads(work, n, BLOCK)
    for (prefix, _), reports in zip(policies, strays, strict=True):
        warn_of_strays(reports, _RARE, prefix)
    _warn_of_few_paths(problem, results[:, 0])
    return results


def _warn_of_few_paths(problem: Problem, profits: Array) -> None:
    """A certainty equivalent is a weighted mean, and the worst days can take all the weight."""
    alpha = problem.risk_aversion
    n = effective = profits.shape[1]
    for profit in profits:
        _, influence = certainty_equivalent(profit, alpha)
        effective = min(effective, n / (1 + alpha**2 * influence.var()))  # 1 / sum(weight^2)
    if weigh_tails(problem) == "infinite":
        cause = "its true value is infinite, since the production has no bound and heavy tails"
    elif effective < min(100, n / 10):
        cause = f"in effect {effective:.0f} of the {n:,} count, at this risk aversion"
    else:
        return
    message = f"a few paths decide the CE, so neither it nor its error can be trusted: {cause}"
    warnings.warn(message, DataWarning, stacklevel=4)


def _measures(profit: Array, penalty: Array, alpha: float) -> Iterator[tuple[str, float, Array]]:
    """Each measure's name, value and influences. They come one at a time, to save memory."""
    yield "mean_profit", profit.mean(), profit
    yield "ce", *certainty_equivalent(profit, alpha)
    yield "imbalance_cost", penalty.mean(), penalty
    tail = tail_terms(-profit)
    yield "tail_loss", tail.mean(), tail


def _error(influence: Array) -> float:
    return float(influence.std(ddof=1) / math.sqrt(influence.size))


def evaluate(policy: Trader, problem: Problem, n_paths: int = 10**6, seed: Seed = 1) -> Evaluation:
    """Score a policy on fresh days of ``problem``, which need not be the one that it solves.

    Examples
    --------
    >>> problem = fcore.trading.paper_problem()
    >>> policy = fcore.trading.solve(problem)
    >>> result = fcore.trading.evaluate(policy, problem, n_paths=100_000)
    >>> abs(result.ce - policy.value) < 4 * result.ce_se
    True
    """
    ((profit, penalty),) = _run([("", policy)], problem, n_paths, seed)
    results: dict[str, float] = {}
    for name, value, influence in _measures(profit, penalty, problem.risk_aversion):
        results |= {name: float(value), f"{name}_se": _error(influence)}
    return Evaluation(**results)


def compare(
    policies: Mapping[str, Trader], problem: Problem, n_paths: int = 10**6, seed: Seed = 1
) -> pd.DataFrame:
    """Score named policies on the same days.

    Each row has the fields of `Evaluation`, and for each measure its difference from the first
    policy's, as ``ce_diff`` and ``ce_diff_se``, for example. Pairing removes most of its error.
    """
    require(isinstance(policies, Mapping) and policies, "policies must map names to policies")
    prefixed = [(f"for {label!r}, ", policy) for label, policy in policies.items()]
    results = _run(prefixed, problem, n_paths, seed)
    rows: dict[str, dict[str, float]] = {label: {} for label in policies}
    for row, (profit, penalty) in zip(rows.values(), results, strict=True):
        ours = _measures(profit, penalty, problem.risk_aversion)
        first = _measures(results[0, 0], results[0, 1], problem.risk_aversion)
        for (name, value, influence), (_, base, base_influence) in zip(ours, first, strict=True):
            row |= {name: value, f"{name}_se": _error(influence), f"{name}_diff": value - base}
            row[f"{name}_diff_se"] = _error(influence - base_influence)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")
