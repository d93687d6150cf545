"""Periods: how long a row of power, energy or price lasts, and how to bring it to another length.

Such a row is for a period, which starts at its valid time. Tables seldom say how long that is, so
`lengths` reads it from the steps between their times. `regrouped` then takes rows to any other
period: an *amount*, such as MWh, is summed or shared out, and a *rate*, such as MW or a price, is
averaged or repeated. Outcomes, prices and holdings all go through these two.

`gate_times` finds when a period is traded, for a market whose gates go by the clock.
"""

import re
from collections.abc import Sequence
from datetime import timedelta

import numpy as np
import pandas as pd

from .._core import Array, InputError, require
from ._archive import HOUR, hours_since_1970

Duration = str | timedelta
_STREAK = 3  # equal steps in a row, which are no mere gaps
_GATE = re.compile(r"D(?:\s*-\s*(\d+))?\s+([01]?\d|2[0-3]):([0-5]\d)")


def hours_in(duration: Duration, name: str) -> float:
    """A time that is given with its unit, in hours."""
    with_unit = isinstance(duration, timedelta) or re.search("[A-Za-z:]", str(duration))
    try:
        hours = pd.Timedelta(duration) / HOUR if with_unit else np.nan
    except (TypeError, ValueError):
        hours = np.nan
    require(hours >= 0, f"{name} must be a time with its unit, such as '10min', got {duration!r}")
    return hours


def lengths(times: pd.Series) -> Array:
    """The hours for which each row lasts: the step that is kept up around it, and an hour at most.

    So a missing row does not lengthen the one before, and a table may change its step.
    """
    distinct, place = np.unique(hours_since_1970(times), return_inverse=True)
    steps = pd.Series(np.diff(distinct, append=np.inf).round(6))
    streak = steps.groupby(steps.ne(steps.shift()).cumsum()).transform("size")
    kept_up = steps.where((streak >= _STREAK) & (steps <= 1))
    usual = kept_up.ffill().bfill().fillna(min([1, *steps.nsmallest(1)]))
    return np.minimum(usual, steps).to_numpy()[place]


def lengths_within(times: pd.Series, groups: pd.Series) -> pd.Series:
    """`lengths`, where each group, such as a site, may have a step of its own."""
    return times.groupby(groups).transform(lengths).astype(float)


def split_up(table: pd.DataFrame, hours: float, amounts: Sequence[str] = ()) -> pd.DataFrame:
    """Each row whose ``length`` is over ``hours``, as several rows of that length."""
    pieces = np.maximum(table["length"] / hours, 1).round().astype(int).to_numpy()
    table = table.assign(**{name: table[name] / pieces for name in [*amounts, "length"]})
    table = table.reset_index(drop=True)
    table = table.loc[table.index.repeat(pieces)]
    later = _span(hours) * table.groupby(level=0).cumcount().to_numpy()
    return table.assign(valid_time=table["valid_time"] + later).reset_index(drop=True)


def regrouped(
    table: pd.DataFrame,
    hours: float,
    one_start: pd.Timestamp,
    by: Sequence[str],
    amounts: Sequence[str] = (),
    rates: Sequence[str] = (),
    whole: bool = True,
) -> pd.DataFrame:
    """A table with a ``length`` for each row, in periods of ``hours`` of which one has that start.

    Rows that differ in the columns ``by`` stay apart. If ``whole``, a period that its rows do not
    fill has no value. Of any other column, the least value is kept.
    """
    table = split_up(table, hours, amounts)
    into = (table["valid_time"] - one_start) % _span(hours)
    key = [table[name] for name in by] + [table["valid_time"] - into]
    result = table.drop(columns=[*by, "valid_time", "length"]).groupby(key).min()
    for name in [*amounts, *rates]:
        weights = table["length"].where(table[name].notna())
        filled = weights.groupby(key).sum()
        if name in amounts:
            values = table[name].groupby(key).sum(min_count=1)
        else:
            values = (table[name] * weights).groupby(key).sum(min_count=1) / filled
        result[name] = values.where(filled > 0.999 * hours) if whole else values
    return result.reset_index()


def _span(hours: float) -> np.timedelta64:
    return np.timedelta64(round(3600 * hours), "s")


def gate_clock(gate: str) -> pd.Timedelta:
    """A gate such as ``"D-1 12:00"``, as the time on the clock from the delivery day's midnight."""
    found = _GATE.fullmatch(str(gate).strip().upper())
    if not found:
        raise InputError(
            f"a gate is a day and a time, such as 'D-1 12:00' or 'D 06:00', got {gate!r}"
        )
    days, hour, minute = (int(part or 0) for part in found.groups())
    return pd.Timedelta(days=-days, hours=hour, minutes=minute)


def gate_times(gate: str, deliveries: pd.DatetimeIndex, timezone: str | None) -> pd.DatetimeIndex:
    """When each delivery's gate closes, in UTC.

    A time that a change of the clocks repeats is its first, and one that it skips is the next.

    >>> noon = pd.DatetimeIndex(["2025-03-30 12:00"], tz="UTC")
    >>> print(gate_times("D-1 12:00", noon, "Europe/Brussels")[0])
    2025-03-29 11:00:00+00:00
    """
    zone = timezone or "UTC"
    on_the_clock = deliveries.tz_convert(zone).tz_localize(None).normalize() + gate_clock(gate)
    first = np.ones(len(deliveries), dtype=bool)
    local = on_the_clock.tz_localize(zone, ambiguous=first, nonexistent="shift_forward")
    return local.tz_convert("UTC").as_unit("us")


def require_zone(zone: str | None, option: str) -> None:
    try:
        pd.Timestamp(0, tz=zone)
    except (KeyError, ValueError, TypeError):
        raise InputError(f"{option} must be a name such as 'Europe/Berlin', got {zone!r}") from None
