"""Inference when sites, leads and neighbouring days are not independent."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from .._core import Array, Seed, count, floats, generator, require

FEWEST_DATES = 5
Times: TypeAlias = Sequence[str | date | np.datetime64] | Array | pd.Series | pd.Index


@dataclass(frozen=True)
class Difference:
    """A mean difference of scores, its standard error, and its two-sided p-value."""

    mean: float
    standard_error: float
    p_value: float


def _dates(times: Times) -> Array:
    """Number the calendar days that occur, in order."""
    days = pd.DatetimeIndex(pd.to_datetime(times, utc=True)).floor("D")
    require(not days.hasnans, "times has gaps")
    return pd.factorize(days, sort=True)[0]


def resampled_dates(times: Times, n_resamples: int, seed: Seed) -> tuple[Array, Array]:
    """A circular block bootstrap: each row's date, and how often each resample holds each date.

    Blocks are runs of dates as long as the cube root of their number.
    """
    dates, rng = _dates(times), generator(seed)
    n = dates.max() + 1
    require(n >= FEWEST_DATES, f"a bootstrap needs at least {FEWEST_DATES} dates, got {n}")
    length = math.ceil(n ** (1 / 3))
    starts = rng.integers(n, size=(count(n_resamples, "n_resamples", 2), math.ceil(n / length), 1))
    drawn = ((starts + np.arange(length)) % n).reshape(n_resamples, -1)[:, :n]
    return dates, np.array([np.bincount(row, minlength=n) for row in drawn])


def bootstrap_means(
    values: ArrayLike, times: Times, n_resamples: int = 1000, seed: Seed = 0
) -> Array:
    """The mean of ``values`` in each of many resamples of whole blocks of dates.

    ``values`` has a row for each of ``times``, and may have columns. Gaps are left out.

    Examples
    --------
    >>> days = pd.date_range("2020-01-01", periods=400)
    >>> means = fcore.bootstrap_means(np.random.default_rng(0).normal(size=400), days)
    >>> print(means.std().round(2))
    0.05
    """
    values = floats(values, "values")
    require(values.shape[:1] == (len(times),), "values needs one row for each of times")
    dates, counts = resampled_dates(times, n_resamples, seed)
    by_date = pd.DataFrame(values).groupby(dates)
    with np.errstate(invalid="ignore"):
        means = (counts @ by_date.sum().to_numpy()) / (counts @ by_date.count().to_numpy())
    return means.reshape(-1, *values.shape[1:])


def diebold_mariano(
    first: ArrayLike, second: ArrayLike, times: Times | None = None, terms: int | None = None
) -> Difference:
    """Test whether two series of scores have the same mean. A negative mean favours ``first``.

    Scores that share a date in ``times`` count as one observation; without ``times`` each score is
    its own date. Serial dependence is allowed for by estimating the long-run variance from the
    ``terms`` slowest cosines, ``0.4 n^(2/3)`` by default, against Student's t with that many
    degrees of freedom (Lazarus, Lewis, Stock and Watson, 2018).

    Examples
    --------
    >>> scores = np.random.default_rng(0).exponential(size=(2, 500))
    >>> fcore.diebold_mariano(scores[0], scores[1] + 0.5).p_value < 0.001
    True
    """
    from scipy.fft import dct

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
    dates = np.arange(gaps.size) if times is None else _dates(pd.Index(times)[known])
    n = np.unique(dates).size
    require(n >= FEWEST_DATES, f"the test needs scores on at least {FEWEST_DATES} dates, got {n}")
    terms = max(2, int(0.4 * n ** (2 / 3))) if terms is None else count(terms, "terms")
    require(terms < n, f"terms must be fewer than the {n} dates")
    mean = float(gaps.mean())
    cosines = dct(np.bincount(dates, gaps - mean), norm="ortho")[1 : terms + 1]
    error = math.sqrt(n * np.mean(cosines**2)) / gaps.size
    p_value = 2 * special.stdtr(terms, -abs(mean) / error) if error else mean == 0
    return Difference(mean, error, float(p_value))
