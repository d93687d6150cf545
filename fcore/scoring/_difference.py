"""Test whether two forecasts score alike."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from .._core import count, floats, require, require_aligned
from ._dates import FEWEST_DATES, Times, memory, number_dates


@dataclass(frozen=True)
class Difference:
    """A mean difference of scores, its standard error, and its two-sided p-value."""

    mean: float
    standard_error: float
    p_value: float


def diebold_mariano(
    first: ArrayLike, second: ArrayLike, times: Times | None = None, terms: int | None = None
) -> Difference:
    """Test whether two series of scores have the same mean. A negative mean favours ``first``.

    Scores that share a date in ``times`` count as one observation; without ``times`` each score is
    its own date. Serial dependence is allowed for by estimating the long-run variance from the
    ``terms`` slowest cosines, against Student's t with that many degrees of freedom. The default
    is ``0.4 n^(2/3)`` (Lazarus, Lewis, Stock and Watson, 2018), or fewer for persistent scores.

    Examples
    --------
    >>> scores = np.random.default_rng(0).exponential(size=(2, 500))
    >>> fcore.diebold_mariano(scores[0], scores[1] + 0.5).p_value < 0.001
    True
    """
    from scipy.fft import dct

    require_aligned(first=first, second=second, times=times)
    first, second = floats(first, "first"), floats(second, "second")
    require(
        first.ndim == 1
        and first.shape == second.shape
        and (times is None or len(times) == first.size),
        "first, second and times must be series of one length",
    )
    known = ~np.isnan(first) & ~np.isnan(second)
    require(
        np.isfinite(first[known]).all() & np.isfinite(second[known]).all(), "a score is infinite"
    )
    gaps = first[known] - second[known]
    dates = np.arange(gaps.size) if times is None else number_dates(pd.Index(times)[known])
    n = np.unique(dates).size
    require(n >= FEWEST_DATES, f"the test needs scores on at least {FEWEST_DATES} dates, got {n}")
    if terms is None:  # a cosine must be slow beside the time for which a disturbance lingers
        terms = max(2, int(min(0.4 * n ** (2 / 3), n / (10 * memory(gaps, dates) or 1))))
    terms = count(terms, "terms")
    require(terms < n, f"terms must be fewer than the {n} dates")
    mean = float(gaps.mean())
    cosines = dct(np.bincount(dates, gaps - mean), norm="ortho")[1 : terms + 1]
    error = math.sqrt(n * np.mean(cosines**2)) / gaps.size
    p_value = 2 * special.stdtr(terms, -abs(mean) / error) if error else mean == 0
    return Difference(mean, error, float(p_value))
