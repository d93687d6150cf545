"""Estimate the clock from pairs of successive forecasts of one outcome."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._core import Array
from ..data import Archive
from ..models import Model

# (model, m, V, later m, later V, weights) -> the theta between the two, or NaN
Estimator = Callable[[Model, Array, Array, Array, Array, Array], float]


def spans(archive: Archive, usable: Array) -> Iterator[tuple[float, float, Array, Array]]:
    """Each lead, the lead of the run before, and the rows of the earlier and later forecasts.

    Pairs that skip a missing run are left out.
    """
    leads, previous = archive.lead, archive.previous
    paired = np.flatnonzero((previous >= 0) & usable)
    for lead in np.unique(leads[paired]):
        later = paired[leads[paired] == lead]
        longer, counts = np.unique(leads[previous[later]], return_counts=True)
        later = later[leads[previous[later]] == longer[counts.argmax()]]
        yield lead, longer[counts.argmax()], previous[later], later


def from_revisions(model: Model, m: Array, V: Array, m2: Array, V2: Array, weight: Array) -> float:
    """What was resolved over what is left: ``exp(decay theta) = 1 + decay E[revision] / E[V']``.

    Neither sum can be negative, so theta cannot be. The weights are known at the earlier time, so
    they add no bias, and keep a few uncertain days from deciding the result.
    """
    weight = weight / (V + V.mean())
    return math.log1p(model.decay * (weight @ model.revision(m, m2)) / (weight @ V2)) / model.decay


def as_in_paper(model: Model, m: Array, V: Array, m2: Array, V2: Array, weight: Array) -> float:
    """The fall of V for a real outcome, and the drift of log m for a positive one."""
    positive = model.support == (0, math.inf)
    left = 1 + 2 * model.decay * np.log(m2 / m) / V if positive else V2 / V
    share = np.average(left, weights=weight)
    return -math.log(share) / model.decay if share > 0 else math.nan


def estimate_rho(
    archive: Archive, model: Model, m: Array, V: Array, weights: Array, estimator: Estimator
) -> pd.DataFrame:
    """rho between neighbouring leads, or NaN with the reason.

    Where runs are further apart than leads, several spans cover an interval, and it takes the mean
    of their rho^2.
    """
    rates = []
    for short, long, early, late in spans(archive, weights > 0):
        theta = estimator(model, m[early], V[early], m[late], V[late], weights[late])
        rates.append((short, long, theta / (long - short)))
    rows = []
    for start, end in pairwise(archive.leads):
        covering = [rate for rate in rates if rate[0] <= start and end <= rate[1]]
        faults = [
            f"from {long:g} h to {short:g} h, "
            + (
                f"rho^2 comes out as {rate:.2g}"
                if rate < 0
                else "it needs the log of a negative mean"
            )
            for short, long, rate in covering
            if not rate >= 0
        ]
        reason = "; ".join(faults) if covering else "no outcome was forecast on both sides"
        rho = math.nan if reason else math.sqrt(np.mean([rate[2] for rate in covering]))
        rows.append((start, end, rho, reason))
    return rho_table(rows)


def rho_table(rows: list[Any]) -> pd.DataFrame:
    kinds = {"lead": float, "from_lead": float, "rho": float, "undefined": str}
    return pd.DataFrame(rows, columns=list(kinds)).astype(kinds).set_index("lead")
