"""Predictive laws: the interface, and the normal mixtures that the four models share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike

from .._core import Array, Seed, common_shape, flat, floats, generator, in_threads, require
from . import _quadrature as quadrature
from ._variance import Geometric, SquareRoot, Variance

Size = int | tuple[int, ...] | None
_NO_TABLE = np.zeros((1, 1))


class Law(ABC):
    """An array of predictive laws. Every method broadcasts its argument against them.

    A law of your own needs `logpdf`, `cdf` and `ppf`. The other methods then follow by quadrature
    over the quantiles, which suits laws with light tails; override them where you know better.

    Examples
    --------
    >>> law = fcore.NIG(b=1.0).predictive(m=0.0, V=1.0)
    >>> law.cdf([-1.0, 0.0, 2.0]).round(4)
    array([0.124 , 0.5   , 0.9728])
    >>> print(law.crps(0.0).round(8))
    0.19282886
    """

    @abstractmethod
    def logpdf(self, y: ArrayLike) -> Array:
        """The log of the density at ``y``."""

    @abstractmethod
    def cdf(self, y: ArrayLike) -> Array:
        """``P(X <= y)``."""

    @abstractmethod
    def ppf(self, q: ArrayLike) -> Array:
        """The quantile at probability ``q``."""

    def pdf(self, y: ArrayLike) -> Array:
        """The density at ``y``."""
        return np.exp(self.logpdf(y))

    def sf(self, y: ArrayLike) -> Array:
        """``P(X > y)``."""
        return 1 - self.cdf(y)

    def mean(self) -> Array:
        """``E X``."""
        return self._integrate(lambda x, q: x, 0.0, 1.0)

    def var(self) -> Array:
        """The variance, or ``inf`` where it does not exist."""
        mean = self.mean()
        return self._integrate(lambda x, q: (x - mean) ** 2, 0.0, 1.0)

    def rvs(self, size: Size = None, seed: Seed = 0) -> Array:
        """Random draws. ``size`` is the shape of the result; by default, one for each law."""
        return self.ppf(generator(seed).random(_draw_shape(size, np.shape(self.ppf(0.5)))))

    def crps(self, y: ArrayLike) -> Array:
        """The continuous ranked probability score, ``E|X - y| - E|X - X'| / 2``."""
        outcome, kink = floats(y, "y"), self.cdf(y)
        below = self._integrate(lambda x, q: q * (outcome - x), 0.0, kink)
        return 2 * (below + self._integrate(lambda x, q: (1 - q) * (x - outcome), kink, 1.0))

    def _integrate(self, term: Callable[[Array, Array], Array], low: Any, high: Any) -> Array:
        """Integrate ``term(ppf(q), q)`` over q, on nodes that crowd toward both ends."""
        total: Any = 0.0
        for node, weight in zip(*leggauss(24), strict=True):
            share = 0.5 + 0.75 * node - 0.25 * node**3
            q = np.clip(low + (high - low) * share, 1e-300, 1 - 1e-16)
            total = total + 0.75 * weight * (1 - node**2) * term(self.ppf(q), q)
        return total * (high - low)


def _draw_shape(size: Size, laws: tuple[int, ...]) -> tuple[int, ...]:
    if size is None:
        return laws
    sizes = floats(size, "size").reshape(-1)
    require(np.all((sizes >= 0) & (sizes % 1 == 0)), f"size must hold whole numbers, got {size}")
    shape = tuple(int(n) for n in sizes)
    full = common_shape(size=np.broadcast_to(0, shape), laws=np.broadcast_to(0, laws))
    require(full == shape, f"size {size} must end in the shape of the laws, {laws}")
    return shape


@dataclass(frozen=True, eq=False)
class Mixture(Law):
    """The law of ``centre - skew I + sqrt(I) Z``, where I is the variance still to come."""

    centre: Array
    V: Array
    variance: Variance
    skew: float = 0.0

    def _evaluate(self, what: int, x: Array) -> Array:
        shape = common_shape(values=x, laws=self.V)
        x, V = flat(x, shape), flat(self.V, shape)
        process, out = self.variance, np.empty(x.size)
        family = (isinstance(process, SquareRoot), process.b, process.decay, self.skew)
        table = quadrature.tabulate(what, V, family) if what >= quadrature.CRPS else _NO_TABLE
        in_threads(
            lambda part: quadrature.fill(what, x[part], V[part], family, table, out[part]),
            out.size,
            chunk=max(1024, out.size // 16 + 1),
        )
        return out.reshape(shape)[()]

    def _argument(self, value: ArrayLike, name: str) -> Array:
        array = floats(value, name)
        common_shape(**{name: array, "m": self.centre, "V": self.V})
        return array

    def _offset(self, q: ArrayLike) -> Array:
        q = self._argument(q, "q")
        require(not np.any((q < 0) | (q > 1)), "q must be a probability, between 0 and 1")
        return self._evaluate(quadrature.PPF, q)

    def _noise(self, size: Size, seed: Seed) -> Array:
        rng = generator(seed)
        shape = _draw_shape(size, common_shape(m=self.centre, V=self.V))
        total = self.variance.total(np.broadcast_to(self.V, shape), rng)
        return np.sqrt(total) * rng.standard_normal(shape) - self.skew * total

    def logpdf(self, y: ArrayLike) -> Array:
        return self._evaluate(quadrature.LOGPDF, self._argument(y, "y") - self.centre)

    def cdf(self, y: ArrayLike) -> Array:
        return self._evaluate(quadrature.CDF, self._argument(y, "y") - self.centre)

    def sf(self, y: ArrayLike) -> Array:
        return self._evaluate(quadrature.SF, self._argument(y, "y") - self.centre)

    def crps(self, y: ArrayLike) -> Array:
        return self._evaluate(quadrature.CRPS, self._argument(y, "y") - self.centre)

    def ppf(self, q: ArrayLike) -> Array:
        return self._offset(q) + self.centre

    def rvs(self, size: Size = None, seed: Seed = 0) -> Array:
        return self.centre + self._noise(size, seed)

    def mean(self) -> Array:
        return self.centre - self.skew * self.V / self.variance.decay

    def var(self) -> Array:
        extra = self.skew**2 * self.variance.total_variance(self.V) if self.skew else 0.0
        return self.V / self.variance.decay + extra + 0 * self.centre

    def cf(self, u: ArrayLike) -> Array:
        """The characteristic function, ``E exp(i u X)``."""
        u = self._argument(u, "u")
        with np.errstate(invalid="ignore"):
            transform = self.variance.laplace(self.V, u * u / 2 + 1j * self.skew * u)
            return np.exp(1j * u * self.centre) * transform


@dataclass(frozen=True, eq=False)
class LogMixture(Law):
    """The law of ``m exp(-I / 2 + sqrt(I) Z)``. ``log`` is the law of its logarithm."""

    m: Array
    log: Mixture

    def _centred(self, y: ArrayLike) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            return np.log(np.maximum(self.log._argument(y, "y"), 0) / self.m)

    def logpdf(self, y: ArrayLike) -> Array:
        x = self._centred(y)
        jacobian = np.where(np.isinf(x), 0.0, x) + self.log.centre
        return self.log._evaluate(quadrature.LOGPDF, x) - jacobian

    def cdf(self, y: ArrayLike) -> Array:
        return self.log._evaluate(quadrature.CDF, self._centred(y))

    def sf(self, y: ArrayLike) -> Array:
        return self.log._evaluate(quadrature.SF, self._centred(y))

    def crps(self, y: ArrayLike) -> Array:
        score = self.m * self.log._evaluate(quadrature.CRPS_OF_EXP, self._centred(y))
        return score - np.minimum(floats(y, "y"), 0)

    def ppf(self, q: ArrayLike) -> Array:
        return self.m * np.exp(self.log._offset(q))

    def rvs(self, size: Size = None, seed: Seed = 0) -> Array:
        return self.m * np.exp(self.log._noise(size, seed))

    def mean(self) -> Array:
        return self.m + 0 * self.log.V

    def var(self) -> Array:
        process, V = self.log.variance, self.log.V
        if isinstance(process, Geometric) and process.b > 0:
            return np.where(V > 0, np.inf, V) * self.m
        with np.errstate(over="ignore"):
            return self.m**2 * np.expm1(V / max(1, process.b**2 / 2))
