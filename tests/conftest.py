import numpy as np
import pytest

import fcore


@pytest.fixture(scope="session")
def perfect():
    """Make an archive of a model's own forecasts, with rho = 0.16."""

    def perfect(model, V, n_dates=600, leads=(12, 24, 36), seed=0):
        rng = np.random.default_rng(seed)
        m, V = rng.uniform(4, 12, n_dates), V * rng.uniform(0.5, 1.5, n_dates)
        return fcore.simulate_archive(model, m, V, fcore.Clock(leads, 0.16), n_dates, rng)

    return perfect


@pytest.fixture(scope="session")
def year(perfect):
    return perfect(fcore.NIG(0.7), 6, n_dates=420)
