"""Kernels of the grid solver: one step of the dynamic programme, for one value of V.

Values are certainty equivalents, in EUR, so that a large risk aversion cannot overflow. A ``table``
has a row for each scenario: its log weight, weight and price change, and then either the value
afterwards at each position of a grid, or, before delivery, the production and its half-width.
"""

import math

import numpy as np

from ..._core import Array, inlined, kernel

# risk aversion, cost, least and greatest position, a typical position, short and long penalties
Market = tuple[float, float, float, float, float, float, float]
Axis = tuple[float, float, float, float]  # centre, scale, step, index of the centre


@inlined
def locate(x: float, axis: Axis) -> float:
    """The fractional index of x on nodes that are evenly spaced in asinh((x - centre) / scale)."""
    return math.asinh((x - axis[0]) / axis[1]) / axis[2] + axis[3]


@kernel
def stencil(at: float, size: int) -> tuple[int, float, float, float, float]:
    """The first of four nodes and their weights: cubic within the grid, and linear beyond it."""
    if at < 0:
        return 0, 1 - at, at, 0.0, 0.0
    if at > size - 1:
        return size - 4, 0.0, 0.0, size - 1 - at, at - size + 2
    first = min(max(int(at) - 1, 0), size - 4)
    a = at - first
    b, c, d = a - 1, a - 2, a - 3
    return first, -b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6


@inlined
def _interpolate(rows: Array, at: float, out: Array) -> None:
    i, a, b, c, d = stencil(at, rows.shape[0])
    for k in range(out.size):
        out[k] = a * rows[i, k] + b * rows[i + 1, k] + c * rows[i + 2, k] + d * rows[i + 3, k]


@kernel
def _objective(
    position: float,
    table: Array,
    grid: Array,
    price: float,
    noise: float,
    market: Market,
    work: Array,
) -> tuple[float, float]:
    """The certainty equivalent of a position, and its slope. An empty grid means delivery."""
    alpha, short, long, size = market[0], market[5], market[6], table.shape[0]
    if grid.size == 0:
        for n in range(size):
            move, power, half = table[n, 2], table[n, 3], table[n, 4]
            surplus = power - position
            chance = min(max((half - surplus) / (2 * half), 0.0), 1.0)  # of being short
            shortfall = max(-surplus, 0.0) if abs(surplus) >= half else half * chance * chance
            penalty = (short + long) * shortfall + long * surplus
            # The price's own noise is normal, so its certainty equivalent is exact.
            work[0, n] = power * price + surplus * (move - alpha * noise * surplus / 2) - penalty
            work[1, n] = alpha * noise * surplus - move - (short + long) * chance + long
    elif grid.size == 1:
        for n in range(size):
            work[0, n], work[1, n] = table[n, 3] - position * table[n, 2], -table[n, 2]
    else:  # the parabola through the three nearest positions
        i = min(max(int(np.searchsorted(grid, position)), 1), grid.size - 1)
        i = min(max(i - 1 if position - grid[i - 1] < grid[i] - position else i, 1), grid.size - 2)
        below, above = 1 / (grid[i] - grid[i - 1]), 1 / (grid[i + 1] - grid[i])
        across, u, v = 1 / (grid[i + 1] - grid[i - 1]), position - grid[i - 1], position - grid[i]
        for n in range(size):
            rise = (table[n, i + 3] - table[n, i + 2]) * below
            bend = ((table[n, i + 4] - table[n, i + 3]) * above - rise) * across
            work[0, n] = table[n, i + 2] + u * (rise + v * bend) - position * table[n, 2]
            work[1, n] = rise + (u + v) * bend - table[n, 2]
    total, slope = 0.0, 0.0
    if alpha == 0:
        for n in range(size):
            total += table[n, 1] * work[0, n]
            slope += table[n, 1] * work[1, n]
        return total, slope
    top = -math.inf
    for n in range(size):
        top = max(top, table[n, 0] - alpha * work[0, n])
    for n in range(size):
        weight = math.exp(table[n, 0] - alpha * work[0, n] - top)
        total += weight
        slope += weight * work[1, n]
    return -(top + math.log(total)) / alpha, slope / total


@kernel
def _choose(
    guess: float,
    table: Array,
    grid: Array,
    price: float,
    noise: float,
    market: Market,
    work: Array,
    held: Array,
    band: Array,
    values: Array,
) -> None:
    """The band in which a trade does not pay its cost, and the value of each position held.

    The objective is concave, so each edge is where its slope equals plus or minus the cost.
    """
    _, cost, least, greatest, typical, _, _ = market
    at_edge = np.empty(2)
    for edge in range(2 if cost else 1):
        low, high, low_seen, high_seen = least, greatest, False, False
        x, x_before, gap_before = min(max(guess, least), greatest), math.nan, math.nan
        for iteration in range(200):
            at_edge[edge], slope = _objective(x, table, grid, price, noise, market, work)
            gap = slope - (cost if edge == 0 else -cost)
            if gap > 0:
                low, low_seen = x, True
            else:
                high, high_seen = x, True
            secant = x - gap * (x - x_before) / (gap - gap_before)
            if abs(gap) < 1e-10 or high - low < 1e-6 * typical:  # indifferent, or found
                break
            if abs(secant - x) < 1e-6 * typical and abs(gap) < 0.1 * abs(gap_before):
                break
            x_before, gap_before = x, gap
            if iteration == 0:
                secant = x + math.copysign(0.003 * typical, gap)
            if low < secant < high and (iteration < 6 or iteration % 2):
                x = secant
            elif low_seen and high_seen:
                x = (low + high) / 2
            else:
                x = high if low_seen else low
        band[edge] = x
    if cost == 0:
        band[1], at_edge[1] = band[0], at_edge[0]
    for k in range(held.size):
        if held[k] <= band[0] or cost == 0:
            values[k] = at_edge[0] - cost * (band[0] - held[k])
        elif held[k] >= band[1]:
            values[k] = at_edge[1] - cost * (held[k] - band[1])
        else:
            values[k] = _objective(held[k], table, grid, price, noise, market, work)[0]


@kernel
def last_trade(
    table: Array,
    powers: Array,
    noise: float,
    prices: Array,
    guesses: Array,
    market: Market,
    held: Array,
    bands: Array,
    values: Array,
) -> None:
    """Fill bands and values, by mean and price, for the trade before delivery."""
    work, no_grid = np.empty((2, table.shape[0])), np.empty(0)
    for i in range(guesses.size):
        for n in range(table.shape[0]):
            table[n, 3], table[n, 4] = powers[i, n, 0], powers[i, n, 1]
        guess = guesses[i]
        for s in range(prices.size):
            _choose(
                guess,
                table,
                no_grid,
                prices[s],
                noise,
                market,
                work,
                held,
                bands[i, s],
                values[i, s],
            )
            guess = bands[i, s, 0]


@kernel
def earlier_trade(
    table: Array,
    price_steps: Array,
    after: Array,
    weights: Array,
    moves: Array,
    means: Array,
    axis: Axis,
    grid: Array,
    guesses: Array,
    market: Market,
    held: Array,
    bands: Array,
    values: Array,
) -> None:
    """Fill bands and values, by mean and price, from the values at the next trade.

    ``after[c]`` holds those by mean, then price and position, at the V where path c of the variance
    ends. With news j, that path moves the mean by ``moves[c, j]``. The rows of ``table`` run
    through the news, and for each through the price's own shock.
    """
    alpha, (paths, news), n_prices = market[0], moves.shape, values.shape[1]
    work, shocks = np.empty((2, table.shape[0])), table.shape[0] // news
    reached, given_news = np.empty((paths, after.shape[2])), np.empty((news, after.shape[2]))
    by_price = given_news.reshape(news, n_prices, grid.size)
    for i in range(means.size):
        for j in range(news):
            for c in range(paths):
                _interpolate(after[c], locate(means[i] + moves[c, j], axis), reached[c])
            for k in range(after.shape[2]):
                worst, total = math.inf, 0.0
                for c in range(paths):
                    worst = min(worst, reached[c, k])
                for c in range(paths):
                    gain = reached[c, k] - worst
                    total += weights[c] * (math.exp(-alpha * gain) if alpha else gain)
                given_news[j, k] = worst + (-math.log(total) / alpha if alpha else total)
        guess = guesses[i]
        for s in range(n_prices):
            for n in range(table.shape[0]):
                _interpolate(by_price[n // shocks], s + price_steps[n], table[n, 3:])
            _choose(guess, table, grid, 0.0, 0.0, market, work, held, bands[i, s], values[i, s])
            guess = bands[i, s, 0]


@kernel
def read_bands(bands: Array, at_V: Array, at_mean: Array, at_price: Array, out: Array) -> None:
    """Interpolate both edges linearly, at fractional indices; outside, take the nearest."""
    for n in range(at_mean.size):
        (v, dv), (i, di) = _cell(at_V[n], bands.shape[0]), _cell(at_mean[n], bands.shape[1])
        s, ds = _cell(at_price[n], bands.shape[2])
        out[0, n] = out[1, n] = 0.0
        for a in range(min(2, bands.shape[0])):
            for b in range(2):
                weight = (dv if a else 1 - dv) * (di if b else 1 - di)
                for edge in range(2):
                    left, right = bands[v + a, i + b, s, edge], bands[v + a, i + b, s + 1, edge]
                    out[edge, n] += weight * (left + ds * (right - left))


@inlined
def _cell(at: float, size: int) -> tuple[int, float]:
    at = min(max(at, 0.0), size - 1.0)
    first = max(min(int(at), size - 2), 0)
    return first, at - first
