"""Arrays are paired by position. Where pandas or xarray labels say otherwise, that is an error."""

from itertools import combinations

import numpy as np
import pandas as pd

from ._errors import require


def require_aligned(**arguments: object) -> None:
    for (name, one), (other_name, other) in combinations(arguments.items(), 2):
        if isinstance(one, pd.Series | pd.DataFrame) and isinstance(
            other, pd.Series | pd.DataFrame
        ):
            require(
                _same_rows(one.index, other.index),
                f"{name} and {other_name} have different indexes: align them, or pass arrays",
            )
        elif hasattr(one, "dims") and hasattr(other, "dims"):
            shared = min(len(one.dims), len(other.dims))
            require(
                one.dims[::-1][:shared] == other.dims[::-1][:shared]
                and _same_coordinates(one, other),
                f"{name} {one.dims} and {other_name} {other.dims} differ in their dimensions or "
                "coordinates: align them with xarray.align and transpose, or pass arrays",
            )


def _same_rows(one: pd.Index, other: pd.Index) -> bool:
    """A plain 0, 1, 2, ... names no rows, unless the other index is a shuffle of it."""
    if len(one) != len(other) or one.equals(other):
        return True  # lengths are checked where shapes are
    plain = any(np.array_equal(index, np.arange(len(index))) for index in (one, other))
    return plain and set(one) != set(other)


def _same_coordinates(one: object, other: object) -> bool:
    ours, theirs = getattr(one, "indexes", {}), getattr(other, "indexes", {})
    return all(ours[dim].equals(theirs[dim]) for dim in set(ours) & set(theirs))
