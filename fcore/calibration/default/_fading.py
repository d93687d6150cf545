"""Fading means of what was known when each forecast was issued.

With values x_i at the times t_i, and a half-life H, the fading total and count at the time t are

    total(t) = sum of x_i 0.5^((t - t_i) / H),    count(t) = sum of 0.5^((t - t_i) / H),

over all t_i up to t. Their ratio is a mean that forgets. Each group, such as a site, has its own.

It takes two passes. `running` gives the sums at each t_i, each from the one before. `look_back`
then finds, for each forecast, the last t_i that it could have known, and fades those sums on to its
own time. So no forecast learns from its future, and the work grows only as the number of rows.
"""

from typing import NamedTuple

import numpy as np

from ..._core import Array, kernel
from ...data import Archive, hours_since_1970


class Sums(NamedTuple):
    """At each of some times, in each of some groups: a total of values, and their count."""

    groups: Array
    hours: Array
    totals: Array
    counts: Array


@kernel
def _accumulate(order: Array, kept: Array, totals: Array, counts: Array) -> None:
    """Turn values into running sums, of which only the share ``kept`` is carried on."""
    total = count = 0.0
    for step in range(order.size):
        i = order[step]
        totals[i] = total = kept[step] * total + totals[i]
        counts[i] = count = kept[step] * count + counts[i]


def running(values: Sums, half_life: float, summed: Array | bool = False) -> Sums:
    """The fading sums over each group's past. Rows that are ``summed`` hold theirs already."""
    order = np.lexsort((values.hours, values.groups))
    groups, hours = values.groups[order], values.hours[order]
    gaps = np.where(np.diff(groups, prepend=-1) == 0, np.diff(hours, prepend=hours[:1]), np.inf)
    kept = np.where(np.broadcast_to(summed, order.shape)[order], 0.0, 0.5 ** (gaps / half_life))
    totals, counts = values.totals.copy(), values.counts.copy()
    _accumulate(order, kept, totals, counts)
    return values._replace(totals=totals, counts=counts)


def known_until(archive: Archive, delay: float) -> Array:
    """For each forecast, the latest valid time whose outcome it may use; never its own."""
    valid = hours_since_1970(archive.valid_time)
    return np.minimum(valid - archive.lead - delay + 1e-7, valid - 1e-7)


def look_back(sums: Sums, groups: Array, until: Array, half_life: float) -> tuple[Array, Array]:
    """The total and the count of running sums, as they stood at the times ``until``."""
    if not sums.hours.size:
        return np.zeros(until.size), np.zeros(until.size)
    times = np.unique(sums.hours)

    def key(groups: Array, hours: Array) -> Array:
        """A whole number that sorts by group, and within it by time."""
        return groups * (times.size + 1) + np.searchsorted(times, hours, "right")

    keys = key(sums.groups, sums.hours)
    order = np.argsort(keys, kind="stable")
    found = np.searchsorted(keys[order], key(groups, until), "right") - 1
    last = order[found]
    age = np.where((found >= 0) & (sums.groups[last] == groups), until - sums.hours[last], np.inf)
    faded = 0.5 ** (age / half_life)
    return faded * sums.totals[last], faded * sums.counts[last]


def recent_mean(
    archive: Archive, groups: Array, values: Array, half_life: float, delay: float = 0.0
) -> Array:
    """For each row, the fading mean of its group's values that were known at its issue time.

    One more value of 0 is always counted, so the mean fades to 0 where there is no history.
    """
    known = ~np.isnan(values)
    valid = hours_since_1970(archive.valid_time)
    each = Sums(groups[known], valid[known], values[known], np.ones(known.sum()))
    sums = running(each, half_life)
    total, count = look_back(sums, groups, known_until(archive, delay), half_life)
    return total / (count + 1)


def over_runs(archive: Archive, values: Array, kept: float) -> tuple[Array, Array]:
    """The fading total and count of the values of each row and the runs before it."""
    totals, counts = values.copy(), np.ones(values.size)
    order = np.arange(values.size - 1, -1, -1)  # an outcome's first forecast is its last row
    _accumulate(order, np.where(archive.previous < 0, 0.0, kept)[order], totals, counts)
    return totals, counts
