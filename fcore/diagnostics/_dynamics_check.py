"""Do the forecasts of an archive move as the fitted model says?

A fit's laws can be right while its dynamics are wrong: outcomes test only the first. So this takes
each pair of successive forecasts, (m, V) and then (m', V'), and tests what the model implies:

    E[m' - m] = 0, whatever was known before,    E[V - V'] = decay E[(m' - m)^2],

and that V moves as much, and in the same company, as the model's own paths do.

This file finds the pairs and the resamples, and gathers the table. The checks are in `_statistics`.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core import DataWarning, Rng, Seed, generator, number, require
from ..calibration import Fit, Forecast, are_many, pairs_by_lead, successive_pairs
from ..data import KEY, Archive, require_archive
from ..models import Clock, with_shape
from ..scoring import resample_dates
from ._statistics import (
    Bootstrap,
    Histories,
    Interval,
    Move,
    check_news,
    check_revisions,
    compare_histories,
    estimate_shapes,
    simulate_twin,
)

_ENOUGH_DATES = 60
_CHECKS = 9  # among which the chance of a false alarm is shared


@dataclass(frozen=True, eq=False)
class DynamicsCheck:
    """The result of `check_dynamics`.

    Attributes
    ----------
    table : DataFrame
        For each check: its ``estimate``, the interval from ``low`` to ``high``, the value that is
        ``expected`` under the model, and whether it ``passed``.
    b : DataFrame
        The b of the tails and the b of the moves of V, with intervals; empty if the model has none.
    histories : DataFrame
        Site, valid time, lead, ``m`` and ``V``, beside ``m_simulated`` and ``V_simulated``, which
        start from each outcome's first forecast.
    """

    table: pd.DataFrame
    b: pd.DataFrame
    histories: pd.DataFrame

    @property
    def passed(self) -> bool:
        """Whether every interval holds its expected value."""
        return bool(self.table["passed"].all())


@np.errstate(invalid="ignore", divide="ignore")  # a statistic may not exist in some resamples
def check_dynamics(
    fit: Fit, archive: Archive, level: float = 0.99, n_resamples: int = 4000, seed: Seed = 0
) -> DynamicsCheck:
    """Test `Fit.dynamics` on successive forecasts of the same outcomes.

    Revisions of m should be unpredictable; their variance should equal the fall in V; the b that
    moves V should be the b of the tails; simulated histories should resemble the real ones; and the
    news in V should be independent of that in m, or follow it as an `Extended` model says. If that
    has a noise of its own, the b of the moves is the fit's, times the real moves over the model's.

    Intervals come from a block bootstrap over dates. They are widened for the error of the fit
    itself, and so that all hold together with probability ``level``.

    Examples
    --------
    >>> model, clock = fcore.StudentT(b=0.6), fcore.Clock([24, 48, 72], rho=0.12)
    >>> archive = fcore.simulate_archive(model, np.arange(1000) % 9, 2.0, clock, n_dates=1000)
    >>> fcore.check_dynamics(fcore.calibrate(archive, "student-t"), archive).passed
    True
    """
    require(isinstance(fit, Fit), "check_dynamics takes one Fit; from SiteFits, pick one of .fits")
    level = number(level, "level", 0.5, 0.9999)
    rng = generator(seed)
    require_archive(archive)
    model, clock = fit.dynamics.model, fit.dynamics.clock
    none = "no outcome in this archive was forecast twice, so there are no revisions"
    require((archive.previous >= 0).any(), none)
    forecast = fit.predict(archive)
    moves = _moves(forecast, clock)
    require(moves, none)
    dates = archive.valid_time.floor("D").nunique()
    if dates < _ENOUGH_DATES:
        message = (
            f"with {dates} dates, under {_ENOUGH_DATES}, these intervals tend to be too narrow"
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    bootstrap = _bootstrap(fit, forecast, dates, (1 - level) / 2 / _CHECKS, n_resamples, rng)

    statistics = check_revisions(fit, forecast, moves, bootstrap)
    shapes = estimate_shapes(model, forecast, moves, bootstrap, rng)
    b = {source: bootstrap.interval(values) for source, values in shapes.items()}
    models = [model]
    if shapes:
        ratio = shapes["moves of V"] / shapes["tails"]
        statistics["b from the moves of V over b from the tails"] = ratio, 1
        models += [with_shape(model, b["tails"].low), with_shape(model, b["tails"].high)]
    rows = {
        name: (*bootstrap.interval(values), expected)
        for name, (values, expected) in statistics.items()
        if np.isfinite(values[0])  # a correlation with a constant, or with nothing, is no check
    }

    # The histories are simulated with the fitted b, and with either end of its interval.
    real = Histories(forecast.m, forecast.V)
    twins = [simulate_twin(real, candidate, moves, rng) for candidate in models]
    for name, interval in compare_histories(real, twins, model, moves, bootstrap).items():
        rows[name] = (*interval, 0)
    interval, expected = check_news(model, forecast, moves, bootstrap, rng)
    if np.isfinite(interval.estimate):
        rows["correlation of the news in m and in V"] = (*interval, expected)

    table = pd.DataFrame(rows, index=[*Interval._fields, "expected"], dtype=float).T
    table["passed"] = table["expected"].between(table["low"], table["high"])
    histories = archive.to_frame()[KEY].assign(
        m=real.m, V=real.V, m_simulated=twins[0].m, V_simulated=twins[0].V
    )
    histories.attrs["unit"] = forecast.unit
    b_table = pd.DataFrame(b, index=list(Interval._fields)).T
    return DynamicsCheck(table.rename_axis("check"), b_table.rename_axis("b from the"), histories)


def _moves(forecast: Forecast, clock: Clock) -> list[Move]:
    """The pairs of successive forecasts, earliest first: by their leads or, if those are many, by
    how many runs came before. Forecasts that bounds make certain, as at night, do not move."""
    archive = forecast.archive
    theta = clock.theta(np.clip(archive.lead, clock.leads[0], clock.leads[-1]))
    moving = (forecast.V > 0) | (forecast.bounded_obs is None)
    if not are_many(np.unique(archive.lead)):
        groups = reversed(pairs_by_lead(archive, moving).values())
        return [Move(theta[late[0]] - theta[early[0]], early, late) for early, late in groups]
    pairs = successive_pairs(archive, moving)
    firsts = np.flatnonzero(archive.previous < 0)  # an outcome's first forecast is its last row
    runs_before = firsts[np.searchsorted(firsts, pairs.late)] - pairs.late
    by_runs = [pairs.take(runs_before == count) for count in np.unique(runs_before)]
    return [Move(theta[late] - theta[early], early, late) for early, late in by_runs]


def _bootstrap(
    fit: Fit, forecast: Forecast, dates: int, tail: float, n_resamples: int, rng: Rng
) -> Bootstrap:
    """Blocks as long as the errors and their sizes persist, and the revisions."""
    archive = forecast.archive
    pit = forecast.law.cdf(forecast.obs)
    revisions = np.where(archive.previous < 0, np.nan, forecast.m - forecast.m[archive.previous])
    signs = np.column_stack([pit, np.abs(pit - 0.5), revisions, np.abs(revisions)])
    key = int(rng.integers(2**62))
    resamples = resample_dates(signs, archive.valid_time, n_resamples, key)
    others = resample_dates(signs, archive.valid_time, n_resamples, key + 1)
    fitted = pd.Timestamp(fit.training["end"]) - pd.Timestamp(fit.training["start"])
    return Bootstrap(resamples, others, dates / (fitted.days + 1), tail)
