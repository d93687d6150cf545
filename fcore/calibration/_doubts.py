"""Signs that a fit, or a forecast from it, is not what the user takes it for."""

import math

import numpy as np
import pandas as pd

from .._core import InputError
from ..data import Archive, looks_like_two_scales, usual_factors
from ..models import Law
from ._cases import Cases, still_open, winsorise
from ._link import Link


def mixed_units(train: Archive) -> str | None:
    """With no stated unit: do the outcomes look like the forecasts in another one?"""
    rows = (train.lead == train.leads[0]) & ~np.isnan(train.obs)
    if train.unit or rows.sum() < 10:
        return None
    obs, mean = winsorise(train.obs[rows]), winsorise(train.mean[rows])
    if not (np.ptp(obs) and np.ptp(mean)):
        return None
    # Noise in the forecasts lowers the slope, and noise in the outcomes raises the ratio of sizes.
    # A conversion factor lies between the two, and both are then far from 1.
    correlation, ratio = np.corrcoef(obs, mean)[0, 1], obs.std() / mean.std()
    slope = correlation * ratio
    if correlation < 0.6 or (slope < 1.35 and ratio > 1 / 1.35):
        return None
    factors, middle = usual_factors(), math.sqrt(slope * ratio)
    factor = min(factors, key=lambda x: abs(math.log(x / middle)))
    if not slope / 1.15 < factor < ratio * 1.15:
        return None
    return (
        f"the outcomes are about {slope:.3g} times the forecasts, like {factors[factor]} "
        f"({factor:.3g}). If their units differ, state them with unit= and outcomes_unit="
    )


def require_some_width(cases: Cases, law: Law, name: str) -> None:
    """Many equal outcomes let a likelihood grow without bound, as the law shrinks onto them."""
    archive = cases.archive
    rows = cases.used & still_open(archive) & (archive.obs >= (cases.calm or -np.inf))
    counts = pd.Series(archive.obs[rows]).value_counts()
    if counts.empty or counts.iloc[0] < 0.02 * rows.sum():
        return
    pit = law.cdf(archive.obs)[rows & (archive.obs != counts.index[0])]
    if pit.size and (covered := np.mean(np.abs(pit - 0.5) < 0.45)) < 0.5:
        raise InputError(
            f"{counts.iloc[0] / rows.sum():.0%} of the outcomes are equal, at {counts.index[0]:g}, "
            f"and the fit of {name} collapses onto them: its 90% intervals cover {covered:.0%} of "
            "the others. Use 'normal', or for a mass at 0 a positive model, which censors it"
        )


def far_from_training(link: Link, archive: Archive) -> str | None:
    """Most forecasts well outside the span of the fit, or any of them very far outside."""
    (low, high), mean = link.span, archive.mean
    width = high - low or abs(high)
    beyond = np.maximum(low - mean, mean - high)
    if np.median(beyond) <= width / 4 and beyond.max() <= 2 * width:
        return None
    kelvin = looks_like_two_scales(np.array([low, high, mean.min(), mean.max()]))
    return (
        f"these forecasts run from {mean.min():.4g} to {mean.max():.4g}, far outside the span that "
        f"the fit saw, {low:.4g} to {high:.4g}. Are they in another unit"
        f"{', such as kelvin against Celsius' if kelvin else ''}? State both with unit="
    )


def missing_history(link: Link, archive: Archive) -> str | None:
    """What the fit's predictors would look back at, if most of these forecasts lack it."""
    names, lacking = (*link.predictors.in_mean, *link.predictors.in_variance), []
    known = archive.valid_time[~np.isnan(archive.obs)]
    if "errors" in names and (known.empty or np.mean(archive.issue_time < known.min()) > 0.5):
        lacking.append("the last two months' forecasts and outcomes")
    has_a_run_before = archive.lead < link.coefficients.index[-1]
    if "previous" in names and has_a_run_before.any() and (archive.previous < 0).all():
        lacking.append("the run before")
    if not lacking:
        return None
    return (
        "this fit leans on recent history, and its forecasts are worse without it: pass "
        f"{', and '.join(lacking)}, in the same archive as the forecasts"
    )
