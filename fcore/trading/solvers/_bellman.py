"""The compiled loops of the grid solver: one trade of the dynamic programme, at one value of V.

At each node, what may happen next is a list of scenarios. Leaving the trade with the position x
gains something in each, and is worth their certainty equivalent

    Q(x) = -log(sum of weight exp(-alpha gain(x))) / alpha.

Values are kept in EUR, like this, so that a large risk aversion cannot overflow. Q is concave. So
with the cost c, a trader sells up to where its slope has fallen to c, buys back down to where it is
-c, and between those two *edges* does nothing.

`solve_nodes`, at the end, finds the edges and the value of each holding. Above it are its parts:
the gains at delivery, the gains at a next trade, the certainty equivalent, and one step of the
search for an edge. They are all called from that one loop, and not from each other, because numba
compiles a function again inside each caller: nested, they took three times as long at first use.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._core import Array, inlined, kernel, vectorised


class Market(NamedTuple):
    """The terms of one trade."""

    risk_aversion: float
    cost: float
    least: float
    greatest: float
    typical: float  # the size of a position, which sets the tolerances
    held: Array  # the positions with which the trader may arrive


class Odds(NamedTuple):
    """Each scenario's probability, and its change of the price."""

    weights: Array
    log_weights: Array
    price_moves: Array


class Delivery(NamedTuple):
    """What follows the last trade. In each scenario, production is uniform about ``power``."""

    power: Array  # by mean and scenario
    half_width: Array
    prices: Array  # at the nodes
    noise: float  # the variance of the price's move within a scenario
    short: Array
    long: Array


class Stencils(NamedTuple):
    """How to interpolate at some points: the first of four nodes, and their weights."""

    first: Array
    weights: Array


class Onward(NamedTuple):
    """How the state reaches the next trade, from each mean and price of this one.

    V takes one of a few paths, the forecast gets one of a few news, and the price a shock of its
    own. The scenarios run through the news, and for each through those shocks.
    """

    values: Array  # by position held, path or node in V, and then mean and price together
    positions: Array
    path_weights: Array
    to_V: Stencils  # as to_mean; of just one node, if the values are by path already
    to_mean: Stencils  # by mean, news and path
    to_price: Stencils  # by price and scenario


class Table(NamedTuple):
    """The next trade's values, as seen from one mean. Only positions near the band are ever asked
    for, so each is worked out when it first is."""

    values: Array  # by position, price and scenario
    ready: Array  # by position
    by_path: Array  # room for one position: by path, and then by news and price together
    worst: Array
    mixed: Array

    @classmethod
    def room_for(cls, onward: Onward) -> "Table":
        _, n_news, n_paths = onward.to_mean.first.shape
        n_prices, n_scenarios = onward.to_price.first.shape
        n_positions, width = onward.positions.size, n_news * n_prices
        values = np.empty((n_positions, n_prices, n_scenarios))
        ready = np.empty(n_positions, dtype=bool)
        return cls(values, ready, np.empty((n_paths, width)), np.empty(width), np.empty(width))


class Work(NamedTuple):
    """Each scenario's gain from a position, and the slope of that gain."""

    gains: Array
    slopes: Array


class Bracket(NamedTuple):
    """A search for the position at which the slope of Q has some value. ``x`` is to be tried."""

    x: float
    low: float
    high: float
    low_tried: bool
    high_tried: bool
    x_before: float
    gap_before: float
    tries: int


@vectorised
def _exp(x: float) -> float:
    """exp(x) for x <= 0, to 1e-11, as the 64th power of a short series. Most of the solver's time
    is spent here, and unlike the C library's exp this is vectorised."""
    y = max(x, -60.0) * (1 / 64)
    power = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720))))))
    for _ in range(6):
        power *= power
    return power


@vectorised
def _gains_at_delivery(
    position: float, at: Delivery, i: int, s: int, price_moves: Array, alpha: float, work: Work
) -> None:
    """From the mean i and the price s."""
    price = at.prices[s]
    for n in range(work.gains.size):
        move, power, half = price_moves[n], at.power[i, n], at.half_width[i, n]
        surplus = power - position
        chance = min(max((half - surplus) / (2 * half), 0.0), 1.0)  # of being short
        shortfall = max(-surplus, 0.0) if abs(surplus) >= half else half * chance * chance
        penalty = (at.short[n] + at.long[n]) * shortfall + at.long[n] * surplus
        # The price's own noise is normal, so its certainty equivalent is exact.
        risk = alpha * at.noise * surplus
        work.gains[n] = power * price + surplus * (move - risk / 2) - penalty
        work.slopes[n] = risk - move - (at.short[n] + at.long[n]) * chance + at.long[n]


@vectorised
def _mix(values: Array, weights: Array, alpha: float, worst: Array, out: Array) -> None:
    """The certainty equivalent of each column. The inner loops run along rows, to be vectorised."""
    for k in range(out.size):
        worst[k], out[k] = values[0, k], 0.0
    for row in range(weights.size):
        for k in range(out.size):
            worst[k] = min(worst[k], values[row, k])
    for row in range(weights.size):
        for k in range(out.size):
            term = _exp(alpha * (worst[k] - values[row, k])) if alpha else values[row, k]
            out[k] += weights[row] * term
    if alpha:
        for k in range(out.size):
            out[k] = worst[k] - math.log(out[k]) / alpha


@inlined
def _cubic(values: Array, first: int, stride: int, weights: Array) -> float:
    """Interpolate among four values that lie ``stride`` apart."""
    total = 0.0
    for node in range(4):
        total += weights[node] * values[np.uint64(first + node * stride)]  # unsigned: never wraps
    return total


@inlined
def _work_out(k: int, i: int, onward: Onward, table: Table, alpha: float) -> None:
    """Fill in the table for the position k, as seen from the mean i."""
    to_V, to_mean, to_price = onward.to_V, onward.to_mean, onward.to_price
    _, n_news, n_paths = to_mean.first.shape
    n_prices, n_scenarios = to_price.first.shape
    for c in range(n_paths):
        for j in range(n_news):
            first = n_prices * to_mean.first[i, j, c]
            weights = to_mean.weights[i, j, c]
            out = table.by_path[c, j * n_prices :]
            for s in range(n_prices):
                out[s] = 0.0
            for node in range(to_V.weights.shape[-1]):
                values = onward.values[k, to_V.first[i, j, c] + node]
                share = to_V.weights[i, j, c, node]
                for s in range(n_prices):
                    out[s] += share * _cubic(values, first + s, n_prices, weights)
    # The price does not depend on the path of V, so that is averaged out first.
    _mix(table.by_path, onward.path_weights, alpha, table.worst, table.mixed)
    shocks = n_scenarios // n_news
    for s in range(n_prices):
        for j in range(n_news):
            for n in range(j * shocks, (j + 1) * shocks):
                first = j * n_prices + to_price.first[s, n]
                table.values[k, s, n] = _cubic(table.mixed, first, 1, to_price.weights[s, n])
    table.ready[k] = True


@inlined
def _middle(position: float, grid: Array) -> int:
    """Of the three nearest positions, through whose values a parabola is drawn."""
    k = 1
    while k < grid.size - 2 and position >= (grid[k] + grid[k + 1]) / 2:
        k += 1
    return k


@inlined
def _gains_at_next_trade(
    position: float, grid: Array, k: int, values: Array, s: int, price_moves: Array, work: Work
) -> None:
    """From the price s. ``values`` are the table's, and k is the `_middle`."""
    if grid.size == 1:  # that trade is free, so its value does not depend on the position
        for n in range(work.gains.size):
            work.gains[n] = values[0, s, n] - position * price_moves[n]
            work.slopes[n] = -price_moves[n]
        return
    below = 1 / (grid[k] - grid[k - 1])
    above = 1 / (grid[k + 1] - grid[k])
    across = 1 / (grid[k + 1] - grid[k - 1])
    u, v = position - grid[k - 1], position - grid[k]
    for n in range(work.gains.size):  # Newton's form of the parabola
        left, middle, right = values[k - 1, s, n], values[k, s, n], values[k + 1, s, n]
        rise = (middle - left) * below
        bend = ((right - middle) * above - rise) * across
        work.gains[n] = left + u * (rise + v * bend) - position * price_moves[n]
        work.slopes[n] = rise + (u + v) * bend - price_moves[n]


@vectorised
def _certainty_equivalent(odds: Odds, alpha: float, work: Work) -> tuple[float, float]:
    """Of the gains, with its slope."""
    total = slope = 0.0
    if alpha == 0:
        for n in range(work.gains.size):
            total += odds.weights[n] * work.gains[n]
            slope += odds.weights[n] * work.slopes[n]
        return total, slope
    top = -1e308
    for n in range(work.gains.size):
        top = max(top, odds.log_weights[n] - alpha * work.gains[n])
    for n in range(work.gains.size):
        weight = _exp(odds.log_weights[n] - alpha * work.gains[n] - top)
        total += weight
        slope += weight * work.slopes[n]
    return -(top + math.log(total)) / alpha, slope / total


@inlined
def _narrowed(bracket: Bracket, gap: float, typical: float) -> tuple[Bracket, bool]:
    """The search after a try whose slope was too high by ``gap``, and whether that try will do.

    It is the secant method, which falls back on bisection.
    """
    x, low, high, low_tried, high_tried, x_before, gap_before, tries = bracket
    if gap > 0:
        low, low_tried = x, True
    else:
        high, high_tried = x, True
    tolerance = 1e-6 * typical
    secant = x - gap * (x - x_before) / (gap - gap_before)
    converged = abs(secant - x) < tolerance and abs(gap) < 0.1 * abs(gap_before)
    indifferent = abs(gap) < 1e-10
    if converged or indifferent or high - low < tolerance or tries == 200:
        return bracket, True

    if tries == 0:
        secant = x + math.copysign(0.003 * typical, gap)
    if low < secant < high and (tries < 6 or tries % 2):
        next_x = secant
    elif low_tried and high_tried:
        next_x = (low + high) / 2
    else:
        next_x = high if low_tried else low
    return Bracket(next_x, low, high, low_tried, high_tried, x, gap, tries + 1), False


@kernel
def solve_nodes(
    market: Market,
    odds: Odds,
    delivery: Delivery | None,
    onward: Onward | None,
    table: Table | None,
    work: Work,
    guesses: Array,
    bands: Array,
    values: Array,
) -> None:
    """Fill in the bands, and the value of each holding, by mean and price.

    The last trade has a ``delivery``, and any other ``onward`` and a ``table``.
    """
    alpha, cost = market.risk_aversion, market.cost
    for node in range(bands.shape[0] * bands.shape[1]):
        i, s = node // bands.shape[1], node % bands.shape[1]
        if s == 0 and table is not None:
            for k in range(table.ready.size):
                table.ready[k] = False
        guess = guesses[i] if s == 0 else bands[i, s - 1, 0]

        # The first two tasks seek the edges. Each of the others values one holding.
        low = high = at_low = at_high = 0.0
        for task in range(-2, market.held.size):
            least, greatest = market.least, market.greatest
            if task == -1 and not cost:  # the band is a line
                continue
            if task >= 0:
                held = market.held[task]
                if held <= low or not cost:
                    values[i, s, task] = at_low - cost * (low - held)
                    continue
                if held >= high:
                    values[i, s, task] = at_high - cost * (held - high)
                    continue
                least = greatest = held  # it is kept, so there is just one position to try

            x = min(max(guess, least), greatest)
            bracket = Bracket(x, least, greatest, False, False, math.nan, math.nan, 0)
            wanted = cost if task == -2 else -cost
            found = False
            while not found:
                x = bracket.x
                if delivery is not None:
                    _gains_at_delivery(x, delivery, i, s, odds.price_moves, alpha, work)
                if onward is not None and table is not None:
                    grid = onward.positions
                    k = _middle(x, grid)
                    for near in range(k - 1, min(k + 2, grid.size)):
                        if not table.ready[near]:
                            _work_out(near, i, onward, table, alpha)
                    _gains_at_next_trade(x, grid, k, table.values, s, odds.price_moves, work)
                value, slope = _certainty_equivalent(odds, alpha, work)
                bracket, found = _narrowed(bracket, slope - wanted, market.typical)

            if task == -2:
                low, at_low = x, value
            if task < 0:
                high, at_high = x, value
            else:
                values[i, s, task] = value
        bands[i, s, 0], bands[i, s, 1] = low, high
