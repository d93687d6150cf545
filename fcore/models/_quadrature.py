r"""One quadrature for the density, tails, quantiles and CRPS of all four laws.

Each law, centred and on the log scale if it is positive, is ``x = -skew I + sqrt(I) Z``. ``I`` is
the variance still to come and ``skew`` is 0 or 1/2. Write ``I = mode * r`` and ``r = exp(t)``. For
both the inverse gamma and the inverse Gaussian, ``t`` has the log density

    peak - A (1/r - 1 + t) - B (r - 1 - t).

It is smooth and concave, so the trapezoid rule in ``t`` converges geometrically. In units of
``sqrt(mode)`` the outcome is ``z``, the skew is ``k``, and the normal score is
``(z + k r) / sqrt(r)``. A ``shape`` is the tuple (square-root V?, b, decay, skew).
"""

import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from .._core import Array, inlined, kernel, vectorised

Shape = tuple[bool, float, float, float]
Mixing = tuple[float, float, float, float]

LOGPDF, CDF, SF, PPF, CRPS, CRPS_OF_EXP = range(6)
_MASS = -1
POINT = 1e-100  # a V below this is a point mass
_SHARP = 1e11  # beyond this curvature, I is a constant to working precision
_FAR = 1e150  # a larger z would overflow when squared
_ROOT_HALF = math.sqrt(0.5)
_ROOT_TAU = math.sqrt(2 * math.pi)
_BLOCK = 16
_TAYLOR = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
_DEGREE = 12
_OCTAVE_ZERO = 340  # the row, in a table of octaves, of V in [1/2, 1)
_MILLS = tuple(  # a polynomial for `_mills`, good to 1e-13
    chebyshev.cheb2poly(
        chebyshev.chebinterpolate(lambda x: erfcx(5 * (1 + x) / (1 - x) / 2**0.5) * 5 / (1 - x), 19)
    ).tolist()
)


@kernel
def mixing(V: float, shape: Shape) -> Mixing:
    """The mode, A, B and peak of the variance still to come."""
    square_root, b, decay, _ = shape
    if square_root:
        phi = min(V * decay / (b * b), 1e20)
        A = 0.25 + 0.5 * math.sqrt(0.25 + phi * phi)
        B = phi * phi / (4 * A)
        peak = 0.5 * math.log(A / math.pi) - 0.25 / (A + B + phi)
        return V / decay * phi / (2 * A), A, B, peak
    nu = min(1 + 2 / (b * b), 1e20)
    if nu < 100:
        peak = nu * math.log(nu) - nu - math.lgamma(nu)
    else:  # Stirling's series, since the line above cancels
        peak = 0.5 * math.log(nu / (2 * math.pi)) - 1 / (12 * nu) + 1 / (360 * nu**3)
    return V / (1 + 0.5 * b * b), nu, 0.0, peak


@inlined
def _spacing(curvature: float) -> float:
    """The widest step in t that keeps the trapezoid rule's error near 1e-10."""
    return 1 / math.sqrt(1.25 * curvature + 7)


@inlined
def _exp(x: float) -> float:
    """exp in plain arithmetic. A call to the C library would keep a loop from being vectorised."""
    x = min(max(x, -709.0), 709.0)
    octaves = np.floor(x / math.log(2) + 0.5)
    rest, series = x - octaves * math.log(2), 0.0
    for i in range(len(_TAYLOR)):
        series = series * rest + _TAYLOR[i]
    return series * np.int64((np.int64(octaves) + 1023) << 52).view(np.float64)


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
def _above(score: float, log_weight: float) -> float:
    """P(Z > score), weighted."""
    tail = _exp(log_weight - 0.5 * score * score) * _mills(abs(score))
    return tail if score >= 0 else _exp(log_weight) - tail


@inlined
def _excess(score: float, log_weight: float) -> float:
    """E max(Z - score, 0), weighted."""
    size = abs(score)
    tail = _exp(log_weight - 0.5 * size * size) * (1 / _ROOT_TAU - size * _mills(size))
    return tail if score >= 0 else tail + size * _exp(log_weight)


@inlined
def _term(what: int, score: float, k: float, strike: float, root: float, log: float) -> float:
    """The quantity to average, given that sqrt(r) = root, times the weight exp(log)."""
    if what == _MASS:
        return _exp(log)
    if what == CRPS:
        return root * _excess(score, log)
    if what == CRPS_OF_EXP:  # E max(exp(x) - strike, 0)
        return _above(score - 2 * k * root, log) - strike * _above(score, log)
    return _above(score if what == SF else -score, log)


@vectorised
def _march(
    what: int, z: float, k: float, strike: float, law: Mixing, start: float, h: float
) -> float:
    """Sum the terms at start, start + h, ..., a block at a time, until they vanish."""
    _, A, B, peak = law
    # A payoff can be 0 at the start and matter further out, so its weight must vanish too.
    light = peak - 23 if what >= CRPS else math.inf
    total = 0.0
    while True:
        last_term, last_log = 0.0, 0.0
        for i in range(_BLOCK):
            t = start + i * h
            root = _exp(0.5 * t)
            inverse = 1 / root
            left, right = inverse * inverse - 1 + t, root * root - 1 - t
            even = t * t * (1 / 2 + t * t * (1 / 24 + t * t * (1 / 720)))
            odd = t * t * t * (1 / 6 + t * t * (1 / 120 + t * t * (1 / 5040)))
            if abs(t) < 0.03:  # where those two differences cancel
                left, right = even - odd, even + odd
            log_weight = peak - A * left - B * right
            term = _term(what, z * inverse + k * root, k, strike, root, log_weight)
            total += term
            last_term += term if i == _BLOCK - 1 else 0.0
            last_log += log_weight if i == _BLOCK - 1 else 0.0
        start += _BLOCK * h
        if abs(start) > 690 or not (last_term > 2e-10 * abs(h * total) or last_log > light):
            return total


@vectorised
def _average(
    what: int, z: float, k: float, strike: float, law: Mixing, start: float, h: float
) -> float:
    """The trapezoid rule, outward from t = start."""
    if law[1] + law[2] > _SHARP:
        return _term(what, z + k, k, strike, 1.0, 0.0)
    total = 0.0
    for step in (h, -h):
        first = start + min(step, 0.0)
        # Each branch is compiled for its own quantity, which leaves no choice inside the loop.
        if what == _MASS:
            total += _march(_MASS, z, k, strike, law, first, step)
        elif what == CRPS:
            total += _march(CRPS, z, k, strike, law, first, step)
        elif what == CRPS_OF_EXP:
            total += _march(CRPS_OF_EXP, z, k, strike, law, first, step)
        else:
            sign = 1.0 if what == SF else -1.0
            total += _march(SF, sign * z, sign * k, strike, law, first, step)
    return total * h


@inlined
def _posterior(z: float, k: float, A: float, B: float, power: float) -> tuple[float, float, float]:
    """The mode r, A and B of: the density of t, times exp(-score^2 / 2), times r^power."""
    slope = A - B - power
    A, B = A + 0.5 * z * z, B + 0.5 * k * k
    r = 2 * A / (slope + math.hypot(slope, 2 * math.sqrt(A) * math.sqrt(B)))
    return r, A / r, B * r


@kernel
def _logpdf(z: float, k: float, law: Mixing) -> float:
    _, A, B, peak = law
    if A + B > _SHARP:
        return -0.5 * (z + k) ** 2 - math.log(_ROOT_TAU)
    r, left, right = _posterior(z, k, A, B, -0.5)
    if left + right > _SHARP:
        width = _ROOT_TAU / math.sqrt(left + right)
    else:
        width = _average(_MASS, z, k, 0.0, (1.0, left, right, 0.0), 0.0, _spacing(left + right))
    t = math.log(r)
    score = z / math.sqrt(r) + k * math.sqrt(r)
    log_weight = peak + A * ((r - 1) / r - t) - B * (r - 1 - t)
    return log_weight - 0.5 * (score * score + t) + math.log(width / _ROOT_TAU)


@kernel
def _tail(what: int, z: float, k: float, law: Mixing) -> float:
    """CDF or SF. The smaller one is integrated, about the variance that makes z likeliest."""
    _, A, B, _ = law
    small = CDF if z < -k else SF
    r, left, right = _posterior(z, k, A, B, 0.0)
    # Far left in the log-GH law the integrand is a step at the start, which needs no finer grid.
    h = max(_spacing(left + right), min(0.002, _spacing(A + B)))
    tail = min(_average(small, z, k, 0.0, law, math.log(r), h), 1.0)
    return tail if what == small else 1 - tail


@kernel
def _quantile(q: float, k: float, law: Mixing) -> float:
    """Newton's method on the log of the tail, in asinh(z), inside a bracket that only shrinks."""
    what, sign, target = (CDF, -1.0, math.log(q)) if q < 0.5 else (SF, 1.0, math.log1p(-q))
    scale = math.sqrt(1 + k * k / (law[1] + law[2]))
    root = math.sqrt(-2 * target)  # a normal quantile to 3e-3: Abramowitz and Stegun, 26.2.22
    v = math.asinh(root - (2.30753 + 0.27061 * root) / (1 + root * (0.99229 + 0.04481 * root)))
    low, high, reach = -340.0, 340.0, 1.0
    for _ in range(200):
        z = sign * scale * math.sinh(v) - k
        log_tail = math.log(_tail(what, z, k, law))
        gap = log_tail - target
        low, high = (v, high) if gap > 0 else (low, v)
        move = gap * math.exp(log_tail - _logpdf(z, k, law)) / (scale * math.cosh(v))
        if abs(gap) < 1e-5 or high - low < 1e-14:
            v += move if abs(move) < 1e-3 else 0.0
            break
        if not abs(move) < reach:
            move, reach = math.copysign(reach, gap), 2 * reach
        v = v + move if low < v + move < high else 0.5 * (low + high)
    return sign * scale * math.sinh(v) - k


@kernel
def nodes(V: float, shape: Shape, refine: float) -> tuple[Array, Array]:
    """The trapezoid rule for I itself: its values, and weights that sum to 1."""
    mode, A, B, _ = mixing(V, shape)
    if A + B > _SHARP:
        return np.full(1, mode), np.ones(1)
    h = _spacing(A + B + min(shape[3] * mode, 30.0)) / refine
    first, last = 0.0, 0.0
    while A * (math.expm1(-first) + first) + B * (math.expm1(first) - first) < 26:
        first -= h
    while A * (math.expm1(-last) + last) + B * (math.expm1(last) - last) < 26 + 0.5 * last:
        if last > 150:  # a V so small that the rest cannot be seen in any score
            break
        last += h
    size = round((last - first) / h) + 1
    variance, weight = np.empty(size), np.empty(size)
    for i in range(size):
        t = first + i * h
        variance[i] = mode * math.exp(t)
        weight[i] = math.exp(-A * (math.expm1(-t) + t) - B * (math.expm1(t) - t))
    return variance, weight / weight.sum()


@kernel
def _larger_of_two(what: int, V: float, shape: Shape) -> float:
    """E max(x, x') for two independent draws; for CRPS_OF_EXP, E max(exp x, exp x') - 1."""
    variance, weight = nodes(V, shape, 1.2)
    skew, total = shape[3], 0.0
    for i in range(variance.size):
        for j in range(i + 1):
            spread = math.sqrt(variance[i] + variance[j])
            if what == CRPS_OF_EXP:
                value = math.erf(0.5 * _ROOT_HALF * spread)
            elif skew == 0:
                value = spread / _ROOT_TAU
            else:
                gap = skew * (variance[i] - variance[j])
                value = spread * _excess(gap / spread, 0.0) - skew * variance[j]
            total += (1 if i == j else 2) * weight[i] * weight[j] * value
    return total


@kernel
def tabulate(what: int, V: Array, shape: Shape) -> Array:
    """Chebyshev series of the double integral above, one for each octave of V in use."""
    table = np.zeros((_OCTAVE_ZERO + 1025, _DEGREE))
    for value in V:
        if not value >= POINT:
            continue
        octave = math.frexp(value)[1]
        series = table[_OCTAVE_ZERO + octave]
        if series[0] != 0:
            continue
        for i in range(_DEGREE):
            angle = math.pi * (i + 0.5) / _DEGREE
            sample = _larger_of_two(what, math.ldexp(0.75 + 0.25 * math.cos(angle), octave), shape)
            for j in range(_DEGREE):
                series[j] += (2 if j else 1) / _DEGREE * sample * math.cos(j * angle)
    return table


@inlined
def _look_up(table: Array, V: float) -> float:
    mantissa, octave = math.frexp(V)
    x, now, before = 4 * mantissa - 3, 0.0, 0.0
    for j in range(_DEGREE - 1, 0, -1):
        now, before = table[_OCTAVE_ZERO + octave, j] + 2 * x * now - before, now
    return table[_OCTAVE_ZERO + octave, 0] + x * now - before


@inlined
def _point_mass(what: int, x: float) -> float:
    if what == LOGPDF:
        return math.inf if x == 0 else -math.inf
    if what == CDF:
        return 1.0 if x >= 0 else 0.0
    if what == SF:
        return 0.0 if x >= 0 else 1.0
    if what == PPF:
        return 0.0
    return abs(x) if what == CRPS else abs(math.expm1(x))


@kernel
def fill(what: int, xs: Array, Vs: Array, shape: Shape, table: Array, out: Array) -> None:
    """Evaluate at each centred outcome, or for PPF at each probability."""
    for i in range(out.size):
        x, V = xs[i], Vs[i]
        if math.isnan(x) or math.isnan(V):
            out[i] = math.nan
            continue
        if V < POINT or (x == math.inf or (x == -math.inf and what != CRPS_OF_EXP)):
            out[i] = _point_mass(what, x)
            continue
        law = mixing(V, shape)
        unit = math.sqrt(law[0])
        z, k = max(-_FAR, min(x / unit, _FAR)), shape[3] * unit
        if what == LOGPDF:
            out[i] = _logpdf(z, k, law) - math.log(unit)
        elif what in (CDF, SF):
            out[i] = _tail(what, z, k, law)
        elif what == PPF:
            out[i] = unit * _quantile(x, k, law) if 0 < x < 1 else (x - 0.5) * math.inf
        else:
            # CRPS = 2 E max(X - y, 0) + y - E max(X, X'). Unlike E|X - y| - E|X - X'| / 2, no
            # term of it feels the heavy left tail of the log-GH law.
            h = _spacing(law[1] + law[2] + min(abs(k * z) + 0.5 * k * k, 30.0))
            if what == CRPS:
                if k == 0:  # the law is symmetric, and its upper side is the cheaper one
                    x, z = abs(x), abs(z)
                score = 2 * unit * _average(what, z, k, 0.0, law, 0.0, h) + x
            else:
                strike = math.exp(x)
                excess = _average(what, z, k, strike, law, 0.0, h) if strike > 0 else 1.0
                score = 2 * excess + math.expm1(x)
            out[i] = max(score - _look_up(table, V), 0.0)
