"""Errors, and the checks that public functions make of their arguments.

Bad input raises `InputError`, whose message names the cause. Doubtful input draws a `DataWarning`.
Most checks return their argument in the form that the caller needs, as in ``V = floats(V, "V")``,
so a public function checks once, at its top, and the code below it can trust what it is given.
"""

import math
import os
from collections.abc import Collection, Iterable
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[Any]  # of any dtype: numbers, indices or masks
Rng = np.random.Generator
Seed = int | Rng


class InputError(ValueError):
    """Bad input. The message names the cause."""


class DataWarning(UserWarning):
    """Something in the data was dropped, guessed or could not be estimated."""


def require(condition: object, message: str) -> None:
    """Raise `InputError` unless the condition holds."""
    if not condition:
        raise InputError(message)


def listed(values: Iterable[object], most: int = 8) -> str:
    """The first few values, for a message."""
    words = [f"{value:g}" if isinstance(value, float) else str(value) for value in values]
    if len(words) > most:
        words[most:] = ["..."]
    return ", ".join(words)


def floats(value: object, name: str) -> Array:
    """The value as an array, with NaN wherever it, or an array inside it, is masked."""
    parts = value if isinstance(value, list | tuple) else [value]
    try:
        if any(isinstance(part, np.ma.MaskedArray) for part in parts):
            return np.ma.masked_array(value, dtype=float).filled(np.nan)
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from None


def number(value: object, name: str, low: float = -math.inf, high: float = math.inf) -> float:
    """One finite number in [low, high]."""
    array = floats(value, name)
    valid = array.ndim == 0 and np.isfinite(array)
    require(valid, f"{name} must be one finite number, got {value!r}")
    require(array >= low, f"{name} must be at least {low:g}, got {value}")
    require(array <= high, f"{name} must be at most {high:g}, got {value}")
    return float(array)


def set_number(owner: object, name: str, low: float = -math.inf, high: float = math.inf) -> None:
    """Check a field of a frozen dataclass, and store it as a float."""
    object.__setattr__(owner, name, number(getattr(owner, name), name, low, high))


def count(value: object, name: str, low: int = 1) -> int:
    """A whole number, from ``low`` up."""
    whole = number(value, name, low)
    require(whole.is_integer(), f"{name} must be a whole number, got {value}")
    return int(whole)


def choice(value: object, name: str, options: Collection[str]) -> None:
    """Refuse anything but one of these words."""
    known = isinstance(value, str) and value in options
    require(known, f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}")


def generator(seed: Seed) -> Rng:
    """The source of all randomness. A generator is used as it is, so its stream goes on."""
    if isinstance(seed, Rng):
        return seed
    valid = isinstance(seed, int | np.integer) and seed >= 0
    require(valid, f"seed must be a whole number from 0 up or a numpy Generator, got {seed!r}")
    return np.random.default_rng(seed)


def require_memory(values: int, name: str) -> None:
    """Refuse now what would be killed later: a system may promise memory that it does not have."""
    if hasattr(os, "sysconf"):
        needed = 8 * values / 1e9
        present = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
        sizes = f"it needs {needed:,.0f} GB of memory, and this machine has {present:,.0f}"
        require(needed <= present, f"{name} is too large: {sizes}")


def common_shape(**arrays: Array) -> tuple[int, ...]:
    """The shape to which the arrays broadcast. Their names are for the message if they do not."""
    try:
        return np.broadcast_shapes(*map(np.shape, arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {np.shape(array)}" for name, array in arrays.items())
        raise InputError(f"the shapes do not match: {shapes}") from None


def require_aligned(**arguments: Any) -> None:  # noqa: ANN401 (labelled by any library, or not)
    """Arrays are paired by position. Refuse them if their pandas or xarray labels say otherwise."""
    for (name, one), (other_name, other) in combinations(arguments.items(), 2):
        if all(isinstance(x, pd.Series | pd.DataFrame) for x in (one, other)):
            require(
                _same_rows(one.index, other.index),
                f"{name} and {other_name} have different indexes: align them, or pass arrays",
            )
        elif hasattr(one, "dims") and hasattr(other, "dims"):
            # Broadcasting pairs the axes from the last one backward.
            paired = zip(one.dims[::-1], other.dims[::-1], strict=False)
            same_axes = all(ours == theirs for ours, theirs in paired)
            require(
                same_axes and _same_coordinates(one, other),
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


def one_each(result: object, shape: tuple[int, ...], source: str) -> Array:
    """What a reader's own code returned, if that is a finite number for each path."""
    array = floats(result, f"the result of {source}")
    valid = array.shape == shape and np.isfinite(array).all()
    require(valid, f"{source} must give a finite number for each path")
    return array


def inherits(thing: object, base: type, *methods: str) -> bool:
    """Whether these methods are still the base's own, which a reader's subclass may replace."""
    for name in methods:
        bound = getattr(thing, name, None)
        if getattr(bound, "__func__", None) is not getattr(base, name):
            return False
    return True
