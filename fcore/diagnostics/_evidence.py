"""What every check of the dynamics starts from: pairs of forecasts, and resamples of dates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core import Array
from ..calibration import Forecast
from ..scoring import Resamples


class Move(NamedTuple):
    """From one run to the next: the model's time, and the rows before and after."""

    theta: float
    early: Array
    late: Array


class Interval(NamedTuple):
    estimate: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """The same resamples of dates at every call, so that means can be combined within each."""

    resamples: Resamples
    others: Resamples  # drawn independently, to stand for the data that the fit saw
    length_ratio: float  # the archive's dates over those of the fit
    tail: float  # the probability beyond each end of an interval

    def means(self, terms: pd.DataFrame) -> pd.DataFrame:
        """The mean of each column: row 0 for the archive itself, and then one for each resample."""
        return _means(terms, self.resamples)

    def fit_errors(self, terms: pd.DataFrame) -> pd.DataFrame:
        """How those means would err in an independent sample as long as the fit's; 0 in row 0."""
        means = _means(terms, self.others)
        return (means - means.iloc[0]).fillna(0) * np.sqrt(self.length_ratio)

    def interval(self, statistic: pd.Series) -> Interval:
        """For a statistic computed from the rows of `means`."""
        values = statistic.to_numpy()
        return Interval(values[0], *np.nanquantile(values[1:], [self.tail, 1 - self.tail]))


def _means(terms: pd.DataFrame, resamples: Resamples) -> pd.DataFrame:
    rows = np.vstack([terms.mean(), resamples.means(terms.to_numpy())])
    return pd.DataFrame(rows, columns=terms.columns)


def misjudged_variance(forecast: Forecast) -> Array:
    """For each outcome, a noisy measure of the share by which V is too low.

    The PIT misses 1/2 by 1/4 on average. Under a normal law, V too low by 1% adds 0.01 / (4 pi).
    """
    return 4 * np.pi * (np.abs(forecast.law.cdf(forecast.archive.obs) - 0.5) - 0.25)


def by_row(size: int, moves: list[Move], terms: list[dict[str, Array]]) -> pd.DataFrame:
    """Each move's terms on the rows of its later forecasts, and NaN on all other rows."""
    tables = [
        pd.DataFrame(x, index=move.late, dtype=float) for move, x in zip(moves, terms, strict=True)
    ]
    return pd.concat(tables).reindex(range(size))
