"""What the desk is given, put in order once, on the way in.

`forecasts_of` calibrates an archive. A row that the fit would refuse is left out with a note, so
that one bad row never stops a trade.

A delivery lasts as long as its forecast does, which `period_of` finds. `in_period` brings prices
and holdings to that period. From there on, every figure is for one delivery.
"""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np
import pandas as pd

from .._core import Array, listed, require
from ..calibration import Fit, SiteFits, faulty_rows, site_rows
from ..data import (
    Archive,
    hours_in,
    lengths,
    lengths_within,
    regrouped,
    require_archive,
    without_outcomes,
)
from ._market import note

DELIVERY = ["site", "valid_time"]
Period = str | timedelta | float | None


def forecasts_of(fit: Fit | SiteFits, archive: Archive) -> tuple[pd.DataFrame, str | None]:
    """A row for each forecast, with all that trading asks of it; and their unit."""
    kind = type(fit).__name__
    require(isinstance(fit, Fit | SiteFits), f"expected a Fit, got a {kind}: use calibrate")
    require_archive(archive)
    if isinstance(fit, SiteFits):
        absent = [site for site in archive.sites if site not in fit.fits]
        require(not absent, f"there is no fit for {listed(absent)}; leave them out with select")
    forecast = fit.predict(_without_faults(fit, archive))
    archive = forecast.archive
    bounds = fit_at(fit, archive.sites[0]).bounds
    capacity = bounds[1] if bounds else None
    table = archive.to_frame().rename(columns={"mean": "raw", "lead": "age"})
    table = table.drop(columns="variance").astype({"site": str})
    table = table.assign(
        issue_time=archive.issue_time,
        m=forecast.m,
        V=forecast.V,
        within=forecast.obs,
        high=archive.column(capacity) if isinstance(capacity, str) else np.inf,
    )
    return table, forecast.unit


def fit_at(fit: Fit | SiteFits, site: str) -> Fit:
    return fit.fits[site] if isinstance(fit, SiteFits) else fit


def _without_faults(fit: Fit | SiteFits, archive: Archive) -> Archive:
    faults: dict[str, Array] = {}
    for site, rows in site_rows(archive):
        for fault, found in faulty_rows(fit_at(fit, site), archive.take(rows)).items():
            faults.setdefault(fault, np.zeros(len(archive), dtype=bool))[rows] = found
    kept = np.ones(len(archive), dtype=bool)
    for fault, found in faults.items():
        if not found.any() or found.all():  # if no row is sound, the fit's own refusal says why
            continue
        lost = "outcomes" if "outcome" in fault else "rows"
        note(
            f"{found.sum():,} rows have {fault}, the first for "
            f"{archive.valid_time[found].min():%Y-%m-%d %H:%M} UTC; those {lost} were left out"
        )
        if lost == "outcomes":
            archive = without_outcomes(archive, found)
        else:
            kept &= ~found
    return archive if kept.all() else archive.take(kept)


def period_of(period: Period, forecasts: pd.DataFrame, traded: pd.Series) -> float:
    """The hours that a delivery lasts. Unless they are given, those of the ``traded`` rows."""
    if period is not None:
        hours = period if isinstance(period, int | float) else hours_in(period, "period")
        in_range = 1 / 3600 <= hours <= 1
        require(in_range, f"period must be an hour or less, such as '15min', got {period!r}")
        return float(hours)
    times = forecasts["valid_time"]
    found = lengths_within(times, forecasts["site"])[traded]
    # Two lengths that are each kept up are two products. A lone odd one is a stray row.
    usual = found.groupby(found).filter(lambda rows: times[rows.index].nunique() > 2).unique()
    require(
        usual.size < 2,
        f"the forecasts' step changes, among {listed(60 * np.sort(usual))} minutes. Bring them to "
        "one period, or take each site or stretch apart; if those are only gaps, give period=",
    )
    return float(usual[0] if usual.size else min([1.0, *found.nsmallest(1)]))


def row_lengths(times: pd.Series, hours: float, stated: bool) -> Array:
    """The hours that each row of prices or holdings lasts.

    A few rows that lie far apart are more likely single deliveries than long ones. So a row counts
    as longer than a delivery only in a table that keeps up its step, and if no period was stated.
    """
    found = lengths(times)
    steps = times.drop_duplicates().sort_values().diff() / pd.Timedelta(hours=1)
    plain = not stated and steps.count() >= 3 and steps.median() <= 1
    return found if plain else np.minimum(found, hours)


def in_period(
    table: pd.DataFrame,
    hours: float,
    one_start: pd.Timestamp,
    by: Sequence[str],
    whole: bool,
) -> pd.DataFrame:
    """Rows with a ``length``, for deliveries of ``hours``: holdings summed, and prices averaged."""
    amounts = [name for name in table if name == "held"]
    rates = [name for name in table if name.endswith(("price", "cost"))]
    return regrouped(table, hours, one_start, by, amounts, rates, whole)


def note_other_period(what: str, found: Array, hours: float) -> None:
    other = found[found != hours][0]
    if other < hours:
        how = "so the position is flat through each delivery, at the mean of its prices"
    else:
        how = "so each was split, though the market may trade it only whole"
    note(f"the {what} are for {60 * other:g} minutes and the forecasts for {60 * hours:g}, {how}")
