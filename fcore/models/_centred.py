"""The functions of a centred mixture, on flat arrays.

Each takes values, the means of the variance still to come, and a `Family`. It fills the first
column of ``out``, which comes full of NaN, and the slopes if `_quadrature` has any for it.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from .._core import Array
from . import _quadrature as quadrature
from ._pairs import subtract_larger_of_two
from ._quadrature import POINT, VALUE, Family

Function = Callable[[Array, Array, Family, Array], None]


def _as_point_mass(x: Array, means: Array, out: Array, value: Callable[[Array], Array]) -> None:
    """Fill in what the kernels leave: any law looks like a point from infinitely far away."""
    rows = ((means < POINT) | np.isinf(x)).nonzero()[0]
    if rows.size:
        out[rows, VALUE] = np.where(np.isnan(x[rows] + means[rows]), np.nan, value(x[rows]))


def logpdf(x: Array, means: Array, family: Family, out: Array) -> None:
    quadrature.log_densities(x, means, family, out)
    _as_point_mass(x, means, out, lambda x: np.where(x == 0, np.inf, -np.inf))


def cdf(x: Array, means: Array, family: Family, out: Array) -> None:
    quadrature.tails(x, means, family, np.zeros(x.size, dtype=bool), out)
    _as_point_mass(x, means, out, lambda x: x >= 0)


def sf(x: Array, means: Array, family: Family, out: Array) -> None:
    quadrature.tails(x, means, family, np.ones(x.size, dtype=bool), out)
    _as_point_mass(x, means, out, lambda x: x < 0)


def crps(x: Array, means: Array, family: Family, out: Array) -> None:
    quadrature.mean_errors(x, means, family, out)
    subtract_larger_of_two(means, family, False, out)
    _as_point_mass(x, means, out, np.abs)


def crps_of_exp(x: Array, means: Array, family: Family, out: Array) -> None:
    """The CRPS of ``exp(X)`` at ``exp(x)``."""
    quadrature.mean_errors_of_exp(x, means, family, out)
    out[x == -np.inf, VALUE] = 1  # the mean error at an outcome of 0 is the mean
    subtract_larger_of_two(means, family, True, out)
    _as_point_mass(np.maximum(x, -1e300), means, out, lambda x: np.abs(np.expm1(x)))


def ppf(q: Array, means: Array, family: Family, out: Array) -> None:
    rows = (q > 0) & (q < 1) & (means >= POINT)
    out[rows, VALUE] = _quantile(q[rows], means[rows], family)
    ends = ((q == 0) | (q == 1)) & (means >= POINT)
    out[ends, VALUE] = (q[ends] - 0.5) * np.inf
    _as_point_mass(q, means, out, np.zeros_like)


@np.errstate(all="ignore")
def _quantile(q: Array, means: Array, family: Family) -> Array:
    """Newton's method on the log of the tail, in asinh(x), inside a bracket that only shrinks."""
    mode, A, B, _ = quadrature.mixing(means, family.square_root, family.sharpness)  # type: ignore[arg-type]
    centre = -family.skew * mode + 0 * means
    scale = np.sqrt(mode + centre**2 / (A + B))
    upper = q >= 0.5
    tail = np.where(upper, 1 - q, q)
    outward = np.where(upper, scale, -scale)
    v, target = np.arcsinh(-special.ndtri(tail)), np.log(tail)
    low, high, reach = np.full(v.size, -340.0), np.full(v.size, 340.0), np.ones(v.size)
    rows = np.arange(v.size)  # those still sought
    for _ in range(200):
        now = v[rows]
        x = centre[rows] + outward[rows] * np.sinh(now)
        beyond, log_density = np.full((2, rows.size, 1), np.nan)
        quadrature.tails(x, means[rows], family, upper[rows], beyond)
        quadrature.log_densities(x, means[rows], family, log_density)
        log_tail = np.log(beyond[:, VALUE])
        gap = log_tail - target[rows]
        move = gap * np.exp(log_tail - log_density[:, VALUE]) / (scale[rows] * np.cosh(now))
        low, high = np.where(gap > 0, now, low), np.where(gap > 0, high, now)
        found = (np.abs(gap) < 1e-5) | (high - low < 1e-14)
        polished = np.where(np.abs(move) < 1e-3, now + move, now)
        trusted = np.abs(move) < reach
        trial = now + np.where(trusted, move, np.copysign(reach, gap))
        trial = np.where((low < trial) & (trial < high), trial, (low + high) / 2)
        v[rows] = np.where(found, polished, trial)
        if found.all():
            break
        reach = np.where(trusted, reach, 2 * reach)
        rows, low, high, reach = rows[~found], low[~found], high[~found], reach[~found]
    return centre + outward * np.sinh(v)
