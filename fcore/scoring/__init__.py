"""Scores, histograms and tests for probabilistic forecasts."""

from ._dependence import FEWEST_DATES, Difference, bootstrap_means, diebold_mariano, resampled_dates
from ._histograms import pit_histogram, rank_histogram
from ._scores import censored_crps, crps_ensemble, log_score, pinball

__all__ = [
    "FEWEST_DATES",
    "Difference",
    "bootstrap_means",
    "censored_crps",
    "crps_ensemble",
    "diebold_mariano",
    "log_score",
    "pinball",
    "pit_histogram",
    "rank_histogram",
    "resampled_dates",
]
