"""Score policies on days that they have not seen."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core import (
    Array,
    DataWarning,
    Seed,
    count,
    in_threads,
    progress_bar,
    require,
    require_memory,
)
from ._accounts import accounts
from ._days import BLOCK, Stream, entropy, simulate_block
from ._off_grid import RARE, Tally, collecting
from ._policy import Trader
from ._problem import Problem, require_problem
from ._tails import weigh_tails

_TAIL = 0.05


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


def _run(policies: list[Trader], problem: Problem, n_paths: int, seed: Seed) -> Array:
    """Profit and penalty by policy and day. Days come a block at a time, to save memory."""
    require_problem(problem)
    n, key = count(n_paths, "n_paths", 100), entropy(seed)
    require_memory(n * (2 * len(policies) + 4), "n_paths")
    results = np.empty((len(policies), 2, n))
    tallies = {start: Tally() for start in range(0, n, BLOCK)}  # one for each thread's turn
    with progress_bar(n, "simulating") as bar:

        def work(part: slice) -> None:
            days = simulate_block(problem, part, key, Stream.TEST)
            luck = [key, Stream.TEST_SETTLEMENT, part.start]
            for policy, result in zip(policies, results, strict=True):
                with collecting(tallies[part.start]):
                    earned = accounts(policy, problem, days, luck)
                result[:, part] = earned["profit"], earned["imbalance_cost"]
            bar.update(part.stop - part.start)

        in_threads(work, n, BLOCK)
    off_grid = Tally()
    for tally in tallies.values():
        off_grid.add(tally)
    off_grid.warn(RARE)
    _warn_of_few_paths(problem, results[:, 0])
    return results


def _warn_of_few_paths(problem: Problem, profits: Array) -> None:
    """A certainty equivalent is a weighted mean, and the worst days can take all the weight."""
    alpha, n = problem.risk_aversion, profits.shape[1]
    weights = (np.exp(alpha * (profit.min() - profit)) for profit in profits)
    effective = min(x.sum() ** 2 / np.sum(x**2) for x in weights) if alpha else n
    if weigh_tails(problem) == "infinite":
        cause = "its true value is infinite, since the production has no bound and heavy tails"
    elif effective < min(100, n / 10):
        cause = f"in effect {effective:.0f} of the {n:,} count, at this risk aversion"
    else:
        return
    message = f"a few paths decide the CE, so neither it nor its error can be trusted: {cause}"
    warnings.warn(message, DataWarning, stacklevel=4)


def _measures(profit: Array, penalty: Array, alpha: float) -> Iterator[tuple[str, float, Array]]:
    """Each measure with its influence on each day, whose spread gives the standard error."""
    yield "mean_profit", profit.mean(), profit
    if alpha:
        relative = np.expm1(-alpha * (profit - profit.min()))
        ce = profit.min() - math.log1p(relative.mean()) / alpha
        yield "ce", ce, np.multiply(relative, -1 / (alpha * (1 + relative.mean())), out=relative)
    else:
        yield "ce", profit.mean(), profit
    yield "imbalance_cost", penalty.mean(), penalty
    edge = np.quantile(profit, _TAIL)
    beyond = np.maximum(edge - profit, 0) / _TAIL
    yield "tail_loss", beyond.mean() - edge, beyond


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
    ((profit, penalty),) = _run([policy], problem, n_paths, seed)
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
    results = _run(list(policies.values()), problem, n_paths, seed)
    rows: dict[str, dict[str, float]] = {label: {} for label in policies}
    for row, (profit, penalty) in zip(rows.values(), results, strict=True):
        ours = _measures(profit, penalty, problem.risk_aversion)
        first = _measures(results[0, 0], results[0, 1], problem.risk_aversion)
        for (name, value, influence), (_, base, base_influence) in zip(ours, first, strict=True):
            row |= {name: value, f"{name}_se": _error(influence), f"{name}_diff": value - base}
            row[f"{name}_diff_se"] = _error(influence - base_influence)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")
