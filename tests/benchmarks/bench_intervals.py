"""How often intervals hold the truth, on simulated data."""

import numpy as np
import pandas as pd
from scipy import signal, stats

import fcore

HEADER = "Dates", "Autocorrelation", "`bootstrap_means`", "`diebold_mariano`", "Student's t test"
SERIES = 1000


def coverage(n, persistence):
    """Of 95% intervals for the mean of an AR(1), which is 0."""
    noise = np.random.default_rng(n).normal(size=(SERIES, n + 200))
    series = signal.lfilter([1], [1, -persistence], noise)[:, 200:]
    days, held = pd.date_range("2020", periods=n), []
    for seed, x in enumerate(series):
        low, high = np.quantile(fcore.bootstrap_means(x, days, 400, seed), [0.025, 0.975])
        p_values = fcore.diebold_mariano(x, 0 * x).p_value, stats.ttest_1samp(x, 0).pvalue
        held.append([low < 0 < high, *(p > 0.05 for p in p_values)])
    return np.mean(held, axis=0)


def rows():
    for n, persistence in [(365, 0), (365, 0.5), (365, 0.8), (365, 0.95), (60, 0.5), (60, 0.8)]:
        yield str(n), str(persistence), *(f"{share:.0%}" for share in coverage(n, persistence))
