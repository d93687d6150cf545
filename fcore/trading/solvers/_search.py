"""Policy search on simulated days. It asks nothing of a problem's parts but to be simulated.

At each trade, an edge of the no-trade band is a linear function of a few features of the state:
quantiles of the production, and the price. Working back from the last trade, the coefficients are
those that would have earned the best certainty equivalent, given the later trades' bands. With a
dozen coefficients for all days, there is little noise to fit.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..._core import Array, Seed, count, progress_bar, require
from .._accounts import imbalance_cost
from .._days import Stream, entropy, simulate_days
from .._policy import Solved
from .._problem import Problem, costs_of, limits_of, production
from ._features import Features, Whitened, production_quantiles

Profit = Callable[[Array], Array]  # from each day's position to what that day goes on to earn


class Band(NamedTuple):
    """One trade's policy: the coefficients of its two edges."""

    features: Features
    edges: Array
    bounds: tuple[float, float]

    def trade(self, columns: Array) -> Callable[[Array], Array]:
        """For the states with these features, the map from the position held to the next."""
        low, high = np.clip(self.edges @ columns, *self.bounds)
        return lambda held: np.minimum(np.maximum(held, low), high)


@dataclass(frozen=True, eq=False, repr=False)
class SearchPolicy(Solved):
    """Trade to the nearer edge of a band, and not at all inside it. With no cost it is a line."""

    method = "search"
    _levels: Array
    _bands: list[Band]

    def _position(self, step: int, price: Array, m: Array, V: Array, held: Array) -> Array:
        band, quantiles = self._bands[step], production_quantiles(self.problem, m, V, self._levels)
        return band.trade(band.features.columns(quantiles, price))(held)


def solve_search(problem: Problem, n_paths: int = 100_000, seed: Seed = 0) -> SearchPolicy:
    key = entropy(seed)
    days = simulate_days(problem, count(n_paths, "n_paths", 1000), key, Stream.TRAINING)
    power, costs = production(problem, days.outcome), costs_of(problem)
    size = float(power.std() or np.abs(power).max() or 1)

    def penalty(imbalance: Array) -> Array:
        return imbalance_cost(problem, imbalance, days, [key, Stream.TRAINING_SETTLEMENT])

    def at_delivery(position: Array) -> Array:
        return power * days.price[:, -1] - penalty(power - position)

    wanted = _newsvendor_levels(penalty, np.full(power.size, size), costs[-1])
    levels = np.unique(np.round([*wanted, *(1 - wanted), 0.1, 0.5, 0.9], 3))
    starts = np.searchsorted(levels, np.round(wanted, 3))
    later: Profit = at_delivery
    bands: list[Band] = []
    trades: list[Callable[[Array], Array]] = []
    with progress_bar(costs.size, "solving") as bar:
        for step in reversed(range(costs.size)):
            price = days.price[:, step]
            quantiles = production_quantiles(problem, days.m[:, step], days.V[:, step], levels)
            features = Features.around(price)
            columns = features.columns(quantiles, price)
            basis = Whitened.of(columns)
            move = basis.without_noise(days.price[:, step + 1] - price)
            bounds = _bounds(problem, power, size, move)
            band = Band(features, np.eye(len(columns))[starts], bounds)
            leaving = _holding(later, move)
            for edge, cost in enumerate([costs[step], -costs[step]] if costs[step] else [0.0]):
                start = band.edges[edge] @ columns
                change = _improve(leaving, cost, start, basis, bounds, problem.risk_aversion, size)
                band.edges[edge] += change
            if not costs[step]:
                band.edges[1] = band.edges[0]
            trade = band.trade(columns)
            later = _arriving(leaving, trade, costs[step])
            bands.insert(0, band)
            trades.insert(0, trade)
            bar.update()

    held = np.full(power.size, problem.held)
    for band, trade in zip(bands, trades, strict=True):
        held = trade(held)
        require(
            problem.limits or np.isin(held, band.bounds).mean() < 0.01,
            "the search found no bound to the best position, as when a price can be foretold and "
            "there is no risk aversion: give limits",
        )
    return SearchPolicy(problem, None, levels, bands)


def _newsvendor_levels(penalty: Profit, size: Array, cost: float) -> Array:
    """Where the last band's edges would be, were the settlement two fixed prices."""
    base = penalty(0 * size)
    long, short = (np.mean((penalty(sign * size) - base) / size) for sign in (1, -1))
    if short + long <= 0:
        return np.full(2, 0.5)
    return np.clip(np.array([long - cost, long + cost]) / (short + long), 0.005, 0.995)


def _bounds(problem: Problem, power: Array, size: float, move: Array) -> tuple[float, float]:
    """The limits, or else bounds that no optimal position reaches: production, and a large bet."""
    if problem.limits:
        return limits_of(problem)
    risk = problem.risk_aversion * move.std()
    room = 10 * (np.ptp(power) + size) + abs(problem.held) + (20 / risk if risk > 1e-12 else 0)
    return power.min() - room, power.max() + room


def _holding(later: Profit, move: Array) -> Profit:
    """The profit from leaving a trade with a position."""
    return lambda position: later(position) - position * move


def _arriving(leaving: Profit, trade: Callable[[Array], Array], cost: float) -> Profit:
    """The profit from arriving at a trade with a position."""
    if not cost:
        regardless = leaving(trade(np.zeros(1)))
        return lambda held: regardless

    def profit(held: Array) -> Array:
        position = trade(held)
        return leaving(position) - cost * np.abs(position - held)

    return profit


def _improve(
    leaving: Profit,
    cost: float,
    start: Array,
    basis: Whitened,
    bounds: tuple[float, float],
    alpha: float,
    size: float,
) -> Array:
    """The change of an edge's coefficients that earns most, for a trader who moves to that edge."""

    def profit(position: Array) -> Array:
        position = np.clip(position, *bounds)
        return leaving(position) - cost * position

    # Days whose outcome is already certain share one corner of the penalty. A jitter rounds it.
    nudge = 0.003 * size
    start = start + nudge * np.cos(np.arange(start.size))
    # What the state alone explains is taken out, or the worst states would take all the weight.
    expected = basis.fitted(profit(start))

    def loss(x: Array) -> tuple[float, Array]:
        position = start + size * (x @ basis.columns)
        above, below = profit(position + nudge), profit(position - nudge)
        gain, slope = (above + below) / 2 - expected, (above - below) / (2 * nudge)
        value, weights = _certainty_equivalent(gain, alpha)
        return -value / size, -basis.columns @ (weights * slope)

    options = {"maxfun": 60, "gtol": 1e-3, "ftol": 1e-7}
    zero = np.zeros(len(basis.columns))
    best = optimize.minimize(loss, zero, jac=True, method="L-BFGS-B", options=options)
    return size * best.x @ basis.from_features


def _certainty_equivalent(gain: Array, alpha: float) -> tuple[float, Array]:
    """With its slope in each day's gain."""
    if not alpha:
        return gain.mean(), np.full(gain.size, 1 / gain.size)
    worst = gain.min()
    disutility = np.expm1(alpha * (worst - gain))
    mean = disutility.mean()
    return worst - math.log1p(mean) / alpha, (1 + disutility) / ((1 + mean) * gain.size)
