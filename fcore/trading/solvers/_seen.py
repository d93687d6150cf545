"""The states that a solver met in its simulated days, beyond which its policy only extrapolates."""

from typing import NamedTuple

import numpy as np

from ..._core import Array
from ...models import diffusion_of, without_bounds
from .._market import Scenarios
from .._off_grid import report
from .._problem import Problem


def V_is_known(problem: Problem) -> bool:
    diffusion = diffusion_of(without_bounds(problem.model))
    return diffusion is not None and diffusion.V_is_known


class Seen(NamedTuple):
    """For each coordinate, its least and greatest trusted value at each trade."""

    ends: dict[str, tuple[Array, Array]]

    @classmethod
    def in_days(cls, problem: Problem, days: Scenarios) -> "Seen":
        ends = {}
        for name, values in [("price", days.price), ("m", days.m)]:
            low, high = values.min(axis=0), values.max(axis=0)
            margin = (high - low) / 2 + 1e-3 * np.abs(high)
            ends[name] = low - margin, high + margin
        if not V_is_known(problem):
            ends["V"] = np.zeros(len(problem.leads)), 3 * days.V.max(axis=0)
        return cls(ends)

    def check(self, step: int, **state: Array) -> None:
        outside = {
            name: (state[name] < low[step]) | (state[name] > high[step])
            for name, (low, high) in self.ends.items()
        }
        report(state, outside, can_cover=False)
