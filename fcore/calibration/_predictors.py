"""Predictors beyond the ensemble's mean and spread. Each uses only what is known at issue time."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._core import Array, kernel, listed, require
from ..data import Archive, hours_since_1970

Columns = dict[str, Array]
BUILT_IN = ("season", "hour", "errors", "previous", "level")
# Regressors whose effects are often nil, and which are shrunk hard.
DOUBTFUL = (
    "season_sin",
    "season_cos",
    "errors_month",
    "errors_day",
    "errors_size",
    "previous",
    "level",
)
_MEMORY = 30 * 24.0  # hours in which the weight of an error halves
_FRESH = 24.0


@kernel
def _fading_sums(groups: Array, hours: Array, values: Array, half_life: float, out: Array) -> None:
    for i in range(values.shape[0]):
        same = i > 0 and groups[i] == groups[i - 1]
        for j in range(values.shape[1]):
            carried = (
                out[i - 1, j] * 0.5 ** ((hours[i] - hours[i - 1]) / half_life) if same else 0.0
            )
            out[i, j] = carried + values[i, j]


def _recent(archive: Archive, groups: Array, values: Array, half_life: float) -> Array:
    """For each row, the fading mean of its group's values that were valid by its issue time.

    One more value of 0 is always counted, so the mean fades to 0 where there is no history.
    """
    known = np.flatnonzero(~np.isnan(values))
    if not known.size:
        return np.zeros(len(archive))
    hours, issued = (
        hours_since_1970(archive.valid_time),
        hours_since_1970(archive.valid_time) - archive.lead,
    )
    known = known[np.lexsort((hours[known], groups[known]))]
    sums = np.empty((known.size, 2))
    counted = np.column_stack([values[known], np.ones(known.size)])
    _fading_sums(groups[known], hours[known], counted, half_life, sums)
    cutoff = np.minimum(issued + 1e-5, hours - 1e-5)  # at lead 0, not the very outcome
    # Complex numbers sort by their real part first, which makes this a search within each group.
    found = np.searchsorted(groups[known] + 1j * hours[known], groups + 1j * cutoff, "right") - 1
    last = known[found]
    age = np.where((found >= 0) & (groups[last] == groups), issued - hours[last], np.inf)
    total, weight = (sums[found] * 0.5 ** (age / half_life)[:, None]).T
    return total / (weight + 1)


def tamed(values: Array) -> Array:
    """The values, with any beyond ten robust standard deviations pulled in, for setting scales."""
    low, middle, high = np.nanquantile(values, [0.05, 0.5, 0.95])
    reach = 3 * (high - low) or np.inf
    return np.clip(values, middle - reach, middle + reach)


def error_scales(archive: Archive, weights: Array) -> pd.DataFrame:
    """The raw ensemble's bias and the spread of its errors, by lead."""
    table = archive.to_frame().assign(error=archive.obs - archive.mean)
    errors = table[weights > 0].assign(error=lambda x: tamed(x["error"])).groupby("lead")["error"]
    return pd.DataFrame({"bias": errors.mean(), "sd": errors.std()})


def regressors(names: Sequence[str], for_variance: bool) -> list[str]:
    """The regressors that stand for these predictors, in the mean or in the log variance."""
    require(
        for_variance or "level" not in names, "'level' is for the variance: the mean has it as a1"
    )
    parts = {"season": ["sin", "cos"], "hour": ["sin", "cos"]}
    parts["errors"] = ["size"] if for_variance else ["month", "day"]
    return [f"{name}_{part}" if part else name for name in names for part in parts.get(name, [""])]


def columns(
    archive: Archive, names: Sequence[str], scales: pd.DataFrame, for_variance: bool
) -> Columns:
    """The values of the `regressors`."""
    values: list[Array] = []
    hours, mean, leads = hours_since_1970(archive.valid_time), archive.mean, archive.lead
    for name in names:
        if name in ("season", "hour"):
            angle = 2 * np.pi * (hours / (24 if name == "hour" else 24 * 365.2422) % 1)
            values += [np.sin(angle).round(8), np.cos(angle).round(8)]  # so that sin(pi) is 0
        elif name == "errors":
            bias, sd = scales.loc[leads].to_numpy().T
            errors = (archive.obs - mean - bias) / np.where(sd > 0, sd, 1)
            errors = np.clip(errors, -4, 4)  # one wild report must not sway weeks of forecasts
            groups = archive.site.codes.astype(int) * len(scales) + scales.index.get_indexer(leads)
            if for_variance:
                values.append(_recent(archive, groups, np.abs(errors) - 0.8, _MEMORY))
            else:
                newest = np.where(np.roll(archive.previous, 1) < 0, errors, np.nan)
                values.append(_recent(archive, groups, errors, _MEMORY))
                values.append(_recent(archive, archive.site.codes.astype(int), newest, _FRESH))
        elif name == "previous":
            change = np.where(archive.previous < 0, 0, mean[archive.previous] - mean)
            values.append(np.abs(change) if for_variance else change)
        else:
            values.append(mean if name == "level" else _users(archive, name))
    return dict(zip(regressors(names, for_variance), values, strict=True))


def _users(archive: Archive, name: str) -> Array:
    own = archive.extra_columns
    require(name in own, f"no predictor {name!r}: choose from {listed([*BUILT_IN, *own], 20)}")
    values = archive.column(name)
    gaps = np.isnan(values).sum()
    require(not gaps, f"the predictor {name!r} is missing in {gaps:,} rows; fill or drop them")
    return values


def automatic(archive: Archive, weights: Array) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The predictors of the mean and of the variance that this much training data can support."""
    hours = hours_since_1970(archive.valid_time)[weights > 0]
    leads = archive.lead[weights > 0]
    hour = ("hour",) * bool(pd.Series(hours % 24).groupby(leads).nunique().max() > 1)
    days = np.unique(hours // 24)
    if days.size < 300 or np.unique(days % 365.2422 // 30.44).size < 12:
        return hour, hour
    previous = ("previous",) * bool((archive.previous >= 0).any())
    return (*hour, "season", "errors", *previous), (*hour, "season")
