"""Rank and PIT histograms, and coverage: do outcomes fall evenly among a forecast's quantiles?

The *probability integral transform* of an outcome y is ``F(y)``, where F is the forecast's
distribution function. If the forecast is right, it is uniform. The rank of y among an ensemble's
members is the same idea. A histogram that is high at its ends shows forecasts that are too sure.

Where the forecast has mass at y, as at a bound or in a tie, the PIT is a whole range, from
``P(X < y)`` to ``P(X <= y)``. Everything here spreads the case evenly over that range, which keeps
it uniform with no random draws.
"""

from statistics import NormalDist

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core import Array, count, floats, require, require_aligned
from ..models import Law, pit_range
from ._intervals import Times, bootstrap_means
from ._scores import paired


def rank_histogram(
    y: ArrayLike,
    members: ArrayLike,
    bins: int | None = None,
    times: Times | None = None,
    calm: float | None = None,
) -> pd.DataFrame:
    """The histogram of the outcome's rank among the members (a Talagrand diagram).

    A tie is split evenly among the ranks that it could take, and values below ``calm`` are tied.
    Ranks are scaled to [0, 1], so ensembles may differ in size; by default there is a bin for each
    rank of the full ensemble. See `pit_histogram` for the result and for ``times``.

    Examples
    --------
    >>> fcore.rank_histogram([0.0], [[0.0, 0.0, 0.0]])["share"].tolist()
    [0.25, 0.25, 0.25, 0.25]
    """
    require_aligned(y=y, times=times)
    y, members = paired(y, members)
    if calm is not None:
        y, members = np.where(y < calm, 0, y), np.where(members < calm, 0, members)
    bins = members.shape[-1] + 1 if bins is None else bins
    return _histogram(*rank_range(y, members), bins, times)


def rank_range(y: Array, members: Array) -> tuple[Array, Array]:
    """The part of [0, 1] that the rank of y takes, among members on the last axis."""
    ranks = np.sum(~np.isnan(members), axis=-1) + 1
    ranks = np.where(np.isnan(y) | (ranks == 1), np.nan, ranks)
    low = np.sum(members < y[..., None], axis=-1) / ranks
    high = (np.sum(members <= y[..., None], axis=-1) + 1) / ranks
    return low, high


def coverage(low: Array, high: Array, level: float) -> Array:
    """The chance that a PIT drawn evenly from [low, high] lies in the central ``level``."""
    inside = np.minimum(high, (1 + level) / 2) - np.maximum(low, (1 - level) / 2)
    of_a_range = np.maximum(inside, 0) / np.maximum(high - low, 1e-9)
    of_a_point = np.where(np.isnan(high), np.nan, inside >= -1e-9)
    return np.where(high - low > 1e-9, of_a_range, of_a_point)


def pit_histogram(
    law: Law, y: ArrayLike, bins: int = 10, times: Times | None = None, calm: float | None = None
) -> pd.DataFrame:
    """The histogram of ``law.cdf(y)``. A calm is spread evenly over ``[0, law.cdf(calm)]``.

    Returns
    -------
    DataFrame
        By the bin's centre: its ``share`` of the cases, and ``low`` and ``high``, a 95% band about
        the flat histogram. The band is binomial. With ``times`` it is widened by the factor by
        which a block bootstrap over dates finds the cases to be dependent.

    Examples
    --------
    >>> law = fcore.NIG(b=1.0).predictive(0.0, 1.0)
    >>> fcore.pit_histogram(law, [-1.0, 0.2, 0.3, 4.0], bins=2)["share"].tolist()
    [0.25, 0.75]
    """
    require_aligned(y=y, times=times)
    y = floats(y, "y")
    if calm is None:  # an atom of the law at y is spread in the same way
        return _histogram(*pit_range(law, y), bins, times)
    high = law.cdf(np.maximum(y, calm))
    return _histogram(np.where(y < calm, 0, high), high, bins, times)


def _histogram(low: Array, high: Array, bins: int, times: Times | None) -> pd.DataFrame:
    """Spread each case evenly over [low, high]."""
    bins = count(bins, "bins", 2)
    low, high = np.ravel(low), np.ravel(high)
    n = np.sum(~np.isnan(high))
    require(n, "no case has both a forecast and an outcome")
    edges = np.linspace(0, 1, bins + 1)
    below = np.clip((edges - low[:, None]) / np.maximum(high - low, 1e-300)[:, None], 0, 1)
    below[~np.isnan(high), -1] = 1
    shares = np.diff(below, axis=1)
    variance = (1 - 1 / bins) / bins / n
    if times is not None:
        independent = np.nanvar(shares, axis=0).sum() / n
        dependent = np.nanvar(bootstrap_means(shares, times), axis=0).sum()
        variance *= max(1, dependent / independent) if independent else 1
    reach = NormalDist().inv_cdf(0.975) * np.sqrt(variance)
    return pd.DataFrame(
        {
            "share": np.nanmean(shares, axis=0),
            "low": max(1 / bins - reach, 0),
            "high": 1 / bins + reach,
        },
        index=pd.Index((edges[1:] + edges[:-1]) / 2, name="centre"),
    )
