"""Forecast models. Each says what law a state (m, V) stands for, and how the state moves.

================  =============  ===============  ===============
outcome           V geometric    V square-root    V deterministic
================  =============  ===============  ===============
real              `StudentT`     `NIG`            `Normal`
positive          `LogGH`        `LogNIG`         `LogNormal`
================  =============  ===============  ===============
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._core import (
    Array,
    Rng,
    Seed,
    choice,
    common_shape,
    count,
    floats,
    generator,
    listed,
    number,
    require,
)
from ._clock import Clock
from ._laws import Law, LogMixture, Mixture
from ._variance import Geometric, SquareRoot, Variance


@dataclass(frozen=True, eq=False)
class Paths:
    """Simulated forecasts: ``m`` and ``V`` have a row for each path and a column for each lead."""

    leads: Array
    m: Array
    V: Array
    outcome: Array


class Model(ABC):
    """What calibration, scoring, checks and plots need of a model.

    A model of your own is a frozen dataclass with a ``name``, `predictive` and `step`. If it has a
    field ``b``, calibration fits it.

    Attributes
    ----------
    name : str
        The name under which fits are shown and saved.
    support : tuple of float
        The open interval in which the outcome lies.
    largest_b : float
        Calibration keeps b below this.
    decay : float
        The expected V falls as ``exp(-decay * theta)``.
    """

    name: ClassVar[str]
    support: ClassVar[tuple[float, float]] = (-math.inf, math.inf)
    largest_b: ClassVar[float] = math.inf

    @property
    def decay(self) -> float:
        return 1.0

    @abstractmethod
    def predictive(self, m: ArrayLike, V: ArrayLike) -> Law:
        """The law of the outcome, given the mean ``m`` and the uncertainty ``V``."""

    @abstractmethod
    def step(self, m: Array, V: Array, theta: float, rng: Rng) -> tuple[Array, Array]:
        """Draw (m, V) after a time ``theta`` on the model's own clock."""

    def uncertainty(self, m: Array, variance: Array) -> Array:
        """The V that goes with a mean and a variance of the outcome."""
        return variance

    def revision(self, m: Array, later: Array) -> Array:
        """The size of a move of m, scaled so that its mean is that of the integral of V."""
        return np.square(later - m)

    def simulate(
        self,
        m: ArrayLike,
        V: ArrayLike,
        clock: Clock,
        leads: ArrayLike | None = None,
        n_paths: int = 1,
        seed: Seed = 0,
    ) -> Paths:
        """Step the forecast through ``leads``, then draw the outcome from its last law.

        ``m`` and ``V``, single values or one for each path, are the state at the first lead. Leads
        fall, and default to the clock's.

        Examples
        --------
        >>> clock = fcore.Clock(leads=[12, 48], rho=0.16)
        >>> paths = fcore.LogNIG(b=0.035).simulate(5.38, 0.032, clock, [48, 24, 12], 10**5)
        >>> paths.m.mean(axis=0).round(1), paths.V.mean(axis=0).round(3)
        (array([5.4, 5.4, 5.4]), array([0.032, 0.017, 0.013]))
        """
        require(isinstance(clock, Clock), f"clock must be a Clock, got {type(clock).__name__}")
        hours = np.atleast_1d(floats(clock.leads[::-1] if leads is None else leads, "leads"))
        require(
            hours.ndim == 1 and hours.size and np.all(np.diff(hours) < 0),
            f"leads must fall as time passes, such as [48, 24, 12], got {listed(hours)}",
        )
        n_paths, rng = count(n_paths, "n_paths"), generator(seed)
        m, V = self._state(m, V)
        require(np.isfinite(m + V).all(), "a path cannot start from a missing m or V")
        require(
            np.shape(m + V) in ((), (1,), (n_paths,)),
            f"m and V must be single values or one for each of the {n_paths} paths",
        )
        means, Vs = np.empty((2, hours.size, n_paths))
        means[0], Vs[0] = m, V
        for i, theta in enumerate(np.diff(clock.theta(hours))):
            means[i + 1], Vs[i + 1] = self.step(means[i], Vs[i], theta, rng)
        return Paths(hours, means.T, Vs.T, self.predictive(means[-1], Vs[-1]).rvs(n_paths, rng))

    def _state(self, m: ArrayLike, V: ArrayLike) -> tuple[Array, Array]:
        m, V = floats(m, "m"), floats(V, "V")
        common_shape(m=m, V=V)
        low, high = self.support
        bad = (V < 0) | (V == math.inf)
        require(not bad.any(), f"V must be finite and not negative, got {listed(V[bad][:3])}")
        bad = (m <= low) | (m >= high)
        inside = "positive and finite" if self.support == (0, math.inf) else f"in {self.support}"
        require(not bad.any(), f"m must be {inside} for {self.name}, got {listed(m[bad][:3])}")
        return m, V


class MixtureModel(Model):
    """A Brownian motion, plain or geometric, that runs on the integral of V."""

    _skew: ClassVar[float] = 0.0

    @property
    @abstractmethod
    def _variance(self) -> Variance: ...

    @property
    def decay(self) -> float:
        return self._variance.decay

    def predictive(self, m: ArrayLike, V: ArrayLike) -> Law:
        return Mixture(*self._state(m, V), self._variance)

    def step(self, m: Array, V: Array, theta: float, rng: Rng) -> tuple[Array, Array]:
        m, V = np.broadcast_arrays(*self._state(m, V))
        require(not np.isnan(V).any(), "a path cannot start from a missing V")
        V, integral = self._variance.advance(V, number(theta, "theta", 0), rng)
        return self._revise(m, integral, rng.standard_normal(m.shape)), V

    def _revise(self, m: Array, integral: Array, score: Array) -> Array:
        return self._shift(m, np.sqrt(integral) * score - self._skew * integral)

    def _shift(self, m: Array, x: Array) -> Array:
        return m + x


class _Positive(MixtureModel):
    support = (0.0, math.inf)
    _skew = 0.5

    def predictive(self, m: ArrayLike, V: ArrayLike) -> LogMixture:
        m, V = self._state(m, V)
        return LogMixture(m, Mixture(np.log(m), V, self._variance, self._skew))

    def uncertainty(self, m: Array, variance: Array) -> Array:
        return np.log1p(variance / np.square(m))

    def revision(self, m: Array, later: Array) -> Array:
        return 2 * (later / m - 1 - np.log(later / m))

    def _shift(self, m: Array, x: Array) -> Array:
        # A log-GH path can fall below the smallest double; it must stay positive.
        return np.maximum(m * np.exp(x), np.finfo(float).tiny)


@dataclass(frozen=True)
class _Shaped:
    b: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "b", number(self.b, "b"))
        require(self.b > 0, f"b must be positive, got {self.b:g}; Normal and LogNormal have b = 0")


class StudentT(_Shaped, MixtureModel):
    """``dm = sqrt(V) dW`` and ``dV = -V dtheta + b V dW'``.

    The outcome is Student t with ``2 + 4 / b^2`` degrees of freedom, mean m and variance V.
    """

    name = "student-t"

    @property
    def _variance(self) -> Variance:
        return Geometric(self.b)


class NIG(_Shaped, MixtureModel):
    """``dm = sqrt(V) dW`` and ``dV = -V dtheta + b sqrt(V) dW'``.

    The outcome is symmetric normal inverse Gaussian, with mean m and variance V. Here b has the
    outcome's unit.
    """

    name = "nig"

    @property
    def _variance(self) -> Variance:
        return SquareRoot(self.b)


class LogGH(_Shaped, _Positive):
    """``dm = m sqrt(V) dW`` and ``dV = -V dtheta + b V dW'``.

    The log outcome is generalised hyperbolic (skew t). The outcome has mean m and no variance, so
    `uncertainty` gives the V of the log-normal law with that mean and variance.
    """

    name = "log-gh"

    @property
    def _variance(self) -> Variance:
        return Geometric(self.b)


class LogNIG(_Shaped, _Positive):
    """``dm = m sqrt(V) dW`` and ``dV = -(1 + b^2 / 2) V dtheta + b sqrt(V) dW'``.

    The log outcome is normal inverse Gaussian. The outcome has mean m, and its second moment is
    ``m^2 exp(V / max(1, b^2 / 2))``.

    Examples
    --------
    >>> law = fcore.LogNIG(b=0.035).predictive(m=5.38, V=0.032)
    >>> law.ppf([0.05, 0.95]).round(2)
    array([3.94, 7.1 ])
    >>> print(law.crps(6.0).round(4), law.log.crps(np.log(6.0)).round(4))
    0.4145 0.0752
    """

    name = "log-nig"
    largest_b = math.sqrt(2)  # b and 2 / b give the same laws, so outcomes cannot tell them apart

    @property
    def _variance(self) -> Variance:
        return SquareRoot(self.b, 1 + self.b**2 / 2)

    def uncertainty(self, m: Array, variance: Array) -> Array:
        return super().uncertainty(m, variance) * max(1, self.b**2 / 2)


@dataclass(frozen=True)
class Normal(MixtureModel):
    """The limit b = 0 of the real models: V falls deterministically and the outcome is normal."""

    name = "normal"
    _variance = Geometric(0.0)


@dataclass(frozen=True)
class LogNormal(_Positive):
    """The limit b = 0 of the positive models: the outcome is log-normal."""

    name = "log-normal"
    _variance = Geometric(0.0)


MODELS: dict[str, type[Model]] = {
    model.name: model for model in (StudentT, NIG, LogGH, LogNIG, Normal, LogNormal)
}


def named_model(name: str) -> type[Model]:
    choice(name, "model", MODELS)
    return MODELS[name]
