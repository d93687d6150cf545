"""Trade one delivery hour on a moving forecast: the problem, its solvers and their evaluation.

The paper's part, in reading order:

    `_market`          the price, the penalties and the power curve
    `_problem`         the profit, the dynamic programme, and the paper's values
    `_days`            simulated days
    `solvers._lsmc`    the paper's solver
    `_policy` and `_evaluate`    how a policy is followed, and what it earns

This book adds random penalties in `_imbalance`, a guard against heavy tails in `_tails`, quantiles
of the production in `_production`, and more `solvers`.

A name that is imported as itself is offered to `fcore.desk`, and is not public.
"""

from ._evaluate import Evaluation, compare, evaluate, settle
from ._evaluate import tail_terms as tail_terms
from ._imbalance import Imbalance
from ._imbalance import draw_penalties as draw_penalties
from ._imbalance import surprise as surprise
from ._market import Penalties as Penalties
from ._market import Power as Power
from ._market import PowerCurve, Price, PriceProcess, Scenarios, Settlement, SettlementRule
from ._market import cost_of as cost_of
from ._market import cost_per_MWh as cost_per_MWh
from ._market import drift_of as drift_of
from ._market import produced as produced
from ._market import set_terms as set_terms
from ._policy import Policy
from ._policy import follow as follow
from ._policy import require_policy as require_policy
from ._problem import Problem, paper_problem
from ._problem import penalties_of as penalties_of
from ._production import itself as itself
from ._production import quantiles_of as quantiles_of
from ._production import reach_of as reach_of
from .solvers import Ahead as Ahead
from .solvers import Bands as Bands
from .solvers import UsualV as UsualV
from .solvers import first_positions as first_positions
from .solvers import solve, sweep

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
