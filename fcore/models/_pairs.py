"""The half of the CRPS that no outcome enters: the mean of the larger of two draws.

    CRPS = 2 E max(X - y, 0) + y - E max(X, X')

Unlike ``E|X - y| - E|X - X'| / 2``, no term of this feels the heavy left tail of the log-GH law.
The last term is a double integral. It is smooth in the mean of I, so it is computed at a few
points of each octave, and interpolated.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from .._core import Array, kernel
from ._quadrature import BY_LOG_MEAN, POINT, SHARP, VALUE, Family, mixing, spacing

_TERMS = 12


def nodes(mean: float, family: Family, refine: float) -> tuple[Array, Array]:
    """The trapezoid rule for I itself: its values, and weights that sum to 1."""
    mode, A, B, _ = mixing(mean, family.square_root, family.sharpness)
    if A + B > SHARP:
        return np.full(1, mode), np.ones(1)
    h = spacing(A + B + min(family.skew * mode, 30.0)) / refine
    first, last = 0.0, 0.0
    while A * (math.expm1(-first) + first) + B * (math.expm1(first) - first) < 26:
        first -= h
    while A * (math.expm1(-last) + last) + B * (math.expm1(last) - last) < 26 + 0.5 * last:
        if last > 150:  # a V so small that the rest cannot be seen in any score
            break
        last += h
    t = first + h * np.arange(round((last - first) / h) + 1)
    weights = np.exp(-A * (np.expm1(-t) + t) - B * (np.expm1(t) - t))
    return mode * np.exp(t), weights / weights.sum()


def _larger_of_two(mean: float, family: Family, of_exp: bool) -> float:
    """E max(X, X'), or E max(exp X, exp X') - 1."""
    variances, weights = nodes(mean, family, 1.2)
    larger, smaller = np.maximum.outer(variances, variances), np.minimum.outer(variances, variances)
    spread = np.sqrt(larger + smaller)
    if of_exp:
        values = special.erf(spread / math.sqrt(8))
    elif family.skew:
        gap = family.skew * (larger - smaller) / spread
        excess = np.exp(-(gap**2) / 2) / math.sqrt(2 * math.pi) - gap * special.ndtr(-gap)
        values = spread * excess - family.skew * smaller
    else:
        values = spread / math.sqrt(2 * math.pi)
    return float(np.einsum("i,ij,j", weights, values, weights))


@lru_cache(maxsize=4096)
def _series(octave: int, family: Family, of_exp: bool) -> Array:
    """The Chebyshev series for means from 2^(octave - 1) to 2^octave."""

    def at(points: Array) -> Array:
        means = np.ldexp(0.75 + 0.25 * points, octave)
        return np.array([_larger_of_two(mean, family, of_exp) for mean in means.tolist()])

    return chebyshev.chebinterpolate(at, _TERMS - 1)


@kernel
def _subtract(table: Array, rows: Array, mantissas: Array, out: Array) -> None:
    """Clenshaw's recurrence, and its derivative."""
    for i in range(rows.size):
        x, now, before, slope, slope_before = 4 * mantissas[i] - 3, 0.0, 0.0, 0.0, 0.0
        for j in range(_TERMS - 1, 0, -1):
            slope, slope_before = 2 * now + 2 * x * slope - slope_before, slope
            now, before = table[rows[i], j] + 2 * x * now - before, now
        out[i, VALUE] -= table[rows[i], 0] + x * now - before
        if out.shape[1] > 1:
            out[i, BY_LOG_MEAN] -= 4 * mantissas[i] * (now + x * slope - slope_before)


def subtract_larger_of_two(means: Array, family: Family, of_exp: bool, out: Array) -> None:
    """Turn the quadrature's mean errors, in ``out``, into the CRPS."""
    usable = means >= POINT
    if not usable.any():
        return
    mantissas, octaves = np.frexp(np.where(usable, means, means[usable.argmax()]))
    lowest = int(octaves.min())
    rows = octaves - lowest
    table = np.zeros((rows.max() + 1, _TERMS))
    for row in np.flatnonzero(np.bincount(rows)).tolist():
        table[row] = _series(lowest + row, family, of_exp)
    _subtract(table, rows, mantissas, out)
    np.maximum(out[:, VALUE], 0, out=out[:, VALUE])
