"""Fading means of what was known when each forecast was issued."""

import numpy as np

from .._core import Array, kernel
from ..data import Archive, hours_since_1970


@kernel
def _accumulate(kept: Array, values: Array, totals: Array, counts: Array) -> None:
    """Running sums, of which only the share ``kept`` is carried into each row."""
    total = count = 0.0
    for i in range(values.size):
        totals[i] = total = kept[i] * total + values[i]
        counts[i] = count = kept[i] * count + 1


def recent_mean(archive: Archive, groups: Array, values: Array, half_life: float) -> Array:
    """For each row, the fading mean of its group's values that were valid by its issue time.

    One more value of 0 is always counted, so the mean fades to 0 where there is no history.
    """
    known = np.flatnonzero(~np.isnan(values))
    if not known.size:
        return np.zeros(len(archive))
    valid = hours_since_1970(archive.valid_time)
    issued = valid - archive.lead
    known = known[np.lexsort((valid[known], groups[known]))]

    gaps = np.where(np.diff(groups[known]) == 0, np.diff(valid[known]), np.inf)
    totals, counts = np.empty((2, known.size))
    _accumulate(np.append(0, 0.5 ** (gaps / half_life)), values[known], totals, counts)

    cutoff = np.minimum(issued + 1e-5, valid - 1e-5)  # at lead 0, not the very outcome
    # Complex numbers sort by their real part first, which makes this a search within each group.
    found = np.searchsorted(groups[known] + 1j * valid[known], groups + 1j * cutoff, "right") - 1
    last = known[found]
    age = np.where((found >= 0) & (groups[last] == groups), issued - valid[last], np.inf)
    faded = 0.5 ** (age / half_life)
    return faded * totals[found] / (faded * counts[found] + 1)
