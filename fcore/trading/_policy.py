"""What a policy is."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._core import Array, InputError, common_shape, count, flat, floats, require, require_aligned
from ..models import checked_state
from ._problem import Problem, costs_of, limits_of


class Trader(Protocol):
    """All that evaluation asks of a policy."""

    def position(
        self, step: int, *, price: Array, m: Array, V: Array, held: Array
    ) -> ArrayLike: ...


class Policy:
    """A position for every state.

    A policy of your own is a subclass with a `position` method. Any object with one will do.

    Attributes
    ----------
    problem : Problem or None
        The problem that it was made for.
    value : float or None
        The certainty equivalent that the grid solver expects, in EUR; None for the others.
    method : str or None
        The solver that found it.

    Examples
    --------
    >>> class SellNothing(fcore.trading.Policy):
    ...     def position(self, step, price, m, V, held=None):
    ...         return 0.0
    >>> result = fcore.trading.evaluate(SellNothing(), fcore.trading.paper_problem(), 100_000)
    >>> round(result.imbalance_cost, 1)
    1.0
    """

    problem: Problem | None
    value: float | None
    method: ClassVar[str | None] = None

    def __init__(self, problem: Problem | None = None, value: float | None = None) -> None:
        vars(self).update(problem=problem, value=value)  # a subclass may be frozen

    def __init_subclass__(cls) -> None:
        if "_position" in vars(cls):  # as a dataclass, it begins with these two fields
            cls.__annotations__ = {"problem": Problem, "value": float | None, **cls.__annotations__}

    def __repr__(self) -> str:
        problem, value = getattr(self, "problem", None), getattr(self, "value", None)
        trades = f" for {len(problem.leads)} trades" if problem else ""
        worth = "" if value is None else f", worth {value:.4f} EUR"
        solver = f", by method={self.method!r}" if self.method else ""
        return f"<{type(self).__name__}{trades}{worth}{solver}>"

    def position(
        self, step: int, price: ArrayLike, m: ArrayLike, V: ArrayLike, held: ArrayLike | None = None
    ) -> Array:
        """The total to have sold, in MWh, after trade number ``step``, counted from 0.

        Arrays broadcast. ``held`` is the position before this trade; it is needed after the first
        trade if trading has a cost. A policy for a deterministic V ignores ``V``.
        """
        problem, step = getattr(self, "problem", None), count(step, "step", 0)
        if problem is None or not hasattr(self, "_position"):
            raise InputError(
                f"{type(self).__name__} needs a method position(step, price, m, V, held)"
            )
        trades = len(problem.leads)
        require(step < trades, f"step must be below the {trades} trades, got {step}")
        require(
            held is not None or step == 0 or not costs_of(problem)[step],
            "trading has a cost, so give the position held before this trade in held=",
        )
        require_aligned(price=price, m=m, V=V, held=held)
        m, V = checked_state(problem.model, m, V)
        price, held = floats(price, "price"), floats(problem.held if held is None else held, "held")
        shape = common_shape(price=price, m=m, V=V, held=held)
        state = [flat(x, shape) for x in (price, m, V, held)]
        require(all(np.isfinite(x).all() for x in state), "price, m, V and held must be finite")
        return np.clip(self._position(step, *state), *limits_of(problem)).reshape(shape)[()]


@dataclass(frozen=True, eq=False, repr=False)
class Solved(Policy):
    """A solver's policy. It writes ``_position``, which gets checked, flat arrays."""

    problem: Problem
    value: float | None
