"""Nodes along one coordinate."""

import math
from typing import NamedTuple

import numpy as np

from ..._core import Array, kernel


def refined(usual: int, resolution: float) -> int:
    """A number of nodes."""
    return max(2, round(usual * resolution))


class Axis(NamedTuple):
    """Nodes evenly spaced in asinh((x - centre) / scale): even near the centre, sparse far out."""

    centre: float
    scale: float
    step: float
    centre_index: int
    size: int

    @classmethod
    def covering(cls, low: float, high: float, centre: float, scale: float, step: float) -> "Axis":
        first = math.floor(math.asinh((low - centre) / scale) / step)
        last = math.ceil(math.asinh((high - centre) / scale) / step)
        return cls(float(centre), float(scale), float(step), -first, last - first + 1)

    @property
    def nodes(self) -> Array:
        return self.centre + self.scale * np.sinh(
            self.step * (np.arange(self.size) - self.centre_index)
        )

    def locate(self, x: Array) -> Array:
        """The fractional index of x."""
        return np.arcsinh((x - self.centre) / self.scale) / self.step + self.centre_index


def cubic_stencil(at: Array, size: int) -> tuple[Array, Array]:
    """For each fractional index, the first of four nodes, and on a last axis their weights.

    Interpolation is cubic within the grid, and linear beyond it.
    """
    first, weights = np.empty(at.size, dtype=np.int64), np.empty((at.size, 4))
    _fill_stencils(at.ravel(), size, first, weights)
    return first.reshape(at.shape), weights.reshape(*at.shape, 4)


@kernel
def _fill_stencils(ats: Array, size: int, first: Array, weights: Array) -> None:
    for n, at in enumerate(ats):
        first[n] = int(min(max(at - 1, 0.0), size - 4.0))
        a = at - first[n]
        b, c, d = a - 1, a - 2, a - 3
        if at < 0:
            row = -b, a, 0.0, 0.0
        elif at > size - 1:
            row = 0.0, 0.0, -d, c
        else:
            row = -b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6
        for j in range(4):
            weights[n, j] = row[j]
