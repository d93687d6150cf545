"""Pairs of successive forecasts of one outcome, and the clock that they give.

Outcomes tell us about the predictive laws, but nothing about how forecasts move. All that is known
of that comes from pairs: a forecast, and the next one for the same site and valid time.
`successive_pairs` finds them, for every estimate and every check of the dynamics.

Given a way to estimate the theta that passes within a group of pairs, `rho_by_lead` gives

    rho^2 = theta / hours

between each two neighbouring leads. An estimate can fail, so the result is a table that may hold a
reason in place of a number. `clock_of` makes a `Clock` of it, or raises with that reason.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core import Array, listed, require
from ..data import Archive
from ..models import Clock
from ._cases import Cases


class Pairs(NamedTuple):
    """Rows of an archive: ``late[i]`` is the next forecast of the outcome of ``early[i]``."""

    early: Array
    late: Array

    def take(self, chosen: Array) -> "Pairs":
        return Pairs(self.early[chosen], self.late[chosen])


def successive_pairs(archive: Archive, usable: Array) -> Pairs:
    """All pairs of which both rows are ``usable``."""
    previous = archive.previous
    late = np.flatnonzero((previous >= 0) & usable & usable[previous])
    return Pairs(previous[late], late)


def pairs_by_lead(archive: Archive, usable: Array) -> dict[tuple[float, float], Pairs]:
    """Those pairs by their (short, long) leads, shortest first.

    Each short lead goes with its most usual long one, so pairs that skip a lost run are left out.
    """
    pairs, lead = successive_pairs(archive, usable), archive.lead
    groups = {}
    for short in np.unique(lead[pairs.late]):
        group = pairs.take(lead[pairs.late] == short)
        longs, counts = np.unique(lead[group.early], return_counts=True)
        long = longs[counts.argmax()]
        groups[short, long] = group.take(lead[group.early] == long)
    return groups


def rho_by_lead(cases: Cases, theta_of: Callable[[Pairs], float]) -> pd.DataFrame:
    """rho between neighbouring leads, or NaN with the reason.

    Where runs are further apart than leads, several groups of pairs cover an interval, and it takes
    the mean of their rho^2.
    """
    groups = pairs_by_lead(cases.archive, cases.used)
    rates = {(short, long): theta_of(x) / (long - short) for (short, long), x in groups.items()}
    rows = []
    for start, end in pairwise(cases.archive.leads):
        covering = [(short, long) for short, long in rates if short <= start and end <= long]
        faults = [_fault(*ends, rates[ends]) for ends in covering if not rates[ends] >= 0]
        reason = "; ".join(faults) if covering else "no outcome was forecast on both sides"
        rho = math.nan if reason else math.sqrt(np.mean([rates[ends] for ends in covering]))
        rows.append((start, end, rho, reason))
    return rho_table(rows)


def _fault(short: float, long: float, rate: float) -> str:
    cause = f"rho^2 comes out as {rate:.2g}" if rate < 0 else "it needs the log of a negative mean"
    return f"from {long:g} h to {short:g} h, {cause}"


def rho_table(rows: Sequence[object]) -> pd.DataFrame:
    """`Fit.rho`, from a tuple or a dict for each interval."""
    kinds = {"lead": float, "from_lead": float, "rho": float, "undefined": str}
    return pd.DataFrame(rows, columns=list(kinds)).astype(kinds).set_index("lead")


def why_undefined(rho: pd.DataFrame) -> str | None:
    """Where rho is undefined, and the first reason; None if it is defined throughout."""
    reasons = rho["undefined"][rho["undefined"] != ""]
    if reasons.empty:
        return None
    return f"rho is undefined above lead {listed(reasons.index)} h: {reasons.iloc[0].split(';')[0]}"


def clock_of(rho: pd.DataFrame) -> Clock:
    """The clock, if the table has every value that it needs."""
    require(len(rho), "the fit has a single lead, so it has no dynamics")
    fault = why_undefined(rho)
    require(not fault, f"{fault}")
    return Clock([rho.index[0], *rho["from_lead"]], rho["rho"])
