"""The penalty on a regression's coefficients: a normal prior, in standard units.

Its standard deviations were chosen by validation on data before 2020.
"""

import numpy as np
from scipy import linalg

from .._core import Array
from ._regression import Regression

_BETWEEN_LEADS = 0.2  # how much a coefficient varies smoothly from lead to lead
_OWN_LEAD = 0.06  # and how much on its own
_DOUBTFUL, _TRUSTED = 0.08, 0.5  # the size of a regressor's coefficient
_LOG_B = 1.0
_VAGUE = 10.0  # with no shrinkage, the prior only keeps the fit finite
_OFTEN_NIL = {"season_sin", "season_cos", "errors_month", "errors_day", "errors_size"}
_OFTEN_NIL |= {"previous", "level"}


def precision(regression: Regression, shrinkage: float) -> Array:
    """The inverse of the prior's covariance, in the order of theta."""
    n_leads = regression.leads.size
    if not shrinkage:
        return np.eye(len(regression.terms) * n_leads) / _VAGUE**2
    varying = _BETWEEN_LEADS**2 * _likeness(regression) + _OWN_LEAD**2 * np.eye(n_leads)

    def covariance(term: str) -> Array:
        """Of one term across the leads. A constant in it is the part that they all share."""
        if term in ("a0", "a1"):
            return _VAGUE**2 + varying
        if term in ("c", "d"):
            return 2**2 * (1 + varying)
        if term.partition(":")[2] in _OFTEN_NIL:
            # All leads forecast the same outcomes, so they are not that many times the evidence.
            return _DOUBTFUL**2 / n_leads * (1 + varying)
        return _TRUSTED**2 * (1 + varying)

    return shrinkage * linalg.block_diag(*(np.linalg.inv(covariance(x)) for x in regression.terms))


def log_b_precision(shrinkage: float) -> float:
    return 1 / (_LOG_B if shrinkage else _VAGUE) ** 2


def _likeness(regression: Regression) -> Array:
    """Two leads are alike if they are close, or if they fall at the same hour of the day."""
    place = regression.leads / (np.ptp(regression.leads) or 1)
    angle = 2 * np.pi * regression.sample.hour / 24
    dial = regression.lead_means(np.cos(angle)) + 1j * regression.lead_means(np.sin(angle))
    close = np.exp(-((place - place[:, None]) ** 2))
    same_hour = np.exp(-(np.abs(dial - dial[:, None]) ** 2))
    return close + same_hour
