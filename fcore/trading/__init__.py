"""Trade one delivery hour on a moving forecast: the problem, its solvers and their evaluation."""

from ._evaluate import Evaluation, compare, evaluate, settle
from ._market import PowerCurve, Price, Settlement
from ._policy import Policy
from ._problem import Problem, Scenarios, paper_problem
from .solvers import solve, sweep

__all__ = [
    "Evaluation",
    "Policy",
    "PowerCurve",
    "Price",
    "Problem",
    "Scenarios",
    "Settlement",
    "compare",
    "evaluate",
    "paper_problem",
    "settle",
    "solve",
    "sweep",
]
