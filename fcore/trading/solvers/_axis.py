"""Nodes along one coordinate."""

import math
from typing import NamedTuple

import numpy as np

from ..._core import Array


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
    first = np.clip(np.floor(at) - 1, 0, size - 4)
    a = at - first
    b, c, d = a - 1, a - 2, a - 3
    weights = np.stack([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6], axis=-1)
    below, above = at < 0, at > size - 1
    weights[below | above] = 0
    weights[below, 0], weights[below, 1] = -b[below], a[below]
    weights[above, 2], weights[above, 3] = -d[above], c[above]
    return first.astype(np.int64), weights
