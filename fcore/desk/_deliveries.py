"""Line up past gates with their prices, and with the forecasts known at them.

A *delivery* is one period at one site. A trade may use only what was known at its gate: the latest
forecast issued by then, and the prices that had cleared before. `trades_of` makes that match, in a
table with a row for each gate. `Deliveries` holds one site's rows, with a summary of each delivery.
Nothing is padded, so the work grows only as the rows, however unevenly they fall.

A table of prices also shows each delivery's later gates and their costs, which nobody knew at the
time. So a trade plans for the `usual_gates`, those of deliveries that had already begun.

Where there are no real prices, `assumed_prices` and `with_penalties` stand in for them, with those
that a market's terms imply.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core import Array, listed, require
from ..data import HOUR, hours_since_1970, lengths_within
from ..trading import (
    Scenarios,
    SettlementRule,
    cost_of,
    cost_per_MWh,
    draw_penalties,
    drift_of,
    penalties_of,
)
from ._forecasts import DELIVERY, in_period, note_other_period, row_lengths
from ._market import SAME_TIME, Gates, Market, schedule
from ._producer import Producer

_SETTLED = ["obs", "within", "short_price", "long_price"]  # the same at every gate
_BATCH = 500_000  # trades times their gates, that are planned at once


@dataclass(frozen=True, eq=False)
class Deliveries:
    """One site's rows of `trades_of`, by delivery and then by ``step``."""

    trades: pd.DataFrame

    def __len__(self) -> int:
        return len(self._starts)

    @cached_property
    def each(self) -> pd.DataFrame:
        """By valid time: how it was settled, and the price and the forecast at its last open gate.

        ``short`` and ``long`` are its penalties, against that price.
        """
        trades = self.trades
        opened = np.where(trades["open"], np.arange(len(trades)), np.nan)
        first, last = (self._over_gates(x, opened) for x in (np.fmin, np.fmax))
        table = {name: trades[name].to_numpy()[self._starts] for name in _SETTLED}
        table |= {name: _at(trades[name], last) for name in ("price", "m", "V", "raw")}
        table |= {
            "first_price": _at(trades["price"], first),
            "first_gate": _at(trades["trade_time"], first),
            "short": table["short_price"] - table["price"],
            "long": table["price"] - table["long_price"],
        }
        return pd.DataFrame(table, index=self.times)

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.trades["valid_time"])[self._starts]

    @cached_property
    def gates(self) -> Array:
        """How many gates each delivery has."""
        return np.diff(self._starts, append=len(self.trades))

    @cached_property
    def _starts(self) -> Array:
        return np.flatnonzero(self.trades["step"].to_numpy() == 0)

    def _over_gates(self, function: np.ufunc, values: Array) -> Array:
        return function.reduceat(values, self._starts)

    @cached_property
    def lacking(self) -> pd.Series:
        """For each delivery, the first thing that keeps it from being traded and settled, or ""."""
        each = self.each
        faults = {
            "no price": ~self.has("price"),
            "no forecast by its gates": each["m"].isna(),
            "no outcome": each["obs"].isna(),
            "no imbalance price": (each["short_price"] + each["long_price"]).isna(),
            "not as many gates as costs": ~self.has("cost"),
        }
        return pd.Series(np.select(list(faults.values()), list(faults), ""), self.times)

    def has(self, name: str) -> Array:
        """Whether each delivery has a value in this column, at any of its gates."""
        return self._over_gates(np.logical_or, self.trades[name].notna().to_numpy())

    def take(self, chosen: Array | pd.Series) -> "Deliveries":
        """Those that a mask chooses."""
        return self if np.all(chosen) else Deliveries(self.trades[self.at_gates(chosen)])

    def at_gates(self, values: Array | pd.Series) -> Array:
        """A value for each delivery, repeated at each of its gates."""
        return np.repeat(np.asarray(values), self.gates)

    def last(self, values: Array) -> Array:
        """Of a value for each gate, that at each delivery's last."""
        return values[self._starts + self.gates - 1]

    def total(self, values: Array) -> Array:
        """Of a value for each gate, the sum for each delivery."""
        return self._over_gates(np.add, values)


def _at(column: pd.Series, rows: Array) -> Array:
    """Its values in these rows, with a gap where the row is NaN."""
    return column.array.take(np.nan_to_num(rows, nan=-1).astype(int), allow_fill=True)


def prices_in_period(
    prices: pd.DataFrame, hours: float, stated: bool, one_start: pd.Timestamp
) -> pd.DataFrame:
    """The prices for deliveries of ``hours``. A delivery has none unless all of its parts have."""
    length = row_lengths(prices["valid_time"], hours, stated)
    if np.all(length == hours):
        return prices
    note_other_period("prices", length, hours)
    prices = prices.assign(length=length)
    site = list(prices.columns.intersection(["site"]))
    settling = [name for name in prices if name.endswith("_price")]
    settled = prices[[*site, "valid_time", "length", *settling]].drop_duplicates()
    trades = prices.drop(columns=settling)
    if trades["trade_time"].nunique() < trades["valid_time"].nunique():
        # These are auctions, and each may have a product of its own.
        own = lengths_within(trades["valid_time"], trades["trade_time"])
        trades = trades.assign(gate=trades["trade_time"], length=own)
    else:
        trades = trades.assign(gate=trades["valid_time"] - trades["trade_time"])
    trades = in_period(trades, hours, one_start, [*site, "gate"], whole=True).drop(columns="gate")
    return trades.merge(in_period(settled, hours, one_start, site, whole=True))


def trades_of(forecasts: pd.DataFrame, prices: pd.DataFrame, cost: ArrayLike) -> pd.DataFrame:
    """A row for each site, delivery and gate, with its ``step`` and the latest forecast by then.

    A gate with no price or no forecast is not ``open``: nobody trades there.
    """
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
        trades,
        forecasts.drop(columns=["obs", "within"]).sort_values("issue_time"),
        left_on="trade_time",
        right_on="issue_time",
        by=DELIVERY,
    )
    outcomes = forecasts.groupby(DELIVERY)[["obs", "within"]].first()
    trades = trades.join(outcomes, on=DELIVERY)
    trades = trades.sort_values([*DELIVERY, "trade_time"], ignore_index=True)
    trades["step"] = trades.groupby(DELIVERY).cumcount()
    trades["lead"] = (trades["valid_time"] - trades["trade_time"]) / HOUR
    trades["open"] = (trades["price"] + trades["m"]).notna()
    return _with_costs(trades, np.asarray(cost))


def last_cleared(site: Deliveries) -> pd.Series:
    """The price that is seen at each gate.

    That is the same delivery's at an earlier gate; failing that, any delivery's; and then 0.
    """
    trades = site.trades[["trade_time", "valid_time", "price"]]
    trades = trades.sort_values(["trade_time", "valid_time"])
    gates, cleared = trades.drop(columns="price"), trades.dropna()
    own, any_other = (
        pd.merge_asof(gates, cleared, on="trade_time", by=by, allow_exact_matches=False)["price"]
        for by in ("valid_time", None)
    )
    return own.fillna(any_other).fillna(0).set_axis(trades.index)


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


def usual_gates(site: Deliveries, trades: pd.DataFrame) -> Iterator[tuple[Array, Gates]]:
    """Batches of these trades, as their places, with the gates that they plan for.

    Those are the gates of an earlier delivery. With no such past, a trade is taken to be the last.
    """
    past = site.take(site.has("cost"))
    counts = np.append(past.gates, 0)  # the place -1 stands for no delivery
    firsts = np.cumsum(counts) - counts
    like = _alike(trades, hours_since_1970(past.times), counts)
    lead, cost = trades["lead"].to_numpy(), trades["cost"].to_numpy()
    for count in np.unique(counts[like]):
        places = np.flatnonzero(counts[like] == count)
        for batch in np.array_split(places, places.size * count // _BATCH + 1):
            rows = firsts[like[batch], None] + np.arange(count)
            usual = Gates(*(past.trades[name].to_numpy()[rows] for name in Gates._fields))
            yield batch, _following(lead[batch], cost[batch], usual)


def _alike(trades: pd.DataFrame, starts: Array, counts: Array) -> Array:
    """For each trade, the place of an earlier delivery that is like its own, or -1.

    It looks back to its own delivery's time of day, on the last three days when that had begun.
    It takes the one with the middle number of gates, so that one odd day misleads nobody.
    """
    valid, lead = hours_since_1970(trades["valid_time"]), trades["lead"].to_numpy()
    days_back = np.maximum(np.ceil(lead / 24), 1) + np.arange(3)[:, None]
    three = np.searchsorted(starts, valid - 24 * days_back + SAME_TIME) - 1

    # In the table's first days, the latest of the three stands in, or else the last to have begun.
    last_begun = np.searchsorted(starts, valid - np.maximum(lead, SAME_TIME), "right") - 1
    stand_in = np.where(three[0] >= 0, three[0], last_begun)
    three = np.where(three >= 0, three, stand_in)

    is_middle = counts[three] == np.median(counts[three], axis=0)
    return np.select(list(is_middle), list(three))


def _following(lead: Array, cost: Array, usual: Gates) -> Gates:
    """Each trade, and those of the usual gates that come after it.

    When the clocks change, a gate's lead moves by an hour, or by a day less that. So if a usual
    gate is within an hour of this one on the clock, the two are the same, and all are moved alike.
    """
    gap = lead[:, None] - usual.lead
    on_the_clock = np.abs((gap + 12) % 24 - 12)
    distance = on_the_clock + np.abs(gap) / 1000  # of two at one time of day, the nearer
    nearest = distance == distance.min(axis=1, keepdims=True, initial=np.inf)
    is_this_gate = nearest & (distance < 1.1)
    shift = np.max(gap, axis=1, keepdims=True, where=is_this_gate, initial=-np.inf)
    leads = usual.lead + np.where(np.isfinite(shift), shift, 0)

    later = (leads < lead[:, None] - SAME_TIME) & (leads >= 0)
    later_first = np.argsort(~later, axis=1, kind="stable")[:, : later.sum(axis=1).max()]
    leads = np.take_along_axis(np.where(later, leads, np.nan), later_first, axis=1)
    costs = np.take_along_axis(usual.cost, later_first, axis=1)
    return Gates(np.column_stack([lead, leads]), np.column_stack([cost, costs]))


def assumed_prices(market: Market, times: pd.Series) -> pd.DataFrame:
    """The price follows its expected path, since its noise would only blur the comparison.

    The imbalance price is for now the price at delivery; `with_penalties` adds them.
    """
    has_gates = market.leads or market.gates
    require(has_gates, "with no table of prices, the market needs leads or gates at which to trade")
    times = times.drop_duplicates()
    leads = schedule(market, times)
    first, last = leads[:, :1], np.fmin.reduce(leads, axis=1, keepdims=True)
    end = last if penalties_of(market.settlement).random else 0  # where the penalties count from
    start, drift = market.price.start, drift_of(market.price)
    columns = {
        "lead": leads,
        "price": start + drift * (first - leads),
        "imbalance_price": start + drift * (first - end),
        "cost": market.cost,
    }
    table = pd.DataFrame(
        {name: np.broadcast_to(x, leads.shape).ravel() for name, x in columns.items()}
    )
    table["valid_time"] = times.repeat(leads.shape[1]).array
    table = table.dropna(subset="lead")
    gate = table["valid_time"] - pd.to_timedelta(table.pop("lead"), unit="h")
    return table.assign(trade_time=gate.dt.round("s").dt.as_unit("us"))


def with_penalties(
    deliveries: Deliveries, rule: SettlementRule, producer: Producer, key: list[int]
) -> Deliveries:
    """For a reader's own rule, they are its mean for each MWh of the last forecast's error."""
    penalties = penalties_of(rule)
    obs, raw, m, V, outcome = deliveries.each[["obs", "raw", "m", "V", "within"]].to_numpy().T
    if not penalties.known:
        size = np.maximum(np.abs(producer.production(obs) - producer.production(raw)), 1e-9)
        short, long = cost_per_MWh(own_penalty(rule, deliveries, key), size)
    elif penalties.random:
        law = producer.model.predictive(m, V)
        short, long = draw_penalties(penalties, outcome, law, np.random.default_rng(key))
    else:
        short, long = penalties.short.repeat(m.size), penalties.long.repeat(m.size)
    trades = deliveries.trades
    short_price = trades["short_price"] + deliveries.at_gates(short)
    long_price = trades["long_price"] - deliveries.at_gates(long)
    return Deliveries(trades.assign(short_price=short_price, long_price=long_price))


def own_penalty(
    rule: SettlementRule, deliveries: Deliveries, key: list[int]
) -> Callable[[Array], Array]:
    """From each delivery's imbalance to its cost, by a reader's own rule."""
    by_gate = deliveries.trades.set_index(["valid_time", "step"])
    price, m, V = (
        by_gate[name].unstack().bfill(axis=1).ffill(axis=1).to_numpy()
        for name in ("price", "m", "V")
    )
    outcome = deliveries.each["within"].to_numpy()
    days = Scenarios(np.column_stack([price, price[:, -1]]), m, V, outcome)
    return partial(cost_of, rule, days=days, key=key)
