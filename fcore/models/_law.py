"""What a predictive law offers, and what follows from its three basic methods."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike

from .._core import Array, Seed, common_shape, floats, generator, require

Size = int | tuple[int, ...] | None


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
        return self.ppf(generator(seed).random(draw_shape(size, np.shape(self.ppf(0.5)))))

    def crps(self, y: ArrayLike) -> Array:
        """The continuous ranked probability score, ``E|X - y| - E|X - X'| / 2``."""
        outcome, kink = floats(y, "y"), self.cdf(y)
        below = self._integrate(lambda x, q: q * (outcome - x), 0.0, kink)
        return 2 * (below + self._integrate(lambda x, q: (1 - q) * (x - outcome), kink, 1.0))

    def _integrate(
        self, term: Callable[[Array, Array], Array], low: Array | float, high: Array | float
    ) -> Array:
        """Integrate ``term(ppf(q), q)`` over q, on nodes that crowd toward both ends."""
        total = np.zeros(())
        for node, weight in zip(*leggauss(24), strict=True):
            share = 0.5 + 0.75 * node - 0.25 * node**3
            q = np.clip(low + (high - low) * share, 1e-300, 1 - 1e-16)
            total = total + 0.75 * weight * (1 - node**2) * term(self.ppf(q), q)
        return total * (high - low)


def draw_shape(size: Size, laws: tuple[int, ...]) -> tuple[int, ...]:
    if size is None:
        return laws
    sizes = floats(size, "size").reshape(-1)
    require(np.all((sizes >= 0) & (sizes % 1 == 0)), f"size must hold whole numbers, got {size}")
    shape = tuple(int(n) for n in sizes)
    full = common_shape(size=np.broadcast_to(0, shape), laws=np.broadcast_to(0, laws))
    require(full == shape, f"size {size} must end in the shape of the laws, {laws}")
    return shape


def pit_range(law: Law, y: Array) -> tuple[Array, Array]:
    """``P(X < y)`` and ``P(X <= y)``, which differ where the law has mass at y."""
    return law.cdf(np.nextafter(y, -np.inf)), law.cdf(y)
