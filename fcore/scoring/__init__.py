"""Scores, histograms and tests for probabilistic forecasts."""

from ._dependence import Difference, bootstrap_means, diebold_mariano
from ._histograms import pit_histogram, rank_histogram
from ._scores import crps_ensemble, pinball

__all__ = [
    "Difference",
    "bootstrap_means",
    "crps_ensemble",
    "diebold_mariano",
    "pinball",
    "pit_histogram",
    "rank_histogram",
]
