"""Dynamic programming by quadrature, on a grid of price, mean, V and the position held."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from ..._core import Array, in_threads, number
from .._policy import Policy
from .._problem import Problem
from . import _bellman as bellman
from ._lattice import Lattice

Solver = Callable[..., None]


@dataclass(frozen=True, eq=False, repr=False)
class GridPolicy(Policy):
    """Trade to the nearer edge of a band, and not at all inside it. With no cost it is a line."""

    _lattice: Lattice
    _bands: list[Array]

    def _position(self, step: int, price: Array, m: Array, V: Array, held: Array) -> Array:
        lattice, x = self._lattice, self._lattice.scale_of(m)
        at_V = lattice.root_V.locate(np.sqrt(V)) if lattice.random_V else np.zeros(V.size)
        at_mean, at_price = (
            lattice.mean.locate(x),
            (price - lattice.prices(step)[0]) / lattice.price_step,
        )
        band = np.empty((2, m.size))
        bellman.read_bands(self._bands[step], at_V, at_mean, at_price, band)
        free = np.abs(band - np.array(lattice.bounds)[:, None]) < 1e-9 * lattice.typical
        # At V = 0 and outside the grid, follow the power curve itself, with its corners.
        exact = np.clip(1 - at_V, 0, 1) * lattice.random_V
        exact[(x < lattice.means[0]) | (x > lattice.means[-1])] = 1
        if (rows := np.flatnonzero(exact)).size:
            nodes = self.problem._production(lattice.outcome_of(lattice.means))
            corner = self.problem._production(m[rows]) - np.interp(
                at_mean[rows], range(nodes.size), nodes
            )
            band[:, rows] += exact[rows] * corner
        if self.problem._costs[step] or self.problem.limits:
            band = np.where(free, np.array([[-np.inf], [np.inf]]), band)
        return (
            np.minimum(np.maximum(held, band[0]), band[1])
            if self.problem._costs[step]
            else _either(band)
        )


def _either(band: Array) -> Array:
    """With no cost the edges agree, unless one is at a limit, where the position belongs."""
    return np.where(band[0] == -np.inf, band[0], band[1])


def solve_grid(
    problem: Problem,
    tick: Callable[[], Any],
    resolution: float = 1.0,
    cover: Mapping[str, Any] | None = None,
) -> GridPolicy:
    lattice = Lattice(problem, number(resolution, "resolution", 0.25, 4), dict(cover or {}))
    guesses = problem._production(lattice.outcome_of(lattice.means))
    transition = cache(partial(problem.model._variance.transition, size=lattice.count(3)))
    penalties = (problem.settlement.short, problem.settlement.long)
    all_bands: list[Array] = []
    values = grid = np.empty(0)
    for step in reversed(range(len(problem.leads))):
        cost, Vs = float(problem._costs[step]), lattice.Vs(step)
        market = (problem.risk_aversion, cost, *lattice.bounds, lattice.typical, *penalties)
        held = lattice.positions if cost and step else np.array([problem.held])
        if step == len(problem.leads) - 1:
            solver = partial(_last_trade, lattice)
        else:
            solver = partial(_earlier_trade, lattice, step, transition, values, grid)
        shape = (Vs.size, lattice.means.size, lattice.prices(step).size)
        bands, values, grid = np.empty((*shape, 2)), np.empty((*shape, held.size)), held
        work = partial(_one_V, solver, Vs, (guesses, market, held), bands, values)
        in_threads(work, Vs.size, chunk=1)
        all_bands.insert(0, bands)
        tick()
    start = values[:, -lattice.mean.first, lattice.price_index, 0]
    value = _V_weights(lattice, np.array([problem.V0]))[0] @ start
    return GridPolicy(problem, float(value), lattice, all_bands)


def _one_V(
    solver: Solver, Vs: Array, shared: tuple[Any, ...], bands: Array, values: Array, part: slice
) -> None:
    solver(Vs[part.start], *shared, bands[part.start], values[part.start])


def _V_weights(lattice: Lattice, Vs: Array) -> Array:
    """The matrix that interpolates from the nodes in V to ``Vs``."""
    if not lattice.random_V:
        return np.ones((Vs.size, 1))
    matrix = np.zeros((Vs.size, lattice.root_V.nodes.size))
    for row, at in zip(matrix, lattice.root_V.locate(np.sqrt(Vs)), strict=True):
        first, *weights = bellman.stencil(at, row.size)
        row[first : first + 4] = weights
    return matrix


def _table(log_weights: Array, price_moves: Array, more: int) -> Array:
    log_weights = log_weights - np.logaddexp.reduce(log_weights)
    return np.column_stack(
        [log_weights, np.exp(log_weights), price_moves, np.empty((price_moves.size, more))]
    )


def _last_trade(lattice: Lattice, V: float, *rest: Any) -> None:
    problem, (hours, _, correlation) = lattice.problem, lattice.problem._steps[-1]
    chance, points, news = lattice.outcome_bins(V)
    shock = problem.price.volatility * math.sqrt(hours)
    table = _table(np.log(chance), problem.price.drift * hours + shock * correlation * news, 2)
    noise = shock**2 * (1 - correlation**2 * (chance @ news**2))
    # Production is taken as uniform within a bin, which rounds the corner of the penalty.
    low, high = np.moveaxis(
        problem._production(lattice.outcome_of(lattice.means[:, None, None] + points)), 2, 0
    )
    half = np.maximum(abs(high - low) * math.sqrt(3) / 2, 1e-12 * lattice.typical)
    bellman.last_trade(
        table, np.stack([(low + high) / 2, half], axis=-1), noise, lattice.prices(-1), *rest
    )


def _earlier_trade(
    lattice: Lattice,
    step: int,
    transition: Callable[..., Any],
    values: Array,
    grid: Array,
    V: float,
    *rest: Any,
) -> None:
    problem, (hours, theta, correlation) = lattice.problem, lattice.problem._steps[step]
    shock, drift = problem.price.volatility * math.sqrt(hours), problem.price.drift * hours
    # A speculator's utility is decided by prices that undo the drift, so the nodes must reach them.
    tilt = min(abs(drift) / shock, 20) if shock and problem.risk_aversion else 0.0
    news, own = (
        spacing * np.arange(-(n := math.ceil((4.8 + tilt * share) / spacing)), n + 1)
        for spacing, share in [
            (0.7 / lattice.resolution, abs(correlation)),
            (1.05, 1),
        ]
    )
    shocks = shock * (correlation * news[:, None] + math.sqrt(1 - correlation**2) * own).ravel()
    table = _table(-(news[:, None] ** 2 + own**2).ravel() / 2, drift + shocks, grid.size)
    weights, ends, integrals = transition(V, round(theta, 14))
    weights, ends, integrals = (x[weights > 1e-12] for x in (weights, ends, integrals))
    moves = np.sqrt(integrals)[:, None] * news - problem.model._skew * integrals[:, None]
    after = np.tensordot(_V_weights(lattice, ends), values, 1).reshape(
        ends.size, lattice.means.size, -1
    )
    axis = (
        float(lattice.mean.centre),
        float(lattice.mean.scale),
        lattice.mean.step,
        float(-lattice.mean.first),
    )
    bellman.earlier_trade(
        table,
        shocks / lattice.price_step,
        after,
        weights / weights.sum(),
        moves,
        lattice.means,
        axis,
        grid,
        *rest,
    )
