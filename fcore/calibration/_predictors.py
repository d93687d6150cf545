"""Step 2 of a fit: predictors beyond the ensemble's mean and spread.

A predictor, such as ``"season"``, stands for one or more regressors, such as
``"mean:season_sin"``. Each uses only what is known at the issue time.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core import Array, listed, require
from ..data import Archive, hours_since_1970
from ._cases import Cases, winsorise
from ._recent import recent_mean
from ._settings import Settings

Columns = dict[str, Array]
Names = tuple[str, ...]
_BUILT_IN = ("season", "hour", "errors", "previous", "level")
_MONTH, _DAY = 30 * 24.0, 24.0  # hours in which the weight of an error halves
_YEAR = 365.2422
_LONG_ARCHIVE = 300  # dates


@dataclass(frozen=True, eq=False)
class Predictors:
    """How to compute a fit's regressors for any archive."""

    in_mean: Names
    in_variance: Names
    scales: pd.DataFrame  # by lead: the raw ensemble's bias, and the sd of its errors
    centres: dict[str, float]  # each regressor's mean in training

    def columns(self, archive: Archive) -> Columns:
        columns = _columns(archive, self.in_mean, self.in_variance, self.scales)
        return {name: values - self.centres[name] for name, values in columns.items()}


def build_predictors(cases: Cases, settings: Settings) -> tuple[Predictors, Columns]:
    """The predictors, and their centred regressors for the training archive."""
    archive, used = cases.archive, cases.used
    in_mean, in_variance = ((), ()) if settings.method == "paper" else _automatic(cases)
    if settings.predictors is not None:
        in_mean = tuple(settings.predictors)
    if settings.variance_predictors is not None:
        in_variance = tuple(settings.variance_predictors)

    errors = pd.Series(winsorise((archive.obs - archive.mean)[used]))
    by_lead = errors.groupby(pd.Index(archive.lead[used], name="lead"))
    scales = pd.DataFrame({"bias": by_lead.mean(), "sd": by_lead.std()})
    columns = _columns(archive, in_mean, in_variance, scales)
    centres = {name: float(values[used].mean()) for name, values in columns.items()}
    centred = {name: values - centres[name] for name, values in columns.items()}
    return Predictors(in_mean, in_variance, scales, centres), centred


def _automatic(cases: Cases) -> tuple[Names, Names]:
    """The predictors of the mean and of the variance that this much training data can support."""
    hours = hours_since_1970(cases.archive.valid_time)[cases.used]
    hours_at_a_lead = pd.Series(hours % 24).groupby(cases.archive.lead[cases.used]).nunique()
    hour = ("hour",) if hours_at_a_lead.max() > 1 else ()
    days = np.unique(hours // 24)
    months = np.unique(days % _YEAR // 30.44)
    if days.size < _LONG_ARCHIVE or months.size < 12:
        return hour, hour
    previous = ("previous",) if (cases.archive.previous >= 0).any() else ()
    return (*hour, "season", "errors", *previous), (*hour, "season")


def hours_remembered(settings: Settings) -> float:
    """How far back a forecast made with these settings can look. Older errors weigh under 1e-7."""
    long_enough = (settings.window or math.inf) >= _LONG_ARCHIVE - 2
    by_default = settings.predictors is None and settings.method != "paper" and long_enough
    named = "errors" in (*(settings.predictors or ()), *(settings.variance_predictors or ()))
    return 24 * _MONTH if by_default or named else 0.0


def regressors(in_mean: Names, in_variance: Names) -> list[str]:
    """The names of the regressors that stand for these predictors."""
    require("level" not in in_mean, "'level' is for the variance: the mean has it as a1")
    waves = {"season": ["_sin", "_cos"], "hour": ["_sin", "_cos"]}
    of_mean, of_variance = {**waves, "errors": ["_month", "_day"]}, {**waves, "errors": ["_size"]}
    return [
        *(f"mean:{name}{end}" for name in in_mean for end in of_mean.get(name, [""])),
        *(f"variance:{name}{end}" for name in in_variance for end in of_variance.get(name, [""])),
    ]


def _columns(archive: Archive, in_mean: Names, in_variance: Names, scales: pd.DataFrame) -> Columns:
    names, values = regressors(in_mean, in_variance), []
    for name in in_mean:
        values += _values(archive, name, scales, for_variance=False)
    for name in in_variance:
        values += _values(archive, name, scales, for_variance=True)
    return dict(zip(names, values, strict=True))


def _values(archive: Archive, name: str, scales: pd.DataFrame, for_variance: bool) -> list[Array]:
    if name in ("season", "hour"):
        period = 24 if name == "hour" else 24 * _YEAR
        angle = 2 * np.pi * (hours_since_1970(archive.valid_time) / period % 1)
        return [np.sin(angle).round(8), np.cos(angle).round(8)]  # so that sin(pi) is 0
    if name == "errors":
        return _recent_errors(archive, scales, for_variance)
    if name == "previous":
        change = np.where(archive.previous < 0, 0, archive.mean[archive.previous] - archive.mean)
        return [np.abs(change) if for_variance else change]
    if name == "level":
        return [archive.mean]
    known = [*_BUILT_IN, *archive.extra_columns]
    require(name in known, f"no predictor {name!r}: choose from {listed(known, 20)}")
    gaps = np.isnan(archive.column(name)).sum()
    require(not gaps, f"the predictor {name!r} is missing in {gaps:,} rows; fill or drop them")
    return [archive.column(name)]


def _recent_errors(archive: Archive, scales: pd.DataFrame, for_variance: bool) -> list[Array]:
    lead, site = scales.index.get_indexer(archive.lead), archive.site.codes.astype(int)
    bias, sd = scales["bias"].to_numpy()[lead], scales["sd"].to_numpy()[lead]
    errors = (archive.obs - archive.mean - bias) / np.where(sd > 0, sd, 1)
    errors = np.clip(errors, -4, 4)  # one wild report must not sway weeks of forecasts
    site_and_lead = site * len(scales) + lead
    if for_variance:  # 0.8 is the mean size of a standard normal error
        return [recent_mean(archive, site_and_lead, np.abs(errors) - 0.8, _MONTH)]
    is_last_run = np.roll(archive.previous, 1) < 0
    return [
        recent_mean(archive, site_and_lead, errors, _MONTH),
        recent_mean(archive, site, np.where(is_last_run, errors, np.nan), _DAY),
    ]
