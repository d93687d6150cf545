"""What a policy is, how one is followed, and how it says that it is only guessing.

A policy maps the state at a trade, ``(price, m, V)`` and the position held, to the total that
should then have been sold. A reader's policy needs only a method ``position``. A solver's is a
`Solved`, whose `Policy.position` checks and flattens the state before its own ``_position`` sees
it. `asked` puts one trade to either, and `follow` all the trades of many days.

A solver's policy is right only on its grid, or near the days that it learnt from. Asked about other
states it still answers, but calls `report_strays`, which warns. Among a million simulated days a
few always stray, so an evaluation is `collecting` those reports, and warns only if they add up.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._core import (
    Array,
    DataWarning,
    InputError,
    common_shape,
    count,
    flat,
    floats,
    require,
    require_aligned,
)
from ..models import checked_state
from ._days import Ranges
from ._market import Scenarios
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
        # A reader's dataclass that writes ``_position`` takes these two fields before its own.
        if "_position" in vars(cls):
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
        problem = getattr(self, "problem", None)
        step = count(step, "step", 0)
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
        price = floats(price, "price")
        held = floats(problem.held if held is None else held, "held")
        shape = common_shape(price=price, m=m, V=V, held=held)
        state = [flat(x, shape) for x in (price, m, V, held)]
        require(all(np.isfinite(x).all() for x in state), "price, m, V and held must be finite")
        return np.clip(self._position(step, *state), *limits_of(problem)).reshape(shape)[()]


@dataclass(frozen=True, eq=False, repr=False)
class Solved(Policy):
    """A solver's policy. It writes ``_position``, which gets checked, flat arrays."""

    problem: Problem
    value: float | None


def require_policy(policy: object, who: str = "a policy") -> None:
    require(hasattr(policy, "position"), f"{who} needs a method position(step, price, m, V, held)")


def asked(
    policy: Trader, step: int, state: dict[str, Array], limits: Sequence[float], who: str
) -> Array:
    """A policy's positions at one trade, checked. It gets copies, so it may work in place."""
    answer = policy.position(step, **{name: values.copy() for name, values in state.items()})
    position = floats(answer, f"the position of {who}")
    rows = state["m"].size
    least, greatest = limits
    require(
        position.shape in ((), (1,), (rows,)),
        f"at trade {step}, {who} gave the shape {position.shape} for {rows} rows",
    )
    require(
        np.all(np.isfinite(position) & (least <= position) & (position <= greatest)),
        f"at trade {step}, the position of {who} is missing or beyond the limits",
    )
    return position


def follow(policy: Trader, days: Scenarios, held: float, limits: Sequence[float]) -> Array:
    """The position after each trade, with a row for each day."""
    paths, trades = days.m.shape
    positions = np.empty((paths, trades), order="F")
    holding = np.full(paths, held)
    for step in range(trades):
        state = {"price": days.price[:, step], "m": days.m[:, step], "V": days.V[:, step]}
        positions[:, step] = asked(policy, step, state | {"held": holding}, limits, "the policy")
        holding = positions[:, step]
    return positions


class Strays(NamedTuple):
    """Of the states in one call of a policy, those at which it had to guess."""

    asked: int
    strayed: int
    ends: dict[str, list[float]]  # by coordinate, the least and greatest stray value, if any
    on_a_grid: bool


_reports: ContextVar[list[Strays] | None] = ContextVar("reports", default=None)


@contextmanager
def collecting(reports: list[Strays]) -> Iterator[None]:
    """Within this block and thread, strays are added to ``reports``, and not warned of."""
    token = _reports.set(reports)
    try:
        yield
    finally:
        _reports.reset(token)


def report_strays(state: dict[str, Array], outside: dict[str, Array], on_a_grid: bool) -> None:
    """``outside`` marks the stray values of each coordinate."""
    strayed = np.logical_or.reduce(list(outside.values()))
    ends = {}
    for name, rows in outside.items():
        values = state[name][rows]
        ends[name] = [values.min(), values.max()] if values.size else []
    report = Strays(strayed.size, int(strayed.sum()), ends, on_a_grid)
    reports = _reports.get()
    if reports is None:
        warn_of_strays([report], stacklevel=5)
    else:
        reports.append(report)


def report_untrusted(trusted: Ranges, step: int, **state: Array) -> None:
    """For a policy that was learnt on simulated days."""
    outside = {
        name: (state[name] < low[step]) | (state[name] > high[step])
        for name, (low, high) in trusted.items()
    }
    report_strays(state, outside, on_a_grid=False)


def warn_of_strays(
    reports: list[Strays], tolerated: float = 0.0, prefix: str = "", stacklevel: int = 4
) -> None:
    """Warn if more than the ``tolerated`` share of the states strayed, and say what covers them."""
    asked = sum(report.asked for report in reports)
    strayed = sum(report.strayed for report in reports)
    if strayed <= tolerated * asked:
        return
    ends: dict[str, list[float]] = {}
    for report in reports:
        for name, values in report.ends.items():
            ends.setdefault(name, []).extend(float(f"{value:.4g}") for value in values)
    cover = {name: sorted({min(values), max(values)}) for name, values in ends.items() if values}
    if all(report.on_a_grid for report in reports if report.strayed):
        where = "off the policy's grid"
        cure = f"use solve(problem, cover={cover})"
    else:
        where = "far from the days that the policy learnt from"
        cure = f"solve a problem that starts near {cover}"
    message = (
        f"{prefix}{strayed:,} of {asked:,} states are {where}, so their positions are only a "
        f"guess. To cover them, {cure}"
    )
    warnings.warn(message, DataWarning, stacklevel=stacklevel)
