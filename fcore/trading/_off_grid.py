"""Tell the user of states at which a policy had to guess."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

import numpy as np

from .._core import Array, DataWarning

RARE = 0.002  # so small a share of the states cannot move an evaluation


@dataclass
class Tally:
    """How many states were asked for, how many were off the grid, and how far those reached."""

    asked: int = 0
    off: int = 0
    reach: dict[str, tuple[float, float]] = field(default_factory=dict)
    can_cover: bool = True  # only the grid solver takes cover=

    def add(self, other: "Tally") -> None:
        self.asked += other.asked
        self.off += other.off
        self.can_cover &= other.can_cover or not other.off
        for name, (low, high) in other.reach.items():
            before = self.reach.get(name, (low, high))
            self.reach[name] = min(low, before[0]), max(high, before[1])

    def warn(self, tolerated: float = 0.0) -> None:
        """Warn, if more than this share of the states was off the grid."""
        if self.off > tolerated * self.asked:
            cover = {
                name: sorted({float(f"{end:.4g}") for end in ends})
                for name, ends in self.reach.items()
            }
            if self.can_cover:
                where, cure = "off the policy's grid", f"use solve(problem, cover={cover})"
            else:
                where = "far from the days that the policy learnt from"
                cure = f"solve a problem that starts near {cover}"
            message = (
                f"{self.off:,} of {self.asked:,} states are {where}, so their positions are only a "
                f"guess. To cover them, {cure}"
            )
            warnings.warn(message, DataWarning, stacklevel=4)


_collecting: ContextVar[Tally | None] = ContextVar("collecting", default=None)


def report(values: dict[str, Array], outside: dict[str, Array], can_cover: bool = True) -> None:
    """Warn at once, or leave that to the evaluation that is `collecting`."""
    off = np.logical_or.reduce(list(outside.values()))
    reach = {
        name: (values[name][rows].min(), values[name][rows].max())
        for name, rows in outside.items()
        if rows.any()
    }
    tally = Tally(off.size, int(off.sum()), reach, can_cover)
    if (total := _collecting.get()) is None:
        tally.warn()
    else:
        total.add(tally)


@contextmanager
def collecting(tally: Tally) -> Iterator[None]:
    """Among a million simulated days a few are always off the grid, which is no cause to warn."""
    token = _collecting.set(tally)
    try:
        yield
    finally:
        _collecting.reset(token)
