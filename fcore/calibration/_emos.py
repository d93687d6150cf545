"""Step 3 of a fit: estimate the link and b, by our method or by the paper's first two steps."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import optimize

from ..data import hours_since_1970
from ..models import Model, shape_of
from ._cases import Cases, still_open, winsorise
from ._link import Link
from ._loss import Loss, model_at
from ._minimise import minimise
from ._predictors import Columns, Predictors
from ._regression import Regression, Sample
from ._settings import Settings


def estimate_link(
    cases: Cases, predictors: Predictors, columns: Columns, model: Model, settings: Settings
) -> tuple[Model, Link]:
    """The model with its fitted b, and the link."""
    archive = cases.archive
    sample = Sample(
        lead=archive.lead,
        hour=hours_since_1970(archive.valid_time) % 24,
        obs=archive.obs,
        mean=archive.mean,
        variance=archive.variance,
        still_open=still_open(archive),
        weight=cases.weights,
        regressors=columns,
    ).take(cases.used)
    margin = 0.1 * float(winsorise(sample.obs).std())
    if settings.method == "paper":
        model, coefficients = _lead_by_lead(sample, model, cases.calm, margin)
    else:
        # Pooled sites share their weather. Against the prior, k of them count as sqrt(k).
        sites = np.unique(archive.site.codes[cases.used]).size
        sample = replace(sample, weight=sample.weight * sites**-0.5)
        model, coefficients = _jointly(sample, model, cases.calm, margin, settings)
    span = float(sample.mean.min()), float(sample.mean.max())
    return model, Link(coefficients, predictors, margin, span)


def _jointly(
    sample: Sample, model: Model, calm: float | None, margin: float, settings: Settings
) -> tuple[Model, pd.DataFrame]:
    """All leads at once. The CRPS hardly sees the tails, so b stays where the likelihood put it."""
    regression = Regression(sample, model.support, margin)
    likelihood, crps = Loss(model, "logpdf", calm), Loss(model, "crps", calm)
    if settings.method == "likelihood":
        best = minimise(regression, likelihood, settings.shrinkage)
    elif shape_of(model) is None:
        best = minimise(regression, crps, settings.shrinkage)
    else:
        log_b = minimise(regression, likelihood, settings.shrinkage).log_b
        best = minimise(regression, crps, settings.shrinkage, held_log_b=log_b)
    return model_at(model, best.log_b), regression.table(best.theta)


def _lead_by_lead(
    sample: Sample, model: Model, calm: float | None, margin: float
) -> tuple[Model, pd.DataFrame]:
    """Least squares for each lead's mean, and likelihood for the rest. Then one b for all leads."""
    if calm is not None:  # the paper has no calms; each is taken as half the threshold
        sample = replace(sample, obs=np.where(sample.obs < calm, calm / 2, sample.obs))
    loss = Loss(model, "logpdf", calm=None)
    regressions = [
        Regression(sample.take(sample.lead == lead), model.support, margin, fit_mean=False)
        for lead in np.unique(sample.lead)
    ]
    fitted = [(regression, minimise(regression, loss, shrinkage=0)) for regression in regressions]
    table = pd.concat([regression.table(best.theta) for regression, best in fitted])
    if shape_of(model) is None:
        return model, table

    moments = [(regression.sample, regression.moments(best.theta)) for regression, best in fitted]

    def total_loss(log_b: float) -> float:
        return sum(
            part.weight * part.still_open @ loss.scores(at.m, at.variance, log_b, part.obs)
            for part, at in moments
        )

    separate = [best.log_b for _, best in fitted]
    bounds = min(separate) - 0.1, max(separate) + 0.1
    common = optimize.minimize_scalar(total_loss, bounds=bounds, options={"xatol": 1e-3})
    table["b_step1"] = [shape_of(model_at(model, log_b)) for log_b in separate]
    return model_at(model, common.x), table
