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

from .._core import Array
from ..data import hours_since_1970
from ..trading import Penalties, UsualV, drift_of, penalties_of
from ._deliveries import Deliveries
from ._estimate import UNKNOWN, estimate
from ._market import Market
from ._producer import Gates, Producer

RIVALS = ("nothing", "raw", "scaled raw", "median", "V by level", "V tracked")
_MOST_TUNED = 4000  # deliveries


class History(NamedTuple):
    """All of one site, past and future."""

    producer: Producer
    forecasts: pd.DataFrame
    deliveries: Deliveries
    period: float
    market: Market | None  # if it is known, and need not be estimated
    drift: bool


class Estimates(NamedTuple):
    """What the past has taught by some time."""

    penalties: Penalties
    drift: float
    usual: UsualV
    scaling: Array  # the raw forecast's factor, and a half width at the first and the last gate


def bands_of(history: History, test: Deliveries, names: Collection[str]) -> dict[str, Array]:
    """For each rival, the lower and upper edges by delivery and gate."""
    bands = {name: np.full((2, *test.gate.shape), np.nan) for name in names}
    first = hours_since_1970(history.deliveries.valid_time[0])
    for start, end in _spells(float(first), test.gate[test.open]):
        due = test.open & (start <= test.gate) & (test.gate < end)
        if due.any():
            known = _learnt(history, start)
        for step in np.flatnonzero(due.any(axis=0)).tolist():
            rows = np.flatnonzero(due[:, step])
            for name, band in bands.items():
                band[:, rows, step] = _edges(name, history.producer, known, test, rows, step)
    return bands


def _spells(origin: float, gates: Array) -> Iterator[tuple[float, float]]:
    """The estimates are made anew whenever the past has grown by half, or by a day."""
    start = gates.min()
    while start <= gates.max():
        end = start + max((start - origin) / 2, 24)
        yield start, end
        start = end


def _learnt(history: History, now: float) -> Estimates:
    """From the deliveries that were settled by now, and the forecasts that were issued."""
    producer, forecasts, deliveries = history.producer, history.forecasts, history.deliveries
    delay = max(producer.fit.delay, history.period)
    past = deliveries.take(hours_since_1970(deliveries.valid_time) + delay <= now)
    issued = forecasts[hours_since_1970(forecasts["issue_time"]) <= now]
    market = history.market
    if market is None:
        market = estimate([(producer.model, past)], history.drift) if len(past) else UNKNOWN
    penalties = penalties_of(market.settlement)
    usual = UsualV.fitted(*(issued[name].to_numpy() for name in ("m", "age", "V")))
    return Estimates(penalties, drift_of(market.price), usual, _tuned(producer, past, penalties))


def _edges(
    name: str, producer: Producer, known: Estimates, test: Deliveries, rows: Array, step: int
) -> Array:
    """One rival's band at one gate, for these deliveries."""
    state = test.state(rows, step)
    m, V, age, high = state
    if name == "V by level":
        state = state._replace(V=known.usual.at(m, age, V))
    if name in ("V by level", "V tracked"):
        gates = Gates(test.lead[rows, step:], test.cost[rows, step:], known.drift)
        return producer.edges(state, gates, known.penalties)

    raw = producer.production(test.raw[rows, step])
    if name in ("nothing", "raw"):
        least, greatest = producer.limits or (-np.inf, np.inf)
        return np.clip(raw if name == "raw" else np.zeros(raw.size), least, greatest)
    if name == "median":
        edges = producer.quantiles(np.array([0.5]), m, V, high)
    else:
        edges = _scaled(raw, known.scaling, step / _later_gates(test.gate[rows]))
    return np.clip(edges, *producer.bounds(m, V, high))


def _later_gates(gate: Array) -> Array:
    return np.maximum(np.isfinite(gate).sum(axis=1) - 1, 1)


def _scaled(raw: Array, scaling: Array, progress: Array) -> Array:
    """The band of "scaled raw". ``progress`` runs from 0 at the first gate to 1 at the last."""
    factor, first, last = scaling
    width = first + progress * (last - first)
    return np.array([factor * raw - width, factor * raw + width])


def _tuned(producer: Producer, past: Deliveries, penalties: Penalties) -> Array:
    """By the mean penalties, not each delivery's own: to follow their noise would be a bet."""
    if not len(past):
        return np.array([1.0, 0, 0])
    past = past.take(np.random.default_rng(0).permutation(len(past))[:_MOST_TUNED])
    raw = producer.production(np.where(past.open, past.raw, 0.0).ravel()).reshape(past.raw.shape)
    production = producer.production(past.obs)
    cost = np.where(past.open, past.cost, 0)
    progress = np.arange(past.gate.shape[1]) / _later_gates(past.gate)[:, None]
    short, long = penalties.short.mean() + 1e-3, penalties.long.mean() + 1e-3  # to break a tie
    width = np.abs(production - past.last(raw)).mean() if cost.any() else 0
    unit = np.array([1, width, width])

    def loss(x: Array) -> float:
        positions = followed(_scaled(raw, x * unit, progress), past.open)
        surplus = production - positions[:, -1]
        fees = cost * np.abs(np.diff(positions, prepend=0))
        return fees.sum() + np.maximum(-short * surplus, long * surplus).sum()

    simplex = np.array([1, 0.3, 0.3]) + np.vstack([np.zeros(3), np.diag([-0.2, 0.5, 0.5])])
    options = {"initial_simplex": simplex, "xatol": 0.005, "fatol": np.inf}
    best = optimize.minimize(
        loss, simplex[0], method="Nelder-Mead", bounds=[(0, 3), (0, 9), (0, 9)], options=options
    )
    return best.x * unit


def followed(band: Array, open: Array) -> Array:
    """The position after each gate, of one who trades to the nearer edge."""
    positions = np.empty(open.shape)
    held = np.zeros(len(open))
    for step in range(open.shape[1]):
        held = np.where(open[:, step], np.clip(held, *band[:, :, step]), held)
        positions[:, step] = held
    return positions
