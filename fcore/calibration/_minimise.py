"""Find the coefficients with the least loss plus penalty."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from .._core import Array, InputError
from ..models import shape_of
from . import _prior as prior
from ._loss import Loss
from ._regression import Regression

MAX_ITERATIONS = 500


class Solution(NamedTuple):
    theta: Array
    log_b: float


def minimise(
    regression: Regression, loss: Loss, shrinkage: float, held_log_b: float | None = None
) -> Solution:
    """The best theta, and the best log b unless that is held."""
    sample, theta = regression.sample, regression.start()
    first = regression.moments(theta)
    free_b = held_log_b is None and shape_of(loss.model) is not None
    if free_b:
        start = Solution(theta, loss.typical_log_b(np.median(first.m), np.median(first.variance)))
    else:
        start = Solution(theta, held_log_b or 0.0)

    if loss.kind == "crps":
        # In these weights a CRPS has the curvature of a log likelihood, so one prior suits both.
        sd = np.sqrt(regression.lead_means(first.variance))[regression.lead_index]
        weight, in_log_variance = sample.weight * math.sqrt(math.pi) / sd, sample.weight / 4
    else:
        weight, in_log_variance = sample.weight * sample.still_open, sample.weight / 2
    precision = prior.precision(regression, shrinkage)
    b_precision = prior.log_b_precision(shrinkage)

    # The search runs in x, whose unit is the standard error that a normal law would give.
    information = regression.curvature(first, sample.weight / first.variance, in_log_variance)
    root = linalg.cholesky(information + precision)
    b_unit = 1 / math.sqrt(sample.weight.sum() / 100 + b_precision)

    def solution_at(x: Array) -> Solution:
        move = linalg.solve_triangular(root, x[:-1])
        return Solution(start.theta + move, start.log_b + b_unit * x[-1])

    def objective(x: Array) -> tuple[float, Array]:
        theta, log_b = solution_at(x)
        at = regression.moments(theta)
        slopes = loss.slopes(at.m, at.variance, log_b, sample.obs, free_b)
        pull, b_pull = precision @ theta, b_precision * (log_b - start.log_b)
        penalty = (theta @ pull + (log_b - start.log_b) * b_pull) / 2
        by_theta = regression.gradient(at, weight * slopes.by_m, weight * slopes.by_log_variance)
        by_x = linalg.solve_triangular(root, by_theta + pull, trans="T")
        by_log_b = weight @ slopes.by_log_b + b_pull
        return weight @ slopes.score + penalty, np.append(by_x, b_unit * by_log_b)

    return solution_at(_descend(objective, theta.size + 1, loss.model.name))


def _descend(objective: Callable[[Array], tuple[float, Array]], size: int, name: str) -> Array:
    """Minimise from 0, in units of about a standard error."""
    options = {"gtol": 0.005, "ftol": 0, "maxiter": MAX_ITERATIONS, "maxcor": 30}
    x, best = np.zeros(size), math.inf
    for _ in range(6):
        # A search can stall where a very sharp forecast hits its outcome: restart until none gains.
        result = optimize.minimize(objective, x, jac=True, method="L-BFGS-B", options=options)
        flat = np.abs(result.jac).max() < 0.05
        if np.isfinite(result.fun) and (flat or best - result.fun < 0.02):
            return result.x
        x, best = result.x, result.fun
    raise InputError(
        f"the fit of {name} did not converge. Look for wild outcomes or forecasts, or try "
        "fewer predictors, more shrinkage or another model"
    )
