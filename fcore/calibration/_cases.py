"""Which forecasts a fit learns from, how much each counts, and whether they can be fitted at all.

A *case* is a forecast whose outcome is known. Its weight is

    repeats * 0.5^(age / half_life)    within the window, and else 0,

where the age is counted back from the latest outcome, and ``repeats`` is 1 unless a bootstrap drew
its date more or less often. `choose_cases` gives the `Cases`, which keep every row of the archive.
An optimiser sees only the `Sample` of those that count.

The rest of the file refuses, with the cause, data on which a fit would fail or mislead.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core import Array, InputError, listed, require
from ..data import Archive, hours_since_1970
from ..models import Law, Model
from ._settings import Settings

FEWEST = 10  # cases, for a fit, or for a lead to have coefficients of its own


class Sample(NamedTuple):
    """The cases that count, as plain arrays."""

    lead: Array
    obs: Array
    mean: Array
    variance: Array
    weight: Array
    not_yet_known: Array

    def take(self, rows: Array) -> "Sample":
        return Sample(*(values[rows] for values in self))


@dataclass(frozen=True, eq=False)
class Cases:
    """A training archive with a weight for each row.

    A row of weight 0 is not fitted, but stays, since predictors may look back at it.
    """

    archive: Archive
    eligible: Array  # the rows that are fitted, unless a bootstrap leaves them out
    weights: Array
    calm: float | None  # outcomes below this are known only to be below it
    notes: tuple[str, ...]

    @property
    def used(self) -> Array:
        return self.weights > 0

    @property
    def span(self) -> tuple[float, float]:
        """The least and the greatest raw mean."""
        means = self.archive.mean[self.used]
        return means.min(), means.max()

    def sample(self) -> Sample:
        archive = self.archive
        columns = archive.lead, archive.obs, archive.mean, archive.variance
        return Sample(*columns, self.weights, not_yet_known(archive)).take(self.used)


def ages(train: Archive, window: float | None) -> Array:
    """The days from each outcome to the latest; NaN if it is unknown, or beyond the window."""
    known = ~np.isnan(train.obs)
    require(known.any(), f"{train.name} has no outcomes to fit: give them in a column called obs")
    hours = hours_since_1970(train.valid_time)
    age = (hours[known].max() - hours) / 24
    return np.where(known & (age < (window or math.inf)), age, np.nan)


def choose_cases(
    train: Archive, outcomes: Array, model: Model, settings: Settings, repeats: Array | float
) -> Cases:
    """``outcomes`` are the archive's as they are to be fitted, with NaN for any to leave out."""
    age = ages(train, settings.window)
    weights = np.where(np.isnan(age + outcomes), 0, 0.5 ** (age / (settings.half_life or math.inf)))
    eligible = weights > 0
    weights = weights * repeats
    _require_enough(train, eligible, at_each_lead=settings.method == "paper")
    _require_support(outcomes[eligible], model)
    calm = _calm_threshold(outcomes[eligible], model, settings.calm)

    notes = list(train.notes)
    if unknown := np.isnan(train.obs).sum():
        notes.append(f"{unknown:,} forecasts have no outcome and were not fitted")
    if calm is not None:
        how = "set to half of that" if settings.method == "paper" else "censored"
        calms = np.sum(outcomes[weights > 0] < calm)
        notes.append(f"{calms:,} calms, below {calm:.4g}, were {how}")
    return Cases(train, eligible, weights, calm, tuple(notes))


def not_yet_known(archive: Archive) -> Array:
    """False where a forecast already was the outcome, which would make the likelihood unbounded."""
    return (archive.variance > 0) | (archive.obs != archive.mean) | (archive.obs == 0)


def outcome_spacing(archive: Archive) -> float:
    """The usual hours from one valid time to the next at a site."""
    gaps = np.diff(hours_since_1970(archive.valid_time))
    gaps = gaps[(gaps > 0) & (np.diff(archive.site.codes) == 0)]
    return round(float(np.quantile(gaps, 0.5, method="lower")), 6) if gaps.size else 24.0


def delay_of(archive: Archive, settings: Settings) -> float:
    """The hours from a valid time until its outcome is known, if the user has not said.

    Outcomes an hour apart or less are of periods, which must end. Others are of instants.
    """
    if settings.delay is not None:
        return settings.delay
    hours = outcome_spacing(archive)
    return hours if hours <= 1 else 0.0


def winsorise(values: Array) -> Array:
    """The values, with any beyond ten robust standard deviations pulled in.

    This keeps one wild value from setting a scale.
    """
    low, middle, high = np.nanquantile(values, [0.05, 0.5, 0.95])
    reach = 3 * (high - low) or np.inf
    return np.clip(values, middle - reach, middle + reach)


def margin_of(obs: Array) -> float:
    """How near to a bound of the model a mean may come before it is bent away."""
    return 0.1 * float(winsorise(obs).std())


def error_size(obs: Array, line: Array) -> float:
    """The root mean square error of a fitted line, which must be more than rounding."""
    size = math.sqrt(np.mean((obs - line) ** 2))
    require(
        size > 1e-9 * np.abs(obs).max(),
        "the outcomes are a linear function of the forecasts: there is no error to fit",
    )
    return size


def _calm_threshold(obs: Array, model: Model, calm: float | None) -> float | None:
    """A positive model cannot give 0, so outcomes of 0 are taken to lie below the least other."""
    positive = model.support[0] == 0
    require(calm is None or positive, f"calm= needs a positive model, not {model.name}")
    if calm is None and positive and obs.min() == 0:
        calm = float(obs[obs > 0].min())
    require(calm is None or calm <= obs.max(), f"every outcome is below calm={calm}")
    return calm


def _require_enough(train: Archive, eligible: Array, at_each_lead: bool) -> None:
    if at_each_lead:
        counts = pd.Series(eligible).groupby(train.lead).sum()
        few = counts[counts < FEWEST]
        require(
            few.empty,
            f"too few cases: lead {listed(few.index)} h has {listed(few)} with outcomes, and the "
            f"paper's method needs {FEWEST} at each lead. Add data, use the default method, or "
            "leave such leads out with archive.select(leads=...)",
        )
    # An outcome's rows end with its first forecast, so counting those from the end numbers them.
    outcome = np.cumsum(train.previous[::-1] < 0)[::-1]
    outcomes = np.unique(outcome[eligible]).size
    require(
        outcomes >= FEWEST,
        f"too few cases: a fit needs {FEWEST} outcomes to learn from, and has {outcomes}",
    )


def _require_support(obs: Array, model: Model) -> None:
    low, high = model.support
    outside = obs[(obs < low) | (obs > high)]
    require(
        not outside.size,
        f"{model.name} is for outcomes in {model.support}, but {outside.size:,} are negative or "
        f"outside, such as {listed(outside[:3])}. Correct them, or use a model such as 'nig'",
    )
    require(np.ptp(obs) > 0, f"every outcome is {obs[0]:g}: there is no error to fit")


class NoConvergence(InputError):
    """The search did not come to rest."""

    @classmethod
    def of(cls, model: Model) -> "NoConvergence":
        return cls(
            f"the fit of {model.name} did not converge. Look for wild outcomes or forecasts, or "
            "try fewer predictors, more shrinkage or another model"
        )


def require_some_width(cases: Cases, law: Law | None, model: Model) -> None:
    """Many equal outcomes let a likelihood grow without bound, as the law shrinks onto them.

    The sign is that the other outcomes then lie in its tails. ``law`` is None if none was found.
    """
    obs = cases.archive.obs
    rows = cases.used & not_yet_known(cases.archive) & (obs >= (cases.calm or -np.inf))
    if not rows.any():
        return
    counts = pd.Series(obs[rows]).value_counts()
    commonest, share = counts.index[0], counts.iloc[0] / rows.sum()
    if law is None:
        collapsed = share >= 0.2
    elif share >= 0.02 and len(counts) > 1:
        pit = law.cdf(obs)[rows & (obs != commonest)]
        collapsed = np.mean(np.abs(pit - 0.5) < 0.45) < 0.5
    else:
        collapsed = False
    require(
        not collapsed,
        f"{share:.0%} of the outcomes are equal, at {commonest:g}, and the fit of {model.name} "
        "collapses onto them. If that value is a bound, give it, as in bounds=(0, None); or use "
        "'normal'",
    )
