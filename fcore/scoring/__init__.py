"""How good are probabilistic forecasts?

`_scores`        proper scores: one number for each forecast and its outcome
`_histograms`    is the forecast calibrated, so that outcomes fall evenly among its quantiles?
`_intervals`     is a difference between mean scores more than chance?
"""

from ._histograms import coverage, pit_histogram, rank_histogram, rank_range
from ._intervals import (
    FEWEST_DATES,
    Difference,
    Resamples,
    bootstrap_means,
    diebold_mariano,
    resample_dates,
)
from ._scores import censored_crps, crps_ensemble, log_score, pinball
