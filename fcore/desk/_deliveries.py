"""Line up each delivery's gates with its prices, and with the forecasts known at them.

A *delivery* is one period at one site, and a *gate* is a time at which it can be traded. A trade
may use only what was known at its gate: the latest forecast issued by then, and the prices that had
cleared before. `trades_of` makes that match, in a table with a row for each gate. `lined_up` turns
one site's rows into arrays, and `complete` keeps the deliveries that can be traded and settled.

Where there are no real prices, `assumed_prices` and `with_penalties` stand in for them, with those
that a market's terms imply.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from .._core import Array, listed, require
from ..data import hours_since_1970
from ..trading import (
    Scenarios,
    SettlementRule,
    cost_of,
    cost_per_MWh,
    draw_penalties,
    drift_of,
    penalties_of,
)
from ._market import Market
from ._producer import Producer, State

DELIVERY = ["site", "valid_time"]
_SAME_AT_EVERY_GATE = ("obs", "within", "short_price", "long_price")


@dataclass(frozen=True, eq=False)
class Deliveries:
    """One site's, a row each. Times are hours since 1970.

    From ``gate`` on, an array has a column for each gate, and NaN beyond a delivery's last. A gate
    with no price or no forecast is not `open`: nobody trades there.
    """

    valid_time: pd.DatetimeIndex
    obs: Array
    within: Array  # the outcome, moved to a bound if it is slightly beyond
    short_price: Array
    long_price: Array
    gate: Array
    price: Array
    seen: Array  # the latest price that had cleared before the gate
    cost: Array
    raw: Array
    m: Array
    V: Array
    age: Array  # the forecast's own lead
    high: Array

    def __len__(self) -> int:
        return self.obs.size

    @cached_property
    def open(self) -> Array:
        return np.isfinite(self.price + self.m)

    @cached_property
    def lead(self) -> Array:
        return hours_since_1970(self.valid_time)[:, None] - self.gate

    @property
    def penalties(self) -> tuple[Array, Array]:
        """Short and long, against the last price."""
        last = self.last(self.price)
        return self.short_price - last, last - self.long_price

    def first(self, values: Array) -> Array:
        """At each delivery's first open gate."""
        return values[np.arange(len(self)), self.open.argmax(axis=1)]

    def last(self, values: Array) -> Array:
        """At each delivery's last open gate."""
        return values[np.arange(len(self)), -1 - self.open[:, ::-1].argmax(axis=1)]

    def state(self, rows: Array, step: int) -> State:
        return State(*(getattr(self, name)[rows, step] for name in State._fields))

    def take(self, rows: Array) -> "Deliveries":
        return Deliveries(*(getattr(self, field.name)[rows] for field in fields(self)))


def trades_of(forecasts: pd.DataFrame, prices: pd.DataFrame, market: Market) -> pd.DataFrame:
    """A row for each site, delivery and gate, with its ``step`` and the latest forecast by then."""
    if "site" not in prices:
        prices = prices.merge(forecasts[["site"]].drop_duplicates(), how="cross")
    sites = forecasts["site"].unique()
    require(
        prices["site"].isin(sites).any(),
        f"the prices are for {listed(prices['site'].unique())}, and the forecasts for "
        f"{listed(sites)}. Give the same names, or drop the prices' column of sites",
    )
    trades = prices[prices["site"].isin(sites)].astype({"site": str}).sort_values("trade_time")
    if "imbalance_price" in trades:
        trades["short_price"] = trades["long_price"] = trades["imbalance_price"]
    trades = pd.merge_asof(
        trades.assign(seen=_last_cleared(trades)),
        forecasts.drop(columns=["obs", "within"]).sort_values("issue_time"),
        left_on="trade_time",
        right_on="issue_time",
        by=DELIVERY,
    )
    outcomes = forecasts.groupby(DELIVERY)[["obs", "within"]].first()
    trades = trades.join(outcomes, on=DELIVERY)
    trades["step"] = trades.groupby(DELIVERY).cumcount()
    return _with_costs(trades, np.asarray(market.cost))


def _last_cleared(trades: pd.DataFrame) -> Array:
    """The same delivery's price at an earlier gate; failing that, any delivery's; and then 0."""
    cleared = trades.dropna(subset="price").sort_values(["trade_time", "valid_time"])
    gates = trades[[*DELIVERY, "trade_time"]]
    own, any_other = (
        pd.merge_asof(gates, cleared, on="trade_time", by=by, allow_exact_matches=False)["price"]
        for by in (DELIVERY, "site")
    )
    return own.fillna(any_other).fillna(0).to_numpy()


def _with_costs(trades: pd.DataFrame, cost: Array) -> pd.DataFrame:
    """A list of costs cannot be matched to a delivery with another number of gates."""
    if "cost" in trades:
        require(not cost.any(), "the prices have a column of costs, so give no other cost")
        return trades
    if not cost.ndim:
        return trades.assign(cost=float(cost))
    gates = trades.groupby(DELIVERY)["step"].transform("size")
    require(
        (gates == cost.size).any(),
        f"there are {cost.size} costs, but the deliveries have {listed(np.unique(gates))} gates",
    )
    by_step = cost[np.minimum(trades["step"], cost.size - 1)]
    return trades.assign(cost=np.where(gates == cost.size, by_step, np.nan))


def unpriced(forecasts: pd.DataFrame, trades: pd.DataFrame) -> int:
    """How many deliveries have a forecast, but no row in the prices."""
    wanted, priced = (pd.MultiIndex.from_frame(x[DELIVERY]) for x in (forecasts, trades))
    return len(wanted.difference(priced))


def lined_up(trades: pd.DataFrame) -> Deliveries:
    """Those of one site."""
    row, times = pd.factorize(trades["valid_time"], sort=True)
    trades = trades.assign(gate=hours_since_1970(trades["trade_time"]))
    arrays = {}
    for field in fields(Deliveries)[1:]:
        by_gate = np.full((len(times), trades["step"].max() + 1), np.nan)
        by_gate[row, trades["step"]] = trades[field.name]
        arrays[field.name] = by_gate[:, 0] if field.name in _SAME_AT_EVERY_GATE else by_gate
    return Deliveries(pd.DatetimeIndex(times), **arrays)


def complete(deliveries: Deliveries, counted: Array, left_out: Counter[str]) -> Deliveries:
    """Those that can be traded and settled. Of the others, those ``counted`` join ``left_out``."""
    lacking = {
        "no price": np.isnan(deliveries.price).all(axis=1),
        "no forecast by its gates": ~deliveries.open.any(axis=1),
        "no outcome": np.isnan(deliveries.obs),
        "no imbalance price": np.isnan(deliveries.short_price + deliveries.long_price),
        "not as many gates as costs": np.isnan(deliveries.cost[:, 0]),
    }
    kept = np.ones(len(deliveries), dtype=bool)
    for reason, rows in lacking.items():
        left_out[reason] += int(np.sum(rows & kept & counted))
        kept &= ~rows
    return deliveries.take(kept)


def assumed_prices(market: Market, times: pd.Series) -> pd.DataFrame:
    """The price follows its expected path, since its noise would only blur the comparison.

    The imbalance price is for now the price at delivery; `with_penalties` adds them.
    """
    require(market.leads, "with no table of prices, the market needs leads at which to trade")
    leads = np.array(market.leads)
    drift = drift_of(market.price)
    gates = pd.DataFrame({"lead": leads, "price": market.price.start + drift * (leads[0] - leads)})
    table = times.drop_duplicates().to_frame().merge(gates, how="cross")
    gate = table["valid_time"] - pd.to_timedelta(table.pop("lead"), unit="h")
    hours = leads[0] - (leads[-1] if penalties_of(market.settlement).random else 0)
    return table.assign(
        trade_time=gate.dt.round("s").dt.as_unit("us"),
        imbalance_price=market.price.start + drift * hours,
    )


def with_penalties(
    deliveries: Deliveries, rule: SettlementRule, producer: Producer, key: list[int]
) -> Deliveries:
    """For a reader's own rule, they are its mean for each MWh of the last forecast's error."""
    penalties = penalties_of(rule)
    if not penalties.known:
        forecast = producer.production(deliveries.last(deliveries.raw))
        size = np.maximum(np.abs(producer.production(deliveries.obs) - forecast), 1e-9)
        short, long = cost_per_MWh(own_penalty(rule, deliveries, key), size)
    elif penalties.random:
        days = _days(deliveries)
        law = producer.model.predictive(days.m[:, -1], days.V[:, -1])
        short, long = draw_penalties(penalties, days.outcome, law, np.random.default_rng(key))
    else:
        short, long = penalties.short, penalties.long
    return replace(
        deliveries,
        short_price=deliveries.short_price + short,
        long_price=deliveries.long_price - long,
    )


def own_penalty(
    rule: SettlementRule, deliveries: Deliveries, key: list[int]
) -> Callable[[Array], Array]:
    """From each delivery's imbalance to its cost, by a reader's own rule."""
    return partial(cost_of, rule, days=_days(deliveries), key=key)


def _days(deliveries: Deliveries) -> Scenarios:
    m, V = (pd.DataFrame(x).bfill(axis=1).to_numpy() for x in (deliveries.m, deliveries.V))
    at_delivery = deliveries.price[:, -1]
    return Scenarios(np.column_stack([deliveries.price, at_delivery]), m, V, deliveries.within)
