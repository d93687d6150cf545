"""Policy search on simulated days. It asks nothing of a problem's parts but to be simulated.

At each trade, an edge of the no-trade band is a linear function of a few features of the state:
quantiles of the production, and the price. Working back from the last trade, the coefficients are
those that would have earned the best certainty equivalent, given the later trades' bands. With
under twenty coefficients for all days, there is little noise to fit.

`solve_search` is that loop. The profit of each day is built up, backward, as a function of the
position: by `_leaving` a trade, and `_arriving` at it. `_climb` improves one edge, by the slope of
that profit, in coordinates in which the `Features` are `Whitened`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..._core import Array, Seed, count, progress_bar, require
from .._days import Ranges, entropy, trusted_ranges
from .._evaluate import certainty_equivalent
from .._imbalance import Penalised
from .._market import Scenarios, cost_per_MWh, produced
from .._policy import Solved, report_untrusted
from .._problem import Problem, costs_of, limits_of, production_at, training_days, training_penalty
from .._production import sorted_productions

Trade = Callable[[Array], Array]  # from the position held on each day to the next
Profit = Callable[[Array], Array]  # from each day's position to what that day goes on to earn
_SIGNIFICANT = 3.5  # standard errors


class Features(NamedTuple):
    """The quantiles themselves; and a broken line in the price, alone and times their spread."""

    centre: float
    knots: Array

    @classmethod
    def around(cls, prices: Array) -> "Features":
        return cls(float(np.median(prices)), np.quantile(prices, [0.25, 0.5, 0.75]))

    def columns(self, quantiles: Array, price: Array) -> Array:
        """A row for each feature, the quantiles first."""
        line = np.array([price - self.centre, *np.maximum(price - self.knots[:, None], 0)])
        return np.vstack([quantiles, np.ones(price.size), line, line * np.ptp(quantiles, axis=0)])


class Whitened(NamedTuple):
    """Uncorrelated combinations of the features, each of mean square 1, on the training days."""

    columns: Array
    from_features: Array

    @classmethod
    def of(cls, features: Array) -> "Whitened":
        """Combinations that hardly vary, as at the first trade, are left out."""
        sizes = np.sqrt(np.mean(features**2, axis=1))
        scaling = np.diag(1 / np.where(sizes > 0, sizes, np.inf))
        variances, directions = np.linalg.eigh(scaling @ (features @ features.T) @ scaling)
        kept = variances > 1e-9 * variances.max()
        matrix = (directions[:, kept] * np.sqrt(features.shape[1] / variances[kept])).T @ scaling
        return cls(matrix @ features, matrix)

    def fitted(self, values: Array) -> Array:
        return (self.columns @ values / values.size) @ self.columns

    def without_noise(self, values: Array) -> Array:
        """The values, less any part that the features seem to foretell only by chance.

        Otherwise the search would bet on the noise in the sample's price moves.
        """
        mean = values.mean()
        products = np.vstack([values, self.columns * (values - mean)])
        means, errors = products.mean(axis=1), products.std(axis=1) / np.sqrt(values.size)
        chance = np.where(np.abs(means) < _SIGNIFICANT * errors, means, 0)
        return values - chance[0] - chance[1:] @ self.columns


class Band(NamedTuple):
    """One trade's policy: a row of coefficients for each edge."""

    features: Features
    edges: Array
    bounds: tuple[float, float]

    def trade(self, columns: Array) -> Trade:
        low, high = np.clip(self.edges @ columns, *self.bounds)
        return lambda held: np.minimum(np.maximum(held, low), high)


@dataclass(frozen=True, eq=False, repr=False)
class SearchPolicy(Solved):
    """Trade to the nearer edge of a band, and not at all inside it. With no cost it is a line."""

    method = "search"
    _levels: Array
    _bands: list[Band]
    _trusted: Ranges

    def _position(self, step: int, price: Array, m: Array, V: Array, held: Array) -> Array:
        report_untrusted(self._trusted, step, price=price, m=m, V=V)
        band = self._bands[step]
        quantiles = sorted_productions(self.problem.model, self.problem.power, m, V, self._levels)
        return band.trade(band.features.columns(quantiles, price))(held)


def solve_search(problem: Problem, n_paths: int = 100_000, seed: Seed = 0) -> SearchPolicy:
    """See `solve` for the options."""
    key = entropy(seed)
    days = training_days(problem, count(n_paths, "n_paths", 1000), key)
    _require_common_draws(problem, days)
    costs = costs_of(problem)
    power = produced(problem.power, days.outcome)
    spread = float(power.std() or np.abs(power).max() or 1)
    last_error = np.abs(power - production_at(problem, days.m[:, -1])).mean()
    nudge = max(0.003 * last_error, 1e-6 * spread)
    penalty = training_penalty(problem, days, key)

    def at_delivery(position: Array) -> Array:
        return power * days.price[:, -1] - penalty(power - position)

    newsvendor = _newsvendor_levels(penalty, np.full(power.size, spread), costs[-1])
    levels = np.unique(np.round([*newsvendor, *(1 - newsvendor), 0.1, 0.5, 0.9], 3))
    later: Profit = at_delivery
    solved: list[tuple[Band, Trade]] = []
    with progress_bar(costs.size, "solving") as bar:
        for step, cost in reversed(list(enumerate(costs))):
            price = days.price[:, step]
            quantiles = sorted_productions(
                problem.model, problem.power, days.m[:, step], days.V[:, step], levels
            )
            features = Features.around(price)
            columns = features.columns(quantiles, price)
            basis = Whitened.of(columns)
            move = basis.without_noise(days.price[:, step + 1] - price)
            if isinstance(days, Penalised) and not solved:  # a single price is one more move
                lean = (days.short - days.long) / 2
                move += basis.without_noise(lean) - lean
            leaving = _leaving(later, move)
            bounds = _bounds(problem, power, spread, move)

            # Each edge starts at a quantile. A free early trade may not matter, and starts at the
            # median.
            start_levels = newsvendor if cost or not solved else [0.5, 0.5]
            edges = np.eye(len(columns))[np.searchsorted(levels, start_levels)]
            for edge, fee in zip(edges, [cost, -cost] if cost else [0.0], strict=False):
                profit = _moving_to(leaving, fee, bounds)
                edge += _climb(profit, edge @ columns, basis, problem.risk_aversion, spread, nudge)
            band = Band(features, edges if cost else edges[[0, 0]], bounds)
            trade = band.trade(columns)
            solved.insert(0, (band, trade))
            later = _arriving(leaving, trade, cost)
            bar.update()
    _require_bounded(problem, solved)
    bands = [band for band, _ in solved]
    return SearchPolicy(problem, None, levels, bands, trusted_ranges(days, problem.model))


def _climb(
    profit: Profit, start: Array, basis: Whitened, alpha: float, spread: float, nudge: float
) -> Array:
    """The coefficients of the features whose sum, added to ``start``, earns most.

    In MWh, ``spread`` is a large change of the position, and ``nudge`` one that measures a slope.
    """
    # Days whose outcome is already certain share one corner of the penalty. A jitter rounds it.
    start = start + nudge * np.cos(np.arange(start.size))
    # What the state alone explains is taken out, or the worst states would get all the weight.
    expected = basis.fitted(profit(start))

    def loss(x: Array) -> tuple[float, Array]:
        position = start + spread * (x @ basis.columns)
        above, below = profit(position + nudge), profit(position - nudge)
        value, influence = certainty_equivalent((above + below) / 2 - expected, alpha)
        weights = (1 - alpha * influence) / influence.size
        slopes = (above - below) / (2 * nudge)
        return -value / spread, -basis.columns @ (weights * slopes)

    options = {"maxfun": 100, "gtol": 1e-3, "ftol": 1e-7}  # the slope is in EUR/MWh
    zero = np.zeros(len(basis.columns))
    best = optimize.minimize(loss, zero, jac=True, method="L-BFGS-B", options=options)
    return spread * best.x @ basis.from_features


def _newsvendor_levels(penalty: Profit, size: Array, cost: float) -> Array:
    """The probabilities at the last band's edges, were the settlement two fixed prices."""
    base = penalty(0 * size)
    short, long = np.mean(cost_per_MWh(lambda imbalance: penalty(imbalance) - base, size), axis=1)
    if short + long <= 1e-9 * (abs(short) + abs(long)):
        return np.full(2, 0.5)
    return np.clip(np.array([long - cost, long + cost]) / (short + long), 0.005, 0.995).round(3)


def _bounds(problem: Problem, power: Array, spread: float, move: Array) -> tuple[float, float]:
    """The limits, or else bounds that no optimal position reaches: production, and a large bet."""
    if problem.limits:
        return limits_of(problem)
    risk = problem.risk_aversion * move.std()
    room = 10 * (np.ptp(power) + spread) + (20 / risk if risk > 1e-12 else 0)
    low, high = min(power.min(), problem.held) - room, max(power.max(), problem.held) + room
    least, greatest = limits_of(problem)
    return max(low, least), min(high, greatest)


def _leaving(later: Profit, move: Array) -> Profit:
    """The profit from leaving a trade with a position."""
    return lambda position: later(position) - position * move


def _moving_to(leaving: Profit, fee: float, bounds: tuple[float, float]) -> Profit:
    """The same for one who sells to get there, or with a negative fee buys, but for a constant."""

    def profit(position: Array) -> Array:
        position = np.clip(position, *bounds)
        return leaving(position) - fee * position

    return profit


def _arriving(leaving: Profit, trade: Trade, cost: float) -> Profit:
    """The profit from arriving at a trade with a position."""
    if not cost:
        regardless = leaving(trade(np.zeros(1)))
        return lambda held: regardless

    def profit(held: Array) -> Array:
        position = trade(held)
        return leaving(position) - cost * np.abs(position - held)

    return profit


def _require_common_draws(problem: Problem, days: Scenarios) -> None:
    """Two positions can be compared only if the settlement draws the same numbers for both."""
    size, settlement = days.outcome.size, problem.settlement
    signs = np.where(np.arange(size) < size // 3, -1.0, 1.0)
    first, again, other = (np.random.default_rng(0) for _ in range(3))
    costs = [settlement.cost(signs.copy(), days, rng) for rng in (first, again)]
    repeats = np.array_equal(costs[0], costs[1], equal_nan=True)
    settlement.cost(-signs, days, other)
    require(
        repeats and first.random() == other.random(),
        f"{type(settlement).__name__}.cost must draw only from rng, and for every day whatever "
        "its imbalance",
    )


def _require_bounded(problem: Problem, solved: list[tuple[Band, Trade]]) -> None:
    held = np.array([problem.held])
    for band, trade in solved:
        held = trade(held)
        require(
            np.isin(held, np.setdiff1d(band.bounds, limits_of(problem))).mean() < 0.01,
            "the best position is unbounded, as when a price can be foretold and there is no risk "
            "aversion: give limits",
        )
