import numpy as np
import pytest

import fcore

PLAIN = {"predictors": (), "variance_predictors": ()}


def failures(archive, model):
    table = fcore.check_dynamics(fcore.calibrate(archive, model, **PLAIN), archive).table
    return " | ".join(table.index[~table["passed"]])


@pytest.fixture(scope="module")
def frame(perfect):
    return perfect(fcore.NIG(0.7), 6, n_dates=3000).to_frame()


@pytest.mark.parametrize(
    ("model", "V"),
    [
        (fcore.StudentT(0.7), 2),
        (fcore.NIG(0.7), 6),
        (fcore.LogGH(0.7), 0.05),
        (fcore.LogNIG(0.1), 0.1),
    ],
)
@pytest.mark.slow
def test_the_models_own_forecasts_pass(perfect, model, V):
    assert failures(perfect(model, V, n_dates=1500), model) == ""


@pytest.mark.slow
def test_forecasts_that_hold_news_back_fail(frame):
    m = frame["mean"].to_numpy().reshape(-1, 3).copy()
    m[:, 1] = (m[:, 1] + m[:, 2]) / 2
    assert "successive revisions" in failures(
        fcore.read_archive(frame.assign(mean=m.ravel())), "nig"
    )


def test_jumpy_forecasts_fail(frame):
    noise = np.random.default_rng(1).normal(size=len(frame))
    assert "fall in V" in failures(
        fcore.read_archive(frame.assign(mean=frame["mean"] + noise)), "nig"
    )


@pytest.mark.slow
def test_heavy_tails_with_a_steady_V_fail(perfect):
    frame = perfect(fcore.NIG(0.7), 2, n_dates=3000).to_frame()  # V should rise on 1 step in 5
    steady = frame.groupby("lead")["variance"].transform("mean")
    found = failures(fcore.read_archive(frame.assign(variance=steady)), "nig")
    assert "b from the moves" in found
    assert "rises in V" in found


def test_few_dates_and_no_revisions_are_reported(year):
    fit = fcore.calibrate(year, "nig")
    with pytest.warns(fcore.DataWarning, match="30 dates"):
        fcore.check_dynamics(fit, year.split("2000-01-31")[0])
    with pytest.raises(fcore.InputError, match="no revisions"):
        fcore.check_dynamics(fit, year.select(leads=12))
