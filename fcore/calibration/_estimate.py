"""From weighted training data to coefficients, by our method or by the paper's three steps."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize

from .._core import Array, listed, require, serial_blas
from ..data import Archive, hours_since_1970
from ..models import Model
from ..scoring import censored_crps, log_score
from . import _predictors as predictors
from ._emos import Cases, Regression
from ._link import Link
from ._rho import as_in_paper, estimate_rho, from_revisions
from ._settings import Settings

FEWEST = 10


def recency(archive: Archive, settings: Settings) -> Array:
    """The weight of each row in training; 0 where it has no outcome or is outside the window."""
    known = ~np.isnan(archive.obs)
    require(known.any(), f"{archive.name} has no outcomes to fit: give them in a column called obs")
    days = (
        np.maximum(
            hours_since_1970(archive.valid_time)[known].max()
            - hours_since_1970(archive.valid_time),
            0,
        )
        / 24
    )
    weights = 0.5 ** (days / (settings.half_life or math.inf))
    return np.where(known & (days < (settings.window or math.inf)), weights, 0.0)


def require_enough(archive: Archive, weights: Array) -> None:
    counts = pd.Series(weights > 0).groupby(archive.lead).sum()
    few = counts[counts < FEWEST]
    require(
        few.empty,
        f"too few cases: lead {listed(few.index)} h has {listed(few)} with outcomes, and each "
        f"lead needs {FEWEST}. Add data, or leave such leads out with archive.select(leads=...)",
    )


@serial_blas()
def estimate(
    archive: Archive, model: Model, settings: Settings, weights: Array
) -> tuple[Model, Link, pd.DataFrame]:
    """The fitted model, the link from ensembles to its state, and the table of rho."""
    used, paper = weights > 0, settings.method == "paper"
    scales = predictors.error_scales(archive, weights)
    in_mean = predictors.columns(archive, settings.predictors, scales, for_variance=False)
    in_variance = predictors.columns(
        archive, settings.variance_predictors, scales, for_variance=True
    )
    centres = {}
    for prefix, columns in [("mean", in_mean), ("variance", in_variance)]:
        for name, values in columns.items():
            centres[f"{prefix}:{name}"] = float(values[used].mean())
            columns[name] = values - centres[f"{prefix}:{name}"]
    # Pooled sites share their weather. Against the prior, k of them count as sqrt(k).
    worth = 1 if paper else np.unique(archive.site.codes.astype(int)[used]).size ** -0.5
    lead, obs, mean, variance = map(archive.column, ("lead", "obs", "mean", "variance"))
    cases = Cases(
        lead,
        hours_since_1970(archive.valid_time) % 24,
        obs,
        mean,
        variance,
        weights * worth,
        in_mean,
        in_variance,
    )
    cases = cases.take(used)
    margin = 0.1 * float(predictors.tamed(cases.obs).std())
    if paper:
        model, table = _three_steps(cases, model, settings.calm, margin)
    else:
        model, table = _jointly(cases, model, settings, margin)
    span = (float(cases.mean.min()), float(cases.mean.max()))
    link = Link(table, centres, scales, margin, span)
    m, V = link.state(archive, model, settings)
    return (
        model,
        link,
        estimate_rho(archive, model, m, V, weights, as_in_paper if paper else from_revisions),
    )


def _jointly(
    cases: Cases, model: Model, settings: Settings, margin: float
) -> tuple[Model, pd.DataFrame]:
    regression = Regression(cases, model, partial(log_score, calm=settings.calm), margin)
    theta, log_b = np.empty(0), None
    if regression.has_b or settings.method == "likelihood":
        theta, log_b = regression.minimise(settings.shrinkage, in_units=False)
    if settings.method == "crps" or log_b is None:
        # The CRPS hardly sees the tails, so b stays where the likelihood put it.
        regression.score = partial(censored_crps, calm=settings.calm)
        theta, log_b = regression.minimise(settings.shrinkage, in_units=True, held_b=log_b)
    return regression.with_b(log_b), regression.table(theta)


def _three_steps(
    cases: Cases, model: Model, calm: float | None, margin: float
) -> tuple[Model, pd.DataFrame]:
    """Steps 1 and 2. The paper has no calms; each is taken as half the threshold."""
    if calm is not None:
        cases = replace(cases, obs=np.where(cases.obs < calm, calm / 2, cases.obs))
    fitted, tables, score = [], [], partial(log_score, calm=None)
    for lead in np.unique(cases.lead):
        regression = Regression(
            cases.take(cases.lead == lead), model, score, margin, fixed_mean=True
        )
        theta, log_b = regression.minimise(0, in_units=False)
        fitted.append((regression, *regression.moments(theta)[:2], log_b))
        tables.append(regression.table(theta))
    if not regression.has_b:
        return model, pd.concat(tables)
    separate = np.array([part[3] for part in fitted])
    common = optimize.minimize_scalar(
        lambda log_b: sum(
            x.cases.weight * x.uncertain @ x.scores(m, variance, log_b)
            for x, m, variance, _ in fitted
        ),
        bounds=(separate.min() - 0.1, separate.max() + 0.1),
        options={"xatol": 1e-3},
    )
    return regression.with_b(common.x), pd.concat(tables).assign(
        b_step1=[regression.with_b(x).b for x in separate]
    )
