"""How loops are compiled.

Numba's cache notices a change only in a kernel's own file. So a kernel calls no other file's
functions but `fast_exp`; if you change that, delete the ``__pycache__`` folders.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import ParamSpec, TypeVar

import numba
import numpy as np
from numba.core import event

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_IN_ORDER = {"contract"}
_ANY_ORDER = {"contract", "reassoc", "nnan", "nsz"}
# With no way in from Python, and no arrays of its own to count, a function compiles much sooner.
_INNER = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
_TAYLOR = tuple(1 / math.factorial(n) for n in range(14))


def _compiled(
    function: Callable[Arguments, Result], **options: object
) -> Callable[Arguments, Result]:
    return numba.jit(function, nopython=True, error_model="numpy", no_cfunc_wrapper=True, **options)  # type: ignore[call-overload]


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A loop that Python calls. It is compiled at first use, and runs beside other threads."""
    try:
        return _compiled(function, fastmath=_IN_ORDER, nogil=True, cache=True)
    except RuntimeError:  # no folder can be written, so each process compiles for itself
        return _compiled(function, fastmath=_IN_ORDER, nogil=True)


def inlined(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A part of a kernel. Python cannot call it, and it cannot make arrays."""
    return _compiled(function, fastmath=_IN_ORDER, **_INNER)


def vectorised(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A part of a kernel that meets no NaN, and may add in any order, several terms at a time."""
    return _compiled(function, fastmath=_ANY_ORDER, **_INNER)


@contextmanager
def on_first_compile(announce: Callable[[], None]) -> Iterator[None]:
    """Call ``announce`` once, if a kernel has to be compiled."""
    waiting = [announce]

    class Listener(event.Listener):
        def on_start(self, _: event.Event) -> None:
            while waiting:
                waiting.pop()()

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


@inlined
def fast_exp(x: float) -> float:
    """exp in plain arithmetic. A call to the C library would keep a loop from being vectorised."""
    x = min(max(x, -709.0), 709.0)
    octaves = np.floor(x * (1 / math.log(2)) + 0.5)
    rest = x - octaves * math.log(2)
    square, even, odd = rest * rest, _TAYLOR[-2], _TAYLOR[-1]
    for i in range(len(_TAYLOR) - 4, -1, -2):  # two short chains run side by side
        even, odd = even * square + _TAYLOR[i], odd * square + _TAYLOR[i + 1]
    series = even + odd * rest
    # Adding 2^52 leaves a whole number in the lowest bits; shifted, they are those of 2^octaves.
    exponent = np.float64(octaves + (2.0**52 + 1023)).view(np.int64)
    return series * np.int64(exponent << 52).view(np.float64)
