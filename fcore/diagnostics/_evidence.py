"""What every check of the dynamics starts from: pairs of forecasts, and resamples of dates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core import Array
from ..scoring import bootstrap_means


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

    times: pd.DatetimeIndex
    n_resamples: int
    key: int
    tail: float  # the probability beyond each end of an interval

    def means(self, terms: pd.DataFrame) -> pd.DataFrame:
        """The mean of each column: row 0 for the archive itself, and then one for each resample."""
        resampled = bootstrap_means(terms, self.times, self.n_resamples, self.key)
        return pd.DataFrame(np.vstack([terms.mean(), resampled]), columns=terms.columns)

    def interval(self, statistic: pd.Series) -> Interval:
        """For a statistic computed from the rows of `means`."""
        values = statistic.to_numpy()
        return Interval(values[0], *np.nanquantile(values[1:], [self.tail, 1 - self.tail]))


def by_row(size: int, moves: list[Move], terms: list[dict[str, Array]]) -> pd.DataFrame:
    """Each move's terms on the rows of its later forecasts, and NaN on all other rows."""
    tables = [
        pd.DataFrame(x, index=move.late, dtype=float) for move, x in zip(moves, terms, strict=True)
    ]
    return pd.concat(tables).reindex(range(size))
