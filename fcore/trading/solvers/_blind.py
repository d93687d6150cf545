"""The trader who knows the true laws, but not the day's V.

This is the fair rival for the claim that tracking V pays. Much of V can be told from the forecast's
level and its lead alone, which anyone can see. `UsualV` is that part. A `BlindPolicy` does as a
policy that tracks V would, but feeds it

    V = usual(m) (usual(m) / typical)^bend exp(factor),

with three numbers that `blinded` tunes on simulated days.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..._core import Array
from .._days import Stream
from .._evaluate import accounts, certainty_equivalent
from .._policy import Policy, Solved, collecting
from .._problem import Problem, training_days

_DAYS = 20_000
_MOST_CASES = 10_000
_CASES_A_KNOT = 30


class UsualV(NamedTuple):
    """The square of a surface through the roots of V, straight between knots in m and the lead."""

    levels: Array
    leads: Array
    roots: Array

    @classmethod
    def fitted(cls, m: Array, lead: Array, V: Array) -> "UsualV":
        """Forecasts that are certain, as at night, are left out."""
        rows = np.flatnonzero(V > 0) if V.any() else np.arange(V.size)
        rows = np.random.default_rng(0).permutation(rows)[:_MOST_CASES]
        m, lead, roots = m[rows], lead[rows], np.sqrt(V[rows])
        leads = _knots(lead, min(5, m.size // (5 * _CASES_A_KNOT) + 2))
        levels = _knots(m, min(12, m.size // (leads.size * _CASES_A_KNOT) + 1))
        basis = (_hats(m, levels)[:, None] * _hats(lead, leads)).reshape(-1, m.size)
        ridge = 0.1 * np.eye(len(basis))  # for a knot with no cases
        excess = np.linalg.solve(basis @ basis.T + ridge, basis @ (roots - roots.mean()))
        surface = np.maximum(roots.mean() + excess, roots.min())
        return cls(levels, leads, surface.reshape(levels.size, leads.size))

    def at(self, m: Array, lead: Array, V: Array) -> Array:
        """``V`` only says which forecasts are certain, as everyone knows."""
        by_lead = [np.interp(m, self.levels, column) for column in self.roots.T]
        roots = np.sum(by_lead * _hats(lead, self.leads), axis=0)
        return np.where(V > 0, roots**2, 0)


def _knots(values: Array, most: int) -> Array:
    return np.unique(np.quantile(values, np.linspace(0.005, 0.995, most), method="nearest"))


def _hats(values: Array, knots: Array) -> Array:
    return np.array([np.interp(values, knots, hat) for hat in np.eye(knots.size)])


@dataclass(frozen=True, eq=False, repr=False)
class BlindPolicy(Solved):
    """Do as one who tracks V would, were V a tuned function of the usual one at this level.

    The tuning allows for the tails, which are heavier for not knowing V.
    """

    _tracker: Policy
    _usual: list[UsualV]
    _tuning: Array  # log factors at the last trade and before it, and an exponent less 1

    @property
    def method(self) -> str | None:  # type: ignore[override]
        return self._tracker.method

    def _position(self, step: int, price: Array, m: Array, V: Array, held: Array) -> Array:
        usual = self._usual[step]
        V = usual.at(m, np.zeros(m.size), np.ones(m.size))
        typical = usual.roots.mean() ** 2
        if step and typical:  # at the first trade, V is known
            last, earlier, bend = self._tuning
            factor = last if step == len(self._usual) - 1 else earlier
            V = V * (V / typical) ** bend * np.exp(factor)
        return self._tracker.position(step, price, m, V, held)


def blinded(problem: Problem, tracker: Policy) -> BlindPolicy:
    """The blind policy that earns most, given a policy that tracks V."""
    days = training_days(problem, _DAYS, key=0)
    usual = [UsualV.fitted(m, np.zeros(_DAYS), V) for m, V in zip(days.m.T, days.V.T, strict=True)]
    moves = np.diff(days.price)
    # To a risk-neutral trader the price's chance moves are only noise, so they are given back.
    noise = np.zeros(moves.shape) if problem.risk_aversion else moves - moves.mean(axis=0)

    def loss(tuning: Array) -> float:
        with collecting([]):
            policy = BlindPolicy(problem, None, tracker, usual, tuning)
            earned = accounts(policy, problem, days, [0, Stream.TRAINING_SETTLEMENT])
        positions = np.column_stack([earned[f"position_{i}"] for i in range(moves.shape[1])])
        profit = earned["profit"] + np.sum(positions * noise, axis=1)
        return -certainty_equivalent(profit, problem.risk_aversion)[0]

    options = {"initial_tr_radius": 0.4, "final_tr_radius": 0.04, "maxfev": 30}
    bounds = [(-4, 2), (-4, 2), (-0.9, 4)]
    best = optimize.minimize(loss, np.zeros(3), method="COBYQA", bounds=bounds, options=options)
    return BlindPolicy(problem, None, tracker, usual, best.x)
