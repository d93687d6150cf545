"""Checks of arguments, and the types that the whole library shares."""

import math
import os
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import InputError, require

Array = NDArray[Any]  # of any dtype: numbers, indices or masks
Rng = np.random.Generator
Seed = int | Rng


def floats(value: object, name: str) -> Array:
    """The value as an array, with NaN wherever it, or an array inside it, is masked."""
    try:
        if _is_masked(value):
            return np.ma.masked_array(value, dtype=float).filled(np.nan)
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from None


def _is_masked(value: object) -> bool:
    parts = value if isinstance(value, list | tuple) else [value]
    return any(isinstance(part, np.ma.MaskedArray) for part in parts)


def number(value: object, name: str, low: float = -math.inf, high: float = math.inf) -> float:
    """One finite number in [low, high]."""
    array = floats(value, name)
    require(
        array.ndim == 0 and np.isfinite(array), f"{name} must be one finite number, got {value!r}"
    )
    require(array >= low, f"{name} must be at least {low:g}, got {value}")
    require(array <= high, f"{name} must be at most {high:g}, got {value}")
    return float(array)


def set_number(owner: object, name: str, low: float = -math.inf, high: float = math.inf) -> None:
    """Check a field of a frozen dataclass, and store it as a float."""
    object.__setattr__(owner, name, number(getattr(owner, name), name, low, high))


def count(value: object, name: str, low: int = 1) -> int:
    whole = number(value, name, low)
    require(whole.is_integer(), f"{name} must be a whole number, got {value}")
    return int(whole)


def require_memory(values: int, name: str) -> None:
    """Refuse now what would be killed later: a system may promise memory that it does not have."""
    if hasattr(os, "sysconf"):
        needed, present = 8 * values, os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        require(
            needed <= present,
            f"{name} is too large: it needs {needed / 1e9:,.0f} GB of memory, and this machine has "
            f"{present / 1e9:,.0f}",
        )


def choice(value: object, name: str, options: Collection[str]) -> None:
    known = isinstance(value, str) and value in options
    require(known, f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}")


def common_shape(**arrays: Array) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*(np.shape(array) for array in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {np.shape(array)}" for name, array in arrays.items())
        raise InputError(f"the shapes do not match: {shapes}") from None


def flat(array: ArrayLike, shape: tuple[int, ...]) -> Array:
    """A flat, writable array: the one layout for which the numba kernels are compiled."""
    array = np.asarray(array, dtype=float)
    if array.shape != shape:
        array = np.broadcast_to(array, shape)
    return np.require(array, requirements=["C", "W"]).reshape(-1)


def one_each(result: object, shape: tuple[int, ...], source: str) -> Array:
    """What a reader's own code returned, if that is a finite number for each path."""
    array = floats(result, f"the result of {source}")
    valid = array.shape == shape and np.isfinite(array).all()
    require(valid, f"{source} must give a finite number for each path")
    return array


def inherits(thing: object, base: type, *methods: str) -> bool:
    """Whether these methods are still the base's own, which a reader's subclass may replace."""
    return all(
        getattr(getattr(thing, name, None), "__func__", None) is getattr(base, name)
        for name in methods
    )


def generator(seed: Seed) -> Rng:
    if isinstance(seed, np.random.Generator):
        return seed
    valid = isinstance(seed, int | np.integer) and seed >= 0
    require(valid, f"seed must be a whole number from 0 up or a numpy Generator, got {seed!r}")
    return np.random.default_rng(seed)
