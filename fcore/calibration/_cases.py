"""Step 1 of a fit: which forecasts it learns from, and how much each counts."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core import Array, listed, require
from ..data import Archive, hours_since_1970
from ..models import Model
from ._settings import Settings

FEWEST = 10


@dataclass(frozen=True, eq=False)
class Cases:
    """A training archive with a weight for each row.

    A row of weight 0 is not fitted, but stays, since predictors may look back at it.
    """

    archive: Archive
    weights: Array
    calm: float | None

    @property
    def used(self) -> Array:
        return self.weights > 0


def choose_cases(
    train: Archive, model: Model, settings: Settings, repeats: Array | float = 1.0
) -> Cases:
    """Weigh each outcome by its age. A bootstrap says how often it drew each in ``repeats``."""
    hours, known = hours_since_1970(train.valid_time), ~np.isnan(train.obs)
    require(known.any(), f"{train.name} has no outcomes to fit: give them in a column called obs")
    age = np.maximum(hours[known].max() - hours, 0) / 24
    recent = known & (age < (settings.window or math.inf))
    weights = np.where(recent, 0.5 ** (age / (settings.half_life or math.inf)), 0.0)

    counts = pd.Series(weights > 0).groupby(train.lead).sum()
    few = counts[counts < FEWEST]
    require(
        few.empty,
        f"too few cases: lead {listed(few.index)} h has {listed(few)} with outcomes, and each "
        f"lead needs {FEWEST}. Add data, or leave such leads out with archive.select(leads=...)",
    )
    obs = train.obs[weights > 0]
    _require_support(obs, model)
    return Cases(train, weights * repeats, _calm_threshold(obs, model, settings.calm))


def _require_support(obs: Array, model: Model) -> None:
    low, high = model.support
    outside = obs[(obs < low) | (obs > high)]
    require(
        not outside.size,
        f"{model.name} is for outcomes in {model.support}, but {outside.size:,} are negative or "
        f"outside, such as {listed(outside[:3])}. Correct them, or use a model such as 'nig'",
    )
    require(np.ptp(obs) > 0, f"every outcome is {obs[0]:g}: there is no error to fit")


def _calm_threshold(obs: Array, model: Model, calm: float | None) -> float | None:
    positive = model.support[0] == 0
    require(calm is None or positive, f"calm= needs a positive model, not {model.name}")
    if calm is None and positive and obs.min() == 0:
        calm = float(obs[obs > 0].min())
    require(calm is None or calm <= obs.max(), f"every outcome is below calm={calm}")
    return calm


def still_open(archive: Archive) -> Array:
    """False where a forecast already was the outcome, which would make the likelihood unbounded."""
    return (archive.variance > 0) | (archive.obs != archive.mean) | (archive.obs == 0)


def winsorise(values: Array) -> Array:
    """The values, with any beyond ten robust standard deviations pulled in, for setting scales."""
    low, middle, high = np.nanquantile(values, [0.05, 0.5, 0.95])
    reach = 3 * (high - low) or np.inf
    return np.clip(values, middle - reach, middle + reach)
