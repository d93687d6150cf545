"""The penalty on a regression's coefficients: a normal prior, in standard units.

    penalty = (theta - mean)' precision (theta - mean) / 2

Different terms are independent. Across the knots, each term is the sum of three parts: one that
all knots share, one that varies smoothly among knots that are alike, and a small one of each knot's
own. So a lead with few cases borrows from its neighbours, and a weak predictor stays near 0.

The values were chosen by validation on real archives, before the dates on which the book tests.
They shape a fit as it is made, and have no part in its forecasts afterwards.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._core import Array
from .._likelihood import VAGUE
from ._regression import Regression

_BETWEEN_LEADS = 0.2  # how much a coefficient varies smoothly from knot to knot
_OWN_LEAD = 0.06  # and how much on its own
_VARIANCE_BY_LEAD = 2.0  # log c and log d vary more: trading turns on how fast V falls
_SLOPE = 0.2  # how far a1 lies from 1
_LOG_B = 1.0
_TRUSTED = 0.5  # the size of the coefficient of a user's column

# The size of a coefficient, by how its regressor's name begins. The first match counts.
_SIZES = {
    "mean:season_detail_slope": 0.08,
    "mean:season_detail": 0.06,
    "mean:half_year": 0.06,
    "mean:season": 0.15,
    "mean:hour_detail": 0.09,
    "mean:hour": 0.2,
    "mean:level_curve_2": 0.1,
    "mean:level_curve": 0.04,
    "mean:recent_bias": 0.18,
    "mean:at_bound": 0.3,
    "mean:": 0.08,
    "variance:hour": 0.2,
    "variance:level_curve_1": 0.3,
    "variance:level_curve": 0.12,
    "variance:log_capacity": 0.5,
    "variance:recent_size_unknown": 0.5,
    "variance:recent_size": 0.18,
    "variance:": 0.15,
}
_NEAR_A_BOUND = 2.0  # the mean curves this much more
# Recent biases, and the size of recent errors, are expected to last in part.
_EXPECTED = {
    "mean:recent_bias_month": 0.6,
    "mean:recent_bias_week": 0.1,
    "mean:recent_bias_same_hour": 0.1,
    "mean:recent_bias_shift": 1.0,
    "variance:recent_size_month": 0.5,
    "variance:recent_size_shift": 1.0,
}


class Prior(NamedTuple):
    """Both in the order of theta."""

    mean: Array
    precision: Array
    log_b_precision: float


def prior_of(regression: Regression, shrinkage: float, own: tuple[str, ...], cut: bool) -> Prior:
    """``own`` are the user's predictors, and ``cut`` says whether the outcome has a bound."""
    n_knots, terms = regression.knots.size, regression.terms
    if not shrinkage:
        size = len(terms) * n_knots
        return Prior(np.zeros(size), np.eye(size) / VAGUE**2, 1 / VAGUE**2)
    close, same_hour = _likeness(regression)
    alike = close + same_hour
    apart = _OWN_LEAD**2 * np.eye(n_knots)
    varying = _BETWEEN_LEADS**2 * alike + apart
    # A predictor may matter at some leads, or hours of the day, as much as it does at all.
    relative = 0.6 * (1 + alike) + apart

    # The slope is drawn toward 1, unless that would more than double the squared error.
    to_one = (1 - regression.a1) * regression.sizes["a1"] / regression.unit
    to_one = to_one if math.isfinite(to_one) else 0.0
    far_from_one = max(to_one**2 - 1, 0)

    def covariance(term: str) -> Array:
        """Of one term across the knots. A constant in it is the part that they all share."""
        if term in ("a0", "a1"):
            return (VAGUE**2 if term == "a0" else _SLOPE**2 + far_from_one) + varying
        if term in ("c", "d"):
            return 2**2 * (1 + varying) + _VARIANCE_BY_LEAD**2 * close
        if term.partition(":")[2] in own:
            return _TRUSTED**2 * (1 + varying)
        size = next(size for start, size in _SIZES.items() if term.startswith(start))
        curved = cut and term.startswith("mean:level_curve")
        return (size * _NEAR_A_BOUND if curved else size) ** 2 * relative

    expected = _EXPECTED | {"a1": to_one}
    mean = np.repeat([expected.get(term, 0.0) for term in terms], n_knots)
    precision = linalg.block_diag(*(np.linalg.inv(covariance(term)) for term in terms))
    return Prior(mean, shrinkage * precision, 1 / _LOG_B**2)


def _likeness(regression: Regression) -> tuple[Array, Array]:
    """Two knots are alike if they are close, or if they fall at the same hour of the day."""
    place = regression.knots / (np.ptp(regression.knots) or 1)
    angle = 2 * np.pi * regression.hour / 24
    x, y = regression.knot_means(np.cos(angle)), regression.knot_means(np.sin(angle))  # on a dial
    close = np.exp(-((place - place[:, None]) ** 2))
    same_hour = np.exp(-((x - x[:, None]) ** 2) - (y - y[:, None]) ** 2)
    return close, same_hour
