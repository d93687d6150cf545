r"""One quadrature for the density, tails and CRPS of all four laws.

Each law, centred and on the log scale if it is positive, is ``x = -skew I + sqrt(I) Z``. ``I`` is
the variance still to come and ``skew`` is 0 or 1/2. Write ``I = mode * r`` and ``r = exp(t)``. For
both the inverse gamma and the inverse Gaussian, ``t`` has the log density

    peak - A left(t) - B right(t),    left = 1/r - 1 + t,    right = r - 1 - t.

It is smooth and concave, so the trapezoid rule in ``t`` converges geometrically. In units of
``sqrt(mode)`` the outcome is ``z``, the skew is ``k``, and the normal score is
``(z + k r) / sqrt(r)``.

The log density is linear in A and B. So the averages of left, right and t, taken in the same pass,
give the derivatives that calibration needs.

Each kernel takes centred outcomes and the means of I, and fills a row of ``out`` for each: the
value, and if there is room its three slopes. It leaves alone what is not `_regular`.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from .._core import Array, inlined, kernel, vectorised

VALUE, BY_X, BY_LOG_MEAN, BY_LOG_SHARPNESS = range(4)  # the columns of ``out``
POINT = 1e-100  # a variance below this is a point mass
SHARP = 1e11  # beyond this curvature, I is a constant to working precision
_MASS, _TAIL, _EXCESS, _EXCESS_OF_EXP = range(4)  # what can be averaged
_FAR = 1e150  # a larger z would overflow when squared
_ROOT_TAU = math.sqrt(2 * math.pi)
_BLOCK = 16
_NUDGE = 1e-6
_TAYLOR = tuple(1 / math.factorial(n) for n in range(14))
_MILLS = tuple(  # a polynomial for `_mills`, good to 1e-13
    chebyshev.cheb2poly(
        chebyshev.chebinterpolate(lambda x: erfcx(5 * (1 + x) / (1 - x) / 2**0.5) * 5 / (1 - x), 19)
    ).tolist()
)


class Family(NamedTuple):
    """All that fixes a centred law, but for the mean of I."""

    square_root: bool
    sharpness: float  # see `Variance.sharpness`
    skew: float


class Mixing(NamedTuple):
    """The law of I."""

    mode: float
    A: float
    B: float
    peak: float


class Averages(NamedTuple):
    """The mean of a term; its means when multiplied by left, right and t; and P(Z > score)."""

    term: float
    left: float
    right: float
    t: float
    above: float


@register_jitable(error_model="numpy", forceinline=True)
def mixing(mean: float, square_root: bool, sharpness: float) -> Mixing:
    """The law of I, given its mean. Python may call this too, and with an array."""
    if square_root:
        phi = np.minimum(mean * sharpness, 1e20)
        A = 0.25 + 0.5 * np.sqrt(0.25 + phi * phi)
        B = phi * phi / (4 * A)
        peak = 0.5 * np.log(A / math.pi) - 0.25 / (A + B + phi)
        return Mixing(mean * phi / (2 * A), A, B, peak)
    nu = 1 + sharpness
    if nu < 100:
        peak = nu * math.log(nu) - nu - math.lgamma(nu)
    else:  # Stirling's series, since the line above cancels
        peak = 0.5 * math.log(nu / (2 * math.pi)) - (1 / 12 - 1 / (360 * nu * nu)) / nu
    return Mixing(mean * sharpness / nu, nu, 0.0, peak)


@register_jitable(error_model="numpy", forceinline=True)
def spacing(curvature: float) -> float:
    """The widest step in t that keeps the trapezoid rule's error near 1e-10."""
    return 1 / math.sqrt(1.25 * curvature + 7)


@inlined
def _regular(x: float, mean: float) -> bool:
    return abs(x) < math.inf and mean >= POINT


@inlined
def _exp(x: float) -> float:
    """exp in plain arithmetic. A call to the C library would keep a loop from being vectorised."""
    x = min(max(x, -709.0), 709.0)
    octaves = np.floor(x * (1 / math.log(2)) + 0.5)
    rest = x - octaves * math.log(2)
    square, even, odd = rest * rest, _TAYLOR[-2], _TAYLOR[-1]
    for i in range(len(_TAYLOR) - 4, -1, -2):  # two short chains run side by side
        even, odd = even * square + _TAYLOR[i], odd * square + _TAYLOR[i + 1]
    series = even + odd * rest
    # Adding 2^52 leaves a whole number in the lowest bits; shifted, they are those of 2^octaves.
    exponent = np.float64(octaves + (2.0**52 + 1023)).view(np.int64)
    return series * np.int64(exponent << 52).view(np.float64)


@inlined
def _mills(score: float) -> float:
    """P(Z > score) exp(score^2 / 2), for score >= 0."""
    inverse = 1 / (score + 5)
    x = (score - 5) * inverse
    square, even, odd = x * x, 0.0, 0.0
    for i in range(len(_MILLS) - 2, -1, -2):
        even, odd = even * square + _MILLS[i], odd * square + _MILLS[i + 1]
    return (even + odd * x) * inverse


@inlined
def _normal(score: float, log_weight: float) -> tuple[float, float]:
    """P(Z > score) and E max(Z - score, 0), both weighted."""
    size, weight = abs(score), _exp(log_weight)
    height, mills = _exp(log_weight - 0.5 * size * size), _mills(size)
    above, excess = height * mills, height * (1 / _ROOT_TAU - size * mills)
    return (above, excess) if score >= 0 else (weight - above, excess + size * weight)


@vectorised
def _average(
    what: int, z: float, k: float, strike: float, law: Mixing, start: float, h: float
) -> Averages:
    """The trapezoid rule, outward from t = start, a block at a time until the terms vanish.

    ``what`` is a constant in each call, so the compiled loop holds no choice.
    """
    sharp = law.A + law.B > SHARP  # then t is 0 at every node, and they share the weight
    peak = -math.log(2 * _BLOCK) if sharp else law.peak + math.log(h)
    start, h = (0.0, 0.0) if sharp else (start, h)
    # A payoff can be 0 at the start and matter further out, so its weight must vanish too.
    light = peak - 23 if what >= _EXCESS else math.inf
    total = with_left = with_right = with_t = total_above = 0.0
    for step in (h, -h):
        first, side = start + min(step, 0.0), total
        while True:
            last_term = last_log_weight = 0.0
            for i in range(_BLOCK):
                t = first + i * step
                root = _exp(0.5 * t)
                inverse = 1 / root
                left, right = inverse * inverse - 1 + t, root * root - 1 - t
                even = t * t * (1 / 2 + t * t * (1 / 24 + t * t * (1 / 720)))
                odd = t * t * t * (1 / 6 + t * t * (1 / 120 + t * t * (1 / 5040)))
                if abs(t) < 0.03:  # where those two differences cancel
                    left, right = even - odd, even + odd
                log_weight = peak - law.A * left - law.B * right
                if what == _MASS:
                    term, above = _exp(log_weight), 0.0
                else:
                    score = z * inverse + k * root
                    above, excess = _normal(score, log_weight)
                    term = above if what == _TAIL else root * excess
                    if what == _EXCESS_OF_EXP:  # E max(exp(x) - strike, 0)
                        term = _normal(score - 2 * k * root, log_weight)[0] - strike * above
                total += term
                with_left += term * left
                with_right += term * right
                with_t += term * t
                total_above += above
                last_term += term if i == _BLOCK - 1 else 0.0
                last_log_weight += log_weight if i == _BLOCK - 1 else 0.0
            first += _BLOCK * step
            matters = last_term > 2e-10 * h * abs(total - side) or last_log_weight > light
            if sharp or abs(first) > 690 or not matters:
                break
    return Averages(total, with_left, with_right, with_t, total_above)


@inlined
def _slope(law: Mixing, nudged: Mixing, of: Averages) -> float:
    """The slope of a term's mean as the law of I is nudged: E[term * slope of the log density]."""
    if law.A + law.B > SHARP:
        return math.nan
    by_log_mode = law.A * (of.t - of.left) + law.B * (of.t + of.right)
    change = by_log_mode * (nudged.mode / law.mode - 1) + of.term * (nudged.peak - law.peak)
    return (change - of.left * (nudged.A - law.A) - of.right * (nudged.B - law.B)) / _NUDGE


@inlined
def _posterior(z: float, k: float, law: Mixing, power: float) -> Mixing:
    """The mode r, A and B of: the density of t, times exp(-score^2 / 2), times r^power."""
    slope = law.A - law.B - power
    A, B = law.A + 0.5 * z * z, law.B + 0.5 * k * k
    r = 2 * A / (slope + math.hypot(slope, 2 * math.sqrt(A) * math.sqrt(B)))
    return Mixing(r, A / r, B * r, 0.0)


@kernel
def log_densities(xs: Array, means: Array, family: Family, out: Array) -> None:
    square_root, sharpness, skew = family
    for i in range(xs.size):
        if not _regular(xs[i], means[i]):
            continue
        law = mixing(means[i], square_root, sharpness)
        unit = math.sqrt(law.mode)
        z, k = max(-_FAR, min(xs[i] / unit, _FAR)), skew * unit
        if law.A + law.B > SHARP:
            out[i, VALUE] = -0.5 * (z + k) * (z + k) - math.log(_ROOT_TAU * unit)
            continue
        # The integrand peaks at r. Its height there is taken out, and its width integrated in u.
        given = _posterior(z, k, law, -0.5)
        r, t, curvature = given.mode, math.log(given.mode), given.A + given.B
        left, right, score = t - (r - 1) / r, r - 1 - t, z / math.sqrt(r) + k * math.sqrt(r)
        height = law.peak - law.A * left - law.B * right - 0.5 * (score * score + t)
        u = _average(_MASS, z, k, 0.0, given, 0.0, spacing(curvature))
        width = _ROOT_TAU / math.sqrt(curvature) if curvature > SHARP else u.term
        out[i, VALUE] = height + math.log(width / (_ROOT_TAU * unit))
        if out.shape[1] > 1:
            shift, u_left, u_right = u.t / u.term, u.left / u.term, u.right / u.term
            left += u_left / r + shift * (1 - 1 / r)
            right += u_right * r + shift * (r - 1)
            given_x = Averages(1.0, left, right, t + shift, 0.0)
            wider = mixing(means[i] * (1 + _NUDGE), square_root, sharpness)
            sharper = mixing(means[i], square_root, sharpness * (1 + _NUDGE))
            out[i, BY_X] = -(z * (u_left - shift + 1) / r + k) / unit
            out[i, BY_LOG_MEAN] = _slope(law, wider, given_x)
            out[i, BY_LOG_SHARPNESS] = _slope(law, sharper, given_x)


@kernel
def tails(xs: Array, means: Array, family: Family, upper: Array, out: Array) -> None:
    """SF where ``upper``, else CDF. The smaller is integrated, about the I that best explains z."""
    for i in range(xs.size):
        if not _regular(xs[i], means[i]):
            continue
        law = mixing(means[i], family.square_root, family.sharpness)
        unit = math.sqrt(law.mode)
        z, k = max(-_FAR, min(xs[i] / unit, _FAR)), family.skew * unit
        side = -1.0 if z < -k else 1.0
        given = _posterior(z, k, law, 0.0)
        # Far left in the log-GH law the integrand is a step at the start, and needs no finer grid.
        h = max(spacing(given.A + given.B), min(0.002, spacing(law.A + law.B)))
        tail = min(_average(_TAIL, side * z, side * k, 0.0, law, math.log(given.mode), h).term, 1.0)
        out[i, VALUE] = tail if upper[i] == (side > 0) else 1 - tail


@kernel
def mean_errors(xs: Array, means: Array, family: Family, out: Array) -> None:
    """``2 E max(X - x, 0) + x``, which is ``E|X - x| + E X``."""
    for i in range(xs.size):
        if not _regular(xs[i], means[i]):
            continue
        law = mixing(means[i], family.square_root, family.sharpness)
        unit = math.sqrt(law.mode)
        side = -1.0 if xs[i] < 0 and family.skew == 0 else 1.0  # a symmetric law's cheaper side
        z, k = max(-_FAR, min(side * xs[i] / unit, _FAR)), family.skew * unit
        h = spacing(law.A + law.B + min(abs(k * z) + 0.5 * k * k, 30.0))
        excess = _average(_EXCESS, z, k, 0.0, law, 0.0, h)
        out[i, VALUE] = 2 * unit * excess.term + side * xs[i]
        if out.shape[1] > 1:
            wider = mixing(means[i] * (1 + _NUDGE), family.square_root, family.sharpness)
            out[i, BY_X] = side * (1 - 2 * excess.above)
            out[i, BY_LOG_MEAN] = 2 * unit * _slope(law, wider, excess)


@kernel
def mean_errors_of_exp(xs: Array, means: Array, family: Family, out: Array) -> None:
    """``E|exp(X) - exp(x)|``."""
    for i in range(xs.size):
        if not _regular(xs[i], means[i]):
            continue
        law = mixing(means[i], family.square_root, family.sharpness)
        unit, strike = math.sqrt(law.mode), math.exp(xs[i])
        z, k = max(-_FAR, min(xs[i] / unit, _FAR)), family.skew * unit
        h = spacing(law.A + law.B + min(abs(k * z) + 0.5 * k * k, 30.0))
        excess = _average(_EXCESS_OF_EXP, z, k, strike, law, 0.0, h)
        out[i, VALUE] = 2 * excess.term + math.expm1(xs[i])
        if out.shape[1] > 1:
            wider = mixing(means[i] * (1 + _NUDGE), family.square_root, family.sharpness)
            out[i, BY_X] = strike * (1 - 2 * excess.above)
            out[i, BY_LOG_MEAN] = 2 * _slope(law, wider, excess)
