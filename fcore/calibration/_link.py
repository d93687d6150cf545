"""The link from a raw forecast to a predictive law.

With x and s^2 the mean and the variance of the raw forecast,

    m = a0 + a1 x,    variance = c + d s^2,

and the model says which V goes with that variance. This is *ensemble model output statistics*
(Gneiting and others, 2005). The coefficients depend on the lead, along straight lines between the
leads that were fitted. A line can give a negative wind speed, so m is bent away from a bound.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core import Array
from ..data import Archive
from ..models import Model


class State(NamedTuple):
    """m and V for each row of an archive. Only this book's method fills in the rest."""

    m: Array
    V: Array
    bounded_obs: Array | None = None  # the outcomes, moved to within the bounds
    high: Array | None = None  # the upper bound, if it differs by row
    doubts: tuple[str, ...] = ()  # why these forecasts may be worse than the fit's own


@dataclass(frozen=True, eq=False)
class Link:
    """All that is needed to turn raw forecasts into (m, V)."""

    coefficients: pd.DataFrame  # a row for each lead
    margin: float  # see `bend_into_support`
    span: tuple[float, float]  # the least and greatest raw mean in training

    def state(self, archive: Archive, model: Model) -> State:
        """The forecast in each row of the archive."""
        line, variance = moments(self.coefficients, archive.lead, archive.mean, archive.variance)
        m, _ = bend_into_support(line, model.support, self.margin)
        return State(m, model.uncertainty(m, variance))

    def regressors(self, archive: Archive) -> pd.DataFrame:
        """What any further coefficients multiply. The paper has none."""
        return pd.DataFrame(index=range(len(archive)), columns=[])


def moments(
    coefficients: pd.DataFrame, lead: Array, mean: Array, variance: Array
) -> tuple[Array, Array]:
    """The mean, before it is bent, and the variance, from those of raw forecasts."""
    a0, a1, c, d = (at_lead(coefficients, name, lead) for name in ("a0", "a1", "c", "d"))
    return a0 + a1 * mean, c + d * variance


def at_lead(table: pd.DataFrame, name: str, lead: Array) -> Array:
    """One column of a table by lead, at any leads."""
    return np.interp(lead, table.index, table[name])


def bend_into_support(x: Array, support: tuple[float, float], margin: float) -> tuple[Array, Array]:
    """x, bent away from a bound once it is within ``margin`` of it, and the slope of that map.

    The bend is a hyperbola that meets the line smoothly. It is part of the saved format.
    """
    slope = np.ones(())
    for bound, side in zip(support, (1, -1), strict=True):
        if math.isfinite(bound):
            gap = side * (x - bound)
            bend = margin / (2 * margin - np.minimum(gap, margin))
            x = np.where(gap < margin, bound + side * margin * np.maximum(bend, 1e-6), x)
            slope = slope * bend**2
    return x, slope
