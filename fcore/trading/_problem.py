"""The trading problem, and its simpler rivals."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from .._core import Array, Seed, choice, floats, number, require, set_number
from ..models import (
    Bounded,
    BuiltIn,
    Clock,
    Extended,
    LogNormal,
    Model,
    Normal,
    checked_state,
    outcome_of,
    steady_part,
    without_bounds,
)
from ._days import Stream, entropy, simulate_days
from ._imbalance import Imbalance
from ._market import PriceProcess, Scenarios, SettlementRule, brownian
from ._production import produced, reach_of


class Fitted(Protocol):
    """What a problem takes from a `Fit`."""

    @property
    def model(self) -> Model: ...

    @property
    def clock(self) -> Clock: ...


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Sell one delivery hour's production in a few trades, for the best certainty equivalent.

    The position is the total sold so far. With ``f`` the power curve and ``X`` the outcome::

        profit = f(X) S_T - sum(position * next change of S) - trading costs - imbalance penalty

    Parameters
    ----------
    model, clock, m0, V0
        The forecast's dynamics, by any `Model`, and its state at the first trade. With a
        `Bounded` model, the state is that of the latent variable, and ``power`` gets the outcome.
    leads
        The hours before delivery at which to trade, falling, within the clock.
    price, settlement
        A `Price`, and a `Settlement` or an `Imbalance`; or a `PriceProcess` and a `SettlementRule`
        of your own.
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
        price. ``"truncated"``: the outcome is m at the clock's end, cut off at any bounds.
    tracks_V
        Whether the trader sees each day's V; see `rival`.
    """

    model: Model
    clock: Clock
    m0: float
    V0: float
    leads: Sequence[float]
    price: PriceProcess
    power: Callable[[Array], Array]
    settlement: SettlementRule
    risk_aversion: float = 0.0
    cost: float | Sequence[float] = 0.0
    limits: Sequence[float] | None = None
    held: float = 0.0
    ending: str = "resolved"
    tracks_V: bool = True

    def __post_init__(self) -> None:
        require(isinstance(self.model, Model), "model must be a Model, such as fcore.NIG(b=0.5)")
        require(isinstance(self.clock, Clock), "clock must be a Clock")
        require(
            isinstance(self.price, PriceProcess),
            "price must be a Price, or have a start and step(price, news, lead, hours, rng)",
        )
        number(self.price.start, "the price's start")
        require(
            isinstance(self.settlement, SettlementRule),
            "settlement must be a Settlement, or have cost(imbalance, days, rng)",
        )
        require(callable(self.power), "power must be a PowerCurve or a function of the outcome")
        choice(self.ending, "ending", ("resolved", "truncated"))
        correlated = isinstance(self.settlement, Imbalance) and self.settlement.correlation
        require(
            self.ending == "resolved" or not correlated,
            "an Imbalance that is correlated with the forecast's error needs ending='resolved'",
        )
        set_number(self, "m0")
        set_number(self, "V0", 0)
        set_number(self, "risk_aversion", 0)
        set_number(self, "held")
        checked_state(self.model, self.m0, self.V0)
        self._set_trades()
        self._set_limits()
        production_at(self, np.full(2, self.m0))

    def _set_trades(self) -> None:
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

    def _set_limits(self) -> None:
        if self.limits is not None:
            limits = floats(self.limits, "limits")
            valid = limits.shape == (2,) and np.isfinite(limits).all() and limits[0] < limits[1]
            require(valid, f"limits must be (least, greatest), both finite, got {self.limits}")
            object.__setattr__(self, "limits", tuple(limits.tolist()))
        price, rule = brownian(self.price), self.settlement
        drifts = price and price.drift and not self.risk_aversion * price.volatility
        if isinstance(rule, Imbalance) and not self.risk_aversion:
            drifts = drifts or min(rule.short.mean(), rule.long.mean()) < -1e-9
        require(
            not drifts or np.isfinite(limits_of(self)).all(),
            "with a price drift and no risk aversion or no volatility, the best position is "
            "unbounded: give limits",
        )

    @classmethod
    def from_fit(cls, fit: Fitted, **parts: object) -> "Problem":
        """A problem with the `Fit.dynamics` of a fit; by default it trades at all its leads.

        If ``parts`` has only one of ``model`` and ``clock``, the other is the fit's own.
        """
        if not {"model", "clock"} & set(parts):
            fit = getattr(fit, "dynamics", fit)
        clock = fit.clock
        return cls(**{"model": fit.model, "clock": clock, "leads": clock.leads[::-1], **parts})  # type: ignore[arg-type]

    def rival(self, kind: str = "deterministic") -> "Problem":
        """The same market as seen by a trader who does not track V.

        ``"deterministic"``: V falls along its expected path, so the variance of every revision and
        the total are right on average. ``"constant"``: the paper's model B, in which m keeps its
        first volatility and is the outcome at the clock's end. Either keeps the model's bounds.
        For an `Extended` model, the first keeps the steady part too.

        Those two also lack the model's tails. ``"level"`` lacks only the day's V: its policy acts
        on the V that is usual at the day's m, which `solve` then tunes on simulated days.
        """
        choice(kind, "kind", ("deterministic", "constant", "level"))
        if kind == "level":
            return replace(self, tracks_V=False)
        require(
            isinstance(without_bounds(self.model), BuiltIn),
            f"{self.model.name} has no built-in rival; make one with replace(problem, model=...)",
        )
        model: Model = LogNormal() if self.model.support[0] == 0 else Normal()
        decay, steady = self.model.decay, min(steady_part(self.model), self.V0)
        if steady and kind == "deterministic":
            model = Extended(model, steady / decay)
        if isinstance(self.model, Bounded):
            model = replace(self.model, model=model)
        if kind == "deterministic":
            clock = Clock(self.clock.leads, np.multiply(self.clock.rho, math.sqrt(decay)))
            return replace(self, model=model, clock=clock, V0=self.V0 / decay)
        # A V that falls linearly in theta, and is cut off, gives a constant volatility.
        leads = np.unique([self.clock.leads[0], *self.leads])
        used = self.clock.theta(leads) - self.clock.theta(leads[-1])
        left = used[0] + 1 - used
        clock = Clock(leads, np.sqrt(np.diff(np.log(left)) / np.diff(leads)))
        V0 = (self.V0 - steady) * left[-1]
        return replace(self, model=model, clock=clock, V0=V0, ending="truncated")

    def simulate(self, n_paths: int, seed: Seed = 0) -> Scenarios:
        """Simulate days: the same ones that `evaluate` uses for this seed."""
        return simulate_days(self, n_paths, entropy(seed), Stream.TEST)


def require_problem(problem: object) -> None:
    require(isinstance(problem, Problem), f"expected a Problem, got a {type(problem).__name__}")


def costs_of(problem: Problem) -> Array:
    """One for each trade."""
    return np.broadcast_to(problem.cost, len(problem.leads))


def limits_of(problem: Problem) -> tuple[float, float]:
    if problem.limits:
        return problem.limits[0], problem.limits[1]
    if isinstance(problem.settlement, Imbalance):
        return reach_of(problem.model, problem.power)[:2]
    return -math.inf, math.inf


def speculation(problem: Problem) -> float:
    """The position that a Brownian price's drift alone would call for; 0 for any other price."""
    price = brownian(problem.price)
    if price and (risk := problem.risk_aversion * price.volatility**2):
        return -price.drift / risk
    return 0.0


def production(problem: Problem, outcome: Array) -> Array:
    return produced(problem.power, outcome)


def production_at(problem: Problem, m: Array) -> Array:
    """The production if the forecast ends at m."""
    return production(problem, outcome_of(problem.model, m))
