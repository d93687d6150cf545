"""The paper's least-squares Monte Carlo.

For each position on a grid, regress the disutility ``exp(-alpha profit)`` on the state, cell by
cell. The least fitted value gives the position, and is carried back to the trade before.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._core import Array, Seed, count, floats, in_threads, require, vectorised
from .._market import PowerCurve
from .._policy import Policy
from .._problem import TRAINING, Problem, Scenarios
from ._cells import Cells, partition, projectors

_CAP = 300.0  # on an exponent: far past any position that could be chosen


@vectorised
def regress(
    starts: Array,
    basis: Array,
    inverses: Array,
    scale: Array,
    lines: Array,
    positions: Array,
    out: Array,
) -> None:
    """Regress ``scale * exp(the larger of two lines in the position)``, for every position.

    ``lines`` holds two intercepts and two slopes a point. ``out`` is (cell, basis, position).
    """
    spacing = (positions[-1] - positions[0]) / (positions.size - 1)
    for cell in range(starts.size - 1):
        part = slice(starts[cell], starts[cell + 1])
        x1, x2, x3, size = basis[1, part], basis[2, part], basis[3, part], scale[part]
        now, ratio, steady = np.empty((2, size.size)), np.empty((2, size.size)), True
        for side in range(2):
            for n in range(size.size):
                level, slope = lines[side, starts[cell] + n], lines[2 + side, starts[cell] + n]
                steady &= abs(level) + abs(slope) * max(-positions[0], positions[-1]) < _CAP
                now[side, n] = math.exp(min(level + slope * positions[0], _CAP))
                ratio[side, n] = math.exp(min(slope * spacing, _CAP))
        first, second, first_ratio, second_ratio = now[0], now[1], ratio[0], ratio[1]
        for k in range(positions.size):
            if not steady:  # the products below, which save an exponential each, could overflow
                for n in range(size.size):
                    i = starts[cell] + n
                    exponent = max(
                        lines[0, i] + lines[2, i] * positions[k],
                        lines[1, i] + lines[3, i] * positions[k],
                    )
                    first[n], second[n] = math.exp(min(max(exponent, -_CAP), _CAP)), 0.0
            s0, s1, s2, s3 = 0.0, 0.0, 0.0, 0.0
            for n in range(size.size):
                y = size[n] * max(first[n], second[n])
                s0, s1, s2, s3 = s0 + y, s1 + y * x1[n], s2 + y * x2[n], s3 + y * x3[n]
                first[n] *= first_ratio[n]
                second[n] *= second_ratio[n]
            for j in range(4):
                row = inverses[cell, j]
                out[cell, j, k] = row[0] * s0 + row[1] * s1 + row[2] * s2 + row[3] * s3


@vectorised
def _least(
    coefficients: Array, cells: Array, basis: Array, order: Array, best: Array, values: Array
) -> None:
    """The least fitted value of each point, and the index of its position."""
    size, mask = coefficients.shape[2], 1
    while mask < size:
        mask = 2 * mask + 1
    for n in order:
        c, x1, x2, x3 = coefficients[cells[n]], basis[1, n], basis[2, n], basis[3, n]
        # An argmin of floats does not vectorise, and a minimum of integers does. So order the bit
        # patterns as the floats are ordered, and let the last few bits carry the index.
        lowest = np.int64(2**63 - 1)
        for k in range(size):
            bits = np.float64(c[0, k] + c[1, k] * x1 + c[2, k] * x2 + c[3, k] * x3).view(np.int64)
            lowest = min(lowest, (bits ^ ((bits >> 63) & (2**63 - 1))) & ~mask | k)
        best[n] = at = lowest & mask
        values[n] = c[0, at] + c[1, at] * x1 + c[2, at] * x2 + c[3, at] * x3


@dataclass(frozen=True, eq=False, repr=False)
class LSMCPolicy(Policy):
    """Take the position with the least fitted disutility."""

    _positions: Array
    _fits: list[tuple[Cells, Array]]

    def _position(self, step: int, price: Array, m: Array, V: Array, held: Array) -> Array:
        (layout, coefficients), states = self._fits[step], _states(self.problem, price, m, V)
        cells = layout.find(states)
        best, values = np.empty(m.size, dtype=np.int64), np.empty(m.size)
        _least(coefficients, cells, layout.basis(states, cells), np.argsort(cells), best, values)
        return self._positions[best]


def _states(problem: Problem, price: Array, m: Array, V: Array) -> Array:
    return np.array([price, m, V] if problem.model._variance.b else [price, m])


def solve_lsmc(
    problem: Problem,
    tick: Callable[[], Any],
    n_paths: int = 200_000,
    cells: int = 15,
    positions: Any = None,
    seed: Seed = 0,
) -> LSMCPolicy:
    require(not problem._costs.any(), "the paper's LSMC has no trading costs; use method='grid'")
    require(
        count(cells, "cells") <= 40, f"cells is the number along each axis, at most 40, got {cells}"
    )
    days = problem._scenarios(count(n_paths, "n_paths", 2), seed, TRAINING)
    return fit(problem, days, int(cells), _controls(problem, days, positions), tick)


def _controls(problem: Problem, days: Scenarios, positions: Any) -> Array:
    if positions is None:  # the paper's: 201, within one capacity, or five with a drift
        curve = problem.power
        sample = (
            np.asarray(curve.speeds) / curve.hub_factor
            if isinstance(curve, PowerCurve)
            else days.outcome
        )
        reach = np.abs(problem._production(sample)).max() or 1
        if problem.price.drift:
            reach = max(5 * reach, 1.5 * abs(problem._speculation))
        least, greatest = problem.limits or (-reach, reach)
        return np.linspace(least, greatest, 201)
    grid = floats(positions, "positions")
    steps = np.diff(grid) if grid.ndim == 1 and grid.size > 1 else np.zeros(1)
    require(
        steps[0] > 0 and np.allclose(steps, steps[0], atol=0), "positions must rise in equal steps"
    )
    least, greatest = problem.limits or (-np.inf, np.inf)
    require(
        least <= grid[0] and grid[-1] <= greatest, "positions must lie within the problem's limits"
    )
    return np.array(grid)


def fit(
    problem: Problem, days: Scenarios, slices: int, positions: Array, tick: Callable[[], Any]
) -> LSMCPolicy:
    power, n = problem._production(days.outcome), days.outcome.size
    revenue = power * days.price[:, -1]
    # A risk-neutral trader is the limit of a small alpha, which needs no second algorithm.
    alpha = problem.risk_aversion or 1e-6 / (
        revenue.std() + np.ptp(positions) * days.price.std() + 1
    )
    carried, fits = np.ones(n), list[tuple[Cells, Array]]()
    for step in reversed(range(len(problem.leads))):
        move = days.price[:, step + 1] - days.price[:, step]
        if fits:
            lines = np.array([0 * move, 0 * move, move, move])
        else:
            short, long, loss = (
                problem.settlement.short,
                problem.settlement.long,
                revenue.mean() - revenue,
            )
            lines = np.array([loss - short * power, loss + long * power, move + short, move - long])
        states = _states(problem, days.price[:, step], days.m[:, step], days.V[:, step])
        layout, order, starts = partition(states, slices if step else 1)
        cells = np.repeat(np.arange(starts.size - 1), np.diff(starts))
        basis = layout.basis(np.take(states, order, axis=1), cells)
        coefficients = np.zeros((starts.size - 1, 4, positions.size))
        data = (
            basis,
            projectors(basis, starts),
            carried[order],
            alpha * np.take(lines, order, axis=1),
        )
        if step:
            in_threads(
                partial(_some_cells, starts, *data, positions, coefficients),
                starts.size - 1,
                slices**2 // 4 + 1,
            )
            best, values = np.empty(n, dtype=np.int64), np.empty(n)
            in_threads(partial(_some_points, coefficients, cells, basis, best, values), n, 1 << 14)
            carried[order] = values / (np.abs(values).max() or 1)
        else:  # every path starts in one cell: sum it in pieces that stay in the cache
            pieces = np.append(np.arange(0, n, 512), n)
            parts, inverses = (
                np.empty((pieces.size - 1, 4, positions.size)),
                np.repeat(data[1], pieces.size, 0),
            )
            in_threads(
                partial(_some_cells, pieces, basis, inverses, *data[2:], positions, parts),
                len(parts),
                32,
            )
            coefficients[0] = parts.sum(axis=0)
        fits.insert(0, (layout, coefficients))
        tick()
    return LSMCPolicy(problem, None, positions, fits)


def _some_cells(
    starts: Array,
    basis: Array,
    inverses: Array,
    scale: Array,
    lines: Array,
    positions: Array,
    out: Array,
    part: slice,
) -> None:
    regress(
        starts[part.start : part.stop + 1],
        basis,
        inverses[part],
        scale,
        lines,
        positions,
        out[part],
    )


def _some_points(
    coefficients: Array, cells: Array, basis: Array, best: Array, values: Array, part: slice
) -> None:
    _least(coefficients, cells, basis, np.arange(part.start, part.stop), best, values)
