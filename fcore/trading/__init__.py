"""Trade one delivery hour on a moving forecast: the problem, its solvers and their evaluation.

The paper's part, in reading order:

    `_market`          the price, the penalties and the power curve
    `_problem`         the profit, the dynamic programme, and the paper's values
    `_days`            simulated days
    `solvers._lsmc`    the paper's solver
    `_policy` and `_evaluate`    how a policy is followed, and what it earns

This book adds random penalties in `_imbalance`, a guard against heavy tails in `_tails`, quantiles
of the production in `_production`, and more `solvers`.

The public names are those of ``__all__``. The others are offered to `fcore.desk` alone.
"""

from ._evaluate import Evaluation, compare, evaluate, settle, tail_terms
from ._imbalance import Imbalance, draw_penalties, surprise
from ._market import (
    Penalties,
    Power,
    PowerCurve,
    Price,
    PriceProcess,
    Scenarios,
    Settlement,
    SettlementRule,
    cost_of,
    cost_per_MWh,
    drift_of,
    produced,
    set_terms,
)
from ._policy import Policy, asked, require_policy
from ._problem import Problem, paper_problem, penalties_of
from ._production import itself, quantiles_of, reach_of
from .solvers import Ahead, Bands, UsualV, first_positions, solve, sweep

__all__ = [
    "Evaluation",
    "Imbalance",
    "Policy",
    "PowerCurve",
    "Price",
    "PriceProcess",
    "Problem",
    "Scenarios",
    "Settlement",
    "SettlementRule",
    "compare",
    "evaluate",
    "paper_problem",
    "settle",
    "solve",
    "sweep",
]
