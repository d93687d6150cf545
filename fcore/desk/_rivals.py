"""The policies that every backtest runs; `backtest` describes them.

Each is a band at every gate, and `followed` trades to its nearer edge. A policy that moves to one
value, such as the raw forecast, is a band of no width.

Some rivals need estimates: of the penalties, of the V that is usual, or of a factor on the raw
forecast. To make them from the whole archive would be to trade on the future. So time is cut into
spells, and at the start of each, `_learnt` sees only what was known by then.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from .._core import Array, flat, kernel
from ..data import hours_since_1970
from ..trading import Penalties, UsualV, drift_of, penalties_of
from ._deliveries import Deliveries, usual_gates
from ._estimate import UNKNOWN, estimate
from ._market import Gates, Market, gates_ahead
from ._producer import Producer

RIVALS = ("nothing", "raw", "scaled raw", "median", "V by level", "V tracked")
_MOST_TUNED = 4000  # deliveries


class History(NamedTuple):
    """All of one site, past and future."""

    producer: Producer
    forecasts: pd.DataFrame
    priced: Deliveries  # all that have a row in the prices
    settled: Deliveries  # those of them that lack nothing
    period: float
    market: Market | None  # if the prices are only assumed from one
    drift: bool


class Estimates(NamedTuple):
    """What the past has taught by some time."""

    penalties: Penalties
    drift: float
    usual: UsualV
    scaling: Array  # the raw forecast's factor, and a half width at the first and the last gate


def bands_of(
    history: History, test: Deliveries, start: pd.Timestamp, names: Collection[str]
) -> dict[str, Array]:
    """For each rival, the lower and the upper edge at each gate of the test."""
    trades = test.trades
    bands = {name: np.tile([[-np.inf], [np.inf]], len(trades)) for name in names}
    gate = hours_since_1970(trades["trade_time"])
    # The spells must not depend on which deliveries turn out to lack an outcome.
    opened = history.priced.trades[history.priced.trades["open"]]
    origin = hours_since_1970(opened["valid_time"].min())
    gates = hours_since_1970(opened["trade_time"][opened["valid_time"] >= start])
    for begin, end in _spells(float(origin), gates):
        due = np.flatnonzero(trades["open"] & (begin <= gate) & (gate < end))
        if not due.size or not names:
            continue
        known = _learnt(history, begin)
        for batch, ahead in _plans(history, trades.iloc[due]):
            rows = due[batch]
            for name, band in bands.items():
                band[:, rows] = _edges(name, history.producer, known, trades.iloc[rows], ahead)
    return bands


def _plans(history: History, trades: pd.DataFrame) -> Iterator[tuple[Array, Gates]]:
    """Batches of the trades, with the gates that they expect: the market's, if it is known."""
    if history.market is None:
        yield from usual_gates(history.priced, trades)
    else:
        ahead = gates_ahead(history.market, trades["valid_time"], trades["lead"].to_numpy())
        yield np.arange(len(trades)), ahead


def _spells(origin: float, gates: Array) -> Iterator[tuple[float, float]]:
    """The estimates are made anew whenever the past has grown by half, or by a day."""
    start = gates.min()
    while start <= gates.max():
        end = start + max((start - origin) / 2, 24)
        yield start, end
        start = end


def _learnt(history: History, now: float) -> Estimates:
    """From the deliveries that were settled by now, and the forecasts that were issued."""
    producer, forecasts, settled = history.producer, history.forecasts, history.settled
    delay = max(producer.fit.delay, history.period)
    past = settled.take(hours_since_1970(settled.times) + delay <= now)
    issued = forecasts[hours_since_1970(forecasts["issue_time"]) <= now]
    market = history.market
    if market is None or not penalties_of(market.settlement).known:
        market = estimate([(producer.model, past)], history.drift) if len(past) else UNKNOWN
    penalties = penalties_of(market.settlement)
    usual = UsualV.fitted(*(issued[name].to_numpy() for name in ("m", "age", "V")))
    return Estimates(penalties, drift_of(market.price), usual, _tuned(producer, past, penalties))


def _edges(
    name: str, producer: Producer, known: Estimates, trades: pd.DataFrame, ahead: Gates
) -> Array:
    """One rival's band at these gates."""
    if name == "V by level":
        trades = trades.assign(V=known.usual.at(*trades[["m", "age", "V"]].to_numpy().T))
    if name in ("V by level", "V tracked"):
        return producer.band(trades, ahead, known.penalties, known.drift)

    raw = producer.production(trades["raw"].to_numpy())
    if name in ("nothing", "raw"):
        least, greatest = producer.limits or (-np.inf, np.inf)
        return np.clip(raw if name == "raw" else np.zeros(raw.size), least, greatest)
    if name == "median":
        edges = producer.quantiles(np.array([0.5]), trades)
    else:
        later = np.isfinite(ahead.lead[:, 1:]).sum(axis=1)
        edges = _scaled(raw, known.scaling, trades["step"].to_numpy(), later)
    return np.clip(edges, *producer.bounds(trades))


def _scaled(raw: Array, scaling: Array, step: Array, later: Array) -> Array:
    """The band of "scaled raw", at a gate that has ``step`` gates before it and ``later`` after."""
    factor, first, last = scaling
    width = first + (last - first) * step / np.maximum(step + later, 1)
    return np.array([factor * raw - width, factor * raw + width])


def _tuned(producer: Producer, past: Deliveries, penalties: Penalties) -> Array:
    """By the mean penalties, not each delivery's own: to follow their noise would be a bet."""
    if not len(past):
        return np.array([1.0, 0, 0])
    sample = np.random.default_rng(0).permutation(len(past))[:_MOST_TUNED]
    past = past.take(np.isin(np.arange(len(past)), sample))
    is_open, step = past.trades["open"].to_numpy(), past.trades["step"].to_numpy()
    later = past.at_gates(past.gates) - 1 - step
    raw = producer.production(np.where(is_open, past.trades["raw"], 0.0))
    cost = np.where(is_open, past.trades["cost"], 0)
    production = producer.production(past.each["obs"].to_numpy())
    short, long = penalties.short.mean() + 1e-3, penalties.long.mean() + 1e-3  # to break a tie
    error = np.abs(production - producer.production(past.each["raw"].to_numpy())).mean()
    width = error if cost.any() else 0
    unit = np.array([1, width, width])
    ends = past.last(np.arange(step.size))

    def loss(x: Array) -> float:
        band = np.where(is_open, _scaled(raw, x * unit, step, later), [[-np.inf], [np.inf]])
        positions = followed(band, step)
        surplus = production - positions[ends]
        fees = cost @ np.abs(sales(positions, step))
        return fees + np.maximum(-short * surplus, long * surplus).sum()

    simplex = np.array([1, 0.3, 0.3]) + np.vstack([np.zeros(3), np.diag([-0.2, 0.5, 0.5])])
    options = {"initial_simplex": simplex, "xatol": 0.005, "fatol": np.inf}
    best = optimize.minimize(
        loss, simplex[0], method="Nelder-Mead", bounds=[(0, 3), (0, 9), (0, 9)], options=options
    )
    return best.x * unit


def sales(positions: Array, step: Array) -> Array:
    """What is sold at each gate, to go from one position to the next."""
    return positions - np.where(step > 0, np.roll(positions, 1), 0)


def followed(band: Array, step: Array) -> Array:
    """The position after each gate, of one who trades to the nearer edge."""
    positions = np.empty(step.size)
    _follow(flat(band[0], step.shape), flat(band[1], step.shape), step == 0, positions)
    return positions


@kernel
def _follow(low: Array, high: Array, is_first: Array, positions: Array) -> None:
    for i in range(positions.size):
        held = 0.0 if is_first[i] else positions[i - 1]
        positions[i] = min(max(held, low[i]), high[i])
