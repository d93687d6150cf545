"""A market: a trading problem without the forecast.

A `trading.Problem` is one delivery: a forecast, and the terms on which it is sold. A desk trades
thousands of deliveries on the same terms, so a `Market` holds those alone.

A *gate* is a time at which a delivery can be traded. Gates are so many hours ahead of each
delivery, or go by the clock. `schedule` gives either kind as leads, and `gates_ahead` gives a trade
the `Gates` that it has to plan for. A backtest and a live trade both ask it, so they plan alike.
"""

import inspect
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core import Array, DataWarning, InputError, listed, require
from ..calibration import Fit
from ..data import HOUR, conversion, gate_clock, gate_times, require_zone, unit_kind
from ..trading import (
    Power,
    Price,
    PriceProcess,
    Problem,
    SettlementRule,
    itself,
    quantiles_of,
    reach_of,
    set_terms,
)

SAME_TIME = 1e-3  # hours
SINGLE_PRICE = (
    "a single price cannot repay a trading cost, so the best is to sell nothing; to stay balanced, "
    "put a price on imbalances, as Settlement(short=20, long=20) does"
)
NEGATIVE_PRICES = (
    "have a negative price; production is never curtailed here, so it is sold at a loss"
)


class Gates(NamedTuple):
    """For each trade, a row: this chance to trade, then the later ones, and then NaN."""

    lead: Array
    cost: Array


@dataclass(frozen=True, kw_only=True)
class Market:
    """The terms on which any delivery is traded. They are those of a `trading.Problem`.

    Parameters
    ----------
    settlement, price, risk_aversion
        As in a problem. Without risk aversion, only the price's drift bears on a position.
    leads
        The hours before a delivery at which it can be traded, falling.
    cost
        For each MWh traded: one value, or one for each of ``leads`` or ``gates``.
    power
        The MWh that an outcome gives in an hour. By default, the outcome is the production.
    limits
        The least and greatest position, in MWh. By default, they are the bounds of production.
        Either may be infinite.
    gates, timezone
        In place of ``leads``, auctions by the clock, earliest first. ``"D-1 12:00"`` is noon on the
        day before the delivery's own, in ``timezone``, which is UTC by default. A delivery is not
        traded at a gate that follows its start.
    """

    settlement: SettlementRule
    price: PriceProcess = field(default_factory=lambda: Price(0))
    leads: Sequence[float] = ()
    cost: float | Sequence[float] = 0.0
    power: Power | None = None
    risk_aversion: float = 0.0
    limits: Sequence[float] | None = None
    gates: Sequence[str] = ()
    timezone: str | None = None

    def __post_init__(self) -> None:
        set_terms(self)
        require(self.power is None or callable(self.power), "power must be a function, or None")
        before_delivery = all(lead >= 0 for lead in self.leads)
        require(before_delivery, f"leads must fall as time passes, to 0 at least, got {self.leads}")

        gates = tuple(np.atleast_1d(self.gates).tolist())
        object.__setattr__(self, "gates", gates)
        require_zone(self.timezone, "timezone")
        require(
            not (gates and self.leads), "give leads or gates, not both; for gates, set leads=[]"
        )
        clocks = [gate_clock(gate) for gate in gates]
        in_order = clocks == sorted(set(clocks))
        require(in_order, f"gates must be in order, earliest first, got {listed(gates)}")
        require(
            not gates or np.shape(self.cost) in ((), (len(gates),)),
            f"cost needs one value, or one for each of {len(gates)} gates",
        )

    def problem(self, fit: Fit, m0: float, V0: float, **changes: object) -> Problem:
        """The problem of one delivery hour in this market, with any of its parts changed.

        Its positions are in MWh, whatever the fit's unit. With fixed penalties and no ``limits``,
        they have no bounds. A limit that is infinite becomes one that the production cannot reach.
        """
        terms = {name: value for name, value in vars(self).items() if value}
        terms |= {"m0": m0, "V0": V0, **changes}
        terms.pop("timezone", None)
        by_the_clock = terms.pop("gates", None) and "leads" not in terms
        require(not by_the_clock, "one delivery's problem needs leads, in place of gates")
        if "power" not in terms:
            factor = energy_of(fit.unit, period=1.0)
            terms["power"] = itself if factor == 1 else InMWh(factor)
        limits = terms.pop("limits", None)
        if limits is None or np.isfinite(limits).all():
            return Problem.from_fit(fit, **terms, limits=limits)
        problem = Problem.from_fit(fit, **terms, limits=(0, 1))
        return replace(problem, limits=np.where(np.isinf(limits), _out_of_reach(problem), limits))  # type: ignore[arg-type]


def _out_of_reach(problem: Problem) -> Array:
    """The bounds of the production; or, where it has none, values far beyond all that is likely."""
    state = np.array([problem.m0]), np.array([problem.V0])
    low, high = quantiles_of(problem.model, problem.power, *state, np.array([[0.01], [0.99]]))[:, 0]
    far = 10 * (abs(low) + abs(high)) + 1
    return np.clip(reach_of(problem.model, problem.power)[:2], -far, far)


@dataclass(frozen=True)
class InMWh:
    """The production of an hour, where the outcome is that in another unit, such as kW."""

    factor: float

    def __call__(self, outcome: Array) -> Array:
        return self.factor * outcome


def energy_of(unit: str | None, period: float) -> float:
    """The MWh in one delivery, for each unit of production. With no unit, that is a MW."""
    kind = unit and unit_kind(unit)
    if unit and kind == "energy":
        return conversion(unit, "MWh")[0]
    if unit and kind == "power":
        return conversion(unit, "MW")[0] * period
    if unit:
        note(f"the outcome is in {unit}, but was taken as the production in MW; give a power curve")
    return period


def note(text: str) -> None:
    """Warn, in the name of the first caller that is outside fcore."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals["__name__"].startswith("fcore."):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, DataWarning, stacklevel=level)


def as_market(market: object, **changes: object) -> Market:
    """A market or a problem's terms, with those of the changes that are not None."""
    if isinstance(market, Problem):
        require(market.ending == "resolved", "real outcomes need a problem with ending='resolved'")
        terms = {x.name: getattr(market, x.name) for x in fields(Market) if hasattr(market, x.name)}
        if isinstance(market.power, InMWh):  # the desk converts units itself
            terms["power"] = None
        market = Market(**terms)
    if not isinstance(market, Market):
        raise InputError(f"expected a Market or a Problem, got a {type(market).__name__}")
    return replace(market, **{name: x for name, x in changes.items() if x is not None})  # type: ignore[arg-type]


def schedule(market: Market, valid_time: pd.Series) -> Array:
    """The leads of each delivery's gates, in a row; NaN for a gate that follows its start."""
    if not market.gates:
        return np.tile(market.leads, (len(valid_time), 1))
    starts = pd.DatetimeIndex(valid_time)
    times = [gate_times(gate, starts, market.timezone) for gate in market.gates]
    leads = np.column_stack([(starts - time) / HOUR for time in times])
    return np.where(leads >= 0, leads, np.nan)


def next_gate(market: Market, now: pd.Timestamp) -> pd.Timestamp:
    """The first of the gates by the clock that has not closed."""
    reach = -gate_clock(market.gates[0]) + 72 * HOUR
    deliveries = pd.date_range(now, now + reach, freq="12h")
    times = [gate_times(gate, deliveries, market.timezone) for gate in market.gates]
    return min(time for of_a_gate in times for time in of_a_gate if time >= now)


def gates_ahead(market: Market, valid_time: pd.Series, lead: Array) -> Gates:
    """For trades at these leads. Each has the cost of the last gate to be reached, or the first."""
    leads = schedule(market, valid_time)
    count = leads.shape[1]
    reached = np.sum(leads >= lead[:, None] - SAME_TIME, axis=1)
    later = np.minimum(reached[:, None] + np.arange(count - reached.min()), count)
    padded = np.column_stack([leads, np.full(lead.size, np.nan)])
    cost = np.broadcast_to(market.cost, max(count, 1))
    return Gates(
        lead=np.column_stack([lead, np.take_along_axis(padded, later, axis=1)]),
        cost=cost[np.clip(np.column_stack([reached - 1, later]), 0, cost.size - 1)],
    )
