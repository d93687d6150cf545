"""What a policy is, and the one-line rule."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._core import Array, common_shape, count, flat, floats, require
from ._problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class Policy(ABC):
    """A position for every state of ``problem``.

    `evaluate` also takes any object of your own with such a `position` method.

    Attributes
    ----------
    value : float or None
        The certainty equivalent that the solver expects, in EUR; None for LSMC and the rule.
    """

    problem: Problem
    value: float | None

    def __repr__(self) -> str:
        value = "" if self.value is None else f", worth {self.value:.4f} EUR"
        return f"<{type(self).__name__} for {len(self.problem.leads)} trades{value}>"

    def position(
        self, step: int, price: ArrayLike, m: ArrayLike, V: ArrayLike, held: ArrayLike | None = None
    ) -> Array:
        """The total to have sold, in MWh, after trade number ``step``, counted from 0.

        Arrays broadcast. ``held`` is the position before this trade; it is needed after the first
        trade if trading has a cost. A policy for a deterministic V ignores ``V``.
        """
        problem, step = self.problem, count(step, "step", 0)
        require(
            step < len(problem.leads),
            f"step must be below the {len(problem.leads)} trades, got {step}",
        )
        needed = held is None and step and problem._costs[step]
        require(
            not needed, "trading has a cost, so give the position held before this trade in held="
        )
        m, V = problem.model._state(m, V)
        price, held = floats(price, "price"), floats(problem.held if held is None else held, "held")
        shape = common_shape(price=price, m=m, V=V, held=held)
        state = [flat(x, shape) for x in (price, m, V, held)]
        require(all(np.isfinite(x).all() for x in state), "price, m, V and held must be finite")
        return np.clip(self._position(step, *state), *problem.limits or (-np.inf, np.inf)).reshape(
            shape
        )[()]

    @abstractmethod
    def _position(self, step: int, price: Array, m: Array, V: Array, held: Array) -> Array: ...


class RulePolicy(Policy):
    """Sell the forecast's production, and bet on the drift until the last trade."""

    def _position(self, step: int, price: Array, m: Array, V: Array, held: Array) -> Array:
        last = step == len(self.problem.leads) - 1
        return self.problem._production(m) + (0.0 if last else self.problem._speculation)
