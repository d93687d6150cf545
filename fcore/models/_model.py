"""What a model is: the law that a state (m, V) stands for, and how the state moves.

A forecast is summed up by its mean m and its uncertainty V. A `Model` answers two questions.

    predictive(m, V)          What is the law of the outcome?
    step(m, V, theta, rng)    Where may the forecast be after the time theta?

The answers must agree: if the state is stepped until V is used up, m must end with the predictive
law. `fcore.check_model` tests that. Simulation, calibration and trading need nothing more, so a
reader's own model works wherever the four of `_built_in` do.

The functions below the class serve the other packages. Those marked ``@singledispatch`` give the
answer for a plain model. Each of our `extensions` registers its own answer beside its class, so
the paper's code never has to know of them.
"""

import inspect
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, is_dataclass, replace
from functools import singledispatch
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._core import (
    Array,
    Rng,
    Seed,
    common_shape,
    count,
    floats,
    generator,
    listed,
    one_each,
    require,
    require_aligned,
    require_memory,
)
from ._clock import Clock
from ._laws import Law


@dataclass(frozen=True, eq=False)
class Paths:
    """Simulated forecasts: ``m`` and ``V`` have a row for each path and a column for each lead."""

    leads: Array
    m: Array
    V: Array
    outcome: Array


class Model(ABC):
    """What calibration, checks, plots and trading need of a model.

    A model of your own needs `predictive` and `step`. If it is a dataclass with a field ``b``,
    calibration fits that.

    Attributes
    ----------
    name : str
        The name under which fits are shown and saved; by default, that of the class.
    support : tuple of float
        The open interval in which the outcome lies.
    largest_b : float
        Calibration keeps b below this.
    decay : float
        The expected V, less any steady part, falls as ``exp(-decay * theta)``.
    """

    name: ClassVar[str]
    support: ClassVar[tuple[float, float]] = (-math.inf, math.inf)
    largest_b: ClassVar[float] = math.inf

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        named = hasattr(cls, "name") or "name" in cls.__annotations__
        if not named and not inspect.isabstract(cls):
            cls.name = cls.__name__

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
        n_paths = count(n_paths, "n_paths")
        rng = generator(seed)
        m, V = checked_state(self, m, V)
        require(np.isfinite(m + V).all(), "a path cannot start from a missing m or V")
        require(
            np.shape(m + V) in ((), (1,), (n_paths,)),
            f"m and V must be single values or one for each of the {n_paths} paths",
        )
        require_memory(2 * (hours.size + 4) * n_paths, "n_paths")

        means, Vs = np.empty((2, hours.size, n_paths))
        means[0], Vs[0] = m, V
        for i, theta in enumerate(np.diff(clock.theta(hours))):
            means[i + 1], Vs[i + 1] = self.step(means[i], Vs[i], theta, rng)
        outcome = self.predictive(means[-1], Vs[-1]).rvs(n_paths, rng)
        return Paths(hours, means.T, Vs.T, outcome)


def checked_state(model: Model, m: ArrayLike, V: ArrayLike) -> tuple[Array, Array]:
    """m and V as arrays, if the model can be in such a state. NaN passes."""
    require_aligned(m=m, V=V)
    m, V = floats(m, "m"), floats(V, "V")
    common_shape(m=m, V=V)
    bad = (V < 0) | (V == math.inf)
    require(not bad.any(), f"V must be finite and not negative, got {listed(V[bad][:3])}")
    low, high = model.support
    bad = (m <= low) | (m >= high)
    inside = "positive and finite" if model.support == (0, math.inf) else f"in {model.support}"
    require(not bad.any(), f"m must be {inside} for {model.name}, got {listed(m[bad][:3])}")
    return m, V


def checked_step(model: Model, m: Array, V: Array, theta: float, rng: Rng) -> tuple[Array, Array]:
    """`Model.step`, which may be a reader's own, on copies and with its result checked."""
    later_m, later_V = model.step(m.copy(), V.copy(), theta, rng)
    source = f"the step of {model.name}"
    later_m = one_each(later_m, m.shape, source)
    later_V = one_each(later_V, m.shape, source)
    require(np.all(later_V >= 0), f"{source} gave a negative V")
    return later_m, later_V


def step_each(
    model: Model, m: Array, V: Array, theta: Array | float, rng: Rng
) -> tuple[Array, Array]:
    """`Model.step`, with a theta for each row. Those within 2% of each other share their mean."""
    theta = np.asarray(theta)
    if theta.ndim == 0:
        return model.step(m, V, float(theta), rng)
    bins = np.floor(np.log(np.maximum(theta, 1e-300)) / 0.02)
    order = np.argsort(bins, kind="stable")
    later_m, later_V = np.empty((2, m.size))
    for rows in np.split(order, np.flatnonzero(np.diff(bins[order])) + 1):
        later_m[rows], later_V[rows] = model.step(m[rows], V[rows], theta[rows].mean(), rng)
    return later_m, later_V


def expected_V(model: Model, V: Array | float, theta: Array | float) -> Array:
    """The mean of V after ``theta``: all but a steady part falls as ``exp(-decay theta)``."""
    steady = np.minimum(V, steady_part(model))
    return steady + (V - steady) * np.exp(-model.decay * theta)


def shape_of(model: Model) -> float | None:
    """The model's b, if it has one. It is the one parameter of a model that calibration fits."""
    return getattr(model, "b", None)


@singledispatch
def with_shape(model: Model, b: float) -> Model:
    """The same model with another b."""
    require(is_dataclass(model), f"to have its b fitted, {model.name} must be a dataclass")
    return replace(model, b=b)  # type: ignore[type-var]


@singledispatch
def without_bounds(model: Model) -> Model:
    """The model inside its bounds, if it has any."""
    return model


@singledispatch
def outcome_of(model: Model, m: Array) -> Array:
    """The outcome if the forecast ends at m: m itself, unless the model has bounds."""
    return m


@singledispatch
def steady_part(model: Model) -> float:
    """The part of V that no run resolves. The paper's models have none."""
    return 0.0
