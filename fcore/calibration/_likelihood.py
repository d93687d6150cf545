"""The likelihood of a sample, and the search for its maximum. A first reading can skip this.

    log likelihood = sum of weight * log density(outcome), under the law with (m, variance, b).

`best_c_d_and_b` is the optimiser's half of the paper's step 1. Three things make it dependable.

- It works on logs, which keeps c, d and b positive, and in units that make c and d about 1.
- A slight penalty keeps it finite where the likelihood has no maximum, as when the spread says
  nothing and log d would fall for ever.
- Its steps are in standard errors, so one stopping rule suits any archive.

The default method searches for b through the same `model_at`, from the same `typical_log_b`.
"""

import math

import numpy as np
from scipy import linalg, optimize

from .._core import Array
from ..models import Law, Model, shape_of, with_shape
from ._cases import NoConvergence, Sample

LEAST_C = 1e-5  # of the squared error: keeps a forecast with no spread from being a point mass
VAGUE = 10.0  # the standard deviation of a prior that only keeps a fit finite
_QUARTILES = np.array([0.25, 0.75])


def model_at(model: Model, log_b: float) -> Model:
    """The model with ``b = exp(log_b)``, levelled off below its largest b."""
    if shape_of(model) is None:
        return model
    inverse = math.exp(-min(max(log_b, -30), 30))
    return with_shape(model, 1 / math.hypot(inverse, 1 / model.largest_b))


def law_at(model: Model, m: Array, variance: Array, log_b: float) -> Law:
    """The laws with these means and variances, and this b."""
    model = model_at(model, log_b)
    return model.predictive(m, model.uncertainty(m, variance))


def typical_log_b(model: Model, m: float, variance: float) -> float:
    """The log b of mildly heavy tails: quartiles 8% closer than as b tends to 0.

    This is where a search starts and its penalty is centred, whatever unit b has.
    """
    b = shape_of(model)
    if b is None:
        return 0.0

    def width(log_b: float) -> float:
        low, high = law_at(model, np.array(m), np.array(variance), log_b).ppf(_QUARTILES)
        return float(high - low)

    target = 0.92 * width(-25)
    if not width(25) < target:
        return math.log(b or 1.0)
    return optimize.brentq(lambda log_b: width(log_b) - target, -25, 25, xtol=1e-6)


def log_likelihood(sample: Sample, model: Model, m: Array, variance: Array, log_b: float) -> float:
    """That of the outcomes, under laws with these means and variances."""
    log_densities = law_at(model, m, variance, log_b).logpdf(sample.obs)
    return (sample.weight * sample.not_yet_known) @ log_densities


def best_c_d_and_b(
    sample: Sample, model: Model, m: Array, squared_error: float
) -> tuple[float, float, float]:
    """The most likely c, d and log b, given the means and the mean of their squared errors."""
    usual_spread = sample.variance.mean() or math.inf

    def c_and_d(logs: Array) -> tuple[float, float]:
        c, d = squared_error * np.exp(np.clip(logs[:2], -30, 30))
        return c + LEAST_C * squared_error, d / usual_spread

    # At the start, c and d each explain half of the error, or c all of it if there is no spread.
    start = np.full(3, math.log(0.5) if sample.variance.any() else 0.0)
    c, d = c_and_d(start)
    variance = c + d * sample.variance
    start[2] = typical_log_b(model, np.median(m), np.median(variance))
    centre = np.array([0, 0, start[2]])  # of the penalty

    # The curvature of the loss: in log c and log d as for a normal law, and in log b by experience.
    shares = np.array([c / variance, 1 - c / variance])
    curvature = linalg.block_diag(shares * sample.weight / 2 @ shares.T, sample.weight.sum() / 100)
    standard_errors = linalg.inv(linalg.cholesky(curvature + np.eye(3) / VAGUE**2))

    def loss(steps: Array) -> float:
        logs = start + standard_errors @ steps
        c, d = c_and_d(logs)
        penalty = np.sum((logs - centre) ** 2) / (2 * VAGUE**2)
        return penalty - log_likelihood(sample, model, m, c + d * sample.variance, logs[2])

    options = {"gtol": 0.005, "ftol": 0, "eps": 1e-5, "maxiter": 1000, "maxcor": 30}
    best = optimize.minimize(loss, np.zeros(3), method="L-BFGS-B", options=options)
    if best.status == 1 or not np.isfinite(best.fun):  # 1 says that it ran out of steps
        raise NoConvergence.of(model)
    logs = start + standard_errors @ best.x
    return *c_and_d(logs), logs[2]
