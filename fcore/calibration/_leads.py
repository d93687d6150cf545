"""Leads, however many.

The paper has four leads, and gives each its own coefficients and its own row in every table. Real
archives can have thousands, as when runs come at odd minutes. So the default method has
coefficients only at a few *knots*, with straight lines between, and tables of scores group their
leads. With a few regular leads, every lead is a knot and a group of its own.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core import Array, listed, require
from ._cases import FEWEST
from ._link import at_lead

_MOST_OWN = 12  # leads that may each be a knot
_KNOTS = np.linspace(0, 1, 8) ** 1.5  # quantiles of the leads; errors grow fastest at the start
_WIDTHS = (0.25, 0.5, 1, 2, 3, 6, 12, 24, 48, 168)  # of a group of leads, in hours
_MOST_GROUPS = 12
_REACH = 1.0  # hours beyond its leads at which a fit still forecasts, as a clock change asks


class Leads(NamedTuple):
    """The leads that a fit's tables show, and those of them that are knots."""

    shown: Array
    knots: Array


def are_many(distinct: Array) -> bool:
    """Whether a table with a row for each of these leads would be of no use."""
    return distinct.size > 100 or (distinct.size > 24 and bool(np.any(distinct % 0.25)))


def choose_leads(lead: Array, used: Array, each_its_own: bool) -> Leads:
    """A few regular leads are the knots themselves. A rare lead never is one."""
    distinct = np.unique(lead)
    fitted, counts = np.unique(lead[used], return_counts=True)
    knots = np.unique(np.quantile(lead[used], _KNOTS, method="nearest"))
    if are_many(distinct):
        step = 1.0 if np.ptp(distinct) > 12 else 0.25
        first, last = math.floor(distinct[0] / step), math.ceil(distinct[-1] / step)
        knots = step * np.unique([first, *np.round(knots[1:-1] / step), last])
        return Leads(knots, knots)
    common = counts >= FEWEST
    few = each_its_own or common.sum() <= _MOST_OWN
    regular = few and counts[common].sum() >= 0.9 * counts.sum()
    return Leads(distinct, fitted[common] if regular else knots)


def knot_shares(x: Array, knots: Array) -> Array:
    """The share of each knot, by row, in the value at each x, by column. Each column sums to 1."""
    return np.array([np.interp(x, knots, one_knot) for one_knot in np.eye(knots.size)])


def nearest(lead: Array, knots: Array) -> Array:
    """The place of each lead's nearest knot."""
    return np.searchsorted((knots[1:] + knots[:-1]) / 2, lead)


def at_leads(table: pd.DataFrame, lead: Array) -> pd.DataFrame:
    """A table by lead, at other leads."""
    columns = {name: at_lead(table, name, lead) for name in table}
    return pd.DataFrame(columns, pd.Index(lead, name="lead"))


def are_unseen(lead: Array, shown: pd.Index) -> Array:
    return (lead < shown[0] - _REACH) | (lead > shown[-1] + _REACH)


def require_within(lead: Array, shown: pd.Index) -> None:
    """Refuse leads that lie beyond those of a fit."""
    beyond = np.unique(lead[are_unseen(lead, shown)])
    seen = listed(shown) if len(shown) == 1 else f"{shown[0]:g} to {shown[-1]:g}"
    require(
        not beyond.size,
        f"the fit has not seen lead {listed(beyond)} h, only {seen} h; leave those rows out with "
        "archive.select or archive.take, or fit those leads too",
    )


def lead_groups(lead: Array) -> Array:
    """The leads as they are or, if they are many, rounded up to a dozen round values or fewer."""
    distinct = np.unique(lead)
    if not are_many(distinct):
        return lead
    least = float(np.ptp(distinct)) / (_MOST_GROUPS - 1)
    width = next((x for x in _WIDTHS if x >= least), 168 * math.ceil(least / 168))
    return width * np.maximum(np.ceil(lead / width), 1.0)
