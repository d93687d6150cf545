"""The paper's solver: least-squares Monte Carlo.

Maximising the certainty equivalent is minimising the *disutility* ``E exp(-alpha profit)``, which
is a product over the trades. So, working back from delivery, with S the price and phi the position,

    v_N       = exp(-alpha (f(X) S_T - penalty(phi))),
    v_i(state) = min over phi of  E[v_{i+1} exp(alpha phi (S_{i+1} - S_i)) | state].

LSMC simulates many days. For each position on a grid, it estimates that expectation by regressing
on the state ``(S, m, V)``, cell by cell; see `_cells`. The least fitted value gives the position,
and is carried back to the trade before. `fit_on` is that induction, and the place to start.

Nothing here depends on the position held, so trading must be free of cost.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._core import Array, Seed, count, floats, progress_bar, require
from .._days import Ranges, V_is_known, entropy, trusted_ranges
from .._market import PowerCurve, Scenarios, brownian, produced
from .._policy import Solved, report_untrusted
from .._problem import (
    Problem,
    limits_of,
    penalties_of,
    speculation,
    training_days,
    training_penalty,
)
from ._cells import CAP, Cells, Line, Partition, least_fitted, partition, sums_for_lines


@dataclass(frozen=True, eq=False, repr=False)
class LSMCPolicy(Solved):
    """Take the position with the least fitted disutility."""

    method = "lsmc"
    _positions: Array
    _fits: list[tuple[Cells, Array]]
    _trusted: Ranges

    def _position(self, step: int, price: Array, m: Array, V: Array, held: Array) -> Array:
        report_untrusted(self._trusted, step, price=price, m=m, V=V)
        layout, coefficients = self._fits[step]
        states = _states(self.problem, price, m, V)
        cells = layout.find(states)
        best, _ = least_fitted(coefficients, cells, layout.basis(states, cells))
        return self._positions[best]


def _states(problem: Problem, price: Array, m: Array, V: Array) -> Array:
    return np.array([price, m] if V_is_known(problem.model) else [price, m, V])


def solve_lsmc(
    problem: Problem,
    n_paths: int = 200_000,
    cells: int = 15,
    positions: ArrayLike | None = None,
    seed: Seed = 0,
) -> LSMCPolicy:
    """See `solve` for the options."""
    slices = count(cells, "cells")
    key = entropy(seed)
    require(slices <= 40, f"cells is the number along each axis, at most 40, got {cells}")
    days = training_days(problem, count(n_paths, "n_paths", 2), key)
    grid = _usual_positions(problem, days) if positions is None else _checked(problem, positions)
    return fit_on(problem, days, slices, grid, key)


def _usual_positions(problem: Problem, days: Scenarios) -> Array:
    """The paper's: 201, within one capacity, or five with a drift."""
    curve, price = problem.power, brownian(problem.price)
    outcomes = days.outcome
    if isinstance(curve, PowerCurve):
        outcomes = np.asarray(curve.speeds) / curve.hub_factor
    reach = np.abs(produced(problem.power, outcomes)).max() or 1
    if price and price.drift:
        reach = max(5 * reach, 1.5 * abs(speculation(problem)))
    least, greatest = problem.limits or np.clip([-reach, reach], *limits_of(problem))
    return np.linspace(least, greatest, 201)


def _checked(problem: Problem, positions: ArrayLike) -> Array:
    grid = np.array(floats(positions, "positions"))
    steps = np.diff(grid) if grid.ndim == 1 and grid.size > 1 else np.zeros(1)
    even = steps[0] > 0 and np.allclose(steps, steps[0], atol=0)
    require(even, "positions must rise in equal steps")
    least, greatest = limits_of(problem)
    inside = least <= grid[0] and grid[-1] <= greatest
    require(inside, "positions must lie within the problem's limits")
    return grid


def fit_on(
    problem: Problem, days: Scenarios, slices: int, positions: Array, key: int = 0
) -> LSMCPolicy:
    """The backward induction, on given days."""
    revenue = produced(problem.power, days.outcome) * days.price[:, -1]
    # A risk-neutral trader is the limit of a small alpha, which needs no second algorithm.
    at_stake = revenue.std() + np.ptp(positions) * days.price.std() + 1
    alpha = problem.risk_aversion or 1e-6 / at_stake
    carried = np.ones(revenue.size)  # v at the next trade, but for a constant factor
    fits: list[tuple[Cells, Array]] = []
    with progress_bar(len(problem.leads), "solving") as bar:
        for step in reversed(range(len(problem.leads))):
            states = _states(problem, days.price[:, step], days.m[:, step], days.V[:, step])
            sample = partition(states, slices if step else 1)  # every day starts in one state
            if fits:
                rise = days.price[:, step + 1] - days.price[:, step]
                move = Line(level=np.zeros(rise.size), slope=alpha * rise)
                sums = sums_for_lines(sample, carried, move, move, positions)
            else:
                sums = _sums_at_delivery(problem, days, sample, alpha, positions, key)
            coefficients = sample.coefficients(sums)
            if step:
                _, least = least_fitted(coefficients, sample.cells, sample.basis)
                carried[sample.order] = least / (np.abs(least).max() or 1)
            fits.insert(0, (sample.layout, coefficients))
            bar.update()
    return LSMCPolicy(problem, None, positions, fits, trusted_ranges(days, problem.model))


def _sums_at_delivery(
    problem: Problem, days: Scenarios, sample: Partition, alpha: float, positions: Array, key: int
) -> Array:
    """The sums of the last trade's targets. Fixed penalties make each exponent a pair of lines."""
    power = produced(problem.power, days.outcome)
    move = days.price[:, -1] - days.price[:, -2]
    revenue = power * days.price[:, -1]
    loss = revenue.mean() - revenue
    fixed = penalties_of(problem.settlement)
    if fixed.known and not fixed.random:
        if_short = Line(alpha * (loss - fixed.short * power), alpha * (move + fixed.short))
        if_long = Line(alpha * (loss + fixed.long * power), alpha * (move - fixed.long))
        return sums_for_lines(sample, np.ones(power.size), if_short, if_long, positions)
    penalty = training_penalty(problem, days, key)
    sums = []
    for position in positions:
        exponent = alpha * (loss + position * move + penalty(power - position))
        sums.append(sample.sums(np.exp(np.clip(exponent, -CAP, CAP))))
    return np.stack(sums, axis=-1)
