"""The two ways in which V can move, in the model's own time theta.

    `Geometric`     dV = -decay V dtheta + b V dW'          Student t and log-GH
    `SquareRoot`    dV = -decay V dtheta + b sqrt(V) dW'    NIG and log-NIG

V is the rate at which the mean spends variance. So the mean feels only its integrals: over a step,
and over all the time that is left. The second is *the variance still to come*,

    I = integral of V from now on,    E I = V / decay.

I is inverse gamma if V is geometric, and inverse Gaussian if it is a square-root process. A
`Variance` draws both integrals, with `advance` and `total`. It describes I to the laws with
`family`, `total_variance` and `laplace`.

V after a step is drawn from its exact law. The integral over the step has no such simple law, and
most of this file is spent on it: a first reading can skip each ``_step`` and its helpers.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import special

from .._core import Array, Rng
from ._quadrature import Family

_BRIDGE_TIMES, _BRIDGE_WEIGHTS = leggauss(8)


@dataclass(frozen=True)
class Variance(ABC):
    """``E V`` falls as ``exp(-decay theta)``, and ``b`` scales the noise in V."""

    b: float
    decay: float = 1.0

    def advance(self, V: Array, theta: float, rng: Rng) -> tuple[Array, Array]:
        """Draw V after ``theta``, and its integral over that time."""
        pieces = math.ceil(theta / self._longest_step())
        integral = np.zeros(V.shape)
        for _ in range(pieces):
            if not V.any():
                break
            V, more = self._step(V, theta / pieces, rng)
            integral += more
        return V, integral

    def family(self, skew: float) -> Family:
        """What the quadrature needs to know of the law of ``-skew I + sqrt(I) Z``."""
        return Family(isinstance(self, SquareRoot), self.sharpness, skew)

    @property
    @abstractmethod
    def sharpness(self) -> float:
        """With its mean, this fixes the law of I. It grows as ``1 / b^2``."""

    @abstractmethod
    def total(self, V: Array, rng: Rng) -> Array:
        """Draw I."""

    @abstractmethod
    def total_variance(self, V: Array) -> Array:
        """The variance of I."""

    @abstractmethod
    def laplace(self, V: Array, s: Array) -> Array:
        """``E exp(-s I)``, for complex s with a real part of at least 0."""

    @abstractmethod
    def _longest_step(self) -> float:
        """The longest theta over which `_step` is accurate."""

    @abstractmethod
    def _step(self, V: Array, theta: float, rng: Rng) -> tuple[Array, Array]:
        """`advance`, over a short time."""


class Geometric(Variance):
    """``dV = -decay V dtheta + b V dW'``.

    For a decay of 1, Dufresne's identity gives ``I = (2 / b^2) V / G``, where G is gamma with the
    shape ``nu = 1 + 2 / b^2``. With b = 0, I is V itself.
    """

    @property
    def sharpness(self) -> float:
        return 2 / max(self.b**2, 2e-20)

    @property
    def nu(self) -> float:
        return 1 + 2 / max(self.b**2, 1e-30)

    def total(self, V: Array, rng: Rng) -> Array:
        return V * self.nu / (1 + self.b**2 / 2) / rng.gamma(self.nu, size=V.shape)

    def total_variance(self, V: Array) -> Array:
        if self.b**2 < 2:
            return V**2 * self.b**2 / (2 - self.b**2)
        return np.where(V > 0, np.inf, V)

    def laplace(self, V: Array, s: Array) -> Array:
        nu = self.nu
        rate = s * V / (1 + self.b**2 / 2)
        if nu > 1e11:  # I is a constant
            return np.exp(-rate)
        if nu >= 40:  # the Bessel function below overflows
            return _laplace_by_saddle_point(nu, rate)
        z = 2 * np.sqrt(nu * rate)
        with np.errstate(all="ignore"):
            log = nu * np.log(z / 2) + np.log(2 * special.kve(nu, z)) - z - special.gammaln(nu)
            limit = np.where(abs(z) < 1, np.exp(-s * V), 0 * z)  # where kve is out of range
            return np.where(np.isfinite(log), np.exp(log), limit)

    def _longest_step(self) -> float:
        return 1 / max(1, 4 * self.b**2)

    def _step(self, V: Array, theta: float, rng: Rng) -> tuple[Array, Array]:
        after, integral = self.bridge(theta, *rng.standard_normal((2, *V.shape)))
        return V * after, V * integral

    def bridge(self, theta: float, ends: Array, middles: Array) -> tuple[Array, Array]:
        """V and its integral per unit of V now, from two standard normal scores.

        ``ends`` fixes V afterwards, and log V is a Brownian bridge between. ``middles`` draws the
        integral as a log-normal with its exact mean. Its variance is right to first order in
        ``b^2 theta``.
        """
        noise = self.b**2 * theta
        rise = math.sqrt(noise) * ends - self.decay * theta - noise / 2
        mean = sum(
            weight / 2 * np.exp(rise * u + noise * u * (1 - u) / 2)
            for u, weight in zip((_BRIDGE_TIMES + 1) / 2, _BRIDGE_WEIGHTS, strict=True)
        )
        half = np.maximum(abs(rise) / 2, 1e-3)
        spread = noise * (half / np.tanh(half) - 1) / (4 * half**2)
        return np.exp(rise), theta * mean * np.exp(np.sqrt(spread) * middles - spread / 2)


def _laplace_by_saddle_point(nu: float, rate: Array) -> Array:
    """``E exp(-rate nu / G)``, by the trapezoid rule in ``t = log(nu / G)`` through its peak."""
    shift = 2 * rate / (nu + np.sqrt(nu * nu + 4 * nu * rate))
    peak = -special.log1p(shift)
    width = 1 / np.sqrt(nu * (1 + 2 * shift))
    total = 0 * rate
    mass = 0.0  # the same sum at a rate of 0
    for x in np.arange(-8, 12, 0.6):
        t = peak + x * width
        total = total + np.exp(-nu * (special.expm1(-t) + t) - rate * np.exp(t))
        u = x / math.sqrt(nu)
        mass += math.exp(-nu * (math.expm1(-u) + u))
    return total * width * math.sqrt(nu) / mass


class SquareRoot(Variance):
    """``dV = -decay V dtheta + b sqrt(V) dW'``, absorbed at 0.

    I is inverse Gaussian, with the mean ``V / decay`` and the variance ``V b^2 / decay^3``.
    """

    @property
    def sharpness(self) -> float:
        return min(self.decay / self.b, 1e60) ** 2

    def total(self, V: Array, rng: Rng) -> Array:
        return inverse_gaussian(V / self.decay, self.total_variance(V), rng)

    def total_variance(self, V: Array) -> Array:
        return V * self.b**2 / self.decay**3

    def laplace(self, V: Array, s: Array) -> Array:
        return np.exp(-2 * V * s / (self.decay + np.sqrt(self.decay**2 + 2 * s * self.b**2)))

    def _longest_step(self) -> float:
        return 2 / self.decay

    def _step(self, V: Array, theta: float, rng: Rng) -> tuple[Array, Array]:
        """V afterwards is a gamma whose shape is a Poisson count; a count of 0 absorbs it.

        Given the count, the integral is a `gamma_series`. Its first term is drawn, and `_stand_in`
        replaces the others.
        """
        b = max(self.b, 1e-7 * math.sqrt(V.max() / theta))  # keeps the counts within 64 bits
        mean_count, scale = self.poisson_mixture(V, b, theta)
        counts = np.asarray(rng.poisson(mean_count))
        after = scale * rng.standard_gamma(counts)

        ends = (V + after) / (b * b * theta)
        unit = (b * theta) ** 2
        if ends.min() > 80:  # the series is then so nearly normal that two moments are enough
            moments = gamma_series(self.decay * theta, 0).moments(ends, counts)
            return after, unit * inverse_gaussian(*moments, rng)
        rest, jumps = _stand_in(self.decay * theta)
        integral = inverse_gaussian(*rest.moments(ends, counts), rng)
        for term, (rate, size) in enumerate(jumps):
            more = 2 * counts if term == 0 else 0
            integral += size * rng.standard_gamma(rng.poisson(rate * ends) + more)
        return after, unit * integral

    def poisson_mixture(self, V: Array | float, b: float, theta: float) -> tuple[Array, float]:
        """The mean of the Poisson count, and the scale of the gamma, for V after ``theta``."""
        scale = -b * b * math.expm1(-self.decay * theta) / (2 * self.decay)
        return np.multiply(V, math.exp(-self.decay * theta) / scale), scale


class Series(NamedTuple):
    """A sum of gammas, whose two moments are linear in a step's ``ends`` and its ``counts``."""

    mean_per_end: float
    mean_per_count: float
    variance_per_end: float
    variance_per_count: float

    def moments(self, ends: Array, counts: Array) -> tuple[Array, Array]:
        """The mean and the variance."""
        mean = ends * self.mean_per_end + counts * self.mean_per_count
        return mean, ends * self.variance_per_end + counts * self.variance_per_count


def _terms(decayed: float, first: int, last: int) -> tuple[Array, Array]:
    """The rates and the sizes of these terms of the `gamma_series`, which counts from 1."""
    waves = (2 * math.pi * np.arange(first, last + 1)) ** 2
    return 4 * waves / (decayed**2 + waves), 2 / (decayed**2 + waves)


@lru_cache(maxsize=64)
def gamma_series(decayed: float, skipped: int) -> Series:
    """The integral of a square-root V over a step, without its first ``skipped`` terms.

    In units of ``(b theta)^2``, it is the sum over n of ``size[n]`` times a gamma whose shape is
    ``Poisson(rate[n] ends) + 2 count`` (Glasserman and Kim, 2011). Here ``ends`` is the sum of V
    before and after, over ``b^2 theta``, and ``decayed`` is ``decay * theta``.
    """
    last = 4000
    rates, sizes = _terms(decayed, skipped + 1, last)
    beyond = 1 / (2 * math.pi**2 * (last + 0.5))  # the sum of all later sizes, whose rates are 4
    return Series(
        mean_per_end=rates @ sizes + 4 * beyond,
        mean_per_count=2 * (sizes.sum() + beyond),
        variance_per_end=2 * rates @ sizes**2,
        variance_per_count=2 * sizes @ sizes,
    )


def _stand_in(decayed: float) -> tuple[Series, list[tuple[float, float]]]:
    """The series in four draws: an inverse Gaussian's moments, and three (rate, size) of jumps.

    The first jumps are the series' first term. The inverse Gaussian has the series' own rate of
    small jumps, which decides the law when V is soon absorbed. The last jumps make the mean and
    variance exact. The three constants minimise the largest relative error in the Laplace exponent,
    which is then 4e-4.
    """
    rates, sizes = _terms(decayed, 1, 2)
    cut = 1.714 * sizes[1]
    rate, size = 1.031, 0.0805 * sizes[1]
    mean = math.sqrt(cut / 2)
    variance = mean * cut / 2
    rest = gamma_series(decayed, 1)
    mean_left = rest.mean_per_end - mean - rate * size
    variance_left = rest.variance_per_end - variance - 2 * rate * size**2
    last = (2 * mean_left**2 / variance_left, variance_left / (2 * mean_left))
    small_jumps = rest._replace(mean_per_end=mean, variance_per_end=variance)
    return small_jumps, [(rates[0], sizes[0]), (rate, size), last]


def inverse_gaussian(mean: Array, variance: Array, rng: Rng) -> Array:
    """Draws by the method of Michael, Schucany and Haas: one of two roots, chosen at random.

    numpy's ``wald`` rejects a mean of 0, and cancels when the variance dwarfs the mean.
    """
    y = rng.standard_normal(mean.shape) ** 2 * variance / np.maximum(2 * mean**2, 1e-300)
    large = 1 + y + np.sqrt(y) * np.sqrt(y + 2)
    return mean * np.where(rng.random(mean.shape) * (1 + large) < 1, large, 1 / large)
