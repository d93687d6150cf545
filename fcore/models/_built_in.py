"""The paper's four models, and their limits as b tends to 0.

================  =============  ===============  ===============
outcome           V geometric    V square-root    V deterministic
================  =============  ===============  ===============
real              `StudentT`     `NIG`            `Normal`
positive          `LogGH`        `LogNIG`         `LogNormal`
================  =============  ===============  ===============
"""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._core import Array, Rng, choice, inherits, number, require, set_number
from ._diffusion import Diffusion
from ._law import Law
from ._model import Model, checked_state
from ._variance import Geometric, SquareRoot


class BuiltIn(Model):
    """A model whose law and step both follow from its `Diffusion`."""

    @property
    @abstractmethod
    def _diffusion(self) -> Diffusion: ...

    @property
    def decay(self) -> float:
        return self._diffusion.variance.decay

    def predictive(self, m: ArrayLike, V: ArrayLike) -> Law:
        return self._diffusion.law(*checked_state(self, m, V))

    def step(self, m: Array, V: Array, theta: float, rng: Rng) -> tuple[Array, Array]:
        m, V = np.broadcast_arrays(*checked_state(self, m, V))
        require(not np.isnan(V).any(), "a path cannot start from a missing V")
        m, V, _ = self._diffusion.step(m, V, number(theta, "theta", 0), rng)
        return m, V


def diffusion_of(model: Model) -> Diffusion | None:
    """The model's exact dynamics; None if its law or its step is a reader's own."""
    inherited = inherits(model, BuiltIn, "predictive", "step")
    return model._diffusion if isinstance(model, BuiltIn) and inherited else None  # noqa: SLF001


class _Positive(BuiltIn):
    support = (0.0, math.inf)

    def uncertainty(self, m: Array, variance: Array) -> Array:
        return np.log1p(variance / np.square(m))

    def revision(self, m: Array, later: Array) -> Array:
        return 2 * (later / m - 1 - np.log(later / m))


@dataclass(frozen=True)
class _Shaped:
    b: float

    def __post_init__(self) -> None:
        set_number(self, "b")
        require(self.b > 0, f"b must be positive, got {self.b:g}; Normal and LogNormal have b = 0")


class StudentT(_Shaped, BuiltIn):
    """``dm = sqrt(V) dW`` and ``dV = -V dtheta + b V dW'``.

    The outcome is Student t with ``2 + 4 / b^2`` degrees of freedom, mean m and variance V.
    """

    name = "student-t"

    @property
    def _diffusion(self) -> Diffusion:
        return Diffusion(Geometric(self.b), positive=False)


class NIG(_Shaped, BuiltIn):
    """``dm = sqrt(V) dW`` and ``dV = -V dtheta + b sqrt(V) dW'``.

    The outcome is symmetric normal inverse Gaussian, with mean m and variance V. Here b has the
    outcome's unit.
    """

    name = "nig"

    @property
    def _diffusion(self) -> Diffusion:
        return Diffusion(SquareRoot(self.b), positive=False)


class LogGH(_Shaped, _Positive):
    """``dm = m sqrt(V) dW`` and ``dV = -V dtheta + b V dW'``.

    The log outcome is generalised hyperbolic (skew t). The outcome has mean m and no variance, so
    `uncertainty` gives the V of the log-normal law with that mean and variance.
    """

    name = "log-gh"

    @property
    def _diffusion(self) -> Diffusion:
        return Diffusion(Geometric(self.b), positive=True)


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
    def _diffusion(self) -> Diffusion:
        return Diffusion(SquareRoot(self.b, 1 + self.b**2 / 2), positive=True)

    def uncertainty(self, m: Array, variance: Array) -> Array:
        return super().uncertainty(m, variance) * max(1, self.b**2 / 2)


@dataclass(frozen=True)
class Normal(BuiltIn):
    """The limit b = 0 of the real models: V falls deterministically and the outcome is normal."""

    name = "normal"
    _diffusion = Diffusion(Geometric(0.0), positive=False)


@dataclass(frozen=True)
class LogNormal(_Positive):
    """The limit b = 0 of the positive models: the outcome is log-normal."""

    name = "log-normal"
    _diffusion = Diffusion(Geometric(0.0), positive=True)


MODELS: dict[str, type[Model]] = {
    model.name: model for model in (StudentT, NIG, LogGH, LogNIG, Normal, LogNormal)
}


def named_model(name: str) -> type[Model]:
    choice(name, "model", MODELS)
    return MODELS[name]
