"""The link from a raw forecast to a predictive law.

With x and s^2 the mean and the variance of the raw forecast,

    m = a0 + a1 x,    variance = c + d s^2,

and the model says which V goes with that variance. This is *ensemble model output statistics*
(Gneiting and others, 2005). The coefficients depend on the lead, along straight lines between the
leads that were fitted. A line can give a negative wind speed, so m is bent away from a bound.

`Link` applies the coefficients. The last three functions give the laws for a trial value of log b,
which is how both methods of calibration search for b.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from .._core import Array
from ..data import Archive
from ..models import Law, Model, shape_of, with_shape

LEAST_C = 1e-5  # of the squared error: keeps a forecast with no spread from being a point mass
VAGUE = 10.0  # the standard deviation of a prior that only keeps a fit finite
_QUARTILES = np.array([0.25, 0.75])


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


def model_at(model: Model, log_b: float) -> Model:
    """The model with ``b = exp(log_b)``, levelled off below its largest b."""
    if shape_of(model) is None:
        return model
    inverse = math.exp(-min(max(log_b, -30), 30))
    return with_shape(model, 1 / math.hypot(inverse, 1 / model.largest_b))


def law_at(model: Model, m: Array, variance: Array, log_b: float) -> Law:
    """The laws with these means and variances, and this b."""
    model = model_at(model, log_b)
    return model.predictive(m, model.uncertainty(m, variance))


def typical_log_b(model: Model, m: float, variance: float) -> float:
    """The log b of mildly heavy tails: quartiles 8% closer than as b tends to 0.

    This is where a search starts and its penalty is centred, whatever unit b has.
    """
    b = shape_of(model)
    if b is None:
        return 0.0

    def width(log_b: float) -> float:
        low, high = law_at(model, np.array(m), np.array(variance), log_b).ppf(_QUARTILES)
        return float(high - low)

    target = 0.92 * width(-25)
    if not width(25) < target:
        return math.log(b or 1.0)
    return optimize.brentq(lambda log_b: width(log_b) - target, -25, 25, xtol=1e-6)
