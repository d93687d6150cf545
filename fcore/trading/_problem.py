"""The trading problem, its simpler rivals, and its simulation."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core import (
    Array,
    Seed,
    choice,
    count,
    floats,
    generator,
    in_threads,
    listed,
    number,
    require,
)
from ..models import MODELS, Clock, LogNIG, LogNormal, MixtureModel, Normal
from ._market import PowerCurve, Price, Settlement

BLOCK = 1 << 15
TEST, TRAINING = 0, 1  # separate streams, so that no seed can score a policy on its training paths


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Days of trading, one a row.

    ``m`` and ``V`` have a column for each trade, and ``price`` one more, for delivery.
    """

    price: Array
    m: Array
    V: Array
    outcome: Array


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Sell one delivery hour's production in a few trades, for the best certainty equivalent.

    The position is the total sold so far. With ``f`` the power curve and ``X`` the outcome::

        profit = f(X) S_T - sum(position * next change of S) - trading costs - imbalance penalty

    Parameters
    ----------
    model, clock, m0, V0
        The forecast's dynamics, and its state at the first trade.
    leads
        The hours before delivery at which to trade, falling, within the clock.
    price, settlement
        See `Price` and `Settlement`.
    power
        A `PowerCurve`, or any vectorised function from outcome to MWh. Demand is negative.
    risk_aversion
        alpha in the utility ``-exp(-alpha profit)``, per EUR; 0 is risk neutral.
    cost
        EUR for each MWh traded: one value, or one for each trade.
    limits
        The least and greatest position.
    held
        The position before the first trade.
    ending
        ``"resolved"``: the V left at the clock's end is realised at once, independently of the
        price. ``"truncated"``: the outcome is m at the clock's end.
    """

    model: MixtureModel
    clock: Clock
    m0: float
    V0: float
    leads: Any
    price: Price
    power: Callable[[Array], Array]
    settlement: Settlement
    risk_aversion: float = 0.0
    cost: Any = 0.0
    limits: Any = None
    held: float = 0.0
    ending: str = "resolved"

    def __post_init__(self) -> None:
        require(isinstance(self.model, MixtureModel), f"model must be one of {listed(MODELS)}")
        for name, kind in [("clock", Clock), ("price", Price), ("settlement", Settlement)]:
            require(isinstance(getattr(self, name), kind), f"{name} must be a {kind.__name__}")
        require(callable(self.power), "power must be a PowerCurve or a function of the outcome")
        choice(self.ending, "ending", ("resolved", "truncated"))
        for name, low in [("m0", -math.inf), ("V0", 0), ("risk_aversion", 0), ("held", -math.inf)]:
            object.__setattr__(self, name, number(getattr(self, name), name, low))
        self.model.predictive(self.m0, self.V0)
        leads, cost = np.atleast_1d(floats(self.leads, "leads")), floats(self.cost, "cost")
        falling = leads.ndim == 1 and leads.size and np.all(np.diff(leads) < 0)
        require(falling, f"leads must fall as time passes, such as [24, 12], got {self.leads}")
        self.clock.theta(leads)
        require(
            cost.shape in ((), leads.shape),
            f"cost needs one value, or one for each of {leads.size} trades",
        )
        require(np.all(np.isfinite(cost) & (cost >= 0)), "cost must be finite and not negative")
        object.__setattr__(self, "leads", tuple(leads.tolist()))
        object.__setattr__(self, "cost", tuple(cost.tolist()) if cost.ndim else float(cost))
        if self.limits is not None:
            limits = floats(self.limits, "limits")
            valid = limits.shape == (2,) and np.isfinite(limits).all() and limits[0] < limits[1]
            require(valid, f"limits must be (least, greatest), both finite, got {self.limits}")
            object.__setattr__(self, "limits", tuple(limits.tolist()))
        require(
            self.limits or not self.price.drift or self.risk_aversion * self.price.volatility,
            "with a price drift and no risk aversion or no volatility, the best position is "
            "unbounded: give limits",
        )
        self._production(np.full(2, self.m0))

    @classmethod
    def from_fit(cls, fit: Any, **parts: Any) -> "Problem":
        """A problem with the model and clock of a `Fit`; by default it trades at all its leads."""
        clock = fit.clock
        return cls(**{"model": fit.model, "clock": clock, "leads": clock.leads[::-1], **parts})

    def rival(self, kind: str = "deterministic") -> "Problem":
        """The same market as seen by a trader who does not track V.

        ``"deterministic"``: V falls along its expected path, so the variance of every revision and
        the total are right on average. ``"constant"``: the paper's model B, in which m keeps its
        first volatility and is the outcome at the clock's end.
        """
        choice(kind, "kind", ("deterministic", "constant"))
        model, decay = LogNormal() if self.model._skew else Normal(), self.model.decay
        if kind == "deterministic":
            clock = Clock(self.clock.leads, np.multiply(self.clock.rho, math.sqrt(decay)))
            return replace(self, model=model, clock=clock, V0=self.V0 / decay)
        # A V that falls linearly in theta, and is cut off, gives a constant volatility.
        leads = np.unique([self.clock.leads[0], *self.leads])
        used = self.clock.theta(leads) - self.clock.theta(leads[-1])
        left = used[0] + 1 - used
        clock = Clock(leads, np.sqrt(np.diff(np.log(left)) / np.diff(leads)))
        return replace(self, model=model, clock=clock, V0=self.V0 * left[-1], ending="truncated")

    def simulate(self, n_paths: int, seed: Seed = 0) -> Scenarios:
        """Simulate days: the same ones that `evaluate` uses for this seed."""
        return self._scenarios(n_paths, seed, TEST)

    def _scenarios(self, n_paths: int, seed: Seed, stream: int) -> Scenarios:
        n, trades, key = count(n_paths, "n_paths"), len(self.leads), entropy(seed)
        days = Scenarios(
            *(np.empty(shape).T for shape in [(trades + 1, n), (trades, n), (trades, n), (n,)])
        )

        def work(part: slice) -> None:
            for name, values in vars(self._block(part, key, stream)).items():
                getattr(days, name)[part] = values

        in_threads(work, n, BLOCK)
        return days

    def _block(self, part: slice, key: int, stream: int) -> Scenarios:
        rng, n = np.random.default_rng([key, stream, part.start]), part.stop - part.start
        price, m, V = np.empty((3, len(self.leads) + 1, n))
        price[0], m[0], V[0] = self.price.start, self.m0, self.V0
        for i, (hours, theta, correlation) in enumerate(self._steps):
            V[i + 1], integral = self.model._variance.advance(V[i], theta, rng)
            news, own = rng.standard_normal((2, n))
            m[i + 1] = self.model._revise(m[i], integral, news)
            shock = correlation * news + math.sqrt(1 - correlation**2) * own
            price[i + 1] = (
                price[i]
                + self.price.drift * hours
                + self.price.volatility * math.sqrt(hours) * shock
            )
        resolved = self.ending == "resolved"
        outcome = self.model.predictive(m[-1], V[-1]).rvs(seed=rng) if resolved else m[-1]
        return Scenarios(price.T, m[:-1].T, V[:-1].T, outcome)

    @property
    def _steps(self) -> list[tuple[float, float, float]]:
        """After each trade: the hours and theta to the next, and the correlation of shocks."""
        ends = np.array([*self.leads, self.clock.leads[0]])
        hours, thetas = -np.diff([*self.leads, 0]), np.diff(self.clock.theta(ends))
        # Past the clock's end, the price moves on without the forecast.
        shared = np.sqrt(-np.diff(ends) / np.maximum(hours, 1e-300))
        return list(zip(hours, thetas, self.price.correlation * shared, strict=True))

    @property
    def _costs(self) -> Array:
        return np.broadcast_to(self.cost, len(self.leads))

    @property
    def _speculation(self) -> float:
        """The position that the drift alone would call for."""
        risk = self.risk_aversion * self.price.volatility**2
        return -self.price.drift / risk if risk else 0.0

    def _production(self, outcome: Array) -> Array:
        try:
            power = np.asarray(self.power(outcome), dtype=float)
        except (TypeError, ValueError) as error:
            power = np.asarray(f"{error}")
        require(
            power.shape == np.shape(outcome) and power.dtype == float and np.isfinite(power).all(),
            "power must take an array of outcomes and return a finite number for each",
        )
        return power


def entropy(seed: Seed) -> int:
    return int(generator(seed).integers(2**63))


def paper_problem(
    drift: float = 0.0,
    ending: str = "resolved",
    *,
    m0: float = 5.38,
    V0: float = 0.032,
    b: float = 0.035,
    rho: float = 0.16,
    price0: float = 40.0,
    volatility: float = 6.0,
    correlation: float = -0.08,
    risk_aversion: float = 0.01,
    penalty: float = 10.0,
    limits: tuple[float, float] | None = None,
) -> Problem:
    """Model A of Tankov and Tinsi: a 1 MW turbine, traded 24, 18, 12 and 6 hours ahead.

    Change any other part with `dataclasses.replace`. Model B is ``problem.rival("constant")``.

    Examples
    --------
    >>> problem = fcore.trading.paper_problem(drift=0.5)
    >>> policy = fcore.trading.solve(problem)
    >>> print(policy.position(0, price=40, m=5.38, V=0.032).round(2))
    -1.3
    """
    return Problem(
        model=LogNIG(b),
        clock=Clock([0, 24], rho),
        m0=m0,
        V0=V0,
        leads=(24, 18, 12, 6),
        price=Price(price0, drift, volatility, correlation),
        power=PowerCurve([3.3, 25], [0, 1]),
        settlement=Settlement(number(penalty, "penalty", 0), penalty),
        risk_aversion=risk_aversion,
        limits=limits,
        ending=ending,
    )
