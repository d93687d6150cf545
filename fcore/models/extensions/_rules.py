"""Gauss rules for V, which the grid solver uses in place of random draws.

A rule replaces a law by a few nodes with weights, so that an expectation becomes a short sum:

    E f(V', integral of V) = sum of weight * f(end, integral).

A Gauss rule with n nodes is exact for polynomials up to the degree 2n - 1. `step_rule` stands for
`Variance.advance`, and `remaining_rule` for `Variance.total`. Each is scaled at the end so that its
means are exact: otherwise the solver would see a drift in V, and trade on it.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy import special

from ..._core import Array
from .._built_in import Diffusion
from .._centred import nodes
from .._quadrature import POINT
from .._variance import Geometric, SquareRoot, Variance, gamma_series
from ._extended import ExtendedDiffusion


class StepRule(NamedTuple):
    """A rule for one step of V: at each node, its weight, V afterwards and the variance spent."""

    weights: Array
    ends: Array
    integrals: Array


def remaining_rule(variance: Variance, V: float, size: int) -> tuple[Array, Array]:
    """A rule for the variance still to come: its weights and its values."""
    if V < POINT:
        return np.ones(1), np.zeros(1)
    values, weights = nodes(V / variance.decay, variance.family(skew=0.0), 2.0)
    weights, logs = _gauss(np.log(values), weights, size)
    return weights, np.exp(logs) * V / variance.decay / (weights @ np.exp(logs))


def step_rule(diffusion: Diffusion, V: float, theta: float, size: int) -> StepRule:
    """A rule for V after ``theta``, and the variance spent meanwhile, with some 2 size^2 nodes."""
    if not isinstance(diffusion, ExtendedDiffusion):
        return process_rule(diffusion.variance, V, theta, size)
    U = float(diffusion.moving(V))
    rule = process_rule(diffusion.process, U, theta, size)
    if diffusion.jumps and U * theta > POINT:
        # One inverse Gaussian for each end stands for the noise in the integral, and the jumps.
        ends, end = np.unique(rule.ends, return_inverse=True)
        weights = np.bincount(end, rule.weights) + 1e-300
        means = np.bincount(end, rule.weights * rule.integrals) / weights + POINT
        noise = np.bincount(end, rule.weights * (rule.integrals - means[end]) ** 2) / weights
        variances = noise + diffusion.jump_variance(U, ends, means)
        rule = _with_random_integrals(StepRule(weights, ends, means), variances, size + 1)
    return rule._replace(ends=min(V, diffusion.steady) + rule.ends)


def ends_by_news(diffusion: Diffusion, x: Array, news: Array, rule: StepRule) -> Array | None:
    """The rule's ends by scaled mean x, news and node; None unless V follows the level."""
    if not isinstance(diffusion, ExtendedDiffusion) or not diffusion.slopes.any():
        return None
    factors = diffusion.following(x[:, None, None], news[:, None], rule.integrals)
    return np.minimum(rule.ends, diffusion.steady) + diffusion.moving(rule.ends) * factors


@lru_cache(maxsize=256)  # evenly spaced trades share their rules
def process_rule(process: Geometric | SquareRoot, V: float, theta: float, size: int) -> StepRule:
    """`step_rule` for one of the paper's two processes."""
    mean_end = V * math.exp(-process.decay * theta)
    mean_integral = -V * math.expm1(-process.decay * theta) / process.decay
    if V < POINT or process.b**2 * theta < 1e-7 * min(V, 1):  # there is no noise to speak of
        return StepRule(np.ones(1), np.array([mean_end]), np.array([mean_integral]))
    if isinstance(process, SquareRoot):
        weights, ends, integrals = _square_root_rule(process, V, theta, size)
    else:
        weights, ends, integrals = _geometric_rule(process, V, theta, size)
    ends = ends * mean_end / max(float(weights @ ends), POINT)
    return StepRule(weights, ends, integrals * mean_integral / (weights @ integrals))


def _geometric_rule(process: Geometric, V: float, theta: float, size: int) -> StepRule:
    """A step is a function of two normal scores, so take a Gauss-Hermite rule in each."""
    ends, end_weights = hermegauss(2 * size)
    middles, middle_weights = hermegauss(size)
    after, integral = process.bridge(theta, np.repeat(ends, size), np.tile(middles, 2 * size))
    weights = np.outer(end_weights, middle_weights).ravel() / (2 * math.pi)
    return StepRule(weights, V * after, V * integral)


def _square_root_rule(process: SquareRoot, V: float, theta: float, size: int) -> StepRule:
    """A rule for V afterwards, with a last node for its absorption; then one for each integral."""
    mean_count, scale = process.poisson_mixture(V, process.b, theta)

    # Unless V is absorbed, sqrt(V' / scale) is a bell about this centre, with a width near 1.
    centre = math.sqrt(max(float(mean_count), 1e-20))
    edges = np.linspace(max(centre - 6, 0), centre + 6, 401)
    roots = (edges[1:] + edges[:-1]) / 2
    density = np.exp(-((roots - centre) ** 2)) * special.i1e(2 * centre * roots)
    weights, roots = _gauss(roots, density / density.sum(), 2 * size)
    weights = np.append(-math.expm1(-mean_count) * weights, math.exp(-mean_count))
    after = np.append(scale * roots**2, 0)

    # Given V', the Poisson count has a Bessel law, with this mean and variance.
    half = centre * roots
    counts = half * special.i0e(2 * half) / special.i1e(2 * half)
    count_variances = np.append(np.maximum(half**2 - counts**2, 0), 0)
    counts = np.append(counts, 0)

    series = gamma_series(process.decay * theta, 0)
    means, variances = series.moments((V + after) / (process.b**2 * theta), counts)
    variances += count_variances * series.mean_per_count**2
    if mean_count < 1:  # V is often absorbed, and its integral is then too skewed for moments
        variances[-1] = _absorbed_spread(process, V, theta, means[-1]) * means[-1] ** 2
    rule = _with_random_integrals(StepRule(weights, after, means), variances, size)
    return rule._replace(integrals=rule.integrals * (process.b * theta) ** 2)


def _absorbed_spread(process: SquareRoot, V: float, theta: float, mean: float) -> float:
    """The squared coefficient of variation of an inverse Gaussian that stands in for the integral,
    given that V is absorbed. The two have the same Laplace transform at 1 / mean."""
    decay = process.decay
    rate = math.sqrt(decay**2 + 2 / (mean * theta**2))
    gap = rate / math.tanh(rate * theta / 2) - decay / math.tanh(decay * theta / 2)
    exponent = V * gap / process.b**2
    return 2 * (1 - exponent) / exponent**2


def _with_random_integrals(rule: StepRule, variances: Array, size: int) -> StepRule:
    """Each node split into several, for an inverse Gaussian integral with the node's as mean."""
    parts = []
    for weight, end, mean, variance in zip(*rule, variances, strict=True):
        # The variance still to come of this process is inverse Gaussian with those two moments.
        shares, integrals = remaining_rule(SquareRoot(math.sqrt(variance / mean)), mean, size)
        parts.append([weight * shares, np.full(shares.size, end), integrals])
    return StepRule(*np.hstack(parts))


def _gauss(points: Array, weights: Array, size: int) -> tuple[Array, Array]:
    """The Gauss rule of a discrete law: its weights and its points.

    The Lanczos recurrence builds the law's orthogonal polynomials. The points are the eigenvalues
    of the matrix of its coefficients (Golub and Welsch, 1969).
    """
    size = min(size, max(len(points) // 2, 1))
    centre = weights @ points
    x = points - centre
    now, before = np.sqrt(weights), np.zeros_like(weights)
    norm = 0.0
    jacobi = np.zeros((size + 1, size + 1))
    for i in range(size):
        jacobi[i, i] = now @ (x * now)
        after = (x - jacobi[i, i]) * now - norm * before
        norm = jacobi[i + 1, i] = math.sqrt(after @ after)
        now, before = after / max(norm, 1e-300), now
    values, vectors = np.linalg.eigh(jacobi[:size, :size])
    return vectors[0] ** 2, centre + values
