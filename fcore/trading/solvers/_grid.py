"""Dynamic programming by quadrature, on a grid of V, the mean, the price and the position held."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._core import Array, in_threads, number, progress_bar, require
from ...models import ends_by_news, step_rule
from .._imbalance import penalties_by_bin
from .._problem import Problem, costs_of
from . import _bellman as bellman
from ._axis import cubic_stencil
from ._bins import outcome_bins
from ._grid_policy import GridPolicy
from ._lattice import Lattice, build_lattice


class Stage(NamedTuple):
    """One trade, solved."""

    bands: Array  # by V, mean, price and edge
    values: Array  # by the position held, V, and then mean and price together
    held: Array


def solve_grid(
    problem: Problem, resolution: float = 1.0, cover: Mapping[str, ArrayLike] | None = None
) -> GridPolicy:
    lattice = build_lattice(problem, number(resolution, "resolution", 0.25, 4), cover or {})
    bands: list[Array] = []
    stage = None
    with progress_bar(len(problem.leads), "solving") as bar:
        for step in reversed(range(len(problem.leads))):
            stage = solve_trade(lattice, step, stage, lattice.Vs(step), lattice.mean.nodes)
            bands.insert(0, stage.bands)
            bar.update()
    assert stage is not None
    at_V0 = (_to_Vs(lattice, np.array([problem.V0])) @ stage.values).reshape(lattice.mean.size, -1)
    at_m0 = lattice.mean.locate(lattice.diffusion.scaled(np.array([problem.m0])))
    (first,), (weights,) = cubic_stencil(at_m0, lattice.mean.size)
    value = weights @ at_V0[first : first + 4, lattice.price_offsets.size // 2]
    require(
        np.isfinite(value) and all(np.isfinite(band).all() for band in bands),
        "the grid cannot hold this problem's numbers; use method='search'",
    )
    return GridPolicy(problem, float(value), lattice, bands)


def solve_trade(
    lattice: Lattice, step: int, following: Stage | None, Vs: Array, means: Array
) -> Stage:
    """At these values of V and of the scaled mean, and at the lattice's prices."""
    problem, cost = lattice.problem, float(costs_of(lattice.problem)[step])
    # What is held matters only if trading has a cost, and is known at the first trade.
    held = lattice.positions if cost and step else np.array([problem.held])
    market = bellman.Market(problem.risk_aversion, cost, *lattice.bounds, lattice.typical, held)
    guesses, prices = lattice.production_at(means), lattice.prices(step)
    nodes = (Vs.size, means.size, prices.size)
    bands, values = np.empty((*nodes, 2)), np.empty((*nodes, held.size))

    def work(part: slice) -> None:
        v = part.start
        if following is None:
            odds, delivery = _to_delivery(lattice, Vs[v], means)
            bellman.last_trade(odds, delivery, prices, guesses, market, bands[v], values[v])
        else:
            odds, onward = _to_next_trade(lattice, step, Vs[v], means, following)
            bellman.earlier_trade(odds, onward, guesses, market, bands[v], values[v])

    in_threads(work, Vs.size, chunk=1)
    by_held = np.moveaxis(values, -1, 0).reshape(held.size, Vs.size, -1)
    return Stage(bands, np.ascontiguousarray(by_held), held)


def _odds(log_weights: Array, price_moves: Array) -> bellman.Odds:
    log_weights = log_weights - np.logaddexp.reduce(log_weights)
    return bellman.Odds(np.exp(log_weights), log_weights, price_moves)


def _to_delivery(lattice: Lattice, V: float, means: Array) -> tuple[bellman.Odds, bellman.Delivery]:
    """A scenario for each bin of the outcome and, if risk matters, each group of penalties."""
    price, step, bins = lattice.price, lattice.steps[-1], outcome_bins(lattice, V)
    penalties = penalties_by_bin(lattice.settlement, bins.chance)
    if lattice.problem.risk_aversion:
        chances = bins.chance[:, None] * penalties.chance
        each, group = np.nonzero(penalties.chance > 1e-7)
        chance, short, long = chances[each, group], penalties.short[group], penalties.long[group]
    else:
        each, chance, (short, long) = np.arange(bins.chance.size), bins.chance, penalties.expected()
    shock, correlation = price.volatility * math.sqrt(step.hours), price.correlation * step.overlap
    odds = _odds(np.log(chance), price.drift * step.hours + shock * correlation * bins.news[each])
    # Production is taken as uniform within a bin, which rounds the corner of the penalty.
    at_points = lattice.production_at(means[:, None, None] + bins.points).take(each, axis=1)
    left, right = at_points[..., 0], at_points[..., 1]
    return odds, bellman.Delivery(
        power=(left + right) / 2,
        half_width=np.maximum(abs(right - left) * math.sqrt(3) / 2, 1e-12 * lattice.typical),
        price=math.nan,  # each node has its own
        noise=float(shock**2 * (1 - correlation**2 * (bins.chance @ bins.news**2))),
        short=short,
        long=long,
    )


def _to_next_trade(
    lattice: Lattice, index: int, V: float, means: Array, following: Stage
) -> tuple[bellman.Odds, bellman.Onward]:
    """A scenario for each news in the forecast, with each shock of the price's own."""
    price, step, diffusion = lattice.price, lattice.steps[index], lattice.diffusion
    shock, correlation = price.volatility * math.sqrt(step.hours), price.correlation * step.overlap
    drift = price.drift * step.hours
    # A speculator's utility is decided by prices that undo the drift, so the nodes must reach them.
    tilt = min(abs(drift) / shock, 20) if shock and lattice.problem.risk_aversion else 0.0
    spacing = 0.2 if lattice.steep else 0.7
    news = _normal_nodes(spacing / lattice.resolution, 4.8 + tilt * abs(correlation))
    # Any coarser, and the rule would get the price's variance wrong.
    own = _normal_nodes(1.05 / max(lattice.resolution, 1), 4.8 + tilt if shock else 0)
    shocks = shock * (correlation * news[:, None] + math.sqrt(1 - correlation**2) * own).ravel()
    odds = _odds(-(news[:, None] ** 2 + own**2).ravel() / 2, drift + shocks)

    rule = step_rule(diffusion, V, round(step.theta, 14), lattice.nodes(3, at_a_jump=6))
    rule = type(rule)(*(x[rule.weights > 1e-12] for x in rule))
    moves = news[:, None] * np.sqrt(rule.integrals) - diffusion.skew * rule.integrals
    ends = ends_by_news(diffusion, means, news, rule)
    if ends is None or lattice.root_V is None:
        values = _to_Vs(lattice, rule.ends) @ following.values
        to_V = np.empty((0, 0, 0), dtype=np.int64), np.empty((0, 0, 0, 4))
    else:  # V is not extrapolated: far up the grid, a slope can take it anywhere
        top = lattice.root_V.size - 1
        values = following.values
        to_V = cubic_stencil(np.minimum(lattice.locate_V(ends), top), top + 1)
    means_reached = lattice.mean.locate(means[:, None, None] + moves)
    n_prices = lattice.price_offsets.size
    prices_reached = np.arange(n_prices)[:, None] + shocks / lattice.price_spacing
    return odds, bellman.Onward(
        values=values,
        positions=following.held,
        path_weights=rule.weights / rule.weights.sum(),
        to_V=bellman.Stencils(*to_V),
        to_mean=bellman.Stencils(*cubic_stencil(means_reached, lattice.mean.size)),
        to_price=bellman.Stencils(*cubic_stencil(prices_reached, n_prices)),
    )


def _normal_nodes(spacing: float, reach: float) -> Array:
    """For the trapezoid rule over a standard normal score."""
    n = math.ceil(reach / spacing)
    return spacing * np.arange(-n, n + 1)


def _to_Vs(lattice: Lattice, Vs: Array) -> Array:
    """The matrix that interpolates from the nodes in V to ``Vs``."""
    if lattice.root_V is None:
        return np.ones((Vs.size, 1))
    first, weights = cubic_stencil(lattice.locate_V(Vs), lattice.root_V.size)
    matrix = np.zeros((Vs.size, lattice.root_V.size))
    np.put_along_axis(matrix, first[:, None] + np.arange(4), weights, axis=1)
    return matrix
