"""No-trade bands between two quantiles of the production, for a trader who is risk neutral.

Each MWh of a position is then a bet of its own, on whether the production will reach that far. All
that matters of the state is the chance that it will not, so the dynamic programme has one
dimension: that chance's normal score. The last trade's band is exact. For the earlier ones, the
score moves as if the news were normal, and V fell along its expected path.

Let g(p) be what it is expected to cost, from here on, to have sold the MWh whose chance of not
being produced is p. With c the cost of trading, and ``rise`` the price's expected move,

    at delivery    g(p) = p short - (1 - p) long,
    at a trade     g(p) = rise + E clip(next g(next p), -next c, next c).

The band's edges are where g crosses -c and c. `band_levels` finds those two chances, and
`Bands.edges` turns them into MWh. At the end is the simplest policy of all, the one-line rule.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._core import Array
from ...models import Model, expected_V
from .._imbalance import penalties_by_bin
from .._market import Penalties, Power, drift_of
from .._policy import Solved
from .._problem import (
    Problem,
    costs_of,
    limits_of,
    penalties_of,
    production_at,
    speculation,
    world_of,
)
from .._production import quantiles_of, reach_of

_SCORES = np.linspace(-4.5, 4.5, 121)
_LEVELS = np.concatenate([[0], ndtr(_SCORES[1:-1]), [1]])
_ANGLES = 64  # the steps by which the share of V that is resolved is rounded
_LAST_CHANCE = 1e-3  # that a trade is the last after all, which settles a tie
_FURTHEST = 1e-4  # the quantile that stands for a bound that is infinite


class Ahead(NamedTuple):
    """A trade and those after it, a column each, with one row or a row for each state.

    A row with fewer trades ends in columns with an infinite cost, and no more theta or rise.
    """

    theta: Array  # since the first of them
    cost: Array
    rise: Array  # that the price is expected to make before the next trade, or delivery


class Bands(NamedTuple):
    """What stays the same from trade to trade."""

    model: Model
    power: Power
    penalties: Penalties

    def edges(
        self, m: Array, V: Array, ahead: Ahead, limits: Array, high: Array | float = np.inf
    ) -> Array:
        """The lower and the upper edge, for each state. ``high`` is the outcome's capacity."""
        penalties = self.penalties
        if penalties.correlation and reach_of(self.model, self.power).falls:
            penalties = penalties._replace(correlation=-penalties.correlation)
        left = expected_V(self.model, np.maximum(V, 1e-200)[:, None], ahead.theta) + 1e-300
        levels = band_levels(penalties, left, ahead)
        inner = np.clip(levels, _FURTHEST, 1 - _FURTHEST)
        lower, upper = quantiles_of(self.model, self.power, m, V, inner, high)

        # At a level of 0 or 1, an edge is at a limit, unless that would mean an endless trade.
        least, greatest = limits
        lower = np.where(levels[0] <= 0, least, lower)
        lower = np.where((levels[0] >= 1) & np.isfinite(greatest), greatest, lower)
        upper = np.where((levels[1] <= 0) & np.isfinite(least), least, upper)
        upper = np.where(levels[1] >= 1, greatest, upper)
        return np.clip([lower, upper], least, greatest)


def band_levels(penalties: Penalties, V: Array, ahead: Ahead) -> Array:
    """The probabilities at the two edges, by state. ``V`` is that expected at each trade."""
    kept = np.minimum(V[:, 1:] / V[:, :-1], 1)
    angles = np.round(np.arccos(np.sqrt(kept)) / (math.pi / 2) * _ANGLES)
    # States with the same shares, costs and rises have the same levels, so each is solved once.
    terms = np.hstack([angles, *(np.broadcast_to(x, V.shape) for x in (ahead.cost, ahead.rise))])
    distinct, which = _distinct_rows(terms)
    angles, costs, rises = np.split(distinct, [V.shape[1] - 1, 2 * V.shape[1] - 1], axis=1)

    # The margin is the g of the module's docstring, with a column for each score.
    at_delivery = _at_delivery(penalties)
    margin = at_delivery + rises[:, -1:]
    for step in reversed(range(angles.shape[1])):
        margin = np.clip(margin, -costs[:, [step + 1]], costs[:, [step + 1]])
        for angle in np.unique(angles[:, step]):
            rows = angles[:, step] == angle
            margin[rows] = margin[rows] @ _moves(int(angle))
        margin += rises[:, [step]]
    were_it_last = at_delivery + rises.sum(axis=1, keepdims=True) + 1e-6 * (_LEVELS - 0.5)
    margin += _LAST_CHANCE * (were_it_last - margin)
    margin = np.maximum.accumulate(margin, axis=1)
    return np.array([_crossing(margin, sign * costs[:, 0]) for sign in (-1, 1)])[:, which]


def _distinct_rows(table: Array) -> tuple[Array, Array]:
    """Those rows, and the place of each row among them. `np.unique` is several times slower."""
    order = np.lexsort(table.T[::-1])
    in_order = table[order]
    is_new = np.ones(len(table), dtype=bool)
    is_new[1:] = np.any(in_order[1:] != in_order[:-1], axis=1)
    place = np.empty(len(table), dtype=int)
    place[order] = np.cumsum(is_new) - 1
    return in_order[is_new], place


def _at_delivery(penalties: Penalties) -> Array:
    """One more MWh sold pays the short penalty on lower outcomes, and saves the long on higher."""
    bins = np.diff(_LEVELS)
    short, long = penalties_by_bin(penalties, bins).expected()
    return np.append(0, np.cumsum(bins * (short + long))) - bins @ long


@cache
def _moves(angle: int) -> Array:
    """The chance of each next score, by score now: ``now = cos(a) next + sin(a) news``."""
    if not angle:
        return np.eye(_SCORES.size)
    a = angle / _ANGLES * math.pi / 2
    between = (_SCORES[1:] + _SCORES[:-1])[:, None] / 2
    below = ndtr((math.cos(a) * between - _SCORES) / math.sin(a))
    return np.diff(below, axis=0, prepend=0, append=1)


def _crossing(margin: Array, value: Array) -> Array:
    """The level at which each row reaches its value: 0 if it starts there, and 1 if never."""
    above = np.clip((margin < value[:, None]).sum(axis=1), 1, _LEVELS.size - 1)
    left, right = (margin[np.arange(value.size), i] for i in (above - 1, above))
    share = np.clip((value - left) / np.maximum(right - left, 1e-200), 0, 1)
    return (1 - share) * _LEVELS[above - 1] + share * _LEVELS[above]


class BandsPolicy(Solved):
    """Trade to the nearer of two quantiles of the production, and not at all between them."""

    method = "bands"

    def _position(self, step: int, price: Array, m: Array, V: Array, held: Array) -> Array:
        problem = self.problem
        steps = world_of(problem).steps[step:]
        ahead = Ahead(
            theta=np.cumsum([0, *(x.theta for x in steps[:-1])]),
            cost=costs_of(problem)[step:],
            rise=drift_of(problem.price) * np.array([x.hours for x in steps]),
        )
        bands = Bands(problem.model, problem.power, penalties_of(problem.settlement))
        return np.clip(held, *bands.edges(m, V, ahead, np.array(limits_of(problem))))


def solve_bands(problem: Problem) -> BandsPolicy:
    return BandsPolicy(problem, None)


class RulePolicy(Solved):
    """Sell the forecast's production, and bet on the drift until the last trade."""

    method = "rule"

    def _position(self, step: int, price: Array, m: Array, V: Array, held: Array) -> Array:
        last = step == len(self.problem.leads) - 1
        return production_at(self.problem, m) + (0.0 if last else speculation(self.problem))


def solve_rule(problem: Problem) -> RulePolicy:
    return RulePolicy(problem, None)
