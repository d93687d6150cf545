"""Trade one delivery hour on a moving forecast: the problem, its solvers and their evaluation."""

from ._accounts import settle
from ._evaluate import Evaluation, compare, evaluate
from ._market import PowerCurve, Price, PriceProcess, Scenarios, Settlement, SettlementRule
from ._paper import paper_problem
from ._policy import Policy
from ._problem import Problem
from .solvers import solve, sweep

__all__ = [
    "Evaluation",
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
